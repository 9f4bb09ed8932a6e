"""What a method is asked to solve."""

from __future__ import annotations

from collections.abc import Callable

import attrs

from ..._method.settings import Settings
from ..._method.solution import Found
from ..._model.model import Model
from ..optimise.descent import Log, Optimiser
from ..state.cmps import CMPS


@attrs.frozen(kw_only=True, eq=False)
class Task:
    """`model` is the Hamiltonian as it was written, and every iteration goes into `log`.

    `earlier` is what another run found: a ground state, or each level. If it `continues`, that run had the same
    particles, and the method goes on from it wherever the models agree too. `state` is a start that the user gave.
    `report` gets the unfinished answer after each bond dimension.
    """

    model: Model
    settings: Settings
    optimiser: Optimiser
    log: Log
    earlier: tuple[Found, ...] = ()
    continues: bool = False
    state: CMPS | None = None
    report: Callable[[tuple[Found, ...]], object] | None = None
