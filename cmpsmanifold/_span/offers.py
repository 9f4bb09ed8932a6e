"""The imprints that a span may take next, family by family. Each offer is an imprint with its mirror image."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from .._model.model import Model
from .._model.operators import terms_of
from .members import Imprint, edges_of
from .shapes import Shapes

Offer = tuple[Imprint, ...]

FRACTIONS = "fractions"

_FRACTIONS = 0.25, 0.375, 0.125  # of a quantum, between the windings 0 and 1
_PHONON = 0.1  # the amplitude of one phonon in a ripple that is meant to hold no more
_STEPS = 2.0  # condensates from no circulation to half a quantum, times √N: neighbours then still overlap


class Offers:
    """For the `count` lowest levels at a flux from 0 to ½, on a parent whose `shapes` are made when first needed.

    With `mirrors`, the parent is real and at rest. Otherwise it was solved at the flux itself. The boosts of a real
    parent lie evenly around the `centre`.
    """

    def __init__(
        self,
        model: Model,
        shapes: Callable[[], Shapes],
        particles: float,
        count: int,
        centre: float,
        *,
        mirrors: bool,
        exact: bool,
    ) -> None:
        self._model, self._shapes, self._particles, self._count = model, shapes, max(particles, 1.0), count
        self._mirrors, self._rest = mirrors, (0.0,) * len(model.kinds)
        self._exact, self._centre = exact, centre
        self._winds = model.conserves_number and not model.has_wall

    def _paired(self, imprint: Imprint) -> Offer:
        return tuple(dict.fromkeys([imprint, imprint.mirrored()])) if self._mirrors else (imprint,)

    @property
    def first(self) -> Offer:
        """The parent. If it has a mirror image, the boosts half a quantum to each side of the centre, and that one."""
        return tuple(itertools.chain(*self._boosts((0.0, 0.5)[: 1 + self._mirrors])))

    def _boosts(self, turns: Iterable[float]) -> Iterator[Offer]:
        for each in turns:
            own = dict.fromkeys(self._centre + side * (each - 0.5) for side in (1, -1)) if self._mirrors else (each,)
            yield tuple(Imprint((turn,) * len(self._rest)) for turn in own)

    def _windings(self) -> Iterator[Offer]:
        """Each way in which the species can gain a quantum or lose one."""
        steps = itertools.product((0.0, 1.0, -1.0), repeat=len(self._rest))
        return ((Imprint(turns),) for turns in steps if any(turns))

    def _phases(self) -> Iterator[Offer]:
        """Constant phases of ψ, which tell the particle numbers apart.

        Where H keeps only N modulo m, a parent may have picked one of m phases, and levels hold them all.
        """
        order = math.gcd(*(term.ket.particles - term.bra.particles for term in terms_of(self._model.operator)))
        order, arcs = order or 2 * math.ceil(2 * self._particles**0.5), len(edges_of(self._shapes().state)) - 1
        for step in range(1, order // 2 + 1):
            phases = dict.fromkeys(np.exp(2j * np.pi * step / order * np.array([1, -1])).round(15))
            yield tuple(each for z in phases for each in self._paired(Imprint(self._rest, np.full((arcs, 1), z))))

    def _ripples(self, kind: int, phonons: int, *, sine: bool) -> Iterator[Offer]:
        for waves in itertools.count(1):
            height = (_PHONON if phonons == 1 else 1.0) / self._shapes().spread(waves)
            signs = (1, -1)[:phonons]
            shapes = (self._shapes().ripple(waves, sign * height, sine=sine, ring=self._winds) for sign in signs)
            yield tuple(each for shape in shapes for each in self._paired(Imprint(self._rest, shape, (kind,))))

    def _waves(self, kind: int, direction: int) -> Iterator[Offer]:
        for waves in itertools.count(1):
            shape = self._shapes().wave(direction * waves, _PHONON / self._shapes().spread(waves))
            yield self._paired(Imprint(self._rest, shape, (kind,)))

    def _condensates(self, flux: float, node: float, chosen: Sequence[Imprint]) -> list[Offer]:
        """The one that mean-field theory has at this flux and the one with a node, and then those in between."""
        steps = 2 ** math.ceil(math.log2(_STEPS * self._particles**0.5))
        shapes = self._shapes()

        def offer(step: int) -> Offer:
            if step == steps:
                return (Imprint((0.5,), shapes.noded(node)),)
            return self._paired(Imprint((0.0,), shapes.condensate(step / steps / 2, node)))

        nearest = min(max(round(2 * steps * shapes.circulation(flux)), 1), steps)
        taken = [k for k in range(1, steps + 1) if (k / steps / 2, node) in shapes.known and offer(k)[0] in chosen]
        wanted = [nearest, steps]
        if taken:
            free = [step for step in range(1, steps + 1) if step not in taken]
            wanted += [step for step in free if step < nearest][-1:] + [step for step in free if step > nearest][:1]
            low, high = max(itertools.pairwise(sorted({nearest, steps, *taken})), key=np.ptp, default=(steps, steps))
            wanted.append((low + high) // 2)
        untried = (step for step in dict.fromkeys(wanted) if step not in taken)
        return [offer(step) for step in untried if shapes.within_reach(step / steps / 2, node, flux)]

    def families(
        self, flux: float, *, condensates: bool = True, ripples: bool = True, running: bool = False
    ) -> dict[str, Callable[[Sequence[Imprint]], list[Offer]]]:
        """For each family, what gives its next offers from the imprints that are chosen already.

        Single phonons stand, or are `running`. Two of one kind make the other, at twice the cost.
        """

        def in_turn(*kinds: Callable[[], Iterator[Offer]]) -> Callable[[Sequence[Imprint]], list[Offer]]:
            def following(chosen: Sequence[Imprint]) -> list[Offer]:
                fresh = (next((each for each in offers() if each[0] not in chosen), None) for offers in kinds)
                return [offer for offer in fresh if offer]

            return following

        found, levels = {}, self._count > 1
        if self._mirrors:
            found[FRACTIONS] = in_turn(lambda: self._boosts(_FRACTIONS))
            if condensates and not self._model.is_uniform:
                for node in self._shapes().nodes:
                    found[f"condensates at {node}"] = functools.partial(self._condensates, flux, node)
            if levels:
                found["windings"] = in_turn(lambda: self._boosts(-np.arange(1.0, self._count)))
        elif self._winds and levels:
            for index, offer in enumerate([*self._windings(), *self._boosts((0.5, -0.5))]):
                found[f"winding {index}"] = in_turn(functools.partial(iter, [offer]))
        if levels and not self._exact:
            found["phases"] = in_turn(self._phases)
        for kind, phonons in itertools.product(self._model.kinds, (1, 2)):
            if ripples and self._count > 2 * phonons - 1:
                kinds = [functools.partial(self._ripples, kind, phonons, sine=sine) for sine in (False, True)]
                if phonons == 1 and running:
                    kinds = [functools.partial(self._waves, kind, direction) for direction in (1, -1)]
                found[f"ripples {kind, phonons}"] = in_turn(*kinds)
        return found
