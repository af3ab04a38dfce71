#' Skewed data: the transform of Box and Cox
#'
#' With `family = "boxcox"`, [gp_fit()] takes `(y^power - 1) / power` as Gaussian, which at a power
#' of 0 is `log(y)`. The response must be above 0. The power is estimated between -3 and 3, which
#' takes about four times as long as a fit with one that is given, as in
#' `gp_family("boxcox", power = 0.5)`.
#' The response may be [censored][graphgp-censoring], and each of
#' [several][graphgp-outcomes] has its own power.
#'
#' The coefficients, the covariance, any offset and the `"link"` are on the transformed scale.
#' Predictions, intervals, exceedances, draws, totals and scores are on that of `y`. The
#' log-likelihood is that of `y` too, so [AIC()] compares the fit with a Gaussian, Gamma or
#' lognormal one.
#'
#' `coef(fit, "family")` gives the power, and [confint()][confint.gp_fit] its interval. The power
#' sets the units of the other parameters, so their errors take it as known. So do predictions,
#' even under `method = "bayes"`. At a limit the power has only a `"profile"` interval. If `y^power`
#' is below about `1e-11` the transform loses its digits, and an error says how to rescale `y`.
#'
#' @section Where there is no mean:
#' A normal value can go beyond those that any `y` has. With a positive power, `y` is there 0. With
#' a negative one it is infinite, so that strictly `y` has no mean. Values are then held to a
#' hundred times the largest that was fitted, and means, totals, draws and limits are those of the
#' values so held. Near a power of 0 that changes nothing. Where it makes 1% of a prediction, there
#' is a warning of class `graphgp_warning_mean`: rely on the intervals and exceedances, or give a
#' power of 0 or more.
#'
#' @name graphgp-boxcox
#' @examples
#' fit <- gp_fit(stations ~ mag, quakes[1:200, ], ~ long + lat, cov_exponential(),
#'               family = "boxcox")
#' confint(fit, "power")
#' predict(fit, data.frame(long = 181, lat = -20, mag = 5), interval = "prediction")
NULL

# As estimate_model(), where some powers are to be estimated. The likelihood is maximised at a few
# powers, which a quadratic joins.
estimate_with_powers <- function(fit, cov, start, control, how, cluster) {
  free <- are_powers(fit$family) & is.na(fit$family$parameters)
  begun <- starting_powers(fit, start, names(which(free)))
  at_powers <- function(powers, from, ...) {
    fit$family$parameters[free] <- powers
    changes <- list(...)
    estimate_model(fit, cov, if (is.null(from)) begun$start else from,
                   replace(control, names(changes), changes), how, cluster)
  }
  method <- if (control$method == "ml" || !is_quadratic(fit$family)) "ml" else "reml"
  trial <- function(...) {
    suppressWarnings(at_powers(..., no_errors = TRUE, local = FALSE, method = method),
                     classes = "graphgp_warning")
  }
  found <- list(powers = begun$powers, vcov = NA, steps = 0)
  if (control$max_steps > 0) {
    first <- trial(begun$powers, NULL)
    found <- climb_powers(begun$powers, begun$steps, first, function(powers, from) {
      trial(powers, from, near = TRUE, k = if (has_field(first)) first$k else control$k,
            default_k = FALSE, engine = first$engine, approximation = first$approximation,
            default_approximation = FALSE)
    })
  }
  fit <- at_powers(found$powers, found$best, near = !is.null(found$best) &&
                     method == control$method)
  rows <- which(fit$parameters$block == "family")[free]
  fit$parameters$estimated[rows] <- TRUE
  known <- !is.na(diag(fit$vcov))
  fit$vcov[rows, known] <- fit$vcov[known, rows] <- 0
  fit$vcov[rows, rows] <- found$vcov
  fit$steps <- fit$steps + found$steps
  fit$notes <- c(fit$notes, sprintf("`%s` is at its limit.",
                                    names(free)[free][abs(found$powers) >= 3]))
  fit
}

