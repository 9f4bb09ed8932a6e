"""The span of a few chains, each a real parent times a phase e^{iΣφ(x)}, with the complex conjugates of all.

Its coordinates are real: those of each member's real part, and then of its imaginary part if it has a phase.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array, Tree, in_order
from .._method.probe import Local, Probe
from .._method.species import Kinds
from .._model.model import Model
from .._model.sampling import Sampled
from .chain import Chain, Cusp, sectors, summed
from .gas import Gas
from .mesh import Mesh, mixed, moved, shapes
from .probe import OrderedProbe
from .sides import Terms, adjoint, facing, matrix_element, side_of, source_of, spread, totals

_DEPENDENT, _FAINT = 1e-13, 1e-8  # weights of bond states that rounding hides, and that a measurement does without


def projected(chain: Chain, mesh: Mesh) -> Chain:
    """The nearest chain on any other mesh. Unlike `Chain.on`, it needs none of the old edges."""
    old, R, windows = chain.mesh, [], []
    element, t = old.locate(mesh.x)
    functions = shapes(t, old.degree)[0]
    for C, own in zip(chain.R, chain.windows, strict=True):
        start, stop = old.edges[[own.start, own.stop]]
        first, last = np.searchsorted(mesh.edges, [start + 1e-9 * (stop - start), stop - 1e-9 * (stop - start)])
        windows.append(window := slice(max(int(first) - 1, 0), min(int(last), len(mesh))))
        inside = (mesh.x[window] > start) & (mesh.x[window] < stop)
        rows = C[np.clip(element[window] - own.start, 0, len(C) - 1)]
        R.append(mixed(mesh.basis.fit, np.einsum("egf,egf...->eg...", functions[window] * inside[..., None], rows)))
        R[-1][0, 0] = R[-1][-1, -1] = 0
    return attrs.evolve(chain, mesh=mesh, windows=tuple(windows), R=tuple(R))


class Pair(NamedTuple):
    """Of two chains: the overlap and then each operator's element, and the density on (element, point, species)."""

    elements: Array
    density: Array


def between(bra: Chain, ket: Chain, operators: Sequence[Terms] = ()) -> Pair:
    """Each kinetic term and force between pairs takes a pass. All else sums tables of one and two particles."""
    mesh, cusp, kinds = ket.mesh, ket.cusp, ket.R[0].shape[2]
    kind = np.result_type(bra.R[0], ket.R[0])
    density, meetings = np.zeros((*mesh.x.shape, kinds), kind), np.zeros((*mesh.x.shape, *(kinds,) * 4), kind)
    windows = [slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(bra.windows, ket.windows, strict=True)]
    if any(window.start >= window.stop for window in windows):
        return Pair(np.zeros(1 + len(operators)), density)
    A, C = (list(map(moved, chain.R, chain.windows, windows)) for chain in (bra, ket))
    closings: list[Array] = []
    right = np.ones((*mesh.x[windows[-1]].shape, 1, 1))
    for n in reversed(range(len(windows))):
        turned = np.ascontiguousarray(facing(mesh.values(C[n]), True))
        closings.insert(0, (mesh.values(A[n]).conj() @ right[:, :, None])[:, :, :, None] @ turned[:, :, None])
        if n:
            right = spread(mesh, cusp, closings[0].trace(axis1=2, axis2=3), windows[n], windows[n - 1], True)
    passing = {
        (each.kinetic.tobytes(), each.force): each._replace(potential=density.real * 0, meeting=meetings.real * 0)
        for each in operators
    }
    kinetic = next(iter(passing.values()), Terms(np.zeros(kinds), density.real * 0, meetings.real * 0))
    source = None
    for n, (window, closing) in enumerate(zip(windows, closings, strict=True)):
        side = side_of(mesh, cusp, kinetic, source, window, False)
        density[window] += np.einsum("egij,egaaij->ega", side.norms[:, :, 0], closing)
        if source is not None:
            meetings[window] += np.einsum("egacij,egbdij->egabcd", moved(source.pairs, source.window, window), closing)
        source = source_of(mesh, kinetic, side, A[n], C[n], window)
    assert source is not None
    overlap, first = totals(mesh, source)
    passed = {key: first if own is kinetic else matrix_element(bra, own, ket)[1] for key, own in passing.items()}
    tables = [(table.T * mesh.dx.T).T for table in (density, meetings)]
    rest = [np.vdot(each.potential, tables[0]) + np.vdot(each.meeting, tables[1]) for each in operators]
    return Pair(
        np.r_[overlap, np.add(rest, [passed[each.kinetic.tobytes(), each.force] for each in operators])], density
    )


