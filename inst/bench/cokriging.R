# Several responses and censoring. Usage: Rscript cokriging.R PART [SIZE], where PART is
#   responses  three responses at SIZE sites, one seen at a tenth of them
#   species    20 species at SIZE sites with rank 3, as counts and as presence
#   gstat      one map from SIZE sites, beside gstat's cokriging
#   coverage   95% intervals at SIZE sites, in as many simulations as a third argument says
source(file.path(dirname(sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))),
                 "common.R"))

sills <- matrix(c(1, 0.7, -0.5, 0.7, 1, -0.3, -0.5, -0.3, 1), 3) * tcrossprod(c(1, 10, 100))
nugget <- matrix(c(0.2, 0.06, 0, 0.06, 0.2, 0.04, 0, 0.04, 0.2), 3) * tcrossprod(c(1, 10, 100))

# Independent fields of variance 1 at n random sites. Up to 3,200 they are exact.
fields_at <- function(n, count, range) {
  sites <- matrix(runif(2 * n), n, dimnames = list(NULL, c("x", "y")))
  graph <- gp_graph(sites, k = if (n <= 3200) n else 50, order = "maxmin")
  values <- gp_generate(graph, cov_exponential(1, range), matrix(rnorm(n * count), n))
  list(sites = as.data.frame(sites), values = values)
}

# The `truth` has no noise, and `rows` has `a` at only a tenth of the n sites. `new` are others.
three_responses <- function(n, new = 0, range = 0.1) {
  drawn <- fields_at(n + new, 3, range)
  truth <- drawn$values %*% chol(sills)
  all <- cbind(drawn$sites, `colnames<-`(truth + matrix(rnorm(3 * (n + new)), ncol = 3) %*%
                                           chol(nugget), c("a", "b", "c")))
  rows <- all[seq_len(n), ]
  rows$a[-seq_len(n / 10)] <- NA
  list(rows = rows, all = all, truth = truth, new = n + seq_len(new))
}

report <- function(label, fit, seconds) {
  cat(sprintf("%s: %.1f s, %.2f GB, %d steps, k = %d, range %.4f\n", label, seconds,
              peak_bytes() / 1e9, fit$steps, fit$k, coef(fit, "covariance")[["range"]]))
}

responses <- function(n) {
  rows <- three_responses(n)$rows
  for (seen in c("a tenth", "all")) {
    took <- seconds(fit <- gp_fit(cbind(a, b, c) ~ 1, rows, ~ x + y, cov_exponential()), 1)
    report(sprintf("%d sites, the first response at %s", n, seen), fit, took)
    if (seen == "a tenth") rows <- three_responses(n)$all
  }
  print(summary(fit)$correlations, digits = 2)
}

species <- function(n) {
  drawn <- fields_at(n, 3, 0.1)
  loadings <- matrix(rnorm(60, 0, 0.6), 3)
  depth <- rnorm(n)
  eta <- c(drawn$values %*% loadings + outer(depth, rnorm(20, 0, 0.4)) +
             rep(rnorm(20, 0, 0.6), each = n))
  rows <- data.frame(drawn$sites, depth, species = rep(sprintf("s%02d", 1:20), each = n),
                     poisson = rpois(20 * n, exp(eta)), binomial = rbinom(20 * n, 1, plogis(eta)))
  for (family in c("poisson", "binomial")) {
    rows$z <- rows[[family]]
    took <- seconds(fit <- gp_fit(z ~ depth, rows, ~ x + y, cov_exponential(), family = family,
                                  outcome = ~ species, rank = 3), 1)
    report(sprintf("20 species at %d sites, %s", n, family), fit, took)
    table <- summary(fit)$correlations
    truth <- cov2cor(crossprod(loadings))[lower.tri(diag(20))]
    cat(sprintf("  correlations: mean error %.3f, %.0f%% within their intervals\n",
                mean(abs(table$estimate - truth)),
                100 * mean(truth > table$lwr & truth < table$upr, na.rm = TRUE)))
  }
}

