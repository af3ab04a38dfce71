#' Covariances in time
#'
#' At a lag `u`:
#'
#' * `cov_ar1()` is `variance * rho^(u / step)`, that of a first-order autoregression.
#' * `cov_periodic()` is `variance * exp(-2 * sin(pi * u / period)^2 / range^2)`. Its `range` has no
#'   units: above 2 the cycle is nearly a sine wave, and below 0.5 it has much detail.
#'
#' They are usually the later factors of a [product][cov_product], which have no variance of their
#' own. Dates and times count in days.
#'
#' Times may be uneven, and may have gaps. But a negative `rho` has a meaning only at whole steps,
#' so every time, fitted or predicted, must then be a whole number of steps from the others. An
#' estimate may be negative if the fitted times are so, and some are one step apart; otherwise it is
#' positive. `rho = 0` is an independent field at each time.
#'
#' @param rho A number between -1 and 1: the correlation after one `step`.
#' @param step A positive number in the units of time, or a `difftime` for dates and times.
#' @param period The same. The likelihood has many maxima in it, so to estimate it, leave it out and
#'   give it in `start`.
#' @param range A positive number.
#' @param on `"time"`, or the name or number of one coordinate.
#' @inheritParams cov_matern
#' @return An object of class `gp_cov`.
#' @examples
#' gp_covariance(cov_ar1(-0.5, variance = 1), 1:4)
#' cov_matern(smoothness = 1) * cov_ar1(step = as.difftime(1, units = "hours"))
#'
#' # A seasonal cycle whose shape drifts over the years.
#' cov_matern() * cov_periodic(365.25) * cov_exponential(on = "time")
#' @export
cov_ar1 <- function(rho = NULL, variance = NULL, nugget = NULL, step = 1, on = "time") {
  if (!is.null(rho) && !(is_number(rho) && abs(rho) < 1)) {
    abort_argument("rho", "must be a number above -1 and below 1, not ", describe_value(rho),
                   ". Leave it out to estimate it; for a field that never changes, use ",
                   "`on = \"space\"`.")
  }
  if (is.null(step)) abort_argument("step", "must be a positive number, not NULL.")
  parameters <- list(variance = check_sill(variance, "variance"),
                     rho = as.double(c(rho, NA)[[1]]))
  covariance_on(new_component("ar1", parameters, step = check_lag(step, "step")),
                check_one_axis(on), nugget)
}

# A positive number, of days if it is a difftime.
check_lag <- function(lag, name) {
  check_positive(if (inherits(lag, "difftime")) as.double(lag, units = "days") else lag, name)
}

check_one_axis <- function(on) {
  if (length(check_on(on)) > 1) abort_argument("on", "must be \"time\" or one coordinate.")
  on
}

# Returns the component.
need_one_axis <- function(component, space) {
  if (length(space$extent) > 1) {
    abort_argument("cov", "has ", kind_name(component), " on ", length(space$extent), " axes, but ",
                   "it is a covariance along one. Put it `on` time or on one coordinate.")
  }
  component
}

# The estimate of a component that is `signed` may be negative.
kind_ar1 <- function() {
  new_kind(
    is_sound = function(component) {
      parameters <- component$parameters
      identical(lengths(parameters), c(variance = 1L, rho = 1L)) &&
        !isTRUE(parameters$variance <= 0) && !isTRUE(abs(parameters$rho) >= 1) &&
        is_number(component[["step"]]) && component$step > 0 && component$step < Inf
    },
    describe = describe_ar1, shape = need_one_axis,
    start = function(component, space, variance, fraction) {
      steps <- max(fraction * space$extent, space$gaps) / component$step
      c(variance, exp(-1 / min(max(steps, decay_limits[1]), decay_limits[2])))
    },
    roles = function(component) {
      c("variance", if (isTRUE(component[["signed"]])) "signed_rho" else "rho")
    },
    smoothness = function(component) 0.5,
    range_metric = function(component, dimension) {
      matrix(min(-log(abs(component$parameters$rho)), 1e30) / component$step)
    },
    at_sites = function(component, points) {
      if (isTRUE(component$parameters$rho < 0)) check_steps(points, component$step)
      steps <- sort(unique(round((points - points[1]) / component$step)))
      replace(component, "signed", are_whole_steps(points, component$step) && 1 %in% diff(steps))
    },
    label = function(component) {
      paste0("ar1", if (component$step != 1) paste0("(step ", format(component$step), ")"))
    },
    range_unit = function(component) component$step, usual_on = "time"
  )
}

