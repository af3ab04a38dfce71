#' GpGp's penalties
#'
#' `expit(x)` is `1 / (1 + exp(-x))` and `intexpit(x)` its integral, `log(1 + exp(x))`. `pen_hi()`
#' is `-tt * intexpit(x - aa)`, `pen_lo()` is `-tt * intexpit(aa - x)`, and `pen_loglo()` is
#' `pen_lo()` of `log(x)`, but 0 at 0. A `d` or `dd` in front gives the first or second derivative
#' in `x`.
#'
#' @param x A numeric vector.
#' @param tt,aa Numbers: the slope of the penalty, and where it sets in.
#' @return A numeric vector.
#' @seealso [get_penalty()], [gpgp-interface]
#' @examples
#' x <- c(1e-4, 0.1, 10)
#' rbind(expit(x), intexpit(x))
#' rbind(pen_hi(x, 1, 6), dpen_hi(x, 1, 6), ddpen_hi(x, 1, 6))
#' rbind(pen_lo(x, 1, 0), dpen_lo(x, 1, 0), ddpen_lo(x, 1, 0))
#' rbind(pen_loglo(x, 0.1, -7), dpen_loglo(x, 0.1, -7), ddpen_loglo(x, 0.1, -7))
#' @export
expit <- function(x) stats::plogis(check_numeric(x, "x"))

#' @rdname expit
#' @export
intexpit <- function(x) -stats::plogis(-check_numeric(x, "x"), log.p = TRUE)

# The derivative of the given order of -tt * intexpit(sign * (x - aa)).
soft_wall <- function(x, tt, aa, sign, order) {
  beyond <- sign * (check_numeric(x, "x") - check_numeric(aa, "aa"))
  shape <- switch(order + 1, intexpit, stats::plogis, stats::dlogis)
  -check_numeric(tt, "tt") * sign^order * shape(beyond)
}

# The derivative in x, of the given order, of -tt * intexpit(aa - log(x)), which penalises small x.
soft_floor <- function(x, tt, aa, order) {
  if (any(check_numeric(x, "x") < 0, na.rm = TRUE)) abort_argument("x", "must not be negative.")
  wall <- function(order) soft_wall(log(x), tt, aa, -1, order)
  ifelse(x == 0, 0, switch(order + 1, wall(0), wall(1) / x, (wall(2) - wall(1)) / x^2))
}

#' @rdname expit
#' @export
pen_hi <- function(x, tt, aa) soft_wall(x, tt, aa, 1, 0)

#' @rdname expit
#' @export
dpen_hi <- function(x, tt, aa) soft_wall(x, tt, aa, 1, 1)

#' @rdname expit
#' @export
ddpen_hi <- function(x, tt, aa) soft_wall(x, tt, aa, 1, 2)

#' @rdname expit
#' @export
pen_lo <- function(x, tt, aa) soft_wall(x, tt, aa, -1, 0)

#' @rdname expit
#' @export
dpen_lo <- function(x, tt, aa) soft_wall(x, tt, aa, -1, 1)

#' @rdname expit
#' @export
ddpen_lo <- function(x, tt, aa) soft_wall(x, tt, aa, -1, 2)

#' @rdname expit
#' @export
pen_loglo <- function(x, tt, aa) soft_floor(x, tt, aa, 0)

#' @rdname expit
#' @export
dpen_loglo <- function(x, tt, aa) soft_floor(x, tt, aa, 1)

#' @rdname expit
#' @export
ddpen_loglo <- function(x, tt, aa) soft_floor(x, tt, aa, 2)

# list(pen, dpen, ddpen) for a gpgp_setting() and the variance of the data.
gpgp_penalty <- function(setting, variance) {
  labels <- setting$labels
  roles <- gpgp_roles(labels)
  large <- if (length(setting$layout$category) > 1) roles == "variance" else labels == "variance"
  smooth <- roles == "smoothness"
  capped <- smooth & grepl("^matern_(isotropic|anisotropic3D|.*categorical)", setting$name)
  each <- function(x, order) {
    if (!is.numeric(x) || length(x) != length(labels)) {
      abort_argument("x", "must be ", length(labels), " parameters, not ", describe_value(x), ".")
    }
    parts <- numeric(length(x))
    parts[large] <- soft_wall(x[large] / variance, 1, 6, 1, order) / variance^order
    parts[roles == "nugget"] <- soft_floor(x[roles == "nugget"], 0.1, log(0.001), order)
    parts[smooth] <- soft_floor(x[smooth], 0.1, log(0.2), order)
    parts[capped] <- parts[capped] + soft_wall(2 * x[capped], 3, 8, 1, order) * 2^order
    parts
  }
  list(pen = function(x) sum(each(x, 0)), dpen = function(x) each(x, 1),
       ddpen = function(x) diag(each(x, 2)))
}
