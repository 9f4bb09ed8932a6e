"""Near half flux: the superposition of two windings, which a state that grew on one winding does not find.

At Ω = ½ a real state with its whole flux in the twist is forced to hold both windings equally. A second, cheap ladder
of such states supplies a rival start for each rung, and bounds what a state on one winding may be missing.
"""

from __future__ import annotations

import math

import attrs

from ._error_bars import mixing
from ._growth import carried, uniform
from ._ladder import Ladder
from ._result import Rung
from ._stage import Interrupted, Measured, Stages

_NEAR = 0.3


class HalfFlux:
    """The rival of a ladder, whose flux is folded into [−½, ½]."""

    def __init__(self, ladder: Ladder) -> None:
        stages, model = ladder.stages, ladder.model
        self._main, self._flux = ladder, model.flux
        self._applies = model.conserves_number and model.is_real and not model.is_uniform and abs(model.flux) > _NEAR
        half = attrs.evolve(model, flux=math.copysign(0.5, model.flux))
        self._ladder = Ladder(Stages(half, stages.settings, stages.optimiser, stages.log), ladder.floor, 0.0)

    def _on_one_winding(self, rung: Rung) -> bool:
        a = rung.state.bulk_flux
        return (
            self._applies and rung.bond_dim > 1 and (a != 0 if abs(self._flux) == 0.5 else abs(self._flux - a) < 0.25)
        )

    def _seed(self) -> Rung:
        """The main ladder's uniform field, with the flux moved into the twist."""
        first = self._main.rungs[0]
        return attrs.evolve(first, state=uniform(first.particles / first.state.length, first.state.length, 0.0))

    def _symmetric(self, D: int) -> Rung:
        ladder = self._ladder
        try:
            for dim in sorted({1, D, *(rung.bond_dim for rung in self._main.rungs)}):
                if not ladder.rungs:
                    ladder.rungs.append(self._seed())
                elif dim > ladder.top.bond_dim:
                    ladder.rungs.append(ladder.climb(dim).rung)
        except Interrupted:  # its state belongs to another flux
            raise KeyboardInterrupt from None
        return ladder.top

    def _levels(self, rung: Rung) -> tuple[float, float]:
        """How far the symmetric state lies below this winding at Ω = ½, and half the distance to the other one here."""
        symmetric, level_of = self._symmetric(rung.bond_dim), self._main.stages.level_of
        slope, flux = 2 * math.pi * abs(rung.current), abs(self._flux)
        return level_of(rung) + slope * (0.25 - flux**2) / (2 * flux) - level_of(symmetric), slope * (0.5 - flux) / (
            2 * flux
        )

    def challenge(self, candidate: Measured) -> Measured:
        """The candidate, or its rival if that is as low."""
        rung, stages = candidate.rung, self._main.stages
        if not self._on_one_winding(rung) or self._levels(rung)[0] < -rung.residual or rung.bond_dim < 4:
            return candidate
        state = self._ladder.top.state
        rival = self._main.relax(carried(state, 1.0, state.length, self._flux - self._ladder.model.flux))
        return rival if stages.level_of(rival.rung) < stages.level_of(rung) + rung.residual else candidate

    def missing(self) -> tuple[float, float]:
        """Bounds on what the top rung's energy and current would change by, if it mixed with the other winding."""
        rung = self._main.top
        if not self._on_one_winding(rung):
            return 0.0, 0.0
        gap, detuning = self._levels(rung)
        if not math.isfinite(error := self._ladder.error):
            return math.inf, math.inf
        gap = max(gap + error, 0.0)
        energy = min(error, mixing(gap, detuning))
        return energy, abs(rung.current) * energy / math.hypot(gap, detuning) if energy else 0.0
