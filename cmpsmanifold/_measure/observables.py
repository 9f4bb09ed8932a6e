"""What is measured in a state."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._model.model import Model
from .._model.operators import Operator
from .._state.cmps import CMPS
from .._variational.ensembles import Projection
from . import counting, dip, expectation, questions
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


class Observables:
    """The measurements of `state`, projected by `_projection`, on the ring of `_model`.

    Positions are numbers or arrays. They are periodic on a ring, and at a junction a value is the mean of its two
    sides.
    """

    state: CMPS
    _model: Model
    _projection: Projection

    @property
    def _field(self) -> Field:
        return field_of(self.state, self._model, self._projection)

    def _measured(self, measure: Callable[[Field], ArrayLike]) -> Any:
        return _plain(np.asarray(measure(self._field)))

    def _at_momenta(self, measure: Callable[[Modes, Array], Array], n: ArrayLike) -> Any:
        modes = questions.momenta(n, whole=self._model.window is None or self.state.envelope is None)
        distinct, index = np.unique(modes, return_inverse=True)
        return self._measured(lambda field: measure(modes_of(field), distinct)[index.ravel()].reshape(modes.shape))

    def density(self, x: ArrayLike) -> Any:
        """n(x) = ⟨ψ†ψ(x)⟩."""
        positions = questions.reals("x", x)
        return self._measured(lambda field: field.around(field.density, positions))

    def g1(self, x: ArrayLike, y: ArrayLike, *, normalised: bool = True) -> Any:
        """The one-body correlation ⟨ψ†(x) ψ(y)⟩/√(n(x) n(y)), or its numerator alone. It is complex."""
        positions = questions.pairs(x=x, y=y)

        def measure(field: Field) -> Array:
            values = field.around(field.one_body, *positions)
            return _ratio(values, np.sqrt(_densities(field, *positions))) if normalised else values

        return self._measured(measure)

    def g2(self, x: ArrayLike, y: ArrayLike, *, normalised: bool = True) -> Any:
        """The pair correlation ⟨ψ†(x) ψ†(y) ψ(y) ψ(x)⟩/(n(x) n(y)), or its numerator alone."""
        positions = questions.pairs(x=x, y=y)

        def measure(field: Field) -> Array:
            values = field.around(field.two_body, *positions)
            return _ratio(values, _densities(field, *positions)) if normalised else values

        return self._measured(measure)

    def momentum_distribution(self, n: ArrayLike) -> Any:
        """The occupation of the plane wave with k = 2πn/L, for a whole number n or an array of them.

        It is (1/L) ∫∫ e^{ik(x − y)} ⟨ψ†(x) ψ(y)⟩ dx dy, and its sum over all n is the particle number. In a trap, L is
        the `length` of its window, and n may be any real number.
        """
        return self._at_momenta(Modes.occupations, n)

    def structure_factor(self, n: ArrayLike, *, connected: bool = True) -> Any:
        """S(k) = (⟨ρ_k ρ_{−k}⟩ − |⟨ρ_k⟩|²)/⟨N⟩ at k = 2πn/L, with ρ_k = ∫ e^{−ikx} ψ†ψ(x) dx. It is 1 at large k.

        With `connected=False` the second term is left out, so the Bragg peaks of the mean density stay in. n is as in
        `momentum_distribution`.
        """
        return self._at_momenta(functools.partial(Modes.structure_factor, connected=connected), n)

    def natural_occupations(self, count: int = 1) -> Any:
        """The `count` largest eigenvalues of the one-body density matrix ⟨ψ†(x) ψ(y)⟩, in falling order."""
        count = checks.whole("count", count, most=MOST_ORBITALS)
        return self._measured(lambda field: modes_of(field).natural_occupations(count))

    def natural_orbital(self, x: ArrayLike, index: int = 0) -> Any:
        """The orbital χ(x) with the occupation `natural_occupations(index + 1)[index]`; the first is the condensate's.

        ⟨ψ†(x) ψ(y)⟩ = Σ_j N_j χ_j*(x) χ_j(y), and ∫|χ|² dx = 1. The value is complex, with χ positive where it is
        largest. Orbitals of equal occupation come in any mixture.
        """
        positions, index = questions.reals("x", x), checks.whole("index", index, least=0, most=MOST_ORBITALS - 1)
        return self._measured(
            lambda field: field.around(functools.partial(modes_of(field).natural_orbital, index), positions)
        )

    def condensate_fraction(self) -> Any:
        """The largest of the `natural_occupations`, as a share of ⟨N⟩."""

        def measure(field: Field) -> Array:
            return np.minimum(_ratio(modes_of(field).natural_occupations(1), np.array([field.particles])), 1)[0]

        return self._measured(measure)

    def contact(self) -> Any:
        """Tan's contact C = c² ∫ ⟨ψ†ψ†ψψ⟩ dx = c² ∂E/∂c of the whole gas. Occupations fall as C/(L k⁴) at large k."""
        return self._measured(expectation.contact)

    def entanglement_entropy(self, start: ArrayLike, stop: ArrayLike) -> Any:
        """The von Neumann entropy of the arc from `start` to `stop`, with the natural logarithm.

        It includes the entropy of the number of particles in the arc.
        """
        ends = questions.pairs(questions.MOST_ARCS, start=start, stop=stop)
        return self._measured(lambda field: counting.entropies(field, *ends))

    def number_variance(self) -> Any:
        """⟨N̂²⟩ − ⟨N̂⟩², which is zero with exactly N particles."""
        return self._measured(counting.number_variance)

    def expectation(self, operator: Operator, x: ArrayLike | None = None) -> Any:
        """⟨operator⟩ for a sum of `bulk(...)` and `junction(...)`, or ⟨operator(x)⟩ for an operator without a place.

        It is real if the operator is Hermitian, and complex if not.
        """
        positions = None if x is None else questions.reals("x", x)
        return self._measured(expectation.Expectation(operator, self._model, positions))

    def dip_width(self, background: float | None = None, *, at: float | None = None) -> Any:
        """The full width at half maximum of the depletion `background` − n(x) around the position `at`, as a length.

        The background is the mean density N/L unless it is given. The position is by default that of the first
        junction or, if there are only profiles, that of the lowest density.
        """
        top = None if background is None else checks.positive("background", background)
        centre = dip.centre(self._field) if at is None else checks.finite("at", at)
        return self._measured(lambda field: dip.dip_width(field, top, centre))
