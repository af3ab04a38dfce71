# Format 2 has matrices of sills. A covariance with none keeps format 1, which every version reads.
covariance_format <- 2L

greatest_smoothness <- 1e6

as_covariance <- function(components, nugget) {
  cov <- structure(list(format = 1L, components = components, nugget = nugget), class = "gp_cov")
  if (has_sills(cov)) replace(cov, "format", covariance_format) else cov
}

new_covariance <- function(component, nugget) {
  as_covariance(list(component), check_sill(nugget, "nugget", zero_allowed = TRUE))
}

# That of a sum or a product.
joint_nugget <- function(e1, e2) {
  given <- Filter(function(x) is.matrix(x) || !is.na(x), list(e1$nugget, e2$nugget))
  added <- Filter(function(x) !identical(x, 0), given)
  if (length(added) == 2 &&
        (anyNA(unlist(added)) || !identical(attributes(added[[1]]), attributes(added[[2]])))) {
    abort_argument("e2", "has a `nugget` that cannot be added to that of `e1`. Give only one.")
  }
  if (length(given) == 0) NA_real_ else Reduce(`+`, given)
}

is_sound_component <- function(component) {
  kind <- if (is.list(component) && has_shape(kind_name(component), "character", 1)) {
    kind_of(component)
  }
  parameters <- if (!is.null(kind)) component[["parameters"]]
  is.list(parameters) && all(vapply(parameters, is.double, logical(1))) &&
    !any(is.infinite(unlist(parameters[!grepl("^time_range", names(parameters))]))) &&
    kind$is_sound(component)
}

# Unless it `needs_field`, it may have no components, as that of a fit with `cov = NULL` has.
# Only for `several` responses may it have matrices.
check_covariance <- function(cov, name = "cov", needs_field = TRUE, several = FALSE) {
  check_supplied(cov, name)
  if (!inherits(cov, "gp_cov")) {
    abort_argument(name, "must be a covariance such as cov_matern(), not ", describe_value(cov),
                   ".")
  }
  check_format(cov, name, covariance_format)
  if (cov$format == 2 && isTRUE(quietly(has_sills(cov)))) {
    if (!several) {
      abort_argument(name, "has a matrix of sills, which is for a gp_fit() to several responses.")
    }
    matrices <- Filter(is.matrix, c(component_sills(cov), list(cov$nugget)))
    cov <- if (length(unlist(lapply(matrices, sills_fault))) == 0) without_sills(cov)
  }
  components <- cov[["components"]]
  sound <- identical(names(cov), c("format", "components", "nugget")) && is.list(components) &&
    all(vapply(components, is_sound_component, logical(1))) &&
    has_shape(cov[["nugget"]], "double", 1) && !isTRUE(cov$nugget < 0 || cov$nugget == Inf)
  if (!sound) {
    abort("damaged", "`", name, "` is damaged. Make it again with its constructor.")
  }
  if (needs_field && length(components) == 0) {
    abort_argument(name, "has no field, only a nugget. Use a covariance such as cov_matern().")
  }
}
