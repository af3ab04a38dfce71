# Thinning, which leaves a model of the scales above its spacing.

# Which rows of a model frame, with its "(sites)", to keep: one in each square or cube of this
# `size` at each time, and one of each level of a factor that is not among the `open` columns. Rows
# that have no weight or no trials take no part. Rows that differ in any `strata` are thinned apart.
thinned_rows <- function(model, recipe, size, open, strata = NULL) {
  trials <- if (NCOL(model[[1]]) == 2 && is.numeric(model[[1]])) rowSums(model[[1]]) else 1
  weights <- if (is.null(model[["(weights)"]])) 1 else model[["(weights)"]]
  counted <- which(rep_len(trials != 0 & weights != 0, nrow(model)))
  if (length(counted) < 3) abort_argument("thin", "leaves under three rows that have any weight.")
  counted[central_rows(model[counted, , drop = FALSE], recipe, size, open,
                       slice_column(strata, counted))]
}

central_rows <- function(model, recipe, size, open, strata) {
  points <- embed_sites(model[["(sites)"]], recipe)
  axes <- spatial_axes(site_space(points, recipe))
  places <- sweep(points[, axes, drop = FALSE], 2, outline_of(points)[1, axes]) / size
  cells <- distinct_points(cbind(floor(places), points[, -axes, drop = FALSE], strata))$index
  if (max(cells) < 3) abort_argument("thin", "leaves under three rows. Use a shorter distance.")
  # The most central row of a cell, with ties settled by the contents.
  numbers <- Filter(function(x) is.numeric(unclass(x)), model[names(model) != "(place)"])
  numbers <- do.call(cbind, lapply(unname(numbers), function(x) unclass(bare_values(x))))
  sorted <- canonical_order(rowSums((places %% 1 - 0.5)^2), numbers)
  kept <- sorted[!duplicated(cells[sorted])]
  for (x in Filter(function(x) is.factor(x) || is.character(x) || is.logical(x),
                   model[!names(model) %in% open])) {
    kept <- union(kept, c(kept, sorted)[!duplicated(slice_column(x, c(kept, sorted)))])
  }
  sort(kept)
}
