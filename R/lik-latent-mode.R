# The mode of the field given the data, by Newton's method, with the system factored there.

# Returns list(system, field, eta, rows, prior, gradient): `rows` are the `terms` at the mode,
# `prior` is from times_precision(), and `gradient` is what is left of the log posterior's. `terms`
# is a row_likelihood(), `groups` has their variances, and the mode is sought to `tolerance` for
# each row.
#
# A smooth field's weights swing so far that the incomplete factor is poor, or fails. So each site
# gets a little independent variance, the jitter: a share of the posterior's that the data cannot
# notice, fixed for each graph so that the likelihood is smooth. After a failure it is raised. The
# last resort is to damp the factor's updates; with none it cannot fail.
find_mode <- function(engine, model, terms, coefficients, groups, tolerance) {
  collect_garbage(current_system(engine), full = TRUE)
  engine$system <- with_room(engine$system, length(model$terms))
  if (length(groups) > 0) engine$system$border$variances <- unname(groups)[engine$data$groups$term]
  fixed <- engine$data$offset + c(engine$data$covariates %*% coefficients)
  variance <- total_variance(model)
  exact <- engine$system$n0 == engine$system$n
  attempt <- function(jitter, damping = 1) {
    system <- with_prior(engine$system, jittered_model(model, jitter), engine$settings())
    climb(engine, replace(system, "damping", damping), terms, fixed, coefficients,
          length(fixed) * if (exact) min(tolerance, 1e-16) else tolerance)
  }
  search <- function(jitter) {
    mode <- with_fallbacks(attempt, max(jitter, variance * if (exact) 1e-12 else least_jitter),
                           variance)
    engine$last <- list(field = replace(mode$field, mode$system$unknowns, mode$field),
                        coefficients = coefficients)
    mode
  }
  if (exact) {
    return(search(0))
  }
  first <- is.null(engine$jitter)
  if (first) {
    if (is.null(engine$spread)) {
      curvature <- sum(abs(terms(linked_response(engine$data))$curvature)) / engine$system$n
      note_spread(engine, reverse_sweep(search(1e-4 * min(variance, 1 / curvature))$system))
    }
    engine$jitter <- jitter_share * engine$spread
  }
  steady_mode(engine, search, if (first) sound_factor_excess else poor_factor_excess)
}

# As shares of a posterior variance, and of the field's.
jitter_share <- 3e-3
least_jitter <- 1e-10

# A very smooth field's factor can be far off though no pivot fails, and with it the determinant,
# the variances and the draws. So the jitter is raised until the factor is seen to be sound. A
# search would climb to where it is not, so later modes are checked too, but are `allowed` more.
steady_mode <- function(engine, search, allowed) {
  repeat {
    mode <- search(engine$jitter)
    jitter <- mode$system$model$jitter
    if (jitter > engine$spread / 2 || !is_overstated(mode$system, allowed)) {
      return(mode)
    }
    engine$jitter <- 3 * jitter
    allowed <- sound_factor_excess
  }
}

# Keeps a low quantile of the posterior variances, to the nearest power of two.
note_spread <- function(engine, sweep) {
  sample <- abs(sweep$variances[scattered_rows(length(sweep$variances), 1000)])
  engine$spread <- 2^round(log2(stats::quantile(sample, 0.25, names = FALSE)))
}

with_fallbacks <- function(attempt, jitter, variance) {
  repeat {
    mode <- tryCatch(attempt(jitter), graphgp_error_not_positive_definite = function(error) NULL)
    if (!is.null(mode) || jitter >= 1e-3 * variance) break
    jitter <- min(10 * jitter, 1e-3 * variance)
  }
  for (damping in c(0.9, 0)) if (is.null(mode)) mode <- attempt(jitter, damping)
  if (is.null(mode)) abort("overflow", "The mode of the field was not found.")
  mode
}

# Starts from the mode that a fit has kept.
resume <- function(engine, parameters) {
  if (is.null(engine$last) && !is.null(parameters$mode)) {
    if (length(parameters$mode) != nrow(engine$data$sites) + length(engine$data$groups$term)) {
      abort("damaged", "The fit is damaged. Fit it again with gp_fit().")
    }
    engine$last <- list(field = parameters$mode, coefficients = parameters$mean$coefficients)
  }
}

