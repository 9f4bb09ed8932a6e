"""The best boundary matrices of a shaped state, one junction after the other."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...._base.arrays import Array
from ...state.cmps import CMPS, with_fields
from ...transfer.arcs import Series, surroundings
from ..boundary import Quotient, junction_matrix
from ..ensembles import Ensemble
from .ring import ShapedRing

_FEW, _SMALL = 3, 8  # up to so many junctions and this D, a second sweep saves more iterations than it costs


def quotients(
    ring: ShapedRing, state: CMPS, boundaries: list[Array], ensemble: Ensemble, mu: float | Array
) -> Iterator[Quotient]:
    """The quotient of each junction in turn. Each sees the `boundaries` as they are by then."""
    projection, layout, count = ensemble.projection, ring.layout, len(boundaries)
    counted = bool(ensemble.spring) and projection.sectors == 1
    each = np.ones(layout.species)
    sums = [(1.0, -ensemble.chemical_potential * each), (0.0, each)] if counted else [(1.0, -mu * each)]
    integrals = [arc.integral(*sums) for arc in ring.arcs]

    def factor(j: int) -> Series:
        return ring.across(ring.joint(state, j, boundaries[j]), ring.arcs[j], integrals[j], 1.0)

    paired = None if ring.pairs is None else ring.pairs.environments(boundaries)
    for j, others in enumerate(surroundings(factor, count)):
        end = ring.end(ring.arcs[j], others and others.value)
        H, *N = (projection.matrix(X, 0, real=ring.real) for X in ring.beyond(ring.arcs[j], integrals[j], others))
        products, form = ring.joint(state, j, boundaries[j]).products, layout.junctions[j].form
        H += junction_matrix(form, layout.hamiltonians[j], ring.mixings[j], products, end, projection, ring.real)
        if paired is not None:
            H += projection.matrix(next(paired), 0, real=ring.real)
        yield Quotient(H, projection.matrix(end, 0, real=ring.real), N[0] if N else None)


def settled(
    ring: ShapedRing, state: CMPS, ensemble: Ensemble, mu: float | Array, energy: float, least_weight: float
) -> CMPS:
    """The state after a damped Newton step in each boundary matrix."""
    boundaries = [state.B, *state.joints]
    for _ in range(2 if 1 < len(boundaries) <= _FEW and state.bond_dim <= _SMALL else 1):
        for j, quotient in enumerate(quotients(ring, state, boundaries, ensemble, mu)):
            beside = np.prod([np.vdot(B, B).real for i, B in enumerate(boundaries) if i != j])
            B = boundaries[j].real if ring.real else boundaries[j]
            boundaries[j] = quotient.lowered(B, ensemble, energy, least_weight, float(beside), len(boundaries))
    return with_fields(state, B=boundaries[0], joints=boundaries[1:])
