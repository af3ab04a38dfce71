# A response's distribution, integrated over one normal predictor. `x` is a new_predictive().

slice_predictive <- function(predictive, rows) {
  own <- c("mean", "variance", "nugget", "trials", "effective_trials")
  predictive$p <- slice_parameters(predictive$p, rows)
  replace(predictive, own, slice_columns(predictive[own], rows))
}

predictive_kernel <- function(x, y, eta) {
  linked_kernel(x$entry, x$link, y, eta, c(x$p, list(trials = x$trials)))
}

# Where on the link's scale the likelihood of y changes, and over what width.
transition <- function(x, y) {
  mu <- x$entry$centre(pmin(pmax(y, x$support$least), x$support$greatest), x$p, x$trials)
  centre <- pmin(pmax(x$link$link(mu), -1e300), 1e300)
  width <- 1 / sqrt(abs(predictive_kernel(x, mu, centre)$curvature))
  widest <- if (x$entry$support == "real") Inf else 1.5
  list(centre = centre, width = ifelse(is.na(width), widest, pmin(pmax(width, 1e-150), widest)))
}

# P(Y <= y). Given eta, that probability is a smooth step, so a normal step at the same place is
# integrated exactly, and quadrature is needed only for the difference.
integrated_cdf <- function(x, y, ...) {
  at <- transition(x, y)
  rule <- normal_rule(x$mean, x$variance + x$nugget, at$centre, at$width, ...)
  nodes <- .Call(C_stepped_nodes, rule, attr(rule, "count"))
  total <- nodes$error
  for (node in seq_along(nodes$eta)) {
    total <- total +
      nodes$weights[[node]] * x$entry$cdf(y, x$link$inverse(nodes$eta[[node]]), x$p, x$trials)
  }
  pmin(pmax(total, 0), 1)
}

# The same to within a few hundredths, in a third of the time.
rough_cdf <- function(x, y) {
  integrated_cdf(x, y, count = 11, reach = 3.8)
}

integrated_log_density <- function(x, y) {
  at <- transition(x, y)
  add <- function(total, eta, log_weight) {
    log_sum(total, pmax(log_weight + predictive_kernel(x, y, eta)$value, -1e300, na.rm = TRUE))
  }
  fold_nodes(normal_rule(x$mean, x$variance + x$nugget, at$centre, at$width), -Inf, add) +
    x$entry$constant(y, x$p, x$trials)$value
}

# log(exp(a) + exp(b)), where one of them is finite.
log_sum <- function(a, b) {
  pmax(a, b) + log1p(exp(-abs(a - b)))
}
