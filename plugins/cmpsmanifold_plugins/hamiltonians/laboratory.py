"""The ring of `cmpsmanifold.Laboratory`, by name."""

import cmpsmanifold as cm
from cmpsmanifold._lab.ring import NAME, LaboratoryRing


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {NAME: LaboratoryRing}
