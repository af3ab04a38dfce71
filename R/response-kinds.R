# What a family is and can do, from its entry.

# A family's entry, or NULL if there is none of its name. A family that is never saved in a fit may
# carry its own `entry`.
response_of <- function(family) {
  if (is.environment(family[["entry"]])) {
    return(family$entry)
  }
  if (is_joint(family)) {
    return(joint_response(family))
  }
  entry <- if (is.null(family[["zeros"]])) named_response(family$name) else
    two_part_response(family)
  if (is_censored(family) && !is.null(entry)) censored_response(entry) else entry
}

link_of <- function(family) {
  transform <- family[["transform"]]
  if (!is.null(transform)) {
    return(if (is.null(transform[["power"]])) original_link(transform) else power_link(transform))
  }
  if (is_box_cox(family)) {
    return(box_cox_link(family))
  }
  if (is.null(family[["zeros"]])) entry_link(response_of(family), family) else two_part_link(family)
}

is_quadratic <- function(family) {
  response_of(family)$quadratic
}

is_censored <- function(family) {
  isTRUE(family[["censored"]])
}

# Whether an observation is normal, and is seen as it is.
is_plain_normal <- function(family) {
  identical(family$name, "gaussian") && !is_censored(family)
}

# Whether the expected response of every outcome is its linear predictor.
has_linear_link <- function(family) {
  all(each_family(family, function(own) link_of(own)$linear))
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

# What is true of all the outcomes together. It has no density: see R/response-divided.R.
joint_response <- function(family) {
  entries <- lapply(family$outcomes, response_of)
  limits <- Map(function(entry, own, outcome) {
    stats::setNames(entry$limits[names(own$parameters)], outcome_parameters(own, outcome))
  }, entries, family$outcomes, names(entries))
  new_response(
    paste(unique(vapply(entries, `[[`, "", "label")), collapse = " and "), family$link, "real",
    kernel = NULL, constant = NULL, variance = NULL, cdf = NULL, draw = NULL,
    limits = do.call(c, unname(limits)), quadratic = all(vapply(entries, `[[`, NA, "quadratic"))
  )
}
