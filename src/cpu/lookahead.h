/* Prefetching for the next block. A batch's points are far apart, so most of their neighbours miss
 * the cache, and a processor hides only a few misses at a time: a burst of prefetches just stalls.
 * So the kernels' loops ask for one neighbour at a time, in step with their arithmetic. */

typedef struct {
  const int32_t *next, *end;            /* positions */
  const char *points, *result, *values; /* `values` may be NULL */
  int64_t point_bytes, result_bytes;
} lookahead;

/* Asks for `count` neighbours, or for none if fewer are left. */
GP_KERNEL void look_ahead(lookahead *ahead, int count) {
  const lookahead at = *ahead;
  if (at.end - at.next < count) return;
  ahead->next += count;
  GP_UNROLL_TILE
  for (int i = 0; i < count; i++) {
    const char *const point = at.points + at.next[i] * at.point_bytes;
    __builtin_prefetch(point, 0, 2);
    __builtin_prefetch(point + at.point_bytes - 1, 0, 2);
    __builtin_prefetch(at.result + at.next[i] * at.result_bytes, 0, 2);
    if (at.values) __builtin_prefetch(at.values + at.next[i] * (int64_t)sizeof(double), 0, 2);
  }
}
