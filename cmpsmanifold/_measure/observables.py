"""What is measured in a state.

The physical field is periodic. It is the state's own field times e^{2πi(Ω − a)x/L}, where a is `state.bulk_flux`.
"""

from __future__ import annotations

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._base.errors import InputError
from .._base.threads import solver_threads
from .._model.model import Model
from .._model.operators import WALL, Factor, Operator, Term, terms_of
from .._state.cmps import CMPS
from .._transfer import Engine, Insertion
from .._variational.ensembles import Projection, boundary
from .correlations import Local, Ring, ring_of

_FIELD: Local = ((Factor(), Factor(1), 1),)
_CREATOR: Local = ((Factor(1), Factor(), 1),)
_DENSITY: Local = ((Factor(1), Factor(1), 1),)
_CONSTANT = Term("", Factor(), Factor())

_SHALLOWEST_DIP = 1e-3


def _reals(name: str, value: ArrayLike) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} must be a number or a rectangular array of numbers") from None
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite real numbers, not {reprlib.repr(value)}")
    return array.astype(float)


def _plain(values: Array) -> Any:
    """A Python number for a single position, and an array for an array of them."""
    return values if values.ndim else values.item()


def _ratio(numerator: Array, denominator: Array) -> Array:
    return np.divide(numerator, denominator, out=np.full_like(numerator, np.nan), where=denominator > 0)