def _swept(chain: Chain, back: bool, far: dict[int, Array] | None) -> tuple[Chain, dict[int, Array], Array]:
    """Make the particles orthonormal from one end on. With the sizes of the `far` sides, drop what is faint.

    Also returns the sizes of the sides that it made, and the matrix that the last particle took in.
    """
    mesh, R, counts, windows = chain.mesh, list(chain.R), list(chain.counts), chain.windows
    order, sizes, here = range(len(R))[:: -1 if back else 1], {}, np.eye(1)
    near = np.ones((*mesh.x[windows[order[0]]].shape, 1, 1))
    for n, k in itertools.pairwise(order):
        C, bond = facing(R[n], back), max(n, k)
        values = mesh.values(C)
        dual, measure = near[:, :, None] @ values, mesh.dx[windows[n]] * (1 if far is None else np.abs(far[n]))
        gram = adjoint(values.reshape(-1, C.shape[-1])) @ (dual.T * measure.T).T.reshape(-1, C.shape[-1])
        weights, U = np.zeros(len(gram)), np.zeros_like(gram)
        for states in sectors(counts[bond]).values():
            weights[states], U[states, states] = np.linalg.eigh(gram[states, states])
        kept = weights > (_DEPENDENT * weights.max() if far is None else _FAINT)
        forth, here = U[:, kept] / np.sqrt(weights[kept]), adjoint(U[:, kept] * np.sqrt(weights[kept]))
        R[n], R[k], counts[bond] = facing(C @ forth, back), facing(here @ facing(R[k], back), back), counts[bond][kept]
        source = (adjoint(values @ forth) @ (dual @ forth)).sum(2)
        near = spread(mesh, chain.cusp, source, windows[n], windows[k], back)
        sizes[k] = near.trace(axis1=2, axis2=3)
    return attrs.evolve(chain, R=tuple(R), counts=tuple(counts)), sizes, here


def compressed(chain: Chain) -> Chain:
    """A normalised chain without the bond states that it does not need."""
    chain, sizes, _ = _swept(chain, True, None)
    return _swept(chain, False, sizes)[0]


class Member(NamedTuple):
    """The index of a parent, and φ at the points of the mesh for each species, if it has a phase."""

    parent: int
    phase: Array | None = None

    def chain(self, parents: Sequence[Chain]) -> Chain:
        phase = self.phase
        return parents[self.parent] if phase is None else parents[self.parent].imprinted(lambda _: np.exp(1j * phase))


def conjugate(chain: Chain) -> Chain:
    return attrs.evolve(chain, R=tuple(C.conj() for C in chain.R))


class Tables:
    """The `elements` and the `densities` between the coordinates, which are the last two axes. They grow by `add`."""

    def __init__(self, parents: Sequence[Chain], operators: Sequence[Terms] = ()) -> None:
        self.parents, self._operators, first = parents, operators, parents[0]
        self.members: list[Member] = []
        self.parts: list[slice] = []
        self._chains: list[Chain] = []
        self.elements = np.zeros((1 + len(operators), 0, 0))
        self.densities = np.zeros((*first.mesh.x.shape, first.R[0].shape[2], 0, 0))

    def add(self, member: Member) -> None:
        ket, start, width = member.chain(self.parents), self.elements.shape[-1], 1 + (member.phase is not None)
        self.members.append(member)
        self.parts.append(columns := slice(start, start + width))
        self._chains.append(ket)
        tables = self.elements, self.densities = [
            np.pad(each, [(0, 0)] * (each.ndim - 2) + [(0, width)] * 2) for each in (self.elements, self.densities)
        ]
        for bra, rows in zip(self._chains, self.parts, strict=True):
            height, direct = rows.stop - rows.start, between(bra, ket, self._operators)
            crossed = direct if height == 1 else Pair(*map(np.conj, direct))
            if height == width == 2:
                crossed = between(conjugate(bra), ket, self._operators)
            for table, X, Y in zip(tables, direct, crossed, strict=True):
                block = np.array([[(X + Y).real, (X + Y).imag], [(Y - X).imag, (X - Y).real]])[:height, :width] / 2
                table[..., rows, columns] = block = np.moveaxis(block, (0, 1), (-2, -1))
                table[..., columns, rows] = block.swapaxes(-1, -2)


