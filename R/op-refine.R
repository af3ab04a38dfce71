#' Add points to a graph and a field
#'
#' `gp_extend()` puts new points after all the old ones, in the tree order among themselves. Each
#' is conditioned on its nearest neighbours among the old points and the new ones before it. The
#' old points keep their rows, their neighbours and so their distribution.
#'
#' `gp_refine()` then generates the new points' values given the old values.
#'
#' @inheritParams gp_covariance
#' @param graph For `gp_extend()`, any graph. For `gp_refine()`, one that `gp_extend()` returned.
#' @param locs The new locations, in the form and units of the old ones.
#' @param values The old points' values: a numeric vector, or a matrix with a row for each.
#' @param xi Standard normal numbers for the new points, with as many columns as `values`. Zeros
#'   give the conditional mean. If left out, they are drawn by [stats::rnorm()].
#' @return `gp_extend()`: a graph whose rows are the old points and then the new.
#'   `gp_refine()`: the old values, unchanged, and then the new ones.
#' @examples
#' cov <- cov_matern(1, 1, 1.5)
#' coarse <- 0:10
#' fine <- seq(0.01, 9.99, by = 0.02)
#' graph <- gp_graph(coarse)
#' values <- gp_generate(graph, cov)
#' refined <- gp_refine(gp_extend(graph, fine), cov, values)
#' plot(c(coarse, fine), refined, pch = ".", xlab = "location")
#' points(coarse, values)
#' @export
gp_extend <- function(graph, locs, backend = getOption("graphgp.backend", "auto"),
                      threads = getOption("graphgp.threads"),
                      precision = getOption("graphgp.precision", "double")) {
  settings <- make_settings(backend, threads, precision)
  check_intact(graph)
  extended_graph(graph, read_new_points(graph, locs, "locs"), settings)
}

# Locations in the space of a graph's points.
read_new_points <- function(graph, locs, name) {
  locs <- read_locations(locs, name)
  dimension <- nrow(graph$points)
  if (NCOL(locs) != dimension - graph$lonlat) {
    abort_argument(name, "has ", NCOL(locs), " coordinates, but the graph has ",
                   dimension - graph$lonlat, ".")
  }
  need_graph_memory(as.double(graph$n) + NROW(locs), 2 * dimension, graph$requested)
  new <- embed_locations(locs, graph$lonlat, name)
  location_extent(new, name)
  new
}

extended_graph <- function(graph, new, settings) {
  old_order <- integer(graph$n)
  old_order[graph$ranks + 1L] <- graph$rows + 1L
  permutation <- c(old_order, graph$n + order_points(new, NULL, "tree", settings))
  build_graph(rbind(graph_points(graph), new), graph$requested, "extended", permutation,
              graph$lonlat, settings)
}

#' @rdname gp_extend
#' @export
gp_refine <- function(graph, cov, values, xi = NULL,
                      backend = getOption("graphgp.backend", "auto"),
                      threads = getOption("graphgp.threads"),
                      precision = getOption("graphgp.precision", "double")) {
  check_intact(graph)
  job <- covariance_job(graph, complete_covariance(cov), make_settings(backend, threads, precision))
  values <- check_finite(check_numeric(values, "values"), "values")
  known <- NROW(values)
  if (known == 0 || known > graph$n || any(graph$ranks[graph$rows < known] >= known)) {
    abort_argument("values", "is for ", format_count(known), " points, but the graph is not an ",
                   "extension of that many. Give a value for each point before gp_extend().")
  }
  added <- graph$n - known
  if (is.null(xi)) xi <- matrix(stats::rnorm(as.double(added) * NCOL(values)), added, NCOL(values))
  xi <- check_point_values(xi, "xi", added)
  if (NCOL(xi) != NCOL(values)) {
    abort_argument("xi", "has ", NCOL(xi), " columns, but `values` has ", NCOL(values), ".")
  }

  size <- max(largest(values), first_deviation(job) * input_size(job, xi))
  result <- checked_field(job, size, refine(job, as.matrix(values), as.matrix(xi)))
  if (is.matrix(values)) shaped_like(result, rbind(values, as.matrix(xi))) else result
}

# The given `values` of the first rows, and then the others generated from `xi`. If every dense
# point is given, the job needs no dense factor.
refine <- function(job, values, xi) {
  graph <- job$graph
  known <- nrow(values)
  both <- rbind(values, xi)
  dense <- NULL
  if (known < graph$n0) {
    old <- seq_len(known)
    given <- take_rows(both, job$rows[old])
    noise <- take_rows(both, job$rows)
    noise[old, ] <- dense_whiten(job$upper[old, old, drop = FALSE], given)
    dense <- crossprod(job$upper, noise)
    dense[old, ] <- given
  }
  run_pass(job, "generate", ncol(both), result = pass_array(both, dense), known = known)$result
}
