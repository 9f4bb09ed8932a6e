"""The error bars of observables, and the Luttinger parameter, against exact gases."""

import math
import pickle

import attrs
import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, exact, psi
from cmpsmanifold._solve.luttinger import _estimate
from measure_support import measured, random_state
from solve_support import with_solution

N, L = 5, 7.0
X = np.linspace(0.05, L, 40)


@pytest.fixture(scope="module")
def tonks():
    return cm.ground_state(cm.hamiltonian("lieb-liniger", length=L, coupling=np.inf), particles=N, tolerance=1e-3)


def test_the_bars_cover_a_tonks_gas_and_are_small(tonks):
    n, r = np.arange(1, 12), np.pi * (X - 2) / L
    for (value, error), true in [
        (tonks.density(X, errors=True), N / L),
        (tonks.g2(2, X, errors=True), 1 - (np.sin(N * r) / np.sin(r) / N) ** 2),
        (tonks.structure_factor(n, errors=True), np.minimum(n / N, 1)),
    ]:
        assert np.mean(np.abs(value - true) <= error) >= 0.9
        assert error.max() < 0.05 and np.abs(value - true).max() < 0.02


def test_the_links_ripple_is_extrapolated_away(tonks):
    linked = with_solution(tonks, state=tonks.ladder[-1].state)
    plain, better = (np.abs(gas.density(X) - N / L).max() for gas in (linked, tonks))
    assert better < plain / 3


def test_the_entropy_of_a_tonks_gas_is_that_of_free_fermions(tonks):
    k = np.arange(N)
    shares = np.linalg.eigvalsh(2.5 / L * np.sinc(2.5 / L * (k[:, None] - k)))
    value, error = tonks.entanglement_entropy(1, 3.5, errors=True)
    assert abs(value + (shares * np.log(shares) + (1 - shares) * np.log1p(-shares)).sum()) < error < 0.05


def test_every_observable_has_a_bar_that_does_not_depend_on_the_other_points(tonks):
    questions = {
        "density": (1.0,),
        "g1": (1.0, 3.0),
        "g2": (1.0, 3.0),
        "momentum_distribution": (1,),
        "structure_factor": (1,),
        "natural_orbital": (1.0,),
        "condensate_fraction": (),
        "contact": (),
        "number_variance": (),
        "expectation": (bulk(dpsi.dag * dpsi),),
    }
    for name, arguments in questions.items():
        value, error = getattr(tonks, name)(*arguments, errors=True)
        assert value == getattr(tonks, name)(*arguments)
        assert type(error) is float and (error > 0) == (value != 0) and error <= 0.3 * abs(value)
    assert tonks.g1(1.0, [3.0, 5.0], errors=True)[1][0] == pytest.approx(tonks.g1(1.0, 3.0, errors=True)[1])
    assert tonks.natural_occupations(3, errors=True)[1].shape == (3,)
    assert tonks.density([], errors=True)[1].shape == (0,)


def test_the_bar_of_g1_does_not_shrink_with_the_distance():
    """Two stages that have both lost their coherence agree on zero."""

    def decaying(D, rate):
        Q = np.diag(-0.5 + 1j * rate * np.arange(D))
        return cm.CMPS(Q, np.roll(np.eye(D), 1, 0), np.eye(D), 900.0)

    record = measured(decaying(3, 0.5))
    ladder = [Stage(decaying(2, 1.5), 1e-6)]
    record.__dict__.update(ladder=ladder, _solution=attrs.evolve(record._solution, epsilon=1e-6, ladder=ladder))
    value, error = record.g1(200, [201, 203, 600], errors=True)
    assert abs(value[2]) < 1e-6 and error[2] > 0.01


@attrs.frozen
class Stage:
    state: cm.CMPS
    epsilon: float


