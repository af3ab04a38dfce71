#' Tests of a fit's terms, and between fits
#'
#' `anova()` of one fit gives sequential Wald tests of the mean's terms. Of several, it gives
#' likelihood-ratio tests, each against the fit before. They must be nested, and have the same
#' data, `k` and `method`; REML fits must have the same mean. It warns if the larger of two has the
#' lower likelihood. If only some used the latent engine, the others are fitted again by it, since
#' the errors of two approximations would not cancel.
#'
#' @inheritParams predict.gp_fit
#' @param ... Further fits.
#' @return An `anova` table.
#' @examples
#' fit <- gp_fit(depth ~ mag, quakes, ~ long + lat, cov_exponential(), lonlat = TRUE)
#' anova(update(fit, . ~ 1), fit)
#' @export
anova.gp_fit <- function(object, ...) {
  fits <- lapply(list(object, ...), check_fit)
  if (length(fits) == 1) wald_table(fits[[1]]) else likelihood_ratio_table(fits)
}

anova_table <- function(table, df, statistic, heading) {
  table$Df <- df
  table$Chisq <- statistic
  table$`Pr(>Chisq)` <- ifelse(df == 0, NA, stats::pchisq(statistic, abs(df), lower.tail = FALSE))
  structure(table, heading = heading, class = c("anova", "data.frame"))
}

# beta_root is upper triangular, so solving with it gives each column's effect after those before.
wald_table <- function(fit) {
  labels <- attr(fit$terms, "term.labels")
  term <- fit$assign[!is.na(fit$coefficients)]
  effects <- if (length(term) > 0) backsolve(fit$beta_root, estimated_coefficients(fit))
  anova_table(data.frame(row.names = labels), tabulate(term, length(labels)),
              vapply(seq_along(labels), function(index) sum(effects[term == index]^2), numeric(1)),
              paste0("Sequential Wald tests\nResponse: ", names(fit$model)[1], "\n"))
}

check_comparable <- function(fits) {
  check_same <- function(what, remedy, part) {
    if (length(unique(Filter(length, lapply(fits, part)))) > 1) {
      abort_argument("...", "has fits with different ", what, ", whose likelihoods cannot be ",
                     "compared. ", remedy)
    }
  }
  check_same("responses or rows", "Fit each to the same complete rows.",
             function(fit) list(fit$model[[1]], fit$trials))
  check_same("`weights`", "Use the same.",
             function(fit) list(if (!is_gaussian(fit$family)) fit$weights))
  check_same("kinds of `family`", "A density is not a probability.", function(fit) {
    c(repeats_by_chance(fit$family), support_of(fit$family)$spacing(1))
  })
  check_same("`method` or `order`", "Use the same.", function(fit) fit[c("method", "order")])
  check_same("`k`", "Give each the same.", function(fit) {
    if (fit$k != length(fit[["field_mode"]]) - 1) fit$k # an exact field goes with any
  })
  check_same("means under REML", "Use `method = \"ml\"`.", function(fit) {
    if (fit$method == "reml") fitted_design(fit)
  })
}

# By one engine, as far as the fits allow.
with_one_engine <- function(fits) {
  latent <- Find(function(fit) fit$engine == "latent" && is_gaussian(fit$family), fits)
  lapply(fits, function(fit) {
    if (!is.null(latent) && fit$engine == "response" && has_noise(fit$cov, fit$noise)) {
      fit$k <- latent$k
      fit$loglik <- refitted_loglik(fit, "latent")
    }
    fit
  })
}

likelihood_ratio_table <- function(fits) {
  check_comparable(fits)
  fits <- with_one_engine(fits)
  table <- data.frame(npar = vapply(fits, function(fit) attr(stats::logLik(fit), "df"), numeric(1)),
                      AIC = vapply(fits, stats::AIC, numeric(1)),
                      logLik = vapply(fits, `[[`, numeric(1), "loglik"))
  df <- c(NA, diff(table$npar))
  worse <- which(sign(df) * c(NA, diff(table$logLik)) < -0.01)
  if (length(worse) > 0) {
    warn("comparison", "Of models ", worse[1] - 1, " and ", worse[1], ", the larger has the lower ",
         "likelihood, so their test means nothing. They are not nested, or it has missed its ",
         "maximum: try other values of `start`, or a larger `k` for both.")
  }
  models <- vapply(fits, function(fit) {
    paste0(deparse1(stats::formula(fit)), "; ", describe_components(fit$cov),
           if (!is_gaussian(fit$family)) paste0("; ", describe_family(fit$family)))
  }, "")
  anova_table(table, df, 2 * c(NA, diff(table$logLik)) * ifelse(df < 0, -1, 1),
              c("Likelihood-ratio tests\n", paste0("Model ", seq_along(fits), ": ", models)))
}
