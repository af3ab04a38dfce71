# The distribution of a new observation whose linear predictor is a mixture of normals.

moment_names <- c("mean", "variance", "nugget")

# Some `rows` of those that have more than one.
slice_moments <- function(moments, rows) {
  lapply(moments, function(x) if (NROW(x) > 1) slice_column(x, rows) else x)
}

weighted_total <- function(parts, weights) {
  Reduce(`+`, Map(`*`, parts, weights))
}

# The mean, variance and any nugget of a mixture, from a list of its members' `moments`. A member's
# infinite mean is a limit that they all have.
pooled_moments <- function(moments, weights) {
  if (length(moments) == 1) {
    return(moments[[1]])
  }
  total <- function(name) weighted_total(lapply(moments, `[[`, name), weights)
  mean <- total("mean")
  between <- weighted_total(lapply(moments, function(own) {
    outer_blocks(NCOL(mean), cbind(c(replace(own$mean - mean, is.infinite(mean), 0))))
  }), weights)
  c(list(mean = mean, variance = total("variance") + between),
    if (!is.null(moments[[1]]$nugget)) list(nugget = total("nugget")))
}

# The same for members that each have a `mean` and a `root` of their covariance.
pooled_roots <- function(parts, weights) {
  if (length(parts) == 1) {
    return(parts[[1]])
  }
  mean <- weighted_total(lapply(parts, `[[`, "mean"), weights)
  list(mean = mean, root = do.call(cbind, Map(function(own, weight) {
    sqrt(weight) * cbind(own$root, own$mean - mean)
  }, parts, weights)))
}

# The covariance of a mixture, from its members' `covariances` and `means`.
pooled_covariance <- function(covariances, means, weights) {
  if (length(means) == 1) {
    return(covariances[[1]])
  }
  mean <- weighted_total(means, weights)
  weighted_total(Map(function(covariance, own) {
    covariance + tcrossprod(replace(own - mean, is.infinite(mean), 0))
  }, covariances, means), weights)
}

# As predictive_quantile(), for a list of them. With two predictors it is that of one normal with
# the mixture's moments.
mixture_quantile <- function(predictives, weights, type, probability) {
  pooled <- predictives[[1]]
  if (length(predictives) == 1) {
    return(predictive_quantile(pooled, type, probability))
  }
  pooled[moment_names] <- pooled_moments(predictives, weights)[moment_names]
  for (name in names(pooled$p)) {
    pooled$p[[name]] <- weighted_total(lapply(predictives, function(x) x$p[[name]]), weights)
  }
  if (is_paired(pooled)) {
    return(predictive_quantile(pooled, type, probability))
  }
  open <- is.finite(pooled$mean)
  predictives <- lapply(predictives, slice_predictive, open)
  beside_limits(pooled, type, function(pooled) {
    if (type == "response" && !pooled$gaussian) {
      return(response_quantile(pooled, probability, function(rows, y) {
        weighted_total(lapply(lapply(predictives, slice_predictive, rows), integrated_cdf, y),
                       weights)
      }))
    }
    # Under an exponential link, a larger nugget raises the expected response as a shift would.
    pooled$mean <- normal_mixture_quantile(lapply(predictives, function(x) {
      list(mean = x$mean + (type == "mean") * sum(x$link$rate) * (x$nugget - pooled$nugget) / 2,
           variance = x$variance + (type == "response") * x$nugget)
    }), weights, if (pooled$link$rising) probability else 1 - probability)
    pooled$variance[] <- 0
    if (type == "response") pooled$nugget[] <- 0
    predictive_quantile(pooled, type, probability)
  })
}

# Of normals with these `moments`. The normal score of their probability is nearly straight.
normal_mixture_quantile <- function(moments, weights, probability) {
  pooled <- pooled_moments(moments, weights)
  sd <- sqrt(pooled$variance)
  own <- lapply(moments, function(x) {
    list(mean = (x$mean - pooled$mean) / pmax(sd, 1e-300),
         sd = pmax(sqrt(x$variance) / pmax(sd, 1e-300), 1e-6))
  })
  goal <- stats::qnorm(probability)
  pooled$mean + sd * rising_roots(function(z, rows) {
    below <- weighted_total(lapply(own, function(x) stats::pnorm(z, x$mean[rows], x$sd[rows])),
                            weights)
    stats::qnorm(pmin(pmax(below, 1e-300), 1 - 1e-16)) - goal
  }, rep(goal, length(sd)), 1, c(-1, 1) / sqrt(min(probability, 1 - probability)),
  function(gap, step, moved) abs(step) < 1e-4)$root
}
