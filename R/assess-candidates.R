# The models that gp_select() tries.

# As a named list of lists of arguments, of which the first uses every row.
check_candidates <- function(candidates) {
  if (inherits(candidates, "gp_cov")) candidates <- list(candidates)
  candidates <- lapply(if (is.list(candidates)) candidates, function(own) {
    if (is.null(own) || inherits(own, "gp_cov") || is.character(own)) list(cov = own) else own
  })
  allowed <- c("cov", "zero_cov", "spread", "thin", "k", "start", "engine", "method", "order",
               "approximation", "priors")
  is_sound <- function(own) is.list(own) && sum(names(own) %in% allowed) == length(own)
  if (length(candidates) == 0 || !all(vapply(candidates, is_sound, NA))) {
    abort_argument("candidates", "must be a list of covariances, or of lists of ",
                   format_names(allowed), ".")
  }
  labels <- c(names(candidates), character(length(candidates)))[seq_along(candidates)]
  labels[labels == ""] <- vapply(candidates[labels == ""], function(own) {
    if (!"cov" %in% names(own)) "matern" else
      if (is.character(own$cov)) own$cov[1] else describe_components(own$cov)
  }, "")
  thinned <- vapply(candidates, function(own) !is.null(own$thin), NA)
  if (all(thinned)) abort_argument("candidates", "needs one that is not thinned, to validate on.")
  stats::setNames(candidates, make.unique(labels, " "))[order(thinned)]
}

# `fixed` names the arguments that the user has given.
try_usual_candidates <- function(race, fixed) {
  if ("thin" %in% fixed) abort_argument("thin", "is chosen by gp_select(). Put it in `candidates`.")
  race$enter(list(matern = list(), exponential = list(cov = covariance_call("exponential"))))
  first <- race$entries()[[1]]$fit
  space <- site_space(embed_sites(first$sites, first$recipe), first$recipe)
  # Counts and presence say less of the field than measurements do.
  size <- nrow(distinct_points(first$sites)$points) / if (is_quadratic(first$family)) 1 else 4
  shapes <- if (!space$lonlat && length(spatial_axes(space)) %in% 2:3 && size >= 50) race$leaders()
  race$enter(stats::setNames(lapply(shapes, function(name) list(cov = covariance_call(name, TRUE))),
                             sprintf("anisotropic %s", shapes)), shapes)
  skewed <- startsWith(race$leaders()[1], "anisotropic")
  if (space$time && min(spatial_width(space), space$extent[max(metric_axes(space))]) > 0) {
    race$enter(list(separable = list(cov = separable_call(skewed))))
  }
  plain <- names(race$entries())
  race$enter(coarse_candidates(first, space, race$distances(), skewed))
  if (size >= 500 && any(plain %in% race$leaders())) {
    race$enter(sum_candidates(first, space, skewed, "k" %in% fixed,
                              separable = race$leaders()[1] == "separable"))
  }
  if (!"spread" %in% fixed && is.null(first[["parts"]]) && !is_joint(first$family)) {
    race$localise(utils::head(race$leaders(), if (is_quadratic(first$family)) 3 else 1))
  }
}

# Code, so that the chosen fit's call can be read and run again.
covariance_call <- function(name, anisotropy = FALSE, ...) {
  as.call(c(call("::", quote(graphgp), as.name(paste0("cov_", name))),
            list(anisotropy = TRUE)[anisotropy], list(...)))
}

# Unlike a rho, a range in time suits any unit.
separable_call <- function(anisotropy) {
  call("*", covariance_call("matern", anisotropy), covariance_call("exponential", on = "time"))
}

# Thinned fits, and one with no field. `first` is a fit to every row.
coarse_candidates <- function(first, space, distances, skewed) {
  sizes <- if (is.null(first[["spread"]])) thinning_sizes(first, space, distances)
  cov <- covariance_call("exponential", skewed)
  thinned <- lapply(sizes, function(size) list(cov = cov, thin = size))
  c(stats::setNames(thinned, sprintf("%sexponential, thinned to %s",
                                     c("", "anisotropic ")[1 + skewed], sizes)),
    if (is_quadratic(first$family) || is.null(first[["spread"]])) {
      list(`no field` = list(cov = NULL, start = NULL, engine = "auto", order = "maxmin"))
    })
}

# A sum takes many steps, so it has few neighbours unless the user has `given_k`. Where the
# `separable` model leads, only that is added to.
sum_candidates <- function(first, space, skewed, given_k, separable) {
  sums <- list(call("+", covariance_call("matern", skewed), covariance_call("exponential", skewed)))
  names(sums) <- paste0(if (skewed) "anisotropic ", "matern + exponential")
  if (separable) {
    sums <- list(`separable + lasting` = call("+", separable_call(FALSE),
                                              covariance_call("exponential", on = "space")))
  } else if (space$time) {
    sums$`matern + lasting` <- call("+", covariance_call("matern"),
                                    covariance_call("exponential", time_range = Inf))
  }
  k <- if (!given_k) list(k = if (nrow(first$model) > 2e4) 20 else 30)
  lapply(sums, function(cov) c(list(cov = cov), k))
}

# Spacings below the targets' `distances` that leave at most a third of the rows, and enough to fit.
thinning_sizes <- function(fit, space, distances) {
  points <- embed_sites(fit$sites, fit$recipe)[, spatial_axes(space), drop = FALSE]
  sizes <- signif(stats::quantile(c(distances, 0), 0.8, names = FALSE) / c(1.5, 5), 2)
  Filter(function(size) {
    kept <- if (size > 0) nrow(distinct_points(block_cells(points, size))$points) else Inf
    kept <= nrow(distinct_points(points)$points) / 3 && kept >= 150 + 10 * length(fit$coefficients)
  }, sizes)
}
