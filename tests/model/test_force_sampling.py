"""A force between pairs as users give it, and as the solver's numbers."""

import math

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk
from cmpsmanifold._model.model import model_of
from cmpsmanifold._model.normal_form import traits_of
from shaped_support import gas, ring_of

R = np.linspace(0, 6, 601)


def force_of(terms, length=6.0):
    return model_of(ring_of(gas(1) + terms, length)).force


def test_a_force_is_called_up_to_half_the_ring_and_mirrored():
    def only_near(r):
        assert 0 <= r <= 3
        return math.exp(-r)

    assert force_of(cm.pair(only_near))(R) == pytest.approx(np.exp(-np.minimum(R, 6 - R)), rel=1e-8)


def test_forces_scale_add_and_cancel():
    even, steep = cm.pair(lambda r: 1), cm.pair(np.square)
    assert force_of(2 * even - steep / 4 + even)(R[:301]) == pytest.approx(3 - R[:301] ** 2 / 4)
    assert force_of(steep - steep) is None
    assert force_of(cm.pair(np.zeros_like)) is None


@pytest.mark.parametrize(
    ("w", "area"),
    [
        (lambda r: np.exp(-r / 1e-3), 1e-3),
        (lambda r: 5.0 * (r < 0.7), 3.5),
        (lambda r: 1 / (r**2 + 1e-4) ** 1.5, 1e4),
        (lambda r: np.exp(-r).astype(np.float32), 1.0),
    ],
)
@pytest.mark.parametrize("length", [2e3, 1e6])
def test_a_narrow_core_keeps_its_area_within_the_fit_s_error(w, area, length):
    force = force_of(cm.pair(w), length)
    own = force.weights(np.zeros(1), np.array([length / 2]), 8).sum()
    assert own == pytest.approx(area, abs=force.error + 1e-10 * area)
    assert force.error < 1e-5 * area


def test_a_table_or_a_file_is_zero_past_a_last_row_that_is(tmp_path):
    r = np.linspace(0, 2, 81)
    (path := tmp_path / "force.csv").write_text("r;w\n" + "".join(f"{x};{(2 - x) ** 2}\n" for x in r))
    for terms in (cm.pair(r, (2 - r) ** 2), cm.pair(path)):
        assert force_of(terms)(R[:301]) == pytest.approx(np.maximum(2 - R[:301], 0) ** 2, abs=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cm.pair(lambda r: 1 / r**3), "inf at r = 0.*soften"),
        (lambda: cm.pair(lambda r: 1 / float(r)), "fails at r = 0"),
        (lambda: cm.pair(lambda r: 1 / (r + 1e-99)), "singular near r = 0;"),
        (lambda: cm.pair(lambda r: 1 / (np.abs(r - 1.1) + 1e-99)), "singular near r = 1.1;"),
        (lambda: cm.pair(lambda r: np.sqrt(2 - r)), "nan at r = 2"),
        (lambda: cm.pair(lambda r: np.exp(1j * r)), "complex at r"),
        (lambda: cm.pair(lambda r: np.sin(1e7 * r)), "cannot be fitted"),
        (lambda: 1j * cm.pair(np.cos), "not Hermitian"),
        (lambda: cm.pair(3.0), "pair takes a function of r"),
        (lambda: cm.pair([0.5, 1, 4], [1, 1, 0]), "must start at r = 0"),
        (lambda: cm.pair([0, 1, 2], [3, 2, 1]), "ends at r = 2 with w = 1"),
        (lambda: bulk(cm.pair(np.cos)), "placed already"),
    ],
)
def test_a_bad_force_is_refused(make, message):
    with pytest.raises(cm.InputError, match=message):
        force_of(make())


def test_the_traits_know_the_force():
    repelled, drawn = (traits_of(model_of(ring_of(gas(1) + s * cm.pair(np.exp), 6.0, 0.2))) for s in (1, -1e-3))
    assert repelled.boost == drawn.boost == 0.2
    assert (repelled.attractive, drawn.attractive) == (False, True)
    # The even density is best under the weak force, and under the strong one a clump is no better than w(0).
    assert drawn.least_product_energy(5) - 5 * drawn.floor == pytest.approx(10 * (2 - 2e-3 * math.expm1(3)) / 6)
    assert repelled.least_product_energy(5) - 5 * repelled.floor == pytest.approx(10 * (2 / 6 + 1))
