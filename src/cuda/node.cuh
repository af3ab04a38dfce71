/* A place in the implicit tree of graph/tree.h. The sizes of subtrees follow from their numbers. */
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

  static GP_DEVICE tree_node numbered(int32_t n, uint32_t number, uint32_t middle) {
    return {static_cast<uint32_t>(n), number, middle, 31 - leading_zeros(number + 1)};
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

  GP_DEVICE tree_node child(bool right) const {
    tree_node below = {n, child_number(right), 0, level + 1};
    below.middle = (right ? middle + 1 : middle - below.size()) + below.size() / 2;
    return below;
  }
};

} // namespace graphgp

#endif
