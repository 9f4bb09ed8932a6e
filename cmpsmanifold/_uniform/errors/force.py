"""What a force between pairs adds to the energy's error bar."""

from __future__ import annotations

import numpy as np

from ..._method.solution import Rung
from ..._model.traits import Traits


def force_errors(traits: Traits, rung: Rung) -> dict[str, float]:
    """ "force" is what the polynomials that stand for w may miss, as the densest part of the gas would feel it."""
    if (force := traits.model.force) is None:
        return {}
    envelope = rung.state.envelope
    crowding = 1.0 if envelope is None else float(np.abs(envelope(traits.positions)).max() ** 2)
    beyond = force.size(force.reach / 2) if traits.model.infinite else 0.0
    return {"force": rung.particles**2 / traits.length * crowding * (force.error + beyond)}
