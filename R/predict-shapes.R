# The shape of a sum's distribution, and what draws at a sample of its cells add to it.

# A sum is `centre` plus `sd` times a standard variable with some `skew`. Unless its `total` of
# weights is NA, that is on the link's scale, for the sum divided by that total.
normal_shapes <- function(estimate, variance) {
  data.frame(variance = variance, centre = estimate, sd = sqrt(variance), skew = 0, total = NA)
}

# The skewed variable is expm1(b z) / b less its mean, for a normal z and b a third of the skew.
shape_functions <- function(shape, link) {
  b <- ifelse(abs(shape$skew) < 1e-6, 1e-6, shape$skew) / 3
  linked <- which(!is.na(shape$total))
  b[setdiff(seq_along(b), linked)] <- 1e-100
  mean <- expm1(b^2 / 2) / b
  list(
    quantile = function(probability) {
      x <- shape$centre + shape$sd * (expm1(b * stats::qnorm(probability)) / b - mean)
      replace(x, linked, shape$total[linked] * link$inverse(x[linked]))
    },
    exceedance = function(threshold) {
      x <- replace(rep(threshold, length(b)), linked,
                   onto_link(link, threshold / shape$total[linked]))
      z <- log1p(pmax(b * ((x - shape$centre) / pmax(shape$sd, 1e-300) + mean), -1)) / b
      stats::pnorm(z, lower.tail = FALSE)
    }
  )
}

# Corrects the normal `shapes` of the linear part. `described` has a row for each of the `cells`.
drawn_shapes <- function(shapes, posterior, cells, described, predictive) {
  most <- min(max(2e4 %/% nrow(shapes), 100), 1000)
  sorted <- canonical_order(cells$points, described[, "value"])
  samples <- lapply(split(sorted, cells$sum[sorted]), sample_cells, described, most)
  sizes <- vapply(samples, function(sample) length(sample$rows), 0)
  for (batch in split(seq_along(samples), ceiling(cumsum(sizes) / 2e4))) {
    rows <- unlist(lapply(samples[batch], `[[`, "rows"), use.names = FALSE)
    count <- 2 * round(min(max(5e6 / (posterior$size + length(rows)), 100), 500))
    draws <- posterior$draws(slice_targets(cells, rows), count)$errors
    for (index in batch) {
      sample <- samples[[index]]
      own <- described[sample$rows, , drop = FALSE]
      shapes[index, ] <- drawn_shape(
        shapes[index, ], draws[match(sample$rows, rows), , drop = FALSE], own, sample,
        predictive(as.data.frame(own)), cells$weight
      )
    }
  }
  shapes
}

# About `most` of the `members` of a sum, each taken independently with its `chance`.
sample_cells <- function(members, described, most) {
  share <- function(x) if (sum(x) > 0) x / sum(x) else 1 / length(x)
  chance <- rep(1, length(members))
  if (length(members) > most) {
    chance <- pmin(most * (share(sqrt(described[members, "remainder"])) +
                             share(abs(described[members, "linear"]))) / 2, chance)
  }
  taken <- stats::runif(length(members)) <= chance
  list(members = members, rows = members[taken], chance = chance[taken],
       own = sum(described[members, "remainder"]))
}

drawn_shape <- function(shape, errors, described, sample, predictive, weights) {
  weight <- weights[sample$rows] / sample$chance
  linear <- colSums(described[, "linear"] / sample$chance * errors)
  scale <- sqrt(shape$variance / max(stats::var(linear), 1e-300))
  shape$variance <- shape$variance + sample$own +
    max(remainder_covariance(errors, weight, predictive), 0)
  total <- sum(weights[sample$members])
  if (min(weights[sample$members]) < 0 || total == 0) {
    return(replace(shape, "sd", sqrt(shape$variance)))
  }
  # The sample's average is compared with its own mean, and scaled to the whole's variance.
  link <- predictive$link
  values <- matrix(link$expected(c(predictive$mean + errors),
                                 rep_len(predictive$nugget, length(errors))), nrow(errors))
  average <- sum(described[, "value"] / sample$chance) / sum(weight)
  gaps <- link$link(colSums(weight * values) / sum(weight)) - link$link(average)
  if (!all(is.finite(gaps)) || stats::sd(gaps) == 0 || stats::sd(linear) == 0) {
    return(replace(shape, "sd", sqrt(shape$variance)))
  }
  scale <- scale * sum(weight) / total
  skew <- function(x) mean((x - mean(x))^3) / stats::sd(x)^3
  # The linear part's true mean and skew are 0. What the draws show of them is chance, and is taken
  # from the gaps as a control variate.
  drift <- mean(gaps) - mean(linear) * stats::cov(gaps, linear) / stats::var(linear)
  replace(shape, c("centre", "sd", "skew", "total"), list(
    link$link(shape$centre / total) + scale^2 * drift, scale * stats::sd(gaps),
    pmin(pmax(skew(gaps) - stats::cor(gaps, linear)^3 * skew(linear), -1), 1), total
  ))
}

# The sum over pairs of different targets. Two halves of the draws each estimate their correlation,
# so that the product has no bias.
remainder_covariance <- function(errors, weight, predictive) {
  halves <- lapply(split(seq_len(ncol(errors)), 1:2), function(columns) {
    half <- errors[, columns, drop = FALSE]
    tcrossprod(half / sqrt(pmax(rowSums(half^2), 1e-300)))
  })
  series <- weight * hermite_series(predictive, 0.01)[, -1, drop = FALSE]
  pairs <- halves[[1]] * halves[[2]] * sum_series(series, (halves[[1]] + halves[[2]]) / 2)
  sum(pairs) - sum(diag(pairs))
}
