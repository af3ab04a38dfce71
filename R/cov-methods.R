# Sums, parameters and printing of covariances.

#' @rdname cov_matern
#' @export
`+.gp_cov` <- function(e1, e2) {
  check_covariance(e1, "e1", several = TRUE)
  check_covariance(e2, "e2", several = TRUE)
  if (!kind_of(e1$components[[1]])$summable || !kind_of(e2$components[[1]])$summable) {
    abort_argument("e1", "or `e2` is from cov_gpgp(), which cannot be part of a sum. Use ",
                   "cov_matern() and its relatives.")
  }
  as_covariance(c(e1$components, e2$components), joint_nugget(e1, e2))
}

#' @rdname cov_matern
#' @export
coef.gp_cov <- function(object, ...) {
  check_covariance(object, "object", needs_field = FALSE, several = TRUE)
  if (has_sills(object)) stated_covariance(object) else parameter_vector(object)
}

#' @rdname cov_matern
#' @export
print.gp_cov <- function(x, ...) {
  check_covariance(x, "x", needs_field = FALSE, several = TRUE)
  show <- function(value) {
    if (is.matrix(value)) return("below")
    if (anyNA(value)) return("?")
    if (length(value) > 6) return(paste(length(value), "numbers"))
    text <- toString(vapply(value, format, "", ...))
    if (length(value) > 1) paste0("(", text, ")") else text
  }
  lines <- vapply(x$components, function(component) {
    values <- vapply(component$parameters, show, "")
    paste0(kind_of(component)$label(component), ": ",
           toString(sprintf("%s = %s", names(values), values)))
  }, "")
  cat("<gp_cov>\n", paste0("  ", c(lines, paste("nugget:", show(x$nugget))), "\n"), sep = "")
  for (sills in Filter(is.matrix, c(component_sills(x), list(x$nugget)))) {
    cat("\n")
    print(sills, ...)
  }
  invisible(x)
}

# A covariance that the operators can use.
complete_covariance <- function(cov) {
  check_covariance(cov)
  if (is.na(cov$nugget)) cov$nugget <- 0
  values <- parameter_vector(cov)
  if (anyNA(values)) {
    abort_argument("cov", "has no value for ", format_names(names(values)[is.na(values)]),
                   ". Give every parameter, or estimate them with gp_fit().")
  }
  cov
}

describe_components <- function(cov) {
  if (length(cov$components) == 0) {
    return("no field")
  }
  rotated <- vapply(cov$components, is_rotated, logical(1))
  paste0(ifelse(rotated, "anisotropic ", ""), unlist(by_component(cov, "label")), collapse = " + ")
}
