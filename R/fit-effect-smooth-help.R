#' Smooths of covariates
#'
#' A formula of [gp_fit()] may have the smooth terms of mgcv, for every family and with or without a
#' field. That package must be installed, to fit and to predict, but need not be attached.
#'
#' * `s(depth)` is a smooth function of one covariate, and `s(a, b)` of several in the same units.
#' * `s(depth, by = habitat)` has a function for each level of a factor, which should be in the
#'   formula too. With a number as `by`, the function multiplies it.
#' * `t2(a, b)`, `te(a, b)` and `ti(a, b)` are tensor products, for covariates in different units.
#' * `bs`, `k`, `m`, `xt`, `pc` and `fx` are as in `mgcv::s()`. For the ends of a cycle use `knots`,
#'   as in `gp_fit(y ~ s(day, bs = "cc"), ..., knots = list(day = c(0, 365)))`.
#'
#' `sp` and `id` are refused, and so is a basis whose penalties cannot be made diagonal together,
#' such as the adaptive one in two dimensions.
#'
#' What a smooth's penalty leaves free, usually a straight line, is part of the mean, with
#' coefficients such as `s(depth).1` on mgcv's scale. The rest is a normal effect that is integrated
#' out. Its variance is estimated with the other parameters: `coef(fit, "smooths")` gives it, and
#' `start` names it as `smooths.s(depth)`. A variance near 0 means that the term is that straight
#' line. `AIC()` counts the coefficients and the variances, as for a mixed model, and so differs
#' from mgcv's. With `cov = NULL` and `method = "reml"`, a Gaussian fit is that of
#' `mgcv::gam(method = "REML")`.
#'
#' A smooth is taken at its mode, as in mgcv. Its errors allow for the field and the mean, though
#' not for the variances. [summary()] gives its effective degrees of freedom, with an approximate
#' test that it is 0. `plot(fit, "terms")` draws it, `predict(type = "terms")` gives its values, and
#' `predict(field = FALSE)` gives predictions where the field is 0. [drop1()] and [step()]
#' drop a smooth whole; their tests count a variance as one parameter, which is conservative.
#'
#' Beyond the fitted values a smooth's error grows quickly. Under a log link that inflates expected
#' values and totals without limit, so keep new covariates within the fitted range.
#'
#' Smooths need the latent engine, and time grows with the number of their columns. For the levels
#' of a group, [`(1 | g)`][ranef.gp_fit] is much quicker than `s(g, bs = "re")`.
#'
#' @references Wood, S. N. (2017). Generalized Additive Models: An Introduction with R, second
#'   edition. Chapman and Hall.
#' @examples
#' if (requireNamespace("mgcv")) {
#'   fit <- gp_fit(stations ~ s(mag) + s(depth, k = 5), quakes[1:200, ], ~ long + lat,
#'                 cov_exponential(), k = 10, family = "poisson")
#'   print(summary(fit)$smooths)
#'   plot(fit, "terms")
#'   predict(fit, data.frame(mag = 4:6, depth = 300), field = FALSE, interval = "confidence")
#' }
#' @name graphgp-smooths
NULL
