library(graphgp)

# Heights in metres on a 10 m grid.
east <- 10 * seq_len(nrow(volcano))
north <- 10 * seq_len(ncol(volcano))
height <- as.vector(volcano)
intercept <- rep(1, length(height))

started <- Sys.time()
graph <- gp_graph(expand.grid(east, north), k = 30)
objective <- gp_objective(graph, cov_matern(), height, intercept)
fit <- optim(objective$par, objective$fn, objective$gr, method = "BFGS")
stopifnot(fit$convergence == 0)
cov <- objective$cov(fit$par)
mean_height <- gp_loglik(graph, cov, height, intercept)$beta

cat(sprintf("Fitted %d points in %.1f s: log-likelihood %.1f, mean %.1f m\n", length(height),
            as.numeric(Sys.time() - started, units = "secs"), -fit$value, mean_height))
print(cov, digits = 4)

set.seed(1)
fields <- list(`Maunga Whau` = height,
               `A field from the fitted Matern` = mean_height + gp_generate(graph, cov))
file <- commandArgs(trailingOnly = TRUE)[1]
png(file, width = 1200, height = 480, pointsize = 15)
par(mfrow = c(1, 2), mar = c(4, 4, 2.5, 1))
for (title in names(fields)) {
  field <- matrix(fields[[title]], nrow(volcano))
  image(east, north, field, zlim = range(unlist(fields)), col = hcl.colors(100, "Terrain"), asp = 1,
        main = title, xlab = "metres", ylab = "metres", bty = "n", useRaster = TRUE)
  contour(east, north, field, add = TRUE, col = "#00000070")
}
invisible(dev.off())
cat("Wrote", file, "\n")
