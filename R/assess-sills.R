# The matrices of several outcomes, as summaries and plots show them.

# A matrix of each of a fit's sills that has any, by its title.
sill_matrices <- function(fit) {
  all <- Filter(function(sills) length(sills$names) > 0, fit_sills(fit))
  stats::setNames(lapply(all, function(sills) {
    `dimnames<-`(sill_matrix(sills), rep(list(outcome_names(fit)), 2))
  }), vapply(all, sills_label, ""))
}

sills_label <- function(sills) {
  if (is_nugget_sills(sills)) "nugget" else paste0("field", sills$suffix)
}

# A data frame with a row for each pair of outcomes that has a correlation in any `component`.
correlation_table <- function(fit, level = 0.95) {
  if (!is_joint(fit$family)) {
    return(NULL)
  }
  estimates <- coef(fit, "covariance")
  errors <- sqrt(diag(stats::vcov(fit, "covariance")))
  tails <- (1 + c(-1, 1) * level) / 2
  bounds <- if (is_mixture(fit)) stats::confint(fit, level = level, which = "covariance") else
    wald_bounds("covariance", fit, tails)
  do.call(rbind, lapply(fit_sills(fit), function(sills) {
    pairs <- matrix(outcome_names(fit)[sort(sills$joint)][lower_entries(length(sills$joint))],
                    ncol = 2)
    own <- match(utils::tail(sills$names, nrow(pairs)), names(estimates))
    data.frame(component = rep(sills_label(sills), nrow(pairs)), first = pairs[, 2],
               second = pairs[, 1],
               estimate = estimates[own], se = errors[own], lwr = bounds[own, 1],
               upr = bounds[own, 2],
               row.names = NULL)
  }))
}

# Each matrix's `variances` and correlations. With a `table` of those, the errors are in brackets.
print_sills <- function(matrices, digits, table = NULL) {
  for (name in names(matrices)) {
    x <- matrices[[name]]
    own <- diag(x) > 0
    shown <- ifelse(lower.tri(x), sprintf("%.2f", as_correlation(x)), "")
    errors <- table[table$component == name & !is.na(table$se), ]
    if (NROW(errors) > 0 && nrow(x) <= 8) {
      places <- cbind(match(errors$second, rownames(x)), match(errors$first, rownames(x)))
      shown[places] <- sprintf("%s (%.2f)", shown[places], errors$se)
    }
    shown <- cbind(variance = format_each(diag(x), digits), `dimnames<-`(shown, dimnames(x)))
    correlated <- any(x[lower.tri(x)] != 0)
    cat("\n", if (correlated) "Variances and correlations" else "Variances", " of the ",
        name, ":\n",
        sep = "")
    print(shown[own, c(TRUE, correlated & own & seq_along(own) < max(which(own))), drop = FALSE],
          quote = FALSE, right = TRUE)
  }
}

# The correlations of one component, from its rows of a correlation_table(). Those whose interval
# holds 0 are pale.
draw_correlations <- function(table, names, open) {
  names <- intersect(names, c(table$first, table$second))
  count <- length(names)
  x <- match(table$first, names)
  y <- count + 1 - match(table$second, names)
  open(c(0.5, count - 0.5), c(0.5, count - 0.5), xlab = "", ylab = "", axes = FALSE, asp = 1,
       main = paste("Correlations of the", table$component[1]))
  clear <- !(table$lwr < 0 & table$upr > 0) %in% TRUE
  colours <- grDevices::hcl.colors(41, "Blue-Red")[21 + round(20 * table$estimate)]
  graphics::rect(x - 0.5, y - 0.5, x + 0.5, y + 0.5, border = "white",
                 col = ifelse(clear, colours, grDevices::adjustcolor(colours, 0.3)))
  if (count <= 12) {
    labels <- sprintf("%.2f", table$estimate)
    if (count <= 5) {
      labels <- paste0(labels, ifelse(is.na(table$se), "", sprintf("\n(%.2f)", table$se)))
    }
    graphics::text(x, y, labels, cex = min(5 / count, 1),
                   col = ifelse(clear & abs(table$estimate) > 0.6, "white", "black"))
  }
  size <- min(12 / count, 1)
  graphics::text(seq_len(count - 1), 0.4, names[-count], srt = 90 * (count > 5), xpd = NA,
                 cex = size,
                 adj = if (count > 5) c(1, 0.5) else c(0.5, 1))
  graphics::text(0.4, seq_len(count - 1), rev(names[-1]), adj = 1, xpd = NA, cex = size)
}
