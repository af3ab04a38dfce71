#' Draw fields that agree with the data
#'
#' Joint draws of the mean plus the field, conditional on the observations. Each is the prediction
#' of [predict.gp_fit()] plus a simulated error of that prediction: a field is drawn at the observed
#' and new sites together, and its own prediction is taken from it. So the draws have the
#' predictions' mean, and their covariance includes the uncertainty of the mean's coefficients.
#' With fewer points than draws (a third as many for the latent engine), up to 1,000, the errors'
#' covariance is found once instead.
#'
#' Deep in a gap of the data, the difference of two close points can vary a third more than it would
#' given every observation; a larger `k` lessens that. At a smoothness of 1.5 to 2, the latent
#' engine's draws of a sum over such a gap can vary 8% too little; [gp_total()] is not affected.
#'
#' @section Very smooth fields:
#' Above a smoothness of 2, as for [cov_gaussian()], the errors of a field's approximation can
#' multiply (see [gp_generate()]). So the field behind draws, totals and `cov.fit` is tried on
#' kriging errors whose variance is known, and gets a trace of independent variance, or more
#' neighbours, until their standard deviations are at most 7% too large. If they stay over 25%, as
#' they may for data with no noise, there is a warning. Errors below about 1e-5 of the field's
#' standard deviation are lost in rounding, and may come out larger than they are. Tables and
#' functions are tried in the same way.
#'
#' That trace is small beside a point's error, but not beside the error of a difference of points
#' that are much closer together than the data. For such a slope use [gp_total()] with weights of
#' both signs, which lessens the trace or warns. Its error may still be a fifth too large.
#'
#' @inheritParams predict.gp_fit
#' @param newdata Rows, points or a grid, as for [predict.gp_fit()], but not polygons. By default,
#'   the fitted sites.
#' @param nsim A whole number of draws.
#' @param seed `NULL` to go on from the state of R's generator, or a number for [set.seed()], in
#'   which case that state is put back afterwards.
#' @param type A string: `"response"` for new observations, `"mean"` for their expected values, or
#'   `"latent"` or `"link"` for the mean plus the field.
#' @return A data frame with a row for each row of `newdata`, the columns `sim_1`, `sim_2`, ... and
#'   the attribute `seed` of [stats::simulate()]. For a grid, a grid with a layer for each draw.
#' @examples
#' fit <- gp_fit(level ~ 1, data.frame(year = 1875:1972, level = c(LakeHuron)), ~ year)
#' future <- data.frame(year = seq(1965, 1990, by = 0.25))
#' matplot(future$year, simulate(fit, 20, seed = 1, newdata = future), type = "l", lty = 1)
#' @export
simulate.gp_fit <- function(object, nsim = 1, seed = NULL, newdata = NULL, type = "response", ...,
                            k = 100, backend = getOption("graphgp.backend", "auto"),
                            threads = getOption("graphgp.threads"),
                            precision = getOption("graphgp.precision", "double"), mask = NULL,
                            trials = NULL, groups = TRUE, field = TRUE) {
  check_no_dots(...)
  fit <- with_used_effects(check_fit(object), groups, field, newdata)
  check_count(nsim, "nsim", 1)
  check_count(k, "k", 1)
  type <- check_type(type)
  how <- check_kriging_how(backend, threads, precision)
  # Draws are joint, so every target is held at once, with its neighbours.
  targets <- open_targets(fit, newdata, mask, function(source) {
    cells <- source$rows * source$width
    need_memory((32 * nsim + if (is.null(mask)) 400 else 100) * cells + 100 * nsim,
                paste("Drawing at", format_count(cells), "points"),
                "Use fewer, or a smaller `nsim`.")
  })

  trials <- target_trials(fit, trials, newdata, targets)
  gaussian <- nugget_is_noise(fit$family)
  draw <- function(block) {
    draws <- fit_predictor(fit, how)$posterior(k)$draws(block, nsim)
    latent <- draws$mean + draws$errors
    if (gaussian && type == "response") {
      return(latent + sqrt(draws$nugget) * normal_matrix(nrow(latent), nsim))
    }
    if (gaussian || type == "latent") {
      return(latent)
    }
    given <- new_predictive(fit$family, list(mean = c(latent), variance = 0), draws$nugget,
                            trials(block))
    expected <- check_expected(given$link$expected(given$mean, given$nugget))
    if (type == "mean") expected else predictive_draws(given)
  }
  state <- generator_state()
  draws <- with_seed(seed, fill_targets(targets, Inf, paste0("sim_", seq_len(nsim)), NULL, draw))
  if (is_grid(newdata)) {
    return(draws)
  }
  structure(as.data.frame(draws), row.names = target_names(fit, newdata),
            seed = if (is.null(seed)) state else structure(seed, kind = as.list(RNGkind())))
}
