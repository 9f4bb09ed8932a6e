"""Measurements in a sum of members: against a single state, a wave function that is written out, and the Tonks gas."""

import functools
import itertools
import pickle

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, pair, profile, psi
from cmpsmanifold._base.arrays import noise
from cmpsmanifold._base.panels import gauss
from cmpsmanifold._measure.observables import Observables
from cmpsmanifold._model.model import model_of, populated
from cmpsmanifold._span.measure import loop
from cmpsmanifold._span.measure.field import PRECISE, SumField
from cmpsmanifold._span.measure.probe import SumProbe
from cmpsmanifold._span.members import Imprint, Member
from cmpsmanifold._span.sums import Sum
from cmpsmanifold._uniform.measure.field import UniformField
from cmpsmanifold._uniform.measure.solution import UniformProbe
from cmpsmanifold._uniform.variational.ensembles import Projection
from cmpsmanifold.exact._free import orbitals
from plain_reference import from_parts, random_state
from shaped_support import gas, n, ring_of, shaped_state
from species_support import kinetic, mixed_state, number

L, EPSILON = 3.0, 0.05
X = np.linspace(-0.5, L, 15)  # with the junctions at 0 and 1
CURRENT = 1j * (dpsi.dag * psi - psi.dag * dpsi)


class Measured(Observables):
    def __init__(self, probe):
        self._solution, self.model, self.probe = self, probe.model, lambda: probe


def summed(model, members, boundaries, total, particles=3):
    return Measured(SumProbe(SumField(Sum(tuple(members), boundaries, total, EPSILON), model, sum(total) or particles)))


def both_ways(model, state, total):
    """A state by its modes in phase sectors, and as a sum of one member."""
    charges = (1, 13)[: len(total)] or (1,)
    projection = (
        Projection(int(np.dot(charges, total)), (19 + 2 * (sum(total) - 3), 117)[len(total) - 1], None, charges)
        if total
        else Projection()
    )
    member = Member(state, tuple(model.fluxes - state.bulk_fluxes), Imprint((0.0,) * len(model.kinds)))
    single = Measured(UniformProbe(UniformField(state, model, projection, epsilon=EPSILON)))
    return single, summed(model, [member], state.B[None, None], total)


def assert_alike(first, second, questions, accuracy=2e-4):
    for name, *arguments in questions:
        options = arguments.pop() if arguments and isinstance(arguments[-1], dict) else {}
        expected, found = (getattr(each, name)(*arguments, **options) for each in (first, second))
        assert_allclose(found, expected, 0, accuracy * np.abs(expected).max() + 1e-12, err_msg=name)


def questions(**species):
    one = {"species": species["species"][0]} if species else {}
    return [
        ("density", X, one),
        ("g1", 0, X, one),
        ("g1", X, 0.4, one),
        ("g1", X[:, None], X, one),
        ("g2", 1.0, X, species),
        ("g2", X[:, None], X, species),
        ("momentum_distribution", range(-6, 7), one),
        ("structure_factor", range(6), species),
        ("natural_occupations", 3, one),
        ("contact", species),
        ("entanglement_entropy", [0.3, 1.0], 2.2),
        ("number_variance",),
        ("correlation_length",),
    ]


@pytest.mark.parametrize("total", [(3,), ()], ids=["exactly N", "every N"])
@pytest.mark.parametrize("shaped", [False, True], ids=["uniform", "shaped"])
def test_one_member_measures_as_the_state_itself(shaped, total):
    state = shaped_state(2, [0, 1.0, L], bulk_flux=0.1) if shaped else random_state(3, L, bulk_flux=0.1)
    model = model_of(ring_of(gas(2.0) + junction(n) + junction(shaped * n, at=1.0), L, 0.3))
    local = [("expectation", each, X) for each in (dpsi.dag * dpsi, CURRENT, psi.dag**2 * psi * dpsi, psi + psi**2)]
    placed = [("expectation", each) for each in (bulk(profile(np.cos) * n), pair(lambda r: np.exp(-r)))]
    first, second = both_ways(model, state, total)
    assert_alike(first, second, [*questions(), *local, *placed], 1e-3 if shaped else 2e-4)
    assert_allclose(*(np.abs(each.natural_orbital(X)) for each in (first, second)), atol=2e-3)


