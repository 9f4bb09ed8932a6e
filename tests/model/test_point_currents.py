"""A derivative on one side of a term at a junction has no ground state."""

import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, psi
from cmpsmanifold._model.mixtures import require_stable
from cmpsmanifold._model.model import model_of
from shaped_support import gas, ring_of

CURRENT = 1j * psi.dag * dpsi


@pytest.mark.parametrize("term", [junction(CURRENT), junction(CURRENT, at=2), junction(0.1 * psi.dag * dpsi)])
@pytest.mark.parametrize(
    ("solve", "arguments"),
    [(cm.ground_state, {}), (cm.ground_state, {"bond_dim": 2, "epsilon": 0.1}), (cm.spectrum, {"bond_dim": 4})],
)
def test_it_is_refused_before_the_search(term, solve, arguments):
    with pytest.raises(cm.InputError, match=r"junction\(psi.dag\*dpsi.*without bound; give it a width"):
        solve(ring_of(gas(1) + term + term.dag, 6), particles=3, callback=pytest.fail, **arguments)


@pytest.mark.parametrize("term", [bulk(cm.profile(abs) * CURRENT), junction(CURRENT + dpsi.dag * dpsi)])
def test_a_width_or_a_kinetic_term_at_the_point_makes_it_bounded(term):
    require_stable(model_of(ring_of(gas(1) + term + term.dag, 6)))
