"""A rough picture of the gas before any search: its interval, its density, its wells and a first mesh."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np
from scipy import linalg

from .._base.arrays import Array
from .._base.errors import InputError
from .._model.local_density import LocalGas
from .._model.mixtures import each_alone
from .._model.model import BARRIER, Model, of_species
from .._model.operators import terms_of
from .._model.trap import in_window
from .gas import Gas, couplings, kinetic_coefficients, potential

_CELLS = 600
_OCTAVES, _PER_OCTAVE = 40, 128  # of the distances at which the line is probed, above and below 1
_ZOOMS, _MOST_DIPS = 3, 16
_APART = 2.0  # ∫ √((V − μ)/κ) dx between two wells whose fillings are compared one by one
_FAINT = 1e-4  # of a particle's energy: the rough picture does not resolve less tunnelling
_CROWD = 2.5  # particles on one element
_MOST_CORNERS = 64

NOT_HELD = (
    "the potential does not hold the gas on the line: it must rise above the chemical potential on both "
    "sides; deepen it, take fewer particles, add a wall, or give a finite length"
)


class Cloud(NamedTuple):
    """One species on the cells between the edges `x`.

    `level` is about the energy of its highest particle. `depth` is ∫ √((V − level)/κ) dx from the first cell on, with
    a step at each point barrier. `allowed` marks the cells that a particle with a little more energy reaches.
    """

    x: Array
    density: Array
    level: float
    wave_number: Array
    depth: Array
    allowed: Array


def _points(model: Model, kind: int) -> list[tuple[float, float]]:
    """The position and the height of each wall and barrier."""
    terms = terms_of(model.operator).items()
    barriers = [(t.at, c.real) for t, c in terms if t._replace(at=0.0) == of_species(BARRIER, kind)]
    return [*barriers, *((t.at, math.inf) for t, _ in terms if t.place == "wall")]


def _local_density(excess: Array, kinetic: float, coupling: float = math.inf) -> Array:
    """At μ − V = `excess`: right for a weak repulsion and for a hard core, and within a tenth between them."""
    excess = np.maximum(excess, 0)
    weak, strong = excess / (2 * coupling), np.sqrt(excess / kinetic) / np.pi
    return weak + strong * (0.25 + 0.75 * strong / (strong + weak + 1e-300))


def _equation_of_state(model: Model, kind: int, x: Array) -> Callable[[Array], Array] | None:
    """The density against μ − V, for a gas that lies among these positions, if anything repels."""
    kinetic, coupling = float(kinetic_coefficients(model)[kind]), float(couplings(model, x).max())
    if model.force is None:
        return functools.partial(_local_density, kinetic=kinetic, coupling=coupling) if coupling > 0 else None
    density = np.r_[0, np.geomspace(1e-2, 1e9, 200)] / np.ptp(x)
    gas = LocalGas(each_alone(model)[kind], x[[len(x) // 2]], reach=float(np.ptp(x)) / 4)
    mu = np.maximum.accumulate(gas.chemical_potential(density))
    return (lambda excess: np.interp(excess, mu, density)) if mu[-1] > 0 else None


def _filled(V: Array, widths: Array, others: int, density: Callable[[Array], Array] | None) -> float:
    """The chemical potential that so many other particles have in the local density approximation."""
    floor = float(V.min())
    if not others or density is None:
        return floor
    low, high, V = -500.0, 500.0, V - floor  # the logarithm of μ − floor
    while high - low > 1e-4:
        middle = (low + high) / 2
        if density(math.exp(middle) - V) @ widths < others:
            low = middle
        else:
            high, V, widths = middle, V[below := V < math.exp(middle)], widths[below]
    return floor + math.exp(high)


def _cloud(model: Model, kind: int, x: Array, particles: int, levels: int, ceiling: float = math.inf) -> Cloud:
    """One particle in the potential that the others have filled up, by finite differences."""
    centres, widths, kinetic = (x[1:] + x[:-1]) / 2, np.diff(x), float(kinetic_coefficients(model)[kind])
    V, local = potential(model, kind, centres), _equation_of_state(model, kind, centres)
    mu, floor = _filled(V, widths, particles - 1, local), float(V.min())
    hops, steps = kinetic / np.diff(np.r_[x[0], centres, x[-1]]), np.zeros(len(x))
    diagonal, beside = hops[1:] + hops[:-1] + (np.maximum(V, mu) - mu) * widths, hops[1:-1].copy()
    pits = np.zeros(len(widths), bool)
    for at, height in _points(model, kind):
        edge = int(np.abs(x - (at if at >= x[0] else at + model.length).__float__()).argmin())
        if 0 < edge < len(widths):
            steps[edge] = max(height, 0)
            if height < 0:
                diagonal[edge - 1 : edge + 1] += height / 2
                pits[edge - 1 : edge + 1] = True
            else:
                passed = 1 / (1 + height / (4 * hops[edge]))
                diagonal[edge - 1 : edge + 1] += hops[edge] * (1 - passed)
                beside[edge - 1] *= passed
    diagonal, beside = diagonal / widths, -beside / np.sqrt(widths[1:] * widths[:-1])
    diagonal = np.minimum(diagonal, 1e3 * np.abs(beside).max())
    energies, orbitals = linalg.eigh_tridiagonal(diagonal, beside, select="i", select_range=(0, levels - 1), tol=1e-300)
    level, orbital = mu + float(energies[-1]), (orbitals**2).mean(1) / widths
    sea = local(mu - V) if local and mu > floor else orbital
    share = (mu - floor) / (mu - floor + abs(energies[0]) + 1e-300)
    density = share * sea / (sea @ widths + 1e-300) + (1 - share) * orbital
    wave_number = np.sqrt(np.abs(level - V) / kinetic)
    crossing = np.log1p(np.minimum(steps / (2 * np.sqrt(kinetic * abs(level - floor)) + 1e-300), 1e100))
    depth = np.cumsum(np.minimum(wave_number * (V > level) * widths, 1e3) + crossing[:-1])
    allowed = pits | (V <= min(level + (level - floor) / 2, max(level, (level + ceiling) / 2)))
    allowed[density.argmax()] = True
    return Cloud(x, density, level, wave_number, depth, allowed)


def _distance(cloud: Cloud) -> Array:
    """The depth from each cell to the nearest allowed one."""
    before = np.maximum.accumulate(np.where(cloud.allowed, cloud.depth, -np.inf))
    after = np.minimum.accumulate(np.where(cloud.allowed, cloud.depth, np.inf)[::-1])[::-1]
    return np.minimum(cloud.depth - before, after - cloud.depth)


def _graded(x: Array, weights: Array, corners: Array, cells: float) -> Array:
    """Edges that hold the `corners`, with about equal shares of the weights of the cells x between them."""
    total = np.r_[0, np.cumsum(weights + 1e-9 * weights.sum() * np.diff(x) / (x[-1] - x[0]))]
    marks, edges = np.interp(corners, x, total), [corners[:1]]
    for low, high, corner in zip(marks[:-1], marks[1:], corners[1:], strict=True):
        count = max(1, round(cells * (high - low) / total[-1]))
        edges += [np.interp(np.linspace(low, high, count + 1)[1:-1], total, x), np.array([corner])]
    return np.concatenate(edges)


def _probed(model: Model, kind: int, anchor: float, sign: int, end: float) -> tuple[Array, Array]:
    """Positions ever further from an anchor, and V there, up to an end or to where V has no values."""
    x = anchor + sign * 2.0 ** (np.arange(-_OCTAVES * _PER_OCTAVE, _OCTAVES * _PER_OCTAVE) / _PER_OCTAVE)
    x = x[(sign * x < sign * end) & (np.abs(x - anchor) > 1e-9 * abs(anchor))]
    with contextlib.suppress(InputError):
        return x, potential(model, kind, x)
    found = [np.zeros(0)]
    with contextlib.suppress(InputError):  # far out, a steep V overflows
        for start in range(0, len(x), _PER_OCTAVE // 8):
            found.append(potential(model, kind, x[start : start + _PER_OCTAVE // 8]))
    V = np.concatenate(found)
    return x[: len(V)], V


def _line(model: Model, kind: int) -> tuple[Array, Array, list[bool]]:
    """Probes of the part of the line that can hold a gas, V at them, and whether each end is open.

    The side beyond the last wall counts only if V rises on it.
    """
    walls = [at for at, height in _points(model, kind) if height == math.inf]
    first, last = (min(walls), max(walls)) if walls else (0.0, 0.0)
    x = np.linspace(first, last, 4097 * (last > first))
    parts, open_ends = (
        [(x, potential(model, kind, np.clip(x, first + 1e-9 * (last - first), last - 1e-9 * (last - first))))],
        [],
    )
    for anchor, sign in ((first, -1), (last, 1)):
        x, V = _probed(model, kind, anchor, sign, sign * math.inf)
        pit = any(height < 0 < sign * (at - anchor) for at, height in _points(model, kind))
        open_ends.append(not walls or (len(V) > _PER_OCTAVE and (pit or V[-_PER_OCTAVE:].min() > V.min())))
        if not walls and len(V) < _PER_OCTAVE:
            potential(model, kind, np.array([anchor + sign * 2.0**-_OCTAVES, sign]))
        parts.append((x, V) if open_ends[-1] else (np.array([anchor]), np.array([np.inf])))
    x, V = (np.concatenate(each) for each in zip(*parts, strict=True))
    for _ in range(_ZOOMS):  # far out, a well may be narrower than the probes are apart
        x, index = np.unique(x, return_index=True)
        V = V[index]
        dips = 1 + np.flatnonzero((V[1:-1] < V[:-2]) & (V[1:-1] <= V[2:]) & np.isfinite(V[:-2] + V[2:]))
        dips = dips[np.argsort(2 * V[dips] - np.maximum(V[dips - 1], V[dips + 1]))[:_MOST_DIPS]]
        closer = np.linspace(x[np.maximum(dips - 2, 1)], x[np.minimum(dips + 2, len(x) - 2)], 66)[1:-1].ravel()
        x, V = np.r_[x, closer], np.r_[V, potential(model, kind, closer) if len(dips) else []]
    x, index = np.unique(x, return_index=True)
    if len(x) < 2:
        raise InputError(NOT_HELD)
    return x, V[index], open_ends


def _extent(model: Model, kind: int, particles: int, levels: int, decay: float) -> tuple[list[float], list[bool]]:
    """Where the highest particle's wave has fallen by e^−decay, or meets the last wall."""
    x, V, open_ends = _line(model, kind)
    if not any(open_ends):
        return [x[0], x[-1]], open_ends
    widths, kinetic = np.gradient(x), float(kinetic_coefficients(model)[kind])
    ceiling = min(V[far].min() for far, is_open in zip((np.s_[:8], np.s_[-8:]), open_ends, strict=True) if is_open)
    points = np.array([(at, height) for at, height in _points(model, kind) if x[0] < at < x[-1]]).reshape(-1, 2)
    pits = points[points[:, 1] < 0]
    if not (V.min() < ceiling or len(pits)):
        raise InputError(NOT_HELD)
    level = min(_filled(V, widths, 1, functools.partial(_local_density, kinetic=kinetic)), (V.min() + ceiling) / 2)
    seen = np.concatenate(
        [x[V <= level] if V.min() < ceiling else [], *(pits[:, 0] + s * kinetic / pits[:, 1] for s in (-1, 1))]
    )
    ends = np.array([seen.min(), seen.max()])
    reach, settled = max(ends[1] - ends[0], widths[V.argmin()]), False
    ends = np.clip(ends + np.array([-reach, reach]), x[0], x[-1])
    for _ in range(40):
        fine = np.union1d(np.linspace(ends[0], ends[1], 4 * _CELLS), x[(x > ends[0]) & (x < ends[1])])
        low = (potential(model, kind, (fine[1:] + fine[:-1]) / 2) <= level) * np.diff(fine)
        corners = np.union1d(ends, points[(points[:, 0] > ends[0]) & (points[:, 0] < ends[1]), 0])
        near = np.diff(np.arcsinh((fine - seen.mean()) / reach))
        cells = _graded(fine, near / near.sum() + low / (low.sum() + 1e-300), corners, _CELLS)
        cloud = _cloud(model, kind, cells, particles, levels, ceiling)
        if cloud.level + 1e-6 * kinetic / reach**2 >= ceiling:
            ends, settled = np.clip(ends + np.array([-1, 1]) * np.ptp(ends), x[0], x[-1]), False
            if np.ptp(ends) > 1e6 * reach:
                break
            continue
        level = min(cloud.level + (cloud.level - V.min()) / 2, (cloud.level + ceiling) / 2)
        depth = np.cumsum(np.minimum(np.sqrt(np.maximum(V - cloud.level, 0) / kinetic) * widths, decay))
        held = np.concatenate([x[V <= cloud.level], cells[:-1][cloud.allowed], pits[:, 0]])
        inner = np.interp([held.min(), held.max()], x, depth)
        wells = np.concatenate([x[V <= level], held])
        new = np.interp(inner + np.array([-decay, decay]), depth, x)
        for side, sign, far in ((0, -1, wells.min()), (1, 1, wells.max())):  # a well that nearly fills
            if sign * far > sign * new[side]:
                new[side] = np.interp(np.interp(far, x, depth) + sign * decay, depth, x)
        new = np.where(open_ends, new, x[[0, -1]])
        if settled or np.abs(new - ends).max() < 0.4 * np.ptp(new):
            if any(np.array(open_ends) & (new == x[[0, -1]])):
                break
            return new.tolist(), open_ends
        ends, settled = new, True
    raise InputError(NOT_HELD)


