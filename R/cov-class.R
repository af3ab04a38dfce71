covariance_format <- 1L

greatest_smoothness <- 1e6

as_covariance <- function(components, nugget) {
  structure(list(format = covariance_format, components = components, nugget = nugget),
            class = "gp_cov")
}

new_covariance <- function(component, nugget) {
  as_covariance(list(component), check_positive(nugget, "nugget", zero_allowed = TRUE))
}

# That of a sum or a product.
joint_nugget <- function(e1, e2) {
  nuggets <- c(e1$nugget, e2$nugget)
  if (all(is.na(nuggets))) NA_real_ else sum(nuggets, na.rm = TRUE)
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
check_covariance <- function(cov, name = "cov", needs_field = TRUE) {
  check_supplied(cov, name)
  if (!inherits(cov, "gp_cov")) {
    abort_argument(name, "must be a covariance such as cov_matern(), not ", describe_value(cov),
                   ".")
  }
  check_format(cov, name, covariance_format)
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
