"""What a sweep is asked for: the keys of each section, with their values or axes."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs

from .._base import checks
from .._base.errors import CmpsError, InputError
from .._method.settings import ARGUMENTS, LEVEL_ARGUMENTS, Settings
from .._model.model import Model, model_of
from .._plugins import building, particles
from .._plugins.fields import Parameter
from .._plugins.hooks import HAMILTONIAN, OPTIMISER, explain
from .._plugins.particles import REPLACES
from .._solve.result import SUMMARY
from . import species, values
from .makers import Maker, label_of, labels_of, registered
from .observables import SCALED_CURRENT

SOLVER = ARGUMENTS | {"levels": Parameter("levels", int, optional=True)}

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


def _solver_value(field: Parameter, value: Any) -> Any:
    if field.name == "optimiser":
        return registered(OPTIMISER, value) if isinstance(value, str) else building.resolve_optimiser(value)
    if field.choices and value is not None:
        return field.checked(values.match(value, map(str, field.choices)) or value)
    return values.single(attrs.evolve(field, converts=False), value)


@contextlib.contextmanager
def blaming(plugin: str) -> Iterator[None]:
    try:
        yield
    except CmpsError:
        raise
    except Exception as error:
        raise InputError(f"{plugin}: {explain(error)}") from error


class Request:
    """The `inputs` by their columns, each checked against its field."""

    def __init__(self, hamiltonian: Any, parameters: Any, solver: Any, optimiser: Any) -> None:
        if not isinstance(hamiltonian, str):
            model_of(hamiltonian)
        self.maker = Maker(HAMILTONIAN, hamiltonian)
        self.inputs: dict[str, Input] = {}
        self._take_parameters(parameters)
        self.species = self._species()
        self._take_solver(solver)
        self._take_optimiser(optimiser)

    def _take(self, section: str, field: Parameter, given: Any, check: Any = values.single) -> None:
        name, is_axis = field.name, values.is_axis(given)
        found = [check(field, value) for value in (values.axis(field, given) if is_axis else [given])]
        labels = labels_of(found)
        values.require_distinct(name, labels)
        self.inputs[column_name(section, name)] = Input(section, name, found, labels, is_axis)

    def _take_parameters(self, table: Any) -> None:
        own = self.maker.fields
        paper = {key: field for key, field in particles.stand_ins(own).items() if not values.match(key, own)}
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
        with blaming(self.maker.name):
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
