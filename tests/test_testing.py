"""The checks for plugin authors pass for sound plugins and fail for faulty ones."""

import contextlib
import itertools
import runpy
import tomllib
from pathlib import Path

import attrs
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, psi
from cmpsmanifold.testing import check_hamiltonian, check_optimiser
from plugin_support import fresh, install  # noqa: F401

# ruff: noqa: F811
EXAMPLE = Path(__file__).parents[1] / "examples" / "example_plugin"
KINETIC = bulk(dpsi.dag * dpsi)


@attrs.frozen
class Custom:
    terms: object
    length: float = 5.0
    flux: float = 0.3


@pytest.mark.parametrize("length", [1e-3, 1e3])
def test_unusual_terms_pass(length):
    odd = bulk(1j / length * psi.dag * dpsi + psi.dag**2 * psi * dpsi) + junction((1 + 2j) * psi.dag**2 * psi**2)
    check_hamiltonian(Custom(lambda: KINETIC + odd + odd.dag, length))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (lambda: KINETIC + bulk(psi**2), "not Hermitian"),
        (lambda: KINETIC + junction(1j * psi.dag * psi), "not Hermitian"),
        (lambda: bulk(psi.dag * psi), "no positive kinetic energy"),
        (lambda: KINETIC + psi.dag * psi, "without a place"),
        (lambda counter=itertools.count(1): next(counter) * KINETIC, "other terms at each call"),  # noqa: B008
    ],
)
def test_faulty_hamiltonians_fail(terms, message):
    with pytest.raises(AssertionError, match=message):
        check_hamiltonian(Custom(terms))


@pytest.mark.parametrize(("W", "Y"), [(1.001, 1), (1, 1.001), (0, 0)])
def test_a_wrong_gradient_fails(monkeypatch, W, Y):
    true = cm.Objective.value_and_gradient

    def skewed(self, state):
        value, gradient = true(self, state)
        return value, cm.Tangent(W * gradient.W, Y * gradient.Y)

    monkeypatch.setattr(cm.Objective, "value_and_gradient", skewed)
    with pytest.raises(AssertionError, match="the gradient gives the slope"):
        check_hamiltonian(Custom(lambda: KINETIC))


def descent(objective, manifold, state, step=1.0):
    while True:
        direction = -objective.precondition(state, objective.value_and_gradient(state)[1])
        if (found := cm.line_search(objective, manifold, state, direction, step=step)) is None:
            return
        state = found[0]
        yield state


def silent(objective, manifold, start, monitor):
    next(descent(objective, manifold, start))


def deaf(objective, manifold, start, monitor):
    for state in descent(objective, manifold, start):
        monitor(state)


def idle(objective, manifold, start, monitor):
    while not monitor(start):
        pass


def mistyped(objective, manifold, start, monitor):
    monitor(objective.value(start))


def hasty(objective, manifold, start, monitor):
    any(map(monitor, itertools.islice(descent(objective, manifold, start), 2)))


def moody(objective, manifold, start, monitor, runs=itertools.count(2)):  # noqa: B008
    any(map(monitor, descent(objective, manifold, start, 1 / next(runs))))


def greedy(objective, manifold, start, monitor):
    with contextlib.suppress(KeyboardInterrupt):
        any(map(monitor, descent(objective, manifold, start)))


def stubborn(objective, manifold, start, monitor):
    while not any(map(monitor, descent(objective, manifold, start))):
        pass


@attrs.frozen
class Wrapped:
    minimise: object


@pytest.mark.parametrize(
    ("minimise", "message"),
    [
        (silent, "never called monitor"),
        (deaf, "went on after monitor"),
        (idle, "did not lower the value"),
        (mistyped, "passed a float"),
        (hasty, "did not reach a minimum"),
        (moody, "other steps in a second run"),
        (greedy, "swallowed KeyboardInterrupt"),
        (stubborn, "bound its line search"),
    ],
)
def test_faulty_optimisers_fail(minimise, message):
    with pytest.raises(AssertionError, match=message):
        check_optimiser(Wrapped(minimise))


def test_the_default_optimiser_passes():
    check_optimiser("lbfgs")


def test_the_example_plugin_passes_its_own_tests_through_its_entry_point(install):
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    [(point, module)] = project["entry-points"]["cmpsmanifold"].items()
    install(module, (EXAMPLE / f"{module}.py").read_text(encoding="utf-8"), point)
    tests = runpy.run_path(str(EXAMPLE / "test_example.py"))
    tests["test_hamiltonian"]()
    tests["test_optimiser"]()


@pytest.mark.parametrize(
    ("name", "fields"),
    [("harmonic-trap", {"frequency": 2}), ("squid", {"length": 5, "barrier": 1, "second_barrier": 2, "flux": 0.2})],
)
def test_a_hamiltonian_that_needs_an_envelope_is_checked_along_it_too(name, fields, monkeypatch):
    ring = cm.hamiltonian(name, coupling=1, **fields)
    cm.testing.check_hamiltonian(ring)

    def skewed(self, state, right=cm.Objective.value_and_gradient):
        value, gradient = right(self, state)
        return value, attrs.evolve(gradient, extra=1.01 * gradient.extra)

    monkeypatch.setattr(cm.Objective, "value_and_gradient", skewed)
    with pytest.raises(AssertionError, match="slope"):
        cm.testing.check_hamiltonian(ring)
