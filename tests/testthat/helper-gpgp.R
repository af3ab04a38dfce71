# GpGp's covariances in plain R, written from their formulas.

gpgp_covariances <- sub("^d_", "", sort(grep("^d_", getNamespaceExports("graphgp"), value = TRUE)))

unit_sphere <- function(lonlat, warp = numeric(5)) {
  angle <- lonlat * pi / 180
  x <- cos(angle[, 2]) * cos(angle[, 1])
  y <- cos(angle[, 2]) * sin(angle[, 1])
  z <- -sin(angle[, 2])
  a <- warp * sqrt(c(15, 15, 5, 15, 15) / (4 * pi))
  cbind(x + a[1] * y - a[3] * x + a[4] * z + a[5] * x,
        y + a[1] * x + a[2] * z - a[3] * y - a[5] * y,
        z + a[2] * y + 2 * a[3] * z + a[4] * x)
}

# For each transform: the parameters before the smoothness, of the categories and after the nugget;
# the columns; and the coordinates in ranges.
gpgp_transforms <- local({
  case <- function(first, columns, scaled, last = NULL, category = NULL) {
    list(first = first, columns = columns, scaled = scaled, last = last, category = category)
  }
  timed <- function(l, p, ...) cbind(l[, 1:2] / p[1], l[, 3] / p[2])
  warp <- c(0.1, -0.05, 0.08, 0.12, -0.07)
  on_sphere <- function(l, p, w) {
    cbind(unit_sphere(l, c(w, numeric(5))[1:5]) / p[1], if (length(p) == 2) l[, 3] / p[2])
  }
  list(
    isotropic = case(0.3, "xyt", function(l, p, ...) l / p),
    scaledim = case(c(0.2, 0.5, 0.9), "xyt", function(l, p, ...) sweep(l, 2, p, "/")),
    anisotropic2D = case(c(3, -2, 5), "xy", function(l, p, ...) {
      cbind(p[1] * l[, 1], p[2] * l[, 1] + p[3] * l[, 2])
    }),
    anisotropic3D = case(c(3, -2, 5, 1, 0.5, 2), "xyt", function(l, p, ...) {
      cbind(p[1] * l[, 1], l[, 1:2] %*% p[2:3], l %*% p[4:6])
    }),
    anisotropic3D_alt = case(c(3, -0.4, 0.3, 4, 0.6, 2), "xyt", function(l, p, ...) {
      cbind(p[1] * l %*% c(1, p[2], p[3] + p[2] * p[5]), p[4] * l %*% c(0, 1, p[5]), p[6] * l[, 3])
    }),
    spacetime = case(c(0.3, 0.8), "xyt", timed),
    nonstat_var = case(0.3, "xybb", function(l, p, ...) l[, 1:2] / p, c(0.4, -0.3)),
    sphere = case(0.6, "oa", on_sphere),
    sphere_warp = case(0.6, "oa", on_sphere, warp),
    spheretime = case(c(0.6, 0.8), "oat", on_sphere),
    spheretime_warp = case(c(0.6, 0.8), "oat", on_sphere, warp),
    categorical = case(0.3, "xyc", function(l, p, ...) l[, 1:2] / p, category = 0.7),
    spacetime_categorical = case(c(0.3, 0.8), "xytc", timed, category = 0.7),
    spacetime_categorical_local = case(c(0.3, 0.8), "xytc", timed, category = c(0.7, 0.5, 0.4, 1.3))
  )
})

