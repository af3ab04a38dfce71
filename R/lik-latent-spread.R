# The latent engine's derivatives for a spread: see R/lik-spread.R.

# list(gradient, information), at a mode with its shift. A row's log s moves its linear predictor
# by the field there, and changes how much it sees of the field.
latent_spread_slopes <- function(engine, mode, nugget, restricted, information) {
  rows <- mode$rows
  columns <- engine$data$spread
  field <- at_fields(engine, mode$unknowns)
  shift <- mode$row_shift
  shared <- mode$field_variance + mode$sweep$shared
  variance <- mode$own_variance + mode$mean_variance
  if (restricted) {
    rest <- mode$absorbed$rest %*% mode$inner_root
    shared <- shared -
      rowSums(at_fields(engine, mode$absorbed$taken %*% mode$inner_root) * rest)
  }
  slopes <- field * (rows$score + mode$tilt - rows$curvature * shift) +
    at_fields(engine, mode$shift) * rows$score - counted_rows(mode, rows$curvature) * shared
  if (nugget > 0) {
    own <- mode$terms(mode$eta, TRUE)$slopes$nugget
    slopes <- slopes + 2 * nugget * (own$value - variance * own$curvature / 2 + shift * own$score)
  }
  list(gradient = c(crossprod(columns, slopes)), information = if (information) {
    pulls <- field_sums(engine, columns * rows$score)
    pushed <- times_covariance(without_border(mode$system), pulls)
    changes <- columns * (field + 2 * nugget * rows$noise_share * rows$score) +
      at_fields(engine, pushed)
    positive_part(absorbed_products(absorb(engine, mode, changes, 0.01)) / 2)
  })
}
