# Reads new data by a fit's recipe, a block at a time.

# Returns a source whose `read(rows)` gives the targets of a posterior, with the places of those
# `kept` among the block's cells. The others are incomplete, masked or not determined. Its
# `finish()` warns of what only the whole can show. `check(source)` may refuse it before any
# reading. The fit is from with_used_effects(). Targets also have those of the `extra` columns
# that the source has.
open_targets <- function(fit, newdata, mask = NULL, check = function(source) NULL, extra = NULL) {
  if (!is_grid(newdata)) check_no_mask(mask)
  if (is.null(newdata)) {
    targets <- fitted_targets(fit)
    check(targets)
    return(targets)
  }
  recipe <- fit$recipe
  needed <- names(recipe$columns)
  carriers <- if (uses_geometry(recipe)) {
    c(linked_columns(recipe$links), names(geometry_names),
      if (length(recipe$axes) > 2) height_names)
  }
  source <- open_source(newdata, unique(c(needed, carriers, extra)),
                        input_columns(recipe$time, recipe$columns))
  check(source)
  first <- source$read(seq_len(min(source$rows, 1)))
  with_geometry <- geometry_reader(recipe, source, names(first$columns), names(fit$model)[1])
  check_has_inputs(fit, names(suppressWarnings(with_geometry(first))), source$names)
  keeps <- if (!is.null(mask)) mask_reader(mask, newdata, source, recipe$lonlat)
  conform <- column_conformer(fit, source)
  make_targets <- target_maker(fit)
  distances <- fit_distance_tally(fit, is_grid(newdata) || source$raster)
  # terra::interpolate() asks for a block at a time, which may well be empty.
  tally <- target_tally(fit, if (is_grid(newdata)) 1 else if (source$raster) Inf else 20)
  read <- source$read
  source$read <- function(rows) {
    block <- read(rows)
    count <- length(block$cells)
    kept <- if (is.null(keeps)) seq_along(block$cells) else which(keeps(block$geometry))
    if (length(kept) == 0) {
      tally$add(count)
      return(list(kept = kept))
    }
    if (length(kept) < length(block$cells)) {
      block <- list(columns = lapply(block$columns, slice_layer, kept), cells = block$cells[kept],
                    geometry = block$geometry[kept, , drop = FALSE])
    }
    conformed <- conform(with_geometry(block))
    warn_of_early_dates(conformed, "newdata", block$cells)
    targets <- make_targets(conformed, block$cells)
    tally$add(count, conformed, c(targets, rows = length(kept)))
    targets$extra <- slice_columns(extra_columns(extra, block, conformed, source), targets$kept)
    targets$numbers <- block$cells[targets$kept]
    if (source$raster) targets$centres <- block$geometry[targets$kept, 1:2, drop = FALSE]
    if (has_coordinates(recipe)) distances$add(targets$points, block$cells[targets$kept])
    replace(targets, "kept", list(kept[targets$kept]))
  }
  c(source, why = tally$why, finish = function() {
    distances$warn()
    tally$warn()
  })
}

# A row with no weight may need a coefficient that the others do not determine.
fitted_targets <- function(fit) {
  all <- all_fitted_targets(fit)
  open <- undetermined_fitted_rows(fit)
  all$level <- unlist(by_part(fit, function(part) {
    if (is.null(part[["separated"]])) numeric(length(open)) else
      separated_level(part, fitted_matrix(part))
  }))
  if (!isTRUE(fit[["completes"]]) && is_joint(fit$family)) all$design$sample[] <- NA
  all <- c(shown_targets(fit, all), list(open = open))
  if (!is.null(fit[["shown_outcomes"]])) {
    all <- stack_outcomes(lapply(fit$shown_outcomes, function(outcome) {
      rows <- which(is_of_outcome(fit, outcome))
      c(slice_targets(all, rows), list(open = open[rows]))
    }))
  }
  read <- function(rows) {
    c(slice_targets(all, rows[!all$open[rows]]), list(kept = which(!all$open[rows])))
  }
  c(new_source(length(all$open), read), finish = function() NULL)
}

all_fitted_targets <- function(fit) {
  n <- nrow(fit$model)
  list(points = embed_sites(fit$sites, fit$recipe), covariates = estimated_columns(fit),
       offset = settled_offset(fit), spread = orthogonal_spread(fit[["spread"]]),
       design = hide_effects(fitted_effect_design(fit), fit$effects, fit[["hidden"]], n),
       inputs = by_effect(shown_effects(fit), "inputs"))
}

undetermined_fitted_rows <- function(fit) {
  undetermined_rows(fit, by_part(fit, function(part) {
    offset <- rep_len(settled_offset(part), nrow(fit$model))
    list(offset = offset, open = is.finite(offset) & if (is.null(part[["counted"]])) FALSE else
      undetermined_mean(part)(fitted_matrix(part)) |
        undetermined_spread(part)(part[["spread"]]$model))
  }))
}

