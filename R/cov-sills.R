# Covariances of several responses, in which a variance or the nugget is a matrix of sills. Only
# gp_fit() takes them. It gives the matrices to its effects, and the engines a unit_covariance().

# A `variance` or a `nugget`: one number, or a matrix.
check_sill <- function(x, name, zero_allowed = FALSE) {
  if (is.data.frame(x)) x <- as.matrix(x)
  if (!is.matrix(x) || length(x) == 1) {
    return(check_positive(if (is.matrix(x)) c(x) else x, name, zero_allowed))
  }
  fault <- sills_fault(x)
  if (!is.null(fault)) abort_argument(name, "is a matrix of sills that ", fault)
  if (!zero_allowed && isTRUE(all(x == 0))) abort_argument(name, "is a matrix that is all 0.")
  labels <- if (is.null(colnames(x))) rownames(x) else colnames(x)
  matrix((x + t(x)) / 2, nrow(x), dimnames = if (!is.null(labels)) list(labels, labels))
}

# What is wrong with a matrix, in words, or NULL.
sills_fault <- function(x) {
  if (!mode(x) %in% c("numeric", "logical") || nrow(x) != ncol(x) || any(is.infinite(x))) {
    return("is not square, with finite numbers or NA.")
  }
  known <- replace(x + 0, is.na(x), 0)
  deviations <- sqrt(pmax(diag(known), 1e-300))
  scaled <- known / tcrossprod(deviations)
  named <- all(rownames(x) == colnames(x))
  linked <- linked_outcomes(x)
  if (!named || any(is.na(x) != t(is.na(x)) | abs(scaled - t(scaled)) > 1e-6)) {
    "is not symmetric."
  } else if (anyNA(x[linked, linked]) && !all(is.na(x[linked, linked]))) {
    paste("is known in part. Among the responses that are correlated, give every entry or make",
          "them all NA. For independent ones, give 0 off the diagonal.")
  } else if (any(diag(known) < 0) || max(abs(scaled)) > 1 + 1e-8 ||
               min(eigen(scaled, TRUE, only.values = TRUE)$values) < -1e-8) {
    paste("is not positive semi-definite, so no fields can have it. Make the cross sills smaller,",
          "as by Matrix::nearPD(), or leave it out to estimate it.")
  }
}

# Those that have, or may have, a cross sill.
linked_outcomes <- function(x) {
  which(rowSums((is.na(x) | x != 0) & diag(nrow(x)) == 0) > 0)
}

# Each component's variance.
component_sills <- function(cov) {
  lapply(cov$components, function(component) component$parameters[["variance"]])
}

has_sills <- function(cov) {
  is.matrix(cov[["nugget"]]) || any(vapply(component_sills(cov), is.matrix, NA))
}

# With a list of the components' `variances`, and the `nugget`.
with_sills <- function(cov, variances, nugget) {
  as_covariance(Map(function(component, variance) {
    if (!is.null(component$parameters[["variance"]])) component$parameters$variance <- variance
    component
  }, cov$components, rep_len(variances, length(cov$components))), nugget)
}

unit_covariance <- function(cov) {
  with_sills(cov, list(1), 0)
}

# With NA in place of each matrix.
without_sills <- function(cov) {
  plain <- function(x) if (is.matrix(x)) NA_real_ else x
  if (has_sills(cov)) with_sills(cov, lapply(component_sills(cov), plain),
                                 plain(cov$nugget)) else cov
}

# The names of the variances of some `outcomes`, and of the correlations of some `pairs` of them, in
# the matrix of a component with this `suffix`, or of the ".nugget".
sill_names <- function(suffix, outcomes, pairs) {
  c(sprintf("%s.%s", if (suffix == ".nugget") "nugget" else paste0("variance", suffix), outcomes),
    sprintf("cor%s(%s, %s)", suffix, pairs[, 2], pairs[, 1]))
}

# The numbers of a covariance that has matrices, by the names that coef() has for a fit's. The
# `outcomes` name any matrix that has no names.
stated_covariance <- function(cov, outcomes = NULL) {
  matrices <- c(component_sills(cov), list(cov$nugget))
  suffixes <- c(vapply(seq_along(cov$components), component_suffix, "", cov = cov), ".nugget")
  own <- vapply(matrices, is.matrix, NA)
  plain <- parameter_vector(without_sills(cov))
  c(plain[!names(plain) %in% sub("variance.nugget", "nugget", paste0("variance", suffixes[own]))],
    unlist(unname(Map(function(x, suffix) {
      labels <- c(colnames(x), outcomes, seq_len(nrow(x)))[seq_len(nrow(x))]
      pairs <- lower_entries(nrow(x))
      correlations <- ifelse(x == 0, 0, x / tcrossprod(sqrt(diag(x))))
      stats::setNames(c(diag(x), correlations[pairs]),
                      sill_names(suffix, labels, matrix(labels[pairs], ncol = 2)))
    }, matrices[own], suffixes[own]))))
}
