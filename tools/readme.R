# Usage: Rscript readme.R README RESULTS. Runs the README's R code. Its results must be those in the
# file RESULTS, or become them if there is none.
arguments <- commandArgs(trailingOnly = TRUE)
options(warn = 2, graphgp.threads = 2)
grDevices::pdf(NULL)
set.seed(1)

lines <- readLines(arguments[1])
fences <- startsWith(lines, "```")
in_r <- c("", lines[fences])[cumsum(fences) + 1] == "```r" & !fences
for (code in parse(text = lines[in_r])) {
  last <- withVisible(eval(code, globalenv()))
  if (last$visible) utils::capture.output(print(last$value))
}

# Small fits krige by another route than large ones, and their draws and totals by others again.
small <- gp_fit(depth ~ mag, quakes[1:300, ], ~ long + lat, cov_exponential())
results <- list(
  fit = coef(fit, "covariance"), loglik = c(logLik(fit)), map = map$fit, errors = map$se.fit,
  field = field, optimum = coef(last$value),
  small = unlist(predict(small, quakes[301:400, ], se.fit = TRUE)[c("fit", "se.fit")]),
  draws = as.matrix(simulate(small, 5, 1, quakes[301:400, ])),
  total = unlist(gp_total(small, quakes[301:400, ]))
)
if (!file.exists(arguments[2])) saveRDS(results, arguments[2])
differences <- mapply(function(own, first) max(abs(own - first)) / max(abs(first)), results,
                      readRDS(arguments[2]))
agree <- !is.na(differences) & differences < 1e-5
cat(R.version.string, "differs from the first by\n")
print(signif(differences, 2))
cat(sprintf("%d passed, %d failed\n", sum(agree), sum(!agree)))
quit(status = as.integer(!all(agree)))
