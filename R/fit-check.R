# A fit checks its own approximation against a better one, on a sample of its data, and takes more
# neighbours if it may.

# For the result of maximise_by(): how far the log-likelihood is too low, its `shortfall`; and the
# `loss`, how much higher a better one is at its own maximum than at these estimates. Both are NA if
# the better one cannot be had. `request` has the `threads`; whether the fit could choose its
# neighbours, `chosen`; whether it is `restricted`; and whether it `may_raise` k.
approximation_error <- function(at, observed, request) {
  k <- at$neighbors$k
  if (k >= count_sites(at, observed) - 1) {
    return(c(shortfall = 0, loss = 0))
  }
  request$plain <- all(is.null(observed$spread), is.null(at$prior), !request$restricted)
  cov <- at$scale$cov(at$par)
  observed$approximation <- at$approximation
  observed$design <- mixed_design(observed$design, at$scale$parameters(at$par)$mixing)
  if (!is.null(observed$spread)) {
    observed <- scaled_observations(observed, spread_at(observed, at$scale$parameters(at$par)))
    observed["spread"] <- list(NULL)
  }
  check <- new_check(at, observed, checked_rows(observed, cov), request)
  plan <- covariance_plan(k, at$order, cov, observed$space, at$metric)
  same <- if (check$is_fit) at$state else
    check$state(if (request$chosen) plan else neighbor_plan(k, at$order, at$metric), FALSE)
  compare <- function(k, steps) {
    order <- coarse_order(at$order)
    # Choosing so many neighbours would cost more than using every row.
    if (all(check$is_fit, !is.null(plan$chooser), 20 * k > length(observed$y))) k <- Inf
    better <- check$state(replace(plan, c("k", "order"), list(k, order)), length(check$par) > 0)
    compare_states(check, same, better, steps)
  }
  small <- count_unknowns(at, observed) <= most_exact_rows
  error <- compare(if (small && !is.null(plan$chooser)) Inf else max(k + min(k, 80), 40), 0)
  # A loss that may call for a warning is found again, against still more neighbours.
  stays <- !request$may_raise || is.null(better_k(error, at, observed))
  if (!isTRUE(error[["loss"]] > 0.4) || !stays || check$times > 1) {
    return(error)
  }
  compare(if (small) Inf else max(k + min(2 * k, 120), 60), 8)
}

count_unknowns <- function(at, observed) {
  if (at$engine == "latent") length(at$state$result$mode) else length(observed$y)
}

count_sites <- function(at, observed) {
  count_unknowns(at, observed) / max(count_fields(observed$design), 1)
}

# The fit's problem on some `rows`, of which the data are `times` as many, without any search for
# the mean. `state(plan, information)` sets the neighbours and gives the `loss` at the estimates. If
# the problem `is_fit`'s own, that lends it its information, which costs more than all the rest.
new_check <- function(at, observed, rows, request) {
  times <- length(observed$y) / length(rows)
  whole <- times == 1 && is_quadratic(observed$family) && ncol(observed$covariates) <= 20
  if (!whole) observed <- residual_observations(observed, rows, at$state$result)
  likelihood <- observed_likelihood(observed, at$engine, request["threads"],
                                    restricted = whole && request$restricted)
  known <- c("mean", "mixing", "spread", if (count_effects(observed$design) == 0) "effects")
  kept <- !at$table$owner %in% known
  own <- kept[at$table$free]
  at$table$value <- unname(flat_values(at$scale$parameters(at$par)))
  scale <- parameter_scale(parameter_table(at$table[kept, ], table_covariance(at$table)))
  is_fit <- whole && request$plain && at$engine == "response"
  loss <- function(par, information = TRUE) {
    state <- or_null(scale$loss(likelihood, par, information && !is_fit))
    if (is_fit && !is.null(state)) state$information <- at$state$information
    state
  }
  list(par = at$par[own], gradient = at$state$gradient[own] / times, times = times, loss = loss,
       is_fit = is_fit,
       limits = do.call(new_limits, lapply(at$limits[c("linear", "lower", "upper")], `[`, own)),
       state = function(plan, information) {
         likelihood$set_neighbors(plan)
         loss(at$par[own], information)
       })
}

