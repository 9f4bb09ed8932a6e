"""The arguments of a ground-state search, checked."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from .._base import checks
from .._base.errors import InputError
from .._model.species import checked_populations
from .._transfer import ENGINES

MAX_BOND_DIM = 128
MAX_PARTICLES = 1_000_000

DEFAULT_TOLERANCE = 1e-4
_ENSEMBLES = ("particles", "mean_particles", "chemical_potential", "density")


def _optional(check: Callable[..., Any], name: str, **bounds: int) -> Any:
    return attrs.field(default=None, converter=lambda value: None if value is None else check(name, value, **bounds))


def _seed(value: object) -> int:
    return checks.whole("seed", value, least=0)


def _memory() -> float:
    """The bytes that this process may use, if the system tells."""
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, OSError, ValueError):
        return float("inf")
    try:
        with open("/sys/fs/cgroup/memory.max") as file:
            return min(total, float(file.read()))
    except (OSError, ValueError):
        return total


def require_memory(bond_dim: int, engine: str, sectors: int) -> None:
    """Refuse a size whose work arrays cannot fit."""
    explicit = engine in ("dense", "factorised")
    needed = 16.0 * sectors * (24 * bond_dim**4 if explicit else 4000 * bond_dim**2)
    if needed > _memory():
        raise InputError(
            f"bond_dim {bond_dim} needs about {needed / 2**30:.0f} GiB with engine {engine!r}, and this machine has "
            f"{_memory() / 2**30:.0f} GiB; choose a smaller bond_dim" + (" or engine 'auto'" if explicit else "")
        )


@attrs.frozen(kw_only=True)
class Settings:
    """The arguments that `ground_state` was given. `optimiser` is a name, and `optimiser_settings` are its fields.

    Where `particles` or `density` was given for each species, it holds the total, and `populations` that mapping.
    """

    particles: int | None = _optional(checks.whole, "particles", most=MAX_PARTICLES)
    mean_particles: float | None = _optional(checks.positive, "mean_particles")
    chemical_potential: float | None = _optional(checks.finite, "chemical_potential")
    density: float | None = _optional(checks.positive, "density")
    populations: dict[str, Any] = attrs.field(factory=dict)
    bond_dim: int | None = _optional(checks.whole, "bond_dim", most=MAX_BOND_DIM)
    tolerance: float | None = _optional(checks.positive, "tolerance")
    current_tolerance: float | None = _optional(checks.positive, "current_tolerance")
    epsilon: float | None = _optional(checks.positive, "epsilon")
    max_iterations: int | None = _optional(checks.whole, "max_iterations")
    seed: int = attrs.field(default=0, converter=_seed)
    engine: str = "auto"
    optimiser: str = "lbfgs"
    optimiser_settings: dict[str, Any] = attrs.field(factory=dict)

    @classmethod
    def _of(cls, **arguments: Any) -> Settings:
        """From `ground_state`'s arguments, which may hold a mapping."""
        for name in _ENSEMBLES:
            if isinstance(given := arguments.get(name), Mapping):
                if name not in ("particles", "density"):
                    raise InputError(f"{name} cannot be given for each species; give particles={{name: number, ...}}")
                populations = checked_populations(name, given, whole=name == "particles")
                arguments |= {name: sum(populations.values()), "populations": populations}
        return cls(**arguments)

    @property
    def _goal(self) -> float | None:
        """The relative error to reach, unless only a bond dimension was asked for."""
        return self.tolerance or (None if self.bond_dim and not self.current_tolerance else DEFAULT_TOLERANCE)

    def __attrs_post_init__(self) -> None:
        given = [name for name in _ENSEMBLES if getattr(self, name) is not None]
        if len(given) != 1:
            found = f"but got {' and '.join(given)}" if given else "to say how many particles there are"
            raise InputError(
                f"give exactly one of particles, mean_particles and chemical_potential, or density on the line, {found}"
            )
        if (self.mean_particles or 0) > MAX_PARTICLES:
            raise InputError(f"mean_particles is past the limit of {MAX_PARTICLES}; choose a smaller value")
        for name, value in (("tolerance", self.tolerance), ("current_tolerance", self.current_tolerance)):
            if value is not None and not 1e-12 <= value < 1:
                raise InputError(f"{name} is a relative error from 1e-12 to below 1, such as 1e-4, not {value:g}")
        if self.engine not in ENGINES:
            raise checks.unknown("engine", self.engine, ENGINES)
        require_memory(self.bond_dim or 1, self.engine, 4 if self.particles else 1)
