# Weighted sums of expected responses, and their errors.
#
# Each expected response is its mean, plus a slope times the error of its linear predictor, plus a
# remainder that is uncorrelated with every such error. The means and the linear part are computed
# for every target. R/predict-shapes.R adds the remainders, for each sum on its own.

# `cells` are targets with the `sum` that each is in, from 1 and with none empty, its `weight`, and
# the `noun` and `numbers` that messages call them by. Returns a list of the sums' `estimate` and
# `se`; their `bounds` at the quantity's tails and their `exceedance` of any threshold; and if
# `joint`, their `correlation`. If the cells have an `average`, the results are for that, and the
# `totals` are what it is a ratio to.
#
# Sums that are only `correlated` keep the errors that they would have alone. With NA they are
# correlated if that is cheap.
member_sums <- function(fit, cells, quantity, k, how, joint, correlated) {
  predictor <- fit_predictor(fit, how)
  outcome <- cells$design$outcome
  kinds <- sum_kinds(quantity, cells)
  count <- max(cells$sum)
  axes <- intersect(spatial_axes(predictor$space), seq_len(ncol(cells$points)))
  # Weights are scaled to at most 1, so that their squares are within the range of a double.
  unit <- vapply(split(abs(cells$weight), cells$sum), max, 0, USE.NAMES = FALSE)
  used <- cells$weight != 0
  # Very many cells are kriged from fewer neighbours, since their errors average out in the sum.
  many <- is.null(k) & tabulate(cells$sum[used], count) >
    if (is.null(rival_metrics(fields_covariance(fit), predictor$space))) 2e5 else 2e4
  if (is.na(correlated)) {
    correlated <- all(count <= most_joint_totals, length(unique(many)) == 1,
                      count * (length(used) + as.double(nrow(fit$model))) <= 1e7)
  }
  correlation <- if (joint || correlated) diag(count)
  if (!is.null(correlation)) many[] <- any(many)
  results <- matrix(if (is.null(cells[["average"]])) 0 else NA_real_, count,
                    2 + length(quantity$tails) + !is.null(quantity$threshold))
  values <- slopes <- numeric(length(used))
  carriers <- NULL
  for (rows in split(which(used), (2 * kinds + many)[cells$sum[used]])) {
    own <- sort(unique(cells$sum[rows]))
    posterior <- predictor$posterior(c(k, if (many[own[1]]) 40 else 100)[1])
    targets <- if (length(rows) < length(used)) slice_targets(cells, rows) else cells
    part <- describe_sums(posterior, targets, quantity_of(quantity, outcome[rows[1]]), list(
      sum = match(cells$sum[rows], own), joint = joint, hurried = many[own[1]], unit = unit[own],
      may_group = is.null(k),
      weight = cells$weight[rows] / unit[cells$sum[rows]], axes = axes,
      predictive = summed_predictive(quantity_of(quantity, outcome[rows[1]])),
      numbers = cells$numbers[rows], noun = cells$noun, average = cells[["average"]][rows],
      correlated = correlated && length(own) > 1
    ))
    results[own, ] <- part$results
    values[rows] <- part$values
    if (is_joint(fit$family)) slopes[rows] <- part$slopes
    if (length(own) > 1 && !is.null(correlation)) correlation[own, own] <- part$correlation
    carriers <- c(carriers, lapply(part$carriers, function(own) rows[own]))
  }
  across <- if (!is.null(correlation)) outer(kinds, kinds, "!=") & any(used)
  if (any(across)) {
    correlation[across] <- if (!is.null(cells[["average"]])) NA else
      linear_correlation(posterior, cells, slopes, results[, 2])[across]
  }
  warn_of_carriers(carriers, cells)
  filled <- any(used) && is.null(cells[["average"]])
  warn_of_filling(if (filled) filling_errors(cells, values, function(targets) {
    summed_means(quantity, targets, moments_in_pieces(posterior, targets))
  }), results[, 1], results[, 2])
  list(estimate = results[, 1], se = results[, 2],
       bounds = results[, 2 + seq_along(quantity$tails), drop = FALSE],
       exceedance = if (!is.null(quantity$threshold)) results[, ncol(results)],
       correlation = correlation, totals = group_sums(values, cells$sum, count))
}

# The distribution of cells whose outcomes have the link of this `quantity`, from their moments.
summed_predictive <- function(quantity) {
  function(moments) {
    if (quantity$type == "latent") new_predictive(new_family(), moments) else
      outcome_predictive(quantity$family, moments, NULL)
  }
}

summed_means <- function(quantity, targets, moments) {
  if (quantity$type == "latent") {
    return(moments$mean[seq_len(nrow(targets$points))])
  }
  by_family(quantity$family, targets$design$outcome, nrow(targets$points), function(family, rows) {
    predictive_moments(outcome_predictive(family, slice_moments(moments, rows), NULL), "mean")$mean
  })
}

# For each sum, the link_kinds() of its cells' outcomes, which must all be the same. A threshold
# gives each outcome its own.
sum_kinds <- function(quantity, cells) {
  outcome <- cells$design$outcome
  if (is.null(outcome)) {
    return(rep(1, max(cells$sum)))
  }
  kinds <- if (is.null(quantity$threshold)) link_kinds(quantity$family)[outcome] else outcome
  first <- kinds[match(seq_len(max(cells$sum)), cells$sum)]
  if (any(kinds != first[cells$sum])) {
    abort_argument("by", "must keep apart the outcomes that have different links or transforms, ",
                   "which are not summed together. Add the column of the outcomes to it.")
  }
  first
}

