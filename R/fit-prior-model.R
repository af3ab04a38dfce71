# The prior of a model's free parameters, as a loss on the scale that they are searched on.

# A search's `prior`: see new_search(). `priors` are the user's.
model_prior <- function(fit, observed, priors) {
  function(table, scale, limits, variance) {
    normal <- default_prior(fit, observed, table, scale, variance)
    given <- given_priors(fit, observed$space, priors, table, scale, limits)
    normal$sd[given$places] <- Inf
    precision <- crossprod(normal$rotation / normal$sd)
    dilution <- lapply(diluted_predictors(observed, normal), function(own) {
      replace(own, "shares", list(replace(own$shares, given$places, 0)))
    })
    loss <- function(par) {
      gradient <- c(precision %*% (par - normal$centre))
      parts <- c(list(list(value = sum(gradient * (par - normal$centre)) / 2, gradient = gradient,
                           information = precision)),
                 lapply(dilution, dilution_loss, par), lapply(given$losses, function(f) f(par)))
      Reduce(function(a, b) Map(`+`, a, b), parts)
    }
    values <- function(par) {
      gaps <- par - normal$centre
      Reduce(`+`, c(list(colSums(gaps * (precision %*% gaps)) / 2),
                    lapply(dilution, diluted_values, par),
                    lapply(given$values, function(own) own(par))))
    }
    list(loss = loss, values = values, given = given, start = given$start, sample = function(z) {
      sd <- replace(normal$sd, given$places, 0)
      t(pmin(pmax(normal$centre + solve(normal$rotation, sd * t(z)), limits$lower), limits$upper))
    })
  }
}

# The rows of `rotation` times par are independent and normal, with these `sd`, about those of the
# `centre`. Each variance has the `predictor` that it is of, and the `shares` of it that a row sees.
default_prior <- function(fit, observed, table, scale, variance) {
  cov <- table_covariance(table)
  role <- table$role
  of_cov <- table$owner == "covariance"
  fields <- effects_of_kind(fit, "field")[component_fields(fit)]
  field_of <- function(ask, otherwise) {
    replace(rep(otherwise, nrow(table)), of_cov,
            rep(vapply(fields, ask, otherwise), lengths(parameter_indices(cov))))
  }
  predictor <- field_of(effect_predictor, 1L)
  effects <- table$owner == "effects"
  counts <- lengths(lapply(fit$effects, `[[`, "variances"))
  predictor[effects] <- rep(vapply(fit$effects, effect_predictor, 0L), counts)
  smooth <- replace(effects, effects, rep(effect_blocks(fit$effects) == "smooths", counts))
  # What a row sees of each variance. An effect's guess is a third of `variance` over their number.
  shares <- ifelse(effects, variance / 3 / sum(effects) / table$guess,
                   role %in% c("variance", "nugget"))
  lesser <- field_of(is_coefficient, FALSE) | effects | role == "nugget"
  centre <- replace(table$guess, of_cov, usual_covariance(cov, observed, component_fields(fit)))
  own <- role %in% c("variance", "effect", "axis")
  centre[own] <- (ifelse(of_cov, centre, 1 / shares) * c(variance, 1)[predictor] / 4^lesser)[own]
  centre[role == "nugget"] <- table$unit[role == "nugget"] / if (length(fields) > 0) 4 else 1
  centre[table$owner %in% c("mixing", "spread", "sills")] <- 0
  centre[role == "sill"] <- table$unit[role == "sill"]
  centre[is.na(centre)] <- table$value[is.na(centre)]
  sd <- unname(prior_widths[role])
  open <- is.na(sd)
  sd[open] <- ifelse(table$logged, 1.5, 10 * pmax(abs(centre), 1e-3 * max(abs(centre[open]), 0),
                                                 centre == 0))[open]
  sd[own & lesser] <- prior_widths[["effect"]] + smooth[own & lesser]
  # A range's prior is for the distance at which the correlation has gone, whatever the smoothness.
  rotation <- diag(nrow(table))
  for (factor in factor_places(cov)) {
    smoothness <- factor[role[factor] == "smoothness"]
    ranges <- factor[role[factor] %in% c("range", "time_range")]
    if (length(smoothness) != 1) next
    centre[smoothness] <- if (table$free[smoothness]) 1 else table$value[smoothness]
    centre[ranges] <- centre[ranges] / sqrt(2 * centre[smoothness])
    rotation[ranges, smoothness] <- 0.5
  }
  free <- table$free
  prior <- list(centre = unname(scale$unnatural(centre[free])) /
                  ifelse(role[free] == "signed_rho", 2, 1),
                rotation = rotation[free, free, drop = FALSE], sd = sd[free],
                predictor = predictor[free], shares = (shares * !smooth)[free])
  Reduce(function(prior, own) with_isotropy(prior, own, role[free][own]),
         Filter(length, free_metrics(table)), prior)
}

