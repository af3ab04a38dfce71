/* Two accesses to one place race if one writes and nothing orders them. Those of a thread are in
 * order, and so are those on either side of a launch's start, a block's barrier or a warp's. A
 * shuffle or a vote orders nothing. The search does not depend on the order in which threads run.
 */
#ifndef PTX_RACES_H
#define PTX_RACES_H

#include <algorithm>
#include <cstdint>

namespace ptx {

/* Some of the threads from `first` to `last` of a grid; `time` is the latest of their accesses. */
struct accesses {
  uint32_t first, last;
  uint64_t time;
};

/* A warp, a block or the grid, and when its threads last waited for one another. */
struct group {
  uint32_t first, last;
  uint64_t met;

  bool orders(const accesses &past) const {
    return past.time < met && first <= past.first && past.last <= last;
  }
};

struct viewpoint {
  uint32_t thread;
  uint64_t now;
  group warp, block;
  uint64_t launched;

  bool follows(const accesses &past) const {
    return past.time < launched || (past.first == thread && past.last == thread) ||
           warp.orders(past) || block.orders(past);
  }
};

struct history {
  accesses write, reads;

  /* Each returns false on a race. */
  bool add_read(const viewpoint &by) {
    if (by.follows(reads)) reads.first = reads.last = by.thread;
    reads = {std::min(reads.first, by.thread), std::max(reads.last, by.thread), by.now};
    return by.follows(write);
  }

  bool add_write(const viewpoint &by) {
    const bool ordered = by.follows(write) && by.follows(reads);
    write = {by.thread, by.thread, by.now};
    return ordered;
  }
};

} // namespace ptx

#endif
