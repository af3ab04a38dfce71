# Sums under a mixture, from those of each member.

# A member's quantiles at these normal scores give its distribution.
member_scores <- c(-3.3, -2.5, -1.75, -1, 0, 1, 1.75, 2.5, 3.3)

# As member_sums(), over a fit's member_fits().
sum_predictions <- function(fit, cells, quantity, k, how, joint = FALSE, correlated = FALSE) {
  if (!is_mixture(fit)) {
    return(member_sums(fit, cells, quantity, k, how, joint, correlated))
  }
  weights <- mixture_weights(fit)
  asked <- replace(quantity, "tails", list(stats::pnorm(member_scores)[length(quantity$tails) > 0]))
  parts <- lapply(member_fits(fit), function(member) {
    member_sums(member, cells, replace(asked, "family", list(member_family(asked$family, member))),
                k, how, joint, correlated)
  })
  all <- function(name) lapply(parts, `[[`, name)
  pooled <- pooled_moments(Map(function(mean, se) list(mean = mean, variance = se^2),
                               all("estimate"), all("se")), weights)
  if (!is.null(cells[["average"]])) { # the ratio of two expected totals
    pooled$mean <- weighted_total(Map(`*`, all("estimate"), all("totals")), weights) /
      weighted_total(all("totals"), weights)
    pooled$mean[is.nan(pooled$mean)] <- NA
  }
  bounds <- lapply(seq_along(pooled$mean), function(sum) {
    mixed_bounds(lapply(all("bounds"), function(own) own[sum, ]), weights, quantity$tails)
  })
  covariances <- if (!is.null(parts[[1]]$correlation)) {
    Map(function(correlation, se) correlation * tcrossprod(se), all("correlation"), all("se"))
  }
  list(estimate = pooled$mean, se = sqrt(pooled$variance),
       bounds = matrix(as.double(unlist(bounds)), length(bounds), byrow = TRUE),
       exceedance = if (!is.null(quantity$threshold)) weighted_total(all("exceedance"), weights),
       correlation = if (!is.null(covariances)) {
         `diag<-`(as_correlation(pooled_covariance(covariances, all("estimate"), weights)), 1)
       })
}

# The quantiles at some `tails`, from each member's `quantiles` at the member_scores.
mixed_bounds <- function(quantiles, weights, tails) {
  each <- function(use) vapply(quantiles, use, 0)
  vapply(tails, function(tail) {
    if (!all(is.finite(unlist(quantiles))) || any(each(function(own) min(diff(own))) <= 0)) {
      return(sum(weights * each(function(own) {
        if (anyNA(own)) NA else stats::approx(member_scores, own, stats::qnorm(tail), rule = 2)$y
      })))
    }
    # A sum of one sign is nearer to normal in its logarithm, unless it is normal as it is.
    straight <- each(function(own) abs(own[1] + own[9] - 2 * own[5]) / (own[9] - own[1])) < 1e-6
    logged <- !all(straight) && min(unlist(quantiles)) > 0
    curves <- lapply(quantiles, function(own) {
      stats::splinefun(if (logged) log(own) else own, member_scores, "monoH.FC")
    })
    ends <- range(unlist(quantiles))
    if (logged) ends <- log(ends)
    root <- stats::uniroot(function(x) {
      sum(weights * stats::pnorm(vapply(curves, function(curve) curve(x), 0))) - tail
    }, ends, extendInt = "upX", tol = 1e-9 * diff(ends))$root
    if (logged) exp(root) else root
  }, 0)
}
