"""The search for the current's amplitude, with exact currents standing in for the solver."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, exact, junction, psi
from cmpsmanifold._solve import amplitude as studies


def ring(barrier=1.0):
    return cm.hamiltonian("barrier-ring", length=10, coupling=1, barrier=barrier)


@pytest.fixture
def solver(monkeypatch):
    """Replace `ground_state` by functions of the flux, and return the list of its calls."""

    def install(current, error=lambda flux: 0.0, status=lambda flux, warm: cm.Status.CONVERGED):
        calls = []

        def ground_state(hamiltonian, **arguments):
            flux = hamiltonian.flux
            ended = status(flux, "initial" in arguments)
            calls.append(SimpleNamespace(flux=flux, current=current(flux), current_error=error(flux), **arguments))
            calls[-1].status, calls[-1].converged = ended, ended is cm.Status.CONVERGED
            return calls[-1]

        monkeypatch.setattr(studies, "ground_state", ground_state)
        return calls

    return install


def largest(current):
    return -minimize_scalar(lambda u: -abs(current(0.5 - np.exp(u))), bounds=(-14, -0.7), method="bounded").fun


@pytest.mark.parametrize("gas", [exact.tonks, exact.ideal])
def test_the_error_covers_the_true_maximum_for_any_barrier(solver, gas):
    solves = []
    for barrier in 10 ** np.random.default_rng(0).uniform(-4, 3, 13):

        def current(flux, barrier=barrier):
            return gas(4, 10, barrier, flux).current

        calls = solver(current)
        found, true = cm.current_amplitude(ring(), particles=4), largest(current)
        assert found.converged and found.error <= 2e-3 * true
        assert -1e-9 * true <= true - found.value <= found.error
        assert found.value == abs(current(found.flux))
        solves.append(len(calls))
    assert np.median(solves) <= 7


@pytest.mark.parametrize("peak", [0.0, 0.12])
def test_a_maximum_below_a_quarter_is_found(solver, peak):
    solver(lambda flux: np.cos(3 * (flux - peak)))
    found = cm.current_amplitude(ring(), particles=4)
    assert found.converged and found.value == pytest.approx(1, abs=2e-3)


def test_without_a_barrier_it_is_the_limit_at_half_flux(solver):
    calls = solver(lambda flux: -3 * flux, lambda flux: 0.01)
    found = cm.current_amplitude(ring(0.0), particles=4)
    assert (found.value, found.error, found.flux) == pytest.approx((1.5, 0.0125, 0.5))
    assert len(calls) == 2


def test_solves_start_from_an_earlier_one_and_get_the_arguments(solver):
    calls = solver(lambda flux: np.sin(2 * np.pi * flux))
    found = cm.current_amplitude(ring(), particles=4, bond_dim=5)
    assert not hasattr(calls[0], "initial")
    assert all(call.initial in calls[:index] for index, call in enumerate(calls) if index)
    assert {call.bond_dim for call in calls} == {5}
    assert list(found.fluxes) == sorted(found.fluxes) == [result.flux for result in found.results]


def test_a_doubtful_neighbour_widens_the_error(solver):
    solver(lambda flux: np.sin(2 * np.pi * flux), lambda flux: 0.7 * (flux > 0.3))
    found = cm.current_amplitude(ring(), particles=4)
    assert found.value + found.error >= np.sin(2 * np.pi * max(found.fluxes)) + 0.7 > 1.4


def test_a_stalled_warm_start_gives_way_to_a_cold_one(solver):
    solver(np.sin, status=lambda flux, warm: cm.Status.STALLED if warm else cm.Status.CONVERGED)
    assert cm.current_amplitude(ring(), particles=4).converged


@pytest.mark.parametrize("ended", [cm.Status.MAX_ITERATIONS, cm.Status.INTERRUPTED])
def test_a_solve_that_does_not_converge_is_reported(solver, ended):
    calls = solver(np.sin, status=lambda flux, warm: ended if warm else cm.Status.CONVERGED)
    with pytest.warns(cm.ConvergenceWarning) as heard:
        found = cm.current_amplitude(ring(), particles=4)
    assert not found.converged and f"at flux {min(call.flux for call in calls[1:]):.4g}," in str(heard[0].message)
    assert (len(calls) == 2 and found.error == np.inf) == (ended is cm.Status.INTERRUPTED)


class Plain:
    length = 10.0

    def terms(self):
        return bulk(dpsi.dag * dpsi) + junction(psi.dag * psi)


class WithFlux(Plain):
    flux = 0.1


@dataclasses.dataclass(frozen=True)
class Record(Plain):
    flux: float = 0.1


@pytest.mark.parametrize("hamiltonian", [WithFlux(), Record()])
def test_any_object_with_a_flux_will_do_and_is_left_as_it_is(solver, hamiltonian):
    solver(lambda flux: np.sin(2 * np.pi * flux))
    assert cm.current_amplitude(hamiltonian, particles=4).flux == pytest.approx(0.25, abs=0.02)
    assert hamiltonian.flux == 0.1


@dataclasses.dataclass(frozen=True)
class Turning(Record):
    """With 0.3 quanta of flux in its kinetic term."""

    def terms(self):
        moving = dpsi - 2j * np.pi * 0.3 / self.length * psi
        return bulk(moving.dag * moving) + junction(0.1 * psi.dag * psi)


def test_flux_in_the_terms_does_not_change_the_amplitude(solver):
    def current(flux):
        return exact.ideal(4, 10, 0.1, flux).current

    solver(lambda flux: current(flux + 0.3))
    found, true = cm.current_amplitude(Turning(), particles=4), largest(current)
    assert found.converged
    assert -1e-9 * true <= true - found.value <= found.error <= 2e-3 * true


def test_bad_input_is_named():
    with pytest.raises(cm.InputError, match="no flux that can be set"):
        cm.current_amplitude(Plain(), particles=2)
    with pytest.raises(cm.InputError, match="Did you mean 'bond_dim'"):
        cm.current_amplitude(ring(), particles=2, bond_dims=3)
    with pytest.raises(cm.InputError, match="exactly one of"):
        cm.current_amplitude(ring())
    with pytest.raises(cm.InputError, match="takes one species"):
        cm.current_amplitude(TwoSpecies(), particles={"a": 2, "b": 1})
    with pytest.raises(cm.InputError, match="infinite line"):
        cm.current_amplitude(cm.hamiltonian("lieb-liniger", length=np.inf, coupling=1), density=1)


class TwoSpecies(Record):
    def terms(self):
        a, b = cm.field("a"), cm.field("b")
        return bulk(a.dpsi.dag * a.dpsi + b.dpsi.dag * b.dpsi)


class Fermions(Record):
    def terms(self):
        f = cm.field("f", statistics="fermi")
        return bulk(f.dpsi.dag * f.dpsi) + junction(0.1 * f.psi.dag * f.psi)


def test_an_even_number_of_fermions_has_its_peak_beside_zero_flux(solver):
    def current(flux):
        return exact.tonks(4, 10, 0.1, flux).current

    solver(lambda flux: current(flux + 0.5))
    found, true = cm.current_amplitude(Fermions(), particles=4), largest(current)
    assert -1e-9 * true <= true - found.value <= found.error <= 2e-3 * true
    assert found.flux < 0.1 and list(found.fluxes) == sorted(found.fluxes)
