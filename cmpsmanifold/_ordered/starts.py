"""First chains: one for each way to fill the wells that may be among the lowest."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import attrs
import numpy as np

from .._base.arrays import Array
from .chain import Chain, Cusp
from .cluster import cluster
from .gas import Gas
from .landscape import Landscape
from .mesh import Mesh
from .sides import overlap

Filling = tuple[tuple[int, ...], ...]
"""For each well, the number of particles of each species."""

_SPREAD = 1.2  # spacings: how far each particle of a first chain strays, with a hard core
_ALIKE = 0.7  # the overlap of two starts that have found one state
_FAINT = 3e-4  # of a particle's energy: a search cannot resolve a band with less tunnelling
_SPARE = 3  # fillings that are tried beside those of the wanted levels


class Trial(NamedTuple):
    """A start after a few passes: its energy, the error of that, and the chain that it became."""

    energy: float
    doubt: float
    chain: Chain


class Start(NamedTuple):
    """The first `chains`, and the `gap` of the best two. In a `band`, one chain holds every filling."""

    chains: list[Chain]
    gap: float
    band: bool = False


def first_chain(gas: Gas, landscape: Landscape, mesh: Mesh, cusp: Cusp, filling: Filling) -> Chain:
    """Rank one for each count of the species, with every particle within its well."""
    R: list[Array] = []
    windows: list[slice] = []
    x = landscape.x
    numbers, bounds = np.sum(filling, 0), np.searchsorted(mesh.edges, landscape.cuts)
    total, second = int(numbers.sum()), int(numbers[1:].sum())
    counts = tuple(np.arange(max(0, n - total + second), min(n, second) + 1) for n in range(total + 1))
    spread = _SPREAD * (1.5 if len(numbers) > 1 else np.sqrt(1 + cusp.value / (cusp.slope * landscape.spacing + 1e-6)))
    for well, (own, start, stop) in enumerate(zip(filling, bounds[:-1], bounds[1:], strict=True)):
        if not sum(own):
            continue
        if bound := cluster(gas, landscape, mesh, slice(start, stop), sum(own)):
            windows += [bound[0]] * sum(own)
            R += list((bound[1] @ mesh.basis.fit.T)[..., None, None, None])
            continue
        cells = (x[:-1] + np.diff(x) / 2 > mesh.edges[start]) & (x[:-1] + np.diff(x) / 2 < mesh.edges[stop])
        shapes = (landscape.densities + 1e-12 * landscape.densities.max()) * cells
        shapes *= (np.array(own) + 0.01)[:, None] / (shapes @ np.diff(x))[:, None]
        before = np.r_[0, np.cumsum(shapes.sum(0) * np.diff(x))]
        place = np.interp(mesh.x, x, before * sum(own) / before[-1])
        roots = np.stack([np.sqrt(np.interp(mesh.x, x[:-1] + np.diff(x) / 2, each)) for each in shapes], -1)
        for k in range(sum(own)):
            distance = (place - k - 0.5) / spread
            reach = min(2.5, (2.5 + 4 * np.sqrt((k + 0.5) * (sum(own) - k - 0.5) / sum(own))) / spread)
            near = np.flatnonzero((np.abs(distance).min(1) < reach)[start:stop]) + start
            window, n = slice(int(near[0]), int(near[-1]) + 1), len(R)
            ends = mesh.x[window][[0, -1], [0, -1]]
            taper = np.tanh(np.minimum(mesh.x[window] - ends[0], ends[1] - mesh.x[window]) / landscape.spacing * 3)
            orbitals = mesh.basis.fit @ (roots[window] * (taper * np.exp(-(distance[window] ** 2) / 2))[..., None])
            allowed = 1.0 * (counts[n][:, None] + np.arange(len(own))[:, None, None] == counts[n + 1])
            if k == sum(own) - 1:  # other ways to share the species stay alive, but small
                allowed *= np.where(counts[n + 1] == sum(sum(each[1:]) for each in filling[: well + 1]), 1, 1e-3)
            orbitals[0, 0] = orbitals[-1, -1] = 0
            windows.append(window)
            R.append(orbitals[..., None, None] * allowed)
    return Chain(mesh, cusp, tuple(windows), tuple(R), counts)


def _neighbours(filling: Filling, clumps: bool) -> Iterator[Filling]:
    """With one particle moved or two exchanged or, if the gas `clumps`, with all of a well moved."""
    numbers = np.array(filling)
    single = np.eye(numbers.shape[1], dtype=int)
    for source, target in itertools.permutations(range(len(numbers)), 2):
        for move in (*single, numbers[source] * clumps, *(a - b for a, b in itertools.permutations(single, 2))):
            new = numbers.copy()
            new[source] -= move
            new[target] += move
            if move.any() and new.min() >= 0:
                yield tuple(map(tuple, new.tolist()))


def best_fillings(
    landscape: Landscape, gas: Gas, levels: int, solve: Callable[[Filling], tuple[float, float]]
) -> tuple[list[Filling], list[float]]:
    """The lowest fillings with those that tunnelling or errors may put before them, and the gaps of the next few.

    `solve` gives the energy of a filling, with its error. Each well is solved alone, unless a force joins them.
    """
    wells, numbers = len(landscape.cuts) - 1, gas.numbers
    if wells == 1:
        return [(numbers,)], []
    before = np.cumsum(np.pad(landscape.densities * np.diff(landscape.x), ((0, 0), (1, 0))), 1)
    marks = [
        np.rint(np.interp(landscape.cuts, landscape.x, row * n / row[-1]))
        for row, n in zip(before, numbers, strict=True)
    ]
    empty = (0,) * len(numbers)

    solved = functools.cache(solve)

    def parts(filling: Filling) -> set[Filling]:
        if gas.model.force is not None:
            return {filling}
        return {(empty,) * j + (own,) + (empty,) * (wells - 1 - j) for j, own in enumerate(filling) if any(own)}

    def energy(filling: Filling) -> float:
        return sum(solved(part)[0] for part in sorted(parts(filling)))

    known = {(first := tuple(map(tuple, np.diff(marks).T.astype(int).tolist()))): energy(first)}
    expanded: set[Filling] = set()
    while True:
        best, *others = sorted(known, key=known.__getitem__)[: levels + _SPARE]
        chosen = [best, *others[: levels - 1]]
        for other in others[levels - 1 :]:
            doubt = sum(solved(part)[1] for part in parts(chosen[levels - 1]) ^ parts(other))
            if known[other] - known[chosen[levels - 1]] <= doubt + landscape.leak:
                chosen.append(other)
        if (filling := next((each for each in chosen if each not in expanded), None)) is None:
            return chosen, [known[other] - known[best] for other in others]
        expanded.add(filling)
        known |= {each: energy(each) for each in _neighbours(filling, landscape.clumps) if each not in known}


def first_chains(
    landscape: Landscape, mesh: Mesh, cusp: Cusp, gas: Gas, levels: int, tried: Callable[[Chain], Trial]
) -> Start:
    """The chains that may become the lowest levels.

    Where tunnelling mixes more fillings than can each have a chain, as in a lattice with holes, one chain spans them.
    A cluster cannot cross a ridge that single particles pass with ease. So it also starts in each hollow, and counts
    where it has stayed apart from the better starts.
    """
    start = functools.partial(first_chain, gas, landscape, mesh, cusp)
    fillings, gaps = best_fillings(landscape, gas, levels, lambda filling: tried(start(filling))[:2])
    mixed = len(gaps) == levels + _SPARE - 1 and max(gaps[-1], _FAINT * landscape.unit) < landscape.leak
    if mixed and len(landscape.cuts) > 3 and len(gas.walls) == 2 and not (gas.model.is_mixture or landscape.clumps):
        whole = attrs.evolve(landscape, cuts=landscape.cuts[[0, -1]])
        return Start([first_chain(gas, whole, mesh, cusp, (gas.numbers,))], 0.0, band=True)
    chains, hollows, gap = (
        [start(filling) for filling in fillings],
        len(landscape.ridges) - 1,
        min(gaps, default=np.inf),
    )
    if hollows < len(landscape.cuts):
        return Start(chains, gap)
    finer, empty = attrs.evolve(landscape, cuts=landscape.ridges), (0,) * len(gas.numbers)
    for j in range(hollows):
        chains.append(first_chain(gas, finer, mesh, cusp, (empty,) * j + (gas.numbers,) + (empty,) * (hollows - 1 - j)))
    kept: list[tuple[Trial, Chain]] = []
    for trial, chain in sorted(zip(map(tried, chains), chains, strict=True), key=lambda each: each[0].energy):
        last = kept[levels - 1][0] if len(kept) >= levels else trial
        near = trial.energy - last.energy <= trial.doubt + last.doubt + landscape.leak
        images = [trial.chain, trial.chain.mirrored()] if gas.is_even and levels == 1 else [trial.chain]
        if near and all(abs(overlap(image, other.chain)) < _ALIKE for image in images for other, _ in kept):
            kept.append((trial, chain))
    return Start([each[1] for each in kept], min([gap, *(trial.energy - kept[0][0].energy for trial, _ in kept[1:])]))


def ripple(landscape: Landscape, rng: np.random.Generator) -> Callable[[Array], Array]:
    """A random imprint that has a part of every slow mode, for each species."""
    density = landscape.densities.sum(0)
    share = np.r_[0, np.cumsum((density + 0.05 * density.max()) * np.diff(landscape.x))]
    modes = np.arange(1, 6)
    sizes = rng.normal(size=(len(modes), len(landscape.densities))) / modes[:, None]
    sizes /= np.sqrt(density @ np.diff(landscape.x))
    return lambda x: np.exp(np.cos(np.pi * np.interp(x, landscape.x, share / share[-1])[:, None] * modes) @ sizes)
