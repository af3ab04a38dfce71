/* A team's form of kernel/values.h. Every thread gets each result, and the first alone writes. */

/* A team that repeats a point must not read what that point's own team is writing. */
GP_KERNEL wide gather_column(const block *b, const gp_pass *pass, const double *array, int column,
                             int i) {
  return is_live(b) ? wide_gather(array + column, member(b, i), pass->columns) : 0;
}

GP_KERNEL void store_column(const block *b, const gp_pass *pass, double *array, int column,
                            wide value) {
  sync_warp();
  if (leads_team(b)) wide_scatter(array + column, own_position(b), pass->columns, value);
  sync_warp();
}

GP_KERNEL wide weighted_sum(const block *b, const gp_pass *pass, const double *array, int column,
                            int count) {
  wide sum = 0;
  GP_UNROLL
  for (int r = 0; r < OWN_ROWS; r++)
    if (const int i = own_row(r); i < count)
      sum += b->weights[i] * gather_column(b, pass, array, column, i);
  return sum_across(sum, TEAM);
}

GP_KERNEL void add_to_sum(const block *b, int64_t index, wide x, wide y) {
  if (leads_team(b)) b->sums[index] += x * y;
}

GP_KERNEL wide load_values(const block *b, const gp_pass *pass, int column, lane *out) {
  const wide scale = 1 / b->model->deviation;
  wide sum = 0;
  sync_warp();
  GP_UNROLL
  for (int r = 0; r < OWN_ROWS; r++) {
    const int i = own_row(r);
    if (i >= b->size) continue;
    const wide value = gather_column(b, pass, pass->values, column, i);
    sum += b->weights[i] * value;
    out[i] = narrow(value * scale);
  }
  return sum_across(sum, TEAM) * scale;
}

GP_KERNEL void keep_whitened(const block *b, int column, wide value) {
  if (team_rank() == 0) b->whitened[column] = value;
  sync_warp();
}

/* Only between solves, which wait for the team. */
GP_KERNEL void halve_last(const block *b, lane *vector) {
  if (team_rank() == 0) vector[b->size - 1] *= real{0.5};
}
