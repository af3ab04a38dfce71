#' Summarise a fit
#'
#' The summary gives the estimates with standard errors, how distance is measured, how the fit
#' converged, which engine ran on what, and the error of its approximation (see [gp_fit()]). Its
#' notes point out parameters at a limit or on a ridge; strong anisotropy in a fit that has none,
#' which is a ratio of ranges above 1.4, by one step of scoring, that is significant at 0.001; and
#' Gaussian residuals whose log score a local `spread` would improve by over 0.02 a row. They also
#' say when intervals need [`method = "bayes"`][graphgp-bayes]: if a variance, range or smoothness
#' has a relative error above 0.3, in at most 300 rows (900 of presence) or under ten levels.
#'
#' @inheritParams predict.gp_fit
#' @param x A fit, or its summary.
#' @param digits A whole number of significant digits.
#' @param ... Ignored.
#' @return `summary()`: a list of class `summary.gp_fit`, with the matrices `coefficients`,
#'   `covariance`, `family_parameters`, `groups` and `spread`, and `smooths` with their effective
#'   degrees of freedom `edf` and tests; the strings `engine`, `approximation` (`NULL` if
#'   none is needed), `metric` and `notes`; the `error` from `k`, with the `shortfall` of the
#'   log-likelihood and the `loss` of the estimates, and the like `determinant_error` with the
#'   shortfall's `se`; for a Bayesian fit the quantiles of its `priors`; for several responses the
#'   matrices `sills`, and a data frame of their `correlations` with errors and 95% intervals; and
#'   `anisotropy`: `NULL`, or the `ratio` of the ranges, the `angle` of the longest and the
#'   `p_value` that a step from isotropy gives.
#' @examples
#' summary(gp_fit(depth ~ mag, quakes, ~ long + lat, cov_exponential()))
#' @export
summary.gp_fit <- function(object, ...) {
  object <- check_fit(object)
  object$call <- stats::getCall(object)
  errors <- function(which) sqrt(diag(stats::vcov(object, which)))
  tests <- function(which) {
    if (is_mixture(object)) {
      return(table(which))
    }
    z <- block_estimates(object)[[which]] / errors(which)
    cbind(table(which), `z value` = z, `Pr(>|z|)` = 2 * stats::pnorm(-abs(z)))
  }
  of_smooths <- by_part(object, function(part) seq_along(part$coefficients) > length(part$assign))
  # One quick graph serves both checks.
  likelihood <- fit_likelihood(replace(object, "local", list(NULL)))
  likelihood$set_neighbors(neighbor_plan(min(object$k, 20), "tree", object$metric))
  anisotropy <- score_anisotropy(object, likelihood)
  table <- function(which) {
    cbind(Estimate = coef(object, which), `Std. Error` = errors(which),
          if (is_mixture(object) && length(errors(which)) > 0) posterior_columns(object, which))
  }
  structure(c(
    object[c("call", "method", "k", "order", "converged", "steps", "backend", "precision",
             "engine", "family", "error", "determinant_error")],
    list(
      coefficients = tests("mean"),
      zero = if (length(of_smooths) > 1) tests("zero")[!of_smooths[[2]], , drop = FALSE],
      covariance = table("covariance"), family_parameters = table("family"),
      groups = table("groups"), levels = count_levels(object),
      smooths = smooth_table(object), of_smooths = of_smooths[[1]],
      family_estimated = block_column(object, "family"),
      estimated = block_column(object, "covariance"), families = describe_fields(object),
      metric = describe_metric(object), data = describe_data(object),
      logLik = stats::logLik(object),
      anisotropy = anisotropy, approximation = fit_approximation(object),
      members = length(object[["mixture"]]$weights), priors = prior_table(object),
      notes = c(object$notes, uncertainty_note(object), anisotropy_note(anisotropy),
                spread_note(object, likelihood)),
      spread = table("spread"), local = describe_local(object), sills = sill_matrices(object),
      correlations = correlation_table(object),
      of_sills = names(coef(object, "covariance")) %in% names(sill_values(fit_sills(object)))
    )
  ), class = "summary.gp_fit")
}

