# Looks for better maxima than the one that scoring has reached. A range far from the spacing of its
# axis sits where the likelihood is flat, and neighbours in that metric do not even see along the
# axis; and several ranges together can have several maxima.

# Returns the result of score_in_stages(), with the `table` and `scale` of the parameters and
# whether it `converged`. Another maximum than the first counts only if `admits(at)`.
maximise_likelihood <- function(likelihood, cov, start, control, admits = function(at) TRUE) {
  search <- new_search(likelihood, cov, start, control)
  par <- within_limits(if (any(search$table$guessed)) search_ranges(search) else search$scale$par,
                       search$limits)
  if (!is.null(search$prior)) par <- within_limits(search$prior$start(par), search$limits)
  far <- any(search$table$free) && !isTRUE(control$near)
  staged <- far && has_early_stage(likelihood$n, control)
  early <- if (staged) climb_from(search, par, list(search$early))
  if (staged && !is.null(control$hands_over) && control$hands_over(early)) {
    return(c(early, converged = FALSE, handed_over = TRUE))
  }
  at <- climb_from(search, if (staged) early$par else par, list(search$last), early)
  if (far && control$max_steps > 0) at <- explore(search, at, par, admits, early$par)
  at$converged <- at$remaining < max(0.01, 100 * search$last$tolerance)
  at
}

# From a `par`, with what any `earlier` climb has learnt.
climb_from <- function(search, par, stages, earlier = NULL) {
  if (is.null(earlier)) earlier <- list(limits = search$limits, steps = 0)
  from <- list(par = par, limits = earlier$limits, secants = earlier[["secants"]])
  at <- c(score_in_stages(from, stages, search$problem), search[c("table", "scale", "prior")])
  replace(at, "steps", at$steps + earlier$steps)
}

# Climbs from each of other_starts(), and returns the best admitted maximum, which may still be
# `at`. `first` is the par that the search began with, and `early` that of any early stage's end.
explore <- function(search, at, first, admits, early) {
  starts <- other_starts(search, at, first)
  geometry <- search$limits$roles %in% geometry_roles |
    !is.na(search$table$rival[search$table$free])
  orders <- exchanged_components(search$table)
  seen <- Filter(length, list(at$par, early))
  is_seen <- function(at, within = 0.4) {
    any(vapply(seen, function(old) {
      any(vapply(orders, function(order) max(abs(at$par[order] - old)[geometry]), 0) <= within)
    }, NA))
  }
  stage <- search$early
  stage$negligible <- max(0.1 + 1e-4 * search$likelihood$n, stage$negligible - rough_gain)
  stage$is_futile <- function(at) is_seen(at, 0.2)
  for (start in starts) {
    rough <- or_null(climb_from(search, start, list(stage)))
    if (is.null(rough) || is_seen(rough)) next
    seen <- c(seen, list(rough$par))
    rival <- or_null(finish_rival(search, rough$par, at$state$value))
    if (!is.null(rival) && rival$state$value < at$state$value - 0.1 && admits(rival)) {
      at <- replace(rival, "steps", at$steps + rough$steps + rival$steps)
      seen <- c(seen, list(at$par))
    }
  }
  if (length(starts) > 0) search$problem$set_neighbors(search$last, at$metric, at$neighbors_at)
  at
}

# The orders of par that give the same covariance: its own, and any with two like components
# exchanged.
exchanged_components <- function(table) {
  cov <- table_covariance(table)
  indices <- parameter_indices(cov)
  fixed <- ifelse(table$free, NA, table$value)
  blank <- with_parameters(cov, fixed[seq_along(parameter_roles(cov))])
  places <- cumsum(table$free)
  pairs <- which(upper.tri(diag(length(indices))), arr.ind = TRUE)
  orders <- lapply(seq_len(nrow(pairs)), function(pair) {
    own <- lapply(indices[pairs[pair, ]], function(rows) places[rows[table$free[rows]]])
    alike <- Reduce(identical, blank$components[pairs[pair, ]]) && diff(lengths(own)) == 0
    if (alike) replace(seq_len(sum(table$free)), unlist(own), unlist(rev(own)))
  })
  c(list(seq_len(sum(table$free))), Filter(length, orders))
}

geometry_roles <- c("range", "angle", "inverse_range", "periodic_range", time_roles)

