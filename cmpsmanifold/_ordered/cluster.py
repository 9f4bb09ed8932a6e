"""The first orbitals of a bound cluster that is smaller than the range of a single particle.

In order, McGuire's state is a product:

    exp(−|c| Σ_{i<j} (x_j − x_i)/2κ) = Π exp(k_n x_n),    k_n = |c|(N + 1 − 2n)/2κ.

So rank one holds the cluster wherever it is. Passes from a plain start would need a rank for each place.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from .._base.arrays import Array
from .._base.errors import InputError
from .._model.operators import terms_of
from .gas import Gas, couplings, potential
from .landscape import Landscape
from .mesh import Mesh

_FAINT = 1e-3  # of the centre's amplitude, at the ends of the first window
_MOST_GROWTH = 400.0  # a norm that changes by e to twice this power still fits into floating point


def _centre(gas: Gas, x: Array, particles: int) -> Array:
    """The ground state of the centre of mass, on the cells between x."""
    centres, widths = (x[1:] + x[:-1]) / 2, np.diff(x)
    hops = gas.kinetic[0] / particles**2 / np.diff(np.r_[x[0], centres, x[-1]])
    diagonal = (hops[1:] + hops[:-1]) / widths + potential(gas.model, 0, centres)
    beside = -hops[1:-1] / np.sqrt(widths[1:] * widths[:-1])
    wave = np.abs(linalg.eigh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[1][:, 0]) / np.sqrt(widths)
    return np.maximum(wave / wave.max(), 1e-14)


def cluster(gas: Gas, landscape: Landscape, mesh: Mesh, well: slice, particles: int) -> tuple[slice, Array] | None:
    """One window and each particle's orbital on it, if the particles of this well form such a cluster."""
    model, (start, stop) = gas.model, mesh.edges[[well.start, well.stop]]
    x = landscape.x[(landscape.x >= start) & (landscape.x <= stop)]
    pinned = any(term.is_point and c.real < 0 for term, c in terms_of(model.operator).items())
    if not landscape.clumps or particles < 2 or model.is_mixture or pinned or len(x) < 4:
        return None
    rates = -couplings(model, x).max() / (2 * gas.kinetic[0]) * (particles - 1 - 2 * np.arange(particles))
    centres, wave = (x[1:] + x[:-1]) / 2, _centre(gas, x, particles)
    mean = np.average(centres, weights=wave**2 * np.diff(x))
    if rates[0] * np.sqrt(particles * np.average((centres - mean) ** 2, weights=wave**2 * np.diff(x))) < 2:
        return None  # the trap holds them more tightly than they bind
    low, high = np.clip(centres[wave > _FAINT][[0, -1]] + np.array([-3, 3]) / rates[0], start, stop)
    if ((landscape.ridges > low) & (landscape.ridges < high)).any() and rates.cumsum().max() * (high - low) > 100:
        return None  # each hollow has a start of its own
    if rates.cumsum().max() * (high - low) > _MOST_GROWTH:
        raise InputError(
            f"these {particles} particles bind within {1 / rates[0]:.2g}, and their centre ranges over "
            f"{high - low:.2g}, which is too far for the ordered cMPS; tighten the trap or shorten the box, "
            "which moves only their centre"
        )
    window = slice(int(np.searchsorted(mesh.edges, low, "right")) - 1, int(np.searchsorted(mesh.edges, high)))
    at = mesh.x[window]
    taper = np.tanh(rates[0] * np.minimum(at - at[0, 0], at[-1, -1] - at))
    shared = np.interp(at, centres, np.log(wave)) / particles
    return window, taper * np.exp(shared + rates[:, None, None] * (at - (low + high) / 2))
