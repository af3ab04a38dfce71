# Fits of earlier formats. Format 1 kept formulas where format 2 has a recipe; format 3 adds the
# family, the engine and the error of the approximation; format 4 adds groups, the spread and
# averages; and format 5 has a list of effects, and one table of parameters with one covariance.

migrate_fit_2 <- function(fit) {
  fit[c("format", "family", "engine", "family_estimated", "family_vcov", "default_k", "error")] <-
    list(3L, new_family(), "response", logical(), diag(0), is.null(fit$call[["k"]]),
         unknown_error)
  fit
}

# Such a fit has only the columns that are themselves variables. Where a variable's own are among
# them, it is learnt again. Otherwise it is taken as it is, and checked against the new data.
migrate_fit_1 <- function(fit) {
  reader <- fit$reader
  fit$terms <- without_unused_variables(fit$terms)
  columns <- c(as.list(fit$model), as.list(as.data.frame(fit$sites)))
  columns <- columns[!duplicated(names(columns))]
  labels <- vapply(terms_variables(fit$terms), variable_label, "")
  fit$model <- structure(fit$model[labels], terms = fit$terms, na.action = fit$na.action)
  needed <- c(reader$coordinate_columns, reader$time_columns, reader$covariate_columns)
  convert <- function(terms, codes = terms_variables(terms)) {
    unname(Map(old_variable, terms_variables(terms), codes, list(environment(terms)), list(needed),
               list(columns)))
  }
  of_formula <- function(formula) {
    if (is.null(formula)) {
      list()
    } else {
      convert(stats::terms(formula, data = list2DF(columns[reader$axes])))
    }
  }
  axes <- seq_along(reader$axes)
  coords <- if (is.null(reader$coords)) {
    unname(Map(new_variable, reader$axes, lapply(geometry_names[axes], as.name)))
  } else {
    of_formula(reader$coords)
  }
  recipe <- new_recipe(
    convert(fit$terms, as.list(attr(fit$terms, "predvars"))[-1])[-1], coords,
    of_formula(reader$time),
    list(), reader$lonlat, reader$axes, extra = sum(reader$extra), timed = isTRUE(reader$timed),
    clock = isTRUE(reader$clock), verified = FALSE
  )
  if (is.null(reader$coords)) {
    columns[geometry_names[axes]] <- lapply(axes, function(axis) fit$sites[, axis])
    recipe["crs"] <- list(known_crs(reader$crs))
  }
  inputs <- input_columns(recipe_variables(recipe),
                          stats::setNames(nm = c(needed, geometry_names, ".")))
  # The sites hold times as days, and so do not show the class of that column.
  known <- columns[intersect(inputs, setdiff(names(columns), reader$time_columns))]
  recipe$columns <- lapply(stats::setNames(nm = inputs), function(name) {
    if (name %in% names(known)) column_prototype(standard_column(known[[name]]))
  })
  recipe$ranges <- column_ranges(known)
  recipe$links <- find_links(known, if (is.null(reader$coords)) fit$sites[, axes, drop = FALSE])
  fit[c("format", "recipe", "data_rows", "inputs")] <- list(2L, recipe, NA, list())
  fit$reader <- NULL
  fit
}

old_variable <- function(expression, code, environment, needed, columns) {
  label <- variable_label(expression)
  n <- NROW(columns[[1]])
  inputs <- intersect(all.vars(code), c(needed, if (is.name(code)) label))
  if (all(inputs %in% names(columns)) && label %in% names(columns)) {
    sample <- list(chosen = seq_len(n), complete = TRUE)
    learnt <- quietly(learn_variable(code, environment, new_scope(columns[inputs], n), sample, "x"))
    if (isFALSE(learnt$collective) &&
          same_values(quietly(evaluate_code(learnt$code, columns, n)), columns[[label]])) {
      return(new_variable(label, learnt$code))
    }
  }
  scope <- new_scope(lapply(stats::setNames(nm = inputs), function(name) NA), -1)
  code <- with_known_packages(code, environment)
  new_variable(label,
               c(quietly(resolve_code(code, scope, list(environment = environment, inline = 0))),
                        list(code))[[1]])
}

