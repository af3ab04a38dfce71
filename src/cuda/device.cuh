/* The device's memory and its stream. device.cu is the only caller of the CUDA runtime, apart from
 * the launches in launch.cuh and warp.cuh. Everything runs in order on the default stream. */
#ifndef GRAPHGP_DEVICE_CUH
#define GRAPHGP_DEVICE_CUH

#include "cuda/entry.h"

#include <utility>

namespace graphgp {

/* Thrown once the context holds the status. */
struct failure {};

[[noreturn]] void fail(gp_status status, const char *message = "");

/* Makes `context` the one that the functions below report to. Makes no call to CUDA. */
void use_context(gp_context *context);
gp_context *current_context();

struct hardware_limits {
  int64_t multiprocessors;
  int64_t shared_bytes, block_shared_bytes; /* of a multiprocessor, and the most for one block */
};

int survey_devices();
void open_device();
const hardware_limits &device_limits();
/* Also gives back what the driver has reserved for the kernels' stacks. */
void close_device() noexcept;
int open_device_number(); /* -1 if none */
gp_cuda_usage &current_usage() noexcept;

/* Adds the time that it lives to a total. */
class stopwatch {
public:
  explicit stopwatch(double &total) : total_(total), started_(gp_seconds_now()) {}
  stopwatch(const stopwatch &) = delete;
  stopwatch &operator=(const stopwatch &) = delete;
  ~stopwatch() { total_ += gp_seconds_now() - started_; }

private:
  double &total_;
  double started_;
};

/* Throws if the context has failed or the user has interrupted. Does not wait for the device. */
void poll();
/* Waits for every launch, and hears interrupts meanwhile. */
void wait();
/* Makes the launches that are still queued do nothing, and waits for them. */
void cancel() noexcept;

/* Non-zero while launches are being cancelled. */
const int32_t *stop_flag();
void check_launch();

int64_t free_bytes();
void need_bytes(int64_t bytes);

void *allocate(int64_t bytes);
void release(void *memory, int64_t bytes) noexcept;
void clear(void *memory, int64_t bytes);

/* Copies go through two stages of pinned memory in turn: see transfer.cu. */
constexpr int64_t STAGE_BYTES = 1 << 24;
char *stage_for(int64_t part);
void queue_upload(void *to, const char *stage, int64_t bytes);
void queue_download(char *stage, const void *from, int64_t bytes);

/* Each is done with the host's memory when it returns. */
void upload(void *to, const void *from, int64_t bytes);
void download(void *to, const void *from, int64_t bytes);

template <class T>
class device_array {
public:
  device_array() = default;
  explicit device_array(int64_t count)
      : bytes_(count * static_cast<int64_t>(sizeof(T))), data_(static_cast<T *>(allocate(bytes_))) {
  }
  device_array(const T *host, int64_t count) : device_array(count) { upload(data_, host, bytes_); }
  device_array(device_array &&other) noexcept { *this = std::move(other); }
  device_array &operator=(device_array &&other) noexcept {
    reset();
    std::swap(bytes_, other.bytes_);
    std::swap(data_, other.data_);
    return *this;
  }
  ~device_array() { reset(); }

  T *get() const { return data_; }
  void reset() noexcept { release(std::exchange(data_, nullptr), std::exchange(bytes_, 0)); }
  void set_to_zero() const { clear(data_, bytes_); }
  void copy_to(T *host) const { download(host, data_, bytes_); }
  T at(int64_t index) const {
    T item{};
    download(&item, data_ + index, sizeof item);
    return item;
  }

private:
  int64_t bytes_ = 0;
  T *data_ = nullptr;
};

} // namespace graphgp

#endif
