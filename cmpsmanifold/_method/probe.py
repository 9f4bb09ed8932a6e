"""What a kind of state must be able to measure, and how the error of a measurement is asked for."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._model.model import Model
from .._model.operators import Factor, Term
from .._model.sampling import Sampled
from .species import Kinds

Local = tuple[tuple[Factor, Factor, complex], ...]
"""Σ coefficient · bra† ket at one position. All its terms take away the same number of particles."""


class Probe(Protocol):
    """One normalised state, ready to be measured. `Observables` checks the questions and defines each answer.

    Positions are arrays of any one shape. They are periodic on a ring, nothing lies outside a trap's window, and at a
    junction a value is the mean of its two sides. `kinds`, `first` and `second` are species that count together. A
    measurement that has no meaning for a kind of state raises an `InputError` that names it.
    """

    @property
    def model(self) -> Model: ...

    @property
    def exact_number(self) -> bool:
        """Whether the state has exactly N particles."""

    def edges(self) -> Array:
        """Positions over one length, between which the density is smooth."""

    def number(self, kinds: Kinds) -> float: ...

    def density(self, x: Array, kinds: Kinds) -> Array: ...

    def one_body(self, x: Array, y: Array, kinds: Kinds) -> Array:
        """⟨ψ†(x) ψ(y)⟩, as a complex array."""

    def two_body(self, x: Array, y: Array, first: Kinds, second: Kinds) -> Array:
        """⟨ψ†(x) ψ†(y) ψ(y) ψ(x)⟩."""

    def local(self, terms: Local, x: Array) -> Array:
        """⟨terms(x)⟩, where ∂ψ is the covariant derivative."""

    def integral(self, terms: Local, profile: Sampled | None) -> complex:
        """∫ profile(x) ⟨terms(x)⟩ dx."""

    def pair_energy(self, term: Term) -> float:
        """⟨Σ w(r)⟩ for the term's force."""

    def occupations(self, n: Array, kind: int) -> Array:
        """Of the plane waves with k = 2πn/L, for a flat array n."""

    def structure_factor(self, n: Array, first: Kinds, second: Kinds, *, connected: bool) -> Array: ...

    def natural_occupations(self, count: int, kind: int) -> Array: ...

    def natural_orbital(self, x: Array, index: int, kind: int) -> Array: ...

    def contact(self, first: Kinds, second: Kinds) -> float:
        """The part of the 1/k⁴ tail of the `first` species that comes from meeting the `second`."""

    def entropies(self, start: Array, stop: Array) -> Array: ...

    def number_variance(self, kinds: Kinds) -> float: ...

    def correlation_length(self) -> float: ...


Measure = Callable[[Probe], ArrayLike]


class Bars:
    """The errors of one state's measurements. A kind of state supplies `__call__`, and the floors that it needs."""

    def __call__(self, measure: Measure, value: Array, *, ripples: bool = False, flat: bool = False) -> Array:
        """The error of `value`, which `measure` gave. It has Friedel's `ripples`, or is `flat`, the same everywhere."""
        raise NotImplementedError

    def coherence(self, x: Array, y: Array, kinds: Kinds) -> Array:
        """The least error of g₁(x, y)."""
        return np.zeros(x.shape)

    def condensate(self, kind: int) -> float:
        """The least error of the condensate fraction."""
        return 0.0

    def occupations(self, n: Array, kind: int) -> Array:
        """The least error of the occupations of plane waves."""
        return np.zeros(n.shape)
