# The distribution of one weighted sum of expected responses.
#
# Through a curved link it comes from draws of the errors at a sample of the cells. What is known
# exactly is imposed on them: each cell's variance, the sum's mean, and the variance of its linear
# part. That part is then integrated out, so only the rest has any Monte Carlo error.

# A shape has its `variance`, `cdf(x)` and `quantile(probability)`; and says whether it `is_wild()`,
# which is that its mean and variance come from beyond its central 95%.
new_shape <- function(mean, variance, cdf, quantile) {
  list(variance = variance, cdf = cdf, quantile = quantile, is_wild = function() {
    if (variance < (1e-6 * mean)^2) {
      return(FALSE)
    }
    bounds <- c(quantile(0.025), quantile(0.975))
    !isTRUE(mean >= bounds[1] && mean <= bounds[2] && sqrt(variance) < 5 * diff(bounds))
  })
}

normal_shape <- function(mean, variance) {
  sd <- sqrt(variance)
  new_shape(mean, variance, function(x) stats::pnorm(x, mean, sd),
            function(probability) stats::qnorm(probability, mean, sd))
}

# Of a sum whose weights have one sign, and add up to `weight`: its average is taken to be normal
# on the link's scale, with a `mean` and a `variance` there.
linked_shape <- function(estimate, variance, weight, predictive) {
  new_shape(estimate, variance, function(x) {
    above <- predictive_exceedance(predictive, "mean", x / weight)
    if (weight > 0) 1 - above else above
  }, function(probability) {
    if (weight < 0) probability <- 1 - probability
    weight * predictive_quantile(predictive, "mean", probability)
  })
}

# `cells` are weighted_cells() at the spatial `points`, and `linear` is the variance of the linear
# part. `draw(rows, count)` gives at `most` so many draws of the errors of some cells.
curved_shape <- function(cells, points, linear, predictive, draw, most) {
  estimate <- sum(cells$value)
  if (all(cells$sd == 0)) {
    return(normal_shape(estimate, 0))
  }
  if (nrow(cells) == 1) {
    return(linked_shape(estimate, cells$sd^2, cells$weight, predictive(cells)))
  }
  cells <- with_tame_columns(cells, predictive(cells))
  sampler <- cell_sampler(cells, points)
  sample_of <- last_value_keeper() # the same cells are quicker to draw again
  try_sample <- function(size, count) {
    sample <- sample_of(size, function() sampler(size))
    c(with_sketches(sample, cells, predictive, draw, min(count, most)),
      list(linear = if (sum(abs(cells$tame_slope)) > sum(abs(cells$linear)) / 2) linear))
  }
  variance_by <- function(sample) {
    if (any(cells$sd == Inf)) Inf else linear + max(remainder_covariance(sample), 0)
  }
  sample <- try_sample(first_sample_size, 2 * sketch_width)
  variance <- variance_by(sample)
  totals <- sampled_totals(sample)
  needs <- sampling_needs(totals, variance)
  if (needs$size > first_sample_size) {
    shape <- narrow_shape(cells, variance, predictive, needs$size, sampler(NULL))
    if (!is.null(shape)) {
      return(shape)
    }
  }
  if (needs$size > first_sample_size || needs$count > 1.5 * ncol(sample$errors)) {
    sample <- try_sample(min(needs$size, most_sample_size), max(needs$count, 2 * sketch_width))
    if (max(colSums(sample$multipliers > 0)) <= 1500) variance <- variance_by(sample)
    totals <- sampled_totals(sample)
  }
  link <- predictive(cells)$link
  ends <- outer(cells$weight, range(link_ends(leading_link(link)), if (!is.null(link$factors)) 0))
  drawn_shape(estimate, variance, totals,
              c(sum(pmin(ends[, 1], ends[, 2])), sum(pmax(ends[, 1], ends[, 2]))))
}

# A `sample` of some `cells`, with those as its own, their `predictive`, and about `count` draws of
# their `errors`, which are scaled to their variances.
with_sketches <- function(sample, cells, predictive, draw, count) {
  count <- sketch_width * max(min(count, most_sketched_values / length(sample$rows)) %/%
                                sketch_width, 1)
  own <- cells[sample$rows, ]
  errors <- draw(sample$rows, count)
  errors <- errors * sqrt(block_diagonal(own$variance) / pmax(rowMeans(errors^2), 1e-300))
  c(sample, list(cells = own, errors = errors, predictive = predictive(own)))
}

