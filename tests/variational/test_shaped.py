"""The energy of shaped states against plain exponentials, and its gradient against differences."""

import attrs
import numpy as np
import pytest
from scipy.linalg import expm

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, psi
from cmpsmanifold._model.model import model_of
from cmpsmanifold._uniform.state.cmps import with_fields
from cmpsmanifold._uniform.state.tangent import retract
from cmpsmanifold._uniform.transfer import Engine
from cmpsmanifold._uniform.transfer.arcs import Eigenmodes
from cmpsmanifold._uniform.variational.ensembles import Ensemble, Projection
from cmpsmanifold._uniform.variational.forms import Link
from cmpsmanifold._uniform.variational.functional import Functional, shaped_for
from plain_reference import random_state
from shaped_support import gas, n, ring_of, shaped_state, steps_of

L = 4.0
V = cm.profile(lambda x: np.sin(np.pi * x / 2) + (x > 1.3))
ODD = bulk(0.2j * V * psi.dag**2 * psi * dpsi) + junction(0.3j * psi.dag * dpsi, at=0.5)
CASES = {
    "one arc": (bulk(V * n) + junction(0.7 * n, at=0.5), [0, L], 0.5, 0.3),
    "three arcs": (ODD + ODD.dag + junction(0.7 * n, at=0.5) + cm.wall(at=2), [0, 1.5, 2.2, L], 0.5, 0.3),
    "real": (bulk(V * n + 0.1 * V * dpsi.dag * dpsi) + junction(0.7 * n, at=1), [0, 1, L], 0, 0.5),
    "pairing": (bulk(V * (psi**2 + psi.dag**2) + 0.3 * (psi + psi.dag)), [0, 1, L], 0, 0.2),
}


def problem(name, sectors, engine="auto", D=3):
    terms, edges, origin, flux = CASES[name]
    ensemble = Ensemble(
        chemical_potential=0.7, target=3, spring=0.4, tether=0.1, slack=20, projection=Projection(3, sectors)
    )
    functional = Functional(model_of(ring_of(gas(1.3) + terms, L, flux)), Link(0.2), ensemble, Engine(engine))
    return functional, shaped_state(D, edges, origin, real=name == "real", bulk_flux=0.0 if name == "real" else 0.2)


@pytest.mark.parametrize(
    ("name", "sectors"), [(name, P) for name in CASES for P in (1, 6) if (name, P) != ("pairing", 6)]
)
def test_the_gradients_agree_with_differences(name, sectors):
    functional, state = problem(name, sectors)
    at, h = functional(state), 1e-5
    assert at.real == (name == "real")
    for step in steps_of(state, real=at.real):
        back, forth = (functional(retract(state, sign * h * step)) for sign in (-1, 1))
        assert (forth.value - back.value) / (2 * h) == pytest.approx(2 * at.gradient.dot(step), abs=2e-6)
        assert (forth.particles - back.particles) / (2 * h) == pytest.approx(2 * at.number_gradient.dot(step), abs=1e-6)


def test_the_gradient_holds_where_modes_coincide():
    functional, _ = problem("one arc", 1)
    small = shaped_state(2, [0, L], 0.5)
    twice = with_fields(small, Q=np.kron(np.eye(2), small.Q), R=np.kron(np.eye(2), small.R), B=random_state(4, L).B)
    step = next(steps_of(twice))
    back, forth = (functional(retract(twice, sign * 1e-4 * step)).value for sign in (-1, 1))
    assert (forth - back) / 2e-4 == pytest.approx(2 * functional(twice).gradient.dot(step), rel=1e-5)


@pytest.mark.parametrize("name", ["one arc", "three arcs"])
def test_both_currents_are_slopes_in_the_flux(name):
    functional, state = problem(name, 6)

    def value(flux, in_bulk):
        model = attrs.evolve(functional.model, flux=functional.model.flux + flux)
        moved = with_fields(state, bulk_flux=state.bulk_flux + in_bulk * flux)
        return Functional(model, functional.junction, functional.ensemble, Engine())(moved).value

    slopes = [-(value(1e-5, in_bulk) - value(-1e-5, in_bulk)) / (4e-5 * np.pi) for in_bulk in (1, 0)]
    assert functional(state).currents == pytest.approx(slopes, rel=1e-6)


