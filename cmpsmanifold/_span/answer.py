"""The levels of a chosen span, with their error bars, for the Hamiltonian as it was written."""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.errors import NumericalError
from .._method.error_model import weight
from .._method.solution import Found, Rung
from .._model.model import Model
from .._model.normal_form import traits_of
from .._uniform.state.cmps import CMPS, with_fields
from .choice import Choice, Chooser, Values
from .family import Family
from .members import Imprint
from .solution import SpanSolution
from .space import Levels
from .sums import Comparison, Sum

_COMPARED = 2  # rungs below the last, since one difference may pass through zero
_WIDER = 4.0  # the second length of the link, over the first
_TAIL = 2.0  # what is left in all, over what the next member of each family, or the next order of the link, changes


class Stage(NamedTuple):
    """The levels of one span on one rung, and its ground level at the parent's own flux."""

    rung: Rung
    imprints: tuple[Imprint, ...]
    levels: Levels
    at_home: Levels
    centre: float

    @property
    def values(self) -> Values:
        return Values.of(self.levels, self.at_home)


class Ring:
    """The gas as the user wrote it. A real parent serves |Ω|, and its answers are mirrored where Ω is negative."""

    def __init__(self, model: Model) -> None:
        self.model, self.traits = model, traits_of(model, boost=False)
        self._quanta = model.fluxes - self.traits.model.fluxes - self.traits.split

    def fluxes(self, family: Family) -> Array:
        return np.abs(self.traits.model.fluxes) if family.mirrors else self.traits.model.fluxes

    def _mirrored(self, family: Family) -> bool:
        return family.mirrors and self.traits.flux < 0

    def _sum(self, family: Family, stage: Stage, level: int) -> Sum:
        elements = family.space(stage.rung, stage.imprints).elements
        boundaries = stage.levels.vectors[:, level].reshape(len(stage.imprints), -1, *stage.rung.state.B.shape)
        own = Sum(tuple(map(elements.member, stage.imprints)), boundaries, elements.frame.total, stage.rung.epsilon)
        return own.moved(self._quanta, mirrored=self._mirrored(family))

    def _single(self, family: Family, stage: Stage) -> CMPS:
        """The parent at this flux. On the last rung, its boost that is lowest on its own, with its best B."""
        rung = stage.rung
        fluxes, state, own = self.fluxes(family), rung.state, self.traits.model.fluxes
        if family.mirrors and fluxes.any():
            found = {}
            for turns in (0.0, stage.centre) if rung is family.rungs[-1] else ():
                with contextlib.suppress(NumericalError):  # no B may be able to close a condensate's jump
                    found[turns] = family.levels(rung, (Imprint((turns,)),), fluxes, 1, alone=True)
            turns = min(found, key=lambda turns: found[turns].heights[0], default=0.0)
            B = found[turns].vectors[: state.B.size, 0].reshape(state.B.shape) if found else state.B
            B, sign = B * np.linalg.norm(state.B) / np.linalg.norm(B), -1 if self._mirrored(family) else 1
            state = with_fields(state, B=B.conj() if sign < 0 else B, bulk_flux=own[0] - sign * turns)
        if self.model.is_mixture:
            return with_fields(state, relative_flux=state.relative_flux + self.traits.split)
        return with_fields(state, bulk_flux=state.bulk_flux + self.traits.split)

    def _still(self, particles: float) -> bool:
        """Time reversal forbids a current at whole and half flux, unless a symmetry keeps the windings apart."""
        traits = self.traits
        symmetric = traits.time_reversal and traits.conserves_number and not (traits.model.fluxes % 0.5).any()
        return traits.walled or (symmetric and not (traits.uniform or traits.levels_cross(particles)))

    def found(
        self,
        family: Family,
        stages: list[Stage],
        extra: list[Stage],
        comparisons: list[Comparison],
        errors: dict[str, Values],
    ) -> tuple[Found, ...]:
        """`stages` rise in D. The comparisons count from the last one downwards, and then through the `extra` ones."""
        top, parent = stages[-1].levels, family.parent
        sign = 0.0 if self._still(top.particles[0]) else -1.0 if self._mirrored(family) else 1.0
        singles = [self._single(family, stage) for stage in stages]
        compared, home = [*stages[::-1], *extra], stages[-1].at_home
        # Where the parent has a better rung than the span's, the span adds only the rise with the flux.
        better = stages[-1].rung is not family.top and parent.energy + family.top.epsilon_error < home.energies[0]
        gains = {name: better * (parent.parts[name] - float(part[0])) for name, part in home.parts.items()}

        def rung(stage: Stage, state: CMPS, level: int) -> Rung:
            levels, currents = stage.levels, sign * stage.levels.currents[:, level] + 0.0
            return Rung(
                state=state,
                epsilon=stage.rung.epsilon,
                energy=float((levels.heights if len(levels.heights) > 1 else levels.energies)[level]),
                current=float(currents.sum()),
                particles=float(sum(family.numbers) or levels.particles[level]),
                chemical_potential=stage.rung.chemical_potential if family.numbers else levels.chemical_potential,
                status=stage.rung.status,
                residual=stage.rung.residual,
                epsilon_error=stage.rung.epsilon_error,
                currents=tuple(currents.tolist()) if self.model.is_mixture else (),
            )

        def level(index: int) -> Found:
            ladder = tuple(rung(stage, state, index) for stage, state in zip(stages, singles, strict=True))
            sums = tuple(self._sum(family, stage, index) for stage in compared)
            gap = {name: float(part.gaps[index]) for name, part in errors.items()}
            energy = dict(parent.errors["energy"])
            for name, part in errors.items():
                energy[name] = energy.get(name, 0.0) + float(part.rise[0]) + gap[name]
            current = {name: abs(sign) and float(part.currents[:, index].sum()) for name, part in errors.items()}
            return Found(
                solution=SpanSolution(self.model, sums, tuple(comparisons), ladder, parent),
                energy=ladder[-1].energy + sum(gains.values()),
                current=ladder[-1].current,
                particles=ladder[-1].particles,
                gap=float(top.heights[index] - top.heights[0]),
                errors={"energy": energy, "current": current} | ({"gap": gap} if len(top.heights) > 1 else {}),
                status=parent.status,
                cause=parent.cause,
                parts={name: float(part[index]) + gains[name] for name, part in top.parts.items()},
                chemical_potential=ladder[-1].chemical_potential,
            )

        return tuple(map(level, range(len(top.heights))))


