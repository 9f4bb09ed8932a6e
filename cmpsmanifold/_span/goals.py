"""What the tolerances ask of a span and of its parent."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from .._base.arrays import Array
from .._method.settings import DEFAULT_TOLERANCE, Settings
from .._method.solution import Found
from .._method.status import Status
from .._model.model import Model
from .._model.traits import Traits
from .choice import Limits, Values
from .family import Family
from .settings import SpanSettings

_SMALL_GAP, _DEGENERATE = 0.01, 0.1
"""A gap is held to the tolerance of at least this share of the levels' spacing, or on a uniform ring of this one."""


def gap_scales(gaps: Array, model: Model, least: float = _SMALL_GAP) -> Array:
    """What each gap's tolerance is a share of. The spacing is at least that of one particle on the ring."""
    spacing = max(np.diff(gaps).max(initial=0.0), model.kinetic * (2 * np.pi / model.length) ** 2)
    return np.maximum(gaps[1:], (_DEGENERATE if model.is_uniform else least) * spacing)


def _amplitude(family: Family, flux: float, current: float, rise: float) -> float:
    """About that of the curve I(Ω). The current is the slope of the energy's rise, whose mean is one measure of it."""
    sine = math.sin(2 * math.pi * min(abs(flux), 0.25)) or 1.0  # no curve rises less than a sinusoid
    return max(abs(current) / sine, min(abs(rise) / math.pi, family.quantum / 2), 1e-9 * family.quantum)


@attrs.frozen(eq=False)
class Goals:
    """`gaps` holds the relative error that each gap may have, and is empty for a ground state.

    Unless they are `binding`, only a bond dimension was asked for, and they merely guide the choice of members.
    """

    settings: Settings
    gaps: Array
    binding: bool
    own: SpanSettings

    @property
    def count(self) -> int:
        return len(self.gaps) + 1

    @property
    def parent(self) -> Settings:
        """The settings of the parent's first search."""
        settings = self.settings
        if not len(self.gaps):
            return attrs.evolve(settings, tolerance=settings._goal, current_tolerance=None)
        species = max(len(settings.populations), 1)  # they share the levels of one D
        first = self.own.gap_to_energy * self.gaps.min() * species**4
        return attrs.evolve(settings, tolerance=min(first, 0.5) if self.binding else None)

    def enough(self, parent: Found) -> float:
        """The error of a rung that would do for the energy. An interrupted run takes any, so that it ends soon.

        Levels need the parent's last rung. So does a fixed μ, where ⟨H⟩ is no minimum that a better rung lowers.
        """
        if self.count > 1 or self.settings.chemical_potential is not None:
            return 0.0
        if parent.status is Status.INTERRUPTED:
            return math.inf
        return self.own.parent_share * (self.settings._goal or 0.0) * abs(parent.energy)

    def negligible(self, family: Family, flux: float, share: float) -> Callable[[Values], Limits]:
        """The changes that are below this `share` of the tolerances, from the values so far."""
        traits, parent = family.traits, family.parent
        goal, bar = self.settings._goal if self.count == 1 else None, family.error(family.rungs[-1])
        looser = max((goal or 0.0) / DEFAULT_TOLERANCE, 1.0) ** 0.5  # a current errs as the root of the energy

        def allowed(values: Values) -> Limits:
            rise, scale = float(values.rise[0]), abs(parent.energy + float(values.rise[0]))
            energy = max((goal or DEFAULT_TOLERANCE * (self.count > 1)) * scale, bar)
            size = abs(float(values.currents[:, 0].sum()))
            amplitude = _amplitude(family, flux, size, rise)
            currents = np.full(values.currents.shape, math.inf)
            if self.count == 1:
                asked = self.settings.current_tolerance and size and 3 * self.settings.current_tolerance * size
                currents[:] = min(self.own.current * looser * amplitude, asked or math.inf)
            gaps = np.append(math.inf, self.gaps * gap_scales(values.gaps, traits.model, 0.0))
            asked_for = Values(np.array([energy]), gaps, currents).times(share)
            # What mends the parent's own error does not mend all levels alike, and so moves a small gap at random.
            return Limits(asked_for._replace(gaps=np.maximum(asked_for.gaps, share * bar / 3)), asked_for)

        return allowed

    def misses_current(self, family: Family, flux: float, ground: Found) -> bool:
        """Whether a larger D would change the current by more than matters, though no tolerance may bind it."""
        amplitude = _amplitude(family, flux, ground.current, ground.energy - family.parent.energy)
        parts = ground.errors["current"]
        return parts["bond_dim"] + parts.get("backscattering", 0.0) > self.own.current * amplitude

    def excess(self, levels: Sequence[Found], traits: Traits, *, without: str = "") -> float:
        """The largest bar, `without` one of its parts, over what its tolerance allows."""
        ground, bars = levels[0], []
        if self.count > 1 and self.binding:
            scales = self.gaps * gap_scales(np.array([level.gap for level in levels]), traits.model)
            bars += [(level.errors["gap"], scale) for level, scale in zip(levels[1:], scales, strict=True)]
        if self.count == 1 and (goal := self.settings._goal):
            bars.append((ground.errors["energy"], goal * max(abs(ground.energy), traits.kinetic / traits.length**2)))
            if self.settings.current_tolerance and ground.error("current"):
                bars.append((ground.errors["current"], self.settings.current_tolerance * abs(ground.current) + 1e-300))
        return max(((sum(parts.values()) - parts.get(without, 0.0)) / allowed for parts, allowed in bars), default=0.0)
