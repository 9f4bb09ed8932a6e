"""A cMPS on the ring."""

from __future__ import annotations

from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from ..._base import checks
from ..._base.arrays import Array
from ..._base.errors import InputError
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


def in_left_gauge(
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


def with_fields(state: CMPS, **fields: Any) -> CMPS:
    """The state with some fields replaced, without checks."""
    names = "Q", "R", "B", "length", "bulk_flux", "envelope", "joints", "relative_flux"
    return in_left_gauge(**{name: getattr(state, name) for name in names} | fields)


def is_real(state: CMPS) -> bool:
    """Whether the matrices and the envelope are exactly real."""
    if state.Q.imag.any() or state.R.imag.any() or state.B.imag.any():
        return False
    return state.envelope is None or not any(part.imag.any() for part in (state.envelope.coefficients, *state.joints))
