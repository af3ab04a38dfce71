# The errors of weighted sums of predictions, with no matrix of targets by targets.
#
# A sum with the weights w is predicted by a sum of the data, with weights c that kriging gathers.
# Its error is the sum of the field with the weights a = (-c, w), whose variance is the squared
# length of t(L) a; plus what the data's noise, any effects and the mean's error add.

# `request` has, besides what kriging_posterior() adds:
#   sum                      which sum each target is in, from 1 and with none empty
#   describe(moments, rows)  a matrix for those targets, whose first columns are their predictors'
#                            weights
#   marginal                 whether that needs the moments' variances
#   hurried                  whether to krige from all the known points only if they are very few
#   may_group                optional: whether those of a large sum may share chosen neighbours
#   joint                    whether to give the sums' covariance, and not just their variances
#   correlated               optional: whether to give that as well as the variances
# Returns list(cells, variance, covariance): all that was described, and those.
posterior_sums <- function(known, parameters, targets, request) {
  members <- split(seq_along(request$sum), request$sum)
  crowded <- are_crowded(known, request, lengths(members))
  members[crowded] <- lapply(members[crowded], function(rows) {
    rows[canonical_order(targets$points[rows, rev(seq_len(ncol(targets$points))), drop = FALSE])]
  })
  batches <- if (request$joint || isTRUE(request$correlated)) list(members) else
    split(members, sum_batches(lengths(members), nrow(known$points)))
  errors <- known$errors
  if (!request$marginal) known$errors <- NULL
  known[c("sums", "hurried")] <- list(TRUE, isTRUE(request$hurried))
  progress <- progress_line("Summing")
  on.exit(progress$clear())
  done <- 0
  request$report <- function(count) progress$show((done <<- done + count) / length(request$sum))
  parts <- lapply(batches, function(batch) {
    rows <- unlist(batch, use.names = FALSE)
    sum <- rep(seq_along(batch), lengths(batch))
    gathered <- gather_sums(known, parameters, targets, rows, sum, request)
    own <- slice_targets(targets[c("points", "design")], rows)
    variance <- function(joint) {
      known$sketched <- joint && !request$joint
      sum_errors(known, errors, parameters, gathered, sum, replace(request, "joint", joint), own)
    }
    list(cells = gathered$cells, variance = variance(request$joint),
         covariance = if (isTRUE(request$correlated)) if_possible(quiet_covariance(variance(TRUE))))
  })
  cells <- do.call(rbind, lapply(parts, `[[`, "cells"))
  variances <- lapply(parts, `[[`, "variance")
  list(cells = cells[order(unlist(members, use.names = FALSE)), , drop = FALSE],
       covariance = parts[[1]]$covariance,
       variance = check_result(if (request$joint) variances[[1]] else unname(unlist(variances))))
}

# Whether sums of these `sizes` are large enough for near cells to share their chosen neighbours.
# Each is then kriged apart from the others, and in an order of its own.
are_crowded <- function(known, request, sizes) {
  isTRUE(request$may_group) & !is.null(known$rivals) & sizes >= least_grouped_targets
}

# Any doubt of a very smooth field has been raised for the variances already.
quiet_covariance <- function(code) {
  suppressWarnings(check_result(code), classes = "graphgp_warning_approximation")
}

# The batch number of each sum, given their `sizes` in targets. Batches are kept small, since each
# needs a matrix of weights with a row for each known point and target, and a column for each sum.
sum_batches <- function(sizes, n) {
  batch <- integer(length(sizes))
  first <- number <- 1
  cells <- 0
  for (index in seq_along(sizes)) {
    cells <- cells + sizes[index]
    if (index > first && index - first >= min(max(4e6 / cells - 1, 1), max(1e7 / n, 8), 64)) {
      number <- number + 1
      first <- index
      cells <- sizes[index]
    }
    batch[index] <- number
  }
  batch
}

# Kriges some `rows` of the targets. Returns their `cells`, and for the sums: the `weights` of some
# `rows` of the known points, and the `exposure` to the mean's error.
gather_sums <- function(known, parameters, targets, rows, sum, request) {
  count <- max(sum)
  side <- targets$design$predictors
  crowded <- are_crowded(known, request, tabulate(sum))[sum]
  pieces <- unlist(recursive = FALSE, lapply(split(seq_along(rows), crowded * sum), function(own) {
    lapply(tiles(length(own), request$piece %/% 4 + 1), function(tile) own[tile])
  }))
  parts <- lapply(unname(pieces), function(piece) {
    known$crowded <- crowded[piece[1]]
    krige_at <- local_kriger(request$k, request$settings)(known)
    prediction <- predict_from(known, parameters, slice_targets(targets, rows[piece]), krige_at)
    cells <- request$describe(prediction[moment_names], rows[piece])
    request$report(length(piece))
    weights <- c(cells[, seq_len(side)])
    c(prediction$gather(weights, sum[piece], count),
      list(cells = cells,
           exposure = group_sums(weights * prediction$exposure, rep(sum[piece], side), count)))
  })
  all <- function(field) lapply(parts, `[[`, field)
  c(merge_gathered(count, parts),
    list(cells = take_rows(do.call(rbind, all("cells")), order(unlist(pieces, use.names = FALSE))),
         exposure = Reduce(`+`, all("exposure"))))
}

