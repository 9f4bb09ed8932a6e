"""Gauss rules on the arcs of an envelope, fine enough for the modes of T that are alive at each place."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.polynomial import legendre

from ...._base.arrays import Array
from ...._base.errors import NumericalError
from ...._base.panels import basis, gauss, nearest, to_series
from ...._model.model import KINETIC, NUMBER, Model, of_species
from ...._model.sampling import Sampled
from ...state.envelope import Envelope
from ..forms import bulk_word
from .words import BulkWords

ORDER = 8
_NODES, _WEIGHTS = legendre.leggauss(ORDER)
_PARTIAL = legendre.legval(_NODES, legendre.legint(to_series(ORDER), lbnd=-1)).T
"""From values at a panel's nodes to the integrals from its start up to each node."""

# The change of a mode's exponent across a panel: what new panels are cut to, and what old ones may reach. The rule's
# relative error is 2e-23 times its 16th power.
_CUT_TO, _TOLERATED = 6.0, 10.0
_MOST_PANELS = 2500


def _nodes(cuts: Array) -> Array:
    return gauss(cuts[:-1], cuts[1:], ORDER)[0]


def _roughness(values: Array, squares: Array, widths: Array, length: float) -> Array:
    """The largest change of an exponent across each panel, less for a mode that has decayed on its way there."""
    spans = squares @ _WEIGHTS * widths / 2
    ends = np.cumsum(spans)
    distances = np.maximum(np.minimum(ends - spans, ends[-1] - ends), 0)
    relative = values - values[:, :1]
    exponents = relative.real.ravel() * distances[:, None] + np.repeat(values[:, 0].real * length, values.shape[1])
    return (
        (np.abs(relative).ravel() * np.exp(np.clip(exponents / (2 * ORDER), -50, 0))).max(1) * squares.max(1) * widths
    )


def _smoothed(profile: Sampled, cuts: Array, model: Model) -> Array:
    """The nearest polynomial on each panel, at the nodes. That gives a step or a spike its right weight."""
    own = np.sort(cuts[0] + (profile.cuts - cuts[0]) % model.length)
    return legendre.legval(_NODES, nearest(profile, own, cuts, ORDER).T).ravel()


class Quadrature:
    """The nodes of one arc, with the spline's basis and the Hamiltonian's coefficients there.

    `coefficients` holds, for each part of the energy, those of word_i† word_j at each node.
    """

    def __init__(self, model: Model, bulk: BulkWords, envelope: Envelope, arc: int, values: Array) -> None:
        grid = envelope.grid
        self._part, self._length = grid.slices[arc], grid.length
        cuts, f = grid.arcs[arc], grid.spline(arc, envelope.coefficients[self._part])
        while (rough := _roughness(values, np.abs(f(_nodes(cuts))) ** 2, np.diff(cuts), grid.length) > _CUT_TO).any():
            cuts = np.union1d(cuts, (cuts[1:] + cuts[:-1])[rough] / 2)
            if len(cuts) > _MOST_PANELS:
                raise NumericalError("the state varies too quickly along the ring to be integrated")
        self.cuts, self._widths = cuts, np.diff(cuts)
        self.offsets, self.weights = (part.ravel() for part in gauss(cuts[:-1], cuts[1:], ORDER))
        self.basis, self.ends = grid.basis(arc, self.offsets), grid.basis(arc, cuts[[0, -1]])
        shape = len(self.weights), len(bulk.wanted), len(bulk.wanted)
        names = "kinetic", "interaction", "potential", "core"
        self.coefficients: dict[str, Array] = {
            name: np.zeros(shape, complex) + bulk.links.get(name, 0) for name in names
        }
        smoothed = {profile: _smoothed(profile, grid.origin + cuts, model) for profile in model.profiles}
        for term, coefficient in bulk.terms.items():
            plain = of_species(term._replace(profile=None), 0)
            name = {KINETIC: "kinetic", NUMBER: "potential"}.get(plain, "interaction")
            bra, ket = (bulk.wanted.index(bulk_word(factor)) for factor in (term.bra, term.ket))
            varying = smoothed[term.profile] if isinstance(term.profile, Sampled) else 1
            self.coefficients[name][:, bra, ket] += coefficient * varying
        self.hamiltonian: Array = np.sum(list(self.coefficients.values()), axis=0)

    def field(self, envelope: Envelope) -> Array:
        """f and f′ at the nodes."""
        return self.basis @ envelope.coefficients[self._part]

    def sides(self, envelope: Envelope) -> Array:
        """(f, f′) at the arc's start, and at its end."""
        return (self.ends @ envelope.coefficients[self._part]).T

    def resolves(self, envelope: Envelope, values: Array) -> bool:
        squares = np.abs(self.field(envelope)[0].reshape(-1, ORDER)) ** 2
        return bool(_roughness(values, squares, self._widths, self._length).max() < _TOLERATED)

    def interpolation(self, offsets: Array) -> Any:
        """The sparse matrix from values at the nodes to those at these offsets. It is exact for |f|² and for u."""
        from scipy import sparse

        panels, polynomials = basis(self.cuts, offsets, ORDER)
        rows = polynomials @ to_series(ORDER)
        columns, starts = ORDER * panels[:, None] + np.arange(ORDER), ORDER * np.arange(len(offsets) + 1)
        return sparse.csr_array((rows.ravel(), columns.ravel(), starts), (len(offsets), len(self.weights)))

    def running(self, integrand: Array) -> Array:
        """The integrals from the arc's start up to each node."""
        scaled = integrand.reshape(-1, ORDER) * self._widths[:, None] / 2
        totals = scaled @ _WEIGHTS
        return (scaled @ _PARTIAL.T + (np.cumsum(totals) - totals)[:, None]).ravel()

    def running_transposed(self, gradient: Array) -> Array:
        """The transpose of `running`."""
        panels = gradient.reshape(-1, ORDER)
        totals = panels.sum(1)
        later = totals.sum() - np.cumsum(totals)
        return ((panels @ _PARTIAL + later[:, None] * _WEIGHTS) * self._widths[:, None] / 2).ravel()
