# A covariance in the form of gp_model in src/kernel/model.h: curves, and derivative "terms".
# All of it is divided by deviation^2. A term's `size` turns its sum into its share of the
# derivative for each `parameter`.

# Derivatives are either for the parameters that are `wanted`, or along one `direction`. With
# `binned`, a table's derivatives are gathered into bins rather than being a term each. `by_shear`
# says for each component whether its derivatives are for shears in place of angles: see
# metric_forms(). `noisy` says that the pass will add noise.
build_model <- function(cov, space, settings, wanted = FALSE, direction = NULL, binned = TRUE,
                        by_shear = FALSE, noisy = FALSE) {
  cov <- placed_covariance(cov, space)
  indices <- parameter_indices(cov)
  count <- sum(lengths(indices)) + 1
  wanted <- rep_len(if (is.null(direction)) wanted else direction != 0, count)
  parts <- unlist(recursive = FALSE, Map(function(component, own, by_shear) {
    request <- list(wanted = wanted[own], direction = unname(direction[own]), binned = binned,
                    by_shear = by_shear)
    parts <- kind_of(component)$describe(component, request, space, settings)
    lapply(parts, c, list(parameters = own))
  }, cov$components, indices, by_shear))

  total <- sum(vapply(parts, `[[`, numeric(1), "variance")) + cov$nugget
  if (!(total > 1e-300 && total < 1e300)) abort_overflow()
  unit <- 4^round(log(total, 4)) # scaling by a power of two is exact
  model <- list(
    deviation = sqrt(unit), diagonal = total / unit, nugget = cov$nugget / unit,
    scales = do.call(cbind, lapply(parts, `[[`, "scale")), curves = list(), components = list(),
    terms = list(), bin_count = 0L, parameter_count = count,
    user_defined = any_user_defined(cov), very_smooth = is_very_smooth(cov)
  )
  check_scales(model$scales, space, settings)
  alone <- length(parts) == 1 + sum(parts[[1]]$later_factors) && !noisy
  for (part in parts) model <- add_component(model, part, alone)
  if (wanted[count]) {
    nugget <- c(new_term(count, 0L, 1 / unit, 1, kind = "nugget"), component = 0L)
    model$terms <- c(model$terms, list(nugget))
  }
  model$terms <- lapply(model$terms, function(term) {
    weight <- if (is.null(direction) || anyNA(term$parameter)) 1 else direction[term$parameter]
    c(term, direction = sum(term$size * weight))
  })
  model
}

# The variance at a point, nugget included, in the units of the data.
total_variance <- function(model) {
  model$diagonal * model$deviation^2
}

check_scales <- function(scales, space, settings) {
  span <- max(abs(space$extent * scales))
  if (!isTRUE(span <= if (settings$single) 1e17 else 1e150)) {
    abort("overflow", "The locations span ", format(span), " ranges, too many to square",
          if (settings$single) " in single precision", ". Use a larger range.")
  }
}

add_component <- function(model, part, alone) {
  parameters <- part$parameters
  # A later factor is a correlation, which has no units.
  unit <- if (sum(part$earlier_factors) > 0) 1 else model$deviation^2
  share <- part$size / unit
  part$curves$value <- scale_curve(part$curves$value, share)
  used <- unique(c("value", vapply(part$terms, `[[`, "", "curve")))
  number_of <- function(name) length(model$curves) + match(name, used, nomatch = 0L)

  terms <- lapply(unname(part$terms), function(term) {
    if (term$curve == "value") {
      term$size <- term$size / share
      term$diagonal <- term$diagonal * share
      # Subtracting the nugget from K is free, but loses accuracy if little else is left.
      if (alone && share > 0.01 && term$axis == 0) term$kind <- term_kinds[["signal"]]
    }
    term$parameter <- parameters[as.integer(term$parameter)]
    term$curve <- number_of(term$curve)
    term$size <- term$size / unit
    c(term, component = length(model$components) + 1L)
  })
  component <- list(curve = number_of("value"), first_bin = -1L, shear = part$shear,
                    first_basis = 0L, variance = part$variance / unit, step = part[["step"]],
                    earlier_factors = sum(part$earlier_factors),
                    later_factors = sum(part$later_factors))
  if (length(part$loadings) > 0) {
    component$first_basis <- nrow(model$scales) - length(part$loadings)
    if (is.null(model$loadings)) model$loadings <- 0 * model$scales
    model$loadings[-seq_len(component$first_basis), length(model$components) + 1] <- part$loadings
  }
  if (!is.null(part$bins)) {
    component$first_bin <- model$bin_count
    component$table <- list(r = part$bins, parameters = parameters)
    model$bin_count <- model$bin_count + 2L * (length(part$bins) + 1L)
  }
  model$terms <- c(model$terms, terms)
  model$components <- c(model$components, list(component))
  model$curves <- c(model$curves, unname(part$curves[used]))
  model
}

without_derivatives <- function(model) {
  model$terms <- list()
  model$bin_count <- 0L
  model$components <- lapply(model$components, utils::modifyList,
                             list(first_bin = -1L, table = NULL))
  model
}

# The terms' sizes, as a matrix with a row for each parameter and a column for each term.
term_sizes <- function(model) {
  sizes <- matrix(0, model$parameter_count, length(model$terms))
  for (index in seq_along(model$terms)) {
    sizes[model$terms[[index]]$parameter, index] <- model$terms[[index]]$size
  }
  sizes
}

# The derivative for each parameter, from the sums of the terms and then of the bins.
sums_to_gradient <- function(model, sums) {
  gradient <- c(term_sizes(model) %*% sums[seq_along(model$terms)])
  for (component in model$components) {
    table <- component$table
    if (is.null(table)) next
    bins <- length(model$terms) + component$first_bin + seq_len(2 * (length(table$r) + 1))
    gradient[table$parameters] <- bins_to_values(table$r, sums[bins]) / model$deviation^2
  }
  gradient
}
