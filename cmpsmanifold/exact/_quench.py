"""Hard-core bosons in real time: each orbital of the Fermi sea evolves by itself."""

import functools
from collections.abc import Callable, Mapping
from math import ceil, pi
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from .._base.arrays import Array, dag
from .._base.checks import finite, positive, unknown, whole
from .._base.errors import InputError, warn_unconverged
from ._landscape import Landscape, landscape
from ._mesh import Mesh, modes_on, pieces_for, refined
from ._records import Quench
from ._ring import Real, checked_length, real_array

Setting = Mapping[str, Any]

_KEYS = ("barrier", "barriers", "flux", "potential")
_SPARE = (12, 24, 48, 96)  # orbitals above the Fermi sea
_STEPS = tuple(2**n for n in range(5, 15))
_SAMPLES = 5  # times along a ramp whose orbitals make the basis
_PROBES = np.linspace(0, 1, 256, endpoint=False)  # where densities are compared


class _Instant(NamedTuple):
    ring: Landscape
    flux: float


class _History(NamedTuple):
    mesh: Mesh
    fields: list[Array]
    energy: Real
    current: Real
    echo: Real

    def distance(self, other: "_History") -> tuple[Real, Real]:
        """How far the currents and the densities differ, at each time."""
        densities = [_densities(run.mesh, run.fields, 1.0, _PROBES) for run in (self, other)]
        return np.abs(self.current - other.current), np.abs(densities[0] - densities[1]).max(1)


def _densities(mesh: Mesh, fields: list[Array], length: float, x: Real) -> Real:
    return np.array([mesh.profile(orbitals, length)(x) for orbitals in fields])


def _instant(name: str, setting: object, length: float) -> _Instant:
    if not isinstance(setting, Mapping):
        raise InputError(f"{name} must be a dict with keys among {', '.join(_KEYS)}, not {setting!r}")
    for key in setting:
        if key not in _KEYS:
            raise unknown(f"key of {name}", key, _KEYS)
    barrier, barriers = setting.get("barrier", 0.0), setting.get("barriers", ())
    ring = landscape(length, barrier, barriers, setting.get("potential"))
    return _Instant(ring, finite("flux", setting.get("flux", 0.0)))


class _Space:
    """The span of the first Fermi sea and of the lowest `count` orbitals at each of the `later` instants."""

    def __init__(self, particles: int, first: _Instant, later: list[_Instant], count: int) -> None:
        def solve(mesh: Mesh) -> tuple[tuple[Mesh, Array], Array]:
            sizes = [(first, particles), *((instant, count) for instant in later)]
            fields = np.hstack([modes_on(mesh, mesh.potential(at.ring), at.flux, size).fields for at, size in sizes])
            return (mesh, fields), fields

        joints = [x for instant in (first, *later) for x in instant.ring.barriers]
        self.mesh, fields = refined(Mesh.around(joints, first.ring.walls, pieces_for(count)), solve)
        root = np.sqrt(self.mesh.mass)[:, None]
        self.basis = linalg.orth(root * fields, rcond=1e-7) / root
        self.start = dag(self.basis) * self.mesh.mass @ fields[:, :particles]
        moving = self.mesh.momentum(0.0) @ self.basis
        self.kinetic = dag(moving) * self.mesh.weights @ moving
        momentum = dag(self.mesh.value @ self.basis) * self.mesh.weights @ moving
        self.momentum, self.identity = (momentum + dag(momentum)) / 2, np.eye(len(momentum))

    def hamiltonian(self, at: _Instant) -> Array:
        drift, potential = 2 * pi * at.flux, dag(self.basis) * self.mesh.potential(at.ring) @ self.basis
        return self.kinetic - 2 * drift * self.momentum + drift**2 * self.identity + potential

    def history(self, drive: Callable[[float], _Instant], times: Real, steps: int) -> _History:
        """Fourth-order commutator-free Magnus steps. With no `steps`, the Hamiltonian is constant."""
        state, states, node = self.start, [], 3**-0.5
        if not steps:
            levels = linalg.eigh(self.hamiltonian(drive(0.0)))
            states = [_evolved(levels, time, state) for time in times]
        for begin, end in zip([0.0, *times[:-1]], times, strict=True) if steps else ():
            # Whole multiples of the coarsest step, so that doubling `steps` halves the step between close times too.
            count = ceil(_STEPS[0] * (end - begin) / times[-1]) * steps // _STEPS[0]
            for index in range(count):
                step = (end - begin) / count
                early, late = (self.hamiltonian(drive(begin + step * (index + (1 + s) / 2))) for s in (-node, node))
                for s in node, -node:
                    state = _evolved(linalg.eigh((0.5 + s) * early + (0.5 - s) * late), step / 2, state)
            states.append(state)
        rows = []
        for time, state in zip(times, states, strict=True):
            at = drive(time)
            current = 2 * np.vdot(state, self.momentum @ state - 2 * pi * at.flux * state)
            rows.append([np.vdot(state, self.hamiltonian(at) @ state), current, np.linalg.det(dag(self.start) @ state)])
        energy, current, overlap = np.array(rows).T
        fields = [self.basis @ state for state in states]
        return _History(self.mesh, fields, energy.real, current.real, np.abs(overlap) ** 2)


