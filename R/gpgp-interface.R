#' GpGp's interface, and how it differs
#'
#' A script written for GpGp 0.5.1 runs with `library(graphgp)` in place of `library(GpGp)`. Every
#' function in its manual is here, with the same arguments and shapes of results, and without
#' needing GpGp. Both packages can be attached, in either order, and each reads the other's fits.
#'
#' * Fitting: [fit_model()], [get_start_parms()], [fisher_scoring()], [pen_hi()].
#' * Predicting and simulating: [predictions()], [cond_sim()], [fast_Gp_sim()].
#' * Building blocks: [order_maxmin()], [find_ordered_nn()], [vecchia_meanzero_loglik()],
#'   [vecchia_Linv()], and the [covariance matrices][gpgp-covariances].
#' * Bridges to the rest of graphgp: [as_gp_fit()] and [cov_gpgp()].
#'
#' These functions run on the CPU in double precision, with `options(graphgp.threads)`.
#'
#' @section Deliberate differences:
#' Nothing is random but the draws:
#' * Locations are not jittered. Equal distances go to the earlier row, and a row always comes first
#'   among its own neighbours.
#' * The max-min order is exact, and is used at every size.
#' * Starting ranges come from the extent of the locations, not from a sample of them.
#' * A seed gives other draws than in GpGp, from the same distribution up to the approximation.
#'   `fast_Gp_sim_Linv()` gives the same.
#'
#' Fitting and predicting:
#' * Without `st_scale`, points are ordered and neighbours found in the covariance's own metric, at
#'   the start of each stage. That ignores a basis or a category, and follows any anisotropy. GpGp's
#'   neighbours then need not suit the ranges, so its space-time estimates can be far from these.
#' * Stages before the last, which only find a start, are not grouped, use the tree order and stop
#'   early. Scoring uses a trust region, so it takes other steps to the maximum.
#' * An `NNarray` given to `fit_model()` is for the rows as they are, whatever `reorder` says, and
#'   may have fewer columns than `m_seq` asks for.
#' * The estimated smoothness stays below 20. A given one is used as it is; GpGp lowers it to 8 in
#'   some covariances.
#' * Where a block is singular, predictions and draws add up to `1e-7` of the variance as a nugget.
#' * Progress is reported as messages, a fit that ends far from a maximum warns, and `summary()`
#'   names the parameters.
#'
#' Numbers and errors:
#' * Derivatives for the smoothness are exact. GpGp's are differences.
#' * `group_obs()` makes other groups, of about the same size. Any groups give the same likelihood
#'   in both packages.
#' * Bad input is an error of class `graphgp_error` (see [graphgp-package]), never a `NaN`. That
#'   includes a variance or range of 0, collinear covariates, and a `covparms` of the wrong length.
#'   Latitudes beyond 90 degrees go on over the pole, as in GpGp, but with a warning.
#' * The data sets `jason3` and `argo2016` are not included: use `data(jason3, package = "GpGp")`.
#'
#' @references Guinness, J., Katzfuss, M. and Fahmy, Y. GpGp: Fast Gaussian Process Computation
#'   Using Vecchia's Approximation. R package. This is an independent implementation of its
#'   interface.
#' @name gpgp-interface
NULL
