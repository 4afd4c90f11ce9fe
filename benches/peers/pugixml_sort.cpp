// The peer: load the whole document with pugixml, sort it by `name(), @KEY`, and save it.
//
// It takes the library's quickest settings, which drop indentation and comments.

#include <algorithm>
#include <cstdio>
#include <cstring>
#include <pugixml.hpp>
#include <vector>

namespace {

struct Child {
  const char *name;
  const char *id; // Null if the attribute is missing, which sorts last.
  pugi::xml_node node;
};

bool before(const Child &a, const Child &b) {
  if (int order = std::strcmp(a.name, b.name)) return order < 0;
  if (!a.id || !b.id) return a.id && !b.id;
  return std::strcmp(a.id, b.id) < 0;
}

// `stack` is shared by all levels, to spare an allocation for each element.
void sort_children(pugi::xml_node parent, const char *key, std::vector<Child> &stack) {
  const size_t first = stack.size();
  for (pugi::xml_node node = parent.first_child(); node; node = node.next_sibling()) {
    if (node.type() != pugi::node_element) continue;
    sort_children(node, key, stack);
    const pugi::xml_attribute id = node.attribute(key);
    stack.push_back({node.name(), id ? id.value() : nullptr, node});
  }
  if (stack.size() - first > 1) {
    std::stable_sort(stack.begin() + first, stack.end(), before);
    for (size_t at = first; at < stack.size(); ++at) parent.append_move(stack[at].node);
  }
  stack.resize(first);
}

} // namespace

int main(int argc, char **argv) {
  if (argc != 4) {
    std::fprintf(stderr, "usage: %s IN OUT KEY\n", argv[0]);
    return 2;
  }
  pugi::xml_document document;
  if (const pugi::xml_parse_result result = document.load_file(argv[1]); !result) {
    std::fprintf(stderr, "%s: %s\n", argv[1], result.description());
    return 2;
  }
  std::vector<Child> stack;
  sort_children(document.document_element(), argv[3], stack);
  return document.save_file(argv[2], "", pugi::format_raw) ? 0 : 2;
}
