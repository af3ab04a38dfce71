#' Several responses: cokriging, and shared fields
#'
#' [gp_fit()] fits correlated responses together, so that each is predicted from them all. Give them
#' in either of two forms:
#'
#' * **A column for each**: `cbind(Cd, Ni, Zn) ~ landuse`, with `NA` where one was not measured.
#'   (Two columns of a binomial `family` are its successes and failures: for two presences, give
#'   `family = list(binomial, binomial)`.)
#' * **A row for each**: `count ~ depth` with `outcome = ~ species`.
#'
#' `family` is one for all, or a list with one for each, by name or in the order of the columns or
#' of the sorted levels. So counts, presence and biomass can inform one another. A binomial's trials
#' are then its `weights`, in the second form, with 1 for the other rows. Any response may
#' be [censored][graphgp-censoring], in the second form, or [Box-Cox][graphgp-boxcox].
#'
#' Each response has its own coefficients, groups and smooths, its own parameters of its family, and
#' its own units. If the formula names the column of `outcome`, it is taken as written instead, so
#' that `count ~ 0 + species + depth + (1 | boat)` shares the slope and the boats' effects. An
#' offset, `weights` and `noise` go to every response in their row.
#'
#' @section The covariance:
#' This is the linear model of coregionalisation. Each component of `cov`, and of any [varying()]
#' coefficient, has one range and smoothness, and a **matrix of sills** for its `variance`. The
#' covariance of two responses is their entry times the component's correlation. The `nugget` is a
#' matrix too. Leave them out to estimate them, or give matrices:
#'
#' | Matrix | Means |
#' | --- | --- |
#' | Numbers | Held fixed. It must be positive semi-definite. Names say the order of its rows |
#' | All `NA` | Estimated |
#' | `diag(NA, 3)` | The variances are estimated, and the responses are independent |
#'
#' A Gaussian response has a nugget, and others have none unless its diagonal gives them one. Noise
#' is correlated only among Gaussian responses that are not censored, and only within a **sample**:
#' a row of the first form; or in the second, the rows at one site and time, and in the same groups,
#' if no outcome is repeated there. A Gaussian nugget of 0 is raised to `1e-5` of the variance.
#'
#' A component takes a field for each response, and a model may have 12 fields. With `rank`, each
#' estimated component has only that many, which all the responses share, and their noise is
#' independent. Choose it by [AIC()] or [gp_cv()]. A rank that is too low can give several maxima.
#' Up to 20,000 observations a second start is tried, and `start` can name others.
#'
#' @section Results:
#' [summary()] prints each matrix as variances and correlations, with their errors, and has them as
#' `sills` and `correlations`. `plot(fit)` draws them. `coef(fit, "covariance")`, [confint()] and
#' `start` name them as `variance.Cd`, `cor(Cd, Ni)`, `nugget.Cd` and `cor.nugget(Cd, Ni)`; in a
#' sum, as `variance.2.Cd` and `cor.2(Cd, Ni)`. The best matrix is often singular, and a note then
#' says so. `fit$cov` has the matrices, and can be another fit's `cov`. Predictions take them as
#' known, so intervals are a little narrow for a response that has only a hundred values.
#'
#' [predict()][predict.gp_fit], [simulate()][simulate.gp_fit] and [gp_total()] give every response,
#' or those that their `outcome` names. In the second form, if `newdata` has the column of outcomes
#' and `outcome` is left out, each row is predicted for its own.
#'
#' * A prediction is a matrix with a column for each response. With errors, an interval or a
#'   `threshold`, which may have a number for each, it is a list of such matrices: `fit`, `lwr`,
#'   `upr`, `exceedance` and `se.fit`. A grid has layers such as `Cd` and `se.fit.Cd`.
#' * `cov.fit`, draws and the covariance of totals are joint. `cov.fit` is in the order of `c(fit)`,
#'   and each draw is a matrix. Totals have a column that says the response; or if `newdata` says
#'   it, they are sums as `by` asks, of outcomes that have one link. Totals whose links differ are
#'   correlated by their linear parts alone. One is `NA` if the fit leaves a cell open for that
#'   response alone.
#' * At the very site of a sample that lacks a response, `type = "response"` is the missing value.
#'   The others there show a part of its noise, as in gstat. `type = "mean"` never has noise.
#' * `back_transform` undoes each response's own, as in `cbind(log(Cd), sqrt(Ni))`. Results keep
#'   the responses' names.
#' * emmeans sees the response as a factor, which for the first form is `outcome`. It undoes a link
#'   or a transform that they all share, or that of the one which its argument `outcome` names.
#'
#' [gp_cv()] has a row of scores for each response. It hides whole samples, or with `outcome = "Cd"`
#' only that response, which shows what the others add.
#'
#' @section What is refused:
#' A response that is constant, missing or wholly censored; responses that are proportional or add
#' up to a constant, as shares of a whole do; a family with `zeros`; a `spread`; a `cluster`; and a
#' covariance that is a table, a function or GpGp's. Responses that are never seen together are
#' fitted, since their fields' correlation shows at neighbouring sites. That of their noise is then
#' 0, or there is a warning if the data leave it open. There is also one for a species that is
#' present in too few rows for its own parameters.
#'
#' @name graphgp-outcomes
#' @seealso `vignette("jura", package = "graphgp")`
#' @examples
#' rows <- quakes[1:150, ]
#' rows$stations[101:150] <- NA
#' fit <- gp_fit(cbind(mag, reports = log(stations)) ~ 1, rows, ~ long + lat,
#'               cov_exponential(range = 2))
#' summary(fit)$correlations
#' predict(fit, rows[101:103, ], se.fit = TRUE)[1:2]
NULL
