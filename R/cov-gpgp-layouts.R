# GpGp's covariance functions: a Matern of some smoothness, after one of these linear transforms.

# The gradients of the five spherical harmonics of degree 2 are these matrices times (x, y, z).
harmonic_gradients <- lapply(
  list(c(0, 1, 0, 1, 0, 0, 0, 0, 0), c(0, 0, 0, 0, 0, 1, 0, 1, 0),
       c(-1, 0, 0, 0, -1, 0, 0, 0, 2) / sqrt(3), c(0, 0, 1, 0, 0, 0, 1, 0, 0),
       c(1, 0, 0, 0, -1, 0, 0, 0, 0)),
  function(entries) matrix(entries * sqrt(15 / pi) / 2, 3)
)

# Each transform takes the values of its parameters and the number of axes, and returns the matrix
# that takes differences to ranges. They must take complex values, which give their derivatives.
by_one_range <- function(p, axes) diag(rep(1 / p[1], axes), axes)

by_axis_ranges <- function(p, axes) diag(1 / p, axes)

by_space_and_time <- function(p, axes) diag(1 / c(rep(p[1], axes - 1), p[2]))

by_upper_triangle <- function(p, axes) replace(diag(axes), upper.tri(diag(axes), diag = TRUE), p)

by_lower_triangle <- function(p, axes) t(by_upper_triangle(p, axes))

# GpGp's matern_anisotropic2D is not the |L x| of its manual: it has the squares of |t(L) x|^2 and
# the cross term of |L x|^2, which need not make a distance.
by_mixed_triangle <- function(p, axes) {
  cross <- p[2] * p[3] / p[1]
  rest <- p[2]^2 + p[3]^2 - cross^2
  if (!isTRUE(Re(rest) > 0)) {
    abort("not_positive_definite", "\"matern_anisotropic2D\" needs L11^2 (L21^2 + L22^2) to be ",
          "above (L21 L22)^2.")
  }
  by_upper_triangle(c(p[1], cross, sqrt(rest)), 2)
}

by_drift <- function(p, axes) {
  p[c(1, 4, 6)] * rbind(c(1, p[2], p[3] + p[2] * p[5]), c(0, 1, p[5]), c(0, 0, 1))
}

# GpGp's sphere has radius 1, and its third axis points south.
to_gpgp_sphere <- function() diag(c(1, 1, -1) / earth_radius_km)

# Adapts a transform on GpGp's sphere to points in km on the Earth. Five parameters after the
# `ranges`, if there are any, warp the sphere.
on_unit_sphere <- function(transform, ranges) {
  function(p, axes) {
    warp <- Reduce(`+`,
                   Map(`*`, p[-seq_len(ranges)], harmonic_gradients[seq_along(p[-(1:ranges)])]),
                   diag(3))
    metric <- transform(p, axes)
    metric[1:3, 1:3] <- metric[1:3, 1:3] %*% warp %*% to_gpgp_sphere()
    metric
  }
}

# `ranges` are the transform's parameters that precede the smoothness, and `last` those that follow
# the nugget; a name that ends in # is repeated for each axis or column of the basis. `columns` is
# the least and the most that the locations may have.
new_layout <- function(transform, ranges, columns = c(1, Inf), last = character(), sphere = FALSE,
                       category = character(), argument = "locs") {
  list(transform = if (sphere) on_unit_sphere(transform, length(ranges)) else transform,
       ranges = ranges, last = last, columns = rep_len(columns, 2), sphere = sphere,
       category = category, argument = argument, time = "time_range" %in% ranges,
       basis = "loading#" %in% last)
}

