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
#' @param newdata Rows, points, a grid or polygons, as for [predict.gp_fit()]. A polygon's draws are
#'   of its average, with no noise. By default, the fitted rows: new observations then have each
#'   row's own trials, known `noise`, and any weight that scales its precision (0 counts as 1).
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
                            trials = NULL, groups = TRUE, field = TRUE, covariates = NULL,
                            part = "both", outcome = NULL) {
  check_no_dots(...)
  fit <- with_used_effects(check_fit(object), groups, field, newdata)
  check_count(nsim, "nsim", 1)
  check_count(k, "k", 1)
  type <- check_type(type)
  if (has_polygons(newdata) && type == "response") type <- "mean"
  fit <- with_shown_outcomes(with_shown_part(fit, part, type), outcome, newdata, type)
  if (type == "latent") need_one_predictor(fit, "draws of the link")
  how <- check_kriging_how(backend, threads, precision)
  state <- generator_state()
  draw <- if (has_polygons(newdata)) draw_areas else draw_points
  draws <- with_seed(seed, draw(fit, newdata, list(
    count = nsim, type = type, k = k, how = how, mask = mask, trials = trials,
    covariates = covariates
  )))
  if (is_grid(newdata)) {
    return(draws)
  }
  if (count_shown(fit) > 1) { # a matrix for each draw, as from a fit by lm()
    draws <- lapply(split(seq_len(ncol(draws)), rep(seq_len(nsim), each = count_shown(fit))),
                    function(own) `colnames<-`(draws[, own, drop = FALSE], shown_names(fit)))
    draws <- as_model_frame(stats::setNames(draws, draw_names(nsim)), NULL, NULL)
  }
  structure(as.data.frame(draws), row.names = target_names(fit, newdata),
            seed = if (is.null(seed)) state else structure(seed, kind = as.list(RNGkind())))
}

draw_names <- function(count) {
  paste0("sim_", seq_len(count))
}

# Draws are joint, so every target is held at once, with its neighbours, which take `bytes` each.
# The `results` are held in several forms before they are the user's.
need_draw_memory <- function(cells, results, count, bytes = 400) {
  need_memory((48 * results + 100) * count + bytes * cells +
                300 * min(cells * count, most_drawn_values),
              paste("Drawing at", format_count(cells), "points"), "Use fewer, or a smaller `nsim`.")
}

# A family's draws need many working copies, and so are made this many at a time.
most_drawn_values <- 1e5

# `request` has the other arguments of simulate(), checked.
draw_points <- function(fit, newdata, request) {
  mask <- check_no_covariates(request$covariates, request$mask)
  targets <- open_targets(fit, newdata, mask, function(source) {
    cells <- source$rows * source$width * count_shown(fit)
    need_draw_memory(cells, cells, request$count, if (is.null(mask)) 400 else 100)
  })
  trials <- target_trials(fit, request$trials, newdata, targets)
  draw <- function(fit, count, block) {
    posterior <- fit_predictor(fit, request$how)$posterior(request$k)
    draws <- c(posterior$draws(block, count), list(variance = 0, trials = trials(block)))
    fitted <- is.null(newdata) && request$type == "response" && !identical(fit[["summed"]], 2L)
    if (!is.null(request$trials) && fitted) {
      fit$trials <- rep_len(as.double(request$trials), nrow(fit$model))
    }
    normals <- if (request$type == "response" && is_joint(fit$family)) {
      noise_normals(posterior$noise(block, target_samples(fit, block, is.null(newdata))),
                    draws$errors)
    }
    outcome_values(shown_family(fit), block, draws, request$type, normals,
                   function(family, own, rows) {
      if (fitted) {
        fitted_predictive(replace(fit, "family", list(family)), own, own$nugget,
                          fitted_places(fit, block)[rows])
      }
    })
  }
  compute <- function(block) mixture_draws(fit, request$count, draw, block)
  fill_targets(targets, Inf, outcome_columns(fit, draw_names(request$count)), NULL,
               for_each_outcome(fit, compute))
}

# Standard normal numbers like some `errors`, with the correlations of a posterior's `noise`.
noise_normals <- function(noise, errors) {
  normals <- normal_matrix(nrow(errors), ncol(errors))
  if (!is.null(noise)) {
    places <- c(noise$places)
    present <- outer_blocks(ncol(noise$places), cbind(!is.na(places)))
    apart <- take_rows(normals, replace(places, is.na(places), 1))
    normals[places[!is.na(places)], ] <-
      times_blocks(root_blocks(noise$correlation * present), apart)[!is.na(places), ]
  }
  normals
}

