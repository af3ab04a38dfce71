# Jitter is a little independent variance that the package adds to a field of its own making, as a
# share of the field's. Too little lets a smooth field's blocks be singular, or its errors multiply;
# too much is noise in the result. So each amount is tried on contrasts of known variance.

# Up to this smoothness, errors do not multiply in the tree and max-min orders.
stable_smoothness <- 2

# A block that needs more jitter than this to factor has an invalid covariance.
most_jitter_for_rounding <- 1e-7
most_jitter <- 1e-3

# A field passes its trial if no contrast has this many times the variance that it should.
passing_excess <- 1.15

# Differences below this share of the variance are lost in the rounding of smooth covariances.
resolved_variance <- 1e-11

is_very_smooth <- function(cov) {
  !all(unlist(by_component(cov, "smoothness")) <= stable_smoothness)
}

# Evaluates `compute(jitter)` with the least jitter that lets its blocks factor. Without a nugget,
# points that are close together can make one singular.
with_jitter <- function(compute) {
  for (jitter in c(0, 1e-13, 1e-11, 1e-9)) {
    result <- tryCatch(compute(jitter), graphgp_error_not_positive_definite = function(error) NULL)
    if (!is.null(result)) {
      return(result)
    }
  }
  compute(most_jitter_for_rounding)
}

# Further arguments go to build_model().
jittered_job <- function(graph, cov, jitter, settings, ...) {
  if (jitter > 0) {
    model <- build_model(cov, graph_space(graph), settings)
    cov$nugget <- cov$nugget + jitter * total_variance(model)
  }
  covariance_job(graph, cov, settings, ...)
}

total_variance <- function(model) {
  model$diagonal * model$deviation^2
}

# A trial has a contrast in each column: the sum of a field at its `members` with these `weights`.
# That should have the `variance` given, and is judged beside the variance `scale`. `gain` is what a
# jitter of 1 would add to it, as a share of that.
new_trial <- function(members, weights, variance, scale, model) {
  total <- total_variance(model)
  scale <- scale + resolved_variance * total
  list(members = members, weights = weights, variance = variance, scale = scale,
       gain = total * colSums(weights^2) / scale)
}

# The errors of kriging, from its `neighbors` numbered from 1, their `coefficients`, its `variance`
# and the `noise` of the points that the neighbours are among. Those are followed by the `targets`.
kriging_trial <- function(kriged, targets, noise, model, further = 0) {
  of_noise <- colSums(kriged$coefficients^2 * noise[kriged$neighbors])
  new_trial(rbind(kriged$neighbors, length(noise) + targets), rbind(-kriged$coefficients, 1),
            kriged$variance - of_noise, pmax(kriged$variance, 0) + further, model)
}

probes_per_trial <- 8

# Whether a job's `probes`, which are fields from random signs, stay within 7 standard deviations.
stays_bounded <- function(job, probes) {
  largest(probes / row_deviations(job)) < 7
}

probe_signs <- function(n) {
  matrix(scrambled_signs(probes_per_trial * n), n)
}

# The most by which independent `fields`, each a `job` and an `index` of the trial's members among
# its points, together exceed a contrast's variance: 1 if they are right, and Inf if one has blown
# up. Probes point to the worst contrasts, whose variances are then found exactly.
trial_excess <- function(fields, trial) {
  drawn <- 0
  for (field in fields) {
    n <- field$job$graph$n
    probes <- tryCatch(matrix(generate(field$job, probe_signs(n)), n),
                       graphgp_error_overflow = function(error) Inf)
    if (!stays_bounded(field$job, probes)) {
      return(Inf)
    }
    members <- field$index[trial$members]
    for (column in seq_len(probes_per_trial)) {
      drawn <- drawn + colSums(trial$weights * probes[members, column])^2 / probes_per_trial
    }
  }
  worst <- function(x, count) utils::head(order(x, decreasing = TRUE), count)
  chosen <- union(worst((drawn - trial$variance) / trial$scale, 10), worst(trial$gain, 2))
  exact <- Reduce(`+`, lapply(fields, function(field) {
    n <- field$job$graph$n
    members <- trial$members[, chosen, drop = FALSE]
    contrasts <- group_sums(c(trial$weights[, chosen]),
                            field$index[members] + n * (col(members) - 1), n * length(chosen))
    colSums(matrix(generate_in_reverse(field$job, matrix(contrasts, n))$result, n)^2)
  }))
  1 + max((exact - trial$variance[chosen]) / trial$scale[chosen], 0)
}

