# Refuses a fit that cannot be held or finished, before its first, cheap stages run.

# At least how many columns the model matrix has, without making it.
design_width <- function(frame) {
  factors <- attr(attr(frame, "terms"), "factors")
  frame <- frame[seq_len(NROW(factors))]
  widths <- vapply(frame, function(x) if (is.factor(x)) nlevels(x) - 1 else NCOL(x), 0)
  terms <- if (length(factors) > 0) apply(factors, 2, function(codes) {
    prod((widths + (codes == 2 & vapply(frame, is.factor, NA)))[codes > 0])
  })
  1 + sum(terms)
}

need_fit_resources <- function(fit, cov, control, how, machines) {
  count <- length(parameter_vector(cov)) + length(sill_values(fit_sills(fit)))
  need_memory(32 * count^2, paste("A covariance of", format_count(count), "parameters"),
              if (is_joint(fit$family)) "Use fewer responses." else
                "Use a shorter table, or cov_function().")
  frame <- fit$model
  n <- as.double(nrow(frame))
  width <- sum(unlist(by_part(fit, function(part) design_width(part$model)))) *
    length(crossed_labels(1, fit, FALSE)) +
    sum(lengths(column_effects(fit$effects)[c("fixed", "dense")]))
  k <- if (has_field(fit)) control$k else 1
  # A latent field has one unknown for each distinct site.
  need <- latent_need(list(family = fit$family, design = fitted_effect_design(fit),
                           weights = if (!all(fit$weights %in% 0:1)) fit$weights))
  sites <- if (control$engine == "latent" || !is.null(need)) fit$sites
  unknowns <- if (is.null(sites) || n * k < 1e7 / k) n else nrow(distinct_points(sites)$points)
  sizes <- graph_sizes(unknowns, c(k = k, n0 = 64))
  threads <- make_settings("cpu", how$threads)$threads
  levels <- vapply(frame, nlevels, 0L)
  remedy <- paste0("Use fewer terms", if (any(levels > 0)) {
    paste0(", or fewer levels of the factor `", names(which.max(levels)), "`")
  }, ".")
  # Estimation holds several copies of the model matrix, and sums for each pair of its columns.
  mean <- paste("A mean of", format_count(width), "columns on", format_count(n), "rows")
  per_pair <- 200 + if (machines > 1) 800 * threads else 0
  need_memory(48 * width * n + per_pair * width^2, mean, remedy)
  task <- paste("A fit with k =", format_count(sizes$k), "on", format_count(n), "rows")
  conditioned <- unknowns - sizes$n0
  fields <- max(sum(field_widths(effects_of_kind(fit, "field"))), 1)
  per_neighbor <- if (is.null(sites)) 4 / machines else 16 * fields * (1 + fields)
  need_memory(72 * (fields * sizes$n0)^2 + per_neighbor * conditioned * sizes$k +
                64 * threads * (conditioned > 0) * sizes$k^2, task, "Use a smaller `k`.")
  # A fit takes about ten passes, each with derivatives.
  need_time(20 * (conditioned + 1) * block_work(sizes$k), threads * machines, task,
            "Use a smaller `k`.")
  need_time(50 * n * width^2, threads * machines, mean, remedy)
}
