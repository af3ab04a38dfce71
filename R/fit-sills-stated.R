# What a fit states of its matrices of sills: variances and correlations, in place of the roots that
# were searched for.

# For columns of `values` of the slots of one matrix: the variances, and then the correlations in
# the order of the outcomes.
stated_slots <- function(sills, values = cbind(sills$values)) {
  entries <- sill_entries(sills)
  joint <- sort(sills$joint)
  pairs <- matrix(joint[lower_entries(length(joint))], ncol = 2)
  own <- c(joint, sills$alone)
  products <- matrix(sills$floor[c(own, pairs[, 1])] * (seq_len(nrow(values)) <= length(own)),
                     nrow(values), ncol(values))
  for (axis in seq_len(count_axes(sills))) {
    slots <- which(entries[, "axis"] == axis)
    root <- matrix(0, length(sills$unit), ncol(values))
    root[entries[slots, "outcome"], ] <- values[slots, ]
    products <- products + take_rows(root, c(own, pairs[, 1])) * take_rows(root, c(own, pairs[, 2]))
  }
  deviations <- function(side) sqrt(pmax(take_rows(products, match(pairs[, side], own)), 1e-300))
  cross <- length(own) + seq_len(nrow(pairs))
  products[cross, ] <- pmin(pmax(products[cross, ] / deviations(1) / deviations(2), -1), 1)
  products
}

# The same for a list of them, at their own values, by name.
stated_sills <- function(all) {
  stats::setNames(as.double(unlist(lapply(all, stated_slots))), names(sill_values(all)))
}

# `values`, which have a row for each of a `table`'s, with those of the sills as they are stated.
with_stated_slots <- function(values, table, all) {
  rows <- by_sills(all, which(table$owner == "sills"))
  for (own in seq_along(all)) {
    values[rows[[own]], ] <- stated_slots(all[[own]], take_rows(values, rows[[own]]))
  }
  values
}

# For each row of a search's `table`, whether what the fit states there was estimated.
stated_free <- function(fit, table) {
  replace(table$free, table$owner == "sills", unlist(lapply(fit_sills(fit), `[[`, "free")))
}

# How many more parameters a fit states than it has estimated.
count_tied <- function(fit) {
  sum(unlist(lapply(fit_sills(fit), function(sills) {
    sills$free & (is.na(sill_entries(sills)[, "axis"]) | are_never_together(sills, fit))
  })))
}

# For each slot, whether it is a correlation of the noise of two outcomes that share no sample.
are_never_together <- function(sills, fit) {
  joint <- sort(sills$joint)
  apart <- logical(choose(length(joint), 2))
  if (is_nugget_sills(sills) && length(joint) > 2) {
    apart <- count_together(fit)[joint, joint][lower_entries(length(joint))] == 0
  }
  c(logical(length(c(joint, sills$alone))), apart)
}

# A parameter_uncertainty() with the rows of the `fit`'s sills as they are stated. Where a variance
# is at 0 or a correlation at 1, it has no error.
with_sill_uncertainty <- function(uncertainty, fit, table) {
  vcov <- uncertainty$vcov
  all <- fit_sills(fit)
  for (index in seq_along(all)) {
    sills <- all[[index]]
    own <- by_sills(all, which(table$owner == "sills"))[[index]]
    free <- table$free[own]
    if (!any(free)) next
    steps <- diag(1e-6 * table$unit[own], length(own))[, free, drop = FALSE]
    jacobian <- (stated_slots(sills, sills$values + steps) -
                   stated_slots(sills, sills$values - steps)) /
      rep(2 * colSums(steps), each = length(own))
    vcov[own, ] <- jacobian %*% vcov[own[free], , drop = FALSE]
    vcov[, own] <- tcrossprod(vcov[, own[free], drop = FALSE], jacobian)
    limits <- sill_limits(sills, fit)
    unknown <- own[!sills$free | limits$held | are_never_together(sills, fit)]
    vcov[unknown, ] <- vcov[, unknown] <- NA
    uncertainty$notes <- c(uncertainty$notes, limits$notes)
  }
  replace(uncertainty, "vcov", list(vcov))
}

