"""A Hamiltonian in an HDF5 group, as numbers alone: its terms, and the polynomials that stand for its functions."""

from __future__ import annotations

import itertools

import h5py
import numpy as np

from .._base import checks
from .._base.arrays import Array
from .._model.model import Model
from .._model.operators import Factor, Operator, Term, terms_of
from .._model.sampling import Sampled
from .._model.species import MOST_SPECIES, STATISTICS, Species
from .attributes import Layout, read_attributes, write_attributes
from .hdf5 import member, read_array, read_json, write_array, write_json

_MODEL: Layout = {"length": float, "flux": float}
_MODEL_SINCE_2: Layout = {"infinite": bool}
_PLACES = (b"bulk", b"junction", b"wall", b"core", b"pair")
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
    terms = terms_of(model.operator).items()
    forces = [term.force for term, _ in terms if isinstance(term.force, Sampled)]
    for index, profile in enumerate(dict.fromkeys(model.profiles + forces)):
        numbers[profile], panels = index, group.create_group(f"profiles/{index}")
        write_array(panels, "breaks", profile.breaks)
        write_array(panels, "coefficients", profile.coefficients)
    rows = [(t.place, *t.bra[:2], *t.ket[:2], value, t.at, numbers[t.force or t.profile]) for t, value in terms]
    write_array(group, "terms", np.array(rows, _TERM))
    write_attributes(group, {**_MODEL, **_MODEL_SINCE_2}, model)
    if model.species:
        write_json(group, "species", [each._asdict() for each in model.species])
    if model.is_mixture:
        kinds = [kind for term, _ in terms for factor in (term.bra, term.ket) for kind in factor.kinds]
        write_array(group, "term_species", np.array(kinds, "i4"))
    if model.window is not None:
        group.attrs["window"] = np.array(model.window, float)


def _read_profile(group: h5py.Group) -> Sampled:
    breaks, coefficients = (read_array(group, name).astype(float) for name in ("breaks", "coefficients"))
    fitting = coefficients.ndim == 2 and coefficients.size and breaks.shape == (len(coefficients) + 1,)
    if not (fitting and np.isfinite(breaks).all() and np.isfinite(coefficients).all() and (np.diff(breaks) > 0).all()):
        raise ValueError("a profile is not a finite polynomial on each of its panels")
    return Sampled(breaks, coefficients)


def _read_species(group: h5py.Group) -> tuple[Species, ...]:
    species = tuple(Species(**record) for record in read_json(group, "species")) if "species" in group.attrs else ()
    for each in species:
        if not (isinstance(each.name, str) and each.name.isprintable() and each.statistics in STATISTICS):
            raise ValueError("a species has no printable name, or unknown statistics")
        checks.finite("a species' flux", checks.finite("its twist", each.twist) + each.flux)
    checks.whole("the number of species", len(species), least=0, most=MOST_SPECIES)
    return species


def _read_kinds(group: h5py.Group, species: int, operators: int) -> Array:
    """The species of each operator of each term, the bra's first."""
    kinds = read_array(group, "term_species") if species > 1 else np.zeros(operators, int)
    if kinds.shape != (operators,) or not np.isin(kinds, range(max(species, 1))).all():
        raise ValueError("the terms' species do not fit the terms")
    return kinds


def read_model(group: h5py.Group) -> Model:
    table, terms = read_array(group, "terms"), []
    rows = np.empty(len(table), _TERM)
    for name, _ in _TERM:
        rows[name] = table[name] if name in (table.dtype.names or ()) else _BEFORE_VERSION_2[name]
    profiles = {
        index: None if index == _NO_PROFILE else _read_profile(member(member(group, "profiles"), str(index)))
        for index in set(rows["profile"].tolist())
    }
    species, counts = _read_species(group), np.array([rows[name] for name, _ in _TERM[1:5]])
    if not (np.isin(rows["place"], _PLACES).all() and ((0 <= counts) & (counts <= 1024)).all()):
        raise ValueError("the model has a term of no known form")
    kinds = iter(_read_kinds(group, len(species), counts.sum()).tolist())
    for place, *powers, value, at, index in rows.tolist():
        factors = Factor(*powers[:2]), Factor(*powers[2:])
        bra, ket = (factor.of(*itertools.islice(kinds, factor.particles)) for factor in factors)
        if place == b"pair" and index == _NO_PROFILE:
            raise ValueError("a force between pairs lacks its profile")
        function = {"force" if place == b"pair" else "profile": profiles[index]}
        terms.append((Term(place.decode(), bra, ket, checks.finite("at", at), **function), value))
    window = None
    if "window" in group.attrs:
        start, stop = (checks.finite("window", end) for end in group.attrs["window"])
        window = start, stop
    return Model(Operator(terms), **read_attributes(group, _MODEL, _MODEL_SINCE_2), window=window, species=species)