def test_the_bulk_energy_agrees_with_plain_exponentials():
    state, A = shaped_state(2, [0, 1.5, L], 0.5, bulk_flux=0.2), 2 * np.pi * 0.2 / L
    Q, R, envelope, one = state.Q, state.R, state.envelope, np.eye(2)
    T = np.kron(Q, one) + np.kron(one, Q.conj()) + np.kron(R, R.conj())
    arcs = [(np.kron(B, B.conj()), span) for B, span in zip([state.B, *state.joints], envelope.spans, strict=True)]
    nodes, weights = np.polynomial.legendre.leggauss(12)
    total = 0
    for j, ((M, span), (other, length)) in enumerate(zip(arcs, arcs[::-1], strict=True)):
        knots = envelope.grid.arcs[j]
        s, w = (
            (knots[:-1, None] + np.diff(knots)[:, None] * (nodes + 1) / 2).ravel(),
            np.outer(np.diff(knots) / 2, weights),
        )
        for weight, x, f, slope, u in zip(w.ravel(), 0.5 + s, *envelope.on_arc(j, s), strict=True):
            kinetic = f * abs(f) ** 2 * (Q @ R - R @ Q) + (slope - 1j * A * f) * R
            squares = (1, kinetic), (1.3, f * f * R @ R), (np.cos(np.pi * x / 2), f * R)
            h = sum(c * np.kron(word, word.conj()) for c, word in squares)
            total += weight * np.trace(M @ expm(u * T) @ h @ expm((span - u) * T) @ other @ expm(length * T))
    norm = np.trace(arcs[0][0] @ expm(arcs[0][1] * T) @ arcs[1][0] @ expm(arcs[1][1] * T))
    model = model_of(ring_of(gas(1.3) + bulk(cm.profile(lambda x: np.cos(np.pi * x / 2)) * n), L, 0.2))
    at = Functional(model, Link(0.2), Ensemble(), Engine())(state)
    assert at.part("kinetic") + at.part("bulk") == pytest.approx((total / norm).real, rel=1e-8)


def test_a_flat_envelope_changes_nothing():
    state, model = random_state(3, L), model_of(ring_of(gas(1.3) + junction(n), L, 0.3))
    functional = Functional(model, Link(0.2), Ensemble(projection=Projection(3, 8)), Engine())
    assert functional(shaped_for(model, state)).parts == pytest.approx(functional(state).parts, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "D", "engine"), [("one arc", 3, "factorised"), ("three arcs", 3, "slow-modes"), ("real", 5, "auto")]
)
def test_leaving_out_the_fast_modes_changes_nothing(name, D, engine):
    (dense, state), (other, _) = problem(name, 6, "dense", D), problem(name, 6, engine, D)
    state = with_fields(state, Q=1000 * state.Q, R=1000**0.5 * state.R)
    dense.ensemble = other.ensemble = Ensemble(target=1e3, spring=0.1)
    assert not other(state).ring.crosses.whole
    assert other(state).gradient.to_vector() == pytest.approx(dense(state).gradient.to_vector(), rel=1e-6, abs=1e-3)
    for own, right in zip(other.quotient(state, 0.0)[0], dense.quotient(state, 0.0)[0], strict=True):
        assert own == pytest.approx(right, abs=1e-9 * np.abs(right).max())


def test_a_real_state_s_two_blocks_give_what_one_does():
    functional, state = problem("real", 6, D=5)
    split, whole = functional(state), functional(with_fields(state, B=1j * state.B))
    assert (split.ring.modes.blocks, whole.ring.modes.blocks) == (2, 1)
    assert split.value == pytest.approx(whole.value, rel=1e-10)
    assert split.gradient.W == pytest.approx(whole.gradient.W, abs=1e-7)


def test_nearly_dependent_modes_count_as_slow_for_longer():
    def slow(coupling):
        Q = np.array([[0, 0, 0], [0, -1, coupling], [0, 0, -1.001]], complex)
        return Eigenmodes(Q, 0 * Q, np.ones(1), split=False).slow(20.0, 1e-7)

    assert (slow(0.0), slow(0.1)) == (1, 5)


@pytest.mark.parametrize(("name", "sectors"), [("one arc", 1), ("three arcs", 1), ("one arc", 6)])
def test_solving_for_the_boundary_matrices_lowers_the_value(name, sectors):
    functional, state = problem(name, sectors)
    assert functional(state, functional(state)).value < 0.9 * functional(state).value


def test_a_tangent_survives_its_vector():
    for D in (1, 2, 5):
        state = shaped_state(D, [0, 1, L])
        step = sum(list(steps_of(state))[1:], next(steps_of(state)))
        again = cm.Tangent.from_vector(step.to_vector(), like=step)
        assert np.array_equal(cm.Tangent.from_vector(step.to_vector(), like=state).extra, step.extra)
        assert step.extra.size == 2 * (state.envelope.coefficients.size + D * D)
        with pytest.raises(cm.InputError, match="like=state"):
            cm.Tangent.from_vector(step.to_vector())
        assert np.array_equal(again.W, step.W)
        assert np.array_equal(retract(state, again).joints[0], retract(state, step).joints[0])
        assert step.dot(step) == pytest.approx(step.to_vector() @ step.to_vector())


@pytest.mark.parametrize("particles", [None, 3])
def test_a_transparent_joint_leaves_the_metric_as_it_is(particles):
    plain, manifold = random_state(3, L), cm.Manifold(3, L, particles=particles)
    jointed = shaped_for(model_of(ring_of(gas(1) + junction(n, at=1.5), L)), plain)
    step = cm.Tangent(random_state(3, 1.0).R, random_state(3, 2.0).B)
    for question in (manifold.metric, lambda *at: manifold.solve(*at, regularisation=1e-3)):
        assert question(jointed, step).to_vector() == pytest.approx(question(plain, step).to_vector(), abs=1e-6)


def test_a_state_without_the_hamiltonian_s_junction_is_refused():
    with pytest.raises(cm.InputError, match="no junction at x = 1"):
        cm.Objective(ring_of(gas(1) + junction(n, at=1), L)).value(shaped_state(2, [0, 2, L]))