def gas_of(model: Model, numbers: tuple[int, ...], levels: int = 1, decay: float = 10.0) -> Gas:
    """The gas on its interval. On the line, its lowest `levels` have fallen by e^−decay at an open end."""
    if model.length < math.inf:
        return Gas(model, numbers)
    found = []
    for kind in model.kinds:
        # The chemical potential needs room for one more, who may not be held. Nor need one species push the other out.
        for particles in sorted({sum(numbers) + (levels == 1), sum(numbers), numbers[kind]}, reverse=True):
            try:
                found.append(_extent(model, kind, particles, levels, decay))
                break
            except InputError:
                if particles == numbers[kind]:
                    raise
    if max(np.ptp(x) for x, _ in found) > 2.0 ** (_OCTAVES - 8):  # an endless lattice
        raise InputError(NOT_HELD)
    (start, left), (stop, right) = min((x[0], ends[0]) for x, ends in found), max((x[1], ends[1]) for x, ends in found)
    if left and right and abs(start + stop) < 0.02 * (stop - start):  # so that a symmetry shows
        start, stop = -max(-start, stop), max(-start, stop)
    return between(model, numbers, (float(start), float(stop)), (left, right))


def between(model: Model, numbers: tuple[int, ...], window: tuple[float, float], open_ends: tuple[bool, bool]) -> Gas:
    """A gas on the line, within a window."""
    return Gas(in_window(model, window), numbers, open_ends)