describe_metric <- function(fit) {
  if (!has_field(fit)) {
    return(NULL)
  }
  recipe <- fit$recipe
  axes <- toString(utils::head(recipe$axes, length(recipe$axes) - sum(recipe$extra)))
  unit <- if (uses_geometry(recipe) && requireNamespace("sf", quietly = TRUE)) recipe$crs$units_gdal
  roles <- parameter_roles(fields_covariance(fit))
  paste0(
    if (recipe$lonlat) {
      paste0("chord of the Earth between (", axes, "); ranges in ",
             if (range_unit(fit$cov) == 1) "km" else "radians")
    } else {
      paste0("Euclidean in (", axes, "); ranges in ",
             if (isTRUE(!is.na(unit))) paste("units of one", unit) else "the coordinates' units")
    },
    if ("angle" %in% roles) paste0("; angles in degrees anticlockwise from ", recipe$axes[1]),
    if (length(recipe$time) > 0) {
      column <- utils::tail(colnames(fit$sites), 1)
      paste0("; time ", if ("time_range" %in% roles) "ranges" else "lags", " in ",
             if (recipe$clock) "days" else paste("the units of", column))
    }
  )
}

describe_data <- function(fit) {
  dropped <- length(fit$na.action)
  whole <- fit[["thinned_from"]]
  seen <- !is.na(fit$model[[1]])
  weightless <- sum(seen & !has_weight(fit))
  settled <- sum(fit[["settled"]] != 0)
  censored <- sum(fit[["bounds"]][, 1] < fit[["bounds"]][, 2])
  sites <- count_latent_sites(fit)
  repeated <- sites > 0 && sites < length(likelihood_rows(fit))
  paste0(format_count(sum(seen)), " observations",
         if (is_joint(fit$family)) paste(" of", length(outcome_names(fit)), "responses"),
         if (repeated) paste(" at", format_count(sites), "sites"),
         if (censored > 0) paste0(", ", format_count(censored), " censored"),
         if (!is.null(fit$noise)) " with known noise",
         if (weightless > 0) paste0(", ", format_count(weightless), " of weight 0"),
         if (settled > 0) paste0(", ", format_count(settled), " at a limit"),
         if (!is.null(whole)) paste(", thinned from", format_count(whole)),
         if (dropped > 0) paste0(" (", format_count(dropped), " deleted due to missingness)"))
}

# One step of scoring from an isotropic fit, in which every component gets its own anisotropy.
# Returns the most significant, or NULL if the fit cannot have any.
score_anisotropy <- function(fit, likelihood) {
  axes <- length(fit$recipe$axes)
  components <- if (!fit$recipe$lonlat && axes %in% 2:3 && !has_further_fields(fit)) {
    by_component(fit$cov, "with_anisotropy", axes)
  }
  if (length(components) == 0 || any(lengths(components) == 0)) {
    return(NULL)
  }
  parameters <- fit_parameters(fit)
  parameters$covariance$components <- components
  table <- fixed_table(parameters)
  table$free <- table$role %in% c("variance", "range", "angle")
  scale <- parameter_scale(table)
  loss <- or_null(scale$loss(likelihood, scale$par))
  if (is.null(loss)) {
    return(NULL)
  }
  inverse <- invert_information(loss$information)$inverse
  findings <- lapply(free_metrics(table), function(own) {
    step <- -c(inverse %*% loss$gradient)[own]
    shape <- ranges_and_angles(step - mean(step[seq_len(axes)]) * (seq_along(step) <= axes))
    contrasts <- cbind(-rep(1:0, c(axes - 1, length(own) - axes)), diag(length(own) - 1))
    change <- contrasts %*% step
    precision <- invert_information(contrasts %*% inverse[own, own] %*% t(contrasts))$inverse
    list(ratio = shape[1] / shape[axes], angle = shape[axes + 1],
         p_value = stats::pchisq(sum(change * precision %*% change), length(change),
                                 lower.tail = FALSE))
  })
  findings[[which.min(vapply(findings, `[[`, 0, "p_value"))]]
}

