/* A hash of a graph at the speed of memory, so that every call can refuse a damaged one and the
 * kernels need no checks of their own. Saved graphs hold it: the arithmetic must never change. */
#include "graph/graph.h"

#include <string.h>

enum { PIECE_WORDS = 1 << 15, CHAINS = 4 };

typedef struct {
  const void *array;
  bool holds_doubles;
  uint64_t salt, sum;
} array_hash;

static inline uint64_t mix(uint64_t state, uint64_t word) {
  state = (state ^ word) * 0x9e3779b97f4a7c15U;
  return state << 29 | state >> 35;
}

/* A double's bits, or two integers, whatever the byte order. */
GP_ALWAYS_INLINE uint64_t word_at(const void *array, int64_t index, bool holds_doubles) {
  uint64_t word = 0;
  memcpy(&word, (const char *)array + 8 * index, sizeof word);
  const bool swapped = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__ && !holds_doubles;
  return swapped ? word << 32 | word >> 32 : word;
}

static void hash_piece(void *data, int64_t begin, int64_t end, int thread) {
  (void)thread;
  array_hash *const hash = data;
  const void *const array = hash->array;
  uint64_t chains[CHAINS] = {1, 2, 3, 4};
  int64_t i = begin;
  for (; i + CHAINS <= end; i += CHAINS) {
#pragma GCC unroll 4
    for (int chain = 0; chain < CHAINS; chain++)
      chains[chain] = mix(chains[chain], word_at(array, i + chain, hash->holds_doubles));
  }
  uint64_t state = mix(hash->salt, (uint64_t)begin);
  for (; i < end; i++)
    state = mix(state, word_at(array, i, hash->holds_doubles));
#pragma GCC unroll 4
  for (int chain = 0; chain < CHAINS; chain++)
    state = mix(state, chains[chain]);
  __atomic_fetch_add(&hash->sum, state, __ATOMIC_RELAXED);
}

static uint64_t hash_words(gp_context *context, uint64_t state, const void *array, int64_t words,
                           bool holds_doubles) {
  array_hash hash = {array, holds_doubles, state, 0};
  gp_parallel_for(context, words, PIECE_WORDS, hash_piece, &hash);
  return mix(mix(state, hash.sum), (uint64_t)words);
}

static uint64_t hash_integers(gp_context *context, uint64_t state, const int32_t *array,
                              int64_t count) {
  state = hash_words(context, state, array, count / 2, false);
  return count % 2 ? mix(state, (uint32_t)array[count - 1]) : state;
}

double gp_graph_checksum(gp_context *context, const gp_graph *graph) {
  const int64_t n = graph->n, conditioned = n - graph->n0;
  uint64_t state =
      hash_words(context, (uint64_t)graph->k, graph->points, n * graph->dimension, true);
  state = hash_integers(context, state, graph->rows, n);
  state = hash_integers(context, state, graph->ranks, n);
  state = hash_integers(context, state, graph->neighbors, conditioned * graph->k);
  state = hash_integers(context, state, graph->schedule, conditioned);
  state = hash_integers(context, state, graph->offsets, (int64_t)graph->batches + 1);
  if (graph->stencils) state = hash_integers(context, state, graph->stencils, conditioned);
  return (double)(mix(state, state >> 31) >> 12);
}

double gp_hash_doubles(gp_context *context, const double *numbers, int64_t count) {
  const uint64_t state = hash_words(context, 0, numbers, count, true);
  return (double)(mix(state, state >> 31) >> 12) + 1;
}
