# Reads mgcv's terms in a formula, and has mgcv build their bases.

smooth_constructors <- c("s", "t2", "te", "ti")

# A user's own function of such a name is an ordinary term.
is_smooth <- function(code, columns, environment) {
  if (!is_call_to(code, smooth_constructors)) {
    return(is.call(code) && is_call_to(code[[1]], "::") && identical(code[[1]][[2]], quote(mgcv)) &&
             as.character(code[[1]][[3]]) %in% smooth_constructors)
  }
  fun <- get0(as.character(code[[1]]), environment, mode = "function")
  is.null(fun) || isNamespace(environment(fun))
}

abort_smooth <- function(plan, ...) {
  abort_argument("formula", "has the smooth `", plan$term, "`, ", ..., column = plan$term)
}

# The `term` as text and its `name` as mgcv would give it; its `constructor`, and the values of that
# one's `settings`; the `expressions` and `labels` of its variables, with any `by` last; and those
# that are `regions` of a Markov random field, whose levels need no rows.
smooth_plan <- function(code, environment) {
  require_package("mgcv", paste0("for the smooth `", deparse1(code), "`"))
  constructor <- utils::tail(as.character(code[[1]]), 1)
  plan <- list(term = deparse1(code), constructor = constructor)
  call <- in_argument("formula", match.call(getExportedValue("mgcv", constructor), code,
                                            expand.dots = FALSE))
  variables <- as.list(call[["..."]])
  for (name in c(setdiff(names(variables), ""), intersect(names(call), c("id", "sp")))) {
    abort_smooth(plan, "whose argument `", name, "` is not supported. Each smooth has ",
                 "variances of its own, which are estimated; `k` limits its bending.")
  }
  by <- if (is.language(call[["by"]])) list(call[["by"]])
  labels <- vapply(c(variables, by), variable_label, "")
  if (length(variables) == 0 || anyDuplicated(labels) || !all(vapply(variables, is.language, NA))) {
    abort_smooth(plan, "which must name one or more different variables.")
  }
  settings <- as.list(call)[!names(call) %in% c("", "...", "by")]
  settings <- lapply(settings, function(code) in_argument("formula", eval(code, environment)))
  own <- labels[seq_along(variables)]
  c(plan, list(
    name = paste0(constructor, "(", paste(own, collapse = ","), ")", if (length(by) > 0) ":",
                  labels[-seq_along(own)]),
    settings = settings, expressions = c(variables, by), labels = labels, has_by = length(by) > 0,
    regions = if ("mrf" %in% settings[["bs"]]) own
  ))
}

# A list of mgcv's bases for a plan, on a `sample` whose columns are named by the `aliases` of the
# variables' labels.
smooth_bases <- function(plan, aliases, sample, knots) {
  symbols <- stats::setNames(lapply(aliases[plan$labels], as.name),
                             c(character(length(plan$labels) - 1), if (plan$has_by) "by" else ""))
  aliased <- function(x) {
    if (is.null(names(x))) x else stats::setNames(x, aliases[names(x)])[names(x) %in% plan$labels]
  }
  settings <- plan$settings
  settings$pc <- aliased(settings[["pc"]])
  failed <- function(error) {
    if (inherits(error, "graphgp_error")) stop(error)
    abort_smooth(plan, "which mgcv cannot build: ", trimws(conditionMessage(error)), ".",
                 if (grepl("unique|knots", conditionMessage(error))) " Give it a smaller `k`.")
  }
  tryCatch(error = failed, {
    specification <- do.call(getExportedValue("mgcv", plan$constructor), c(symbols, settings))
    need_smooth_resources(specification, plan, sample)
    # With modCon = 3, new rows get the constraints that the fitted ones have.
    mgcv::smoothCon(specification, sample, as.list(aliased(knots)), absorb.cons = TRUE, modCon = 3)
  })
}

# A smooth has a dense column for each function of its basis, and for each level of its factors.
need_smooth_resources <- function(specification, plan, sample) {
  margins <- if (is.null(specification[["margin"]])) list(specification) else specification$margin
  sizes <- vapply(margins, function(margin) {
    numbers <- sum(!vapply(sample[margin$term], is.factor, NA))
    if (numbers == 0 || inherits(margin, "re.smooth.spec")) 1 else
      if (margin$bs.dim[1] > 0) prod(margin$bs.dim) else min(3^numbers * 10 / 3, 110)
  }, 0)
  variables <- sample[names(sample) %in% c(specification$term, specification$by)]
  levels <- vapply(variables, nlevels, 0)
  width <- prod(sizes, pmax(levels, 1))
  task <- paste0("The smooth `", plan$term, "`, of about ", format_count(width), " columns,")
  remedy <- "Use a smaller `k` or fewer levels; for the levels of a group, write (1 | g)."
  need_memory(64 * width * (nrow(sample) + 2 * width), task, remedy)
  need_time(500 * width^2 * (nrow(sample) + width), 1, task, remedy)
}

# step() may drop a smooth and keep its knots, so any of the data's `columns` may be named.
check_knots <- function(knots, effects, columns) {
  if (!is.null(knots) && !(is.list(knots) && sum(nzchar(names(knots))) == length(knots))) {
    abort_argument("knots", "must be a list whose names are variables of the formula's smooths.")
  }
  unknown <- setdiff(names(knots), c(unlist(lapply(effects, `[[`, "variables")), columns))
  if (length(unknown) > 0) {
    warn("argument", "`knots` names ", format_names(unknown), ", which no smooth has.")
  }
}
