# Families of two parts, in which a model of the zeros wraps a family for the amount. The first
# linear predictor, x, is the amount's, and the second, z, is the zero part's.

# For each value of gp_family()'s `zeros`: the `families` that it can wrap, and the `link` of z.
zero_kinds <- list(
  hurdle = list(families = c("Gamma", "lognormal", "beta", "poisson", "negbin", "nbinom1"),
                link = "logit", label = "hurdle", description = "; logit of presence"),
  poisson = list(families = c("Gamma", "lognormal"), link = "cloglog", label = "hurdle",
                 description = "; Poisson link to presence"),
  inflated = list(families = c("poisson", "negbin", "nbinom1", "binomial", "betabinomial"),
                  link = "logit", label = "zero-inflated",
                  description = "; logit of a structural zero")
)

with_zeros <- function(family, zeros) {
  zeros <- check_choice(zeros, "zeros", names(zero_kinds))
  # A hurdle truncates counts whether or not their name says so.
  whole <- c(names(truncated_names)[truncated_names == family$name], family$name)[1]
  if (zeros == "hurdle") family$name <- whole
  if (!family$name %in% zero_kinds[[zeros]]$families) {
    others <- Filter(function(kind) whole %in% kind$families, zero_kinds)
    abort_argument("zeros", "cannot be \"", zeros, "\" for the ", named_response(family$name)$label,
                   " family. Use one of ", toString(dQuote(zero_kinds[[zeros]]$families, FALSE)),
                   if (length(others) > 0) {
                     paste0(", or \"", whole, "\" with `zeros = \"", names(others)[1], "\"`")
                   } else {
                     ", or leave `zeros` out"
                   }, ".")
  }
  replace(family, "zeros", zeros)
}

has_sound_zeros <- function(family) {
  zeros <- family[["zeros"]]
  is.null(zeros) ||
    (has_shape(zeros, "character", 1) && family$name %in% zero_kinds[[zeros]]$families)
}

# The family of one predictor for the "zero" part or the "amount". Under the Poisson link, the
# amount's own predictor is x + z - log(P(y > 0)).
part_family <- function(family, part) {
  if (part == "zero") {
    return(new_family("binomial", zero_kinds[[family$zeros]]$link, family$parameters[0]))
  }
  truncated <- family$zeros == "hurdle" && family$name %in% names(truncated_names)
  new_family(if (truncated) truncated_names[[family$name]] else family$name, family$link,
             family$parameters)
}

two_part_response <- function(family) {
  amount <- named_response(part_family(family, "amount")$name)
  link <- named_link(family$link)
  inflated <- family$zeros == "inflated"
  # The rows whose y the amount's family can have given.
  own_rows <- function(y) which(inflated | y > 0)
  terms <- function(y, x, p, with_slopes) {
    amount_kernel <- function(rows, x) {
      linked_kernel(amount, link, y[rows], x, slice_parameters(p, rows), with_slopes = with_slopes)
    }
    if (inflated) inflated_kernel(y, x, amount_kernel) else
      hurdle_kernel(y, x, amount_kernel, family$zeros == "poisson")
  }
  whole <- named_response(family$name)
  limits <- amount$limits
  # With less noise, x and z are bound to a curve along which Newton's method cannot find the mode.
  if (family$zeros == "poisson") limits$dispersion[1] <- if (family$name == "Gamma") 0.01 else 0.1
  new_response(
    paste(zero_kinds[[family$zeros]]$label, whole$label), amount$links,
    switch(whole$support, positive = "nonnegative", unit = "below_one", whole$support),
    predictors = 2, limits = limits, weighted = amount$weighted,
    separable = family$zeros == "hurdle",
    biased = if (family$zeros == "hurdle") "always" else "never",
    kernel = function(y, x, p) terms(y, x, p, FALSE),
    value = function(y, x, p) {
      two_part_value(y, x, family$zeros, own_rows(y), function(rows, x) {
        if (is.null(amount$value) || !is.null(link$to_own)) {
          return(linked_kernel(amount, link, y[rows], x, slice_parameters(p, rows))$value)
        }
        amount$value(y[rows], x, slice_parameters(p, rows))
      })
    },
    slopes = function(y, x, p, kernel) terms(y, x, p, TRUE)$slopes,
    constant = function(y, p, trials) {
      rows <- own_rows(y)
      own <- amount$constant(y[rows], slice_parameters(p, rows), rep_len(trials, length(y))[rows])
      lapply(own, on_rows, rows, length(y))
    },
    variance = NULL, cdf = NULL, draw = NULL,
    # A hurdle's zeros say nothing of the amount, so any of its values serves for them.
    centre = function(y, p, trials) {
      amount$centre(if (inflated) y else replace(y, y == 0, stats::median(y[y > 0])), p, trials)
    },
    start = function(y, noise) amount$start(y[own_rows(y)], noise)
  )
}

