# The model of a fit's covariates alone, as lm() or glm() would fit it.

# The row_scores() of some `rows`, each predicted without itself by one step of Newton's method.
baseline_scores <- function(fit, rows) {
  data <- latent_data(replace(observations(fit), c("noise", "groups", "spread"), list(NULL)))
  gaussian <- is_gaussian(fit$family)
  p <- c(nugget = as.double(gaussian), fit$family$parameters)
  guess <- guess_response(data)
  coefficients <- colMeans(data$columns * c(data$covariates %*% guess$coefficients))
  for (round in seq_len(1 + 2 * any(fit$family_estimated))) {
    if (round > 1) p[-1] <- baseline_family(data, p, eta, fit$family_estimated, guess$limits)
    terms <- row_likelihood(data, p)
    coefficients <- regress(data$columns, function(eta) terms(eta + data$offset),
                            coefficients)$coefficients
    eta <- c(data$columns %*% coefficients) + data$offset
  }
  at <- terms(eta)
  curvature <- pmax(at$curvature, 0)
  inverse <- invert_information(crossprod(data$columns * sqrt(curvature)))$inverse
  variance <- rowSums(data$columns %*% inverse * data$columns)
  variance <- variance / pmax(1 - curvature * variance, 0.01)
  own <- order(data$rows)[rows]
  mean <- (eta - variance * at$score)[own]
  plain <- replace(fit, c("noise", "spread"), list(NULL))
  if (!gaussian) {
    plain$family$parameters[] <- p[-1]
    return(row_scores(plain, rows, list(mean = mean, variance = variance[own], nugget = 0),
                      wanted = "crps"))
  }
  unit <- -2 * sum(at$value) / max(stats::nobs(fit) - ncol(data$columns), 1)
  row_scores(plain, rows, list(error = data$y[own] - mean,
                               variance = unit * (variance + at$noise_share)[own]))
}

# The family's parameters, with those that are `free` at their best for a sample of the rows.
baseline_family <- function(data, p, eta, free, limits) {
  rows <- scattered_rows(length(eta), 2000)
  sample <- c(slice_columns(data[c("y", "weights", "trials")], rows), data["family"])
  limits <- log(do.call(rbind, limits[names(p)[-1]][free]))
  loss <- function(par) {
    terms <- row_likelihood(sample, replace(p, 1 + which(free), exp(par)))(eta[rows])
    min(-sum(terms$value) - terms$constant, 1e100, na.rm = TRUE)
  }
  best <- stats::nlminb(log(p[-1][free]), loss, lower = limits[, 1], upper = limits[, 2],
                        control = list(rel.tol = 1e-5))
  replace(p[-1], free, exp(best$par))
}
