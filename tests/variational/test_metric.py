"""The metric against overlaps of nearby states, which share no code with it."""

import numpy as np
import pytest
from scipy.linalg import expm

import cmpsmanifold as cm
from cmpsmanifold._base.arrays import noise
from cmpsmanifold._uniform.transfer import Engine
from cmpsmanifold._uniform.variational.ensembles import Distribution, Projection
from cmpsmanifold._uniform.variational.metric import flatten, gram

ENGINES = ["dense", "factorised", "slow-modes"]


def random_state(D, length, seed=0, real=False):
    rng = np.random.default_rng(seed)
    Q, R, B = noise(rng, 3, D, D, real=real)
    return cm.CMPS(0.3 * Q, 0.7 * R / D**0.5, np.eye(D) + 0.5 * B, length)


def random_tangent(D, seed=1, real=False):
    return cm.Tangent(*noise(np.random.default_rng(seed), 2, D, D, real=real))


def defective_state():
    R = np.array([[0.0, 0.8], [0.0, 0.0]])
    Q = np.array([[0.0, 0.16], [-0.16, 0.0]]) - R.T @ R / 2  # critically damped
    return cm.CMPS(Q, R, [[1.0, 0.3], [0.2, 0.7]], 6.0)


def overlap(bra, ket, particles):
    """⟨bra|ket⟩. With N particles it is the term of order N in the Dyson series: a block of one exponential."""
    one, n = np.eye(ket.bond_dim), ket.bond_dim**2
    drift, jump = np.kron(ket.Q, one) + np.kron(one, bra.Q.conj()), np.kron(ket.R, bra.R.conj())
    if particles is None:
        around = expm(ket.length * (drift + jump))
    else:
        ladder = np.kron(np.eye(particles + 1), drift) + np.kron(np.eye(particles + 1, k=1), jump)
        around = expm(ket.length * ladder)[:n, -n:]
    return np.trace(np.kron(ket.B, bra.B.conj()) @ around)


def infidelity(manifold, state, u, particles=None):
    """lim (1 − |⟨a|b⟩|²)/h² for states a step h·u apart, by Richardson's extrapolation."""

    def quotient(h):
        a, b = manifold.retract(state, -h / 2 * u), manifold.retract(state, h / 2 * u)
        norms = overlap(a, a, particles).real * overlap(b, b, particles).real
        return (1 - abs(overlap(a, b, particles)) ** 2 / norms) / h**2

    return (4 * quotient(2e-4) - quotient(4e-4)) / 3


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("D", "length", "particles"), [(1, 5.0, None), (2, 0.5, None), (4, 90.0, None), (2, 5.0, 2), (3, 12.0, 4)]
)
def test_inner_is_the_infidelity_of_nearby_states(D, length, particles, engine):
    state, u = random_state(D, length), random_tangent(D)
    manifold = cm.Manifold(D, length, particles=particles, engine=engine)
    assert manifold.inner(state, u, u) == pytest.approx(infidelity(manifold, state, u, particles), rel=1e-6)


def test_inner_where_modes_are_dropped_in_every_sector():
    state, u = random_state(3, 150.0, seed=2), random_tangent(3) / 3
    particles = round(cm.Objective(cm.hamiltonian("lieb-liniger", length=150, coupling=1))._at(state).particles)
    assert Engine("factorised")(state, np.ones(1)).right.shape[1] < 9
    manifold = cm.Manifold(3, 150.0, particles=particles, engine="factorised")
    assert manifold.inner(state, u, u) == pytest.approx(infidelity(manifold, state, u, particles), rel=1e-6)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_defective_transfer_matrix(engine):
    state, u = defective_state(), random_tangent(2)
    manifold = cm.Manifold(2, 6.0, engine=engine)
    assert manifold.inner(state, u, u) == pytest.approx(infidelity(manifold, state, u), rel=1e-6)


@pytest.mark.parametrize(("particles", "engine"), [*[(None, e) for e in ENGINES], (2, "dense"), (2, "factorised")])
def test_hermitian_and_positive_with_only_the_expected_null_vectors(particles, engine):
    state, manifold = random_state(2, 5.0), cm.Manifold(2, 5.0, particles=particles, engine=engine)
    units = np.eye(17)[:16]
    G = np.array([manifold.metric(state, cm.Tangent.from_vector(unit)).to_vector()[:16] for unit in units])
    assert np.abs(G - G.T).max() < 1e-10 * np.abs(G).max()
    u = random_tangent(2)
    assert np.allclose(flatten(manifold.metric(state, 1j * u)), 1j * flatten(manifold.metric(state, u)))
    values = np.linalg.eigvalsh(G)
    null = 2 if particles is None else 4  # the norm and phase; with exactly N also R → sR
    assert np.abs(values[:null]).max() < 1e-10 * values[-1]
    assert values[null] > 1e-7 * values[-1]


def test_the_state_itself_and_the_flux_split_are_outside_the_metric():
    state, manifold, u = random_state(3, 12.0), cm.Manifold(3, 12.0), random_tangent(3)
    moved = u + cm.Tangent(np.zeros((3, 3)), (2 - 1j) * state.B, bulk_flux=0.3)
    assert manifold.inner(state, moved, moved) == pytest.approx(manifold.inner(state, u, u), rel=1e-11)
    assert manifold.inner(state, moved, u) == pytest.approx(moved.dot(manifold.metric(state, u)))


