"""Numbers in the forms that a user's own computations give them."""

import sys
import textwrap

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import cmpsmanifold as cm
from cmpsmanifold._base import checks
from plugin_support import HEADER, fresh  # noqa: F401


def test_an_array_without_dimensions_is_a_number():
    flux = CubicSpline([0, 1], [0, 0.5])(0.5)
    ring = cm.hamiltonian("barrier-ring", length=np.array(4), coupling=np.array(1.0, np.float32), flux=flux)
    assert ring == cm.hamiltonian("barrier-ring", length=4, coupling=1, flux=0.25) and type(ring.flux) is float
    assert cm.Settings(particles=np.array(3), tolerance=np.array(0.1)) == cm.Settings(particles=3, tolerance=0.1)
    assert cm.optimiser("lbfgs", memory=np.array(7)).memory == 7
    table = cm.sweep(ring, flux=[flux, 2 * flux], mean_particles=np.array(2.0), bond_dim=1, workers=1)
    assert (table.axes, table["flux"].tolist()) == (("flux",), [0.25, 0.5])


@pytest.mark.parametrize("value", [np.array(True), np.array(1j), np.array("1"), np.array([1.0]), np.ma.masked])
def test_other_arrays_are_not(value):
    with pytest.raises(cm.InputError, match="real number"):
        checks.finite("flux", value)


def test_a_whole_number_may_carry_rounding():
    for n in [*range(1, 300), 10**6]:
        assert checks.whole("particles", n / 100 * 100) == checks.whole("particles", 0.1 * n * 10) == n
    assert cm.Settings(particles=0.07 * 100).particles == 7
    for value in (7.3, 7.000001, 1e6 + 0.01, 1e13 + 0.5):
        with pytest.raises(cm.InputError, match="whole number"):
            checks.whole("particles", value)


def test_gamma_and_lambda_stand_for_the_coupling_and_the_barrier():
    ring = cm.hamiltonian("barrier-ring", length=20, gamma=3, particles=10, lambda_=-2)
    assert ring == cm.hamiltonian("barrier-ring", length=20, coupling=1.5, barrier=-np.pi / 5)
    with pytest.raises(cm.InputError, match="add particles=N"):
        cm.hamiltonian("box", length=20, gamma=3)
    with pytest.raises(cm.InputError, match="give one of them"):
        cm.hamiltonian("box", length=20, gamma=3, particles=10, coupling=1)
    with pytest.raises(cm.InputError, match="unknown parameter 'particles'"):
        cm.hamiltonian("box", length=20, coupling=1, particles=10)


def test_a_plugin_whose_annotation_names_an_undefined_type_loads(fresh):  # noqa: F811
    """From Python 3.14 on, such a name needs no quotes."""
    annotation = "Undefined" if sys.version_info >= (3, 14) else "'Undefined'"
    code = HEADER.replace("length: float", f"length: float\n    table: {annotation} = None")
    (fresh / "gas.py").write_text(textwrap.dedent(code) + "cm.register('my-gas', Gas)")
    cm.register(fresh / "gas.py")
    assert cm.hamiltonian("my-gas", length=2, table=[1]).table == [1]
    with pytest.raises(cm.InputError, match="strength must be a real"):
        cm.hamiltonian("my-gas", length=2, strength="x")


def test_a_gradient_for_pymanopt_that_is_a_tuple_is_named():
    class Mine(cm.Objective):
        def value_and_gradient(self, state):
            value, gradient = super().value_and_gradient(state)
            return value, (gradient.W, gradient.Y)

    manifold = cm.PymanoptManifold(Mine(cm.hamiltonian("lieb-liniger", length=4, coupling=1), particles=2), 2)
    state = manifold.random_point()
    pair = state.R, state.B
    for call in (
        lambda: manifold.problem().riemannian_gradient(state),
        lambda: manifold.euclidean_to_riemannian_gradient(state, pair),
        lambda: manifold.norm(state, pair),
        lambda: manifold.retraction(state, list(pair)),
    ):
        with pytest.raises(cm.InputError, match=r"Tangent\(W, Y\)"):
            call()
