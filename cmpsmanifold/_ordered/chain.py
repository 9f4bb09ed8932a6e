"""The state: ψ(x₁ < … < x_N) = R₁(x₁) f(x₂ − x₁) R₂(x₂) … R_N(x_N), with f(gap) = α + β·gap.

Each R_n is a matrix of piecewise polynomials on a window of elements, with one label for each species. The fixed factor
f carries the cusp of the contact force, which is a node for a hard core. That about halves the rank that is needed.
Fermions are hard-core bosons here: their sign matters only in g₁.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array
from .mesh import Mesh, hull, mixed, moved, shapes


class Cusp(NamedTuple):
    """α and β of the factor between neighbours."""

    value: float = 1.0
    slope: float = 0.0


@attrs.frozen(eq=False)
class Chain:
    """`R[n]` has the axes (element of `windows[n]`, function, species, left bond, right bond).

    `counts[n]` tells for each state of the bond before particle n how many particles of the second species lie to its
    left. It is sorted. A chain need not be normalised.
    """

    mesh: Mesh
    cusp: Cusp
    windows: tuple[slice, ...]
    R: tuple[Array, ...]
    counts: tuple[Array, ...]

    def __len__(self) -> int:
        return len(self.R)

    @property
    def rank(self) -> int:
        """The most states of a bond that share one count."""
        return max(int(np.bincount(counts).max()) for counts in self.counts)

    def entries(self, n: int) -> int:
        """How many entries of R_n its counts allow."""
        steps = self.counts[n + 1] - self.counts[n][:, None]
        return int(((steps >= 0) & (steps < self.R[n].shape[2])).sum())

    def on(self, mesh: Mesh) -> Chain:
        """On another mesh. That is exact if it holds the old edges and its degree is no lower."""
        if mesh.edges is self.mesh.edges and mesh.degree == self.mesh.degree:
            return attrs.evolve(self, mesh=mesh)
        centres, old = mesh.edges[:-1] + mesh.half_widths, self.mesh
        parent = old.locate(centres)[0]
        t = (mesh.x - old.edges[parent, None]) / old.half_widths[parent, None] - 1
        change = mesh.basis.fit @ shapes(np.clip(t, -1, 1), old.degree)[0]
        windows = tuple(slice(*np.searchsorted(centres, old.edges[[w.start, w.stop]]).tolist()) for w in self.windows)
        R = (
            mixed(change[new], C[parent[new] - w.start])
            for C, w, new in zip(self.R, self.windows, windows, strict=True)
        )
        return attrs.evolve(self, mesh=mesh, windows=windows, R=tuple(R))

    def imprinted(self, w: Callable[[Array], Array]) -> Chain:
        """Times w(x₁) … w(x_N), as closely as the mesh allows. w may be complex, and may add an axis of species."""
        mesh = self.mesh
        factor = np.asarray(w(mesh.x.ravel())).reshape(*mesh.x.shape, -1, 1, 1)
        R = (mixed(mesh.basis.fit, factor[at] * mesh.values(C)) for C, at in zip(self.R, self.windows, strict=True))
        return attrs.evolve(self, R=tuple(R))

    def mirrored(self) -> Chain:
        """Reflected in the centre of its mesh, which must be symmetric."""
        degree, size = self.mesh.degree, len(self.mesh)
        order, signs = np.r_[degree, 1:degree, 0], np.r_[1, (-1) ** np.arange(2, degree + 1), 1][:, None, None, None]
        return attrs.evolve(
            self,
            windows=tuple(slice(size - w.stop, size - w.start) for w in self.windows[::-1]),
            R=tuple((C[::-1, order, :, ::-1, ::-1] * signs).swapaxes(3, 4) for C in self.R[::-1]),
            counts=tuple(self.counts[-1][0] - counts[::-1] for counts in self.counts[::-1]),
        )


def summed(chains: Sequence[Chain], weights: Sequence[complex] | Array) -> Chain:
    """Σ weight × chain, exactly: the ranks add up. The chains share their mesh and their cusp."""
    first, last = chains[0], len(chains[0]) - 1
    counts = [np.concatenate(each) for each in zip(*(chain.counts for chain in chains), strict=True)]
    counts[0], counts[-1] = first.counts[0], first.counts[-1]
    orders = [np.argsort(each, kind="stable") for each in counts]
    windows = tuple(hull(*each) for each in zip(*(chain.windows for chain in chains), strict=True))
    kind, R = np.result_type(np.asarray(weights), *(chain.R[0] for chain in chains)), []
    for n, window in enumerate(windows):
        total = np.zeros((window.stop - window.start, *first.R[n].shape[1:3], len(counts[n]), len(counts[n + 1])), kind)
        row = column = 0
        for chain, weight in zip(chains, weights, strict=True):
            C = moved(chain.R[n], chain.windows[n], window) * (weight if n == 0 else 1)
            total[..., row : row + C.shape[3], column : column + C.shape[4]] += C
            row, column = row + C.shape[3] * (n > 0), column + C.shape[4] * (n < last)
        R.append(total[..., orders[n], :][..., orders[n + 1]])
    return Chain(first.mesh, first.cusp, windows, tuple(R), tuple(np.sort(each) for each in counts))


def sectors(counts: Array) -> dict[int, slice]:
    """The states of a bond that have each count."""
    values = counts.tolist()
    return {count: slice(values.index(count), values.index(count) + values.count(count)) for count in sorted({*values})}