# `same` and `better` are a check's states. The loss is found by scoring for up to `steps`, and from
# there by the quadratic model.
compare_states <- function(check, same, better, steps) {
  if (is.null(same) || is.null(better)) {
    return(unknown_error)
  }
  shortfall <- same$value - better$value
  # On a sample the difference is noisy. Its expected value is half that of the log determinants.
  if (check$times > 1 && !is.null(same$result$logdet)) {
    shortfall <- (same$result$logdet - better$result$logdet) / 2
  }
  gain <- function(state, steps = 0) {
    from <- list(par = check$par, state = state, limits = check$limits)
    end <- minimise_by_scoring(check$loss, from, 0.02, steps)
    state$value - end$state$value + end$remaining
  }
  # What the fit itself has left to gain is no fault of the approximation.
  left <- gain(replace(better, "gradient", list(check$gradient)))
  if (steps == 0) better$gradient <- check$gradient + better$gradient - same$gradient
  c(shortfall = check$times * shortfall, loss = max(gain(better, steps) - left, 0))
}

# All of few rows, and otherwise two patches, which have the spacing of the whole.
checked_rows <- function(observed, cov) {
  rows <- observed$canonical
  most <- most_checked_rows
  if (is_joint(observed$family)) { # its work goes by the sites and the fields
    most <- most / mean(c(TRUE, !repeats_previous(observed$points, rows))) /
      max(count_fields(observed$design) / 3, 1)^2
  }
  if (length(rows) <= most) {
    return(rows)
  }
  rivals <- rival_metrics(cov, observed$space)
  metric <- if (is.null(rivals)) neighbor_metric(cov, observed$space, length(rows)) else
    blended_metric(rivals, observed$space)
  points <- in_metric(observed$points[rows, , drop = FALSE], metric, observed$points[rows[1], ])
  taken <- logical(length(rows))
  for (centre in scattered_rows(length(rows), 2)) {
    squares <- replace(squared_distances_from(points, points[centre, ]), taken, Inf)
    taken[least_few(squares, most / 3)] <- TRUE
  }
  rows[taken]
}

# Those in some `rows`, in that order, with the mean of a `result` as known. A sample says too
# little of the effects, so there they are known too.
residual_observations <- function(observed, rows, result) {
  stacked <- stacked_rows(rows, length(observed$y), observed$design$predictors)
  design <- slice_design(observed$design, stacked)
  sampled <- length(rows) < length(observed$y)
  fixed <- rep_len(observed$offset, nrow(observed$covariates))[stacked] +
    c(observed$covariates[stacked, , drop = FALSE] %*% as.double(result$mean$coefficients)) +
    sampled * at_effects(design, result$effects)
  taken <- is_quadratic(observed$family)
  new_observations(if (taken) observed$y[rows] - fixed else observed$y[rows],
                   matrix(0, length(stacked), 0), observed$space,
                   observed$points[rows, , drop = FALSE], observed$noise[rows],
                   observed$row_numbers[rows], seq_along(rows), observed$family,
                   if (taken) 0 else fixed, observed$weights[rows], observed$trials[rows],
                   if (sampled) without_effects(design) else design, scale = observed$scale[rows],
                   approximation = observed$approximation,
                   bounds = slice_column(observed$bounds, rows))
}

# The k to fit again with, or NULL. The larger the data, the more an error must be to be worth the
# time. A small fit's log-likelihood should not hang on its graph, since fits are compared by it.
better_k <- function(error, at, observed) {
  n <- count_unknowns(at, observed)
  k <- at$neighbors$k
  # Several outcomes have as many times the error, and more neighbours soon cost what all do.
  affordable <- is_joint(observed$family) && n <= most_exact_unknowns
  if (affordable && isTRUE(abs(error[["shortfall"]]) > 0.3)) {
    return(Inf)
  }
  # On a graph, the work for each unknown grows with the number of fields.
  work <- if (n > most_exact_rows) n^2 / count_sites(at, observed) else n
  size <- findInterval(work, c(most_exact_rows, most_checked_rows, 2e4) + 1) + 1
  # An isotropic model's graph does not depend on its estimates, so its errors cancel between fits.
  if (is.null(at$metric) && is.null(rival_metrics(at$scale$cov(at$par), observed$space))) {
    size <- max(size, 2)
  }
  matters <- error[["loss"]] > c(0.2, 0.3, 0.5, 1)[size] ||
    abs(error[["shortfall"]]) > c(0.2, 2, 0.005 * n, 0.1 * n)[size]
  if (!isTRUE(matters) || k >= c(Inf, 120, 60, 60)[size]) {
    return(NULL)
  }
  if (size == 1 && (k >= 60 || abs(error[["shortfall"]]) > 2)) Inf else 2 * k
}

accuracy_warning <- function(error, k) {
  if (isTRUE(error[["loss"]] > most_loss)) {
    paste0("With k = ", k, " the approximation matters: at these estimates a better one's ",
           "log-likelihood is about ", format(error[["loss"]], digits = 2), " below its maximum. ",
           "Go on with `update(fit, k = ", max(2 * k, 40), ", start = fit)`.")
  }
}

unknown_error <- c(shortfall = NA_real_, loss = NA_real_)
