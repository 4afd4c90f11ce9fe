#!/usr/bin/env python3
"""Fails if modules import each other in a circle, or a crate depends on what its layer must not.

Cargo keeps the crates' imports one way. This does the same for the modules of each folder: among
the children of one parent, imports must not form a circle. A name that the parent re-exports counts
as the child's that defines it.
"""

import graphlib
import itertools
import os
import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

Module = tuple[str, ...]
# For each of some sibling modules, the names that it takes from each other.
Graph = dict[str, dict[str, set[str]]]

ROOT = Path(__file__).resolve().parent.parent

ARROW = ["arrow", "datafusion-common"]
FRONT_ENDS = ["clap", "datafusion", "datafusion-sql", "datafusion-optimizer", "reqwest", "tonic"]
FORBIDDEN = {
    "slicesort-xml": ARROW,
    "slicesort-rules": [*ARROW, "slicesort-xml"],
    "slicesort-json": [*ARROW, "slicesort-xml"],
    "slicesort-engine": [*FRONT_ENDS, "slicesort-xml", "slicesort-rules"],
    "slicesort-operators": [*FRONT_ENDS, "sqlparser", "slicesort-compare", "slicesort-storage"],
    "slicesort-compare": [*FRONT_ENDS, "slicesort-storage"],
    "slicesort-storage": FRONT_ENDS,
}


def code_of(file: Path) -> str:
    """A file's text without its comments and its tests."""
    code = re.sub(r"//.*", "", file.read_text())
    return re.split(r"#\[cfg\(test\)\]\s*mod \w+ \{", code)[0]


def paths_in(tree: str) -> Iterator[Module]:
    """Each path of a `use` tree: `a::{b, c::d}` gives `a::b` and `a::c::d`."""
    prefixes: list[list[str]] = [[]]
    path: list[str] = []
    for token in re.findall(r"\w+|[{},]", re.sub(r"\s+as\s+\w+", "", tree) + ","):
        if token == "{":
            prefixes.append(prefixes[-1] + path)
            path = []
        elif token in ",}":
            if path:
                yield tuple(prefixes[-1] + path)
            path = []
            if token == "}":
                prefixes.pop()
        else:
            path.append(token)


class Crate:
    """The modules below one `src` folder, and what each imports."""

    def __init__(self, source: Path) -> None:
        self.code: dict[Module, str] = {}
        for file in source.rglob("*.rs"):
            parts = file.relative_to(source).with_suffix("").parts
            if parts[-1] != "tests":
                module = parts[:-1] if parts[-1] in ("mod", "lib", "main") else parts
                self.code[module] = self.code.get(module, "") + code_of(file)

    def uses(self, module: Module) -> Iterator[Module]:
        for tree in re.findall(r"(?m)^\s*(?:pub\S* )?use ([^;]+);", self.code[module]):
            yield from paths_in(tree)

    def imports(self, module: Module) -> Iterator[tuple[Module, str]]:
        """Each name that `module` takes from its own crate, after the module that defines it."""
        inline = re.findall(r"(?<![\w:$])(?:crate|super)(?:::\w+)+", self.code[module])
        for path in [*self.uses(module), *(tuple(path.split("::")) for path in inline)]:
            if path[0] in ("crate", "super"):
                yield self.definer(module, path), path[-1]

    def definer(self, module: Module, path: Module) -> Module:
        """The module that defines what `path` names, as seen from `module`."""
        for name in path:
            if name in ("crate", "super", "self"):
                module = {"crate": (), "super": module[:-1], "self": module}[name]
            elif (*module, name) in self.code:
                module = (*module, name)
            else:
                passed_on = (used for used in self.uses(module) if used[-1] == name and used[1:])
                origin = next(passed_on, None)
                return self.definer(module, origin) if origin else module
        return module

    def circles(self) -> Iterator[str]:
        folders: dict[Module, Graph] = defaultdict(lambda: defaultdict(lambda: defaultdict(set)))
        for module in self.code:
            for imported, name in self.imports(module):
                shared = len(os.path.commonprefix([module, imported]))
                if shared < min(len(module), len(imported)):
                    folders[module[:shared]][module[shared]][imported[shared]].add(name)
        for parent, graph in sorted(folders.items()):
            while circle := circle_in(graph):
                steps = [f"{a} takes {', '.join(sorted(graph[a][b]))} from {b}" for a, b in circle]
                yield f"{'/'.join(parent)}: {'; '.join(steps)}"
                a, b = min(circle, key=lambda step: len(graph[step[0]][step[1]]))
                del graph[a][b]


def circle_in(graph: Graph) -> list[tuple[str, str]]:
    """The steps of some circle, each from a module to one that it imports."""
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return list(itertools.pairwise(reversed(error.args[1])))
    return []


def dependencies(package: str) -> set[str]:
    """All that `package` builds when it is built alone."""
    command = ["cargo", "tree", "--locked", "--edges=normal", "--prefix=none", "--package", package]
    listing = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True)
    return {line.split()[0] for line in listing.stdout.splitlines()}


def main() -> int:
    faults = [
        f"a circle of imports in {source.relative_to(ROOT)}/{circle}"
        for source in [ROOT / "src", *sorted(ROOT.glob("*/src"))]
        for circle in Crate(source).circles()
    ]
    faults += [
        f"{package} must not depend on {name}"
        for package, names in FORBIDDEN.items()
        for name in sorted(dependencies(package).intersection(names))
    ]
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