# From each part's `offset` and the rows that it leaves `open`. Where one part makes the response 0,
# the other is not needed.
undetermined_rows <- function(fit, parts) {
  if (length(parts) == 1) {
    return(parts[[1]]$open)
  }
  needed <- if (is.null(fit[["summed"]])) 1:2 else fit$summed
  absent <- !isFALSE(fit[["whole_response"]]) &
    if (fit$family$zeros == "inflated") parts[[1]]$offset == -Inf else parts[[2]]$offset == -Inf
  Reduce(`|`, lapply(parts[needed], `[[`, "open")) & !absent
}

target_names <- function(fit, newdata) {
  if (is.null(newdata)) fitted_names(fit) else
    row.names(plain_frame(as_sf_if_spatial(newdata), "newdata"))
}

check_has_inputs <- function(fit, present, names) {
  recipe <- fit$recipe
  absent <- setdiff(names(recipe$columns), present)
  for (variable in recipe_variables(recipe)) {
    if (variable$collective && variable$label %in% absent) abort_collective(variable$label)
  }
  if (length(absent) > 0) {
    grouping <- setdiff(recipe$effects, covariate_variables(recipe, fit$effects))
    abort_no_column("newdata", absent, names,
                    if (any(absent %in% input_columns(grouping, recipe$columns))) {
                      " To leave the group effects out, use `groups = FALSE`."
                    })
  }
}

# A function that gives a block's columns the classes and units of the fitted ones.
column_conformer <- function(fit, source) {
  recipe <- fit$recipe
  inputs <- function(variables) input_columns(variables, recipe$columns)
  numbers <- inputs(c(recipe$coords, recipe$time, factor_variables(fit)$numbers))
  uses <- lapply(names(recipe$columns), function(column) {
    role <- if (column %in% inputs(recipe$coords)) "coordinate" else
      if (column %in% inputs(recipe$time)) "time" else "covariate"
    list(column = column, role = role, categorical = !column %in% numbers, raster = source$raster,
         values = recipe[["values"]][[column]])
  })
  longitudes <- longitude_columns(recipe, source$geographic)
  function(columns) {
    own <- names(recipe$columns) %in% names(columns)
    columns <- Map(conform_column, columns[names(recipe$columns)[own]], recipe$columns[own],
                   uses[own])
    for (column in longitudes[vapply(columns[longitudes], is.numeric, logical(1))]) {
      columns[[column]] <- wrap_longitudes(columns[[column]], recipe$ranges[[column]],
                                           full_turn(recipe, column))
    }
    columns
  }
}

# A function from conformed columns, whose rows messages call `rows`, to targets and which are
# `kept`.
target_maker <- function(fit) {
  recipe <- fit$recipe
  design <- effect_designer(fit)
  parts <- by_part(fit, identity)
  open_means <- lapply(parts, undetermined_mean)
  open_spread <- undetermined_spread(fit)
  make <- function(columns, rows) {
    sites <- site_matrix(recipe, new_values(recipe, recipe$coords, columns, rows),
                         new_values(recipe, recipe$time, columns, rows), "newdata", rows)
    means <- lapply(parts, mean_values, columns, rows)
    effects <- new_values(recipe, recipe$effects, columns, rows)
    spread <- mean_values(fit, columns, rows, recipe$spread, fit[["spread"]]$model)
    kept <- which(complete_rows(c(do.call(c, means), effects, spread, list(sites)), length(rows)))
    if (length(kept) == 0) {
      return(list(kept = kept))
    }
    rows <- rows[kept]
    sites <- sites[kept, , drop = FALSE]
    check_sites(recipe, sites, "newdata", rows)
    spread <- if (length(spread) > 0) new_frame(fit$spread, slice_columns(spread, kept), rows)
    inputs <- by_effect(shown_effects(fit), "read", slice_columns(effects, kept), rows)
    own <- design(inputs, length(rows))
    means <- Map(function(part, values, open_mean) {
      frame <- new_frame(part, slice_columns(values, kept), rows)
      covariates <- check_result(with_fixed_columns(frame_matrix(part, frame),
                                                    own$parts[names(part$effects)]))
      level <- separated_level(part, covariates)
      offset <- limit_offset(frame_offset(frame), level)
      list(covariates = estimated_columns(part, covariates), level = level, offset = offset,
           open = is.finite(offset) & open_mean(covariates),
           unexposed = frame_offset(frame) == -Inf)
    }, parts, means, open_means)
    all <- function(name) lapply(means, `[[`, name)
    open <- warn_of_undetermined(undetermined_rows(fit, means), "mean", fit$coefficients, rows) |
      warn_of_undetermined(is.finite(means[[1]]$offset) & open_spread(spread), "spread",
                           fit[["spread"]]$coefficients, rows)
    targets <- shown_targets(fit, list(
      points = embed_sites(sites, recipe), design = own$design, inputs = inputs,
      covariates = do.call(diagonal_blocks, all("covariates")), level = unlist(all("level")),
      offset = stacked_offset(fit$family, all("offset"), length(rows), means[[1]]$unexposed),
      spread = orthogonal_spread(fit[["spread"]], spread)
    ))
    if (isTRUE(fit[["completes"]])) targets$design$sample <- samples_at(fit, targets$points)
    c(targets, list(kept = kept, open = open))
  }
  function(columns, rows) {
    copies <- by_shown_outcome(fit, columns, length(rows), function(columns) make(columns, rows))
    if (length(copies[[1]]$kept) == 0) {
      return(copies[[1]])
    }
    targets <- stack_outcomes(copies)
    open <- targets$open
    if (any(open)) c(slice_targets(targets, !open), list(kept = targets$kept[!open])) else targets
  }
}

