#' Distributions of the response
#'
#' [gp_fit()] fits `link(expected response) = mean + field`. Its `family` is one of those below, as
#' a family of stats such as `binomial("probit")`, as a name, or from `gp_family()`, which can also
#' hold a parameter fixed or add a model of the zeros. With `mu` the expected response:
#'
#' | Name | Response | Links | Variance |
#' | --- | --- | --- | --- |
#' | `"gaussian"` | Any number | identity | `nugget` |
#' | `"binomial"` | See below | logit, probit, cloglog | `mu * (1 - mu) / trials` |
#' | `"betabinomial"` | The same | The same | Times `(dispersion + trials) / (dispersion + 1)` |
#' | `"poisson"` | Counts | log | `mu` |
#' | `"negbin"` | Counts | log | `mu + mu^2 / dispersion` |
#' | `"nbinom1"` | Counts | log | `mu * (1 + dispersion)` |
#' | `"Gamma"` | Above 0 | log | `dispersion * mu^2` |
#' | `"lognormal"` | Above 0 | log | `(exp(dispersion^2) - 1) * mu^2` |
#' | `"tweedie"` | 0 or more | log | `dispersion * mu^power` |
#' | `"beta"` | Between 0 and 1 | logit | `mu * (1 - mu) / (1 + dispersion)` |
#' | `"student"` | Any number | identity | `dispersion^2 * df / (df - 2)` |
#'
#' The lognormal's link is the logarithm of the mean, and its `dispersion` is the standard deviation
#' of the response's logarithm. In the families below, the expected response is not the inverse of
#' the link. Predictions, totals and marginal means are still of the expected response.
#'
#' * `"truncated_poisson"`, `"truncated_nbinom2"` and `"truncated_nbinom1"` are `"poisson"`,
#'   `"negbin"` and `"nbinom1"` for counts that cannot be 0. The linear predictor is the logarithm
#'   of the mean before truncation.
#' * `"ordbeta"`, the ordered beta, is for shares that may be exactly 0 or 1. At the linear
#'   predictor `x`, the response is 0 with the probability `plogis(lower_cut - x)`, and 1 with
#'   `plogis(x - upper_cut)`. Otherwise it is `"beta"`, with the mean `plogis(x)`.
#'
#' `"boxcox"` is for a response above 0 that is Gaussian after a power: see [graphgp-boxcox]. For
#' values below a detection limit, see [graphgp-censoring].
#'
#' The family objects of MASS, glmmTMB, sdmTMB, mgcv and statmod are read too, with any parameter
#' that they hold fixed: `nbinom2()`, `nb()`, `tw()`, `tweedie(1.5, 0)`, `betar()`, `scat()`,
#' `delta_gamma()`, `delta_lognormal(type = "poisson-link")` and the like. Mixtures, the generalised
#' gamma, censored counts and links that are not in the table are refused. Log-likelihoods are of
#' the response as it was given, so [AIC()] compares a lognormal fit with a Gamma one.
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
#' estimate it. Student's t can have neither. The lognormal's `dispersion` does what a nugget does,
#' so the data can tell only their sum.
#'
#' @section Zeros:
#' With `zeros`, a family has two parts: the amount, whose linear predictor is `x`, and the zero
#' part, whose predictor is `z`. [gp_fit()] gives the second its `zero_formula` and `zero_cov`.
#'
#' | `zeros` | Families | Zero part | Expected response |
#' | --- | --- | --- | --- |
#' | `"hurdle"` | Gamma, lognormal, beta | `P(y > 0) = plogis(z)` | `plogis(z) * mu` |
#' | `"hurdle"` | poisson, negbin, nbinom1 | The same | `plogis(z)` times the truncated mean |
#' | `"poisson"` | Gamma, lognormal | `P(y > 0) = 1 - exp(-exp(z))` | `exp(x + z)` |
#' | `"inflated"` | Counts, or trials | `P(structural zero) = plogis(z)` | `plogis(-z) * mu` |
#'
#' In a hurdle every zero is the zero part's, so counts are truncated, and `x` is the logarithm of
#' their mean before truncation. Under the Poisson link, `exp(z)` is the expected number of groups
#' in a catch and `exp(x)` is the amount in each, so both parts are logarithms of factors of the
#' density. With inflation the amount can be 0 too; it is `"poisson"`, `"negbin"`, `"nbinom1"`,
#' `"binomial"` or `"betabinomial"`. A family of two parts has no nugget or `noise`.
#'
#' @section Weights:
#' A row of weight `w` is `w` times as precise, as in `glm()`. The Gaussian's `nugget` and the
#' `dispersion` of the Gamma and the Tweedie are divided by `w`; that of either beta is multiplied
#' by it; and the lognormal's and Student's are divided by its square root. So only the weights'
#' ratios matter, and the parameter is that of a row of weight 1. For counts and presence, `w`
#' multiplies the row's log-likelihood. With `zeros`, weights do what they do for the amount's
#' family: they scale only its dispersion, or multiply the log-likelihood of both parts.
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
#' @section Approximations:
#' Outside the Gaussian family the field and the groups are integrated out by a normal
#' approximation, which [gp_fit()]'s `approximation` chooses and [summary()] names.
#'
#' * `"laplace"` fits it at the mode, as glmmTMB, sdmTMB and lme4 do. Predictions correct it for
#'   skew. It is biased where each row says little and few lie within a range.
#' * `"ep"`, expectation propagation, matches each row's posterior mean and variance. It takes 1.5
#'   to 4 times as long, and up to 7 times with inflation or the Poisson link.
#' * `"variational"` is steadier still, and its variances are a little low. A fit takes it, with a
#'   note, if propagation does not settle or lets the field's variance run away.
#' * `"auto"` goes by the table below, and takes `"ep"` for any family if Laplace's shows signs of
#'   failing. A model with only smooths keeps Laplace's.
#'
#' These are the median estimated variance over the truth, and the percentage of the field within
#' its 95% intervals, with 10 rows within a range of each. Presence is of 100 simulated data sets of
#' 1,000 rows, and the others of 20 sets of 600.
#'
#' | Response | `"laplace"` | `"ep"` | `"auto"` takes |
#' | --- | --- | --- | --- |
#' | Presence | 0.56, 83 | 1.04, 94 | `"ep"` |
#' | 3 trials | 0.95, 92 | 1.07, 95 | `"ep"` |
#' | 10 trials | 0.99, 94 | 1.02, 95 | `"laplace"` |
#' | Beta-binomial | 0.88, 89 | 1.07, 95 | `"ep"` |
#' | Poisson, 74% zeros | 0.93, 95 | 0.95, 94 | `"laplace"` |
#' | Poisson, 22% zeros | 0.91, 94 | 0.93, 94 | `"laplace"` |
#' | Negative binomial, 65% zeros | 0.82, 91 | 0.94, 94 | `"ep"` |
#' | Negative binomial, 20% zeros | 0.83, 91 | 1.00, 94 | `"ep"` |
#' | `"nbinom1"` | 0.86, 91 | 1.03, 93 | `"ep"` |
#' | Truncated Poisson | 0.92, 94 | 0.97, 95 | `"laplace"` |
#' | Gamma | 0.99, 94 | 1.06, 95 | `"laplace"` |
#' | Tweedie, two thirds zeros | 1.41, 98 | 1.05, 95 | `"laplace"` |
#' | Beta | 0.76, 90 | 0.94, 95 | `"ep"` |
#' | Ordered beta | 0.80, 90 | 1.07, 95 | `"ep"` |
#' | Student's t | 0.83, 90 | 1.02, 95 | `"ep"` |
#' | A hurdle's presence | 0.69, 85 | 1.14, 94 | `"ep"` |
#' | The Poisson link | 0.81, 89 | 0.95, 93 | `"laplace"` |
#' | Inflated Poisson | 0.97, 94 | 1.03, 94 | `"laplace"` |
#'
#' A binomial takes `"ep"` if over 40% of its rows have no success or no failure. Ask for it
#' yourself under the Poisson link, if you have the time, and for a Tweedie with many zeros, if the
#' variance itself matters.
#'
#' Log-likelihoods by two approximations differ by more than nested models may, so give fits the
#' same before comparing them by [AIC()]. [anova()] sees to that.
#'
#' With rare events Laplace's can have a false maximum, where the field is noise of a huge variance.
#' If you ask for `"laplace"`, [gp_fit()] detects that by quadrature, fits again with the range kept
#' above the spacing of the sites, and warns. It also warns if the correction for skew is larger
#' than the posterior's deviation. Student's t can have several modes when its `dispersion` is small
#' beside the field's variation between neighbours, and its fit may then not converge.
#'
#' @param name A string from the first table or those below it.
#' @param power For the Tweedie, a number between 1 and 2. It is estimated within 1.01 and 1.99.
#'   For `"boxcox"`, one from -3 to 3.
#' @param dispersion A positive number, as in the table.
#' @param df For Student's t, a number above 1. It is estimated within 2.01 and 1,000.
#' @param link `NULL` for the first link in the table, or a string.
#' @param zeros `NULL`, or `"hurdle"`, `"poisson"` or `"inflated"` for a family of two parts.
#' @param cutpoints For the ordered beta, `c(lower_cut, upper_cut)`. They are estimated within -30
#'   and 30.
#' @param x A family.
#' @param ... Ignored.
#' @return An object of class `gp_family`. The parameters that are left out are estimated, and
#'   `coef(fit, "family")` gives them.
#' @seealso `vignette("counts", package = "graphgp")`
#' @examples
#' fit <- gp_fit(stations ~ mag, quakes, ~ long + lat, cov_exponential(), k = 10, family = "negbin")
#' coef(fit, "family")
#' gp_family("tweedie", power = 1.5)
#' gp_family("lognormal", zeros = "poisson")
#' @export
gp_family <- function(name, power = NULL, dispersion = NULL, df = NULL, link = NULL, zeros = NULL,
                      cutpoints = NULL) {
  check_supplied(name, "name")
  name <- family_name(name, "name")
  entry <- response_of(list(name = name))
  values <- c(dispersion = check_positive(dispersion, "dispersion"),
              power = check_power(power, name), df = check_positive(df, "df"),
              check_cutpoints(cutpoints))
  for (extra in setdiff(names(values)[!is.na(values)], names(entry$limits))) {
    abort_argument(if (extra %in% cutpoint_names) "cutpoints" else extra,
                   "is not a parameter of the ", entry$label, " family.",
                   if (name == "gaussian") " Its variance is the `nugget` of `cov`.")
  }
  if (isTRUE(values[["df"]] <= 1)) abort_argument("df", "must be above 1, or there is no mean.")
  link <- if (is.null(link)) entry$links[1] else check_choice(link, "link", entry$links)
  family <- new_family(name, link, values[names(entry$limits)])
  if (is.null(zeros)) family else with_zeros(family, zeros)
}

