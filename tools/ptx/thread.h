/* One thread, which runs until it ends or must wait for others. */
#ifndef PTX_THREAD_H
#define PTX_THREAD_H

#include "memory.h"
#include "program.h"

namespace ptx {

/* What the threads of a block have in common. */
struct surroundings {
  const kernel &program;
  std::vector<char> parameters;
  region shared;
  bool seeks_races;
};

enum class state { running, waits_for_warp, waits_for_block, ended };

struct thread {
  std::vector<uint64_t> registers;
  std::vector<char> local;
  const instruction *next;
  state status;
  viewpoint view;

  uint64_t value(const instruction &in, int index) const {
    return registers[in.operands[index].reg] + in.operands[index].constant;
  }
  uint64_t &result(const instruction &in, int index = 0) {
    return registers[in.operands[index].reg];
  }
  const instruction &waiting_at() const { return next[-1]; }
};

void run_thread(thread *self, surroundings *block);

/* Runs a whole launch. */
void run_grid(const kernel &program, uint32_t blocks, uint32_t threads, size_t dynamic_shared_bytes,
              void *const *arguments);

} // namespace ptx

#endif
