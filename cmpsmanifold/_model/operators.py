"""The language that Hamiltonians and observables are written in: normal-ordered products of ψ and ∂ψ."""

from __future__ import annotations

import cmath
import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import attrs
from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import InputError
from .forces import force_of
from .profiles import Columns, profile_of
from .sampling import Product, Profile
from .species import STATISTICS, Species, fermions, ordered

MIXED_NAMES = "plain psi and the fields of named species cannot be mixed; make every species with field(name)"


class Factor(NamedTuple):
    """ψ^fields (∂ψ)^derivatives.

    `species` has an entry for each of these operators, the derivative's last, and is empty for plain `psi`. The entries
    are `Species` as a Hamiltonian is written. In a `Model` they are indices, and left out where all are zero.
    """

    fields: int = 0
    derivatives: int = 0
    species: tuple[Any, ...] = ()

    @property
    def particles(self) -> int:
        return self.fields + self.derivatives

    @property
    def kinds(self) -> tuple[Any, ...]:
        """`species`, with the zeros written out."""
        return self.species or (0,) * self.particles

    @property
    def underived(self) -> Factor:
        """With ψ in the place of ∂ψ."""
        return Factor(self.particles, 0, tuple(sorted(self.species)))

    def of(self, *kinds: int) -> Factor:
        """The same factor of the species with these indices: one for all its operators, or one for each."""
        kinds = kinds * self.particles if len(kinds) == 1 else kinds
        return self._replace(species=kinds if any(kinds) else ())

    def times(self, other: Factor) -> tuple[Factor, int]:
        """The product, and the sign that it takes to sort it."""
        if self.derivatives + other.derivatives > 1:
            raise InputError("a term may hold at most one dpsi and one dpsi.dag: more are infinite in a cMPS")
        if self.particles and other.particles and bool(self.species) != bool(other.species):
            raise InputError(MIXED_NAMES)
        operators = [(i >= each.fields, kind) for each in (self, other) for i, kind in enumerate(each.species)]
        species, sign = ordered(operators)
        return Factor(self.fields + other.fields, self.derivatives + other.derivatives, species), sign

    def names(self, suffix: str) -> list[str]:
        names = [f"psi{suffix}"] * self.fields + [f"dpsi{suffix}"] * self.derivatives
        owners = [f"{kind}." if isinstance(kind, Species) else f"species[{kind}]." for kind in self.species]
        return [owner + name for owner, name in zip(owners, names, strict=True)] if owners else names


class Term(NamedTuple):
    """bra† ket at a place: "bulk", "junction", "wall", "core" for an infinite contact term, or "" until it is placed.

    `at` is the position of a junction or a wall, and `profile` a factor that varies along the ring.

    The place "pair" is that of a `force` between all pairs of particles. It has no fields of its own.
    """

    place: str
    bra: Factor
    ket: Factor
    at: float = 0.0
    profile: Profile | None = None
    force: Profile | None = None

    @property
    def adjoint(self) -> Term:
        return self._replace(bra=self.ket, ket=self.bra)

    @property
    def is_point(self) -> bool:
        """Whether it acts at one position."""
        return self.place in ("junction", "wall")

    @property
    def is_contact(self) -> bool:
        """Whether it counts pairs of particles that meet, as ψ†²ψ² and n_a n_b do."""
        return self.bra == self.ket and (self.ket.fields, self.ket.derivatives) == (2, 0)

    def __str__(self) -> str:
        varying = [] if self.profile is None else [str(self.profile)]
        product = "*".join(varying + self.bra.names(".dag") + self.ket.names("")) or "1"
        position = [f"at={self.at!r}"] if self.at else []
        if self.place == "pair":
            return str(self.force) if str(self.force).startswith("pair") else "pair(w)"
        if self.place == "wall":
            return f"wall({''.join(position)})"
        if self.place == "core":
            return f"bulk(float('inf')*{product})"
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
            if not (cmath.isfinite(coefficient) or (coefficient == math.inf and not term.place)):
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
            return Operator((term, _times(c, _number(other))) for term, c in self._terms.items())
        products = ((*_product(s, t), _times(a, b)) for s, a in self._terms.items() for t, b in other._terms.items())
        return Operator((term, c if sign > 0 else -c) for term, sign, c in products if sign)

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


def _times(a: complex, b: complex) -> complex:
    """A product of complex numbers would give infinity an imaginary part of NaN."""
    return a * b if a.imag or b.imag else complex(a.real * b.real)


def _operator(value: Operator | complex) -> Operator:
    return value if isinstance(value, Operator) else Operator([(Term("", Factor(), Factor()), _number(value))])


def _product(left: Term, right: Term) -> tuple[Term, int]:
    """The product in normal order, and its sign."""
    if left.place or right.place:
        raise InputError("placed operators cannot be multiplied; multiply inside bulk(...) or junction(...)")
    if {*left.ket.kinds} & {*right.bra.kinds}:
        raise InputError(f"{left} * {right} is not normal-ordered; write every .dag factor on the left")
    varying = (
        Product((left.profile, right.profile)) if left.profile and right.profile else left.profile or right.profile
    )
    (bra, first), (ket, second) = right.bra.times(left.bra), left.ket.times(right.ket)
    passing = (-1) ** (fermions(left.ket.species) * fermions(right.bra.species))
    return Term("", bra, ket, profile=varying), first * second * passing


