# Rows whose response is known only to lie between two bounds, as below a detection limit.
#
# Their likelihood is Z = P(lower < Y <= upper). The families that allow this shift with x on their
# link's scale, so with g the density there, dZ/dx is g(lower) - g(upper).

# The entry of a family that has some such rows, from that of its exact ones. A row below a limit is
# flat on one side, as presence is.
censored_response <- function(entry) {
  entry$quadratic <- FALSE
  entry$biased <- "always"
  entry
}

# The entry of those rows alone. Their bounds are `lower` and `upper` in `p`.
interval_response <- function(entry) {
  boundary <- entry$boundary
  parameters <- c("nugget"[entry$nugget_is_noise], names(entry$limits))
  powers <- entry$weighted
  entry$kernel <- function(y, x, p) interval_kernel(boundary, x, p)
  # The Gamma's has no closed form, so all are central differences.
  entry$slopes <- function(y, x, p, kernel) {
    lapply(stats::setNames(nm = parameters), function(name) {
      step <- 1e-4 * (p[[name]] + if (is.null(p$blur)) 0 else p$blur^-powers[[name]])
      sides <- lapply(c(1, -1), function(way) {
        interval_kernel(boundary, x, replace(p, name, list(p[[name]] + way * step)))
      })
      scaled_kernel(Map(`-`, sides[[1]], sides[[2]]), 0.5 / step)
    })
  }
  entry$constant <- function(y, p, trials) {
    c(list(value = 0), lapply(stats::setNames(nm = parameters), function(name) 0))
  }
  entry$quadratic <- FALSE
  entry$blurs <- entry$normal
  # A Gamma's tail turns within about its coefficient of variation.
  if (!entry$nugget_is_noise) entry$width <- function(p) pmin(p$dispersion^(-0.5 / powers), 0.7)
  entry
}

interval_kernel <- function(boundary, x, p) {
  lower <- boundary(rep_len(p$lower, length(x)), x, p)
  upper <- boundary(rep_len(p$upper, length(x)), x, p)
  # Z is a difference of two tails, on the side where they are the smaller.
  low <- upper$below <= lower$above
  larger <- pmin(upper$below, lower$above)
  value <- larger + log(-expm1(ifelse(low, lower$below, upper$above) - larger))
  # The derivatives of Z, over Z.
  ratios <- Map(function(end, sign) {
    share <- sign * exp(end$density - value)
    ratios <- share * cbind(1, end$score, end$score^2 - end$curvature)
    ratios[which(share == 0), ] <- 0
    ratios
  }, list(lower, upper), c(1, -1))
  ratios <- ratios[[1]] + ratios[[2]]
  score <- ratios[, 1]
  kernel <- list(value = value, score = score, curvature = score^2 - ratios[, 2],
                 skew = score * (3 * ratios[, 2] - 2 * score^2) - ratios[, 3])
  # Beyond 30 deviations those differences lose their digits, and Z is nearly g / |score|.
  far <- which(larger < -450)
  if (length(far) > 0) {
    near <- Map(function(a, b) ifelse(low[far], a[far], b[far]), upper, lower)
    lag <- near$curvature / near$score
    kernel$score[far] <- near$score + lag
    kernel$curvature[far] <- near$curvature - lag^2 - near$skew / near$score
    kernel$skew[far] <- near$skew
  }
  kernel
}
