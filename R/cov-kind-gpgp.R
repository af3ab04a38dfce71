#' GpGp's covariance functions, for `gp_fit()` and the operators
#'
#' Any of the 33 covariances of the GpGp package, as a covariance. [gp_fit()] also takes the name
#' alone. Its `coords` are then the columns of GpGp's `locs`, in order; a time that comes last may
#' be given as `time` instead, and the covariances on the sphere imply `lonlat = TRUE`. A graph
#' serves only the covariances whose columns are all coordinates, since it measures distance in
#' every one.
#'
#' A name is a correlation, an underscore and a transform. `matern` has the smoothness as a
#' parameter and goes with every transform. `exponential` goes with all but the categorical ones.
#' `matern15`, `matern25`, `matern35` and `matern45` have the smoothness 1.5 to 4.5, and go with
#' `isotropic` and `scaledim`.
#'
#' `covparms` is the variance, the transform's first parameters, the smoothness if it is one, those
#' of the categories, the nugget *as a ratio to the variance*, and any last parameters:
#'
#' | Transform | Columns | First | Categories | Last |
#' | --- | --- | --- | --- | --- |
#' | `isotropic` | any | range | | |
#' | `scaledim` | any | a range for each | | |
#' | `anisotropic2D` | 2 | L11, L21, L22 | | |
#' | `anisotropic3D` | 3 | L11, L21, L22, L31, L32, L33 | | |
#' | `anisotropic3D_alt` | 3 | B11, B12, B13, B22, B23, B33 | | |
#' | `spacetime` | space, time | range, time range | | |
#' | `sphere`, `sphere_warp` | longitude, latitude | range | | 5 to warp |
#' | `spheretime`, `spheretime_warp` | the same, time | range, time range | | 5 to warp |
#' | `nonstat_var` | 2, a basis | range | | a loading for each |
#' | `categorical` | space, category | range | variance | |
#' | `spacetime_categorical` | space, time, category | range, time range | variance | |
#' | `spacetime_categorical_local` | the same | range, time range | a second Matern's four | |
#'
#' * With the lower triangular `L`, distance in ranges is `|L (x - x')|`. For `B` the matrix has the
#'   rows `B11 * c(1, B12, B13 + B12 * B23)`, `B22 * c(0, 1, B23)` and `B33 * c(0, 0, 1)`.
#' * `matern_anisotropic2D` follows GpGp's results, which differ from its manual: the squared
#'   distance is `(L11 x)^2 + 2 L21 L22 x y + (L21^2 + L22^2) y^2`, and must be positive.
#' * On the sphere, distance is the chord at radius 1. Warping adds to each point the gradients of
#'   the five spherical harmonics of degree 2, times the parameters; see [sph_grad_xyz()].
#' * With a basis, the field is multiplied by the exponential of the basis times the loadings. The
#'   nugget is not.
#' * Each category, a number, adds an effect of its own: a constant, or an independent Matern.
#'   Labels must be at least `1e-6` apart.
#'
#' @param covfun_name A string such as `"matern_sphere_warp"`.
#' @param covparms A numeric vector in GpGp's order, with `NA` for those to estimate, or `NULL` to
#'   estimate all. A nugget above 0 needs the variance too.
#' @return An object of class `gp_cov`, which cannot be part of a sum. As in every other, its nugget
#'   is a variance and comes last in `coef()`.
#' @seealso [gpgp-interface] for GpGp's own functions.
#' @examples
#' cov_gpgp("matern_anisotropic2D", c(NA, NA, NA, NA, 1.5, NA))
#'
#' # A variance that changes with latitude.
#' gp_fit(depth ~ 1, quakes, ~ long + lat + I(lat + 20), cov = "exponential_nonstat_var", k = 20)
#' @export
cov_gpgp <- function(covfun_name, covparms = NULL) {
  name <- check_gpgp_name(covfun_name)
  if (!is.null(covparms)) {
    covparms <- check_covparms(covparms, gpgp_labels_of(gpgp_layout(name), length(covparms)), name,
                               missing_allowed = TRUE)
  }
  new_gpgp_covariance(name, covparms)
}

check_gpgp_name <- function(name, argument = "covfun_name") {
  check_supplied(name, argument)
  if (!has_shape(name, "character", 1) || !name %in% gpgp_names) {
    abort_argument(argument, "must name one of the covariance families in ?cov_gpgp, such as ",
                   "\"matern_isotropic\", not ", describe_value(name), ".")
  }
  as.vector(name)
}

# Checks GpGp's `covparms`, and returns them named by `labels`.
check_covparms <- function(covparms, labels, name, argument = "covparms", missing_allowed = FALSE) {
  check_supplied(covparms, argument)
  if (!(is.numeric(covparms) || is.logical(covparms)) || length(covparms) != length(labels)) {
    abort_argument(argument, "must be ", length(labels), " numbers for \"", name, "\" here (",
                   toString(labels), "), not ", describe_value(covparms), ".")
  }
  values <- stats::setNames(as.double(covparms), labels)
  roles <- gpgp_roles(labels)
  sound <- is.finite(values) &
    (roles == "signed" | values > 0 | (roles == "nugget" & values == 0)) &
    (roles != "smoothness" | values <= greatest_smoothness)
  bad <- which(!sound & !(missing_allowed & is.na(values) & !is.nan(values)))[1]
  if (!is.na(bad)) {
    abort_argument(argument, "has ", values[bad], " for its element ", bad, ", the ", labels[bad],
                   ", which must be finite",
                   switch(roles[bad], signed = "", nugget = " and at least 0",
                          smoothness = ", above 0 and at most 1e6", " and above 0"), ".")
  }
  values
}