gpgp_layouts <- local({
  timed <- c("range", "time_range")
  warp <- paste0("warp", 1:5)
  sphere <- function(...) {
    new_layout(by_one_range, "range", 2, ..., sphere = TRUE, argument = "lonlat")
  }
  spheretime <- function(...) {
    new_layout(by_space_and_time, timed, 3, ..., sphere = TRUE, argument = "lonlattime")
  }
  list(
    isotropic = new_layout(by_one_range, "range"),
    scaledim = new_layout(by_axis_ranges, "range#"),
    anisotropic2D = new_layout(by_lower_triangle, c("L11", "L21", "L22"), 2),
    anisotropic3D = new_layout(by_lower_triangle, c("L11", "L21", "L22", "L31", "L32", "L33"), 3),
    anisotropic3D_alt = new_layout(by_drift, c("B11", "B12", "B13", "B22", "B23", "B33"), 3),
    spacetime = new_layout(by_space_and_time, timed, c(2, Inf)),
    nonstat_var = new_layout(by_one_range, "range", c(2, Inf), "loading#", argument = "Z"),
    sphere = sphere(), sphere_warp = sphere(warp),
    spheretime = spheretime(), spheretime_warp = spheretime(warp),
    categorical = new_layout(by_one_range, "range", c(2, Inf), category = "variance"),
    spacetime_categorical = new_layout(by_space_and_time, timed, c(3, Inf), category = "variance"),
    spacetime_categorical_local = new_layout(by_space_and_time, timed, c(3, Inf),
                                             category = c("variance", timed, "smoothness"))
  )
})

# The smoothness that each prefix of GpGp's names fixes; NA where it is a parameter.
gpgp_smoothness <- c(matern = NA, exponential = 0.5, matern15 = 1.5, matern25 = 2.5, matern35 = 3.5,
                     matern45 = 4.5)

gpgp_names <- c(
  paste0("matern_", names(gpgp_layouts)),
  paste0("exponential_", grep("categorical", names(gpgp_layouts), value = TRUE, invert = TRUE)),
  paste0(rep(names(gpgp_smoothness)[-(1:2)], each = 2), c("_isotropic", "_scaledim"))
)

gpgp_layout <- function(name) {
  layout <- gpgp_layouts[[sub("^[^_]*_", "", name)]]
  if (name == "matern_anisotropic2D") layout$transform <- by_mixed_triangle
  c(layout, smoothness = gpgp_smoothness[[sub("_.*", "", name)]])
}

# The names of GpGp's `covparms`, in its order, with `repeats` of those that end in #.
gpgp_labels <- function(layout, repeats) {
  labels <- c("variance", layout$ranges, if (is.na(layout$smoothness)) "smoothness",
              sprintf("category_%s", layout$category), "nugget", layout$last)
  unlist(lapply(labels, function(label) {
    if (endsWith(label, "#")) sprintf(sub("#", "%d", label), seq_len(repeats)) else label
  }))
}

# The names of `covparms` for locations with this many columns.
gpgp_labels_for <- function(layout, columns) {
  gpgp_labels(layout, if (layout$basis) columns - 2 else columns)
}

# The names of `count` parameters, or of the nearest number of them that the layout allows.
gpgp_labels_of <- function(layout, count) {
  gpgp_labels(layout, max(count - length(gpgp_labels(layout, 0)), !layout$basis))
}

gpgp_roles <- function(labels) {
  roles <- sub("^category_|[0-9]+$", "", labels)
  roles[roles %in% c("L", "B", "warp", "loading")] <- "signed"
  replace(roles, grepl("^[LB](11|22|33)$", labels), "inverse_range")
}

# How many of the points' coordinates, from the first, the transform acts on.
gpgp_axes <- function(layout, dimension) {
  if (layout$basis) 2 else dimension - (length(layout$category) > 0)
}

check_gpgp_columns <- function(name, columns, argument) {
  allowed <- gpgp_layout(name)$columns
  if (columns < allowed[1] || columns > allowed[2]) {
    abort_argument(argument, "has ", columns, " columns, but \"", name, "\" needs ",
                   if (allowed[2] > allowed[1]) "at least ", allowed[1], ". See ?cov_gpgp.")
  }
}

# The indices in `labels` of the transform's parameters. The `prefix` "category_" selects those of
# the field within a category.
transform_parameters <- function(labels, prefix = "") {
  which(grepl(paste0("^", prefix, "(range|time_range|[LB][0-9]|warp)"), labels))
}
