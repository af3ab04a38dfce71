/* Sorts and scans of device memory, by Thrust. Each returns when it is done. */
#ifndef GRAPHGP_SORTING_CUH
#define GRAPHGP_SORTING_CUH

#include <cstdint>

namespace graphgp {

/* Stable. Each takes about as much memory again as its keys and values. */
void sort_by_key(uint64_t *keys, int32_t *values, int64_t count);
void sort_by_key(int32_t *keys, int32_t *values, int64_t count);

/* Replaces each number by the sum of those before it. */
void exclusive_scan(uint64_t *numbers, int64_t count);

} // namespace graphgp

#endif
