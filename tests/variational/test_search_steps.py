"""The pieces of one iteration: the best B, the preconditioner's frame, and growing a state."""

import numpy as np
import pytest
from scipy import optimize

import cmpsmanifold as cm
import plain_reference as plain
from cmpsmanifold import _kernel as kernel
from cmpsmanifold._base.threads import solver_threads
from cmpsmanifold._model.model import model_of
from cmpsmanifold._uniform.state.growth import grow
from cmpsmanifold._uniform.transfer import Engine
from cmpsmanifold._uniform.variational import preconditioner, squares
from cmpsmanifold._uniform.variational.ensembles import Ensemble, Projection
from cmpsmanifold._uniform.variational.forms import Jacobian, Link
from cmpsmanifold._uniform.variational.functional import Functional
from plain_reference import Ring, gaussian, random_state, random_step

LENGTH = 8.0
ENSEMBLES = {
    "fixed μ": Ensemble(chemical_potential=0.2),
    "mean N": Ensemble(chemical_potential=0.2, target=5, spring=3.0),
    "exactly N": Ensemble(target=5, projection=Projection(5, 16)),
    "tethered": Ensemble(target=5, spring=3.0, tether=0.05, slack=10.0, projection=Projection(5, 4)),
}

every_ensemble = pytest.mark.parametrize("ensemble", ENSEMBLES)
real_and_complex = pytest.mark.parametrize("real", [True, False])


@pytest.fixture(autouse=True, scope="module")
def _one_thread():
    with solver_threads(1):
        yield


def objective(ensemble, real, engine="dense"):
    model = model_of(Ring(length=LENGTH, flux=0.0 if real else 0.3))
    functional = Functional(model, Link(0.3), ENSEMBLES[ensemble], Engine(engine), free_split=not real)
    return cm.Objective._of(functional)


@every_ensemble
@real_and_complex
@pytest.mark.parametrize("engine", ["dense", "factorised", "slow-modes"])
def test_a_settled_state_is_lower_and_has_the_value_and_gradient_of_a_plain_evaluation(ensemble, real, engine):
    target, start = objective(ensemble, real, engine), random_state(3, LENGTH, real=real)
    settled = target.settle(start, start)
    np.testing.assert_array_equal([settled.Q, settled.R], [start.Q, start.R])
    assert settled.B.imag.any() != real

    before, (value, gradient) = target.evaluations, target.value_and_gradient(settled)
    assert target.evaluations == before and value < target.value(start)
    fresh, step = objective(ensemble, real), random_step(3, real=real, bulk_flux=0.0 if real else 0.2)
    assert value == pytest.approx(fresh.value(settled), rel=1e-9)
    slope = plain.derivative(lambda size: fresh.value(cm.Manifold(3, LENGTH).retract(settled, size * step)))
    assert 2 * gradient.dot(step) == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("particles", [None, 5])
def test_settling_again_and_again_finds_the_best_boundary_matrix(particles):
    ring, state = Ring(length=LENGTH, flux=0.3), random_state(2, LENGTH)
    target = cm.Objective(ring, chemical_potential=0.2, particles=particles, epsilon=0.3, junction="link")

    def value(x):
        return target.value(cm.CMPS(state.Q, state.R, x.view(complex).reshape(2, 2).copy(), LENGTH))

    best, settled = optimize.minimize(value, state.B.ravel().view(float)).fun, state
    for _ in range(30):
        settled = target.settle(settled, settled)
    assert best < target.value(state) - 0.1
    assert target.value(settled) == pytest.approx(best, rel=1e-7)


@every_ensemble
@real_and_complex
@pytest.mark.parametrize("explicit_up_to", [2, 3])
def test_unwhiten_is_the_transpose_of_whiten(ensemble, real, explicit_up_to, monkeypatch):
    monkeypatch.setattr(preconditioner, "_EXPLICIT_UP_TO", explicit_up_to)
    target, state = objective(ensemble, real), random_state(3, LENGTH, real=real)
    u, v = (random_step(3, seed, real=real, bulk_flux=0.0 if real else 0.1 + seed) for seed in range(2))
    assert target.whiten(state, u).dot(v) == pytest.approx(u.dot(target.unwhiten(state, v)), rel=1e-9)
    assert u.dot(target.precondition(state, u)) > 0


@real_and_complex
def test_a_bent_step_cancels_the_second_order_change_of_a_stiff_term(real):
    ring, state = Ring(length=LENGTH, flux=0.0 if real else 0.3), random_state(3, LENGTH, real=real)
    target = cm.Objective(ring, epsilon=1e-8, junction="link")
    step, t = random_step(3, real=real), np.exp(2j * np.pi * (ring.flux - state.bulk_flux))

    def beyond_first_order(move):
        moved = cm.Manifold(3, LENGTH).retract(state, move)
        (R, B), (W, Y) = (state.R, state.B), (1e-3 * step.W, 1e-3 * step.Y)
        linear = B @ R + Y @ R + B @ W - t * (R @ B + W @ B + R @ Y)
        return np.linalg.norm(moved.B @ moved.R - t * moved.R @ moved.B - linear)

    bent, share = target._curvature(state).along_the_valley(1e-3 * step, np.inf)
    assert share == 1 and bent.W.imag.any() != real
    assert beyond_first_order(bent) < 0.02 * beyond_first_order(1e-3 * step)


