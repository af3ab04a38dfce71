# The ordered beta distribution, as in glmmTMB. The response is 0 with the probability
# plogis(lower_cut - x), 1 with plogis(x - upper_cut), and otherwise beta with the mean plogis(x).

cutpoint_names <- c("lower_cut", "upper_cut")

response_ordbeta <- function() {
  beta <- response_beta()
  is_inside <- function(y) y > 0 & y < 1
  inside_only <- function(terms, y) lapply(terms, `*`, is_inside(y))
  inner_share <- function(y) replace(y, !is_inside(y), 0.5)
  new_response(
    "ordered beta", "logit", "closed_unit", weighted = beta$weighted,
    limits = c(beta$limits, list(lower_cut = c(-30, 30), upper_cut = c(-30, 30))),
    # The chance of the inside is that of passing the lower cut, times that of not passing the
    # upper, times a constant.
    kernel = function(y, x, p) {
      own <- beta$kernel(inner_share(y), x, p)
      cuts <- list(lower_cut = logistic_kernel(is_inside(y), y == 0, x - p$lower_cut),
                   upper_cut = logistic_kernel(y == 1, is_inside(y), x - p$upper_cut))
      c(Reduce(sum_kernels, cuts, inside_only(own[1:4], y)), slopes = function() {
        c(list(dispersion = inside_only(own$slopes(), y)), lapply(cuts, function(cut) {
          list(value = -cut$score, score = cut$curvature, curvature = -cut$skew)
        }))
      })
    },
    value = function(y, x, p) {
      is_inside(y) * beta$value(inner_share(y), x, p) +
        is_inside(y) * stats::plogis(p$upper_cut - x, log.p = TRUE) +
        (y == 1) * stats::plogis(x - p$upper_cut, log.p = TRUE) +
        (y < 1) * stats::plogis(sign(y - (y == 0)) * (x - p$lower_cut), log.p = TRUE)
    },
    slopes = function(y, x, p, kernel) kernel$slopes(), biased = "always",
    constant = function(y, p, trials) {
      gap <- p$upper_cut - p$lower_cut
      if (!isTRUE(gap > 0)) abort("overflow", "The ordered beta's cutpoints have crossed.")
      inside_only(list(value = beta$constant(inner_share(y), p)$value + log(-expm1(-gap)),
                       dispersion = 0, lower_cut = -1 / expm1(gap), upper_cut = 1 / expm1(gap)), y)
    },
    variance = function(moment, p, trials) {
      moment(function(x) {
        mu <- stats::plogis(x)
        at <- ordered_chances(x, p)
        at$zero * at$one + at$inside * (at$zero * mu^2 + at$one * (1 - mu)^2)
      }) + moment(function(x) ordered_chances(x, p)$inside * stats::dlogis(x)) / (1 + p$dispersion)
    },
    cdf = function(y, mu, p, trials) {
      at <- ordered_chances(stats::qlogis(mu), p)
      (y >= 0) * at$zero + (y > 0) * at$inside * beta$cdf(y, mu, p)
    },
    draw = function(mu, p, trials) {
      at <- ordered_chances(stats::qlogis(mu), p)
      rank <- stats::runif(length(mu))
      (rank > at$zero) * replace(beta$draw(mu, p), rank > 1 - at$one, 1)
    },
    expected = function(x, p) {
      at <- ordered_chances(x, p)
      at$one + at$inside * stats::plogis(x)
    },
    centre = function(y, p, trials) {
      cuts <- if (is.null(p)) c(-2, 2) else c(p$lower_cut, p$upper_cut)
      ifelse(is_inside(y), y, stats::plogis(cuts[1 + (y >= 1)]))
    },
    start = function(y, noise) {
      inside <- y[is_inside(y)]
      passed <- (c(sum(y > 0), sum(y == 1)) + 0.5) / (length(y) + 1)
      c(beta$start(inside, noise),
        stats::setNames(stats::qlogis(mean(inside)) - stats::qlogis(passed), cutpoint_names))
    }
  )
}

# The probabilities of a `zero`, a `one`, and a value `inside`.
ordered_chances <- function(x, p) {
  list(zero = stats::plogis(p$lower_cut - x), one = stats::plogis(x - p$upper_cut),
       inside = stats::plogis(x - p$lower_cut) * stats::plogis(p$upper_cut - x) *
         -expm1(p$lower_cut - p$upper_cut))
}

# gp_family()'s argument, as two named parameters that are NA if they are to be estimated.
check_cutpoints <- function(cutpoints) {
  if (is.null(cutpoints)) {
    cutpoints <- c(NA, NA)
  } else if (!is.numeric(cutpoints) || length(cutpoints) != 2 || !all(is.finite(cutpoints)) ||
               cutpoints[1] >= cutpoints[2]) {
    abort_argument("cutpoints", "must be two finite numbers on the logit's scale, the lower first.")
  }
  stats::setNames(as.double(cutpoints), cutpoint_names)
}