def test_fermions_in_a_mixture_have_their_string_and_twist():
    total = 2, 1
    a, b = cm.field("a", statistics="fermi", flux=0.15), cm.field("b")
    terms = kinetic(a) + 0.4 * kinetic(b) + bulk(1.5 * number(a) * number(b)) + junction(number(a))
    model = populated(model_of(ring_of(terms, L, 0.2)), total)
    assert_alike(*both_ways(model, mixed_state(2, L), total), questions(species=("a", "b")))


def test_few_legs_close_a_long_ring(monkeypatch):
    rng = np.random.default_rng(0)
    K, R, B = noise(rng, 3, 4, 4)
    state = from_parts(2 * K, 0.6 * R, np.eye(4) + 0.3 * B, 9.0, 0.1)
    monkeypatch.setattr(loop, "_WORTH", 1.0)
    first, second = both_ways(model_of(ring_of(gas(2.0) + junction(n), 9.0, 0.3)), state, (10,))
    asked = [("density", 3 * X), ("g2", 0, 3 * X), ("g1", 3 * X, 2.0), ("structure_factor", range(9))]
    assert_alike(first, second, asked, 1e-3)
    # A table drops the modes that fall by `legs` around the ring, and so by the root of that between far positions.
    assert_alike(first, second, [("g1", 3 * X[:, None], 3 * X)], 2 * PRECISE.rough.legs**0.5)
    assert second.probe().field.tables.rough.is_truncated


def test_two_particles_in_three_members_with_two_junctions():
    rng, parent = np.random.default_rng(1), shaped_state(2, [0, 1.0, L], real=True)
    shape = np.array([[1, 0.3, 0.1j], [1.2, -0.2j, 0.1]])
    members = [Member(parent, (0.0,), each) for each in (Imprint((0.0,)), Imprint((1.0,)), Imprint((0.5,), shape))]
    boundaries = noise(rng, 3, 2, 2, 2)
    state = summed(model_of(ring_of(gas(2.0) + junction(n) + junction(n, at=1.0), L, 0.3)), members, boundaries, (2,))

    # ψ(x, y) = Σ Tr[B e^{Qu} gR … ] on Gauss nodes, with the second boundary matrix wherever it falls.
    edges = np.array([0, 0.5, 1, 1.5, 2.2, 3])
    x, dx = (each.ravel() for each in gauss(edges[:-1], edges[1:], 16))
    later, spans, psi2 = x > 1, parent.envelope.spans, 0
    u = np.concatenate([parent.envelope.on_arc(arc, x[later == arc])[2] for arc in (0, 1)])
    to = linalg.expm(parent.Q * u[:, None, None])
    for (member, own), free in itertools.product(zip(members, boundaries, strict=True), (0, 1)):
        first, second = (own[0], parent.joints[0]) if free == 0 else (parent.B, own[1])
        g = np.concatenate([member.amplitudes(arc, x[later == arc]).value[0] for arc in (0, 1)])
        passed = linalg.expm(parent.Q * spans[0]) @ second
        left = np.where(later[:, None, None], passed @ to, to)
        hops = g[:, None, None] * left @ parent.R @ np.linalg.inv(left)
        ordered = np.einsum("xab,ybc,ca->xy", hops, hops, passed @ linalg.expm(parent.Q * spans[1]) @ first)
        psi2 = psi2 + np.where(x[:, None] <= x, ordered, ordered.T)
    psi2 /= np.sqrt(dx @ np.abs(psi2) ** 2 @ dx)
    one_body = 2 * (psi2.conj() * dx) @ psi2.T

    assert_allclose(state.density(x), one_body.diagonal().real, atol=2e-3)
    assert_allclose(state.g2(x[:, None], x, normalised=False), 2 * np.abs(psi2) ** 2, atol=2e-3)
    assert_allclose(state.g2(x[40], x, normalised=False), 2 * np.abs(psi2[40]) ** 2, atol=2e-3)
    assert_allclose(state.g1(x[:, None], x, normalised=False), one_body, atol=2e-3)
    assert_allclose(state.g1(x, x[9], normalised=False), one_body[:, 9], atol=2e-3)
    amplitudes, inside = psi2 * np.sqrt(np.outer(dx, dx)), (x > 0.5) & (x < 2.2)
    weights = [np.linalg.norm(amplitudes[side][:, side]) ** 2 for side in (inside, ~inside)]
    weights += list(2 * linalg.svdvals(amplitudes[inside][:, ~inside]) ** 2)
    assert state.entanglement_entropy(0.5, 2.2) == pytest.approx(special.entr(weights).sum(), abs=2e-3)


