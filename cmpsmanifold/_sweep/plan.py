"""What a sweep is asked to do: its grid, and the problem at each point."""

from __future__ import annotations

import contextlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs

from .._base import checks
from .._base.display import to_json
from .._base.errors import CmpsError, InputError
from .._ground.problem import completed
from .._ground.settings import ARGUMENTS, ENSEMBLES, LEVEL_ARGUMENTS, Settings
from .._model.dimensionless import REPLACES
from .._model.model import Model, model_of
from .._plugins import particles, registry
from .._plugins.fields import Field, plain
from .._plugins.hooks import HAMILTONIAN, OPTIMISER, explain
from .._solve.result import CHEMICAL_POTENTIAL, SUMMARY
from .._solve.run import settings_of
from .._solve.spectrum import checked_count
from . import species, values
from .levels import level_columns
from .makers import Maker, label_of, labels_of, registered
from .observables import DEGENERATE, SCALED_CURRENT, Observable, chemical_potential_of
from .point import Outcome, Problem
from .table import Row

CHAIN = 4
SOLVER = ARGUMENTS | {"levels": Field("levels", int, optional=True)}

_AT_THE_TOP = dict.fromkeys(["observables", "warm_start"], "the top of the file")
_DEFAULTS = {name: field.default for name, field in ARGUMENTS.items() if field.default is not None}
_RESERVED = {*SUMMARY, *SOLVER, "error", "remark", "degenerate", "bond_dim_reached", *SCALED_CURRENT.columns}


class Input(NamedTuple):
    """One key of a section, with one value or an axis of them."""

    section: str
    name: str
    values: list[Any]
    labels: list[Any]
    is_axis: bool
    species: str | None = None  # whose number it is


def column_name(section: str, name: str) -> str:
    """A key's name in the table, kept apart from the result's names."""
    if section == "optimiser":
        return f"optimiser_{name}"
    clashes = section == "parameters" and (name in _RESERVED or name.startswith(("optimiser_", "parameter_")))
    return f"parameter_{name}" if clashes else name


def _solver_value(field: Field, value: Any) -> Any:
    if field.name == "optimiser":
        return registered(OPTIMISER, value) if isinstance(value, str) else registry.resolve_optimiser(value)
    if field.choices and value is not None:
        return field.checked(values.match(value, map(str, field.choices)) or value)
    return values.single(attrs.evolve(field, converts=False), value)


@contextlib.contextmanager
def _blaming(plugin: str) -> Iterator[None]:
    try:
        yield
    except CmpsError:
        raise
    except Exception as error:
        raise InputError(f"{plugin}: {explain(error)}") from error


