# Every pair of the features in helper-sweep.R, through every method. A `case` has the `draw`, its
# `seed` and `args`, the `rows` and `new` rows, and the `fit`.
seed <- as.integer(Sys.getenv("GRAPHGP_SWEEP_SEED", "1"))

has_nan <- function(x) {
  if (is.list(x)) any(vapply(unclass(x), has_nan, NA)) else is.double(x) && any(is.nan(x))
}

expect_sound <- function(code) {
  testthat::expect(!has_nan(code), paste(deparse1(substitute(code)), "has NaN."))
  invisible(code)
}

expect_finite <- function(code) {
  testthat::expect(length(code) > 0 && all(is.finite(unlist(code))),
                   paste(deparse1(substitute(code)), "is not all finite."))
  invisible(code)
}

expect_within <- function(gaps, limit, what) {
  testthat::expect(isTRUE(max(abs(gaps)) <= limit),
                   sprintf("%s: off by %.3g, where %g is allowed.", what, max(abs(gaps)), limit))
}

# With two parts, each row has the amount's and then the zeros'.
link_of <- function(fit, new, part = "both") {
  lapply(predict(fit, new, se.fit = TRUE, type = "link", part = part)[1:2], function(x) c(t(x)))
}

linear_parts <- function(fit) {
  if (is.null(fit$family$zeros)) "both" else c("amount", "zero")
}

# Gaps are in standard errors, which means the same in every family and unit.
expect_same_link <- function(actual, expected, limit, what) {
  expect_within((unlist(actual) - unlist(expected)) / expected$se.fit, limit, what)
}

check_estimates <- function(case) {
  fit <- case$fit
  printed <- utils::capture.output(print(fit), print(expect_sound(summary(fit))))
  expect_false(any(grepl("NaN", printed)))
  for (block in c("mean", "zero", "covariance", "family", "groups", "spread")) {
    estimates <- expect_sound(coef(fit, block))
    expect_identical(nrow(expect_sound(vcov(fit, block))), length(estimates))
    expect_identical(nrow(expect_sound(confint(fit, which = block))), length(estimates))
  }
  expect_finite(c(coef(fit), vcov(fit), logLik(fit), AIC(fit)))
  counted <- sum(case$draw[["weights"]] == "no" | case$rows$w > 0)
  if (case$draw[["thin"]] == "no" && is.null(case$args$candidates)) {
    expect_equal(nobs(fit), counted)
  }
  expect_lte(nobs(fit), counted)
  expect_sound(anova(fit))
}

check_diagnostics <- function(case) {
  fit <- case$fit
  expect_finite(c(fitted(fit), residuals(fit, "response")))
  expect_sound(residuals(fit, "whitened"))
  expect_sound(residuals(fit, "quantile"))
  # Outside the Gaussian family a score takes a million draws, so the methods take turns.
  methods <- c("loo", "block")
  if (case$draw[["family"]] != "gaussian") methods <- methods[1 + case$seed %% 2]
  for (method in methods) expect_finite(gp_cv(fit, method))
  withr::local_pdf(NULL)
  expect_sound(plot(fit))
  if (case$draw[["outcomes"]] == "yes") {
    expect_sound(plot(fit, c("map", "variogram")))
    expect_finite(gp_cv(fit, outcome = "two"))
  }
  if (!is.null(summary(fit)$priors)) expect_finite(plot(fit, "posterior"))
}

check_other_packages <- function(case) {
  fit <- case$fit
  if (requireNamespace("generics", quietly = TRUE)) {
    expect_sound(generics::tidy(fit, conf.int = TRUE))
    expect_sound(generics::glance(fit))
    expect_finite(expect_sound(generics::augment(fit))$.fitted)
  }
  if (requireNamespace("nlme", quietly = TRUE)) {
    parts <- 1 + case$draw[["family"]] %in% c("hurdle", "poisson_link")
    expect_length(expect_sound(nlme::ranef(fit, se = TRUE)),
                  (parts + (case$draw[["outcomes"]] == "yes")) * (case$draw[["groups"]] != "no"))
  }
  if (requireNamespace("emmeans", quietly = TRUE)) {
    means <- expect_finite(predict(emmeans::emmeans(fit, "f")))
    expect_equal(diff(means), mean(coef(fit)[endsWith(names(coef(fit)), "fq")]))
  }
}

