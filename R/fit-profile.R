# Profile intervals: the values of one parameter at which the likelihood, maximised over the others,
# has fallen by half a chi-squared quantile.

# The search that ended at a fit, on its last neighbours. `change(observed)` may alter the data, and
# `from` are the parameters to start at.
resumed_search <- function(fit, change = identity, from = fit_parameters(fit)) {
  model <- with_unestimated_fields(fit)
  model$family$parameters[block_column(fit, "family")] <- NA
  observed <- change(observations(model))
  observed$space <- with_gaps(observed$space, observed$points[observed$canonical, , drop = FALSE])
  cov <- covariance_at_sites(fields_covariance(model), observed$space, observed$points,
                             colnames(fit$sites))
  likelihood <- observed_likelihood(observed, fit$engine, list(), NULL, fit$method == "reml")
  likelihood$set_neighbors(covariance_plan(fit$k, fit$order, fields_covariance(fit),
                                           observed$space, fit$metric))
  new_search(likelihood, cov, fields_covariance(fit), list(
    k = fit$k, order = fit$order, max_steps = 100, verbose = FALSE, single = FALSE, from = from,
    least_range = fit[["least_range"]],
    least_nugget = if (shares_rows(observed$design)) least_shared_noise
  ))
}

# The least `loss(par)` from a `par`, as from minimise_by_scoring(); NULL if it has none there.
least_loss <- function(loss, par, limits) {
  or_null(minimise_by_scoring(function(par) or_null(loss(par)),
                              first_state(loss, within_limits(par, limits), limits), 1e-4, 60))
}

# A function that gives the two ends of the interval of one `row` of a fit's table, or of one of its
# estimated coefficients.
profiler <- function(fit, level) {
  fit[c("members", "member_weights", "local")] <- NULL
  goal <- stats::qnorm((1 + level) / 2)
  search <- resumed_search(fit)
  top <- least_loss(search$problem$loss, search$scale$par, search$limits)
  if (is.null(top)) abort_overflow()
  function(row, coefficient) {
    ends <- vapply(c(-1, 1), function(way) {
      profile <- if (is.null(row)) coefficient_profile(fit, coefficient) else
        parameter_profile(fit, search, top, row)
      profile$back(profile_end(profile, way, goal, top$state$value))
    }, 0)
    if (anyNA(ends)) {
      warn("convergence", "A profile of the likelihood could not be followed, so an end of its ",
           "interval is NA.")
    }
    ends
  }
}

# A profile has the `estimate` and a first `step`, on a line that `back` takes to the parameter; and
# `at(x)`, which gives the least loss as `value`, and the `x` that was reached. That is short of the
# one asked for if it is at a `limit`. The line may be `logged`.
coefficient_profile <- function(fit, own) {
  if (fit$method == "reml") {
    abort_argument("method", "cannot be \"profile\" for the mean of a REML fit, whose likelihood ",
                   "has no coefficients. Fit by \"ml\" or \"bayes\".")
  }
  estimates <- estimated_coefficients(fit)
  covariance <- unname(tcrossprod(joint_mean_root(fit))[, own])
  from <- fit_parameters(fit)
  list(estimate = estimates[own], step = sqrt(covariance[own]), back = identity, at = function(x) {
    from$mean <- list(coefficients = (estimates + covariance / covariance[own] *
                                        (x - estimates[own]))[-own])
    search <- resumed_search(fit, from = from, function(observed) {
      part <- x * observed$covariates[, own]
      observed$covariates <- observed$covariates[, -own, drop = FALSE]
      if (is_quadratic(observed$family)) observed$y <- observed$y - part else
        observed$offset <- observed$offset + part
      observed
    })
    found <- least_loss(search$problem$loss, search$scale$par, search$limits)
    list(x = x, value = found$state$value)
  })
}

