"""The observables of arbitrary states, against plain matrix exponentials, quadrature and sum rules."""

import pickle

import attrs
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag, expm

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, psi
from cmpsmanifold._uniform.measure.correlations.sectors import PhaseSector
from cmpsmanifold._uniform.state.cmps import in_left_gauge
from cmpsmanifold._uniform.transfer import Engine
from cmpsmanifold._uniform.variational.ensembles import Projection
from measure_support import gauss, measured, random_state


def defective_state(length):
    """A cascade through three equal levels and a fast one, so that the slow modes of T form Jordan blocks."""
    R = np.diag([0.5, 0.5, 0.5, 2.5]) + np.diag([0.3, 0.3, 0.2], 1)
    Q = -np.diag([0.125, 0.125, 0.125, 9.0]) + np.diag([0.1, 0.2, 0.1], 1)
    return in_left_gauge(Q + 0j, R + 0j, random_state(4, length).B, length, 0.1)


class Plain:
    """The definitions, with Kronecker products, `expm` and every sector."""

    def __init__(self, subject):
        self.state, self.L = subject.state, subject.state.length
        self.rate = 2 * np.pi * (subject._model.flux - self.state.bulk_flux) / self.L
        N, P = subject._projection.particles, subject._projection.sectors
        self.sectors = [(z, z**-N) for z in np.exp(2j * np.pi * np.arange(P) / P)]
        self.one = np.eye(self.state.bond_dim)
        self.norm = 1
        self.norm = self.trace()

    def trace(self, *insertions):
        """Each insertion is (position, ket matrix, bra matrix, annihilators)."""
        Q, R, B, total = self.state.Q, self.state.R, self.state.B, 0
        for z, weight in self.sectors:
            T = np.kron(Q, self.one) + np.kron(self.one, Q.conj()) + z * np.kron(R, R.conj())
            product, here = np.kron(B, B.conj()), 0
            for x, ket, bra, power in sorted(insertions, key=lambda insertion: insertion[0]):
                product, here = product @ expm((x - here) * T) @ np.kron(ket, bra.conj()) * z**power, x
            total += weight * np.trace(product @ expm((self.L - here) * T))
        return total / self.norm

    def density(self, x):
        return self.trace((x, self.state.R, self.state.R, 1)).real

    def g1(self, x, y):
        R = self.state.R
        return self.trace((x, self.one, R, 0), (y, R, self.one, 1)) * np.exp(1j * self.rate * (y - x))

    def g2(self, x, y):
        R = self.state.R
        return self.trace((x, R, R, 1), (y, R, R, 1)).real


CASES = {
    "one level": lambda: measured(cm.CMPS(-0.25, 0.5 + 0.5j, 1, 6.0), Projection(3, 8)),
    "mean": lambda: measured(random_state(3, 6.0)),
    "even sectors": lambda: measured(random_state(3, 6.0), Projection(3, 6)),
    "odd sectors": lambda: measured(random_state(2, 6.0), Projection(2, 5), flux=-1.7),
    "short": lambda: measured(random_state(2, 1e-3)),
    "defective": lambda: measured(defective_state(6.0)),
    "defective, slow modes": lambda: measured(defective_state(12.0), engine="slow-modes"),
    "few slow modes": lambda: measured(random_state(4, 110.0, 1), engine="slow-modes"),
    "slow modes": lambda: measured(random_state(4, 90.0), Projection(41, 4), engine="slow-modes"),
    "long": lambda: measured(random_state(3, 25_600.0)),
    "long, slow modes": lambda: measured(random_state(6, 25_600.0), engine="slow-modes"),
}