def _corners(gas: Gas, length: float) -> Array:
    """The walls and barriers, and the steps and kinks that matter to a wave of this length."""
    fixed = np.union1d(gas.walls, gas.inside(np.array(gas.model.junctions)))
    delta = 1e-4 * length
    x = gas.breaks[np.abs(gas.breaks[:, None] - fixed).min(1) > 4 * delta]
    if not len(x):
        return fixed
    around = (x + delta * np.array([[-2], [-1], [1], [2]])).ravel()
    values = [potential(gas.model, kind, around) for kind in gas.model.kinds]
    c = couplings(gas.model, around)
    a, b, d, e = np.reshape(
        [*values, *np.where(np.isfinite(c), c, 0).reshape(-1, len(around)) / length], (-1, 4, len(x))
    ).swapaxes(0, 1)
    sharpness = (np.abs(2 * (d - b) - (e - a)) + np.abs(e - d - b + a) * length / delta).max(0)
    gaps = np.diff(np.r_[gas.start, x, gas.stop])
    chosen: list[float] = []
    for index in np.argsort(np.minimum(gaps[1:], gaps[:-1]), kind="stable"):  # bisection closed in on the corner itself
        if sharpness[index] * length**2 > 0.3 * gas.kinetic.min() and all(
            abs(x[index] - y) > 4 * delta for y in chosen
        ):
            chosen.append(x[index])
    return np.union1d(fixed, chosen if len(chosen) <= _MOST_CORNERS else [])


