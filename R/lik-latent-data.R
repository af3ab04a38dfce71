# The latent engine's data, and the state that it keeps between evaluations.

# The observations in their canonical order `rows`, with their distinct `sites` and which `site`
# each is at. The covariates times `basis` are the `columns`: orthogonal, with a mean square of 1 in
# the row_scales(), unless the basis is given. Samples whose noise is correlated have `places`.
latent_data <- function(observed, basis = NULL) {
  rows <- observed$canonical
  stacked <- stacked_rows(rows, length(rows), observed$design$predictors)
  points <- observed$points[rows, , drop = FALSE]
  first <- c(TRUE, !repeats_previous(points, seq_along(rows)))
  data <- slice_columns(observed[c("y", "weights", "trials", "noise", "spread", "scale", "bounds")],
                        rows)
  covariates <- observed$covariates[stacked, , drop = FALSE]
  design <- slice_design(observed$design, stacked)
  if (is.null(basis)) basis <- orthogonal_basis(covariates / row_scales(design), length(rows))
  c(data, observed[c("family", "space", "approximation", "tolerance")], list(
    offset = if (length(observed$offset) > 1) observed$offset[stacked] else observed$offset,
    covariates = covariates, basis = basis, columns = check_result(covariates %*% basis),
    sites = points[first, , drop = FALSE], site = cumsum(first), rows = rows,
    design = design, places = if (length(noisy_together(design)) > 0) {
      sample_places(design$sample, design$outcome, noisy_together(design))
    }
  ))
}

# Each row's typical deviation, where outcomes have units of their own.
row_scales <- function(design) {
  if (is.null(design$scales)) 1 else design$scales[design$outcome]
}

orthogonal_basis <- function(covariates, n = nrow(covariates)) {
  if (ncol(covariates) == 0) diag(0) else
    backsolve(qr.R(qr(covariates, tol = 0)), diag(sqrt(n), ncol(covariates)))
}

# The same rows with other values.
set_engine_values <- function(engine, observed) {
  engine$given <- latent_data(observed, engine$given$basis)
  engine$evaluated <- NULL
}

# The engine's `data` are those that it was `given`, as the `parameters` of their design make them.
set_engine_design <- function(engine, parameters) {
  data <- engine$given
  if (length(parameters$mixing) > 0) {
    data$design_slopes <- mixing_slopes(data$design)
    data$design <- mixed_design(data$design, parameters$mixing)
  }
  if (!is.null(data$design$sills)) data <- with_outcome_sills(data, parameters$sills, engine$stages)
  engine$data <- data
  if (!is.null(engine$system$border)) {
    engine$system$border[design_columns] <- data$design[design_columns]
  }
}

# What one evaluation leaves for the next: the `system`, and its `site` for each row; for each field
# its `jitter` and a `small_variance` of its posterior; and the `last` mode as
# list(unknowns, coefficients, shifts), in the order of the sites. It may have `stand_ins`, a
# new_guide() as `guide`, and the whole `mode` that was last `evaluated`, with its mode_key() `at`.
new_engine <- function(data, settings) {
  list2env(list(given = data, data = data, settings = settings, plan = NULL, system = NULL,
                jitter = NULL, last = NULL, graph_for = graph_keeper()), parent = emptyenv())
}

# Unless the order goes from coarse to fine, the incomplete factor of a smooth field breaks down.
set_engine_plan <- function(engine, plan) {
  engine$rough <- isTRUE(plan$rough)
  plan$rough <- NULL
  plan$order <- coarse_order(plan$order)
  if (plan$k >= nrow(engine$data$sites) - 1) plan <- neighbor_plan(Inf, "maxmin")
  if (!is.null(plan$chooser)) plan$chooser$nugget <- 0
  if (shares_rows(engine$given$design) && !engine$rough) {
    plan$n0 <- max(plan$n0, min(dense_sites_of_fields, nrow(engine$data$sites) %/% 6))
  }
  plan$keeps_order <- TRUE
  if (!identical(plan, engine$plan)) {
    engine$system <- engine$jitter <- engine$data_pivots <- engine$guide <- engine$evaluated <- NULL
  }
  engine$plan <- plan
}

current_system <- function(engine) {
  if (is.null(engine$system)) {
    data <- engine$data
    system <- empty_system()
    if (count_fields(data$design) > 0) {
      settings <- engine$settings()
      graph <- engine$graph_for(data$sites, data$space, engine$plan, settings)
      collect_garbage(graph, full = TRUE)
      system <- new_system(graph, settings, count_fields(data$design))
    }
    engine$site <- order(system$rows)[data$site]
    engine$system <- with_border(system, data$design, engine$site)
  }
  engine$system
}

