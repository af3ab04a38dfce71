# Averages over polygons, as weighted sums over points that fill them.

check_no_covariates <- function(covariates, mask) {
  if (!is.null(covariates)) {
    abort_argument("covariates", "is for polygons. Other `newdata` hold their own.")
  }
  mask
}

check_area_arguments <- function(mask, trials) {
  check_no_mask(mask)
  if (!is.null(trials)) abort_argument("trials", "does not go with averages over polygons.")
}

# The results of predict() for polygons, as list(result, covariance).
predict_areas <- function(fit, polygons, covariates, quantity, k, how, joint) {
  count <- nrow(polygons) * count_shown(fit)
  cells <- area_cells(fit, polygons, covariates, function(cells) {
    need_sum_resources(fit, cells, k, how)
    if (joint) need_joint_resources(fit, count, c(k, 100)[1], how, cells)
  })
  cells <- outcome_cells(fit, cells, nrow(polygons))
  result <- matrix(NA_real_, count, length(quantity$names))
  filled <- sort(unique(cells$sum))
  covariance <- if (joint) matrix(NA_real_, count, count)
  if (length(filled) > 0) {
    cells$sum <- match(cells$sum, filled)
    sums <- warning_once(sum_predictions(fit, cells, quantity, k, how, joint))
    result[filled, ] <- cbind(sums$estimate, sums$bounds, sums$exceedance,
                              if ("se.fit" %in% quantity$names) sums$se)
    if (joint) covariance[filled, filled] <- sums$correlation * tcrossprod(sums$se)
  }
  list(result = matrix(result, nrow(polygons)), covariance = covariance)
}

# Targets that fill sf `polygons`, with the polygon that each is in as its `sum`, and a `weight`.
# `check(count)` may refuse so many. `coarser()` gives a quarter as many, for filling_errors().
# If only a `rough` filling is wanted, it has a few dozen points for each.
area_cells <- function(fit, polygons, covariates, check, rough = FALSE) {
  check(least_area_points * nrow(polygons))
  frame <- area_frame(fit, sf::st_crs(polygons))
  areas <- areas_in_frame(polygon_areas(sf::st_geometry(polygons)), frame)
  columns <- polygon_columns(fit$recipe, plain_frame(polygons, "newdata"))
  layers <- covariate_layers(covariates, fit$recipe, columns, frame$crs)
  place <- function(counts) {
    points <- Map(fill_area, areas, counts, frame$sphere)
    list(all = do.call(rbind, c(points, list(matrix(0, 0, 3)))),
         owner = rep(seq_along(points), vapply(points, nrow, 0L)))
  }
  read <- function(points) {
    cells <- read_all_targets(open_targets(fit, area_source(points, columns, layers, frame)))
    c(cells, list(sum = points$owner[cells$places], weight = points$all[cells$places, 3],
                  noun = "row"))
  }
  first <- place(if (rough) max(least_area_points / 10, 3000 / length(areas)) else
                   least_area_points / 10)
  if (rough) {
    return(read(first))
  }
  flat <- setdiff(which(lengths(areas) > 0), first$owner)
  if (length(flat) > 0) {
    warn("missing", "The polygons in ", format_rows(flat), " enclose no area, so their results ",
         "are NA. Try sf::st_make_valid().", rows = flat)
  }
  counts <- area_point_counts(fit, suppressWarnings(read(first)), length(areas))
  if (!is.null(layers)) counts <- pmax(counts, 4 * layers$cells(first, length(areas)))
  counts <- pmin(counts, most_area_points)
  check(sum(counts))
  cells <- read(place(counts))
  if (length(cells$sum) > 0) {
    covered <- group_sums(cells$weight, cells$sum, length(areas))
    cells$weight <- cells$weight / covered[cells$sum]
    warn_of_uncovered(covered)
  }
  c(cells, coarser = function() tie_cells(suppressWarnings(read(place(counts / 4))), cells))
}

# Callers regroup and reweight the `fine` cells, so each `coarse` one is tied to a fine `anchor` in
# its polygon, and has its weight as a `ratio` to that one's. The `compared` fine cells are those of
# the polygons that have both.
tie_cells <- function(coarse, fine) {
  anchor <- match(coarse$sum, fine$sum)
  tied <- which(!is.na(anchor))
  if (length(tied) > 0) {
    share <- coarse$weight / group_sums(coarse$weight, coarse$sum)[coarse$sum]
    list(targets = slice_targets(coarse, tied), anchor = anchor[tied],
         ratio = (share / fine$weight[anchor])[tied], compared = fine$sum %in% coarse$sum)
  }
}

warn_of_uncovered <- function(covered) {
  rows <- which(covered > 0 & covered < 0.95)
  if (length(rows) > 0) {
    warn("missing", "Covariates are missing over up to ", ceiling(100 * (1 - min(covered[rows]))),
         "% of the polygons in ", format_rows(rows), ", whose averages are of the rest.",
         rows = rows)
  }
}

# Where the areas are filled, which is in the fit's coordinates: their `crs`, whether they are on
# the `sphere`, and any `transform` from the polygons' `own`.
area_frame <- function(fit, own) {
  own <- known_crs(own)
  crs <- known_crs(fit$recipe$crs)
  if (fit$recipe$lonlat && !is.null(own) && !is_geographic(crs)) crs <- known_crs(4326)
  if (is.null(own) || is.null(crs)) crs <- own
  list(crs = crs, own = own, transform = crs_transformer(own, crs, "newdata"),
       sphere = if (is.null(crs)) fit$recipe$lonlat else is_geographic(crs))
}