# A sum of so many independent parts that its sample would need a large `size` is near normal. NULL
# if it is not narrow enough for that, and a sample of its `units` can serve.
narrow_shape <- function(cells, variance, predictive, size, units) {
  estimate <- sum(cells$value)
  one_sign <- length(unique(sign(cells$weight))) == 1
  narrow <- one_sign && variance < (0.02 * sum(cells$tame_value))^2
  can_sample <- size < 4 * most_sample_size || units <= 2 * most_sample_size
  if (!narrow && (can_sample || variance == Inf)) {
    return(NULL)
  }
  link <- leading_link(predictive(cells)$link)
  if (!one_sign || is.null(link$rate)) {
    return(normal_shape(estimate, variance))
  }
  weight <- sum(cells$weight)
  own <- log1p(variance / (estimate - weight * link$floor)^2) / link$rate^2
  average <- new_predictive(new_family(), list(
    mean = link$link(estimate / weight) - link$rate * own / 2, variance = own
  ))
  linked_shape(estimate, variance, weight, replace(average, "link", list(link)))
}

# Under an exponential link, the moments of a very uncertain cell come from far out in its tail.
# This adds the weighted slope, the value above the link's floor, and the standard deviation that
# each would have if its error reached only about two standard deviations; and which that
# has `tamed`.
with_tame_columns <- function(cells, predictive) {
  first <- factor_predictive(predictive, 1)
  link <- first$link
  cells$tamed <- first$variance * sum(link$rate)^2 > 4
  if (!is.null(link$rate)) {
    sd <- sqrt(first$variance)
    reach <- pmin(sd, 2 / abs(link$rate))
    rise <- pmin(2 * abs(link$rate) * (sd - reach), pmax(250 - link$rate * first$mean, 0))
    predictive$mean[seq_along(sd)] <- first$mean + rise / link$rate
    shrink <- replace(1 + 0 * block_diagonal(predictive$variance), which(sd > reach),
                      (reach / sd)[sd > reach])
    predictive$variance <- predictive$variance * outer_blocks(NCOL(predictive$mean), cbind(shrink))
  }
  expected <- predictive_moments(predictive, "mean")
  cells$tame_slope <- check_expected(cells$weight * expected$slope)
  cells$tame_value <- if (is.null(link$rate)) cells$value else
    cells$tame_slope[seq_len(nrow(cells))] / link$rate
  cells$tame_sd <- pmin(abs(cells$weight) * sqrt(expected$variance), 1e300)
  cells$floor <- cells$weight * sum(link$floor)
  cells
}

# The covariance that the remainders add to some sums, given which `sum` each of a sample's cells is
# in. Its two factors are the sample's independent halves, and two halves of the draws each estimate
# the correlations, so that the products have no bias.
remainder_covariance <- function(sample, sum = rep(1, nrow(sample$cells)), count = max(sum)) {
  sides <- lapply(1:2, function(half) which(sample$multipliers[, half] > 0))
  columns <- seq_len(min(ncol(sample$errors), 1024))
  predictors <- NCOL(sample$cells$mean)
  halves <- lapply(seq_len(predictors), function(predictor) {
    lapply(split(columns, 1:2), function(columns) {
      half <- stacked_part(sample$errors[, columns, drop = FALSE], predictor, predictors)
      half <- half / sqrt(pmax(rowSums(half^2), 1e-300))
      if (identical(sides[[1]], sides[[2]])) tcrossprod(take_rows(half, sides[[1]])) else
        tcrossprod(take_rows(half, sides[[1]]), take_rows(half, sides[[2]]))
    })
  })
  weights <- lapply(1:2, function(half) {
    own <- sides[[half]]
    (sample$cells$weight * sample$multipliers[, half])[own] * outer(sum[own], seq_len(count), "==")
  })
  total <- crossprod(weights[[1]], sampled_remainders(sample$predictive, sides, halves) %*%
                       weights[[2]])
  replace(total, is.na(total), Inf)
}