# list(covparms, locs, y, X, covariance(covparms, locs), smooth): `smooth` marks the smoothnesses.
gpgp_case <- function(name, n = 40, seed = 1) {
  withr::local_seed(seed)
  transform <- gpgp_transforms[[sub("^[^_]*_", "", name)]]
  if (name == "matern_anisotropic2D") {
    transform$scaled <- function(l, p, ...) {
      l %*% t(chol(rbind(c(p[1]^2, p[2] * p[3]), c(p[2] * p[3], p[2]^2 + p[3]^2))))
    }
  }
  kind <- sub("_.*", "", name)
  parts <- list(variance = 1.7, first = transform$first, smoothness = if (kind == "matern") 0.9,
                category = transform$category, nugget = 0.1, last = transform$last)
  part_of <- factor(rep(names(parts), lengths(parts)), names(parts))
  locs <- sapply(strsplit(transform$columns, "")[[1]], USE.NAMES = FALSE, function(column) {
    switch(column, o = runif(n, -180, 180), a = runif(n, -80, 80), b = rnorm(n),
           c = sample(c(1, 2, 2.5), n, TRUE), runif(n))
  })
  covariance <- function(covparms, locs) {
    p <- split(covparms, part_of)
    nu <- c(p$smoothness, exponential = 0.5, matern15 = 1.5, matern25 = 2.5, matern35 = 3.5,
            matern45 = 4.5)[[if (kind == "matern") 1 else kind]]
    signal <- p$variance * oracle_matern(distance_matrix(transform$scaled(locs, p$first, p$last)),
                                         nu)
    if (transform$columns == "xybb") signal <- signal * tcrossprod(exp(locs[, 3:4] %*% p$last))
    local <- p$category[1]
    if (length(p$category) == 4) {
      local <- local * oracle_matern(distance_matrix(transform$scaled(locs, p$category[2:3])),
                                     p$category[4])
    }
    labels <- locs[, ncol(locs)]
    if (length(p$category) > 0) signal <- signal + local * outer(labels, labels, "==")
    signal + diag(p$variance * p$nugget, nrow(locs))
  }
  covparms <- unname(unlist(parts))
  list(covparms = covparms, locs = locs, X = cbind(1, rnorm(n)), covariance = covariance,
       y = if (n <= 1000) c(3 + rnorm(n) %*% chol(covariance(covparms, locs))),
       smooth = covparms %in% c(0.9, 1.3) & part_of != "first")
}

# For each row, the earlier rows that it is conditioned on.
sets_of_array <- function(array) {
  lapply(seq_len(nrow(array)), function(row) c(stats::na.omit(array[row, -1])))
}

sets_of_groups <- function(groups) {
  starts <- rep(c(0, utils::head(groups$last_ind_of_block, -1)),
                diff(c(0, groups$last_resp_of_block)))
  sets <- Map(function(start, own) groups$all_inds[start + seq_len(own - 1)], starts,
              groups$local_resp_inds)
  sets[order(groups$global_resp_inds)]
}

whitening_of_sets <- function(covariance, sets) {
  whitening <- 0 * covariance
  for (row in seq_along(sets)) {
    block <- c(sets[[row]], row)
    last <- solve(covariance[block, block])[length(block), ]
    whitening[row, block] <- last / sqrt(last[length(block)])
  }
  whitening
}

# GpGp's list, by differences of dense matrices.
oracle_gpgp_likelihood <- function(case, sets) {
  covariance <- function(p) case$covariance(p, case$locs)
  fit <- function(p) oracle_loglik(whitening_of_sets(covariance(p), sets), case$y, case$X)
  dense <- covariance(case$covparms)
  slopes <- differences(covariance, case$covparms)
  information <- function(rows) {
    if (length(rows) == 0) return(0)
    parts <- lapply(slopes, function(slope) solve(dense[rows, rows], slope[rows, rows]))
    crossprod(do.call(cbind, lapply(parts, c)), do.call(cbind, lapply(lapply(parts, t), c))) / 2
  }
  list(loglik = fit(case$covparms)$loglik, betahat = unname(fit(case$covparms)$beta),
       grad = unlist(differences(function(p) fit(p)$loglik, case$covparms)),
       info = Reduce(`+`, Map(function(set, row) information(c(set, row)) - information(set), sets,
                              seq_along(sets))),
       betainfo = crossprod(whitening_of_sets(dense, sets) %*% case$X))
}

# A package's likelihoods for a gpgp_case(), plain and grouped, on the same neighbours and groups.
gpgp_likelihoods <- function(package, name) {
  case <- gpgp_case(name, 80)
  array <- graphgp::find_ordered_nn(case$locs, 8)
  arguments <- list(case$covparms, name, case$y, case$X, case$locs)
  list(do.call(package$vecchia_profbeta_loglik_grad_info, c(arguments, list(array))),
       do.call(package$vecchia_grouped_profbeta_loglik_grad_info,
               c(arguments, list(graphgp::group_obs(array)))))
}
