"""Peak memory of one product with the metric on the slow-mode engine, against D²m for m slow modes.

    python benchmarks/metric_memory.py [D ...]

It fails if the peak grows faster than D²m. The last column is the size of the explicit Gram matrix.
"""

import sys
import time
import tracemalloc

import numpy as np
from threadpoolctl import threadpool_limits

import cmpsmanifold as cm

LENGTH = 200.0
BYTES = 16  # of a complex number


def measure(D: int) -> tuple[int, int, float]:
    """The number of slow modes, the peak bytes and the CPU seconds, the search for the modes included."""
    rng = np.random.default_rng(D)
    K, R, W, Y = (rng.normal(size=(4, D, D)) + 1j * rng.normal(size=(4, D, D))) / (2 * D) ** 0.5
    state = cm.CMPS(0.3 * (K - K.conj().T) - R.conj().T @ R / 2, R, np.eye(D), LENGTH)
    manifold, begin = cm.Manifold(D, LENGTH, engine="slow-modes"), time.process_time()
    tracemalloc.start()
    manifold.metric(state, cm.Tangent(W, Y))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return manifold._at(state)._ring.propagator.right.shape[1], peak, time.process_time() - begin


def main(bond_dims: list[int]) -> int:
    print(f"{'D':>4} {'m':>3} {'peak MiB':>9} {'numbers/D²m':>12} {'seconds':>8} {'Gram MiB':>9}")
    ratios = []
    for D in bond_dims:
        modes, peak, seconds = measure(D)
        ratios.append(peak / BYTES / D**2 / modes)
        print(f"{D:4} {modes:3} {peak / 2**20:9.1f} {ratios[-1]:12.0f} {seconds:8.2f} {4 * D**4 * BYTES / 2**20:9.0f}")
    return int(ratios[-1] > 1.5 * max(ratios[:-1] or ratios))


if __name__ == "__main__":
    with threadpool_limits(1):
        sys.exit(main([int(word) for word in sys.argv[1:]] or [16, 32, 64, 128]))