# `request` is as for posterior_sums(), with each target's `weight` in the `unit` of its sum and any
# value to `average`, the spatial `axes`, `predictive(moments)`, and the cells' `numbers` and
# `noun`. Returns each sum's `results` as a row; any `correlation`; the targets' weighted `values`
# and `slopes`; and the carrying_cells() of any sums.
describe_sums <- function(posterior, targets, quantity, request) {
  link <- leading_link(link_of(if (quantity$type == "latent") new_family() else quantity$family))
  averaged <- !is.null(request$average)
  sums <- posterior$sums(targets, c(request[c("sum", "joint", "hurried", "may_group")], list(
    marginal = !link$linear || averaged, correlated = request$correlated && !averaged,
    describe = function(moments, rows) {
      beyond <- !link$linear & abs(link$inverse(moments$mean[seq_along(rows)])) > 1e150
      if (any(beyond)) abort_unexpected(unique(request$numbers[rows][beyond]), request$noun)
      weighted_cells(request$predictive(moments), request$weight[rows])
    }
  )))
  all <- as_cell_table(sums$cells)
  if (averaged) check_averaged(all)
  points <- targets$points[, request$axes, drop = FALSE]
  drawer <- function(rows) {
    function(own, count) {
      posterior$draws(slice_targets(targets, rows[own]), count, sketch = TRUE)$errors
    }
  }
  most <- most_sketches(posterior$size)
  linear <- pmax(if (request$joint) diag(sums$variance) else sums$variance, 0)
  offset <- rep_len(targets$offset, nrow(all))
  exposures <- abs(request$weight) *
    if (is.null(link$rate)) 1 else exp(link$rate * (offset - max(offset, -1e300)))
  progress <- progress_line("Finding intervals")
  on.exit(progress$clear())
  parts <- Map(function(rows, linear, unit, index) {
    cells <- all[rows, ]
    shape <- with_seed(1, if (averaged) {
      unit <- 1
      average_shape(cells, request$average[rows], take_rows(points, rows), request$predictive,
                    drawer(rows), most)
    } else if (link$linear) {
      normal_shape(sum(cells$value), linear)
    } else {
      curved_shape(cells, take_rows(points, rows), linear, request$predictive, drawer(rows), most)
    })
    progress$show(index / length(request$unit))
    results <- c(c(shape[["estimate"]], sum(cells$value))[1], sqrt(shape$variance),
                 vapply(quantity$tails, shape$quantile, 0))
    list(results = c(unit * replace(results, is.nan(results), NA),
                     if (!is.null(quantity$threshold)) 1 - shape$cdf(quantity$threshold / unit)),
         variance = shape$variance, carriers = rows[carrying_cells(cells, exposures[rows], shape)])
  }, split(seq_along(request$sum), request$sum), linear, request$unit, seq_along(linear))
  sample <- function(count) {
    joint_sample(with_tame_columns(all, request$predictive(all)), request$sum, points,
                 request$predictive, drawer(seq_len(nrow(all))), min(count, most))
  }
  list(results = do.call(rbind, lapply(parts, `[[`, "results")),
       correlation = with_seed(1, correlation_of(sums, vapply(parts, `[[`, 0, "variance"), all,
                                                 sample, request)),
       values = all$value * request$unit[request$sum],
       slopes = all$linear * request$unit[request$sum],
       carriers = Filter(length, lapply(parts, `[[`, "carriers")))
}

# That of some `sums` of a posterior, which have these `variances` and `cells`, if the `request`
# asks for it. `sample(count)` is a joint_sample(). It is NA if it could not be had.
correlation_of <- function(sums, variances, cells, sample, request) {
  if (request$joint || !request$correlated) {
    return(if (request$joint) as_correlation(sums$variance))
  }
  correlation <- if_possible(quiet_covariance(if (is.null(request$average)) {
    if (is.null(sums$covariance)) 0 else
      sum_correlation(sums$covariance, variances, request$sum, function() sample(2 * sketch_width))
  } else if (any(cells$sd > 0)) {
    average_correlation(with_tame_columns(cells, request$predictive(cells)), request$average,
                        request$sum, sample(8 * sketch_width))
  } else {
    diag(length(variances))
  }))
  if (is.matrix(correlation)) correlation else NA_real_
}

# A data frame of the weighted_cells(), in which each predictor's columns are one matrix.
as_cell_table <- function(cells) {
  columns <- lapply(split(seq_len(ncol(cells)), colnames(cells)), function(own) {
    unname(cells[, own, drop = length(own) == 1])
  })
  as_model_frame(columns, NULL, .set_row_names(nrow(cells)))
}

# A matrix with a row for each of a new_predictive(): times its `weight`, the slope `linear`, the
# expected `value` and its standard deviation `sd`; and the moments of its linear predictor. Beyond
# the range of a double, `sd` is infinite and there is no linear part.
weighted_cells <- function(predictive, weight) {
  expected <- predictive_moments(predictive, "mean")
  sd <- abs(weight) * sqrt(expected$variance)
  held <- !is.na(sd) & (sd < 1e140 | predictive$link$linear)
  linear <- rep_len(weight * expected$slope, length(predictive$mean))
  columns <- c(list(linear = unstacked(replace(linear, !held, 0), NCOL(predictive$mean)),
                    value = weight * expected$mean, sd = ifelse(held, sd, Inf), weight = weight),
               predictive[moment_names])
  `colnames<-`(do.call(cbind, columns), rep(names(columns), vapply(columns, NCOL, 0L)))
}

# Every cell is held, with its neighbours in one graph.
need_sum_resources <- function(fit, cells, k, how) {
  need_memory((700 + 16 * ncol(fit$beta_root)) * count_predictors(fit) * count_shown(fit) * cells,
              paste("A sum over", format_count(cells), "points"),
              "Use a coarser grid, or sum a part at a time.")
  need_kriging_time(fit, list(rows = cells, width = 1), c(k, 40)[1], how, 1)
}
