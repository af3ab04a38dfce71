# Reads the response for its family.

# list(y, weights, trials, bounds, family). The second and third are NULL if they are all 1. A row
# that has no weight or no trials stays in the fit, with a weight of 0. Any `bounds` of a Surv()
# stand for x, and are kept if any row is censored. The family gains what it needs to know of them.
read_response <- function(x, family, label, rows, weights, bounds = NULL) {
  binomial <- has_trials(family)
  if (!is.null(bounds)) {
    bounds <- read_bounds(bounds, family, label, rows, if (is.null(weights)) TRUE else weights > 0)
  }
  if (!is.null(bounds)) {
    x <- value_within(bounds)
    family$censored <- TRUE
  }
  if (binomial) x <- binary_values(x, label)
  y <- check_numbers(if (is.logical(x)) x + 0 else x, label, "response", "data", rows)
  check_not_infinite(y, label, "response", "data", rows)
  response <- if (binomial) read_trials(y, family, label, rows, weights) else
    list(y = c(y), weights = weights)
  check_support(response$y, family, label, rows)
  if (!binomial && support_of(family)$spacing(1) == 1) response$y <- round(response$y)
  if (!is.null(response$weights) && sum(response$weights > 0) < 2) {
    abort_argument("data", "has fewer than two rows with ",
                   if (is.null(weights)) "any trials." else "`weights` above 0.")
  }
  check_informative(response, family, label)
  if (is_box_cox(family)) {
    family$ceiling <- ceiling_factor * max(response$y[row_weights(response) > 0])
  }
  c(response["y"], Filter(function(x) any(x != 1), response[-1]),
    list(bounds = bounds, family = family))
}

# Refuses a read_response() that says nothing of some part of its family.
check_informative <- function(response, family, label) {
  used <- if (is.null(response$weights)) TRUE else response$weights > 0
  y <- response$y[used]
  needs_trials <- anyNA(family$parameters) || !is.null(family[["zeros"]])
  if (has_trials(family) && needs_trials && all(response$trials[used] <= 1)) {
    abort_argument("data", "has one trial in each row of `", label, "`, so the ",
                   response_of(family)$label, " family cannot be told from the binomial. Give ",
                   "cbind(successes, failures), or use \"binomial\".", column = label)
  }
  if (response_of(family)$support == "closed_unit" && all(y == 0 | y == 1)) {
    abort_argument("data", "has a response `", label, "` that is never between 0 and 1, which the ",
                   response_of(family)$label, " family needs. Use \"binomial\".", column = label)
  }
}

# As in glm(), a factor's second level is success. Text has no order that would say which is.
binary_values <- function(x, label) {
  if (!is.factor(x) && !is.character(x)) {
    return(x)
  }
  levels <- levels(if (nlevels(x) == 2) x else factor(x))
  if (is.character(x) || length(levels) > 2) {
    abort_argument("data", "has the response `", label, "` as ",
                   if (is.factor(x)) "a factor of the levels " else "text with the values ",
                   format_names(levels), ". Say which is success, as in I(", label, " == ",
                   encodeString(utils::tail(levels, 1), quote = "\""), ").", column = label)
  }
  as.character(x) != levels[1]
}

# The shares of success, from two columns of counts or from one with its trials as `weights`.
read_trials <- function(y, family, label, rows, weights) {
  check <- function(x, faults) check_support(x, family, label, rows, faults)
  if (NCOL(y) == 2) {
    check(y, list(
      `has a negative count|Give successes and failures.` = function(y) rowSums(y < 0) > 0
    ))
    y <- ifelse(is_fractional(y), y, round(y))
    trials <- rowSums(y)
    whole <- !is_fractional(trials)
    trials[whole] <- round(trials[whole])
    if (all(trials %in% 0:1) && any(is_fractional(y))) abort_shares(family, label, rows, y[, 1])
    weights <- (trials > 0) * if (is.null(weights)) 1 else weights
    trials <- trials + (trials == 0)
    return(lapply(list(y = y[, 1] / trials, weights = weights, trials = trials), unname))
  }
  y <- c(y)
  check(y, support_of(family)$faults)
  if (is.null(weights)) weights <- rep(1, length(y))
  effective <- any(is_fractional(weights))
  if (all(y == 0 | y == 1) && effective) {
    return(list(y = y, weights = weights))
  }
  if (!effective) weights <- round(weights)
  if (all(weights <= 1) && !effective) abort_shares(family, label, rows, y * weights)
  trials <- weights + (weights == 0)
  list(y = if (effective) y else unrounded_shares(y, weights, label, rows), weights = sign(weights),
       trials = trials)
}

# With one trial to a row, a share of `successes` can only be 0 or 1.
abort_shares <- function(family, label, rows, successes) {
  check_support(successes, family, label, rows, list(
    `is no share of its trials|Give those as weights, or use "beta".` = function(y) {
      abs(y - round(y)) > 5.01e-4
    }
  ))
}

# A published share may have been rounded. It is made that of a whole count where one rounds to it,
# and is otherwise fitted as it is, as in glm().
unrounded_shares <- function(y, trials, label, rows) {
  digits <- c(Find(function(digits) !any(is_fractional(y * 10^digits)), 1:3), 3)[1]
  exact <- round(y * trials) / pmax(trials, 1)
  apart <- trials > 0 & abs(y - exact) > 0.501 * 10^-digits
  if (any(apart)) {
    warn("data", "The response `", label, "` is no share of its trials in ",
         format_rows(rows[apart]), ", even if rounded. The `weights` are taken as effective ",
         "numbers of trials.", column = label, rows = rows[apart])
  }
  if (any(apart)) y else exact
}

# Whether separate rows can be identical.
repeats_by_chance <- function(family) {
  any(each_family(family, function(own) support_of(own)$edge(edge_values(own)[1]) < 0))
}
