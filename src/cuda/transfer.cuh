/* Copies of arrays whose layout on the device is not the host's. They pass through a buffer on the
 * device, a part at a time. */
#ifndef GRAPHGP_TRANSFER_CUH
#define GRAPHGP_TRANSFER_CUH

#include "cuda/device.cuh"

#include <functional>

namespace graphgp {

/* The most that the buffer of an array of `bytes` takes: a sixteenth, within limits. */
inline int64_t buffer_bytes(int64_t bytes) {
  return gp_min(gp_max(bytes / 16, 1 << 15), STAGE_BYTES);
}

/* Queues the launches that read or fill the buffer, for `count` items from the `first` on. */
using part_task = std::function<void(void *buffer, int64_t first, int64_t count)>;

void upload_in_parts(const void *host, int64_t count, int64_t item_bytes, const part_task &read);
void download_in_parts(void *host, int64_t count, int64_t item_bytes, const part_task &fill);

} // namespace graphgp

#endif
