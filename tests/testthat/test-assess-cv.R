# Each row's mean and standard error, by dense kriging from the other folds with the fit's mean.
oracle_folds <- function(fit, data, folds, rows) {
  covariance <- 2 * exp(-distance_matrix(as.matrix(data[1:2]), 0.2)) + diag(0.2, nrow(data))
  design <- model.matrix(fit)
  sapply(rows, function(row) {
    given <- folds != folds[row]
    weights <- solve(covariance[given, given], covariance[given, row])
    exposure <- design[row, ] - c(weights %*% design[given, ])
    c(fitted(fit)[row] + sum(weights * residuals(fit)[given]),
      sqrt(covariance[row, row] - sum(weights * covariance[given, row]) +
             sum(exposure * vcov(fit) %*% exposure)))
  })
}

test_that("many folds, of any sizes, are kriged from the others", {
  for (n in c(200, 1200)) {
    data <- field_data(n)
    fit <- fit_field(data, cov = cov_exponential(2, 0.2, 0.2))
    squares <- floor(6 * data$x) + 6 * floor(6 * data$y)
    for (folds in list(seq_len(n), squares, ifelse(data$x < 0.3, -1, squares))) {
      predictions <- attr(gp_cv(fit, folds = folds), "predictions")
      expected <- oracle_folds(fit, data, folds, 1:5)
      expect_close(predictions$fit[1:5], expected[1, ], if (n < 1000) 1e-9 else 0.01)
      expect_close(predictions$se.fit[1:5], expected[2, ], if (n < 1000) 1e-9 else 0.01)
    }
  }
})

test_that("the search takes nothing from a target's own fold, and the nearest of the rest", {
  withr::local_seed(1)
  for (locs in awkward_layouts()) {
    n <- nrow(locs)
    for (folds in list(sample(15L, n, TRUE),
                       as.integer(ceiling(13 * rank(locs[, 1], , "first") / n)))) {
      found <- .Call(graphgp:::C_surround, graphgp:::make_settings(), t(locs), t(locs),
                     list(k = 30, aperture = 0.3, folds = folds, target_folds = folds))
      found <- found$neighbors + 1
      expect_false(any(folds[found] == rep(folds, each = 30)))
      expect_true(all(apply(found, 2, anyDuplicated) == 0))
      expect_equal(squared_distances(locs, 7, found[1:10, 7]),
                   sort(squared_distances(locs, 7, which(folds != folds[7])))[1:10])
    }
  }
})
