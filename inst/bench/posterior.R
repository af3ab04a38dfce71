# `method = "bayes"` beside a long run of MCMC under the same priors: the largest gaps between their
# posterior means, in standard deviations, and between those deviations. They are over the
# logarithms of the parameters, the coefficients, and the link at 20 new sites.
#
#   OPENBLAS_NUM_THREADS=1 Rscript posterior.R path/to/rongelap.rda [iterations] [pattern]
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
iterations <- as.numeric(argument(2, 1e5))

correlation <- function(distances, range, smoothness) {
  if (is.na(smoothness)) {
    return(exp(-distances / range))
  }
  x <- exp(seq(log(min(distances[distances > 0]) / range), log(max(distances) / range), len = 150))
  logs <- (1 - smoothness) * log(2) - lgamma(smoothness) + smoothness * log(x) - x +
    log(besselK(x, smoothness, TRUE))
  own <- distances > 0
  replace(1 + 0 * distances, own, exp(splinefun(x, logs)(distances[own] / range)))
}

# A `model` has the `sites`, `columns` and `offset` of the rows and then of the new sites, and its
# `log_prior` of the logarithms of the variance, the range, and any smoothness and nugget. With flat
# coefficients, the rows' link (or a Gaussian response) has the `precision` here.
given_parameters <- function(model, logs) {
  values <- exp(logs)
  old <- seq_along(model$y)
  across <- values[1] * correlation(model$distances, values[2], values[3])
  upper <- chol(across[old, ] + diag(sum(values[4], 1e-10, na.rm = TRUE), length(old)))
  inverse <- chol2inv(upper)
  weighted <- inverse %*% model$columns[old, , drop = FALSE]
  spread <- solve(crossprod(model$columns[old, ], weighted))
  list(precision = inverse - weighted %*% tcrossprod(spread, weighted),
       height = model$log_prior(logs) - sum(log(diag(upper))) + determinant(spread)$modulus / 2,
       moments = function(eta) {
         beta <- c(spread %*% crossprod(weighted, eta))
         weights <- across[-old, ] %*% inverse
         exposure <- model$columns[-old, , drop = FALSE] - weights %*% model$columns[old, ]
         cbind(c(logs, beta, weights %*% eta + exposure %*% beta),
               c(0 * logs, diag(spread), values[1] - rowSums(weights * across[-old, ]) +
                   rowSums(exposure %*% spread * exposure)))
       })
}

# The link is written as a normal guess of its posterior, from rough `pseudo` data, plus a whitened
# `error`. The parameters move by Metropolis with that error fixed, and it by elliptical slices.
state_at <- function(model, logs, pseudo, error) {
  state <- c(given_parameters(model, logs), list(logs = logs))
  if (is.null(model$loglik)) {
    state$height <- state$height - sum(model$y * state$precision %*% model$y) / 2
    return(c(state, list(eta = model$y, rest = 0)))
  }
  state$upper <- chol(state$precision + diag(pseudo$w))
  state$shift <- backsolve(state$upper, pseudo$h, transpose = TRUE)
  state$height <- state$height + sum(state$shift^2) / 2 - sum(log(diag(state$upper)))
  with_error(model, state, pseudo, error)
}

with_error <- function(model, state, pseudo, error) {
  eta <- backsolve(state$upper, state$shift + error)
  replace(state, c("error", "eta", "rest"),
          list(error, eta, sum(model$loglik(eta) - eta * (pseudo$h - pseudo$w * eta / 2))))
}

slice_error <- function(model, state, pseudo) {
  other <- rnorm(length(state$error))
  level <- state$rest + log(runif(1))
  ends <- runif(1, 0, 2 * pi) - c(2 * pi, 0)
  repeat {
    angle <- runif(1, ends[1], ends[2])
    trial <- with_error(model, state, pseudo, state$error * cos(angle) + other * sin(angle))
    if (isTRUE(trial$rest > level)) {
      return(trial)
    }
    ends[1 + (angle > 0)] <- angle
  }
}

run_chain <- function(model, logs, pseudo, root, count) {
  state <- state_at(model, logs, pseudo, numeric(length(model$y)))
  lapply(seq_len(count / 5), function(kept) {
    for (step in 1:5) {
      trial <- try(state_at(model, state$logs + c(rnorm(length(logs)) %*% root), pseudo,
                            state$error), silent = TRUE)
      if (is.list(trial) && isTRUE(log(runif(1)) < trial$height + trial$rest - state$height -
                                     state$rest)) {
        state <<- trial
      }
      for (slice in seq_len(3 * !is.null(model$loglik))) state <<- slice_error(model, state, pseudo)
    }
    list(moments = state$moments(state$eta), eta = state$eta)
  })
}

