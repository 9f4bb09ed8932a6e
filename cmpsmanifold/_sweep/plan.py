"""A sweep's grid, and the problem and the row of each point."""

from __future__ import annotations

import contextlib
import json
import math
from typing import Any

from .._base.display import to_json
from .._base.errors import CmpsError, InputError
from .._method.problem import completed
from .._method.settings import ENSEMBLES
from .._plugins import registry
from .._plugins.fields import plain
from .._plugins.particles import REPLACES
from .._solve.result import CHEMICAL_POTENTIAL, SUMMARY
from .._solve.run import settings_of
from .._solve.spectrum import checked_count
from . import species, values
from .makers import label_of
from .observables import DEGENERATE, SCALED_CURRENT, Observable, chemical_potential_of, level_columns
from .point import Outcome, Problem
from .request import Request, blaming, column_name
from .table import Row

CHAIN = 4


class Plan(Request):
    """A checked request. Points are numbered with the last axis running fastest."""

    def __init__(self, hamiltonian: Any, parameters: Any, solver: Any, optimiser: Any, warm_start: Any) -> None:
        super().__init__(hamiltonian, parameters, solver, optimiser)
        self.observables = [SCALED_CURRENT, DEGENERATE]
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
        with blaming(maker.name):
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
