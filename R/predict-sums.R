# Weighted sums of expected responses, and their errors.
#
# Each expected response is its mean, plus a slope times the error of its linear predictor, plus a
# remainder that is uncorrelated with every such error. The means and the linear part are computed
# for every target. R/predict-shapes.R adds the remainders, for each sum on its own.

# `cells` are targets with the `sum` that each is in, from 1 and with none empty, its `weight`, and
# the `noun` and `numbers` that messages call them by. Returns a list of the sums' `estimate` and
# `se`; their `bounds` at the outcome's tails and their `exceedance` of any threshold; and if
# `joint`, their `correlation`.
sum_predictions <- function(fit, cells, outcome, k, how, joint = FALSE) {
  predictor <- fit_predictor(fit, how)
  predictive <- function(moments) {
    if (outcome$type == "latent") new_predictive(new_family(), moments) else
      new_predictive(outcome$family, moments, moments$nugget)
  }
  count <- max(cells$sum)
  axes <- intersect(spatial_axes(predictor$space), seq_len(ncol(cells$points)))
  # Weights are scaled to at most 1, so that their squares are within the range of a double.
  unit <- vapply(split(abs(cells$weight), cells$sum), max, 0, USE.NAMES = FALSE)
  used <- cells$weight != 0
  # Very many cells are kriged from fewer neighbours, since their errors average out in the sum.
  many <- is.null(k) & tabulate(cells$sum[used], count) >
    if (is.null(rival_metrics(fit$cov, predictor$space))) 2e5 else 2e4
  if (joint) many[] <- any(many)
  results <- matrix(0, count, 2 + length(outcome$tails) + length(outcome$threshold))
  values <- numeric(length(used))
  carriers <- NULL
  for (rows in split(which(used), many[cells$sum[used]])) {
    own <- sort(unique(cells$sum[rows]))
    posterior <- predictor$posterior(c(k, if (many[own[1]]) 40 else 100)[1])
    targets <- if (length(rows) < length(used)) slice_targets(cells, rows) else cells
    part <- describe_sums(posterior, targets, outcome, list(
      sum = match(cells$sum[rows], own), joint = joint, hurried = many[own[1]], unit = unit[own],
      weight = cells$weight[rows] / unit[cells$sum[rows]], axes = axes, predictive = predictive,
      numbers = cells$numbers[rows], noun = cells$noun
    ))
    results[own, ] <- part$results
    values[rows] <- part$values
    carriers <- c(carriers, lapply(part$carriers, function(own) rows[own]))
  }
  warn_of_carriers(carriers, cells)
  warn_of_filling(if (any(used)) filling_errors(cells, values, function(targets) {
    predictive_moments(predictive(moments_in_pieces(posterior, targets)), "mean")$mean
  }), results[, 1], results[, 2])
  list(estimate = results[, 1], se = results[, 2],
       bounds = results[, 2 + seq_along(outcome$tails), drop = FALSE],
       exceedance = if (!is.null(outcome$threshold)) results[, ncol(results)],
       correlation = if (joint) as_correlation(part$variance))
}

# `request` is as for posterior_sums(), with each target's `weight` in the `unit` of its sum, the
# spatial `axes`, `predictive(moments)`, and the cells' `numbers` and `noun`. Returns each sum's
# `results` as a row; the `variance` of their linear parts; the targets' weighted `values`; and the
# carrying_cells() of any sums.
describe_sums <- function(posterior, targets, outcome, request) {
  link <- request$predictive(list(mean = 0, variance = 0, nugget = 0))$link
  sums <- posterior$sums(targets, c(request[c("sum", "joint", "hurried")], list(
    marginal = !link$linear,
    describe = function(moments, rows) {
      beyond <- !link$linear & abs(link$inverse(moments$mean)) > 1e150
      if (any(beyond)) abort_unexpected(unique(request$numbers[rows][beyond]), request$noun)
      weighted_cells(request$predictive(moments), request$weight[rows])
    }
  )))
  linear <- pmax(if (request$joint) diag(sums$variance) else sums$variance, 0)
  exposures <- abs(request$weight) *
    if (is.null(link$rate)) 1 else exp(link$rate * (targets$offset - max(targets$offset, -1e300)))
  progress <- progress_line("Finding intervals")
  on.exit(progress$clear())
  parts <- Map(function(rows, linear, unit, index) {
    cells <- as.data.frame(sums$cells[rows, , drop = FALSE])
    shape <- if (link$linear) normal_shape(sum(cells$value), linear) else with_seed(1, curved_shape(
      cells, targets$points[rows, request$axes, drop = FALSE], linear, request$predictive,
      function(own, count) {
        posterior$draws(slice_targets(targets, rows[own]), count, sketch = TRUE)$errors
      }, most_sketches(posterior$size)
    ))
    progress$show(index / length(request$unit))
    bounds <- vapply(outcome$tails, shape$quantile, 0)
    list(results = c(unit * c(sum(cells$value), sqrt(shape$variance), bounds),
                     if (!is.null(outcome$threshold)) 1 - shape$cdf(outcome$threshold / unit)),
         carriers = rows[carrying_cells(cells, exposures[rows], shape)])
  }, split(seq_along(request$sum), request$sum), linear, request$unit, seq_along(linear))
  list(results = do.call(rbind, lapply(parts, `[[`, "results")), variance = sums$variance,
       values = sums$cells[, "value"] * request$unit[request$sum],
       carriers = Filter(length, lapply(parts, `[[`, "carriers")))
}

# A matrix with a row for each of a new_predictive(): times its `weight`, the slope `linear`, the
# expected `value` and its standard deviation `sd`; and the moments of its linear predictor. Beyond
# the range of a double, `sd` is infinite and there is no linear part.
weighted_cells <- function(predictive, weight) {
  expected <- predictive_moments(predictive, "mean")
  sd <- abs(weight) * sqrt(expected$variance)
  held <- !is.na(sd) & (sd < 1e140 | predictive$link$linear)
  cbind(linear = ifelse(held, weight * expected$slope, 0), value = weight * expected$mean,
        sd = ifelse(held, sd, Inf), weight = weight, do.call(cbind, predictive[moment_names]))
}

# Every cell is held, with its neighbours in one graph.
need_sum_resources <- function(fit, cells, k, how) {
  need_memory((700 + 16 * ncol(fit$beta_root)) * cells,
              paste("A sum over", format_count(cells), "points"),
              "Use a coarser grid, or sum a part at a time.")
  need_kriging_time(fit, list(rows = cells, width = 1), c(k, 40)[1], how, 1)
}
