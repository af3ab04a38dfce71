/* Cholesky factor and triangular solves of a small matrix, by a team of TEAM threads.
 *
 * Rows and columns are numbered here from the last member, so that elimination goes down to 0 and
 * a smaller matrix is the same code with its first steps skipped. Column p holds rows 0 to p, and
 * afterwards its diagonal entry is the reciprocal of the factor's. The thread of rank r keeps the
 * rows r, r + TEAM, ... in registers, which needs every index into them to be a constant. */

constexpr int OWN_ROWS = CAPACITY / TEAM + 1;

GP_KERNEL int column_start(int column) {
  return column * (column + 1) / 2;
}

GP_KERNEL int own_row(int index) {
  return index * TEAM + team_rank();
}

using own_rows = lane[OWN_ROWS][CAPACITY + 1];

/* Eliminates the columns from P down, and lowers `least` to their smallest pivot. Each passes
 * through `lower`, and each number loaded from there feeds all of a thread's rows. It is a
 * recursion since nvcc gives up unrolling a loop of this size. */
template <int P>
GP_KERNEL void eliminate(own_rows &rows, lane *lower, int size, lane *least) {
  if (P < size) {
    lane *const column = lower + column_start(P);
    const lane pivot = broadcast(rows[P / TEAM][P], P % TEAM, TEAM);
    const lane reciprocal = lane_inverse_sqrt(pivot);
    *least = lane_min(pivot, *least);
    GP_UNROLL
    for (int r = 0; r <= P / TEAM; r++) {
      rows[r][P] *= reciprocal;
      if (own_row(r) <= P) column[own_row(r)] = own_row(r) == P ? reciprocal : rows[r][P];
    }
    sync_warp();
    GP_UNROLL
    for (int later = P - 1; later >= 0; later--) {
      const lane entry = column[later];
      GP_UNROLL
      for (int r = 0; r < OWN_ROWS; r++)
        if (r * TEAM <= later) rows[r][later] -= rows[r][P] * entry;
    }
  }
  if constexpr (P > 0) eliminate<P - 1>(rows, lower, size, least);
}

/* Factors in place and returns the least pivot. A thread's entries beyond the diagonal are updated
 * with the rest, and never used. */
GP_KERNEL lane factor(lane *lower, int size) {
  own_rows rows;
  GP_UNROLL
  for (int column = 0; column <= CAPACITY; column++) {
    GP_UNROLL
    for (int r = 0; r < OWN_ROWS; r++)
      if (r * TEAM <= column)
        rows[r][column] =
            column < size && own_row(r) <= column ? lower[column_start(column) + own_row(r)] : 0;
  }
  lane least = INFINITY;
  eliminate<CAPACITY>(rows, lower, size, &least);
  return least;
}

/* A vector is in the members' order, and is spread over the team as the rows are. */
GP_KERNEL void load_own_rows(const lane *vector, int size, lane *x) {
  GP_UNROLL
  for (int r = 0; r < OWN_ROWS; r++)
    x[r] = own_row(r) < size ? vector[size - 1 - own_row(r)] : 0;
}

GP_KERNEL void store_own_rows(const lane *x, int size, lane *vector) {
  GP_UNROLL
  for (int r = 0; r < OWN_ROWS; r++)
    if (own_row(r) < size) vector[size - 1 - own_row(r)] = x[r];
}

/* One step of forward substitution, at the row that is the `index`-th of the thread at `rank`. */
GP_KERNEL void substitute_column(const lane *lower, int index, int rank, lane (*x)[OWN_ROWS],
                                 int height) {
  const int p = index * TEAM + rank;
  const lane *const column = lower + column_start(p);
  const lane reciprocal = column[p];
  lane entries[OWN_ROWS];
  GP_UNROLL
  for (int r = 0; r <= index; r++)
    entries[r] = own_row(r) < p ? column[own_row(r)] : 0;
  GP_UNROLL
  for (int v = 0; v < height; v++) {
    const lane solved = broadcast(x[v][index], rank, TEAM) * reciprocal;
    GP_UNROLL
    for (int r = 0; r <= index; r++)
      x[v][r] -= entries[r] * solved;
    if (rank == team_rank()) x[v][index] = solved;
  }
}

/* Several vectors at once hide the wait for each one's broadcast. */
GP_KERNEL void solve_some(const lane *lower, int size, lane *vectors, int height) {
  lane x[TILE_ROWS][OWN_ROWS];
  GP_UNROLL
  for (int v = 0; v < height; v++)
    load_own_rows(vectors + int64_t{v} * size, size, x[v]);
  GP_UNROLL
  for (int index = OWN_ROWS - 1; index >= 0; index--) {
    GP_KEEP_ROLLED
    for (int rank = (size - index * TEAM < TEAM ? size - index * TEAM : TEAM) - 1; rank >= 0;
         rank--)
      substitute_column(lower, index, rank, x, height);
  }
  GP_UNROLL
  for (int v = 0; v < height; v++)
    store_own_rows(x[v], size, vectors + int64_t{v} * size);
}

/* Solves L x = b in place for `count` consecutive vectors. */
GP_KERNEL void solve_forward(const lane *lower, const lane * /*diagonal*/, int size, lane *vectors,
                             int count) {
  sync_warp();
  for (; count >= TILE_ROWS; count -= TILE_ROWS, vectors += int64_t{TILE_ROWS} * size)
    solve_some(lower, size, vectors, TILE_ROWS);
  if (count >= 2) solve_some(lower, size, vectors, 2);
  if (count % 2) solve_some(lower, size, vectors + int64_t{count - 1} * size, 1);
  sync_warp();
}

/* Solves L' x = b in place. */
GP_KERNEL void solve_backward(const lane *lower, const lane * /*diagonal*/, int size,
                              lane *vector) {
  lane x[OWN_ROWS];
  sync_warp();
  load_own_rows(vector, size, x);
  GP_UNROLL
  for (int index = 0; index < OWN_ROWS; index++) {
    GP_KEEP_ROLLED
    for (int rank = 0, p = index * TEAM; rank < TEAM && p < size; rank++, p++) {
      const lane solved = broadcast(x[index], rank, TEAM) * lower[column_start(p) + p];
      if (rank == team_rank()) x[index] = solved;
      GP_UNROLL
      for (int r = index; r < OWN_ROWS; r++)
        if (own_row(r) > p && own_row(r) < size)
          x[r] -= lower[column_start(own_row(r)) + p] * solved;
    }
  }
  store_own_rows(x, size, vector);
  sync_warp();
}
