"""The gas by its modes: the occupations of plane waves, the structure factor, and the natural orbitals."""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable

import numpy as np
from scipy import linalg

from ..._base.arrays import Array
from ..._base.panels import ORDER, Panels, evaluated, gauss
from ..._base.threads import solver_threads
from ..._method.questions import MOST_ORBITALS
from ..._method.species import Kinds
from ..._method.tabulated import Orbitals
from .correlations import counter, hopping
from .field import UniformField
from .layout import Points
from .pairs import Pairs

_MOST_PANELS = 160


def per_particle(field: UniformField, pairs: Array, first: Kinds, second: Kinds) -> Array:
    """A structure factor, from the part that distinct particles add to it."""
    if not (particles := (field.number(first) * field.number(second)) ** 0.5) > 0:
        return np.full(len(pairs), np.nan)
    return np.maximum(1 + pairs / particles, 0) if first == second else pairs / particles


def orbital(
    orbitals: Orbitals, index: int, phase: Callable[[Array], Array] = np.ones_like
) -> Callable[[Points], Array]:
    """One of the orbitals times a `phase` of the offset, made positive where it is largest."""
    edges, series = orbitals.panels

    def values(offsets: Array) -> Array:
        return evaluated(edges, series[..., index], offsets) * phase(offsets)

    peak = max(values(gauss(edges[:-1], edges[1:])[0].ravel()), key=abs)
    return lambda at: values(at.offsets) * abs(peak) / peak


class Modes:
    """A uniform state's Fourier transforms are in closed form. All else comes from tables, which are kept."""

    def __init__(self, field: UniformField) -> None:
        self._field = field
        self._orbitals: dict[tuple[int, int], Orbitals] = {}
        self._tables: dict[int, Pairs] = {}

    def _one_body(self, kind: int) -> Pairs:
        if kind not in self._tables:
            self._tables[kind] = Pairs(self._field, kind, densities=False)
        return self._tables[kind]

    @functools.cached_property
    def _two_body(self) -> Pairs:
        return Pairs(self._field, densities=True)

    @functools.cached_property
    def _density(self) -> Panels:
        return self._field.fitted(self._field.density)

    def occupations(self, n: Array, kind: int) -> Array:
        """(1/L) ∫∫ e^{ik(x − y)} ⟨ψ†(x) ψ(y)⟩ dx dy at k = 2πn/L."""
        field, twist = self._field, float(self._field.twists[kind])
        with solver_threads():
            if field.shaped:
                ordered = self._one_body(kind).by_distance.fourier(2 * np.pi * (n - twist) / field.length)
            else:
                ordered = field.ring.fourier(hopping(kind), n - round(twist), round(twist) - twist, field.string(kind))
        return np.maximum(2 * ordered.real / field.length, 0)

    def structure_factor(self, n: Array, first: Kinds, second: Kinds, *, connected: bool) -> Array:
        """Re (⟨ρ_k ρ′_{−k}⟩ − ⟨ρ_k⟩⟨ρ′_{−k}⟩)/√(⟨N⟩⟨N′⟩) with ρ_k = ∫ e^{−ikx} n(x) dx, or the first term alone."""
        field, k, a, b = self._field, 2 * np.pi * n / self._field.length, counter(first), counter(second)
        with solver_threads():
            if field.shaped:
                pairs = 2 * self._two_body.by_distance.fourier(k).real
                pairs += 0 if connected else np.abs(self._density.fourier(k)) ** 2
            else:
                pairs = 2 * np.mean([field.ring.fourier(order, n).real for order in dict.fromkeys([(a, b), (b, a)])], 0)
                means = {each: field.ring.fourier((each,), n) for each in (a, b) if connected}
                pairs -= (means[a] * means[b].conj()).real if connected else 0
        return np.where((n == 0) & (connected and field.projected), 0.0, per_particle(field, pairs, first, second))

    def _natural(self, count: int, kind: int) -> Orbitals:
        """At least so many eigenvectors of ⟨ψ†(y) ψ(x)⟩ without the twist's phase, by Galerkin's method."""
        count = min(most for most in (8, 32, MOST_ORBITALS) if most >= count)
        if (count, kind) not in self._orbitals:
            field, pairs = self._field, self._one_body(kind)
            # The orbitals have their nodes where the gas is, so further edges share the particles out evenly.
            density = self._density
            passed = np.append(0, np.cumsum(np.diff(density.edges) * density.series[:, 0]))
            even = np.interp(np.linspace(0, passed[-1], count // 2 + 2)[1:-1], passed, density.edges)
            edges = np.union1d(pairs.edges[:: 1 + len(pairs.edges) // _MOST_PANELS], [*even, *field.layout.edges])
            edges = edges[np.append(True, np.diff(edges) > 1e-9 * field.length)]
            with solver_threads():
                matrix = pairs.matrix(edges).conj()
                values, vectors = linalg.eigh(matrix, subset_by_index=(len(matrix) - count, len(matrix) - 1))
            norms = np.sqrt((2 * np.arange(ORDER) + 1) / np.diff(edges)[:, None])
            panels = Panels(edges, vectors[:, ::-1].reshape(-1, ORDER, count) * norms[..., None])
            self._orbitals[count, kind] = Orbitals(np.maximum(values[::-1], 0), panels)
        return self._orbitals[count, kind]

    def natural_occupations(self, count: int, kind: int) -> Array:
        return self._natural(count, kind).occupations[:count].copy()

    def natural_orbital(self, index: int, kind: int, at: Points) -> Array:
        return orbital(self._natural(index + 1, kind), index, functools.partial(self._field.phase, kind=kind))(at)


def modes_of(field: UniformField) -> Modes:
    if Modes not in field.kept:
        field.kept[Modes] = Modes(weakref.proxy(field))
    return field.kept[Modes]
