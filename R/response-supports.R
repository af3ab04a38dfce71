# The values that a response can take.

# `faults` are functions that find the rows outside it, named by what is wrong and what to do.
# `edge(y)` is -1 or 1 where y is the least or greatest value, whose best mean no link reaches.
# `line(y, trials)` and `unline(x, trials)` go to and from a scale where its distributions are
# roughly normal. If it is discrete, its values are `spacing(trials)` apart. They lie from the
# `least` to the `greatest`.
new_support <- function(faults = list(), edge = function(y) 0 * y, line = function(y, trials) y,
                        unline = function(x, trials) x, spacing = function(trials) 0,
                        least = 0, greatest = Inf) {
  environment()
}

is_fractional <- function(x) {
  abs(x - round(x)) > 1e-7 * pmax(abs(x), 1)^0.5
}

support_of <- function(family) {
  negative <- list(`is negative|If that codes a missing value, make it NA.` = function(y) y < 0)
  at_zero <- function(y) -(y == 0)
  at_either_end <- function(y) (y == 1) - (y == 0)
  logged <- function(...) {
    new_support(..., line = function(y, trials) log(y), unline = function(x, trials) exp(x))
  }
  zero <- function(remedy) {
    stats::setNames(list(function(y) y == 0),
                    paste0("is 0|", remedy, ": gp_family(zeros = \"hurdle\")."))
  }
  share <- function(faults, ...) {
    outside <- list(`is outside 0 and 1|Divide percentages by 100.` = function(y) y < 0 | y > 1)
    new_support(c(outside, faults), ..., line = function(y, trials) stats::qlogis(y),
                unline = function(x, trials) stats::plogis(x), greatest = 1)
  }
  count <- function(faults, ...) {
    fractional <- list(
      `is not a whole number|For a rate, give the count and offset(log(exposure)).` = is_fractional
    )
    new_support(c(negative, fractional, faults), ..., line = function(y, trials) log(y + 1),
                unline = function(x, trials) round(expm1(x)), spacing = function(trials) 1)
  }
  switch(response_of(family)$support,
    real = new_support(least = -Inf),
    positive = logged(c(negative, zero(paste("If it is below a detection limit, see Surv().",
                                             "Otherwise use \"tweedie\", or a hurdle")))),
    nonnegative = logged(negative, at_zero),
    unit = share(list(`is 0 or 1|Use "ordbeta", or for shares of counts "binomial".` = function(y) {
      y == 0 | y == 1
    })),
    below_one = share(list(`is 1|Use "ordbeta", which allows 0 and 1.` = function(y) y == 1),
                      at_zero),
    closed_unit = share(list(), at_either_end),
    count = count(list(), at_zero),
    positive_count = count(zero("Leave those rows out, or use a hurdle"), function(y) -(y == 1),
                           least = 1),
    trials = new_support(
      list(`is outside 0 and 1|Give counts as cbind(successes, failures).` = function(y) {
        y < 0 | y > 1
      }),
      at_either_end,
      function(y, trials) stats::qlogis((y * trials + 1.5) / (trials + 2)),
      function(x, trials) round(stats::plogis(x) * (trials + 2) - 1.5) / trials,
      function(trials) 1 / trials, greatest = 1
    )
  )
}

has_trials <- function(family) {
  response_of(family)$support == "trials"
}

# The values whose edge() is -1 and 1.
edge_values <- function(family) {
  c(max(support_of(family)$least, 0), 1)
}

# `rows` are what messages call the values.
check_support <- function(y, family, label, rows, faults = support_of(family)$faults) {
  for (fault in names(faults)) {
    outside <- which(faults[[fault]](y))
    if (length(outside) == 0) next
    words <- strsplit(fault, "|", fixed = TRUE)[[1]]
    abort_argument("data", "has a response `", label, "` that ", words[1], " in ",
                   format_rows(rows[outside]), ", which the ", response_of(family)$label,
                   " family does not allow. ", words[2], column = label, rows = rows[outside])
  }
}

# For each row of some `data`: -1 or 1 if its likelihood rises for ever as its predictor falls or
# rises, and otherwise 0. Unless they have its `bounds`, a censored row counts as exact.
row_edges <- function(data) {
  edges <- by_family(data$family, data$design$outcome, length(data$y), function(family, rows) {
    support_of(family)$edge(data$y[rows])
  })
  if (is.null(data[["bounds"]])) edges else
    edges + (data$bounds[, 2] == Inf) - (data$bounds[, 1] == -Inf)
}
