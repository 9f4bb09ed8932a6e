"""A cMPS on the ring, and a tangent vector at it."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array, summed
from .._base.errors import InputError
from .envelope import Envelope
from .gauge import left_gauge

_NO_FLUX = np.zeros(0)


def _locked(matrix: Array) -> Array:
    matrix = np.asarray(matrix, dtype=complex)
    matrix.flags.writeable = False
    return matrix


def _square_matrices(**named: ArrayLike) -> list[Array]:
    matrices = []
    for name, value in named.items():
        try:
            matrix = np.array(value, dtype=complex, ndmin=2, order="C")
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a square matrix of numbers") from None
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
            raise InputError(f"{name} must be a square matrix, but its shape is {matrix.shape}")
        if not np.isfinite(matrix).all():
            raise InputError(f"{name} holds NaN or infinity; every entry must be finite")
        matrices.append(matrix)
    if len({matrix.shape for matrix in matrices}) > 1:
        shapes = ", ".join(f"{name} is {len(m)}×{len(m)}" for name, m in zip(named, matrices, strict=True))
        raise InputError(f"the matrices must have one size, but {shapes}")
    return matrices


@attrs.frozen(init=False, eq=False, repr=False)
class CMPS:
    """|Ψ⟩ = Tr[B P exp ∫₀ᴸ (Q + R ψ†(x)) dx] |0⟩, up to its norm.

    The matrices may come in any gauge. They are kept in the left gauge Q + Q† + R†R = 0, and are unchanged if they
    come in it. A reducible state that has no left gauge keeps its own.

    `bulk_flux` is the part a of a Hamiltonian's flux Ω that this state sees in the bulk, as ∂ − 2πia/L. It sees the
    rest as a twist of the junction, ψ(0) = e^{2πi(Ω − a)} ψ(L).

    `envelope` is None in a uniform state. Where the gas needs one, `ground_state` returns a *shaped* state, with the
    field ψ(x) = f(x) φ(u(x)): f is the envelope, du/dx = |f|², and φ is the cMPS above. B then sits at
    `envelope.origin`, and `joints` holds a boundary matrix for each further one of `envelope.junctions`.

    In the state of a mixture, `R` has the shape (species, D, D), and Rψ† is a sum over the species. Each has a bulk
    flux of its own in `bulk_fluxes`. On the infinite line, `length` is infinite and B is the identity.
    """

    Q: Array
    R: Array
    B: Array
    length: float
    bulk_flux: float
    envelope: Envelope | None
    joints: tuple[Array, ...]
    relative_flux: Array

    def __init__(self, Q: ArrayLike, R: ArrayLike, B: ArrayLike, length: float, *, bulk_flux: float = 0.0) -> None:
        length, bulk_flux = checks.positive("length", length), checks.finite("bulk_flux", bulk_flux)
        matrices = _square_matrices(Q=Q, R=R, B=B)
        if not matrices[2].any():
            raise InputError("B is zero, so the state is zero; the identity matrix is a good start")
        Q, R, B = map(_locked, left_gauge(*matrices))
        self.__attrs_init__(Q, R, B, length, bulk_flux, None, (), _NO_FLUX)

    @property
    def bond_dim(self) -> int:
        """D, the size of the matrices."""
        return len(self.Q)

    @property
    def bulk_fluxes(self) -> Array:
        """The bulk flux of each species: `bulk_flux`, plus in a mixture the species' `relative_flux`."""
        return self.bulk_flux + self.relative_flux if self.R.ndim == 3 else np.array([self.bulk_flux])

    def __repr__(self) -> str:
        shape = "" if self.envelope is None else f", envelope={self.envelope!r}"
        shape += f", species={len(self.R)}" if self.R.ndim == 3 else ""
        return f"CMPS(bond_dim={self.bond_dim}, length={self.length:g}, bulk_flux={self.bulk_flux:g}{shape})"


def gauged(
    Q: Array,
    R: Array,
    B: Array,
    length: float,
    bulk_flux: float,
    envelope: Envelope | None = None,
    joints: Any = (),
    relative_flux: Any = (),
) -> CMPS:
    """A state from matrices known to be in the left gauge, without checks or copies."""
    fluxes = _NO_FLUX if R.ndim == 2 else np.array(relative_flux if len(relative_flux) else np.zeros(len(R)), float)
    fluxes.flags.writeable = False
    state = object.__new__(CMPS)
    Q, R, B, *joints = map(_locked, (Q, R, B, *joints))
    state.__attrs_init__(Q, R, B, length, float(bulk_flux), envelope, tuple(joints), fluxes)
    return state


def changed(state: CMPS, **fields: Any) -> CMPS:
    """The state with some fields replaced, without checks."""
    names = "Q", "R", "B", "length", "bulk_flux", "envelope", "joints", "relative_flux"
    return gauged(**{name: getattr(state, name) for name in names} | fields)


def is_real(state: CMPS) -> bool:
    """Whether the matrices and the envelope are exactly real."""
    if state.Q.imag.any() or state.R.imag.any() or state.B.imag.any():
        return False
    return state.envelope is None or not any(part.imag.any() for part in (state.envelope.coefficients, *state.joints))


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
        return changed(
            state, Q=Q, R=state.R + W, B=state.B + step.Y, relative_flux=fluxes, envelope=envelope, joints=joints
        )
    Q = state.Q - (state.R + W / 2).conj().T @ W
    return gauged(Q, state.R + W, state.B + step.Y, state.length, state.bulk_flux + step.bulk_flux, envelope, joints)