def _place(place: str, density: Operator | complex, at: float = 0.0) -> Operator:
    terms = terms_of(_operator(density))
    if any(term.place for term in terms):
        raise InputError(f"{place}(...) got an operator that is placed already; place each term once")
    for term, coefficient in terms.items():
        if coefficient == math.inf and not (place == "bulk" and term.is_contact and term.profile is None):
            raise InputError(
                f"the coefficient of {term} in {place}(...) is inf; it must be finite. Only a contact repulsion in "
                "the bulk may be infinite, and an infinite barrier is wall()"
            )
    return Operator(
        (term._replace(place="core"), 1) if c == math.inf else (term._replace(place=place, at=at), c)
        for term, c in terms.items()
    )


def bulk(density: Operator) -> Operator:
    """∫₀ᴸ density(x) dx. A contact repulsion may have the coefficient `math.inf`, which makes a hard core."""
    return _place("bulk", density)


def junction(density: Operator, at: float = 0.0) -> Operator:
    """The density at the point x = `at`, as the mean of its two sides. A ring may have any number of junctions."""
    return _place("junction", density, checks.finite("at", at) + 0.0)


def wall(at: float = 0.0) -> Operator:
    """A hard wall at x = `at`, where ψ = 0 on both sides. One wall turns the ring into a box."""
    return Operator([(WALL._replace(at=checks.finite("at", at) + 0.0), 1)])


def profile(
    V: Callable[..., Any] | ArrayLike | str | os.PathLike[str],
    values: ArrayLike | None = None,
    *,
    columns: Columns = None,
) -> Operator:
    """A real coefficient that varies along the ring. A potential is `bulk(profile(V) * psi.dag * psi)`.

    `profile(V)` takes a function of x in [0, L). It is called with arrays, or with single numbers if that fails.
    `profile(x, values)` takes a table, and `profile("potential.csv")` a file with those two columns. `columns`
    chooses them among others, by name or by number from 0, as in `columns=("x", "U")`. Smooth rows are joined by
    polynomials, a step or a kink by a straight line, and what the rows leave open is a part of a result's error bars.
    """
    return Operator([(Term("", Factor(), Factor(), profile=profile_of(V, values, columns)), 1)])


def pair(
    w: Callable[..., Any] | ArrayLike | str | os.PathLike[str],
    values: ArrayLike | None = None,
    *,
    columns: Columns = None,
) -> Operator:
    """Σ_{i<j} w(r_ij), a force of finite range between all pairs of particles. Add it beside `bulk(...)`.

    r is the shorter distance along the ring, so w is called from 0 to L/2. On the line it is the plain distance. w must
    be real and finite, at r = 0 too. It is called with arrays, or with single numbers if that fails.
    `pair(r, values)` takes a table from r = 0 on, and `pair("force.csv")` a file with those two columns, which
    `columns` chooses as in `profile`.
    """
    return Operator([(Term("pair", Factor(), Factor(), force=force_of(w, values, columns)), 1)])


def terms_of(operator: Operator) -> Mapping[Term, complex]:
    """The coefficient of each term."""
    return MappingProxyType(operator._terms)


@attrs.frozen
class Field:
    """One species, as `field` returns it. `psi` is its field, and `dpsi` that field's covariant derivative."""

    name: str
    statistics: str
    flux: float

    def _operator(self, fields: int, derivatives: int) -> Operator:
        species = Species(self.name, self.statistics, self.flux)
        return Operator([(Term("", Factor(), Factor(fields, derivatives, (species,))), 1)])

    @property
    def psi(self) -> Operator:
        return self._operator(1, 0)

    @property
    def dpsi(self) -> Operator:
        return self._operator(0, 1)


def field(name: str, statistics: str = "bose", *, flux: float = 0.0) -> Field:
    """A species of particles, with the operators `.psi` and `.dpsi`. `statistics` is "bose" or "fermi".

    Its `flux` adds to the Hamiltonian's. Its mass m is in its kinetic term, `bulk(a.dpsi.dag * a.dpsi / (2 * m))`.
    The fields of all fermions anticommute, so `up.psi.dag * up.psi * down.psi.dag * down.psi` is n↑ n↓.
    """
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f"a species needs a printable name, such as 'up', not {name!r}")
    if statistics not in STATISTICS:
        raise checks.unknown("statistics", statistics, STATISTICS)
    return Field(name, statistics, checks.finite("flux", flux) + 0.0)


psi = Operator([(Term("", Factor(), Factor(fields=1)), 1)])
"""The field ψ(x)."""

dpsi = Operator([(Term("", Factor(), Factor(derivatives=1)), 1)])
"""Its covariant derivative (∂ − 2πiΩ/L) ψ(x), where Ω is the Hamiltonian's `flux`."""
