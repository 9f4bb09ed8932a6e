"""Every engine against plain matrix exponentials."""

import tracemalloc

import attrs
import numpy as np
import pytest
from scipy.linalg import block_diag

import cmpsmanifold as cm
import plain_reference as plain
from cmpsmanifold._base.threads import solver_threads
from cmpsmanifold._model.model import model_of
from cmpsmanifold._uniform.state.tangent import retract
from cmpsmanifold._uniform.transfer import TIGHT, Engine, frame
from cmpsmanifold._uniform.transfer.calculus import Scalar
from cmpsmanifold._uniform.variational.ensembles import Ensemble, Projection
from cmpsmanifold._uniform.variational.forms import Link
from cmpsmanifold._uniform.variational.functional import Functional
from plain_reference import Ring, random_state, random_step

ENGINES = ("dense", "factorised", "slow-modes")
EPSILON, MU = 0.3, 0.2

both_fields = pytest.mark.parametrize("real", [False, True], ids=["complex", "real"])


@pytest.fixture(autouse=True, scope="module")
def _one_thread():
    with solver_threads(1):
        yield


def functional(ring, engine, *, cutoff=TIGHT, form="paper", particles=0, sectors=1, free_split=False):
    ensemble = Ensemble(chemical_potential=MU, projection=Projection(particles, sectors))
    regularised = Link(EPSILON, paper=form == "paper")
    return Functional(model_of(ring), regularised, ensemble, Engine(engine, cutoff), free_split=free_split)


def reference(ring, matrices, **options):
    energy, number = plain.energy_and_number(ring, *matrices, epsilon=EPSILON, **options)
    return energy - MU * number


def check(ring, state, *, free_split=False, **options):
    """The value to 1e-9, and the gradient in a random complex direction."""
    step = random_step(state.bond_dim, bulk_flux=0.7 if free_split else 0.0)
    value = reference(ring, plain.moved(state, step, 0), **options)
    slope = plain.derivative(lambda size: reference(ring, plain.moved(state, step, size), **options))
    for engine in ENGINES:
        at = functional(ring, engine, free_split=free_split, **options)(state)
        assert at.value == pytest.approx(value, rel=1e-9), engine
        assert 2 * at.gradient.dot(step) == pytest.approx(slope, rel=1e-6), engine
    return at


def distance(u, v):
    return np.linalg.norm((u - v).to_vector()) / np.linalg.norm(v.to_vector())


@pytest.mark.parametrize("length", [0.01, 2.0, 30.0, 400.0])
@pytest.mark.parametrize("D", [1, 2, 3, 5])
def test_complex_states_with_flux(D, length):
    check(Ring(length=length, flux=0.31), random_state(D, length, bulk_flux=0.12), free_split=True)


@pytest.mark.parametrize("length", [0.01, 2.0, 30.0, 400.0])
@pytest.mark.parametrize(("D", "flux"), [(1, 0.0), (2, 0.5), (3, 0.0), (5, 0.0)])
def test_real_states_take_the_split_path(D, flux, length):
    assert check(Ring(length=length, flux=flux), random_state(D, length, real=True)).real


def test_a_real_state_with_flux_does_not():
    assert not check(Ring(length=30.0, flux=0.2), random_state(3, 30.0, real=True)).real


@both_fields
@pytest.mark.parametrize(("D", "length", "sectors"), [(1, 6.0, 6), (3, 3.0, 5), (4, 25.0, 2), (4, 25.0, 8)])
def test_projection_on_a_particle_number(D, length, sectors, real):
    ring = Ring(length=length, flux=0 if real else 0.31, three_body=0.2)
    state = random_state(D, length, real=real, bulk_flux=0 if real else 0.2)
    particles = max(1, round(functional(ring, "dense")(state).particles))
    check(ring, state, particles=particles, sectors=sectors, free_split=not real)


@both_fields
@pytest.mark.parametrize(("form", "barrier"), [("link", 3.0), ("link", -0.5), ("link", np.inf), ("paper", np.inf)])
def test_junction_forms_and_the_wall(form, barrier, real):
    ring = Ring(length=25.0, barrier=barrier, flux=0 if real else 0.4)
    check(ring, random_state(3, 25.0, real=real), form=form)


@pytest.mark.parametrize(("real", "pairing", "flux"), [(True, 0.3, 0), (True, 0.3j, 0), (False, 0.3 - 0.2j, 0.2)])
def test_a_hamiltonian_that_does_not_conserve_particles(real, pairing, flux):
    check(Ring(length=25.0, pairing=pairing, flux=flux), random_state(3, 25.0, real=real, bulk_flux=flux))


