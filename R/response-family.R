#' Distributions of the response
#'
#' [gp_fit()] fits `link(expected response) = mean + field`. Its `family` is one of those below, as
#' a family of stats such as `binomial("probit")`, as a name, or from `gp_family()`, which can also
#' hold a parameter fixed. With `mu` the expected response:
#'
#' | Name | Response | Links | Variance |
#' | --- | --- | --- | --- |
#' | `"gaussian"` | Any number | identity | `nugget` |
#' | `"binomial"` | See below | logit, probit, cloglog | `mu * (1 - mu) / trials` |
#' | `"poisson"` | Counts | log | `mu` |
#' | `"negbin"` | Counts | log | `mu + mu^2 / dispersion` |
#' | `"Gamma"` | Above 0 | log | `dispersion * mu^2` |
#' | `"tweedie"` | 0 or more | log | `dispersion * mu^power` |
#' | `"beta"` | Between 0 and 1 | logit | `mu * (1 - mu) / (1 + dispersion)` |
#' | `"student"` | Any number | identity | `dispersion^2 * df / (df - 2)` |
#'
#' The family objects of MASS, glmmTMB, mgcv and statmod are read too, with any parameter that they
#' hold fixed: `nbinom2()`, `nb()`, `tw()`, `tweedie(1.5, 0)`, `betar()`, `scat()` and the like.
#'
#' A binomial response is 0 and 1, logical, a factor of two levels of which the second is success,
#' `cbind(successes, failures)`, or a proportion with its trials as `weights`. Its fitted values,
#' predictions and draws are proportions. A proportion that was rounded is taken back to its whole
#' count. Trials that are not whole are effective sample sizes, fitted as in `glm()`; draws and
#' residuals round them.
#'
#' Put an exposure in the formula, as `offset(log(area))`. A row with no exposure must have a
#' response of 0; it adds nothing to the fit, and is predicted as 0. An offset that seems to lack
#' its logarithm gives a warning or an error.
#'
#' Outside the Gaussian family, a `nugget` or `noise` is the variance of a normal term that each row
#' adds to its linear predictor. The nugget is then 0 unless `cov` gives it; name it in `start` to
#' estimate it. Student's t can have neither.
#'
#' @section Weights:
#' A row of weight `w` is `w` times as precise, as in `glm()`. The Gaussian's `nugget` and the
#' `dispersion` of the Gamma and the Tweedie are divided by `w`; the beta's is multiplied by it; and
#' Student's is divided by its square root. So only the weights' ratios matter, and the parameter is
#' that of a row of weight 1. For counts and presence, `w` multiplies the row's log-likelihood.
#'
#' With the wrong family a field can take the place of the noise, and pass through every
#' observation. [gp_fit()] warns of that.
#'
#' @section A level with no catch:
#' If every row of a level of a factor is 0, or for presence 1, no finite coefficient fits it.
#' [gp_fit()] warns, takes that level at its limit, and fits the other rows. Its predictions and
#' totals are then exactly 0 (or 1), **with an error of 0 that says nothing**; its link and its own
#' coefficient are infinite. If it was the baseline of the contrasts, the next level is. Its rows
#' have no quantile residual. Test its term by [drop1()][drop1.gp_fit], since Wald's test cannot.
#' Separation by a number is an error of class `graphgp_error_separation`.
#'
#' @section Laplace's approximation:
#' The field is integrated out by a normal approximation at its mode. That is exact for Gaussian
#' data, and good wherever the rows within a range say much together. It is biased where they say
#' little: for binary data, or counts that are nearly all 0, with few rows in a range. The variance
#' is then too low, and the coefficients are too near 0. These are medians of 30 fits to 2,000
#' binary rows, whose exponential field has a variance of 2:
#'
#' | Rows within a range of each | Estimated variance | Estimate of a coefficient of 1 |
#' | --- | --- | --- |
#' | 2 | 0.60 | 0.83 |
#' | 10 | 1.17 | 0.93 |
#' | 50 | 1.66 | 0.97 |
#'
#' With rare events it can also have a false maximum, where the field is noise of a huge variance.
#' [gp_fit()] detects that by quadrature, fits again with the range kept above the spacing of the
#' sites, and warns.
#'
#' The mode is not the mean, so every prediction first corrects it for the skew of the likelihood.
#' If that correction is larger than the posterior's deviation, [gp_fit()] warns that the
#' approximation is poor. Student's t can have several modes when its `dispersion` is small beside
#' the field's variation between neighbours, and its fit may then not converge.
#'
#' @param name A string from the table.
#' @param power For the Tweedie, a number between 1 and 2. It is estimated within 1.01 and 1.99.
#' @param dispersion A positive number, as in the table.
#' @param df For Student's t, a number above 1. It is estimated within 2.01 and 1,000.
#' @param link `NULL` for the first link in the table, or a string.
#' @param zeros `NULL`, or `"hurdle"`, `"poisson"` or `"inflated"` for a family of two parts.
#' @param x A family.
#' @param ... Ignored.
#' @return An object of class `gp_family`. The parameters that are left out are estimated, and
#'   `coef(fit, "family")` gives them.
#' @seealso `vignette("counts", package = "graphgp")`
#' @examples
#' fit <- gp_fit(stations ~ mag, quakes, ~ long + lat, cov_exponential(), k = 10, family = "negbin")
#' coef(fit, "family")
#' gp_family("tweedie", power = 1.5)
#' @export
gp_family <- function(name, power = NULL, dispersion = NULL, df = NULL, link = NULL, zeros = NULL) {
  check_supplied(name, "name")
  name <- family_name(name, "name")
  entry <- response_of(list(name = name))
  values <- c(dispersion = check_positive(dispersion, "dispersion"),
              power = check_positive(power, "power"), df = check_positive(df, "df"))
  for (extra in setdiff(names(values)[!is.na(values)], names(entry$limits))) {
    abort_argument(extra, "is not a parameter of the ", entry$label, " family.",
                   if (name == "gaussian") " Its variance is the `nugget` of `cov`.")
  }
  if (isTRUE(abs(values[["power"]] - 1.5) >= 0.5)) {
    abort_argument("power", "must be between 1 and 2. At those it is the Poisson and the Gamma.")
  }
  if (isTRUE(values[["df"]] <= 1)) abort_argument("df", "must be above 1, or there is no mean.")
  link <- if (is.null(link)) entry$links[1] else check_choice(link, "link", entry$links)
  family <- new_family(name, link, values[names(entry$limits)])
  if (is.null(zeros)) family else with_zeros(family, zeros)
}

