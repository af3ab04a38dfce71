# Usage: Rscript layers.R FOLDER. Fails if a file of R code calls a layer that comes after its own,
# or if more than four files call one another in a circle.
layers <- c("base", "cluster", "space", "cov", "graph", "op", "response", "lik", "fit", "predict",
            "assess", "gpgp", "graphgp")
most_in_a_circle <- 4

paths <- list.files(commandArgs(trailingOnly = TRUE)[1], "[.]R$", full.names = TRUE)
files <- basename(paths)
code <- lapply(paths, function(path) as.list(parse(path, keep.source = FALSE)))
is_definition <- function(x) is.call(x) && identical(x[[1]], as.name("<-")) && is.name(x[[2]])
defined <- lapply(code, function(own) {
  vapply(Filter(is_definition, own), function(x) as.character(x[[2]]), "")
})
file_of <- stats::setNames(rep(seq_along(files), lengths(defined)), unlist(defined))

# A worker's task is named by a string, which counts as a call.
tasks_in <- function(x) {
  if (!is.call(x)) {
    return(NULL)
  }
  c(if (identical(x[[1]], as.name("run_task")) && is.character(x[[3]])) x[[3]],
    unlist(lapply(Filter(is.call, as.list(x)), tasks_in)))
}

names_used <- function(x) {
  if (is_definition(x)) x <- x[[3]]
  if (is.call(x) && identical(x[[1]], as.name("function"))) {
    return(c(codetools::findGlobals(eval(x)), tasks_in(x)))
  }
  codetools::findGlobals(as.function(list(x)))
}

calls <- do.call(rbind, lapply(seq_along(files), function(from) {
  used <- intersect(unlist(lapply(code[[from]], names_used)), names(file_of))
  data.frame(from = rep(from, length(used)), to = unname(file_of[used]), name = used)
}))

layer <- match(sub("-.*", "", files), layers)
upward <- calls[which(layer[calls$to] > layer[calls$from]), ]

reaches <- diag(length(files)) > 0
reaches[cbind(calls$from, calls$to)] <- TRUE
for (doubling in seq_len(ceiling(log2(length(files))))) reaches <- reaches %*% reaches > 0
circles <- unique(lapply(seq_along(files), function(file) files[reaches[file, ] & reaches[, file]]))

faults <- c(
  sprintf("%s has the prefix of no layer", files[is.na(layer)]),
  sprintf("%s is defined twice", names(file_of)[duplicated(names(file_of))]),
  sprintf("%s uses %s, from the later layer of %s", files[upward$from], upward$name,
          files[upward$to]),
  sprintf("These call one another in a circle: %s",
          vapply(circles[lengths(circles) > most_in_a_circle], toString, ""))
)
writeLines(c(faults, sprintf("%d files; the largest circle has %d", length(files),
                             max(lengths(circles)))))
quit(status = as.integer(length(faults) > 0))