def _stage(chooser: Chooser, rung: Rung, imprints: tuple[Imprint, ...], widening: float = 1) -> Stage:
    return Stage(rung, imprints, *chooser.solved(rung, imprints, widening), chooser.centre)


def rough(ring: Ring, family: Family, count: int) -> tuple[Found, ...]:
    """For a run that is not finished: the first members on a small rung, with no error bars."""
    chooser = Chooser(family, ring.fluxes(family), count)
    stage = _stage(chooser, chooser.scouts[-1], family.offers(count, chooser.centre).first)
    return ring.found(family, [stage], [], [], {"unfinished": Values(*(part + math.inf for part in stage.values))})


def _backscattering(ring: Ring, family: Family, stage: Stage) -> Array:
    """The least error of the currents. Rungs whose longest phonon is wrong can agree on a wrong reflection.

    With the energy's error e, that phonon is excited by up to the share e/(e + ω), and the reflected part r is
    uncertain by as much. The gas carries I = I₀/√(1 + r), where I₀ is its current without a barrier.
    """
    currents, error = np.abs(stage.levels.currents), family.error(stage.rung)
    free = family.quantum * ring.fluxes(family)[0]
    if not (family.mirrors and free) or family.traits.uniform:
        return 0 * currents
    return currents * np.maximum(1 - (currents / free) ** 2, 0) / 2 * error / (error + family.phonon)


