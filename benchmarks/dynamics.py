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
    force: object = None
    length: float = math.inf

    def terms(self):
        local = bulk(dpsi.dag * dpsi + cm.profile(self.potential) * psi.dag * psi + self.coupling * psi.dag**2 * psi**2)
        return local + cm.pair(self.force) if self.force else local


def in_a_trap(before, after, particles, times, function):
    start = cm.ground_state(before, particles=particles)
    run = cm.evolve(start, after, times, observables={"it": bulk(cm.profile(function) * psi.dag * psi)})
    return run, run.observables["it"], run.observable_errors["it"]


def displaced(particles, coupling, shift):
    """Kohn's theorem: the centre of mass swings at the trap's frequency, at any coupling."""
    times = np.linspace(0, 10.3 * np.pi, TIMES)
    before, after = Trap(lambda x: (x - shift) ** 2 / 4, coupling), Trap(lambda x: x * x / 4, coupling)
    return *in_a_trap(before, after, particles, times, lambda x: x), particles * shift * np.cos(times)


def breathing(particles, coupling, square, periods=10):
    """The scaling solution b″ + ω²(t) b = 1/b³ of an ideal gas and of a hard core. `square` is ω², or gives it."""
    at = square if callable(square) else lambda t: square
    times = np.linspace(0, (periods + 0.2) * np.pi / at(0) ** 0.5, TIMES)

    def trap(t):
        return Trap(lambda x: at(t) * x * x / 4, coupling)

    b = solve_ivp(
        lambda t, y: [y[1], y[0] ** -3 - at(t) * y[0]], times[[0, -1]], [1, 0], t_eval=times, rtol=1e-10, atol=1e-10
    ).y[0]
    before, after = Trap(lambda x: x * x / 4, coupling), trap if callable(square) else trap(0)
    return *in_a_trap(before, after, particles, times, np.square), particles ** (1 + bool(coupling)) * b**2


def on_a_grid(points, half_width):
    """Positions, their spacing, and −∂² between sinc functions."""
    (x, h), steps = np.linspace(-half_width, half_width, points, retstep=True), np.arange(1, points)
    return x, h, linalg.toeplitz(np.r_[np.pi**2 / 3, 2 * (-1.0) ** steps / steps**2]) / h**2


def in_orbitals(particles, couplings, potentials, function, times, count):
    """A quench of a few bosons, by diagonalising in the lowest orbitals of the second potential on a grid.

    The contact force makes up for the wave numbers above those orbitals' k: 1/c → 1/c + 1/πk.
    """
    x, h, kinetic = on_a_grid(400, 10)
    levels, orbitals = (each[..., :count] for each in np.linalg.eigh(kinetic + np.diag(potentials[1](x))))
    couplings = [c / (1 + c / (np.pi * (levels[-1] - levels[0]) ** 0.5)) for c in couplings]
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


def josephson(particles, coupling, tilt, height=3, duration=150):
    def well(x):
        return x * x / 4 + height * np.exp(-2 * x * x)

    times, potentials = np.linspace(0, duration, TIMES), (lambda x: well(x) + tilt * x, well)
    found = in_a_trap(*(Trap(V, coupling) for V in potentials), particles, times, np.sign)
    count = {2: 40, 3: 20, 4: 14}.get(particles, 10)
    return *found, lambda: in_orbitals(particles, [coupling] * 2, potentials, np.sign, times, count)


def pair(coupling, strength, square):
    """Two bosons with a contact and a Gaussian force breathe. Their distance r lives on a grid."""
    times, r, h = np.linspace(0, 10.2 * np.pi / square**0.5, TIMES), 0.01 * np.arange(0.5, 2000), 0.01

    def force(r):
        return strength * np.exp(-r * r)

    def levels(k):
        diagonal = 4 / h**2 + k * r * r / 8 + force(r)
        diagonal[0] -= 2 / h**2 * (4 - coupling * h) / (4 + coupling * h)  # the cusp ψ′ = cψ/2
        return linalg.eigh_tridiagonal(diagonal, np.full(len(r) - 1, -2 / h**2), select="i", select_range=(0, 30))

    (_, start), (energies, after) = levels(1), levels(square)
    later = after @ (np.exp(-1j * np.outer(energies, times)) * (after.T @ start[:, :1]))
    centre = np.cos(square**0.5 * times) ** 2 + np.sin(square**0.5 * times) ** 2 / square
    traps = [Trap(lambda x, k=k: k * x * x / 4, coupling, force if strength else None) for k in (1, square)]
    return *in_a_trap(*traps, 2, times, np.square), centre + r * r / 2 @ np.abs(later) ** 2


