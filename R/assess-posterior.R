# What the data have said of the parameters: a Bayesian fit's tables and curves, and for the others
# whether that is little enough to matter.

# The columns that a summary of a mixture adds for one block.
posterior_columns <- function(fit, block) {
  places <- estimate_places(fit)
  rows <- places$row[places$block == block]
  cbind(Mean = if (!block %in% mean_blocks) fit$mixture$means[rows],
        stats::confint(fit, which = block))
}

# The rows of a mixture's table that it integrates out, by their names in coef(fit, "all").
integrated_rows <- function(fit) {
  places <- estimate_places(fit)
  own <- places$estimated & !is.na(places$row) & !places$row %in% power_rows(fit) & is_mixture(fit)
  stats::setNames(places$row[own], names(coef(fit, "all"))[own])
}

prior_table <- function(fit) {
  if (length(integrated_rows(fit)) > 0) {
    t(vapply(integrated_rows(fit), function(row) {
      stats::approx(kept_scores, fit$mixture$prior[, row], stats::qnorm(c(0.025, 0.5, 0.975)))$y
    }, c(`2.5 %` = 0, `50 %` = 0, `97.5 %` = 0)))
  }
}

# For each estimated parameter, a data frame of its values `x` with the densities of its `prior` and
# its `posterior`. Those are of the logarithm if it has the attribute `log`.
posterior_curves <- function(fit) {
  if (length(integrated_rows(fit)) == 0) {
    abort_argument("which", "has \"posterior\", but the fit has ",
                   if (is_mixture(fit)) "no free parameter beside its mean." else
                     "none. Use `method = \"bayes\"`.")
  }
  lapply(integrated_rows(fit), function(row) {
    logged <- fit$parameters$logged[row]
    scores <- stats::qnorm(stats::ppoints(1000))
    values <- lapply(fit$mixture[c("prior", "posterior")], function(quantiles) {
      stats::approx(kept_scores, if (logged) log(quantiles[, row]) else quantiles[, row], scores)$y
    })
    ends <- range(values$posterior, stats::quantile(values$prior, c(0.05, 0.95)))
    ends <- pmin(pmax(ends, mean(values$posterior) - 15 * stats::sd(values$posterior)),
                 mean(values$posterior) + 15 * stats::sd(values$posterior))
    curves <- lapply(values, stats::density, from = ends[1], to = ends[2], n = 256)
    structure(data.frame(x = if (logged) exp(curves$prior$x) else curves$prior$x,
                         lapply(curves, `[[`, "y")), log = logged)
  })
}

draw_posterior_curve <- function(curve, name, open) {
  open(curve$x, c(0, curve$prior, curve$posterior), log = if (attr(curve, "log")) "x" else "",
       xlab = name, ylab = if (attr(curve, "log")) "density of the logarithm" else "density",
       main = "Prior (dashed) and posterior")
  graphics::lines(curve$x, curve$prior, lty = 2, col = "grey40")
  graphics::lines(curve$x, curve$posterior, lwd = 2)
}

# With many rows, parameters can be vague only along a ridge, which predictions do not feel.
uncertainty_note <- function(fit) {
  places <- estimate_places(fit)
  own <- places$estimated & places$block %in% c("covariance", "groups")
  if (is_mixture(fit) || !any(own) || !(has_field(fit) || any(places$block == "groups"))) {
    return(NULL)
  }
  rows <- places$row[own]
  errors <- sqrt(diag(fit$vcov))[rows] / coef(fit, "all")[own]
  positive <- fit$parameters$logged[rows] | places$label[own] == "nugget"
  vague <- positive & !(errors < most_relative_error) %in% TRUE
  n <- stats::nobs(fit)
  few <- n <= few_rows || (n <= 3 * few_rows && any(are_sparse(observations(fit))))
  levels <- count_levels(fit)[places$label[own]]
  vague <- vague & (few | (places$block[own] == "groups" & levels < few_levels) %in% TRUE)
  if (any(vague)) {
    paste0("The data say little about ", format_names(names(coef(fit, "all"))[own][vague]), ". ",
           "Intervals for predictions and the mean take ", if (sum(vague) > 1) "them" else "it",
           " as known, and so are too narrow. `method = \"bayes\"` allows for that.")
  }
}