# Returns which rows are `open`.
warn_of_undetermined <- function(open, part, coefficients, rows) {
  if (any(open)) {
    warn("design", "The fit cannot determine the ", part, " in ", format_rows(rows[open]),
         " of `newdata`, whose results are NA. They need ",
         format_names(unique(names(which(is.na(coefficients))))), ", which the fitted data ",
         "could not estimate.", rows = rows[open])
  }
  open
}

new_values <- function(recipe, variables, columns, rows) {
  if (!recipe$verified) verify_variables(variables, columns, length(rows))
  values <- evaluate_variables(variables, columns, length(rows), "newdata")
  Map(warn_of_lost_rows, variables, values, list(columns), list(rows))
  values
}

# Those of the mean or of other `variables`, in the classes of their fitted `model` frame.
mean_values <- function(fit, columns, rows, variables = fit$recipe$mean, model = fit$model) {
  values <- new_values(fit$recipe, variables, columns, rows)
  Map(function(x, label) {
    use <- list(column = label, role = "covariate", categorical = FALSE, raster = FALSE)
    conform_column(if (inherits(x, "integer64")) bare_values(x) else x,
                   column_prototype(model[[label]]), use)
  }, values, names(values))
}

# The model frame of complete rows.
new_frame <- function(fit, values, rows) {
  Map(check_finite_term, values, names(values), "newdata", list(rows), list(fit[["family"]]))
  as_model_frame(Map(check_new_values, values, fit$model[names(values)], names(values), list(rows)),
                 stats::delete.response(fit$terms), .set_row_names(length(rows)))
}

warn_of_lost_rows <- function(variable, value, columns, rows) {
  if (NROW(value) != length(rows)) abort_collective(variable$label)
  if (is.name(variable$code) || !anyNA(value)) {
    return()
  }
  inputs <- columns[columns_in(variable$code, columns)]
  lost <- rows[any_in_row(value) & complete_rows(inputs, length(rows))]
  if (length(lost) > 0) {
    warn("missing", "The term `", variable$label, "` has no value in ", format_rows(lost), " of ",
         "`newdata`, whose results are NA. They may lie outside what it was fitted to.",
         column = variable$label, rows = lost)
  }
}

check_no_mask <- function(mask) {
  if (!is.null(mask)) {
    abort_argument("mask", "is for a grid. Of other `newdata`, take the rows that you want.")
  }
}

# All the targets of an open_targets() at once, with their `places` among its cells and the `extra`
# columns.
read_all_targets <- function(targets) {
  size <- min(max(1e5 %/% targets$width, 1), targets$rows)
  blocks <- warning_once(lapply(if (size > 0) tiles(targets$rows, size), function(rows) {
    block <- targets$read(rows)
    if (length(block$kept) == 0) {
      return(NULL)
    }
    block$offset <- rep_len(block$offset, nrow(block$covariates))
    c(block, list(places = (rows[1] - 1) * targets$width + block$kept))
  }))
  blocks <- Filter(Negate(is.null), blocks)
  if (length(blocks) > 0) targets$finish()
  parts <- function(field, lists = blocks) lapply(lists, `[[`, field)
  # Lists of columns, to any depth.
  join <- function(lists, fields = names(lists[[1]])) {
    lapply(stats::setNames(nm = as.character(fields)), function(field) {
      own <- parts(field, lists)
      if (is.list(own[[1]]) && !is.object(own[[1]])) join(own) else stack_parts(own)
    })
  }
  if (length(blocks) > 0) {
    design <- join_designs(parts("design"))
    c(join(blocks, c("points", "spread", "places", "numbers", "extra", "inputs")),
      list(covariates = join_stacked(parts("covariates"), design$predictors),
           offset = join_stacked(parts("offset"), design$predictors), design = design))
  }
}