@pytest.mark.parametrize("sectors", [1, 6])
def test_currents_are_derivatives_in_the_bulk_flux_and_in_the_twist(sectors):
    ring, state = Ring(length=20.0, flux=0.31), random_state(3, 20.0, bulk_flux=0.1)
    options = {"particles": 9, "sectors": sectors}

    def energy(in_bulk, added):
        matrices = state.Q, state.R, state.B, 0.1 + in_bulk * added
        return reference(attrs.evolve(ring, flux=0.31 + added), matrices, **options)

    expected = [-plain.derivative(lambda added, k=k: energy(k, added)) / (2 * np.pi) for k in (1, 0)]
    for engine in ENGINES:
        assert functional(ring, engine, **options)(state).currents == pytest.approx(expected, rel=1e-7)


@both_fields
@pytest.mark.parametrize("apart", [0, 1e-9, 1e-6, 1e-4, 1e-2])
@pytest.mark.parametrize("length", [12.0, 70.0])
@pytest.mark.parametrize("make", [plain.copies, plain.jordan, plain.grown, plain.exceptional])
def test_close_equal_and_defective_eigenvalues(make, length, apart, real):
    check(Ring(length=length, flux=0 if real else 0.3), make(length, real=real, apart=apart))


@both_fields
@pytest.mark.parametrize("make", [plain.copies, plain.jordan, plain.grown])
def test_hard_spectra_with_projection(make, real):
    ring, state = Ring(length=20.0, flux=0 if real else 0.3), make(20.0, real=real)
    check(ring, state, particles=round(functional(ring, "dense")(state).particles), sectors=4)


@pytest.mark.parametrize("make", [plain.jordan, plain.exceptional])
def test_the_defective_states_are_defective(make):
    state = make(12.0, real=False)
    one = np.eye(state.bond_dim)
    T = np.kron(state.Q, one) + np.kron(one, state.Q.conj()) + np.kron(state.R, state.R.conj())
    assert np.linalg.cond(np.linalg.eig(T)[1]) > 1e6


@pytest.mark.parametrize("engine", ENGINES)
def test_the_vacuum(engine):
    at = functional(Ring(length=5.0), engine)(cm.CMPS(np.zeros((3, 3)), np.zeros((3, 3)), np.eye(3), 5.0))
    assert at.value == 0
    assert not at.gradient.to_vector().any()


@both_fields
@pytest.mark.parametrize("cutoff", [1e-6, 1e-9, TIGHT])
@pytest.mark.parametrize(("D", "sectors"), [(6, 8), (10, 1)])
def test_warm_starts_along_a_path(D, sectors, cutoff, real):
    """Steps of very different sizes, along which modes cross each other and the cutoff."""
    length = -3.5 * np.log(cutoff)
    ring, state = Ring(length=length, flux=0 if real else 0.3), random_state(D, length, real=real)
    options = {"particles": round(functional(ring, "dense")(state).particles), "sectors": sectors}
    exact = functional(ring, "dense", **options)
    others = [functional(ring, engine, cutoff=cutoff, **options) for engine in ("factorised", "slow-modes", "auto")]
    for k, size in enumerate([0, 1e-6, 1e-3, 0.03, 0.03, 0.5, 0.01]):
        state = retract(state, size * random_step(D, k, real=real))
        expected = exact(state)
        for other in others:
            at = other(state)
            assert at.value == pytest.approx(expected.value, rel=10 * cutoff + 1e-11), other.engine.name
            assert distance(at.gradient, expected.gradient) < 1e3 * cutoff + 1e-9, other.engine.name


@both_fields
@pytest.mark.parametrize("engine", ["factorised", "slow-modes"])
@pytest.mark.parametrize("leaks", [(3.0, 0.1), np.geomspace(3.0, 0.1, 12)], ids=["at once", "gradually"])
def test_a_mode_that_turns_slow_is_found(leaks, engine, real):
    """A separate block rotates quickly and leaks less and less. Its modes are orthogonal to all earlier ones."""
    ring, part = Ring(length=60.0), random_state(6, 60.0, real=real)
    B = random_state(8, 60.0, real=real).B
    warm, exact = functional(ring, engine, cutoff=1e-9), functional(ring, "dense")
    for leak in leaks:
        R = block_diag(part.R, np.zeros((2, 2)))
        Q = block_diag(part.Q, [[-leak / 2, 3], [-3, -leak / 2]])
        state = cm.CMPS(Q, R, B, 60.0)
        assert warm(state).value == pytest.approx(exact(state).value, rel=1e-8)
    alone = functional(ring, "dense")(cm.CMPS(part.Q, part.R, B[:6, :6], 60.0))
    assert exact(state).value != pytest.approx(alone.value, rel=1e-6)


