"""A trajectory in an HDF5 group. docs/evolution.md describes the layout."""

from __future__ import annotations

import functools
import json
from typing import Any

import attrs
import h5py
import numpy as np

from .._base import checks
from .._base.arrays import Array, in_order
from .._base.display import to_json
from .._evolution.course import Course, Mark, Origin, Position, StoredLevels
from .._evolution.kink import MEMORY
from .._evolution.path import DEGREE, Path
from .._evolution.ring_basis import RingBasis
from .._evolution.span import PARTS, Basis, Request
from .._evolution.trajectory import Snapshot, Trajectory
from .._method.settings import MAX_PARTICLES
from .._method.status import Status
from .._model.model import Model
from .._model.operators import Operator, terms_of
from .._ordered.span import ChainBasis
from .._uniform.measure.solution import UniformSolution
from .._uniform.state.cmps import in_left_gauge
from .._uniform.variational.ensembles import Projection
from .attributes import Layout, read_attributes, write_attributes
from .hdf5 import encode, member, read_array, read_json, write_array, write_json
from .models import read_model, write_model
from .states import read_shape, read_state, read_tree, write_shape, write_state, write_tree

_NUMBERS = ("time", "energy", "particles", "current")
_OF_SPANS = ("current_error", "populations")
_TRAJECTORY: Layout = {
    "status": Status,
    "message": str,
    "trusted_until": object,
    "hamiltonian": str,
    "evaluations": int,
    "seconds": float,
}
_POSITION: Layout = {
    "time": float,
    "particles": int,
    "epsilon": float,
    "twist": float,
    "chemical_potential": float,
    "offset": float,
    "walled": bool,
    "ringing": float,
    "energy_drift": float,
    "number_drift": float,
    "memory": list,
}
_LEVELS: Layout = {"levels": int, "drift": float}


def _write_levels(group: h5py.Group, levels: StoredLevels) -> None:
    write_attributes(group, _LEVELS, levels)
    write_array(group, "gap_errors", levels.gap_errors)


def _read_levels(group: h5py.Group) -> StoredLevels:
    """Format 2 also has the weight that lay outside the levels."""
    about, gap_errors = read_attributes(group, _LEVELS, {"left_out": float}), read_array(group, "gap_errors")
    if gap_errors.shape != (about["levels"],):
        raise ValueError("the levels do not fit their errors")
    drift = checks.finite("drift", about["drift"] + about.get("left_out", 0.0))
    return StoredLevels(levels=about["levels"], gap_errors=gap_errors.astype(float), drift=drift)


def _write_position(group: h5py.Group, position: Position) -> None:
    write_attributes(group, _POSITION, position)
    write_state(group.create_group("state"), position.state)


def _read_position(group: h5py.Group, *, in_levels: bool = False) -> Position:
    position = Position(**read_attributes(group, _POSITION), state=read_state(member(group, "state")))
    checks.whole("particles", position.particles, least=0, most=MAX_PARTICLES)
    for name in ("time", "twist", "chemical_potential", "offset", "ringing", "energy_drift", "number_drift"):
        checks.finite(name, getattr(position, name))
    checks.positive("epsilon", position.epsilon)
    memory = [checks.finite("memory", value) for value in position.memory]
    if not in_levels and (len(memory) != MEMORY or memory[1] <= 0):
        raise ValueError("the position's memory has no known form")
    return position


def _write_course(group: h5py.Group, course: Course) -> None:
    path, marks = course.path, course.marks
    write_json(group, "request", attrs.asdict(course.request))
    spans = {
        name: basis.stored() | {"kind": basis.kind, "amplitudes": course.amplitudes[name]}
        for name, basis in course.bases.items()
    }
    tree = {
        "models": {str(index): {"model": model} for index, model in enumerate(path.models)},
        "open_ends": np.array(path.open_ends, int),
        **{name: getattr(path, name) for name in ("segments", "series", "begin")},
        "marks": {
            name: np.array(column) * 1 for name, column in zip(Mark._fields, zip(*marks, strict=True), strict=True)
        },
    }
    write_tree(group.create_group("path"), tree)
    write_tree(group.create_group("spans"), spans)
    if course.origin:
        _write_position(origin := group.create_group("origin"), course.origin.position)
        _write_levels(origin.create_group("basis"), course.origin.errors)
        origin.attrs["energy"] = course.origin.energy


