/* The device's memory. Its addresses are no host's, so a host that follows one crashes. */
#ifndef PTX_MEMORY_H
#define PTX_MEMORY_H

#include "races.h"

#include <cstddef>
#include <vector>

namespace ptx {

/* The top bits of a generic address name its space. */
constexpr uint64_t GLOBAL_WINDOW = uint64_t{1} << 60, LOCAL_WINDOW = 2 * GLOBAL_WINDOW,
                   SHARED_WINDOW = 3 * GLOBAL_WINDOW, WITHIN_WINDOW = GLOBAL_WINDOW - 1;

/* Every real number in fresh memory is NaN. */
constexpr char POISON = -1;

/* An allocation, or a block's shared memory. */
class region {
public:
  explicit region(size_t bytes) : contents_(bytes, POISON) {}

  size_t size() const { return contents_.size(); }
  char *at(uint64_t offset) { return contents_.data() + offset; }
  bool holds(uint64_t offset, size_t bytes) const {
    return offset <= size() && bytes <= size() - offset;
  }

  /* False on a race. Accesses of less than a word are compared only with one another. */
  bool note_access(uint64_t offset, size_t bytes, bool writing, const viewpoint &by) {
    const size_t unit = bytes < 4 ? 1 : 4;
    std::vector<history> &histories = bytes < 4 ? by_byte_ : by_word_;
    if (histories.empty()) histories.resize(size() / unit);
    bool ordered = true;
    for (size_t i = offset / unit; i < (offset + bytes) / unit; i++)
      ordered &= writing ? histories[i].add_write(by) : histories[i].add_read(by);
    return ordered;
  }

private:
  std::vector<char> contents_;
  std::vector<history> by_word_, by_byte_;
};

uint64_t allocate(size_t bytes);
void release(uint64_t address);
size_t allocated_bytes();

/* The allocation that holds these bytes, or null. `address` becomes an offset into it. */
region *find_allocation(uint64_t *address, size_t bytes);

} // namespace ptx

#endif
