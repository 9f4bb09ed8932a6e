"""The first guess of a shaped state: where its junctions lie, and the envelope of the gas's local density."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InputError
from ..._method.settings import MAX_PARTICLES
from ..._model.clusters import require_liquid
from ..._model.local_density import LocalGas
from ..._model.mixtures import as_one
from ..._model.model import NUMBER
from ..._model.traits import Traits
from ..state.cmps import CMPS, with_fields
from ..state.growth import uniform
from .grid import following, regrouped

FIRST_GRID = 1e-4
"""The accuracy to which the first grid follows the first guess."""

_MOST_JOINTS = 32
"""The curvature costs the cube of their number."""

OPAQUE = 0.1
"""A peak of the potential with this area, over 2κk_F, reflects enough to earn a boundary matrix of its own."""

_EVEN, _DETAIL = 400, 1500  # nodes of the mesh: spread evenly, and at most where the profiles have theirs
_ACROSS = 1e-8  # of the length: how far beside a step the potential is read
_MOST_WITH_A_FORCE = 4  # junctions: the pairs between arcs cost the square of their number
_ITERATIONS, _SETTLED = 300, 1e-7


def _peaks(traits: Traits) -> list[tuple[float, float]]:
    """The area and the centre of each peak of the potential that has no junction on it, the largest first.

    Where most of the ring lies near the top of the potential, it is the wells that stand out, and they count instead.
    """
    length, potential = traits.length, traits.potential
    middle = np.median(np.interp(traits.model.start + length * np.arange(512) / 512, traits.positions, potential))
    potential = -potential if potential.max() - middle < np.ptp(potential) / 4 else potential
    lowest = int(potential.argmin())
    x = np.concatenate([traits.positions[lowest:], traits.positions[: lowest + 1] + length])
    V = np.concatenate([potential[lowest:], potential[: lowest + 1]])
    if not np.ptp(V):
        return []
    steps = np.diff(np.round((V - V[0]) / np.ptp(V), 6))
    moving = np.nonzero(steps)[0]
    minima = moving[1:][(steps[moving[:-1]] < 0) & (steps[moving[1:]] > 0)]
    junctions = np.array([x[0] + (barrier.at - x[0]) % length for barrier in traits.barriers])
    peaks = []
    for start, stop in itertools.pairwise([0, *minima, len(x) - 1]):
        where, above = x[start : stop + 1], np.maximum(V[start : stop + 1] - max(V[start], V[stop]), 0)
        area = float(np.trapezoid(above, where))
        if area and not (np.interp(junctions, where, above, 0, 0) > above.max() / 2).any():
            centre = np.trapezoid(above**4 * where, where) / np.trapezoid(above**4, where)
            peaks.append((round(area / np.ptp(V) / length, 6) * np.ptp(V) * length, round(centre / length, 6) * length))
    return sorted(peaks, reverse=True)


def _steps(traits: Traits, least: float) -> list[float]:
    """Where the potential jumps by more than `least`, away from the barriers."""
    model, length = traits.model, traits.length
    cuts = np.unique(np.concatenate([np.zeros(0), *(profile.cuts[:-1] for profile in model.profiles)]))
    before, after = (model.local(NUMBER, cuts + side * _ACROSS * length).real for side in (-1, 1))
    found = [barrier.at for barrier in traits.barriers]
    for at in cuts[np.abs(after - before) > least].tolist():
        if all(model.distance(at, other) > 10 * _ACROSS * length for other in found):
            found.append(at)
    return found[len(traits.barriers) :]


def junctions_of(traits: Traits, particles: float) -> tuple[float, Array]:
    """The origin, at the highest barrier, and the offsets of all junctions with L as the last.

    A peak that pins the gas gets a junction too. No uniform T keeps count of the particles from well to well, and a
    boundary matrix does. So does a step, which would otherwise converge as slowly as a cusp.
    """
    model, peaks = traits.model, _peaks(traits)
    k = math.pi * max(particles, 1.0) / traits.length
    reflecting = 2 * traits.kinetic * k * OPAQUE
    opaque = _steps(traits, reflecting * k) or [at for area, at in peaks if area > reflecting]
    if model.is_mixture and opaque:
        raise InputError(
            f"a mixture cannot be solved in a potential with a peak or a step that reflects it, as at "
            f"x = {opaque[0]:.4g}; keep to one smooth well, or to one species"
        )
    places = [barrier.at for barrier in traits.barriers] + (opaque if len(opaque) <= _MOST_JOINTS else [])
    origin = model.start if model.window else next(iter(places + [at for _, at in peaks]), 0.0) % traits.length
    offsets = [(at - origin) % traits.length for at in places if model.distance(at, origin) > 1e-12 * traits.length]
    edges = np.union1d([0.0, traits.length], offsets)
    if model.force is not None and (count := max(len(edges) - 1, len(opaque))) > _MOST_WITH_A_FORCE:
        raise InputError(
            f"a force between pairs cannot be solved with {count} barriers, walls, or peaks and steps of the potential "
            f"that reflect the gas, as in a lattice; keep to {_MOST_WITH_A_FORCE} of them, or to a contact force"
        )
    return origin, edges


class Cloud:
    """The lowest solution of −κf″ + (V + μ_local(|f|²)) f = μf, by finite differences.

    With `product` that is the Gross-Pitaevskii equation. No barrier counts for more than `highest`.
    """

    def __init__(
        self,
        traits: Traits,
        particles: float,
        *,
        product: bool = False,
        highest: float = math.inf,
        populations: tuple[float, ...] = (),
    ) -> None:
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        self.traits, self.particles, length = traits, particles, traits.length
        self.origin, self.edges = junctions_of(traits, particles)
        x = self._mesh()
        h, count, ends = np.diff(x), len(x) - 1, np.searchsorted(x, self.edges[:-1])
        mass = (h + np.roll(h, 1)) / 2
        self._shares = np.array(populations) / particles
        model = as_one(traits.model, self._shares) if populations else traits.model
        gas = LocalGas(model, self.origin + x[:-1] + 1e-9 * h, product=product)
        links = gas.kinetic / h
        diagonal = links + np.roll(links, 1) + mass * (gas.potential - traits.floor)
        for barrier in traits.barriers:
            nearest = np.argmin([traits.model.distance(barrier.at, self.origin + edge) for edge in self.edges[:-1]])
            diagonal[ends[nearest]] += min(barrier.height, highest, 1e6 * links.max())
        beside = sparse.csc_array((-links, (np.arange(count), (np.arange(count) + 1) % count)))
        wells = sum(min(barrier.height, 0) for barrier in traits.barriers) ** 2 / (3 * gas.kinetic.min())
        beside, f, mu = beside + beside.T, np.full(count, (particles / length) ** 0.5), math.inf
        for _ in range(_ITERATIONS):  # implicit steps of imaginary time, as long as the nonlinearity allows
            local = gas.chemical_potential(f * f * max(1 - 1 / particles, 0.1))
            pace = 2 * local.max() + wells + traits.kinetic / length**2
            following_f = spsolve(beside + sparse.diags_array(diagonal + mass * (local + pace)), mass * f)
            f = following_f * (particles / (mass @ following_f**2)) ** 0.5
            before, mu = mu, float(f @ (beside @ f + (diagonal + mass * local) * f)) / particles
            if abs(mu - before) < _SETTLED * abs(mu):
                break
        if not product:
            require_liquid(model, float(f.max() ** 2), particles)
        self.chemical_potential = mu + traits.floor
        self._energy = max(abs(mu), traits.kinetic / length**2)
        self._x, self._f = x, np.append(f, f[0]) * (length / particles) ** 0.5

    def _mesh(self) -> Array:
        length, profiles = self.traits.length, self.traits.model.profiles
        detail = np.concatenate([np.zeros(0), *(profile.points for profile in profiles)])
        near = length / _EVEN * 0.8 ** np.arange(40)
        around = (self.edges[:, None] + np.append(near, -near)).ravel()
        x = np.concatenate([np.linspace(0, length, _EVEN), detail[:: len(detail) // _DETAIL + 1] - self.origin, around])
        x = np.unique(x % length)
        x = x[(np.diff(x, prepend=0) > 1e-7 * length) & (np.abs(x[:, None] - self.edges).min(1) > 1e-7 * length)]
        return np.union1d(x, self.edges)

    def state(self, bulk_flux: float) -> CMPS:
        """The product state. Its phase takes up the flux where the gas is thin, as an even current needs."""
        from scipy.integrate import cumulative_trapezoid
        from scipy.interpolate import PchipInterpolator

        traits, x, f = self.traits, self._x, self._f
        if bulk_flux and traits.circulates:
            resistance = cumulative_trapezoid(1 / (f * f + 1e-12), x, initial=0)
            f = f * np.exp(2j * np.pi * bulk_flux * (x / traits.length - resistance / resistance[-1]))
        ends = np.searchsorted(x, self.edges)
        arcs = [slice(start, stop + 1) for start, stop in itertools.pairwise(ends)]
        curves = [PchipInterpolator(x[arc], np.column_stack([f[arc].real, f[arc].imag])) for arc in arcs]
        rate = (self._energy / traits.kinetic) ** 0.5
        allowed = FIRST_GRID * rate**2 * traits.length
        envelope = following(self.origin, self.edges, lambda arc, s: curves[arc](s) @ [1, 1j], rate, allowed)
        flat = uniform(
            self.particles / traits.length, traits.length, bulk_flux, 1 if traits.conserves_number else np.exp(1j)
        )
        if len(self._shares):
            flat = uniform(self._shares * self.particles / traits.length, traits.length, 0.0)
        return with_fields(flat, envelope=envelope, joints=[np.ones((1, 1))] * (len(arcs) - 1))

    def shaped_as(self, density: Callable[[Array], Array]) -> CMPS:
        """The product state without a flux that has another density."""
        other = copy.copy(self)
        other._f = np.sqrt(density(self.origin + self._x) * self.traits.length / self.particles + 1e-16)
        return other.state(0.0)

    def start(self, bulk_flux: float) -> CMPS:
        """The same with a junction only at each barrier.

        Where the product state is poor, each further boundary matrix would mend it in a way of its own, and the ring
        would not recover from that disorder. Q and R must find the gas's correlations first.
        """
        places, model = [self.origin, *(barrier.at for barrier in self.traits.barriers)], self.traits.model
        distances = np.array([min(model.distance(at, self.origin + edge) for at in places) for edge in self.edges])
        return regrouped(self.state(bulk_flux), self.edges[distances < _ACROSS * model.length])

    def jointed(self, state: CMPS) -> CMPS:
        """A state that came from `start`, with all junctions."""
        return regrouped(state, self.edges) if len(state.joints) + 2 < len(self.edges) else state


def particles_at(traits: Traits, mu: float) -> float:
    """The particle number of the cloud with this chemical potential."""
    low, high = 1e-2, 2.0 * MAX_PARTICLES
    while high > 1.1 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if Cloud(traits, middle).chemical_potential < mu else (low, middle)
    return math.sqrt(low * high)