@attrs.frozen(eq=False, slots=False)
class ChainBasis:
    """The columns of `vectors` are orthonormal states. `bond_dim` is the rank of the parents' searches."""

    kind: ClassVar[str] = "ordered"

    numbers: tuple[int, ...]
    bond_dim: int
    epsilon: float
    parents: tuple[Chain, ...]
    members: tuple[Member, ...]
    vectors: Array
    share: float

    @functools.cached_property
    def densities(self) -> Array:
        tables = Tables(self.parents)
        for member in self.members:
            tables.add(member)
        return tables.densities

    @functools.cached_property
    def _sum(self) -> tuple[list[Chain], Chain, dict[int, Array], Array]:
        """All particles but the first are the same for every state, so they are made orthonormal once."""
        own = [member.chain(self.parents) for member in self.members]
        chains = [each for chain in own for each in (chain, conjugate(chain))[: 1 + np.iscomplexobj(chain.R[0])]]
        return chains, *_swept(summed(chains, np.ones(len(chains))), True, None)

    def chain(self, amplitudes: Array) -> Chain:
        (chains, whole, sizes, here), weights = self._sum, self.vectors @ amplitudes
        for row in np.cumsum([0, *(1 + (each.phase is not None) for each in self.members)])[:-1]:
            if np.iscomplexobj(chains[row].R[0]):
                weights[row : row + 2] = np.array([[1, -1j], [1, 1j]]) @ weights[row : row + 2] / 2
        if len(whole) == 1:
            return summed(chains, weights)
        heads = [attrs.evolve(c, R=c.R[:2], windows=c.windows[:2], counts=c.counts[:3]) for c in chains]
        ends = [attrs.evolve(c, R=(c.R[0], c.R[1][..., :1]), counts=(*c.counts[:2], c.counts[2][:1])) for c in heads]
        first = summed(ends, weights).R[0] @ here.T
        return _swept(attrs.evolve(whole, R=(first, *whole.R[1:])), False, sizes)[0]

    def probe(self, amplitudes: Array, model: Model) -> Probe:
        return _SumProbe(self, amplitudes, Gas(model, self.numbers))

    def __getstate__(self) -> dict[str, object]:
        return attrs.asdict(self, recurse=False)

    def stored(self) -> Tree:
        mesh = self.parents[0].mesh
        parents = {
            str(j): {
                "windows": np.array([(window.start, window.stop) for window in chain.windows]),
                "counts": {str(n): each for n, each in enumerate(chain.counts)},
                "R": {str(n): each for n, each in enumerate(chain.R)},
            }
            for j, chain in enumerate(self.parents)
        }
        return {
            **{name: getattr(self, name) for name in ("bond_dim", "epsilon", "vectors", "share")},
            **{name: getattr(mesh, name) for name in ("edges", "degree", "points")},
            "numbers": list(self.numbers),
            "cusp": list(self.parents[0].cusp),
            "parents": parents,
            "members": [member.parent for member in self.members],
            "phases": {str(j): member.phase for j, member in enumerate(self.members) if member.phase is not None},
        }

    @classmethod
    def restored(cls, tree: Tree) -> ChainBasis:
        mesh, cusp = Mesh(tree["edges"], int(tree["degree"]), int(tree["points"])), Cusp(*tree["cusp"].tolist())
        parents = tuple(
            Chain(
                mesh,
                cusp,
                tuple(slice(*ends) for ends in each["windows"].tolist()),
                tuple(in_order(each["R"])),
                tuple(in_order(each["counts"])),
            )
            for each in in_order(tree["parents"])
        )
        members = tuple(Member(int(j), tree["phases"].get(str(k))) for k, j in enumerate(tree["members"]))
        fits = 2 <= mesh.degree < mesh.points < 1000 and all(0 <= each.parent < len(parents) for each in members)
        if not fits or len(tree["vectors"]) != len(members) + len(tree["phases"]):
            raise ValueError("the members of a span do not fit their parents")
        about = tuple(map(int, tree["numbers"])), int(tree["bond_dim"]), float(tree["epsilon"])
        return cls(*about, parents, members, tree["vectors"], float(tree["share"]))


class _SumProbe:
    """Densities come from the tables of the basis. For other questions the sum is made one chain."""

    exact_number = True

    def __init__(self, basis: ChainBasis, amplitudes: Array, gas: Gas) -> None:
        self._basis, self._amplitudes, self._gas, self.model = basis, amplitudes, gas, gas.model
        self._mesh = basis.parents[0].mesh

    @functools.cached_property
    def _whole(self) -> OrderedProbe:
        return OrderedProbe(self._gas, self._basis.chain(self._amplitudes))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._whole, name)

    @functools.cached_property
    def _tables(self) -> Array:
        weights, densities = self._basis.vectors @ self._amplitudes, self._basis.densities
        return np.tensordot(densities, np.outer(weights.conj(), weights).real, 2)

    def edges(self) -> Array:
        return self._mesh.edges

    def number(self, kinds: Kinds) -> float:
        return float(sum(self._gas.numbers[kind] for kind in kinds))

    def density(self, x: Array, kinds: Kinds) -> Array:
        gas, edges, flat = self._gas, self.edges(), np.ravel(x)
        if self.model.window is None:
            flat = gas.start + (flat - gas.start) % self.model.length
        (element, t), series = self._mesh.locate(flat), self._tables[..., list(kinds)].sum(-1) @ self._mesh.rule.fit.T
        values = np.maximum(np.polynomial.legendre.legval(t, series[element].T, tensor=False), 0)
        return (values * ((flat > edges[0]) & (flat < edges[-1]) & ~np.isin(flat, gas.walls))).reshape(np.shape(x))

    def integral(self, terms: Local, profile: Sampled | None) -> complex:
        if not all(bra == ket and (ket.fields, ket.derivatives) == (1, 0) for bra, ket, _ in terms):
            return self._whole.integral(terms, profile)
        mesh = self._mesh
        weight = mesh.dx * (1 if profile is None else mesh.projected(profile, self._gas.inside(profile.breaks)))
        return complex(sum(c * (self._tables[..., ket.kinds[0]] * weight).sum() for _, ket, c in terms))
