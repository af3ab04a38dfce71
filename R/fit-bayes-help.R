#' Intervals that allow for the parameters
#'
#' Maximum likelihood takes the estimated covariance as known, so with few rows its intervals are
#' too narrow. `gp_fit(method = "bayes")` integrates out the parameters of the covariance, the
#' family, the groups, the smooths and the spread. It works for every model and draws no random
#' numbers.
#'
#' @section Which method:
#' | Use | When |
#' | --- | --- |
#' | `"bayes"` | Up to about 300 rows, or 1,000 of presence; few groups; or [summary()] says so |
#' | `"ml"` | More rows; and to compare models by [AIC()], [anova()] or [drop1()] |
#' | `"reml"` | Gaussian data with many coefficients, to match lme4 or mgcv |
#'
#' This is how often 95% intervals held, in percent, by `"ml"` and then by `"bayes"`. Each row is of
#' 300 simulated data sets with various smoothness, range and noise, fitted with the default Matern.
#' The slope is of a covariate that is smooth in space. Its figures and the totals' have errors of
#' about 1.4. Whole counts fill an interval beyond its level.
#'
#' | Data | New observation | Field | Slope | Total |
#' | --- | --- | --- | --- | --- |
#' | Gaussian, 40 rows | 91.5, 95.5 | 89.4, 96.0 | 88.0, 94.7 | 93.7, 96.0 |
#' | Gaussian, 150 rows | 94.6, 95.4 | 91.9, 96.0 | 90.0, 95.0 | 93.3, 93.7 |
#' | Poisson, 40 rows | 96.8, 97.7 | 90.0, 94.9 | 89.0, 91.7 | 93.7, 96.7 |
#' | Poisson, 150 rows | 97.4, 97.7 | 92.6, 95.2 | 92.3, 94.3 | 94.0, 95.3 |
#'
#' The fit takes about four times as long as by `"ml"`, and predictions, totals and validation about
#' eight times. The latent engine needs that much more memory to predict.
#'
#' @section What the methods give:
#' * [predict.gp_fit()], [simulate.gp_fit()] and [gp_total()] use a mixture of up to eight members,
#'   each with its own parameters. Errors include the variance between them. For both parts of a
#'   [family with zeros][graphgp-zeros], and in [gp_cv()] and residuals, intervals are those of one
#'   normal predictor with the mixture's moments.
#' * [coef()] gives posterior means of the coefficients, and medians of the other parameters.
#'   [vcov()] is the posterior covariance, [confint()] has its quantiles, and [summary()] has all
#'   of these. `plot(fit, "posterior")` draws each parameter's prior and posterior.
#' * [logLik()] has the coefficients integrated out and the parameters at their medians. It cannot
#'   compare models: use [gp_cv()]. [gp_select()] chooses among such fits, but does not average.
#'
#' @section Default priors:
#' They are weak, and no units matter to them. Replace any by [`priors`][prior_normal];
#' `summary(fit)$priors` has their quantiles. Most are lognormal. `V` is the variance of the
#' least-squares residuals, on the link's scale; for a family with a `dispersion` it is 0.4 of that,
#' and for a zero part 1.
#'
#' | Parameter | Median | Deviation of the logarithm |
#' | --- | --- | --- |
#' | A field's variance | `V`, shared by its components | 1.5 |
#' | `range * sqrt(8 * smoothness)` | 0.3 of the diagonal of the sites' box | 1.5 |
#' | The same in time, and the range of a `rho` | 0.6 of the span | 2 |
#' | `smoothness` | 1 | 0.7 |
#' | `nugget` | `V / 4`, or `V` with no field | 2 |
#' | A group's or a varying coefficient's variance | What adds `V / 4` to a row | 2 |
#' | A smooth's variance | The same | 3 |
#' | `dispersion` | A guess from the data | 2 |
#' | `df`; `power` | 6; 1.5 | 1; 0.2 |
#'
#' The ranges of a sum's components have medians three times apart. The logarithm of a ratio of
#' anisotropy is within about 2 of 0, in any direction. In a term such as `(1 + x | g)` the priors
#' are for the effects of centred, uncorrelated columns, which lean to being independent. So if `x`
#' is far from 0, its slope is likely to be correlated with the intercept there.
#'
#' The coefficients have a flat prior, with two exceptions. For presence and trials, it is flat in
#' their effect on the average probability: the density is `(1 + v / s)^(-p / 2)` for `p`
#' coefficients, where `v` is the sum of the variances that have default priors, and `s` is 3.29 for
#' the logit. And with truncated counts, inflation or the Poisson link, whose likelihoods can level
#' off, the mean's effect on the link has a standard deviation of 4 for each coefficient.
#'
#' @section Accuracy:
#' The posterior is evaluated at about eight points for each parameter, and interpolated between
#' them. Means are usually within a tenth of a standard deviation of MCMC's, and deviations within
#' 15%; a long, thin tail can make a parameter's a quarter too small. Another `start` or other units
#' can move results within those errors. Given the parameters, a coefficient is taken as normal,
#' which misses the skew that a handful of counts give. Only the highest mode is followed, so the
#' many ripples of a spherical range's likelihood are smoothed over. There is a warning if the
#' interpolation is poor. Beyond seven parameters, the members have each one's variance but not all
#' their correlations.
#'
#' @name graphgp-bayes
#' @examples
#' few <- quakes[seq(1, 1000, by = 20), ]
#' fit <- gp_fit(depth ~ mag, few, ~ long + lat, lonlat = TRUE, method = "bayes")
#' summary(fit)
#' plot(fit, "posterior")
NULL
