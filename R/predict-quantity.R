# What a prediction is of, and how it is reported.

check_type <- function(type) {
  type <- check_choice(type, "type", c("response", "mean", "latent", "link"))
  if (type == "link") "latent" else type
}

# The fit's family, or with `back_transform` one whose link undoes the response's transform. Of
# several responses, those that are plain columns stay as they are.
quantity_family <- function(fit, back_transform, type = "mean") {
  if (!check_flag(back_transform, "back_transform")) {
    return(shown_family(fit))
  }
  codes <- response_codes(fit)
  transforms <- lapply(codes, transform_of)
  needed <- !vapply(codes, is.name, NA) | all(lengths(transforms) == 0)
  gaussian <- each_family(fit$family, function(own) own$name == "gaussian")
  for (label in names(codes)[needed & (lengths(transforms) == 0 | !gaussian)]) {
    abort_argument("back_transform", "can undo only a logarithm or a root of a Gaussian response, ",
                   "with any scales and shifts, and `", label, "` is not one.",
                   if (!has_linear_link(fit$family)) " Predictions undo the link as they are.")
  }
  if (type == "latent") abort_argument("back_transform", "does not go with `type = \"latent\"`.")
  warning_once(map_families(fit$family, transforms, names(codes),
                            change = function(own, transform, label) {
    if (!is.null(transform) && !is.name(transform$left)) {
      warn("argument", "`back_transform` cannot undo all of `", label, "`. The results are of `",
           strtrim(deparse1(transform$left), 80), "`.")
    }
    own$transform <- transform
    own
  }))
}

# `rescaled` says that there is a threshold or a back-transform.
check_quantity_type <- function(type, se, interval, rescaled) {
  if (isTRUE(type %in% c("terms", "coefficients"))) {
    if (interval == "prediction" || rescaled) {
      abort_argument("type", "\"", type, "\" are parts of the linear predictor, and have no ",
                     "prediction interval, `threshold` or `back_transform`.")
    }
    return("latent")
  }
  if (!identical(type, "spread")) {
    return(check_type(type))
  }
  if (se || interval != "none" || rescaled) {
    abort_argument("type", "\"spread\" comes alone, with no error, interval or threshold.")
  }
  type
}

# From the arguments of predict(): a list of the `family`, the `type`, that which is `bounded` by an
# interval with these `tails`, the `threshold`, and the `names` of the results.
check_quantity <- function(fit, type, se, interval, level, back_transform, threshold) {
  interval <- check_abbreviation(interval, "interval", c("none", "confidence", "prediction"))
  type <- check_quantity_type(type, se, interval, !is.null(threshold) || !isFALSE(back_transform))
  list(family = quantity_family(fit, back_transform, type), type = type,
       bounded = if (interval == "confidence" && type == "response") "mean" else type,
       tails = ((1 + c(-1, 1) * check_level(level)) / 2)[interval != "none"],
       threshold = check_threshold(fit, threshold),
       names = c("fit", if (interval != "none") c("lwr", "upr"),
                 if (!is.null(threshold)) "exceedance", if (check_flag(se, "se.fit")) "se.fit"))
}

# NULL, or a number for each of the fit's outcomes. Those that are not shown may be NA.
check_threshold <- function(fit, threshold) {
  if (is.null(threshold)) {
    return(NULL)
  }
  names <- outcome_names(fit)
  shown <- if (is.null(fit[["shown_outcomes"]])) seq_len(max(length(names), 1)) else
    fit$shown_outcomes
  values <- if (is.numeric(threshold)) c(bare_values(threshold))
  if (!is.null(names) && any(names(values) %in% names)) values <- values[names[shown]]
  if (!length(values) %in% c(1, length(shown)) || !all(is.finite(values))) {
    abort_argument("threshold", "must be one finite number",
                   if (length(shown) > 1) paste(", or one for each of", format_names(names[shown])),
                   if (is.null(names(threshold))) paste0(", not ", describe_value(threshold)), ".")
  }
  replace(rep(NA_real_, max(length(names), 1)), shown, values)
}

# The `quantity` for one `outcome`, by its number, which is NULL if there is one response.
quantity_of <- function(quantity, outcome) {
  if (is.null(outcome)) quantity else
    replace(quantity, c("family", "threshold"),
            list(outcome_families(quantity$family)[[outcome]], quantity$threshold[outcome]))
}

# Whether the predictor's variance is needed. Under a curved link it is even for the expected
# response, which is a mean over the predictor's distribution.
needs_variance <- function(quantity) {
  !identical(quantity$names, "fit") ||
    quantity$type != "latent" && !has_linear_link(quantity$family)
}

# A matrix of a quantity's results, for a mixture of some new_predictive()s.
report_quantity <- function(quantity, predictives, weights) {
  moments <- pooled_moments(lapply(predictives, predictive_moments, quantity$type), weights)
  bounds <- lapply(quantity$tails, mixture_quantile, predictives = predictives, weights = weights,
                   type = quantity$bounded)
  check_expected(moments$mean[!any_in_row(predictives[[1]]$mean, is.infinite)])
  cbind(moments$mean, do.call(cbind, bounds),
        if (!is.null(quantity$threshold)) {
          weighted_total(lapply(predictives, predictive_exceedance, quantity$type,
                                quantity$threshold), weights)
        }, if ("se.fit" %in% quantity$names) sqrt(moments$variance))
}

check_expected <- function(mean) {
  if (.Call(C_all_finite, mean)) mean else abort_unexpected()
}

# `rows` are where, if that is known.
abort_unexpected <- function(rows = NULL, noun = "row") {
  abort("overflow", "An expected response is too large for a double",
        if (!is.null(rows)) paste(" in", format_rows(rows, noun = noun)), ". Check the units of ",
        "the covariates and the offset in `newdata`, or use `type = \"latent\"`.", rows = rows)
}

# `result` has a row for each of the `names`, and the outcome_columns() of some `parts`.
# `covariance` is NULL or that of the predictions. The `fitted` rows are padded as the fit's
# na.action says.
as_lm_prediction <- function(result, parts, fit, names, fitted, covariance = NULL) {
  pad <- function(x) if (fitted) stats::napredict(fit$na.action, x) else x
  part <- function(own, labels = own) {
    columns <- result[, rep(parts, each = count_shown(fit)) %in% own, drop = FALSE]
    pad(if (ncol(columns) > 1) `dimnames<-`(columns, list(names, labels)) else
      stats::setNames(c(columns), names))
  }
  means <- setdiff(parts, "se.fit")
  tables <- if (count_shown(fit) > 1) lapply(stats::setNames(nm = parts), part,
                                             shown_names(fit)) else
    c(list(fit = part(means)), if ("se.fit" %in% parts) list(se.fit = part("se.fit")))
  if (length(tables) == 1) {
    return(tables$fit)
  }
  if (!is.null(covariance)) {
    rows <- pad(stats::setNames(seq_along(names), names))
    labels <- if (count_shown(fit) == 1) names(rows) else
      paste(rep(shown_names(fit), each = length(rows)), names(rows), sep = ":")
    rows <- stacked_rows(rows, length(names), count_shown(fit))
    covariance <- `dimnames<-`(covariance[rows, rows, drop = FALSE], list(labels, labels))
  }
  c(tables, list(df = Inf, residual.scale = nugget_deviations(fit)),
    if (!is.null(covariance)) list(cov.fit = covariance))
}
