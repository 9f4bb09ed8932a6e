"""The Hamiltonian of each moment, regularised for dynamics."""

from __future__ import annotations

import attrs

from .._base.errors import InputError
from .._model.model import BARRIER, KINETIC, NUMBER, Model
from .._model.operators import Operator
from .._uniform.state.cmps import CMPS
from .._uniform.transfer import Engine
from .._uniform.variational.ensembles import Ensemble, Projection
from .._uniform.variational.forms import _MEAN, _SLOPE, Entry, Link, entries_of
from .._uniform.variational.functional import Functional, check_state
from . import kink
from .course import Position
from .schedule import Schedule, model_at, require_finite

NO_TWIST = 1e-6


@attrs.frozen
class Regularisation(Link):
    """κ|Δ|²/ε + εκ|S/2|² + U|ψ(0) + tψ(L)|²/4, in the notation of `Link`.

    The second term gives back the kinetic energy that the first lets go. So there is no error of first order in ε,
    H stays bounded below, and ε can be large, which makes the flow less stiff. A wall is treated alike on each side.
    """

    yields: bool = True

    @classmethod
    def of(cls, state: CMPS, epsilon: float) -> Regularisation:
        """With D = 1 the field cannot jump, so the first term lets nothing go."""
        return cls(epsilon, yields=state.bond_dim > 1)

    def parts(self, model: Model) -> dict[str, list[Entry]]:
        size = self.yields * self.epsilon * model.coefficient(KINETIC)
        if model.has_wall:
            parts = super().parts(model)
            parts["regularisation"] += entries_of({KINETIC._replace(place="junction"): size})
            return parts | kink.PARTS
        barrier = model.coefficient(BARRIER)
        parts = super().parts(attrs.evolve(model, operator=model.operator - Operator([(BARRIER, barrier)])))
        parts["junction"].append((_MEAN, _MEAN, barrier))
        parts["regularisation"].append((_SLOPE, _SLOPE, size / 4))
        return parts | kink.PARTS


def from_zero(model: Model) -> tuple[Model, float]:
    """Without its constant potential, which goes into μ. A large one would drown all else, and set every tolerance."""
    constant = model.coefficient(NUMBER)
    return attrs.evolve(model, operator=model.operator - Operator([(NUMBER, constant)])), constant


def require_uniform(*models: Model) -> None:
    for model in models:
        require_finite(model)
        if model.is_mixture:
            raise InputError("TDVP cannot move a mixture")
    if any(model.has_core for model in models):
        raise InputError(
            "TDVP cannot move fermions or a hard core, which are too stiff; evolve exactly `particles` in a span"
        )
    if any(model.needs_envelope for model in models):
        raise InputError(
            "TDVP moves a uniform state, which cannot follow a potential or a junction away from x = 0; "
            "evolve exactly `particles` in a span"
        )


def check_change(start: Position, model: Model) -> None:
    """Refuse a Hamiltonian that a state cannot evolve under."""
    require_uniform(model)
    check_state(start.state, model.length)
    if model.has_wall and not start.walled:
        raise InputError("closing a wall on a gas takes infinite energy; raise a finite barrier instead")
    if start.particles:
        model.require_conservation()
    if not model.conserves_number and abs(start.twist) > NO_TWIST:
        raise InputError(
            "a Hamiltonian that changes N cannot evolve this state, which holds part of its flux at the junction; "
            "start from a result without flux, or from one whose Hamiltonian has such a term already"
        )


class Drive:
    """⟨H_ε(t) − μN⟩. The junction's twist stays as it is, so a change of flux goes into the bulk."""

    def __init__(self, schedule: Schedule, start: Position, projection: Projection) -> None:
        self._schedule, self._start = schedule, start
        self.twist, self.projection, self.walled = start.twist, projection, start.walled
        self._known: tuple[Model, Functional] | None = None
        self._asked: tuple[float, Model] | None = None
        self.changes = 0
        """How often the Hamiltonian differed from the one that was asked for before."""

    def model(self, time: float) -> Model:
        if self._asked is None or self._asked[0] != time:
            self._asked = time, model_at(self._schedule, time)
        return self._asked[1]

    def functional(self, time: float) -> Functional:
        model, start = self.model(time), self._start
        if self._known is None or self._known[0] != model:
            check_change(attrs.evolve(start, walled=self.walled), model)
            self.changes += 1
        elif self._known[1].ensemble.projection is self.projection:
            return self._known[1]
        own, constant = from_zero(model)
        ensemble = Ensemble(chemical_potential=start.chemical_potential - constant, projection=self.projection)
        self._known = model, Functional(own, Regularisation.of(start.state, start.epsilon), ensemble, Engine("dense"))
        return self._known[1]
