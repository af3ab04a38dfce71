# nolint start: object_name_linter, object_length_linter.

#' GpGp's likelihoods
#'
#' Vecchia's log-likelihood on neighbours that you give, with a mean of zero or with the
#' coefficients of `X` profiled out.
#'
#' @inheritParams gpgp-covariances
#' @inheritParams find_ordered_nn
#' @param covfun_name A string: one of the covariances of [cov_gpgp()].
#' @param y A numeric vector with a value for each point.
#' @param X A numeric matrix of covariates with a row for each point and independent columns.
#' @param locs A numeric matrix with a row for each point, and the covariance's columns.
#' @param NNlist Groups, as from [group_obs()].
#' @return A list of `loglik`; with `X`, the coefficients `betahat` and their information matrix
#'   `betainfo`; and from the `_grad_info` functions, the gradient `grad` and the Fisher information
#'   `info` for `covparms`.
#' @seealso [gpgp-interface]. [gp_loglik()] is faster for many calls, since a graph is checked and
#'   laid out once.
#' @examples
#' locs <- as.matrix(quakes[, c("long", "lat")])
#' neighbors <- find_ordered_nn(locs, 20)
#' covparms <- c(4e4, 3, 0.1)
#' vecchia_meanzero_loglik(covparms, "exponential_isotropic", quakes$depth - 300, locs, neighbors)
#' vecchia_grouped_profbeta_loglik_grad_info(covparms, "exponential_isotropic", quakes$depth,
#'                                           cbind(1, quakes$mag), locs, group_obs(neighbors))
#' @export
vecchia_meanzero_loglik <- function(covparms, covfun_name, y, locs, NNarray) {
  listed_likelihood(covparms, covfun_name, y, NULL, locs, NNarray, grouped = FALSE)["loglik"]
}

#' @rdname vecchia_meanzero_loglik
#' @export
vecchia_profbeta_loglik <- function(covparms, covfun_name, y, X, locs, NNarray) {
  listed_likelihood(covparms, covfun_name, y, X, locs, NNarray, grouped = FALSE)
}

#' @rdname vecchia_meanzero_loglik
#' @export
vecchia_profbeta_loglik_grad_info <- function(covparms, covfun_name, y, X, locs, NNarray) {
  listed_likelihood(covparms, covfun_name, y, X, locs, NNarray, grouped = FALSE, wanted = TRUE)
}

#' @rdname vecchia_meanzero_loglik
#' @export
vecchia_grouped_meanzero_loglik <- function(covparms, covfun_name, y, locs, NNlist) {
  listed_likelihood(covparms, covfun_name, y, NULL, locs, NNlist, grouped = TRUE)["loglik"]
}

#' @rdname vecchia_meanzero_loglik
#' @export
vecchia_grouped_profbeta_loglik <- function(covparms, covfun_name, y, X, locs, NNlist) {
  listed_likelihood(covparms, covfun_name, y, X, locs, NNlist, grouped = TRUE)
}

#' @rdname vecchia_meanzero_loglik
#' @export
vecchia_grouped_profbeta_loglik_grad_info <- function(covparms, covfun_name, y, X, locs, NNlist) {
  listed_likelihood(covparms, covfun_name, y, X, locs, NNlist, grouped = TRUE, wanted = TRUE)
}

# nolint end

listed_likelihood <- function(covparms, covfun_name, y, covariates, locs, neighbors, grouped,
                              wanted = FALSE) {
  setting <- gpgp_setting(covfun_name, locs)
  covparms <- check_covparms(covparms, setting$labels, setting$name)
  n <- nrow(setting$points)
  check_supplied(covariates, "X")
  observed <- read_observations(y, covariates, n, setting$space)
  if (!grouped) neighbors <- read_neighbor_array(neighbors, n)
  lists <- if (grouped) group_lists(neighbors, n) else array_lists(neighbors)
  graph <- ragged_graph(lists, setting$points, setting$space, make_settings())
  gpgp_likelihood(gaussian_likelihood(observed, graph = graph, data = prepare_data(observed)),
                  setting$name, covparms, rep(wanted, length(covparms)))
}

# GpGp's list, for labelled `covparms`. The derivatives are right for those that are `wanted`.
gpgp_likelihood <- function(likelihood, name, covparms, wanted) {
  jacobian <- covparms_jacobian(names(covparms), covparms)
  result <- likelihood$evaluate(new_parameters(new_gpgp_covariance(name, covparms)),
                                c(abs(jacobian) %*% wanted) > 0, any(wanted))
  root <- with_root(result$mean)$root
  betainfo <- if (is.null(root)) diag(0, 0) else crossprod(backsolve(root, diag(nrow(root))))
  c(list(loglik = result$loglik, betahat = c(numeric(), unname(result$mean$coefficients))),
    if (any(wanted)) {
      list(grad = c(crossprod(jacobian, flat_gradient(result))),
           info = crossprod(jacobian, unname(result$information) %*% jacobian))
    },
    list(betainfo = betainfo))
}