def _ridges(model: Model, clouds: list[Cloud], particles: int) -> list[float]:
    """Where V parts two hollows so well that all particles together hardly tunnel: a cluster's action is N-fold."""
    x, allowed = clouds[0].x, np.any([cloud.allowed for cloud in clouds], 0)
    centres, widths, kinetic = (x[1:] + x[:-1]) / 2, np.diff(x), kinetic_coefficients(model).min()
    points = sorted((at + model.length * (at < x[0]), U) for kind in model.kinds for at, U in _points(model, kind))
    V, pits = np.mean([potential(model, kind, centres) for kind in model.kinds], 0), [at for at, U in points if U < 0]
    ridges = [at for at, U in points if U > 0] + [(a + b) / 2 for a, b in itertools.pairwise(pits) if a < b]
    for top in 1 + np.flatnonzero((V[1:-1] > V[:-2]) & (V[1:-1] >= V[2:])):
        sides = V[top - 1 :: -1], V[top + 1 :]
        level = max(side[: np.argmax(np.r_[side, np.inf] > V[top]) + 1].min() for side in sides)
        left, right = (int(np.argmax(side <= level)) for side in sides)
        hill = slice(top - left, top + 1 + right)
        if particles * np.sqrt((V[hill] - level) / kinetic) @ widths[hill] > 1:
            ridges.append(centres[hill][V[hill] >= V[top]].mean())
    held = centres[allowed]
    return [at for at in ridges if held[0] < at < held[-1]]