@pytest.mark.parametrize(
    ("state", "particles"),
    [
        (random_state(1, 5.0), None),
        (random_state(4, 90.0), None),
        (random_state(3, 0.01), None),
        (random_state(3, 12.0), 4),
        (random_state(3, 12.0, real=True), 4),
        (defective_state(), None),
        (defective_state(), 1),
    ],
)
def test_the_gram_matrix_agrees_with_the_products(state, particles):
    u, manifold = random_tangent(state.bond_dim), cm.Manifold(state.bond_dim, state.length, particles=particles)
    G = gram(state, Distribution.of(state, particles, Engine()).projection(1e-13) if particles else Projection())
    expected = flatten(manifold.metric(state, u))
    assert np.abs(G @ flatten(u) - expected).max() < 1e-9 * np.abs(expected).max()


@pytest.mark.parametrize(
    ("D", "length", "engine"), [(3, 40.0, "dense"), (3, 40.0, "slow-modes"), (8, 400.0, "auto"), (7, 2.0, "auto")]
)
def test_solve_inverts_the_regularised_metric(D, length, engine):
    state, manifold, u = random_state(D, length), cm.Manifold(D, length, engine=engine), random_tangent(D)
    shift = 1e-4 * cm.Tangent(length * u.W, D * u.Y / np.linalg.norm(state.B) ** 2)
    found = manifold.solve(state, manifold.metric(state, u) + shift, regularisation=1e-4, tolerance=1e-11)
    assert np.abs(flatten(found - u)).max() < 1e-6


def test_a_solve_that_does_not_converge_is_an_error(monkeypatch):
    monkeypatch.setattr("scipy.sparse.linalg.cg", lambda _, source, **settings: (source, 1))
    with pytest.raises(cm.NumericalError, match="did not converge"):
        cm.Manifold(2, 5.0, engine="slow-modes").solve(random_state(2, 5.0), random_tangent(2))


def test_solve_survives_a_regularisation_below_rounding():
    state, manifold = random_state(3, 12.0), cm.Manifold(3, 12.0, particles=4)
    image = manifold.metric(state, random_tangent(3))
    back = manifold.metric(state, manifold.solve(state, image, regularisation=1e-300))
    assert np.abs(flatten(back - image)).max() < 1e-6 * np.abs(flatten(image)).max()


@pytest.mark.parametrize(("engine", "particles"), [("dense", None), ("dense", 2), ("slow-modes", None)])
def test_real_stays_exactly_real(engine, particles):
    state, manifold = random_state(2, 5.0, real=True), cm.Manifold(2, 5.0, particles=particles, engine=engine)
    image = manifold.metric(state, random_tangent(2, real=True))
    assert not flatten(image).imag.any()
    assert not flatten(manifold.solve(state, image)).imag.any()


def test_products_at_one_state_share_a_propagator(monkeypatch):
    calls, original = [], Engine.__call__
    monkeypatch.setattr(Engine, "__call__", lambda *a, **k: calls.append(1) or original(*a, **k))
    state, manifold, u = random_state(2, 5.0), cm.Manifold(2, 5.0), random_tangent(2)
    first = [manifold.inner(state, u, u) for _ in range(3)]
    assert len(calls) == 1
    assert manifold.inner(random_state(2, 5.0, seed=5), u, u) != pytest.approx(first[0])


def test_an_objective_gives_the_metric_of_its_ensemble():
    state, u, ring = random_state(2, 5.0), random_tangent(2), cm.hamiltonian("lieb-liniger", length=5, coupling=1)
    manifold = cm.Objective(ring, particles=2).manifold(2)
    assert manifold.inner(state, u, u) == pytest.approx(infidelity(manifold, state, u, 2), rel=1e-6)


STATE, STEP = random_state(2, 5.0), random_tangent(2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cm.Manifold(0, 5), "bond_dim must be positive"),
        (lambda: cm.Manifold(2, -5), "length must be positive"),
        (lambda: cm.Manifold(2, 5, particles=1.5), "whole number"),
        (lambda: cm.Manifold(2, 5, engine="dence"), "Did you mean 'dense'"),
        (lambda: cm.Manifold(3, 5).retract(STATE, STEP), "bond_dim is 2"),
        (lambda: cm.Manifold(2, 6).inner(STATE, STEP, STEP), "length is 5"),
        (lambda: cm.Manifold(2, 5).inner(STEP, STEP, STEP), "expected a CMPS"),
        (lambda: cm.Manifold(2, 5).inner(STATE, STEP.W, STEP), "expected a Tangent"),
        (lambda: cm.Manifold(2, 5).retract(STATE, random_tangent(1)), "must both be 2×2"),
        (lambda: cm.Manifold(2, 5).metric(STATE, np.nan * STEP), "NaN"),
        (lambda: cm.Manifold(2, 5).solve(STATE, STEP, regularisation=0), "regularisation must be positive"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cm.InputError, match=message):
        call()


def test_a_state_without_the_particles_is_refused():
    with pytest.raises(cm.NumericalError, match="almost no part with 60 particles"):
        cm.Manifold(2, 5, particles=60).inner(STATE, STEP, STEP)


@pytest.mark.parametrize("real", [False, True])
def test_the_metric_shares_the_modes_of_an_evaluation(real, monkeypatch):
    monkeypatch.setattr("cmpsmanifold._kernel.KERNEL", None)  # its rings have no modes that numpy could use
    state = random_state(3, 6.0, real=real)
    at = cm.Objective(cm.hamiltonian("lieb-liniger", length=6, coupling=1), particles=3)._at(state)
    alone = gram(state, at.projection)
    monkeypatch.setattr(Engine, "__call__", lambda *_, **__: pytest.fail("T was diagonalised again"))
    np.testing.assert_allclose(gram(state, at.projection, at.propagator), alone, atol=1e-9 * np.abs(alone).max())
