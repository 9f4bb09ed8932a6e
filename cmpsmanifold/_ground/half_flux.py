"""Near half flux: the superposition of two windings, which a state that grew on one winding does not find.

At Ω = ½ a real state with its whole flux in the twist is forced to hold both windings equally. A second, cheap ladder
of such states supplies a rival start for each rung, and bounds what a state on one winding may be missing.
"""

from __future__ import annotations

import math

import attrs

from .._model.model import BARRIER, KINETIC
from .._state.cmps import is_real
from .._state.growth import carried, uniform
from .decay import mixing
from .ladder import Ladder
from .result import Rung
from .stage import Interrupted, Measured, Stages

_NEAR, _FAR = 0.3, 0.15  # in flux quanta: above the first the rival always runs, below the second never


class HalfFlux:
    """The rival of a ladder, whose flux is folded into [−½, ½]."""

    def __init__(self, ladder: Ladder) -> None:
        stages, model = ladder.stages, ladder.model
        self._main, self._flux = ladder, model.flux
        self._applies = model.conserves_number and model.is_real and not model.is_uniform and abs(model.flux) > _FAR
        half = attrs.evolve(model, flux=math.copysign(0.5, model.flux))
        self._ladder = Ladder(Stages(half, stages.settings, stages.optimiser, stages.log), ladder.floor, 0.0)
        self._merged = False  # whether a rival has slid into the main ladder's minimum, so that there is only one

    def _on_one_winding(self, rung: Rung) -> bool:
        twist = abs(self._flux - rung.state.bulk_flux)
        return self._applies and rung.bond_dim > 3 and twist < 0.6 * abs(self._flux)

    def _contested(self, rung: Rung) -> bool:
        """Whether the rung sits on one winding, and the other one could matter."""
        if self._merged or not self._on_one_winding(rung):
            return False
        if abs(self._flux) > _NEAR:
            return True
        gain = mixing(self._element(rung), self._detuning(rung))
        return gain > max(0.1 * self._main.error, self._main.floor * self._main.scale)

    def _element(self, rung: Rung) -> float:
        """Twice the matrix element between the windings in a Luttinger liquid, which is about U₀ρ/Nᴷ."""
        model, particles = self._main.model, max(rung.particles, 1.0)
        density = particles / model.length
        x = min(max(rung.chemical_potential / (model.coefficient(KINETIC) * (math.pi * density) ** 2), 1e-6), 1.0)
        return float(2 * abs(model.coefficient(BARRIER)) * density * particles ** -math.sqrt(2 / (x + x * x)))

    def _detuning(self, rung: Rung) -> float:
        """Half the distance to the other winding."""
        return math.pi * abs(rung.current) * (0.5 - abs(self._flux)) / abs(self._flux)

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

    def _gap(self, rung: Rung) -> float:
        """How far the symmetric state lies below the parabola of this winding, at Ω = ½."""
        level_of = self._main.stages.level_of
        rise = self._detuning(rung) * (0.5 + abs(self._flux))
        return level_of(rung) + rise - level_of(self._symmetric(rung.bond_dim))

    def softness(self, rung: Rung) -> float:
        """s such that a state δE above the minimum may have a current that is off by √(s δE).

        A superposition changes its current at little cost, the more so the closer it is to half flux.
        """
        if not self._applies or abs(self._flux) <= _NEAR or abs(self._flux) == 0.5 or self._on_one_winding(rung):
            return 0.0
        return abs(rung.current) / (math.pi * (0.5 - abs(self._flux)))

    def challenge(self, candidate: Measured) -> Measured:
        """The candidate, or its rival if that is as low."""
        rung, stages = candidate.rung, self._main.stages
        slack = rung.residual
        if self._applies and abs(self._flux) == 0.5 and rung.bond_dim > 3 and not is_real(rung.state):
            slack += 0.05 * abs(stages.level_of(self._main.top) - stages.level_of(rung))  # real states cost far less
        elif not self._contested(rung):
            return candidate
        if self._gap(rung) < -slack:
            return candidate
        state = self._ladder.top.state
        rival = self._main.relax(carried(state, 1.0, state.length, self._flux - self._ladder.model.flux))
        self._merged = abs(rival.rung.state.bulk_flux - rung.state.bulk_flux) < 0.1 * abs(rung.state.bulk_flux)
        return rival if stages.level_of(rival.rung) < stages.level_of(rung) + slack else candidate

    def missing(self) -> tuple[float, float]:
        """Bounds on what the top rung's energy and current would change by, if it mixed with the other winding."""
        rung = self._main.top
        if not self._contested(rung):
            return 0.0, 0.0
        gap, detuning = self._gap(rung), self._detuning(rung)
        if not math.isfinite(error := self._ladder.error):
            return math.inf, math.inf

        def effect(element: float) -> tuple[float, float]:
            energy = min(error, mixing(element, detuning))
            return energy, abs(rung.current) * energy / math.hypot(element, detuning) if energy else 0.0

        # Among many particles the gap is lost in the ladders' errors, and yet may change the current a lot.
        energy, current = effect(max(gap + error, 0.0))
        return energy, max(current, effect(self._element(rung))[1])
