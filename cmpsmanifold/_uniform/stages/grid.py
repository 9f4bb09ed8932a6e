"""The knots of an envelope: where they start, and where more of them pay."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from ..._base.arrays import Array
from ..state.cmps import CMPS, with_fields
from ..state.envelope import Envelope, Grid
from ..state.tangent import parts_of
from ..variational.evaluation import Evaluation
from ..variational.preconditioner import curvature

_MOST_KNOTS = 600
"""Past so many, the envelope's block leads the cost."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_BULK = 0.9  # of the error: the intervals that hold this much are halved
_BESIDE = 1e-9  # of the length: a knot this close to a junction is that junction
_FURTHER = 1.5  # what all finer grids gain, over what the next one does

Function = Callable[[int, Array], Array]
"""Values at offsets on one arc."""


def function_of(envelope: Envelope) -> Function:
    return lambda arc, offsets: envelope.on_arc(arc, offsets)[0]


def _misses(grid: Grid, function: Function, rate: float) -> Array:
    """∫ |d′|² + rate² |d|² over each interval, where d is what the grid misses of a function."""
    errors = []
    for arc, knots in enumerate(grid.arcs):
        half = np.diff(knots)[:, None] / 2
        offsets, weights = knots[:-1, None] + half * (_NODES + 1), half * _WEIGHTS
        values, basis = function(arc, offsets.ravel()), grid.basis(arc, offsets.ravel())[0]
        missed = values - basis @ np.linalg.solve(grid.overlaps[arc], (weights.ravel() * values) @ basis)
        missed = missed.reshape(offsets.shape)
        slopes = np.abs(np.diff(missed)) ** 2 / np.diff(offsets)
        errors.append(slopes.sum(1) + rate**2 * (np.abs(missed) ** 2 * weights).sum(1))
    return np.concatenate(errors)


def _halved(grid: Grid, errors: Array) -> Grid | None:
    """With the worst intervals halved, or None if that would be too many knots."""
    order = np.argsort(-errors)
    least = errors[order[np.searchsorted(np.cumsum(errors[order]), _BULK * errors.sum())]]
    chosen = np.split(errors >= 0.99 * least, np.cumsum([len(knots) - 1 for knots in grid.arcs])[:-1])
    arcs = [
        np.union1d(knots, (knots[1:] + knots[:-1])[these] / 2) for knots, these in zip(grid.arcs, chosen, strict=True)
    ]
    return Grid(grid.origin, arcs) if sum(map(len, arcs)) <= _MOST_KNOTS else None


def following(origin: float, edges: Array, function: Function, rate: float, allowed: float) -> Envelope:
    """An envelope that follows a function to within ∫ |d′|² + rate² |d|² = `allowed`."""
    shares = np.diff(edges) / edges[-1]
    arcs = [
        np.linspace(*ends, 3 + int(4 * share)) for ends, share in zip(itertools.pairwise(edges), shares, strict=True)
    ]
    grid = Grid(origin, arcs)
    while (errors := _misses(grid, function, rate)).sum() > allowed and (finer := _halved(grid, errors)):
        grid = finer
    return grid.fitted(function)


def regrouped(state: CMPS, edges: Array) -> CMPS:
    """The state with its junctions at these offsets. New ones get the identity, and so change nothing."""
    envelope, one = state.envelope, np.eye(state.bond_dim)
    assert envelope is not None
    if np.array_equal(edges, envelope.grid.edges):
        return state
    knots, own = (
        np.concatenate(envelope.grid.arcs),
        dict(zip(envelope.grid.edges[1:].tolist(), state.joints, strict=False)),
    )
    knots = knots[np.abs(knots[:, None] - edges).min(1) > _BESIDE * state.length]
    arcs = [
        np.union1d(knots[(knots > start) & (knots < stop)], [start, stop]) for start, stop in itertools.pairwise(edges)
    ]
    fitted = Grid(envelope.origin, arcs).fitted(lambda _, offsets: envelope(envelope.origin + offsets))
    return with_fields(state, envelope=fitted, joints=[own.get(edge, one) for edge in edges[1:-1].tolist()])


def refined(at: Evaluation) -> tuple[CMPS | None, float]:
    """The same state with more knots where they help most, and what a grid without any error would gain.

    The gain is that of one preconditioned step with all intervals halved, beyond that of a step on the present grid.
    """
    state, envelope = at.state, at.state.envelope
    if envelope is None:
        return None, 0.0
    fine = at.functional(with_fields(state, envelope=envelope.grid.refined().fitted(function_of(envelope))))
    before, frame = curvature(at).whiten(at.gradient), curvature(fine)
    after = frame.whiten(fine.gradient)
    assert fine.state.envelope is not None
    step = Envelope(fine.state.envelope.grid, parts_of(fine.state, frame.unwhiten(after))[0])
    rate = (at.particle_energy / at.functional.kinetic) ** 0.5
    grid = _halved(envelope.grid, _misses(envelope.grid, function_of(step), rate))
    finer = with_fields(state, envelope=grid.fitted(function_of(envelope))) if grid else None
    return finer, _FURTHER * max(after.dot(after) - before.dot(before), 0.0)
