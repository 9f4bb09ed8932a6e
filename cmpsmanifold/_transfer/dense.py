"""The dense engine: every mode of T, at O(D⁶)."""

import numpy as np

from .._arrays import Array
from .blocks import blocks_of
from .calculus import Diagonal, General, eigenbasis
from .propagator import Propagator


def dense(Q: Array, R: Array, length: float, phases: Array, *, split: bool = False) -> Propagator:
    """Diagonalise T. Where it is close to defective, keep it whole and use matrix exponentials."""
    n = Q.size
    blocks = blocks_of(Q, R, phases, split=split)
    spectra = [eigenbasis(block.matrix) for block in blocks]
    defective = any(spectrum is None for spectrum in spectra)
    right, left = np.empty((2, len(phases), n, n), complex)
    generator = np.zeros((len(phases), n, n) if defective else (len(phases), n), complex)
    filled = [0] * len(phases)
    for (s, basis, matrix), spectrum in zip(blocks, spectra, strict=True):
        rows = slice(filled[s], filled[s] + len(matrix))
        filled[s] = rows.stop
        if spectrum is None or defective:
            vectors = inverse = np.eye(len(matrix))
            generator[s, rows, rows] = matrix
        else:
            generator[s, rows], vectors, inverse = spectrum
        right[s, rows], left[s, rows] = basis.unpack(vectors.T), basis.unpack(inverse, left=True)
    return Propagator(right, left, (General if defective else Diagonal)(generator, length), None)