check_predictions <- function(case) {
  fit <- case$fit
  new <- case$new
  for (interval in c("confidence", "prediction")) {
    bounds <- expect_finite(predict(fit, new, interval = interval))
    expect_true(all(bounds[, "lwr"] <= bounds[, "upr"]))
  }
  expect_finite(predict(fit, new, type = "spread"))
  link <- expect_finite(link_of(fit, new))
  for (part in linear_parts(fit)) {
    joint <- expect_finite(predict(fit, new, type = "link", cov.fit = TRUE, part = part)$cov.fit)
    expect_within(sqrt(diag(joint)) / link_of(fit, new, part)$se.fit - 1, 0.1,
                  "Joint errors against single ones")
  }
  if (case$draw[["varying"]] == "yes") {
    expect_finite(predict(fit, new, TRUE, type = "coefficients")[1:2])
  }
  pieces <- Map(c, link_of(fit, new[1, ]), link_of(fit, new[-1, ]))
  expect_same_link(pieces, link, 1e-8, "Predictions in pieces")
  file <- withr::local_tempfile()
  saveRDS(fit, file)
  expect_identical(link_of(readRDS(file), new), link)
}

check_totals <- function(case) {
  expect_finite(gp_total(case$fit, case$new, ~ kind)[-1])
  expected <- predict(case$fit, case$new, se.fit = TRUE, type = "mean")
  cells <- gp_total(case$fit, cbind(case$new, cell = seq_len(nrow(case$new))), by = "cell")
  expect_within((cells$estimate - expected$fit) / expected$se.fit, 1e-6, "One cell's total")
  # Through a link, a part of the error comes from draws.
  expect_within(cells$se / expected$se.fit - 1, 0.1, "The error of one cell's total")
  expect_gt(min(eigen(cov2cor(expect_finite(vcov(cells))))$values), -1e-8)
  if (all(expected$fit > 0)) {
    own <- case$new$kind == "one"
    expect_within(gp_total(case$fit, case$new[own, ], average = ~ a)$estimate -
                    weighted.mean(case$new$a[own], expected$fit[own]), 1e-6, "An average")
  }
}

check_draws <- function(case, count = 1000) {
  for (type in c("link", "response")) {
    part <- if (type == "link") sample(linear_parts(case$fit), 1) else "both"
    expected <- predict(case$fit, case$new, se.fit = TRUE, type = type, part = part)
    draws <- simulate(case$fit, count, seed, case$new, type = type, part = part)
    draws <- expect_finite(as.matrix(draws))
    expect_within((rowMeans(draws) - expected$fit) / expected$se.fit, 5 / sqrt(count),
                  paste("The mean of draws of the", type))
    # A response's tails can be too heavy for its variance to settle.
    if (type == "link" || case$draw[["family"]] == "gaussian") {
      expect_within(apply(draws, 1, sd) / expected$se.fit - 1, 0.15,
                    paste("The spread of draws of the", type))
    }
  }
}

check_terms <- function(case) {
  fit <- case$fit
  part <- linear_parts(fit)[1]
  link <- predict(fit, case$new, type = "link", part = part)
  terms <- expect_finite(predict(fit, case$new, type = "terms", part = part))
  offset <- (case$draw[["offset"]] == "yes" && case$draw[["family"]] != "poisson_link") * case$new$o
  # The new rows' outcomes alternate, as their constants do.
  expect_within(rowSums(terms) + attr(terms, "constant") + offset - link, 1e-6, "The sum of terms")
  if (case$draw[["field"]] == "yes") expect_true("field" %in% colnames(terms))
  without <- expect_finite(predict(fit, case$new, type = "link", field = FALSE, part = part))
  if (!is_average(fit)) {
    field <- rowSums(terms[, colnames(terms) %in% c("field", "varying(e)"), drop = FALSE])
    expect_within(without + field - link, 1e-6, "The link without the field")
  }
  expect_true(isSymmetric(unname(expect_sound(vcov(fit, "all")))))
  withr::local_pdf(NULL)
  expect_sound(plot(fit, "terms"))
}

check_nesting <- function(case) {
  fit <- case$fit
  # update() looks for the data here.
  list2env(case["rows"], environment())
  if (case$draw[["method"]] != "ml") {
    expect_error(drop1(fit), class = "graphgp_error_argument")
    if (case$draw[["method"]] == "bayes") {
      return(expect_error(anova(fit, fit), class = "graphgp_error_argument"))
    }
    if (any(case$draw[c("field", "time", "outcomes")] == c("no", "product", "yes"))) return()
    # Restricted likelihoods compare covariances alone.
    own <- coef(fit, "covariance")
    own <- own[!grepl("[.][2e]$", names(own))]
    held <- list(variance = 0.5, range = unname(own[startsWith(names(own), "range")]),
                 time_range = unname(own[startsWith(names(own), "time_range")]))
    smaller <- update(fit, cov = do.call(cov_exponential, Filter(length, held)))
  } else {
    smaller <- update(fit, . ~ . - f, start = fit)
    expect_gt(expect_sound(drop1(fit, "f", test = "LRT"))$LRT[2], -0.02)
  }
  expect_gt(expect_sound(anova(smaller, fit))$Chisq[2], -0.02)
}