# From the last mode, moved to make up for a change in the mean. The first start is one step of
# least squares from the data themselves, as in glm().
starting_field <- function(engine, system, terms, fixed, coefficients) {
  last <- engine$last
  if (!is.null(last)) {
    moved <- if (is.null(last$shifts)) 0 else c(last$shifts %*% (coefficients - last$coefficients))
    return((last$field - moved)[system$unknowns])
  }
  eta <- linked_response(engine$data)
  rows <- terms(eta)
  curvature <- pmax(rows$curvature, 0)
  system <- factor_rows(engine, system, curvature)
  if (!is.null(system)) {
    solve_system(system, unknown_sums(engine, curvature * (eta - fixed) + rows$score), 1e-6)
  }
}

# As find_mode(), or NULL if the factor fails. It is only a preconditioner until the end, so it is
# renewed only when the curvature has changed much.
climb <- function(engine, system, terms, fixed, coefficients, tolerance) {
  state_at <- function(field) {
    eta <- fixed + at_rows(engine, field)
    rows <- terms(eta)
    prior <- times_precision(system, field)
    list(field = field, eta = eta, rows = rows, prior = prior,
         height = sum(rows$value) - prior$squares / 2)
  }
  field <- starting_field(engine, system, terms, fixed, coefficients)
  if (is.null(field)) {
    return(NULL)
  }
  at <- state_at(field)
  if (!is.finite(at$height)) at <- state_at(0 * field)
  check_result(at$height)
  factored <- NULL
  for (iteration in 1:300) {
    collect_garbage(system)
    curvature <- pmax(check_result(at$rows$curvature), 0)
    at$gradient <- unknown_sums(engine, at$rows$score) - at$prior$product
    if (is.null(factored) || sum(abs(curvature - factored)) > 0.3 * sum(curvature)) {
      factored <- curvature
      system <- factor_rows(engine, system, curvature)
    }
    step <- if (!is.null(system)) newton_step(engine, system, at, tolerance)
    if (is.null(step)) {
      return(NULL)
    }
    higher <- search_line(at, step, state_at, tolerance)
    if (is.null(higher)) {
      return(factor_mode(engine, at, system, factored))
    }
    at <- higher
  }
  abort("overflow", "The mode of the field was not found.")
}

# Where the likelihood is not concave, the step may have to ignore that.
newton_step <- function(engine, system, at, tolerance) {
  solve_with <- function(curvature) {
    solve_system(with_row_curvature(engine, system, curvature), at$gradient, 1e-4, tolerance)
  }
  curvature <- at$rows$curvature
  step <- solve_with(curvature)
  if (is.null(step) && any(curvature < 0)) solve_with(pmax(curvature, 0)) else step
}

# A higher state along the step, or NULL if `at` is the mode as nearly as can be told.
search_line <- function(at, step, state_at, tolerance) {
  gain <- sum(step * at$gradient)
  rounding <- 1e-12 * (sum(abs(at$rows$value)) + at$prior$squares) + 1e-9 * length(at$eta)
  if (gain <= tolerance || (gain < rounding && isTRUE(gain > at$gain / 2))) {
    return(NULL)
  }
  for (share in 2^-(0:60)) {
    trial <- state_at(at$field + share * step)
    if (isTRUE(trial$height > at$height + 0.1 * share * gain - rounding)) {
      return(c(trial, gain = gain))
    }
  }
}

# Adds the system factored at the mode, and which rows' curvature is `counted`: all, unless negative
# ones make it fail. The factor at hand is for the curvature `factored`.
factor_mode <- function(engine, at, system, factored) {
  curvature <- at$rows$curvature
  at$counted <- TRUE
  at$system <- if (identical(factored, curvature)) system else
    factor_rows(engine, system, curvature)
  if (is.null(at$system) && any(curvature < 0)) {
    at$counted <- curvature > 0
    at$system <- factor_rows(engine, system, pmax(curvature, 0))
  }
  if (!is.null(at$system)) at
}
