"""The search: passes at a growing rank, while mesh, quadrature and link follow the errors that they cause."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, NumericalError
from .._method.status import Status
from .._model.clusters import require_liquid
from .._model.model import Model
from .chain import Chain, summed
from .compiled import is_built
from .errors import Relaxed, chain_errors, force_errors, link_errors, mesh_errors, passes_error, rank_errors
from .gas import Gas
from .goal import Goal, Outcome, Report, require_room, solve_bytes
from .landscape import NOT_HELD, between, gas_of, landscape_of
from .mesh import DEGREE, Mesh
from .passes import PENALTY, Effort, Passes
from .settings import LEAST_RANK, rank_after
from .sides import Terms, overlap
from .stage import Stage, pinned, roots, terms_with_link, with_points
from .starts import Trial, first_chains, ripple

_SYMMETRIC = 0.995  # a chain that overlaps less with its mirror image is summed with it
_CROWD = 3.5  # particles: an element with more is halved
_FINEST = 1e-10  # of an energy: the least error that a gap may ask of it


class _TooNarrow(Exception):
    """The gas presses on an open end of its interval."""


class _Search:
    """`aim` is the absolute error to work towards. The last stage gained `drop`, and its last pass `gain`.

    A window that stops short of a well costs `resonance` times its pressure, as that well may nearly take the particle.
    A start is solved to the `rough` error for each particle, so fillings that are closer than that each have a chain.
    """

    def __init__(self, gas: Gas, goal: Goal, report: Callable[[Report], object], earlier: Sequence[Stage]) -> None:
        self.gas, self.goal, self.report, self.stages = gas, goal, report, list(earlier)
        self.settings = goal.settings
        self.rng, self.count = np.random.default_rng(goal.seed), 0
        self.landscape = landscape = landscape_of(gas, DEGREE, goal.levels)
        self.particles, self.wells = sum(gas.numbers), len(landscape.cuts) > 2
        require_liquid(gas.model, float(landscape.densities.sum(0).max()), self.particles)
        self.rough = 1e-3 * landscape.unit
        self.aim, self.drop, self.gain = self.rough * self.particles, landscape.unit, landscape.unit
        self.chains: list[Chain] = []
        self.cause, self.forced = "", gas.model.force is not None and self.particles > 1
        self.band = False
        self.share = 1.0  # of the allowed error, for the aim
        self.missed, self.resonance = np.zeros(()), landscape.unit / self.rough if self.wells else 1.0
        self.link = gas.model.is_mixture * 20 * gas.kinetic.max() / landscape.spacing
        if earlier:
            self.chains, self.link, self.aim = list(earlier[-1].chains), earlier[-1].link, self._aim(earlier[-1])

    def _tried(self, chain: Chain) -> Trial:
        mesh, unit = chain.mesh, self.landscape.unit

        def attempt(points: int) -> Trial:
            start, energies = chain.on(attrs.evolve(mesh, points=points)), []
            terms = terms_with_link(self.gas, start, self.link)[0]
            passes = Passes(start, terms, pinned(mesh, self.landscape.cuts), self.rng, 1e-6)
            for rank in (1, 1) if len(chain) == 1 else (1, 1, 2, 2, 3, 3):
                passes.run(Effort(rank, 1e-4 * unit, unit / 3, 4 if len(chain) == 1 else 1))
                energies.append(passes.energy)
            doubt = abs(energies[-1] - energies[len(energies) // 2]) + self.rough
            return Trial(energies[-1], doubt, passes.chain.on(mesh))

        return with_points(mesh.points, self.settings, attempt)

    def _start(self) -> None:
        landscape = self.landscape
        mesh, cusp = Mesh(landscape.edges, DEGREE, landscape.points), self.gas.cusp(landscape.spacing)
        chains, gap, self.band = first_chains(landscape, mesh, cusp, self.gas, self.goal.levels, self._tried)
        self.chains = self.chains or chains
        self.resonance = max(1.0, landscape.unit / max(gap, self.rough))
        if self.band:
            self.resonance = max(self.resonance, landscape.unit / (self.settings.tunnelling * landscape.leak))

    def _confined(self, rank: int) -> bool:
        """Until a filling has relaxed, a particle could gain by leaving its well for the wrong reason."""
        return self.particles > 1 and rank < min(LEAST_RANK, self.goal.rank or math.inf) and not self.band

    def _relaxed(self, j: int, terms: Terms, rank: int, growing: bool, lowest: float) -> Relaxed:
        chain, unit, several = self.chains[j], self.landscape.unit, self.particles > 1
        walls = pinned(chain.mesh, self.landscape.cuts if self._confined(rank) else self.gas.walls)
        ridge = min(1e-7, 1e-3 * self.aim / (self.particles * unit))
        passes = Passes(chain, terms, walls, self.rng, ridge, self.chains[:j])
        # Close levels need many passes to tell apart, and those are cheapest at a small rank.
        haste = 1e-3 if self.goal.levels > 1 and not self._confined(rank) else 1.0
        gains = [self.gain]
        shift, window_energy = self.drop, 0.15 * self.aim / self.particles / self.resonance
        for done in range(self.goal.max_passes or self.settings.patience):
            over = 1.0 if self.particles < 3 or rank == 1 else self.settings.over_relaxation
            steps = 6 if j or not several or (self.wells and not self.link) else 1
            effort = Effort(rank * (done < 2), window_energy, max(min(shift, unit / 3), self.aim), steps, over)
            findings = passes.run(effort, lowest, PENALTY * unit)
            self.chains[j] = passes.chain
            self.report(Report(self.count, rank, passes.energy))
            gains.append(abs(passes.before - passes.energy))
            gained, remainder = sum(gains[1:]), passes_error(gains[-1], gains[-2])
            shift, enough = 3 * gains[-1], self.settings.share * max(self.aim, gained * growing * haste)
            # Rank 1 is only a start, unless it is the answer or other levels must avoid it.
            start = rank == 1 < (self.goal.rank or 2) and several and not j
            # The first pass meets new bond states as random waves, so its gain tells nothing of what they hold.
            if settled := start or (remainder <= enough and (done or passes.chain.rank <= chain.rank)):
                break
        # A negative norm takes a shift and a ridge that stall the passes, so their last gains tell nothing either.
        remainder = max(remainder, gained * (strained := passes.ridge > 10 * ridge))
        return Relaxed(passes.energy, gained, gains[-1], remainder, findings, bool(settled), strained)

    def _relax(self, rank: int, growing: bool) -> list[Relaxed]:
        """Passes over each chain."""
        before, mesh = self.chains, self.chains[0].mesh

        def attempt(points: int) -> list[Relaxed]:
            own = mesh if points == mesh.points else attrs.evolve(mesh, points=points)
            self.chains = [chain.on(own) for chain in before]
            terms = terms_with_link(self.gas, self.chains[0], self.link)[0]
            result: list[Relaxed] = []
            for j in range(len(before)):
                result.append(self._relaxed(j, terms, rank, growing, result[0].energy if result else math.inf))
            return result

        return with_points(mesh.points, self.settings, attempt)

    def _remesh(self, edges: Array, points: int) -> None:
        mesh = Mesh(edges, DEGREE, min(points, self.settings.most_points))
        if np.ndim(self.missed):  # halving an element gains far more than this, unless ψ has a kink in it
            parents = self.chains[0].mesh.locate(edges[:-1])[0]
            self.missed = self.missed[parents] / np.bincount(parents)[parents] ** 6
        self.chains = [chain.on(mesh) for chain in self.chains]

    def _probed(self, rank: int, lowest: float, points: int) -> Array:
        """Twice what two more degrees gain on each element. It is cheap at a small rank, and no less there."""
        old, unit = self.chains[0].mesh, self.landscape.unit
        small = [stage.chains for stage in self.stages if stage.rank <= LEAST_RANK < rank] or [tuple(self.chains)]
        mesh = Mesh(old.edges, old.degree + 2, points)
        chains, gains = [chain.on(mesh) for chain in small[-1]], []
        terms, walls = terms_with_link(self.gas, chains[0], self.link)[0], pinned(mesh, self.gas.walls)
        for j, chain in enumerate(chains):
            passes = Passes(chain, terms, walls, self.rng, 1e-6, chains[:j])
            found = passes.run(Effort(0, math.inf, unit / 10, 1 + 3 * bool(j)), lowest, PENALTY * unit)
            gains.append(found.degree_gains[:, -2:].sum(1))
        return 2 * np.max(gains, 0)

    def _stage(self, rank: int, relaxed: Sequence[Relaxed]) -> Stage:
        """The levels by a finer quadrature, with their bars."""
        mesh = self.chains[0].mesh
        lopsided = (abs(overlap(chain, chain.mirrored())) < _SYMMETRIC for chain in self.chains)
        mirror = self.gas.is_even and ((self.wells and not self.band) or any(lopsided))
        if len(relaxed) == 1 and self._confined(rank) and not (mirror or self.link):  # no answer yet, and no span
            energies = own = np.array([relaxed[0].energy])
            vectors, parities = np.ones((1, 1)), np.zeros(1, int)
        else:
            fine = Mesh(mesh.edges, mesh.degree, mesh.points * 3 // 2)
            chains = [chain.on(fine) for chain in self.chains]
            terms, link = terms_with_link(self.gas, chains[0], self.link)
            vectors, parities, energies, stiff, own = roots(chains, terms, link, mirror)
        stage = Stage(rank, self.link, tuple(self.chains), vectors, parities, energies)
        if not relaxed:
            return attrs.evolve(stage, errors={"passes": np.full(len(energies), math.inf)})
        shares = vectors**2 / (vectors**2).sum(0)
        each = chain_errors(relaxed, own, self.landscape, self.resonance, self.missed)
        ladder = [*(other for other in self.stages if other.rank < rank), stage]
        gained = np.array([one.gained for one in relaxed]) @ shares
        errors = {"rank": rank_errors(ladder, gained, self.landscape) if self.particles > 1 else 0 * gained}
        errors |= {name: values @ shares for name, values in each.items()}
        if self.link:
            errors["link"] = link_errors(self.gas, stage, stiff)
        if self.forced:
            crowding = max(one.findings.particles**2 @ (1 / mesh.half_widths) for one in relaxed)
            negligible = 0.2 * self._allowed(stage).min() if rank > 2 else math.inf
            errors["force"] = force_errors(self.gas, stage, self.goal.levels, crowding, negligible)
        return attrs.evolve(stage, errors=errors)

    def _allowed(self, stage: Stage) -> Array:
        """The error that each wanted level may have. A gap's error is the larger of its two levels'."""
        goal, energies = self.goal, stage.energies[: self.goal.levels]
        above = energies[0] - self.particles * self.landscape.floor
        scale = float(np.clip(abs(energies[0]), 0.01 * abs(above), max(abs(above), self.landscape.unit)))
        allowed = np.full(goal.levels, math.inf)
        if goal.gap_tolerances:
            allowed[1:] = np.maximum(np.array(goal.gap_tolerances) * (energies[1:] - energies[0]), _FINEST * scale)
        allowed[0] = min(allowed.min(), (goal.tolerance or math.inf) * scale)
        if self.band and allowed[0] < math.inf:  # above that, the passes rest on any filling
            allowed = np.minimum(allowed, self.settings.tunnelling * self.landscape.leak * self.particles)
        return allowed

    def _aim(self, stage: Stage) -> float:
        """The goal, but not far below what the rank allows."""
        unit, allowed = self.particles * self.landscape.unit, float(self._allowed(stage).min())
        reach = min(float(stage.errors.get("rank", stage.bars)[: self.goal.levels].max()), 1e-2 * unit)
        return max(self.share * allowed, 1e-3 * reach) if allowed < math.inf else max(0.1 * reach, 1e-8 * unit)

    def _adapt(self, stage: Stage, relaxed: Sequence[Relaxed], growing: bool) -> bool:
        """Mend each part that is too large, apart from the rank. Returns whether the discrete problem stays."""
        mesh, levels = self.chains[0].mesh, self.goal.levels
        parts = {name: float(values[:levels].max()) for name, values in stage.errors.items()}
        errors = np.max([mesh_errors(one.findings, self.missed) for one in relaxed], 0)
        order, split = np.argsort(errors), np.max([one.findings.particles for one in relaxed], 0) > _CROWD
        if growing and stage.rank == LEAST_RANK:
            self.missed = errors
        wanted = self.settings.share * max(self.aim, 0.02 * parts["rank"] if growing else 0)
        if errors.sum() > wanted:
            split[order[np.cumsum(errors[order]) > wanted / 2]] = True
        if parts["interval"] > 0.2 * self.aim and (stage.rank > 1 or self.particles == 1):
            end = -int(np.argmax(np.max([one.findings.pressures for one in relaxed], 0) * self.landscape.tails))
            if mesh.half_widths[end] < 2 * self.landscape.tails[end]:
                raise _TooNarrow
            split[end] = True  # so wide an element cannot follow the tail
        split = (split | split[::-1] if self.gas.is_even else split) & (len(mesh) < len(self.landscape.x))
        coarse = parts["quadrature"] > 0.05 * self.aim or any(one.strained for one in relaxed)
        if remeshed := bool(split.any() or (coarse and mesh.points < self.settings.most_points)):
            edges = np.union1d(mesh.edges, (mesh.edges[:-1] + mesh.half_widths)[split]) if split.any() else mesh.edges
            self._remesh(edges, mesh.points * 3 // 2 if coarse else mesh.points)
        if soft := parts.get("link", 0) > self.settings.share * self.aim:
            self.link *= min(3.0, math.sqrt(parts["link"] / (0.25 * self.aim)))
        return not (remeshed or soft)

    def _halve(self, relaxed: Sequence[Relaxed]) -> None:
        """Halve every filled element: a narrow force bends ψ along x₁ = x₂, which no particle's degrees show."""
        mesh, filled = self.chains[0].mesh, np.max([one.findings.particles for one in relaxed], 0) > 1e-3
        filled |= filled[::-1] & self.gas.is_even
        self._remesh(np.union1d(mesh.edges, (mesh.edges[:-1] + mesh.half_widths)[filled]), mesh.points)
        self.aim /= 20  # the first passes gain little, as both neighbours must bend

    def _select(self, stage: Stage, relaxed: Sequence[Relaxed]) -> None:
        """Sort the chains, and drop those that neither are a wanted level nor may become one."""
        levels, order = self.goal.levels, np.argsort([one.energy for one in relaxed])
        last, kept = relaxed[order[levels - 1]], list(order[:levels])
        for j in order[levels:]:
            gap, weight = relaxed[j].energy - last.energy, (stage.vectors[j, :levels] ** 2).max()
            doubt = relaxed[j].gained + last.gained + relaxed[j].remainder + stage.bars[levels - 1]
            if gap < 3 * (doubt + self.landscape.leak * self._confined(stage.rank)) or weight * gap > 0.03 * self.aim:
                kept.append(j)
        self.chains = [self.chains[j] for j in kept]

    def _next_rank(self, rank: int) -> int:
        """The same rank, if no larger one is allowed or fits."""
        first, new = self.chains[0], min(rank_after(rank), self.goal.rank or rank_after(rank))
        count, whole = max(map(first.entries, range(len(first)))), len(self.chains) > 1 or not is_built()
        entries = (count if whole else min(count, rank**2)) * (new / rank) ** 2  # else each count is solved alone
        fits = solve_bytes(entries, max(w.stop - w.start for w in first.windows)) < self.goal.memory
        allowed = self.goal.rank or max(entries / len(self.gas.numbers), new**2) < self.settings.most_entries
        return max(new, rank) if fits and allowed else rank

    def run(self, checkpoint: Callable[[Outcome], object] | None) -> Status:
        goal, growing, halved, elements = self.goal, not self.stages, False, 0
        rank = self.stages[-1].rank if self.stages else 1
        if not self.chains or len(self.landscape.cuts) > 3:
            self._start()
        for count in range(self.settings.patience):
            self.count = count
            relaxed = self._relax(rank, growing)
            if goal.levels > 1 and not self.stages:
                relaxed = self._add_levels(rank)
            mesh = self.chains[0].mesh  # passes at a large rank do not measure it, so a new one is probed
            unseen, elements = rank > (LEAST_RANK if count else 2) and len(mesh) > elements, len(mesh)
            if rank == 2 or self.particles == 1 or unseen or goal.rank == 1:
                probe = functools.partial(self._probed, rank, min(one.energy for one in relaxed))
                self.missed = with_points(mesh.points + 4, self.settings, probe)
            stage = self._stage(rank, relaxed)
            if halved:
                stage.errors["mesh"] += max(one.gained for one in relaxed)
            self.stages = [*(other for other in self.stages if other.rank < rank), stage]
            self.aim, self.drop = self._aim(stage), max(one.gained for one in relaxed)
            self.gain = max(one.gain for one in relaxed)
            allowed, bars, short = self._allowed(stage), stage.bars[: goal.levels], stage.errors["rank"][: goal.levels]
            proven = self.particles == 1 or rank >= min(LEAST_RANK, goal.rank or math.inf)
            sized = allowed.min() == math.inf
            if not sized and proven and (bars <= allowed).all():
                if halved or not self.forced:
                    return Status.CONVERGED
                self._halve(relaxed)
                growing, halved = False, True
                continue
            halved = False
            if goal.max_passes and not all(one.settled for one in relaxed):
                return Status.MAX_ITERATIONS
            if checkpoint is not None:
                checkpoint(self.outcome(Status.UNFINISHED))
            if self.forced and proven and (stage.errors["force"][: goal.levels] > np.maximum(allowed, 3 * short)).any():
                self.cause = "the force between pairs is too sharp; smooth it, or write its core as a contact force"
                return Status.TOLERANCE_NOT_MET
            wanted = self.particles > 1 and (sized or not proven or (short > 0.8 * self.share * allowed).any())
            new = self._next_rank(rank) if wanted else rank
            if new == rank and (sized or wanted):  # the rank is at its cap, so the other parts need not be far smaller
                self.aim = max(self.aim, 0.3 * min(short.max(), self.rough * self.particles))
                if all(
                    sum(e[j] for name, e in stage.errors.items() if name not in ("rank", "force")) <= self.aim
                    for j in range(goal.levels)
                ):
                    return Status.CONVERGED if sized and (rank == goal.rank or not wanted) else Status.TOLERANCE_NOT_MET
            if proven and stage.errors["mesh"][: goal.levels].max() > max(self.aim, 0.05 * short.max()):
                new = rank  # or else what a finer mesh gains would pass for a gain of the rank
            self._select(stage, relaxed)
            same, growing, rank = self._adapt(stage, relaxed, new > rank), new > rank, new
            if same and not growing and stage.errors["passes"][: goal.levels].max() < 0.1 * self.aim:
                self.share *= 0.6  # each part is within its own share, but their sum is too large
        return Status.TOLERANCE_NOT_MET

    def _add_levels(self, rank: int) -> list[Relaxed]:
        """Chains for the excitations within the wells, and one to spare. Each is a rippled sum of the fillings."""
        fillings = self.chains[: self.goal.levels]
        for _ in range(self.goal.levels):
            parts = [chain.imprinted(ripple(self.landscape, self.rng)) for chain in fillings]
            self.chains.append(summed(parts, np.ones(len(parts))))
        return self._relax(rank, True)

    def outcome(self, status: Status, cause: str = "") -> Outcome:
        """A run that was cut short before its first stage has the chains that it had reached."""
        if not self.stages:
            if len(self.chains) < self.goal.levels:
                raise KeyboardInterrupt
            self.stages = [self._stage(1, ())]
        return Outcome(self.gas, tuple(self.stages), status, cause or self.cause)


