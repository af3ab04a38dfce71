# The constants that change a fit's answers, with their reasons. Those that only bound time, memory
# or rounding stand beside their code.

# ---- The search for the maximum

# A first stage with few neighbours brings the estimates near their end cheaply. Up to the second
# number of rows it saves too little to be worth another graph.
early_neighbors <- 10
least_staged_rows <- 500

# A gain in log-likelihood that leaves the estimates within about a standard error of the maximum.
rough_gain <- 0.5
# With more than least_staged_rows on the graph of a latent field, a sum or a product, the
# approximation's own error is far above this gain, which is 0.04 standard errors.
negligible_gain <- 1e-3
# Up to so many rows, all, most and a few of the other starts are tried.
explored_rows <- c(all = 1000, most = 3000, few = 2e4)
# Several fields leave long, flat ridges. On a graph, whose own error is far larger, a gain of less
# than this is not pursued: it is a tenth of a standard error.
tolerance_of_fields <- 0.005

# In the logarithm of a parameter. The quadratic model is poor beyond a factor of about four.
longest_step <- 1.5

# The least and greatest estimates, far beyond what data can determine. They are multiples of the
# data's variance, of the region's width or its reciprocal, and of the span of time.
role_limits <- rbind(variance = c(1e-10, 1e12), range = c(1e-9, 100), inverse_range = c(0.01, 1e9),
                     time_range = c(1e-9, 1000), smoothness = c(0.05, 20),
                     periodic_range = c(0.01, 100))

# The same for the range of a `rho`, in its steps. Beyond them it is too near 0 or 1 to hold.
decay_limits <- c(1 / 300, 1e12)

# How much farther a product's candidate neighbours are sought along one factor than the others.
factor_stretch <- 30

# The same for an effect's variance, as multiples of its guess.
effect_limits <- c(1e-9, 1e12)

# Correlated effects: the most columns in a term; the limit of a parameter that mixes them; and the
# information about the logarithm of an axis's variance below which the data show no such axis.
most_slope_columns <- 12
most_mixing <- 5
least_axis_information <- 1e-4

# The limit of an entry of a root of sills, in its outcome's usual deviations; and the share of its
# usual variance below which the data show no such component.
most_sill <- 300
least_sill <- 1e-4

# The limits of the logarithms of a spread over one standard deviation of a covariate, and of the
# shear of a metric. A factor of 150 is more than either can mean.
most_log_spread <- 5
most_log_shear <- 5

# The mean's information is found by differences, at one evaluation for each coefficient, if the
# model matrix has at most this many numbers. With more, mean_bend() gives errors within about 1%.
most_differenced_covariates <- 2e4

# ---- The approximation

# Below this many sites an exact latent field is cheap, so it is the default.
most_exact_sites <- 250

# Counts and presence say less of the field than measurements do, so they start with fewer
# neighbours than the usual 40.
laplace_neighbors <- 30

# Several fields in one predictor get this many dense sites, if that is at most a sixth. With fewer,
# their incomplete factor breaks down more often.
dense_sites_of_fields <- 256

# Where a row sees several fields, noise below this share of the usual binds them so tightly that
# rounding loses what their priors say of the difference.
least_shared_noise <- 1e-5

# The most fields in a model. Their dense corner then has 3,000 unknowns.
most_fields <- 12

# A covariate whose mean is this many standard deviations from 0 gives a field that is correlated
# over 0.95 with a constant's.
most_loading_shift <- 3

# A row that is settled at a limit in one part has a predictor this far out there.
settled_predictor <- 30

# Where the error of the coefficients moves a predictor by more than this, its normal shape is tried
# against the likelihood.
most_predictor_error <- 1.5

# A fit checks all its rows against more neighbours up to the first, and can afford the exact
# likelihood up to the second.
most_checked_rows <- 3000
most_exact_rows <- 1000

# The same for the sites times the fields of several outcomes, whose graph is dear too.
most_exact_unknowns <- 2400

# Estimates that lose this much log-likelihood are nearly two standard errors off, which is worth a
# warning.
most_loss <- 1.7

# ---- The latent engine

# Jitter, as a share of a field's posterior variance: what it starts at, which moves a standard
# error by under 0.2%, and what gives a warning.
jitter_share <- 3e-3
most_jitter_share <- 0.1

# As shares of a field's own variance: the jitter that rounding needs, and the most that is ever
# added, beyond which the field is another.
least_jitter <- 1e-10
most_jitter <- 1e-3

# By how much the incomplete factor may overstate a variance. With these, a standard error is at
# most 14% too large, or twice what it is.
sound_factor_excess <- 1.3
poor_factor_excess <- 4

# One panel of probes checks the determinant, for about the cost of one evaluation. Its effect on
# the estimates is found if its squared error for each unknown is above the second.
determinant_probes <- 4
least_probed_error <- 0.02

# Up to this many rows times levels, the levels' posterior precision is formed and not probed: in a
# rough stage, usually, and beside an exact field. It takes a solve for each level.
most_formed_levels <- c(rough = 2e5, usual = 2e6, exact = 2e7)

