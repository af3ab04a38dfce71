# lintr does not see the generic, which is only suggested.
# nolint start: object_name_linter.

#' Group effects
#'
#' A formula of [gp_fit()] may have normal effects for groups, for every response:
#'
#' * `(1 | g)` is an intercept for each level of `g`. Crossed groups are `(1 | a) + (1 | b)`.
#' * `(1 | a/b)` is nested, and the same as `(1 | a) + (1 | a:b)`.
#' * `(0 + x | g)` is a slope in the number `x`. Its variance is named `g`, or `g.x` if `g` has
#'   other terms.
#' * `(x || g)` is both, independent, and the same as `(1 | g) + (0 + x | g)`.
#' * `(x | g)` or `(1 + x | g)` is both, correlated. So are `(x + z | g)` and `(0 + x + z | g)`.
#' * `(0 + f | g)` is a correlated effect for each level of the factor `f`. `(f | g)` is the same
#'   model, stated as the first level and the differences from it. For a logical `f` write
#'   `(1 + f | g)`, since `f | g` may be read as "or".
#'
#' Every distinct value of `g` is a level, whatever its class. `coef(fit, "groups")` gives the
#' variances and then any correlations, and `start` names them as `groups.g`.
#'
#' [predict.gp_fit()], [simulate.gp_fit()] and [gp_total()] use the effect of a level that the fit
#' has seen. A new level has an effect of 0 and adds the term's variance, and its rows share one
#' error. If no new row has a known level there is a warning, since the codes may differ.
#' `groups = FALSE` leaves the effects out, and needs no column for them.
#'
#' @section Correlated effects:
#' `(x | g)` has the variances `g` and `g.x` and the correlation `cor(g, g.x)`. The intercept is
#' that at `x` = 0, but the fit itself does not depend on the origin or the units of `x`. A term may
#' have up to 12 columns. A `start` for it needs all its variances; correlations default to 0.
#'
#' The best covariance is often singular, as with a correlation of 1 or -1. A note then says so, and
#' standard errors take its rank as known. Intervals for correlations are normal on Fisher's scale.
#'
#' @section Many levels:
#' The effects are further unknowns of the latent engine. Their share of the likelihood is exact up
#' to 40 levels, and up to two million rows times levels. Beyond that it is estimated from 8 to 64
#' fixed probes, in time that does not grow with the levels. The estimates then carry an error of
#' their own, typically under a tenth of a standard error and at worst a third. The variances of
#' single predictions take 32 to 256 probes; those of totals are exact.
#'
#' @param object A fit from [gp_fit()].
#' @param se `TRUE` for the effects' posterior standard deviations as well.
#' @param ... Ignored.
#' @return `nlme::ranef()` gives a list with a data frame for each grouping factor. It has the mode
#'   of each level's effects, in the columns `(Intercept)` and one for each slope, and with `se` a
#'   like data frame as its attribute `se`.
#' @examples
#' quakes$network <- quakes$stations %/% 10
#' fit <- gp_fit(mag ~ 1 + (1 | network), quakes, ~ long + lat, cov_exponential(), k = 10)
#' coef(fit, "groups")
#' if (requireNamespace("nlme")) nlme::ranef(fit)
#' @aliases graphgp-groups
#' @exportS3Method nlme::ranef
ranef.gp_fit <- function(object, se = FALSE, ...) {
  fit <- check_fit(object)
  groups <- effects_of_kind(fit, "levels")
  labels <- vapply(groups, function(term) {
    paste0(term$label, part_suffixes[effect_predictor(term)], term[["suffix"]])
  }, "")
  # From a matrix for each term, with a row for each level.
  tables <- function(effects) {
    lapply(split(seq_along(labels), factor(labels, unique(labels))), function(own) {
      levels <- do.call(paste, c(asplit(groups[[own[1]]]$levels, 2), sep = ":"))
      data.frame(do.call(cbind, unname(effects[own])), row.names = make.unique(levels),
                 check.names = FALSE)
    })
  }
  if (length(labels) == 0) {
    return(list())
  }
  delayedAssign("estimates", linear_estimates(fit))
  modes <- tables(Map(function(term, name) {
    stated_modes(term, if (!is_mixture(fit)) term$mode else
      estimates$mean[effect_coefficients(fit, name)$places])
  }, groups, names(groups)))
  if (!check_flag(se, "se")) {
    return(modes)
  }
  root <- estimates$root
  Map(structure, modes, se = tables(Map(function(term, name) {
    errors <- stated_modes(term, take_rows(root, effect_coefficients(fit, name)$places))
    sqrt(rowsum(errors^2, rep_len(seq_len(nrow(term$levels)), nrow(errors))))
  }, groups, names(groups))))
}

# nolint end

# For each of coef(fit, "groups"), the number of levels that its term has.
count_levels <- function(fit) {
  groups <- effects_of_kind(fit, "levels")
  counts <- vapply(groups, function(term) nrow(term$levels), 0L)
  widths <- lengths(lapply(groups, `[[`, "variances"))
  stats::setNames(c(rep(counts, widths), rep(counts, choose(widths, 2))),
                  names(coef(fit, "groups")))
}

groups_title <- function(labels) {
  correlated <- any(startsWith(as.character(labels), "cor("))
  paste0("Variances", if (correlated) " and correlations", " of groups")
}
