# Reads and checks the data of gp_fit().

new_reader <- function(data, coords, time, lonlat, lonlat_left_out) {
  columns <- plain_frame(data, "data")
  if (nrow(columns) == 0) abort_argument("data", "has no rows.")
  if (is.null(coords) && !is_sf(data)) {
    abort_argument("coords", "is missing. Name the coordinates, as in `coords = ~ x + y`.")
  }
  coords <- if (!is.null(coords)) as_column_formula(coords, "coords", "~ x + y")
  time <- if (!is.null(time)) as_column_formula(time, "time", "~ date")
  list(
    coords = lean_formula(coords, names(columns)), time = lean_formula(time, names(columns)),
    lonlat = resolve_lonlat(data, lonlat, lonlat_left_out && is.null(coords)),
    crs = if (is.null(coords)) sf::st_crs(data),
    coordinate_columns = observed_variables(coords, columns),
    time_columns = observed_variables(time, columns),
    clock = if (!is.null(time)) is_clock(evaluate_columns(time, columns, "time")[[1]])
  )
}

# Tells the reader which of `coords` the covariance takes for something other than space.
with_coordinate_roles <- function(reader, cov, data, lonlat_left_out) {
  count <- function() {
    if (is.null(reader$coords)) {
      return(2)
    }
    sum(vapply(evaluate_columns(reader$coords, plain_frame(data, "data"), "coords"), NCOL, 0))
  }
  roles <- by_component(cov, "coordinates", count(), !is.null(reader$time))[[1]]
  if (lonlat_left_out && isTRUE(roles$lonlat)) reader$lonlat <- TRUE
  c(reader, roles[c("timed", "extra")])
}

# The variables that have a value for each row, which new data must therefore have too.
observed_variables <- function(formula, columns) {
  if (is.null(formula)) {
    return(character())
  }
  Filter(function(name) {
    name %in% names(columns) || NROW(get0(name, environment(formula))) == nrow(columns)
  }, all.vars(formula))
}

read_noise <- function(noise, columns) {
  if (is.null(noise)) {
    return(NULL)
  }
  column <- "noise"
  if (!is.numeric(noise)) {
    formula <- as_column_formula(noise, "noise", "~ se^2")
    column <- deparse1(formula[[2]])
    noise <- in_argument("noise", eval(formula[[2]], columns, environment(formula)))
  }
  noise <- c(numeric_column(noise, column, "noise variance", "data"))
  if (!length(noise) %in% c(1, nrow(columns))) {
    abort_argument("noise", "has ", length(noise), " values, but `data` has ", nrow(columns),
                   " rows.")
  }
  if (any(noise < 0, na.rm = TRUE)) {
    abort_argument("noise", "is negative in ", format_rows(which(noise < 0)),
                   ". It is a variance.", rows = which(noise < 0))
  }
  rep_len(noise, nrow(columns))
}

# The part of a fit that describes the data.
read_model <- function(formula, data, reader, noise, subset, na_action) {
  columns <- plain_frame(data, "data")
  in_argument("formula", check_has_variables(formula, columns))
  sites <- read_sites(reader, data, columns, "data")
  reader$axes <- utils::head(colnames(sites), ncol(sites) - !is.null(reader$time))
  frame <- check_frame(evaluate_frame(formula, columns, "formula"))
  terms <- attr(frame, "terms")
  reader$covariate_columns <- observed_variables(stats::delete.response(terms), columns)
  if (nrow(sites) != nrow(frame)) {
    abort_argument("coords", "has ", nrow(sites), " rows, but the response has ", nrow(frame), ".")
  }
  noise <- read_noise(noise, columns)
  frame[["(extra)"]] <- cbind(seq_len(nrow(frame)), sites, noise)
  chosen <- in_argument("subset", eval(subset, columns, environment(formula)))
  if (is.logical(chosen)) chosen <- which(chosen)
  if (!is.null(chosen)) frame <- in_argument("subset", frame[chosen, , drop = FALSE])
  if (is.character(na_action) && isTRUE(na_action %in% getNamespaceExports("stats"))) {
    na_action <- getExportedValue("stats", na_action) # stats need not be attached
  }
  frame <- in_argument("na.action", match.fun(na_action)(frame))
  if (anyNA(frame, recursive = TRUE)) abort_argument("na.action", "must leave no missing values.")
  if (nrow(frame) < 2) {
    abort_argument("data", "has ", nrow(frame), " complete rows, too few to fit.")
  }
  rows <- as.integer(frame[["(extra)"]][, 1])
  frame[["(extra)"]] <- NULL
  frame <- settle_factors(frame)
  attr(frame, "terms") <- terms <- lean_formula(terms, names(columns))
  rownames(sites) <- NULL
  list(format = fit_format, terms = terms, model = frame,
       xlevels = stats::.getXlevels(terms, frame),
       na.action = attr(frame, "na.action"), rows = rows, sites = sites[rows, , drop = FALSE],
       noise = noise[rows], reader = reader)
}

# Adds coefficients that are 0, or NA for the columns that lm() would drop.
with_mean_structure <- function(fit) {
  covariates <- in_argument("formula", stats::model.matrix(fit$terms, fit$model))
  decomposition <- qr(check_result(unname(covariates)), tol = 1e-7)
  kept <- seq_len(ncol(covariates)) %in% decomposition$pivot[seq_len(decomposition$rank)]
  c(fit, list(coefficients = stats::setNames(ifelse(kept, 0, NA_real_), colnames(covariates)),
              contrasts = attr(covariates, "contrasts"), assign = attr(covariates, "assign")))
}