check_power <- function(power, name) {
  if (name == "boxcox" && !is.null(power)) {
    if (!is_number(power) || !isTRUE(abs(power) <= 3)) {
      abort_argument("power", "must be a number from -3 to 3, not ", describe_value(power), ".")
    }
    return(as.double(power))
  }
  power <- check_positive(power, "power")
  if (name == "tweedie" && isTRUE(abs(power - 1.5) >= 0.5)) {
    abort_argument("power", "must be between 1 and 2. At those it is the Poisson and the Gamma.")
  }
  power
}

# Accepted names, in lower case, and the family of each. Those of the second group are other
# packages'.
family_names <- c(
  gaussian = "gaussian", binomial = "binomial", betabinomial = "betabinomial", poisson = "poisson",
  negbin = "negbin", nbinom1 = "nbinom1", truncated_poisson = "truncated_poisson",
  truncated_nbinom2 = "truncated_nbinom2", truncated_nbinom1 = "truncated_nbinom1",
  gamma = "Gamma", lognormal = "lognormal", tweedie = "tweedie", beta = "beta", ordbeta = "ordbeta",
  student = "student", boxcox = "boxcox",

  `box-cox` = "boxcox",
  nbinom2 = "negbin", truncated_negbin = "truncated_nbinom2", bernoulli = "binomial", t = "student",
  `negative binomial` = "negbin", `beta regression` = "beta", `scaled t` = "student"
)

