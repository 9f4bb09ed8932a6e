"""The compiled kernel against numpy, and against finite differences."""

from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest

import cmpsmanifold as cm
import plain_reference as plain
from cmpsmanifold import _kernel as kernel
from cmpsmanifold import bulk, dpsi, junction, psi
from cmpsmanifold._base.threads import solver_threads
from cmpsmanifold._model.model import model_of
from cmpsmanifold._uniform.state.cmps import with_fields
from cmpsmanifold._uniform.state.tangent import retract
from cmpsmanifold._uniform.transfer import TIGHT, Engine
from cmpsmanifold._uniform.variational.compiled import CompiledEvaluation
from cmpsmanifold._uniform.variational.ensembles import Ensemble, Projection, moments_of
from cmpsmanifold._uniform.variational.forms import Link
from cmpsmanifold._uniform.variational.functional import Functional
from cmpsmanifold._uniform.variational.preconditioner import curvature
from plain_reference import Ring, random_state, random_step

pytestmark = pytest.mark.skipif(kernel.KERNEL is None, reason="the kernel is not built; run pip install -e .")

SQUARED = [(1, 8.0), (2, 8.0), (3, 8.0), (4, 8.0), (7, 3.0)]
FROM_MODES = [(5, 150.0), (8, 80.0), (13, 130.0)]
SHAPES = SQUARED + FROM_MODES


@attrs.frozen
class Drawn:
    """A real Hamiltonian with random coefficients."""

    length: float
    seed: int
    conserving: bool = True
    flux: float = 0.0

    def terms(self):
        c = np.random.default_rng(self.seed).uniform(0.1, 1, 7)
        pair = psi * dpsi
        terms = dpsi.dag * dpsi + c[0] * psi.dag**2 * psi**2 + c[1] * psi.dag**3 * psi**3 + c[2] * pair.dag * pair
        if not self.conserving:
            terms += c[3] * (psi**2 + psi.dag**2) + c[4] * (psi + psi.dag)
        return bulk(terms) + junction(c[5] * psi.dag * psi + c[6] * psi.dag**2 * psi**2)


@pytest.fixture(autouse=True, scope="module")
def _one_thread():
    with solver_threads(1):
        yield


def functionals(hamiltonian, state, kind, *, paper=False, cutoff=TIGHT):
    """The kernel's and numpy's."""
    model, link = model_of(hamiltonian), Link(0.3, paper=paper)
    N = max(round(Functional(model, link, Ensemble(), Engine("dense"))(state).particles), 1)
    ensemble = {
        "fixed μ": Ensemble(chemical_potential=0.2),
        "mean N": Ensemble(chemical_potential=0.2, target=N, spring=0.3),
        "even": Ensemble(target=N, spring=0.3, tether=0.05, slack=10.0, projection=Projection(N, 8)),
        "odd": Ensemble(chemical_potential=0.1, target=N, projection=Projection(N, 11, 3)),
    }[kind]
    return [Functional(model, link, ensemble, engine) for engine in (Engine("auto", cutoff), Engine("dense"))]


def assert_close(own, right, tolerance=1e-9):
    own, right = (x.to_vector() if isinstance(x, cm.Tangent) else np.asarray(x) for x in (own, right))
    np.testing.assert_allclose(own, right, rtol=0, atol=tolerance * np.abs(right).max())


def assert_same(own, right, tolerance=1e-9):
    assert isinstance(own, CompiledEvaluation) and not isinstance(right, CompiledEvaluation)
    for name in ("value", "norm", "weight", "particles", "extrapolated", "densities", "gradient"):
        assert_close(getattr(own, name), getattr(right, name), tolerance)
    assert_close([*own.parts.values()], [*right.parts.values()], tolerance)
    assert own.currents == pytest.approx(right.currents, abs=1e-12)


every_shape = pytest.mark.parametrize(("D", "length"), SHAPES)
every_ensemble = pytest.mark.parametrize("kind", ["fixed μ", "mean N", "even", "odd"])


@every_shape
@every_ensemble
def test_an_evaluation_and_its_best_B_are_those_of_numpy(D, length, kind):
    state = random_state(D, length, D, real=True)
    own, right = (f(state) for f in functionals(Drawn(length, D), state, kind, paper=D == 3))
    assert (own.propagator.trail is None) == ((D, length) in SQUARED)
    assert_same(own, right)
    own, right = (at.functional(state, at, at.propagator) for at in (own, right))
    assert_close(own.state.B, right.state.B, 1e-7)
    assert_same(own, right, 1e-7)