# What is stated may be any function of par, so it is held by a stiff spring. Wherever that comes to
# rest is a point of the profile.
parameter_profile <- function(fit, search, top, row) {
  line <- profile_line(search$table[row, ])
  stated <- function(par) {
    values <- stated_values(fit, fit$effects, c(search, list(par = top$par)), par)[, row]
    line$forth(unname(values))
  }
  slopes <- function(par) {
    values <- stated(t(par + cbind(0, diag(1e-6, length(par)))))
    list(value = values[1], gradient = (values[-1] - values[1]) / 1e-6)
  }
  first <- slopes(top$par)
  last <- top
  along <- function(gradient) {
    information <- last$state$information
    solve(information + diag(0.1 + 1e-8 * diag(information), length(gradient)), gradient, tol = 0)
  }
  step <- min(sqrt(sum(first$gradient * along(first$gradient))), line$longest)
  at <- function(x) {
    stiffness <- 1e4 / step^2
    now <- slopes(last$par)
    # The start moves the parameters that the stated one is made of, and leaves the others.
    par <- last$par + (x - now$value) * now$gradient / sum(now$gradient^2)
    found <- if (all(is.finite(par))) least_loss(function(par) {
      state <- search$problem$loss(par)
      own <- lapply(slopes(par), check_result)
      replace(state, c("plain", "value", "gradient", "information"), list(
        state, state$value + stiffness * (own$value - x)^2 / 2,
        state$gradient + stiffness * (own$value - x) * own$gradient,
        state$information + stiffness * tcrossprod(own$gradient)
      ))
    }, par, search$limits)
    if (is.null(found)) {
      return(list(x = x))
    }
    last <<- list(par = found$par, state = found$state$plain)
    reached <- stated(rbind(found$par))
    held <- found$par <= found$limits$lower | found$par >= found$limits$upper
    list(x = reached, value = last$state$value,
         limit = abs(reached - x) > 0.01 * step && any(held & now$gradient != 0))
  }
  list(estimate = first$value, step = step, back = line$back, at = at,
       logged = search$table$logged[row])
}

# The line on which a `row` of a table is followed, and the `longest` first step along it.
profile_line <- function(row) {
  line <- function(forth, back, longest) mget(names(formals(line)))
  if (row$logged) {
    line(log, exp, 0.5)
  } else if (row$role %in% c("mixing", "signed_rho")) {
    line(function(x) atanh(x * (1 - 1e-9)), tanh, 0.5)
  } else if (row$role == "rho") {
    line(rho_scales$rho$par, rho_scales$rho$value, 0.5)
  } else if (row$role == "angle") {
    line(identity, identity, 15)
  } else {
    line(identity, if (row$role == "nugget") function(x) max(x, 0) else identity, Inf)
  }
}

# Where the root of twice the loss above its `least` reaches the `goal`, on one side. That root is
# nearly straight. It is infinite if the data allow every value on that side.
profile_end <- function(profile, way, goal, least) {
  near <- c(distance = 0, root = 0)
  far <- NULL
  distance <- goal * profile$step
  for (iteration in 1:30) {
    point <- profile$at(profile$estimate + way * distance)
    new <- c(distance = way * (point$x - profile$estimate),
             root = sqrt(2 * max(min(point$value, Inf) - least, 0)))
    vanished <- way < 0 && isTRUE(profile$logged) && distance > 7 &&
      new[["root"]] < near[["root"]] + 0.05
    if (new[["root"]] < goal && any(point$limit, vanished, distance > 100 * profile$step)) {
      return(way * Inf)
    }
    slope <- diff(c(near[["root"]], new[["root"]])) / diff(c(near[["distance"]], new[["distance"]]))
    if (new[["root"]] < goal) near <- new else far <- new
    secant <- new[["distance"]] + (goal - new[["root"]]) / slope
    if (abs(new[["root"]] - goal) < 0.003) {
      return(profile$estimate + way * if (is.finite(secant)) secant else new[["distance"]])
    }
    distance <- if (is.null(far)) min(if (isTRUE(slope > 0)) secant, 2 * distance) else {
      ends <- c(near[["distance"]], far[["distance"]])
      if (diff(ends) < 1e-3 * profile$step) {
        return(if (far[["root"]] < Inf) profile$estimate + way * mean(ends) else NA)
      }
      trusted <- isTRUE(secant > ends[1] && secant < ends[2]) && iteration %% 4 != 0
      if (trusted) secant else mean(ends)
    }
  }
  NA
}
