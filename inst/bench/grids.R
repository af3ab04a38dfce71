# The lattice order beside the others, on full grids of a million cells. Given the library of an
# earlier version, it also times that version's default fit.
#
#   OPENBLAS_NUM_THREADS=1 Rscript grids.R [LIBRARY]
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine()

set.seed(1)
cube <- as.matrix(expand.grid(1:100, 1:100, 1:100))
xi <- rnorm(nrow(cube))
cov <- cov_matern(1, 10, 0.8, 0.01)
time_order <- function(order) {
  building <- seconds(graph <- gp_graph(cube, 30, order = order), 3)
  c(graph = building, generate = seconds(gp_generate(graph, cov, xi)),
    gradient = seconds(gp_loglik(graph, cov, xi, gradient = TRUE)),
    batches = max(gp_depth(graph)), logdet = gp_logdet(graph, cov))
}
cat("A cube at k = 30. A lower log determinant is a better approximation.\n")
print(round(t(sapply(c("lattice", "tree", "maxmin"), time_order)), 3))

default_fit <- quote({
  set.seed(1)
  cells <- expand.grid(x = 1:1000 / 1000, y = 1:1000 / 1000)
  cells$z <- gp_generate(gp_graph(cells, 30), cov_matern(1, 0.05, 0.8, 0.001))
  taken <- seconds(fit <- gp_fit(z ~ 1, cells, ~ x + y), 3, 60)
  data.frame(version = getNamespaceVersion("graphgp"), seconds = taken, engine = fit$engine,
             loglik = format(fit$loglik, nsmall = 1), shortfall = fit$error[["shortfall"]])
})
libraries <- c(list(.libPaths()), as.list(commandArgs(trailingOnly = TRUE)))
cat("\nThe default fit to a square: the median of three\n")
print(do.call(rbind, lapply(libraries, in_new_process, default_fit)), row.names = FALSE)