# The variances or the covariance of the `gathered` sums, whose `targets` have points and a design.
sum_errors <- function(known, errors, parameters, gathered, sum, request, targets) {
  squares <- if (request$joint) crossprod else function(x) colSums(x^2)
  design <- targets$design
  weights <- c(gathered$cells[, seq_len(design$predictors)])
  stacked_sum <- rep(sum, design$predictors)
  n <- nrow(known$points)
  data <- if (is.null(errors)) {
    c(gathered, list(
      noise = squares(sqrt(known$noise[gathered$rows] + known$cov$nugget) * gathered$weights)
    ))
  } else {
    effects <- summed_effects(design, weights, stacked_sum)
    errors$data(c(gathered$rows, n * count_known_fields(known) + seq_len(nrow(effects))),
                rbind(gathered$weights, effects), request$joint)
  }
  total <- data$noise + squares(t(gathered$exposure))
  for (field in seq_len(count_known_fields(known))) {
    own <- known_field(known, field)
    if (!is.null(errors)) own <- as_noisy_as_data(own, errors, field)
    rows <- which((data$rows - 1) %/% n == field - 1)
    sites <- list(rows = (data$rows[rows] - 1) %% n + 1, weights = take_rows(data$weights, rows))
    cells <- list(points = targets$points, sum = sum,
                  weights = field_weights(design, field, weights))
    total <- with_field_errors(total, own, sites, cells, request)
  }
  total + squares(unseen_sums(design, parameters, weights, stacked_sum))
}

# Adds to the `total` errors of some sums what one field does. They have the `weights` of some
# `rows` of the `data`, and their `cells` have `points`, `weights` and a `sum`.
with_field_errors <- function(total, known, data, cells, request) {
  members <- split(seq_along(cells$sum), cells$sum)
  used <- colSums(data$weights != 0)
  if (all(used == 0) && all(cells$weights == 0)) {
    return(total)
  }
  # A graph's error depends on all its points, so each sum has its own graph or needs none. Only
  # small sums of the latent engine, which use every one of many sites, share one.
  direct <- used <= most_direct_sites & lengths(members) <= most_direct_cells &
    !is_very_smooth(known$cov)
  shared <- request$joint | (!direct & used > most_direct_sites + 200 * lengths(members))
  directly <- direct_errors(known, cells$points, request$settings)
  for (own in c(as.list(which(!shared)), if (any(shared)) list(which(shared)))) {
    part <- slice_columns(cells, unlist(members[own], use.names = FALSE))
    part$sum <- match(part$sum, own)
    used <- which(rowSums(data$weights[, own, drop = FALSE] != 0) > 0)
    added <- if (!shared[own[1]] && direct[own]) {
      directly(data$rows[used], data$weights[used, own], part)
    } else {
      field_errors(known, data$rows[used], data$weights[used, own, drop = FALSE], part,
                   if (!request$joint) total[own], request)
    }
    if (request$joint) total <- total + added else total[own] <- total[own] + added
  }
  total
}

# A function like field_errors() for one sum, of cells among these `points`. It takes the quadratic
# form in their covariance matrix, and keeps that of the known points for the next sum.
direct_errors <- function(known, points, settings) {
  delayedAssign("model", kriging_model(known, points, settings))
  among <- function(a, b) covariance_matrix(model, t(a), t(b), settings)
  kept <- NULL
  function(rows, weights, cells) {
    total <- sum(cells$weights * among(cells$points, cells$points) %*% cells$weights)
    if (length(rows) > 0) {
      sites <- take_rows(known$points, rows)
      if (!identical(rows, kept$rows)) kept <<- list(rows = rows, covariance = among(sites, sites))
      total <- total + sum(weights * (kept$covariance %*% weights -
                                        2 * among(sites, cells$points) %*% cells$weights))
    }
    max(total, 0) * model$deviation^2
  }
}

# What the field adds to the errors of sums of some `cells`, which are predicted by these `weights`
# of some `rows` of the known points. Without the variances that they have from `elsewhere`, it is
# their covariance.
field_errors <- function(known, rows, weights, cells, elsewhere, request) {
  count <- ncol(weights)
  old <- seq_along(rows)
  new <- length(rows) + seq_along(cells$sum)
  # A difference of close points has a far smaller error than either, which jitter could swamp.
  differences <- if (!is.null(elsewhere)) {
    intersect(cells$sum[cells$weights > 0], cells$sum[cells$weights < 0])
  }
  finest <- min((elsewhere / c(group_sums(cells$weights^2, cells$sum, count)))[differences], Inf,
                na.rm = TRUE)
  total <- of_jitter <- 0
  fields <- joint_fields(known, rows, cells$points, request$field_k, request$settings, finest)
  for (field in fields) {
    contrasts <- group_sums(cells$weights, field$index[new] + field$n * (cells$sum - 1),
                            field$n * count) - group_sums(weights, field$index[old], field$n)
    root <- matrix(field$apply(function(job) generate_in_reverse(job, contrasts)$result), field$n)
    total <- total + if (is.null(elsewhere)) crossprod(root) else colSums(root^2)
    if (!is.null(field$jitter)) {
      of_jitter <- of_jitter + field$jitter * colSums(matrix(contrasts, field$n)^2)
    }
  }
  if (any((of_jitter > (elsewhere + total) / 3)[differences], na.rm = TRUE)) {
    warn("approximation", "This field is too smooth for differences of points so close together: ",
         "their errors are too large. Use points that are further apart.")
  }
  total
}
