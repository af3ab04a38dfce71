# Reads the data of gp_fit(), and learns their recipe. Rows are chosen before anything is checked.

# `request` has gp_fit()'s arguments `formula`, `coords`, `time`, `noise`, `family`, `spread`,
# `thin`, `knots`, `outcome`, `rank` and `na_action`; the as_families(), of which `family` is the
# provisional_family(); the code of `subset`; `weights(frame)`; the zero_request() as
# `zero`; and `lonlat`, which is NULL if it was left out.
# Returns the part of a fit that describes the data.
read_model <- function(data, request, cov) {
  aliases <- if (inherits(data, "Spatial")) sp::coordnames(data)
  data <- as_sf_if_spatial(data)
  frame <- plain_frame(data, "data")
  if (nrow(frame) == 0) abort_argument("data", "has no rows.")
  chosen <- chosen_rows(request$subset, frame, environment(request$formula))
  # A `.` does not stand for the outcomes.
  apart <- outcome_inputs(request$outcome)
  parts <- formula_parts(request, without_sills(cov),
                         frame[!names(frame) %in% setdiff(apart, all.vars(request$formula))])
  plans <- do.call(Map, c(list(c), lapply(parts, `[[`, "plans")))
  placed <- length(plans$field) > length(parts) ||
    any(vapply(parts, function(part) length(part$cov$components), 0L) > 0)
  geometry <- fitted_geometry(data, chosen, aliases, needed = is.null(request$coords) && placed)
  scope <- new_scope(as.list(frame), nrow(frame), function(name) geometry_column(geometry, name))
  terms <- parts[[1]]$terms
  named <- unlist(lapply(parts, function(part) all.vars(attr(part$terms, "variables"))))
  named <- intersect(named, names(frame))
  sample <- list(chosen = chosen,
                 complete = complete_rows(Filter(is.atomic, frame[named]), nrow(frame))[chosen])
  learn <- function(expressions, formula, argument) {
    lapply(expressions, learn_variable, environment(formula), scope, sample, argument)
  }
  mean <- learn(terms_variables(terms), request$formula, "formula")
  recipe <- learn_sites(request, frame, geometry, scope, learn)
  recipe$mean <- mean[-1]
  recipe$effects <- do.call(c, lapply(parts, function(part) {
    learn(planned_expressions(part$plans), part$formula, part$argument)
  }))
  outcome <- outcome_variable(request$outcome, frame, learn)
  others <- c(recipe$mean, recipe$effects)
  recipe$effects <- c(recipe$effects, outcome)
  recipe$effects <- recipe$effects[!duplicated(variable_labels(recipe$effects))]
  recipe$zero <- if (length(parts) > 1) {
    learn(terms_variables(parts[[2]]$terms)[-1], parts[[2]]$formula, "zero_formula")
  }
  spread <- spread_terms(request$spread, frame)
  recipe$spread <- learn(terms_variables(spread), request$spread, "spread")
  noise <- row_variables(request$noise, "noise", "~ se^2", frame, scope, learn)
  weights <- row_variables(request$weights(frame), "weights", "~ trials", frame, scope, learn)

  columns <- if (identical(chosen, seq_len(nrow(frame)))) scope$columns else
    slice_columns(scope$columns, chosen)
  values <- function(variables, argument) {
    evaluate_variables(variables, columns, length(chosen), argument)
  }
  model <- values(mean, "formula")
  bounds <- if (inherits(model[[1]], "Surv")) surv_bounds(model[[1]], names(model)[1])
  if (!is.null(bounds)) model[[1]] <- value_within(bounds)
  wide <- wide_response(model[[1]], terms_variables(terms)[[1]], request, function(code) {
    eval(code, columns, environment(request$formula))
  })
  # A row of several responses is missing only if they all are.
  if (!is.null(wide)) model[[1]] <- ifelse(rowSums(!is.na(wide)) > 0, 1, NA)
  recipe <- with_site_roles(recipe, values(recipe$coords, "coords"), request$lonlat, geometry, cov)
  time <- values(recipe$time, "time")
  warn_of_early_dates(c(columns, time), "data", chosen)
  recipe$clock <- length(time) > 0 && is_clock(time[[1]])
  model[["(sites)"]] <- site_matrix(recipe, values(recipe$coords, "coords"), time, "data", chosen)
  model[["(noise)"]] <- noise_values(values(noise, "noise"), model[[1]], chosen)
  model[["(weights)"]] <- row_values(values(weights, "weights"), "weights", "weight", chosen)
  of_effects <- sprintf("(effect %s)", variable_labels(recipe$effects))
  model[of_effects] <- values(recipe$effects, "formula")
  spreading <- sprintf("(spread %s)", variable_labels(recipe$spread))
  model[spreading] <- values(recipe$spread, "spread")
  of_zeros <- sprintf("(zero %s)", variable_labels(recipe[["zero"]]))
  model[of_zeros] <- values(recipe[["zero"]], "zero_formula")
  model[["(place)"]] <- seq_along(chosen)
  model <- without_missing(model, terms, frame, chosen, request$na_action)
  check_sites(recipe, model[["(sites)"]], "data", chosen[model[["(place)"]]])
  if (!is.na(request$thin)) {
    open <- sprintf("(effect %s)", open_variables(plans))
    strata <- outcome_strata(model, wide, variable_labels(outcome))
    model <- structure(model[thinned_rows(model, recipe, request$thin, open, strata), ],
                       na.action = NULL)
  }
  row_names <- NULL
  if (!is.null(wide)) {
    stacked <- stacked_model(model, wide, c(names(frame), variable_labels(recipe$effects)))
    model <- stacked$model
    outcome <- list(stacked$variable)
    row_names <- stacked$row_names
    recipe$effects <- c(recipe$effects, outcome)
    of_effects <- sprintf("(effect %s)", variable_labels(recipe$effects))
  }
  kept <- model[["(place)"]]
  rows <- chosen[kept]
  label <- variable_labels(outcome)
  outcome_values <- if (length(label) > 0) {
    read_outcomes(model[[sprintf("(effect %s)", label)]], label, rows)
  }

  sites <- model[["(sites)"]]
  noise <- check_row_values(model[["(noise)"]], "noise", "noise variance", rows)
  response <- read_any_response(model[1], outcome_values, request, rows, slice_column(bounds, kept),
                                check_row_values(model[["(weights)"]], "weights", "weight", rows))
  model[[1]] <- response$y
  model[seq_along(mean)[-1]] <- checked_values(model[seq_along(mean)[-1]], recipe$mean, rows,
                                               request$family)
  if (has_coordinates(recipe) && !repeats_by_chance(request$family)) {
    warn_of_repeated_rows(as.list(model)[names(model) != "(place)"], frame, rows)
  }
  columns <- slice_columns(columns[input_columns(recipe_variables(recipe), columns)], kept)
  if (!is.null(wide)) columns[[label]] <- outcome_values
  outcomes <- if (length(label) > 0) {
    own <- input_columns(outcome, columns)
    warn_of_coded_outcomes(model[seq_along(mean)[-1]][intersect(own, names(model))])
    new_outcomes(label, outcome_values,
                 slice_columns(columns[own], match(levels(outcome_values), outcome_values)),
                 !any(own %in% input_columns(others, columns)), row_names)
  }
  recipe <- with_fitted_columns(recipe, columns, slice_geometry(geometry, rows), frame, rows)
  warn_of_longitudes(recipe, columns)

  taken <- function(own, variables) stats::setNames(as.list(model)[own], variable_labels(variables))
  counted <- rep_len(row_weights(response) > 0, length(rows))
  zero <- if (length(parts) > 1) {
    check_zeros(response$y[counted], request$family, names(model)[1])
    zero_part(parts[[2]], model, checked_values(taken(of_zeros, recipe$zero), recipe$zero, rows,
                                                request$family), frame)
  }
  effects <- learn_parts(parts, taken(of_effects, recipe$effects), response, request, rows,
                         outcomes)
  if (!is.null(outcomes)) {
    outcomes$sample <- row_samples(outcomes, sites, counted,
                                   Filter(length, lapply(unname(effects), `[[`, "index")))
    effects <- ordered_effects(c(effects, list(outcomes)))
  }
  check_knots(request$knots, effects, names(frame))
  if (!is.null(spread)) {
    spread <- fitted_spread(spread,
                            checked_values(taken(spreading, recipe$spread), recipe$spread, rows),
                            counted)
  }
  model[c("(sites)", "(noise)", "(weights)", "(place)", of_effects, spreading, of_zeros)] <- NULL
  terms <- structure(terms, .Environment = environment(lean_formula(request$formula, names(frame))),
                     predvars = as.call(c(quote(list), lapply(mean, `[[`, "code"))),
                     dataClasses = vapply(model, stats::.MFclass, ""))
  attr(model, "terms") <- terms
  fit <- with_level_values(columns = columns, list(
    format = fit_format, terms = terms, model = model, xlevels = stats::.getXlevels(terms, model),
    na.action = attr(model, "na.action"), rows = rows, data_rows = nrow(frame), sites = sites,
    noise = noise, family = response$family, weights = response$weights, trials = response$trials,
    bounds = response$bounds,
    recipe = recipe, effect_terms = parts[[1]]$codes, effects = effects, spread = spread,
    parts = if (!is.null(zero)) list(amount = list(), zero = zero),
    counted = if (!all(counted)) which(counted),
    thinned_from = if (!is.na(request$thin)) length(chosen),
    inputs = columns[setdiff(input_columns(covariate_variables(recipe, effects), columns),
                             names(model))]
  ))
  with_learnt_sills(replace(fit, "cov", list(without_sills(cov))), cov, request$rank)
}