# The places among a covariance's parameters of each factor's.
factor_places <- function(cov) {
  unlist(recursive = FALSE, Map(function(component, own) {
    lapply(factor_indices(component), function(factor) own[factor[!is.na(factor)]])
  }, cov$components, parameter_indices(cov)))
}

# The values of an exponential whose correlation has gone at a usual share of the region. The
# components of a field share a variance of 1, and have ranges of different sizes.
usual_covariance <- function(cov, observed, fields) {
  counts <- tabulate(fields)[fields]
  places <- sequence(tabulate(fields)) - (counts + 1) / 2
  as.double(unlist(Map(function(component, count, place) {
    kind_of(component)$start(component, observed$space, 1 / count, usual_reach / 2 * 3^place)
  }, cov$components, counts, places)))
}

# For the entries `own` of a metric's logarithm: its size has a range's prior, and its shape one
# that leans to a circle and favours no direction.
with_isotropy <- function(prior, own, roles) {
  ranges <- own[roles == "range"]
  contrasts <- t(stats::contr.poly(length(ranges))) / sqrt(2)
  prior$centre[own] <- mean(prior$centre[ranges]) * (roles == "range")
  prior$rotation[ranges, ] <- rbind(1 / length(ranges), contrasts) %*% prior$rotation[ranges, ]
  prior$sd[setdiff(own, ranges[1])] <- prior_widths[["shape"]]
  prior
}

# Under a bounded link, a field of variance v dilutes the coefficients' effect on the chance by
# about sqrt(1 + v / noise). Their flat prior is on that effect; on their own scale it would reward
# a large v once for each. Returns their `count`, and the `shares`, for each such predictor.
diluted_predictors <- function(observed, prior) {
  family <- observed$family
  side <- observed$design$predictors
  links <- c(if (has_trials(family)) family$link else "none", "logit")
  lapply(which(links[seq_len(side)] != "none" & !identical(family[["zeros"]], "poisson")),
         function(predictor) {
           columns <- stacked_part(observed$covariates, predictor, side)
           noise <- c(logit = pi^2 / 3, probit = 1, cloglog = pi^2 / 6)[[links[predictor]]]
           list(count = sum(colSums(columns != 0) > 0),
                shares = prior$shares * (prior$predictor == predictor) / noise)
         })
}

# For columns of par.
diluted_values <- function(dilution, par) {
  own <- dilution$shares > 0
  dilution$count / 2 * log1p(colSums(dilution$shares[own] * exp(take_rows(par, own))))
}

dilution_loss <- function(dilution, par) {
  terms <- ifelse(dilution$shares > 0, dilution$shares * exp(par), 0)
  parts <- terms / (1 + sum(terms))
  lapply(list(value = log1p(sum(terms)), gradient = parts,
              information = diag(parts, length(par)) - tcrossprod(parts)), `*`, dilution$count / 2)
}

