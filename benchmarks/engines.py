"""The cost of one energy and gradient on each engine, and the part of a large solve that is matrix products.

    python benchmarks/engines.py scaling     CPU time against D, from a cold start (half a minute)
    python benchmarks/engines.py products    the share and the rate of matrix products at D = 32 (a minute)
    python benchmarks/engines.py threads     wall time of an iteration on one and on two threads (needs an idle machine)

`scaling` fails if the slow-mode engine grows faster than D^3.5, or is not 10 times below the dense one at D = 32.
"""

import ast
import importlib.machinery
import os
import sys
import time
import warnings

import numpy as np
import scipy.linalg  # noqa: F401  so that its BLAS is loaded when threads are limited
from threadpoolctl import threadpool_limits

LENGTH = 2000.0
LARGEST = {"dense": 32, "factorised": 32, "slow-modes": 64, "auto": 64}


def cold_start(engine, D, seed):
    """Seconds for a new objective at a random complex state, and the number of slow modes."""
    import cmpsmanifold as cm

    K, R, B = np.random.default_rng([seed, D]).normal(size=(3, D, 2 * D)).view(complex) / (2 * D) ** 0.5
    state = cm.CMPS((K - K.conj().T - R.conj().T @ R) / 2, R, np.eye(D) + B / 2, LENGTH)
    ring = cm.hamiltonian("barrier-ring", length=LENGTH, coupling=1, barrier=1, flux=0.25)
    begin = time.process_time()
    objective = cm.Objective(ring, chemical_potential=1, engine=engine)
    objective.value_and_gradient(state)
    return time.process_time() - begin, objective._at(state).propagator.slow_modes(1e-14)


def scaling():
    print(f"{'D':>3} {'m':>2}", *(f"{engine:>11}" for engine in LARGEST), " (CPU ms, median of 3 states)")
    cost, counts = {}, set()
    for D in (4, 8, 16, 24, 32, 48, 64):
        for engine in (engine for engine in LARGEST if D <= LARGEST[engine]):
            seconds, modes = zip(*(cold_start(engine, D, seed) for seed in range(3)), strict=True)
            cost[engine, D] = 1e3 * np.median(seconds)
            counts |= {*modes}
        print(f"{D:3} {max(modes):2}", *(f"{cost.get((engine, D), np.nan):11.1f}" for engine in LARGEST))
    power = np.log2(cost["slow-modes", 64] / cost["slow-modes", 32])
    gain = cost["dense", 32] / cost["slow-modes", 32]
    print(f"slow modes: D^{power:.1f} from D = 32 to 64, and {gain:.0f} times below dense at D = 32")
    return int(power > 3.5 or gain < 10 or len(counts) > 1)


def threads():
    import cmpsmanifold as cm
    from cmpsmanifold._base.threads import solver_threads

    ring = cm.hamiltonian("barrier-ring", length=256, coupling=10, barrier=1)

    def iterate(state):
        objective = cm.Objective(ring, chemical_potential=0.1445, epsilon=0.25, junction="link")
        begin = time.perf_counter()
        found = cm.minimise(objective, state, max_iterations=8)
        return 1e3 * (time.perf_counter() - begin) / found.evaluations

    def unmanaged(state):
        """BLAS keeps both threads, as if the solver did not limit it."""
        with solver_threads(1), threadpool_limits(2):
            return iterate(state)

    warnings.simplefilter("ignore", cm.ConvergenceWarning)
    rungs = cm.ground_state(ring, mean_particles=32, bond_dim=32, max_iterations=12).ladder
    print(f"load {os.getloadavg()[0]:.1f}; wall ms for each evaluation, best of 3")
    print("  D  one thread  two threads  two BLAS threads")
    for rung in (rung for rung in rungs if rung.bond_dim >= 8):
        best = []
        for count, run in ((1, iterate), (2, iterate), (2, unmanaged)):
            with threadpool_limits(count):
                best.append(min(run(rung.state) for _ in range(3)))
        print(f"{rung.bond_dim:3} {best[0]:11.1f} {best[1]:12.1f} {best[2]:17.1f}", flush=True)
    return 0