# Those of the mean, and of the effects that are functions of covariates.
covariate_variables <- function(recipe, effects) {
  closed <- Filter(function(effect) !effect_entry(effect$kind)$open, effects)
  labels <- unlist(lapply(closed, `[[`, "variables"))
  c(recipe$mean, recipe[["zero"]],
    Filter(function(variable) variable$label %in% labels, recipe$effects))
}

# The numbers of the rows that `subset` picks.
chosen_rows <- function(subset, frame, environment) {
  all <- seq_len(nrow(frame))
  if (is.null(subset)) {
    return(all)
  }
  named <- lapply(frame[names(frame) %in% all.vars(subset)], standard_column)
  chosen <- in_argument("subset", eval(subset, c(named, frame), environment))
  if (!is.null(chosen) && !is.atomic(chosen)) {
    abort_argument("subset", "must be a vector or name the data's columns, not be ",
                   describe_value(chosen), ".")
  }
  if (is.logical(chosen) && nrow(frame) %% max(length(chosen), 1) != 0) {
    abort_argument("subset", "has ", length(chosen), " values, but `data` has ", nrow(frame),
                   " rows.")
  }
  if (is.logical(chosen)) chosen <- c(chosen) %in% TRUE
  if (is.character(chosen)) names(all) <- row.names(frame)
  rows <- if (is.null(chosen)) all else unname(in_argument("subset", all[chosen[!is.na(chosen)]]))
  if (anyNA(rows) || is.factor(chosen)) abort_argument("subset", "picks rows that `data` lacks.")
  if (length(rows) == 0) abort_argument("subset", "leaves no rows.")
  rows
}

