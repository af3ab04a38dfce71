# Functions of the parameters in which a likelihood is nearly linear, for R/lik-surrogate.R.
#
# Whittle's likelihood adds up log(S) + I / S over frequencies, where S is the variance that the
# model gives each and I what the data show. So a rough S in a few bands has the likelihood's curved
# ridges and its walls, which no quadratic in the parameters has.

# A function from rows of par to columns of log(S) and 1 / S, for each field and each variance of an
# effect. `at` is a search's result for some `observed` data. S is 1 at its par.
spectral_terms <- function(at, observed) {
  table <- at$table
  cov <- table_covariance(table)
  indices <- parameter_indices(cov)
  bands <- frequency_bands(observed$space, length(observed$y))
  weight <- if (is.null(observed$weights)) 1 else mean(observed$weights)
  effects <- which(table$owner == "effects")
  # An effect's variance counts beside the error of one of its levels, which the information shows.
  errors <- sqrt(2 / pmax(diag(at$state$information), 0.02))[match(effects, which(table$free))]
  spectra <- function(par) {
    values <- matrix(table$value, nrow(table), nrow(par))
    values[table$free, ] <- at$scale$natural_columns(t(par))
    noise <- values[table$role == "nugget", ] / weight + sum(at$doubts$noise)
    fields <- lapply(field_components(observed$design, cov), function(own) {
      Reduce(`+`, init = noise, lapply(own, function(index) {
        band_variances(take_rows(values, indices[[index]]), table$role[indices[[index]]],
                       cov$components[[index]], bands)
      }))
    })
    list(fields = do.call(cbind, c(fields, list(noise))), effects = t(take_rows(values, effects)))
  }
  first <- spectra(rbind(at$par))
  function(par) {
    own <- Map(function(x, first) x / rep(c(first), each = nrow(par)), spectra(par), first)
    levels <- lapply(c(0.1, 0.5, 2), function(share) {
      knee <- rep(share * errors, each = nrow(par))
      (own$effects + knee) / (1 + knee)
    })
    spectrum <- do.call(cbind, c(list(own$fields), levels))
    spectrum[!is.finite(spectrum) | spectrum == 0] <- 1
    cbind(log(spectrum), 1 / spectrum)
  }
}

# The upper `edges` of the bands, from the region's size to that of the closest of n rows; and the
# `gains`, which are n over the number of frequencies in each.
frequency_bands <- function(space, n) {
  dimension <- max(length(spatial_axes(space)) - space$lonlat, 1)
  steps <- exp(seq(0, log(10) + log(n) / dimension, length.out = 12))
  list(edges = 4 * steps / nonzero_width(spatial_width(space)),
       gains = pmax(n / diff(c(0, steps^dimension)), 1))
}

# A column for each band, from the `values` of a component's parameters. It is taken as a Matern on
# the plane, of whose variance a share (1 + (f range)^2)^-smoothness lies beyond the frequency f.
band_variances <- function(values, roles, component, bands) {
  if (!all(c("variance", "range") %in% roles)) {
    return(outer(colSums(take_rows(values, roles == "variance")), 1 + 0 * bands$edges))
  }
  range <- exp(colMeans(log(take_rows(values, roles == "range")))) *
    kind_of(component)$range_unit(component)
  smoothness <- values[match("smoothness", roles), ]
  if (anyNA(smoothness)) {
    smoothness <- min(kind_of(component)$smoothness(component), 10)
    range <- range / sqrt(2 * smoothness)
  }
  beyond <- exp(-smoothness * log1p(outer(range, bands$edges)^2))
  within <- cbind(1, beyond[, -ncol(beyond), drop = FALSE]) - beyond
  values[match("variance", roles), ] * (beyond + within * rep(bands$gains, each = nrow(beyond)))
}
