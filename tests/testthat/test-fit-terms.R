# Terms that depend on the data or the workspace.

cells <- survey_cells
linear <- survey_kriging(mean = ~a)

test_that("what a term draws from the data is kept, at any depth", {
  centre <- function(x) x - mean(x)
  standard <- function(x, by = sd(x)) {
    centred <- centre(x)
    return(centred / by)
  }
  formulas <- c(z ~ I(a - mean(a)), z ~ scale(a), z ~ c(scale(a)), z ~ base::scale(a, FALSE)[, 1],
                z ~ I((a - min(a)) / diff(range(a))), z ~ I(2 * poly(a, 1)), z ~ I(a - a[1]),
                z ~ centre(a), z ~ standard(a), z ~ I(a / length(a)), z ~ I(a - mean(survey$a)))
  for (formula in formulas) {
    fit <- fit_survey(formula)
    expect_predicts(predict(fit, cells), linear)
    expect_predicts(predict(fit, cells[7, ]), linear[7])
  }
})

test_that("breaks, levels, quantiles and tables are the fitted ones", {
  kept <- function(formula, term) {
    old <- transform(survey, term = term(survey))
    new <- transform(cells, term = term(cells))
    expect_predicts(predict(fit_survey(formula), cells[1:2, ]),
                    survey_kriging(new, ~term, old)[1:2])
  }
  kept(z ~ cut(a, 3),
       function(d) factor(findInterval(d$a, min(survey$a) + diff(range(survey$a)) * 1:2 / 3)))
  kept(z ~ I(a > median(a)), function(d) d$a > median(survey$a))
  kept(z ~ ecdf(a)(a), function(d) rowMeans(outer(d$a, survey$a, ">=")))
  kept(z ~ as.numeric(factor(soil)), function(d) match(d$soil, unique(survey$soil)))
  kept(z ~ relevel(factor(soil), "loam"), function(d) d$soil)
  kept(z ~ factor(soil, labels = 1:4), function(d) d$soil)
  kept(z ~ tapply(a, soil, mean)[soil], function(d) c(tapply(survey$a, survey$soil, mean))[d$soil])
  kept(z ~ do.call(pmax, list(a, 1000)), function(d) pmax(d$a, 1000))
  kept(z ~ polym(a, x, degree = 1), function(d) I(cbind(d$a, d$x)))
  kept(z ~ sapply(a, function(value) log(value)), function(d) log(d$a))
})

test_that("the same holds for coordinates, time and noise", {
  fit <- fit_survey(z ~ 1, coords = ~ I(x - mean(x)) + scale(y, scale = FALSE))
  expect_predicts(predict(fit, cells[1:3, ]), survey_kriging()[1:3])
  for (time in c(~ I(day - min(day)), ~ day - min(day), ~ as.numeric(day) - 18000)) {
    fit <- fit_survey(z ~ 1, cov = survey_timed, time = time)
    expect_predicts(predict(fit, transform(cells, day = survey$day[25])),
                    timed_kriging(survey$day[25]))
  }
  name <- "a"
  expect_same_fit(fit_survey(z ~ 1, noise = ~ get(name) / mean(a)),
                  fit_survey(z ~ 1, noise = survey$a / mean(survey$a)))
})

test_that("a map larger than one block has no seam", {
  map <- expand.grid(x = seq(0, 100, length.out = 400), y = seq(0, 60, length.out = 300))
  map$a <- 1000 + 10 * (map$y - 30)
  expect_equal(predict(fit_survey(z ~ I(a - mean(a)), survey[1:20, ]), map),
               predict(fit_survey(z ~ a, survey[1:20, ]), map))
})

test_that("constants and functions of the workspace may change or go", {
  evalq(envir = globalenv(), {
    graphgp_shift <- 900
    graphgp_bend <- function(x) tanh((x - graphgp_shift) / 100)
    graphgp_formula <- z ~ graphgp_bend(a) + I(a > graphgp_shift)
  })
  fit <- fit_survey(get("graphgp_formula"))
  rm(list = paste0("graphgp_", c("shift", "bend", "formula")), envir = globalenv())
  expect_predicts(predict(fit, cells), survey_kriging(mean = ~ tanh((a - 900) / 100) + I(a > 900)))
})

