"""An answer that contradicts what is known beforehand is not converged. Here the last stage is made to give one."""

import attrs
import pytest

import cmpsmanifold as cm
from cmpsmanifold._span import solve as span
from cmpsmanifold._uniform.search.schedule import Schedule
from solve_support import ring

RING = ring(4, 0.5, 0.3, 0.1)


def moved(measured, **changes):
    return measured._replace(rung=attrs.evolve(measured.rung, **changes))


FAULTS = {
    "above that of a product state": lambda last: moved(last, energy=2 * last.rung.energy),
    "another winding": lambda last: moved(last, current=-9 * last.rung.current),
    "slope in the flux": lambda last: last._replace(mismatch=abs(last.rung.current)),
}


@pytest.fixture(scope="module")
def sound():
    """Without a span, so that the search is at the flux itself."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(span, "serves", lambda task: False)
        yield cm.ground_state(RING, particles=3, bond_dim=4)


@pytest.mark.parametrize("cause", FAULTS)
def test_a_contradiction_is_reported_with_its_cause(sound, cause, monkeypatch):
    polish = Schedule.polish
    monkeypatch.setattr(Schedule, "polish", lambda *arguments: FAULTS[cause](polish(*arguments)))
    with pytest.warns(cm.ConvergenceWarning, match=cause):
        result = cm.ground_state(RING, particles=3, bond_dim=4, initial=sound)
    assert sound.converged
    assert result.status is cm.Status.STALLED