def few(particles, coupling, square):
    """A few bosons breathe at a coupling at which no scaling solution holds."""
    times, potentials = (
        np.linspace(0, 10.2 * np.pi / square**0.5, TIMES),
        (lambda x: x * x / 4, lambda x: square * x * x / 4),
    )
    found = in_a_trap(*(Trap(V, coupling) for V in potentials), particles, times, np.square)
    return *found, lambda: in_orbitals(
        particles, [coupling] * 2, potentials, np.square, times, {3: 24}.get(particles, 14)
    )


def pair_on_a_ring(length, before, after, ramp):
    """The distance of two bosons moves as one particle does past a barrier c, twice as fast."""
    times = np.linspace(0, length**2 / 2, TIMES)

    def coupling(t):
        return before + (after - before) * np.sin(np.pi / 2 * min(t / ramp, 1)) ** 2

    def gas(c):
        return cm.hamiltonian("lieb-liniger", length=length, coupling=c)

    start, pairs = cm.ground_state(gas(before), particles=2), {"it": bulk(psi.dag**2 * psi**2)}
    run = cm.evolve(start, lambda t: gas(coupling(t)), times, observables=pairs)
    settings = {"barrier": before}, lambda t: {"barrier": coupling(t / 2)}
    exact = functools.partial(cm.exact.tonks_quench, 1, length, *settings, 2 * times)
    return run, run.observables["it"], run.observable_errors["it"], lambda: 2 * exact().density(0.0)


def dip(particles, length, before, after):
    """The density on a barrier that is raised smoothly, while sound goes round the ring three times."""
    times = np.linspace(0, 10 * length**2 / (2 * np.pi * particles), TIMES)

    def setting(t):
        return {
            "barrier": before + (after - before) * np.sin(np.pi / 2 * min(t / times[-1] / 0.3, 1)) ** 2,
            "flux": 0.3,
        }

    def gas(t):
        return cm.hamiltonian("barrier-ring", length=length, coupling=math.inf, **setting(t))

    run = cm.evolve(
        cm.ground_state(gas(0), particles=particles), gas, times, observables={"it": lambda at: at.density(0)}
    )
    exact = functools.partial(cm.exact.tonks_quench, particles, length, setting(0), setting, times, 3e-3)
    return run, run.observables["it"], run.observable_errors["it"], lambda: exact().density(0.0)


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
    exact = functools.partial(cm.exact.tonks_quench, particles, length, setting(before), of(setting), times, 1e-3)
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
    "shaken-3": (breathing, 3, math.inf, lambda t: 1 + 0.2 * np.sin(1.3 * t), 150),
    "contact-2": (pair, 1.0, 0, 0.5),
    "contact-4": (few, 4, 0.3, 2.0),
    "soft-pair-2": (pair, 0, 2.0, 0.5),
    "josephson-2": (josephson, 2, 0.1, 0.05),
    "josephson-4": (josephson, 4, 0.05, 0.02),
    "jump-1": (flux, 1, 4, 0.5, False),
    "jump-4": (flux, 4, 12, 0.4, False),
    "jump-10": (flux, 10, 45, 0.3, False),
    "ramp-3": (flux, 3, 8, 0.4, True),
    "tripled-2": (barrier, 2, 6, 0.3, 0.9),
    "tripled-6": (barrier, 6, 12, 0.5, 1.5),
    "removed-3": (barrier, 3, 6, 1.0, 0.0),
    "dip-4": (dip, 4, 8, 0.5, 1.5),
    "ring-pair-2": (pair_on_a_ring, 4, 0.5, 2.0, 3.0),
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
