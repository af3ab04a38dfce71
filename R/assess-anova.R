#' Tests of a fit's terms, and between fits
#'
#' `anova()` of one fit gives sequential Wald tests of the mean's terms, and then those of
#' [summary()] for any smooths. Of several, it gives likelihood-ratio tests, each against the fit
#' before. They must be nested, and have the same data and `method`, and the same `k` and
#' `approximation` if they were given those; REML fits must have the same mean. Bayesian fits are
#' compared by [gp_cv()]. If one's response is a transform of another's, there is a warning and no
#' test.
#'
#' The errors of different approximations would not cancel. So if only some fits used the latent
#' engine, took more neighbours or chose expectation propagation, the others are fitted again in
#' that way. It warns if the errors that the fits have estimated, from `k` and from the determinant,
#' could take a test across 0.05 or change which AIC is lower, and if the larger of two models has
#' the lower likelihood.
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

# With an upper triangular root of their covariance, solving gives each coefficient's effect after
# those before it. The smooths are tested apart, and the other terms allow for them.
wald_table <- function(fit) {
  separated <- unique(unlist(by_part(fit, function(part) part[["separated"]]$terms)))
  if (length(separated) > 0) {
    warn("design", "Wald's tests leave out the levels of ", format_names(separated), " that are ",
         "at a limit, and so understate their effect. Use drop1().", column = separated)
  }
  parts <- by_part(fit, term_statistics)
  labels <- Map(sprintf, "%s%s", lapply(parts, rownames), part_suffixes[seq_along(parts)])
  smooths <- smooth_table(fit)
  table <- do.call(rbind, c(parts, list(smooths[, c("Df", "Chisq"), drop = FALSE])))
  labels <- make.unique(c(unlist(labels), rownames(smooths), character()))
  anova_table(data.frame(row.names = labels), unname(table[, 1]), unname(table[, 2]),
              paste0("Sequential Wald tests",
                     if (nrow(smooths) > 0) ", and approximate ones of the smooths",
                     "\nResponse: ", names(fit$model)[1], "\n"))
}

# The degrees of freedom and the statistic of each term of a part's mean, as a row.
term_statistics <- function(fit) {
  labels <- attr(fit$terms, "term.labels")
  term <- fit$assign[!is.na(fit$coefficients[seq_along(fit$assign)])]
  backwards <- rev(seq_along(term))
  effects <- if (length(term) > 0) {
    upper <- qr.R(qr(t(take_rows(joint_mean_root(fit), backwards)), tol = 0))
    rev(backsolve(upper, estimated_coefficients(fit)[backwards], transpose = TRUE))
  }
  squares <- vapply(seq_along(labels), function(index) sum(effects[term == index]^2), 0)
  matrix(c(tabulate(term, length(labels)), squares), ncol = 2, dimnames = list(labels, NULL))
}

check_comparable <- function(fits) {
  counted <- function(fit, x, otherwise = NULL) {
    n <- nrow(fit$model)
    rep_len(if (is.null(x)) otherwise else x, n)[has_weight(fit)]
  }
  check_same <- function(what, remedy, part) {
    if (length(unique(Filter(length, lapply(fits, part)))) > 1) {
      abort_argument("...", "has fits with different ", what, ", whose likelihoods cannot be ",
                     "compared. ", remedy)
    }
  }
  check_same("responses or rows", "Fit each to the same complete rows that have any weight.",
             function(fit) {
               list(counted(fit, fit$model[[1]]), counted(fit, fit$trials, 1),
                    counted(fit, fit[["bounds"]][, 1] < fit[["bounds"]][, 2], FALSE))
             })
  check_same("`weights`", "Use the same.", function(fit) {
    by_family(fit$family, row_outcomes(fit), nrow(fit$model), function(family, rows) {
      if (length(weighted_powers(family)) > 0 || is.null(fit$weights)) 1 + 0 * rows else
        fit$weights[rows]
    })[has_weight(fit)]
  })
  check_same("kinds of `family`", "A density is not a probability.", function(fit) {
    unique(unname(lapply(outcome_families(fit$family), function(family) {
      c(repeats_by_chance(family), support_of(family)$spacing(1))
    })))
  })
  if (any(vapply(fits, is_mixture, NA))) {
    abort_argument("...", "has a fit by `method = \"bayes\"`, which has no maximum of the ",
                   "likelihood to compare. Use gp_cv(), or `method = \"ml\"`.")
  }
  if (!all(vapply(fits, `[[`, NA, "default_approximation"))) {
    check_same("kinds of `approximation`", "Give each the same.", fit_approximation)
  }
  check_same("`method` or `order`", "Use the same.", function(fit) fit$method)
  check_same("`method` or `order`", "Use the same.", function(fit) {
    if (has_field(fit)) fit$order %in% coarse_orders
  })
  check_same("`k`", "Give each the same.", function(fit) {
    if (!fit$default_k && has_field(fit)) min(fit$k, nrow(fit$model) - 1)
  })
  check_same("means under REML", "Use `method = \"ml\"`.", function(fit) {
    if (fit$method == "reml") {
      list(counted(fit, frame_offset(fit$model)), observations(fit)$covariates)
    }
  })
}