def _evolved(levels: tuple[Real, Array], time: float, state: Array) -> Array:
    energies, vectors = levels
    return vectors @ (np.exp(-1j * energies * time)[:, None] * (dag(vectors) @ state))


def tonks_quench(
    particles: int,
    length: float,
    before: Setting,
    after: Setting | Callable[[float], Setting],
    times: ArrayLike,
    tolerance: float = 1e-3,
) -> Quench:
    """The ground state of hard-core bosons in `before`, evolved with `after` from t = 0 to each of the rising `times`.

    Both are whole settings: dicts with any of `barrier`, `flux`, `barriers` and `potential`. For a ramp, `after` is a
    function of time that returns one. The wave function is periodic, so a jump of the flux leaves it as it was.
    Barriers may change their strength but not their place, and walls stay as they are.

    The number of orbitals and of time steps is doubled until the current changes by less than `tolerance` × 2πN/L²,
    and the density by less than `tolerance` × N/L. If that is out of reach, a `ConvergenceWarning` says so.
    Limit: N ≤ 100.
    """
    particles, length = whole("particles", particles, most=100), checked_length(length)
    moments, tolerance = real_array("times", times), positive("tolerance", tolerance)
    if moments.ndim != 1 or not len(moments) or (np.diff(moments, prepend=0) < 0).any():
        raise InputError("times must be a list of times that rise from 0 or later")
    first, scaled = _instant("before", before, length), moments / length**2
    shift = (particles - 1) % 2 / 2 - round(first.flux)  # the dual fermions are antiperiodic for even N
    first = first._replace(flux=first.flux + shift)

    def drive(time: float) -> _Instant:
        at = _instant("after", after(time * length**2) if callable(after) else after, length)
        if at.ring.walls != first.ring.walls:
            raise InputError("walls must be the same before and after; use a high barrier instead")
        return at._replace(flux=at.flux + shift)

    def errors(fine: _History, coarse: _History) -> tuple[Real, Real, bool]:
        current, density = fine.distance(coarse)
        return current, density, max(current.max() / (2 * pi), density.max()) < tolerance * particles / 2

    is_ramp = callable(after) and scaled[-1] > 0
    later = [drive(time) for time in np.linspace(0, scaled[-1], _SAMPLES if is_ramp else 1)]
    space, steps = _Space(particles, first, later, particles + _SPARE[0]), _STEPS[0] if is_ramp else 0
    run, in_time = space.history(drive, scaled, steps), (0 * scaled, 0 * scaled, True)
    for steps in _STEPS[1:] if is_ramp else (0,):
        coarse, run = run, space.history(drive, scaled, steps)
        if (in_time := errors(run, coarse))[2]:
            break
    for spare in _SPARE[1:]:
        coarse, run = run, _Space(particles, first, later, particles + spare).history(drive, scaled, steps)
        if (in_space := errors(run, coarse))[2] or not in_time[2]:
            break
    if not (in_time[2] and in_space[2]):
        cause = "the time steps" if in_space[2] or not in_time[2] else "the orbitals"
        warn_unconverged(f"{cause} do not reach the tolerance {tolerance:g}; see current_error and density_error")
    return Quench(
        moments,
        run.energy / length**2,
        run.current / length**2,
        run.echo,
        (in_time[0] + in_space[0]) / length**2,
        (in_time[1] + in_space[1]) / length,
        functools.partial(_densities, run.mesh, run.fields, length),
    )
