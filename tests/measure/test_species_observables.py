"""Observables of species, fermions and the hard core, against the wave function of a few particles."""

import itertools
import math

import numpy as np
import pytest
from scipy.linalg import expm

import cmpsmanifold as cm
from cmpsmanifold import bulk, psi
from cmpsmanifold._model.model import model_of, populated
from cmpsmanifold._uniform.state.cmps import with_fields
from cmpsmanifold._uniform.variational.ensembles import Projection
from measure_support import Measured, gauss
from shaped_support import shaped_state
from species_support import FERMION, Gas, kinetic, mixed_state, number

L, FLUX = 4.0, 0.3
A, B = cm.field("a", flux=0.15), cm.field("b", statistics="fermi")


def amplitude(state, fluxes, particles):
    """The bosonic wave function at pairs (position, species), with the periodic field's phase."""
    jumps, origin = state.R.reshape(-1, *state.Q.shape), state.envelope.origin if state.envelope else 0.0
    events, factor = [], 1.0
    for x, kind in particles:
        u = s = (x - origin) % L
        if state.envelope:
            arc = int(np.searchsorted(state.envelope.grid.edges, s) - 1)
            (f,), _, (u,) = state.envelope.on_arc(arc, np.array([s]))
            u, factor = u + state.envelope.spans[:arc].sum(), factor * f
        events.append((u, jumps[kind]))
        factor *= np.exp(2j * np.pi * (fluxes[kind] - state.bulk_fluxes[kind]) * s / L)
    events += zip(np.cumsum(state.envelope.spans), state.joints, strict=False) if state.envelope else []
    product, here = state.B, 0.0
    for u, matrix in sorted(events, key=lambda event: event[0]):
        product, here = product @ expm((u - here) * state.Q) @ matrix, u
    return factor * np.trace(product @ expm((L - here) * state.Q))


def rule(*cuts, count=5):
    """For functions with steps at these positions."""
    pieces = [(start, *gauss(count, stop - start)) for start, stop in itertools.pairwise(sorted({0, L, *cuts}))]
    return [(start + x, w) for start, xs, ws in pieces for x, w in zip(xs, ws, strict=True)]


@pytest.fixture(scope="module")
def mixture():
    """One boson a and two fermions b."""
    model = populated(model_of(Gas(kinetic(A, B) + bulk(number(A) * number(B)), L, FLUX)), (1, 2))
    return Measured(mixed_state(2, L), model, Projection(1 + 2 * 13, 150, charges=(1, 13)))


def test_a_mixture_against_its_wave_function(mixture):
    def wave(a, b, other):
        return np.sign(other - b) * amplitude(mixture.state, (FLUX + 0.15, FLUX), [(a, 0), (b, 1), (other, 1)])

    def summed(function):
        return sum(v * w * function(s, t) for s, v in rule(x, y, count=6) for t, w in rule(x, y, s, count=6))

    x, y = 2.9, 0.7
    of_b = summed(lambda s, t: wave(s, x, t).conjugate() * wave(s, y, t))
    of_a = summed(lambda s, t: wave(x, s, t).conjugate() * wave(y, s, t)) / 2
    pairs = sum(w * abs(wave(x, y, t)) ** 2 for t, w in rule(x, y))
    norm = summed(lambda s, t: abs(wave(s, x, t)) ** 2) / mixture.density(x, species="b")
    assert mixture.g1(x, y, species="b", normalised=False) == pytest.approx(of_b / norm, rel=1e-3)
    assert mixture.g1(x, y, species=A, normalised=False) == pytest.approx(of_a / norm, rel=1e-3)
    assert mixture.g1(x, y, normalised=False) == pytest.approx((of_a + of_b) / norm, rel=1e-3)
    assert mixture.g2(x, y, species=("a", "b"), normalised=False) == pytest.approx(pairs / norm, rel=1e-3)
    assert mixture.g2(y, x, species=("b", "a")) == pytest.approx(mixture.g2(x, y, species=("a", "b")))
    assert mixture.g1(x, y, species=("a", "b")) == 0 == mixture.g2(x, x, species="b")
    assert mixture.g2(x, y, species="a") == pytest.approx(0, abs=1e-7)


def test_a_mixtures_sums(mixture):
    assert [mixture.expectation(bulk(number(each))) for each in (A, B)] == pytest.approx([1, 2])
    assert mixture.expectation(bulk(A.psi.dag * B.psi)) == 0 == mixture.number_variance(species="a")
    n = np.array([1, 2, 7])
    aa, ab, bb = (mixture.structure_factor(n, species=pair) for pair in ("a", ("a", "b"), "b"))
    np.testing.assert_allclose(3 * mixture.structure_factor(n), aa + 2 * 2**0.5 * ab + 2 * bb)
    contact = mixture.expectation(bulk(number(A) * number(B))) / 4
    assert [mixture.contact(species=each) for each in ("a", ("b", "a"), None)] == pytest.approx(
        [contact] * 2 + [2 * contact]
    )


