# The KL divergence of Vecchia's approximation from the exact process, by order and k, beside
# GpGp's default (grouped max-min, m = 30) if it is installed. 5,000 uniform points in 2-d.
#
#   Rscript divergence.R
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine("GpGp")

set.seed(1)
n <- 5000
locs <- matrix(runif(2 * n), n)
models <- expand.grid(smoothness = c(0.5, 1.5), nugget = c(0, 0.01, 0.1))
plan <- expand.grid(k = c(30, 40, 50, 60), order = c("maxmin", "tree"), stringsAsFactors = FALSE)
graphs <- Map(function(k, order) gp_graph(locs, k, order = order), plan$k, plan$order)
names(graphs) <- paste(plan$order, plan$k)

if (installed("GpGp")) {
  ordered <- locs[GpGp::order_maxmin(locs), ]
  groups <- GpGp::group_obs(GpGp::find_ordered_nn(ordered, 30))
}

# The divergence is half the excess of the log determinant.
divergences <- mapply(function(smoothness, nugget) {
  cov <- cov_matern(1, 0.05 / smoothness, smoothness, nugget)
  exact <- 2 * sum(log(diag(chol(gp_covariance(cov, locs)))))
  peer <- if (installed("GpGp")) {
    covfun_name <- if (smoothness == 0.5) "exponential_isotropic" else "matern15_isotropic"
    -n * log(2 * pi) - 2 * GpGp::vecchia_grouped_meanzero_loglik(
      c(1, 0.05 / smoothness, nugget), covfun_name, numeric(n), ordered, groups
    )$loglik
  }
  (c(GpGp = peer, vapply(graphs, gp_logdet, numeric(1), cov)) - exact) / 2
}, models$smoothness, models$nugget)
print(cbind(models, t(signif(divergences, 3))), row.names = FALSE)
