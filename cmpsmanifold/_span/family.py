"""The ladder of one parent, with the matrix elements of each rung's imprinted copies."""

from __future__ import annotations

import copy
import functools
import math

import attrs
import numpy as np

from .._base.arrays import Array
from .._method.settings import Settings
from .._method.solution import Found, Rung
from .._model.normal_form import traits_of
from .._model.traits import Traits
from .._uniform.measure.solution import UniformSolution
from .._uniform.state.cmps import is_real
from .elements import Elements, Frame
from .members import Imprint, edges_of, origin_of
from .offers import Offers
from .settings import SpanSettings
from .shapes import Shapes
from .space import Levels, Reservoir, Space


class Family:
    """`parent` is a ground state of the Hamiltonian in the one form of `Traits`, at the fluxes `home`.

    `rungs` are those of its ladder that have the last one's junctions. The members cost D⁶, and need only give the rise
    of the energy with the flux. So the rungs end with the first whose error is near the one that is `enough` for the
    energy itself.
    """

    def __init__(
        self, parent: Found, numbers: tuple[int, ...], settings: Settings, own: SpanSettings, enough: float = 0.0
    ) -> None:
        assert isinstance(parent.solution, UniformSolution)
        self.parent, self._settings, self.settings = parent, settings, own
        solution = parent.solution
        self.model, top = solution.model, solution.ladder[-1]
        self.home, self.numbers = self.model.fluxes, numbers
        self.traits = traits = traits_of(self.model, boost=False)
        self.top, self._ladder = top, [rung for rung in parent.solution.ladder if _junctions(rung) == _junctions(top)]
        self._enough, self.rungs = enough, self._up_to(own.rougher * enough, own.least_dim)
        self.mirrors = traits.circulates and traits.time_reversal and is_real(top.state) and not self.home.any()
        wave_number = traits.wave_number(top.particles / self.model.length, top.chemical_potential)
        rate = max(traits.healing_rate(max(top.chemical_potential, traits.floor)), 1 / self.model.length)
        self.phonon = 4 * math.pi**2 * traits.kinetic * rate / self.model.length
        """About the energy of the longest wave."""
        share = min(own.link, own.negligible * (settings.current_tolerance or 1.0))
        self.link = min(top.epsilon, _link(traits, wave_number, top.particles, share))
        self._frame = Frame(
            self.model,
            reference=self.home + 0.5 * self.mirrors,
            total=numbers,
            link=self.link,
            free=tuple(range(min(len(top.state.joints) + 1, own.most_free_junctions))),
        )
        rough = next((rung for rung in self.rungs if rung.bond_dim > own.least_dim), top)  # its density serves as well
        probe = attrs.evolve(solution, state=rough.state).probe
        self._shapes = functools.cache(lambda: Shapes.within(probe(), own.negligible * parent.error("energy")))
        self._elements: dict[Rung, Elements] = {}
        self._spaces: dict[tuple[Rung, tuple[Imprint, ...]], Space] = {}
        self._at_home: dict[tuple[Rung, tuple[Imprint, ...], float], Levels] = {}

    def _up_to(self, error: float, past: int) -> list[Rung]:
        last = next((rung for rung in self._ladder if rung.bond_dim > past and self.error(rung) < error), self.top)
        return self._ladder[: self._ladder.index(last) + 1]

    @property
    def is_rough(self) -> bool:
        """Whether the parent has a better rung than the last, which would not do for the energy or has few below it."""
        compared = sum(rung.bond_dim >= self.settings.least_dim for rung in self.rungs[:-1])
        return self.rungs[-1] is not self.top and (self.error(self.rungs[-1]) >= self._enough or compared < 2)

    @property
    def quantum(self) -> float:
        """The current that one flux quantum drives without a barrier."""
        return 4 * math.pi * self.traits.kinetic * self.parent.particles / self.model.length**2

    @property
    def shapes(self) -> Shapes:
        return self._shapes()

    def offers(self, count: int, centre: float = 0.5) -> Offers:
        return Offers(
            self.model,
            self._shapes,
            self.parent.particles,
            count,
            centre,
            mirrors=self.mirrors,
            exact=bool(self.numbers),
        )

    def _guides(self) -> tuple[Imprint, ...]:
        rest = np.zeros(len(self.home))
        if not self.mirrors:
            return (Imprint(tuple(rest + 1), self.shapes.ripple(2, 0.5, sine=False, ring=True)),)
        circulation, node = 0.25, self.shapes.nodes[0]
        while not self.shapes.within_reach(circulation, node, 0.5):
            circulation /= 2
        return (Imprint((1.0,), self.shapes.condensate(circulation, node).conj()),)

    def space(self, rung: Rung, imprints: tuple[Imprint, ...]) -> Space:
        if rung not in self._elements:
            twists = tuple((self.home - rung.state.bulk_fluxes).tolist())
            self._elements[rung] = Elements(
                attrs.evolve(self._frame, guides=self._guides), rung.state, twists, rung.epsilon
            )
        if (rung, imprints) not in self._spaces:
            self._spaces[rung, imprints] = Space(self._elements[rung], imprints)
        return self._spaces[rung, imprints]

    def longer(self) -> Family:
        """Up to a further rung that is not rough. The two share their matrix elements."""
        other = copy.copy(self)
        other.rungs = self._up_to(self._enough, self.rungs[-1].bond_dim)
        return other

    def take_over(self, earlier: Family) -> None:
        """What a family on a shorter ladder of the same search has worked out."""
        for rung, elements in earlier._elements.items():
            if rung in self.rungs:
                self.space(rung, ()).elements.take_over(elements)

    def height(self, rung: Rung) -> float:
        """What the parent's search minimised."""
        target = self._settings.particles or self._settings.mean_particles or 0.0
        return rung.energy - rung.chemical_potential * (rung.particles - target)

    def error(self, rung: Rung) -> float:
        """How far a rung may lie above the exact ground state."""
        bar = sum(error for name, error in self.parent.errors["energy"].items() if name != "particles")
        return (bar if math.isfinite(bar) else 0.0) + self.above(rung)

    def above(self, rung: Rung) -> float:
        """How far a rung may lie above the parent's last."""
        return abs(self.height(rung) - self.height(self.top)) + rung.epsilon_error * (rung is not self.top)

    def at_home(self, rung: Rung, imprints: tuple[Imprint, ...], widening: float) -> Levels:
        """The ground level at the parent's own flux, which every other flux is compared with."""
        if (key := (rung, imprints, widening)) not in self._at_home:
            self._at_home[key] = self.levels(rung, imprints, self.home, 1, widening)
        return self._at_home[key]

    def levels(
        self,
        rung: Rung,
        imprints: tuple[Imprint, ...],
        fluxes: Array,
        count: int,
        widening: float = 1,
        *,
        alone: bool = False,
    ) -> Levels:
        reservoir = Reservoir(
            floor=self.height(rung) - self.error(rung),
            chemical_potential=0.0 if self._frame.total else rung.chemical_potential,
            target=self._settings.mean_particles or 0.0,
        )
        return self.space(rung, imprints).levels(fluxes, count, reservoir, widening=widening, alone=alone)


def _link(traits: Traits, wave_number: float, particles: float, share: float) -> float:
    """A link lengthens the ring. It also scatters like a barrier of the strength κk_F²ε, and the second order of that
    stays in the gap that the gas's own barriers open. No link is shorter than that needs, as it costs energy.
    """
    if traits.uniform or not traits.circulates:
        return math.inf
    reflection = traits.scattering.reflection(max(round(particles), 1)) / (traits.kinetic * wave_number)
    return min(share * traits.length, (share * max(reflection, share)) ** 0.5 / (5 * wave_number))


def _junctions(rung: Rung) -> tuple[float, ...]:
    return tuple(np.round((origin_of(rung.state) + edges_of(rung.state)) / rung.state.length, 9).tolist())
