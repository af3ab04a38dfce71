/* Prefetching for the next block. A batch's points are far apart, so most of their neighbours miss
 * the cache, and a processor hides only a few misses at a time: a burst of prefetches just stalls.
 * So the kernels' loops ask for one neighbour at a time, in step with their arithmetic. */

typedef struct {
  const int32_t *next, *end;              /* positions */
  const double *points, *result, *values; /* `values` may be NULL */
  int64_t dimension, columns;
} lookahead;

GP_KERNEL void look_ahead(lookahead *ahead, int count) {
  GP_UNROLL_TILE
  for (int i = 0; i < count; i++) {
    if (ahead->next == ahead->end) return;
    const int64_t position = *ahead->next++;
    __builtin_prefetch(ahead->points + position * ahead->dimension, 0, 2);
    __builtin_prefetch(ahead->points + (position + 1) * ahead->dimension - 1, 0, 2);
    __builtin_prefetch(ahead->result + position * ahead->columns, 0, 2);
    if (ahead->values) __builtin_prefetch(ahead->values + position, 0, 2);
  }
}
