"""The compiled kernel on shaped states, against numpy and against finite differences."""

import numpy as np
import pytest

import cmpsmanifold as cm
import plain_reference as plain
from cmpsmanifold import _kernel as kernel
from cmpsmanifold import bulk, dpsi, junction, psi
from cmpsmanifold._model.model import model_of
from cmpsmanifold._uniform.state.cmps import with_fields
from cmpsmanifold._uniform.state.tangent import retract
from cmpsmanifold._uniform.transfer import TIGHT, Engine
from cmpsmanifold._uniform.variational.ensembles import Ensemble, Projection
from cmpsmanifold._uniform.variational.forms import Link
from cmpsmanifold._uniform.variational.functional import Functional
from cmpsmanifold._uniform.variational.preconditioner import curvature
from cmpsmanifold._uniform.variational.shaped.compiled import CompiledShapedEvaluation
from shaped_support import gas, n, pairs, ring_of, shaped_state, steps_of

pytestmark = pytest.mark.skipif(kernel.KERNEL is None, reason="the kernel is not built; run pip install -e .")

ENSEMBLES = {
    "mean N": Ensemble(chemical_potential=0.2, target=3, spring=0.3),
    "even": Ensemble(target=3, spring=0.3, tether=0.05, slack=10.0, projection=Projection(3, 8)),
    "odd": Ensemble(chemical_potential=0.1, target=3, projection=Projection(3, 11, 3)),
}


def functionals(name, length, ensemble, cutoff=TIGHT):
    """The kernel's and numpy's."""
    hopping = psi * dpsi
    hamiltonian = {
        "Gaussian": cm.hamiltonian("gaussian-ring", length=length, coupling=0.7, height=1.0, width=0.5),
        "wall": cm.hamiltonian("box", length=length, coupling=1.0),
        "half flux": ring_of(gas(0.4) + bulk(0.3 * hopping.dag * hopping) + junction(2 * n + pairs), length, 0.5),
    }[name]
    engines = Engine("auto", cutoff), Engine("dense")
    return [Functional(model_of(hamiltonian), Link(0.3), ENSEMBLES[ensemble], engine) for engine in engines]


def assert_close(own, right, tolerance):
    own, right = (x.to_vector() if isinstance(x, cm.Tangent) else np.asarray(x) for x in (own, right))
    np.testing.assert_allclose(own, right, rtol=0, atol=tolerance * np.abs(right).max())


def assert_same(own, right, tolerance):
    assert isinstance(own, CompiledShapedEvaluation) and not isinstance(right, CompiledShapedEvaluation)
    for name in ("value", "norm", "weight", "particles", "extrapolated", "densities", "gradient", "number_gradient"):
        assert_close(getattr(own, name), getattr(right, name), tolerance)
    assert_close([*own.parts.values()], [*right.parts.values()], tolerance)


@pytest.mark.parametrize(("D", "length"), [(2, 5.0), (3, 40.0), (6, 8.0)])
@pytest.mark.parametrize("name", ["Gaussian", "wall", "half flux"])
@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_an_evaluation_its_frame_and_its_best_B_are_those_of_numpy(D, length, name, ensemble):
    state = shaped_state(D, [0.0, length], real=True)
    own, right = (f(state) for f in functionals(name, length, ensemble))
    assert_same(own, right, 1e-8)
    assert_close(*(curvature(at).whiten(right.gradient) for at in (own, right)), 1e-6)
    own, right = (at.functional(state, at, at.propagator) for at in (own, right))
    assert_close(own.state.B, right.state.B, 1e-7)
    assert_same(own, right, 1e-6)


@pytest.mark.parametrize("equal_modes", [False, True])
def test_the_gradient_is_the_slope(equal_modes):
    state, functional = shaped_state(4, [0.0, 8.0], real=True), functionals("Gaussian", 8.0, "even")[0]
    if equal_modes:  # two copies of one state, which only B joins
        half = shaped_state(2, [0.0, 8.0], real=True)
        state = with_fields(state, Q=np.kron(np.eye(2), half.Q), R=np.kron(np.eye(2), half.R))
    at = functional(state)
    assert isinstance(at, CompiledShapedEvaluation)
    for step in [*steps_of(state, real=True)][:3]:
        slope = plain.derivative(lambda size, step=step: functional(retract(state, size * step)).value)
        assert 2 * at.gradient.dot(step) == pytest.approx(slope, rel=1e-5)


def test_modes_that_are_followed_from_state_to_state_stay_right():
    state, (own, right) = shaped_state(6, [0.0, 8.0], real=True), functionals("Gaussian", 8.0, "even", 1e-8)
    step = next(steps_of(state, real=True))
    for size in (0.0, 1e-4, 1e-2, 0.03, 0.3):
        assert_same(own(moved := retract(state, size * step)), right(moved), 1e-6)


def test_other_shaped_states_are_left_to_numpy():
    functional = functionals("Gaussian", 8.0, "even")[0]
    for state in (shaped_state(3, [0.0, 8.0]), shaped_state(3, [0.0, 3.0, 8.0], real=True)):
        assert not isinstance(functional(state), CompiledShapedEvaluation)