# list(fields, jitter, excess) for the first of the rising `jitters` with which `fields_with(jitter)`
# pass the trial, or else the best. More jitter must do clearly better to be preferred.
steadiest_fields <- function(fields_with, trial, jitters) {
  best <- NULL
  for (jitter in jitters) {
    if (!is.null(best) && 1 + 3 * jitter * max(trial$gain) > best$excess) break
    tried <- tryCatch({
      fields <- fields_with(jitter)
      list(fields = fields, jitter = jitter, excess = trial_excess(fields, trial))
    }, graphgp_error_not_positive_definite = function(error) {
      if (jitter >= most_jitter_for_rounding) stop(error)
    })
    if (is.null(tried)) next
    if (is.null(best) || 1.05 * tried$excess < best$excess) best <- tried
    if (best$excess < passing_excess) break
  }
  best
}

# A trial of a graph, for when it is not known how the field will be seen: its value at some
# points, and at others its error when their neighbours are seen with a thousandth of its variance.
graph_trial <- function(graph, model, settings) {
  slots <- spread_rows(graph$n - graph$n0, 1000)
  positions <- rbind(graph$neighbors[, slots, drop = FALSE] + 1L, graph$n0 + slots)
  points <- function(positions) t(graph$points[, positions, drop = FALSE])
  count <- graph$k * length(slots)
  known <- list(points = points(positions[seq_len(graph$k), ]), columns = matrix(0, count, 0),
                space = graph_space(graph))
  noise <- 1e-3 * total_variance(model)
  nugget <- model$nugget * model$deviation^2
  targets <- points(graph$n0 + slots)
  kriged <- krige_separately(known, targets, model, rep(noise, count),
                             separate_predictors(matrix(seq_len(count) - 1L, graph$k)), TRUE,
                             replace(settings, c("backend", "single"), list("cpu", FALSE)))
  weights <- rbind(-kriged$coefficients, 1)
  alone <- point_deviations(model, t(targets))^2
  new_trial(matrix(graph$rows[positions] + 1L, graph$k + 1, 2 * length(slots)),
            cbind(weights, rbind(0 * kriged$coefficients, 1)),
            c(kriged$variance + nugget - noise * colSums(kriged$coefficients^2), alone),
            c(kriged$variance + nugget, alone), model)
}

graph_jitters <- c(0, 1e-13, 1e-11, 1e-9, 10^(-7:-3))

# list(job, jitter) that generates `cov` soundly at a graph's points, with at `least` so much jitter.
# `prepare(job)` may store its weights. An order that extrapolates, as "coordinate" does, is poor
# for a smooth field even with jitter, and gives way to the tree order.
steady_job <- function(graph, cov, settings, least = 0, prepare = identity) {
  model <- build_model(cov, graph_space(graph), settings)
  job_on <- function(graph, jitter) prepare(jittered_job(graph, cov, jitter, settings))
  if (graph$n == graph$n0) {
    return(with_jitter(function(jitter) {
      list(job = job_on(graph, max(jitter, least)), jitter = max(jitter, least))
    }))
  }
  check_intact(graph)
  steadiest_on <- function(graph) {
    fields_with <- function(jitter) list(list(job = job_on(graph, jitter), index = seq_len(graph$n)))
    steadiest_fields(fields_with, graph_trial(graph, model, settings),
                     graph_jitters[graph_jitters >= least])
  }
  best <- steadiest_on(graph)
  troubled <- best$jitter > most_jitter_for_rounding || best$excess > blown_up_ratio
  if (troubled && !graph$order %in% c("tree", "maxmin")) {
    best <- steadiest_on(build_graph(graph_points(graph), graph$requested, "tree", NULL,
                                     graph$lonlat, settings))
  }
  if (best$excess == Inf) abort_unstable()
  list(job = best$fields[[1]]$job, jitter = best$jitter)
}

# The jitter for refining a graph whose first points are `known`. It can only add to the true
# variance of the others, so where it lessens that of the probes it has damped an error.
refining_jitter <- function(graph, cov, known, settings) {
  signs <- probe_signs(graph$n - known)
  model <- build_model(cov, graph_space(graph), settings)
  jitters <- c(0, graph_jitters[graph_jitters > model$nugget / model$diagonal])
  squares <- vapply(jitters, function(jitter) {
    or_else({
      job <- jittered_job(graph, cov, jitter, settings)
      probes <- refine(job, matrix(0, known, probes_per_trial), signs)
      if (stays_bounded(job, probes)) sum((probes / model$deviation)^2) else Inf
    }, function(error) Inf)
  }, 0)
  if (min(squares) == Inf) abort_unstable()
  jitters[which(squares <= 1.05 * min(squares))[1]]
}

abort_unstable <- function() {
  abort("unstable", "The field blows up when it is generated. Give `cov` a larger `nugget`.")
}
