"""The observables of states with an envelope and joints, against plain matrix exponentials and quadrature."""

import itertools
import math

import attrs
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.optimize import brentq
from scipy.special import entr
from scipy.stats import binom

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, psi
from cmpsmanifold._model.model import model_of
from cmpsmanifold._uniform.state.cmps import with_fields
from cmpsmanifold._uniform.state.envelope import Grid
from cmpsmanifold._uniform.variational.ensembles import Projection
from measure_support import gauss, measured, random_state

L = 6.0


def shaped(D, cuts=(), origin=1.3, seed=0):
    """A random state whose envelope is a random parabola on each arc, with a jump at every junction."""
    rng, edges = np.random.default_rng(seed), [0, *cuts, L]
    terms = 0.25 * (rng.normal(size=(len(edges), 3)) + 1j * rng.normal(size=(len(edges), 3))) + [0, 0, 1]
    grid = Grid(origin, [np.linspace(*ends, 4) for ends in itertools.pairwise(edges)])
    envelope = grid.fitted(lambda arc, s: np.polyval(terms[arc], 2 * s / L - 1))
    joints = [random_state(D, L, seed + 1 + arc).B for arc in range(len(cuts))]
    return with_fields(random_state(D, L, seed), envelope=envelope, joints=joints)


def product(function, particles, origin=0.0, knots=60, **options):
    """All particles in one orbital, which is given as a function of x."""
    envelope = Grid(origin, [np.linspace(0, L, knots)]).fitted(lambda _, s: function(origin + s))
    state = cm.CMPS(-particles / L / 2, (particles / L) ** 0.5, 1, L)
    return measured(with_fields(state, envelope=envelope), Projection(particles, 4 * particles + 16), **options)


class Plain:
    """The definitions, with Kronecker products, `expm`, every sector, and u(x) by quadrature."""

    def __init__(self, subject):
        self.state, self.f = subject.state, subject.state.envelope
        self.rate = 2 * np.pi * (subject._model.flux - self.state.bulk_flux) / L
        N, P = subject._projection.particles, subject._projection.sectors
        self.sectors = [(z, z**-N) for z in np.exp(2j * np.pi * np.arange(P) / P)]
        self.one, self.norm = np.eye(self.state.bond_dim), 1
        self.joints = [(self.u(x), B, B, 0) for x, B in zip(self.f.junctions[1:], self.state.joints, strict=True)]
        self.norm = self.trace()

    def u(self, x):
        end = self.f.origin + (x - self.f.origin) % L
        edges = [*self.f.junctions[self.f.junctions < end], end]
        return sum(quad(lambda x: abs(self.f(x)) ** 2, *ends)[0] for ends in itertools.pairwise(edges))

    def field(self, x):
        return self.f(x) * np.exp(1j * self.rate * ((x - self.f.origin) % L)) * self.state.R

    def trace(self, *insertions):
        """Each insertion is (position, ket matrix, bra matrix, annihilators)."""
        Q, R, B, total = self.state.Q, self.state.R, self.state.B, 0
        insertions = sorted([*((self.u(x), *rest) for x, *rest in insertions), *self.joints], key=lambda i: i[0])
        for z, weight in self.sectors:
            T = np.kron(Q, self.one) + np.kron(self.one, Q.conj()) + z * np.kron(R, R.conj())
            result, here = np.kron(B, B.conj()), 0
            for u, ket, bra, power in insertions:
                result, here = result @ expm((u - here) * T) @ np.kron(ket, bra.conj()) * z**power, u
            total += weight * np.trace(result @ expm((L - here) * T))
        return total / self.norm

    def g1(self, x, y):
        return self.trace((x, self.one, self.field(x), 0), (y, self.field(y), self.one, 1))

    def densities(self, *positions):
        return self.trace(*((x, self.field(x), self.field(x), 1) for x in positions)).real


CASES = {
    "one arc": measured(shaped(3)),
    "one arc, projected": measured(shaped(2, seed=1), Projection(3, 26), flux=-1.7),
    "two arcs, projected": measured(shaped(2, [2.5]), Projection(3, 18)),
    "four arcs": measured(shaped(2, [1.0, 2.5, 4.0], origin=0.0, seed=2)),
}


def triangle(subject, count=12):
    """Nodes x < y and their weights, with no junction inside any panel."""
    envelope, (t, w), parts = subject.state.envelope, gauss(count, 1.0), []
    arcs = list(itertools.pairwise([*envelope.junctions, envelope.origin + L]))
    for (a, b), (c, d) in itertools.combinations_with_replacement(arcs, 2):
        x = a + (b - a) * t[:, None] + 0 * t
        low = np.maximum(x, c)
        parts.append([x, low + (d - low) * t, (b - a) * (d - low) * np.outer(w, w)])
    return np.concatenate(parts, axis=1).reshape(3, -1)


