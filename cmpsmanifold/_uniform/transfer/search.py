"""The search for slow modes beside those that are known, without T's matrix. Lengths are in units of L here.

It is Arnoldi's method on a polynomial E ≈ e^{τT}, from a random vector v. After k steps, with p the characteristic
polynomial of the Hessenberg matrix h, an eigenvalue μ of E with the unit left vector l obeys

    |l · v| |p(μ)| ≤ h₂₁ h₃₂ … h_{k+1,k}

So where |p| is large enough, only a freak of a start vector could hide a mode. The search ends when that holds all
around a circle |μ| = e^{τ·rate} just past the cutoff.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special
from scipy.linalg import blas

from ..._base.arrays import Array, noise
from .frame import Frame
from .krylov import orthogonalise
from .subspace import Crowded

_FREAK = 0.02
"""An overlap l · v this far below the typical one has a chance of 4e-4. A slower mode needs a far smaller one."""

_REACH = 24.0
"""τ times the extent of the spectrum, which is about half the degree. A tall, narrow spectrum gets more."""

_MOST_STEPS = 200
_DEPTHS = np.array([0.5, 1.0, 1.5, 2.0, 2.5])
_CIRCLE = np.exp(2j * np.pi * np.arange(32) / 32)


def _arnoldi(apply: Callable[[Array], Array], start: Array, steps: int) -> Iterator[tuple[Array, Array]]:
    """After each step, the orthonormal rows so far and the Hessenberg matrix, which has one more row."""
    basis, H = np.empty((steps + 1, len(start)), complex), np.zeros((steps + 1, steps), complex)
    basis[0] = start / np.linalg.norm(start)
    for k in range(1, steps + 1):
        w, H[:k, k - 1], height = orthogonalise(apply(basis[k - 1]), basis[:k])
        H[k, k - 1] = height
        yield basis[:k], H[: k + 1, :k]
        if not height > 1e-13 * np.abs(H[:k, k - 1]).max():
            return
        basis[k] = w / height


class Search:
    """The polynomial of one sector. Modes that it finds have rates above `edge` − 4·`band`."""

    def __init__(self, frame: Frame, edge: float, rng: np.random.Generator) -> None:
        self._frame, self._edge, self._rng = frame, edge, rng
        D, n = len(frame.ket), len(frame.rates)
        self._shape, ket, bra = (D, D), frame.ket, frame.bra

        # Outside the box of the spectrum that is estimated here the polynomial grows, so a mode there cannot hide.
        *_, (_, H) = _arnoldi(
            lambda x: frame.rates * x + (ket @ x.reshape(D, D) @ bra).ravel(), noise(rng, n), min(n, 14)
        )
        outline = np.append(np.linalg.eigvals(H[:-1]), frame.rates)
        width, height = 1.1 * max(-outline.real.min(), -2 * edge), 1.1 * np.abs(outline.imag).max()
        centre, focus = -width / 2, max(height, width / 4)
        corner = (width / 2 + 1j * height) / focus
        growth = abs(corner + np.sqrt(corner**2 + 1))
        extent = focus * (growth + 1 / growth) / 2
        self._time = time = min(max(_REACH / extent, 4 / width), 12 * _REACH / extent, 0.125)
        self.band = max(1.0, 0.02 / time)

        # e^{τT} = e^{τc} Σ (2 − δ_k0) J_k(τf) φ_k, where φ_{k+1} = 2(T − c)/f φ_k + φ_{k−1} are Chebyshev polynomials.
        k = np.arange(60 + int(2 * time * extent))
        weights = np.exp(time * centre) * special.jv(k, time * focus) * np.where(k, 2, 1)
        terms = np.nonzero(np.abs(weights) * growth**k > 5e-3 * np.exp(time * edge))[0][-1] + 1
        single = frame.condition < 1e3 and np.linalg.norm(ket) * np.linalg.norm(bra) < 1e3 * focus
        kind = np.complex64 if single else np.complex128
        self._weights = weights[: max(terms, 2)].astype(kind)
        self._diagonal = (2 / focus * (frame.rates - centre)).astype(kind).reshape(D, D)
        # BLAS sees the transposes of these, and of the vectors.
        self._ket, self._bra = (np.ascontiguousarray(X * (2 / focus) ** 0.5, kind).T for X in (ket, bra))
        self._gemm = blas.cgemm if single else blas.zgemm

    def _polynomial(self, vector: Array) -> Array:
        gemm, ket, bra, diagonal = self._gemm, self._ket, self._bra, self._diagonal.T
        terms = np.empty((len(self._weights), *self._shape), self._weights.dtype)
        terms[0] = vector.reshape(self._shape)
        previous, (current, *later) = None, terms.swapaxes(1, 2)
        for following in later:
            np.multiply(diagonal, current, following)
            gemm(1, gemm(1, bra, current), ket, 1, following, 0, 0, True)
            if previous is None:
                following *= 0.5
            else:
                following += previous
            previous, current = current, following
        return self._weights @ terms.reshape(len(terms), -1)

    def beside(self, right: Array, left: Array) -> tuple[Array, bool]:
        """Approximate modes other than these, in the frame, and whether any of them is slow.

        Modes a little past the cutoff are worth following too: the next search is shorter without them.
        """
        n = right.shape[1]
        if len(right) == n:
            return right[:0], False

        def deflated(vector: Array) -> Array:
            return vector - (left @ vector) @ right

        random = noise(self._rng, n)
        start = deflated(random)
        radii = np.exp(self._time * (self._edge - self.band * _DEPTHS))
        bound, due = np.log(np.linalg.norm(start) / _FREAK), 2
        steps = min(n - len(right), _MOST_STEPS)
        for basis, H in _arnoldi(lambda x: deflated(self._polynomial(x)), start, steps):
            k, height = len(basis), H[-1, -1].real
            bound += np.log(height + 1e-300)
            exhausted = k == n - len(right) or height < 1e-6
            if k < due and not exhausted:
                continue
            due = k + 1 + k // 12
            values, vectors = np.linalg.eig(H[:-1])
            circles = radii[:, None, None] * np.append(_CIRCLE, np.exp(1j * np.angle(values)))[:, None]
            margins = np.log(np.abs(circles - values) + 1e-300).sum(2).min(1) - bound
            if exhausted or margins.max() > 0:
                slow = np.abs(values) > radii[np.argmax(margins > 0)]
                errors = height * np.abs(vectors[-1])
                if exhausted or (errors[slow] < 1e-4).all():
                    near = (np.abs(values) > np.exp(self._time * (self._edge - 4 * self.band))) & (errors < 1e-3)
                    return vectors[:, slow | near].T @ basis, bool((np.abs(values) > radii[0]).any())
        raise Crowded
