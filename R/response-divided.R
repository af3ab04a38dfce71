# Rows that do not all have one density: those of several outcomes, and those that are censored.
# They are divided by their densities, and the divisions' results are joined again.

# NULL if all the rows of some `data` have the density of its family. Otherwise a list, in which
# each division has its `rows`, its `family`, and the whole's `names` for that one's parameters.
row_divisions <- function(data) {
  if (!is_joint(data$family) && is.null(data[["bounds"]])) {
    return(NULL)
  }
  families <- outcome_families(data$family)
  # Outcomes that have one family and no parameters can go together.
  keys <- vapply(seq_along(families), function(index) {
    own <- families[[index]]
    paste(own$name, own$link, if (length(own$parameters) > 0) index)
  }, "")
  first <- if (is_joint(data$family)) match(keys, keys)[data$design$outcome] else 1L
  censored <- if (is.null(data[["bounds"]])) FALSE else data$bounds[, 1] < data$bounds[, 2]
  division <- rep_len(2L * first + censored, length(data$y))
  lapply(unname(split(seq_along(division), division)), function(rows) {
    index <- division[rows[1]] %/% 2L
    family <- replace(families[[index]], "censored", NULL)
    if (division[rows[1]] %% 2L == 1) family$entry <- interval_response(response_of(family))
    list(rows = rows, family = family, names = if (!is_joint(data$family)) {
      names(family$parameters)
    } else {
      outcome_parameters(family, names(families)[index])
    })
  })
}

# A row_density() that has `divisions`, each with the `density` of its own rows.
divided_density <- function(data, parameters, divisions) {
  n <- length(data$y)
  divisions <- lapply(divisions, function(division) {
    own <- slice_columns(data[c("y", "weights", "trials", "noise", "scale", "bounds")],
                         division$rows)
    values <- stats::setNames(parameters[division$names], names(division$family$parameters))
    c(division, list(density = family_density(c(Filter(length, own), division["family"]),
                                              c(parameters["nugget"], values))))
  })
  each <- function(...) lapply(divisions, `[[`, c("density", ...))
  joined <- function(...) join_divisions(divisions, each(...), n)
  list(divisions = divisions, variance = joined("variance"), counted = joined("counted") > 0,
       exact = joined("exact") > 0, logistic = if (length(divisions) == 1) each("logistic")[[1]],
       shared = list(constant = sum(unlist(each("shared", "constant"))),
                     noise_share = joined("shared", "noise_share")),
       kernel = function(eta, with_slopes) {
         join_kernels(divisions, n, lapply(divisions, function(own) {
           own$density$kernel(eta[own$rows], with_slopes)
         }))
       })
}

# A vector for all n rows. A division whose `values` are NULL gets zeros.
join_divisions <- function(divisions, values, n) {
  whole <- numeric(n)
  for (index in which(lengths(values) > 0)) whole[divisions[[index]]$rows] <- values[[index]]
  whole
}

# The same for the divisions' `kernels`, which may have `slopes` and a `rest`.
join_kernels <- function(divisions, n, kernels) {
  join <- function(parts, terms) {
    lapply(stats::setNames(nm = terms), function(term) {
      join_divisions(divisions, lapply(parts, `[[`, term), n)
    })
  }
  slopes <- Map(function(kernel, division) {
    places <- match(names(kernel$slopes), names(division$family$parameters), 0)
    names(kernel$slopes)[places > 0] <- division$names[places]
    kernel$slopes
  }, kernels, divisions)
  rests <- lapply(kernels, `[[`, "rest")
  c(join(kernels, intersect(c("value", "score", "curvature", "skew"), names(kernels[[1]]))), list(
    slopes = lapply(stats::setNames(nm = unique(unlist(lapply(slopes, names)))), function(name) {
      join(lapply(slopes, `[[`, name), c("value", "score", "curvature"))
    }),
    rest = if (any(lengths(rests) > 0)) {
      c(join(rests, "score"), value = sum(unlist(lapply(rests, `[[`, "value"))))
    }
  ))
}

# As tilt_together().
tilt_divisions <- function(density, stand_ins, variance, tilt) {
  divisions <- density$divisions
  n <- length(variance)
  parts <- lapply(divisions, function(own) {
    tilt(own$density, slice_columns(stand_ins, own$rows), variance[own$rows])
  })
  joined <- function(...) join_divisions(divisions, lapply(parts, `[[`, c(...)), n)
  list(change = list(score = joined("change", "score"), curvature = joined("change", "curvature")),
       scaled = unlist(lapply(parts, `[[`, "scaled")), log_mean = joined("log_mean"),
       slopes = function() {
         slopes <- lapply(parts, function(part) list(slopes = part$slopes()))
         join_kernels(divisions, n, slopes)$slopes
       })
}
