"""Real time in a span, with no options, against exact results.

python benchmarks/dynamics.py [NAME ...]

Errors and bars are shares of the observable's range, or for the current of its largest size. `covered` is the share of
the times at which the bar holds the error, and `ratio` the median of the bar over the error. The CPU seconds include
the start's ground state.
"""

import functools
import itertools
import math
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.integrate import solve_ivp

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, psi

TIMES = 61


class Trap(NamedTuple):
    potential: object
    coupling: float
    length: float = math.inf

    def terms(self):
        return bulk(dpsi.dag * dpsi + cm.profile(self.potential) * psi.dag * psi + self.coupling * psi.dag**2 * psi**2)


def in_a_trap(before, after, particles, times, function):
    start = cm.ground_state(before, particles=particles)
    run = cm.evolve(start, after, times, observables={"it": bulk(cm.profile(function) * psi.dag * psi)})
    return run, run.observables["it"], run.observable_errors["it"]


def displaced(particles, coupling, shift):
    """Kohn's theorem: the centre of mass swings at the trap's frequency, at any coupling."""
    times = np.linspace(0, 10.3 * np.pi, TIMES)
    before, after = Trap(lambda x: (x - shift) ** 2 / 4, coupling), Trap(lambda x: x * x / 4, coupling)
    return *in_a_trap(before, after, particles, times, lambda x: x), particles * shift * np.cos(times)


def breathing(particles, coupling, square):
    """The scaling solution b″ + ω²(t) b = 1/b³ of an ideal gas and of a hard core. `square` is ω², or gives it."""
    at = square if callable(square) else lambda t: square
    times = np.linspace(0, 10.2 * np.pi / at(0) ** 0.5, TIMES)

    def trap(t):
        return Trap(lambda x, k=at(t): k * x * x / 4, coupling)

    b = solve_ivp(lambda t, y: [y[1], y[0] ** -3 - at(t) * y[0]], times[[0, -1]], [1, 0], t_eval=times, rtol=1e-9).y[0]
    before, after = Trap(lambda x: x * x / 4, coupling), trap if callable(square) else trap(0)
    return *in_a_trap(before, after, particles, times, np.square), particles ** (1 + bool(coupling)) * b**2


def in_orbitals(particles, couplings, potentials, function, times, count):
    """A quench of a few bosons, by diagonalising in the lowest orbitals of the second potential on a grid."""
    x, h = np.linspace(-10, 10, 400, retstep=True)
    steps = np.arange(1, len(x))
    kinetic = linalg.toeplitz(np.r_[np.pi**2 / 3, 2 * (-1.0) ** steps / steps**2]) / h**2
    orbitals = np.linalg.eigh(kinetic + np.diag(potentials[1](x)))[1][:, :count]
    states = [list(itertools.combinations_with_replacement(range(count), particles - k)) for k in range(3)]
    removals = []
    for more, fewer in itertools.pairwise(states):
        index, matrix = {state: i for i, state in enumerate(fewer)}, np.zeros((count, len(fewer), len(more)))
        for j, state in enumerate(more):
            for k, orbital in enumerate(state):
                matrix[orbital, index[state[:k] + state[k + 1 :]], j] = state.count(orbital) ** 0.5
        removals.append(matrix)

    def one_body(matrix):
        acted = np.tensordot(orbitals.T @ matrix @ orbitals, removals[0], 1)
        return np.tensordot(removals[0], acted, ((0, 1), (0, 1)))

    pairs = (removals[1][:, None] @ removals[0]).reshape(count**2, len(states[2]), -1)
    products = (orbitals[:, :, None] * orbitals[:, None]).reshape(len(x), -1)
    contact = np.tensordot(pairs, np.tensordot(products.T @ products / h, pairs, 1), ((0, 1), (0, 1)))
    (_, start), (energies, levels) = (
        np.linalg.eigh(one_body(kinetic + np.diag(V(x))) + c * contact)
        for c, V in zip(couplings, potentials, strict=True)
    )
    later = levels @ (np.exp(-1j * np.outer(energies, times)) * (levels.T @ start[:, :1]))
    return np.sum(later.conj() * (one_body(np.diag(function(x))) @ later), 0).real


