# lintr does not see the generic, which is only suggested.
# nolint start: object_name_linter.

#' Group effects
#'
#' A formula of [gp_fit()] may have independent normal effects for groups, for every response:
#'
#' * `(1 | g)` is an intercept for each level of `g`. Crossed groups are `(1 | a) + (1 | b)`.
#' * `(1 | a/b)` is nested, and the same as `(1 | a) + (1 | a:b)`.
#' * `(0 + x | g)` is a slope in the number `x`. Its variance is named `g`, or `g.x` if `g` has
#'   other terms.
#' * `(x || g)` is both, and the same as `(1 | g) + (0 + x | g)`.
#'
#' Every distinct value of `g` is a level, whatever its class. Correlated effects, as in `(x | g)`,
#' are refused. `coef(fit, "groups")` gives the variances, and `start` names them as `groups.g`.
#'
#' [predict.gp_fit()], [simulate.gp_fit()] and [gp_total()] use the effect of a level that the fit
#' has seen. A new level has an effect of 0 and adds the term's variance, and its rows share one
#' error. If no new row has a known level there is a warning, since the codes may differ.
#' `groups = FALSE` leaves the effects out, and needs no column for them.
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
  labels <- vapply(groups, `[[`, "", "label")
  tables <- function(effects) {
    lapply(split(seq_along(labels), factor(labels, unique(labels))), function(own) {
      columns <- vapply(groups[own], function(term) c(term$slope, "(Intercept)")[1], "")
      levels <- do.call(paste, c(asplit(groups[[own[1]]]$levels, 2), sep = ":"))
      structure(unname(effects[own]), names = unname(columns), class = "data.frame",
                row.names = make.unique(levels))
    })
  }
  if (length(labels) == 0) {
    return(list())
  }
  modes <- tables(lapply(groups, `[[`, "mode"))
  if (!check_flag(se, "se")) {
    return(modes)
  }
  deviations <- sqrt(rowSums(linear_estimates(fit)$root^2))
  Map(structure, modes, se = tables(lapply(names(groups), function(name) {
    deviations[effect_coefficients(fit, name)$places]
  })))
}

# nolint end