# What to use for families of other packages that are not fitted, by a pattern for their names.
unfitted_families <- c(
  `^quasi` = paste("A quasi family has no likelihood. For overdispersion use \"negbin\",",
                   "\"tweedie\" or \"beta\", or a nugget."),
  `_mix$` = "Mixtures are not fitted. For a long tail use \"lognormal\", or a nugget.",
  `^gengamma$` = "The generalised gamma is not fitted. Compare \"Gamma\" and \"lognormal\" by AIC.",
  `^censored_` = "Censored counts are not fitted.",
  `(com|gen)pois$` = "That family is not fitted. For overdispersion use \"nbinom1\" or \"negbin\".",
  `^delta_` = "Give sdmTMB's object and not its name, or use gp_family()'s `zeros`."
)

family_name <- function(name, argument) {
  known <- if (is.character(name) && length(name) == 1) family_names[tolower(name)] else NA
  if (is.na(known)) {
    advice <- if (is.character(name)) {
      unfitted_families[vapply(names(unfitted_families), grepl, NA, name[1])]
    }
    abort_argument(argument, "must be one of ", toString(dQuote(unique(family_names), FALSE)),
                   ", not ", describe_value(name), ".",
                   if (length(advice) > 0) paste0(" ", advice[[1]]))
  }
  unname(known)
}

