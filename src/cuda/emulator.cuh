/* For --with-cuda=host: a device on the host, strict where a host would forgive a mistake.
 *
 *   Pointers given to a launch, a copy or a sort must lie in the current device's memory.
 *   Fresh memory is poisoned: every double in it is NaN, and every integer is far out of range.
 *   Launches and copies are queued, and run only when something waits for them.
 *   A launch's threads run in a shuffled order.
 *   Under AddressSanitizer, host code that touches device memory is reported. */
#ifndef GRAPHGP_EMULATOR_CUH
#define GRAPHGP_EMULATOR_CUH

#include <cstdint>
#include <functional>
#include <type_traits>

namespace graphgp {

void enqueue(int64_t threads, std::function<void(int64_t)> thread);

/* Device memory may be touched while one of these exists. */
struct on_device {
  on_device();
  on_device(const on_device &) = delete;
  ~on_device();
};

/* Fails the call unless the pointer is null or points into the current device's memory. */
void inspect_pointer(const void *pointer);

template <class T>
void inspect(const T &argument) {
  static_assert(std::is_scalar_v<T>, "Declare this struct with GP_LAUNCH_ARGUMENT.");
  if constexpr (std::is_pointer_v<T>) inspect_pointer(argument);
}

template <class... T>
void inspect_all(const T &...arguments) {
  (inspect(arguments), ...);
}

} // namespace graphgp

#endif
