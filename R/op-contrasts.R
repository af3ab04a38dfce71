# Contrasts are weighted sums of a field whose variance is known exactly. They show whether the
# field that a graph generates is sound, at the scale that matters for its use.

# Differences below this share of the variance are lost in the rounding of smooth covariances.
resolved_variance <- 1e-11

is_noiseless <- function(known, settings) {
  variance <- total_variance(build_model(known$cov, known$space, settings))
  min(known$noise) + known$cov$nugget < 100 * resolved_variance * variance
}

# Each column is a contrast: the sum of a field at its `members` with these `weights`. That should
# have the `variance` given, and is judged beside the variance `scale`. `gain` is what a jitter of 1
# would add to it, as a share of that.
new_contrasts <- function(members, weights, variance, scale, model) {
  total <- total_variance(model)
  scale <- scale + resolved_variance * total
  list(members = members, weights = weights, variance = variance, scale = scale,
       gain = total * colSums(weights^2) / scale)
}

# The errors of kriging, from its `neighbors` numbered from 1, their `coefficients`, its `variance`
# and the `noise` of the points that the neighbours are among. Those are followed by the `targets`.
kriging_contrasts <- function(kriged, targets, noise, model) {
  of_noise <- colSums(kriged$coefficients^2 * noise[kriged$neighbors])
  new_contrasts(rbind(kriged$neighbors, length(noise) + targets), rbind(-kriged$coefficients, 1),
                kriged$variance - of_noise, pmax(kriged$variance, 0), model)
}

# The errors of kriging some of the `points` from those `rows`. Fields are made to give such
# errors, which may be far smaller than the field.
target_contrasts <- function(known, rows, points, settings) {
  known <- new_known(known$points[rows, , drop = FALSE], matrix(0, length(rows)), known$noise[rows],
                     known$space, known$cov, known$exact)
  dense <- kriges_densely(length(rows), 100, known$exact)
  count <- if (dense) max(min(5e5 %/% length(rows), 2000), 200) else 2000
  tried <- canonical_order(points)
  if (is_noiseless(known, settings)) {
    # At an observation's own site there is then no error, with any jitter.
    index <- distinct_points(rbind(known$points, points))$index
    elsewhere <- !index[length(rows) + tried] %in% index[seq_along(rows)]
    if (any(elsewhere)) tried <- tried[elsewhere]
  }
  tried <- tried[scattered_rows(length(tried), count)]
  points <- points[tried, , drop = FALSE]
  model <- kriging_model(known, points, settings)
  predictors <- if (!dense) own_predictors(known, points, 100, model, settings)
  with_jitter(function(jitter) {
    noise <- known$noise + jitter * total_variance(model)
    if (dense) {
      kriged <- krige_densely(c(known, sums = TRUE), points, model, noise, settings)
      kriged$coefficients <- kriged$gather(1 + 0 * tried, seq_along(tried), length(tried))$weights
      kriged$neighbors <- row(kriged$coefficients)
    } else {
      kriged <- krige_separately(known, points, model, noise, predictors, TRUE, settings)
      kriged$neighbors <- predictors$neighbors + 1L
    }
    kriging_contrasts(kriged, tried, noise + known$cov$nugget, model)
  })
}

# Contrasts for a field whose use is unknown. At a sample of points they are the field's value, and
# its error when kriged from the point's neighbours with noise of a thousandth of the variance.
graph_contrasts <- function(graph, model, settings) {
  slots <- scattered_rows(graph$n - graph$n0, 1000)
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
  new_contrasts(matrix(graph$rows[positions] + 1L, graph$k + 1, 2 * length(slots)),
                cbind(weights, rbind(0 * kriged$coefficients, 1)),
                c(kriged$variance + nugget - noise * colSums(kriged$coefficients^2), alone),
                c(kriged$variance + nugget, alone), model)
}

probe_fields <- 8

# Whether a job's `probes`, which are fields from random signs, stay within 7 standard deviations.
stays_bounded <- function(job, probes) {
  largest(probes / row_deviations(job)) < 7
}

probe_signs <- function(n) {
  matrix(scrambled_signs(probe_fields * n), n)
}

# The most by which independent `fields`, each a `job` and an `index` of the members among its
# points, together exceed a contrast's variance: 1 if they are right, and Inf if one has blown up.
# Probes point to the worst contrasts, whose variances are then found exactly.
variance_excess <- function(fields, contrasts) {
  drawn <- 0
  for (field in fields) {
    n <- field$job$graph$n
    probes <- tryCatch(matrix(generate(field$job, probe_signs(n)), n),
                       graphgp_error_overflow = function(error) Inf)
    if (!stays_bounded(field$job, probes)) {
      return(Inf)
    }
    members <- field$index[contrasts$members]
    for (column in seq_len(probe_fields)) {
      drawn <- drawn + colSums(contrasts$weights * probes[members, column])^2 / probe_fields
    }
  }
  excess <- function(variance, own) (variance - contrasts$variance[own]) / contrasts$scale[own]
  worst <- function(x, count) utils::head(order(x, decreasing = TRUE), count)
  chosen <- union(worst(excess(drawn, TRUE), 10), worst(contrasts$gain, 2))
  exact <- Reduce(`+`, lapply(fields, function(field) {
    n <- field$job$graph$n
    members <- contrasts$members[, chosen, drop = FALSE]
    columns <- group_sums(c(contrasts$weights[, chosen]),
                          field$index[members] + n * (col(members) - 1), n * length(chosen))
    colSums(matrix(generate_in_reverse(field$job, matrix(columns, n))$result, n)^2)
  }))
  1 + max(excess(exact, chosen), 0)
}
