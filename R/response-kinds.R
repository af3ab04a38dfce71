# What a family is and can do, from its entry.

# A family's entry, or NULL if there is none of its name. A family that is never saved in a fit may
# carry its own `entry`.
response_of <- function(family) {
  if (is.environment(family[["entry"]])) {
    return(family$entry)
  }
  if (is.null(family[["zeros"]])) named_response(family$name) else two_part_response(family)
}

link_of <- function(family) {
  if (!is.null(family[["logarithm"]])) {
    return(original_link(family$logarithm))
  }
  if (is.null(family[["zeros"]])) entry_link(response_of(family), family) else two_part_link(family)
}

is_quadratic <- function(family) {
  response_of(family)$quadratic
}

nugget_is_noise <- function(family) {
  response_of(family)$nugget_is_noise
}

# An entry's `weighted`. A fit that was saved when all weights but the Gaussian's multiplied the log
# density has a family that says it `repeats` its rows.
weighted_powers <- function(family) {
  if (isTRUE(family[["repeats"]])) numeric() else response_of(family)$weighted
}

# What each row's weight multiplies each such parameter by. A weight of 0 counts as 1.
weight_gains <- function(family, weights) {
  if (is.null(weights)) list() else
    lapply(as.list(weighted_powers(family)), function(power) (weights + (weights == 0))^power)
}

weighted_parameters <- function(family, p, weights) {
  gains <- weight_gains(family, weights)
  replace(p, names(gains), Map(`*`, p[names(gains)], gains))
}
