"""Up to four bosons at any coupling, in polynomials of the gaps between the barrier and the ordered particles."""

from itertools import combinations
from math import factorial, pi

import attrs
import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse, special

from .._base.checks import non_negative, whole
from .._base.errors import InputError, NumericalError
from ._free import orbitals
from ._landscape import Barriers, Potential, landscape
from ._mesh import modes
from ._plane_waves import DEEPEST, plane_wave_levels
from ._records import Estimate
from ._ring import Complex, Real, checked_length, reduced_flux

_DEGREE = {1: 16, 2: 18, 3: 16, 4: 12}  # the default and the highest, by particle number
_STIFFEST = 1e9  # of cL and U₀L


def _exponents(particles: int, degree: int) -> NDArray[np.int64]:
    """All ways to share `degree` among the N + 1 gaps."""
    bars = np.array(list(combinations(range(degree + particles), particles)))
    return np.diff(bars, prepend=-1, append=degree + particles) - 1


def _gram(exponents: NDArray[np.int64]) -> Real:
    """Overlaps of the functions Π g_i^a_i / a_i! on the simplex Σ g_i = 1: Π C(a_i + b_i, a_i) / (2·degree + N)!."""
    degree = int(exponents[0].sum())
    n = np.arange(degree + 1)
    binomial = special.comb(n[:, None] + n, n)
    gram = np.full((len(exponents),) * 2, 1 / factorial(2 * degree + exponents.shape[1] - 1))
    for column in exponents.T:
        gram *= binomial[np.ix_(column, column)]
    return gram


def _ritz(particles: int, coupling: float, barrier: float, flux: float, degree: int) -> Real:
    """The variational energy and current at unit length, for polynomials of the given degree."""
    basis, lowered = _exponents(particles, degree), _exponents(particles, degree - 1)
    size, index = len(basis), {tuple(a): i for i, a in enumerate(basis)}
    identity = sparse.identity(size, format="csr")
    by_gap = [identity[[index[tuple(a)] for a in lowered + unit]] for unit in np.eye(particles + 1, dtype=int)]
    overlap, lowered_overlap, hamiltonian = _gram(basis), _gram(lowered), np.zeros((size, size))
    for j in range(particles):
        derivative = by_gap[j] - by_gap[j + 1]
        hamiltonian += derivative.T @ (derivative.T @ lowered_overlap).T
        face = np.flatnonzero(basis[:, j] == 0)  # gap 0 closes at the barrier, the others at a contact
        hamiltonian[np.ix_(face, face)] += (coupling if j else barrier) * _gram(np.delete(basis[face], j, axis=1))

    # Carrying the first particle round the ring rotates the gaps and costs the phase 2πΩ.
    turns = np.argmax(basis > 0, axis=1)
    partners = [index[tuple(np.roll(a, -n))] for a, n in zip(basis, turns, strict=True)]
    kept, column = np.unique(partners, return_inverse=True)
    phase = np.exp(2j * pi * flux * turns) if flux else np.ones(size)
    tie = sparse.csr_matrix((phase / np.sqrt(overlap.diagonal()), (np.arange(size), column)))

    def project(matrix: Real) -> Complex:
        return tie.conj().T @ (tie.T @ matrix).T

    # The basis is far from orthogonal, so take the top eigenvector of the inverted problem. That needs a positive
    # H + shift, and the ideal gas bounds H from below.
    shift = 1 - 2 * particles * min(orbitals(1, barrier, flux).energies[0], 0)
    top = [len(kept) - 1] * 2
    try:
        vectors = linalg.eigh(project(overlap), project(hamiltonian + shift * overlap), subset_by_index=top)[1]
    except linalg.LinAlgError as error:
        raise NumericalError(f"the polynomials of degree {degree} are dependent to rounding; lower degree") from error
    vector = tie @ vectors[:, 0]
    applied, weighted = hamiltonian @ vector, overlap @ vector
    norm = np.vdot(vector, weighted).real
    energy = np.vdot(vector, applied).real / norm
    return np.array([energy, -2 * np.vdot(1j * turns * vector, applied - energy * weighted).real / norm])


def few_body(
    particles: int,
    length: float,
    coupling: float,
    barrier: float = 0.0,
    flux: float = 0.0,
    degree: int | None = None,
    *,
    barriers: Barriers = (),
    potential: Potential | None = None,
    pair: Potential | None = None,
) -> Estimate:
    """The lowest E of H = Σ_j (−i∂_j − 2πΩ/L)² + 2c Σ_{i<j} δ(x_i − x_j) + U₀ Σ_j δ(x_j), and its current.

    On 0 < x₁ < … < x_N < L the contacts and the barrier are boundary terms, so polynomials have exact cusps. An
    r² log r corner remains where a pair meets the barrier. The error is therefore extrapolated as degree⁻⁸, or
    geometrically while it falls faster. The estimate of it is the whole change from degree − 2 to degree.

    Limits: N ≤ 4, cL ≤ 1e9 and −40 ≤ U₀L ≤ 1e9. `degree` runs from 6 to its default: 16, 18, 16, 12 for N = 1 to 4.
    With `barriers`, a `potential` or a `pair` force this is the first of `few_body_levels`: N ≤ 3, and no `degree`.
    """
    particles, length, flux = whole("particles", particles, most=4), checked_length(length), reduced_flux(flux)
    coupling, ring = non_negative("coupling", coupling), landscape(length, barrier, barriers, potential, DEEPEST)
    if not ring.is_simple or pair is not None:
        if degree is not None:
            raise InputError("degree is for a single barrier; leave it out, or give few_body_levels a cutoff")
        if whole("particles, with a potential, a pair force or further barriers,", particles, most=3) == 1:
            alone = modes(ring, flux, 1)
            energy, current = float(alone.energies[0]) / length**2, float(alone.currents[0]) / length**2
            error = 1e-9 * (abs(energy) + length**-2)
            return Estimate(energy, current, error, 100 * error)
        lowest = plane_wave_levels(particles, coupling, ring, flux, 1, None, pair)
        return Estimate(*(float(values[0]) for values in attrs.astuple(lowest)))
    coupling, barrier = coupling * length, ring.barriers.get(0.0, 0.0)
    for name, scaled in ("coupling", coupling), ("barrier", barrier):
        if scaled > _STIFFEST:
            raise InputError(f"{name} × length is past the limit of {_STIFFEST:g}; use tonks or bethe_box")
    degree = _DEGREE[particles] if degree is None else whole("degree", degree, least=6, most=_DEGREE[particles])
    if flux == 0.5 and barrier == 0:  # two windings are degenerate: boost the state at rest instead
        rest = few_body(particles, length, coupling / length, 0.0, 0.0, degree)
        boost = particles * pi / length**2
        return attrs.evolve(rest, energy=rest.energy + pi * boost, current=-2 * boost)
    rough, coarse, fine = (_ritz(particles, coupling, barrier, flux, degree - fewer) for fewer in (4, 2, 0))
    shrink = abs(coarse[0] - rough[0]) / (abs(fine[0] - coarse[0]) + 1e-14)
    energy, current = (fine + (fine - coarse) / (max(shrink, (degree / (degree - 2)) ** 8) - 1)) / length**2
    energy_error, current_error = (np.abs(fine - coarse) + 1e-10 * (abs(fine[0]) + 1)) / length**2
    return Estimate(float(energy), float(current), float(energy_error), float(current_error))
