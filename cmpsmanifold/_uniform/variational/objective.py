"""What an optimiser minimises."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping

import attrs

from ..._base import checks
from ..._base.errors import InputError
from ..._model.model import Hamiltonian, model_of, populated
from ..._model.species import checked_populations, in_order
from ..._model.trap import confined
from ..state.cmps import CMPS
from ..state.tangent import Tangent
from ..transfer import Engine
from .ensembles import Ensemble
from .evaluation import Evaluation, Evaluator
from .forms import Link, check_epsilon
from .functional import Functional, check_state
from .manifold import Manifold
from .particle_number import Numbers, distribution_of
from .preconditioner import Preconditioner

_JUNCTIONS = ("paper", "link")


class Objective:
    """⟨H_ε − μN⟩ in the normalised state, or in its part with exactly `particles` particles.

    `junction="paper"` is the paper's H_ε. `"link"` is the regularisation that `ground_state` uses, which is bounded
    below at every ε. `engine` is "auto", "dense", "factorised" or "slow-modes". A mixture takes a
    mapping as `particles`. Its links between particles, and a hard core's, have the width ε too.

    A state that cannot be evaluated raises `NumericalError`. Asking twice about one state costs one evaluation.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        *,
        chemical_potential: float = 0.0,
        particles: int | Mapping[str, int] | None = None,
        epsilon: float = 2.5e-3,
        junction: str = "paper",
        engine: str = "auto",
    ) -> None:
        model = model_of(hamiltonian)
        numbers: tuple[int, ...] = ()
        if isinstance(particles, Mapping) or (model.is_mixture and particles is not None):
            given = checked_populations("particles", particles, whole=True) if isinstance(particles, Mapping) else {}
            numbers = in_order(model.species, given, "particles")
        elif particles is not None:
            numbers = (checks.whole("particles", particles),)
        if model.infinite:
            raise InputError("an Objective cannot stand for the infinite line; pass your optimiser to ground_state")
        model = confined(model, sum(numbers) or None, checks.finite("chemical_potential", chemical_potential))
        model = populated(model, numbers)
        if junction not in _JUNCTIONS:
            raise checks.unknown("junction", junction, _JUNCTIONS)
        if numbers:
            model.require_conservation()
        regularised = Link(check_epsilon(epsilon, model.length), paper=junction == "paper")
        ensemble = Ensemble(chemical_potential=checks.finite("chemical_potential", chemical_potential))
        self._begin(
            Functional(model, regularised, ensemble, Engine(engine)),
            numbers[0] if len(numbers) == 1 else numbers or None,
        )

    def _begin(self, functional: Evaluator, particles: Numbers | None) -> None:
        self._functional, self._particles = functional, particles
        self._recent: deque[tuple[CMPS, Evaluation]] = deque(maxlen=3)
        self._preconditioned: tuple[CMPS, Preconditioner] | None = None
        self._evaluations = 0
        self._rebased: tuple[Evaluation, Evaluation] | None = None

    @classmethod
    def _of(cls, functional: Evaluator) -> Objective:
        objective = object.__new__(cls)
        objective._begin(functional, None)
        return objective

    def _at(self, state: CMPS) -> Evaluation:
        for known, evaluation in self._recent:
            if known is state:
                return evaluation
        evaluation = self._evaluate(state)
        self._recent.append((state, evaluation))
        return evaluation

    def _evaluate(self, state: CMPS, settle_near: Evaluation | None = None) -> Evaluation:
        functional = self._functional
        self._evaluations += 1
        if self._particles is not None:
            check_state(state, functional.model.length, len(functional.model.kinds))
            projection = distribution_of(state, self._particles, functional.engine).projection(1e-13)
            functional.ensemble = attrs.evolve(functional.ensemble, projection=projection)
        return functional(state, settle_near)

    def _remember(self, evaluation: Evaluation) -> None:
        if all(known is not evaluation for _, known in self._recent):
            self._recent.append((evaluation.state, evaluation))

    @property
    def evaluations(self) -> int:
        """The number of states that were evaluated so far."""
        return self._evaluations

    def value(self, state: CMPS) -> float:
        """The value alone, which costs less than with its gradient."""
        return self._at(state).value

    def value_and_gradient(self, state: CMPS) -> tuple[float, Tangent]:
        """The value, and its gradient ∂value/∂conj(W, Y). A step changes the value by 2 gradient.dot(step)."""
        evaluation = self._at(state)
        return evaluation.value, evaluation.gradient

    def settle(self, state: CMPS, near: CMPS) -> CMPS:
        """The state with the same Q and R, and a B close to the best for them. Its value then costs nothing more.

        `near` is a similar state whose value is known, such as the start of a line search. It sets the scales.
        Above D = 48, where this would take too much memory, B stays as it is.
        """
        guide = self._at(near)
        self._recent.clear()
        self._recent.append((near, guide))
        with self._functional.engine.following(guide.propagator):
            evaluation = self._evaluate(state, guide)
        self._remember(evaluation)
        return evaluation.state

    def _rebase(self, state: CMPS) -> bool:
        """Evaluate a state afresh if its modes can be followed no further, and say whether that was done.

        A search may keep other modes, so that its values differ by the cutoff's error. Steps from here then agree.
        """
        trail = getattr(self._at(state).propagator, "trail", None)
        if trail is None or trail.leads_to(trail.key):
            return False
        stale, fresh = self._at(state), self._evaluate(state)
        self._recent.remove((state, stale))
        self._recent.append((state, fresh))
        self._rebased = stale, fresh
        return True

    def _curvature(self, state: CMPS) -> Preconditioner:
        known, preconditioner = self._preconditioned or (None, None)
        if preconditioner is None or known is not state:
            similar = known is not None and known.bond_dim == state.bond_dim
            preconditioner = Preconditioner(self._at(state), preconditioner if similar else None)
            self._preconditioned = state, preconditioner
        return preconditioner

    def precondition(self, state: CMPS, gradient: Tangent) -> Tangent:
        """Apply S Sᵀ, a positive approximation of the inverse Hessian. Minus the answer is a good step."""
        return self.unwhiten(state, self.whiten(state, gradient))

    def whiten(self, state: CMPS, gradient: Tangent) -> Tangent:
        """Sᵀ gradient: its coordinates in a frame where the Hessian is near 1, and which turns with the state."""
        return self._curvature(state).whiten(gradient)

    def unwhiten(self, state: CMPS, step: Tangent) -> Tangent:
        """S step: the tangent that has these coordinates in the frame of `whiten`."""
        return self._curvature(state).unwhiten(step)

    def manifold(self, bond_dim: int) -> Manifold:
        """The manifold whose metric belongs to this objective's ensemble and engine."""
        return Manifold._for(self._functional, bond_dim, self._particles, self._recent)
