"""The evaluation of states of every kind: uniform or shaped, with a force between pairs or without."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InputError, NumericalError
from ..._model.model import Model
from ..state.cmps import CMPS, is_real, with_fields
from ..state.envelope import Envelope, Grid
from ..transfer import CompiledRing, Propagator
from ..transfer.stationary import stationary
from .boundary import Quotient, Quotients
from .compiled import CompiledEvaluation, Tables
from .evaluation import Evaluation, Evaluator
from .pairs.shaped import PairedShapedEvaluation, Rules, ShapedPairs
from .pairs.uniform import PairedEvaluation, PairedPropagator, PairedQuotients
from .shaped import boundary as shaped
from .shaped.compiled import CompiledArc, CompiledShapedEvaluation
from .shaped.modal import ModalEvaluation
from .shaped.ring import ShapedRing
from .shaped.shape import Layout
from .uniform import UniformEvaluation

_STATIONARY_UP_TO = 72  # it holds T as a matrix
_SETTLED_UP_TO = 48  # solving for B takes several matrices of D⁴ entries


@contextlib.contextmanager
def _decomposing() -> Iterator[None]:
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise NumericalError(f"the transfer matrix could not be decomposed: {error}") from error


def _of_numpy(propagator: Any) -> Any:
    return None if isinstance(propagator, CompiledRing | CompiledArc) else propagator


class Functional(Evaluator):
    """It picks the evaluation that suits a state and a force."""

    _layout: Layout | None = None
    _rules: Rules | None = None
    _tables: Tables | None = None

    def propagator(self, state: CMPS, real: bool) -> Propagator:
        """Of a uniform state, in the ensemble's sectors."""
        projection = self.ensemble.projection
        if self.force is not None:
            return PairedPropagator(self.force, state, projection, self.engine, real=real)
        if self.model.infinite and self.engine.name == "auto" and state.bond_dim <= _STATIONARY_UP_TO:
            return stationary(state.Q, state.R, state.length, split=real)
        return self.engine(state, projection.half[0], split=real, charges=projection.charges)

    def _checked(self, state: CMPS) -> CMPS:
        if self.model.infinite and isinstance(state, CMPS):
            state = with_fields(state, length=self.model.length, B=np.eye(state.bond_dim))
        check_state(state, self.model.length, len(self.model.kinds))
        if self._needs_envelope and state.envelope is None:
            state = shaped_for(self.model, state)
        if self._whole_flux_in_bulk:  # a twist is no gauge change of such a Hamiltonian
            state = with_fields(state, bulk_flux=self.model.flux)
        if not all(np.abs(matrix).max() < 1e100 for matrix in (state.Q, state.B, *state.joints)):
            raise NumericalError("the state's matrices overflow")
        return state

    def _laid_out(self, envelope: Envelope) -> Layout:
        charges = self.ensemble.projection.charges
        if self._layout is None or self._layout.grid is not envelope.grid or self._layout.charges != charges:
            self._layout = Layout(self.model, self.junction, envelope.grid, charges)
            self._rules = None if self.force is None else Rules(self.force)
        return self._layout

    def _ring(self, state: CMPS, envelope: Envelope) -> ShapedRing:
        ring = ShapedRing(self._laid_out(envelope), state, envelope, self.ensemble.projection.half[0], self.engine)
        ring.pairs = self._rules and ShapedPairs(ring, self._rules)
        return ring

    def _quotients(
        self, state: CMPS, mu: float, propagator: Propagator | None, tilt: Array | None = None
    ) -> tuple[Quotients, Propagator]:
        mixing = self.form.mixing(state, self.flux)[0]
        real = self.real and is_real(state) and not mixing.imag.any()
        propagator = propagator or self.propagator(state, real)
        products = self.form.multiply(state)
        return (Quotients if self.force is None else PairedQuotients)(
            self.form, self.tilted(tilt), mixing, products, propagator, self.ensemble, mu, real
        ), propagator

    def _compiled(self, state: CMPS, near: Evaluation | None, ring: Any) -> Evaluation | None:
        """The kernel's evaluation, if the energy is a real quadratic form and the engine has a ring for the state."""
        plain = self.real and self.force is None and not (self.model.infinite or self.free_split)
        if not (plain and isinstance(ring, CompiledRing | CompiledArc | None) and self.engine.compiles(state)):
            return None
        if state.envelope is not None:
            if ring is None and state.bond_dim > 1 and self.model.conserves_number:
                ring = CompiledArc(self._laid_out(state.envelope), state, state.envelope, self)
            return CompiledShapedEvaluation(self, state, ring, near) if isinstance(ring, CompiledArc) and ring else None
        assert not isinstance(ring, CompiledArc)
        mixing = self.form.mixing(state, self.flux)
        if self._tables is None or self._tables.mixing is not mixing:
            self._tables = Tables(self.form, self.hamiltonian, mixing)
        ring = (ring or self.engine.compiled(state, self.ensemble.projection.half[0])) if self._tables.fits else None
        return CompiledEvaluation(self, state, ring, self._tables, near) if ring else None

    def quotient(self, state: CMPS, mu: float, propagator: Any = None) -> tuple[Quotient, Any]:
        """H − μN and the norm as matrices on B, with all else as it is in the state, and the state's propagator."""
        state = self._checked(state)
        with _decomposing():
            if state.envelope is None:
                quotients, propagator = self._quotients(state, mu, _of_numpy(propagator))
                return quotients.quotient(), propagator
            ring = _of_numpy(propagator) or self._ring(state, state.envelope)
            return next(shaped.quotients(ring, state, [state.B, *state.joints], self.ensemble, mu)), ring

    def __call__(self, state: CMPS, settle_near: Evaluation | None = None, propagator: Any = None) -> Evaluation:
        """Given the evaluation of a similar state, this first lowers the value over the boundary matrices.

        A `propagator` must come from this functional, for the state's Q, R and envelope and the ensemble's sectors.
        """
        state = self._checked(state)
        near = settle_near if state.bond_dim <= _SETTLED_UP_TO and not self.model.infinite else None
        if (compiled := self._compiled(state, near, propagator)) is not None:
            return compiled
        propagator = _of_numpy(propagator)
        with _decomposing():
            if state.envelope is not None:
                ring = propagator or self._ring(state, state.envelope)
                if near is not None:
                    mu = near.chemical_potential + (0.0 if near.tilt is None else near.tilt)
                    state = shaped.settled(ring, state, self.ensemble, mu, near.particle_energy, self.least_weight)
                return (ModalEvaluation if self.force is None else PairedShapedEvaluation)(self, state, ring)
            evaluation = UniformEvaluation if self.force is None else PairedEvaluation
            if near is None:
                return evaluation(self, state, propagator)
            quotients, propagator = self._quotients(state, near.chemical_potential, propagator, near.tilt)
            B = quotients.lowered(near.particle_energy, self.least_weight)
            at = evaluation(self, with_fields(state, B=B), propagator)
            if near.tilt is None:
                at.density = quotients.density(at.chemical_potential, near.particle_energy)
            return at


def shaped_for(model: Model, state: CMPS) -> CMPS:
    """A uniform state as the same shaped one, with a flat envelope and the junctions that a model needs."""
    offsets = np.union1d([0.0, state.length], [(at - model.start) % state.length for at in model.junctions])
    grid = Grid(model.start, [np.linspace(start, stop, 9) for start, stop in itertools.pairwise(offsets)])
    joints = [np.eye(state.bond_dim)] * (len(offsets) - 2)
    return with_fields(state, envelope=Envelope(grid, np.ones(grid.size)), joints=joints)


def check_state(state: CMPS, length: float, species: int | None = None) -> None:
    """Refuse anything but a state on a ring of this length, with so many species."""
    if not isinstance(state, CMPS):
        raise InputError(f"expected a CMPS, not {type(state).__name__}; a result's state is result.state")
    if species is not None and (own := len(state.bulk_fluxes)) != species:
        raise InputError(f"the state has {own} species, but the Hamiltonian has {species}; use a state of that gas")
    if state.length != length and not abs(state.length - length) <= 1e-12 * length < np.inf:
        raise InputError(f"the state's length is {state.length:g}, but the ring's is {length:g}; make them equal")