# list(held, notes): which slots of an estimated matrix are stated at a limit, and words on that.
sill_limits <- function(sills, fit) {
  joint <- sort(sills$joint)
  own <- c(joint, sills$alone)
  stated <- c(stated_slots(sills))
  root <- sill_root(sills) / sills$unit
  gone <- rowSums(root^2) < least_sill
  pairs <- matrix(joint[lower_entries(length(joint))], ncol = 2)
  held <- c(gone[own], gone[pairs[, 1]] | gone[pairs[, 2]] | 1 -
              stated[-seq_along(own)]^2 < least_sill)
  left <- setdiff(joint, which(gone))
  rank <- if (length(left) > 0) sum(svd(take_rows(root, left) /
                                          sqrt(rowSums(root^2)[left]))$d^2 > least_sill)
  labels <- sills$names[seq_along(own)][gone[own] & sills$free[seq_along(own)]]
  list(held = held, notes = c(
    if (length(labels) > 0) {
      paste0(format_names(labels), if (length(labels) > 1) " are" else " is",
             " at the lower limit: ",
             "the data show no ", if (is_nugget_sills(sills)) "noise" else "such component",
             " there.")
    },
    if (sills$free[1] && isTRUE(rank < min(sills$rank, length(left)))) {
      paste0("The matrix of ", sills_title(sills), " is at its limit, a rank of ", rank, ": some ",
             "combination of the responses has none of it. Its errors take that as known.")
    }
  ))
}

sills_title <- function(sills) {
  if (is_nugget_sills(sills)) "the nugget" else
    paste0("the field", if (nzchar(sills$suffix)) paste0(" `", substring(sills$suffix, 2), "`"))
}

# Words on what the data or the engine could not give a fit of several outcomes. It `warns` of the
# first kind if asked to.
outcome_notes <- function(fit, warns) {
  if (is_joint(fit$family)) c(rarity_note(fit, warns), nugget_notes(fit, warns))
}

# An outcome's rows say something if they are not at the commoner end of its range.
rarity_note <- function(fit, warns) {
  edges <- response_edges(fit)
  counts <- group_sums(cbind(1, edges < 0, edges > 0) * has_weight(fit), row_outcomes(fit))
  counts <- counts[, 1] - pmax(counts[, 2], counts[, 3])
  free <- Filter(function(sills) any(sills$free), fit_sills(fit))
  own <- sum(!is.na(fit$coefficients)) / length(counts) + sum(vapply(free, `[[`, 0, "rank"))
  rare <- outcome_names(fit)[counts < 2 * own & length(free) > 0]
  if (length(rare) > 0) {
    note <- paste0(format_names(rare), if (length(rare) > 1) " are each" else " is", " seen in ",
                   "under ", ceiling(2 * own),
                   " rows, too few for its own coefficients and sills. ",
                   "Its predictions may be far too large or too sure. Leave it out, or pool it.")
    if (warns) warn("design", note, column = rare)
    note
  }
}

nugget_notes <- function(fit, warns) {
  sills <- outcomes_of(fit)$sills[[1]]
  apart <- sills$names[are_never_together(sills, fit) & sills$free]
  raised <- outcome_names(fit)[sills$floor > 0 & !is.na(diag(sills$given))]
  notes <- c(if (length(apart) > 0) {
    paste0("No sample has both responses of ", format_names(apart),
           ", so the data do not determine ",
           "that. It matters only to a prediction of one at a site that has the other. Give the ",
           "`nugget` a matrix with 0 off its diagonal, or give the whole of it.")
  }, if (length(raised) > 0) {
    paste0("The latent engine needs some noise, so the nugget of ", format_names(raised), " was ",
           "raised by ", format(least_shared_noise), " of the variance.")
  })
  if (warns && length(apart) > 0) warn("design", notes[1])
  notes
}

# The main field's covariance with its matrices, as users see it.
stated_fit_covariance <- function(fit) {
  matrices <- lapply(c(fit$effects[["covariance.field"]]$sills, outcomes_of(fit)$sills),
                     function(sills) {
    `dimnames<-`(sill_matrix(sills), rep(list(outcome_names(fit)), 2))
  })
  with_sills(fit$cov, utils::head(matrices, -1), matrices[[length(matrices)]])
}