# The model frame of these `values` at the `chosen` rows of `frame`, after the na.action.
without_missing <- function(values, terms, frame, chosen, na_action) {
  for (label in names(values)[!vapply(values, is.atomic, logical(1))]) {
    abort_argument("data", "has `", label, "` as a list. Make it a plain column.", column = label)
  }
  names <- attr(frame, "row.names")[chosen]
  if (anyDuplicated(chosen)) names <- make.unique(as.character(names))
  model <- as_model_frame(values, terms, names)
  if (is.character(na_action) && isTRUE(na_action %in% getNamespaceExports("stats"))) {
    na_action <- getExportedValue("stats", na_action) # stats need not be attached
  }
  incomplete <- function(model) chosen[model[["(place)"]][!complete_rows(model, nrow(model))]]
  omits <- identical(na_action, stats::na.omit) || identical(na_action, stats::na.exclude)
  if (!is.null(na_action) && (!omits || length(incomplete(model)) > 0)) {
    model <- in_argument("na.action", match.fun(na_action)(model))
  }
  if (length(incomplete(model)) > 0) {
    abort_argument("na.action", "must leave no missing values, but leaves ",
                   format_rows(incomplete(model)), ". Use na.omit.", rows = incomplete(model))
  }
  if (nrow(model) < 2) {
    missing <- count_missing(c(values[names(values) != "(sites)"], asplit(values[["(sites)"]], 2)))
    names(missing) <- sub("^[(](effect |spread |zero )?(.*)[)]$", "\\2", names(missing))
    abort_argument("data", "has ", nrow(model), " complete rows, too few to fit.",
                   missing_advice(missing, length(chosen)),
                   column = names(missing)[missing == max(missing, 1)])
  }
  model
}

