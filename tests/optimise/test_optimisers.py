"""The contract of the built-in optimisers, and that they agree."""

import functools
import subprocess
import sys

import numpy as np
import pytest
from scipy.linalg import expm

import cmpsmanifold as cm
from cmpsmanifold._uniform.variational.functional import Functional

NAMES = [
    "lbfgs",
    "conjugate-gradient",
    "euler-tdvp",
    "pymanopt-steepest-descent",
    "pymanopt-conjugate-gradient",
    "pymanopt-trust-regions",
]
each = pytest.mark.parametrize("name", NAMES)


def objective(flux=0.2, unit=1.0, **ensemble):
    ring = cm.hamiltonian("barrier-ring", length=8 * unit, coupling=1 / unit, barrier=1 / unit, flux=flux)
    ensemble = ensemble or {"chemical_potential": 0.8 / unit**2}
    return cm.Objective(ring, epsilon=0.1 * unit, junction="link", **ensemble)


def start(unit=1.0, bulk_flux=0.18):
    """A uniform field with a second, short-lived mode. Rougher starts end in different local minima."""
    R = np.array([[0.7, 0.5], [-0.2, -0.2]]) / unit**0.5
    Q = -np.triu(R.T @ R) + np.diag(np.diag(R.T @ R)) / 2
    return cm.CMPS(Q, R, np.eye(2), 8 * unit, bulk_flux=bulk_flux)


@functools.cache
def reference(flux=0.2):
    return cm.minimise(objective(flux), start(), tolerance=1e-11)


def run(optimiser, problem, state, iterations):
    """The iterates of an optimiser that is called directly."""
    states = []

    def monitor(state):
        states.append(state)
        return len(states) == iterations

    optimiser.minimise(problem, problem.manifold(state.bond_dim), state, monitor)
    return states


@each
def test_keeps_the_contract(name):
    cm.testing.check_optimiser(name)


@each
def test_reaches_the_minimum_with_true_counts_and_in_silence(name, monkeypatch, capsys):
    expected, calls, original, reports = reference().value, [], Functional.__call__, []
    monkeypatch.setattr(Functional, "__call__", lambda *arguments: calls.append(1) or original(*arguments))
    found = cm.minimise(objective(), start(), name, callback=reports.append)
    assert found.converged and found.iterations > 2
    assert found.value == pytest.approx(expected, rel=1e-6)
    assert found.evaluations == len(calls)
    assert [report.iteration for report in reports] == list(range(1, found.iterations + 1))
    assert (np.diff([report.evaluations for report in reports]) > 0).all()
    assert (np.diff([report.value for report in reports]) < 1e-11).all()
    assert capsys.readouterr() == ("", "")


@each
def test_the_iteration_limit_is_not_convergence(name):
    with pytest.warns(cm.ConvergenceWarning, match="iteration limit"):
        found = cm.minimise(objective(), start(), name, max_iterations=2)
    assert (found.status, found.iterations) == (cm.Status.MAX_ITERATIONS, 2)


@each
def test_control_c_in_an_evaluation_returns_the_best_state(name, monkeypatch):
    problem, reports, original = objective(), [], Functional.__call__

    def interrupted(*arguments):
        if len(reports) == 3:
            raise KeyboardInterrupt
        return original(*arguments)

    with monkeypatch.context() as patch, pytest.warns(cm.ConvergenceWarning, match="interrupted"):
        patch.setattr(Functional, "__call__", interrupted)
        found = cm.minimise(problem, start(), name, callback=reports.append)
    assert found.status is cm.Status.INTERRUPTED
    assert found.value == min(report.value for report in reports) < objective().value(start())
    assert objective().value(found.state) == pytest.approx(found.value, rel=1e-12)


@each
def test_stalls_soon_where_no_step_can_be_evaluated(name, monkeypatch):
    first, original = start(), Functional.__call__

    def walled(functional, state, *more):
        if state is not first:
            raise cm.NumericalError("too far")
        return original(functional, state, *more)

    monkeypatch.setattr(Functional, "__call__", walled)
    with pytest.warns(cm.ConvergenceWarning, match="away from a minimum"):
        found = cm.minimise(objective(), first, name)
    assert found.status is cm.Status.STALLED and found.state is first
    assert found.evaluations < 100


def test_an_optimiser_that_only_spends_evaluations_stalls_early():
    class Idle:
        def minimise(self, objective, manifold, start, monitor):
            while not monitor(start):
                for _ in range(10):
                    objective.value(cm.CMPS(start.Q, start.R, start.B, start.length))
                    objective.value(start)

    with pytest.warns(cm.ConvergenceWarning, match="away from a minimum"):
        found = cm.minimise(objective(), start(), Idle())
    assert found.status is cm.Status.STALLED and found.iterations < 30


@each
def test_a_warm_start_goes_on_to_the_minimum(name):
    found = cm.minimise(objective(0.201), reference().state, name, tolerance=1e-9)
    assert found.converged and found.iterations > 2
    assert found.value == pytest.approx(reference(0.201).value, rel=1e-8)


