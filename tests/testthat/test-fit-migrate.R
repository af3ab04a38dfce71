skip_if_not_installed("sf")

saved_fits <- function(format) {
  saved <- readRDS(test_path("fixtures", sprintf("fit-terms-format-%d.rds", format)))
  c(saved, list(points = sf::st_as_sf(saved$new, coords = 1:2, crs = 4326, remove = FALSE)))
}

test_that("fits of format 5, with smooths or no field, give what they gave", {
  skip_if_not_installed("mgcv")
  saved <- readRDS(test_path("fixtures", "fit-smooths-format-5.rds"))
  expect_equal(lapply(saved$fits, function(fit) {
    list(predict(fit, saved$new, TRUE), predict(fit, saved$new, type = "terms"), coef(fit, "all"),
         vcov(fit, "all"), logLik(fit), summary(fit)$smooths)
  }), saved$results, tolerance = 1e-6)
  fit <- saved$fits$counts
  for (damaged in list(list(effects = fit$effects[-1]), list(effects = fit$effects[-2]),
                       list(vcov = diag(2)), list(counted = 1:3))) {
    expect_graphgp_error(predict(replace(fit, names(damaged), damaged), saved$new), "damaged",
                         "Fit")
  }
})

test_that("fits of format 6, with two parts or several fields, give what they gave", {
  skip_if_not_installed("mgcv")
  saved <- readRDS(test_path("fixtures", "fit-parts-format-6.rds"))
  expect_equal(lapply(saved$fits, function(fit) {
    suppressWarnings(list(predict(fit, saved$new, TRUE), predict(fit, saved$new, type = "terms"),
                          coef(fit, "all"), vcov(fit, "all"), logLik(fit)))
  }), saved$results, tolerance = 1e-6)
  fit <- saved$fits$poisson_link
  for (damaged in list(list(parts = NULL), list(parts = fit$parts[1]),
                       list(effects = fit$effects[-1]))) {
    expect_graphgp_error(predict(replace(fit, names(damaged), damaged), saved$new), "damaged",
                         "Fit")
  }
})

test_that("fits of format 7, with a mixture or stand-ins, give what they gave", {
  saved <- readRDS(test_path("fixtures", "fit-mixtures-format-7.rds"))
  expect_equal(lapply(saved$fits, function(fit) {
    list(predict(fit, saved$new, TRUE, "confidence"), coef(fit, "all"), vcov(fit, "all"),
         confint(fit, which = "all"), logLik(fit))
  }), saved$results, tolerance = 1e-4)
  expect_graphgp_error(predict(replace(saved$fits$presence, "stand_ins", list(list(score = 1)))),
                       "damaged", "Fit")
  earlier <- readRDS(test_path("fixtures", "fit-parts-format-6.rds"))$fits$hurdle
  expect_identical(summary(earlier)$approximation, "laplace")
})

test_that("fits of format 8, of several responses, censored or with a power, give what they gave", {
  saved <- readRDS(test_path("fixtures", "fit-outcomes-format-8.rds"))
  expect_equal(lapply(saved$fits, function(fit) {
    suppressWarnings(list(predict(fit, saved$new, TRUE, "prediction"), coef(fit, "all"),
                          vcov(fit, "all"), logLik(fit)))
  }), saved$results, tolerance = 1e-4)
  expect_identical(saved$cov$format, 2L)
  rows <- outcome_data(30)
  expect_equal(c(logLik(gp_fit(cbind(a, b, c) ~ u, rows, ~ x + y, saved$cov, Inf))),
               oracle_outcome_loglik(oracle_outcomes(rows)))
  fit <- saved$fits$columns
  fit$effects$field$sills[[1]]$values[1] <- NA
  expect_graphgp_error(predict(fit, saved$new), "damaged", "Fit")
  expect_graphgp_error(predict(replace(saved$fits$censored, "bounds", list(1:3))), "damaged", "Fit")
})

test_that("weights keep the meaning that they were fitted with, and limits stay limits", {
  for (format in 4:5) {
    saved <- readRDS(test_path("fixtures", sprintf("fit-surveys-format-%d.rds", format)))
    expect_equal(lapply(saved$fits, function(fit) {
      list(predict(fit, saved$new, TRUE), coef(fit), logLik(fit), residuals(fit))
    }), saved$results, tolerance = 1e-6)
  }
  expect_graphgp_error(predict(replace(saved$fits$limits, "settled", 0)), "damaged", "Fit")
})

