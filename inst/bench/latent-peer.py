"""Fits and predicts with gpboost at its defaults, for latent.R.

Arguments: a CSV file, the likelihood and the number of threads. The last line printed has the two
times, the variance, the range and the predicted means.
"""
import sys
import time

import gpboost
import numpy

table = numpy.loadtxt(sys.argv[1], delimiter=",", skiprows=1)
held = table[:, -1] == 1
covariates = numpy.column_stack([numpy.ones(len(table)), table[:, 2:-2]])

started = time.perf_counter()
model = gpboost.GPModel(gp_coords=table[~held, :2], cov_function="exponential", gp_approx="vecchia",
                        likelihood=sys.argv[2], num_parallel_threads=int(sys.argv[3]))
model.fit(y=table[~held, -2], X=covariates[~held])
fitted = time.perf_counter()
prediction = model.predict(gp_coords_pred=table[held, :2], X_pred=covariates[held],
                           predict_var=True, predict_response=True)
ended = time.perf_counter()
print(fitted - started, ended - fitted, *numpy.ravel(model.get_cov_pars())[:2], *prediction["mu"])
