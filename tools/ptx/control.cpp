#include "control.h"

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <set>
#include <utility>

namespace ptx {

device_settings settings;
tallies counts;
size_t stack_bytes = 1024;

std::map<std::string, bool> &launched_kernels() {
  static std::map<std::string, bool> kernels;
  return kernels;
}

void stop(const std::string &reason) {
  std::fprintf(stderr, "The PTX interpreter stopped: %s\n", reason.c_str());
  std::_Exit(EXIT_FAILURE);
}

void report_race(const kernel &program, const instruction &in) {
  static std::set<const kernel *> reported;
  counts.races++;
  if (reported.insert(&program).second)
    std::fprintf(stderr, "A race: %sin %s\n", program.text[in.line].c_str(), program.name.c_str());
}

} // namespace ptx

/* For R's .C(). */
extern "C" {

void ptx_set_device(const double *fields) {
  std::memcpy(&ptx::settings, fields, sizeof ptx::settings);
}

/* Since the last call, and then the limit on the stack. */
void ptx_take_counts(double *out) {
  const ptx::tallies taken = std::exchange(ptx::counts, {});
  for (const uint64_t count :
       {taken.instructions, taken.real_operations, taken.global_bytes, taken.local_bytes,
        taken.shared_bytes, taken.races, ptx::stack_bytes})
    *out++ = static_cast<double>(count);
}

/* Counts graphgp's own kernels, and those of them that have run. Prints the others' names. */
void ptx_count_kernels(int *all, int *run) {
  for (const auto &[name, launched] : ptx::launched_kernels()) {
    if (!ptx::is_ours(name)) continue;
    ++*all;
    *run += launched;
    if (!launched) std::fprintf(stderr, "Never launched: %s\n", name.c_str());
  }
}
}
