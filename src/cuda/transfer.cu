/* The driver copies pageable memory on one thread, at a small share of the bus's speed. So all the
 * host's threads fill or empty one pinned stage while the bus is busy with the other. */
#include "cuda/transfer.cuh"

#include <cstring>

namespace graphgp {
namespace {

constexpr int64_t COPY_GRAIN = 1 << 17, PAGE_BYTES = 1 << 12, HUGE_PAGE_BYTES = 1 << 21;

int64_t items_in_a_part(int64_t count, int64_t item_bytes) {
  return gp_min(buffer_bytes(count * item_bytes) / item_bytes, count);
}

void copy_on_host(char *to, const char *from, int64_t bytes) {
  using ends = std::pair<char *, const char *>;
  ends job = {to, from};
  const auto copy_piece = [](void *data, int64_t begin, int64_t end, int /*thread*/) {
    const auto [target, source] = *static_cast<const ends *>(data);
    std::memcpy(target + begin, source + begin, static_cast<size_t>(end - begin));
  };
  gp_parallel_for(current_context(), bytes, COPY_GRAIN, copy_piece, &job);
  poll();
}

/* The system clears a new page at its first write. A part has too few huge pages to keep every
 * thread at that. */
void touch_pages(char *memory, int64_t bytes) {
  const auto touch = [](void *data, int64_t begin, int64_t end, int /*thread*/) {
    for (int64_t at = begin; at < end; at += PAGE_BYTES)
      static_cast<char *>(data)[at] = 0;
  };
  gp_parallel_for(current_context(), bytes, HUGE_PAGE_BYTES, touch, memory);
}

/* `queue(stage, first, count)` queues the copy of a part. A stage is free to be filled, since the
 * copy before the last has been waited for. */
template <class Queue>
void send(const void *host, int64_t count, int64_t item_bytes, const Queue &queue) {
  if (count == 0) return;
  wait();
  const stopwatch timing(current_usage().copy_seconds);
  const int64_t part = items_in_a_part(count, item_bytes);
  for (int64_t first = 0; first < count; first += part) {
    const int64_t size = gp_min(part, count - first);
    char *const stage = stage_for(first / part);
    copy_on_host(stage, static_cast<const char *>(host) + first * item_bytes, size * item_bytes);
    if (first > 0) wait();
    queue(stage, first, size);
  }
}

template <class Queue>
void fetch(void *host, int64_t count, int64_t item_bytes, const Queue &queue) {
  if (count == 0) return;
  wait();
  const stopwatch timing(current_usage().copy_seconds);
  char *const target = static_cast<char *>(host);
  const int64_t part = items_in_a_part(count, item_bytes);
  queue(stage_for(0), 0, part);
  touch_pages(target, count * item_bytes);
  for (int64_t first = 0; first < count; first += part) {
    wait();
    const int64_t next = gp_min(first + part, count);
    if (next < count) queue(stage_for(next / part), next, gp_min(part, count - next));
    copy_on_host(target + first * item_bytes, stage_for(first / part), (next - first) * item_bytes);
  }
}

} // namespace

void upload(void *to, const void *from, int64_t bytes) {
  send(from, bytes, 1, [to](const char *stage, int64_t first, int64_t size) {
    queue_upload(static_cast<char *>(to) + first, stage, size);
  });
}

void download(void *to, const void *from, int64_t bytes) {
  fetch(to, bytes, 1, [from](char *stage, int64_t first, int64_t size) {
    queue_download(stage, static_cast<const char *>(from) + first, size);
  });
}

void upload_in_parts(const void *host, int64_t count, int64_t item_bytes, const part_task &read) {
  const device_array<char> buffer(items_in_a_part(count, item_bytes) * item_bytes);
  send(host, count, item_bytes, [&](const char *stage, int64_t first, int64_t size) {
    queue_upload(buffer.get(), stage, size * item_bytes);
    read(buffer.get(), first, size);
  });
}

void download_in_parts(void *host, int64_t count, int64_t item_bytes, const part_task &fill) {
  const device_array<char> buffer(items_in_a_part(count, item_bytes) * item_bytes);
  fetch(host, count, item_bytes, [&](char *stage, int64_t first, int64_t size) {
    fill(buffer.get(), first, size);
    queue_download(stage, buffer.get(), size * item_bytes);
  });
}

} // namespace graphgp