# Such a fit did not note the package of a function, but splines are known by their arguments.
with_known_packages <- function(code, environment) {
  if (is_call_to(code, c("ns", "bs")) && "Boundary.knots" %in% names(code) &&
        !exists(as.character(code[[1]]), environment, mode = "function")) {
    code[[1]] <- call("::", quote(splines), code[[1]])
  }
  code
}

# Refuses a variable whose values change when other rows join them.
verify_variables <- function(variables, columns, n) {
  rows <- scattered_rows(n, 20)
  joined <- lapply(slice_columns(columns, c(rows, rows)), function(x) {
    if (is.character(x)) {
      return(replace(x, -seq_along(rows), "0"))
    }
    if (!is.numeric(unclass(x)) || is.factor(x)) {
      return(x)
    }
    `attributes<-`(c(unclass(x)) + rep_len(rep(0:1, each = length(rows)), length(x)), attributes(x))
  })
  for (variable in Filter(function(variable) is.call(variable$code), variables)) {
    at <- function(columns, count) quietly(evaluate_code(variable$code, columns, count))
    whole <- at(columns, n)
    among_others <- at(joined, 2 * length(rows))
    if (is.null(whole) || is.null(among_others)) next
    if (!same_values(slice_column(whole, rows), slice_column(among_others, seq_along(rows)))) {
      abort_collective(variable$label, "The version that made this fit kept none. Fit it again.")
    }
  }
}

migrate_fit_3 <- function(fit) {
  fit[c("format", "bars", "groups", "group_variances", "group_vcov", "effects")] <-
    list(4L, list(), list(), numeric(), diag(0), numeric())
  fit$recipe[c("groups", "spread")] <- list(list(), list())
  fit
}

# Such a fit did not keep the covariances between blocks of its estimates. Outside the Gaussian
# family its weights multiplied the log density, and its groups of times went by their printed text.
migrate_fit_4 <- function(fit) {
  old <- fit
  if (!nugget_is_noise(fit$family) && !all(fit[["weights"]] %in% 0:1)) fit$family$repeats <- TRUE
  groups <- Map(function(term, name) {
    c(new_levels(name, term$label, term$factors, term$slope, term$levels, term$index, term$values),
      printed = TRUE)
  }, old[["groups"]], as.character(names(old[["groups"]])))
  counts <- vapply(groups, function(effect) nrow(effect$levels), 0L)
  stopifnot(length(old[["effects"]]) == sum(counts), length(old$group_variances) == length(groups))
  fit[c("bars", "groups", "group_variances", "group_vcov", "field_mode", "estimated", "logged",
        "cov_vcov", "family_estimated", "family_vcov")] <- NULL
  fit$effects <- with_effect_estimates(
    named_effects(c(list(new_effect("field", "field", "field")), unname(groups))),
    old$group_variances, list(mode = old[["field_mode"]], effects = old[["effects"]])
  )
  names(fit$recipe)[names(fit$recipe) == "groups"] <- "effects"
  kept <- !is.na(old[["spread"]]$coefficients)
  blocks <- list(old$cov_vcov, old$family_vcov, old$group_vcov,
                 if (any(kept)) old$spread$vcov[kept, kept, drop = FALSE] else diag(0),
                 diag(ncol(old$beta_root) * !is_quadratic(old$family)))
  sizes <- vapply(blocks, nrow, 0L)
  block <- rep(seq_along(sizes), sizes)
  fit$parameters <- estimates_table(
    fit, c(old$estimated, old$family_estimated, rep(TRUE, sum(sizes[3:5]))),
    c(old$logged, rep(c(TRUE, FALSE), c(sum(sizes[2:3]), sum(sizes[4:5]))))
  )
  if (any(kept)) fit$spread$vcov <- NULL
  replace(fit, c("format", "effect_terms", "vcov", "determinant_error", "max_steps"), list(
    5L, lapply(old$bars, function(bar) call("(", bar)),
    replace(unname(do.call(diagonal_blocks, blocks)), outer(block, block, "!="), NA),
    unknown_determinant, 100
  ))
}

# Up to format 6, Laplace's approximation was the only one.
migrate_fit_6 <- function(fit) {
  replace(fit, c("format", "approximation", "default_approximation"), list(7L, "laplace", FALSE))
}
