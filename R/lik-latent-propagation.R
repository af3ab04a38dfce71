# Expectation propagation, after Minka (2001): every row's stand-in is moved at once towards its
# tilted moments, and the system is factored again. See R/response-tilted.R for the rows.
#
# The log-likelihood is stationary in stand-ins that have settled. So its gradient is that of
# Gaussian data, with the stand-ins held fixed.

# The normal approximation at some `parameters`: as find_mode(), with its `terms` and `mean`, and
# then what `finish(mode)` adds, which must be at least the border's determinant if there are
# stand-ins. Those add the with_shift(), and say whether they have `settled`. A nugget that is
# `free` has slopes.
normal_posterior <- function(engine, models, parameters, tolerance, finish, free = FALSE) {
  mean <- list(coefficients = as.double(parameters$mean$coefficients))
  density <- row_density(engine$data, parameters$response)
  mode_for <- function(terms, tolerance) {
    c(find_mode(engine, models, terms, mean$coefficients, parameters$effects, tolerance),
      list(terms = terms, mean = mean))
  }
  laplace <- function(tolerance) mode_for(row_likelihood(density = density, free = free), tolerance)
  if (!uses_stand_ins(engine$data)) {
    return(finish(laplace(tolerance)))
  }
  from <- function(stand_ins, mode) {
    propagate(engine, mode, density, stand_ins, tolerance, finish, free)
  }
  kept <- engine$stand_ins
  mode <- if (!is.null(kept)) or_null({
    kept <- renewed_stand_ins(density, kept)
    from(kept, mode_for(stand_in_likelihood(density, kept, free),
                        settled_gap(engine, tolerance) / (100 * length(engine$data$y))))
  })
  if (!isTRUE(mode$settled)) {
    mode <- laplace(max(tolerance, 1e-6))
    stand_ins <- laplace_stand_ins(density, mode$eta, mode$rows)
    stand_ins$curvature <- positive_blocks(stand_ins$curvature)
    terms <- stand_in_likelihood(density, stand_ins, free)
    mode <- from(stand_ins, follow(engine, mode, terms, 1e-6))
  }
  mode
}

# The mode for other `terms` from the last `mode`, with the same priors. NULL if their curvature is
# too far below 0 to be factored. `...` is for climb().
follow <- function(engine, mode, terms, tolerance, ...) {
  coefficients <- mode$mean$coefficients
  moved <- climb(engine, mode$system, terms,
                 engine$data$offset + c(engine$data$covariates %*% coefficients), coefficients,
                 tolerance * length(mode$eta), ...)
  if (!is.null(moved)) {
    engine$last$unknowns[moved$system$places] <- moved$unknowns
    engine$last$coefficients <- coefficients
    c(moved, list(terms = terms, mean = list(coefficients = coefficients)))
  }
}

# The gap that may be left, if a mode is wanted to this `tolerance` for each row. Many rows have a
# graph whose own error is far larger.
settled_gap <- function(engine, tolerance) {
  n <- length(engine$data$y)
  max(n * max(100 * tolerance, min(2e-13 * n, 3e-9)), engine$data$tolerance)
}