areas_in_frame <- function(areas, frame) {
  warning_once(Map(function(area, row) {
    if (is_geographic(frame$own) || (is.null(frame$own) && frame$sphere)) {
      area <- lapply(area, unwrapped_part, row)
    }
    if (!is.null(frame$transform)) {
      area <- map_rings(map_rings(area, densified_ring), frame$transform)
    }
    if (!all(is.finite(unlist(area)))) {
      abort_argument("newdata", "has a polygon in ", format_rows(row),
                     " that is not finite in the ",
                     "fit's CRS.", rows = row)
    }
    if (frame$sphere && !is.null(frame$transform)) lapply(area, unwrapped_part, row) else area
  }, areas, seq_along(areas)))
}

# Without those that would put the whole polygon at one place, such as its centre's coordinates.
polygon_columns <- function(recipe, frame) {
  planar <- Filter(function(link) all(link$axis <= 2), recipe$links)
  inputs <- input_columns(recipe$coords, recipe$columns)
  axes <- if (length(recipe$axes) > 2 && sum(!is.na(named_axis(inputs))) >= 2) {
    inputs[!is.na(named_axis(inputs))]
  } else {
    input_columns(utils::head(recipe$coords, 2), recipe$columns)
  }
  as.list(frame)[!names(frame) %in% c(axes, linked_columns(planar))]
}

# A source of the `points`, which have their polygon's `columns` and the values of any `layers`.
area_source <- function(points, columns, layers, frame) {
  geometry <- `colnames<-`(points$all[, 1:2, drop = FALSE], c("X", "Y"))
  if (frame$sphere) geometry[, 1] <- wrap_longitudes(geometry[, 1], c(-180, 180))
  structure(class = "area_source", list(open = function(wanted) {
    own <- columns[find_columns(wanted, names(columns), "newdata")]
    read <- function(rows) {
      at <- geometry[rows, , drop = FALSE]
      list(columns = c(slice_columns(own, points$owner[rows]),
                       if (!is.null(layers)) layers$read(at)),
           geometry = at, cells = points$owner[rows])
    }
    new_source(nrow(geometry), read, outline = outline_of(geometry), crs = frame$crs,
               geographic = is_geographic(frame$crs), raster = !is.null(layers),
               names = c(names(columns), layers$names))
  }))
}

# Enough for each of `count` areas that the points' own roughness is lost in the error: ten for each
# site among its `rough` cells, and two to a range.
area_point_counts <- function(fit, rough, count) {
  counts <- rep(least_area_points, count)
  sites <- embed_sites(fit$sites, fit$recipe)
  axes <- utils::head(spatial_axes(site_space(sites, fit$recipe)), 2 + fit$recipe$lonlat)
  sites <- distinct_points(sites[, axes, drop = FALSE])$points
  sample <- t(sites[scattered_rows(nrow(sites), 1e4), , drop = FALSE])
  range <- min(Filter(function(range) range > 0, shortest_ranges(fields_covariance(fit))), Inf)
  for (rows in split(seq_along(rough$sum), rough$sum)) {
    box <- outline_of(rough$points[rows, axes, drop = FALSE])
    box <- box + c(-0.1, 0.1) * rep(diff(box), each = 2)
    inside <- mean(colSums(sample >= box[1, ] & sample <= box[2, ]) == length(axes))
    counts[rough$sum[rows[1]]] <- max(least_area_points, 7 * inside * nrow(sites),
                                      min(sum(diff(box)^2) / range^2, 2e4))
  }
  counts
}

# NULL, or for a raster: the `names` of its layers; `read(points)`, the values at points in `crs`
# of those that the fit needs; and about how many `cells(points, count)` each of their areas covers.
covariate_layers <- function(covariates, recipe, columns, crs) {
  if (is.null(covariates)) {
    return(NULL)
  }
  if (!inherits(covariates, c("SpatRaster", "BasicRaster"))) {
    abort_argument("covariates", "must be a raster of terra, not ", describe_value(covariates),
                   ". Convert it with terra::rast().")
  }
  require_package("terra", "to read this grid")
  if (inherits(covariates, "BasicRaster")) covariates <- terra::rast(covariates)
  source <- terra_source(covariates, names(recipe$columns), character())
  for (name in intersect(names(source$read(1)$columns), names(columns))) {
    abort_argument("covariates", "has a layer `", name,
                   "`, and the polygons a column of that name. ",
                   "Drop one.", column = name)
  }
  transform <- crs_transformer(crs, known_crs(source$crs), "covariates")
  locate <- function(points) {
    if (!is.null(transform)) points <- transform(points)
    if (source$geographic) points[, 1] <- wrap_longitudes(points[, 1], source$outline[, 1])
    points
  }
  list(names = source$names, read = function(points) terra_at(covariates, source, locate(points)),
       cells = function(points, count) {
         at <- locate(points$all[, 1:2, drop = FALSE])
         spans <- vapply(split(seq_along(points$owner), factor(points$owner, seq_len(count))),
                         function(rows) prod(diff(outline_of(at[rows, , drop = FALSE]))), 0)
         ifelse(is.finite(spans), spans / prod(terra::res(covariates)), 0)
       })
}