# From any form of gp_fit()'s `family`.
as_family <- function(family) {
  if (identical(family, stats::Gamma)) family <- "Gamma"
  if (is.function(family)) family <- in_argument("family", family())
  if (inherits(family, "gp_family")) {
    given <- family$parameters[!is.na(family$parameters)]
    cuts <- names(given) %in% cutpoint_names
    given <- c(as.list(given[!cuts]), if (any(cuts)) list(cutpoints = given[cuts]))
    choices <- family[intersect(c("name", "link", "zeros"), names(family))]
    return(in_argument("family", do.call(gp_family, c(choices, given))))
  }
  if (!is.list(family)) {
    return(gp_family(family_name(family, "family")))
  }
  foreign_family(family)
}

is_sound_family <- function(family) {
  if (is_joint(family)) {
    return(all(each_family(family, is_sound_family)))
  }
  named <- inherits(family, "gp_family") && has_shape(family$name, "character", 1)
  entry <- if (named && has_sound_zeros(family)) response_of(family)
  !is.null(entry) && isTRUE(family$link %in% entry$links) && is.double(family$parameters) &&
    setequal(names(family$parameters), names(entry$limits)) && has_sound_values(family)
}

has_sound_values <- function(family) {
  parameters <- family$parameters
  if (is_box_cox(family)) {
    return(is.finite(parameters) && is_nonnegative(family[["ceiling"]], 1))
  }
  cuts <- names(parameters) %in% cutpoint_names
  isTRUE(all(parameters[!cuts] > 0) && all(diff(parameters[cuts]) > 0))
}

describe_family <- function(family) {
  if (is_joint(family)) {
    each <- vapply(family$outcomes, describe_family, "")
    return(if (all(each == each[1])) each[[1]] else
             paste0(names(each), ": ", each, collapse = "; "))
  }
  paste0(if (is_censored(family)) "censored ", response_of(family)$label,
         if (!is_box_cox(family)) paste0(", ", family$link, " link"),
         if (!is.null(family[["zeros"]])) zero_kinds[[family$zeros]]$description)
}

#' @rdname gp_family
#' @export
print.gp_family <- function(x, ...) {
  values <- ifelse(is.na(x$parameters), "to be estimated", signif(x$parameters, 4))
  cat("Family: ", describe_family(x), "\n", sprintf("  %s %s\n", names(values), values), sep = "")
  invisible(x)
}
