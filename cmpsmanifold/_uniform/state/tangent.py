"""A tangent vector at a cMPS, its coordinates, and the step along it."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..._base.arrays import Array, summed
from ..._base.errors import InputError
from .cmps import CMPS, in_left_gauge, with_fields


def extra_of(state: CMPS, coefficients: Array, joints: Any, W: Array | None = None) -> Array:
    """A tangent's `extra`, from its steps of the envelope's coefficients and of the joints, and a mixture's `W`."""
    head = np.zeros(_before_envelope(state))
    if W is not None and W.ndim == 3:
        head[: 2 * W[1:].size] = np.ascontiguousarray(W[1:], complex).ravel().view(float)
    return np.append(head, np.concatenate([coefficients, *joints], axis=None, dtype=complex).view(float))


def _before_envelope(state: CMPS) -> int:
    """A mixture's `extra` starts as that of its uniform state does."""
    return 0 if state.R.ndim == 2 else 2 * state.R[1:].size + len(state.R)


def extra_size(state: CMPS) -> int:
    """The number of `extra` coordinates of a tangent at this state."""
    shaping = 0 if state.envelope is None else state.envelope.grid.size + len(state.joints) * state.B.size
    return _before_envelope(state) + 2 * shaping


def tangent_of(W: Array, Y: Array, splits: Any = ()) -> Tangent:
    """The tangent of a uniform state, from the steps of each species' R and bulk flux."""
    if W.ndim == 2:
        return Tangent(W, Y, bulk_flux=float(splits[0]) if len(splits) else 0.0)
    others = np.ascontiguousarray(W[1:], complex).ravel().view(float)
    return Tangent(W[0], Y, extra=np.append(others, splits if len(splits) else np.zeros(len(W))))


def steps_of(state: CMPS, step: Tangent) -> tuple[Array, Array]:
    """The inverse of `tangent_of`: W, in the shape of the state's R, and the step of each bulk flux."""
    if state.R.ndim == 2:
        return step.W, np.array([step.bulk_flux])
    W, count, size = np.zeros(state.R.shape, complex), len(state.R), 2 * state.R[1:].size
    W[0] = step.W
    if not step.extra.size:
        return W, np.zeros(count)
    if step.extra.size < size + count or (state.envelope is None and step.extra.size > size + count):
        raise InputError("the tangent belongs to a state with other species; make it from this state's gradient")
    W[1:] = np.ascontiguousarray(step.extra[:size]).view(complex).reshape(W[1:].shape)
    return W, step.extra[size : size + count]


def parts_of(state: CMPS, step: Tangent) -> tuple[Array, Array]:
    """The inverse of `extra_of`. A tangent without an `extra` leaves the envelope and the joints as they are."""
    size, shape = 0 if state.envelope is None else state.envelope.grid.size, (len(state.joints), *state.B.shape)
    extra = step.extra[_before_envelope(state) :]
    if not extra.size:
        return np.zeros(size, complex), np.zeros(shape, complex)
    if step.extra.size != extra_size(state):
        raise InputError("the tangent belongs to a state with another envelope; make it from this state's gradient")
    steps = np.ascontiguousarray(extra).view(complex)
    return steps[:size], steps[size:].reshape(shape)


def _real(value: ArrayLike) -> Array:
    return np.asarray(value, dtype=float)


def _sum(first: Array, second: Array) -> Array:
    """What the shorter lacks is zero."""
    if first.size == second.size:
        return first + second
    short, long = sorted((first, second), key=len)
    return long + np.pad(short, (0, long.size - short.size)) if short.size else long


def _complex(value: ArrayLike) -> Array:
    return np.asarray(value, dtype=complex)


