/* The nearest preceding neighbours of the points of a packet. Each keeps a sorted list, whose last
 * entry is its reach. */
#include "graph/search.h"

#include "graph/packet.h"

typedef struct {
  const gp_ranked_tree *search;
  const gp_query *queries;
  gp_packet *packet;
  gp_candidate *nearest; /* k x GP_PACKET_SIZE */
  int32_t counts[GP_PACKET_SIZE];
} shortlists;

GP_ALWAYS_INLINE void offer(shortlists *lists, int slot, int32_t index) {
  const gp_box_tree *const tree = &lists->search->tree;
  const int32_t k = lists->queries->k;
  const double *const x = tree->points + (int64_t)lists->queries[slot].index * tree->dimension;
  const double *const y = tree->points + (int64_t)index * tree->dimension;
  const gp_candidate offered = {gp_squared_distance(x, y, tree->dimension),
                                lists->search->ranks[index], index};
  gp_candidate *const nearest = lists->nearest + (int64_t)slot * k;
  if (lists->counts[slot] == k && !gp_is_nearer(offered, nearest[k - 1])) return;
  int32_t place = lists->counts[slot] < k ? lists->counts[slot]++ : k - 1;
  for (; place > 0 && gp_is_nearer(offered, nearest[place - 1]); place--)
    nearest[place] = nearest[place - 1];
  nearest[place] = offered;
  if (lists->counts[slot] < k) return;
  gp_set_reach(lists->packet, slot, nearest[k - 1].distance);
  /* So that many copies of one location cost little. */
  if (nearest[k - 1].distance == 0) lists->packet->limits[slot] = nearest[k - 1].rank;
}

static void offer_to_slots(void *data, int32_t index, uint32_t slots) {
  for (; slots; slots &= slots - 1)
    offer(data, __builtin_ctz(slots), index);
}

size_t gp_together_bytes(int32_t k, int dimension) {
  return gp_packet_bytes(dimension) + (size_t)k * GP_PACKET_SIZE * sizeof(gp_candidate);
}

void gp_search_together(const gp_context *context, const gp_ranked_tree *search, void *scratch,
                        const gp_query *queries, int count) {
  gp_packet *const packet = scratch;
  shortlists lists = {search, queries, packet,
                      .nearest =
                          (void *)((char *)scratch + gp_packet_bytes(search->tree.dimension))};
  for (int slot = 0; slot < GP_PACKET_SIZE; slot++) {
    const int32_t index = queries[gp_min(slot, count - 1)].index;
    gp_place_in_packet(packet, slot, &search->tree, index);
    gp_set_reach(packet, slot, INFINITY);
    packet->limits[slot] = search->ranks[index];
  }
  gp_walk_packet(context, &(gp_packet_walk){&search->tree, search->ranks, packet, count,
                                            offer_to_slots, &lists});
  for (int64_t slot = 0, k = queries->k; slot < count; slot++)
    for (int64_t j = 0; j < k; j++)
      queries[slot].neighbors[j] = search->positions[lists.nearest[slot * k + j].index];
}
