"""A Hamiltonian in an HDF5 group, as numbers alone: its terms, and the polynomials that stand for its profiles."""

from __future__ import annotations

import h5py
import numpy as np

from .._base import checks
from .._model.model import Model
from .._model.operators import Factor, Operator, Term, terms_of
from .._model.sampling import Sampled
from .attributes import Layout, read_attributes, write_attributes
from .hdf5 import member, read_array, write_array

_MODEL: Layout = {"length": float, "flux": float}
_TERM = [
    ("place", "S8"),
    ("bra_fields", "i4"),
    ("bra_derivatives", "i4"),
    ("ket_fields", "i4"),
    ("ket_derivatives", "i4"),
    ("coefficient", "c16"),
    ("at", "f8"),
    ("profile", "i4"),
]
_NO_PROFILE = -1
_BEFORE_VERSION_2 = {"at": 0.0, "profile": _NO_PROFILE}


def write_model(group: h5py.Group, model: Model) -> None:
    numbers: dict[object, int] = {None: _NO_PROFILE}
    for index, profile in enumerate(model.profiles):
        numbers[profile], panels = index, group.create_group(f"profiles/{index}")
        write_array(panels, "breaks", profile.breaks)
        write_array(panels, "coefficients", profile.coefficients)
    terms = terms_of(model.operator).items()
    rows = [(term.place, *term.bra[:2], *term.ket[:2], value, term.at, numbers[term.profile]) for term, value in terms]
    write_array(group, "terms", np.array(rows, _TERM))
    write_attributes(group, _MODEL, model)
    if model.window is not None:
        group.attrs["window"] = np.array(model.window, float)


def _read_profile(group: h5py.Group) -> Sampled:
    breaks, coefficients = (read_array(group, name).astype(float) for name in ("breaks", "coefficients"))
    fitting = coefficients.ndim == 2 and coefficients.size and breaks.shape == (len(coefficients) + 1,)
    if not (fitting and np.isfinite(breaks).all() and np.isfinite(coefficients).all() and (np.diff(breaks) > 0).all()):
        raise ValueError("a profile is not a finite polynomial on each of its panels")
    return Sampled(breaks, coefficients)


def read_model(group: h5py.Group) -> Model:
    table, terms = read_array(group, "terms"), []
    rows = np.empty(len(table), _TERM)
    for name, _ in _TERM:
        rows[name] = table[name] if name in (table.dtype.names or ()) else _BEFORE_VERSION_2[name]
    profiles = {
        index: None if index == _NO_PROFILE else _read_profile(member(member(group, "profiles"), str(index)))
        for index in set(rows["profile"].tolist())
    }
    for place, *powers, value, at, index in rows.tolist():
        if place not in (b"bulk", b"junction", b"wall", b"core") or not 0 <= min(powers) <= max(powers) <= 1024:
            raise ValueError("the model has a term of no known form")
        bra, ket = Factor(*powers[:2]), Factor(*powers[2:])
        terms.append((Term(place.decode(), bra, ket, checks.finite("at", at), profiles[index]), value))
    window = None
    if "window" in group.attrs:
        start, stop = (checks.finite("window", end) for end in group.attrs["window"])
        window = start, stop
    return Model(Operator(terms), **read_attributes(group, _MODEL), window=window)