# Both are given the true model, and map all three responses with errors on 100 by 100 cells.
beside_gstat <- function(n) {
  data <- three_responses(n, 1e4)
  new <- data$all[data$new, c("x", "y")]
  error <- function(map) sqrt(mean((map - data$truth[data$new, 1])^2))
  took <- seconds(map <- predict(gp_fit(cbind(a, b, c) ~ 1, data$rows, ~ x + y,
                                        cov_exponential(sills, 0.1, nugget)), new, TRUE), 1)
  fit <- gp_fit(cbind(a, b, c) ~ 1, data$rows, ~ x + y, cov_exponential(sills, 0.1, nugget))
  cat(sprintf("graphgp: RMSE %.4f in %.1f s, of which predict() takes %.1f s\n",
              error(map$fit[, "a"]), took, seconds(predict(fit, new, TRUE), 1)))
  for (nmax in if (installed("gstat")) c(25, 50, 100, 200)) {
    model <- NULL
    for (first in 1:3) for (second in first:1) {
      ids <- unique(letters[c(second, first)])
      own <- gstat::vgm(sills[first, second], "Exp", 0.1, nugget[first, second])
      model <- if (length(ids) == 2) gstat::gstat(model, ids, model = own) else
        gstat::gstat(model, ids, reformulate("1", ids), ~ x + y,
                     data$rows[!is.na(data$rows[[ids]]), ], own, nmax = nmax)
    }
    took <- seconds(map <- predict(model, new, debug.level = 0), 1)
    cat(sprintf("gstat, nmax = %d: RMSE %.4f in %.1f s\n", nmax, error(map$a.pred), took))
  }
}

coverage <- function(n, count = as.numeric(argument(3, 60))) {
  unseen <- seq(n / 10 + 1, n)
  within <- function(truth, lwr, upr) mean(truth > lwr & truth < upr)
  shares <- replicate(count, {
    data <- three_responses(n, 200)
    fit <- gp_fit(cbind(a, b, c) ~ 1, data$rows, ~ x + y, cov_exponential())
    held <- function(rows, truth, ...) {
      bounds <- predict(fit, data$all[rows, ], interval = "prediction", ...)
      if (is.list(bounds)) within(truth[rows], bounds$lwr[, 1], bounds$upr[, 1]) else
        within(truth[rows], bounds[, "lwr"], bounds[, "upr"])
    }
    several <- c(`rare: where the others are seen` = held(unseen, data$all$a, outcome = "a"),
                 `rare: at new sites` = held(data$new, data$all$a, outcome = "a"),
                 `rare: its field` = held(c(unseen, data$new), data$truth[, 1], outcome = "a",
                                          type = "link"))
    rows <- data$all[seq_len(n), ]
    rows[c("seen", "a")] <- list(rows$a > median(rows$a), pmax(rows$a, median(rows$a)))
    fit <- gp_fit(survival::Surv(a, seen, type = "left") ~ 1, rows, ~ x + y, cov_exponential())
    censored <- c(`censored: the field` = held(data$new, data$truth[, 1], type = "link"),
                  `censored: the field at censored rows` =
                    held(which(!rows$seen), data$truth[, 1], type = "link"),
                  `censored: new observations` = held(data$new, data$all$a))
    fit <- gp_fit(a ~ 1, rows, ~ x + y, cov_exponential())
    c(several, censored, `the limit put in: the field` = held(data$new, data$truth[, 1],
                                                              type = "link"))
  })
  print(round(100 * cbind(percent = rowMeans(shares), se = apply(shares, 1, sd) / sqrt(count)), 1))
}

set.seed(1)
describe_machine("gstat")
part <- argument(1, "responses")
size <- as.numeric(argument(2, c(responses = 1e5, species = 2000, gstat = 1e5,
                                 coverage = 1000)[part]))
list(responses = responses, species = species, gstat = beside_gstat,
     coverage = coverage)[[part]](size)