# For each outcome that has a power: the `rows` that count, their `logs`, and which are `exact`. A
# row below a limit has half of that.
power_logarithms <- function(fit) {
  y <- fit$model[[1]]
  bounds <- if (is.null(fit[["bounds"]])) cbind(y, y) else fit$bounds
  lapply(which(each_family(fit$family, is_box_cox)), function(outcome) {
    rows <- which(row_weights(fit) > 0 & is_of_outcome(fit, outcome))
    list(rows = rows, logs = log(y[rows] / (1 + (bounds[rows, 1] == -Inf))),
         exact = bounds[rows, 1] == bounds[rows, 2])
  })
}

# list(powers, steps, start): the powers of these `names` that make the response most nearly normal,
# unless the user's `start` has them; how far each may first move; and the rest of that start.
starting_powers <- function(fit, start, names) {
  parts <- power_logarithms(fit)[names(fit$family$parameters)[are_powers(fit$family)] %in% names]
  columns <- stats::model.matrix(fit$terms, fit$model)
  deviations <- vapply(parts, function(part) max(stats::sd(part$logs), 1e-6), 0)
  powers <- stats::setNames(nm = names, unlist(Map(function(part, sd) {
    y <- exp(part$logs - mean(part$logs))
    mean <- qr(cbind(1, if (length(y) > 2 * ncol(columns)) take_rows(columns, part$rows)))
    # This keeps well within check_digits().
    most <- pmin(2, 4 / sd, 12 / pmax(c(1, -1) * mean(part$logs), 0))
    stats::optimize(function(power) sum(qr.resid(mean, box_cox(y, power))^2), c(-1, 1) * most,
                    tol = 1e-3)$minimum
  }, parts, deviations)))
  given <- if (inherits(start, "gp_fit")) {
    start$family$parameters[are_powers(start$family)]
  } else if (!inherits(start, "gp_cov")) {
    read_start(start)
  }
  given <- given[names(given) %in% names]
  powers[names(given)] <- pmin(pmax(given, -3), 3)
  if (is.vector(start)) start <- start[!names(start) %in% names]
  list(powers = powers, steps = pmin(0.15 / deviations, 0.5), start = start)
}

# From the `best` fit at some `powers`, by Newton's method on differences over these `steps`, which
# shrink to about two standard errors. `trial(powers, from)` fits others. Returns the `powers`,
# their `vcov`, the `best` of the fits, and all the `steps` that they took.
climb_powers <- function(powers, steps, best, trial) {
  count <- length(powers)
  taken <- 0
  for (round in 1:12) {
    loglik <- function(move) {
      fit <- or_null(trial(powers + move * steps, best))
      taken <<- taken + sum(fit$steps)
      if (is.null(fit)) -1e6 else fit$loglik - best$loglik
    }
    sides <- vapply(c(1, -1), function(way) apply(way * diag(count), 2, loglik), powers)
    sides <- matrix(sides, count)
    information <- diag(pmax(-rowSums(sides), abs(sides[, 1] - sides[, 2]) / 8, 1e-3), count)
    for (pair in if (count %in% 2:4) asplit(lower_entries(count), 1)) {
      information[rbind(pair, rev(pair))] <-
        sum(sides[pair, 1]) - loglik(replace(0 * powers, pair, 1))
    }
    vcov <- invert_information(positive_part(information))$inverse
    move <- c(vcov %*% (sides[, 1] - sides[, 2])) / 2
    moved <- pmin(pmax(powers + steps * move / max(abs(move) / 4, 1), -3), 3)
    vcov <- vcov * tcrossprod(steps)
    settled <- all(abs(moved - powers) < 0.7 * steps & steps < 4 * sqrt(diag(vcov)))
    steps <- pmin(pmax(2 * sqrt(diag(vcov)), abs(moved - powers) / 2), steps)
    powers <- moved
    if (settled) break
    best <- trial(powers, best)
    taken <- taken + best$steps
  }
  vcov[abs(powers) >= 3, ] <- vcov[, abs(powers) >= 3] <- NA
  list(powers = powers, vcov = vcov, best = best, steps = taken + best$steps)
}