def test_the_occupations_of_fermions_are_the_transform_of_g1(mixture):
    (y, weights), (share, inner) = gauss(14, L), gauss(14, 1.0)
    x = y[:, None] * share
    g1 = mixture.g1(x, y[:, None], species="b", normalised=False) * (weights * y)[:, None] * inner
    expected = [2 * (g1 * np.exp(2j * np.pi * n * (x - y[:, None]) / L)).sum().real / L for n in (-1, 0, 2)]
    np.testing.assert_allclose(mixture.momentum_distribution([-1, 0, 2], species="b"), expected, atol=1e-6)


def test_the_sign_of_fermions_across_the_joints_of_an_envelope():
    state, x, y = shaped_state(2, [0, 1.5, L], bulk_flux=0.1), 0.6, 3.1
    gas = Measured(state, populated(model_of(Gas(kinetic(FERMION), L, FLUX)), (2,)), Projection(2, 24))

    def overlap(x, y):
        def wave(x, t):
            return np.sign(t - x) * amplitude(state, [FLUX], [(x, 0), (t, 0)])

        return sum(w * wave(x, t).conjugate() * wave(y, t) for t, w in rule(x, y, 1.5, count=12))

    assert gas.g1(x, y) == pytest.approx(overlap(x, y) / np.sqrt(overlap(x, x) * overlap(y, y)), abs=2e-3)


def test_a_string_reaches_the_sectors_that_the_norm_can_do_without():
    state = cm.CMPS(-15, 30**0.5, 1, L)
    gas = Measured(state, populated(model_of(Gas(kinetic(FERMION), L)), (120,)), Projection(120, 100, 12))
    assert gas.g1(1e-3, L - 1e-3) == pytest.approx(-((1 - 4e-3 / L) ** 119))


@pytest.fixture(scope="module")
def fermions():
    return cm.ground_state(Gas(kinetic(FERMION), L, 0.2), particles=4, bond_dim=4)


def test_free_fermions_fill_the_modes_nearest_to_the_flux(fermions):
    n, r = np.arange(-3, 5), np.linspace(-3, 3, 13)
    filled = np.abs(n - 0.2) < 2
    value, error = fermions.momentum_distribution(n, species="f", errors=True)
    assert (np.abs(value - filled) < np.minimum(error, 0.02)).all()
    value, error = fermions.g1(1, 1 + r, errors=True)
    assert (np.abs(value - np.exp(2j * np.pi * np.outer(r, n[filled]) / L).mean(1)) <= np.minimum(error, 0.05)).all()
    assert fermions.contact() == 0 == fermions.g2(1, 1)


def test_the_contact_of_a_hard_core():
    result = cm.ground_state(cm.hamiltonian("lieb-liniger", length=L, coupling=math.inf), particles=3, bond_dim=4)
    exact = 4 * 3 / L * cm.exact.tonks(3, L).energy
    value, error = result.contact(errors=True)
    assert abs(value - exact) < min(error, 0.01 * exact)
    assert result.expectation(result._model.operator) == pytest.approx(result.energy, rel=0.02)


def test_the_energy_of_a_force_between_pairs():
    gas = Measured(with_fields(shaped_state(2, [0, L]), envelope=None), model_of(Gas(kinetic(A), L)), Projection(3, 24))
    waves = 3 * (gas.structure_factor(1, connected=False) - 1) / 2
    assert gas.expectation(2 * cm.pair(lambda r: np.cos(2 * np.pi * r / L))) == pytest.approx(2 * waves, rel=1e-6)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda gas: gas.density(0, species="c"), "unknown species 'c'.*a, b"),
        (lambda gas: gas.density(0, species=("a", "b")), "name of one species"),
        (lambda gas: gas.g2(0, 1, species=("a", "b", "a")), "pair of names"),
        (lambda gas: gas.condensate_fraction(), "'a', 'b'"),
        (lambda gas: gas.entanglement_entropy(0, 1, species="a"), "all its species"),
        (lambda gas: gas.expectation(psi.dag * psi, 0), "plain psi"),
        (lambda gas: gas.expectation(number(FERMION), 0), "unknown species 'f'"),
        (lambda gas: gas.expectation(number(A) * number(cm.field("b")), 0), "wrong statistics"),
        (lambda gas: gas.expectation((B.psi * B.dpsi).dag * B.psi * B.dpsi, 0), "does not resolve"),
        (lambda gas: gas.expectation(bulk(math.inf * A.psi.dag**2 * A.psi**2)), "without that hard core"),
    ],
)
def test_what_has_no_answer_is_named(mixture, ask, message):
    with pytest.raises(cm.InputError, match=message):
        ask(mixture)