test_that("fits of format 4, with groups, a spread or members, predict as they did", {
  saved <- readRDS(test_path("fixtures", "fit-effects-format-4.rds"))
  expect_equal(lapply(saved$fits, predict, saved$new, TRUE), saved$predictions, tolerance = 1e-6)
  damaged <- list(groups = list(groups = list(-1)), formula = list(spread = list(1)),
                  local = list(local = list(bin = 0L)), average = list(member_weights = -1))
  for (name in names(damaged)) {
    fit <- replace(saved$fits[[name]], names(damaged[[name]]), damaged[[name]])
    expect_graphgp_error(predict(fit, saved$new), "damaged", "damaged")
  }
})

test_that("fits of format 2 predict as they did", {
  saved <- saved_fits(2)
  expect_equal(lapply(saved$fits, predict, saved$points, TRUE), saved$predictions, tolerance = 1e-9)
})

test_that("fits of format 1 predict as they did, where that was right", {
  saved <- saved_fits(1)
  for (name in c("plain", "removed", "spline", "points")) {
    fit <- saved$fits[[name]]
    expect_equal(predict(fit, saved$points, TRUE), saved$predictions[[name]], tolerance = 1e-9)
    expect_equal(predict(fit, saved$points[2, ]), saved$predictions[[name]]$fit[2],
                 tolerance = 1e-9)
    expect_equal(gp_cv(fit), gp_cv(saved_fits(2)$fits[[name]]))
    expect_output(print(summary(fit)), "30 observations")
  }
})

test_that("where it was wrong, they predict rightly or ask for a new fit", {
  old <- saved_fits(1)
  new <- saved_fits(2)
  expect_equal(predict(old$fits$recoverable, old$new, TRUE), new$predictions$recoverable)
  for (rows in list(1:4, 1)) {
    expect_refusal(predict(old$fits$centred, old$new[rows, ]), "Fit it again")
  }
  grid <- survey_raster(a = 10, soil = factor(rep(c("clay", "sand"), 30)), day = 18700)
  for (name in c("plain", "spline")) {
    expect_predicts(predict(old$fits[[name]], grid), terra::values(predict(new$fits[[name]], grid)))
  }
})

test_that("a fit of format 1 to sf points opens before sf is loaded", {
  path <- normalizePath(test_path("fixtures", "fit-terms-format-1.rds"))
  lines <- printed_after(paste0("_R_CHECK_LENGTH_1_LOGIC2_=true SAVED=", shQuote(path)), {
    saved <- readRDS(Sys.getenv("SAVED"))
    cat(isNamespaceLoaded("sf"), nobs(saved$fits$points), "\n")
  })
  expect_identical(lines, "FALSE 30 ")
})

test_that("fits of over 1,000 rows, of every format, give what they gave", {
  for (format in 1:4) {
    saved <- readRDS(test_path("fixtures", sprintf("fit-large-format-%d.rds", format)))
    expect_length(saved$fits, c(2, 2, 4, 7)[format])
    for (name in names(saved$fits)) {
      fit <- saved$fits[[name]]
      then <- saved$results[[name]]
      expect_as_then <- function(now, then, tolerance) {
        expect_equal(now, then, tolerance = tolerance, info = paste(name, "of format", format))
      }
      expect_as_then(logLik(fit), then$loglik, 1e-12)
      for (block in names(then$coef)) {
        expect_as_then(coef(fit, block), then$coef[[block]], 1e-12)
        if (length(then$coef[[block]]) == 0) next
        expect_as_then(vcov(fit, block), then$vcov[[block]], 1e-12)
      }
      # A latent field's mode is found again, by iteration.
      tolerance <- if (name %in% c("poisson", "weighted", "groups")) 1e-7 else 1e-10
      expect_as_then(gp_cv(fit)$rmse, then$rmse, tolerance)
      expect_as_then(predict(fit, saved$new, TRUE, k = 25), then$unshared, tolerance)
      now <- predict(fit, saved$new, TRUE)
      if (format >= 4) {
        expect_as_then(now, then$prediction, tolerance)
      } else {
        # Since version 0.1.1, nearby targets share their neighbours if `k` is 30 or more.
        expect_lt(max(abs(now$fit - then$prediction$fit) / then$prediction$se.fit), 0.02)
        expect_close(now$se.fit, then$prediction$se.fit, 0.003)
      }
    }
  }
})
