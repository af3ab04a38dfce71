"""Times the paper's own package, with its CUDA extension, on the problem of tools/gpu-check.

    python3 gpu-peer.py 1e6 1e7 1e8

Its points, graph and field never leave the device, and are in single precision throughout.
"""
import sys
import time

import graphgp
import jax


def seconds(run, rounds: int) -> float:
    """The least of several runs, since the first also compiles."""
    times = []
    for _ in range(rounds):
        started = time.perf_counter()
        jax.block_until_ready(run())
        times.append(time.perf_counter() - started)
    return min(times)


covariance = graphgp.extras.matern_kernel(
    p=0, variance=1.0, cutoff=1.0, r_min=1e-5, r_max=20.0, n_bins=1000, jitter=0.01
)
generate = jax.jit(lambda graph, xi: graphgp.generate(graph, covariance, xi, cuda=True))

print("| Points | k | Graph | Forward |\n| --- | --- | --- | --- |")
for n in (int(float(size)) for size in sys.argv[1:]):
    points = jax.random.normal(jax.random.key(1), (n, 3))
    xi = jax.random.normal(jax.random.key(2), (n,))
    for k in (4, 8, 16):
        graphs = {}

        def build():
            graphs.clear()
            graphs["last"] = graphgp.build_graph(points, n0=1000, k=k, cuda=True)
            return graphs["last"]

        building = seconds(build, 2)
        drawing = seconds(lambda: generate(graphs["last"], xi), 3)
        if not jax.numpy.isfinite(generate(graphs["last"], xi)).all():
            sys.exit("The field is not finite.")
        print(f"| {n:,} | {k} | {building:.3g} | {drawing:.3g} |", flush=True)