# An `earlier` fit as a start for one of this `family`, whose powers may differ. The transform's
# slope at the geometric mean gives the change of units.
rescaled_fit <- function(earlier, family) {
  own <- each_family(earlier$family, is_box_cox)
  if (!any(own) || !identical(own, each_family(family, is_box_cox))) {
    return(earlier)
  }
  change <- family$parameters[are_powers(family)] - earlier$family$parameters[are_powers(family)]
  centres <- vapply(power_logarithms(earlier), function(part) mean(part$logs), 0)
  gains <- replace(1 + 0 * own, own, exp(change * centres))
  if (is_joint(family)) {
    earlier <- with_rescaled_sills(earlier, gains)
  } else {
    cov <- fields_covariance(earlier)
    sized <- parameter_roles(cov) %in% c("variance", "nugget")
    values <- parameter_vector(cov) * gains^(2 * sized)
    earlier <- with_fields_covariance(earlier, with_parameters(cov, values))
  }
  earlier$effects <- lapply(earlier$effects, function(effect) {
    effect$variances <- effect$variances * gains[c(effect[["outcome"]], 1)[1]]^2
    effect
  })
  earlier$family$parameters[are_powers(family)] <- family$parameters[are_powers(family)]
  # The mean is guessed again.
  if (any(change != 0)) earlier$coefficients[] <- NA
  earlier
}

# Far from 1, a transform is all but the constant -1 / power.
check_digits <- function(fit) {
  powers <- fit$family$parameters[are_powers(fit$family)]
  centres <- vapply(power_logarithms(fit), function(part) mean(part$logs), 0)
  for (own in which(powers * centres < log(1e-11))) {
    abort_argument("data", "has a response so far from 1 that its transform, with a `power` near ",
                   signif(max(min(powers[[own]], 3), -3), 2),
                   ", has too few digits. Divide it by about ",
                   signif(exp(centres[own]), 1), ".")
  }
}

# The fit of the transformed response, as one of the response itself. Its table gains the powers.
with_powers <- function(fit) {
  powers <- fit$family$parameters[are_powers(fit$family)]
  if (length(powers) == 0) {
    return(fit)
  }
  parts <- power_logarithms(fit)
  centres <- vapply(parts, function(part) mean(part$logs), 0)
  # A restricted likelihood is a density of fewer numbers.
  lost <- vapply(parts, function(part) {
    if (fit$method == "ml") 0 else sum(colSums(take_rows(estimated_columns(fit), part$rows)^2) > 0)
  }, 0)
  sums <- vapply(parts, function(part) sum(part$logs[part$exact]), 0)
  fit$loglik <- fit$loglik + sum((powers - 1) * (sums - lost * centres))
  before <- sum(fit$parameters$block != "mean")
  rows <- append(seq_len(nrow(fit$parameters)), NA * powers, before)
  fit$parameters <- `row.names<-`(fit$parameters[rows, ], NULL)
  fit$parameters[is.na(rows), ] <- data.frame("family", names(powers), FALSE, FALSE)
  fit$vcov <- fit$vcov[rows, rows, drop = FALSE]
  if (is_mixture(fit)) {
    rows <- rows[seq_len(before + length(powers))]
    fit$mixture$means <- replace(fit$mixture$means[rows], is.na(rows), powers)
    fit$mixture[c("posterior", "prior")] <- lapply(fit$mixture[c("posterior", "prior")],
                                                   function(x) x[, rows, drop = FALSE])
  }
  fit
}

# Which rows of a fit's table are powers.
power_rows <- function(fit) {
  which(fit$parameters$block == "family")[are_powers(fit$family)]
}