@pytest.mark.parametrize("case", CASES)
def test_correlations_match_matrix_exponentials(case):
    subject = CASES[case]()
    plain, L = Plain(subject), subject.state.length
    step = min(0.4, L / 9)
    x = np.array([step, L - step, 0.3 * L, 0.5 * L, 0.8 * L, step, L - 2 * step])
    y = np.array([2 * step, step, 0.7 * L, 0.5 * L + step, 0.1 * L, 0.6 * L, L - step])
    if subject.engine:
        assert any(sector.truncated for sector in subject._field.ring._sectors)
    if "defective" in case:
        assert subject._field.ring._sectors[0].generator.ndim == 2
    close = {"rtol": 0, "atol": 1e-7 if subject.engine else 1e-10}
    np.testing.assert_allclose(subject.density(x), [plain.density(u) for u in x], **close)
    np.testing.assert_allclose(subject.g1(x, y, normalised=False), list(map(plain.g1, x, y)), **close)
    np.testing.assert_allclose(subject.g2(x, y, normalised=False), list(map(plain.g2, x, y)), **close)


@pytest.mark.parametrize("case", ["one level", "mean", "even sectors", "odd sectors", "short", "defective"])
def test_momentum_distribution_is_the_fourier_transform_of_g1(case):
    subject = CASES[case]()
    L, n = subject.state.length, np.arange(-2, 3)
    (y, wy), (u, wu) = gauss(28, L), gauss(28, 1.0)
    x = y * u[:, None]
    weighted = subject.g1(x, y, normalised=False) * wu[:, None] * wy * y
    expected = [2 * (weighted * np.exp(2j * np.pi * k * (x - y) / L)).sum().real / L for k in n]
    np.testing.assert_allclose(subject.momentum_distribution(n), expected, atol=1e-6 * max(expected), rtol=0)


@pytest.mark.parametrize("case", ["defective, slow modes", "few slow modes", "slow modes", "long, slow modes"])
def test_integrals_from_the_slow_modes_match_those_from_all(case):
    subject = CASES[case]()
    dense, n = attrs.evolve(subject, engine="dense"), [-40, -1, 0, 1, 7, 3000]
    np.testing.assert_allclose(subject.momentum_distribution(n), dense.momentum_distribution(n), atol=1e-7, rtol=1e-7)
    operator = bulk(dpsi.dag * psi + psi**2) + junction(psi.dag * psi)
    assert subject.expectation(operator) == pytest.approx(dense.expectation(operator), rel=1e-7)


def test_a_large_state_is_measured_without_its_transfer_matrix():
    """Far from the junction of a long ring, the density is Tr[R r R†] with the fixed point r of T."""
    state = random_state(32, 25_600.0, rotation=0.05)
    subject, (Q, R, B) = measured(state), (state.Q, state.R, state.B)

    def flow(start, distance):
        def T(_, r):
            r = r.reshape(32, 32)
            return (Q @ r + r @ Q.conj().T + R @ r @ R.conj().T).ravel()

        solution = solve_ivp(T, (0, distance), start.ravel(), rtol=1e-10, atol=1e-13, method="DOP853")
        return solution.y[:, -1].reshape(32, 32)

    def jump(r):
        return R @ r @ R.conj().T

    r = flow(np.eye(32) / 32 + 0j, 600)
    at_junction = B @ r @ B.conj().T / np.trace(B @ r @ B.conj().T)
    expected = [np.trace(jump(r)).real, np.trace(jump(flow(at_junction, 0.7))).real]
    np.testing.assert_allclose(subject.density([9000.0, -0.7]), expected, rtol=1e-7)
    pair = np.trace(jump(flow(jump(flow(at_junction, 0.7)), 1.1))).real
    assert subject.g2(-1.8, -0.7, normalised=False) == pytest.approx(pair, rel=1e-7)
    assert len(subject._field.ring._sectors[0].right) == 1


@pytest.mark.parametrize(("splitting", "whole"), [(1e-3, True), (0, False)])
def test_a_state_close_to_a_defective_one(splitting, whole):
    """A Jordan block beside ordinary levels, which is diagonalised if it can be and truncated if not."""
    rest = random_state(5, 90.0)
    R = block_diag([[0.5, 0.4], [0, 0.5]], rest.R)
    Q = block_diag([[-0.125, -0.1], [0, -0.125 - splitting]], rest.Q - 0.1 * np.eye(5))
    subject = measured(in_left_gauge(Q, R, random_state(7, 90.0).B, 90.0, 0.1))
    assert Engine("dense")(subject.state, np.ones(1, complex)).calculus.matrices.ndim == 3
    assert subject._field.ring._sectors[0].truncated != whole
    assert subject.g2(0.5, 1.0, normalised=False) == pytest.approx(Plain(subject).g2(0.5, 1.0), rel=1e-6)


