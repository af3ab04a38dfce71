# The likelihood with Vecchia's approximation on the field at the distinct sites, and Laplace's on
# the integral over that field.

# As gaussian_likelihood(). For a Gaussian response, evaluate() finds the mean. For the others it is
# `searched` for by the optimiser, since the log determinant depends on it too.
latent_likelihood <- function(observed, how = list(), restricted = FALSE) {
  force(restricted)
  data <- latent_data(observed)
  engine <- new_engine(data, function() c(make_settings("cpu", how$threads), asked = how$backend))
  delayedAssign("guess", guess_response(data))
  gaussian <- is_gaussian(data$family)
  back <- function(x) replace(x, observed$canonical, x)
  leave_out <- function(parameters, folds, k) {
    latent <- leave_latent_out(engine, parameters, folds[observed$canonical])
    if (gaussian) {
      noise <- 1 / row_likelihood(engine$data, parameters$response)(latent$mean)$curvature
      latent <- list(error = engine$data$y - latent$mean, variance = latent$variance + noise)
    }
    lapply(latent, back)
  }
  new_likelihood(
    n = length(data$y), space = observed$space,
    set_neighbors = function(plan) set_engine_plan(engine, plan),
    neighbors = function() {
      settings <- replace(engine$settings(), "backend", c(how$backend, "cpu")[1])
      work <- pass_work(current_system(engine), settings, "weights", optional = TRUE)
      list(k = engine$system$k, device = expected_placement(settings, work)$device)
    },
    evaluate = function(parameters, ...) {
      if (!is.null(parameters$mean$searched)) {
        parameters$mean$coefficients <- guess$coefficients +
          c(data$basis %*% parameters$mean$searched)
      }
      evaluate_latent(engine, restricted, parameters, ...)
    },
    set_values = function(values) {
      observed <<- values
      set_engine_values(engine, values)
    },
    posterior = function(parameters, k, without = NULL) {
      without_rows(engine, which(observed$canonical %in% without),
                   latent_posterior(engine, parameters, k))
    },
    leave_out = leave_out,
    whiten = function(parameters) {
      if (!gaussian || !is.null(data$weights) || !is.null(data$groups)) {
        return(NULL)
      }
      on_observations <- gaussian_likelihood(observed, how)
      cov <- observation_covariance(parameters)
      on_observations$set_neighbors(covariance_plan(
        min(engine$plan$k, 100), "maxmin", cov, observed$space,
        neighbor_metric(cov, observed$space, length(data$y))
      ))
      on_observations$whiten(parameters)
    },
    variance = function() guess$variance, needs_nugget = function() gaussian,
    others = function() {
      c(guess[c("response", "limits")], list(
        typical_weight = if (gaussian && !is.null(data$weights)) {
          1 / mean(1 / data$weights[data$weights > 0])
        },
        groups = guess_groups(data$groups, guess$variance),
        values = data$family$parameters, searched = if (!gaussian) ncol(data$covariates),
        to_searched = function(beta) backsolve(data$basis, beta - guess$coefficients)
      ))
    },
    doubts = function(parameters) {
      mode_doubts(engine, posterior_mode(engine, parameters, 1e-10, predicting = FALSE))
    },
    rough_information = !gaussian
  )
}
