#' Fit a Gaussian process to a data frame
#'
#' Fits the model `response = mean + field + noise` by maximum likelihood, REML or
#' [Bayes' rule][graphgp-bayes], under Vecchia's approximation; or with a `family`, the same for
#' counts, presence, biomass and more. The mean is a formula, as in [stats::lm()], and may have
#' [smooths][graphgp-smooths] and [groups][ranef.gp_fit]; the field and the noise have the
#' covariance `cov`. There may be [several responses][graphgp-outcomes], and they may be
#' [censored][graphgp-censoring] or [skewed][graphgp-boxcox]. No random numbers are drawn, and
#' neither the order of the rows nor the units matter. Coordinates whose extents differ a
#' hundredfold give a warning if they share an estimated range.
#'
#' The covariance parameters are found by Fisher scoring in a trust region, first with ten
#' neighbours and then with `k`. Neighbours are nearest in the fitted metric, and are found again
#' when it changes by a fifth. Ranges that end where the likelihood is flat are started again at the
#' scale of their axes, and where there are several, a spread of starts is tried: more of them for
#' fewer rows. Only `"bayes"` adds to the likelihood. The nugget may reach 0; the
#' smoothness stays within 0.05 and 20, and a range within 100 times the size of the region (1,000
#' times the span of time). [summary()] notes a parameter that ends at a limit, lies on a ridge or
#' is not determined. A fit that does not converge gives a warning of class
#' `graphgp_warning_convergence`.
#'
#' @section Engines:
#' The `"response"` engine conditions each observation on `k` others. It is the faster, but where
#' noise has to be averaged over many more than `k` it wastes most of the data. The `"latent"`
#' engine conditions the field itself, with one unknown for each distinct site, and so uses every
#' row. It takes several times as long and about 2.4 kB for a site, and runs on one machine in
#' double precision, and not in the tree order. `weights`, groups, smooths, [varying()],
#' `cov = NULL`, censoring, several responses and other families need it. It ends by probing its
#' determinant: [summary()] prints any clear error, and there is a warning if that moves the
#' estimates as much as a loss of 1.7 would (see below).
#'
#' For Gaussian data, `"auto"` fits by the first. It goes on with the second if most rows repeat a
#' site, or if noise makes four times the neighbours lower the field's variance by over 3%; but not
#' with a `cluster`, `order = "tree"` or single precision. A note in [summary()] then says so.
#'
#' @section Combinations that are refused:
#' Each gives an error of class `graphgp_error_argument`. All others are fitted.
#'
#' | This | Does not go with |
#' | --- | --- |
#' | A `family` but Gaussian or Box-Cox | `method = "reml"`, `engine = "response"`, a `cluster` |
#' | `weights` other than 0 and 1 | `engine = "response"`, a `cluster` |
#' | Groups, smooths or [varying()] | `engine = "response"`, a `cluster` |
#' | `cov = NULL` | `engine = "response"`, a `cluster` |
#' | `engine = "latent"`, or what needs it | A `cluster`, `order = "tree"`, a Gaussian nugget of 0 |
#' | A `spread` formula | A `cluster`; no field (`cov = NULL`) and no nugget |
#' | The `family` Student's t | `noise`, a nugget |
#' | A family that has `zeros` | `noise`, a nugget, a `spread` |
#' | A response from `Surv` | `method = "reml"`, `engine = "response"`, a `cluster` |
#' | A response from `Surv` | A `family` but the Gaussian, Box-Cox, lognormal and Gamma |
#' | Several responses, or `outcome` | `engine = "response"`, a `cluster`, a `spread`, `zeros` |
#'
#' @section Neighbours and their error:
#' Where the components of a sum have different shapes, as a lasting effect of each station and the
#' regional weather do, no one metric serves; nor does it for a product. Neighbours are then chosen
#' one by one, each for the most that it explains, from the nearest in every metric. A `cluster`
#' does not do this in fitting.
#'
#' A fit compares its likelihood with one of more neighbours, on all of up to 3,000 rows and
#' otherwise on two patches of 1,000. [summary()] prints how far the log-likelihood is off, and how
#' much the estimates lose: how far the better likelihood is below its own maximum there. Without
#' your `k`, a fit starts with 40, or with 30 outside the Gaussian family. It doubles that if the
#' error matters, up to 160 for 3,000 rows and 80 for more; up to 1,000 rows it may become exact,
#' as may several responses with up to 2,400 sites times fields. A latent field of up to 250 sites
#' always is, unless several responses give it over three fields. A loss that stays above 1.7 gives
#' a warning of class `graphgp_warning_approximation`.
#'
#' @section A spread that varies:
#' One variance for the whole region gives intervals that are too narrow where the data are rough,
#' and too wide where they are smooth. A `spread` multiplies the standard deviation of the field and
#' of the nugget, though not known `noise`, in predictions, draws, totals and residuals.
#' `predict(type = "spread")` maps it, and [summary()] says when Gaussian data need one.
#'
#' * With a formula, its logarithm is linear in covariates, with a mean of 0 over the fitted rows.
#'   It is part of the likelihood, and `coef(fit, "spread")` gives its coefficients.
#' * `"local"` learns it from leave-one-out residuals, in bins of a few rows. The logarithms of
#'   their mean squares are fitted by a second Gaussian process, whose likelihood decides how smooth
#'   the spread is, or that there is none. Its level is set so that 95% intervals hold for residuals
#'   that are left out, and far from the data it returns to 1. It changes errors alone: the
#'   estimates, the log-likelihood and the predicted field stay as they are. Counts and presence say
#'   little about it.
#'
#' @section Choosing a covariance:
#' The choice of model matters more than the approximation. The likelihood of dense data is decided
#' at the finest scale, so a single Matern, the default, may fit that scale and fill large gaps
#' badly, even with a better AIC than its rivals. If you will predict across gaps, let
#' [gp_select()] choose, or compare fits by [gp_cv()] with your `newdata`.
#'
#' @inheritParams gp_graph
#' @param formula A formula for the response and the mean. Factors, interactions, [stats::poly()]
#'   and [stats::offset()] work as in [stats::lm()], and so do collinear covariates, whose
#'   coefficients are `NA`. It may have [smooths][graphgp-smooths] such as `s(depth)`,
#'   [group effects][ranef.gp_fit] such as `(1 | village)`, and [varying()] coefficients. The
#'   response may be [several columns][graphgp-outcomes], or a [`Surv()`][graphgp-censoring].
#' @param data A data frame; points of sf, sp or terra; or a grid of terra, stars, raster or sp. See
#'   [graphgp-data] for how they are read.
#' @param coords A formula such as `~ x + y`, or the names of the columns: any number of
#'   coordinates. Leave it out to use the geometry of the points, or if there is no field.
#' @param cov A covariance, or the name of one of GpGp's (see [cov_gpgp()]). The parameters that it
#'   leaves out are estimated. `NULL` is no field, which gives the model of `glm()`, lme4 or mgcv;
#'   Gaussian data keep a nugget. (In [stats::update()], `NULL` takes an argument away instead.)
#' @param k A whole number of neighbours; leave it out to let the fit choose. With `k = Inf` the fit
#'   is exact, at a cost of `n^3`.
#' @param time `NULL`, or a formula such as `~ date` or the name of a column: numbers, or dates or
#'   times, which are counted in days. Each component of `cov` then has a `time_range`, unless
#'   it is `on` some coordinates or is a [product][cov_product].
#' @param method A string: `"ml"`; `"bayes"`, whose intervals allow for the uncertainty of the
#'   parameters and hold with few rows; or for Gaussian data `"reml"`. See [graphgp-bayes].
#' @param start Starting values for some of the parameters: a named numeric vector or list, a
#'   covariance or a fit. The others are found from the data.
#' @param cluster `NULL`, or a cluster of the parallel package to split the points among. The fit
#'   does not keep it, so give it again in [stats::update()]. See [graphgp-clusters].
#' @param ... Must be empty: name the arguments that follow.
#' @param noise `NULL`, or a known variance for each observation, added to the nugget: a numeric
#'   vector, a formula such as `~ se^2`, or the name of a column.
#' @param subset An expression that picks rows, evaluated in `data`.
#' @param na.action A function that deals with rows where the response, a covariate, a coordinate,
#'   the time or the noise is missing. By default they are dropped; `NULL` allows none.
#' @param order A string: `"maxmin"`, `"lattice"` or `"tree"`; see [gp_order()]. Left out, it is
#'   `"lattice"` for [gridded data][graphgp-data], and otherwise `"maxmin"`.
#' @param max_steps A whole number: the most steps of scoring on one graph.
#' @param verbose `TRUE` to report each step as a message.
#' @param family The distribution of the response: a family of stats, a name or a [gp_family()].
#'   For several responses it may be a list of those.
#' @param weights `NULL`, or a weight for each row, which [gp_family()] explains: an expression in
#'   the columns as for [stats::lm()], or as for `noise`. A row of weight 0 has no part in the fit,
#'   but has a fitted value.
#' @param engine A string: `"auto"`, `"response"` or `"latent"`.
#' @param spread `NULL`, `"local"`, or a formula such as `~ elevation`: a standard deviation that
#'   varies in space.
#' @param thin `NULL`, or a distance. Only one row is then fitted in each square or cube of that
#'   side, at each time, which gives a model of the larger scales.
#' @param knots `NULL`, or a list of knots for [smooths][graphgp-smooths], named by their variables.
#' @param offset `NULL`, or an expression such as `log(area)`, a formula or the name of a column. It
#'   is the same as an `offset()` in the formula, and new data need its columns.
#' @param zero_formula,zero_cov For a `family` with `zeros`: `NULL` or a formula with no response,
#'   and a covariance or `NULL` for no field. See [graphgp-zeros] for their defaults.
#' @param approximation A string: `"auto"`, `"laplace"`, `"ep"` or `"variational"`. See
#'   [gp_family()]. Gaussian data need none.
#' @param priors For `method = "bayes"`: `NULL`, or a named list of [priors][prior_normal].
#' @param outcome `NULL`, or a formula such as `~ species` or the name of a column, which says which
#'   of [several responses][graphgp-outcomes] each row has.
#' @param rank For several responses: `NULL`, or a whole number of fields that they share in each
#'   component of `cov`.
#' @return An object of class `gp_fit`, which is plain data and can be kept with [saveRDS()]. Its
#'   field `cov` is the fitted covariance and `converged` is `TRUE` or `FALSE`; the others are
#'   internal.
#' @seealso [predict.gp_fit()], [simulate.gp_fit()], [summary.gp_fit()], [coef.gp_fit()] and the
#'   other methods, [plot.gp_fit()], [gp_cv()], [gp_select()], [gp_total()], [tidy.gp_fit()].
#' @examples
#' fit <- gp_fit(depth ~ mag, quakes, coords = ~ long + lat, lonlat = TRUE)
#' summary(fit)
#' predict(fit, data.frame(long = 181, lat = -20, mag = 5), interval = "prediction")
#'
#' # Compare covariances on spatial blocks.
#' exponential <- update(fit, cov = cov_exponential())
#' rbind(matern = gp_cv(fit, "block"), exponential = gp_cv(exponential, "block"))
#' @export
gp_fit <- function(formula, data, coords, cov = cov_matern(), k = 40, lonlat = FALSE, time = NULL,
                   method = "ml", start = NULL, cluster = NULL, ..., noise = NULL, subset = NULL,
                   na.action = getOption("na.action", "na.omit"), # nolint: object_name_linter.
                   order = "maxmin", max_steps = 100, verbose = interactive(),
                   backend = getOption("graphgp.backend", "auto"),
                   threads = getOption("graphgp.threads"),
                   precision = getOption("graphgp.precision", "double"), family = "gaussian",
                   weights = NULL, engine = "auto", spread = NULL, thin = NULL, knots = NULL,
                   offset = NULL, zero_formula = NULL, zero_cov, approximation = "auto",
                   priors = NULL, outcome = NULL, rank = NULL) {
  check_no_dots(...)
  check_supplied(formula, "formula")
  check_supplied(data, "data")
  job <- fit_job(environment(), match.call(), parent.frame())
  warn_of_idle_rank(job$fit, rank)
  estimate_model(job$fit, job$cov, job$start, job$control, job$how, job$cluster)
}
