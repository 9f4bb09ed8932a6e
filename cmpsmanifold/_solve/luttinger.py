"""The Luttinger parameter and the sound velocity of a uniform gas."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._base.display import heading, record_html, shown, with_error
from .._base.errors import InputError, quietly, warn_unconverged
from .._method.settings import MAX_PARTICLES
from .._method.status import Status
from .._model.model import KINETIC, NUMBER, Hamiltonian, Model, model_of
from .._model.operators import Operator, terms_of
from .ground_state import ground_state
from .result import Result

_TOLERANCE = 3e-4
_ARGUMENTS = "bond_dim", "tolerance", "optimiser", "seed", "max_iterations", "engine", "callback"


@attrs.frozen(kw_only=True, eq=False, repr=False)
class Luttinger:
    """The Luttinger liquid that a uniform gas is at long distances, in the limit of a long ring at its density.

    `K` is 1 for hard-core bosons and grows as the repulsion weakens: g₁(r) falls as r^(−1/2K). `sound_velocity` is
    the v of ω = vk, so that S(k) starts as K|k|/2πρ. Their errors are absolute, and `error_parts` names the parts of
    `K_error`. `results` are the three ground states, in rising order of their particle numbers.
    """

    K: float
    K_error: float
    sound_velocity: float
    sound_velocity_error: float
    error_parts: dict[str, float]
    converged: bool
    results: tuple[Result, ...]

    def __repr__(self) -> str:
        return (
            f"Luttinger(K={self.K:.6g} ± {self.K_error:.2g}, "
            f"sound_velocity={self.sound_velocity:.6g} ± {self.sound_velocity_error:.2g}, converged={self.converged})"
        )

    def _repr_html_(self) -> str:
        middle = self.results[1]
        rows = {
            "status": "converged" if self.converged else "NOT CONVERGED",
            "Luttinger parameter K": with_error(self.K, self.K_error),
            "sound velocity v": with_error(self.sound_velocity, self.sound_velocity_error),
            "particles N": ", ".join(shown(result.particles, 10) for result in self.results),
        }
        return record_html(heading(middle.hamiltonian, middle.parameters), rows)


def _gas(model: Model) -> Model:
    """The model without what only adds a multiple of N to the energy, if it is a Galilean gas.

    Fermions become hard-core bosons, whose energy does not depend on the parity of N.
    """
    if model.is_mixture:
        raise InputError("a mixture is a Luttinger liquid with several modes, and has no single K; give one species")
    if not model.is_uniform:
        raise InputError(
            "luttinger needs a uniform gas, and this one has a barrier, a wall or a profile; "
            "K belongs to the bulk, so leave those out, as 'lieb-liniger' does"
        )
    model.require_conservation()
    terms = {
        term: c for term, c in terms_of(model.operator).items() if term != NUMBER and (term.ket.particles or term.force)
    }
    for term in terms:
        if term != KINETIC and (term.bra.derivatives or term.ket.derivatives):
            raise InputError(
                f"luttinger takes the stiffness from Galilean invariance, which the term {term} may break; leave it out"
            )
    if not any(c.real > 0 for term, c in terms.items() if term != KINETIC):
        raise InputError("an ideal gas or an attractive one has no sound, and no finite K; give a positive coupling")
    return Model(Operator(terms.items()), model.length, infinite=model.infinite)


def _curvature(numbers: Array, energies: Array) -> float:
    """∂²E/∂N² at the middle number, from a parabola through log E against log N. That is exact for any power law."""
    bend, power, _ = np.polyfit(np.log(numbers / numbers[1]), np.log(energies), 2)
    return float(energies[1] / numbers[1] ** 2 * (power * (power - 1) + 2 * bend))


def _estimate(
    numbers: Array, energies: Array, errors: Array, unit: float, *, ring: bool = True
) -> tuple[float, dict[str, float]]:
    """K, and the parts of its error. Energies are in units of `unit` = κ/L²."""
    N, step, energies, errors = numbers[1], numbers[1] - numbers[0], energies / unit, errors / unit

    def K_of(curvature: float) -> float:
        return math.pi * math.sqrt(2 * N / curvature) if curvature > 0 else math.inf

    bare = K_of(_curvature(numbers, energies)) if (energies > 0).all() else math.inf
    if bare == math.inf:
        raise InputError(
            "the energy is not positive and convex in the particle number, so the gas is no repulsive Luttinger "
            "liquid; luttinger needs a repulsive interaction"
        )
    # The phonons' zero-point energy −πv/6L, where v grows as √N in a weak gas and as N in a hard-core one.
    casimir = ring * math.pi**2 * N / (3 * bare) * (numbers / N) ** ((1 + min(bare**-2, 2)) / 2)
    whole = K_of(_curvature(numbers, energies + casimir))
    # On a ring of fewer than K particles not even the lowest mode is a phonon, and that energy is not there.
    K = K_of(_curvature(numbers, energies + casimir / (1 + (bare / N) ** 2)))
    # Each energy lies above the exact one, so the errors of the outer two work against that of the middle one.
    doubt = max(errors[0] + errors[2], 2 * errors[1]) / step**2
    return K, {
        "energies": K_of(2 * N * (math.pi / K) ** 2 - doubt) - K,
        "step": abs(K_of(np.diff(energies, 2)[0] / step**2) - bare),
        "finite_size": abs(whole - bare),
    }


def luttinger(
    hamiltonian: Hamiltonian, *, particles: int | None = None, density: float | None = None, **arguments: Any
) -> Luttinger:
    """The Luttinger parameter K and the sound velocity v of a uniform, repulsive gas at the density `particles`/L.

        vK = 2πκN/L        v/K = (L/π) ∂²E/∂N²

    The first is exact for a Galilean gas with the kinetic energy κ|∂ψ|². The second comes from the ground states with
    2N/3, N and 4N/3 particles, less the leading effect of the ring's finite size. The flux plays no part. The
    infinite line takes `density` in place of `particles`.

    The other arguments are those of `ground_state` that steer a solve: `tolerance`, which is 3e-4 unless a `bond_dim`
    is given, `optimiser`, `seed`, `max_iterations`, `engine` and `callback`.
    """
    model = model_of(hamiltonian)
    for name in arguments:
        if name not in _ARGUMENTS:
            raise checks.unknown("argument", name, _ARGUMENTS)
    gas = _gas(model)
    ensemble, length = ("density", 1.0) if model.infinite else ("particles", model.length)
    if (particles is None, density is None) != (model.infinite, not model.infinite):
        raise InputError(f"luttinger takes particles on a ring and density on the infinite line; give only {ensemble}")
    if model.infinite:
        numbers = checks.positive("density", density) * np.array([2, 3, 4]) / 3
    else:
        N = checks.whole("particles", particles, least=3, most=3 * MAX_PARTICLES // 4)
        numbers = N + round(N / 3) * np.arange(-1, 2)
    if arguments.get("bond_dim") is None and arguments.get("tolerance") is None:
        arguments["tolerance"] = _TOLERANCE
    results = []
    with quietly():
        for count in numbers.tolist():
            results.append(ground_state(hamiltonian if gas == model else gas, **{ensemble: count}, **arguments))
            if results[-1].status is Status.INTERRUPTED:  # two of the three energies give no answer
                raise KeyboardInterrupt
    energies, errors = np.array([(result.energy, result.energy_error) for result in results]).T
    kinetic = model.coefficient(KINETIC)
    K, parts = _estimate(numbers, energies, errors, kinetic / length**2, ring=not model.infinite)
    problems = [f"with {r.particles:g} particles, {r.status.explanation}" for r in results if not r.converged]
    if problems:
        warn_unconverged(f"the Luttinger parameter has not converged: {problems[0]}")
    error, velocity = sum(parts.values()), 2 * math.pi * kinetic * float(numbers[1]) / length / K
    return Luttinger(
        K=K,
        K_error=error,
        sound_velocity=velocity,
        sound_velocity_error=velocity * error / K,
        error_parts=parts,
        converged=not problems,
        results=tuple(results),
    )
