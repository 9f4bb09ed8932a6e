"""Two or three particles of two species, in plane waves on a ring of unit length."""

from math import pi

import attrs
import numpy as np
from scipy import linalg, sparse

from .._base.arrays import Array, dag
from .._base.checks import finite, positive, truth
from .._base.errors import InputError
from ._landscape import Barriers, Landscape, Potential, landscape
from ._mesh import shells
from ._plane_waves import DEEPEST, OneBody, cutoffs, extrapolated, lowest
from ._records import EstimatedTwoSpecies
from ._ring import Populations, Real, checked_coupling, checked_length, reduced_flux, two_species

_FAR = 1000  # beyond this momentum, the sums over a contact's tail are integrals


@attrs.frozen(eq=False)
class _Particle:
    """One particle in the kept `momenta` n − Ω: its `orbitals` as columns, their `energies`, and its `flow` in them."""

    kinetic: float
    momenta: Real
    energies: Real
    orbitals: Array
    flow: Array


def _particle(body: OneBody, kinetic: float, size: float) -> _Particle:
    momenta, h, flow = body.within(size)
    energies, orbitals = linalg.eigh(kinetic * h)
    return _Particle(kinetic, momenta, energies, orbitals, kinetic * dag(orbitals) @ flow @ orbitals)


def _contact(first: _Particle, second: _Particle, coupling: float) -> tuple[sparse.csr_matrix, Real]:
    """2c δ(x₁ − x₂) = Sᵀ diag(g) S, where S sums the pairs of one total momentum and 1/g = 1/2c + Σ_omitted 1/E."""
    sizes = len(first.momenta), len(second.momenta)
    totals = np.add.outer(np.arange(sizes[0]), np.arange(sizes[1])).ravel()
    a = np.arange(-_FAR, _FAR + sizes[0])
    b = np.arange(sum(sizes) - 1)[:, None] - a
    omitted = (a < 0) | (a >= sizes[0]) | (b < 0) | (b >= sizes[1])
    energies = first.kinetic * (a + first.momenta[0]) ** 2 + second.kinetic * (b + second.momenta[0]) ** 2
    tail = (omitted / np.where(omitted, energies, 1)).sum(1) + 4 / (len(a) * (first.kinetic + second.kinetic))
    strengths = 1 / (1 / (2 * coupling) + tail / (2 * pi) ** 2) if coupling else 0 * tail
    return sparse.csr_matrix((np.ones(len(totals)), (totals, np.arange(len(totals))))), strengths[:, None]


def _along(matrix: Array, states: Array, axis: int) -> Array:
    return (matrix @ states.reshape(-1, len(matrix), int(np.prod(states.shape[axis + 1 :])))).reshape(states.shape)