# Scores from another start with all the neighbours. Returns NULL instead if the first step promises
# too little to beat the loss `value`.
finish_rival <- function(search, par, value) {
  stage <- replace(search$last, "value_to_beat", value - 0.1)
  no_steps <- replace(search$last, c("max_steps", "rounds"), list(0, 1))
  glance <- climb_from(search, par, list(no_steps))
  if (glance$state$value - 2 * glance$remaining < value + 2) climb_from(search, par, list(stage))
}

# Ranges that the data say little about are moved to the scales of their axes. Where several were
# guessed, the best of many others are tried as well, as many as the size of the data allows.
other_starts <- function(search, at, first) {
  box <- range_box(search)
  known <- !is.na(box$low)
  roles <- search$limits$roles
  n <- search$likelihood$n
  # With many rows a restart is costly, so a range that scoring took beyond the region is not moved.
  left <- n > explored_rows[["most"]] & at$par > box$high & first < box$high
  weak <- known & diag(at$state$information) < 3 & !left
  kept <- roles %in% c(geometry_roles, "spread", "mean")
  base <- replace(first, kept, at$par[kept])
  moved <- if (any(weak)) lapply(c(0.4, 0.75), function(share) {
    par <- replace(base, weak, (box$low + share * (box$high - box$low))[weak])
    for (own in free_metrics(search$table)) if (any(weak[own])) par[own[!known[own]]] <- 0
    par
  })
  guessed <- search$table$guessed[search$table$free] & roles %in% geometry_roles
  shaped <- any(roles %in% time_roles) || sum(known) > length(search$scale$cov(first)$components)
  several <- length(search$scale$cov(first)$components) > 1
  counts <- c(c(3, 1 + 2 * shaped) + 2 * several, shaped * (1 + several) * c(1, any(weak)))
  count <- counts[findInterval(n, explored_rows + 1) + 1]
  scattered <- if (count > 0 && sum(guessed) %in% 2:10 && any(known)) {
    scattered_starts(search, first, guessed, box, min(count, search$most_starts))
  }
  lapply(c(mirrored_starts(search, at), moved, scattered, rival_starts(search, first, box)),
         within_limits, search$limits)
}

# The table's rivals, with ranges of a middling size.
rival_starts <- function(search, first, box) {
  rival <- search$table$rival[search$table$free]
  if (all(is.na(rival)) || search$likelihood$n > explored_rows[["few"]]) {
    return(NULL)
  }
  first <- ifelse(is.na(box$low), first, box$low + 0.6 * (box$high - box$low))
  list(search$scale$unnatural(ifelse(is.na(rival), search$scale$natural(first), rival)))
}

# Where most times are over a step apart, the likelihood is flat around a rho of 0, and has a
# maximum on each side of it.
mirrored_starts <- function(search, at) {
  gaps <- range_spans(search$table, search$likelihood$space)$gap
  lapply(which(search$limits$roles == "signed_rho" & gaps > 0.1), function(own) {
    replace(at$par, own, -at$par[own])
  })
}

# For each range in par, the logarithms between which it is worth starting.
range_box <- function(search) {
  space <- search$likelihood$space
  spans <- range_spans(search$table, space)
  share <- search$likelihood$n^(-1 / (length(metric_axes(space)) - space$lonlat))
  low <- pmax(spans$gap - log(3), spans$extent + log(share / 10))
  low[!is.finite(low)] <- NA
  list(low = low, high = spans$extent + log(ifelse(search$limits$roles %in% time_roles, 5, 1.5)))
}

# The `count` best of quasi-random values of the `varied` parameters, each on its own neighbours.
scattered_starts <- function(search, first, varied, box, count) {
  shares <- quasi_random(min(4 * count * sum(varied), 60), sum(varied))
  roles <- search$limits$roles[varied]
  trials <- apply(shares, 1, simplify = FALSE, function(share) {
    logs <- box$low[varied] + share * (box$high - box$low)[varied]
    values <- ifelse(roles == "angle", 180 * share, on_rho_scales(logs, roles, "value", exp(logs)))
    natural <- search$scale$natural(first)
    natural[varied][!is.na(values)] <- values[!is.na(values)]
    par <- within_limits(search$scale$unnatural(natural), search$limits)
    use_neighbors(search, search$early, par)
    try_start(search, par)
  })
  logliks <- vapply(trials, `[[`, 0, "loglik")
  lapply(trials[utils::head(order(-logliks), min(count, sum(is.finite(logliks))))], `[[`, "par")
}
