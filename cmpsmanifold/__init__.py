"""Ground states and dynamics of one-dimensional quantum gases, with continuous matrix product states."""

import importlib
from typing import TYPE_CHECKING, Any

from ._base.errors import (
    CmpsError,
    ConvergenceWarning,
    FileError,
    InputError,
    NumericalError,
    PluginError,
    PluginWarning,
)
from ._method.settings import Settings
from ._method.solution import Rung
from ._method.status import Progress, Status
from ._model.model import Hamiltonian
from ._model.operators import Field, Operator, bulk, dpsi, field, junction, pair, profile, psi, wall
from ._plugins.building import hamiltonian, optimiser
from ._plugins.hooks import hookimpl
from ._plugins.registering import register
from ._plugins.registry import plugins
from ._runs.solve import ground_state, spectrum
from ._solve.levels import Level, Spectrum
from ._solve.minimise import minimise
from ._solve.result import Result
from ._uniform.optimise.descent import Minimum, Optimiser
from ._uniform.optimise.line_search import line_search
from ._uniform.state.cmps import CMPS
from ._uniform.state.tangent import Tangent
from ._uniform.variational.manifold import Manifold
from ._uniform.variational.objective import Objective

if TYPE_CHECKING:
    from . import exact, testing
    from ._evolution import Trajectory, evolve
    from ._lab import Laboratory, LaboratoryWarning
    from ._plot import plot
    from ._runs.sweep import sweep
    from ._solve.amplitude import Amplitude, current_amplitude
    from ._solve.luttinger import Luttinger, luttinger
    from ._storage import load, save
    from ._sweep import Sweep
    from ._uniform.optimise.pymanopt_manifold import PymanoptManifold

# These load when first used, so that `import cmpsmanifold` stays quick.
_LAZY = {
    "Amplitude": "_solve.amplitude",
    "Laboratory": "_lab",
    "LaboratoryWarning": "_lab",
    "Luttinger": "_solve.luttinger",
    "luttinger": "_solve.luttinger",
    "PymanoptManifold": "_uniform.optimise.pymanopt_manifold",
    "Sweep": "_sweep",
    "Trajectory": "_evolution",
    "current_amplitude": "_solve.amplitude",
    "evolve": "_evolution",
    "load": "_storage",
    "plot": "_plot",
    "save": "_storage",
    "sweep": "_runs.sweep",
}

__all__ = [
    "CMPS",
    "Amplitude",
    "CmpsError",
    "ConvergenceWarning",
    "Field",
    "FileError",
    "Hamiltonian",
    "InputError",
    "Laboratory",
    "LaboratoryWarning",
    "Level",
    "Luttinger",
    "Manifold",
    "Minimum",
    "NumericalError",
    "Objective",
    "Operator",
    "Optimiser",
    "PluginError",
    "PluginWarning",
    "Progress",
    "PymanoptManifold",
    "Result",
    "Rung",
    "Settings",
    "Spectrum",
    "Status",
    "Sweep",
    "Tangent",
    "Trajectory",
    "bulk",
    "current_amplitude",
    "dpsi",
    "evolve",
    "exact",
    "field",
    "ground_state",
    "hamiltonian",
    "hookimpl",
    "junction",
    "line_search",
    "load",
    "luttinger",
    "minimise",
    "optimiser",
    "pair",
    "plot",
    "plugins",
    "profile",
    "psi",
    "register",
    "save",
    "spectrum",
    "sweep",
    "testing",
    "wall",
]


def __getattr__(name: str) -> Any:
    if name in ("exact", "testing"):
        return importlib.import_module(f".{name}", __name__)
    if name in _LAZY:
        return getattr(importlib.import_module(f".{_LAZY[name]}", __name__), name)
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version(__name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