# Expectation propagation takes 3 to 10 rounds where it works. In a search it stops when this share
# is left of the gap that a step opened.
most_propagations <- 60
settled_share <- 0.005

# Sound fits overstate the log-likelihood by at most about 0.02 for each site, so a maximum where
# Laplace's approximation does so by more is false.
spurious_excess <- 0.03

# A posterior whose mean is this many standard deviations from its mode is far from normal.
most_skew <- 1.5

# A row that adds this many times its predictor's variance without it has a likelihood of two modes.
most_widening <- 3

# A field that takes this share of the rows' degrees of freedom has left none for their noise.
most_leverage <- 0.95

# Under a log link, a fitted total that is off by this factor, and beyond chance, is worth a word.
most_catch_ratio <- 1.2

# Anisotropy is not tried above this p-value, where in two dimensions it promises half the gain that
# AIC asks of it.
most_anisotropy_chance <- 0.37
# Up to this many folds, validation finds the mode without each. More are divided out of one
# posterior, for up to the second number of rows, since that takes a solve for each.
few_folds <- 12
most_divided_rows <- 2000

# ---- Beyond Laplace's approximation, and beyond one estimate

# Data are sparse if over this share of the rows are at an end of their range. Laplace's
# intervals hold 92% for three trials, which leave about half there, and 94% for ten.
most_edge_share <- 0.4

# A typical row's posterior variance on the link's scale, beyond which it says only the sign.
most_blur <- 25

# Wald's interval for a positive parameter is replaced by the profile if its ends are further apart
# than this ratio.
most_wald_ratio <- 1000

# Intervals that take the parameters as known fall short if one has a larger relative error than
# this, and there are few rows, or for a group's variance few levels.
most_relative_error <- 0.3
few_rows <- 300
few_levels <- 10

# The default priors' standard deviations on the search's scale, by role. A `shape` is an entry of
# an anisotropy. The `usual_reach` is the share of the region's diagonal at which correlation has
# gone, a priori.
prior_widths <- c(variance = 1.5, range = 1.5, smoothness = 0.7, nugget = 2, effect = 2, axis = 2,
                  time_range = 2, rho = 2, signed_rho = 2.5, periodic_range = 1, period = 0.5,
                  shape = 0.5, angle = 1, mixing = 0.5, spread = 1, dispersion = 2, df = 1,
                  power = 0.2, lower_cut = 3, upper_cut = 3, sill = 0.75, cross = 0.6)
usual_reach <- 0.3

# Where a likelihood levels off as a predictor falls, a flat prior on the coefficients is improper.
# There each orthonormal column's is normal, with this standard deviation.
levelled_mean_sd <- 4

# The parameters' posterior is first evaluated this many standard deviations along each axis. More
# points follow in so many rounds, or until its logarithm is foreseen to within the third number.
# As many rounds again may be spent to keep well below the fourth, which is worth a warning.
axis_reach <- 2.2
most_refinements <- 4
enough_log_density <- 0.05
most_log_density_error <- 1.5

# The points in the surrogate's sample, and the most parameters whose derivatives it is fitted to,
# which costs their sixth power.
posterior_sample_size <- 6144
most_sloped_parameters <- 14

# ---- Predictions

# A response that has no mean is held to this multiple of its largest value. A lognormal whose
# logarithm has a deviation of 2 would lose about a thousandth of its mean to that.
ceiling_factor <- 100

# Up to this many observations one dense factor is cheap, so all are used. The second bounds a
# target's own neighbours, whose cost grows as the cube.
most_dense_observations <- 1000
most_surrounding <- 4096

# The most points of a dense field behind draws and totals, whose factor takes 128 MB.
most_dense_points <- 4000

# From this many cells of a sum on, near ones share their chosen neighbours.
least_grouped_targets <- 2000
# Up to this many sites and cells, a total's error is found from their covariance matrix.
most_direct_sites <- 2000
most_direct_cells <- 1000

# Up to this smoothness, generating does not multiply errors in the tree and max-min orders.
stable_smoothness <- 2

# The points that fill a polygon: enough for the midpoint rule's error to be lost in a usual
# standard error, and few enough to hold.
least_area_points <- 400
most_area_points <- 1e6

# Through a link, the Monte Carlo standard error that is sought for a total's limits: as a share of
# the limit, and for a difference as a share of its standard error.
limit_error <- 0.006
difference_error <- 0.01

# The cells in each half of a total's sample, at first and at most. It is made larger if it adds
# over this share to the total's variance, beyond which the jackknife is rough.
first_sample_size <- 500
most_sample_size <- 8000
most_sample_excess <- 0.25

# An average's variance comes from its draws alone, and with this many its error is within about 2%.
average_draws <- 1536

# Up to this many totals get their covariance unasked. The part that is not linear comes from a
# sample of all their cells, with about the second number in each half.
most_joint_totals <- 60
joint_sample_size <- 1000

# A total's draws come in blocks of the first, and its sample's have at most the second in all.
sketch_width <- 128
most_sketched_values <- 1e7

# The logarithm of a local spread is noisy and rough, so few neighbours serve to krige it.
bin_neighbors <- 16
