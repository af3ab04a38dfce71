#' How data are read
#'
#' [gp_fit()] learns a recipe from its data and keeps it, and [predict.gp_fit()] reads new data by
#' that recipe. A row's prediction never depends on the rows that come with it, on the workspace or
#' on the packages that are attached. Input that could mean two things gives an error or a warning
#' that names the column and your own row numbers; [graphgp-package] lists their classes.
#'
#' @section Terms:
#' This holds in the mean, `coords`, `time` and `noise`.
#'
#' * What a term draws from the data as a whole is kept: the mean in `I(x - mean(x))`, the bases of
#'   `scale()`, `poly()` and splines, the breaks of `cut()`, the levels of a factor. As in `lm()` it
#'   comes from every row, unless rows that `subset` or `na.action` drop would leave it undefined.
#' * Constants and functions are kept as they were. A function of your own is seen into if its body
#'   is assignments and then a result.
#' * `d$x`, `d[[name]]` and `get(name)` stand for the column that they pick. A vector from the
#'   workspace with a value for each row must be a column of the new data.
#' * A term that cannot be made row by row, such as `rank(x)`, can be fitted, but predicting from it
#'   is an error.
#' * In `coords`, `.` is every column but the response, the time and the noise. The formulas of
#'   `time` and `noise` are plain arithmetic.
#' * `(1 | site)` is a [group effect][ranef.gp_fit], `s(x)` a [smooth][graphgp-smooths], and
#'   [varying(x)][varying] a coefficient that is a field.
#'
#' @section Columns:
#' New columns are given the class and units of the fitted ones. Plain numbers are taken to be in
#' the fitted units.
#'
#' | Class | Reading |
#' | --- | --- |
#' | `units`, `difftime` | Converted, also among coordinates and between noise and response |
#' | Dates and times | A date is the start of that day in the zone of the times |
#' | `integer64` | As numbers |
#' | haven's labelled | As numbers, with declared missing values as `NA` |
#' | Factors and text | By label, in UTF-8 or Latin-1. `NA` is a level if it was one in the fit |
#' | Numbers and times as levels | By value, in any zone, and through single precision |
#' | A raster's layers | Numbers stand for logicals, class codes and dates; names may be mangled |
#'
#' A fit warns of rows that are repeated whole, of levels that differ only by case, accents or
#' spaces, of text that looks like numbers, and of dates in the first century. If no row is
#' complete, the message names the column.
#'
#' @section Gridded data:
#' A grid of terra, stars or raster is read as a row for each cell, in terra's order, and for each
#' time or other slice. Its layers are the columns, and `x` and `y` name its axes. Cells that are
#' `NA` are left out, as by `na.action`. Give `time` a name that no layer has, as in `time = ~ day`,
#' to use the grid's own times. The layers of a series may be numbered, as in `rain_1`, `rain_2`.
#'
#' In any container, data take the `"lattice"` order of [gp_order()] if they vary along two or more
#' axes, time included; if along each axis at least 60% of the cells have their next one; and if no
#' cell is over twice as wide as another, which on the sphere rules out a global grid. Gaussian
#' fits are then up to four times as fast, the more so the fewer the holes; those by the latent
#' engine gain little. An anisotropy that lies well across the axes gets the max-min order's graph.
#'
#' From 20,000 rows, coordinates that look rounded are moved onto equal steps. If the field is so
#' smooth and the data so precise that this matters, the fit goes on from the coordinates as they
#' were given, in the max-min order; or if `order` was given, it warns.
#'
#' @section Which axis is which:
#' Points of sf, sp and terra, and grids of terra, stars and sp, have a geometry. It is transformed
#' to the fit's CRS, whatever [sf::st_axis_order()] says, and fills the columns that the fit needs:
#'
#' * those that repeated the geometry of the fitted points;
#' * otherwise those of `coords`, by names such as `x`, `lon` and `easting`, and before any
#'   arithmetic, so `~ I(y / 1000) + I(x / 1000)` is read rightly. If the names do not tell, the
#'   extents do; if those do not either, the first is east, with a warning.
#'
#' A Z that varies is a third coordinate, except on the sphere, where it gives a warning. A new
#' longitude is moved by whole turns to lie nearest the fitted ones. New data give a warning if they
#' all lie more than twice the data's extent away, or any row (or most of a grid) more than ten
#' times.
#'
#' A further coordinate, or the time, may be a layer of a grid, a dimension of a stars object, or
#' the [terra::time()] of a raster, and the result then has a slice for each. The bands of a stars
#' object are read as layers, by their names.
#'
#' @section Means that the data do not determine:
#' Collinear columns have `NA` coefficients, as in `lm()`, and a new row that needs one is predicted
#' as `NA`, with a warning. A column that only varies little about a large mean, as the square of a
#' UTM northing does, is kept while about six of its digits remain, and otherwise dropped with a
#' warning.
#'
#' @section Saved fits:
#' A fit saved by version 0.1.0 did not keep what its terms drew from the data. Where that cannot be
#' recovered, predicting is an error that asks for a new fit.
#' @name graphgp-data
NULL