def _ground(bodies: list[_Particle], couplings: tuple[float, float], sign: int) -> Real:
    """The energy and the two currents. Of three `bodies` the first two are alike, with the exchange `sign`."""
    shape = tuple(len(body.momenta) for body in bodies)
    labels = np.indices(shape).reshape(len(shape), -1)
    if len(bodies) == 3:
        labels = labels[:, labels[0] <= labels[1] if sign > 0 else labels[0] < labels[1]]
    columns = np.arange(labels.shape[1])

    def placed(rows: Array) -> sparse.csr_matrix:
        places = np.ravel_multi_index(tuple(rows), shape)
        return sparse.csr_matrix((np.ones(len(columns)), (places, columns)), shape=(np.prod(shape), len(columns)))

    basis = placed(labels)
    if len(bodies) == 3:
        basis = (basis + sign * placed(labels[[1, 0, 2]])) @ sparse.diags(
            np.where(labels[0] == labels[1], 0.5, 0.5**0.5)
        )
    free = np.sum([body.energies[row] for body, row in zip(bodies, labels, strict=True)], axis=0)
    # Each contact stands with the number of pairs that it represents, and the axis of its first particle.
    contacts = [(len(bodies) - 1, len(bodies) - 2, *_contact(bodies[-2], bodies[-1], couplings[1]))]
    if len(bodies) == 3 and sign > 0:
        contacts.append((1, 0, *_contact(bodies[0], bodies[1], couplings[0])))

    def apply(vectors: Array) -> Array:
        states = (basis @ vectors).reshape(*shape, -1)
        for axis, body in enumerate(bodies):
            states = _along(body.orbitals, states, axis)
        collided = np.zeros_like(states)
        for pairs, axis, summed, strengths in contacts:
            front = np.moveaxis(states, (axis, axis + 1), (0, 1))
            met = summed.T @ (pairs * strengths * (summed @ front.reshape(summed.shape[1], -1)))
            collided += np.moveaxis(met.reshape(front.shape), (0, 1), (axis, axis + 1))
        for axis, body in enumerate(bodies):
            collided = _along(dag(body.orbitals), collided, axis)
        return free[:, None] * vectors + basis.T @ collided.reshape(-1, vectors.shape[1])

    scale = max(body.energies[len(bodies) + 1] - body.energies[0] + body.kinetic * (2 * pi) ** 2 for body in bodies)
    energies, vectors = lowest(apply, free, 1, scale)
    states = (basis @ vectors[:, shells(energies, 1e-9 * scale)[0]]).reshape(*shape, -1)
    flat = states.reshape(-1, states.shape[-1])
    flows = [dag(flat) @ _along(body.flow, states, axis).reshape(flat.shape) for axis, body in enumerate(bodies)]
    below = linalg.eigh(sum(flows))[1][:, 0]
    currents = [np.vdot(below, flow @ below).real for flow in flows]
    return np.array([energies[0], sum(currents[:-1]), currents[-1]])


def _each(name: str, values: tuple[float, float]) -> tuple[float, float]:
    if not isinstance(values, tuple | list) or len(values) != 2:
        raise InputError(f"{name} must be two numbers, one for each species, not {values!r}")
    return values


def _for_kinetic(ring: Landscape, kinetic: float) -> Landscape:
    """The landscape in units of a particle's kinetic coefficient."""
    barriers, length = {y: strength / kinetic for y, strength in ring.barriers.items()}, ring.length
    if ring.potential is None:
        return Landscape(length, barriers, None)
    return Landscape(length, barriers, lambda x: ring.values(x / length) / (kinetic * length**2))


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
    ring, sign = landscape(length, barrier, barriers, potential, DEEPEST), -1 if truth("fermions", fermions) else 1
    kinetic = [0.5 / positive("a mass", mass) for mass in _each("masses", masses)]
    own = [reduced_flux(finite("flux", flux) + finite("a species' flux", each)) for each in _each("fluxes", fluxes)]
    counts = list(numbers.values())
    order = [0, 1] if counts[0] >= counts[1] else [1, 0]
    bodies = [OneBody(_for_kinetic(ring, kinetic[a]), own[a], counts[a]) for a in (0, 1)]
    radii, values = [], []
    for size in cutoffs(sum(counts), cutoff):
        kept = [_particle(bodies[a], kinetic[a], size) for a in order]
        radii.append(sum(len(particle.momenta) for particle in kept) / 4)
        values.append(
            _ground([kept[0]] * counts[order[0]] + [kept[1]], couplings, sign)[[0, 1 + order[0], 1 + order[1]]]
        )
    best, errors = extrapolated(radii, values)
    errors += sum(k * body.unresolved for k, body in zip(kinetic, bodies, strict=True))
    errors += np.array([1e-9, 1e-6, 1e-6]) * (abs(best[0]) + 1)
    if ring.walls:
        best[1:] = errors[1:] = 0
    (energy, *currents), (energy_error, *current_errors) = (best / length**2).tolist(), (errors / length**2).tolist()
    return EstimatedTwoSpecies(
        energy, dict(zip(numbers, currents, strict=True)), energy_error, dict(zip(numbers, current_errors, strict=True))
    )