# A positive rho is an exponential. Otherwise the covariance is a staircase, with a level for each
# whole number of steps; but a rho of 0 needs that only for its derivative.
describe_ar1 <- function(component, request, space, settings) {
  need_one_axis(component, space)
  rho <- component$parameters$rho
  if (rho < 0 || rho == 0 && request$wanted[2]) {
    last <- min(ceiling(space$extent / component$step), ceiling(-45 / log(abs(rho)))) + 2
    need_memory(1000 * last, "A table of the powers of `rho`", "Use a `rho` farther from -1.")
    lags <- seq_len(last)
    geometry <- list(scale = 1 / component$step, terms = list(new_term(2, "by_rho", 1)))
    curves <- list(value = staircase_curve(c(1, rho^lags)),
                   by_rho = staircase_curve(c(0, lags * rho^(lags - 1))))
  } else {
    scale <- if (rho > 0) -log(rho) / component$step else 1e12 / nonzero_width(space$extent)
    geometry <- list(scale = scale, terms = list(new_term(2, "by_log_range", -1 / log(rho) / rho)))
    curves <- matern_curves(0.5, FALSE, settings)
  }
  part <- scaled_part(geometry, component$parameters$variance, c(variance = 1), request, curves)
  list(c(part, step = if (!is.null(curves$by_rho)) component$step))
}

are_whole_steps <- function(times, step) {
  steps <- (times - times[1]) / step
  all(abs(steps - round(steps)) < 1e-3)
}

check_steps <- function(times, step) {
  if (!are_whole_steps(times, step)) {
    steps <- (times - times[1]) / step
    abort("data", "A `rho` that is not positive has a meaning only at whole steps of time, but ",
          "two times are ", format(abs(steps[which.max(abs(steps - round(steps)))]), digits = 6),
          " steps of ", format(step), " apart. Round the times, or give cov_ar1() their `step` or ",
          "a positive `rho`.")
  }
}

# Refuses points, one to a column of each of `...`, at which a model has no meaning.
check_model_steps <- function(model, ...) {
  for (index in seq_along(model$components)) {
    step <- model$components[[index]][["step"]]
    if (is.null(step)) next
    axis <- which(model$scales[, index] != 0)
    check_steps(unlist(lapply(list(...), function(own) own[axis, ])), step)
  }
}

# A rho that prints as nearly 0 or 1 only because its step is far from the usual gap between times;
# or that can be only positive, and has run towards 0.
step_notes <- function(cov, space) {
  labels <- names(parameter_vector(cov))[parameter_roles(cov) %in% rho_roles]
  unlist(Map(USE.NAMES = FALSE, function(factor, label) {
    rho <- factor$parameters$rho
    gap <- space$gaps[factor$along]
    over_gap <- rho^(gap / factor$step)
    if (rho > 0 && abs(rho - 0.5) > 0.49 && abs(over_gap - 0.5) < 0.48) {
      paste0("`", label, "` is for a `step` of ", format(factor$step), ". Over the usual gap of ",
             signif(gap, 3), " between times, the correlation is ", signif(over_gap, 3), ".")
    } else if (rho > 0 && over_gap < 1e-4 && !isTRUE(factor[["signed"]])) {
      paste0("`", label, "` is as good as 0: the field is new at each time. It can be negative ",
             "only if the times are whole steps, and some are one `step` apart.")
    }
  }, ar1_factors(cov), labels))
}

ar1_factors <- function(cov) {
  Filter(function(factor) kind_name(factor) == "ar1", all_factors(cov))
}

# Words on an estimate that has run into the least rho there can be, though it still links the
# nearest times. `free` says which of the covariance's parameters were estimated.
step_warning <- function(cov, free, space) {
  estimated <- free[which(parameter_roles(cov) %in% rho_roles)]
  too_long <- vapply(ar1_factors(cov)[estimated], function(factor) {
    rate <- -log(abs(factor$parameters$rho))
    rate > 0.9 / decay_limits[1] && rate * space$gaps[factor$along] / factor$step < 10
  }, NA)
  if (any(too_long)) {
    paste("`rho` is at its lower limit: the field may die away in a tiny part of one `step`, which",
          "for dates and times is a day. Give cov_ar1() a `step` near the gaps between the times.")
  }
}
