library(graphgp)

# Heights in metres on a 10 m grid. The fit sees a third of them, and none on one slope.
set.seed(1)
east <- 10 * seq_len(nrow(volcano))
north <- 10 * seq_len(ncol(volcano))
grid <- data.frame(expand.grid(east = east, north = north), height = c(volcano))
seen <- runif(nrow(grid)) < 1 / 3 & (grid$east - 570)^2 + (grid$north - 320)^2 > 120^2

fit <- gp_fit(height ~ 1, grid[seen, ], coords = ~ east + north)
print(summary(fit))
map <- predict(fit, grid, se.fit = TRUE)
errors <- (map$fit - grid$height)[!seen]
cat(sprintf("\nAt the %d hidden cells: RMSE %.2f m, and %.0f%% are within two standard errors.\n",
            length(errors), sqrt(mean(errors^2)), 100 * mean(abs(errors) < 2 * map$se.fit[!seen])))

draw <- function(values, title, palette = "Terrain", limits = c(90, 200), contours = TRUE) {
  field <- matrix(values, length(east))
  image(east, north, field, zlim = limits, col = hcl.colors(100, palette), asp = 1, main = title,
        xlab = "metres", ylab = "metres", bty = "n")
  if (contours) contour(east, north, field, add = TRUE, col = "#00000070", labcex = 0.8)
}
file <- commandArgs(trailingOnly = TRUE)[1]
png(file, width = 1100, height = 860, pointsize = 16)
par(mfrow = c(2, 2), mar = c(4, 4, 2.5, 1))
draw(ifelse(seen, grid$height, NA), "Data: Maunga Whau", contours = FALSE)
draw(map$fit, "Prediction (m)")
draw(map$se.fit, "Standard error (m)", "Zissou 1", range(map$se.fit))
draw(simulate(fit, newdata = grid, type = "latent")$sim_1, "A field that agrees with the data")
invisible(dev.off())
cat("Wrote", file, "\n")