def _read_course(group: h5py.Group) -> Course:
    tree, spans = (read_tree(member(group, name)) for name in ("path", "spans"))
    models, (left, right) = tuple(each["model"] for each in in_order(tree["models"])), map(bool, tree["open_ends"])
    path = Path(models, (left, right), tree["segments"], tree["series"], float(tree["begin"]))
    columns = zip(*(tree["marks"][name] for name in Mark._fields), strict=True)
    marks = [Mark(float(time), int(segments), row, bool(hidden)) for time, segments, row, hidden in columns]
    width = len(models) + 1
    if path.series.shape != (marks[-1].segments, DEGREE + 1, width) or marks[-1].row.shape != (width,):
        raise ValueError("the path does not fit its models and its times")
    kinds: dict[str, type[Basis]] = {kind.kind: kind for kind in (RingBasis, ChainBasis)}
    bases = {name: kinds[spans[name]["kind"]].restored(spans[name]) for name in ("answer", *PARTS)}
    origin = None
    if "origin" in group:
        position = _read_position(own := member(group, "origin"), in_levels=True)
        origin = Origin(position, _read_levels(member(own, "basis")), float(own.attrs["energy"]))
    amplitudes = {name: spans[name]["amplitudes"] for name in bases}
    return Course(path, Request(**read_json(group, "request")), marks, bases, amplitudes, origin)


def _write_states(group: h5py.Group, trajectory: Trajectory, position: Position) -> None:
    """Of a trajectory whose states are single cMPS."""
    snapshots, D = trajectory.snapshots, trajectory.bond_dim
    _write_position(group.create_group("position"), position)
    if trajectory._witness is not None:
        _write_position(group.create_group("witness"), trajectory._witness)
    if trajectory._basis is not None:
        _write_levels(group.create_group("basis"), trajectory._basis)
    states = group.create_group("states")
    for name in "QRB":
        write_array(states, name, np.array([getattr(at.state, name) for at in snapshots], complex).reshape(-1, D, D))
    write_array(states, "bulk_flux", np.array([at.state.bulk_flux for at in snapshots], float))
    for index, at in enumerate(snapshots):
        write_shape(states, f"envelope_{index}", at.state)
    projections = [at._solution.projection for at in snapshots]
    write_array(states, "sectors", np.array([p.sectors for p in projections], int))
    write_array(states, "reach", np.array([p.sectors if p.reach is None else p.reach for p in projections], int))

    models, operators = group.create_group("models"), [terms_of(at._model.operator) for at in snapshots]
    terms = list(dict.fromkeys(term for operator in operators for term in operator))
    first = snapshots[0]._model if snapshots else Model(Operator(), trajectory.length)
    write_model(models, attrs.evolve(first, operator=Operator((term, 1) for term in terms), length=trajectory.length))
    coefficients = np.array([[operator.get(term, 0) for term in terms] for operator in operators], complex)
    write_array(models, "coefficients", coefficients.reshape(len(snapshots), len(terms)))
    write_array(models, "fluxes", np.array([at._model.flux for at in snapshots], float))
    write_array(models, "lengths", np.array([at._model.length for at in snapshots], float))


def write(group: h5py.Group, trajectory: Trajectory) -> None:
    write_attributes(group, _TRAJECTORY, trajectory)
    write_json(group, "recipe", trajectory._recipe)
    for name in _NUMBERS:
        write_array(group, name, trajectory._column(name))
    write_array(group, "parameters", encode([to_json(at.parameters) for at in trajectory.snapshots]))
    if isinstance(trajectory._position, Course):
        _write_course(group.create_group("span"), trajectory._position)
    else:
        _write_states(group, trajectory, trajectory._position)
    for name in _OF_SPANS:
        if getattr(trajectory, name) is not None:
            write_array(group, name, getattr(trajectory, name))
    observables = group.create_group("observables")
    write_json(observables, "names", list(trajectory.observables))
    for index, (name, values) in enumerate(trajectory.observables.items()):
        write_array(observables, str(index), values)
        if name in trajectory.observable_errors:
            write_array(observables, f"{index}_error", trajectory.observable_errors[name])


