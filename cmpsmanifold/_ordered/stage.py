"""What the search has found at one rank: a few chains, and the levels within their span."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import attrs
import numpy as np

from .._base.arrays import Array
from .._base.errors import NumericalError
from .chain import Chain, summed
from .gas import Gas
from .landscape import landscape_of
from .mesh import Mesh
from .passes import PENALTY, Effort, Passes
from .settings import OrderedSettings
from .sides import Terms, matrices, matrix_element

_DEPENDENT = 1e-5  # an eigenvalue of the overlaps below this is left out, since their errors would show
_FAINT = 1e-9
_T = TypeVar("_T")


@attrs.frozen(eq=False)
class Stage:
    """Each column of `vectors` is a normalised level, as a sum of the `chains`, in the order of the `energies`.

    Where wells mirror each other, each level has one of the `parities` ±1, and is the sum of those chains and of their
    mirror images. Otherwise these are 0. `errors` holds the named parts of each energy's bar.
    """

    rank: int
    link: float
    chains: tuple[Chain, ...]
    vectors: Array
    parities: Array
    energies: Array
    errors: dict[str, Array] = attrs.field(factory=dict)

    @property
    def bars(self) -> Array:
        return np.sum(list(self.errors.values()), 0)

    def state(self, level: int = 0) -> Chain:
        return self._sum(self.vectors[:, level], int(self.parities[level]))

    def _sum(self, vector: Array, parity: int) -> Chain:
        used = np.flatnonzero(np.abs(vector) > _FAINT)
        chain = summed([self.chains[j] for j in used], vector[used])
        return summed([chain, chain.mirrored()], [1, parity]) if parity else chain

    def mixing(self, level: int = 0) -> Array:
        """For each other level, the angle by which the errors of the two energies may have mixed them."""
        angles = np.arctan2(self.bars + self.bars[level], np.abs(self.energies - self.energies[level]))
        return angles * (np.arange(len(angles)) != level)

    def admixtures(self, level: int = 0) -> list[Chain]:
        """The level with as much of each neighbour as the errors of their energies leave open."""
        result, angles = [], self.mixing(level) * (self.parities == self.parities[level])
        for other in np.flatnonzero(angles > 0.02).tolist():
            angle = angles[other]
            for turn in (angle, -angle) if angle < math.pi / 4 else (math.pi / 4, -math.pi / 4, angle):
                vector = self.vectors[:, [level, other]] @ [math.cos(turn), math.sin(turn)]
                result.append(self._sum(vector, int(self.parities[level])))
        return result


def terms_with_link(gas: Gas, chain: Chain, strength: float) -> tuple[Terms, Terms | None]:
    """H with its link on a chain's mesh, and what mends the link's error."""
    terms = gas.terms(chain.mesh, chain.cusp)
    if not strength:
        return terms, None
    link, slope = gas.link(chain.mesh, chain.cusp, strength)
    return terms._replace(meeting=terms.meeting + link.meeting), slope


def with_points(points: int, settings: OrderedSettings, attempt: Callable[[int], _T]) -> _T:
    """Where the quadrature breaks down, the attempt starts again with more points."""
    try:
        return attempt(points)
    except NumericalError:
        if points >= settings.most_points:
            raise
    return with_points(min(points * 3 // 2, settings.most_points), settings, attempt)


def pinned(mesh: Mesh, walls: Array) -> Array:
    """Which edges are the nearest to these positions."""
    return np.isin(np.arange(len(mesh) + 1), np.abs(mesh.edges[:, None] - walls).argmin(0))


def roots(chains: Sequence[Chain], terms: Terms, link: Terms | None, mirror: bool) -> tuple[Array, ...]:
    """The levels in the span of real chains: their vectors, parities and energies, the link's part in those, and
    each chain's own energy with the link.

    `link` is what mends the error of a link in `terms`. Without it, each energy is an upper bound. With `mirror` the
    span holds the mirror images, and the first level is even, as the ground state of one species is.
    """
    direct = np.array([*matrices(chains, terms), matrices(chains, link)[1] if link else np.zeros((len(chains),) * 2)])
    crossed, found = np.zeros_like(direct), []
    for i, k in itertools.combinations_with_replacement(range(len(chains) * mirror), 2):
        image = chains[k].mirrored()
        crossed[:2, i, k] = crossed[:2, k, i] = matrix_element(chains[i], terms, image)
        crossed[2, i, k] = crossed[2, k, i] = matrix_element(chains[i], link, image)[1] if link else 0
    for parity in (1, -1) if mirror else (0,):
        S, H, stiff = (direct + parity * crossed) * (1 + mirror)
        weights, U = np.linalg.eigh(S)
        U = U[:, weights > _DEPENDENT] / np.sqrt(weights[weights > _DEPENDENT])
        energies, V = np.linalg.eigh(U.T @ H @ U)
        for energy, vector in zip(energies, (U @ V).T, strict=True):
            found.append((vector, parity, energy + (part := vector @ stiff @ vector), part))
    first = int(mirror and len(terms.kinetic) == 1)
    found[first:] = sorted(found[first:], key=lambda root: root[2])
    vectors, parities, energies, parts = map(np.array, zip(*found, strict=True))
    return vectors.T, parities, np.maximum.accumulate(energies), parts, direct[1].diagonal() / direct[0].diagonal()


def coarser(gas: Gas, stage: Stage) -> Stage:
    """The stage with two degrees less and a link that is a fifth as stiff, for the bars of observables.

    One degree less would change nothing on an element where ψ is even.
    """
    return with_points(stage.chains[0].mesh.points, OrderedSettings(), functools.partial(_coarser, gas, stage))


def _coarser(gas: Gas, stage: Stage, points: int) -> Stage:
    chains: list[Chain] = []
    old, link = stage.chains[0].mesh, stage.link / 5
    mesh, unit = Mesh(old.edges, old.degree - 2, points), landscape_of(gas, old.degree, len(stage.chains)).unit
    terms, stiff = terms_with_link(gas, stage.chains[0].on(mesh), link)
    for chain in stage.chains:
        passes = Passes(chain.on(mesh), terms, pinned(mesh, gas.walls), np.random.default_rng(0), 1e-8, chains[:])
        for _ in range(3 if link else 1):
            passes.run(
                Effort(0, math.inf, unit / 10, 1 if link and not chains else 3), stage.energies[0], PENALTY * unit
            )
        chains.append(passes.chain)
    vectors, parities, energies, *_ = roots(chains, terms, stiff, bool(stage.parities[0]))
    return Stage(stage.rank, link, tuple(chains), vectors, parities, energies)
