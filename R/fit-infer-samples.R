# Moves draws from the prior until they fit the data.
#
# Each sample f has its own draw g of the prior and e of the noise, and solves
#
#   f = g + K (t(J) pull - tilt),    predict(f) + noise * pull = y + e
#
# For a linear model that is an exact sample of the posterior. Otherwise it is the curved sample of
# geometric variational inference, with J averaged over the samples. So they all share one matrix,
# C = noise + J K t(J). With a J for each, the large scales of each would need a preconditioner.
#
# The tilt is the gradient of log det(C) / 2. Without it the samples would lean towards where the
# transform is steep, since less of a move fits the data there.

# That is the transform's bend times the diagonal of K t(J) solve(C) J, which is minus the
# covariance of each point's draw and its push. It is a first-order term, and fades where the
# samples are wide.
sample_tilt <- function(at, model, view) {
  if (model$linear) {
    return(0)
  }
  pushed <- run_chain(view$jacobian$adjoint, at$pulls - rowMeans(at$pulls), view$settings)
  bend <- clamped(model$bend(rowMeans(at$fields)), 3 / view$system$deviation)
  freedom <- ncol(pushed) - 1
  variances <- rowSums((at$fields - rowMeans(at$fields))^2) / freedom
  -bend * rowSums(pushed * view$draws) / freedom / (1 + bend^2 * variances / 2)
}

# Each sample's solve(K, f - g).
sample_pushes <- function(at, jacobian, settings) {
  run_chain(jacobian$adjoint, at$pulls, settings) - at$averages$tilt
}

# A block_solver() of C, for the view of one round.
data_solver <- function(view) {
  chain <- c(view$spread, view$jacobian$apply)
  multiply <- function(x) {
    product <- run_chain(chain, x, view$settings) + view$noise * x
    if (is.null(view$lift)) product else product + view$lift %*% crossprod(view$lift, x)
  }
  # A whole basis solves any system. A part of one is kept only while it costs less than products.
  count <- length(view$noise)
  block_solver(multiply, function(x) run_chain(view$preconditioner$chain, x, view$settings),
               if (count <= 5000) count * (count + 40) else min(200 * view$system$n, 1e7))
}

# An inferred level has a prior this wide about its last value, so in the end it has a flat one.
level_deviation <- function(system) {
  10 * system$deviation
}

# Whether each column's mean square, in units of these `variances`, is under the `tolerance`.
fits_within <- function(variances, tolerance) {
  function(residuals, ...) {
    column_dots(residuals, residuals / variances) < tolerance * nrow(residuals)
  }
}

missed_data <- function(at, model, view) {
  check_result(view$targets - model$predict(at$fields) - view$noise * at$pulls)
}

# One step of Newton's method with the shared J, of which each sample takes its `share`. One that
# only `polishes` leaves out the first equation, and fits the second as boldly as it must.
sample_step <- function(at, model, view, enough, share = 1, polishes = FALSE) {
  settings <- view$settings
  rise <- function(pulls) {
    if (model$finds_level) level_deviation(view$system) * c(crossprod(view$lift, pulls)) else 0
  }
  move <- function(pulls, level = 0) {
    moved <- run_chain(view$spread, pulls, settings)
    if (model$finds_level) moved + rep(level + rise(pulls), each = model$n) else moved
  }
  targets <- missed_data(at, model, view)
  home <- 0
  if (!polishes) {
    home <- view$draws + move(at$pulls, at$levels) - view$tilted - at$fields
    targets <- targets - run_chain(view$jacobian$apply, home, settings)
  }
  solved <- view$solve(targets, enough)
  step <- home + move(solved$x)
  at$fields <- check_result(stepped_fields(model, at$fields, step, share, view$jacobian$slope,
                                           view$system$deviation, if (polishes) 20 else 1.5))
  at$levels <- at$levels + share * rise(solved$x + (!polishes) * at$pulls) -
    share * (!polishes) * view$level_tilted
  at$pulls <- at$pulls + solved$x * rep(share, each = model$count)
  list(at = at, step = step, solved = solved$converged)
}

# Up to `most` steps. They have `moved` the samples by so many of their standard deviations, and may
# have `settled` them. Where a step undoes the last, the next share is Aitken's.
settle_samples <- function(at, model, view, most) {
  # What a solve leaves must be small beside what the data leave unknown, at every scale.
  small <- fits_within(view$preconditioner$variances, 0.1)
  enough <- if (at$exact) fits_within(view$noise, 1e-3) else function(residuals, preconditioned) {
    mean(column_dots(residuals, preconditioned)) < 0.003 * model$count & small(residuals)
  }
  at$moved <- numeric()
  last <- NULL
  for (iteration in seq_len(most)) {
    shares <- at$shares
    taken <- sample_step(at, model, view, enough, shares)
    at <- replace(taken$at, "solved", taken$solved)
    squares <- column_dots(taken$step)
    variance <- mean(column_dots(at$fields - rowMeans(at$fields)))
    at$moved[iteration] <- sqrt(mean(squares) / max(variance, 1e-300))
    at$settled <- at$solved && (model$linear || at$moved[iteration] < 0.1)
    if (at$settled || !at$solved) break
    if (!is.null(last)) {
      repeated <- column_dots(taken$step, last$step) / last$squares
      at$shares <- pmin(pmax(last$shares / pmax(1 - repeated, 0.1), 0.3, na.rm = TRUE), 1)
    }
    last <- list(step = taken$step, shares = shares, squares = squares)
  }
  at
}

# Takes away the misfit that rough solves and the transform's curvature have left.
polish_samples <- function(at, model, view) {
  worst <- function(at) max(column_dots(missed_data(at, model, view) / sqrt(view$noise)))
  misfit <- worst(at)
  for (iteration in 1:12) {
    if (misfit < 0.05 * model$count) break
    tried <- sample_step(at, model, view, fits_within(view$noise, 0.02), polishes = TRUE)$at
    before <- misfit
    misfit <- worst(tried)
    if (misfit > before) break
    at <- tried
  }
  if (model$linear) with_exact_mean(at, model, view) else at
}

# The mean of a linear model's samples solves the equations for the mean draws.
with_exact_mean <- function(at, model, view) {
  own <- seq_len(at$samples)
  mean_of <- function(x) cbind(rowMeans(take_columns(x, own)))
  rough <- list(fields = mean_of(at$fields), pulls = mean_of(at$pulls),
                levels = mean(at$levels[own]))
  view[c("draws", "targets")] <- lapply(view[c("draws", "targets")], mean_of)
  enough <- fits_within(view$noise, 1e-14 + 1e-26 * mean(model$y^2))
  exact <- rough
  for (turn in seq_len(1 + 2 * model$finds_level)) {
    exact <- sample_step(exact, model, view, enough)$at
  }
  for (part in names(rough)) at[[part]] <- at[[part]] + c(exact[[part]] - rough[[part]])
  at
}