def ring(flux):
    return cm.hamiltonian("barrier-ring", length=L, coupling=np.inf, barrier=1.5, flux=flux)


@functools.cache
def solved(flux):
    return cm.ground_state(ring(flux), particles=3, bond_dim=6, initial=solved(0.0) if flux else None)


def test_the_bars_cover_the_tonks_gas_near_half_flux():
    """Girardeau: n and g₂ are those of free fermions, who see the flux itself if N is odd."""
    result, x = solved(0.48), np.linspace(0, L, 41)
    phi = orbitals(3, 1.5 * L, 0.48).at(x / L)[0] / L**0.5
    kernel = phi.conj() @ phi.T
    density = kernel.diagonal().real
    for (value, error), exact in (
        (result.density(x, errors=True), density),
        (result.g2(x[9], x, errors=True), 1 - np.abs(kernel[9]) ** 2 / density[9] / density),
    ):
        assert (np.abs(value - exact) <= error + 1e-12).all()
        assert error.max() < 0.2


def test_the_current_is_the_same_everywhere_and_that_of_the_energy():
    result = solved(0.48)
    assert result.expectation(bulk(CURRENT)) / L == pytest.approx(result.current, rel=1e-3)
    assert_allclose(result.expectation(CURRENT, X[4:-1]), result.current, rtol=0.1)


def test_reversing_the_flux_conjugates_the_field_and_a_quantum_boosts_it():
    g1 = solved(0.48).g1(0.4, X)
    assert_allclose(solved(-0.48).g1(0.4, X), g1.conj(), atol=1e-5)
    assert_allclose(solved(1.48).g1(0.4, X), g1 * np.exp(2j * np.pi * (X - 0.4) / L), atol=1e-5)


def test_a_file_and_a_pickle_measure_alike_and_hold_no_tables(tmp_path):
    result = solved(0.48)
    size, (value, error) = len(pickle.dumps(attrs.evolve(result._solution))), result.density(X, errors=True)
    assert len(pickle.dumps(result._solution)) == size
    cm.save(result, tmp_path / "result.h5")
    for copy in (cm.load(tmp_path / "result.h5"), pickle.loads(pickle.dumps(result))):
        assert_allclose(copy.density(X, errors=True), (value, error), rtol=1e-9)


@pytest.mark.filterwarnings("ignore::cmpsmanifold.ConvergenceWarning")
@pytest.mark.parametrize("coupling", [30, np.inf])
def test_elements_between_levels_obey_the_continuity_equation(coupling):
    """(E₁ − E₀) ⟨0|∫ f n|1⟩ = i ⟨0|∫ f′ j|1⟩, and the levels' terms add up to their energies."""
    gas = attrs.evolve(ring(0.4), coupling=coupling)
    levels = cm.spectrum(gas, particles=3, levels=2, bond_dim=6)
    k = 2 * np.pi / L
    waves, error = levels.matrix(bulk(profile(lambda x: np.cos(k * x)) * n), errors=True)
    flows = levels.matrix(bulk(profile(lambda x: -k * np.sin(k * x)) * CURRENT))
    assert error[0, 1] > 0
    assert abs(waves[0, 1]) > 3 * error[0, 1] or coupling == np.inf  # a hard core's D = 4 is often a poor minimum
    assert levels.gaps[0] * waves[0, 1] == pytest.approx(1j * flows[0, 1], rel=0.05)
    assert_allclose(levels.matrix(gas.terms()), np.diag(levels.energies), atol=1e-2 * levels.energies[1])


@pytest.mark.parametrize("quantity", ["density", "g2"])
def test_a_sum_is_drawn(quantity):
    assert cm.plot(solved(0.48), quantity).axes[0].lines