# One refit makes all of the changes, to save time. If it differs, each is tried alone to say which.
check_invariance <- function(case, changes = idle_changes, limit = 0.01) {
  # Rounding can change where a posterior is evaluated, and so the error of its integration.
  # Laplace's approximation of Student's t jumps between modes, which no integration can follow.
  if (case$draw[["method"]] == "bayes") {
    limit <- if (all(case$draw[c("family", "approximation")] == c("student", "laplace"))) 1 else 0.1
    if (case$draw[["outcomes"]] == "yes") limit <- max(limit, 0.25) # with twice the parameters
  }
  expected <- link_of(case$fit, case$new)
  gap <- function(changes) {
    changed <- Reduce(function(case, change) change(case), changes, c(case, back = identity))
    actual <- changed$back(link_of(sweep_fit(changed$args, changed$rows), changed$new))
    max(abs(unlist(actual) - unlist(expected)) / expected$se.fit)
  }
  together <- gap(changes)
  alone <- if (!isTRUE(together <= limit)) vapply(changes, function(change) gap(list(change)), 0)
  expect_within(together, limit, paste("Predictions changed with", toString(
    sprintf("%s (%.2g)", names(alone), alone)[alone > limit / 10]
  )))
}

shuffle_rows <- function(case) {
  replace(case, "rows", list(case$rows[sample.int(nrow(case$rows)), ]))
}

reverse_levels <- function(case) {
  case$rows$g <- 100 - case$rows$g
  case$new$g <- 100 - case$new$g
  case
}

change_weightless <- function(case) {
  if (case$draw[["weights"]] == "yes") case$rows$z[case$rows$w == 0] <- max(case$rows$z)
  case
}

remove_weightless <- function(case) {
  if (case$draw[["weights"]] == "yes") case$rows <- case$rows[case$rows$w > 0, ]
  case
}

rescale <- function(case, columns, unit) {
  for (part in c("rows", "new")) {
    for (column in intersect(columns, names(case[[part]]))) {
      case[[part]][[column]] <- unit * case[[part]][[column]]
    }
  }
  case
}

rescale_axes <- function(case) {
  case$args <- sweep_arguments(case$draw, case$args$cluster, list(space = 1e5, time = 86400))
  rescale(rescale(case, c("x", "y"), 1e5), "t", 86400)
}

rescale_covariates <- function(case) {
  rescale(rescale(case, c("a", if (is.null(sweep_sills(case$draw))) "e"), 1e4), "b", 1e-4)
}

rescale_response <- function(case, unit = 1e5) {
  link <- unlist(sweep_parts(case$draw, "link"))
  if (identical(link, "identity") && is.null(sweep_sills(case$draw))) {
    case$back <- function(link) lapply(link, `/`, unit)
    case <- rescale(rescale(case, c("z", "limit", "o"), unit), "v", unit^2)
  } else if (identical(link, "log")) {
    shift <- c(log(unit), if (!is.null(case$fit$family$zeros)) 0)
    case$back <- function(link) replace(link, "fit", list(link$fit - shift))
    case <- rescale(case, c("z", "limit"), unit)
  }
  case
}

idle_changes <- c(
  `row order` = shuffle_rows, `names of levels` = reverse_levels,
  `responses of weight 0` = change_weightless, `removing rows of weight 0` = remove_weightless,
  `units of space and time` = rescale_axes, `units of covariates` = rescale_covariates,
  `units of the response` = rescale_response
)

# A raster has one row for each cell, at one time.
check_raster <- function(case) {
  flat <- case$draw[c("grid", "time", "outcomes", "sphere")] == c("yes", "no", "no", "no")
  if (!all(flat) || !requireNamespace("terra", quietly = TRUE)) return()
  layers <- c("a", "b", "e", "f", "g", "o", "v", "w", "z", "limit")
  cells <- replace(case$rows, "f", list(match(case$rows$f, c("p", "q"))))
  raster <- terra::rast(cells[c("x", "y", layers)], type = "xyz", crs = "local", digits = 12)
  raster <- c(raster[[setdiff(layers, "f")]],
              terra::categories(raster[["f"]], 1, data.frame(id = 1:2, f = c("p", "q"))))
  fit <- sweep_fit(case$args[names(case$args) != "coords"], raster)
  expect_same_link(link_of(fit, cbind(case$new, X = case$new$x, Y = case$new$y)),
                   link_of(case$fit, case$new),
                   if (case$draw[["method"]] == "bayes") 0.1 else 0.01, "A raster against its rows")
}

check_members <- function(case) {
  if (!is_average(case$fit)) return()
  alone <- vapply(case$args$candidates, function(candidate) {
    args <- case$args[!names(case$args) %in% c("candidates", "cluster")]
    args[names(candidate)] <- candidate
    predict(sweep_fit(args, case$rows), case$new, type = "link")
  }, numeric(nrow(case$new)))
  link <- link_of(case$fit, case$new)
  outside <- pmax(apply(alone, 1, min) - link$fit, link$fit - apply(alone, 1, max), 0)
  expect_within(outside / link$se.fit, 1e-3, "An average, from between its members")
}