def josephson(particles, coupling, tilt, height=3):
    def well(x):
        return x * x / 4 + height * np.exp(-2 * x * x)

    times, potentials = np.linspace(0, 150, TIMES), (lambda x: well(x) + tilt * x, well)
    found = in_a_trap(*(Trap(V, coupling) for V in potentials), particles, times, np.sign)
    return *found, lambda: in_orbitals(
        particles, [coupling] * 2, potentials, np.sign, times, {2: 40, 3: 16}.get(particles, 10)
    )


def ring(particles, length, before, after, duration):
    """Hard-core bosons. Each setting is a barrier and a flux, and `after` may be a function of time that gives them."""

    def setting(values):
        return dict(zip(("barrier", "flux"), values, strict=True))

    def gas(values):
        return cm.hamiltonian("barrier-ring", length=length, coupling=math.inf, **setting(values))

    def of(make):
        return (lambda t: make(after(t))) if callable(after) else make(after)

    times = np.linspace(0, duration, TIMES)
    run = cm.evolve(cm.ground_state(gas(before), particles=particles), of(gas), times)
    exact = functools.partial(cm.exact.tonks_quench, particles, length, setting(before), of(setting), times, 3e-3)
    return run, run.current, run.current_error, lambda: exact().current


def flux(particles, length, barrier, ramp):
    period = 2 * np.pi / cm.exact.tonks_levels(particles, length, barrier, 0.5).gaps[0]
    after = (lambda t: (barrier, 0.3 + 0.4 * min(t / period, 1))) if ramp else (barrier, 0.5)
    return ring(particles, length, (barrier, 0.3 * ramp), after, 5 * period)


def barrier(particles, length, before, after):
    return ring(particles, length, (before, 0.3), (after, 0.3), 10 * length**2 / (2 * np.pi * particles))


CASES = {
    "displaced-1": (displaced, 1, 0, 2.0),
    "displaced-5": (displaced, 5, 1, 1.0),
    "displaced-12": (displaced, 12, 5, 0.5),
    "halved-2": (breathing, 2, math.inf, 0.5),
    "halved-6": (breathing, 6, math.inf, 0.5),
    "doubled-4": (breathing, 4, 0, 2.0),
    "doubled-10": (breathing, 10, math.inf, 2.0),
    "modulated-3": (breathing, 3, math.inf, lambda t: 1 + 0.05 * np.sin(2 * t)),
    "josephson-2": (josephson, 2, 0.1, 0.05),
    "josephson-4": (josephson, 4, 0.05, 0.02),
    "jump-1": (flux, 1, 4, 0.5, False),
    "jump-4": (flux, 4, 12, 0.4, False),
    "jump-10": (flux, 10, 45, 0.3, False),
    "ramp-3": (flux, 3, 8, 0.4, True),
    "tripled-2": (barrier, 2, 6, 0.3, 0.9),
    "tripled-6": (barrier, 6, 12, 0.5, 1.5),
    "removed-3": (barrier, 3, 6, 1.0, 0.0),
}


def main():
    warnings.simplefilter("ignore", cm.ConvergenceWarning)
    print("case          status             D  error    bar  covered  ratio  seconds")
    for name in sys.argv[1:] or CASES:
        (case, *arguments), begin = CASES[name], time.process_time()
        run, values, bars, exact = case(*arguments)
        seconds, exact = time.process_time() - begin, exact() if callable(exact) else exact
        errors, size = np.abs(values - exact), np.abs(exact).max() if run.current.any() else np.ptp(exact)
        print(
            f"{name:13} {run.status:17} {run.bond_dim:2} {errors.max() / size:6.2%} {bars.max() / size:6.2%} "
            f"{np.mean(errors <= bars):8.0%} {np.median(bars / errors):6.1f} {seconds:8.1f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
