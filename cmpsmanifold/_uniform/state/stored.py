"""The stored form of a state: its matrices, and the shape of a shaped one."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from ..._base import checks
from ..._base.arrays import Tree
from .cmps import CMPS, in_left_gauge
from .envelope import Envelope, Grid


def stored_shape(state: CMPS) -> Tree:
    """The envelope and the joints of a shaped state."""
    assert state.envelope is not None
    grid = state.envelope.grid
    return {
        "origin": grid.origin,
        "knots": np.concatenate(grid.arcs),
        "knot_counts": np.array([len(knots) for knots in grid.arcs], np.int64),
        "coefficients": state.envelope.coefficients,
        "joints": np.array(state.joints, complex).reshape(-1, *state.B.shape),
    }


def restored_shape(tree: Tree | None, bond_dim: int, length: float) -> dict[str, Any]:
    """The arguments `envelope` and `joints` of `in_left_gauge`, or none for a uniform state."""
    if tree is None:
        return {}
    knots, counts = tree["knots"].astype(float), tree["knot_counts"]
    arcs = np.split(knots, np.cumsum(counts)[:-1])
    if not (
        knots.shape == (counts.sum(),)
        and all(len(arc) > 1 and (np.diff(arc) >= 0).all() for arc in arcs)
        and np.allclose([0, *(arc[-1] for arc in arcs)], [*(arc[0] for arc in arcs), length], 0, 1e-9 * length)
        and all(before[0] < after[0] for before, after in itertools.pairwise(arcs))
    ):
        raise ValueError("the envelope's knots do not run once around the ring")
    grid = Grid(checks.finite("origin", tree["origin"]), arcs)
    coefficients, joints = (tree[part].astype(complex) for part in ("coefficients", "joints"))
    if (coefficients.shape, joints.shape) != ((grid.size,), (len(arcs) - 1, bond_dim, bond_dim)):
        raise ValueError("the envelope's coefficients or the joints do not fit its knots")
    if not (np.isfinite(coefficients).all() and np.isfinite(joints).all()):
        raise ValueError("the envelope or the joints are not finite")
    return {"envelope": Envelope(grid, coefficients), "joints": tuple(joints)}


def stored_state(state: CMPS) -> Tree:
    tree: Tree = {name: getattr(state, name) for name in ("Q", "R", "B", "length", "bulk_flux")}
    if state.R.ndim == 3:
        tree["relative_flux"] = state.relative_flux
    return tree if state.envelope is None else tree | {"envelope": stored_shape(state)}


def restored_state(tree: Tree) -> CMPS:
    """The state bit for bit, without a new choice of gauge."""
    Q, R, B = (tree[name].astype(complex) for name in "QRB")
    square = Q.size and R.size and R.ndim <= 3 and Q.shape == R.shape[-2:] == B.shape == (len(Q), len(Q))
    if not (square and all(np.isfinite(matrix).all() for matrix in (Q, R, B))):
        raise ValueError("Q, R and B are not finite square matrices of one size")
    length = math.inf if tree["length"] == math.inf else checks.positive("length", tree["length"])
    bulk_flux = checks.finite("bulk_flux", tree["bulk_flux"])
    relative = tree["relative_flux"].astype(float) if R.ndim == 3 else np.zeros(0)
    if R.ndim == 3 and not (relative.shape == (len(R),) and np.isfinite(relative).all()):
        raise ValueError("relative_flux does not hold a finite value for each species")
    return in_left_gauge(
        Q, R, B, length, bulk_flux, **restored_shape(tree.get("envelope"), len(Q), length), relative_flux=relative
    )
