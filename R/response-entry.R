# The distributions of a response. All that is particular to one is in its entry, which the function
# `response_<name>()` returns.

# `links` are those allowed, its own first; `support` names one of response_support(); and `limits`
# has the least and greatest estimate of each parameter, in a `unit` of "response" or "none".
# All are positive but the ordered beta's cutpoints and the power of Box and Cox.
#
# The functions take the response `y`, the predictor `x` on its own link's scale or the inverse
# `mu` of that, a list `p` of the parameters, and the number of `trials`, of which `y` is a share.
# The kernel and its slopes find the trials in `p`.
#
# kernel(y, x, p):
#   the log density, less what x does not enter, as `value`; its derivative in x,
#   `score`; minus the second, `curvature`; and the derivative of that, `skew`.
# slopes(y, x, p, kernel):
#   for each parameter, the derivatives of the kernel's `value`, `score` and `curvature`.
# constant(y, p, trials):
#   the rest of the log density as `value`, and its derivative for each parameter. A discrete
#   distribution's are 0 where y is, so its kernel there is the log probability of a zero.
# variance(moment, p, trials):
#   the mean of the variance given mu, where moment(a) is the mean of mu^a. For an entry with its
#   own `expected`, `a` is a function of x instead.
# cdf(y, mu, p, trials):
#   P(Y <= y), though at a continuous support's greatest value it leaves out any mass there.
# draw(mu, p, trials):
#   a response for each mu.
# centre(y, p, trials):
#   a mean that suits y and is within the link's range. `p` is NULL before there are estimates.
# start(y, noise):
#   guesses of the parameters, if they add about the variance `noise` on the link's scale.
#
# expected(x, p):
#   the expected response, unless that is mu.
# value(y, x, p):
#   the kernel's value alone, where that is much cheaper.
# width(p):
#   the least change in x over which the density can turn from flat to falling.
# boundary(y, x, p):
#   for a family that can be censored: the logarithms of the probabilities `below` and `above` y,
#   and of the `density` of its link; and the kernel's `score`, `curvature` and `skew` there. If
#   that link is `normal`, any `blur` in `p` adds to its variance.
#
# A row's weight multiplies the parameter named in `weighted` by that power of itself, which scales
# the precision. Where none is named, it multiplies the log density.
#
# The rest says what it can do. If the log density is `quadratic` in x, Laplace's approximation is
# exact and the mean has a closed form, so the response engine and REML can serve. If the
# `nugget_is_noise`, that is the response's own variance; otherwise it is a normal term of each
# row's linear predictor. With several `predictors`, x is a matrix, and so is the score; the
# curvature is blocks, and the skew as for slope_traces(). Their log density is `separable` if it is
# a sum of a term in each, and only the first has parameters. A `logistic` one is the binomial's,
# which C has too. Laplace's approximation is `biased` for it "always", "never", or for "sparse"
# data, as measured by inst/bench/approximations.R.
new_response <- function(label, links, support, kernel, constant, variance, cdf, draw,
                         limits = list(), slopes = function(...) list(),
                         centre = function(y, p, trials) y, start = function(y, noise) numeric(),
                         unit = "none", quadratic = FALSE, nugget_is_noise = FALSE,
                         predictors = 1, weighted = numeric(), expected = NULL,
                         width = function(p) 0.7, separable = FALSE, logistic = FALSE,
                         value = NULL, biased = "never", boundary = NULL, normal = FALSE) {
  environment()
}

# NULL if there is none of this name.
named_response <- function(name) {
  entry <- get0(paste0("response_", tolower(name)), environment(named_response), inherits = FALSE)
  if (is.function(entry) && is.null(formals(entry))) entry()
}

new_family <- function(name = "gaussian", link = "identity", parameters = numeric()) {
  structure(list(name = name, link = link, parameters = parameters), class = "gp_family")
}

is_box_cox <- function(family) {
  identical(family$name, "boxcox")
}