test_that("a saved fit needs no package to be attached", {
  saved <- withr::with_package("splines", {
    wrapped <- function(x) for (pass in 1) return(ns(x, knots = 1000, Boundary.knots = c(0, 2e3)))
    lapply(c(z ~ ns(a, 3), z ~ wrapped(a)), function(formula) serialize(fit_survey(formula), NULL))
  })
  basis <- splines::ns(survey$a, 3)
  old <- replace(survey, "basis", list(basis[, ]))
  new <- replace(cells, "basis", list(predict(basis, cells$a)[, ]))
  expect_predicts(predict(unserialize(saved[[1]]), cells), survey_kriging(new, ~basis, old))
  expect_true(all(is.finite(predict(unserialize(saved[[2]]), cells))))
})

test_that("a column may be picked by $ or by a variable", {
  d <- survey
  name <- "a"
  for (formula in c(d$z ~ d$a, z ~ d[[name]], z ~ get(name), z ~ d[, 3], z ~ .data[[name]])) {
    fit <- fit_survey(formula, d, ~ d$x + d$y)
    name <- "y"
    expect_predicts(predict(fit, cells), linear)
    name <- "a"
  }
  expect_predicts(predict(fit_survey(z ~ a, d, ~ as.matrix(d[c("x", "y")])), cells), linear)
  outside <- d$a
  fit <- fit_survey(z ~ outside)
  expect_predicts(predict(fit, transform(cells, outside = a)), linear)
  expect_refusal(predict(fit, survey), "no column `outside`")
  expect_refusal(fit_survey(z ~ name), "not a value for each.*get\\(\\)")
  expect_refusal(fit_survey(z ~ log(dist)), "no column `dist`")
})

test_that("a variable that `-` removes is not read", {
  data <- transform(survey[c("x", "y", "a", "z")], id = paste0("site", 1:80), note = c(NA, 1))
  fit <- fit_survey(z ~ . - x - y - id - note, data, ~ . - a - id - note)
  expect_identical(nobs(fit), 80L)
  expect_predicts(predict(fit, cells), linear)
  expect_predicts(predict(fit_survey(z ~ a - id + offset(x / 9), data), cells),
                  survey_kriging(mean = ~a, old = transform(survey, z = z - x / 9)) + cells$x / 9)
  expect_refusal(fit_survey(z ~ 1, coords = ~ x + y - a), "I\\(-depth\\)")
  expect_refusal(fit_survey(z ~ 1, coords = ~ x / 1000 + y / 1000), "inside I\\(\\)")
})

test_that("a term that needs the other rows is fitted, and refused for new data", {
  opaque <- function(x) if (length(x) > 0) pmin(x, quantile(x, 0.98))
  looped <- function(x) {
    for (pass in 1) x <- x - mean(x)
    x
  }
  for (formula in c(z ~ rank(a), z ~ ave(a, soil), z ~ cumsum(a), z ~ looped(a))) {
    fit <- fit_survey(formula)
    expect_equal(model.matrix(fit), model.matrix(formula, survey), ignore_attr = TRUE)
    expect_refusal(predict(fit, cells), "depends on the other rows")
  }
  expect_predicts(predict(fit_survey(z ~ opaque(a)), survey[80:1, ]),
                  rev(predict(fit_survey(z ~ opaque(a)))))
})

test_that("other packages' terms are refused with the remedy", {
  data <- transform(survey, site = rep(1:8, 10), wet = a > 900, dry = x > 50)
  for (formula in c(z ~ a + Error(site), z ~ exp(1 | x + y))) {
    expect_refusal(fit_survey(formula, data), "random effect.*\\(0 \\+ x \\| ")
  }
  for (formula in c(z ~ lo(a), "z ~ gam::s(a, 4)")) {
    expect_refusal(fit_survey(formula, data), "smooth.*mgcv's s")
  }
  expect_same_fit(fit_survey(z ~ (wet | dry), data), fit_survey(z ~ I(a > 900 | x > 50)))
})

test_that("a term with no value for a new row says so", {
  new <- transform(cells[1:3, ], a = c(900, 1e4, NA))
  result <- expect_graphgp_warning(predict(fit_survey(z ~ cut(a, 3)), new), "missing", "row 2 of")
  expect_identical(unname(is.na(result)), c(FALSE, TRUE, TRUE))
})

test_that("names and text are never parsed as code", {
  data <- setNames(survey, c("stop('x')", "y`", "a b", "soil", "day", "z"))
  fit <- fit_survey(z ~ `a b`, data, names(data)[1:2])
  expect_predicts(predict(fit, setNames(cells[1:3], names(data)[1:3])), linear)
})
