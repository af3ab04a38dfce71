# What the error of the latent engine's determinant does to a fit.

unknown_determinant <- c(shortfall = NA_real_, se = NA_real_, loss = NA_real_)
exact_determinant <- c(shortfall = 0, se = 0, loss = 0)

# For the result of maximise_likelihood() with its `doubts`: the `shortfall` of the log-likelihood,
# with its `se`; and the `loss` of the estimates, as in approximation_error(). `shortfalls_at(par)`
# gives the same probes' estimates elsewhere.
determinant_error <- function(at, shortfalls_at) {
  shortfalls <- at$doubts$shortfalls
  if (is.null(shortfalls)) {
    return(if (is.null(at$state$result$mode)) exact_determinant else unknown_determinant)
  }
  unknowns <- length(at$state$result$mode) + length(at$state$result$effects)
  shortfall <- mean(shortfalls)
  # The information grows with the unknowns, so only a large error can move the estimates.
  small <- isTRUE(shortfall^2 < max(1, least_probed_error * unknowns))
  c(shortfall = shortfall, se = stats::sd(shortfalls) / sqrt(length(shortfalls)),
    loss = if (anyNA(shortfalls)) Inf else if (small) NA else
      determinant_loss(at, shortfalls, shortfalls_at))
}

# The error's gradient g costs t(g) solve(information) g / 2. Each probe has a g of its own, and
# only products of different ones are used, so that their noise adds no bias.
determinant_loss <- function(at, shortfalls, shortfalls_at) {
  own <- at$limits$roles != "mean" & at$par > at$limits$lower & at$par < at$limits$upper
  information <- at$state$information[own, own, drop = FALSE]
  steps <- pmin(0.5 / sqrt(diag(information)), 0.1)
  slopes <- t(vapply(seq_along(steps), function(index) {
    par <- at$par
    par[own][index] <- par[own][index] + steps[index]
    (c(or_null(shortfalls_at(par)), NA * shortfalls)[seq_along(shortfalls)] - shortfalls) /
      steps[index]
  }, shortfalls))
  products <- crossprod(slopes, invert_information(information)$inverse %*% slopes)
  max(mean(products[upper.tri(products)]) / 2, 0)
}

# Whether it is beyond the probes' own noise, and large enough to print.
is_clear_error <- function(error) {
  isTRUE(abs(error[["shortfall"]]) >= max(2 * error[["se"]], 0.05))
}

determinant_warning <- function(error) {
  if (isTRUE(error[["loss"]] > most_loss)) {
    paste0("Probes show that the latent engine's determinant is too far off here, and with it the ",
           "estimates", if (is.finite(error[["loss"]])) {
             sprintf(", by about %.1f standard errors", sqrt(2 * error[["loss"]]))
           }, ". Try a larger `k`, or a lower `smoothness`.")
  }
}