def _rows(count: int, source: h5py.Group, name: str, kind: type, *shape: int) -> Array:
    array: Array = read_array(source, name).astype(kind, casting="safe")
    if array.shape != (count, *shape) or not np.isfinite(array).all():
        raise ValueError(f"{name!r} does not hold a finite value for each time")
    return array


def _read_states(group: h5py.Group, count: int) -> tuple[dict[str, Any], list[Any]]:
    """The further fields of a trajectory whose states are single cMPS, and the solution of each snapshot."""
    position = _read_position(member(group, "position"), in_levels="basis" in group)
    rows, D = functools.partial(_rows, count), position.state.bond_dim
    states, models = (member(group, name) for name in ("states", "models"))
    every = read_model(models)
    terms = list(terms_of(every.operator))
    Q, R, B = (rows(states, name, complex, D, D) for name in "QRB")
    bulk_flux = rows(states, "bulk_flux", float)
    sectors, reach = (rows(states, name, int) for name in ("sectors", "reach"))
    coefficients = rows(models, "coefficients", complex, len(terms))
    fluxes, lengths = rows(models, "fluxes", float).tolist(), rows(models, "lengths", float).tolist()
    basis = _read_levels(member(group, "basis")) if "basis" in group else None

    def solution(i: int) -> UniformSolution:
        length, shape = checks.positive("length", lengths[i]), read_shape(states, f"envelope_{i}", D, lengths[i])
        operator = Operator(zip(terms, coefficients[i], strict=True))
        sizes = checks.whole("sectors", sectors[i], most=2**24), checks.whole("reach", reach[i], least=0)
        return UniformSolution(
            in_left_gauge(Q[i], R[i], B[i], length, bulk_flux[i], **shape),
            attrs.evolve(every, operator=operator, length=length, flux=fluxes[i]),
            Projection(position.particles, *sizes),
            position.epsilon,
        )

    witness = _read_position(member(group, "witness")) if "witness" in group else None
    own = {"position": position, "basis": basis, "witness": witness}
    return own, [solution(i) for i in range(count)]


def read(group: h5py.Group) -> Trajectory:
    count, observables = len(read_array(group, "time")), member(group, "observables")
    own: dict[str, Any]
    if "span" in group:
        course = _read_course(member(group, "span"))
        own, solutions = {"position": course}, course.moments()
    else:
        own, solutions = _read_states(group, count)
    columns = {name: _rows(count, group, name, float).tolist() for name in _NUMBERS}
    columns["solution"] = solutions
    columns["parameters"] = [dict(json.loads(text)) for text in read_array(group, "parameters")]
    if "span" in group or "basis" in group:
        columns["current_error"] = read_array(group, "current_error").astype(float).tolist()
    if levels := course.request.levels if "span" in group else own["basis"] and own["basis"].levels:
        columns["populations"] = _rows(count, group, "populations", float, levels)
    snapshots = tuple(Snapshot(**dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True))
    names = list(enumerate(map(str, read_json(observables, "names"))))
    values = {name: read_array(observables, str(i)) for i, name in names}
    errors = {name: read_array(observables, f"{i}_error") for i, name in names if f"{i}_error" in observables}
    if any(len(array) != count or array.dtype.kind not in "fc" for array in (*values.values(), *errors.values())):
        raise ValueError("an observable does not hold numbers for each time")
    about = read_attributes(group, _TRAJECTORY, {"recipe": dict})
    if about["trusted_until"] is not None:
        checks.finite("trusted_until", about["trusted_until"])
    return Trajectory(**about, **own, snapshots=snapshots, observables=values, observable_errors=errors)
