# Coefficients whose likelihood is flat on one side and steep on the other, as when counts need no
# inflation, or a truncated count is nearly always 1. Their normal errors are then huge, and a mean
# over those would be ruled by values that the data exclude.

# The fit, with a `narrowing` of the root of its coefficients' covariance for predictions if it
# needs one. Along each direction that moves a predictor far, that keeps the normal distribution
# within what the likelihood allows on either side.
with_narrowing <- function(fit, how, warns) {
  fit$narrowing <- NULL
  if (!levels_off(fit$family) || fit$method == "bayes" || ncol(fit$beta_root) == 0) {
    return(fit)
  }
  open <- in_likelihood(rep_len(is.finite(settled_offset(fit)), nrow(fitted_matrix(fit))), fit)
  errors <- open * in_likelihood(estimated_columns(fit), fit) %*% fit$beta_root
  directions <- svd(errors, 0)$v
  moves <- abs(errors %*% directions)
  wide <- which(apply(moves, 2, max) > most_predictor_error)
  if (length(wide) == 0) {
    return(fit)
  }
  likelihood <- fit_likelihood(fit, replace(how, "backend", "cpu"))
  parameters <- fit_parameters(fit)
  loglik <- function(change) {
    mean <- list(coefficients = parameters$mean$coefficients + c(fit$beta_root %*% change))
    c(or_null(likelihood$evaluate(replace(parameters, "mean", list(mean))))$loglik, -Inf)[1]
  }
  top <- loglik(0 * directions[, 1])
  shares <- vapply(wide, function(own) {
    allowed_share(function(step) top - loglik(step * directions[, own]), max(moves[, own]))
  }, 0)
  # A little skew is usual, and is left as it is in other families.
  flat <- shares < 0.5
  if (!any(flat)) {
    return(fit)
  }
  along <- directions[, wide[flat], drop = FALSE]
  fit$narrowing <- diag(nrow(along)) - along %*% ((1 - shares[flat]) * t(along))
  moved <- moves[, wide[flat], drop = FALSE] > most_predictor_error
  with_narrowing_note(fit, which(rowSums(moved) > 0), warns)
}

# The share of its standard error that a direction keeps, if a step of one moves a predictor by
# `reach` and costs the log-likelihood `fall(1)`. At four of its errors, a normal has fallen by 8.
# Up to twice that is let pass.
allowed_share <- function(fall, reach) {
  share <- 1
  for (way in c(1, -1)) {
    if (share * reach < 2 * most_predictor_error && isTRUE(fall(4 * way * share) < 16)) next
    # The steps grow, since a predictor that is far out can fail to have a mode.
    steps <- 4 * rev(share * 0.8^seq(0, max(log(share * reach / 0.5) / log(1.25), 0)))
    beyond <- Position(function(step) !isTRUE(fall(way * step) < 16), steps)
    if (!is.na(beyond)) share <- steps[beyond] / 4 * 0.8
  }
  share
}

# `stacked` are the likelihood's rows and predictors that the flat directions move.
with_narrowing_note <- function(fit, stacked, warns) {
  counted <- likelihood_rows(fit)
  rows <- fit$rows[counted[sort(unique((stacked - 1) %% length(counted) + 1))]]
  zero <- all(stacked > length(counted))
  note <- paste0(
    "The ", if (zero) "zero part" else "mean", " is near a limit in ", format_rows(rows),
    ", where ", if (zero && fit$family$zeros == "inflated") {
      "there are hardly more zeros than the family explains"
    } else {
      "the data bound its coefficients on one side only"
    }, ". Their standard errors mean little, and predictions use the narrower ones that the ",
    "likelihood allows."
  )
  if (warns) warn("design", note, rows = rows)
  replace(fit, "notes", list(c(fit$notes, note)))
}
