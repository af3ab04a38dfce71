# The original scale of a Gaussian response that was written as a logarithm.

# list(unit, shift), such that the response `code` is log(y + shift) / unit; or NULL.
logarithm_of <- function(code) {
  if (is_call_to(code, c("(", "I")) && length(code) == 2) {
    return(logarithm_of(code[[2]]))
  }
  if (!is_call_to(code, c("log", "log10", "log2", "log1p", "logb"))) {
    return(NULL)
  }
  name <- as.character(code[[1]])
  arguments <- as.list(match.call(function(x, base) NULL, code))
  constant <- function(code) if (length(all.vars(code)) == 0) quietly(eval(code, baseenv()))
  base <- switch(name, log10 = 10, log2 = 2, if (is.null(arguments$base)) exp(1) else
    constant(arguments$base))
  inner <- arguments$x
  added <- if (is_call_to(inner, c("+", "-")) && length(inner) == 3) {
    if (is_call_to(inner,
                   "-")) -sum(constant(inner[[3]])) else sum(unlist(lapply(inner[-1], constant)))
  }
  if (is_number(base) && base > 1) list(unit = log(base), shift = sum(added, name == "log1p"))
}
