# The log-likelihood of each row, as a function of its linear predictor.

# `data` has the `family`, `y`, and `weights`, `trials`, `noise`, `bounds` and the `scale` of eta,
# each NULL or for every row. `parameters` are the nugget and the family's. Returns a function of
# the stacked eta and `with_slopes` that is like linked_kernel(), in which the slopes' values are
# those of the whole log density; with
#
#   constant     the sum of what the values leave out
#   rest         NULL, or a further term of the log-likelihood that is no part of finding the mode:
#                its `value`, and its derivative in eta, `score`
#   noise_share  the derivative in the nugget of each row's noise on the link's scale
#
# Outside the Gaussian family, a nugget of 0 has slopes only if it is `free`.
row_likelihood <- function(data, parameters, free = FALSE,
                           density = row_density(data, parameters)) {
  kernel <- density$kernel
  divisions <- density$divisions
  if (!is.null(divisions)) {
    terms <- lapply(divisions, function(own) row_likelihood(free = free, density = own$density))
    kernel <- function(eta, with_slopes) {
      join_kernels(divisions, length(eta), Map(function(terms, own) {
        terms(eta[own$rows], with_slopes)
      }, terms, divisions))
    }
  } else if (density$has_effects && (free || any(density$variance > 0))) {
    kernel <- with_row_effects(kernel, density$variance)
  }
  function(eta, with_slopes = FALSE) c(kernel(eta, with_slopes), density$shared)
}

# The same before the rows' own effects, as a list of
#   kernel(eta, with_slopes, rows)  for all the rows, or for some that may repeat; it may be asked
#                                   for the `value_only`, or if it `blurs` to add a `blur` to eta
#   shared                          the `constant` and the `noise_share`
#   has_effects, variance           whether rows can have such effects, and their variance
#   counted, exact                  whether each row has any weight, and whether it is quadratic
#   width                           the least change in eta over which a likelihood can turn
#   separable, logistic             as in the entry; the latter has the rows' counts, or is NULL
# If the rows have several densities, see R/response-divided.R.
row_density <- function(data, parameters) {
  divisions <- row_divisions(data)
  if (is.null(divisions)) family_density(data, parameters) else
    divided_density(data, parameters, divisions)
}

family_density <- function(data, parameters) {
  entry <- response_of(data$family)
  link <- link_of(data$family)
  p <- as.list(parameters)
  given <- function(x, otherwise) if (is.null(x)) otherwise else x
  repeats <- given(data$weights, 1)
  gains <- weight_gains(data$family, data$weights)
  p <- weighted_parameters(data$family, p, data$weights)
  if (length(gains) > 0) repeats <- sign(repeats)
  p$nugget <- p$nugget + given(data$noise, 0)
  p$trials <- given(data$trials, 1)
  p$lower <- data[["bounds"]][, 1]
  p$upper <- data[["bounds"]][, 2]
  constant <- lapply(entry$constant(data$y, p, p$trials), `*`, repeats)
  kernel <- function(eta, with_slopes, rows = NULL, value_only = FALSE, blur = NULL) {
    if (!is.null(blur)) p$blur <- blur * given(data$scale, 1)^2
    own <- function(x) if (is.null(rows) || length(x) <= 1) x else x[rows]
    y <- if (is.null(rows)) data$y else data$y[rows]
    if (entry$predictors > 1) dim(eta) <- c(length(y), entry$predictors)
    if (value_only && !is.null(entry$value) && is.null(link$to_own)) {
      return(list(value = own(repeats) *
                    entry$value(y, own(given(data$scale, 1)) * eta, lapply(p, own))))
    }
    terms <- linked_kernel(entry, link, y, eta, lapply(p, own), own(repeats), with_slopes,
                           own(data$scale))
    if (entry$predictors > 1) terms$score <- c(terms$score)
    for (name in names(terms$slopes)) {
      terms$slopes[[name]]$value <- terms$slopes[[name]]$value + own(constant[[name]])
    }
    for (name in intersect(names(gains), names(terms$slopes))) {
      terms$slopes[[name]] <- scaled_kernel(terms$slopes[[name]], own(gains[[name]]))
    }
    terms
  }
  logistic <- all(entry$logistic, is.null(link$to_own), is.null(data$scale))
  list(kernel = kernel, has_effects = !entry$nugget_is_noise, exact = entry$quadratic,
       variance = if (entry$nugget_is_noise) 0 else p$nugget, blurs = isTRUE(entry$blurs),
       shared = list(constant = sum(rep_len(constant$value, length(data$y))),
                     noise_share = given(gains$nugget, 1)),
       counted = repeats > 0, separable = entry$separable,
       width = entry$width(p) * (1 + (logistic & repeats * p$trials <= 1)) / given(data$scale, 1),
       logistic = if (logistic) {
         list(successes = repeats * p$trials * data$y, failures = repeats * p$trials * (1 - data$y))
       })
}

# Each row adds to eta a normal effect of this `variance`, which is integrated out by Laplace's
# approximation. Together with the field's, that is the joint approximation.
with_row_effects <- function(kernel, variance) {
  force(kernel)
  effects <- 0
  function(eta, with_slopes) {
    for (iteration in 1:200) {
      own <- kernel(eta + effects, FALSE)
      step <- (variance * own$score - effects) / (1 + variance * pmax(own$curvature, 0))
      if (anyNA(step)) break
      effects <<- effects + pmin(pmax(step, -1), 1)
      if (max(abs(step)) < 1e-7) break
    }
    integrate_effects(kernel(eta + effects, with_slopes), variance)
  }
}

# `own` is the kernel at the effects' modes, which move by `kept` times any change in eta.
integrate_effects <- function(own, variance) {
  kept <- 1 / pmax(1 + variance * own$curvature, 0)
  # A parameter changes the kernel directly, and by moving the mode by `shift`.
  slope <- function(direct, shift) {
    change <- direct$curvature + own$skew * shift
    list(value = direct$value - variance * kept * change / 2,
         score = direct$score - own$curvature * shift, curvature = kept^2 * change)
  }
  slopes <- if (!is.null(own$slopes)) {
    direct <- list(value = (own$score^2 - kept * own$curvature) / 2, score = 0, curvature = 0)
    nugget <- slope(direct, kept * own$score)
    nugget$curvature <- nugget$curvature - (kept * own$curvature)^2
    c(list(nugget = nugget),
      lapply(own$slopes, function(direct) slope(direct, variance * kept * direct$score)))
  }
  list(value = own$value - variance * own$score^2 / 2, score = own$score,
       curvature = kept * own$curvature, skew = kept^3 * own$skew, slopes = slopes,
       rest = list(value = sum(log(kept)) / 2, score = -variance * own$skew * kept^2 / 2))
}
