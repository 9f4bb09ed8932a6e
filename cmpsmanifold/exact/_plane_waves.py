"""Levels of two or three particles in any landscape, in plane waves on a ring of unit length.

Scattering to the momenta that are left out is summed into the one-body Hamiltonian and the contact. That leaves errors
of order cutoff⁻³, which are extrapolated.
"""

from collections.abc import Callable
from math import comb, pi

import attrs
import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._base.arrays import Array, dag, noise
from .._base.checks import whole
from .._base.errors import NumericalError
from ._landscape import Barriers, Landscape, Potential, landscape, pair_force, quadrature
from ._levels import ordered
from ._mesh import modes, shells
from ._records import EstimatedLevels
from ._ring import Real, checked_coupling, checked_length, reduced_flux

_CUTOFF = {2: (48, 96), 3: (20, 32)}  # the default and the highest, by particle number
_ONE_BODY = 192  # the cutoff of the one-body problem
_FAR = 20_000  # beyond this momentum, the sums over a barrier's tail are integrals
_FAR_PAIR = 1000  # and beyond this one, those over a contact's tail
_STEP = 1e-4  # of the flux, for the current
DEEPEST = 40


def _harmonics(ring: Landscape) -> Array:
    """V_k = ∫ V e^{−2πiky} dy for k from 0 to twice the one-body cutoff."""
    harmonics = np.zeros(2 * _ONE_BODY + 1, complex)
    if ring.potential is not None:
        y, weights = quadrature(ring.panels())
        terms, turn = weights * ring.values(y) + 0j, np.exp(-2j * pi * y)
        for k in range(len(harmonics)):
            harmonics[k] = terms.sum()
            terms *= turn
    return harmonics


def _one_body(ring: Landscape, harmonics: Array, flux: float) -> Array:
    """h in the momenta |n| ≤ _ONE_BODY. The barriers become the matrix (1/U + Σ_far waves / k²)⁻¹."""
    n = np.arange(-_ONE_BODY, _ONE_BODY + 1)
    h = linalg.toeplitz(harmonics) + np.diag((2 * pi * (n - flux)) ** 2)
    x, strengths = np.array(list(ring.barriers)), np.array(list(ring.barriers.values()))
    far = np.r_[-_FAR:-_ONE_BODY, _ONE_BODY + 1 : _FAR + 1]
    waves = np.exp(2j * pi * np.outer(x, far)) / (far - flux)
    tail = (waves @ dag(waves) + np.eye(len(x)) * 2 / (_FAR + 0.5)) / (2 * pi) ** 2
    waves = np.exp(2j * pi * np.outer(x, n))
    return h + dag(waves) @ np.linalg.solve(np.diag(1 / strengths) + tail, waves)


def _folded(h: Array, kept: Array, energy: float) -> Array:
    """h among the kept momenta, with the others eliminated at the given energy."""
    mixing, rest = h[np.ix_(~kept, kept)], h[np.ix_(~kept, ~kept)]
    return h[np.ix_(kept, kept)] - dag(mixing) @ np.linalg.solve(rest - energy * np.eye(len(rest)), mixing)


@attrs.frozen(eq=False)
class Particle:
    """One particle in the kept `momenta` n − Ω: its `orbitals` as columns, their `energies`, and its `flow` in them."""

    kinetic: float
    momenta: Real
    energies: Real
    orbitals: Array
    flow: Array


class OneBody:
    """One particle in the landscape. `unresolved` bounds what plane waves miss of the lowest orbitals' energies."""

    def __init__(self, ring: Landscape, flux: float, orbitals: int, kinetic: float = 1.0) -> None:
        ring, self._kinetic = ring.divided(kinetic), kinetic
        self._flux, harmonics = 0.0 if ring.walls else flux, _harmonics(ring)
        self._h = [_one_body(ring, harmonics, self._flux + shift) for shift in (-_STEP, 0, _STEP)]
        self._exact = modes(ring, self._flux, orbitals).energies
        self.unresolved = 2 * orbitals * kinetic * np.abs(linalg.eigvalsh(self._h[1])[:orbitals] - self._exact).max()

    def within(self, cutoff: float) -> Particle:
        """In the momenta up to the cutoff. They are symmetric at half flux, too."""
        n = np.arange(-_ONE_BODY, _ONE_BODY + 1)
        kept = np.abs(n - round(2 * self._flux) / 2) <= cutoff
        below, h, above = (self._kinetic * _folded(matrix, kept, self._exact[0]) for matrix in self._h)
        energies, orbitals = linalg.eigh(h)
        flow = dag(orbitals) @ (below - above) @ orbitals / (4 * pi * _STEP)
        return Particle(self._kinetic, n[kept] - self._flux, energies, orbitals, flow)


