# What a prediction is of, and how it is reported.

check_type <- function(type) {
  type <- check_choice(type, "type", c("response", "mean", "latent", "link"))
  if (type == "link") "latent" else type
}

# The fit's family, or with `back_transform` one whose link undoes the response's logarithm.
quantity_family <- function(fit, back_transform, type = "mean") {
  if (!check_flag(back_transform, "back_transform")) {
    return(shown_family(fit))
  }
  logarithm <- logarithm_of(attr(fit$terms, "predvars")[[2]])
  if (is.null(logarithm) || !nugget_is_noise(fit$family)) {
    abort_argument("back_transform", "can undo only a logarithm of a Gaussian response, with any ",
                   "scales and shifts, and `", names(fit$model)[1], "` is not one.",
                   if (fit$family$link != "identity") " Predictions undo the link as they are.")
  }
  if (type == "latent") abort_argument("back_transform", "does not go with `type = \"latent\"`.")
  if (!is.name(logarithm$left)) {
    warn("argument", "`back_transform` cannot undo all of `", names(fit$model)[1], "`. The ",
         "results are of `", strtrim(deparse1(logarithm$left), 80), "`.")
  }
  replace(fit$family, "logarithm", list(logarithm))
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
  if (!is.null(threshold) && !(is_number(threshold) && is.finite(threshold))) {
    abort_argument("threshold", "must be one finite number, not ", describe_value(threshold), ".")
  }
  list(family = quantity_family(fit, back_transform, type), type = type,
       bounded = if (interval == "confidence" && type == "response") "mean" else type,
       tails = ((1 + c(-1, 1) * check_level(level)) / 2)[interval != "none"],
       threshold = bare_values(threshold),
       names = c("fit", if (interval != "none") c("lwr", "upr"),
                 if (!is.null(threshold)) "exceedance", if (check_flag(se, "se.fit")) "se.fit"))
}

# Whether the predictor's variance is needed. Under a curved link it is even for the expected
# response, which is a mean over the predictor's distribution.
needs_variance <- function(quantity) {
  !identical(quantity$names, "fit") ||
    quantity$type != "latent" && !link_of(quantity$family)$linear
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

# `result` has a row for each of the `names`, and `covariance` is NULL or theirs. The `fitted` rows
# are padded as the fit's na.action says.
as_lm_prediction <- function(result, fit, names, fitted, covariance = NULL) {
  pad <- function(x) if (fitted) stats::napredict(fit$na.action, x) else x
  part <- function(columns) {
    pad(if (length(columns) > 1) `rownames<-`(result[, columns, drop = FALSE], names) else
      stats::setNames(result[, columns], names))
  }
  means <- part(setdiff(colnames(result), "se.fit"))
  if (!"se.fit" %in% colnames(result)) {
    return(means)
  }
  if (!is.null(covariance)) dimnames(covariance) <- list(names, names)
  c(list(fit = means, se.fit = part("se.fit"), df = Inf, residual.scale = sqrt(fit$cov$nugget)),
    if (!is.null(covariance)) list(cov.fit = pad(t(pad(covariance)))))
}
