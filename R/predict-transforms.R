# The original scale of a Gaussian response that was written as a logarithm or a root.

# The inverse of the response's `code`, as far as that is scales, shifts and powers about one
# logarithm or root; NULL if there is none. With eta the response, what is `left` is
#
#   floor + scale * exp(rate * eta + shift), or
#   floor + scale * y, where (eta - centre) / size is the Box-Cox of y with this `power`.
#
# The code has had its constants put in, so its names are columns.
transform_of <- function(code) {
  if (called_name(code) == "Surv") {
    arguments <- as.list(match.call(function(time, time2, event, type, origin) NULL, code))
    ends <- if (is.null(arguments$event) && !startsWith(toString(arguments$type), "i")) "time" else
      c("time", "time2")
    own <- lapply(arguments[intersect(ends, names(arguments))], transform_of)
    return(if (length(unique(lapply(own, replace, "left", NULL))) == 1) own[[1]])
  }
  outside <- peel_lines(code)
  code <- outside$left
  base <- logarithm_base(code)
  if (!is.null(base)) {
    code <- if (called_name(code) == "log1p") call("+", code[[2]], 1) else
      match.call(function(x, base) NULL, code)$x
  }
  power <- 1
  while (!is.null(own <- power_of(code))) {
    power <- power * own
    code <- code[[2]]
  }
  inside <- peel_lines(code)
  line <- list(scale = 1 / inside$slope, floor = -inside$intercept / inside$slope,
               left = inside$left)
  if (!is.null(base)) { # a power within the logarithm is a factor outside it
    rate <- log(base) / outside$slope / power
    c(line, rate = rate, shift = -rate * outside$intercept)
  } else if (power > 0 && power < 1) {
    c(line, power = power, size = outside$slope * power, centre = outside$intercept + outside$slope)
  }
}

called_name <- function(code) {
  called <- if (is.call(code)) code[[1]]
  if (is_call_to(called, "::") && as.character(called[[2]]) %in% c("base", "survival")) {
    called <- called[[3]]
  }
  if (is.name(called)) as.character(called) else ""
}

# The value of code that names no column, if that is one finite number.
constant_in <- function(code) {
  value <- if (length(all.vars(code)) == 0) quietly(as.double(eval(code, baseenv())))
  if (is_number(value) && is.finite(value)) value
}

logarithm_base <- function(code) {
  base <- switch(called_name(code), log10 = 10, log2 = 2, log1p = exp(1), log = , logb = {
    base <- match.call(function(x, base) NULL, code)$base
    if (is.null(base)) exp(1) else constant_in(base)
  })
  if (isTRUE(base > 0 && base != 1)) base
}

# An even power loses the sign, and so has no inverse.
power_of <- function(code) {
  power <- switch(called_name(code), sqrt = 0.5, `^` = constant_in(code[[3]]), `(` = 1)
  if (isTRUE(power %% 2 != 0)) power
}

# list(slope, intercept, left), such that `code` is slope * left + intercept.
peel_lines <- function(code) {
  line <- outer_line(code)
  if (is.null(line) || length(line$terms) != 2 || line$terms[1] == 0) {
    return(list(slope = 1, intercept = 0, left = code))
  }
  inner <- peel_lines(line$of)
  list(slope = line$terms[1] * inner$slope,
       intercept = line$terms[1] * inner$intercept + line$terms[2], left = inner$left)
}

# If a call may be linear in one argument: that, as `of`, and the slope and intercept as `terms`.
outer_line <- function(code) {
  name <- called_name(code)
  if (name == "scale") {
    code <- match.call(scale, code)
    given <- function(part, none) if (isFALSE(part)) none else if (!isTRUE(part)) constant_in(part)
    return(list(of = code$x, terms = c(1, -1 * given(code$center, 0)) / given(code$scale, 1)))
  }
  if (length(code) == 2 && name %in% c("(", "I", "c", "as.numeric", "as.double", "+", "-")) {
    return(list(of = code[[2]], terms = c(if (name == "-") -1 else 1, 0)))
  }
  if (length(code) != 3 || !name %in% c("+", "-", "*", "/")) {
    return(NULL)
  }
  first <- is.null(constant_in(code[[2]]))
  number <- constant_in(code[[2 + first]])
  if (!is.null(number)) {
    list(of = code[[3 - first]], terms = switch(
      name, `+` = c(1, number), `-` = c(1, -number) * if (first) 1 else -1, `*` = c(number, 0),
      `/` = if (first) c(1 / number, 0)
    ))
  }
}
