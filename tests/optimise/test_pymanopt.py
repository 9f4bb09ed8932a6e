"""The manifold in the hands of pymanopt's own problems, solvers and checks."""

import math

import numpy as np
import pymanopt
import pytest
from pymanopt.optimizers import ConjugateGradient, SteepestDescent, TrustRegions

import cmpsmanifold as cm

RING = cm.hamiltonian("barrier-ring", length=8, coupling=1, barrier=1, flux=0.2)


@pytest.fixture
def objective():
    return cm.Objective(RING, chemical_potential=0.8, epsilon=0.1, junction="link")


@pytest.fixture
def manifold(objective):
    return cm.PymanoptManifold(objective, 2)


@pytest.fixture
def minimum(objective):
    R = np.array([[0.7, 0.5], [-0.2, -0.2]])
    Q = -np.triu(R.T @ R) + np.diag(np.diag(R.T @ R)) / 2
    return cm.minimise(objective, cm.CMPS(Q, R, np.diag([1, 0.5]), 8, bulk_flux=0.18), tolerance=1e-12)


@pytest.fixture
def nearby(manifold, minimum):
    return manifold.retraction(minimum.state, 0.3 * manifold.random_tangent_vector(minimum.state))


def test_is_a_manifold_with_a_symmetric_positive_metric(manifold):
    assert isinstance(manifold, pymanopt.manifolds.manifold.Manifold) and manifold.dim == 16
    point = manifold.random_point()
    u, v = manifold.random_tangent_vector(point), manifold.random_tangent_vector(point)
    assert manifold.norm(point, u) == pytest.approx(1)
    assert manifold.inner_product(point, u, v) == pytest.approx(manifold.inner_product(point, v, u))
    assert np.array_equal(manifold.retraction(point, manifold.zero_vector(point)).Q, point.Q)
    assert np.allclose(manifold.projection(point, manifold.embedding(point, u)).to_vector(), u.to_vector())


def test_the_seed_fixes_the_random_points(objective):
    a, b, c = (cm.PymanoptManifold(objective, 2, seed=seed).random_point().R for seed in (1, 1, 2))
    assert np.array_equal(a, b) and not np.allclose(a, c)


def test_the_gradient_is_the_slope_along_the_retraction(manifold):
    problem, point = manifold.problem(), manifold.random_point()
    v, h = manifold.random_tangent_vector(point), 1e-6
    slope = manifold.inner_product(point, problem.riemannian_gradient(point), v)
    forward, backward = (problem.cost(manifold.retraction(point, sign * h * v)) for sign in (1, -1))
    assert slope == pytest.approx((forward - backward) / (2 * h), rel=1e-6)


def test_the_hessian_is_the_curvature_at_a_minimum(manifold, minimum):
    problem, point = manifold.problem(), minimum.state
    v, h = manifold.random_tangent_vector(point), 1e-4
    curvature = manifold.inner_product(point, problem.riemannian_hessian(point, v), v)
    forward, backward = (problem.cost(manifold.retraction(point, sign * h * v)) for sign in (1, -1))
    assert curvature == pytest.approx((forward + backward - 2 * minimum.value) / h**2, rel=1e-3)
    assert not problem.riemannian_hessian(point, manifold.zero_vector(point)).to_vector().any()


@pytest.mark.parametrize("solver", [SteepestDescent, ConjugateGradient, TrustRegions])
def test_solvers_at_their_own_defaults(solver, manifold, minimum, nearby):
    states = []
    found = solver(verbosity=0).run(manifold.problem(states.append), initial_point=nearby)
    assert found.cost == pytest.approx(minimum.value, rel=1e-7)
    assert len(states) > 2 and len(set(states)) == len(states)


def test_a_problem_of_the_users_own(objective, manifold, minimum, nearby):
    function = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(
        manifold,
        function(lambda state: objective.value(state)),
        euclidean_gradient=function(lambda state: 2 * objective.value_and_gradient(state)[1]),
    )
    found = ConjugateGradient(verbosity=0).run(problem, initial_point=nearby)
    assert found.cost == pytest.approx(minimum.value, rel=1e-7)


def test_a_state_that_cannot_be_evaluated_costs_infinity(manifold):
    point = manifold.random_point()
    assert manifold.problem().cost(manifold.retraction(point, 1e60 * manifold.random_tangent_vector(point))) == math.inf


def test_bad_input(objective, manifold):
    with pytest.raises(cm.InputError, match="expected an Objective"):
        cm.PymanoptManifold(RING, 2)
    with pytest.raises(cm.InputError, match="bond_dim must be positive"):
        cm.PymanoptManifold(objective, 0)
    other = cm.PymanoptManifold(objective, 3).random_point()
    with pytest.raises(cm.InputError, match="bond_dim is 3"):
        manifold.random_tangent_vector(other)


def test_a_mixture_has_no_random_point():
    gas = cm.hamiltonian("gaudin-yang", length=4, coupling=1)
    geometry = cm.PymanoptManifold(cm.Objective(gas, particles={"up": 1, "down": 1}), 2)
    with pytest.raises(cm.InputError, match="no random point"):
        geometry.random_point()
