# Which axes of a space each factor of a product is on.
#
# A factor's `on` is what the user said. Placing it adds `along`, TRUE for each of its axes, and
# `timed`, whether the last of those is time.

placement_fields <- c("along", "timed", "signed")

check_on <- function(on) {
  named <- is.character(on) && all(nzchar(on))
  numbered <- is.numeric(on) && all(is.finite(on) & on >= 1 & on == round(on))
  if (!(named || numbered) || length(on) == 0 || anyNA(on) || anyDuplicated(on)) {
    abort_argument("on", "must be \"space\", \"time\", or the names or numbers of different ",
                   "coordinates, not ", describe_value(on), ".")
  }
  as.vector(on)
}

# The covariance of a `component` that is `on` some coordinates, or on all if that is NULL.
covariance_on <- function(component, on, nugget) {
  if (is.null(on)) {
    return(new_covariance(component, nugget))
  }
  component$on <- check_on(on)
  if (has_time(component$parameters) && !(length(on) > 1 && "time" %in% on)) {
    abort_argument("time_range", "needs a covariance on both space and time. Leave out `on`; or, ",
                   "on time alone, give the `range`.")
  }
  new_covariance(new_product(list(component)), nugget)
}

is_placed <- function(factor, space) {
  length(factor[["along"]]) == length(space$extent)
}

is_sound_placement <- function(factor) {
  along <- factor[["along"]]
  (is.null(factor[["on"]]) || !is.null(quietly(check_on(factor$on)))) &&
    (is.null(along) || (is.logical(along) && !anyNA(along) && any(along) &&
                          (isTRUE(factor[["timed"]]) || isFALSE(factor[["timed"]]))))
}

# Whether a placed component is the same all along some axis.
ignores_axes <- function(component) {
  is_product(component) && !all(axes_seen(component))
}

axes_seen <- function(component) {
  Reduce(`|`, lapply(component$factors, `[[`, "along"))
}

# The space as a factor sees it. Time alone is one plain axis.
factor_space <- function(factor, space) {
  along <- factor$along
  own <- new_space(space$extent[along], space$lonlat && along[1], factor$timed && sum(along) > 1)
  own$gaps <- space$gaps[along]
  own
}

# `cov` with every factor placed. Those that have been placed among as many axes stay as they are,
# unless the coordinates have `names`. A graph's space does not know of time, so unless it is
# `declared` the last axis is time if the covariance speaks of any.
placed_covariance <- function(cov, space, names = NULL, declared = FALSE) {
  open <- vapply(cov$components, function(component) {
    is_product(component) && (!is.null(names) || !is_placed(component$factors[[1]], space))
  }, NA)
  if (!any(open)) {
    return(cov)
  }
  if (!declared && !space$time && !space$lonlat) {
    space$time <- any(vapply(all_factors(cov), function(factor) {
      "time" %in% factor[["on"]] || has_time(factor$parameters)
    }, NA))
  }
  cov$components[open] <- lapply(cov$components[open], function(component) {
    new_product(placed_factors(factors_of(component), space, names))
  })
  cov
}

placed_factors <- function(factors, space, names) {
  axes <- seq_along(space$extent)
  time <- space$time & axes == length(axes)
  named <- lapply(factors, function(factor) axes %in% axes_named(factor[["on"]], space, names))
  left <- !Reduce(`|`, named)
  Map(function(factor, along) {
    if (is.null(factor[["on"]])) along <- left | time & has_time(factor$parameters)
    if (!any(along)) {
      abort_argument("cov", "leaves no coordinate for its factor ", factor_label(factor), ". Add ",
                     "one, or say which it is `on`.")
    }
    if (space$lonlat && !sum(along[1:3]) %in% c(0, 3)) {
      abort_argument("cov", "has a factor on only one of longitude and latitude. On the sphere ",
                     "they go together: use `on = \"space\"`.")
    }
    replace(factor, c("along", "timed"), list(along, any(along & time)))
  }, factors, named)
}

# The axes that an `on` stands for. On the sphere, the first two coordinates have three.
axes_named <- function(on, space, names) {
  count <- length(space$extent) - space$lonlat
  columns <- as.list(seq_len(count) + space$lonlat)
  if (space$lonlat) columns[1:2] <- list(1:2, 3)
  words <- c(list(space = spatial_axes(space)), if (space$time) list(time = length(space$extent)))
  # The word "time" is the fit's time before it is any coordinate of that name.
  known <- c(words[-1], stats::setNames(columns, names)[seq_along(names)], words[1])
  found <- if (is.numeric(on)) columns[on] else known[match(on, names(known))]
  unknown <- on[vapply(found, is.null, NA)]
  if (length(unknown) == 0) {
    return(unlist(found))
  }
  if ("time" %in% unknown) {
    abort_argument("cov", "has a factor on time, but there is no time. Give gp_fit() a `time`, ",
                   "such as `time = ~ year`, or say which coordinate the factor is `on`.")
  }
  abort_argument("cov", "is `on` ", format_names(unknown), ", which is not a coordinate. ",
                 if (length(names) > 0) paste0("Those are ", format_names(names), ".") else
                   paste0("Here there are ", count, ", with no names: give their numbers."))
}

# `cov` placed for a fit to these `points`, whose coordinates have `names`.
covariance_at_sites <- function(cov, space, points, names = NULL) {
  cov <- placed_covariance(cov, space, names, declared = TRUE)
  products <- vapply(cov$components, is_product, NA)
  cov$components[products] <- lapply(cov$components[products], function(component) {
    new_product(lapply(factors_of(component), function(factor) {
      check_varied(factor, space)
      kind_of(factor)$at_sites(factor, points[, factor$along, drop = FALSE])
    }))
  })
  cov
}

check_varied <- function(factor, space) {
  open <- names(which(is.na(component_values(factor)[-1])))
  if (length(open) > 0 && all(space$extent[factor$along] == 0)) {
    abort_argument("data", "has only one ", if (is_on_time(factor)) "time" else "place",
                   " for the covariance ", factor_label(factor), ", so its ", format_names(open),
                   " cannot be estimated. Give ", if (length(open) > 1) "them" else "it",
                   ", or leave out that part.")
  }
}

# For each of a placed covariance's parameters, the axes that it is a range along, if it is one: its
# factor's. Ranges for each axis have just their own if they are kept `apart`.
parameter_axes <- function(cov, space, apart = FALSE) {
  of_factor <- function(factor) {
    roles <- kind_of(factor)$roles(factor)
    axes <- if (is.null(factor[["along"]])) metric_axes(space) else which(factor$along)
    spatial <- if (is_on_time(factor)) axes else intersect(axes, spatial_axes(space))
    own <- ifelse(roles == "time_range", list(max(axes)), list(spatial))
    if (apart && sum(roles == "range") == length(spatial) && !"angle" %in% roles) {
      own[roles == "range"] <- as.list(spatial)
    }
    own
  }
  c(do.call(c, lapply(cov$components, by_parameter, of_factor)), list(spatial_axes(space)))
}

# The width of the space along each of those.
parameter_widths <- function(cov, space) {
  vapply(parameter_axes(cov, space), function(axes) sqrt(sum(space$extent[axes]^2)), 0)
}