# For the user's `priors`: their `places` in par; their `values` for columns of it, and their
# `losses`; each one's `quantiles` at the kept_scores; and a function that moves a `start` to where
# they have mass.
given_priors <- function(fit, space, priors, table, scale, limits) {
  free <- table[table$free, ]
  labels <- prior_labels(fit, table)[table$free]
  stated <- !free$role %in% c("mean", mixed_roles) &
    !seq_along(labels) %in% unlist(free_metrics(table))
  places <- match(names(priors), replace(labels, !stated, NA))
  if (anyNA(places)) {
    abort_argument("priors", "names ", format_names(names(priors)[is.na(places)]), ", which ",
                   "cannot have one. Those that can are: ",
                   if (any(stated)) format_names(labels[stated]) else "none", ".")
  }
  cov <- table_covariance(table)
  units <- c(covariance_scales(fit, cov), rep(1, nrow(table)))[which(table$free)]
  axes <- lengths(parameter_axes(cov, space))[which(table$free)] -
    (space$lonlat & free$role == "range")
  value_at <- function(par) {
    values <- scale$natural_columns(par)
    spread <- free$owner == "spread"
    if (any(spread)) values[spread, ] <- fit$spread$basis %*% take_rows(values, spread)
    unname(values / units)
  }
  each <- Map(function(prior, place) {
    own <- prior_distribution(prior, labels[place], free$role[place], max(axes[place], 1))
    along <- function(par, x) value_at(cbind(replace(par, place, x)))[place, ]
    ends <- c(limits$lower[place], limits$upper[place])
    ends <- own$cdf(vapply(pmin(pmax(ends, -700), 700), along, 0, par = scale$par))
    if (abs(diff(ends)) < 1e-3) {
      abort_argument("priors", "has one for `", labels[place], "` with next to no mass where that ",
                     "can be. Check its units.")
    }
    quantiles <- own$quantile(ends[1] + diff(ends) * stats::pnorm(kept_scores))
    role <- free$role[place]
    values <- function(par) {
      value <- value_at(par)[place, ]
      slope <- if (role %in% rho_roles) rho_scales[[role]]$slope(value) else
        if (free$logged[place]) value else 1
      -own$log_density(value) - log(slope)
    }
    moved <- if (role == "spread") which(free$role == role) else
      c(place, which(free$role == "power" & role == "dispersion"))
    list(quantiles = quantiles, values = values,
         loss = function(par) differenced_loss(par, moved, function(par) values(cbind(par))))
  }, priors, places)
  quantiles <- lapply(each, `[[`, "quantiles")
  list(places = places, losses = lapply(each, `[[`, "loss"),
       values = lapply(each, `[[`, "values"), quantiles = quantiles,
       start = function(par) {
         moved <- which(free$owner[places] != "spread")
         values <- scale$natural(par)
         for (index in moved) {
           ends <- quantiles[[index]][abs(kept_scores) == 2] * units[places[index]]
           values[places[index]] <- min(max(values[places[index]], ends[1]), ends[2])
         }
         if (length(moved) > 0) scale$unnatural(values) else par
       })
}

# The names that coef(fit, "all") has for a table's rows.
prior_labels <- function(fit, table) {
  spread <- fit[["spread"]]$coefficients
  replace(table$name, table$owner == "spread", sprintf("spread.%s", names(spread)[!is.na(spread)]))
}

# The `value`, `gradient` and a diagonal `information` of a cheap `loss(par)` of some `places`.
differenced_loss <- function(par, places, loss) {
  value <- check_result(unname(loss(par)))
  gradient <- bend <- 0 * unname(par)
  for (place in places) {
    sides <- vapply(c(-1e-4, 1e-4), function(step) loss(replace(par, place, par[place] + step)), 0)
    gradient[place] <- diff(sides) / 2e-4
    bend[place] <- max((sum(sides) - 2 * value) / 1e-8, 0.05)
  }
  list(value = value, gradient = check_result(gradient), information = diag(bend, length(par)))
}
