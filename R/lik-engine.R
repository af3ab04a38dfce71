# Which form of the likelihood serves a model: Vecchia's approximation on the observations, the
# "response" engine, or on the field, the "latent" one.

# With a `cluster`, the engine is "response".
observed_likelihood <- function(observed, engine, how, cluster = NULL, restricted = FALSE,
                                start = NULL) {
  spreads <- !is.null(observed$spread)
  plain <- if (engine == "latent") {
    latent_likelihood(observed, how, restricted)
  } else if (is.null(cluster) || spreads) {
    gaussian_likelihood(observed, how, restricted)
  } else {
    cluster_likelihood(observed, how, cluster, restricted, start)
  }
  if (spreads) spread_likelihood(plain, observed) else plain
}

# Whether `k` observations, or the usual 40, are too few to condition on: whether most rows repeat a
# site or, at a sample of the sites, four times as many would lower the variance of the field by
# over 3%, when that is already under half the noise's. Noise then has to be averaged away.
gains_from_latent <- function(observed, cov, k, settings) {
  n <- length(observed$y)
  rows <- observed$canonical
  noise <- if (is.null(observed$noise)) numeric(n) else observed$noise[rows]
  model <- build_model(cov, observed$space, settings)
  variance <- total_variance(model)
  if (k >= n - 1 || k > 100 || min(noise) + cov$nugget < 1e-6 * variance) {
    return(FALSE)
  }
  if (mean(repeats_previous(observed$points, rows)) > 0.5) {
    return(TRUE)
  }
  known <- new_known(observed$points[rows, , drop = FALSE], matrix(0, n, 0), noise, observed$space,
                     cov, FALSE)
  targets <- known$points[scattered_rows(n, 48), , drop = FALSE]
  variances <- function(k) {
    near <- with_predictors(known, own_predictors(known, targets, min(k, n), model, settings))
    krige_locally(near, targets, model, near$noise, near$predictors, settings)$variance
  }
  isTRUE(or_null({
    near <- variances(max(k, 40))
    # The incomplete factor is less accurate on neighbours that are chosen.
    averaged <- mean(near) < (mean(noise) + cov$nugget) / if (is.null(known$rivals)) 2 else 10
    averaged && mean(near / variances(4 * max(k, 40))) > 1.03
  }))
}
