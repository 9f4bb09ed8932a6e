"""What a force needs of T's modes in a state of any kind: nodes in the distance, and the gradient through the modes."""

from __future__ import annotations

import numpy as np

from ...._base.arrays import Array, stacked
from ...._base.errors import NumericalError
from ...transfer.arcs import Eigenmodes
from ..ensembles import Projection

_MOST_PANELS = 4000
_APART = 3 * np.exp(1j)  # in no direction that eigenvalues line up in


def graded(values: Array, length: float, reach: float, order: int, change: float) -> Array:
    """Cuts from 0 to `reach`, between which the exponent of no mode that is still alive changes by over `change`."""
    relative = values - values[:, :1]
    rates, decays = np.abs(relative).ravel(), relative.real.ravel()
    sizes = np.repeat(length * values[:, 0].real, values.shape[1])
    octaves = np.ceil(np.log2(max(rates.max() * reach / change, 1.0)))
    cuts = np.append(0.0, reach * 2.0 ** np.arange(-octaves, 1))
    while len(cuts) < _MOST_PANELS:
        alive = np.exp(np.clip((sizes + decays * cuts[:-1, None]) / order, -50, 0))
        if not (rough := (rates * alive).max(1) * np.diff(cuts) > change).any():
            return cuts
        cuts = np.union1d(cuts, (cuts[1:] + cuts[:-1])[rough] / 2)
    raise NumericalError("the state varies too quickly along the ring to be integrated")


def scales(values: Array, length: float) -> Array:
    """The change of each eigenvalue that alters its part in the ring."""
    return 1 / length + (values[:, :1] - values).real


def close_pairs(values: Array, length: float, share: float) -> tuple[Array, ...]:
    """The block, the mode and the earlier mode of all pairs that are closer than this share of their scale."""
    close = np.abs(values[:, :, None] - values[:, None, :]) < share * scales(values, length)[:, :, None]
    return np.tril(close, -1).nonzero()


def shifts(values: Array, length: float, share: float) -> Array:
    """What takes such pairs that far apart."""
    ranks = np.zeros(values.shape)
    for block, mode, earlier in zip(*close_pairs(values, length, share), strict=True):
        ranks[block, mode] = max(ranks[block, mode], ranks[block, earlier] + 1)
    return _APART * share * ranks * scales(values, length)


def inverse_gaps(values: Array) -> Array:
    """1/(λ_a − λ_c), and zero where the two are equal."""
    gaps = values[:, :, None] - values[:, None, :]
    return np.divide(1, gaps, out=np.zeros_like(gaps), where=gaps != 0)


def diagonal(matrices: Array) -> Array:
    """A view that can be written to."""
    return np.einsum("...aa->...a", matrices)


def pulled_back(modes: Eigenmodes, projection: Projection, R: Array, by_T: Array, by_n: Array, *, real: bool) -> Array:
    """∂/∂conj(W), where a change of T and of the density n = Σ_a z_a R_a⊗R̄_a adds Tr[by_T δT + by_n δn]."""
    kets = stacked(R)
    by_Q = projection.contract(modes.environment(by_T), np.eye(R.shape[-1])[None], np.zeros(1, int), real=real)[0]
    charges = np.broadcast_to(projection.charges, len(kets))
    return projection.contract(modes.environment(by_T + by_n), kets, charges, real=real).reshape(R.shape) - R @ by_Q