@each
def test_a_start_at_the_minimum_stays_there(name):
    found = cm.minimise(objective(), reference().state, name)
    assert found.converged and found.value == pytest.approx(reference().value, rel=1e-9)


@each
def test_a_gradient_of_zero_ends_the_run(name):
    vacuum = cm.CMPS([[0]], [[0]], [[1]], 8)
    assert run(cm.optimiser(name), objective(), vacuum, 5) == []


@each
@pytest.mark.parametrize("ensemble", [{}, {"particles": 3}])
def test_a_real_state_stays_exactly_real(name, ensemble):
    last = run(cm.optimiser(name), objective(0, **ensemble), start(bulk_flux=0), 4)[-1]
    assert not (last.Q.imag.any() or last.R.imag.any() or last.B.imag.any())


@each
@pytest.mark.parametrize("unit", [2.0**-14, 2.0**22])
def test_the_unit_of_length_does_not_matter(name, unit):
    found = cm.minimise(objective(unit=unit), start(unit), name)
    assert found.converged and found.value * unit**2 == pytest.approx(reference().value, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("conjugate-gradient", {"metric": "exact"}),
        ("conjugate-gradient", {"metric": "preconditioner"}),
        ("euler-tdvp", {"step": 0.03}),
        ("euler-tdvp", {"step": 1e3, "regularisation": 1e-6}),
        *[("pymanopt-conjugate-gradient", {"beta_rule": r}) for r in ("FletcherReeves", "HagerZhang", "LiuStorey")],
        ("pymanopt-steepest-descent", {"optimism": 1.2}),
        ("pymanopt-trust-regions", {"inner_iterations": 3, "forcing": 0.5}),
    ],
)
def test_other_settings_reach_the_minimum(name, settings):
    found = cm.minimise(objective(), reference(0.25).state, cm.optimiser(name, **settings), tolerance=1e-6)
    assert found.converged and found.value == pytest.approx(reference().value, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "setting", "value"),
    [
        ("conjugate-gradient", "metric", "local"),
        ("euler-tdvp", "step", 0),
        ("euler-tdvp", "step", float("nan")),
        ("euler-tdvp", "regularisation", -1),
        ("pymanopt-conjugate-gradient", "beta_rule", "Newton"),
        ("pymanopt-trust-regions", "inner_iterations", 0),
        ("pymanopt-trust-regions", "forcing", 1),
        ("pymanopt-steepest-descent", "optimism", 0.5),
    ],
)
def test_bad_settings_are_named(name, setting, value):
    with pytest.raises(cm.InputError, match=setting):
        cm.optimiser(name, **{setting: value})


def test_a_fixed_step_follows_imaginary_time():
    """A uniform field obeys ∂ψ/∂τ = (μ − 2cn)ψ, so its density grows logistically."""
    gas = cm.hamiltonian("lieb-liniger", length=5, coupling=1)
    first = cm.CMPS([[-0.05]], [[0.1**0.5]], [[1]], 5)
    last = run(cm.optimiser("euler-tdvp", step=0.002), cm.Objective(gas, chemical_potential=1), first, 500)[-1]
    assert abs(last.R[0, 0]) ** 2 == pytest.approx(0.5 / (1 + 4 * np.exp(-2)), rel=5e-4)


def test_a_fixed_step_obeys_the_speed_of_the_flow():
    """Along imaginary time the value falls by 2/τ times the infidelity of a step."""
    problem, first, step = objective(), start(), 1e-5
    (second,) = run(cm.optimiser("euler-tdvp", step=step), problem, first, 1)

    def overlap(a, b):
        T = np.kron(b.Q, np.eye(2)) + np.kron(np.eye(2), a.Q.conj()) + np.kron(b.R, a.R.conj())
        return abs(np.trace(np.kron(b.B, a.B.conj()) @ expm(8 * T)))

    infidelity = 1 - overlap(first, second) ** 2 / overlap(first, first) / overlap(second, second)
    assert problem.value(first) - problem.value(second) == pytest.approx(2 * infidelity / step, rel=1e-2)


def test_a_step_too_short_to_move_is_not_convergence():
    with pytest.warns(cm.ConvergenceWarning):
        found = cm.minimise(objective(), start(), cm.optimiser("euler-tdvp", step=1e-12), max_iterations=30)
    assert not found.converged


@functools.cache
def ground_state(name, ensemble):
    ring = cm.hamiltonian("barrier-ring", length=40, coupling=1, barrier=1)
    return cm.ground_state(ring, bond_dim=4, optimiser=name, **{ensemble: 6})


@pytest.mark.parametrize("name", NAMES[1:])
@pytest.mark.parametrize("ensemble", ["mean_particles", "particles"])
def test_all_find_the_same_ground_state(name, ensemble):
    found, expected = ground_state(name, ensemble), ground_state("lbfgs", ensemble)
    assert found.converged and expected.converged
    assert found.energy == pytest.approx(expected.energy, rel=1e-5)


def test_listing_the_optimisers_does_not_import_pymanopt():
    code = "import sys, cmpsmanifold as cm; cm.optimiser('pymanopt-trust-regions'); print('pymanopt' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"
