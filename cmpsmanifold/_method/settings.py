"""The arguments of a ground-state search, checked."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Mapping
from typing import Any

import attrs

from .._base import checks
from .._base.errors import InputError
from .._model.species import checked_populations
from .._plugins.fields import fields_of
from .._plugins.registry import DEFAULT_OPTIMISER

MAX_BOND_DIM = 128
MAX_PARTICLES = 1_000_000

DEFAULT_TOLERANCE = 1e-4
ENGINES = ("auto", "dense", "factorised", "slow-modes")
METHODS = ("uniform", "ordered")
_UNIFORM_ONLY = ("optimiser", "engine", "epsilon", "mean_particles", "chemical_potential", "density")
ENSEMBLES = ("particles", "mean_particles", "chemical_potential", "density")


def _argument(default: Any, help: str, *, levels: bool = False, converter: Any = None, **metadata: Any) -> Any:
    """A field that is also a flag of the command and a key of a sweep. With `levels`, `spectrum` takes it too."""
    return attrs.field(default=default, converter=converter, metadata={"help": help, "levels": levels, **metadata})


def _optional(check: Callable[..., Any], name: str, help: str, *, levels: bool = False, **bounds: int) -> Any:
    converter = attrs.converters.optional(functools.partial(check, name, **bounds))
    return _argument(None, help, levels=levels, converter=converter)


def _seed(value: object) -> int:
    return checks.whole("seed", value, least=0)


def available_memory() -> float:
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
    if needed > available_memory():
        raise InputError(
            f"bond_dim {bond_dim} needs about {needed / 2**30:.0f} GiB with engine {engine!r}, and this machine has "
            f"{available_memory() / 2**30:.0f} GiB; choose a smaller bond_dim"
            + (" or engine 'auto'" if explicit else "")
        )


@attrs.frozen(kw_only=True)
class Settings:
    """The arguments that `ground_state` was given. `optimiser` is a name, and `optimiser_settings` are its fields.

    Where `particles` or `density` was given for each species, it holds the total, and `populations` that mapping.
    """

    particles: int | None = _optional(
        checks.whole,
        "particles",
        "Exactly N particles, or the number of each species, as in a=7,b=3.",
        levels=True,
        most=MAX_PARTICLES,
    )
    mean_particles: float | None = _optional(checks.positive, "mean_particles", "Fix the mean ⟨N⟩ instead.")
    chemical_potential: float | None = _optional(
        checks.finite, "chemical_potential", "Fix the chemical potential μ instead.", levels=True
    )
    density: float | None = _optional(
        checks.positive, "density", "The density on the infinite line (--length inf), or that of each species."
    )
    populations: dict[str, Any] = attrs.field(factory=dict, metadata={"derived": True})
    bond_dim: int | None = _optional(
        checks.whole,
        "bond_dim",
        f"Bond dimension D, at most {MAX_BOND_DIM}. With --tolerance it is the largest one to try.",
        levels=True,
        most=MAX_BOND_DIM,
    )
    tolerance: float | None = _optional(
        checks.positive,
        "tolerance",
        f"Grow D until the relative energy error is below this.  [default: {DEFAULT_TOLERANCE:g} without --bond-dim]",
        levels=True,
    )
    current_tolerance: float | None = _optional(
        checks.positive, "current_tolerance", "Go on until the current's relative error is below this too."
    )
    epsilon: float | None = _optional(
        checks.positive, "epsilon", "Keep the paper's H_ε at this ε.  [default: the limit ε → 0]"
    )
    max_iterations: int | None = _optional(
        checks.whole, "max_iterations", "Iteration limit of each stage.", levels=True
    )
    seed: int = _argument(0, "Seed of the random start.", levels=True, converter=_seed)
    engine: str = _argument("auto", "The transfer engine.", levels=True, choices=ENGINES)
    optimiser: str = _argument(DEFAULT_OPTIMISER, "The optimiser's name.", levels=True)
    method: str | None = _argument(
        None, "The kind of cMPS.  [default: the better one for this gas]", levels=True, choices=METHODS
    )
    optimiser_settings: dict[str, Any] = attrs.field(factory=dict, metadata={"derived": True})

    @classmethod
    def _of(cls, **arguments: Any) -> Settings:
        """From `ground_state`'s arguments, which may hold a mapping. None stands for the default."""
        for name in arguments.keys() - attrs.fields_dict(cls).keys():
            raise checks.unknown("argument", name, ARGUMENTS)
        arguments = {name: value for name, value in arguments.items() if value is not None}
        for name in filter(arguments.__contains__, _UNIFORM_ONLY):
            if arguments.setdefault("method", "uniform") == "ordered":
                raise InputError(f"{name} belongs to the uniform manifold; leave out {name}, or method='ordered'")
        for name in ENSEMBLES:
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
        given = [name for name in ENSEMBLES if getattr(self, name) is not None]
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
        if self.method not in (None, *METHODS):
            raise checks.unknown("method", self.method, METHODS)
        if self.engine not in ENGINES:
            raise checks.unknown("engine", self.engine, ENGINES)
        require_memory(self.bond_dim or 1, self.engine, 4 if self.particles else 1)


ARGUMENTS = {name: field for name, field in fields_of(Settings).items() if "derived" not in field.metadata}
"""What a user may give, as the command and sweeps read it."""

LEVEL_ARGUMENTS = {name: field for name, field in ARGUMENTS.items() if field.metadata.get("levels")}
