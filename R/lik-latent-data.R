# The latent engine's data, and the state that it keeps between evaluations.

# The observations in their canonical order `rows`, with their distinct `sites` and which `site`
# each is at. The covariates times `basis` are the `columns`: orthogonal, with a mean square of 1,
# unless the basis is given.
latent_data <- function(observed, basis = NULL) {
  rows <- observed$canonical
  points <- observed$points[rows, , drop = FALSE]
  first <- c(TRUE, !repeats_previous(points, seq_along(rows)))
  data <- slice_columns(observed[c("y", "weights", "trials", "noise", "spread", "scale")], rows)
  covariates <- observed$covariates[rows, , drop = FALSE]
  count <- ncol(covariates)
  if (is.null(basis)) {
    basis <- if (count == 0) diag(0) else
      backsolve(qr.R(qr(covariates, tol = 0)), diag(sqrt(length(rows)), count))
  }
  c(data, observed[c("family", "space")], list(
    offset = if (length(observed$offset) > 1) observed$offset[rows] else observed$offset,
    covariates = covariates, basis = basis, columns = check_result(covariates %*% basis),
    sites = points[first, , drop = FALSE], site = cumsum(first), rows = rows,
    groups = slice_groups(observed$groups, rows)
  ))
}

# The same rows with other values.
set_engine_values <- function(engine, observed) {
  engine$data <- latent_data(observed, engine$data$basis)
  if (!is.null(engine$system$border)) engine$system$border$values <- engine$data$groups$values
}

# What one evaluation leaves for the next: the `system`, its `site` for each row and its `jitter`; a
# typical posterior variance, `spread`; and the `last` mode as list(field, coefficients, shifts), in
# the order of the sites. Here and below, a `field` ends with the effects of any groups.
new_engine <- function(data, settings) {
  list2env(list(data = data, settings = settings, plan = NULL, system = NULL, jitter = NULL,
                last = NULL, graph_for = graph_keeper()), parent = emptyenv())
}

# In any order but the max-min, the incomplete factor of a smooth field breaks down.
set_engine_plan <- function(engine, plan) {
  engine$rough <- plan$order != "maxmin"
  plan$order <- "maxmin"
  if (!is.null(plan$later)) plan$later$order <- "maxmin"
  if (plan$k >= nrow(engine$data$sites) - 1) plan <- neighbor_plan(Inf, "maxmin")
  if (!is.null(plan$chooser)) plan$chooser$nugget <- 0
  plan$keeps_order <- TRUE
  if (!identical(plan, engine$plan)) engine$system <- engine$jitter <- engine$level_share <- NULL
  engine$plan <- plan
}

current_system <- function(engine) {
  if (is.null(engine$system)) {
    data <- engine$data
    settings <- engine$settings()
    graph <- engine$graph_for(data$sites, data$space, engine$plan, settings)
    collect_garbage(graph, full = TRUE)
    system <- new_system(graph, settings)
    engine$site <- order(system$rows)[data$site]
    engine$system <- with_border(system, data$groups, engine$site)
  }
  engine$system
}

# The sums of a vector, or of each column, over the rows at each point of the system.
site_sums <- function(engine, x) {
  group_sums(x, engine$site, engine$system$n)
}

# What each row sees of the unknowns in a vector, or in each column.
at_rows <- function(engine, unknowns) {
  seen <- slice_column(unknowns, engine$site)
  groups <- engine$data$groups
  if (is.null(groups)) seen else seen + at_levels(groups, unknowns, engine$system$n)
}

# The transpose of that.
unknown_sums <- function(engine, x) {
  groups <- engine$data$groups
  if (is.null(groups)) {
    return(site_sums(engine, x))
  }
  (if (is.matrix(x)) rbind else c)(site_sums(engine, x), level_sums(groups, x, length(groups$term)))
}

# The system with this curvature for each row, but the factor that it had.
with_row_curvature <- function(engine, system, curvature) {
  system$curvature <- check_result(site_sums(engine, curvature))
  if (!is.null(system$border)) system$border$curvature <- curvature
  system
}

# The same with a new factor, or NULL if that fails.
factor_rows <- function(engine, system, curvature) {
  system <- with_row_curvature(engine, system, curvature)
  system <- with_curvature(system, system$curvature, system$damping)
  if (!is.null(system)) with_pivots(system)
}
