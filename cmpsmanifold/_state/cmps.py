"""A cMPS on the ring, and a tangent vector at it."""

from __future__ import annotations

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.arrays import Array
from .._base.errors import InputError
from .gauge import left_gauge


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
    """

    Q: Array
    R: Array
    B: Array
    length: float
    bulk_flux: float

    def __init__(self, Q: ArrayLike, R: ArrayLike, B: ArrayLike, length: float, *, bulk_flux: float = 0.0) -> None:
        length, bulk_flux = checks.positive("length", length), checks.finite("bulk_flux", bulk_flux)
        matrices = _square_matrices(Q=Q, R=R, B=B)
        if not matrices[2].any():
            raise InputError("B is zero, so the state is zero; the identity matrix is a good start")
        _fill(self, *left_gauge(*matrices), length, bulk_flux)

    @property
    def bond_dim(self) -> int:
        """D, the size of the matrices."""
        return len(self.Q)

    def __repr__(self) -> str:
        return f"CMPS(bond_dim={self.bond_dim}, length={self.length:g}, bulk_flux={self.bulk_flux:g})"


def _fill(state: CMPS, Q: Array, R: Array, B: Array, length: float, bulk_flux: float) -> None:
    for name, matrix in (("Q", Q), ("R", R), ("B", B)):
        matrix = np.asarray(matrix, dtype=complex)
        matrix.flags.writeable = False
        object.__setattr__(state, name, matrix)
    object.__setattr__(state, "length", length)
    object.__setattr__(state, "bulk_flux", float(bulk_flux))


def gauged(Q: Array, R: Array, B: Array, length: float, bulk_flux: float) -> CMPS:
    """A state from matrices known to be in the left gauge, without checks or copies."""
    state = object.__new__(CMPS)
    _fill(state, Q, R, B, length, bulk_flux)
    return state


def is_real(state: CMPS) -> bool:
    """Whether Q, R and B are exactly real."""
    return not (state.Q.imag.any() or state.R.imag.any() or state.B.imag.any())


def _complex(value: ArrayLike) -> Array:
    return np.asarray(value, dtype=complex)


@attrs.frozen(eq=False)
class Tangent:
    """A step (W, Y) = (δR, δB), with δQ = V = −R†W, or a gradient with respect to one.

    `bulk_flux` is the step of the state's flux split. It is zero unless the objective lets the split move.
    Tangents add, subtract and scale. A gradient g changes the value by 2 g.dot(step) to first order.
    """

    W: Array = attrs.field(converter=_complex)
    Y: Array = attrs.field(converter=_complex)
    bulk_flux: float = attrs.field(default=0.0, kw_only=True)

    __array_ufunc__ = None  # so that numpy's scalars defer to __rmul__

    def dot(self, other: Tangent) -> float:
        """The Euclidean product Re Tr[W†W′ + Y†Y′] + a a′."""
        return float((np.vdot(self.W, other.W) + np.vdot(self.Y, other.Y)).real + self.bulk_flux * other.bulk_flux)

    def to_vector(self) -> Array:
        """Real coordinates, in which `dot` is the plain dot product."""
        return np.concatenate([self.W.ravel().view(float), self.Y.ravel().view(float), [self.bulk_flux]])

    @classmethod
    def from_vector(cls, vector: ArrayLike) -> Tangent:
        """The inverse of `to_vector`."""
        coordinates = np.array(vector, dtype=float)
        size = round((coordinates.size // 4) ** 0.5)
        if coordinates.shape != (4 * size**2 + 1,):
            raise InputError(f"a tangent has 4D² + 1 coordinates, but this vector's shape is {coordinates.shape}")
        W, Y = coordinates[:-1].view(complex).reshape(2, size, size)
        return cls(W, Y, bulk_flux=float(coordinates[-1]))

    def __add__(self, other: Tangent) -> Tangent:
        return Tangent(self.W + other.W, self.Y + other.Y, bulk_flux=self.bulk_flux + other.bulk_flux)

    def __sub__(self, other: Tangent) -> Tangent:
        return Tangent(self.W - other.W, self.Y - other.Y, bulk_flux=self.bulk_flux - other.bulk_flux)

    def __mul__(self, factor: complex) -> Tangent:
        return Tangent(factor * self.W, factor * self.Y, bulk_flux=float(factor.real * self.bulk_flux))

    __rmul__ = __mul__

    def __truediv__(self, divisor: complex) -> Tangent:
        return self * (1 / divisor)

    def __neg__(self) -> Tangent:
        return self * -1.0


def retract(state: CMPS, step: Tangent) -> CMPS:
    """Q − R†W − ½W†W, R + W, B + Y, which keeps the left gauge exactly."""
    W = step.W
    Q = state.Q - (state.R + W / 2).conj().T @ W
    return gauged(Q, state.R + W, state.B + step.Y, state.length, state.bulk_flux + step.bulk_flux)
