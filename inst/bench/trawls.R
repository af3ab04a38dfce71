# Two trawl surveys beside sdmTMB, if that is installed: Tweedie models with yearly means, a lasting
# field and one for each year. sdmTMB has one thread, so give graphgp one too.
#
#   export GRAPHGP_BENCH_THREADS=1 OPENBLAS_NUM_THREADS=1
#   Rscript trawls.R pcod.rda qcs_grid.rda pollock.rda
script <- sub("--file=", "", grep("--file=", commandArgs(), value = TRUE))
source(file.path(dirname(script), "common.R"))
describe_machine("sdmTMB")
tables <- lapply(commandArgs(trailingOnly = TRUE), function(path) as.data.frame(get(load(path))))

# The index is over any `cells`, of 4 square kilometres. The `cutoff` is that of sdmTMB's mesh.
compare <- function(name, formula, data, cutoff, cells = NULL) {
  report <- function(package, fitting, indexing) {
    fit <- NULL
    times <- c(seconds(fit <- fitting(), 3), if (!is.null(cells)) seconds(indexing(fit), 3))
    cat(sprintf("%s, %s: %s s; log-likelihood %.1f\n", name, package,
                paste(signif(times, 3), collapse = " + "), logLik(fit)))
    sum(times)
  }
  ours <- report("graphgp", function() {
    gp_fit(formula, data, ~ X + Y, time = ~ year, family = "tweedie",
           cov_matern(smoothness = 1, time_range = Inf) +
             cov_matern(smoothness = 1, time_range = 0))
  }, function(fit) gp_total(fit, cells, ~ year, 4))
  if (!installed("sdmTMB")) return(invisible())
  theirs <- report("sdmTMB", function() {
    sdmTMB::sdmTMB(formula, data, sdmTMB::make_mesh(data, c("X", "Y"), cutoff = cutoff),
                   time = "year", family = sdmTMB::tweedie(), spatiotemporal = "iid")
  }, function(fit) {
    sdmTMB::get_index(predict(fit, cells, return_tmb_object = TRUE), area = 4, bias_correct = TRUE)
  })
  cat(sprintf("%.1f times faster\n", theirs / ours))
}

compare("Cod", density ~ 0 + factor(year) + depth_scaled + depth_scaled2, tables[[1]], 10,
        merge(tables[[2]], data.frame(year = sort(unique(tables[[1]]$year)))))
pollock <- tables[[3]][seq_len(nrow(tables[[3]])) %% 10 != 0, ]
compare("Pollock", density ~ 0 + factor(year), pollock, 40)