# From the `mode` of some `stand_ins`. The `gap` is about the divergence of the tilted densities
# from the normal ones, which bounds the log-likelihood's error.
propagate <- function(engine, mode, density, stand_ins, tolerance, finish, free) {
  n <- length(engine$data$y)
  enough <- settled_gap(engine, tolerance)
  step <- 1
  last <- gaps <- NULL
  for (round in seq_len(most_propagations)) {
    if (!isTRUE(mode$counted)) abort_unsettled()
    mode <- with_shift(engine, finish(mode))
    tilted <- tilt_at(engine, mode, density, stand_ins)
    gap <- (sum(check_result(tilted$scaled)^2) + mean_gap(engine, tilted) / 10) / 2
    # A long step of a search needs no more than a fixed share of its own gap closed.
    if (round == 1 && tolerance > 1e-14) {
      enough <- max(enough, min(settled_share * gap, 30 * enough))
    }
    gaps[round] <- gap
    stuck <- round > 15 && min(utils::tail(gaps, 10)) > min(utils::head(gaps, -10)) / 2
    if (gap <= enough || stuck || round == most_propagations) break
    if (!is.null(last)) step <- relaxed_step(step, last, tilted$scaled)
    last <- tilted$scaled
    step <- min(step, 2 / largest(last))
    aim <- if (step > 0.5) foreseen_stand_ins(engine, mode, density, tilted) else
      list(change = tilted$change, move = 0)
    for (halving in 0:8) {
      stand_ins <- moved_stand_ins(tilted$stand_ins, aim$change, step)
      engine$last$unknowns[mode$system$places] <- mode$unknowns + step * aim$move
      moved <- if (all(density$variance * stand_ins$curvature > -0.9)) {
        follow(engine, mode, stand_in_likelihood(density, stand_ins, free),
               max(enough / 100, 1e-4 * gap) / n)
      }
      if (isTRUE(moved$counted)) break
      step <- step / 2
    }
    mode <- moved
  }
  mode$settled <- gap <= max(enough, 1e-6 * n)
  engine$stand_ins <- if (mode$settled) tilted$stand_ins
  mode$terms <- stand_in_likelihood(density, stand_ins, free, tilted$slopes)
  mode$rows$constant <- mode$rows$constant + tilted$log_mean
  mode
}

# Where the unknowns are all but known, stale stand-ins move no posterior, but they still pull at
# the mean's coefficients. This is the square of that pull in standard errors, or many times that
# where a field takes it up.
mean_gap <- function(engine, tilted) {
  columns <- engine$data$columns
  sum(crossprod(columns, tilted$change$score)^2 /
        pmax(crossprod(columns^2, abs(block_diagonal(tilted$stand_ins$curvature))), 1e-300))
}

moved_stand_ins <- function(stand_ins, change, step = 1) {
  own <- names(change)
  replace(stand_ins, own, Map(function(old, by) old + step * by, stand_ins[own], change))
}

# The `change` that the rows ask for moves their means, and that changes the curvature that they
# ask for. Rows that share a field would overshoot together, so where tilting is cheaper than
# factoring it is done again at the new means, which the old factor finds. Returns the whole change,
# with that `move` of the unknowns.
foreseen_stand_ins <- function(engine, mode, density, tilted) {
  plain <- list(change = tilted$change, move = 0)
  if (is.null(density$logistic) || any(density$variance > 0) || largest(tilted$scaled) > 0.5) {
    return(plain)
  }
  move <- solve_system(mode$system, unknown_sums(engine, tilted$change$score), 1e-3)
  rise <- if (!is.null(move)) at_rows(engine, move)
  if (is.null(move) || largest(rise) > 0.3) { # far off, the second change can lead away
    return(plain)
  }
  stand_ins <- tilted$stand_ins
  stand_ins$score <- stand_ins$score + tilted$change$score
  again <- tilt_at(engine, replace(mode, "eta", list(mode$eta + rise)), density, stand_ins)
  aim <- stand_in_kernel(moved_stand_ins(again$stand_ins, again$change), mode$eta)
  list(change = Map(`-`, aim[names(tilted$change)], tilted$stand_ins[names(tilted$change)]),
       move = move)
}

# The tilt_rows() at a mode. The stand-ins are for the predictors with the rows' own effects.
tilt_at <- function(engine, mode, density, stand_ins) {
  variance <- mode$own_variance + mode$mean_variance
  if (any(density$variance > 0)) {
    kept <- 1 / (1 + density$variance * stand_ins$curvature)
    variance <- kept * (kept * variance + density$variance)
  }
  tilt_rows(density, stand_ins, mode$eta + density$variance * mode$rows$score, variance,
            tilt_powers[[engine$data$approximation]], engine$settings())
}

# Aitken's relaxation: the step that would have left least of the `last` change, which is `now`.
relaxed_step <- function(step, last, now) {
  min(max(step * sum(last * (last - now)) / sum((last - now)^2), step / 3, 0.05), 1.2, na.rm = TRUE)
}

abort_unsettled <- function() {
  abort("overflow", "Expectation propagation did not settle. Try `approximation = \"laplace\"`.")
}