def contact(first: Particle, second: Particle, coupling: float) -> LinearOperator:
    """2c δ(x₁ − x₂) = Sᵀ diag(g) S, where S sums the pairs of one total momentum and 1/g = 1/2c + Σ_omitted 1/E."""
    sizes = len(first.momenta), len(second.momenta)
    totals = np.add.outer(np.arange(sizes[0]), np.arange(sizes[1])).ravel()
    a = np.arange(-_FAR_PAIR, _FAR_PAIR + sizes[0])
    b = np.arange(sum(sizes) - 1)[:, None] - a
    omitted = (a < 0) | (a >= sizes[0]) | (b < 0) | (b >= sizes[1])
    energies = first.kinetic * (a + first.momenta[0]) ** 2 + second.kinetic * (b + second.momenta[0]) ** 2
    tail = (omitted / np.where(omitted, energies, 1)).sum(1) + 4 / (len(a) * (first.kinetic + second.kinetic))
    strengths = 1 / (1 / (2 * coupling) + tail / (2 * pi) ** 2) if coupling else 0 * tail
    summed = sparse.csr_matrix((np.ones(len(totals)), (totals, np.arange(len(totals)))))
    return aslinearoperator(summed.T) @ aslinearoperator(sparse.diags(strengths) @ summed)


def _pair_force(harmonics: Real, size: int) -> LinearOperator:
    """w(x₁ − x₂) for two particles in the same consecutive momenta."""
    n = np.arange(size)
    total = n[:, None, None] + n[:, None] - n
    a, b, scattered = np.nonzero((total >= 0) & (total < size))  # (a, b) → (scattered, a + b − scattered)
    places = scattered * size + a + b - scattered, a * size + b
    return aslinearoperator(sparse.csr_matrix((harmonics[np.abs(scattered - a)], places)))


def _davidson(apply: Callable[[Array], Array], free: Real, count: int, scale: float) -> tuple[Real, Array]:
    """Davidson's method, for two more than the `count` levels that must converge. `free` is H's main part."""
    inverse, block = 1 / (free - free.min() + scale)[:, None], count + 2
    new = noise(np.random.default_rng(0), len(free), block) * inverse**3
    basis = images = np.zeros((len(free), 0), complex)
    for _ in range(300):
        for _ in range(2):
            new = np.linalg.qr(new - basis @ dag(dag(new) @ basis))[0]
        basis, images = np.hstack([basis, new]), np.hstack([images, apply(new)])
        energies, turn = linalg.eigh(dag(basis) @ images)
        if len(energies) > 5 * block:
            basis, images, turn = basis @ turn[:, : 2 * block], images @ turn[:, : 2 * block], np.eye(2 * block)
        vectors = basis @ turn[:, :block]
        residuals = images @ turn[:, :block] - vectors * energies[:block]
        sizes = np.linalg.norm(residuals, axis=0)
        if sizes[:count].max() < 1e-7 * scale:
            return energies[:block], vectors
        new = inverse * residuals[:, sizes > 1e-8 * scale]
    raise NumericalError("the few-body levels did not converge")


def _along(matrix: Array, states: Array, axis: int) -> Array:
    return (matrix @ states.reshape(-1, len(matrix), int(np.prod(states.shape[axis + 1 :])))).reshape(states.shape)


def lowest_levels(
    bodies: list[Particle], alike: int, forces: dict[int, LinearOperator], count: int, *, fermions: bool = False
) -> Real:
    """A column for each level, with its energy and then the current of each particle.

    The first `alike` particles are identical. `forces[j]` acts on the momenta of the particles j and j + 1, and stands
    for all pairs that are like this one. Degenerate levels come in rising order of their current.
    """
    shape = tuple(len(body.momenta) for body in bodies)
    labels = np.indices(shape).reshape(len(shape), -1)
    signs = np.sign(labels[0] - labels[1]) if fermions and alike == 2 else np.ones(labels.shape[1])
    labels[:alike], rows = np.sort(labels[:alike], axis=0), np.flatnonzero(signs)
    _, first, column, copies = np.unique_all(np.ravel_multi_index(tuple(labels[:, rows]), shape))
    basis = sparse.csr_matrix((signs[rows] * copies[column] ** -0.5, (rows, column)), shape=(len(signs), len(first)))
    free = np.sum([body.energies[label[rows[first]]] for body, label in zip(bodies, labels, strict=True)], axis=0)

    def collided(states: Array, j: int) -> Array:
        one, other = bodies[j].orbitals, bodies[j + 1].orbitals
        waves = _along(other, _along(one, np.moveaxis(states, (j, j + 1), (0, 1)), 0), 1)
        met = (forces[j] @ waves.reshape(len(one) * len(other), -1)).reshape(waves.shape)
        return np.moveaxis(_along(dag(other), _along(dag(one), met, 0), 1), (0, 1), (j, j + 1))

    def apply(vectors: Array) -> Array:
        states = (basis @ vectors).reshape(*shape, -1)
        return free[:, None] * vectors + sum(basis.T @ collided(states, j).reshape(len(signs), -1) for j in forces)

    scale = max(body.energies[len(bodies) + 1] - body.energies[0] + body.kinetic * (2 * pi) ** 2 for body in bodies)
    energies, vectors = _davidson(apply, free, count, scale)
    flat = basis @ vectors
    states = flat.reshape(*shape, -1)
    flows = np.array([dag(flat) @ _along(body.flow, states, j).reshape(flat.shape) for j, body in enumerate(bodies)])
    blocks = [flows.sum(0)[np.ix_(shell, shell)] for shell in shells(energies, 1e-9 * scale)]
    turn = linalg.block_diag(*(linalg.eigh(block)[1] for block in blocks))
    return np.vstack([energies, np.diagonal(dag(turn) @ flows @ turn, axis1=1, axis2=2).real])[:, :count]


