"""The best boundary matrices of a shaped state, one junction after the other."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._base.arrays import Array
from ..._state.cmps import CMPS, changed
from ..._transfer.arcs import Series, across, beyond, surroundings
from ..boundary import Quotient, junction_matrix
from ..ensembles import Ensemble
from .ring import ShapedRing


def quotients(
    ring: ShapedRing, state: CMPS, boundaries: list[Array], ensemble: Ensemble, mu: float
) -> Iterator[Quotient]:
    """The quotient of each junction in turn. Each sees the `boundaries` as they are by then."""
    projection, layout, count = ensemble.projection, ring.layout, len(boundaries)
    counted = bool(ensemble.spring) and projection.sectors == 1
    mixtures = [(1.0, -ensemble.chemical_potential), (0.0, 1.0)] if counted else [(1.0, -mu)]
    integrals = [np.array([ring.integral(arc.mixed(*mixture)[1]) for mixture in mixtures]) for arc in ring.arcs]

    def factor(j: int) -> Series:
        changes = np.zeros_like(integrals[j])
        changes[0] = ring.junction_insertion(j, ring.junction_products(state, j, boundaries[j]))
        return across(Series(ring.modes.boundary(boundaries[j]), changes), ring.arcs[j].whole, integrals[j])

    paired = None if ring.pairs is None else ring.pairs.environments(boundaries)
    for j, others in enumerate(surroundings(factor, count)):
        rest = beyond(ring.arcs[j].whole, integrals[j], others)
        end = ring.modes.environment(ring.arcs[j].whole if others is None else rest.value)
        H, *N = (projection.matrix(ring.modes.environment(X), 0, real=ring.real) for X in rest.changes)
        products, form = ring.junction_products(state, j, boundaries[j]), layout.junctions[j].form
        H += junction_matrix(form, layout.hamiltonians[j], ring.mixings[j], products, end, projection, ring.real)
        if paired is not None:
            H += projection.matrix(next(paired), 0, real=ring.real)
        yield Quotient(H, projection.matrix(end, 0, real=ring.real), N[0] if N else None)


def settled(ring: ShapedRing, state: CMPS, ensemble: Ensemble, mu: float, energy: float, least_weight: float) -> CMPS:
    """The state after a damped Newton step in each boundary matrix."""
    boundaries = [state.B, *state.joints]
    for j, quotient in enumerate(quotients(ring, state, boundaries, ensemble, mu)):
        beside = np.prod([np.vdot(B, B).real for i, B in enumerate(boundaries) if i != j])
        B = boundaries[j].real if ring.real else boundaries[j]
        boundaries[j] = quotient.lowered(B, ensemble, energy, least_weight, float(beside), len(boundaries))
    return changed(state, B=boundaries[0], joints=boundaries[1:])
