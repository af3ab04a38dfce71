#' GpGp's covariance matrices and their derivatives
#'
#' Each covariance of [cov_gpgp()] is a function of its name, which returns the covariance matrix of
#' the locations. The same name after `d_` returns its derivatives.
#'
#' @param covparms A numeric vector of parameters, as listed in [cov_gpgp()]. The nugget is a ratio
#'   to the variance.
#' @param locs,Z,lonlat,lonlattime A numeric matrix with a row for each point, and the covariance's
#'   columns.
#' @return An `n` by `n` matrix; or, from the `d_` functions, an array of one for each parameter.
#' @seealso [gpgp-interface]
#' @examples
#' locs <- cbind(c(0, 1, 0), c(0, 0, 2))
#' matern_isotropic(c(2, 1.5, 0.8, 0.1), locs)
#' d_exponential_scaledim(c(2, 1, 3, 0.1), locs)[, , 2]
#' @name gpgp-covariances
#' @evalRd gpgp_usage()
#' @evalNamespace sprintf("export(%s)", c(gpgp_names, paste0("d_", gpgp_names)))
NULL

gpgp_usage <- function() {
  names <- c(rbind(gpgp_names, paste0("d_", gpgp_names)))
  arguments <- vapply(rep(gpgp_names, each = 2), function(name) gpgp_layout(name)$argument, "")
  c(sprintf("\\alias{%s}", names),
    paste0("\\usage{\n", paste0(names, "(covparms, ", arguments, ")\n", collapse = ""), "}"))
}

gpgp_matrix <- function(name, covparms, locs, derivatives) {
  setting <- gpgp_setting(name, locs, gpgp_layout(name)$argument)
  settings <- make_settings()
  model <- build_model(setting_covariance(setting, covparms), setting$space, settings, derivatives)
  points <- t(setting$points)
  n <- ncol(points)
  need_memory(8 * n^2 * (4 + derivatives * (length(model$terms) + length(covparms))),
              "The dense matrix", "Use fewer points.")
  if (!derivatives) {
    return(check_result(covariance_matrix(model, points, NULL, settings, model$deviation^2)))
  }
  terms <- vapply(model$terms, function(term) c(term_matrix(model, term, points, settings)),
                  numeric(n^2))
  sizes <- crossprod(term_sizes(model), covparms_jacobian(setting$labels, covparms))
  array(check_result(terms %*% sizes), c(n, n, length(covparms)))
}

define_gpgp_functions <- function(namespace) {
  for (name in gpgp_names) {
    argument <- gpgp_layout(name)$argument
    for (derivatives in c(FALSE, TRUE)) {
      fun <- function(covparms, locs) NULL
      names(formals(fun))[2] <- argument
      body(fun) <- call("gpgp_matrix", name, quote(covparms), as.name(argument), derivatives)
      environment(fun) <- namespace
      assign(paste0(if (derivatives) "d_", name), fun, namespace)
    }
  }
}

define_gpgp_functions(environment())

#' Gradients of spherical harmonics
#'
#' The gradients of the five real spherical harmonics of degree 2, as polynomials: those in `x y`,
#' `y z`, `2 z^2 - x^2 - y^2`, `x z` and `x^2 - y^2`. The warped covariances of [cov_gpgp()] use
#' them, with `z` pointing to the south pole.
#'
#' @param xyz A numeric matrix of three columns.
#' @param Lmax The greatest degree, which must be 2.
#' @return An array with a row for each point, a column for each harmonic and a layer for each axis.
#' @examples
#' sph_grad_xyz(cbind(0.6, 0, 0.8), 2)[1, , ]
#' @export
sph_grad_xyz <- function(xyz, Lmax) { # nolint: object_name_linter.
  xyz <- read_gpgp_locations(xyz, "xyz")
  check_supplied(Lmax, "Lmax")
  if (ncol(xyz) != 3) abort_argument("xyz", "must have three columns, not ", ncol(xyz), ".")
  if (!is_number(Lmax) || Lmax != 2) abort_argument("Lmax", "must be 2.")
  aperm(vapply(harmonic_gradients, function(gradient) xyz %*% gradient, xyz), c(1, 3, 2))
}
