#' Coefficients that vary in space or time
#'
#' In a formula of [gp_fit()], `varying(x)` adds `x` times a field of its own. So
#' `y ~ x + varying(x)` has a slope whose average is the coefficient of `x`, and which changes from
#' place to place; with no `x` of its own, that average is 0. For a factor there is a field for each
#' level, each with its own parameters. A logical is a number, 0 or 1.
#'
#' `predict(type = "coefficients")` maps each such coefficient with its error, and needs only the
#' coordinates and the time. It includes the fixed part: any term of the mean that is a straight
#' line in `x`, though no smooth or interaction, and for a factor that level's contrast. `coef(fit,
#' "covariance")` has the field's parameters, and `start` names them, as `variance.x` and `range.x`.
#' The variance is in the squared units of the coefficient.
#'
#' **Centre the covariate.** The main field is that at `x` = 0, and is independent of this one, so
#' the origin of `x` is part of the model. If `x` is far from 0 the two can hardly be told apart,
#' and there is a warning. Such a field is also weakly determined unless `x` varies among
#' neighbouring rows. Compare the fits with and without it by [anova()][anova.gp_fit], whose p-value
#' is then cautious.
#'
#' All the fields share the sites and their neighbours. Time grows with the square of their number
#' or faster, and a model may have up to 12. A `spread` multiplies them all.
#'
#' @param x A covariate: numbers, a logical or a factor, or an expression that gives one.
#' @param cov A covariance, with no nugget. By default it is of the same kind as the main one, with
#'   the same smoothness and any period or infinite time range; or [cov_matern()] if there is none.
#'   With `on = "time"`, or as [cov_ar1()], the coefficient varies in time alone.
#' @return Nothing: it is only a term of a formula, and an error elsewhere.
#' @examples
#' quakes$size <- quakes$mag - mean(quakes$mag)
#' fit <- gp_fit(log(stations) ~ size + varying(size), quakes[1:200, ], ~ long + lat,
#'               cov_exponential(range = 5))
#' predict(fit, data.frame(long = c(168, 182), lat = -18), type = "coefficients", se.fit = TRUE)
#' @export
varying <- function(x, cov) {
  abort_argument("x", "is in varying(), which has a meaning only as a whole term of the `formula` ",
                 "of gp_fit(), as in y ~ x + varying(x).")
}

# A user's own function of that name is an ordinary term.
is_varying <- function(code, columns, environment) {
  if (!is_call_to(code, "varying")) {
    return(is.call(code) && identical(code[[1]], quote(graphgp::varying)))
  }
  fun <- get0("varying", environment, mode = "function")
  is.null(fun) || isNamespace(environment(fun))
}

# The `term` as text, the `expressions` and `label` of its variable, and any `cov`.
varying_plan <- function(code, environment) {
  term <- deparse1(code)
  call <- in_argument("formula", match.call(varying, code))
  if (!is.language(call[["x"]]) || is_call_to(call$x, c("~", "+", ":", "*"))) {
    abort_argument("formula", "has `", term, "`, which must name one covariate. Give each its own ",
                   "term, and put arithmetic inside I(). The intercept's field is `cov`.",
                   column = term)
  }
  cov <- in_argument("formula", eval(call[["cov"]], environment))
  if (!is.null(cov)) check_further_covariance(cov, "formula", paste0("has `", term, "`, whose "))
  list(term = term, expressions = list(call$x), label = variable_label(call$x), cov = cov)
}

# That of a field besides the main one. Errors are of the argument `name`, and begin with `words`.
check_further_covariance <- function(cov, name, words = "is given, and its ") {
  if (!inherits(cov, "gp_cov")) {
    abort_argument(name, words, "covariance must be one such as cov_matern(), not ",
                   describe_value(cov), ".")
  }
  check_covariance(cov, name, several = name == "formula")
  if (is.matrix(cov$nugget) || isTRUE(cov$nugget > 0)) {
    abort_argument(name, words, "covariance can have no `nugget`.")
  }
}

learn_varying <- function(plan, values, data) {
  x <- values[[plan$label]]
  label <- plan$label
  refuse <- function(...) {
    abort_argument("data", "has `", label, "` ", ..., column = label)
  }
  if (NCOL(x) != 1) refuse("in several columns. Give each its own varying().")
  x <- fitted_input(if (is.logical(x)) x + 0 else x, label, data$rows, NULL)
  counted <- x[data$counted]
  if (all(counted == counted[1]) || (is.double(x) && diff(range(counted)) < 1e-12 * abs(x[1]))) {
    refuse("the same in every row, so a coefficient of it that varies is only another field. ",
           "Take `", plan$term, "` out of the formula.")
  }
  if (is.double(x) && length(data$cov$components) > 0 &&
        abs(mean(counted)) > most_loading_shift * stats::sd(counted)) {
    warn("design", "In `", plan$term, "`, `", label, "` is far from 0 beside its spread, so its ",
         "field can hardly be told from the main one. Centre it, as in I(", label, " - ",
         signif(mean(counted), 4), ").", column = label)
  }
  cov <- if (is.null(plan$cov)) of_same_kind(data$cov) else plan$cov
  scale <- if (is.double(x) && "variance" %in% parameter_roles(cov)) sqrt(mean(counted^2)) else 1
  lapply(if (is.factor(x)) as.list(levels(droplevels(counted))) else list(NULL), function(level) {
    new_effect("field", paste0("varying(", label, ")", level), plan$term, label,
               coefficient = paste0(label, level), cov = cov, input = x, level = level,
               scale = check_result(scale))
  })
}

# `cov` with its sizes and ranges left out.
of_same_kind <- function(cov) {
  if (length(cov$components) == 0) {
    return(cov_matern())
  }
  values <- parameter_vector(cov)
  sized <- parameter_roles(cov) %in% c("variance", "nugget", geometry_roles) & is.finite(values)
  with_parameters(cov, replace(values, sized, NA))
}