anisotropy_note <- function(finding) {
  if (isTRUE(finding$ratio > 1.4 && finding$p_value < 1e-3)) {
    sprintf(paste("The data show strong anisotropy: correlation reaches about %.1f times as far at",
                  "%.0f degrees as across. Try `anisotropy = TRUE` in the covariance."),
            finding$ratio, finding$angle)
  }
}

spread_note <- function(fit, likelihood) {
  normal <- is_quadratic(fit$family) && !is_joint(fit$family)
  local <- if (normal && is.null(fit[["local"]]) && has_coordinates(fit$recipe)) {
    if_possible(fit_local_spread(fit, likelihood, make_settings()))
  }
  if (isTRUE(local$gain > 0.02)) {
    sprintf(paste("The residuals are about %.1f times as large in the roughest tenth of the",
                  "data as in the smoothest, so standard errors are wrong in both. Try",
                  "`spread = \"local\"`."),
            exp(diff(log(spread_deciles(local)))))
  }
}

# The first and the last.
spread_deciles <- function(local) {
  stats::quantile(held_out_spread(local, NULL, NULL, make_settings()), c(0.1, 0.9), names = FALSE)
}

describe_local <- function(fit) {
  if (!is.null(fit[["local"]])) {
    deciles <- spread_deciles(fit$local)
    sprintf("Local spread: %.2f to %.2f from the first decile to the last, with a range of %s.",
            deciles[1], deciles[2], format(signif(coef(fit$local$cov)[["range"]], 3)))
  }
}

print_heading <- function(call, method, data) {
  call <- deparse(call, nlines = 6)
  cat("Gaussian process fitted by ", if (method == "bayes") "Bayes' rule" else toupper(method),
      " to ", data, "\n\nCall:\n", paste0(call, "\n"), sep = "")
}

# `values` are the estimates, or a table of them with their errors.
print_estimates <- function(title, values, digits, estimated = NULL) {
  cat("\n", title, if (length(values) > 0) ":", "\n", sep = "")
  if (length(values) > 0) {
    table <- format_each(values, digits)
    if (is.matrix(table)) table[!estimated, -1] <- ""
    if (is.matrix(table)) table[!estimated, 2] <- "fixed"
    print(table, quote = FALSE, right = TRUE)
  }
}

print_family <- function(family, ...) {
  if (!is.null(family) && !all(each_family(family, is_plain_normal))) {
    title <- paste0("Family (", describe_family(family), ")")
    print_estimates(paste(strwrap(title, exdent = 2), collapse = "\n"), ...)
  }
}

print_notes <- function(notes) {
  if (length(notes) > 0) {
    cat("\nNotes:\n", paste0(strwrap(paste("*", notes), exdent = 2), "\n"), sep = "")
  }
}

mean_title <- function(block, family) {
  if (block == "zero") "Zero part" else if (is.null(family[["zeros"]])) "Mean" else "Amount"
}

# Each on its own, since their sizes have nothing in common.
format_each <- function(x, digits) {
  replace(x, TRUE, vapply(x, format, "", digits = digits))
}

#' @rdname summary.gp_fit
#' @export
print.gp_fit <- function(x, digits = 4, ...) {
  x <- check_fit(x, "x")
  print_heading(stats::getCall(x), x$method, describe_data(x))
  for (block in mean_blocks) {
    estimates <- coef(x, block)
    if (length(estimates) > 0) print_estimates(mean_title(block, x$family), estimates, digits)
  }
  estimates <- coef(x, "covariance")
  print_estimates(paste0("Covariance (", describe_fields(x), ")"),
                  estimates[!names(estimates) %in% names(sill_values(fit_sills(x)))], digits)
  print_sills(sill_matrices(x), digits)
  print_family(x$family, x$family$parameters, digits)
  titles <- c(groups = groups_title(names(coef(x, "groups"))), smooths = "Variances of smooths",
              spread = "Logarithm of the spread")
  for (block in names(titles)) {
    if (length(coef(x, block)) > 0) print_estimates(titles[[block]], coef(x, block), digits)
  }
  print_notes(c(if (!x$converged) "The fit has not converged.", x$notes))
  invisible(x)
}