class Plan:
    """A checked request. Points are numbered with the last axis running fastest."""

    def __init__(self, hamiltonian: Any, parameters: Any, solver: Any, optimiser: Any, warm_start: Any) -> None:
        if not isinstance(hamiltonian, str):
            model_of(hamiltonian)
        self.maker = Maker(HAMILTONIAN, hamiltonian)
        self.inputs: dict[str, Input] = {}
        self.observables = [SCALED_CURRENT, DEGENERATE]
        self._take_parameters(parameters)
        self.species = self._species()
        self._take_solver(solver)
        self._take_optimiser(optimiser)
        self.axes = {column: item.values for column, item in self.inputs.items() if item.is_axis}
        self.size = math.prod(map(len, self.axes.values()))
        if self.size > values.MAX_POINTS:
            raise InputError(
                f"the grid of {' × '.join(self.axes)} has {self.size} points, past the limit of {values.MAX_POINTS}; "
                "split it into several sweeps"
            )
        self.strides = {
            column: math.prod(len(later) for later in list(self.axes.values())[place + 1 :])
            for place, column in enumerate(self.axes)
        }
        self.levels = self._most_levels()
        if isinstance(warm_start, str) and values.match(warm_start, ["true", "false"]):
            warm_start = values.match(warm_start, ["true"]) is not None
        self.cold, self.warm_axis = warm_start is False, self._warm_axis(warm_start)
        self._require_one_valid_point()
        on_ring = self.species if "density" not in self._counted else ()
        self.observe(level_columns(self.levels) + species.current_columns(on_ring if len(on_ring) > 1 else ()))

    @property
    def measured(self) -> list[str]:
        """The columns of the observables."""
        return [column for observable in self.observables for column in observable.columns]

    def observe(self, observables: list[Observable]) -> None:
        """Measure these too. The chemical potential goes first, since the laboratory's columns show it once known."""
        for observable in observables:
            is_mu = observable.measure is chemical_potential_of
            free = {*CHEMICAL_POTENTIAL} - {*self.measured} if is_mu else set()
            if taken := sorted({*observable.columns} & {*self.record()["columns"]} - free):
                raise InputError(f"the table has a column {taken[0]!r} already; give the observable another name")
            self.observables.insert(0 if is_mu else len(self.observables), observable)

    def _take(self, section: str, field: Field, given: Any, check: Any = values.single) -> None:
        name, is_axis = field.name, values.is_axis(given)
        found = [check(field, value) for value in (values.axis(field, given) if is_axis else [given])]
        labels = labels_of(found)
        values.require_distinct(name, labels)
        self.inputs[column_name(section, name)] = Input(section, name, found, labels, is_axis)

    def _take_parameters(self, table: Any) -> None:
        own = self.maker.fields
        paper = {
            key: Field(key, float, infinite=key == "gamma")
            for key, field in REPLACES.items()
            if {field, "length"} <= own.keys() and not values.match(key, own)
        }
        fields = own | paper
        given = values.by_known_keys(table, fields, "[parameters]", dict.fromkeys(SOLVER, "[solver]") | _AT_THE_TOP)
        for name, value in given.items():
            self._take("parameters", fields[name], value)
        self.paper = [key for key in paper if key in given]
        for key in self.paper:
            if REPLACES[key] in given:
                raise InputError(f"{key} and {REPLACES[key]} say the same thing; give one of them")

    def _take_solver(self, table: Any) -> None:
        given = values.by_known_keys(
            table, SOLVER, "[solver]", dict.fromkeys(self.maker.fields, "[parameters]") | _AT_THE_TOP
        )
        self._given = [name for name, value in given.items() if value is not None]
        unset = {name: default for name, default in _DEFAULTS.items() if name not in self._given}
        for name, value in (given | unset).items():
            if name in particles.BY_SPECIES and isinstance(value, str):
                value = particles.parsed(name, value) if "=" in value else value
            if name in particles.BY_SPECIES and values.is_axis(value):
                self._take_numbers(name, value)
            elif value is not None:
                self._take("solver", SOLVER[name], value, _solver_value)

    def _take_numbers(self, name: str, given: Any) -> None:
        """An axis of numbers, a number or an axis for each species, or an axis of mappings."""
        if isinstance(given, Mapping) and not species.is_range(given, self.species):
            for key, value in species.by_name(name, given, self.species).items():
                field = attrs.evolve(SOLVER[name], name=species.column_of(name, key))
                self._take("solver", field, value, _solver_value)
                self.inputs[field.name] = self.inputs[field.name]._replace(name=name, species=key)
            return
        found = values.axis(SOLVER[name], given)
        if mappings := species.mappings_of(name, found, self.species):
            labels = [species.label_of(numbers) for numbers in mappings]
            values.require_distinct(name, labels)
            self.inputs[species.POPULATIONS] = Input("solver", name, mappings, labels, is_axis=True)
        else:
            self._take("solver", SOLVER[name], found, _solver_value)

    @property
    def _counted(self) -> list[str]:
        """The argument that is given for each species, if one is."""
        given = (item for column, item in self.inputs.items() if item.species or column == species.POPULATIONS)
        return list({item.name for item in given if item.section == "solver"})

    def _species(self) -> tuple[str, ...]:
        """The names of the species at the first point whose parameters are valid."""
        for chosen in itertools.islice(itertools.product(*(item.values for item in self.inputs.values())), 1000):
            parameters = {item.name: value for item, value in zip(self.inputs.values(), chosen, strict=True)}
            with contextlib.suppress(CmpsError):
                return tuple(each.name for each in self._hamiltonian(parameters, None)[1].species)
        return ()

    def _hamiltonian(self, parameters: dict[str, Any], settings: Settings | None) -> tuple[Any, Model]:
        """Without `settings`, γ refers to one particle."""
        with _blaming(self.maker.name):
            if self.paper:
                paper = {key: parameters.pop(key) for key in self.paper}
                length = (self.maker.defaults() | parameters).get("length")
                count = settings.particles or settings.mean_particles if settings else 1
                density = settings.density if settings else 1 if length == math.inf else None
                parameters |= particles.paper_fields(paper, length, count, density)
            hamiltonian = self.maker(parameters)
            return hamiltonian, model_of(hamiltonian)

    def _take_optimiser(self, table: Any) -> None:
        """The settings must suit every optimiser of the sweep."""
        self.optimisers = {label_of(choice): Maker(OPTIMISER, choice) for choice in self.inputs["optimiser"].values}
        for maker in self.optimisers.values():
            given = values.by_known_keys(table, maker.fields, f"the [optimiser] settings of {maker.name}")
            for name, value in given.items():
                self._take("optimiser", maker.fields[name], value)

    def _most_levels(self) -> int:
        if "levels" not in self._given:
            return 0
        if refused := [name for name in self._given if name not in ("levels", *LEVEL_ARGUMENTS)]:
            raise InputError(f"levels cannot be found with {refused[0]}; give particles, and tolerance for the gaps")
        return max(checks.whole("levels", count, least=2) for count in self.inputs["levels"].values)

    def _warm_axis(self, choice: Any) -> str | None:
        """By default the longest axis along which the physics changes. Seeds and methods are compared from cold."""
        physical = [c for c in self.axes if self.inputs[c].section == "parameters" or self.inputs[c].name in ENSEMBLES]
        sizes = self.axes.get("bond_dim", [None])
        allowed = physical + (["bond_dim"] if None not in sizes and sizes == sorted(sizes) else [])
        if self.levels and isinstance(choice, str):
            raise InputError(
                "a sweep of levels has no warm starts, since they could skip a level; leave warm_start out"
            )
        if choice is False or self.levels:
            return None
        if choice is True or choice is None:
            return max(
                reversed(allowed), key=lambda c: (len(self.axes[c]) > 1, c in physical, len(self.axes[c])), default=None
            )
        if column := values.match(choice, allowed):
            return column
        raise InputError(f"warm_start cannot be {choice!r}; choose from: {', '.join([*allowed, 'true', 'false'])}")

    def _require_one_valid_point(self) -> None:
        """A mistake that spoils every point is bad input, and not a table of failures."""
        for index in range(self.size):
            with contextlib.suppress(CmpsError):
                self.problem(index, solvable=True)
                return
        self.problem(0, solvable=True)

    def _at(self, index: int, *, labels: bool = False) -> dict[str, Any]:
        return {
            column: (item.labels if labels else item.values)[index // self.strides.get(column, 1) % len(item.values)]
            for column, item in self.inputs.items()
        }

    def problem(self, index: int, *, solvable: bool = False) -> Problem:
        """With `solvable`, it also makes the checks that a search begins with."""
        sections: dict[str, dict[str, Any]] = {"parameters": {}, "solver": {}, "optimiser": {}}
        for column, value in self._at(index).items():
            item = self.inputs[column]
            section = sections[item.section]
            section[item.name] = section.get(item.name, {}) | {item.species: value} if item.species else value
        parameters, solver, settings = sections.values()
        maker = self.optimisers[label_of(solver.pop("optimiser"))]
        solver = {name: value for name, value in solver.items() if name in self._given and value is not None}
        with _blaming(maker.name):
            optimiser = maker(settings) if settings or "optimiser" in self._given else None
        checked = settings_of(optimiser, **{key: value for key, value in solver.items() if key != "levels"})
        if self.levels:
            checked_count(solver["levels"], checked.bond_dim)
        hamiltonian, model = self._hamiltonian(parameters, checked)
        if solvable:
            completed(model, checked)
        elif checked.particles:
            model.require_conservation()
        return Problem(hamiltonian, optimiser, solver, (self.maker.name, maker.name), tuple(self.observables))

    def _fixed(self) -> dict[str, Any]:
        replaced = [REPLACES[key] for key in self.paper]
        fixed = {
            column_name("parameters", key): item for key, item in self.maker.defaults().items() if key not in replaced
        }
        fixed |= {column: item.values[0] for column, item in self.inputs.items()}
        return {column: label_of(value) for column, value in fixed.items() if column not in self.axes}

    def row(self, index: int, problem: Problem | None, outcome: Outcome) -> Row:
        """A name that is both asked for and reported holds what was asked, so that rows can be selected by it."""
        row: Row = dict.fromkeys(SUMMARY, math.nan)
        row |= {"converged": False, "status": "failed", "bond_dim": 0, "iterations": 0, "evaluations": 0}
        row |= plain(outcome.summary or {})
        row |= {"bond_dim_reached": row["bond_dim"], "error": outcome.error, "remark": outcome.remark} | self._fixed()
        row |= {column: (outcome.measured or {}).get(column, math.nan) for column in self.measured}
        if problem:
            fields = registry.describe(problem.hamiltonian)[1]
            row |= {column_name("parameters", name): value for name, value in fields.items()}
            for name in self._counted:
                row |= {species.column_of(name, key): number for key, number in problem.solver[name].items()}
        return row | {column: value for column, value in self._at(index, labels=True).items() if value is not None}

    def record(self) -> dict[str, Any]:
        """The plan as it is stored. Two sweeps with the same record may share a file."""
        parameters = [column_name("parameters", name) for name in [*self.maker.fields, *self.paper]]
        grows = "bond_dim" in self.inputs and {"tolerance", "current_tolerance"} & self.inputs.keys()
        reached = ["bond_dim_reached"] if grows else []
        numbers = [species.column_of(name, key) for name in self._counted for key in self.species]
        record = {
            "hamiltonian": self.maker.name,
            "axes": [[column, self.inputs[column].labels] for column in self.axes],
            "fixed": self._fixed(),
            "warm_start": self.warm_axis,
            "chain": CHAIN,
            "columns": list(
                dict.fromkeys(
                    [*parameters, *self.inputs, *numbers, *SUMMARY, *reached, "error", "remark", *self.measured]
                )
            ),
            "measured": self.measured,
            "unlisted": [column for each in self.observables for column in each.columns[each.listed :]],
        }
        return json.loads(to_json(record))
