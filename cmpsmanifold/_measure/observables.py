"""What is measured in a state."""

from __future__ import annotations

import functools
import math
import reprlib
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._base.errors import InputError
from .._model.model import Model
from .._model.operators import Operator
from .._state.cmps import CMPS
from .._variational.ensembles import Projection
from . import counting, dip, expectation, questions
from .bars import Bars, Measure
from .field import Field, field_of
from .modes import MOST_ORBITALS, Modes, modes_of

_reals = questions.reals


def _plain(values: Array) -> Any:
    """A Python number for a single position, and an array for an array of them."""
    return values if values.ndim else values.item()


def _ratio(numerator: Array, denominator: Array) -> Array:
    return np.divide(numerator, denominator, out=np.full_like(numerator, np.nan), where=denominator > 0)


def _densities(field: Field, x: Array, y: Array) -> Array:
    return field.around(field.density, x) * field.around(field.density, y)


def _each_once(measure: Callable[[Modes, Array], Array], n: Array) -> Measure:
    distinct, index = np.unique(n, return_inverse=True)
    return lambda field: measure(modes_of(field), distinct)[index.ravel()].reshape(n.shape)


class Observables:
    """The measurements of `state`, projected by `_projection`, on the ring of `_model`.

    Positions are numbers or arrays. They are periodic on a ring, and at a junction a value is the mean of its two
    sides. With `errors=True` every measurement returns (value, error). The error is an estimate of the absolute
    distance to the exact value, from the stages in the record's `ladder`.
    """

    state: CMPS
    _model: Model
    _projection: Projection

    @property
    def _field(self) -> Field:
        return field_of(self.state, self._model, self._projection)

    def _bars(self, field: Field) -> Bars:
        record: Any = self
        if not hasattr(record, "ladder"):
            raise InputError(
                f"errors=True compares the stages of a search, and a {type(self).__name__} has none; "
                "leave it out, and compare two bond dimensions yourself"
            )
        stages = record.epsilon, [id(rung) for rung in record.ladder]  # the last rung would keep the cache's key alive
        if field.kept.get(Bars, (None,))[0] != stages:
            field.kept[Bars] = stages, Bars(weakref.proxy(field), record.epsilon, record.ladder)
        return field.kept[Bars][1]

    def _measured(
        self,
        measure: Measure,
        errors: bool,
        least: Callable[[Bars], ArrayLike] | None = None,
        *,
        modulus: bool = False,
        ripples: bool = False,
    ) -> Any:
        """The value and, if asked, its error or that of its `modulus`, which is at `least` what that returns."""
        if not isinstance(errors, bool | np.bool_):
            raise InputError(f"errors must be True or False, not {reprlib.repr(errors)}")
        field = self._field
        bars = self._bars(field) if errors else None
        value = np.asarray(measure(field))
        if bars is None:
            return _plain(value)
        if not math.isfinite(getattr(self, "energy_error", 0.0)):  # the run was cut short
            return _plain(value), _plain(np.full(value.shape, math.inf))
        error = (
            bars(lambda stage: np.abs(measure(stage)), np.abs(value))
            if modulus
            else bars(measure, value, ripples=ripples)
        )
        return _plain(value), _plain(np.asarray(error if least is None else np.maximum(error, least(bars))))

    def _momenta(self, n: ArrayLike) -> Array:
        return questions.momenta(n, whole=self._model.window is None or self.state.envelope is None)

    def density(self, x: ArrayLike, *, errors: bool = False) -> Any:
        """n(x) = ⟨ψ†ψ(x)⟩."""
        positions = questions.reals("x", x)
        return self._measured(lambda field: field.around(field.density, positions), errors, ripples=True)

    def g1(self, x: ArrayLike, y: ArrayLike, *, normalised: bool = True, errors: bool = False) -> Any:
        """The one-body correlation ⟨ψ†(x) ψ(y)⟩/√(n(x) n(y)), or its numerator alone. It is complex."""
        positions = questions.pairs(x=x, y=y)

        def measure(field: Field) -> Array:
            values = field.around(field.one_body, *positions)
            return _ratio(values, np.sqrt(_densities(field, *positions))) if normalised else values

        def least(bars: Bars) -> Array:
            return bars.coherence(*positions) * (1 if normalised else np.sqrt(_densities(self._field, *positions)))

        return self._measured(measure, errors, least)

    def g2(self, x: ArrayLike, y: ArrayLike, *, normalised: bool = True, errors: bool = False) -> Any:
        """The pair correlation ⟨ψ†(x) ψ†(y) ψ(y) ψ(x)⟩/(n(x) n(y)), or its numerator alone."""
        positions = questions.pairs(x=x, y=y)

        def measure(field: Field) -> Array:
            values = field.around(field.two_body, *positions)
            return _ratio(values, _densities(field, *positions)) if normalised else values

        return self._measured(measure, errors, ripples=True)

    def momentum_distribution(self, n: ArrayLike, *, errors: bool = False) -> Any:
        """The occupation of the plane wave with k = 2πn/L, for a whole number n or an array of them.

        It is (1/L) ∫∫ e^{ik(x − y)} ⟨ψ†(x) ψ(y)⟩ dx dy, and its sum over all n is the particle number. In a trap, L is
        the `length` of its window, and n may be any real number.
        """
        modes = self._momenta(n)

        def least(bars: Bars) -> Array:  # order that is missing at long distances belongs to the lowest modes
            return bars.condensate * self._field.particles / (1 + (modes - self._model.flux) ** 4)

        return self._measured(_each_once(Modes.occupations, modes), errors, least)

    def structure_factor(self, n: ArrayLike, *, connected: bool = True, errors: bool = False) -> Any:
        """S(k) = (⟨ρ_k ρ_{−k}⟩ − |⟨ρ_k⟩|²)/⟨N⟩ at k = 2πn/L, with ρ_k = ∫ e^{−ikx} ψ†ψ(x) dx. It is 1 at large k.

        With `connected=False` the second term is left out, so the Bragg peaks of the mean density stay in. n is as in
        `momentum_distribution`.
        """
        measure = functools.partial(Modes.structure_factor, connected=connected)
        return self._measured(_each_once(measure, self._momenta(n)), errors)

    def natural_occupations(self, count: int = 1, *, errors: bool = False) -> Any:
        """The `count` largest eigenvalues of the one-body density matrix ⟨ψ†(x) ψ(y)⟩, in falling order."""
        count = checks.whole("count", count, most=MOST_ORBITALS)

        def least(bars: Bars) -> Array:
            return bars.condensate * self._field.particles / (1 + np.arange(count) ** 2)

        return self._measured(lambda field: modes_of(field).natural_occupations(count), errors, least)

    def natural_orbital(self, x: ArrayLike, index: int = 0, *, errors: bool = False) -> Any:
        """The orbital χ(x) with the occupation `natural_occupations(index + 1)[index]`; the first is the condensate's.

        ⟨ψ†(x) ψ(y)⟩ = Σ_j N_j χ_j*(x) χ_j(y), and ∫|χ|² dx = 1. The value is complex, with χ positive where it is
        largest, and the error is that of |χ|. Orbitals of equal occupation come in any mixture.
        """
        positions, index = questions.reals("x", x), checks.whole("index", index, least=0, most=MOST_ORBITALS - 1)

        def measure(field: Field) -> Array:
            return field.around(functools.partial(modes_of(field).natural_orbital, index), positions)

        return self._measured(measure, errors, modulus=True)

    def condensate_fraction(self, *, errors: bool = False) -> Any:
        """The largest of the `natural_occupations`, as a share of ⟨N⟩."""

        def measure(field: Field) -> Array:
            return np.minimum(_ratio(modes_of(field).natural_occupations(1), np.array([field.particles])), 1)[0]

        return self._measured(measure, errors, lambda bars: bars.condensate)

    def contact(self, *, errors: bool = False) -> Any:
        """Tan's contact C = c² ∫ ⟨ψ†ψ†ψψ⟩ dx = c² ∂E/∂c of the whole gas. Occupations fall as C/(L k⁴) at large k."""
        return self._measured(expectation.contact, errors)

    def entanglement_entropy(self, start: ArrayLike, stop: ArrayLike, *, errors: bool = False) -> Any:
        """The von Neumann entropy of the arc from `start` to `stop`, with the natural logarithm.

        It includes the entropy of the number of particles in the arc.
        """
        ends = questions.pairs(questions.MOST_ARCS, start=start, stop=stop)
        return self._measured(lambda field: counting.entropies(field, *ends), errors)

    def number_variance(self, *, errors: bool = False) -> Any:
        """⟨N̂²⟩ − ⟨N̂⟩², which is zero with exactly N particles."""
        return self._measured(counting.number_variance, errors)

    def expectation(self, operator: Operator, x: ArrayLike | None = None, *, errors: bool = False) -> Any:
        """⟨operator⟩ for a sum of `bulk(...)` and `junction(...)`, or ⟨operator(x)⟩ for an operator without a place.

        It is real if the operator is Hermitian, and complex if not.
        """
        positions = None if x is None else questions.reals("x", x)
        return self._measured(expectation.Expectation(operator, self._model, positions), errors)

    def dip_width(self, background: float | None = None, *, at: float | None = None, errors: bool = False) -> Any:
        """The full width at half maximum of the depletion `background` − n(x) around the position `at`, as a length.

        The background is the mean density N/L unless it is given. The position is by default that of the first
        junction or, if there are only profiles, that of the lowest density.
        """
        top = None if background is None else checks.positive("background", background)
        centre = dip.centre(self._field) if at is None else checks.finite("at", at)
        return self._measured(lambda field: dip.dip_width(field, top, centre), errors)
