# A likelihood is all that estimation, prediction and cross-validation know of a model and its data.
# R/lik-gaussian.R, R/lik-cluster.R and R/lik-latent.R have its forms.

# `n` is the number of observations and `space` that of their points. The functions take the
# `parameters` of new_parameters().
#
# set_neighbors(plan):
#   chooses the approximation, by a neighbor_plan(). The graph is built when it is first needed.
# neighbors():
#   list(k, device): the number of neighbours that the graph has, and the device that it runs on.
# evaluate(parameters, wanted, information, by_shear):
#   a list of `loglik`; the `mean` that maximises it; the `gradient`, in blocks, for the
#   flat_values() that are `wanted`; if asked, their `information`; and, if multiplying the
#   variances and the nugget multiplies the whole covariance, the whitened sum of `squares`.
#   It may have the covariance's `logdet`, and for a searched mean its `mean_bend()`.
#   `by_shear` is as for build_model().
# glance(parameters):
#   as evaluate(), for comparing starts. It may keep the mean of an earlier call.
# posterior(parameters, k, without):
#   given all but the rows `without`, a list of `moments(targets, means_only)`, which are the
#   `mean` and `variance` of the mean plus the field and a new row's `nugget`, though `means_only`
#   lets the variance be wrong; `draws(targets, count, sketch)`, which has `errors` in its
#   place; `sums(targets, request)`, as posterior_sums(); `effects()`, the `mean` and a `root` of
#   the covariance of the coefficients and then the effects; `piece`, the number of targets to ask
#   for at a time; and the `size` of what they are kriged from. Targets are
#   list(points, covariates, offset, design, spread, inputs).
# set_values(observed):
#   for spread_likelihood(), takes the same rows in other units. Its evaluate() may then be asked
#   for `spreading`, and gives the `spread` a gradient and information.
# leave_out(parameters, folds, k):
#   each row's moments, given the other folds; with no `folds`, given the other rows. The mean and
#   variance are NA where a coefficient rests on the one row.
# whiten(parameters):
#   residuals that are independent and standard normal if the model is right. Only data that have
#   no latent_need() have them.
# variance(), needs_nugget():
#   for starts and limits: the variance about a least-squares mean, which is 0 if that fits exactly,
#   and whether a nugget of 0 would be singular.
# release():
#   frees what is held in other processes.
# own_parameters(from):
#   the parameter_rows() of those outside the covariance, with any searched ones starting at their
#   values in the parameters `from`. Its attribute `typical_weight` is what divides the nugget.
# doubts(parameters, probed):
#   NULL, or the mode_doubts(), and if `probed` the determinant_shortfalls() as `shortfalls` and
#   the catch_totals() as `catch`.
#
# If it has only `rough_information`, that guides a search but gives no standard errors.
new_likelihood <- function(n, space, set_neighbors, neighbors, evaluate, posterior, leave_out,
                           whiten, variance, needs_nugget, release = function() invisible(),
                           own_parameters = function(from) NULL,
                           doubts = function(...) NULL, rough_information = FALSE,
                           set_values = NULL, glance = evaluate) {
  mget(names(formals(new_likelihood)))
}

# Of the integral over the unknowns, where the response is not Gaussian. Each is the remedy for the
# one before it.
approximations <- c(laplace = "Laplace's", ep = "expectation propagation",
                    variational = "the variational normal")

# A Gaussian `y` has any offset taken from it. `noise`, `weights` and `trials` are each NULL or a
# number for each row. Any `bounds` have two, which are y unless it is censored. Messages call the
# rows by their `row_numbers`. The order `canonical` does not depend on the order of the rows.
# `points` may be NULL where a graph is given. `design` is a new_design(), and with several
# predictors the `covariates` and any `offset` are stacked as it is. `spread` has the columns of the
# logarithm of one, and `scale` is what scaled_observations() has divided the linear predictor by.
# The `approximation` is one of the `approximations`, which may be left an error of this `tolerance`
# in the log-likelihood. To save finding them again, a fit may add the points' `lattice`, and the
# `small_variance` of a latent engine.
new_observations <- function(y, covariates, space, points = NULL, noise = NULL, row_numbers = NULL,
                             canonical = seq_len(NROW(y)), family = new_family(), offset = 0,
                             weights = NULL, trials = NULL, design = new_design(), spread = NULL,
                             scale = NULL, approximation = "laplace", tolerance = 0,
                             bounds = NULL) {
  mget(names(formals(new_observations)))
}

# The arguments `backend`, `threads` and `precision`, checked. They are kept in place of settings,
# since an objective may be used in a forked child or on another machine. With a cluster it is the
# workers that need a GPU.
check_how <- function(backend, threads, precision, cluster = NULL) {
  check_choice(backend, "backend", c("auto", "cpu", "cuda"))
  make_settings(if (is.null(cluster)) backend else "cpu", threads, precision)
  list(backend = backend, threads = threads, precision = precision)
}

# Kriging runs on the CPU in double precision; the arguments are checked all the same.
check_kriging_how <- function(backend, threads, precision, cluster = NULL) {
  check_how(backend, threads, precision, cluster)
  list(backend = "cpu", threads = threads, precision = "double")
}

abort_exact_fit <- function(response = NULL) {
  cause <- if (is.null(response)) {
    "is constant or is fitted exactly by `X`"
  } else {
    paste0("has a response `", response, "` that the mean fits exactly")
  }
  abort_argument(if (is.null(response)) "y" else "data", cause,
                 ", so there is no covariance to estimate.", column = response)
}

# How much each row counts, or 1 for all. A fit's rows that are `settled` at a limit do not.
row_weights <- function(data) {
  Reduce(`*`, Filter(length, c(data[c("weights", "trials")], list(data[["settled"]] == 0))), 1)
}
