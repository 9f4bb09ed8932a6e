"""A state in an HDF5 group: its matrices, the shape of a shaped one, and its projection."""

from __future__ import annotations

import itertools
import math
from typing import Any

import h5py
import numpy as np

from .._base import checks
from .._state.cmps import CMPS, gauged
from .._state.envelope import Envelope, Grid
from .._variational.ensembles import Projection
from .attributes import Layout, read_attributes, write_attributes
from .hdf5 import member, read_array, write_array

_PROJECTION: Layout = {"particles": int, "sectors": int, "reach": object}
_PROJECTION_SINCE_2: Layout = {"charges": list}


def write_shape(parent: h5py.Group, name: str, state: CMPS) -> None:
    """A group with the envelope and the joints, if the state has them."""
    if state.envelope is None:
        return
    group, grid = parent.create_group(name), state.envelope.grid
    group.attrs["origin"] = grid.origin
    write_array(group, "knots", np.concatenate(grid.arcs))
    write_array(group, "knot_counts", np.array([len(knots) for knots in grid.arcs], np.int64))
    write_array(group, "coefficients", state.envelope.coefficients)
    write_array(group, "joints", np.array(state.joints, complex).reshape(-1, *state.B.shape))


def read_shape(parent: h5py.Group, name: str, bond_dim: int, length: float) -> dict[str, Any]:
    """The arguments `envelope` and `joints` of `gauged`, or none for a uniform state."""
    if name not in parent:
        return {}
    group = member(parent, name)
    knots, counts = read_array(group, "knots").astype(float), read_array(group, "knot_counts")
    arcs = np.split(knots, np.cumsum(counts)[:-1])
    if not (
        knots.shape == (counts.sum(),)
        and all(len(arc) > 1 and (np.diff(arc) >= 0).all() for arc in arcs)
        and np.allclose([0, *(arc[-1] for arc in arcs)], [*(arc[0] for arc in arcs), length], 0, 1e-9 * length)
        and all(before[0] < after[0] for before, after in itertools.pairwise(arcs))
    ):
        raise ValueError("the envelope's knots do not run once around the ring")
    grid = Grid(checks.finite("origin", group.attrs["origin"]), arcs)
    coefficients, joints = (read_array(group, part).astype(complex) for part in ("coefficients", "joints"))
    if (coefficients.shape, joints.shape) != ((grid.size,), (len(arcs) - 1, bond_dim, bond_dim)):
        raise ValueError("the envelope's coefficients or the joints do not fit its knots")
    if not (np.isfinite(coefficients).all() and np.isfinite(joints).all()):
        raise ValueError("the envelope or the joints are not finite")
    return {"envelope": Envelope(grid, coefficients), "joints": tuple(joints)}


def write_state(group: h5py.Group, state: CMPS) -> None:
    for name in "QRB":
        write_array(group, name, getattr(state, name))
    group.attrs["length"] = state.length
    group.attrs["bulk_flux"] = state.bulk_flux
    if state.R.ndim == 3:
        write_array(group, "relative_flux", state.relative_flux)
    write_shape(group, "envelope", state)


def read_state(group: h5py.Group) -> CMPS:
    """The state bit for bit, without a new choice of gauge."""
    Q, R, B = (read_array(group, name).astype(complex) for name in "QRB")
    square = Q.size and R.size and R.ndim <= 3 and Q.shape == R.shape[-2:] == B.shape == (len(Q), len(Q))
    if not (square and all(np.isfinite(matrix).all() for matrix in (Q, R, B))):
        raise ValueError("Q, R and B are not finite square matrices of one size")
    length = math.inf if group.attrs["length"] == math.inf else checks.positive("length", group.attrs["length"])
    bulk_flux = checks.finite("bulk_flux", group.attrs["bulk_flux"])
    relative = read_array(group, "relative_flux").astype(float) if R.ndim == 3 else np.zeros(0)
    if R.ndim == 3 and not (relative.shape == (len(R),) and np.isfinite(relative).all()):
        raise ValueError("relative_flux does not hold a finite value for each species")
    return gauged(Q, R, B, length, bulk_flux, **read_shape(group, "envelope", len(Q), length), relative_flux=relative)


def write_projection(group: h5py.Group, projection: Projection) -> None:
    write_attributes(group, {**_PROJECTION, **_PROJECTION_SINCE_2}, projection)


def read_projection(group: h5py.Group) -> Projection:
    values = read_attributes(group, _PROJECTION, _PROJECTION_SINCE_2)
    charges = tuple(
        checks.whole("a charge", charge, least=-(2**31), most=2**31) for charge in values.pop("charges", [1])
    )
    projection = Projection(**values, charges=charges)
    checks.whole("sectors", projection.sectors, most=2**24)
    if projection.reach is not None:
        checks.whole("reach", projection.reach, least=0)
    return projection