def cutoffs(particles: int, cutoff: int | None) -> Real:
    """The seven cutoffs that are extrapolated."""
    default, most = _CUTOFF[particles]
    top = default if cutoff is None else whole("cutoff", cutoff, least=12, most=most)
    return np.unique(np.linspace(top / 2, top, 7).round())


def extrapolated(radii: list[float], values: list[Real]) -> tuple[Real, Real]:
    """The values at an infinite cutoff, and their errors."""
    powers, table = (radii[-1] / np.array(radii)[:, None]) ** np.array([0, 3, 4, 5]), np.array(values)
    best, *others = (
        np.linalg.lstsq(powers[rows, :terms], table[rows])[0][0]
        for rows, terms in ((np.s_[:], 4), (np.s_[2:], 3), (np.s_[:-2], 4))
    )
    return best, 5 * np.abs(others - best).max(0)


def plane_wave_levels(
    particles: int,
    coupling: float,
    ring: Landscape,
    flux: float,
    count: int,
    cutoff: int | None,
    pair: Potential | None,
) -> EstimatedLevels:
    """`few_body_levels` for checked arguments."""
    sizes, harmonics = cutoffs(particles, cutoff), _harmonics(pair_force(ring.length, pair)).real
    body, radii, values = OneBody(ring, flux, particles), [], []
    for size in sizes:
        boson = body.within(size)
        force = contact(boson, boson, coupling * ring.length)
        if pair is not None:
            force = force + _pair_force(harmonics, len(boson.momenta))
        levels = lowest_levels([boson] * particles, particles, {0: comb(particles, 2) * force}, count)
        radii.append(len(boson.momenta) / 2)
        values.append(np.append(levels[0], levels[1:].sum(0)))
    best, errors = (rows.reshape(2, count) for rows in extrapolated(radii, values))
    errors += body.unresolved + np.array([[1e-9], [1e-6]]) * (np.abs(best[0]) + 1)
    if ring.walls:
        best[1] = errors[1] = 0
    order = ordered(best[0], best[1], 1e-9 * np.abs(best[0]).max())
    return EstimatedLevels(*(row[order] / ring.length**2 for row in (*best, *errors)))


def few_body_levels(
    particles: int,
    length: float,
    coupling: float,
    barrier: float = 0.0,
    flux: float = 0.0,
    levels: int = 3,
    *,
    barriers: Barriers = (),
    potential: Potential | None = None,
    pair: Potential | None = None,
    cutoff: int | None = None,
) -> EstimatedLevels:
    """The lowest levels of two or three bosons at any coupling up to `math.inf`, with their errors.

    `pair` adds Σ_{i<j} w(r), where w is a function of the distance r ≤ L/2 along the ring.

    Levels in the plane waves |n| ≤ m, for seven m up to `cutoff`, are fitted with m⁻³, m⁻⁴ and m⁻⁵. The error is five
    times the change on dropping the last power or the two largest m, plus what the plane waves miss of the orbitals'
    energies. It is largest with several barriers, whose interference makes the remainder oscillate.

    Limits: 12 levels and UL ≥ −40. `cutoff` is 48 (at most 96) for two bosons and 20 (at most 32) for three.
    """
    particles, length = whole("particles", particles, least=2, most=3), checked_length(length)
    ring, levels = landscape(length, barrier, barriers, potential, DEEPEST), whole("levels", levels, most=12)
    return plane_wave_levels(particles, checked_coupling(coupling), ring, reduced_flux(flux), levels, cutoff, pair)