def test_runs_without_stages(tonks):
    with pytest.raises(cm.InputError, match="a Measured has none"):
        measured(random_state(2, L)).density(1, errors=True)
    with pytest.raises(cm.InputError, match="none below bond_dim"):
        with_solution(tonks, ladder=tonks.ladder[-1:]).density(1, errors=True)
    with pytest.raises(cm.InputError, match="True or False"):
        tonks.density(1, errors="no")
    assert attrs.evolve(tonks, energy_error=math.inf).density(1, errors=True) == (tonks.density(1), math.inf)


@pytest.mark.parametrize(
    "ask",
    [
        lambda s: s.density(np.broadcast_to(1.0, 10**11)),
        lambda s: s.density(range(10**30)),
        lambda s: s.density([[0.0] * 10**5] * 10**5),
        lambda s: s.g2(np.zeros((10**5, 1)), np.zeros(10**5)),
        lambda s: s.structure_factor(range(10**7)),
        lambda s: s.entanglement_entropy(0, np.ones(10**5)),
        lambda s: s.natural_occupations(10**4),
    ],
)
def test_huge_questions_are_refused(ask):
    with pytest.raises(cm.InputError, match="past the limit of"):
        ask(measured(random_state(2, L)))


@attrs.frozen
class Gas:
    extra: cm.Operator
    length: float = 6.0
    flux: float = 0.3

    def terms(self):
        return bulk(2 * dpsi.dag * dpsi + self.extra)


def test_the_luttinger_liquid_and_the_contact_of_a_small_gas():
    """Twice the Lieb-Liniger Hamiltonian at γ = 3, with a flux and a constant potential that change nothing."""
    found, true = (
        cm.luttinger(Gas(6 * psi.dag**2 * psi**2 - 9 * psi.dag * psi), particles=6, tolerance=1e-3),
        exact.lieb_liniger(3),
    )
    assert found.converged and abs(found.K - true.luttinger_parameter) < found.K_error < 0.02 * found.K
    assert abs(found.sound_velocity - 2 * true.sound_velocity) < found.sound_velocity_error
    assert pickle.loads(pickle.dumps(found)).K == found.K and "sound velocity" in found._repr_html_()
    slope = (exact.bethe_ring(6, 6, 3.001) - exact.bethe_ring(6, 6, 2.999)) / 0.002
    value, error = found.results[1].contact(errors=True)
    assert abs(value - 9 * slope) < error < 0.05 * value


@pytest.mark.parametrize("particles", [3, 7, 24, 90])
@pytest.mark.parametrize("gamma", [1e-4, 0.03, 0.5, 4, 30, 1e3])
def test_exact_energies_give_k_within_its_bar(particles, gamma):
    numbers = particles + round(particles / 3) * np.arange(-1, 2)
    energies = np.array([exact.bethe_ring(n, particles, gamma) for n in numbers])
    K, parts = _estimate(numbers, energies, 0 * energies, particles**-2)
    true = exact.lieb_liniger(gamma).luttinger_parameter
    assert abs(K - true) <= sum(parts.values())
    assert K == pytest.approx(true, rel=2e-3 if particles > 20 else 0.02)


@pytest.mark.parametrize(
    ("gas", "arguments", "message"),
    [
        (cm.hamiltonian("barrier-ring", length=5, coupling=1, barrier=1), {}, "needs a uniform gas"),
        (Gas(psi.dag * psi), {}, "ideal gas"),
        (Gas(psi.dag * dpsi.dag * psi * dpsi), {}, "Galilean"),
        (Gas(psi**2 + psi.dag**2), {}, "conserves N"),
        (Gas(psi.dag**2 * psi**2), {"particles": 2}, "at least 3"),
        (Gas(psi.dag**2 * psi**2), {"epsilon": 0.1}, "unknown argument"),
        (Gas(-0.01 * psi.dag**2 * psi**2), {}, "attractive"),
    ],
)
def test_what_is_no_luttinger_liquid_is_named(gas, arguments, message):
    with pytest.raises(cm.InputError, match=message):
        cm.luttinger(gas, **{"particles": 3, **arguments})