def measured(ring: Ring, family: Family, chooser: Chooser, choice: Choice) -> tuple[Found, ...]:
    """Each part of a bar is a difference between two spans.

    bond_dim: the rise moves in proportion to the parent's error. Gaps, currents and observables move with its root.
    members: what the last offer of each family is expected to change, and the current that they leave at zero flux,
        which is taken off as if it fell smoothly towards half flux.
    epsilon: what is left of the link, which is of second order in the energies and of first in the currents.
        The link also lengthens the ring, and a current through a high barrier goes as 1/L³.
    """
    top, stages = _stage(chooser, family.rungs[-1], choice.imprints), []
    for rung in chooser.lower[-_COMPARED:]:
        with contextlib.suppress(NumericalError):  # the smallest rungs have no room for many levels
            stages.append(_stage(chooser, rung, choice.imprints))
    values, bar = top.values, family.error(top.rung)
    none = values.times(0.0)

    stray_current = (
        np.abs(top.at_home.currents[:, :1] * np.sin(2 * np.pi * ring.fluxes(family))[:, None]) * family.mirrors
    )
    members = none._replace(currents=none.currents + stray_current)
    if family.mirrors and any(each.shape is not None for each in choice.imprints):
        members = members._replace(rise=_TAIL * family.shapes.unresolved * np.sin(np.pi * ring.fluxes(family)) ** 2)
    for trial in choice.last:
        members = members.combined(trial.expected.times(_TAIL), np.add)

    best = max(choice.last, key=lambda trial: trial.expected.rise[0] + trial.expected.gaps.sum(), default=None)
    without = tuple(each for each in choice.imprints if best is None or each not in best.offer)
    extra = [] if best is None else [_stage(chooser, best.rung, each) for each in (without, without + best.offer)]

    truncation, comparisons = none if stages else Values(*(part + math.inf for part in none)), []
    for steps, stage in enumerate(stages[::-1], 1):
        change = stage.values.distance(values)
        height = family.error(stage.rung) - bar + float(change.rise[0])  # a small rung may serve no flux
        if best is not None and best.rung is top.rung:  # what that offer mends below is measured on the last rung
            change = chooser.values(stage.rung, without + best.offer).distance(extra[1].values)
        comparisons.append(Comparison(0, steps, weight(height, bar, steps)))
        left = change.times(weight(height, bar, steps, gap=family.phonon))
        left = left._replace(rise=change.rise * weight(height, bar, steps, 1, family.phonon))
        truncation = truncation.combined(left, np.maximum)
    unseen = _backscattering(ring, family, top) - truncation.currents - members.currents
    if best is not None:
        expected, tried = (float(each.rise[0] + each.gaps.sum()) for each in (best.expected, best.changed))
        comparisons.append(Comparison(len(comparisons) + 1, len(comparisons) + 2, _TAIL * expected / (tried or 1.0)))

    linked = _stage(chooser, top.rung, choice.imprints, _WIDER)
    wider = linked.values.distance(values)  # members that serve only this flux can abuse the link at home
    wider = wider._replace(rise=np.minimum(wider.rise, abs(linked.levels.heights[0] - top.levels.heights[0])))
    between = np.abs(top.levels.meeting / (np.abs(top.levels.parts["kinetic"]) + 1e-300) * top.levels.currents)
    longer = 3 * family.link / family.model.length * np.abs(top.levels.currents) * (not family.traits.uniform)
    in_currents = np.maximum(_TAIL * wider.currents / (_WIDER - 1), longer) + between
    link = wider.times(_TAIL / (_WIDER**2 - 1))._replace(currents=in_currents)

    # The span holds the parent. So at the parent's flux it lies between that and the exact energy.
    below = family.height(top.rung) - top.at_home.heights[0]
    stray = none._replace(rise=np.array([max(-below, below - bar, 0.0)]))
    errors = {"bond_dim": truncation, "members": members, "epsilon": link, "rounding": stray}
    if (unseen > 0).any():
        errors["backscattering"] = none._replace(currents=np.maximum(unseen, 0))
    return ring.found(family, [*stages, top], extra, comparisons, errors)
