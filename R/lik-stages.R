# Estimation in stages, each with its own neighbours: few to come near the maximum, and then more.

# A stage has `k` neighbours in an `order`, and is scored to a `tolerance` in `max_steps`. Its
# neighbours are found again whenever the metric has moved by a fifth, `rounds` times in all. If it
# `learns`, it starts with the secants of the stage before it. It is given up once it
# `is_futile(at)`, and is not scored finely if it will not get below a `value_to_beat`. A gain
# may be `negligible` though it is above the tolerance, which is for rounding.
new_stage <- function(k, order, tolerance, max_steps, rounds = 1, ...,
                      is_futile = function(at) FALSE) {
  list(k = k, order = order, tolerance = tolerance, max_steps = max_steps, rounds = rounds, ...,
       is_futile = is_futile)
}

# `at` has the starting `par` and its `limits`. `problem` has the functions
#   metric(par)                        the metric that neighbours should be nearest in
#   set_neighbors(stage, metric, par)  makes the loss use such neighbours
#   loss(par)                          a state for minimise_by_scoring()
#   report(state, par)                 shows progress
#   change(old, new)                   optional: how far any other metrics differ between two par
# Returns the last result of minimise_by_scoring(), with the `steps` of all, the last `metric`, and
# the par that it was found at, `neighbors_at`.
score_in_stages <- function(at, stages, problem) {
  steps <- 0
  for (stage in stages) {
    for (round in seq_len(stage$rounds)) {
      if (round > 1 && (stage$is_futile(at) || has_settled(at, problem))) break
      found_at <- list(metric = problem$metric(at$par), neighbors_at = at$par)
      problem$set_neighbors(stage, found_at$metric, at$par)
      # Fine steps are wasted on neighbours that are about to be replaced.
      is_enough <- function(now, remaining) {
        stage$is_futile(now) || isTRUE(remaining < stage$negligible) ||
          (remaining < rough_gain &&
             (isTRUE(now$state$value - 10 * remaining > stage$value_to_beat) ||
                (round < stage$rounds && !has_settled(c(now, found_at), problem))))
      }
      if (round > 1) stage$learns <- TRUE
      at <- c(score_from(at, problem$loss, stage, problem$report, is_enough), found_at)
      steps <- steps + at$steps
    }
  }
  replace(at, "steps", steps)
}

score_from <- function(at, loss, stage, report, ...) {
  first <- first_state(loss, at$par, at$limits)
  if (isTRUE(stage$learns)) first$secants <- at[["secants"]]
  report(first$state, first$par)
  minimise_by_scoring(function(par) or_null(loss(par)), first, stage$tolerance, stage$max_steps,
                      report, ...)
}

# A point at which the likelihood exists, found by raising a free nugget if need be.
first_state <- function(loss, par, limits) {
  nugget <- limits$roles == "nugget"
  for (attempt in seq_len(if (any(nugget)) 6 else 0)) {
    state <- or_null(loss(par))
    if (!is.null(state)) {
      return(list(par = par, state = state, limits = limits))
    }
    par[nugget] <- if (!limits$linear[nugget]) par[nugget] + log(30) else
      max(30 * par[nugget], limits$raised(par)[nugget])
    limits$lower <- limits$raised(par)
  }
  list(par = par, state = loss(par), limits = limits)
}

# Whether the neighbours that `at` ended on still suit its par.
has_settled <- function(at, problem) {
  others <- if (!is.null(problem$change)) problem$change(at$neighbors_at, at$par)
  max(metric_change(at$metric, problem$metric(at$par)), others) < 1.2
}