class Meter:
    """Adds up the CPU time and the floating-point operations of matrix products, by their type."""

    def __init__(self):
        self.seconds, self.operations = 0.0, {}

    def __call__(self, function, *arguments, **options):
        begin = time.thread_time()
        result = function(*arguments, **options)
        self.seconds += time.thread_time() - begin
        first = next(argument for argument in arguments if isinstance(argument, np.ndarray))
        operations = (8 if result.dtype.kind == "c" else 2) * result.size * first.shape[-1]
        kind = result.real.dtype.name
        self.operations[kind] = self.operations.get(kind, 0) + operations
        return result


class Metered(ast.NodeTransformer):
    """Rewrites `a @ b`, `np.matmul(...)` and `gemm(...)` as calls of the meter."""

    @staticmethod
    def _call(function, arguments, keywords=()):
        return ast.Call(ast.Name("_meter", ast.Load()), [function, *arguments], list(keywords))

    def visit_BinOp(self, node):
        self.generic_visit(node)
        if not isinstance(node.op, ast.MatMult):
            return node
        return self._call(ast.Name("_matmul", ast.Load()), [node.left, node.right])

    def visit_Call(self, node):
        self.generic_visit(node)
        metered = ast.unparse(node.func) in ("np.matmul", "gemm")
        return self._call(node.func, node.args, node.keywords) if metered else node


def import_with(meter):
    """The package, with every matrix product in its source sent through the meter."""
    loader = importlib.machinery.SourceFileLoader
    plain = loader.exec_module

    def exec_module(self, module):
        if module.__name__.split(".")[0] != "cmpsmanifold":
            return plain(self, module)
        tree = ast.fix_missing_locations(Metered().visit(ast.parse(self.get_source(module.__name__))))
        vars(module).update(_meter=meter, _matmul=np.matmul)
        return exec(compile(tree, self.path, "exec"), vars(module))

    loader.exec_module = exec_module
    return importlib.import_module("cmpsmanifold")


def peak(kind):
    """Operations a second in a large product."""
    A, seconds = np.random.default_rng(0).normal(size=(1024, 1024)).astype(kind), []
    for _ in range(5):
        begin = time.thread_time()
        A @ A
        seconds.append(time.thread_time() - begin)
    return 2 * 1024**3 / min(seconds)


def products():
    meter, marks = Meter(), []
    cm = import_with(meter)

    def mark(progress):
        if progress.bond_dim == 32:
            marks.append((time.thread_time(), meter.seconds, dict(meter.operations), progress.evaluations))
        if len(marks) > 30:
            raise KeyboardInterrupt

    ring = cm.hamiltonian("barrier-ring", length=256, coupling=10, barrier=1)
    with warnings.catch_warnings(action="ignore", category=cm.ConvergenceWarning):
        cm.ground_state(ring, mean_particles=32, bond_dim=32, max_iterations=100, callback=mark)
    total, inside, evaluations = (marks[-1][k] - marks[0][k] for k in (0, 1, 3))
    operations = {kind: count - marks[0][2].get(kind, 0) for kind, count in marks[-1][2].items()}
    peaks = {kind: peak(kind) for kind in ("float32", "float64")}
    ideal = sum(operations.get(kind, 0) / rate for kind, rate in peaks.items())
    print(f"{len(marks) - 1} iterations at D = 32: {1e3 * total / evaluations:.0f} CPU ms for each evaluation")
    print(
        f"matrix products: {inside / total:.0%} of the time, at {sum(operations.values()) / inside / 1e9:.0f} GFLOP/s"
    )
    print(f"that is {ideal / inside:.0%} of the peak:", *(f"{kind} {rate / 1e9:.0f}" for kind, rate in peaks.items()))
    return 0


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (scaling, products, threads)}
    name = sys.argv[1] if len(sys.argv) > 1 else "scaling"
    if name not in tasks:
        sys.exit(__doc__)
    with threadpool_limits(1):
        sys.exit(tasks[name]())
