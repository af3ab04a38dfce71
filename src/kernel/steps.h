/* What each operation of kernel/pass.h does with one conditioned block. Adding into the
 * neighbours, in the reverse passes, is left to the back end. */
#ifndef GP_SHARES_BLOCKS
#include "kernel/terms.h"
#include "kernel/values.h"
#endif

GP_KERNEL wide whitened_value(const block *b, const gp_pass *pass, const double *array,
                              int column) {
  return wide_multiply(weighted_sum(b, pass, array, column, b->size),
                       wide_of(1 / b->model->deviation));
}

/* Replaces the point's entry of `array` by the value that whitens to it plus `shift`. */
GP_KERNEL void unwhiten(const block *b, const gp_pass *pass, double *array, int column,
                        wide shift) {
  const int last = b->size - 1;
  const wide noise = wide_multiply(wide_add(gather_column(b, pass, array, column, last), shift),
                                   wide_of(b->model->deviation));
  const wide rest = wide_subtract(noise, weighted_sum(b, pass, array, column, last));
  store_column(b, pass, array, column, wide_divide(rest, widen(b->weights[last])));
}

/* The vector a with dw' values = -a' dK w, for every dK. */
GP_KERNEL const lane *sensitivity(const block *b, const gp_pass *pass) {
  lane *const a = vector_of(b, b->model->term_count);
  load_values(b, pass, 0, a);
  solve_forward(b->lower, b->diagonal, b->size, a, 1);
  halve_last(b, a);
  solve_backward(b->lower, b->diagonal, b->size, a);
  return a;
}

/* Turns each term's vector from solve(L, dK w) into -dw. */
GP_KERNEL_STAGE void differentiate_weights(const block *b) {
  for (int t = 0; t < b->model->term_count; t++) {
    halve_last(b, vector_of(b, t));
    solve_backward(b->lower, b->diagonal, b->size, vector_of(b, t));
  }
}

/* How far the whitened value falls along the terms' directions. */
GP_KERNEL_STAGE wide push_forward(const block *b, const gp_pass *pass) {
  wide fall = wide_of(0);
  if (b->model->term_count == 0) return fall;
  const lane *const a = sensitivity(b, pass);
  for (int t = 0; t < b->model->term_count; t++)
    fall = wide_multiply_add(widen(dot(a, vector_of(b, t), b->size)),
                             wide_of(b->model->terms[t].direction), fall);
  return fall;
}

/* Adds scale * a' dK w to the sum of each term and bin; for the log determinant, a is w. */
GP_KERNEL_STAGE void pull_back(const block *b, const gp_pass *pass, wide scale) {
  const gp_model *const model = b->model;
  if (model->term_count == 0 && model->bin_count == 0) return;
  const lane *const a = pass->operation == GP_LOGDET_GRAD ? b->weights : sensitivity(b, pass);
  scale = wide_multiply(scale, b->live);
  for (int t = 0; t < model->term_count; t++)
    add_to_sum(b, t, scale, widen(dot(a, vector_of(b, t), b->size)));
  for (int component = 0; component < b->component_count; component++)
    if (model->components[component].first_bin >= 0) pull_back_to_bins(b, component, a, scale);
}

/* Adds the block's share of each term's derivatives. A term is a change dK in the block's
 * covariance L L'. Let u = solve(L, dK w), and let h be u with its last entry halved. Then
 *
 *   the log of the point's conditional variance changes by the last entry of u;
 *   its whitened value changes by -solve(L, values)' h;
 *   the Fisher information of two terms is one's u' times the other's h. */
GP_KERNEL_STAGE void add_likelihood_derivatives(const block *b, const gp_pass *pass) {
  const int terms = b->model->term_count, columns = pass->columns, last = b->size - 1;
  const gp_likelihood_layout layout = gp_lay_out_likelihood(pass, terms);
  solve_forward(b->lower, b->diagonal, b->size, b->vectors, terms + columns);
  for (int t = 0; t < terms; t++) {
    const lane *const u = vector_of(b, t), half = u[last] * (real)0.5;
    add_to_sum(b, layout.traces + t, b->live, widen(u[last]));
    for (int column = 0; column < columns; column++) {
      const lane *const solved = vector_of(b, terms + column);
      const wide fall = wide_multiply(b->live, widen(dot(solved, u, last) + solved[last] * half));
      const int64_t start = layout.products + ((int64_t)t * columns + column) * columns;
      for (int other = 0; other < columns; other++)
        add_to_sum(b, start + other, fall, b->whitened[other]);
    }
    for (int other = 0; pass->information && other <= t; other++) {
      const lane *const v = vector_of(b, other);
      add_to_sum(b, layout.information + (int64_t)t * terms + other, b->live,
                 widen(dot(v, u, last) + v[last] * half));
    }
  }
}