@both_fields
@pytest.mark.parametrize("engine", ["factorised", "slow-modes", "auto"])
def test_a_long_ring_whose_far_sectors_have_no_slow_mode(engine, real):
    ring, state = Ring(length=2e4), random_state(6, 2e4, real=real)
    options = {"particles": round(functional(ring, "dense")(state).particles), "sectors": 6}
    at, expected = (functional(ring, name, cutoff=1e-9, **options)(state) for name in (engine, "dense"))
    assert at.value == pytest.approx(expected.value, rel=1e-9)
    assert distance(at.gradient, expected.gradient) < 1e-6


@both_fields
@pytest.mark.parametrize("field", [0.0, 4.0])
@pytest.mark.parametrize("engine", ["factorised", "slow-modes"])
def test_modes_that_stand_apart_are_taken_one_by_one(engine, field, real, monkeypatch):
    """Also with the large mean field of a weakly interacting gas, and with solves in single precision."""
    monkeypatch.setattr(frame, "_SINGLE_FROM", 0)
    ring, part = Ring(length=60.0), random_state(7, 60.0, real=real)
    state = plain.from_parts(part.Q - field * part.R, part.R + field * np.eye(7), part.B, 60.0)
    options = {"particles": round(functional(ring, "dense")(state).particles), "sectors": 9}
    at, expected = (functional(ring, name, cutoff=1e-11, **options)(state) for name in (engine, "dense"))
    assert isinstance(at.propagator.calculus, Scalar)
    assert at.value == pytest.approx(expected.value, rel=1e-9)
    assert distance(at.gradient, expected.gradient) < 1e-7


@pytest.mark.parametrize("engine", ["factorised", "slow-modes"])
def test_at_a_tight_cutoff_even_the_weakest_modes_are_accurate(engine):
    state, one, z = random_state(8, 50.0), np.eye(8), np.exp(0.3j)
    T = np.kron(state.Q, one) + np.kron(one, state.Q.conj()) + z * np.kron(state.R, state.R.conj())
    propagator = Engine(engine, 1e-12)(state, np.array([z]))
    right, left, values = propagator.right[0], propagator.left[0], propagator.calculus.values[0, :, None]
    assert propagator.slow_modes(1e-12) == (50 * np.linalg.eigvals(T).real > np.log(1e-12)).sum() > 3
    assert right @ T.T == pytest.approx(values * right, abs=1e-9)
    assert left @ T == pytest.approx(values * left, abs=1e-9)
    assert left @ right.T == pytest.approx(np.eye(len(left)), abs=1e-9)


def test_auto_moves_on_when_the_slow_modes_are_crowded():
    part = random_state(10, 300.0)
    state = cm.CMPS(block_diag(part.Q, part.Q), block_diag(part.R, part.R), random_state(20, 1.0).B, 300.0)
    auto, exact = (functional(Ring(length=300.0), name) for name in ("auto", "dense"))
    auto.engine._modes[20] = 1
    assert auto.engine.choice(20, False) == "slow-modes"
    assert auto(state).value == pytest.approx(exact(state).value, rel=1e-10)


def test_auto_keeps_every_mode_on_a_short_ring():
    engine = Engine()
    assert engine.choice(12, False) != "dense"
    assert engine(random_state(12, 1.0), np.ones(1)).right.shape == (1, 144, 144)
    assert engine.choice(12, False) == "dense"


@both_fields
def test_the_slow_mode_engine_holds_no_transfer_matrix(real):
    D = 40
    objective = cm.Objective(Ring(length=300.0), engine="slow-modes")
    state = random_state(D, 300.0, real=real)
    tracemalloc.start()
    try:
        objective.value_and_gradient(state)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * D**4  # the bytes of T in real single precision


@pytest.mark.parametrize("split", [False, True])
def test_auto_is_matrix_free_at_large_sizes(split):
    assert Engine().choice(2, split) == "dense"
    assert Engine().choice(64, split) == Engine().choice(128, split) == "slow-modes"


@pytest.mark.parametrize("engine", ENGINES)
def test_a_state_too_large_to_resolve_is_refused(engine):
    with pytest.raises(cm.NumericalError, match="rounding"):
        Engine(engine)(retract(random_state(6, 60.0), 1e9 * random_step(6)), np.ones(1))


def test_a_misspelt_engine_is_refused():
    with pytest.raises(cm.InputError, match="slow-modes"):
        Engine("slow-mode")