# `covparms` is NULL or has been checked.
new_gpgp_covariance <- function(name, covparms) {
  if (is.null(covparms)) {
    labels <- gpgp_labels_of(gpgp_layout(name), 0)
    covparms <- stats::setNames(rep(NA_real_, length(labels)), labels)
  }
  ratio <- covparms[["nugget"]]
  if (isTRUE(ratio > 0) && is.na(covparms[["variance"]])) {
    abort_argument("covparms", "fixes the nugget, a ratio, but not the variance. Fix both, or use ",
                   "fit_model() with `fixed_parms`.")
  }
  component <- new_component("gpgp", as.list(covparms[names(covparms) != "nugget"]), name = name)
  as_covariance(list(component), if (isTRUE(ratio == 0)) 0 else ratio * covparms[["variance"]])
}

kind_gpgp <- function() {
  new_kind(
    is_sound_gpgp, describe_gpgp, start_gpgp,
    roles = function(component) gpgp_roles(names(component$parameters)),
    shape = shape_gpgp, metric = metric_gpgp, coordinates = coordinates_gpgp,
    smoothness = function(component) {
      values <- component_values(component)
      max(gpgp_layout(component$name)$smoothness, values[gpgp_roles(names(values)) == "smoothness"],
          na.rm = TRUE)
    },
    label = function(component) component$name,
    # Its ranges on the sphere are in radians.
    range_unit = function(component) if (gpgp_layout(component$name)$sphere) earth_radius_km else 1,
    summable = FALSE
  )
}

is_sound_gpgp <- function(component) {
  values <- component_values(component)
  if (!isTRUE(component[["name"]] %in% gpgp_names) || any(lengths(component$parameters) != 1)) {
    return(FALSE)
  }
  labels <- setdiff(gpgp_labels_of(gpgp_layout(component$name), length(values) + 1), "nugget")
  roles <- gpgp_roles(labels)
  identical(names(values), labels) && all(values[roles != "signed"] > 0, na.rm = TRUE) &&
    all(values[roles == "smoothness"] <= greatest_smoothness, na.rm = TRUE)
}

# The component with a parameter for each axis or column of the basis that `space` has.
shape_gpgp <- function(component, space) {
  layout <- gpgp_layout(component$name)
  if (layout$sphere != space$lonlat) {
    abort_argument("cov", "is \"", component$name, "\", which needs `lonlat = ", layout$sphere,
                   "`.")
  }
  columns <- length(space$extent) - space$lonlat
  check_gpgp_columns(component$name, columns, "locs")
  labels <- setdiff(gpgp_labels_for(layout, columns), "nugget")
  if (identical(labels, names(component$parameters))) {
    return(component)
  }
  if (!all(is.na(component_values(component)))) {
    abort_argument("cov", "has the parameters ", format_names(names(component$parameters)),
                   ", but these locations need ", format_names(labels), ".")
  }
  replace(component, "parameters",
          list(as.list(stats::setNames(NA_real_ * seq_along(labels), labels))))
}

# Starting values, from the size of each of the points' coordinates.
start_gpgp <- function(component, space, variance, fraction) {
  layout <- gpgp_layout(component$name)
  labels <- names(component$parameters)
  roles <- gpgp_roles(labels)
  axes <- gpgp_axes(layout, length(space$extent))
  sizes <- space$extent[seq_len(axes)]
  positive <- function(x) fraction * nonzero_width(x, fraction)
  width <- sqrt(sum(sizes[seq_len(axes - layout$time)]^2))
  if (layout$sphere) width <- width / earth_radius_km
  guesses <- c(variance = variance, range = positive(width), time_range = 2 * positive(sizes[axes]),
               smoothness = 0.8, signed = 0)[roles]
  guesses[grepl("^range[0-9]", labels)] <- positive(sizes)
  guesses[roles == "inverse_range"] <- 1 / positive(sizes)
  # The field within a category starts with longer ranges, so that the two fields can be told apart.
  unname(guesses * ifelse(startsWith(labels, "category_") & endsWith(labels, "range"), 1.5, 1))
}

coordinates_gpgp <- function(component, count, has_time) {
  layout <- gpgp_layout(component$name)
  categories <- length(layout$category) > 0
  if (has_time && (!layout$time || categories)) {
    abort_argument("time", "must be left out for \"", component$name, "\"",
                   if (categories && layout$time) ": put it in `coords`, before the category", ".")
  }
  check_gpgp_columns(component$name, count + has_time, "coords")
  timed <- layout$time && !has_time
  list(lonlat = layout$sphere, timed = timed,
       extra = if (layout$basis) count - 2 else timed + categories)
}

metric_gpgp <- function(component, dimension) {
  layout <- gpgp_layout(component$name)
  values <- component_values(component)
  axes <- seq_len(gpgp_axes(layout, dimension))
  metric <- diag(0, dimension)
  metric[axes, axes] <- layout$transform(values[transform_parameters(names(values))], length(axes))
  metric <- metric / max(abs(metric))
  if (any(abs(metric) != diag(dimension))) metric
}
