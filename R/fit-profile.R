# Profile intervals: the values of one parameter at which the likelihood, maximised over the others,
# has fallen by half a chi-squared quantile.

# The search that ended at a fit, on its last neighbours. `change(observed)` may alter the data, and
# `from` are the parameters to start at.
resumed_search <- function(fit, change = identity, from = fit_parameters(fit)) {
  model <- with_unestimated_fields(fit)
  model$family$parameters[block_column(fit, "family") & !are_powers(fit$family)] <- NA
  observed <- change(observations(model))
  observed$space <- with_gaps(observed$space, observed$points[observed$canonical, , drop = FALSE])
  cov <- covariance_at_sites(fields_covariance(model), observed$space, observed$points,
                             colnames(fit$sites))
  likelihood <- observed_likelihood(observed, fit$engine, list(), NULL, fit$method == "reml")
  likelihood$set_neighbors(covariance_plan(fit$k, fit$order, fields_covariance(fit),
                                           observed$space, fit$metric))
  new_search(likelihood, cov, fields_covariance(fit), list(
    k = fit$k, order = fit$order, max_steps = 100, verbose = FALSE, single = FALSE,
    from = with_some_noise(from, fit), least_range = fit[["least_range"]],
    least_nugget = if (is_stiff(observed)) least_shared_noise
  ))
}

# The least `loss(par)` from a `par`, as from minimise_by_scoring(); NULL if it has none there.
least_loss <- function(loss, par, limits) {
  or_null(minimise_by_scoring(function(par) or_null(loss(par)),
                              first_state(loss, within_limits(par, limits), limits), 1e-3, 30))
}

