/* A place in the implicit tree of graph/tree.h. The sizes of subtrees follow from their numbers, so
 * a node can step to its parent as well as to its children, and a search needs no stack. */
#ifndef GRAPHGP_NODE_CUH
#define GRAPHGP_NODE_CUH

#include "cuda/launch.cuh"

namespace graphgp {

struct tree_node {
  uint32_t n;      /* points in the whole tree */
  uint32_t number; /* the node's rank in the bit-reversed order */
  uint32_t middle; /* its point's index in spatial order */
  int level;

  static GP_DEVICE tree_node root(int32_t n) {
    return {static_cast<uint32_t>(n), 0, static_cast<uint32_t>(n) / 2, 0};
  }

  /* The node of `level` that holds the index, or the one above it whose own point that is. */
  static GP_DEVICE tree_node holding(int32_t n, int64_t index, int level = INT32_MAX) {
    tree_node node = root(n);
    while (node.level < level && node.middle != index)
      node = node.child(index > node.middle);
    return node;
  }

  GP_DEVICE uint32_t width() const { return uint32_t{1} << level; }
  GP_DEVICE uint32_t size() const { return ((n - 1 - number) >> level) + 1; }
  GP_DEVICE uint32_t begin() const { return middle - size() / 2; }
  GP_DEVICE uint32_t end() const { return begin() + size(); }
  GP_DEVICE uint32_t child_number(bool right) const { return number + (width() << right); }
  GP_DEVICE bool has_child(bool right) const { return child_number(right) < n; }
  GP_DEVICE bool is_right_child() const { return number + 1 - width() >= width() / 2; }

  GP_DEVICE tree_node child(bool right) const {
    tree_node below = {n, child_number(right), 0, level + 1};
    below.middle = (right ? middle + 1 : middle - below.size()) + below.size() / 2;
    return below;
  }

  GP_DEVICE tree_node parent() const {
    const bool right = is_right_child();
    return {n, number - (right ? width() : width() / 2), right ? begin() - 1 : end(), level - 1};
  }
};

} // namespace graphgp

#endif
