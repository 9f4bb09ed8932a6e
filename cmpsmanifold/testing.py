"""Checks for a plugin's own tests. Each raises `AssertionError`, with the cause, if the plugin is at fault."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from ._base.arrays import summed
from ._base.errors import InputError, NumericalError, quietly
from ._base.threads import solver_threads
from ._model.model import Hamiltonian, Model, in_numbers, model_of
from ._model.operators import bulk, dpsi, junction, psi
from ._model.trap import confined
from ._ordered.gas import refusal
from ._ordered.landscape import gas_of
from ._plugins.building import resolve_optimiser
from ._plugins.registry import describe
from ._solve.minimise import minimise
from ._uniform.optimise.descent import Optimiser
from ._uniform.state.cmps import CMPS, in_left_gauge
from ._uniform.state.tangent import Tangent, retract, tangent_of
from ._uniform.variational.evaluation import Evaluation
from ._uniform.variational.functional import shaped_for
from ._uniform.variational.objective import Objective

__all__ = ["check_gradient", "check_hamiltonian", "check_optimiser"]

_ENVELOPE_STEP = 0.1  # of its coefficients, which are near one
_PATIENCE = 2000  # evaluations without an iterate, past which a line search counts as unbounded


def _noise(rng: np.random.Generator, size: int) -> Any:
    return rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))


def _random_state(size: int, length: float, rng: np.random.Generator, species: int = 1) -> CMPS:
    """A complex state of a few particles."""
    R = np.array([(3 / species / length) ** 0.5 * (np.eye(size) + 0.2 * _noise(rng, size)) for _ in range(species)])
    K = _noise(rng, size) / length
    Q, B = (K - K.conj().T - summed(R, R)) / 2, np.eye(size) + 0.1 * _noise(rng, size)
    return CMPS(Q, R[0], B, length) if species == 1 else in_left_gauge(Q, R, B, length, 0.0)


def check_gradient(objective: Objective, state: CMPS, *, tolerance: float = 1e-6, seed: int = 0) -> float:
    """Compare the gradient with central differences along random steps, and return the largest relative error."""
    rng, size, worst = np.random.default_rng(seed), state.bond_dim, 0.0
    gradient = objective.value_and_gradient(state)[1]
    scale_W, scale_Y = (float(np.abs(matrix).max()) for matrix in (state.R, state.B))
    # The slope along a typical step. A small component of the gradient is held to this, not to its own size.
    typical = 2 * float(np.hypot(scale_W * np.linalg.norm(gradient.W), scale_Y * np.linalg.norm(gradient.Y)))
    typical = float(np.hypot(typical, 2 * _ENVELOPE_STEP * np.linalg.norm(gradient.extra)))
    for along_W, along_Y, along_f in ((1, 0, 0), (0, 1, 0), (1, 1, 1), (0, 0, 1))[: 4 if gradient.extra.size else 3]:
        W, Y = along_W * scale_W * _noise(rng, size), along_Y * scale_Y * _noise(rng, size)
        step = Tangent(W, Y, extra=along_f * _ENVELOPE_STEP * rng.normal(size=gradient.extra.size))
        if state.R.ndim == 3:  # the further species, whose fluxes an objective keeps as they are
            step = tangent_of(np.array([W, *(along_f * scale_W * _noise(rng, size) for _ in state.R[1:])]), Y)
        h = 1e-4
        far_back, back, forth, far_forth = (objective.value(retract(state, k * h * step)) for k in (-2, -1, 1, 2))
        measured, claimed = (8 * (forth - back) - (far_forth - far_back)) / (12 * h), 2 * gradient.dot(step)
        error = abs(measured - claimed) / (max(typical, abs(measured)) or 1.0)
        if not error <= tolerance:
            raise AssertionError(f"the gradient gives the slope {claimed:.10g}, but differences give {measured:.10g}")
        worst = max(worst, error)
    return worst


def check_hamiltonian(hamiltonian: Hamiltonian, *, seed: int = 0) -> None:
    """Check that a Hamiltonian is Hermitian, has a kinetic energy, keeps its terms, and has the right gradient.

    The gradient is checked at random complex states, with a chemical potential and, if N is conserved, at exactly N.
    A mixture is checked at exact numbers alone, and the uniform line on a ring of length 5.
    """

    def checked() -> Model:
        model = model_of(hamiltonian)
        if model.infinite:
            return attrs.evolve(model, operator=in_numbers(model.operator, 5.0), length=5.0, infinite=False)
        return confined(model, 3) if refusal(model) else gas_of(model, (2, 1) if model.is_mixture else (3,)).model

    try:
        model = checked()
    except InputError as error:
        raise AssertionError(str(error)) from error
    if checked() != model:
        raise AssertionError(f"{describe(hamiltonian)[0]} gives other terms at each call; use only its fields in them")
    if model.is_mixture and len(model.junctions) > 1 and not refusal(model):
        return  # only the ordered cMPS takes it, which needs no gradient
    rng = np.random.default_rng(seed)
    ensembles: list[dict[str, Any]] = [{"chemical_potential": 1 / model.length**2}]
    if model.is_mixture:
        ensembles = [{"particles": {each.name: 2 if each is model.species[0] else 1 for each in model.species}}]
    elif model.conserves_number:
        ensembles.append({"particles": 3})
    with solver_threads(1):
        for ensemble in ensembles:
            for size, regularisation in ((2, "paper"), (3, "link"))[model.is_mixture or model.has_core :]:
                objective = Objective(model, epsilon=model.length / 30, junction=regularisation, **ensemble)
                state = _random_state(size, model.length, rng, len(model.kinds))
                check_gradient(objective, shaped_for(model, state) if model.needs_envelope else state, seed=seed)


class _Fault(BaseException):
    """Ends an optimiser that broke the contract, even one that catches `Exception`."""


class _Trial(Objective):
    """A small ring with a barrier and a flux, which watches the optimiser that works on it."""

    def __init__(self, seed: int) -> None:
        operator = bulk(dpsi.dag * dpsi + 2 * psi.dag**2 * psi**2) + junction(psi.dag * psi)
        super().__init__(Model(operator, 4.0, 0.2), chemical_potential=2.5, epsilon=0.2, junction="link")
        self.start = _random_state(2, 4.0, np.random.default_rng(seed))
        self.iterates: list[CMPS] = []
        self.walled = False  # whether every state but the start fails to evaluate
        self._idle = 0

    def _at(self, state: CMPS) -> Evaluation:
        self._idle += 1
        if self._idle > _PATIENCE:
            raise _Fault(f"asked for {_PATIENCE} values without passing an iterate to monitor; bound its line search")
        if self.walled and state is not self.start:
            raise NumericalError("the state cannot be evaluated")
        return super()._at(state)

    def moved(self, _: object = None) -> None:
        self._idle = 0

    def run(self, optimiser: Optimiser, iterations: int, at_last: Callable[[], object] = lambda: None) -> _Trial:
        def monitor(state: CMPS) -> bool:
            if len(self.iterates) == iterations:
                raise _Fault("went on after monitor answered True; return then")
            if not isinstance(state, CMPS):
                raise _Fault(f"passed a {type(state).__name__} to monitor; pass the new CMPS")
            self.iterates.append(state)
            self.moved()
            if len(self.iterates) == iterations:
                at_last()
            return len(self.iterates) == iterations

        optimiser.minimise(self, self.manifold(self.start.bond_dim), self.start, monitor)
        return self


class _ControlC(KeyboardInterrupt):
    """Told apart from a real one, which must still end the check."""


def _press_control_c() -> None:
    raise _ControlC


def _check_contract(solver: Optimiser, seed: int, max_iterations: int) -> None:
    first = _Trial(seed).run(solver, 5)
    if not first.iterates:
        raise _Fault("never called monitor; pass it each new iterate")
    if not min(map(first.value, first.iterates)) < first.value(first.start):
        raise _Fault("did not lower the value in five iterations")
    second = _Trial(seed).run(solver, 5)
    once, again = ([trial.value(state) for state in trial.iterates] for trial in (first, second))
    if len(once) != len(again) or not np.allclose(once, again, rtol=1e-10, atol=0):
        raise _Fault("took other steps in a second run; keep no state between runs, and seed any random numbers")

    with contextlib.suppress(_ControlC):
        _Trial(seed).run(solver, 2, _press_control_c)
        raise _Fault("swallowed KeyboardInterrupt; let it pass, so that Ctrl-C ends the run")

    walled = _Trial(seed)
    walled.walled = True
    with contextlib.suppress(NumericalError):
        walled.run(solver, 20)

    trial = _Trial(seed)
    with quietly():
        found = minimise(
            trial, trial.start, solver, tolerance=1e-5, max_iterations=max_iterations, callback=trial.moved
        )
    if not found.converged:
        raise _Fault(f"did not reach a minimum at bond dimension 2: {found.status} after {found.iterations} iterations")


def check_optimiser(optimiser: str | Optimiser, *, seed: int = 0, max_iterations: int = 5000) -> None:
    """Check an optimiser's contract on a small ring.

    It must pass its iterates to `monitor`, lower the value, stop when told to, repeat its steps in a second run, let
    Ctrl-C pass, give up where no step can be evaluated, and reach a minimum within `max_iterations`.
    """
    solver = resolve_optimiser(optimiser)
    try:
        with solver_threads(1):
            _check_contract(solver, seed, max_iterations)
    except _Fault as fault:
        raise AssertionError(f"the optimiser {describe(solver)[0]} {fault}") from None
