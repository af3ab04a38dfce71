"""NIFTy's geometric variational inference, on the paper's package, for the problem of indirect.R.

    python3 indirect-peer.py FOLDER

The folder has the problem as arrays of doubles, and gets the samples of the field. The seconds
include compiling.
"""
import sys
import time
from pathlib import Path

import graphgp
import jax
import jax.numpy as jnp
import nifty.re as jft
import numpy as np

jax.config.update("jax_enable_x64", True)
folder = Path(sys.argv[1])


def read(name: str) -> np.ndarray:
    return np.fromfile(folder / name)


points, y, deviation = read("points").reshape(-1, 3), read("y"), read("deviation")
lines, cells, lengths = read("lines").astype(int), read("cells").astype(int), read("lengths")
table = (jnp.asarray(read("distances")), jnp.asarray(read("covariances")))

started = time.perf_counter()
graph = graphgp.build_graph(jnp.asarray(points), n0=64, k=16)


def integrals(xi: jax.Array) -> jax.Array:
    density = jnp.exp(graphgp.generate(graph, table, xi))
    return jax.ops.segment_sum(lengths * density[cells], lines, len(y), indices_are_sorted=True)


model = jft.Model(integrals, domain=jft.ShapeWithDtype((len(points),), jnp.float64))
likelihood = jft.Gaussian(y, noise_std_inv=lambda x: x / deviation).amend(model)
start_key, key = jax.random.split(jax.random.PRNGKey(1))
delta = 1e-4
samples, _ = jft.optimize_kl(
    likelihood,
    0.1 * jax.random.normal(start_key, (len(points),)),
    key=key,
    n_total_iterations=6,
    n_samples=lambda iteration: 2 if iteration < 2 else 4,
    sample_mode="nonlinear_resample",
    draw_linear_kwargs={"cg_kwargs": {"absdelta": delta * len(points) / 10, "maxiter": 100}},
    nonlinearly_update_kwargs={"minimize_kwargs": {"xtol": delta, "maxiter": 5}},
    kl_kwargs={"minimize_kwargs": {"xtol": delta, "maxiter": 35}},
)
fields = np.stack([graphgp.generate(graph, table, xi) for xi in samples])
print(time.perf_counter() - started)
fields.tofile(folder / "samples")
