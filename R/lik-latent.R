# The likelihood with Vecchia's approximation on the field at the distinct sites, and Laplace's or
# expectation propagation on the integral over that field.

# As gaussian_likelihood(). If the log density is quadratic or the likelihood is `restricted`,
# evaluate() finds the mean. Otherwise it is `searched` for by the optimiser, since the log
# determinant depends on it too.
latent_likelihood <- function(observed, how = list(), restricted = FALSE) {
  force(restricted)
  data <- latent_data(observed)
  engine <- new_engine(data, function() c(make_settings("cpu", how$threads), asked = how$backend))
  engine$small_variance <- observed[["small_variance"]]
  delayedAssign("guess", guess_response(data))
  if (restricted && levels_off(data$family)) {
    engine$mean_prior <- list(centre = guess$coefficients, precision = 1 / levelled_mean_sd^2)
  }
  evaluate <- function(parameters, ...) {
    if (!is.null(parameters$mean$searched)) {
      parameters$mean$coefficients <- guess$coefficients +
        c(data$basis %*% parameters$mean$searched)
    } else if (is.null(parameters$mean) || is_quadratic(data$family)) {
      parameters$mean$coefficients <- guess$coefficients
    }
    # A mean that has run off would be the start of every later evaluation.
    withCallingHandlers(evaluate_latent(engine, restricted, parameters, ...), error = function(e) {
      if (restricted && !is_quadratic(data$family)) engine$last <- engine$stand_ins <- NULL
    })
  }
  new_likelihood(
    n = length(data$y), space = observed$space,
    set_neighbors = function(plan) set_engine_plan(engine, plan),
    neighbors = function() {
      if (current_system(engine)$size == 0) {
        return(list(k = 0L, device = -1))
      }
      settings <- replace(engine$settings(), "backend", c(how$backend, "cpu")[1])
      work <- pass_work(engine$system, settings, "weights", optional = TRUE)
      list(k = engine$system$k, device = expected_placement(settings, work)$device)
    },
    evaluate = evaluate,
    # Laplace's approximation is enough to choose among starts.
    glance = function(parameters) {
      on.exit(engine$given$approximation <- data$approximation)
      engine$given$approximation <- "laplace"
      evaluate(parameters)
    },
    set_values = function(values) {
      observed <<- values
      set_engine_values(engine, values)
    },
    posterior = function(parameters, k, without = NULL) {
      posterior <- without_rows(engine, which(observed$canonical %in% without), {
        plain <- latent_posterior(engine, parameters, k)
        if (is.null(data$design$sills)) plain else
          outcome_posterior(plain, engine$given, parameters)
      })
      if (length(parameters$mixing) == 0) posterior else
        viewed_posterior(posterior, function(targets) {
          list(targets = replace(targets, "design",
                                 list(mixed_design(targets$design, parameters$mixing))))
        })
    },
    leave_out = function(parameters, folds, k) {
      moments <- leave_latent_out(engine, parameters, folds[observed$canonical])
      utils::modifyList(list(nugget = parameters$response[["nugget"]]),
                        slice_columns(moments, order(observed$canonical)))
    },
    whiten = function(parameters) whiten_observations(observed, parameters, engine$plan, how),
    variance = function() guess$variance,
    needs_nugget = function() nugget_is_noise(data$family),
    own_parameters = function(from) latent_parameters(data, guess, from, restricted),
    doubts = function(parameters, probed = FALSE) {
      mode <- engine$evaluated$mode
      if (!identical(engine$evaluated$at, mode_key(parameters))) {
        mode <- posterior_mode(engine, parameters, 1e-10, predicting = FALSE)
      }
      c(mode_doubts(engine, mode),
        if (probed) {
          list(shortfalls = determinant_shortfalls(engine, mode),
               catch = catch_totals(engine, mode, parameters$response))
        })
    },
    rough_information = !is_quadratic(data$family)
  )
}

# What keeps the response engine from these data, in words, or NULL.
latent_need <- function(observed) {
  needs <- c("censored response" = any(each_family(observed$family, is_censored)),
             "model of several responses" = is_joint(observed$family),
             "`family`" = !is_quadratic(observed$family),
             "`weights`" = !is.null(observed$weights),
             "`formula` with groups or smooths" = count_effects(observed$design) > 0,
             "`cov` of NULL" = count_fields(observed$design) == 0,
             "`formula` with varying()" = !is.null(observed$design$loadings))
  if (any(needs)) names(which(needs))[1]
}

whiten_observations <- function(observed, parameters, plan, how) {
  likelihood <- gaussian_likelihood(observed, how)
  cov <- observation_covariance(parameters)
  likelihood$set_neighbors(covariance_plan(min(plan$k, 100), plan$order, cov, observed$space,
                                           neighbor_metric(cov, observed$space, likelihood$n)))
  likelihood$whiten(parameters)
}
