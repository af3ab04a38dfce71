# Rows with two crossed factors, of which `a` also has a slope in `u`.
group_data <- function(n, levels = c(12, 5), seed = 1,
                       draw = function(eta) rnorm(length(eta), eta, 0.5),
                       field = 1) {
  withr::local_seed(seed)
  data <- data.frame(x = runif(n), y = runif(n), u = rnorm(n), a = sample(rep_len(1:levels[1], n)),
                     b = paste0("b", sample(rep_len(1:levels[2], n))))
  data$z <- draw(field * sin(5 * data$x + 3 * data$y) + rnorm(levels[1], 0, 0.7)[data$a] +
                   rnorm(levels[2], 0, 0.6)[factor(data$b)] +
                   data$u * rnorm(levels[1], 0.3, 0.4)[data$a])
  data
}

group_formula <- z ~ u + (1 | a) + (1 | b) + (0 + u | a)

# Of the linear predictors of group_formula, from the field's variance and range and the groups'.
oracle_group_signal <- function(rows, field, groups) {
  same <- function(x) outer(x, x, "==")
  field[[1]] * exp(-distance_matrix(as.matrix(rows[c("x", "y")]), field[[2]])) +
    groups[[1]] * same(rows$a) + groups[[2]] * same(rows$b) +
    groups[[3]] * same(rows$a) * outer(rows$u, rows$u)
}

oracle_group_kriging <- function(fit, data, new) {
  p <- coef(fit, "covariance")
  signal <- oracle_group_signal(rbind(data[names(new)], new), p, coef(fit, "groups"))
  oracle_kriging(signal, p[["nugget"]], data$z, cbind(1, data$u), cbind(1, new$u))
}

# The covariance matrix of some variances, and then their correlations below the diagonal.
oracle_stated <- function(values, width = 2) {
  correlations <- diag(width) / 2
  correlations[lower.tri(correlations)] <- values[-seq_len(width)]
  (correlations + t(correlations)) * tcrossprod(sqrt(values[seq_len(width)]))
}

# As oracle_group_signal(), for (u | a) + (1 | b).
oracle_slope_signal <- function(rows, field, groups) {
  columns <- cbind(1, rows$u)
  oracle_group_signal(rows, field, c(0, groups[[3]], 0)) +
    outer(rows$a, rows$a, "==") * columns %*% oracle_stated(groups[-3]) %*% t(columns)
}

# A normal response whose mean and log standard deviation are two predictors.
location_scale <- function() {
  entry <- asNamespace("graphgp")$new_response(
    "location and scale", "identity", "real", predictors = 2,
    kernel = function(y, x, p) {
      w <- exp(-2 * x[, 2])
      r <- y - x[, 1]
      mixed <- 2 * w * r
      list(value = -x[, 2] - w * r^2 / 2, score = cbind(w * r, w * r^2 - 1),
           curvature = cbind(w, mixed, mixed, mixed * r, deparse.level = 0),
           skew = -2 * cbind(0, w, w, mixed, w, mixed, mixed, mixed * r, deparse.level = 0))
    },
    constant = function(y, p, trials) list(value = -log(2 * pi) / 2),
    variance = NULL, cdf = NULL, draw = NULL
  )
  replace(gp_family("gaussian"), "entry", list(entry))
}

# The means of six `new` rows, their covariance, a total and draws agree with `dense` kriging.
expect_joint_kriging <- function(fit, new, dense) {
  prediction <- predict(fit, new, type = "mean", cov.fit = TRUE)
  expect_close(prediction$fit, dense$mean, 1e-7, scale = 1)
  expect_close(prediction$cov.fit, dense$covariance, 5e-6, scale = sd_products(dense$covariance))
  expect_close(gp_total(fit, new, weights = 1:6)$se^2, sum(outer(1:6, 1:6) * dense$covariance),
               1e-6)
  draws <- t(simulate(fit, 4000, 1, new, "mean"))
  expect_lt(max(abs(cov(draws) - dense$covariance) / outer(dense$se, dense$se)), 0.07)
}