def line(subject, count=24):
    envelope, (t, w) = subject.state.envelope, gauss(count, 1.0)
    widths = np.diff(envelope.grid.edges)[:, None]
    return (envelope.junctions[:, None] + widths * t).ravel(), (widths * w).ravel()


@pytest.mark.parametrize("case", CASES)
def test_correlations_match_matrix_exponentials(case):
    subject, (x, y) = CASES[case], np.random.default_rng(0).uniform(-L, 2 * L, (2, 8))
    plain, close = Plain(subject), {"rtol": 0, "atol": 1e-10}
    np.testing.assert_allclose(subject.density(x), list(map(plain.densities, x)), **close)
    np.testing.assert_allclose(subject.g1(x, y, normalised=False), list(map(plain.g1, x, y)), **close)
    np.testing.assert_allclose(subject.g2(x, y, normalised=False), list(map(plain.densities, x, y)), **close)


def test_joints_in_a_state_without_eigenvectors():
    state = shaped(2, [2.5])
    subject = measured(with_fields(state, Q=np.array([[-0.125, 0.1], [0, -0.125]]), R=np.array([[0.5, 0.3], [0, 0.5]])))
    assert subject.g2(2.0, 5.0, normalised=False) == pytest.approx(Plain(subject).densities(2.0, 5.0), rel=1e-10)
    assert subject._field.ring._arcs(1).sector.generator.ndim == 2


@pytest.mark.parametrize("case", CASES)
def test_transforms_match_quadrature(case):
    subject, n = CASES[case], np.arange(-2, 3)
    (x, y, weights), (s, ds) = triangle(subject, 24 if case.startswith("one") else 16), line(subject)
    waves = weights * np.exp(2j * np.pi * np.outer(n, x - y) / L)
    expected = 2 * (waves @ subject.g1(x, y, normalised=False)).real / L
    np.testing.assert_allclose(subject.momentum_distribution(n), expected, atol=1e-6, rtol=0)
    means = np.exp(-2j * np.pi * np.outer(n, s) / L) @ (ds * subject.density(s))
    N, pairs = means[2].real, 2 * (waves @ subject.g2(x, y, normalised=False)).real
    np.testing.assert_allclose(subject.structure_factor(n, connected=False), 1 + pairs / N, atol=1e-6)
    np.testing.assert_allclose(subject.structure_factor(n), 1 + (pairs - np.abs(means) ** 2) / N, atol=1e-6)
    assert subject.number_variance() == pytest.approx(pairs[2] + N - N**2, abs=1e-6)
    # The jumps make the occupations fall as 1/n², and what is missing from their sum as 1/n.
    occupations = subject.momentum_distribution(np.arange(-600, 601))
    assert 2 * occupations.sum() - occupations[300:-300].sum() == pytest.approx(N, rel=1e-4)


@pytest.mark.parametrize(("D", "length", "projection"), [(3, L, Projection(3, 18)), (2, 400.0, Projection())])
def test_a_flat_envelope_gives_the_closed_forms(D, length, projection):
    state, n = random_state(D, length), [-1000, -7, 0, 1, 2, 150, 10**6]
    uniform = measured(state, projection)
    expected = uniform.momentum_distribution(n), uniform.structure_factor(n), uniform.entanglement_entropy(1, 3)
    flat = Grid(0.0, [[0, 0.4 * length], [0.4 * length, length]]).fitted(lambda _, s: 1 + 0 * s)
    subject = measured(with_fields(state, envelope=flat, joints=[np.eye(D)]), projection)
    found = subject.momentum_distribution(n), subject.structure_factor(n), subject.entanglement_entropy(1, 3)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, atol=3e-6, rtol=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_natural_orbitals_are_eigenvectors_of_g1(case):
    subject = CASES[case]
    (x, dx), occupations, y = line(subject, 150), subject.natural_occupations(2), np.array([0.7, 3.1, 5.5])
    kernel = subject.g1(x, y[:, None], normalised=False)
    for index, occupation in enumerate(occupations):
        orbital = subject.natural_orbital(x, index)
        assert dx @ np.abs(orbital) ** 2 == pytest.approx(1, abs=1e-5)
        np.testing.assert_allclose(kernel @ (dx * orbital), occupation * subject.natural_orbital(y, index), atol=3e-4)
    root = np.sqrt(dx[::3])[:, None]
    largest = 3 * np.linalg.eigvalsh(root * subject.g1(x[::3, None], x[::3], normalised=False) * root.T)[-1]
    assert subject.condensate_fraction() == pytest.approx(largest / (dx @ subject.density(x)), rel=0.01)