def test_rough_slow_modes_are_refused():
    state, z = random_state(4, 90.0), np.ones(1, complex)
    propagator = Engine("slow-modes")(state, z)
    propagator.right[0, -1, 0] += 1e-4
    with pytest.raises(cm.NumericalError, match="too rough"):
        PhaseSector(state, 1, propagator)


def test_a_plane_wave_occupies_one_momentum():
    L, winding = 7.0, 2
    wave = measured(cm.CMPS(-0.5, 1, 1, L, bulk_flux=0.3 - winding))
    np.testing.assert_allclose(wave.momentum_distribution(range(-3, 4)), L * (np.arange(-3, 4) == winding), atol=1e-12)
    assert wave.g1(1.0, 3.0) == pytest.approx(np.exp(2j * np.pi * winding * 2 / L))
    assert wave.g2(1.0, 3.0) == pytest.approx(1)
    assert wave.number_variance() == pytest.approx(L)
    assert wave.expectation(dpsi.dag * dpsi, 1.0) == pytest.approx((2 * np.pi * (winding - 0.3) / L) ** 2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("projection", [Projection(), Projection(3, 24)])
def test_sum_rules(seed, projection):
    subject = measured(random_state(3, 6.0, seed), projection)
    (y, wy), (u, wu) = gauss(20, 6.0), gauss(20, 1.0)
    N = subject.expectation(bulk(psi.dag * psi))
    assert subject.density(y) @ wy == pytest.approx(N, rel=1e-9)
    pairs = 2 * (subject.g2(y * u[:, None], y, normalised=False) * wu[:, None] * wy * y).sum()
    assert pairs + N - N**2 == pytest.approx(subject.number_variance(), abs=1e-7)
    if projection.sectors > 1:
        assert N == pytest.approx(3, abs=1e-9)
    # A random state jumps at the junction, so its occupations fall as 1/n², and what is missing from their sum as 1/n.
    occupations = subject.momentum_distribution(np.arange(-60, 61))
    assert 2 * occupations.sum() - occupations[30:-30].sum() == pytest.approx(N, rel=2e-4)


def test_own_operators_match_their_matrices():
    subject = CASES["mean"]()
    plain, state, (x, weights) = Plain(subject), subject.state, gauss(24, 6.0)
    R, slope = state.R, state.Q @ state.R - state.R @ state.Q - 2j * np.pi * state.bulk_flux / 6 * state.R

    def expected(u):
        pair = plain.trace((u, R @ R, plain.one, 2)) * np.exp(2j * plain.rate * u)
        return 2j * plain.trace((u, slope, R, 1)) + pair + 4

    operator, values = 2j * psi.dag * dpsi + psi**2 + 4, np.array([expected(u) for u in x])
    np.testing.assert_allclose(subject.expectation(operator, x), values, atol=1e-11)
    assert subject.expectation(bulk(operator) + 1) == pytest.approx(values @ weights + 1)
    assert subject.expectation(junction(operator)) == pytest.approx((expected(0) + expected(6)) / 2)


def test_with_exactly_n_only_conserving_terms_remain():
    subject = CASES["even sectors"]()
    R, Q = subject.state.R, subject.state.Q
    expected = Plain(subject).trace((2.0, Q @ R - R @ Q - 2j * np.pi * 0.1 / 6 * R, R, 1))
    assert subject.expectation(psi.dag * dpsi + psi**6, 2.0) == pytest.approx(expected)
    assert subject.expectation(bulk(psi + psi.dag)) == 0
    assert subject.number_variance() == 0


def test_the_junction_is_the_mean_of_its_sides_and_positions_are_periodic():
    subject = CASES["even sectors"]()
    plain = Plain(subject)
    assert abs(plain.density(0) - plain.density(6)) > 0.01
    np.testing.assert_allclose(subject.density([0, 6, -12]), (plain.density(0) + plain.density(6)) / 2)
    assert subject.g1(0, 2, normalised=False) == pytest.approx((plain.g1(0, 2) + plain.g1(6, 2)) / 2)
    assert subject.g1(-5, 14) == pytest.approx(subject.g1(1, 2))
    np.testing.assert_allclose(subject.g1([0, 0, 2], [0, 6, 2]), 1)
    assert subject.g2(2, 2) == pytest.approx(subject.expectation(psi.dag**2 * psi**2, 2) / subject.density(2) ** 2)


def test_numbers_give_numbers_and_arrays_broadcast():
    subject, x = CASES["mean"](), np.linspace(0, 6, 4)
    values = (
        subject.density(1),
        subject.g2(1, 2),
        subject.momentum_distribution(0),
        subject.expectation(psi.dag * psi, 1),
    )
    assert {type(value) for value in values} == {float}
    assert {type(subject.g1(1, 2)), type(subject.expectation(bulk(psi)))} == {complex}
    matrix = subject.g1(x[:, None], x)
    np.testing.assert_allclose(matrix, matrix.conj().T)
    assert matrix[1, 2] == pytest.approx(subject.g1(2, 4))
    assert subject.density([]).shape == subject.g2([], 1).shape == subject.momentum_distribution([]).shape == (0,)
    assert subject.momentum_distribution([[0, 1], [1, 0]]).shape == (2, 2)


def test_measuring_adds_nothing_to_a_pickle():
    subject = CASES["mean"]()
    before = pickle.dumps(subject)
    density = subject.density(1.0)
    assert len(pickle.dumps(subject)) < len(before) + 500
    assert pickle.loads(before).density(1.0) == density


def test_the_vacuum_has_no_normalised_correlations():
    vacuum = measured(cm.CMPS(0, 0, 1, 5.0))
    assert vacuum.density(1) == vacuum.g2(1, 2, normalised=False) == 0
    assert np.isnan(vacuum.g1(1, 2)) and np.isnan(vacuum.g2(1, 2))


def test_the_dip_of_a_particle_in_a_box():
    """One particle in sin(πx/L): n = (2/L) sin², which crosses half its mean at L/6 and half its peak at L/4."""
    L = 9.0
    turn, R = np.pi / L * np.array([[0, 1], [-1, 0]]), np.zeros((3, 3))
    Q, B = np.zeros((3, 3)), np.zeros((3, 3))
    Q[:2, :2], R[1, 2], B[2, 0] = turn, 1, 1
    subject = measured(in_left_gauge(Q, R, B, L, 0.3))
    assert subject.density(2.0) == pytest.approx(2 / L * np.sin(2 * np.pi / L) ** 2)
    assert subject.dip_width() == pytest.approx(L / 3)
    assert subject.dip_width(background=2 / L) == pytest.approx(L / 2)
    with pytest.raises(cm.InputError, match="never rises"):
        subject.dip_width(background=5.0)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: s.density("middle"), "x must hold finite real"),
        (lambda s: s.density([1, np.nan]), "x must hold finite real"),
        (lambda s: s.density([[1, 2], [3]]), "rectangular"),
        (lambda s: s.g1(1, 2j), "y must hold finite real"),
        (lambda s: s.g2([1, 2], [1, 2, 3]), "do not broadcast"),
        (lambda s: s.momentum_distribution(0.3), "whole numbers"),
        (lambda s: s.expectation("psi"), "expected an operator"),
        (lambda s: s.expectation(psi.dag * psi), "has no place"),
        (lambda s: s.expectation(bulk(psi), 1.0), "placed already"),
        (lambda s: s.expectation(cm.wall()), "boundary condition"),
        (lambda s: s.dip_width(), "no dip"),
        (lambda s: s.dip_width(-1), "background must be positive"),
    ],
)
def test_bad_questions_are_named(ask, message):
    with pytest.raises(cm.InputError, match=message):
        ask(CASES["one level"]())