# Two short chains tune the steps and the pseudo-data. Errors are from the means of 20 batches.
sample_model <- function(model, logs) {
  own <- seq_along(logs)
  root <- diag(0.3, length(logs))
  etas <- cbind(model$start)
  for (count in c(1000, 2000, iterations)) {
    pseudo <- if (!is.null(model$loglik)) {
      w <- rowMeans(model$curvature(etas))
      list(w = w, h = rowMeans(model$score(etas)) + w * rowMeans(etas))
    }
    chain <- run_chain(model, logs, pseudo, root, count)
    means <- sapply(chain, function(draw) draw$moments[, 1])
    etas <- sapply(chain, `[[`, "eta")
    logs <- rowMeans(means[own, ])
    root <- 2 * chol(cov(t(means[own, ])) / length(own))
  }
  sd <- sqrt(apply(means, 1, var) + rowMeans(sapply(chain, function(draw) draw$moments[, 2])))
  batches <- rowsum(t(means), ceiling(seq_along(chain) / length(chain) * 20)) / length(chain) * 20
  cbind(mean = rowMeans(means), sd = sd, error = apply(batches, 2, sd) / sqrt(20) / sd)
}

compare <- function(name, formula, rows, new, family, model, cov = cov_exponential()) {
  if (!grepl(argument(3, ""), name)) {
    return()
  }
  fit <- link <- NULL
  time <- seconds({
    fit <- gp_fit(formula, rows, ~ x + y, cov, family = family, method = "bayes")
    link <- predict(fit, new, TRUE, type = "link")
  })
  priors <- summary(fit)$priors
  levels <- (seq_len(200) - 0.5) / 200
  logs <- log(do.call(cbind, lapply(levels, function(level) confint(fit, rownames(priors), level))))
  ours <- cbind(c(rowMeans(logs), coef(fit), link$fit),
                c(apply(logs, 1, sd), sqrt(diag(vcov(fit))), link$se.fit))

  both <- rbind(rows[names(new)], new)
  diagonal <- sqrt(diff(range(rows$x))^2 + diff(range(rows$y))^2)
  model$columns <- model.matrix(delete.response(terms(formula)), both)
  model$distances <- as.matrix(dist(both[c("x", "y")]))[, seq_len(nrow(rows))]
  model$log_prior <- function(logs) {
    smoothness <- if (length(logs) > 2) logs[3] else log(0.5)
    if (logs[2] > log(100 * diagonal) || smoothness < log(0.05) || smoothness > log(20)) stop("out")
    gaps <- c(logs[1], logs[2] + (log(8) + smoothness) / 2, logs[3:4]) -
      log(c(priors[1, 2], 0.3 * diagonal, 1, priors[1, 2] / 4))
    -sum((gaps / c(1.5, 1.5, 0.7, 2))^2, na.rm = TRUE) / 2 -
      (family == "binomial") * ncol(model$columns) * log1p(exp(logs[1]) * 3 / pi^2) / 2
  }
  set.seed(1)
  long <- system.time(chain <- sample_model(model, log(priors[, 2])))[["elapsed"]]
  gaps <- cbind(mean = (ours[, 1] - chain[, 1]) / chain[, 2], sd = ours[, 2] / chain[, 2] - 1,
                `error of MCMC` = chain[, 3])
  rownames(gaps) <- c(rownames(priors), names(coef(fit)), rep("link", nrow(new)))
  cat(sprintf("\n%s: %.2f s, and MCMC %.0f s, %.0f times as long\n", name, time, long, long / time))
  print(round(apply(gaps, 2, function(x) {
    tapply(x, factor(names(x), unique(names(x))), function(own) own[which.max(abs(own))])
  }), 3))
}

set.seed(2)
island <- with(get(load(argument(1, "rongelap.rda"))),
               data.frame(x = coords[, 1], y = coords[, 2], z = data, time = units.m))
near <- transform(island[sample(157, 20), -3], x = x + rnorm(20, 0, 60), time = 1)
compare("rongelap", z ~ offset(log(time)), island, near, "poisson", with(island, list(
  y = z, start = log(z / time), loglik = function(eta) z * eta - time * exp(eta),
  score = function(eta) z - time * exp(eta), curvature = function(eta) time * exp(eta)
)))

utils::data("meuse", "meuse.grid", package = "sp")
compare("meuse", log(zinc) ~ sqrt(dist), meuse,
        meuse.grid[seq(50, 3103, 155), c("x", "y", "dist")], "gaussian",
        list(y = log(meuse$zinc), start = 0), cov_matern())

set.seed(3)
sites <- data.frame(x = runif(320), y = runif(320), a = rnorm(320))
field <- c(rnorm(320) %*% chol(gp_covariance(cov_exponential(2, 0.1), sites[1:2])))
plots <- cbind(sites, z = rbinom(320, 1, plogis(sites$a + field)))[1:300, ]
compare("binary", z ~ a, plots, sites[301:320, ], "binomial", with(plots, list(
  y = z, start = 2 * z - 1, loglik = function(eta) plogis((2 * z - 1) * eta, log.p = TRUE),
  score = function(eta) z - plogis(eta), curvature = dlogis
)))