def test_derivatives_match_finite_differences():
    subject, x, h = CASES["four arcs"], 3.0, 1e-4
    plain, flux = Plain(subject), 2j * np.pi * 0.3 / L

    def moved(y):  # the matrix at x that stands for ψ(y), if no particle lies between
        shift = expm((plain.u(y) - plain.u(x)) * plain.state.Q)
        return shift @ plain.field(y) @ np.linalg.inv(shift)

    ket, field = (moved(x + h) - moved(x - h)) / (2 * h) - flux * plain.field(x), plain.field(x)
    assert subject.expectation(dpsi.dag * dpsi, x) == pytest.approx(plain.trace((x, ket, ket, 1)).real, rel=1e-6)
    assert subject.expectation(psi.dag * dpsi, x) == pytest.approx(plain.trace((x, ket, field, 1)), rel=1e-6)
    pair = (field @ ket + ket @ field) / 2
    assert subject.expectation(psi * dpsi, x) == pytest.approx(plain.trace((x, pair, plain.one, 2)), rel=1e-6)


@pytest.mark.parametrize("subject", [CASES["two arcs, projected"], measured(random_state(2, L))])
def test_profiles_and_junctions_anywhere(subject):
    n, step = psi.dag * psi, cm.profile(lambda x: math.cos(x) if x < 2 else 3.0)
    edges = itertools.pairwise([0, 1.3, 2, 3.8, L])
    x, dx = np.hstack([np.add(gauss(20, b - a), [[a], [0]]) for a, b in edges])
    values = np.where(x < 2, np.cos(x), 3) * subject.density(x)
    np.testing.assert_allclose(subject.expectation(step * n, x + L), values, atol=1e-7)
    assert subject.expectation(bulk(step * n) + 2) == pytest.approx(dx @ values + 2, rel=1e-7)
    for at in (0.5, 1.3, 3.8):
        sides = subject.density([at - 1e-10, at + 1e-10])
        assert subject.expectation(junction(2 * n, at=at)) == pytest.approx(sides.sum())
    with pytest.raises(cm.InputError, match="outside the ring"):
        subject.expectation(junction(n, at=7))


def test_a_product_state_is_its_orbital():
    def orbital(x):
        return (1 + 0.6 * np.exp(2j * np.pi * x / L) + 0.3j * np.exp(-4j * np.pi * x / L)) / np.sqrt(1.45 * L)

    N, x = 7, np.linspace(-L, L, 9)
    subject = product(orbital, N, origin=2.0, flux=0.0)
    np.testing.assert_allclose(subject.density(x), N * np.abs(orbital(x)) ** 2, atol=1e-4)
    np.testing.assert_allclose(subject.g1(0.5, x, normalised=False), N * orbital(0.5).conj() * orbital(x), atol=1e-4)
    np.testing.assert_allclose(subject.g2(0.5, x), 1 - 1 / N)
    shares = np.array([0.09, 0, 1, 0.36, 0]) / 1.45
    np.testing.assert_allclose(subject.momentum_distribution(range(-2, 3)), N * shares, atol=1e-5)
    assert subject.structure_factor(1) == pytest.approx(1 - (0.6 / 1.45) ** 2, abs=1e-5)
    np.testing.assert_allclose(subject.natural_occupations(3), [N, 0, 0], atol=1e-4)
    np.testing.assert_allclose(np.abs(subject.natural_orbital(x)), np.abs(orbital(x)), atol=1e-4)
    kinetic = N * (2 * np.pi / L) ** 2 * shares @ np.arange(-2, 3) ** 2
    assert subject.expectation(bulk(dpsi.dag * dpsi)) == pytest.approx(kinetic, rel=1e-5)
    p = quad(lambda x: abs(orbital(x)) ** 2, 1, 4)[0]
    assert subject.entanglement_entropy(1, 4) == pytest.approx(binom(N, p).entropy(), abs=1e-5)


