/* How a block reads the arrays of a pass, and where it writes its results. */

GP_KERNEL wide gather_column(const block *b, const gp_pass *pass, const double *array, int column,
                             int i) {
  return wide_gather(array + column, member(b, i), pass->columns);
}

GP_KERNEL void store_column(const block *b, const gp_pass *pass, double *array, int column,
                            wide value) {
  wide_scatter(array + column, own_position(b), pass->columns, value);
}

/* The first `count` members' share of the whitened value, in the units of the model. */
GP_KERNEL wide weighted_sum(const block *b, const gp_pass *pass, const double *array, int column,
                            int count) {
  wide sum = wide_of(0);
  GP_UNROLL
  for (int i = 0; i < count; i++) {
    look_ahead(b->ahead, LANES / 8);
    sum = wide_multiply_add(widen(b->weights[i]), gather_column(b, pass, array, column, i), sum);
  }
  return sum;
}

GP_KERNEL void add_to_sum(const block *b, int64_t index, wide x, wide y) {
  b->sums[index] = wide_multiply_add(x, y, b->sums[index]);
}

/* Copies a column of the block's values, in the units of the model, and returns w' of it. */
GP_KERNEL wide load_values(const block *b, const gp_pass *pass, int column, lane *out) {
  const wide scale = wide_of(1 / b->model->deviation);
  wide sum = wide_of(0);
  for (int i = 0; i < b->size; i++) {
    const wide value = gather_column(b, pass, pass->values, column, i);
    sum = wide_multiply_add(widen(b->weights[i]), value, sum);
    out[i] = i < b->padding ? lane_of(0) : narrow(wide_multiply(value, scale));
  }
  return wide_multiply(sum, scale);
}

GP_KERNEL void keep_whitened(const block *b, int column, wide value) {
  b->whitened[column] = value;
}

GP_KERNEL void halve_last(const block *b, lane *vector) {
  vector[b->size - 1] *= (real)0.5;
}
