"""Ever larger parents for the span of a ring."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np
from scipy import linalg

from .._base.arrays import Array, stacked
from .._method.settings import Settings
from .._method.solution import Found
from .._method.status import Status
from .._model.model import Model
from .._plugins.building import resolve_optimiser
from .._plugins.registry import DEFAULT_OPTIMISER
from .._uniform.measure.solution import UniformSolution
from .._uniform.optimise.descent import Log
from .._uniform.search.single import single_state
from .._uniform.search.task import Task
from .._uniform.state.cmps import CMPS, with_fields
from .settings import RING
from .span import Request


@attrs.frozen(eq=False)
class Parent:
    """`epsilon` is the length of its links, and `energy` about that of the ground state."""

    state: CMPS
    epsilon: float
    energy: float
    bond_dim: int


class _Grown(Exception):
    """The search has reached a larger bond dimension."""


def ladder(model: Model, request: Request, earlier: Found | None, tick: Callable[[], object]) -> Iterator[Found]:
    """Searches whose last rungs have a growing D. None is polished, since the span finds the boundary matrices anew."""
    numbers = dict(zip((each.name for each in model.species), request.numbers, strict=False))
    particles = numbers if model.is_mixture else sum(request.numbers) or None
    mu, largest, reached = None if particles else request.chemical_potential, request.bond_dim or RING.largest_dim, 0
    tolerances = list(RING.tolerances)

    def report(found: tuple[Found, ...]) -> None:
        if found[0].solution.state.bond_dim > max(reached, 2):
            raise _Grown(found[0])

    if not (earlier and isinstance(earlier.solution, UniformSolution) and earlier.solution.model == model):
        earlier = None
    while True:
        for count, rung in enumerate(rungs := earlier.solution.ladder if earlier else (), 1):
            if earlier and reached < rung.bond_dim <= largest:
                reached = rung.bond_dim
                yield attrs.evolve(earlier, solution=attrs.evolve(earlier.solution, ladder=rungs[:count]))  # type: ignore[misc]
        if reached >= largest or not tolerances:
            return
        limits = {"tolerance": tolerances[0], "bond_dim": largest, "max_iterations": RING.iterations}
        settings = Settings._of(particles=particles, chemical_potential=mu, seed=request.seed, **limits)
        optimiser, log = resolve_optimiser(DEFAULT_OPTIMISER), Log(lambda _: tick() and None)
        task = Task(model=model, settings=settings, optimiser=optimiser, log=log, report=report, continues=True)
        try:
            earlier = single_state(attrs.evolve(task, earlier=(earlier,) if earlier else ()))
            tolerances.pop(0)
        except _Grown as grown:
            earlier = grown.args[0]
        if earlier and earlier.status is Status.INTERRUPTED:
            raise KeyboardInterrupt


def together(found: Sequence[Found]) -> Parent:
    """The direct sum of some ground states, with the first one's envelope. A free B then makes every sum of them."""
    rungs = [each.solution.ladder[-1] for each in found]
    first, states = rungs[0].state, [rung.state for rung in rungs]

    def joints(state: CMPS) -> Sequence[Array]:
        return state.joints if len(state.joints) == len(first.joints) else [np.eye(state.bond_dim)] * len(first.joints)

    rows = [[state.Q, state.B, *joints(state), *stacked(state.R)] for state in states]
    Q, B, *rest = (linalg.block_diag(*blocks) for blocks in zip(*rows, strict=True))
    R = np.reshape(rest[len(first.joints) :], (*first.R.shape[:-2], *Q.shape))
    state = with_fields(first, Q=Q, R=R, B=B, joints=rest[: len(first.joints)])
    return Parent(state, max(rung.epsilon for rung in rungs), rungs[0].energy, first.bond_dim)


def parents(
    models: Sequence[Model], request: Request, earlier: Found | None, tick: Callable[[], object]
) -> Iterator[tuple[Parent, Found]]:
    """Each with the search of the first model. A third model, which lies between the others, is one rung behind."""
    ladders = [ladder(model, request, earlier, tick) for model in models]
    for found in zip(*ladders[:2], strict=False):
        dim = found[0].solution.ladder[-1].bond_dim
        grown = ((each for each in own if each.solution.ladder[-1].bond_dim > 2) for own in ladders[2:] if dim > 4)
        between = [next(own, None) for own in grown]
        yield together([*found, *filter(None, between)]), found[0]
