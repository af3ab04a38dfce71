# The mean of a model: its formula, model frame and model matrix.

# The model frame, with a row for each row of `data`. Functions such as poly() refuse NA, so if the
# frame cannot be made, incomplete rows are left out while it is and are NA in it.
evaluate_frame <- function(formula, data, name) {
  frame_of <- function(data) stats::model.frame(formula, data, na.action = stats::na.pass)
  used <- intersect(names(data), all.vars(stats::terms(formula, data = data)))
  in_argument(name, tryCatch(frame_of(data), error = function(error) {
    complete <- if (length(used) > 0) stats::complete.cases(data[used]) else TRUE
    if (all(complete) || !any(complete)) stop(error)
    frame <- frame_of(data[complete, , drop = FALSE])
    frame <- frame[match(seq_along(complete), which(complete)), , drop = FALSE]
    structure(frame, row.names = .row_names_info(data, 0))
  }))
}

check_frame <- function(frame) {
  if (is.logical(frame[[1]])) frame[[1]] <- frame[[1]] + 0
  if (NCOL(frame[[1]]) != 1) abort_argument("formula", "must have one response, not several.")
  frame[[1]] <- c(numeric_column(frame[[1]], names(frame)[1], "response", "data"))
  for (column in names(frame)[-1]) {
    x <- frame[[column]]
    if (is.numeric(x) || (is.character(x) && has_decimal_commas(x))) {
      numeric_column(x, column, "covariate", "data")
    }
  }
  frame
}

# Drops the levels that no row has, as lm() does.
settle_factors <- function(frame) {
  for (column in names(frame)[-1]) {
    x <- frame[[column]]
    if (!is.character(x) && !is.factor(x)) next
    count <- length(unique(x))
    if (count == 1 || count == nrow(frame)) {
      abort_argument("data", "has ", if (count == 1) "one value" else "a new value in each row",
                     " of the factor `", column, "`. Take it out of the formula.", column = column)
    }
    if (count != nlevels(x)) frame[[column]] <- factor(x)
    need_memory(32 * count * as.double(nrow(frame)), paste0("The factor `", column, "`"),
                "Use fewer levels.")
  }
  frame
}

frame_offset <- function(frame) {
  offset <- stats::model.offset(frame)
  if (is.null(offset)) 0 else as.vector(offset)
}

# The columns of the model matrix that have a coefficient.
frame_covariates <- function(fit, frame) {
  covariates <- stats::model.matrix(attr(frame, "terms"), frame, fit$contrasts)
  unname(covariates[, !is.na(fit$coefficients), drop = FALSE])
}

# list(y, covariates), with the offset taken from y.
fitted_design <- function(fit) {
  list(y = fit$model[[1]] - frame_offset(fit$model), covariates = frame_covariates(fit, fit$model))
}

with_fitted_levels <- function(frame, levels, rows) {
  for (column in names(levels)) {
    text <- as.character(frame[[column]])
    unseen <- which(!is.na(text) & !text %in% levels[[column]])
    if (length(unseen) > 0) {
      abort_argument("newdata", "has levels of `", column, "` that the fit has not seen: ",
                     format_names(unique(text[unseen])), ", in ", format_rows(rows[unseen]),
                     ". The fit has ", format_names(levels[[column]]), ".", column = column,
                     rows = rows[unseen])
    }
    frame[[column]] <- factor(text, levels[[column]])
  }
  frame
}

# For some `rows` of new data: list(rows, covariates, offset), of those that are complete.
new_design <- function(fit, data, rows) {
  terms <- stats::delete.response(fit$terms)
  data <- data[intersect(names(data), all.vars(terms))]
  # A second row keeps poly(x, y) from taking a single y for its degree.
  taken <- if (length(rows) == 1) c(rows, rows) else rows
  part <- data[taken, , drop = FALSE]
  row.names(part) <- NULL
  frame <- tryCatch(evaluate_frame(terms, part, "newdata"), graphgp_error = function(error) {
    if (ncol(part) == 0 || any(stats::complete.cases(part))) stop(error)
  })
  complete <- if (!is.null(frame)) {
    frame <- with_fitted_levels(frame[seq_along(rows), , drop = FALSE], fit$xlevels, rows)
    if (ncol(frame) > 0) which(stats::complete.cases(frame)) else seq_along(rows)
  }
  if (length(complete) == 0) {
    return(list(rows = integer()))
  }
  frame <- frame[complete, , drop = FALSE]
  classes <- attr(fit$terms, "dataClasses")
  for (column in intersect(names(frame), names(classes)[grepl("^(numeric|nmatrix)", classes)])) {
    numeric_column(frame[[column]], column, "covariate", "newdata")
  }
  in_argument("newdata", stats::.checkMFClasses(classes[!names(classes) %in% names(fit$xlevels)],
                                                frame))
  list(rows = rows[complete], covariates = frame_covariates(fit, frame),
       offset = frame_offset(frame))
}
