# Reads the response for its family.

# list(y, weights, trials), of which the last two are NULL if they are all 1. A row that has no
# weight or no trials stays in the fit, with a weight of 0.
read_response <- function(x, family, label, rows, weights) {
  binomial <- family$name == "binomial"
  if (NCOL(x) != 1 && !(binomial && NCOL(x) == 2)) {
    abort_argument("formula", "must have one response, not several.",
                   if (NCOL(x) == 2) " For successes and failures, use `family = binomial()`.")
  }
  if (binomial) x <- binary_values(x, label)
  y <- check_numbers(if (is.logical(x)) x + 0 else x, label, "response", "data", rows)
  check_not_infinite(y, label, "response", "data", rows)
  response <- if (binomial) read_trials(y, family, label, rows, weights) else
    list(y = c(y), weights = weights)
  check_support(response$y, family, label, rows)
  if (response_of(family)$support == "count") response$y <- round(response$y)
  if (!is.null(response$weights) && sum(response$weights > 0) < 2) {
    abort_argument("data", "has fewer than two rows with ",
                   if (is.null(weights)) "any trials." else "`weights` above 0.")
  }
  c(response["y"], Filter(function(x) any(x != 1), response[-1]))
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
      `has a negative count|Give successes and failures.` = function(y) rowSums(y < 0) > 0,
      `is not a whole number|Give counts.` = function(y) rowSums(is_fractional(y)) > 0
    ))
    trials <- rowSums(round(y))
    y <- round(y[, 1]) / pmax(trials, 1)
    weights <- (trials > 0) * if (is.null(weights)) 1 else weights
    return(list(y = unname(y), weights = unname(weights), trials = unname(pmax(trials, 1))))
  }
  y <- c(y)
  check(y, support_of(family)$faults)
  if (is.null(weights)) weights <- rep(1, length(y))
  if (all(y == 0 | y == 1) && any(is_fractional(weights))) {
    return(list(y = y, weights = weights))
  }
  # A published proportion may have been rounded.
  check(y, list(
    `is no share of its trials|Give those as weights, or use "beta".` = function(y) {
      is_fractional(weights) | abs(y * weights - round(y * weights)) > 5.01e-4 * weights
    }
  ))
  trials <- pmax(round(weights), 1)
  list(y = round(y * trials) / trials, weights = sign(round(weights)), trials = trials)
}

# Whether separate rows can be identical.
repeats_by_chance <- function(family) {
  support_of(family)$edge(0) < 0
}
