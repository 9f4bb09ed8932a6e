"""The orthonormal states of a ring's span, and how their sums are measured and stored."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np

from .._base.arrays import Array, Tree, dag, in_order
from .._method.probe import Probe
from .._model.model import Model
from .._span.measure.carrier import NODES, Carrier, Panel, Strands, Vertex
from .._span.measure.field import PRECISE, SumField
from .._span.measure.loop import Sides, adjoint
from .._span.measure.mesh import Mesh
from .._span.measure.probe import SumProbe
from .._span.measure.tables import Tables
from .._span.members import Imprint, Member
from .._span.sums import Sum
from .._uniform.measure.layout import Layout, Points
from .._uniform.state.stored import restored_state, stored_state


@attrs.frozen(eq=False, slots=False)
class RingBasis:
    """The last axis of the boundary matrices of `sums` counts the states, which have about so many `particles`."""

    kind: ClassVar[str] = "span"
    share: ClassVar[float] = 0.5  # all further steps of D, if each gains a third as much as the one before

    sums: Sum
    particles: float
    bond_dim: int

    @property
    def epsilon(self) -> float:
        return self.sums.epsilon

    def probe(self, amplitudes: Array, model: Model) -> Probe:
        state = attrs.evolve(self.sums, boundaries=self.sums.boundaries @ amplitudes)
        if self.sums.members[0].parent.joints:
            return SumProbe(SumField(state, model, self.particles))
        field = _Field(state, model, self.particles)
        if "matrices" not in vars(self):
            vars(self)["matrices"] = _Matrices(self, field.layout, model.fluxes)
        field.matrices, field.amplitudes, field.known = vars(self)["matrices"], amplitudes, {}
        return SumProbe(field)

    def __getstate__(self) -> dict[str, object]:
        return attrs.asdict(self, recurse=False)

    def stored(self) -> Tree:
        sums, imprints = self.sums, [member.imprint for member in self.sums.members]
        members = [
            {"turns": list(each.turns), "shaped": list(each.shaped)}
            | ({} if each.shape is None else {"shape": each.shape})
            for each in imprints
        ]
        return {
            "parent": stored_state(sums.members[0].parent),
            "twists": list(sums.members[0].twists),
            "members": {str(index): each for index, each in enumerate(members)},
            "boundaries": sums.boundaries,
            "total": np.array(sums.total, int),
            "epsilon": sums.epsilon,
            "particles": self.particles,
            "bond_dim": self.bond_dim,
        }

    @classmethod
    def restored(cls, tree: Tree) -> RingBasis:
        parent, twists = restored_state(tree["parent"]), tuple(tree["twists"].tolist())
        imprints = [
            Imprint(tuple(each["turns"].tolist()), each.get("shape"), tuple(map(int, each["shaped"])))
            for each in in_order(tree["members"])
        ]
        if (len(tree["boundaries"]), *tree["boundaries"].shape[2:-1]) != (len(imprints), *parent.B.shape):
            raise ValueError("the boundary matrices of a span do not fit its members")
        members = tuple(Member(parent, twists, imprint) for imprint in imprints)
        sums = Sum(members, tree["boundaries"], tuple(map(int, tree["total"])), float(tree["epsilon"]))
        return cls(sums, float(tree["particles"]), int(tree["bond_dim"]))


class _Matrices:
    """Local operators between the states of a basis, at the nodes of one mesh, on a ring with one boundary matrix.

    Their legs stay open at the junction. That costs about as much as measuring one state, and serves every time.
    """

    def __init__(self, basis: RingBasis, layout: Layout, fluxes: Array) -> None:
        sums, parent = basis.sums, basis.sums.members[0].parent
        self._columns = sums.boundaries.reshape(len(sums.members), parent.B.size, -1)
        alone = attrs.evolve(sums, members=sums.members[:1], boundaries=parent.B[None, None])
        edges = Tables(alone, layout, fluxes, basis.particles, PRECISE).mesh.edges
        every = attrs.evolve(sums, boundaries=sums.boundaries[..., 0])
        self.mesh = Mesh(every, layout, fluxes, basis.particles, PRECISE.fine, edges).filled()
        self._known: dict[Vertex, Array] = {}

    def _open(self, carrier: Carrier, panels: list[Panel], strands: Strands, vertices: list[Vertex]) -> Array:
        """For one pair of members, with the axes (vertex, node of the mesh, the bra's entry of B, the ket's)."""
        D, sides = len(strands.start), Sides(carrier, panels, strands)
        found = np.zeros((len(vertices), len(panels), NODES, D * D, D * D), complex)
        for index, behind in enumerate(sides.behind()):
            facing = sides.facing(sides.ahead[index])
            for values, vertex in zip(found[:, index], vertices, strict=True):
                for counts, rows in carrier.inserted(vertex, panels[index], behind, strands).items():
                    if (columns := facing.get(counts if carrier.state.total else ())) is not None:
                        rows, columns = (each.reshape(D * D, NODES, -1).swapaxes(0, 1) for each in (rows, columns))
                        values += np.ascontiguousarray(rows).swapaxes(1, 2) @ np.ascontiguousarray(columns)
        return found.reshape(-1, D, D, D, D).transpose(0, 4, 2, 3, 1).reshape(len(vertices), -1, D * D, D * D)

    def __getitem__(self, vertex: Vertex) -> Array:
        """The axes are (node of the mesh, bra, ket)."""
        if vertex not in self._known:
            carrier, columns, vertices = self.mesh.carrier(), self._columns, list({vertex, adjoint(vertex)})
            panels = [panel._replace(junction=None) for panel in carrier.panels(self.mesh.edges)]
            legs, halves = np.eye(columns.shape[1]), np.zeros(())
            for bra, rows in enumerate(columns):
                acted = np.zeros(())
                for ket in range(bra + 1):
                    strands = carrier.strands(np.tile([ket, bra], (len(legs), 1)), legs, legs / (1 + (ket == bra)))
                    block = self._open(carrier, panels, strands, vertices)
                    acted = acted + (block.reshape(-1, len(legs)) @ columns[ket]).reshape(*block.shape[:-1], -1)
                halves = halves + dag(rows) @ acted
            self._known |= {each: halves[i] + dag(halves[-1 - i]) for i, each in enumerate(vertices)}
        return self._known[vertex]


class _Field(SumField):
    """What is local and free of the flux comes from the `matrices`, and all else from the state's own tables."""

    matrices: _Matrices
    amplitudes: Array
    known: dict[Vertex, Array]

    @property
    def mesh(self) -> Mesh:
        return self.matrices.mesh

    def _vertices(self, vertices: Sequence[Vertex], at: Points) -> list[Array]:
        if any(word.sloped for vertex in vertices for words in vertex for word in words):
            return super()._vertices(vertices, at)
        for vertex in {*vertices} - self.known.keys():
            self.known[vertex] = (self.matrices[vertex] @ self.amplitudes @ self.amplitudes.conj()).reshape(-1, NODES)
        return [self.mesh.interpolated(self.known[vertex], at) for vertex in vertices]