def test_a_trap_has_nothing_outside_its_window():
    width, N = 0.45, 5
    subject = product(lambda x: np.exp(-(x**2) / width**2 / 2), N, -3.0, 80, flux=0.0, window=(-3.0, 3.0))
    peak = N / (width * np.pi**0.5)
    np.testing.assert_allclose(subject.density([0, L, -L, 3.1]), [peak, 0, 0, 0], atol=1e-4)
    assert subject.g1(0, L, normalised=False) == 0 and np.isnan(subject.g2(0, L))
    assert subject.expectation(bulk(cm.profile(np.square) * psi.dag * psi)) == pytest.approx(N * width**2 / 2, rel=1e-5)
    k = np.array([0, 0.37, -2.9])
    expected = 2 * np.pi**0.5 * N * width / L * np.exp(-((k * width) ** 2))
    np.testing.assert_allclose(subject.momentum_distribution(k * L / (2 * np.pi)), expected, atol=1e-5)
    np.testing.assert_allclose(
        subject.structure_factor(k * L / (2 * np.pi)), -np.expm1(-((k * width) ** 2) / 2), atol=1e-5
    )
    half = binom(N, 0.5).entropy()
    np.testing.assert_allclose(subject.entanglement_entropy([0, -50, -50], [50, 0, 50]), [half, half, 0], atol=1e-7)
    with pytest.raises(cm.InputError, match="a trap has no mean density"):
        subject.dip_width()


@attrs.frozen
class Terms:
    operator: cm.Operator
    length: float = L

    def terms(self):
        return bulk(dpsi.dag * dpsi) + self.operator


def test_the_dip_and_the_contact_follow_the_hamiltonian():
    def orbital(x):
        return np.sqrt((1 - 0.8 * np.cos(2 * np.pi * (x - 4) / L)) / L)

    def under(operator):
        return attrs.evolve(product(orbital, 4, origin=1.0), model=model_of(Terms(operator)))

    varying = under(bulk(cm.profile(np.sin) * psi.dag**2 * psi**2 + dpsi.dag * dpsi))
    for subject in (varying, under(junction(psi.dag * psi, at=4))):
        assert subject.dip_width() == pytest.approx(L / 3, rel=1e-4)
    level = (orbital(3.5) ** 2 + 1 / L) / 2
    width = 2 * brentq(lambda d: orbital(4 + d) ** 2 - level, 0, 3)
    assert varying.dip_width(at=3.5) == pytest.approx(width, rel=1e-4)
    assert varying.contact() == pytest.approx(3 * quad(lambda x: np.sin(x) ** 2 * orbital(x) ** 4, 0, L)[0], rel=1e-5)


@pytest.mark.parametrize("state", [shaped(2, [2.5], origin=0.0), random_state(3, L)])
def test_the_entropy_of_two_particles_matches_their_wave_function(state):
    """With two particles the arc holds none, one or both, and only the state with one has several Schmidt weights."""
    subject, (t, w), cuts = measured(state, Projection(2, 20)), gauss(14, 1.0), (1.0, 4.0)
    at = Plain(subject).u if state.joints else float
    joints = [(at(2.5), B) for B in state.joints]
    edges = np.array([0, at(1.0), at(2.5), at(4.0), L])

    def wave(*u):
        result, here = state.B, 0
        for there, matrix in sorted([*((v, state.R) for v in u), *joints], key=lambda pair: pair[0]):
            result, here = result @ expm((there - here) * state.Q) @ matrix, there
        return np.trace(result @ expm((L - here) * state.Q))

    def both(panels):
        total = 0
        for (a, b), (c, d) in itertools.combinations_with_replacement(panels, 2):
            for (r, dr), (s, ds) in itertools.product(zip(t, w, strict=True), repeat=2):
                low = max(x := a + (b - a) * r, c)
                total += dr * ds * (b - a) * (d - low) * abs(wave(x, low + (d - low) * s)) ** 2
        return total

    panels = list(itertools.pairwise(edges))
    inner, outer = panels[1:3], panels[::3]
    (x, dx), (y, dy) = (np.hstack([[a + (b - a) * t, (b - a) * w] for a, b in side]) for side in (inner, outer))
    split = np.sqrt(np.outer(dx, dy)) * [[wave(u, v) for v in y] for u in x]
    weights = np.array([both(inner), both(outer), *np.linalg.svd(split)[1] ** 2])
    expected = entr(weights / weights.sum()).sum()
    np.testing.assert_allclose(subject.entanglement_entropy(cuts, cuts[::-1]), expected, atol=1e-8)


def test_the_entropy_without_projection():
    """A coherent state has none, and a state that has N particles anyway has what its projection has."""
    assert measured(cm.CMPS(-0.5, 1, 1, L)).entanglement_entropy(1, 3) == pytest.approx(0, abs=1e-12)
    three = with_fields(cm.CMPS(0 * np.eye(4), 0 * np.eye(4), np.eye(4), L), R=np.eye(4, k=1), B=np.eye(4, k=-3))
    assert measured(three).entanglement_entropy(1, 3) == pytest.approx(binom(3, 1 / 3).entropy())
    many = measured(cm.CMPS(-500 / L, (1000 / L) ** 0.5, 1, L), Projection(1000, 260, 60))
    assert many.entanglement_entropy(0, 2) == pytest.approx(binom(1000, 1 / 3).entropy())
