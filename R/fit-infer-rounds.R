# The rounds of gp_infer(). Each is a function of the last one's state `at`, which is plain data:
#
#   key               of all the random numbers, which every round draws again
#   search            the parameter_search()
#   par, jitter       the parameters, with the `information` in them and their last `step`
#   fields, levels    the samples, and any inferred mean of each, which they include
#   pulls, shares     as in R/fit-infer-samples.R
#   blur, distances   the noise is at least their product. Those are the squared distances of the
#                     data from what the prior's draws predict
#   averages          the sample_averages()
#   members           of the preconditioner
#   stage             "blurred"; "sharp"; "varied", in which each sample has its own parameters;
#                     and "done"
#   history           a row for each round

# Parameters and a mean Jacobian need more samples than a user may ask for. A problem that is
# `exact` needs one solve.
starting_round <- function(prior, model, noise_scale, samples) {
  key <- stats::runif(2)
  search <- parameter_search(prior, model, noise_scale, key)
  exact <- model$linear && length(search$centre) == 0 && model$df == Inf && is.null(model$ends)
  columns <- if (exact || samples >= 12) samples else samples + 12
  at <- list(key = key, search = search, samples = samples, par = search$centre, radius = 1,
             turns = 0, tilt = 0, jitter = jitter_at(prior, search$centre, 0),
             levels = rep(search$level * model$finds_level, columns),
             pulls = matrix(0, model$count, columns), shares = rep(1, columns), exact = exact,
             blur = if (exact) 0 else 0.3, stage = "blurred")
  system <- weighed_system(prior, covariance_at(prior, at$par), at$jitter)
  at$fields <- search$level +
    run_chain(prior_link("root", system), centred_normals(at, 1, model$n), model$settings)
  at$distances <- check_result(rowMeans((model$predict(at$fields) - model$y)^2))
  # Far below the blur the noise has no effect, so it could not rise.
  if (is.na(noise_scale)) {
    own <- length(at$par)
    at$par[own] <- max(at$par[own], log(at$blur * stats::median(at$distances) / 4))
  }
  at
}

# What a round holds fixed: the round_errors(); the prior's `system` and the samples' `draws` from
# it; the `jacobian`; the chain K t(J) that `spread`s pulls; the `lift` of the data by the level's
# deviation; how far the field and the level are `tilted`; and the way to `solve`.
round_view <- function(at, prior, model) {
  settings <- model$settings
  jacobian <- linearise(model, slope = at$averages$slope)
  varied <- if (at$is_varied) sample_parameters(at)
  draws <- if (!is.null(varied)) varied_draws(at, prior, model, jacobian, varied)
  system <- weighed_system(prior, covariance_at(prior, at$par), at$jitter)
  root <- prior_link("root", system)
  if (is.null(draws)) draws <- run_chain(root, centred_normals(at, 1, model$n), settings)
  view <- c(round_errors(at, model, varied), list(
    system = system, settings = settings, jacobian = jacobian, draws = draws,
    spread = c(jacobian$adjoint, prior_link("covariance", system)),
    lift = if (model$finds_level) {
      run_chain(jacobian$apply, matrix(level_deviation(system), model$n), settings)
    }
  ))
  tilt <- rep_len(at$averages$tilt, model$n)
  view$level_tilted <- model$finds_level * level_deviation(system)^2 * sum(tilt)
  view$tilted <- view$level_tilted +
    c(run_chain(prior_link("covariance", system), cbind(tilt), settings))
  signal <- matrix(0, ensemble_draws, model$count)
  for (tile in tiles(ensemble_draws, if (model$n > 1e4) 16 else 128)) {
    normals <- keyed_normal_matrix(at$key, 10 + tile[1], model$n, length(tile))
    signal[tile, ] <- t(check_result(run_chain(c(root, jacobian$apply), normals, settings)))
  }
  # By the third round the parameters and the field are roughly known.
  view$members <- if (NROW(at$history) %in% c(0, 2)) ensemble_members(signal, settings) else
    at$members
  view$preconditioner <- ensemble_preconditioner(signal, view$noise, view$members, settings)
  c(view, solve = data_solver(view))
}

# What the samples share: the transform's `slope`, the `distance_variances` and the `tilt`. Each
# round moves the samples by them, so where the rounds go back and forth they keep half of their
# last values.
sample_averages <- function(at, model) {
  averages <- list(slope = mean_slope(model, at$fields),
                   distance_variances = distance_variances(at, model), tilt = at$tilt)
  moved <- rev(at$history[, "moved"])
  cycles <- at$stage != "blurred" && length(moved) > 5 && moved[1] > 0.6 * moved[3]
  if (cycles) Map(function(now, last) (now + last) / 2, averages, at$averages) else averages
}

take_round <- function(at, prior, model) {
  at$averages <- sample_averages(at, model)
  at$is_varied <- at$stage == "varied"
  view <- round_view(at, prior, model)
  if (at$stage == "blurred" && view$blurred == 0) at$stage <- "sharp"
  at[c("members", "weights", "steady", "hasty")] <- list(view$members, view$weights, TRUE, FALSE)
  at <- settle_samples(at, model, view, if (at$stage == "blurred") 2 else 4)
  collect_garbage(view$system)
  if (!at$is_varied) {
    at$tilt <- sample_tilt(at, model, view)
    if (model$df < Inf) at$residual_summary <- residual_summary(at, view)
    if (length(at$par) > 0 && at$solved) at <- score_parameters(at, prior, model, view)
  }
  if (stage_is_over(at, model, view)) {
    varies <- at$stage == "sharp" && (length(at$par) > 0 || model$df < Inf)
    at$stage <- if (varies) "varied" else "done"
  }
  if (at$stage == "done") at <- c(polish_samples(at, model, view), prior_checks(at, model, view))
  # The blur waits for samples or a noise that are far behind.
  if (!at$hasty && (model$linear || min(at$moved) < 1.5)) {
    at$blur <- at$blur / if (view$blurred < 0.1) 1000 else if (model$df < Inf) 8 else 16
  }
  record_round(at, prior, model)
}

# Whether the next round would have about the same noise, parameters and Jacobian.
stage_is_over <- function(at, model, view) {
  if (at$stage != "sharp") {
    return(at$stage == "varied" && at$settled)
  }
  variances <- stated_variance(at) + distance_variances(at, model)
  changes <- log(variances / robust_weights(at$residual_summary, variances, model$df) / view$noise)
  at$settled && at$steady && mean(changes^2) < 0.01 && (model$linear || at$moved[1] < 0.3)
}

# Adds to the history, and keeps the mean `residuals` in units of their errors. Heavy tails have no
# mean square, so there the misfit comes from the median.
record_round <- function(at, prior, model) {
  variances <- distance_variances(at, model) +
    rep(apply(sample_parameters(at), 2, stated_variance, at = at), each = model$count)
  residuals <- (model$y - model$predict(at$fields)) / sqrt(variances)
  at$residuals <- rowMeans(residuals)
  at$misfit <- check_result(if (model$df == Inf) mean(residuals^2) else
    stats::median(residuals^2) / stats::qf(0.5, 1, model$df))
  at$history <- rbind(at$history, c(round = NROW(at$history) + 1, misfit = at$misfit,
                                    moved = at$moved[1], natural_parameters(at, prior, model)))
  at
}

natural_parameters <- function(at, prior, model, par = at$par, level = mean(at$levels)) {
  values <- coef(tabulated_mixtures(prior, covariance_at(prior, par)))
  c(values[prior$inferred], mean = if (model$finds_level) level,
    noise_scale = if (is.na(at$search$noise_scale)) sqrt(stated_variance(at, par)))
}