@attrs.frozen(eq=False)
class Tangent:
    """A step (W, Y) = (δR, δB), with δQ = V = −R†W, or a gradient with respect to one.

    `bulk_flux` is the step of the state's flux split. It is zero unless the objective lets the split move. `extra`
    holds the real coordinates of a step of the envelope and the joints, or of a mixture's further species and
    their bulk fluxes. It is empty at a uniform state of one species.
    Tangents add, subtract and scale. A gradient g changes the value by 2 g.dot(step) to first order.
    """

    W: Array = attrs.field(converter=_complex)
    Y: Array = attrs.field(converter=_complex)
    bulk_flux: float = attrs.field(default=0.0, kw_only=True)
    extra: Array = attrs.field(default=np.zeros(0), converter=_real, kw_only=True, repr=False)

    __array_ufunc__ = None  # so that numpy's scalars defer to __rmul__

    def dot(self, other: Tangent) -> float:
        """The Euclidean product Re Tr[W†W′ + Y†Y′] + a a′, plus that of the `extra` coordinates."""
        product = (np.vdot(self.W, other.W) + np.vdot(self.Y, other.Y)).real + self.bulk_flux * other.bulk_flux
        return float(product + self.extra[: other.extra.size] @ other.extra[: self.extra.size])

    def to_vector(self) -> Array:
        """Real coordinates, in which `dot` is the plain dot product. There are 4D² + 1, and then the `extra` ones."""
        return np.concatenate([self.W.ravel().view(float), self.Y.ravel().view(float), [self.bulk_flux], self.extra])

    @classmethod
    def from_vector(cls, vector: ArrayLike, *, like: Tangent | CMPS | None = None) -> Tangent:
        """The inverse of `to_vector`. At a shaped state or a mixture, give that state or a tangent at it as `like`."""
        coordinates = np.array(vector, dtype=float)
        if like is None:
            D, extra = round((coordinates.size // 4) ** 0.5), 0
        elif isinstance(like, CMPS):
            D, extra = like.bond_dim, extra_size(like)
        elif isinstance(like, Tangent):
            D, extra = len(like.Y), like.extra.size
        else:
            raise InputError(f"like must be a Tangent or a CMPS, not a {type(like).__name__}")
        plain = 4 * D * D + 1
        if coordinates.shape != (plain + extra,):
            expected = (
                "4D² + 1 coordinates, or more with like=state" if like is None else f"{plain + extra} coordinates"
            )
            raise InputError(f"a tangent has {expected}, but this vector's shape is {coordinates.shape}")
        W, Y = coordinates[: plain - 1].view(complex).reshape(2, D, D)
        return cls(W, Y, bulk_flux=float(coordinates[plain - 1]), extra=coordinates[plain:])

    def __add__(self, other: Tangent) -> Tangent:
        flux, extra = self.bulk_flux + other.bulk_flux, _sum(self.extra, other.extra)
        return Tangent(self.W + other.W, self.Y + other.Y, bulk_flux=flux, extra=extra)

    def __sub__(self, other: Tangent) -> Tangent:
        flux, extra = self.bulk_flux - other.bulk_flux, _sum(self.extra, -other.extra)
        return Tangent(self.W - other.W, self.Y - other.Y, bulk_flux=flux, extra=extra)

    def __mul__(self, factor: complex) -> Tangent:
        flux, extra = float(factor.real * self.bulk_flux), factor.real * self.extra
        return Tangent(factor * self.W, factor * self.Y, bulk_flux=flux, extra=extra)

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> Tangent:
        return self * (1 / divisor)

    def __neg__(self) -> Tangent:
        return self * -1.0


def retract(state: CMPS, step: Tangent) -> CMPS:
    """Q − R†W − ½W†W, R + W, B + Y, which keeps the left gauge exactly. An envelope keeps ∫|f|² dx = L."""
    W, envelope, joints = step.W, state.envelope, state.joints
    if envelope is not None and step.extra.size:
        coefficients, steps = parts_of(state, step)
        envelope = envelope.grid.normalised(envelope.coefficients + coefficients)
        joints = tuple(joint + Y for joint, Y in zip(joints, steps, strict=True))
    if state.R.ndim == 3:
        W, splits = steps_of(state, step)
        Q, fluxes = state.Q - summed(state.R + W / 2, W), state.relative_flux + splits
        return with_fields(
            state, Q=Q, R=state.R + W, B=state.B + step.Y, relative_flux=fluxes, envelope=envelope, joints=joints
        )
    Q = state.Q - (state.R + W / 2).conj().T @ W
    return in_left_gauge(
        Q, state.R + W, state.B + step.Y, state.length, state.bulk_flux + step.bulk_flux, envelope, joints
    )
