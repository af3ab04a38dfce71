# The mode of the unknowns given the data, by Newton's method, with the system factored there.

# Returns list(system, unknowns, eta, rows, prior, gradient): `rows` are the `terms` at the mode,
# `prior` is from times_precision(), and `gradient` is what is left of the log posterior's. `models`
# are the fields', `terms` is a row_likelihood(), `variances` are the effects', and the mode is
# sought to `tolerance` for each row.
#
# A smooth field's weights swing so far that the incomplete factor is poor, or fails. So each site
# gets a little independent variance, the jitter: a share of that field's posterior variance that
# the data cannot notice, fixed for each graph so that the likelihood is smooth. After a failure it
# is raised. The last resort is to damp the factor's updates; with none it cannot fail.
find_mode <- function(engine, models, terms, coefficients, variances, tolerance) {
  engine$evaluated <- NULL
  collect_garbage(current_system(engine), full = TRUE)
  engine$system <- with_effect_prior(with_room(engine$system, models), variances)
  fixed <- engine$data$offset + c(engine$data$covariates %*% coefficients)
  variance <- vapply(models, total_variance, 0)
  exact <- is_dense(engine$system)
  attempt <- function(jitter, damping = 1) {
    system <- with_priors(engine$system, Map(jittered_model, models, jitter), engine$settings())
    guide <- engine$guide
    engine$guide <- NULL
    guided <- damping == 1 && is_guide_for(guide, system)
    if (guided) system$root <- guide$root
    # The attribute keeps the old factor from being taken for this curvature's own.
    mode <- climb(engine, replace(system, "damping", damping), terms, fixed, coefficients,
                  length(fixed) * if (exact) min(tolerance, 1e-16) else tolerance,
                  if (guided) structure(guide$curvature, stale = TRUE))
    engine$guide <- if (damping == 1) new_guide(engine, mode)
    mode
  }
  search <- function(jitter) {
    mode <- with_fallbacks(attempt, pmax(jitter, variance * if (exact) 1e-12 else least_jitter),
                           variance)
    engine$last <- list(unknowns = replace(mode$unknowns, mode$system$places, mode$unknowns),
                        coefficients = coefficients)
    mode
  }
  if (exact) {
    return(search(0))
  }
  first <- is.null(engine$jitter)
  if (first) {
    if (is.null(engine$small_variance)) {
      curvature <- site_blocks(engine, abs(terms(starting_eta(engine, fixed))$curvature))
      curvature <- colMeans(matrix(abs(block_diagonal(curvature)), engine$system$n))
      trial <- search(1e-4 * pmin(variance, 1 / curvature))
      note_small_variance(engine, reverse_sweep(trial$system))
    }
    engine$jitter <- jitter_share * engine$small_variance
  }
  steady_mode(engine, search, if (first) sound_factor_excess else poor_factor_excess)
}

# What it takes for a `mode`'s factor to precondition the search for the next, which saves one of
# two factorisations. Only Laplace's approximation has two.
new_guide <- function(engine, mode) {
  system <- mode$system
  saves <- !is.null(mode) && is.null(system$border) && !is_dense(system) &&
    engine$data$approximation == "laplace" && !is_quadratic(engine$data$family)
  if (saves) {
    list(root = system$root, curvature = positive_blocks(mode$rows$curvature),
         pivots = sampled_pivots(system))
  }
}

is_guide_for <- function(guide, system) {
  !is.null(guide) && isTRUE(max(abs(log(sampled_pivots(system) / guide$pivots))) < 0.1)
}

# The reciprocals of some of the fields' conditional deviations.
sampled_pivots <- function(system) {
  own <- (system$k + 1) * as.double(scattered_rows(system$n - system$n0, 50))
  unlist(lapply(system$priors, function(prior) c(prior$weights[own], 1 / diag(prior$upper))))
}

# A very smooth field's factor can be far off though no pivot fails, and with it the determinant,
# the variances and the draws. So the jitter is raised until the factor is seen to be sound. A
# search would climb to where it is not, so later modes are checked too, but are `allowed` more.
steady_mode <- function(engine, search, allowed) {
  repeat {
    mode <- search(engine$jitter)
    jitter <- field_jitters(mode$system)
    if (any(jitter > engine$small_variance / 2) || !is_overstated(mode$system, allowed)) {
      return(mode)
    }
    engine$jitter <- 3 * jitter
    allowed <- sound_factor_excess
  }
}

# The fields' posterior variances by a reverse `sweep`, with a column for each.
swept_variances <- function(engine, sweep) {
  matrix(abs(block_diagonal(sweep$variances)), engine$system$n)
}

