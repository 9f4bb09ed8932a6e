"""Labels, units and marks that all plots share."""

from __future__ import annotations

import io
import re
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._base.arrays import Array
from .._base.display import shown

ALERT = "tab:red"
UNITS = "ħ = 1, m = ½;  ℓ is the unit of length;  I₀ = 4π/L²"

_LABELS = {
    "barrier": "barrier U₀ [ℓ⁻¹]",
    "bond_dim": "bond dimension D",
    "bond_dim_reached": "bond dimension D reached",
    "chemical_potential": "chemical potential μ [ℓ⁻²]",
    "coupling": "coupling c [ℓ⁻¹]",
    "coupling_a": "coupling c_a [ℓ⁻¹]",
    "coupling_ab": "coupling c_ab [ℓ⁻¹]",
    "coupling_b": "coupling c_b [ℓ⁻¹]",
    "current": "current I/I₀ of all particles",
    "current_error": "error of the current I/I₀",
    "current_over_I0": "current I/I₀ of all particles",
    "current_over_I0_error": "error of the current I/I₀",
    "density": "density n(x) [ℓ⁻¹]",
    "energy": "energy E [ℓ⁻²]",
    "energy_error": "error of the energy [ℓ⁻²]",
    "epsilon": "regularisation ε [ℓ]",
    "flux": "flux Ω [flux quanta]",
    "g1": "coherence |g₁(x, x + r)|",
    "g2": "pair correlation g₂(x, x + r)",
    "gamma": "interaction γ = c/ρ",
    "gap": "gap E − E₀ [ℓ⁻²]",
    "gap_error": "error of the gap [ℓ⁻²]",
    "lambda": "barrier λ = U₀L/2π",
    "length": "length L [ℓ]",
    "mean_particles": "mean particle number ⟨N⟩",
    "mode": "wave number k [2π/L]",
    "momentum_density": "particles per wave number n(k) [ℓ]",
    "momentum_distribution": "occupation n(k)",
    "particles": "particle number N",
    "populations": "population",
    "position": "position x [ℓ]",
    "seconds": "CPU time [s]",
    "structure_factor": "structure factor S(k)",
    "time": "time t [ℓ²]",
    "wave_number": "wave number k [ℓ⁻¹]",
}

_OF_A_SPECIES = re.compile(r"(current|particles)\[(.*)\](_error)?", re.DOTALL)
_OF_A_LEVEL = re.compile(r"(gap|energy|current)_(\d+)(_error)?")


def _fonts() -> list[str]:
    """The user's fonts, and for the letters that they lack, such as ℓ and ⟨, the one that comes with matplotlib."""
    return [*rcParams["font.family"], "DejaVu Sans"]


def as_text() -> dict[str, Any]:
    """The properties of a label that matplotlib does not typeset, and that loses no letter."""
    return {"parse_math": False, "usetex": False, "fontfamily": _fonts()}


class Picture(Figure):
    """A figure that pyplot does not know of, and that a notebook shows all the same."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def label(ax: Axes, x: str, y: str) -> None:
    """Name both axes, with units where the quantity is a known one."""
    ax.set_xlabel(label_of(x), **as_text())
    ax.set_ylabel(label_of(y), **as_text())
    ax.tick_params(labelfontfamily=_fonts())  # some fonts have no minus sign
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontfamily(_fonts())


def label_of(name: str) -> str:
    if found := _OF_A_LEVEL.fullmatch(name):
        return f"level {found[2]}: {_LABELS[found[1] + (found[3] or '')]}"
    if (found := _OF_A_SPECIES.fullmatch(name)) and (plain := found[1] + (found[3] or "")) in _LABELS:
        return f"species {shown(found[2])}: {_LABELS[plain].removesuffix(' of all particles')}"
    return _LABELS.get(name, shown(name))


def in_current_units(name: str) -> bool:
    """Whether a column is drawn in units of I₀."""
    return bool(re.fullmatch(r"current(_\d+|\[.*\])?(_error)?", name, re.DOTALL))


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    if entries:
        box = ax.legend([handle for handle, _ in entries], ["-"] * len(entries), fontsize="small", **options)
        for text, (_, words) in zip(box.get_texts(), entries, strict=True):
            text.set(text=textwrap.fill(words, 48, max_lines=2, placeholder=" …"), **as_text())


def mark_unconverged(ax: Axes, x: Array, y: Array) -> list[tuple[Any, str]]:
    """Ring these points in red, and return the legend's entry if there are any."""
    if not len(x):
        return []
    (rings,) = ax.plot(x, y, "o", color=ALERT, markerfacecolor="none", markersize=11, markeredgewidth=1.5, zorder=3)
    return [(rings, "not converged")]


def error_bars(errors: Array) -> Array:
    """An unknown error has no bar."""
    return np.where(np.isfinite(errors), errors, np.nan)


def band(ax: Axes, x: Array, values: Array, errors: Array | None, colour: Any, floor: float = 0.0) -> Any:
    """Shade the errors around a curve, down to `floor`, and return the area if any of them is known."""
    if errors is None or not np.isfinite(errors).any():
        return None
    known = error_bars(errors)
    return ax.fill_between(x, np.maximum(values - known, floor), values + known, color=colour, alpha=0.25, linewidth=0)
