"""Array types, and the index conventions of the whole package.

Vectors of the transfer space are D×D matrices, flattened row by row:

    (A ⊗ C̄) r = A r C†        l (A ⊗ C̄) = Aᵀ l C̄        l · r = Σ_ij l_ij r_ij

A acts on the ket and C on the bra. A stack of vectors has the shape (sector, mode, D²).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Real = NDArray[np.float64]

Tree = dict[str, Any]
"""The stored form of a state: numbers, text, arrays or lists of numbers, and further trees, by name."""


def in_order(tree: Tree) -> list[Any]:
    """The entries named "0", "1", …."""
    return [tree[str(index)] for index in range(len(tree))]


def dag(matrix: Array) -> Array:
    """The adjoint of a matrix, or of each in a stack."""
    return matrix.conj().swapaxes(-1, -2)


def stacked(R: Array) -> Array:
    """The R of each species, as a stack, for one species too."""
    return R.reshape(-1, *R.shape[-2:])


def summed(left: Array, right: Array) -> Array:
    """Σ_a left_a† right_a over the species."""
    return dag(left.reshape(-1, left.shape[-1])) @ right.reshape(-1, right.shape[-1])


def noise(rng: np.random.Generator, *shape: int, real: bool = False) -> Array:
    """Gaussian entries of unit variance."""
    if real:
        return rng.normal(size=shape)
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)