# The value alone of the kernels below. `amount_value(rows, x)` is for some `rows` of y.
two_part_value <- function(y, eta, zeros, rows, amount_value) {
  z <- eta[, 2]
  if (zeros == "inflated") {
    count <- amount_value(rows, pmin(eta[, 1], 200)) + stats::plogis(-z, log.p = TRUE)
    return(replace(count, y == 0, log_sum(count[y == 0], stats::plogis(z[y == 0], log.p = TRUE))))
  }
  if (zeros == "hurdle") {
    return(stats::plogis((2 * (y > 0) - 1) * z, log.p = TRUE) +
             on_rows(amount_value(rows, eta[rows, 1]), rows, length(y)))
  }
  rate <- exp(pmin(pmax(z, -700), 200))
  present <- log(-expm1(-rate[rows]))
  replace(-rate, rows, present + amount_value(rows, eta[rows, 1] + z[rows] - present))
}

# `values` at some of n `rows`, and 0 at the others.
on_rows <- function(values, rows, n) {
  replace(numeric(n), rows, values)
}

# A kernel of x and z, or a slope of one, from its distinct derivatives. Each of `score`,
# `curvature` and `skew` is a list in the order of how often z is among the variables.
paired_kernel <- function(value, score, curvature, skew = NULL) {
  columns <- function(parts) do.call(cbind, parts)
  c(list(value = value, score = columns(score), curvature = columns(curvature[c(1, 2, 2, 3)])),
    if (!is.null(skew)) list(skew = columns(skew[c(1, 2, 2, 3, 2, 3, 3, 4)])))
}

# The log probability of presence or absence, plus where y > 0 the log density of the amount at
# x + shift(z). `amount_kernel(rows, x)` is a linked_kernel().
hurdle_kernel <- function(y, eta, amount_kernel, poisson) {
  rows <- which(y > 0)
  z <- eta[, 2]
  presence <- if (poisson) poisson_presence(y > 0, z) else
    c(logistic_kernel(y > 0, y == 0, z), list(shift = list(0, 0, 0, 0)))
  shift <- presence$shift
  amount <- amount_kernel(rows, eta[rows, 1] + rep_len(shift[[1]], length(z))[rows])
  pair <- function(own, zero) {
    own <- lapply(own[names(own) != "slopes"], on_rows, rows, length(z))
    by_z <- sum_kernels(through_map(own, shift), zero)
    paired_kernel(by_z$value, list(own$score, by_z$score),
                  list(own$curvature, own$curvature * shift[[2]], by_z$curvature),
                  if (!is.null(own$skew)) {
                    list(own$skew, own$skew * shift[[2]],
                         own$skew * shift[[2]]^2 + own$curvature * shift[[3]], by_z$skew)
                  })
  }
  c(pair(amount, presence),
    list(slopes = lapply(amount$slopes, pair, list(value = 0, score = 0, curvature = 0))))
}