class Observables:
    """The measurements of `state`, projected by `_projection`, on the ring of `_model`.

    Positions are numbers or arrays, and periodic. The junction is at 0, where a value is the mean of its two sides.
    """

    state: CMPS
    _model: Model
    _projection: Projection

    @property
    def _ring(self) -> Ring:
        return ring_of(self.state, self._projection)

    @property
    def _twist(self) -> float:
        return self._model.flux - self.state.bulk_flux

    def _phase(self, x: Array) -> Array:
        return np.exp(2j * np.pi * self._twist * x / self.state.length)

    def _around(self, measure: Callable[..., Array], **positions: ArrayLike) -> Array:
        """Broadcast the positions, fold them on to the ring, and take the mean of the junction's sides."""
        arrays, L = [_reals(name, value) for name, value in positions.items()], self.state.length
        try:
            points = np.array(np.broadcast_arrays(*arrays))
        except ValueError:
            raise InputError(
                f"x has the shape {arrays[0].shape} and y {arrays[1].shape}, which do not broadcast; "
                "for every pair, pass x[:, None] and y"
            ) from None
        flat = points.reshape(len(arrays), -1) % L
        touching = (flat == 0).any(0)
        values = measure(*np.hstack([flat, np.where(flat == 0, L, flat)[:, touching]]))
        values, other_side = values[: len(touching)], values[len(touching) :]
        values[touching] = (values[touching] + other_side) / 2
        return values.reshape(points.shape[1:])

    def _density(self, x: ArrayLike) -> Array:
        # Rounding can take a density that vanishes below zero.
        return self._around(lambda x: np.maximum(self._ring.at((_DENSITY,), x).real, 0), x=x)

    def density(self, x: ArrayLike) -> Any:
        """n(x) = ⟨ψ†ψ(x)⟩."""
        return _plain(self._density(x))

    def g1(self, x: ArrayLike, y: ArrayLike, *, normalised: bool = True) -> Any:
        """The one-body correlation ⟨ψ†(x) ψ(y)⟩/√(n(x) n(y)), or its numerator alone. It is complex."""

        def measure(x: Array, y: Array) -> Array:
            values = self._ring.at((_CREATOR, _FIELD), np.minimum(x, y), np.maximum(x, y))
            return np.where(x > y, values.conj(), np.where(x == y, values.real, values)) * self._phase(y - x)

        values = self._around(measure, x=x, y=y)
        return _plain(_ratio(values, np.sqrt(self._density(x) * self._density(y))) if normalised else values)

    def g2(self, x: ArrayLike, y: ArrayLike, *, normalised: bool = True) -> Any:
        """The pair correlation ⟨ψ†(x) ψ†(y) ψ(y) ψ(x)⟩/(n(x) n(y)), or its numerator alone."""

        def measure(x: Array, y: Array) -> Array:
            return np.maximum(self._ring.at((_DENSITY, _DENSITY), np.minimum(x, y), np.maximum(x, y)).real, 0)

        values = self._around(measure, x=x, y=y)
        return _plain(_ratio(values, self._density(x) * self._density(y)) if normalised else values)

    def momentum_distribution(self, n: ArrayLike) -> Any:
        """The occupation of the plane wave with k = 2πn/L, for a whole number n or an array of them.

        It is (1/L) ∫∫ e^{ik(x − y)} ⟨ψ†(x) ψ(y)⟩ dx dy, and its sum over all n is the particle number.
        """
        modes = _reals("n", n)
        if (modes % 1).any() or (np.abs(modes) > 1e12).any():
            raise InputError(
                f"n numbers the momenta k = 2πn/L, so it must hold whole numbers up to 1e12, not {reprlib.repr(n)}; "
                "try range(-20, 21)"
            )
        distinct, index = np.unique(modes, return_inverse=True)
        whole = round(self._twist)
        ordered = self._ring.fourier((_CREATOR, _FIELD), distinct - whole, whole - self._twist)
        return _plain(np.maximum(2 * ordered.real / self.state.length, 0)[index.ravel()].reshape(modes.shape))

    def number_variance(self) -> float:
        """⟨N̂²⟩ − ⟨N̂⟩², which is zero with exactly N particles."""
        if self._projection.sectors > 1:
            return 0.0
        state, phases = self.state, np.ones(1, complex)
        with solver_threads():
            propagator = Engine()(state, phases)
            M, n = boundary(state, phases), Insertion(state.R[None], state.R[None], np.ones(1, int), phases)
            lifted = propagator.lift(n)
            moments = propagator.exponential, propagator.first(lifted), propagator.second(lifted, lifted, n)
            norm, first, second = (moment.trace(M)[0].real for moment in moments)
        return max(float(second / norm - (first / norm) ** 2), 0.0)

    def expectation(self, operator: Operator, x: ArrayLike | None = None) -> Any:
        """⟨operator⟩ for a sum of `bulk(...)` and `junction(...)`, or ⟨operator(x)⟩ for an operator without a place.

        It is real if the operator is Hermitian, and complex if not.
        """
        groups = _by_place_and_charge(operator, placed=x is None)
        if self._projection.sectors > 1:
            groups = {key: local for key, local in groups.items() if not key[1]}

        def local(place: str, x: ArrayLike) -> Array:
            def measure(x: Array) -> Array:
                total = np.zeros(len(x), complex)
                for (where, charge), terms in groups.items():
                    if where == place:
                        total += self._ring.at((terms,), x) * self._phase(charge * x)
                return total

            return self._around(measure, x=x)

        if x is not None:
            value = local("", x)
        else:
            value = local("junction", 0.0) + terms_of(operator).get(_CONSTANT, 0)
            for (place, charge), terms in groups.items():
                if place == "bulk":
                    value += self._ring.fourier((terms,), np.zeros(1), -charge * self._twist)[0]
        return _plain(np.asarray(value.real if _is_hermitian(operator) else value))

    def dip_width(self, background: float | None = None) -> float:
        """The full width at half maximum of the depletion `background` − n(x) around the junction, as a length.

        The background is the mean density N/L unless it is given.
        """
        from scipy.optimize import brentq

        L, bottom = self.state.length, self.density(0.0)
        mean = float(self._ring.fourier((_DENSITY,), np.zeros(1))[0].real) / L
        top = mean if background is None else checks.positive("background", background)
        if not top - bottom > _SHALLOWEST_DIP * top:
            raise InputError(
                f"the density has no dip: it is {bottom:.6g} at the junction, and the background is {top:.6g}; "
                "a dip needs a repulsive barrier"
            )
        level, width = (top + bottom) / 2, 0.0
        distances = np.append(0.0, np.geomspace(1e-3 * min(L, 1 / mean), L * (1 - 1e-9), 600))
        for side in (1, -1):
            above = np.nonzero(self._density(side * distances) > level)[0]
            if not len(above):
                raise InputError(f"the density never rises half way to the background {top:.6g}; give a lower one")
            inner, outer = side * distances[above[0] - 1 : above[0] + 1]
            width += abs(brentq(lambda x: self.density(x) - level, inner, outer, xtol=1e-12 * abs(outer)))
        return width


def _is_hermitian(operator: Operator) -> bool:
    terms = terms_of(operator)
    return all(abs(terms.get(term, 0) - c) <= 1e-14 * abs(c) for term, c in terms_of(operator.dag).items())


def _by_place_and_charge(operator: Operator, *, placed: bool) -> dict[tuple[str, int], Local]:
    """An operator's terms, by their place and by the number of particles that they take away."""
    if not isinstance(operator, Operator):
        raise InputError(f"expected an operator, such as bulk(psi.dag * psi), not {reprlib.repr(operator)}")
    groups: dict[tuple[str, int], Local] = {}
    for term, coefficient in terms_of(operator).items():
        if term == WALL:
            raise InputError("wall() is a boundary condition and has no expectation value; leave it out")
        if placed and not term.place and term != _CONSTANT:
            raise InputError(f"the term {term} has no place; wrap it in bulk(...) or junction(...), or give x")
        if term.place and not placed:
            raise InputError(f"the term {term} is placed already; leave out x, or pass the operator without a place")
        key = term.place, term.ket.particles - term.bra.particles
        groups[key] = (*groups.get(key, ()), (term.bra, term.ket, coefficient))
    return groups
