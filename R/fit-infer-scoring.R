# Infers the parameters of gp_infer(), by a step of scoring in each round.
#
# With C = noise + J K t(J), a sample's pull is solve(C, data less the mean's) plus a normal vector
# of covariance solve(C). So the gradient of the marginal likelihood is half the quadratic form of
# dC in the mean pull, less half its average in the pulls' deviations.
#
# Through a transform that makes variances too low. There the gradient for K is the samples' average
# gradient of the prior's log density, less that of their draws. It is noisier, but needs no
# linearity.

# The changes of K along each of the covariance's parameters, times some columns, passed to `use`.
# It leaves the prior's weights as they were.
covariance_slopes <- function(at, prior, columns, use) {
  times_at <- function(par) {
    system <- weighed_system(prior, covariance_at(prior, par), at$jitter)
    run_chain(prior_link("covariance", system), columns, prior$settings)
  }
  here <- times_at(at$par)
  on.exit(weighed_system(prior, covariance_at(prior, at$par), at$jitter))
  lapply(seq_along(prior$scale$par), function(index) {
    step <- 1e-3 * at$search$sizes[index] * if (at$par[index] < at$search$upper[index]) 1 else -1
    use((times_at(replace(at$par, index, at$par[index] + step)) - here) / step)
  })
}

# list(gradient, changes): those are dC times the mean pull, with a column for each parameter.
parameter_scores <- function(at, prior, model, view) {
  count <- ncol(at$pulls)
  freedom <- count - 1 - (count > at$samples)
  jacobian <- view$jacobian
  # The mean of some pulls and their deviations, and what dC times each is multiplied by.
  split <- function(x, whitened = NULL) {
    mean <- rowMeans(x)
    deviations <- x - mean
    partners <- if (is.null(whitened)) -deviations / 2 else whitened + deviations / 2
    list(columns = cbind(mean, deviations), partners = cbind(mean / 2, partners / freedom))
  }
  pushed <- split(sample_pushes(at, jacobian, view$settings),
                  if (!model$linear) times_precision(view$system, view$draws)$product)
  slopes <- covariance_slopes(at, prior, pushed$columns, function(x) {
    list(score = sum(column_dots(pushed$partners, x)),
         change = run_chain(jacobian$apply, take_columns(x, 1), view$settings))
  })
  if (is.na(at$search$noise_scale)) {
    pulls <- split(at$pulls)
    changes <- view$scaled * pulls$columns
    slopes <- c(slopes, list(list(score = sum(pulls$partners * changes), change = changes[, 1])))
  }
  list(gradient = vapply(slopes, `[[`, 0, "score"),
       changes = do.call(cbind, lapply(slopes, `[[`, "change")))
}

# t(h) solve(C, h) / 2, for the columns h of `changes`. They are nearly parallel, so a basis that is
# about orthogonal in solve(C) is solved for.
average_information <- function(view, changes) {
  precondition <- function(x) run_chain(view$preconditioner$chain, x, view$settings)
  parts <- eigen(crossprod(changes, precondition(changes)), symmetric = TRUE)
  kept <- which(parts$values > 1e-12 * parts$values[1])
  if (length(kept) == 0) {
    return(diag(0, ncol(changes)))
  }
  scaled <- t(take_columns(parts$vectors, kept)) * sqrt(parts$values[kept])
  basis <- changes %*% t(scaled / parts$values[kept])
  solved <- view$solve(basis, function(residuals, preconditioned) {
    column_dots(residuals, preconditioned) < 0.003
  }, 100)$x
  products <- crossprod(basis, solved)
  crossprod(scaled, (products + t(products)) %*% scaled) / 4
}

# The parameters are `steady` if the step gains less than the samples' noise, or moves them little.
score_parameters <- function(at, prior, model, view) {
  search <- at$search
  scores <- parameter_scores(at, prior, model, view)
  gradient <- c(scores$gradient - search$precision %*% (at$par - search$centre) -
                  search$roughness %*% at$par)
  at$information <- positive_part(average_information(view, scores$changes)) +
    search$precision + search$roughness
  # Where only the prior holds the noise up, its logarithm has this further curvature.
  own <- length(gradient) * is.na(search$noise_scale)
  at$information[own, own] <- at$information[own, own] + pmax(-scores$gradient[own], 0) *
    (abs(scores$gradient[own]) < 5)
  reach <- at$radius * search$sizes
  step <- minimise_in_box(at$information, -gradient, pmax(search$lower - at$par, -reach),
                          pmin(search$upper - at$par, reach))
  gain <- sum(step * (gradient - at$information %*% step / 2))
  at$steady <- gain < 0.15 || max(abs(step / search$sizes)) < 0.02
  # For a variance that is r times too low, the step is 1 - 1 / r. The noise may be far off.
  if (own > 0) {
    if (step[own] > 0.5 && gain > 25) step[own] <- -log(max(1 - step[own], 0.02))
    at$hasty <- step[own] > 1.5
  }
  turned <- !is.null(at$step) && sum(step * (at$information %*% at$step)) < 0
  if (turned) step <- step / 2
  at$turns <- at$turns + turned
  size <- max(abs(step / search$sizes))
  jitter <- or_null(jitter_at(prior, at$par + step, at$jitter))
  if (is.null(jitter)) {
    return(replace(at, c("radius", "steady"), list(size / 4, FALSE)))
  }
  # Steps that keep turning must die away.
  radius <- min(max(size * if (turned) 1 else 2, 0.25), 1, 2^(3 - at$turns))
  replace(at, c("par", "step", "jitter", "radius"), list(at$par + step, step, jitter, radius))
}

# A column of parameters for each sample. In the last stage they are from the normal approximation
# to their posterior. That is poor far out, so no deviation is above its parameter's natural step.
sample_parameters <- function(at) {
  if (!at$is_varied || length(at$par) == 0) {
    return(matrix(at$par, length(at$par), length(at$levels)))
  }
  search <- at$search
  root <- chol(at$information + diag(1 / search$sizes^2, length(at$par)))
  deviations <- backsolve(root, centred_normals(at, 4, length(at$par)))
  matrix(within_limits(at$par + deviations, search), length(at$par))
}

# Each sample's draw from the prior at its own `varied` parameters. Adding their change in K times
# the mean pull moves it as they would move the posterior's mean, to first order.
varied_draws <- function(at, prior, model, jacobian, varied) {
  settings <- model$settings
  root_at <- function(par, normals) {
    system <- with_jitter(function(jitter) {
      weighed_system(prior, covariance_at(prior, par), max(jitter, at$jitter))
    })
    run_chain(prior_link("root", system), normals, settings)
  }
  normals <- centred_normals(at, 1, model$n)
  own <- seq_along(prior$scale$par)
  if (length(own) == 0) {
    return(root_at(at$par, normals))
  }
  pushed <- cbind(rowMeans(sample_pushes(at, jacobian, settings)))
  changes <- do.call(cbind, covariance_slopes(at, prior, pushed, identity))
  do.call(cbind, lapply(seq_len(ncol(varied)), function(column) {
    draw <- function(par) {
      root_at(par, take_columns(normals, column)) + changes %*% (par - at$par)[own]
    }
    or_else(draw(varied[, column]), function(error) draw(at$par))
  }))
}
