# Several responses by dense algebra. Stacked vectors have each response's rows in turn.

outcome_sills <- matrix(c(1, 6, -0.05, 6, 100, -0.2, -0.05, -0.2, 0.01), 3)
outcome_nugget <- matrix(c(0.3, 1, 0.01, 1, 20, -0.05, 0.01, -0.05, 0.002), 3)

# `a`, `b` and `c` are Gaussian, each missing in some rows. `fields` are their fields, standardised.
outcome_data <- function(n, seed = 1) {
  withr::local_seed(seed)
  rows <- data.frame(x = runif(n), y = runif(n), u = rnorm(n), g = rep_len(1:6, n),
                     w = runif(n, 0.5, 2), v = runif(n, 0, 0.002))
  fields <- crossprod(chol(exp(-distance_matrix(cbind(rows$x, rows$y), 0.3))),
                      matrix(rnorm(3 * n), n)) %*% chol(outcome_sills)
  values <- fields + matrix(rnorm(3 * n), n) %*% chol(outcome_nugget) +
    outer(rows$u + sin(rows$g), c(0.5, -4, 0.03))
  values[cbind(seq(2, n, 2), rep_len(c(1, 1, 2, 3), n %/% 2))] <- NA
  values[seq(6, n, 12), 1:2] <- NA
  values[rowSums(!is.na(values)) == 0, 3] <- 0.1
  rows[c("a", "b", "c")] <- values
  rows$fields <- fields / rep(sqrt(diag(outcome_sills)), each = n)
  rows
}

long_form <- function(rows, names) {
  long <- data.frame(rows[rep(seq_len(nrow(rows)), length(names)),
                          !names(rows) %in% c("fields", "z")],
                     kind = rep(names, each = nrow(rows)), z = unlist(rows[names]),
                     row.names = NULL)
  long[!is.na(long$z), ]
}

# The covariances of the `signal` and the `noise` at some rows, and the stacked `covariates`.
oracle_outcomes <- function(rows, sills = outcome_sills, range = 0.3, nugget = outcome_nugget,
                            weights = 1, known = 0) {
  n <- nrow(rows)
  list(signal = kronecker(sills, exp(-distance_matrix(cbind(rows$x, rows$y), range))),
       noise = kronecker(nugget, diag(1 / weights, n)) + diag(known, 3 * n),
       covariates = kronecker(diag(3), cbind(1, rows$u)), y = unlist(rows[c("a", "b", "c")]))
}

oracle_outcome_loglik <- function(dense, restricted = FALSE) {
  seen <- !is.na(dense$y)
  upper <- chol((dense$signal + dense$noise)[seen, seen])
  mean <- qr(backsolve(upper, dense$covariates[seen, ], transpose = TRUE))
  residuals <- qr.resid(mean, backsolve(upper, dense$y[seen], transpose = TRUE))
  -sum(log(diag(upper))) - sum(residuals^2) / 2 - sum(seen) * log(2 * pi) / 2 -
    restricted * sum(log(abs(diag(qr.R(mean))) / sqrt(2 * pi)))
}

# Universal kriging of the `wanted` from the `seen`, with or without the noise of the first. The
# mean is held at any `coefficients`, though its error counts.
oracle_cokriging <- function(dense, wanted, seen = which(!is.na(dense$y)), noisy = TRUE) {
  whole <- dense$signal + dense$noise
  own <- if (noisy) whole else dense$signal
  x <- dense$covariates
  precision <- solve(whole[seen, seen])
  weights <- own[wanted, seen, drop = FALSE] %*% precision
  vcov <- solve(crossprod(x[seen, ], precision %*% x[seen, ]))
  exposure <- x[wanted, , drop = FALSE] - weights %*% x[seen, ]
  list(mean = c(weights %*% dense$y[seen] +
                  exposure %*% vcov %*% crossprod(x[seen, ], precision %*% dense$y[seen])),
       covariance = own[wanted, wanted] - weights %*% own[seen, wanted] +
         exposure %*% tcrossprod(vcov, exposure))
}

# The gradient of a fit's likelihood a little away from its estimates, against differences.
expect_sound_gradient <- function(fit, tolerance = 1e-4) {
  search <- graphgp:::resumed_search(graphgp:::check_fit(fit))
  par <- search$scale$par + 0.1 * cos(seq_along(search$scale$par))
  expected <- vapply(seq_along(par), function(index) {
    difference(function(step) search$problem$loss(replace(par, index, par[index] + step))$value,
               1e-3)
  }, 0)
  expect_close(unname(search$problem$loss(par)$gradient), expected, tolerance)
}

jura_data <- function() {
  skip_if_not_installed("gstat")
  sets <- new.env()
  utils::data("jura", package = "gstat", envir = sets)
  list(fitted = sets$jura.pred, held = sets$jura.val,
       all = rbind(sets$jura.pred, replace(sets$jura.val, "Cd", NA)))
}