# A function that gives the two ends of the interval of one `row` of a fit's table, or of one of its
# estimated coefficients.
profiler <- function(fit, level) {
  fit[c("members", "member_weights", "local")] <- NULL
  goal <- stats::qnorm((1 + level) / 2)
  search <- resumed_search(fit)
  top <- least_loss(search$problem$loss, search$scale$par, search$limits)
  function(row, coefficient) {
    ends <- if (is.null(top)) c(NA, NA) else vapply(c(-1, 1), function(way) {
      profile <- if (is.null(row)) coefficient_profile(fit, coefficient) else
        if (row %in% power_rows(fit)) power_profile(fit, row, top$state$value) else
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

# A profile has the `estimate` and a first `step`, on a line that `back` takes to the parameter, and
# may have the `ends` of that line, a `reach` above the estimate, or be `logged`. Its `at(x,
# afresh)` gives the least loss as `value`, and the `x` that was reached, which is short of the one
# asked for if it is at a `limit`. The likelihood may have several ridges, so `afresh` it is sought
# from the other_guesses().
coefficient_profile <- function(fit, own) {
  estimates <- estimated_coefficients(fit)
  covariance <- unname(tcrossprod(joint_mean_root(fit))[, own])
  last <- NULL
  at <- function(x, afresh) {
    from <- fit_parameters(fit)
    from$mean <- list(coefficients = (estimates + covariance / covariance[own] *
                                        (x - estimates[own]))[-own])
    search <- resumed_search(fit, from = from, function(observed) {
      part <- x * observed$covariates[, own]
      observed$covariates <- observed$covariates[, -own, drop = FALSE]
      if (is_quadratic(observed$family)) observed$y <- observed$y - part else
        observed$offset <- observed$offset + part
      observed
    })
    kept <- search$limits$roles != "mean" & !is.null(last)
    starts <- c(list(replace(search$scale$par, kept, last[kept])),
                if (afresh) other_guesses(search))
    found <- lowest(lapply(starts, least_loss, loss = search$problem$loss, limits = search$limits))
    last <<- found$par
    list(x = x, value = found$state$value)
  }
  list(estimate = estimates[own], step = sqrt(covariance[own]), back = identity, at = at)
}

# A power of Box and Cox is held in a refit. The fit's own loss is the `least`.
power_profile <- function(fit, row, least) {
  name <- fit$parameters$label[row]
  fit$parameters$estimated[row] <- FALSE
  at <- function(x, afresh) {
    other <- or_null(suppressWarnings(classes = "graphgp_warning", refit(fit, function(model) {
      model$family$parameters[[name]] <- x
      model
    }, near = !afresh)))
    list(x = x, value = if (!is.null(other)) least + fit$loglik - other$loglik)
  }
  list(estimate = fit$family$parameters[[name]],
       step = min(sqrt(fit$vcov[row, row]), 0.5, na.rm = TRUE),
       back = identity, at = at, ends = c(-3, 3))
}

# Starts that know nothing of the estimates but the mean: the usual one, and one of long ranges.
# Many rows leave one ridge, and make these costly.
other_guesses <- function(search) {
  if (search$likelihood$n > most_checked_rows) {
    return(list())
  }
  table <- search$table[search$table$free, ]
  values <- ifelse(is.na(table$guess), search$scale$natural(search$scale$par), table$guess)
  usual <- replace(search$scale$par, TRUE, search$scale$unnatural(values))
  unique(list(usual, usual + 2 * (table$role == "range") - 0.5 * (table$role == "smoothness")))
}

# Of some results of least_loss(); NULL if there are none.
lowest <- function(results) {
  results <- Filter(length, results)
  if (length(results) > 0) results[[which.min(vapply(results, function(x) x$state$value, 0))]]
}

# A parameter that is one number of par is held by its limits. Any other is held by a stiff spring,
# and wherever that comes to rest is a point of the profile.
parameter_profile <- function(fit, search, top, row) {
  line <- profile_line(replace(search$table[row, ], "logged", fit$parameters$logged[row]))
  slopes <- function(par) {
    values <- stated_values(fit, fit$effects, c(search, list(par = top$par)),
                            t(par + cbind(0, diag(1e-6, length(par)))))
    values <- line$forth(unname(values[, row]))
    list(value = values[1], gradient = (values[-1] - values[1]) / 1e-6)
  }
  first <- slopes(top$par)
  information <- top$state$information
  along <- solve(information + diag(0.1 + 1e-8 * diag(information), length(top$par)),
                 first$gradient, tol = 0)
  step <- min(max(sqrt(sum(first$gradient * along)), line$shortest), line$longest)
  own <- match(row, which(search$table$free))
  alone <- !search$table$role[row] %in% mixed_roles && all(first$gradient[-own] == 0) &&
    !own %in% unlist(free_metrics(search$table))
  from <- function(par, x) {
    par <- moved_start(search, par, row, x, line, slopes)
    if (!all(is.finite(par))) {
      return(NULL)
    }
    limits <- search$limits
    if (alone) limits$lower[own] <- limits$upper[own] <- within_limits(par, limits)[own]
    least_loss(function(par) {
      with_spring(search$problem$loss(par), lapply(slopes(par), check_result), x,
                  if (alone) 0 else 300 / step^2)
    }, par, limits)
  }
  last <- top$par
  at <- function(x, afresh) {
    found <- lowest(lapply(c(list(last), if (afresh) other_guesses(search)), from, x))
    if (is.null(found)) {
      return(list(x = x))
    }
    last <<- found$par
    reached <- slopes(last)
    held <- last <= search$limits$lower | last >= search$limits$upper
    list(x = reached$value, value = found$state$plain,
         limit = abs(reached$value - x) > 0.1 * step && any(held & reached$gradient != 0))
  }
  # Through a link, no data tell a variance so large from any larger one.
  variance <- search$table$role[row] %in% c("variance", levelled_roles) && search$table$logged[row]
  reach <- if (variance && fit$family$link != "identity") {
    max(log(1000 * search$table$guess[row]) - top$par[[own]], 2)
  }
  list(estimate = first$value, step = step, back = line$back, at = at, reach = reach,
       ends = line$ends(first$value), logged = fit$parameters$logged[row])
}

# A par near this one whose stated parameter is about x. Only what that is made of is moved.
moved_start <- function(search, par, row, x, line, slopes) {
  if (!search$table$role[row] %in% c(mixed_roles, "spread")) {
    own <- match(row, which(search$table$free))
    now <- slopes(par)$value
    values <- search$scale$natural(par)
    values[own] <- if (search$table$logged[row]) values[own] * exp(x - now) else line$back(x)
    return(replace(par, TRUE, search$scale$unnatural(values)))
  }
  for (iteration in 1:20) {
    now <- slopes(par)
    change <- (x - now$value) * now$gradient / sum(now$gradient^2)
    if (!all(is.finite(change)) || abs(x - now$value) < 1e-6) break
    par <- within_limits(par + change / max(abs(change), 1), search$limits)
  }
  par
}

# A loss's `state`, with its `plain` value, and a spring that pulls what is `stated` towards x.
with_spring <- function(state, stated, x, stiffness) {
  gap <- stated$value - x
  list(plain = state$value, value = state$value + stiffness * gap^2 / 2,
       gradient = state$gradient + stiffness * gap * stated$gradient,
       information = state$information + stiffness * tcrossprod(stated$gradient))
}

# The line on which a `row` of a table is followed: the functions `forth` to it and `back`, its
# `ends(estimate)`, and the `shortest` and `longest` first step along it.
profile_line <- function(row) {
  line <- function(forth = identity, back = identity, longest = 0.5, shortest = 0,
                   ends = function(estimate) c(-Inf, Inf)) {
    mget(names(formals(line)))
  }
  if (row$logged) {
    line(log, exp)
  } else if (row$role %in% c("mixing", "cross")) {
    line(longest = 0.3, shortest = 0.02, ends = function(estimate) c(-1, 1))
  } else if (row$role %in% rho_roles) {
    line(rho_scales[[row$role]]$par, rho_scales[[row$role]]$value)
  } else if (row$role == "angle") {
    line(longest = 15, ends = function(estimate) estimate + c(-90, 90))
  } else {
    line(longest = Inf, ends = function(estimate) c(if (row$role == "nugget") 0 else -Inf, Inf))
  }
}

# Where the root of twice the loss above its `least` reaches the `goal`, on one side; or the end of
# the line, if the data allow every value.
profile_end <- function(profile, way, goal, least) {
  end <- c(profile$ends, -Inf, Inf)[1 + (way > 0)]
  farthest <- min(way * (end - profile$estimate) - 0.02 * profile$step, 200 * profile$step,
                  if (way > 0) profile$reach)
  root_at <- function(distance, afresh = FALSE) {
    point <- profile$at(profile$estimate + way * min(distance, farthest), afresh)
    c(distance = way * (point$x - profile$estimate),
      last = any(point$limit, distance >= farthest),
      root = sqrt(2 * max(min(point$value, Inf) - least, 0)))
  }
  distance <- if (farthest <= 0) Inf else
    crossing(root_at, goal, profile$step, vanishes = way < 0 && isTRUE(profile$logged))
  if (isTRUE(distance == Inf)) end else profile$estimate + way * distance
}

# The distance at which `root_at()` reaches the `goal`, which is tried afresh before it is accepted.
# It is Inf if the `last` distance falls short, or if a parameter that `vanishes` has levelled off;
# and NA if it was not found.
crossing <- function(root_at, goal, step, vanishes) {
  near <- c(distance = 0, root = 0)
  far <- NULL
  distance <- goal * step
  for (iteration in 1:25) {
    new <- root_at(distance)
    closed <- isTRUE(far[["distance"]] - near[["distance"]] < 0.02 * step)
    if (closed || abs(new[["root"]] - goal) < 0.01) {
      new <- root_at(if (closed) far[["distance"]] else distance, TRUE)
      if (new[["root"]] > goal - 0.02) {
        rest <- (!closed) * (goal - new[["root"]]) / goal * min(distance, 2 * step)
        return(if (is.finite(rest)) new[["distance"]] + rest else NA)
      }
      far <- NULL
    }
    level <- all(vanishes, distance > 7, new[["root"]] < near[["root"]] + 0.05)
    if (new[["root"]] < goal && (new[["last"]] || level)) {
      return(Inf)
    }
    distance <- next_distance(near, far, new, goal, iteration %% 4 == 0)
    if (new[["root"]] < goal) near <- new else far <- new
  }
  NA
}

# The root is nearly straight, so secants find the goal. They are kept between the points that are
# `near` and `far`, one of which the `new` one replaces, and may be told to `halve` that interval.
next_distance <- function(near, far, new, goal, halve) {
  slope <- (new[["root"]] - near[["root"]]) / (new[["distance"]] - near[["distance"]])
  secant <- new[["distance"]] + (goal - new[["root"]]) / slope
  if (new[["root"]] < goal && is.null(far)) {
    return(min(if (isTRUE(slope > 0)) secant, 2 * new[["distance"]]))
  }
  ends <- c(new[["distance"]], (if (new[["root"]] < goal) far else near)[["distance"]])
  if (!halve && isTRUE(secant > min(ends) && secant < max(ends))) secant else mean(ends)
}
