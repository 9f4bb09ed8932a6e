"""The width of the dip that a barrier makes in the density."""

from __future__ import annotations

import numpy as np

from .._base.errors import InputError
from .._base.panels import gauss
from .._method.probe import Probe
from .._method.species import Kinds
from .._model.operators import terms_of

_SHALLOWEST = 1e-3


def _density(probe: Probe, x: float, kinds: Kinds) -> float:
    return float(probe.density(np.array(x), kinds))


def centre(probe: Probe) -> float:
    """The first junction from x = 0 on. Without one it is x = 0, or on a ring with a profile the lowest density."""
    from scipy.optimize import minimize_scalar

    model, every = probe.model, tuple(probe.model.kinds)
    places = [term.at for term in terms_of(model.operator) if term.is_point]
    if model.window is not None:  # the wall at its start is not the user's
        return min((at for at in places if at != model.start), key=abs, default=0.0)
    if places or not model.profiles:
        return min(places, default=0.0)
    edges = probe.edges()
    x = gauss(edges[:-1], edges[1:])[0].ravel()
    lowest = 1 + int(probe.density(x, every).argmin())
    x = np.concatenate([x[-1:] - probe.model.length, x, x[:1] + probe.model.length])
    bounds, options = (x[lowest - 1], x[lowest + 1]), {"xatol": 1e-9 * probe.model.length}
    return float(
        minimize_scalar(lambda x: _density(probe, x, every), bounds=bounds, method="bounded", options=options).x
    )


def dip_width(probe: Probe, background: float | None, at: float, kinds: Kinds) -> float:
    """The distance between the nearest points on both sides where n(x) is half way from n(at) to the background."""
    from scipy.optimize import brentq

    if background is None and probe.model.window is not None:
        raise InputError("a trap has no mean density for dip_width to compare with; give the background")
    L, bottom = probe.model.length, _density(probe, at, kinds)
    mean = probe.number(kinds) / L
    top = mean if background is None else background
    if not top - bottom > _SHALLOWEST * top:
        raise InputError(
            f"the density has no dip: it is {bottom:.6g} at x = {at:.6g}, and the background is {top:.6g}; "
            "a dip needs a repulsive barrier"
        )
    level, width = (top + bottom) / 2, 0.0
    distances = np.append(0.0, np.geomspace(1e-3 * L / max(probe.number(kinds), 1), L * (1 - 1e-9), 600))
    for side in (1, -1):
        above = np.nonzero(probe.density(at + side * distances, kinds) > level)[0]
        if not len(above):
            raise InputError(f"the density never rises half way to the background {top:.6g}; give a lower one")
        inner, outer = side * distances[above[0] - 1 : above[0] + 1]
        width += abs(brentq(lambda d: _density(probe, at + d, kinds) - level, inner, outer, xtol=1e-12 * abs(outer)))
    return width
