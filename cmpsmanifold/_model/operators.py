"""The language that Hamiltonians and observables are written in: normal-ordered products of ψ and ∂ψ."""

from __future__ import annotations

import cmath
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import InputError
from .profiles import Product, Profile, profile_of


class Factor(NamedTuple):
    """ψ^fields (∂ψ)^derivatives."""

    fields: int = 0
    derivatives: int = 0

    @property
    def particles(self) -> int:
        return self.fields + self.derivatives

    def times(self, other: Factor) -> Factor:
        if self.derivatives + other.derivatives > 1:
            raise InputError("a term may hold at most one dpsi and one dpsi.dag: more are infinite in a cMPS")
        return Factor(self.fields + other.fields, self.derivatives + other.derivatives)

    def names(self, suffix: str) -> list[str]:
        return [f"psi{suffix}"] * self.fields + [f"dpsi{suffix}"] * self.derivatives


class Term(NamedTuple):
    """bra† ket at a place: "bulk", "junction", "wall", or "" until it is placed.

    `at` is the position of a junction or a wall, and `profile` a factor that varies along the ring.
    """

    place: str
    bra: Factor
    ket: Factor
    at: float = 0.0
    profile: Profile | None = None

    @property
    def adjoint(self) -> Term:
        return self._replace(bra=self.ket, ket=self.bra)

    def __str__(self) -> str:
        varying = [] if self.profile is None else [str(self.profile)]
        product = "*".join(varying + self.bra.names(".dag") + self.ket.names("")) or "1"
        position = [f"at={self.at!r}"] if self.at else []
        if self.place == "wall":
            return f"wall({''.join(position)})"
        return f"{self.place}({', '.join([product, *position])})" if self.place else product


WALL = Term("wall", Factor(), Factor())


class Operator:
    """A sum of normal-ordered products of `psi` and `dpsi`.

    Build one with +, −, *, /, ** and `.dag`, and place it with `bulk` or `junction`.
    """

    __slots__ = ("_terms",)
    __array_ufunc__ = None  # so that numpy's scalars defer to __rmul__

    def __init__(self, _terms: Iterable[tuple[Term, complex]] = (), /) -> None:
        total: dict[Term, complex] = {}
        for term, coefficient in _terms:
            if not cmath.isfinite(coefficient):
                raise InputError(f"the coefficient of {term} is {coefficient}; it must be finite")
            total[term] = total.get(term, 0) + complex(coefficient)
        self._terms = {term: coefficient for term, coefficient in total.items() if coefficient}

    @property
    def dag(self) -> Operator:
        """The adjoint."""
        return Operator((t.adjoint, c.conjugate()) for t, c in self._terms.items())

    def __add__(self, other: Operator | complex) -> Operator:
        return Operator([*self._terms.items(), *_operator(other)._terms.items()])

    __radd__ = __add__

    def __neg__(self) -> Operator:
        return self * -1

    def __sub__(self, other: Operator | complex) -> Operator:
        return self + -_operator(other)

    def __rsub__(self, other: complex) -> Operator:
        return -self + other

    def __mul__(self, other: Operator | complex) -> Operator:
        if not isinstance(other, Operator):
            return Operator((term, coefficient * _number(other)) for term, coefficient in self._terms.items())
        return Operator((_product(s, t), a * b) for s, a in self._terms.items() for t, b in other._terms.items())

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> Operator:
        return self * (1 / _number(divisor))

    def __pow__(self, exponent: int) -> Operator:
        result = _operator(1)
        for _ in range(checks.whole("an operator's exponent", exponent, least=0, most=16)):
            result = result * self
        return result

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Operator) and self._terms == other._terms

    def __hash__(self) -> int:
        return hash(frozenset(self._terms.items()))

    def __repr__(self) -> str:
        return " + ".join(f"{c if c.imag else c.real!r}*{term}" for term, c in self._terms.items()) or "0"


def _number(value: object) -> complex:
    value = checks.scalar(value)
    if callable(value):
        raise InputError(f"a coefficient that varies with x must be wrapped: write profile(V), not {value!r}")
    if not isinstance(value, numbers.Complex):
        raise InputError(f"an operator combines with operators and numbers, not with {value!r}")
    return complex(value)


def _operator(value: Operator | complex) -> Operator:
    return value if isinstance(value, Operator) else Operator([(Term("", Factor(), Factor()), _number(value))])


def _product(left: Term, right: Term) -> Term:
    if left.place or right.place:
        raise InputError("placed operators cannot be multiplied; multiply inside bulk(...) or junction(...)")
    if left.ket.particles and right.bra.particles:
        raise InputError(f"{left} * {right} is not normal-ordered; write every .dag factor on the left")
    varying = (
        Product((left.profile, right.profile)) if left.profile and right.profile else left.profile or right.profile
    )
    return Term("", left.bra.times(right.bra), left.ket.times(right.ket), profile=varying)


def _place(place: str, density: Operator | complex, at: float = 0.0) -> Operator:
    terms = terms_of(_operator(density))
    if any(term.place for term in terms):
        raise InputError(f"{place}(...) got an operator that is placed already; place each term once")
    return Operator((term._replace(place=place, at=at), coefficient) for term, coefficient in terms.items())


def bulk(density: Operator) -> Operator:
    """∫₀ᴸ density(x) dx."""
    return _place("bulk", density)


def junction(density: Operator, at: float = 0.0) -> Operator:
    """The density at the point x = `at`, as the mean of its two sides. A ring may have any number of junctions."""
    return _place("junction", density, checks.finite("at", at) + 0.0)


def wall(at: float = 0.0) -> Operator:
    """A hard wall at x = `at`, where ψ = 0 on both sides. One wall turns the ring into a box."""
    return Operator([(WALL._replace(at=checks.finite("at", at) + 0.0), 1)])


def profile(V: Callable[..., Any] | ArrayLike | str | os.PathLike[str], values: ArrayLike | None = None) -> Operator:
    """A real coefficient that varies along the ring. A potential is `bulk(profile(V) * psi.dag * psi)`.

    `profile(V)` takes a function of x in [0, L). It is called with arrays, or with single numbers if that fails.
    `profile(x, values)` takes a table, and `profile("potential.csv")` a file with those two columns. A table is
    interpolated by piecewise cubics that do not overshoot it.
    """
    return Operator([(Term("", Factor(), Factor(), profile=profile_of(V, values)), 1)])


def terms_of(operator: Operator) -> Mapping[Term, complex]:
    """The coefficient of each term."""
    return MappingProxyType(operator._terms)


psi = Operator([(Term("", Factor(), Factor(fields=1)), 1)])
"""The field ψ(x)."""

dpsi = Operator([(Term("", Factor(), Factor(derivatives=1)), 1)])
"""Its covariant derivative (∂ − 2πiΩ/L) ψ(x), where Ω is the Hamiltonian's `flux`."""