def _resumable(model: Model, numbers: tuple[int, ...], goal: Goal, earlier: Outcome) -> bool:
    """Whether it is an outcome for the same gas."""
    gas = earlier.gas
    if gas.numbers != numbers or len(earlier.stages[-1].chains) < goal.levels:
        return False
    if model.length == math.inf and gas.model.window is not None:
        model = between(model, numbers, gas.model.window, gas.open_ends).model
    return model == gas.model and earlier.stages[0].rank <= (goal.rank or math.inf)


def search(
    model: Model,
    numbers: tuple[int, ...],
    goal: Goal,
    earlier: Outcome | None = None,
    report: Callable[[Report], object] = lambda report: None,
    checkpoint: Callable[[Outcome], object] | None = None,
) -> Outcome:
    """The lowest levels of a gas that has no `refusal`. Ctrl-C ends the search with what it has found.

    It goes on from an `earlier` outcome for the same gas. That of another gas is of no use: its wells may be filled
    otherwise, and the bars need the small ranks, which cost little.
    """
    require_room(numbers, goal)
    finest = min([goal.tolerance or 1e-4, *(1e-3 * each for each in goal.gap_tolerances)])
    decay, stages = max(8.0, 4 - math.log(finest) / 2), []
    if earlier is not None and _resumable(model, numbers, goal, earlier):
        stages = [stage for stage in earlier.stages if stage.rank <= (goal.rank or math.inf)]
    for attempt in range(4):
        gas = earlier.gas if earlier and stages else gas_of(model, numbers, goal.levels, decay * 2**attempt)
        run = _Search(attrs.evolve(gas, accuracy=min(gas.accuracy, finest / 10)), goal, report, stages)
        try:
            return run.outcome(run.run(checkpoint))
        except KeyboardInterrupt:
            return run.outcome(Status.INTERRUPTED)
        except NumericalError as error:
            if not run.stages:
                raise
            return run.outcome(Status.FAILED, str(error))
        except _TooNarrow:
            if model.length < math.inf:
                return run.outcome(Status.TOLERANCE_NOT_MET, "the gas presses on the ends of its stored interval")
            stages = []
    raise InputError(NOT_HELD)
