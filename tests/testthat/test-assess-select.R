# A rough field with holes, whose rows are the targets.
holed <- withr::with_seed(1, {
  rows <- data.frame(expand.grid(x = 1:45 / 45, y = 1:45 / 45), u = rnorm(2025))
  rows$z <- rows$u / 2 + gp_generate(gp_graph(rows[1:2], 30, order = "maxmin"),
                                     cov_exponential(1, 0.1, 0.01))
  split(rows, sinpi(6 * rows$x) * sinpi(6 * rows$y) > 0.45)
})
names(holed) <- c("data", "targets")

test_that("validation has the errors that the targets will have", {
  fit <- fit_field(holed$data, z ~ u)
  for (targets in list(holed$targets, transform(holed$data, x = x + 0.011, y = y + 0.011))) {
    expected <- sqrt(mean(predict(fit, targets, TRUE)$se.fit^2))
    scores <- gp_cv(fit, newdata = targets[1:2])
    rows <- attr(scores, "predictions")
    # Nothing can be left out that is nearer than the grid's spacing.
    expect_equal(sqrt(sum(rows$weight * rows$se.fit^2)), max(expected, gp_cv(fit)$rmse),
                 tolerance = 0.08)
    expect_equal(scores$rmse, sqrt(sum(rows$weight * (rows$fit - rows$observed)^2)))
  }
  expect_gt(gp_cv(fit, newdata = holed$targets)$rmse, 1.15 * gp_cv(fit)$rmse)
  expect_graphgp_warning(gp_cv(fit, newdata = data.frame(x = 2, y = 1:9 / 9)), "distance",
                         "farther")
  expect_refusal(gp_cv(fit, "loo", newdata = holed$targets), "decides the folds")
})

test_that("targets in the future are matched by leaving out periods", {
  data <- transform(field_data(30)[rep(1:30, 20), 1:2], day = rep(1:20, each = 30))
  data$z <- withr::with_seed(1, gp_generate(gp_graph(transform(data, day = day / 20)),
                                            cov_exponential(1, 0.3, 0.01)))
  fit <- fit_field(data, z ~ 1, cov_exponential(1, 0.3, 0.01, time_range = 6), time = ~ day)
  folds <- attr(gp_cv(fit, newdata = transform(data[1:30, ], day = 22)), "folds")
  expect_gt(sum(folds$rows[startsWith(folds$fold, "periods")]), 0.9 * sum(folds$rows))
})

test_that("every validation has its bias, its folds and the scores of lm() or glm()", {
  data <- transform(field_data(150), count = round(exp(z / 4)))
  scores <- gp_cv(fit_field(data), folds = ~ y > 0.7 | x > 0.5)
  rows <- attr(scores, "predictions")
  expect_equal(scores$bias, mean(rows$fit - data$z))
  expect_equal(attr(scores, "folds")$mae,
               as.vector(tapply(abs(rows$fit - data$z), rows$fold, mean)))
  plain <- lm(z ~ elevation + soil, data)
  expect_equal(scores$baseline_rmse, sqrt(mean(rstandard(plain, type = "predictive")^2)))
  left_out <- vapply(1:150, function(row) {
    predict(glm(count ~ elevation, poisson, data[-row, ]), data[row, ], type = "response")
  }, 0)
  expect_equal(gp_cv(fit_field(data, count ~ elevation, family = "poisson"))$baseline_rmse,
               sqrt(mean((left_out - data$count)^2)), tolerance = 0.002)
})

test_that("along tracks, a model of the larger scales beats the plain fit", {
  # The covariate matters between tracks and not along them.
  data <- withr::with_seed(1, {
    tracks <- data.frame(x = rep(1:100 / 4000, 200) + rep(runif(200), each = 100),
                         y = rep(runif(200), each = 100))
    level <- rep(rnorm(200), each = 100)
    transform(tracks, u = level + rnorm(2e4, 0, 0.3),
              z = level + gp_generate(gp_graph(tracks), cov_exponential(0.1, 0.01)))
  })[seq(1, 2e4, 5), ]
  old <- data[1:3400, ]
  new <- data[-(1:3400), ]
  plain <- fit_field(old, z ~ u)
  expect_graphgp_warning(gp_cv(plain, newdata = new), "comparison", "covariates alone")
  fit <- gp_select(z ~ u, old, ~ x + y, new[c("x", "y", "u")], k = 12,
                   candidates = list(fine = cov_exponential(),
                                     coarse = list(cov = cov_exponential(), thin = 0.03)))
  rmse <- function(fit) sqrt(mean((predict(fit, new) - new$z)^2))
  expect_lt(rmse(fit), 0.7 * rmse(plain))
  expect_output(print(fit), "thinned from 3,400")
  expect_equal(coef(update(fit, data = old[3400:1, ])), coef(fit), tolerance = 1e-5)
})

