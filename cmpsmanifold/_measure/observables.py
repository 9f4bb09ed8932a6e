"""What is measured in a state."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._base.errors import InputError
from .._method import questions
from .._method.probe import Bars, Measure, Probe
from .._method.solution import Solution
from .._method.species import Kinds, Name, Names, chosen, chosen_pair, single
from .._model.model import Model
from .._model.operators import Operator
from . import dip, expectation


def _plain(values: Array) -> Any:
    """A Python number for a single position, and an array for an array of them."""
    return values if values.ndim else values.item()


def _ratio(numerator: Array, denominator: Array) -> Array:
    return np.divide(numerator, denominator, out=np.full_like(numerator, np.nan), where=denominator > 0)


def _densities(probe: Probe, x: Array, y: Array, first: Kinds, second: Kinds) -> Array:
    return probe.density(x, first) * probe.density(y, second)


def _each_once(measure: Callable[[Probe, Array], Array], n: Array) -> Measure:
    distinct, index = np.unique(n, return_inverse=True)
    return lambda probe: measure(probe, distinct)[index.ravel()].reshape(n.shape)


class Observables:
    """The measurements of a state of any kind.

    Positions are numbers or arrays. They are periodic on a ring, and at a junction a value is the mean of its two
    sides. With `errors=True` every measurement returns (value, error). The error is an estimate of the absolute
    distance to the exact value, from the stages in the record's `ladder`.

    `species` is the name of one species of a mixture, and for two positions also a pair of names. Without it a
    measurement is that of the whole gas. On the infinite line, what a ring sums over its length is per unit length.
    """

    _solution: Solution

    @property
    def _gas(self) -> Model:
        return self._solution.model

    def _bars(self) -> Bars:
        if not hasattr(self, "ladder"):
            raise InputError(
                f"errors=True compares the stages of a search, and a {type(self).__name__} has none; "
                "leave it out, and compare two bond dimensions yourself"
            )
        return self._solution.bars()

    def _measured(
        self,
        measure: Measure,
        errors: bool,
        least: Callable[[Bars], ArrayLike] | None = None,
        *,
        modulus: bool = False,
        **kind: bool,
    ) -> Any:
        """The value and, if asked, its error or that of its `modulus`, which is at `least` what that returns.

        `kind` tells the bars what sort of value it is.
        """
        if not isinstance(errors, bool | np.bool_):
            raise InputError(f"errors must be True or False, not {reprlib.repr(errors)}")
        bars = self._bars() if errors else None
        value = np.asarray(measure(self._solution.probe()))
        if bars is None:
            return _plain(value)
        if not math.isfinite(getattr(self, "energy_error", 0.0)):  # the run was cut short
            return _plain(value), _plain(np.full(value.shape, math.inf))
        error = bars(lambda stage: np.abs(measure(stage)), np.abs(value)) if modulus else bars(measure, value, **kind)
        return _plain(value), _plain(np.asarray(error if least is None else np.maximum(error, least(bars))))

    def _momenta(self, n: ArrayLike) -> Array:
        if self._gas.infinite:
            return questions.reals("k", n, questions.MOST_MOMENTA)
        return questions.momenta(n, whole=self._gas.window is None)

    def _require_ring(self, what: str, instead: str) -> None:
        if self._gas.infinite:
            raise InputError(f"the infinite line has no {what}; {instead}")

    def _condensing(self, species: Name, what: str) -> int:
        self._require_ring(what, "measure g1 or momentum_distribution, or solve a ring")
        return single(self._gas, species, what)

    def density(self, x: ArrayLike, *, species: Name = None, errors: bool = False) -> Any:
        """n(x) = ⟨ψ†ψ(x)⟩."""
        positions, kinds = questions.reals("x", x), chosen(self._gas, species)
        return self._measured(
            lambda probe: probe.density(positions, kinds), errors, ripples=True, flat=self._gas.infinite
        )

    def g1(
        self, x: ArrayLike, y: ArrayLike, *, normalised: bool = True, species: Names = None, errors: bool = False
    ) -> Any:
        """The one-body correlation ⟨ψ†(x) ψ(y)⟩/√(n(x) n(y)), or its numerator alone. It is complex.

        That of a whole mixture has the sum over its species as the numerator. Between two species it is zero.
        """
        positions, (first, second) = questions.pairs(x=x, y=y), chosen_pair(self._gas, species)

        def measure(probe: Probe) -> Array:
            values = probe.one_body(*positions, first) if first == second else np.zeros(positions[0].shape, complex)
            return _ratio(values, np.sqrt(_densities(probe, *positions, first, second))) if normalised else values

        def least(bars: Bars) -> Array:
            unit = 1 if normalised else np.sqrt(_densities(self._solution.probe(), *positions, first, first))
            return bars.coherence(*positions, first) * unit

        return self._measured(measure, errors, least if first == second else None)

    def g2(
        self, x: ArrayLike, y: ArrayLike, *, normalised: bool = True, species: Names = None, errors: bool = False
    ) -> Any:
        """The pair correlation ⟨ψ†(x) ψ†(y) ψ(y) ψ(x)⟩/(n(x) n(y)), or its numerator alone.

        With `species=(a, b)`, a is at x and b at y.
        """
        question = *questions.pairs(x=x, y=y), *chosen_pair(self._gas, species)

        def measure(probe: Probe) -> Array:
            values = probe.two_body(*question)
            return _ratio(values, _densities(probe, *question)) if normalised else values

        return self._measured(measure, errors, ripples=True)

    def momentum_distribution(self, n: ArrayLike, *, species: Name = None, errors: bool = False) -> Any:
        """The occupation of the plane wave with k = 2πn/L, for a whole number n or an array of them.

        It is (1/L) ∫∫ e^{ik(x − y)} ⟨ψ†(x) ψ(y)⟩ dx dy, and its sum over all n is the particle number. In a trap, L is
        the `length` of its window, and n may be any real number. On the infinite line, n is k itself, the integral
        over dk/2π is the density, and bosons have an infinite occupation at k = 0.
        """
        modes, kinds = self._momenta(n), chosen(self._gas, species)
        measure = _each_once(lambda probe, n: np.sum([probe.occupations(n, kind) for kind in kinds], axis=0), modes)
        return self._measured(measure, errors, lambda bars: sum(bars.occupations(modes, kind) for kind in kinds))

    def structure_factor(
        self, n: ArrayLike, *, connected: bool = True, species: Names = None, errors: bool = False
    ) -> Any:
        """S(k) = (⟨ρ_k ρ_{−k}⟩ − |⟨ρ_k⟩|²)/⟨N⟩ at k = 2πn/L, with ρ_k = ∫ e^{−ikx} ψ†ψ(x) dx. It is 1 at large k.

        With `connected=False` the second term is left out, so the Bragg peaks of the mean density stay in. n is as in
        `momentum_distribution`. Between two species it is the real part over √(N_a N_b), which is 0 at large k.
        """
        modes, pair = self._momenta(n), chosen_pair(self._gas, species)
        return self._measured(
            _each_once(lambda probe, n: probe.structure_factor(n, *pair, connected=connected), modes), errors
        )

    def natural_occupations(self, count: int = 1, *, species: Name = None, errors: bool = False) -> Any:
        """The `count` largest eigenvalues of the one-body density matrix ⟨ψ†(x) ψ(y)⟩, in falling order."""
        count = checks.whole("count", count, most=questions.MOST_ORBITALS)
        kind = self._condensing(species, "natural orbitals")

        def least(bars: Bars) -> Array:
            return bars.condensate(kind) * self._solution.probe().number((kind,)) / (1 + np.arange(count) ** 2)

        return self._measured(lambda probe: probe.natural_occupations(count, kind), errors, least)

    def natural_orbital(self, x: ArrayLike, index: int = 0, *, species: Name = None, errors: bool = False) -> Any:
        """The orbital χ(x) with the occupation `natural_occupations(index + 1)[index]`; the first is the condensate's.

        ⟨ψ†(x) ψ(y)⟩ = Σ_j N_j χ_j*(x) χ_j(y), and ∫|χ|² dx = 1. The value is complex, with χ positive where it is
        largest, and the error is that of |χ|. Orbitals of equal occupation come in any mixture.
        """
        positions = questions.reals("x", x)
        index = checks.whole("index", index, least=0, most=questions.MOST_ORBITALS - 1)
        kind = self._condensing(species, "natural orbitals")
        return self._measured(lambda probe: probe.natural_orbital(positions, index, kind), errors, modulus=True)

    def condensate_fraction(self, *, species: Name = None, errors: bool = False) -> Any:
        """The largest of the `natural_occupations`, as a share of that species' ⟨N⟩."""
        kind = self._condensing(species, "condensate fraction")

        def measure(probe: Probe) -> Array:
            largest = probe.natural_occupations(1, kind)
            return np.minimum(_ratio(largest, np.array([probe.number((kind,))])), 1)[0]

        return self._measured(measure, errors, lambda bars: bars.condensate(kind))

    def contact(self, *, species: Names = None, errors: bool = False) -> Any:
        """Tan's contact C = c² ∫ ⟨ψ†ψ†ψψ⟩ dx = c² ∂E/∂c of the whole gas. Occupations fall as C/(L k⁴) at large k.

        It stays finite for a hard core. With a name it is the C in that species' occupations, and with a pair (a, b)
        the part of a's that comes from meeting b.
        """
        first, second = chosen_pair(self._gas, species)
        partners = second if isinstance(species, list | tuple) else tuple(self._gas.kinds)
        return self._measured(lambda probe: probe.contact(first, partners), errors)

    def entanglement_entropy(
        self, start: ArrayLike, stop: ArrayLike, *, species: Name = None, errors: bool = False
    ) -> Any:
        """The von Neumann entropy of the arc from `start` to `stop`, with the natural logarithm.

        It includes the entropy of the number of particles in the arc. A mixture has that of all its species only.
        """
        ends = questions.pairs(questions.MOST_ARCS, start=start, stop=stop)
        if chosen(self._gas, species) != tuple(self._gas.kinds):
            raise InputError("the entanglement entropy of a mixture is that of all its species; leave species out")
        return self._measured(lambda probe: probe.entropies(*ends), errors)

    def number_variance(self, *, species: Name = None, errors: bool = False) -> Any:
        """⟨N̂²⟩ − ⟨N̂⟩², which is zero with exactly N particles."""
        kinds = chosen(self._gas, species)
        return self._measured(lambda probe: probe.number_variance(kinds), errors)

    def correlation_length(self, *, errors: bool = False) -> Any:
        """The length ξ = −1/Re λ over which the slowest mode of the state's transfer matrix decays.

        It is how far the state follows correlations that decay as a power, and it grows with D. A gas that conserves
        N has no gap in general, and then no finite ξ, so its error is infinite. With an envelope, ξ is a length in u.
        """
        return self._measured(
            lambda probe: probe.correlation_length(), errors, lambda _: math.inf if self._gas.conserves_number else 0
        )

    def expectation(self, operator: Operator, x: ArrayLike | None = None, *, errors: bool = False) -> Any:
        """⟨operator⟩ for a sum of `bulk(...)` and `junction(...)`, or ⟨operator(x)⟩ for an operator without a place.

        It is real if the operator is Hermitian, and complex if not. In a mixture, build it from `field(name)`.
        """
        positions = None if x is None else questions.reals("x", x)
        return self._measured(expectation.Expectation(operator, self._gas, positions), errors)

    def dip_width(
        self, background: float | None = None, *, at: float | None = None, species: Name = None, errors: bool = False
    ) -> Any:
        """The full width at half maximum of the depletion `background` − n(x) around the position `at`, as a length.

        The background is the mean density N/L unless it is given. The position is by default that of the first
        junction or, if there are only profiles, that of the lowest density.
        """
        self._require_ring("dip", "solve a ring with a barrier")
        top = None if background is None else checks.positive("background", background)
        kinds = chosen(self._gas, species)
        centre = dip.centre(self._solution.probe()) if at is None else checks.finite("at", at)
        return self._measured(lambda probe: dip.dip_width(probe, top, centre, kinds), errors)
