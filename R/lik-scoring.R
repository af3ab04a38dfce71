# Fisher scoring within bounds, safeguarded by a trust region.

# The minimum of g'x + x'Hx / 2 in a box around 0, by an active set. H is positive definite.
minimise_in_box <- function(curvature, gradient, low, high) {
  unit <- 1 / sqrt(diag(curvature))
  curvature <- curvature * outer(unit, unit)
  gradient <- gradient * unit
  edges <- cbind(low, high) / unit
  x <- numeric(length(gradient))
  side <- integer(length(x)) # the edge that each is held at, or 0
  for (iteration in seq_len(10 * length(x))) {
    free <- side == 0
    move <- numeric(length(x))
    if (any(free)) {
      move[free] <- -solve(curvature[free, free], (gradient + curvature %*% x)[free], tol = 0)
    }
    towards <- 1L + (move > 0)
    room <- ifelse(move == 0, Inf, (edges[cbind(seq_along(x), towards)] - x) / move)
    x <- x + min(room, 1) * move
    if (min(room) < 1) {
      side[which.min(room)] <- towards[which.min(room)]
      next
    }
    pull <- c(gradient + curvature %*% x) * c(0, -1, 1)[side + 1]
    if (max(pull) <= 0) break
    side[which.max(pull)] <- 0L
  }
  ifelse(side == 0, x * unit, ifelse(side == 1, low, high))
}

# The information is the curvature only on average, and only if the model is right. Recent steps
# show the difference, and BFGS updates correct for it.
correct_curvature <- function(curvature, secants) {
  for (secant in secants) {
    expected <- c(curvature %*% secant$step)
    ratio <- sum(secant$step * secant$change) / sum(secant$step * expected)
    if (!isTRUE(ratio > 0.05 && ratio < 20)) next
    curvature <- curvature +
      (outer(secant$change, secant$change) / ratio - outer(expected, expected)) /
      sum(secant$step * expected)
  }
  curvature
}

# A function from a radius to list(par, gain, size): the best step of the quadratic model.
# A radius of 1 lets a logarithm move by 1, and a `linear` parameter by about its own size.
step_planner <- function(state, par, limits, secants) {
  information <- pmax(diag(state$information), 1e-12)
  size <- ifelse(limits$linear,
                 pmax(abs(par), abs(state$gradient) / information, 1 / sqrt(information)), 1)
  # The ridge only keeps a step out of flat directions; it does not move the maximum.
  ridge <- diag(1e-10 * information + 1e-4 / size^2, length(par))
  curvature <- correct_curvature(state$information + ridge, secants) + ridge
  function(radius) {
    low <- pmin(pmax(limits$lower - par, -radius * size), 0)
    high <- pmax(pmin(limits$upper - par, radius * size), 0)
    step <- minimise_in_box(curvature, state$gradient, low, high)
    landing <- ifelse(step == limits$lower - par, limits$lower,
                      ifelse(step == limits$upper - par, limits$upper, par + step))
    list(par = landing, gain = -sum(step * (state$gradient + curvature %*% step / 2)),
         size = max(abs(step) / size))
  }
}

# After a step that failed or several that gained nothing, rounding may be to blame: returns `at`
# with the lower limits of at$limits$raised(), or NULL if those would not have changed the step.
raise_limits <- function(at, trial, evaluate) {
  lower <- at$limits$raised(at$par)
  if (!any(trial < lower / 2 & at$limits$lower < lower / 2 & lower > 0)) {
    return(NULL)
  }
  at$limits$lower <- lower
  if (any(at$par < lower)) {
    at$par <- pmax(at$par, lower)
    at$state <- evaluate(at$par)
  }
  if (!is.null(at$state)) at
}

# Minimises from `at`, a list of
#   par
#   state   evaluate(par): list(value, gradient, information), or NULL where there is none
#   limits  from new_limits()
#   secants optional: recent steps of a like problem, for correct_curvature()
# Returns these with the number of `steps`, whether it ran `out_of_steps`, and the gain that a
# further one promises, `remaining`. It stops early if `is_enough(at, remaining)`.
minimise_by_scoring <- function(evaluate, at, tolerance, max_steps, report = function(...) NULL,
                                is_enough = function(...) FALSE) {
  radius <- 1
  steps <- rejections <- remaining <- 0
  secants <- at[["secants"]]
  while (length(at$par) > 0) {
    plan <- step_planner(at$state, at$par, at$limits, secants)
    remaining <- plan(longest_step)$gain
    trial <- plan(radius)
    # After 30 steps a gain under 0.001 is not pursued: along a flat ridge it could take very many.
    enough <- if (steps < 30) tolerance else max(tolerance, 1e-3)
    if (any(remaining < enough, steps >= max_steps, trial$gain < 1e-3 * tolerance)) break
    if (is_enough(at, remaining)) break
    outcome <- evaluate(trial$par)
    steps <- steps + 1
    achieved <- if (is.null(outcome)) -Inf else (at$state$value - outcome$value) / trial$gain
    rejections <- if (achieved > 0) 0 else rejections + 1
    raised <- if (is.null(outcome) || rejections > 2) raise_limits(at, trial$par, evaluate)
    if (achieved > 0) {
      secant <- list(step = trial$par - at$par, change = outcome$gradient - at$state$gradient)
      secants <- if (trial$size < 0.7) c(utils::tail(secants, 3), list(secant))
      at[c("par", "state")] <- list(trial$par, outcome)
      report(outcome, at$par)
    } else if (!is.null(raised)) {
      at <- raised
      radius <- 1
      next
    } else if (remaining < tolerance * 10^min(rejections, 2)) {
      break # what is left is lost in rounding
    }
    if (achieved < 0.25) radius <- trial$size / 3
    if (achieved > 0.6) radius <- min(max(radius, 2 * trial$size), longest_step)
  }
  at$secants <- secants
  c(at, steps = steps, out_of_steps = steps >= max_steps, remaining = remaining)
}