test_that("the usual candidates find anisotropy, and score as gp_cv() does", {
  skewed <- function(locs) exp(-distance_matrix(locs %*% diag(c(1, 8)), 0.6))
  data <- field_data(130, covariance = skewed, nugget = 0.01)
  targets <- field_data(30, 2)
  messages <- capture_messages({
    fit <- gp_select(z ~ elevation + soil, data, ~ x + y, targets, k = Inf, average = FALSE,
                     verbose = TRUE)
  })
  table <- fit$selection
  expect_length(messages, nrow(table))
  expect_match(table$candidate[1], "anisotropic")
  expect_match(table$note[table$candidate == "no field"], "dropped")
  expect_equal(table$score[1], gp_cv(fit, newdata = targets)$crps *
                 (1 + attr(logLik(fit), "df") / 130), tolerance = 1e-6)
  expect_equal(logLik(update(fit)), logLik(fit))
  expect_refusal(gp_select(z ~ 1, data, ~ x + y, cov = cov_matern()), "`candidates`")
  expect_refusal(gp_select(z ~ 1, data, ~ x + y, candidates = list(3)), "list of covariances")
  expect_refusal(gp_select(z ~ absent, data, ~ x + y), "no column")
})

test_that("anisotropy is dropped only where a full fit would gain little by it", {
  data <- field_data(150, 3, covariance = function(locs) exp(-distance_matrix(locs, 0.3)),
                     nugget = 0.05)
  fit <- function(...) gp_fit(z ~ elevation + soil, data, ~ x + y, cov_exponential(...))
  table <- gp_select(z ~ elevation + soil, data, ~ x + y)$selection
  expect_match(table$note[table$candidate == "anisotropic exponential"], "no sign")
  expect_lt(fit(anisotropy = TRUE)$loglik - fit()$loglik, 2)
})

test_that("any response can be chosen for, on a cluster too", {
  case <- response_cases()$logit
  data <- response_data(case, 120, variance = 2)
  select <- function(...) {
    gp_select(z ~ a, data, ~ x + y, family = "binomial", weights = w, subset = x > 0.05, ...,
              candidates = list(cov_exponential(), faint = cov_exponential(1e-6, 1),
                                invalid = cov_exponential(1, c(1, 1, 1))))
  }
  fit <- select()
  expect_equal(fit$selection$weight[match(c("exponential", "invalid"), fit$selection$candidate)],
               1:0, tolerance = 0.4)
  expect_match(fit$selection$note, "range", all = FALSE)
  expect_equal(select(cluster = local_cluster(2))$selection[1:7], fit$selection[1:7],
               tolerance = 1e-6)
})

test_that("an average predicts, draws, sums and validates as one model", {
  data <- field_data(100)
  new <- field_data(4, 2)
  fits <- lapply(list(cov_exponential(2, 0.2, 0.2), cov_matern(1, 0.1, 2.5, 0.6)),
                 function(cov) fit_field(data, cov = cov))
  average <- replace(fits[[1]], c("members", "member_weights"), list(fits[2], c(0.7, 0.3)))
  parts <- lapply(fits, predict, new, TRUE)
  shares <- cbind(0.7 / parts[[1]]$se.fit^2, 0.3 / parts[[2]]$se.fit^2)
  mean_of <- function(field) rowSums(shares * sapply(parts, `[[`, field)) / rowSums(shares)
  prediction <- predict(average, new, TRUE)
  expect_equal(prediction[1:2], list(fit = mean_of("fit"), se.fit = mean_of("se.fit")))
  draws <- simulate(average, 4000, 1, new)
  expect_equal(rowMeans(draws), prediction$fit, tolerance = 0.01)
  expect_equal(apply(draws, 1, sd), prediction$se.fit, tolerance = 0.03)
  joint <- predict(average, new, type = "mean", cov.fit = TRUE)
  expect_equal(unname(unlist(gp_total(average, new)[1:2])),
               c(sum(joint$fit), sqrt(sum(joint$cov.fit))), tolerance = 1e-6)
  expect_equal(gp_cv(replace(average, "member_weights", list(c(1, 1e-12))), "block")[1:6],
               gp_cv(fits[[1]], "block")[1:6], tolerance = 1e-6)
})
