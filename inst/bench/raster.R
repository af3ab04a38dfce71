# A map of 36 million cells, from a covariate in one GeoTIFF to predictions with standard errors in
# another: its time, the peak memory of the whole process, and its values beside a data frame's.
#
#   OPENBLAS_NUM_THREADS=1 Rscript raster.R [observations [side]]
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine("terra")
given <- as.numeric(commandArgs(trailingOnly = TRUE))
sizes <- replace(c(n = 100, side = 6000), seq_along(given), given)
files <- tempfile(c("height", "map"), fileext = ".tif")

# In a child, so that making the covariate does not count towards the peak.
invisible(parallel::mccollect(parallel::mcparallel({
  like <- terra::rast(terra::ext(0, 1, 0, 1), nrows = sizes[["side"]], ncols = sizes[["side"]],
                      crs = "", names = "height")
  terra::writeRaster(sin(9 * terra::init(like, "x")), files[1], names = "height")
  NULL
})))
grid <- terra::rast(files[1])

set.seed(1)
data <- data.frame(x = runif(sizes[["n"]]), y = runif(sizes[["n"]]))
data$height <- sin(9 * data$x)
data$z <- data$height + gp_generate(gp_graph(data[1:2]), cov_exponential(1, 0.1, 0.1))
fit <- gp_fit(z ~ height, data, ~ x + y, cov_exponential())
map <- NULL
time <- seconds(map <- predict(fit, grid, se.fit = TRUE, filename = files[2]), 1)
cat(sprintf("%.0f cells in %.0f s, with a peak of %.0f MiB\n", terra::ncell(grid), time,
            peak_bytes() / 2^20))

cells <- sample(terra::ncell(grid), 1e4)
expected <- predict(fit, cbind(terra::xyFromCell(grid, cells), grid[cells]), se.fit = TRUE)
cat("Greatest difference from a data frame of 10,000 of them:",
    max(abs(as.matrix(map[cells]) - cbind(expected$fit, expected$se.fit))), "\n")
unlink(files)