sweep_case <- function(draw, seed, cluster, averaged) {
  args <- sweep_arguments(draw, cluster)
  # Whether an average validates better is a matter of chance, so more data may be tried.
  for (attempt in seq_len(if (averaged) 10 else 1)) {
    data <- sweep_data(draw, seed + 1000 * attempt)
    fit <- sweep_fit(args, data$rows)
    if (is_average(fit)) break
  }
  if (averaged) expect_true(is_average(fit))
  c(data, list(draw = draw, seed = seed, args = args, fit = fit))
}

# An error in one check should not hide what the others find.
going_on <- function(name, code) {
  withRestarts(withCallingHandlers(code, error = function(error) {
    if (!inherits(error, "expectation")) invokeRestart("next_check", conditionMessage(error))
  }), next_check = function(message) fail(paste("The check of", name, "stopped:", message)))
}

local_features <- function(draw, where = parent.frame()) {
  skip_on_cran()
  # Threads only wait for each other on so few rows.
  withr::local_options(graphgp.threads = 1, .local_envir = where)
  for (package in unlist(sweep_parts(draw, "needs"))) skip_if_not_installed(package)
  if (draw[["cluster"]] == "yes") local_cluster(1, where)
}

checks <- c(estimates = check_estimates, diagnostics = check_diagnostics,
            packages = check_other_packages, predictions = check_predictions, totals = check_totals,
            draws = check_draws, terms = check_terms, nesting = check_nesting,
            invariance = check_invariance, raster = check_raster, members = check_members)

draws <- sweep_draws(seed)

test_that("the draws hold every pair of levels that is not refused", {
  open <- sweep_pairs()
  expect_gt(sum(open), choose(length(sweep_features), 2))
  for (draw in draws) {
    expect_true(sweep_allows(draw))
    open[paste(names(draw), draw), paste(names(draw), draw)] <- FALSE
  }
  expect_identical(outer(rownames(open), colnames(open), paste, sep = " with ")[open], character())
})

# A share such as "2/5" is every fifth draw from the second.
share <- as.integer(strsplit(Sys.getenv("GRAPHGP_SWEEP_SHARE", "1/1"), "/")[[1]])
for (index in seq(share[1], length(draws), by = share[2])) {
  test_that(sprintf("draw %d of seed %d holds: %s", index, seed, sweep_name(draws[[index]])), {
    cluster <- local_features(draws[[index]])
    withr::local_seed(seed)
    case <- without_graphgp_warnings(
      sweep_case(draws[[index]], 100 * seed + index, cluster, index <= length(sweep_averages))
    )
    for (name in names(checks)) going_on(name, without_graphgp_warnings(checks[[name]](case)))
  })
}

refusals_in_help <- function() {
  page <- tools::Rd_db("graphgp")[["gp_fit.Rd"]]
  text_of <- function(part) paste(as.character(structure(part, class = "Rd")), collapse = "")
  section <- Filter(function(part) {
    attr(part, "Rd_tag") == "\\section" && text_of(part[[1]]) == "Combinations that are refused"
  }, page)
  tables <- Filter(function(part) attr(part, "Rd_tag") == "\\tabular",
                   if (length(section) > 0) section[[1]][[2]])
  unlist(lapply(tables, function(table) strsplit(text_of(table[[2]]), "\\cr", fixed = TRUE)))
}

for (name in names(sweep_refusals)) {
  test_that(paste("the clash of", sub(" ", " and ", name), "is refused by class"), {
    clashes <- expand.grid(sweep_refusals[[name]], stringsAsFactors = FALSE)
    cluster <- local_features(sweep_draw(unlist(clashes[1, ])))
    for (row in seq_len(nrow(clashes))) {
      draw <- sweep_draw(unlist(clashes[row, ]))
      expect_error(sweep_fit(sweep_arguments(draw, cluster), sweep_data(draw, seed)$rows),
                   class = "graphgp_error_argument", info = sweep_name(draw))
    }
  })
}

test_that("the help lists every refusal", {
  rows <- refusals_in_help()
  mentions <- function(word) {
    if (word %in% c("groups", "smooths", "varying")) grepl(word, rows, ignore.case = TRUE) else
      grepl(paste0("\\\\(code|verb)\\{", word, "\\b"), rows)
  }
  listed <- vapply(strsplit(names(sweep_refusals), " "), function(words) {
    any(mentions(words[1]) & mentions(words[2]))
  }, NA)
  expect_identical(names(sweep_refusals)[!listed], character())
})