@attrs.frozen(eq=False)
class Landscape:
    """`densities` has a row for each species, on the cells between `x`. The `cuts` separate the wells, and
    `edges` and `points` make a first mesh.

    `spacing` is the typical gap between neighbours, and `leak` an estimate of the energy of tunnelling at a cut.
    `floor` is the lowest potential, and `unit` about the energy of a particle above it. At each open end, the density
    falls by e over the length in `tails`. A gas with an attraction `clumps`, and could settle between any two
    of the `ridges`, which hold the cuts.
    """

    x: Array
    densities: Array
    edges: Array
    cuts: Array
    spacing: float
    leak: float
    floor: float
    unit: float
    tails: Array
    clumps: bool
    ridges: Array
    points: int


def landscape_of(gas: Gas, degree: int, levels: int) -> Landscape:
    model, particles = gas.model, sum(gas.numbers)
    x = np.union1d(np.linspace(gas.start, gas.stop, 4 * _CELLS), gas.breaks)
    V = np.min([potential(model, kind, (x[1:] + x[:-1]) / 2) for kind in model.kinds], 0)
    hard_core = functools.partial(_local_density, kinetic=gas.kinetic.max())
    low = (V <= _filled(V, np.diff(x), particles + 1, hard_core)) * np.diff(x)
    fixed = np.union1d(gas.walls, gas.inside(np.array(model.junctions)))
    x = _graded(x, np.diff(x) / model.length + low / low.sum(), fixed, _CELLS + 2 * particles)
    clouds, widths = [_cloud(model, kind, x, particles, levels) for kind in model.kinds], np.diff(x)
    densities = np.array([number * cloud.density for number, cloud in zip(gas.numbers, clouds, strict=True)])
    density = densities.sum(0)
    spacing = particles / float(density**2 @ widths)

    # A bound cluster has the wave number |c|(N − 1)/2κ, and a wave in a bend of V about (V″/κ)^¼.
    binding = max(0.0, -float(couplings(model, x).min())) * (particles - 1) / (2 * gas.kinetic.min())
    interaction = np.abs(couplings(model, x)).max() / spacing
    if (force := model.force) is not None:  # as a contact force, unless it is too shallow for that
        depth, interaction = max(0.0, -float(force.values.min())), interaction + force.size() / spacing
        crowding = (particles - 1) / gas.kinetic.min()
        binding += min(force.size() * crowding / 2, math.sqrt(depth * crowding)) * (depth > 1e-3 * force.values.max())
    centres = x[:-1] + widths / 2
    bends = [np.gradient(np.gradient(potential(model, kind, centres), centres), centres) for kind in model.kinds]
    bending = 2 * np.max(np.abs(bends) / gas.kinetic[:, None], 0) ** 0.25
    steepest = binding * max(1, particles / 8)  # the norm of half a cluster grows at N/2 times that rate
    waves = [
        np.maximum(np.maximum(np.hypot(cloud.wave_number, steepest), bending) / (0.7 * degree), 1 / model.length)
        * np.exp(-1.3 * _distance(cloud) / degree)
        for cloud in clouds
    ]
    elements = np.max([*waves, density / _CROWD], 0) * widths

    cuts: list[float] = []
    leak = 0.0
    for cloud in clouds:
        held = np.flatnonzero(cloud.allowed)
        own, apart = [], np.diff(cloud.depth[held])
        for first, last in np.c_[held[:-1], held[1:]][apart > _APART]:
            inner = fixed[(fixed > x[first]) & (fixed <= x[last])]
            middle = x[first + 1 + np.searchsorted(cloud.depth[first + 1 : last], cloud.depth[[first, last]].mean())]
            own.append(inner[np.abs(inner - middle).argmin()] if len(inner) else middle)
        if len(own) > len(cuts):
            cuts, leak = own, abs(cloud.level - V.min()) * math.exp(-apart[apart > _APART].min())
    # A condensate that tunnels faster than it interacts has no filling: all of them add up to its first chain.
    if particles > 1 and len(clouds) == 1 and leak > max(interaction, _FAINT * abs(clouds[0].level - V.min())):
        cuts = []
    corners, centre = _corners(gas, min(spacing * _CROWD, model.length / 4)), (gas.start + gas.stop) / 2
    ridges = _ridges(model, clouds, particles) if binding else []
    for cut in (*cuts, *ridges):
        if np.abs(corners - cut).min() > 3 * widths[np.searchsorted(x, cut) - 1]:
            corners = np.union1d(corners, [centre if abs(cut - centre) < 3 * widths[len(widths) // 2] else cut])
    if gas.is_even:
        corners = np.r_[corners[corners < centre - 1e-6 * model.length], centre]
    edges = _graded(x, elements, corners, max(elements.sum(), 4))
    if gas.is_even:
        edges = np.r_[edges, 2 * centre - edges[-2:0:-1], gas.stop]
    wells = np.union1d(gas.walls, cuts)
    unit = max(abs(cloud.level - V.min()) for cloud in clouds) + gas.kinetic.min() * binding**2 / 3
    crowd = np.diff(np.interp(edges, x, np.r_[0, np.cumsum(density * widths)])).max()
    # Each particle on an element adds to the degree of the norm. The less they repel, the more may gather there.
    points = 2 * degree + 4 + math.ceil((1 + 2 * gas.cusp(spacing).value) * crowd)
    slowest = np.min([cloud.wave_number[[0, -1]] for cloud in clouds], 0)
    tails = np.array(gas.open_ends) / np.maximum(2 * slowest, 1 / model.length)
    wells, hollows = (np.unique(edges[np.abs(edges[:, None] - at).argmin(0)]) for at in (wells, np.r_[wells, ridges]))
    floor = float(V.min())
    return Landscape(x, densities, edges, wells, spacing, leak, floor, float(unit), tails, binding > 0, hollows, points)
