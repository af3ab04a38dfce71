/* What a script may set and read, through device.R. */
#ifndef PTX_CONTROL_H
#define PTX_CONTROL_H

#include "program.h"

#include <map>

namespace ptx {

/* device.R has the same fields in the same order, and explains them. */
struct device_settings {
  double memory_bytes, multiprocessors, block_shared_bytes, spilled_bytes;
  double context_error, launch_error, sticky_error, launches_before_sticky;
};

struct tallies {
  uint64_t instructions, real_operations, global_bytes, local_bytes, shared_bytes, races;
};

extern device_settings settings;
extern tallies counts;
/* The driver's limit on a thread's stack, which it reserves for every thread that could run. */
extern size_t stack_bytes;

/* Each of the program's kernels by name, and whether it has been launched. */
std::map<std::string, bool> &launched_kernels();

void report_race(const kernel &program, const instruction &in);

} // namespace ptx

#endif