#' @rdname summary.gp_fit
#' @export
print.summary.gp_fit <- function(x, digits = 4, ...) {
  print_heading(x$call, x$method, x$data)
  shown <- setdiff(seq_len(nrow(x$coefficients)), which(as.logical(x[["of_smooths"]])))
  tables <- Filter(length, list(mean = x$coefficients[shown, , drop = FALSE], zero = x[["zero"]]))
  for (block in names(tables)) {
    aliased <- sum(is.na(tables[[block]][, 1]))
    cat("\n", mean_title(block, x[["family"]]), ":",
        if (aliased > 0) paste0(" (", aliased, " not defined because of singularities)"), "\n",
        sep = "")
    if (x$method == "bayes") print(tables[[block]], digits) else
      stats::printCoefmat(tables[[block]], digits, signif.legend = block == rev(names(tables))[1])
  }
  if (length(x[["smooths"]]) > 0) {
    cat("\nSmooths, with approximate tests:\n")
    stats::printCoefmat(x$smooths, digits, signif.legend = FALSE, cs.ind = 1, tst.ind = 3,
                        has.Pvalue = TRUE)
  }
  shown <- setdiff(seq_along(x$estimated), which(as.logical(x[["of_sills"]])))
  print_estimates(paste0("Covariance (", x$families, ")"), take_rows(x$covariance, shown), digits,
                  x$estimated[shown])
  print_sills(x[["sills"]], digits, x[["correlations"]])
  print_family(x[["family"]], x$family_parameters, digits, x$family_estimated)
  if (length(x[["groups"]]) > 0) {
    print_estimates(groups_title(rownames(x$groups)), cbind(x$groups, Levels = x$levels), digits,
                    TRUE)
  }
  if (length(x[["spread"]]) > 0) print_estimates("Logarithm of the spread", x$spread, digits, TRUE)
  lines <- c(x[["local"]], sprintf("Distance: %s.", x$metric), character())
  cat("\n", sprintf("%s\n", strwrap(lines, exdent = 2)), sep = "")
  cat(if (x$method == "ml") "Log-likelihood" else "Restricted log-likelihood",
      sprintf("%.2f", x$logLik))
  cat(if (x$method != "bayes") sprintf(", AIC %.2f.\n", stats::AIC(x$logLik)) else
    sprintf(" at the medians; predictions mix %d members.\n", x$members))
  print_approximation(x)
  if (isTRUE(any(x$error != 0))) print_error("k", x$error)
  if (is_clear_error(x[["determinant_error"]])) print_error("the determinant", x$determinant_error)
  print_notes(x$notes)
  invisible(x)
}

# For a summary.
print_approximation <- function(x) {
  approximation <- approximations[x[["approximation"]]]
  cat(if (x$converged) "Converged" else "NOT converged", sprintf("after %d steps", x$steps))
  if (is.null(x$metric)) {
    return(cat(".\n", sprintf("Approximation: %s.\n", approximation), sep = ""))
  }
  cat(sprintf("; k = %d, %s order; back end %s, %s precision.\n", x$k, x$order, x$backend,
              x$precision))
  cat(if (identical(x$engine, "latent")) {
    paste0("Engine: latent (Vecchia's approximation on the field",
           sprintf(", and %s", approximation), ").\n")
  } else {
    "Engine: response (Vecchia's approximation on the observations).\n"
  })
}

print_error <- function(cause, error) {
  cat(sprintf("Error from %s: the log-likelihood is about %.1f too %s", cause, abs(error[[1]]),
              if (error[[1]] < 0) "high" else "low"),
      if (!is.na(error[["loss"]])) sprintf(", and the estimates lose %.1f", error[["loss"]]),
      ".\n", sep = "")
}
