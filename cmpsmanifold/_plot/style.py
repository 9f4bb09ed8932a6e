"""Labels, units and marks that all plots share."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._base.arrays import Array
from .._base.display import shown

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keeps matplotlib from typesetting a label."""

ALERT = "tab:red"
UNITS = "ħ = 1, m = ½;  ℓ is the unit of length;  I₀ = 4π/L²"

_LABELS = {
    "barrier": "barrier U₀ [ℓ⁻¹]",
    "bond_dim": "bond dimension D",
    "bond_dim_reached": "bond dimension D reached",
    "chemical_potential": "chemical potential μ [ℓ⁻²]",
    "coupling": "coupling c [ℓ⁻¹]",
    "current": "current I/I₀ of all particles",
    "current_error": "error of the current I/I₀",
    "density": "density n(x) [ℓ⁻¹]",
    "energy": "energy E [ℓ⁻²]",
    "energy_error": "error of the energy [ℓ⁻²]",
    "epsilon": "regularisation ε [ℓ]",
    "flux": "flux Ω [flux quanta]",
    "gamma": "interaction γ = c/ρ",
    "lambda": "barrier λ = U₀L/2π",
    "length": "length L [ℓ]",
    "mean_particles": "mean particle number ⟨N⟩",
    "particles": "particle number N",
    "position": "position x [ℓ]",
    "seconds": "CPU time [s]",
    "time": "time t [ℓ²]",
}

IN_CURRENT_UNITS = ("current", "current_error")


class Picture(Figure):
    """A figure that pyplot does not know of, and that a notebook shows all the same."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def label(ax: Axes, x: str, y: str) -> None:
    """Name both axes, with units where the quantity is a known one."""
    ax.set_xlabel(_LABELS.get(x, shown(x)), **AS_TEXT)
    ax.set_ylabel(label_of(y), **AS_TEXT)


def label_of(name: str) -> str:
    return _LABELS.get(name, shown(name))


def legend(ax: Axes, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    if entries:
        box = ax.legend([handle for handle, _ in entries], ["-"] * len(entries), fontsize="small", **options)
        for text, (_, words) in zip(box.get_texts(), entries, strict=True):
            text.set(text=textwrap.fill(words, 48, max_lines=2, placeholder=" …"), **AS_TEXT)


def mark_unconverged(ax: Axes, x: Array, y: Array) -> list[tuple[Any, str]]:
    """Ring these points in red, and return the legend's entry if there are any."""
    if not len(x):
        return []
    (rings,) = ax.plot(x, y, "o", color=ALERT, markerfacecolor="none", markersize=11, markeredgewidth=1.5, zorder=3)
    return [(rings, "not converged")]


def error_bars(errors: Array) -> Array:
    """An unknown error has no bar."""
    return np.where(np.isfinite(errors), errors, np.nan)


def positions(length: float, particles: float, most: int) -> Array:
    """Points around the ring with the junction in the middle, and closer together next to it."""
    even = np.linspace(0, length / 2, int(np.clip(8 * particles, 100, most // 2)))
    spacing = length / max(particles, 1)
    side = np.union1d(even, np.geomspace(spacing / 200, min(4 * spacing, length / 2), 40))
    return np.concatenate([-side[:0:-1], side])
