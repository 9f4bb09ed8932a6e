"""The search: passes at a growing rank, while mesh, quadrature and link follow the errors that they cause."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array
from .._base.errors import InputError, NumericalError
from .._method.status import Status
from .._model.clusters import require_liquid
from .._model.model import Model
from .chain import Chain, summed
from .gas import Gas
from .goal import Goal, Outcome, Report, require_room, solve_bytes
from .landscape import NOT_HELD, between, gas_of, landscape_of
from .mesh import DEGREE, Mesh
from .passes import PENALTY, Effort, Findings, Passes
from .sides import Terms, matrix_element, overlap
from .stage import Stage, force_errors, pinned, roots, terms_with_link
from .starts import Trial, first_chains, ripple

_RANKS = (1, 2, 4, 6, 8, 11, 14, 18)
_MOST_POINTS = 120
_MOST_PASSES, _MOST_STAGES, _MOST_ELEMENTS = 40, 24, 2000
_MOST_ENTRIES = 1100  # of one R_n, unless a rank was asked for: its solve costs their cube
_MOST_RESONANCE = 1e3  # fillings that are closer than its inverse, in a particle's energy, each have a chain
_SYMMETRIC = 0.995  # a chain that overlaps less with its mirror image is summed with it
_OF_TUNNELLING = 6e-4  # the error for each particle that resolves a band
_CROWD = 3.5  # particles: an element with more is halved
_OVER_RELAXATION = 1.15, 1.35  # in the first pass of a stage, and in later ones
_ROUNDING, _FINEST = 1e-13, 1e-10  # of an energy: its least error, and the least that a gap may ask of it


class _TooNarrow(Exception):
    """The gas presses on an open end of its interval."""


def _remainder(last: Array | float, before: Array | float, most: float) -> Array:
    """What is left of a geometric series with these two terms."""
    ratio = np.minimum(np.abs(last) / (np.abs(before) + 1e-300), most)
    return np.abs(last) * ratio / (1 - ratio)


class _Relaxed(NamedTuple):
    """One chain after the passes of a stage: its energy, what it gained and may still gain, and the last findings."""

    energy: float
    gained: float
    remainder: float
    findings: Findings
    settled: bool
    strained: bool


class _Search:
    """`aim` is the absolute error that it works towards, and `drop` what the last stage gained.

    A window that stops short of a well costs `resonance` times its pressure, as that well may nearly take the particle.
    """

    def __init__(self, gas: Gas, goal: Goal, report: Callable[[Report], object], earlier: Sequence[Stage]) -> None:
        self.gas, self.goal, self.report, self.stages = gas, goal, report, list(earlier)
        self.rng, self.count = np.random.default_rng(goal.seed), 0
        self.landscape = landscape = landscape_of(gas, DEGREE, goal.levels)
        self.particles, self.wells = sum(gas.numbers), len(landscape.cuts) > 2
        require_liquid(gas.model, float(landscape.densities.sum(0).max()), self.particles)
        self.aim, self.drop = 1e-3 * landscape.unit * self.particles, landscape.unit
        self.chains: list[Chain] = []
        self.cause, self.forced = "", gas.model.force is not None and self.particles > 1
        self.band = False
        self.share = 1.0  # of the allowed error, for the aim
        self.missed, self.resonance = np.zeros(()), _MOST_RESONANCE if self.wells else 1.0
        self.link = gas.model.is_mixture * 20 * gas.kinetic.max() / landscape.spacing
        if earlier:
            self.chains, self.link, self.aim = list(earlier[-1].chains), earlier[-1].link, self._aim(earlier[-1])

    def _start(self) -> None:
        landscape = self.landscape
        mesh, cusp = Mesh(landscape.edges, DEGREE, landscape.points), self.gas.cusp(landscape.spacing)
        walls = pinned(mesh, landscape.cuts)

        def tried(chain: Chain) -> Trial:
            energies, points = [], chain.mesh.points
            passes = Passes(chain, terms_with_link(self.gas, chain, self.link)[0], walls, self.rng, 1e-6)
            try:
                for rank in (1, 1) if len(chain) == 1 else (1, 1, 2, 2, 3, 3):
                    passes.run(Effort(rank, 1e-4 * landscape.unit, landscape.unit / 3, 4 if len(chain) == 1 else 1))
                    energies.append(passes.energy)
            except NumericalError:
                if points >= _MOST_POINTS:
                    raise
                return tried(chain.on(Mesh(mesh.edges, DEGREE, 2 * points)))
            doubt = abs(energies[-1] - energies[len(energies) // 2]) + 1e-3 * landscape.unit
            return Trial(energies[-1], doubt, passes.chain.on(mesh))

        chains, gap, self.band = first_chains(landscape, mesh, cusp, self.gas, self.goal.levels, tried)
        self.chains = self.chains or chains
        self.resonance = float(np.clip(landscape.unit / max(gap, 1e-300), 1, _MOST_RESONANCE))
        if self.band:
            self.resonance = max(self.resonance, landscape.unit / (_OF_TUNNELLING * landscape.leak))

    def _confined(self, rank: int) -> bool:
        """Until a filling has relaxed, a particle could gain by leaving its well for the wrong reason."""
        return self.particles > 1 and rank < min(3, self.goal.rank or 3) and not self.band

    def _relaxed(self, j: int, terms: Terms, rank: int, growing: bool, lowest: float) -> _Relaxed:
        chain, unit, several = self.chains[j], self.landscape.unit, self.particles > 1
        walls = pinned(chain.mesh, self.landscape.cuts if self._confined(rank) else self.gas.walls)
        ridge = min(1e-7, 1e-3 * self.aim / (self.particles * unit))
        passes = Passes(chain, terms, walls, self.rng, ridge, self.chains[:j])
        # Close levels need many passes to tell apart, and those are cheapest at a small rank.
        haste = 1e-3 if self.goal.levels > 1 and not self._confined(rank) else 1.0
        gains: list[float] = []
        shift, window_energy = self.drop, 0.15 * self.aim / self.particles / self.resonance
        for done in range(self.goal.max_passes or _MOST_PASSES):
            over = 1.0 if self.particles < 3 or rank == 1 or (j and not done) else _OVER_RELAXATION[done > 0]
            steps = 6 if j or not several or (self.wells and not self.link) else 1
            effort = Effort(rank * (done < 2), window_energy, max(shift, self.aim), steps, over)
            findings = passes.run(effort, lowest, PENALTY * unit)
            self.chains[j] = passes.chain
            self.report(Report(self.count, rank, passes.energy))
            gains.append(abs(passes.before - passes.energy))
            gained, remainder = (
                sum(gains),
                max(gains[-1], float(_remainder(gains[-1], gains[-2], 0.9))) if done else gains[0],
            )
            shift, enough = 3 * gains[-1], 0.3 * max(self.aim, gained * growing * haste)
            # Rank 1 is only a start, unless it is the answer or other levels must avoid it.
            if settled := remainder <= enough or (rank == 1 < (self.goal.rank or 2) and several and not j):
                break
        remainder *= 2 if len(gains) == 1 else 1  # one pass shows no rate, and the next ones often gain as much again
        return _Relaxed(passes.energy, gained, float(remainder), findings, bool(settled), passes.ridge > 300 * ridge)

    def _relax(self, rank: int, growing: bool) -> list[_Relaxed]:
        """Passes over each chain. Where the quadrature breaks down, they start again with more points."""
        while True:
            result: list[_Relaxed] = []
            before, mesh = list(self.chains), self.chains[0].mesh
            terms = terms_with_link(self.gas, before[0], self.link)[0]
            try:
                for j in range(len(before)):
                    result.append(self._relaxed(j, terms, rank, growing, result[0].energy if result else math.inf))
                return result
            except NumericalError:
                self.chains = before
                if mesh.points >= _MOST_POINTS:
                    raise
                self._remesh(mesh.edges, mesh.points * 3 // 2)

    def _remesh(self, edges: Array, points: int) -> None:
        mesh = Mesh(edges, DEGREE, min(points, _MOST_POINTS))
        if np.ndim(self.missed):  # halving an element gains far more than this, unless ψ has a kink in it
            parents = self.chains[0].mesh.locate(edges[:-1])[0]
            self.missed = self.missed[parents] / np.bincount(parents)[parents] ** 6
        self.chains = [chain.on(mesh) for chain in self.chains]

    def _probe_mesh(self, lowest: float, points: int) -> None:
        """Measure what two more degrees gain on each element. It is cheap at a small rank, and changes little."""
        old, unit = self.chains[0].mesh, self.landscape.unit
        mesh = Mesh(old.edges, old.degree + 2, points)
        chains, gains = [chain.on(mesh) for chain in self.chains], []
        terms, walls = terms_with_link(self.gas, chains[0], self.link)[0], pinned(mesh, self.gas.walls)
        for j, chain in enumerate(chains):
            passes = Passes(chain, terms, walls, self.rng, 1e-6, chains[:j])
            effort = Effort(0, math.inf, unit / 10, 1 + 3 * bool(j))
            try:
                gains.append(passes.run(effort, lowest, PENALTY * unit).degree_gains[:, -2:].sum(1))
            except NumericalError:
                if points >= _MOST_POINTS:
                    raise
                return self._probe_mesh(lowest, points * 3 // 2)
        self.missed = 2 * np.max(gains, 0)

    def _mesh_errors(self, findings: Findings) -> Array:
        """For each element, what higher degrees would gain: by the series of the last two, or as it was probed."""
        before, last = findings.degree_gains.T[-2:]
        return np.maximum(2 * _remainder(last, before, 0.6), self.missed)

    def _stage(self, rank: int, relaxed: Sequence[_Relaxed], same: bool) -> Stage:
        """The levels by a finer quadrature, with their bars. `same` says that only passes followed the last stage."""
        mesh = self.chains[0].mesh
        fine = Mesh(mesh.edges, mesh.degree, mesh.points * 3 // 2)
        chains = [chain.on(fine) for chain in self.chains]
        terms, link = terms_with_link(self.gas, chains[0], self.link)
        lopsided = (abs(overlap(chain, chain.mirrored())) < _SYMMETRIC for chain in self.chains)
        mirror = self.gas.is_even and ((self.wells and not self.band) or any(lopsided))
        vectors, parities, energies, stiff, own = roots(chains, terms, link, mirror)
        stage = Stage(rank, self.link, tuple(self.chains), vectors, parities, energies)
        if not relaxed:
            return attrs.evolve(stage, errors={"passes": np.full(len(energies), math.inf)})
        shares = vectors**2 / (vectors**2).sum(0)
        each = {
            "passes": [one.remainder for one in relaxed],
            "mesh": [self._mesh_errors(one.findings).sum() for one in relaxed],
            "windows": [self.resonance * one.findings.windows for one in relaxed],
            "interval": [2 * one.findings.pressures @ self.landscape.tails for one in relaxed],
            "quadrature": np.abs(own - [one.energy for one in relaxed]) + _ROUNDING * np.abs(own),
        }
        errors = {name: np.minimum(values, 1e300) @ shares for name, values in each.items()}
        errors = {"rank": self._rank_errors(stage, np.array([one.gained for one in relaxed]) @ shares, same)} | errors
        if link:  # the second order, from the first
            norm, kinetic = matrix_element(chains[0], self.gas.kinetic_terms(fine, chains[0].cusp), chains[0])
            errors["link"] = 2 * stiff**2 / (kinetic / norm)
        if self.forced:
            crowding = max(one.findings.particles**2 @ (1 / mesh.half_widths) for one in relaxed)
            negligible = 0.2 * self._allowed(stage).min() if rank > 2 else math.inf
            errors["force"] = force_errors(self.gas, stage, self.goal.levels, crowding, negligible)
        return attrs.evolve(stage, errors=errors)

    def _rank_errors(self, stage: Stage, gained: Array, same: bool) -> Array:
        """From what each level gained by the last two steps of the rank. A spare level has only its chains' gain."""
        lower = [other for other in self.stages if other.rank < stage.rank]
        if self.particles == 1 or not lower:
            return np.full(len(gained), 0.0 if self.particles == 1 else math.inf)
        count, errors = min(len(each.energies) for each in (stage, *self.stages[-3:])), gained.copy()
        if self.stages[-1].rank == stage.rank and not same:
            errors[:count] = self.stages[-1].errors["rank"][:count]
            return errors
        last = np.abs(stage.energies[:count] - lower[-1].energies[:count])
        before = np.abs(lower[-1].energies[:count] - lower[-2].energies[:count]) if len(lower) > 1 else last
        errors[:count] = np.maximum(1.6 * _remainder(last, before, 0.75), 0.3 * last)
        if len(lower) > 1 and lower[-2].rank > 2:  # an excited level gains in fits, so one small step proves little
            errors[1:count] = np.maximum(errors[1:count], before[1:] / 16)
        # Nor does a step that went up. And a cluster starts so well that its first steps show no rate.
        rose = stage.energies[0] > lower[-1].energies[0] and not self.link
        if rose or (self.landscape.clumps and lower[-1].rank <= 2):
            errors[0] = max(errors[0], before[0] / 2)
        return errors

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
            allowed = np.minimum(allowed, _OF_TUNNELLING * self.landscape.leak * self.particles)
        return allowed

    def _aim(self, stage: Stage) -> float:
        """The goal, but not far below what the rank allows."""
        unit, allowed = self.particles * self.landscape.unit, float(self._allowed(stage).min())
        reach = min(float(stage.errors.get("rank", stage.bars)[: self.goal.levels].max()), 1e-2 * unit)
        least = max(1e-3 * reach, 1e-4 * unit * self._confined(stage.rank) * self.wells)  # no tunnelling yet
        return max(self.share * allowed, least) if allowed < math.inf else max(0.1 * reach, 1e-8 * unit)

    def _adapt(self, stage: Stage, relaxed: Sequence[_Relaxed], growing: bool) -> bool:
        """Mend each part that is too large, apart from the rank. Returns whether the discrete problem stays."""
        mesh, levels = self.chains[0].mesh, self.goal.levels
        parts = {name: float(values[:levels].max()) for name, values in stage.errors.items()}
        errors = np.max([self._mesh_errors(one.findings) for one in relaxed], 0)
        order, split = np.argsort(errors), np.max([one.findings.particles for one in relaxed], 0) > _CROWD
        wanted = 0.3 * max(self.aim, 0.02 * parts["rank"] if growing else 0)
        if errors.sum() > wanted:
            split[order[np.cumsum(errors[order]) > wanted / 2]] = True
        if (
            max(
                one.findings.particles[[0, -1]] @ (mesh.half_widths[[0, -1]] < 2 * self.landscape.tails)
                for one in relaxed
            )
            > 0.01
        ):
            raise _TooNarrow
        if parts["interval"] > 0.2 * self.aim and (stage.rank > 1 or self.particles == 1):
            end = -int(np.argmax(np.max([one.findings.pressures for one in relaxed], 0) * self.landscape.tails))
            if mesh.half_widths[end] < 2 * self.landscape.tails[end]:
                raise _TooNarrow
            split[end] = True  # so wide an element cannot follow the tail
        split = (split | split[::-1] if self.gas.is_even else split) & (len(mesh) < _MOST_ELEMENTS)
        coarse = parts["quadrature"] > 0.05 * self.aim or any(one.strained for one in relaxed)
        if remeshed := bool(split.any() or (coarse and mesh.points < _MOST_POINTS)):
            edges = np.union1d(mesh.edges, (mesh.edges[:-1] + mesh.half_widths)[split]) if split.any() else mesh.edges
            self._remesh(edges, mesh.points * 3 // 2 if coarse else mesh.points)
        if soft := parts.get("link", 0) > 0.35 * self.aim:
            self.link *= min(3.0, math.sqrt(parts["link"] / (0.25 * self.aim)))
        return not (remeshed or soft)

    def _halve(self, relaxed: Sequence[_Relaxed]) -> None:
        """Halve every filled element: a narrow force bends ψ along x₁ = x₂, which no particle's degrees show."""
        mesh, filled = self.chains[0].mesh, np.max([one.findings.particles for one in relaxed], 0) > 1e-3
        filled |= filled[::-1] & self.gas.is_even
        self._remesh(np.union1d(mesh.edges, (mesh.edges[:-1] + mesh.half_widths)[filled]), mesh.points)
        self.aim /= 20  # the first passes gain little, as both neighbours must bend

    def _select(self, stage: Stage, relaxed: Sequence[_Relaxed]) -> None:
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
        cap = self.goal.rank or _RANKS[-1]
        new = min(next((each for each in _RANKS if each > rank), rank * 5 // 4), cap)
        first = self.chains[0]
        entries = max(map(first.entries, range(len(first)))) * (new / rank) ** 2
        fits = solve_bytes(entries, max(w.stop - w.start for w in first.windows)) < self.goal.memory
        return max(new, rank) if fits and (self.goal.rank or entries < _MOST_ENTRIES) else rank

    def run(self, checkpoint: Callable[[Outcome], object] | None) -> Status:
        goal, same, growing, halved = self.goal, True, not self.stages, False
        rank = self.stages[-1].rank if self.stages else 1
        if not self.chains or len(self.landscape.cuts) > 3:
            self._start()
        for self.count in range(_MOST_STAGES):
            relaxed = self._relax(rank, growing)
            if goal.levels > 1 and not self.stages:
                relaxed = self._add_levels(rank)
            if rank == 2 or self.particles == 1 or (rank > 2 and not self.count) or goal.rank == 1:
                self._probe_mesh(min(one.energy for one in relaxed), self.chains[0].mesh.points * 4 // 3)
            stage = self._stage(rank, relaxed, same)
            if halved:
                stage.errors["mesh"] += max(one.gained for one in relaxed)
            self.stages = [*(other for other in self.stages if other.rank < rank), stage]
            self.aim, self.drop = self._aim(stage), max(one.gained for one in relaxed)
            allowed, bars, short = self._allowed(stage), stage.bars[: goal.levels], stage.errors["rank"][: goal.levels]
            proven = self.particles == 1 or rank >= min(4, goal.rank or 4)
            sized = allowed.min() == math.inf
            if not sized and proven and (bars <= allowed).all():
                if halved or not self.forced:
                    return Status.CONVERGED
                self._halve(relaxed)
                same, growing, halved = True, False, True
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
                self.aim = max(self.aim, 0.3 * min(short.max(), 1e-3 * self.particles * self.landscape.unit))
                if all(
                    sum(e[j] for name, e in stage.errors.items() if name not in ("rank", "force")) <= self.aim
                    for j in range(goal.levels)
                ):
                    return Status.CONVERGED if sized and (rank == goal.rank or not wanted) else Status.TOLERANCE_NOT_MET
            self._select(stage, relaxed)
            same, growing, rank = self._adapt(stage, relaxed, new > rank), new > rank, new
            if same and not growing and stage.errors["passes"][: goal.levels].max() < 0.1 * self.aim:
                self.share *= 0.6  # each part is within its own share, but their sum is too large
        return Status.TOLERANCE_NOT_MET

    def _add_levels(self, rank: int) -> list[_Relaxed]:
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
            self.stages = [self._stage(1, (), False)]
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