# Accepted names, in lower case, and the family of each. The later ones are other packages'.
family_names <- c(gaussian = "gaussian", binomial = "binomial", poisson = "poisson",
                  negbin = "negbin", gamma = "Gamma", tweedie = "tweedie", beta = "beta",
                  student = "student", lognormal = "lognormal", nbinom1 = "nbinom1",
                  truncated_poisson = "truncated_poisson", truncated_nbinom2 = "truncated_nbinom2",
                  truncated_nbinom1 = "truncated_nbinom1", truncated_negbin = "truncated_nbinom2",
                  nbinom2 = "negbin", bernoulli = "binomial", t = "student",
                  `negative binomial` = "negbin", `beta regression` = "beta",
                  `scaled t` = "student")

family_name <- function(name, argument) {
  known <- if (is.character(name) && length(name) == 1) family_names[tolower(name)] else NA
  if (is.na(known)) {
    abort_argument(argument, "must be one of ", toString(dQuote(unique(family_names), FALSE)),
                   ", not ", describe_value(name), ".",
                   if (isTRUE(grepl("^quasi", name[1]))) {
                     paste(" A quasi family has no likelihood. For overdispersion use \"negbin\",",
                           "\"tweedie\" or \"beta\", or a nugget.")
                   })
  }
  unname(known)
}

# From any form of gp_fit()'s `family`.
as_family <- function(family) {
  if (identical(family, stats::Gamma)) family <- "Gamma"
  if (is.function(family)) family <- in_argument("family", family())
  if (inherits(family, "gp_family")) {
    given <- as.list(family$parameters[!is.na(family$parameters)])
    choices <- family[intersect(c("name", "link", "zeros"), names(family))]
    return(in_argument("family", do.call(gp_family, c(choices, given))))
  }
  if (!is.list(family)) {
    return(gp_family(family_name(family, "family")))
  }
  foreign_family(family)
}

is_sound_family <- function(family) {
  named <- inherits(family, "gp_family") && has_shape(family$name, "character", 1)
  entry <- if (named && has_sound_zeros(family)) response_of(family)
  !is.null(entry) && isTRUE(family$link %in% entry$links) && is.double(family$parameters) &&
    setequal(names(family$parameters), names(entry$limits)) && isTRUE(all(family$parameters > 0))
}

describe_family <- function(family) {
  paste0(response_of(family)$label, ", ", family$link, " link",
         if (!is.null(family[["zeros"]])) zero_kinds[[family$zeros]]$description)
}

#' @rdname gp_family
#' @export
print.gp_family <- function(x, ...) {
  values <- ifelse(is.na(x$parameters), "to be estimated", signif(x$parameters, 4))
  cat("Family: ", describe_family(x), "\n", sprintf("  %s %s\n", names(values), values), sep = "")
  invisible(x)
}