# The drawn_values() of each outcome of a `family`, from a posterior's `draws` at some `targets`.
# `given(family, moments, rows)` may give another distribution than that of a new row.
outcome_values <- function(family, targets, draws, type, normals = NULL,
                           given = function(...) NULL) {
  outcome <- targets$design$outcome
  by_family(family, outcome, nrow(targets$points), function(own, rows) {
    if (!is.null(outcome)) draws <- slice_moments(draws, rows)
    predictive <- given(own, draws, rows)
    if (is.null(predictive)) {
      predictive <- new_predictive(own, draws, draws$nugget, draws[["trials"]])
    }
    drawn_values(predictive, draws$errors, type, slice_column(normals, rows))
  })
}

# `count` columns of `draw(member, count, ...)`, each from a random one of the fit's member_fits().
mixture_draws <- function(fit, count, draw, ...) {
  if (!is_mixture(fit)) {
    return(draw(fit, count, ...))
  }
  fits <- member_fits(fit)
  columns <- split(seq_len(count), sample.int(length(fits), count, TRUE, mixture_weights(fit)))
  draws <- warning_once(Map(function(member, own) draw(member, length(own), ...),
                            fits[as.integer(names(columns))], columns))
  do.call(cbind, unname(draws))[, order(unlist(columns)), drop = FALSE]
}

# Draws of the `type`, for a new_predictive() with no variance and columns of its stacked `errors`.
# Gaussian noise comes from any `normals`.
drawn_values <- function(given, errors, type, normals) {
  n <- NROW(given$mean)
  side <- NCOL(given$mean)
  for (columns in tiles(ncol(errors), max(most_drawn_values %/% n, 1))) {
    latent <- c(given$mean) + errors[, columns, drop = FALSE]
    if (given$gaussian && type == "response") {
      noise <- if (is.null(normals)) stats::rnorm(length(latent)) else normals[, columns]
      latent <- given$link$inverse(latent + sqrt(given$nugget) * noise)
    } else if (!(given$gaussian && given$link$linear) && type != "latent") {
      own <- replace(slice_predictive(given, rep(seq_len(n), length(columns))), "mean",
                     list(draws_by_predictor(latent, side)))
      latent <- check_expected(own$link$expected(own$mean, own$nugget))
      if (type == "response") latent <- predictive_draws(own)
    }
    errors[seq_len(n), columns] <- latent
    if (length(errors) > 10 * most_drawn_values) gc(full = FALSE)
  }
  if (side == 1) errors else take_rows(errors, seq_len(n))
}

# Averages over polygons, from as many draws at a time as can be held for all their points.
draw_areas <- function(fit, newdata, request) {
  check_area_arguments(request$mask, request$trials)
  polygons <- as_sf_if_spatial(newdata)
  count <- request$count
  width <- function(cells) min(max(5e6 %/% max(cells, 1), 4), count)
  cells <- area_cells(fit, polygons, request$covariates, function(cells) {
    need_draw_memory(cells, nrow(polygons), count, 700 + 40 * width(cells))
    need_time(cells * count * request$k, 1, paste("Drawing at", format_count(cells), "points"),
              "Use fewer polygons, or a smaller `nsim`.")
  })
  cells <- outcome_cells(fit, cells, nrow(polygons))
  draws <- matrix(NA_real_, nrow(polygons) * count_shown(fit), count)
  filled <- unique(cells$sum)
  draw <- function(fit, count) {
    posterior <- fit_predictor(fit, request$how)$posterior(request$k)
    do.call(cbind, warning_once(lapply(tiles(count, width(length(cells$sum))), function(columns) {
      own <- c(posterior$draws(cells, length(columns)), variance = 0)
      group_sums(cells$weight * outcome_values(shown_family(fit), cells, own, request$type),
                 match(cells$sum, filled))
    })))
  }
  if (length(filled) > 0) draws[filled, ] <- mixture_draws(fit, count, draw)
  matrix(draws, nrow(polygons), dimnames = list(NULL, outcome_columns(fit, draw_names(count))))
}
