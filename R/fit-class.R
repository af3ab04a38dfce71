# A fit is plain data. It keeps no graph: its likelihood is made again whenever a method needs it.

fit_format <- 4L

# Returns the fit in the current format.
check_fit <- function(fit, name = "object") {
  check_supplied(fit, name)
  if (!inherits(fit, "gp_fit")) {
    abort_argument(name, "must come from gp_fit(), not be ", describe_value(fit), ".")
  }
  check_format(fit, name, fit_format)
  n <- NROW(fit[["model"]])
  count <- sum(!is.na(fit[["coefficients"]]))
  sound <- c(is.data.frame(fit[["model"]]), inherits(fit[["terms"]], "terms"),
             is.list(fit[[if (fit$format == 1) "reader" else "recipe"]]),
             has_shape(fit[["sites"]], "double", c(n, NCOL(fit[["sites"]]))),
             is.null(fit[["noise"]]) || is_nonnegative(fit[["noise"]], n),
             has_shape(fit[["beta_root"]], "double", c(count, count)),
             is_integer_within(fit[["k"]], 1, n))
  if (!all(sound) || !.Call(C_all_finite, fit$sites)) {
    abort("damaged", "`", name, "` is damaged. Fit it again with gp_fit().")
  }
  check_covariance(fit[["cov"]], paste0(name, "$cov"))
  if (fit$format == 1) fit <- migrate_fit_1(fit)
  if (fit$format == 2) fit <- migrate_fit_2(fit)
  if (fit$format == 3) fit <- migrate_fit_3(fit)
  if (!has_sound_response(fit) || !has_sound_groups(fit) || !has_sound_spread(fit) ||
        !has_sound_members(fit)) {
    abort("damaged", "`", name, "` is damaged. Fit it again.")
  }
  fit
}

has_sound_response <- function(fit) {
  for_each_row <- function(x) is.null(x) || is_nonnegative(x, nrow(fit$model))
  mode <- fit[["field_mode"]]
  is_sound_family(fit[["family"]]) && for_each_row(fit[["weights"]]) &&
    for_each_row(fit[["trials"]]) &&
    identical(fit[["engine"]], if (is.null(mode)) "response" else "latent") &&
    (is.null(mode) || (is.double(mode) && .Call(C_all_finite, mode)))
}

row_noise <- function(fit) {
  if (is.null(fit$noise)) numeric(nrow(fit$model)) else fit$noise
}

estimated_coefficients <- function(fit) {
  unname(fit$coefficients[!is.na(fit$coefficients)])
}

has_sound_groups <- function(fit) {
  n <- nrow(fit$model)
  is_sound <- function(term) {
    is.list(term) && is.character(term$levels) && has_shape(term$index, "integer", n) &&
      setequal(term$index, seq_len(NROW(term$levels))) &&
      (is.null(term$values) || has_shape(term$values, "double", n))
  }
  groups <- fit[["groups"]]
  is.list(groups) && all(vapply(groups, is_sound, NA)) &&
    is_nonnegative(fit[["group_variances"]], length(groups)) &&
    (length(groups) == 0 || fit$engine == "latent") &&
    has_shape(fit[["effects"]], "double", sum(vapply(groups, function(term) nrow(term$levels), 0)))
}

has_sound_spread <- function(fit) {
  n <- nrow(fit$model)
  spread <- fit[["spread"]]
  local <- fit[["local"]]
  count <- length(spread$centre)
  (is.null(spread) ||
    (NROW(spread$model) == n && has_shape(spread$basis, "double", c(count, count)))) &&
    (is.null(local) ||
      (has_shape(local$bin, "integer", n) && all(local$bin %in% seq_len(NROW(local$centres))) &&
                          is_nonnegative(local$squares, n) && is_nonnegative(local$shares, n)))
}

has_sound_members <- function(fit) {
  members <- lapply(fit[["members"]], check_fit, "members")
  length(members) == 0 || is_nonnegative(fit[["member_weights"]], length(members) + 1)
}