GP_KERNEL void add_likelihood(const block *b, const gp_pass *pass) {
  const int terms = b->model->term_count, columns = pass->columns;
  const int64_t gram = gp_lay_out_likelihood(pass, terms).gram;
  const wide deviation = wide_divide(wide_of(b->model->deviation), widen(b->weights[b->size - 1]));
  add_to_sum(b, 0, wide_add(b->live, b->live), wide_log(deviation));
  for (int column = 0; column < columns; column++) {
    keep_whitened(b, column,
                  terms > 0 ? load_values(b, pass, column, vector_of(b, terms + column))
                            : whitened_value(b, pass, pass->values, column));
    const wide z = wide_multiply(b->live, b->whitened[column]);
    for (int other = 0; other <= column; other++)
      add_to_sum(b, gram + (int64_t)column * columns + other, z, b->whitened[other]);
  }
  if (terms > 0) add_likelihood_derivatives(b, pass);
}

GP_KERNEL void step_forward(const block *b, const gp_pass *pass, bool generating) {
  if (generating) unwhiten(b, pass, pass->values, 0, wide_of(0));
  const wide fall = push_forward(b, pass);
  if (generating)
    unwhiten(b, pass, pass->result, 0, fall);
  else
    store_column(b, pass, pass->result, 0,
                 wide_subtract(whitened_value(b, pass, pass->seed, 0), fall));
}

/* Replaces the point's cotangent, which is complete once every later batch has added to it, by
 * that of its xi. */
GP_KERNEL wide generate_in_reverse(const block *b, const gp_pass *pass, int column) {
  const int last = b->size - 1;
  const wide deviation = wide_divide(wide_of(b->model->deviation), widen(b->weights[last]));
  const wide of_xi = wide_multiply(gather_column(b, pass, pass->result, column, last), deviation);
  store_column(b, pass, pass->result, column, of_xi);
  return of_xi;
}

GP_KERNEL void step_in_reverse(const block *b, const gp_pass *pass, int operation) {
  const int columns = operation == GP_GENERATE_VJP ? pass->columns : 1;
  for (int column = 0; column < columns; column++) {
    wide scale = wide_of(1);
    if (operation == GP_GENERATE_VJP) scale = generate_in_reverse(b, pass, column);
    if (operation == GP_WHITEN_VJP)
      scale = wide_subtract(wide_of(0), gather_column(b, pass, pass->seed, 0, b->size - 1));
    pull_back(b, pass, scale);
  }
}

/* `operation` repeats the pass's, so that a caller can make it a constant. Operations share their
 * calls of each stage, since a GPU's kernel has a copy of it for every call. Every derivative
 * starts with dK w in each term's vector. */
GP_KERNEL void take_step(const block *b, const gp_pass *pass, int operation) {
  const bool differentiates = gp_differentiates(pass, operation);
  if (differentiates && b->model->term_count > 0) multiply_terms(b);
  if (operation == GP_GENERATE) {
    for (int column = 0; column < pass->columns; column++)
      unwhiten(b, pass, pass->result, column, wide_of(0));
  } else if (operation == GP_WHITEN) {
    for (int column = 0; column < pass->columns; column++)
      store_column(b, pass, pass->result, column, whitened_value(b, pass, pass->values, column));
  } else if (operation == GP_LIKELIHOOD) {
    add_likelihood(b, pass);
  } else if (operation == GP_GENERATE_JVP || operation == GP_WHITEN_JVP) {
    step_forward(b, pass, operation == GP_GENERATE_JVP);
  } else if (operation != GP_WEIGHTS) {
    step_in_reverse(b, pass, operation);
  } else if (differentiates) {
    solve_forward(b->lower, b->diagonal, b->size, b->vectors, b->model->term_count);
    differentiate_weights(b);
  }
}