def test_a_bending_line_search_shortens_a_long_step_before_it_evaluates():
    ring = cm.hamiltonian("barrier-ring", length=LENGTH, coupling=500, barrier=0.1)
    state = cm.ground_state(ring, mean_particles=3, bond_dim=2).state
    counts = {}
    for bend in (False, True):
        target = cm.Objective(cm.hamiltonian("barrier-ring", length=LENGTH, coupling=500, barrier=3), junction="link")
        value, gradient = target.value_and_gradient(state)
        direction = -target.precondition(state, gradient)
        found, step = cm.line_search(target, target.manifold(2), state, direction, step=300, bend=bend)
        assert target.value(found) < value and step < 300
        counts[bend] = target.evaluations
    assert counts[True] < counts[False]


def test_a_jacobian_is_its_sum_of_kronecker_products():
    rng = np.random.default_rng(0)
    left, right, before, after, matrix = *gaussian(rng, 4, 3, 3), gaussian(rng, 9, 9)
    J = np.kron(left, np.eye(3)) + np.kron(np.eye(3), right.T) + np.kron(before, after.T)
    jacobian = Jacobian(left, right, [(before, after)])
    np.testing.assert_allclose(jacobian.adjoint_times(matrix), J.conj().T @ matrix, atol=1e-12)
    np.testing.assert_allclose(jacobian.after(matrix), matrix @ J, atol=1e-12)


@real_and_complex
@pytest.mark.parametrize(("D", "length"), [(3, 8), (20, 80)])
def test_an_environment_as_a_matrix_acts_like_its_contraction(D, length, real, monkeypatch):
    monkeypatch.setattr(kernel, "KERNEL", None)
    model, ensemble = (
        model_of(Ring(length=length, flux=0.0 if real else 0.3)),
        Ensemble(projection=Projection(length, 4)),
    )
    at = Functional(model, Link(0.3), ensemble, Engine("auto"))(random_state(D, length, real=real))
    ket = gaussian(np.random.default_rng(0), 1, D, D, real=real)
    for environment, power in ((at.around, 1), (at.propagator.exponential, 0)):
        expected = at.projection.contract(environment, ket, np.array([power]), real=real).ravel()
        found = at.projection.matrix(environment, power, real=real) @ ket.ravel()
        np.testing.assert_allclose(found, expected, atol=1e-9 * np.abs(expected).max())


@real_and_complex
@pytest.mark.parametrize(("d", "D"), [(1, 2), (2, 4), (2, 7), (4, 6)])
def test_growing_a_state_hardly_changes_its_energy(d, D, real):
    ring, state = Ring(length=LENGTH, flux=0.0 if real else 0.3), random_state(d, LENGTH, real=real)
    target = cm.Objective(ring, epsilon=0.3, junction="link")
    grown = grow(state, target._at(state).densities[0], D, 1.0, np.random.default_rng(0), real=real)
    assert grown.bond_dim == D and grown.R.imag.any() != real
    assert np.abs(grown.Q + grown.Q.conj().T + grown.R.conj().T @ grown.R).max() < 1e-10
    assert target.value(grown) == pytest.approx(target.value(state), rel=1e-2)
    assert np.abs(target.value_and_gradient(grown)[1].W[d:, :d]).max() > 1e-4


def test_a_very_large_state_keeps_its_boundary_matrix():
    state, target = random_state(50, 2000.0, real=True), cm.Objective(Ring(length=2000.0))
    np.testing.assert_array_equal(target.settle(state, state).B, state.B)


@real_and_complex
@pytest.mark.parametrize("paper", [False, True])
def test_the_matrices_on_B_give_the_energy_of_any_B(real, paper):
    model, ensemble = model_of(Ring(length=LENGTH, flux=0.0 if real else 0.3)), Ensemble(projection=Projection(5, 6))
    functional = Functional(model, Link(0.3, paper), ensemble, Engine("factorised"))
    state, b = random_state(3, LENGTH, real=real), random_state(3, LENGTH, real=real).R.ravel()
    H, Z, _ = functional.quotient(state, 0.0)[0]
    other = cm.CMPS(state.Q, state.R, b.reshape(3, 3), LENGTH, bulk_flux=state.bulk_flux)
    assert np.vdot(b, H @ b) / np.vdot(b, Z @ b) == pytest.approx(functional(other).energy, rel=1e-9)


@real_and_complex
def test_a_frame_in_single_precision_gives_the_same_step(real, monkeypatch):
    state, steps = random_state(4, LENGTH, real=real), []
    for size in (10**6, 0):
        monkeypatch.setattr(squares, "_SINGLE_FROM", size)
        target = objective("exactly N", real)
        steps.append(target.precondition(state, target.value_and_gradient(state)[1]).to_vector())
    assert 0 < np.linalg.norm(steps[1] - steps[0]) < 1e-3 * np.linalg.norm(steps[0])