@every_shape
@pytest.mark.parametrize("gas", ["pairing", "half flux", "wall"])
def test_other_real_gases(D, length, gas):
    hamiltonian = {
        "pairing": Drawn(length, D, conserving=False),
        "half flux": Drawn(length, D, flux=0.5),
        "wall": cm.hamiltonian("box", length=length, coupling=1.0),
    }[gas]
    state = random_state(D, length, D, real=True)
    own, right = (f(state) for f in functionals(hamiltonian, state, "mean N"))
    assert_same(own, right)
    assert_close(own.number_gradient, right.number_gradient)
    assert_close(*(at.functional(state, at).state.B for at in (own, right)), 1e-7)


@every_shape
@every_ensemble
def test_the_gradient_is_the_slope(D, length, kind):
    state, step = random_state(D, length, D, real=True), random_step(D, 1, real=True)
    functional = functionals(Drawn(length, D), state, kind)[0]
    slope = plain.derivative(lambda size: functional(retract(state, size * step)).value)
    assert 2 * functional(state).gradient.dot(step) == pytest.approx(slope, rel=1e-6)


@every_shape
def test_the_frame_and_the_strain_are_those_of_numpy(D, length):
    state, step = random_state(D, length, D, real=True), 0.1 * random_step(D, 2, real=True)
    own, right = (curvature(f(state)) for f in functionals(Drawn(length, D), state, "even"))
    for name in ("whiten", "unwhiten"):  # from D = 8 on, a factor may have single precision
        assert_close(*(getattr(f, name)(random_step(D, 3)) for f in (own, right)), 1e-7 if D < 8 else 1e-3)
    for mine, theirs in zip(own.strain(step), right.strain(step), strict=True):
        assert_close(mine, theirs, 1e-8)
    with pytest.raises(ValueError, match="reshape"):
        own.whiten(random_step(D + 1))


@every_shape
def test_the_norms_are_those_of_numpy(D, length):
    state, phases = random_state(D, length, D, real=True), Projection(3, 10).half[0]
    assert_close(Engine().compiled_norms(state, phases), moments_of(state, phases, Engine("dense")), 1e-10)


@pytest.mark.parametrize("make", [plain.copies, plain.jordan, plain.grown, plain.exceptional])
@pytest.mark.parametrize("apart", [0.0, 1e-6, 1e-3])
@pytest.mark.parametrize("length", [8.0, 100.0])
def test_close_and_defective_modes(make, apart, length):
    state, ring = make(length, real=True, apart=apart), Ring(length=length, flux=0.0)
    assert_same(*(f(state) for f in functionals(ring, state, "fixed μ")))


@pytest.mark.parametrize(("D", "length"), [(8, 60.0), (12, 90.0)])
def test_modes_are_followed_only_with_a_loose_cutoff_and_for_a_few_steps(D, length):
    start, step = random_state(D, length, D, real=True), 1e-3 * random_step(D, 1, real=True)
    for cutoff, expected in ((1e-8, [1, 2, 3, 4, 5, 6, 0, 1]), (1e-12, [0] * 8)):
        own, right = functionals(Ring(length=length, flux=0.0), start, "even", cutoff=cutoff)
        at, steps = own(start), []
        for _ in expected:
            with own.engine.following(at.propagator):
                at = own(retract(at.state, step))
            steps.append(at.propagator.trail.steps)
        assert steps == expected
        assert_same(at, right(at.state), 1e-6)


def test_a_ring_serves_other_numbers_and_a_complex_B():
    state = random_state(8, 80.0, 8, real=True)
    own, right = functionals(Drawn(80.0, 0), state, "even")
    first = own(state)
    own.ensemble = right.ensemble = attrs.evolve(own.ensemble, projection=Projection(first.projection.particles + 1, 8))
    second = own(state, None, first.propagator)
    del first
    assert_same(second, right(state))
    turned = with_fields(state, B=1j * state.B)
    assert own(turned, None, second.propagator).value == pytest.approx(second.value, rel=1e-10)


def test_threads_may_share_a_ring():
    state = random_state(8, 80.0, 8, real=True)
    functional = functionals(Drawn(80.0, 0), state, "even")[0]
    at = functional(state)

    def step(_):
        settled = functional(state, at, at.propagator)
        return curvature(settled).whiten(settled.gradient).to_vector()

    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(step, range(16))
    for other in others:
        assert_close(other, first, 1e-12)


def test_a_state_without_a_norm_is_refused():
    state = with_fields(random_state(3, 8.0, real=True), B=np.zeros((3, 3)))
    with pytest.raises(cm.NumericalError, match="norm"):
        cm.Objective(Ring(length=8.0, flux=0.0)).value(state)


def test_a_checkout_that_was_never_built_gives_the_same_answer(monkeypatch):
    ring = cm.hamiltonian("barrier-ring", length=40, coupling=0.5, barrier=0.5)
    built = cm.ground_state(ring, particles=8, bond_dim=6)
    monkeypatch.setattr(kernel, "KERNEL", None)
    assert cm.ground_state(ring, particles=8, bond_dim=6).energy == pytest.approx(built.energy, rel=2e-5)