# Keeps the lower quartile of each field's, to the nearest power of two.
note_small_variance <- function(engine, sweep) {
  sample <- take_rows(swept_variances(engine, sweep), scattered_rows(engine$system$n, 1000))
  engine$small_variance <- vapply(seq_len(ncol(sample)), function(field) {
    2^round(log2(stats::quantile(sample[, field], 0.25, names = FALSE)))
  }, 0)
}

with_fallbacks <- function(attempt, jitter, variance) {
  repeat {
    mode <- tryCatch(attempt(jitter), graphgp_error_not_positive_definite = function(error) NULL)
    if (!is.null(mode) || all(jitter >= most_jitter * variance)) break
    jitter <- pmin(10 * jitter, most_jitter * variance)
  }
  for (damping in c(0.9, 0)) if (is.null(mode)) mode <- attempt(jitter, damping)
  if (is.null(mode)) abort("overflow", "The mode of the field was not found.")
  mode
}

# Gives the design the `parameters`, and starts from the mode and the stand-ins that a fit has kept.
resume <- function(engine, parameters) {
  set_engine_design(engine, parameters)
  if (is.null(engine$last) && !is.null(parameters$mode)) {
    design <- engine$data$design
    count <- nrow(engine$data$sites) * count_fields(design) + count_effects(design)
    if (length(parameters$mode) != count) {
      abort("damaged", "The fit is damaged. Fit it again with gp_fit().")
    }
    engine$last <- list(unknowns = parameters$mode, coefficients = parameters$mean$coefficients)
    engine$stand_ins <- parameters$stand_ins
  }
}

# The response on the link's scale. Several predictors start at their `fixed` part.
starting_eta <- function(engine, fixed) {
  if (engine$data$design$predictors > 1) fixed else linked_response(engine$data)
}

# From the last mode, moved to make up for a change in the mean. The first start is one step of
# least squares from the data themselves, as in glm().
starting_unknowns <- function(engine, system, terms, fixed, coefficients) {
  last <- engine$last
  if (!is.null(last)) {
    moved <- if (is.null(last$shifts)) 0 else c(last$shifts %*% (coefficients - last$coefficients))
    return((last$unknowns - moved)[system$places])
  }
  eta <- starting_eta(engine, fixed)
  rows <- terms(eta)
  curvature <- positive_blocks(rows$curvature)
  system <- factor_rows(engine, system, curvature)
  if (!is.null(system)) {
    solve_system(system, unknown_sums(engine, times_blocks(curvature, eta - fixed) + rows$score),
                 1e-6)
  }
}

# As find_mode(), or NULL if the factor fails. It is only a preconditioner until the end, so it is
# renewed only when the curvature has changed much from any that the system is `factored` for.
climb <- function(engine, system, terms, fixed, coefficients, tolerance, factored = NULL) {
  state_at <- function(unknowns) {
    eta <- fixed + at_rows(engine, unknowns)
    rows <- terms(eta)
    prior <- times_precision(system, unknowns)
    list(unknowns = unknowns, eta = eta, rows = rows, prior = prior,
         height = sum(rows$value) - prior$squares / 2)
  }
  unknowns <- starting_unknowns(engine, system, terms, fixed, coefficients)
  if (is.null(unknowns)) {
    return(NULL)
  }
  at <- state_at(unknowns)
  # Through a log link a start can overshoot so far that its curvature cannot be factored.
  if (!isTRUE(at$height > -1e6 * length(fixed) && at$height < Inf)) {
    plain <- state_at(0 * unknowns)
    if (!isTRUE(is.finite(at$height) && at$height > plain$height)) at <- plain
  }
  check_result(at$height)
  for (iteration in 1:300) {
    collect_garbage(system)
    curvature <- positive_blocks(check_result(at$rows$curvature))
    at$gradient <- unknown_sums(engine, at$rows$score) - at$prior$product
    if (is.null(factored) || sum(abs(curvature - factored)) > 0.3 * sum(abs(curvature))) {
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
  if (!is.null(step) || all(is_positive(curvature))) step else
    solve_with(positive_blocks(curvature))
}

# A higher state along the step, or NULL if `at` is the mode as nearly as can be told.
search_line <- function(at, step, state_at, tolerance) {
  gain <- sum(step * at$gradient)
  rounding <- 1e-12 * (sum(abs(at$rows$value)) + at$prior$squares) + 1e-9 * length(at$eta)
  if (gain <= tolerance || (gain < rounding && isTRUE(gain > at$gain / 2))) {
    return(NULL)
  }
  for (share in 2^-(0:60)) {
    trial <- state_at(at$unknowns + share * step)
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
  if (is.null(at$system) && !all(is_positive(curvature))) {
    at$counted <- is_positive(curvature)
    at$system <- factor_rows(engine, system, curvature * at$counted)
  }
  if (!is.null(at$system)) at
}
