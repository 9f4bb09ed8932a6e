"""An operator has the same traits however it is written."""

import math

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, psi
from cmpsmanifold._model.model import model_of
from cmpsmanifold._model.normal_form import traits_of
from cmpsmanifold._model.operators import terms_of
from cmpsmanifold._model.trap import confined
from cmpsmanifold._uniform.stages.cloud import junctions_of
from shaped_support import gas, n, pairs, ring_of


def traits(operator, length=10.0, flux=0.0, **options):
    return traits_of(model_of(ring_of(operator, length, flux)), **options)


@pytest.mark.parametrize("seed", range(8))
def test_the_flux_may_stand_in_the_field_or_in_the_terms(seed):
    rng = np.random.default_rng(seed)
    length, kinetic, (flux, inside) = 10 ** rng.uniform(-2, 3), rng.uniform(0.1, 5), rng.uniform(-3, 3, 2)
    moving, rest = dpsi - 2j * np.pi * inside / length * psi, bulk(2 * pairs) + junction(0.3 * n)
    plain = traits(bulk(kinetic * dpsi.dag * dpsi) + rest, length, flux)
    written = traits(bulk(kinetic * moving.dag * moving) + rest, length, flux - inside)
    assert dict(terms_of(written.model.operator)) == pytest.approx(dict(terms_of(plain.model.operator)))
    assert written.flux == pytest.approx(flux - round(flux), abs=1e-11)
    assert (written.time_reversal, written.barriers, written.kinetic) == (True, ((0, 0.3),), kinetic)
    assert written.split == pytest.approx(-inside)


def test_what_changes_no_operator_changes_no_trait():
    plain = traits(gas(2) + junction(n))
    for same in (
        bulk(dpsi.dag * dpsi + cm.profile(lambda x: 2 + 0 * x) * pairs) + junction(n, at=10),
        gas(2) + junction(cm.profile(lambda x: 1 + x) * n) + bulk(psi.dag * dpsi + dpsi.dag * psi),
        gas(2) + junction(n / 4) + junction(3 * n / 4 + 5 * pairs, at=10 * (1 - 1e-15)),
    ):
        assert dict(terms_of(traits(same).model.operator)) == pytest.approx(dict(terms_of(plain.model.operator)))
        assert not traits(same).needs_envelope


def test_barriers_come_highest_first_and_a_wall_stops_the_flux():
    found = traits(gas(1) + junction(n, at=2) + cm.wall(at=7) + junction(-3 * n), flux=0.3)
    assert found.barriers == ((7, math.inf), (0, -3), (2, 1))
    assert (found.flux, found.circulates) == (0, False)


def test_only_a_galilean_gas_is_solved_at_rest():
    assert traits(gas(1), flux=1.3).boost == pytest.approx(0.3)
    assert traits(gas(1) + junction(n), flux=0.3).boost == 0
    assert traits(gas(1) + bulk(psi.dag * dpsi.dag * dpsi * psi), flux=0.3).boost == 0
    assert not traits(gas(1) + bulk(psi**2 + psi.dag**2), flux=1.3).conserves_number


@pytest.mark.parametrize(
    ("name", "fields", "particles", "cross"),
    [
        ("lieb-liniger", {}, 4, True),
        ("barrier-ring", {"barrier": 1e-3}, 3, False),
        ("squid", {"barrier": 1, "second_barrier": 1}, 3, True),
        ("squid", {"barrier": 1, "second_barrier": 1}, 4, False),
        ("squid", {"barrier": 1, "second_barrier": 1.1}, 3, False),
        ("lattice-ring", {"depth": 2, "sites": 3}, 5, True),
        ("lattice-ring", {"depth": 2, "sites": 3}, 6, False),
    ],
)
def test_windings_cross_where_a_symmetry_keeps_them_apart(name, fields, particles, cross):
    for flux in (0.5, 0.49):
        found = traits_of(model_of(cm.hamiltonian(name, length=7, coupling=1, flux=flux, **fields)))
        assert found.levels_cross(particles) == (cross and flux == 0.5)


@pytest.mark.parametrize(("frequency", "centre"), [(1e-6, 0), (1, 40), (1e8, 0)])
def test_a_trap_s_window_holds_the_gas_and_little_else(frequency, centre):
    V = cm.profile(lambda x: (frequency * (x - centre)) ** 2 / 4)
    start, stop = confined(model_of(ring_of(gas(1e9) + bulk(V * n), math.inf)), 50).window
    radius = 2 * (50 / frequency) ** 0.5  # of the Tonks gas
    assert 1.1 * radius < min(centre - start, stop - centre) <= max(centre - start, stop - centre) < 1.6 * radius


def test_a_trap_s_window_takes_in_a_second_well():
    V = cm.profile(lambda x: np.minimum(x**2, (x - 60) ** 2 - 1))
    assert confined(model_of(ring_of(gas(1) + bulk(V * n), math.inf)), 5).window[1] > 62


def test_a_potential_that_does_not_trap_is_refused():
    with pytest.raises(cm.InputError, match="does not hold the gas"):
        cm.ground_state(ring_of(gas(1) + bulk(cm.profile(np.tanh) * n), math.inf), particles=3)
    with pytest.raises(cm.InputError, match="no potential"):
        cm.ground_state(ring_of(gas(1), math.inf), particles=3)


@pytest.mark.parametrize(
    ("V", "places"),
    [
        (lambda x: -6.0 * (np.abs(x - 3) < 1), [2, 4]),
        (lambda x: 9 * np.sin(0.2 * np.pi * x) ** 2, [2.5, 7.5]),
        (lambda x: -5 * np.exp(-((x - 6) ** 2)), [6]),
        (lambda x: 1e-3 * np.cos(0.4 * np.pi * (x - 1)), [1]),
    ],
)
def test_steps_and_reflecting_peaks_get_junctions(V, places):
    origin, offsets = junctions_of(traits(gas(1) + bulk(cm.profile(V) * n)), 10)
    found = np.sort((origin + offsets[:-1]) % 10)
    assert len(found) == len(places)
    assert V(found + 1e-3) == pytest.approx(V(np.array(places) + 1e-3), rel=1e-3)