# Text becomes factors without the levels that no row has, as in lm().
checked_values <- function(model, variables, rows, family = NULL) {
  values <- as.list(model)
  for (index in seq_along(values)) {
    x <- values[[index]]
    label <- names(values)[index]
    if (inherits(x, "integer64")) x <- bare_values(x)
    if (is.complex(x) || is.raw(x)) check_numbers(x, label, "covariate", "data", rows)
    check_finite_term(x, label, "data", rows, family)
    if (is.character(x) || is.factor(x)) {
      check_categories(x, label, rows, is.name(variables[[index]]$code))
      if (length(unique(x)) != nlevels(x)) x <- factor(bare_values(x), exclude = NULL)
      if (!all(validEnc(levels(x)))) attr(x, "levels") <- as_utf8(levels(x))
    }
    values[[index]] <- x
  }
  values
}

# Adds what the recipe keeps of the fitted `rows`, whose `columns` its variables name.
with_fitted_columns <- function(recipe, columns, geometry, frame, rows) {
  spare <- frame[!names(frame) %in% names(columns) & !is.na(named_axis(names(frame)))]
  # New rows may name a grid's axes as a data frame of its cells would.
  axes <- setdiff(geometry$spare_axes, c(names(frame), names(columns)))
  axes <- lapply(stats::setNames(nm = axes), geometry_column, geometry = geometry)
  recipe$links <- find_links(c(columns, slice_columns(spare, rows), axes), geometry$points)
  recipe["crs"] <- list(if (length(recipe$links) > 0) geometry$crs)
  recipe$columns <- lapply(columns, column_prototype)
  recipe$ranges <- column_ranges(columns)
  recipe
}

# The variables of a fit's mean, effects and spread, split by whether they are factors.
factor_variables <- function(fit) {
  recipe <- fit$recipe
  numbers <- unlist(by_effect(fit$effects, "numbers"))
  split(c(recipe$mean, recipe[["zero"]], recipe$effects, recipe$spread),
        factor(c(vapply(fit$model[variable_labels(recipe$mean)], is.factor, NA),
                 vapply(fit[["parts"]]$zero$model[-1], is.factor, NA),
                 !variable_labels(recipe$effects) %in% numbers,
                 vapply(fit[["spread"]]$model, is.factor, NA)), c(TRUE, FALSE),
               c("factors", "numbers")))
}

# The fit, whose recipe keeps the distinct `values` of those of its `columns` that factors are made
# from. Times that are in no zone keep the one that named their levels.
with_level_values <- function(fit, columns) {
  columns <- Filter(function(x) !is.factor(x) && is.atomic(x) && NCOL(x) == 1,
                    columns[input_columns(factor_variables(fit)$factors, columns)])
  fit$recipe$values <- lapply(columns, function(x) unique(c(bare_values(x))))
  for (column in names(columns)) {
    x <- columns[[column]]
    if (inherits(x, "POSIXct") && !nzchar(c(attr(x, "tzone"), "")[1])) {
      zone <- quietly(Sys.timezone())
      if (isTRUE(!is.na(zone))) attr(fit$recipe$columns[[column]], "tzone") <- zone
    }
  }
  fit
}

column_ranges <- function(columns) {
  numbers <- Filter(function(x) is.numeric(x) && !anyNA(x), lapply(columns, bare_values))
  lapply(numbers, function(x) if (NCOL(x) > 1) outline_of(x) else as.double(range(x)))
}
