"""Two or three particles of two species, in plane waves on a ring of unit length."""

import numpy as np

from .._base.checks import finite, positive, truth
from .._base.errors import InputError
from ._landscape import Barriers, Potential, landscape
from ._plane_waves import DEEPEST, OneBody, contact, cutoffs, extrapolated, lowest_levels
from ._records import EstimatedTwoSpecies
from ._ring import Populations, checked_coupling, checked_length, reduced_flux, two_species


def _each(name: str, values: tuple[float, float]) -> tuple[float, float]:
    if not isinstance(values, tuple | list) or len(values) != 2:
        raise InputError(f"{name} must be two numbers, one for each species, not {values!r}")
    return values


def few_body_mixture(
    particles: Populations,
    length: float,
    coupling_ab: float,
    barrier: float = 0.0,
    flux: float = 0.0,
    *,
    coupling: float = 0.0,
    fermions: bool = False,
    masses: tuple[float, float] = (0.5, 0.5),
    fluxes: tuple[float, float] = (0.0, 0.0),
    barriers: Barriers = (),
    potential: Potential | None = None,
    cutoff: int | None = None,
) -> EstimatedTwoSpecies:
    """The ground state of 1 + 1 or 2 + 1 particles of two species, with the current of each.

        H = Σ_j [(−i∂_j − 2π(Ω + Ω_j)/L)² / 2m_j + U₀ δ(x_j) + V(x_j)] + 2c_ab Σ_unlike δ(x_i − x_j) + 2c δ(x₁ − x₂).

    `particles` is a mapping such as `{"a": 2, "b": 1}`, or a pair. `masses` and `fluxes` follow its order. The two like
    particles are bosons with the `coupling` c, or `fermions`. Couplings run from 0 to `math.inf`. The method, its
    `cutoff` and its errors are those of `few_body_levels`.
    """
    numbers, length = two_species(particles, ("a", "b"), least=1, most=3), checked_length(length)
    couplings = checked_coupling(coupling) * length, checked_coupling(coupling_ab, "coupling_ab") * length
    ring, fermions = landscape(length, barrier, barriers, potential, DEEPEST), truth("fermions", fermions)
    kinetic = [0.5 / positive("a mass", mass) for mass in _each("masses", masses)]
    own = [reduced_flux(finite("flux", flux) + finite("a species' flux", each)) for each in _each("fluxes", fluxes)]
    counts = list(numbers.values())
    more, fewer = (0, 1) if counts[0] >= counts[1] else (1, 0)
    bodies, alike = [OneBody(ring, own[a], counts[a], kinetic[a]) for a in (0, 1)], counts[more]
    radii, values = [], []
    for size in cutoffs(sum(counts), cutoff):
        like, other = bodies[more].within(size), bodies[fewer].within(size)
        forces = {alike - 1: alike * contact(like, other, couplings[1])}
        if alike == 2 and not fermions:
            forces[0] = contact(like, like, couplings[0])
        energy, *flows = lowest_levels([like] * alike + [other], alike, forces, 1, fermions=fermions)[:, 0]
        radii.append((len(like.momenta) + len(other.momenta)) / 4)
        values.append(np.array([energy, *(sum(flows[:-1]) if a == more else flows[-1] for a in (0, 1))]))
    best, errors = extrapolated(radii, values)
    errors += sum(body.unresolved for body in bodies)
    errors += np.array([1e-9, 1e-6, 1e-6]) * (abs(best[0]) + 1)
    if ring.walls:
        best[1:] = errors[1:] = 0
    (energy, *currents), (energy_error, *current_errors) = (best / length**2).tolist(), (errors / length**2).tolist()
    return EstimatedTwoSpecies(
        energy, dict(zip(numbers, currents, strict=True)), energy_error, dict(zip(numbers, current_errors, strict=True))
    )
