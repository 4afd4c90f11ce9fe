"""The peer: load the whole document with lxml, sort it by `name(), @KEY`, and save it."""

import sys

from lxml import etree


def sort(source: str, destination: str, attribute: str) -> None:
    def key(element: etree._Element) -> tuple[str, bool, str]:
        value = element.get(attribute)
        return element.tag, value is None, value or ""

    parser = etree.XMLParser(remove_blank_text=True, remove_comments=True, huge_tree=True)
    tree = etree.parse(source, parser)
    parents = [tree.getroot()]
    while parents:
        parent = parents.pop()
        children = sorted(parent, key=key)
        if len(children) > 1:
            parent[:] = children
        parents.extend(filter(len, children))
    tree.write(destination, encoding="utf-8")


if __name__ == "__main__":
    sort(*sys.argv[1:])