# Each field's build_model(), from its components of `cov`. The rest is as for that.
engine_models <- function(engine, cov, wanted = FALSE, by_shear = FALSE) {
  indices <- parameter_indices(cov)
  wanted <- rep_len(wanted, sum(lengths(indices)))
  lapply(field_components(engine$data$design, cov), function(own) {
    build_model(with_components(cov, own), engine$data$space,
                engine$settings(), c(wanted[unlist(indices[own])], FALSE), binned = FALSE,
                by_shear = rep_len(by_shear, length(indices))[own])
  })
}

# The sizes of those `models`' terms, with a row for each parameter of `cov` but the nugget.
field_term_sizes <- function(engine, models, cov) {
  indices <- parameter_indices(cov)
  Reduce(cbind, init = matrix(0, sum(lengths(indices)), 0), Map(function(model, own) {
    sizes <- matrix(0, sum(lengths(indices)), length(model$terms))
    sizes[unlist(indices[own]), ] <- utils::head(term_sizes(model), -1)
    sizes
  }, models, field_components(engine$data$design, cov)))
}

# The system's point for each row and predictor.
stacked_sites <- function(engine) {
  predictors <- engine$data$design$predictors
  if (predictors == 1) engine$site else rep(engine$site, predictors)
}

# What each row and predictor sees of the fields, in a vector of unknowns or in each column.
at_fields <- function(engine, unknowns) {
  sites <- stacked_sites(engine)
  seen <- lapply(seq_along(engine$system$priors), function(field) {
    rows <- if (field == 1) sites else engine$system$n * (field - 1L) + sites
    times_loadings(engine$data$design, field, slice_column(unknowns, rows))
  })
  if (length(seen) > 0) Reduce(`+`, seen) else zero_rows(unknowns, length(sites))
}

# The transpose of that.
field_sums <- function(engine, x) {
  sums <- lapply(seq_along(engine$system$priors), function(field) {
    group_sums(times_loadings(engine$data$design, field, x), stacked_sites(engine), engine$system$n)
  })
  if (length(sums) > 0) stack_parts(sums) else zero_rows(x, 0)
}

# `count` zeros, in each column if x is a matrix.
zero_rows <- function(x, count) {
  if (is.matrix(x)) matrix(0, count, ncol(x)) else numeric(count)
}

# The same two for all the unknowns.
at_rows <- function(engine, unknowns) {
  seen <- at_fields(engine, unknowns)
  if (is.null(engine$system$border)) seen else
    seen + at_effects(engine$data$design, unknowns, engine$system$size)
}

unknown_sums <- function(engine, x) {
  if (is.null(engine$system$border)) field_sums(engine, x) else
    stack_parts(list(field_sums(engine, x), effect_sums(engine$data$design, x)))
}

# With Z a row's loadings: for each site, the sum of t(Z) W Z over its rows, whose blocks are W.
site_blocks <- function(engine, blocks) {
  design <- engine$data$design
  if (is.null(design$loadings) && design$predictors == 1) {
    return(field_sums(engine, blocks))
  }
  loadings <- stacked_loadings(engine)
  sums <- field_sums(engine, times_blocks(blocks, loadings))
  new_blocks(ncol(loadings), function(f, g) field_rows(engine$system, f, sums)[, g])
}

# For each row, Z S t(Z), where the sites' blocks are S.
row_blocks <- function(engine, blocks) {
  design <- engine$data$design
  if (is.null(design$loadings) && design$predictors == 1) {
    return(blocks[engine$site])
  }
  loadings <- stacked_loadings(engine)
  # Each field's column of the blocks is a vector of unknowns.
  outer_blocks(design$predictors, at_fields(engine, matrix(blocks, ncol = ncol(loadings))),
               loadings)
}

stacked_loadings <- function(engine) {
  loadings <- engine$data$design$loadings
  if (is.null(loadings)) matrix(1, length(stacked_sites(engine))) else loadings
}

# The system with this curvature for each row, but the factor that it had.
with_row_curvature <- function(engine, system, curvature) {
  system$curvature <- check_result(site_blocks(engine, curvature))
  if (!is.null(system$border)) system$border$curvature <- curvature
  system
}

# The same with a new factor, or NULL if that fails.
factor_rows <- function(engine, system, curvature) {
  engine$guide <- engine$evaluated <- NULL # their factor is about to be overwritten
  system <- with_row_curvature(engine, system, curvature)
  system <- with_curvature(system, system$curvature, system$damping)
  if (!is.null(system)) with_pivots(system)
}

uses_stand_ins <- function(data) {
  data$approximation != "laplace" && !is_quadratic(data$family)
}
