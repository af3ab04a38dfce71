# A fit is plain data. It keeps no graph: its likelihood is made again whenever a method needs it.

fit_format <- 8L

# Returns the fit in the current format.
check_fit <- function(fit, name = "object") {
  check_supplied(fit, name)
  if (!inherits(fit, "gp_fit")) {
    abort_argument(name, "must come from gp_fit(), not be ", describe_value(fit), ".")
  }
  check_format(fit, name, fit_format)
  damaged <- function(...) abort("damaged", "`", name, "` is damaged. Fit it again with gp_fit().")
  n <- NROW(fit[["model"]])
  count <- sum(!is.na(fit[["coefficients"]]))
  sound <- c(is.data.frame(fit[["model"]]), inherits(fit[["terms"]], "terms"),
             is.list(fit[[if (fit$format == 1) "reader" else "recipe"]]),
             has_shape(fit[["sites"]], "double", c(n, NCOL(fit[["sites"]]))),
             is.null(fit[["noise"]]) || is_nonnegative(fit[["noise"]], n),
             has_shape(fit[["beta_root"]], "double", c(count, count)),
             is_integer_within(fit[["k"]], 1, n))
  if (!all(sound) || !.Call(C_all_finite, fit$sites)) damaged()
  check_covariance(fit[["cov"]], paste0(name, "$cov"), needs_field = FALSE, several = TRUE)
  # The matrices of several outcomes are there for users. The effects hold their roots.
  if (has_sills(fit$cov)) fit$cov <- unit_covariance(fit$cov)
  if (fit$format == 1) fit <- migrate_fit_1(fit)
  if (fit$format == 2) fit <- migrate_fit_2(fit)
  if (fit$format == 3) fit <- migrate_fit_3(fit)
  if (fit$format == 4) fit <- tryCatch(migrate_fit_4(fit), error = damaged)
  # Formats 6 and 8 only have more kinds of model than those before them.
  if (fit$format %in% 5:6) fit <- migrate_fit_6(fit)
  fit$format <- fit_format
  for (is_sound in c(has_sound_response, has_sound_bounds, has_sound_parts, has_sound_effects,
                     has_sound_spread, has_sound_table, has_sound_approximation, has_sound_mixture,
                     has_sound_sills)) {
    if (!isTRUE(quietly(is_sound(fit)))) damaged()
  }
  if (!has_sound_members(fit)) damaged()
  fit
}

has_sound_response <- function(fit) {
  for_each_row <- function(x) is.null(x) || is_nonnegative(x, nrow(fit$model))
  latent <- count_latent_sites(fit) > 0 || !has_field(fit)
  is_sound_family(fit[["family"]]) && for_each_row(fit[["weights"]]) &&
    for_each_row(fit[["trials"]]) && all(unlist(by_part(fit, has_sound_limits))) &&
    identical(fit[["engine"]], if (latent) "latent" else "response") &&
    (is.null(fit[["counted"]]) || identical(fit$counted, which(row_weights(fit) > 0)))
}

has_sound_bounds <- function(fit) {
  bounds <- fit[["bounds"]]
  if (!any(each_family(fit$family, is_censored))) is.null(bounds) else
    has_shape(bounds, "double", c(nrow(fit$model), 2)) && all(bounds[, 1] <= bounds[, 2])
}

has_sound_limits <- function(fit) {
  directions <- fit[["separated"]]$directions
  (is.null(fit[["settled"]]) || has_shape(fit$settled, "double", nrow(fit$model))) &&
    (is.null(directions) ||
       has_shape(directions, "double", c(length(fit$coefficients), length(fit$separated$terms))))
}

has_sound_approximation <- function(fit) {
  side <- count_predictors(fit)
  sizes <- length(likelihood_rows(fit)) * c(centre = side, score = side, curvature = side^2)
  is_sound <- function(x, size) has_shape(c(x), "double", size) && .Call(C_all_finite, x)
  fit[["approximation"]] %in% names(approximations) &&
    (is.null(fit[["stand_ins"]]) || all(mapply(is_sound, fit$stand_ins[names(sizes)], sizes)))
}

has_sound_table <- function(fit) {
  is.data.frame(fit[["parameters"]]) &&
    has_shape(fit[["vcov"]], "double", rep(nrow(fit$parameters), 2))
}

estimated_coefficients <- function(fit) {
  unname(fit$coefficients[!is.na(fit$coefficients)])
}

has_sound_spread <- function(fit) {
  spread <- fit[["spread"]]
  local <- fit[["local"]]
  count <- length(spread$centre)
  rows <- length(likelihood_rows(fit))
  is.null(spread) == (length(fit$recipe$spread) == 0) &&
    (is.null(spread) || (NROW(spread$model) == nrow(fit$model) &&
                           has_shape(spread$basis, "double", c(count, count)))) &&
    (is.null(local) ||
       (has_shape(local$bin, "integer", rows) && all(local$bin %in% seq_len(NROW(local$centres))) &&
          is_nonnegative(local$squares, rows) && is_nonnegative(local$shares, rows)))
}

has_sound_members <- function(fit) {
  members <- lapply(fit[["members"]], check_fit, "members")
  length(members) == 0 || is_nonnegative(fit[["member_weights"]], length(members) + 1)
}