likelihood_ratio_table <- function(fits) {
  transformed <- response_difference(fits) == "transform"
  if (transformed) {
    warn_of_responses("transform")
  } else {
    check_comparable(fits)
    fits <- lapply(with_one_graph(with_one_approximation(fits)), check_fit)
  }
  table <- data.frame(npar = vapply(fits, function(fit) attr(stats::logLik(fit), "df"), numeric(1)),
                      AIC = vapply(fits, stats::AIC, numeric(1)),
                      logLik = vapply(fits, `[[`, numeric(1), "loglik"))
  df <- c(NA, diff(table$npar))
  gains <- c(NA, if (transformed) NA * df[-1] else diff(table$logLik))
  worse <- which(sign(df) * gains < -0.01)
  if (length(worse) > 0) {
    warn("comparison", "Of models ", worse[1] - 1, " and ", worse[1], ", the larger has the lower ",
         "likelihood, so their test means nothing. They are not nested, or it has missed its ",
         "maximum: try other values of `start`, or a larger `k` for both.")
  }
  if (!transformed) warn_of_close_calls(fits, df[-1])
  models <- vapply(fits, function(fit) {
    paste0(deparse1(stats::formula(fit)), "; ", describe_fields(fit),
           if (!is_plain_normal(fit$family)) paste0("; ", describe_family(fit$family)))
  }, "")
  anova_table(table, df, 2 * gains * ifelse(df < 0, -1, 1),
              c("Likelihood-ratio tests\n", paste0("Model ", seq_along(fits), ": ", models)))
}

# By the steadiest that any of the fits has taken.
with_one_approximation <- function(fits) {
  used <- lapply(fits, fit_approximation)
  last <- utils::tail(intersect(names(approximations), unlist(used)), 1)
  others <- vapply(used, function(own) any(own != last), NA)
  replace(fits, others, lapply(fits[others], refit, approximation = last))
}

# By the most neighbours, one engine and one order, as far as the fits allow. An exact fit goes with
# any.
with_one_graph <- function(fits) {
  exact <- vapply(fits, is_exact, NA)
  if (all(exact)) {
    return(fits)
  }
  k <- max(vapply(fits[!exact], `[[`, 0, "k"))
  latent <- any(vapply(fits[!exact], `[[`, "", "engine") == "latent")
  orders <- unique(unlist(lapply(Filter(has_field, fits[!exact]), `[[`, "order")))
  fits[!exact] <- lapply(fits[!exact], function(fit) {
    engine <- if (latent && has_noise(fit$cov, fit$noise)) "latent" else fit$engine
    order <- if (length(orders) > 1 && has_field(fit)) "maxmin" else fit$order
    same <- fit$k >= k && fit$engine == engine && fit$order == order
    if (same) fit else refit(fit, k = k, engine = engine, order = order)
  })
  fits
}

is_exact <- function(fit) {
  points <- if (fit$engine == "latent") count_latent_sites(fit) else length(likelihood_rows(fit))
  fit$k >= points - 1
}

# Where a better approximation might take a test across 0.05, or change which AIC is lower.
warn_of_close_calls <- function(fits, df) {
  logliks <- vapply(fits, `[[`, 0, "loglik")
  # An error that is not known for one fit cannot be set against the other's.
  change <- function(error) {
    changes <- diff(vapply(fits, error, 0))
    replace(changes, !is.finite(changes), 0)
  }
  shift <- change(function(fit) sum(fit$error)) + change(function(fit) {
    error <- fit$determinant_error
    is_clear_error(error) * error[["shortfall"]] + sum(error[["loss"]], na.rm = TRUE)
  })
  verdicts <- function(gain) {
    statistic <- 2 * gain * ifelse(df < 0, -1, 1)
    cbind(df != 0 & statistic > stats::qchisq(0.95, pmax(abs(df), 1)), statistic > 2 * abs(df))
  }
  close <- which(abs(shift) > 0.5 &
                   rowSums(verdicts(diff(logliks)) != verdicts(diff(logliks) + shift)) > 0)
  if (length(close) > 0) {
    first <- close[1]
    warn("approximation", "The comparison of models ", first, " and ", first + 1, " is within the ",
         "error of their approximations, which differ by about ", signif(abs(shift[first]), 2),
         " in log-likelihood. Fit both with a larger `k`.")
  }
}