# The kernel of presence, when the number of groups caught is Poisson with the mean exp(z). Its
# `shift` is the log of their mean number where there are any, with three derivatives.
poisson_presence <- function(present, z) {
  rate <- exp(pmin(pmax(z, -700), 200))
  groups <- rate / -expm1(-rate)
  # The derivative of log(P(y > 0)) is 1 less the shift's. A series keeps the digits of a small one.
  lost <- rate / expm1(rate)
  first <- ifelse(rate < 0.01, rate / 2 - rate^2 / 12 + rate^4 / 720, 1 - lost)
  second <- lost * (rate - first)
  third <- lost * (rate - second) - second * (rate - first)
  absent <- (!present) * rate
  list(value = present * (pmin(z, 200) - log(groups)) - absent, score = present * lost - absent,
       curvature = present * second + absent, skew = present * third + absent,
       shift = list(log(groups) + pmax(z - 200, 0), first, second, third))
}

# With l the count's log density, that of y is log(1 - plogis(z)) plus l, or at a zero plus
# log(exp(l) + exp(z)). The derivative of the latter in l is the `share` of zeros that are counts.
inflated_kernel <- function(y, eta, amount_kernel) {
  z <- eta[, 2]
  count <- amount_kernel(seq_along(y), pmin(eta[, 1], 200))
  odds <- ifelse(y == 0, pmax(count$value - z, -1e3), 1e3)
  share <- stats::plogis(odds)
  rest <- stats::plogis(-odds)
  bend <- share * rest
  twist <- bend * (rest - share)
  prior <- logistic_kernel(0, 1, z)
  larger <- ifelse(odds > 0, count$value + prior$value, stats::plogis(z, log.p = TRUE))
  by_x <- through_kernel(list(value = larger + log1p(exp(-abs(odds))), score = share,
                              curvature = -bend, skew = -twist), count)
  score <- count$score
  slopes <- Map(function(own, direct) {
    paired_kernel(own$value, list(own$score, -bend * direct$value),
                  list(own$curvature, twist * direct$value * score + bend * direct$score,
                       -twist * direct$value))
  }, by_x$slopes, count$slopes)
  c(paired_kernel(by_x$value, list(by_x$score, rest + prior$score),
                  list(by_x$curvature, bend * score, prior$curvature - bend),
                  list(by_x$skew, twist * score^2 - bend * count$curvature, -twist * score,
                       prior$skew + twist)),
    list(slopes = slopes))
}

# The expected response is the product of those of two `factors`, which are links of x and of z.
# `link` and `inverse` are the amount's. Under the Poisson link, a family whose `part` is "amount"
# is that of a positive observation, whose mean is exp(x) for each group that was caught.
two_part_link <- function(family) {
  link_for <- function(family) entry_link(named_response(family$name), family)
  amount <- link_for(part_family(family, "amount"))
  zero <- switch(family$zeros,
    hurdle = named_link("logit"),
    poisson = if (has_zeros(family)) named_link("log") else
      link_for(new_family("truncated_poisson", "log")),
    inflated = new_link_function(function(mu) -stats::qlogis(mu), function(eta) 1 / (1 + exp(eta)))
  )
  link <- new_link_function(amount$link, amount$inverse, expected = function(eta, nugget) {
    factors <- list(amount$expected(eta[, 1], 0), zero$expected(eta[, 2], 0))
    replace(factors[[1]] * factors[[2]], factors[[1]] == 0 | factors[[2]] == 0, 0)
  }, moments = NULL)
  c(link, list(factors = list(amount = amount, zero = zero)))
}

# Whether a family of two parts is not of its positive observations alone.
has_zeros <- function(family) {
  !identical(family[["part"]], "amount")
}

# Whether the likelihood tends to a limit above 0 as a predictor falls, whatever the data.
levels_off <- function(family) {
  if (is_joint(family)) {
    return(any(each_family(family, levels_off)))
  }
  amount <- if (is.null(family[["zeros"]])) family else part_family(family, "amount")
  isTRUE(family[["zeros"]] != "hurdle") || amount$name %in% truncated_names
}
