"""A member of a span: a parent cMPS times w(x₁) … w(x_N), which is R → w(x)R.

Positions are offsets from the parent's first junction. The junctions cut the ring into arcs.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import attrs
import numpy as np
from numpy.polynomial import legendre

from .._base.arrays import Array, stacked
from .._uniform.state.cmps import CMPS
from .._uniform.state.envelope import Envelope


class Amplitudes(NamedTuple):
    """g = wf and its slope, with a row for each species, and the `stretch` |f|² of the parent's envelope f."""

    value: Array
    slope: Array
    stretch: Array


def _spline(envelope: Envelope | None, arc: int, offsets: Array) -> tuple[Array, Array]:
    if envelope is None:
        return np.ones(offsets.shape), np.zeros(offsets.shape)
    spline = envelope.grid.spline(arc, envelope.coefficients[envelope.grid.slices[arc]])
    return spline(offsets), spline(offsets, 1)


def edges_of(state: CMPS) -> Array:
    """The offsets of a state's junctions, and L."""
    return np.array([0.0, state.length]) if state.envelope is None else state.envelope.grid.edges


def origin_of(state: CMPS) -> float:
    return 0.0 if state.envelope is None else state.envelope.origin


def _bytes(shape: Array | None) -> bytes | None:
    return None if shape is None else (shape + 0.0).tobytes()


@attrs.frozen
class Imprint:
    """Each species has w = e^{2πi·turns·(x/L − ½)}, and those in `shaped` have the factor `shape` too.

    `shape` has a row for each arc, with a Legendre series over that arc.
    """

    turns: tuple[float, ...]
    shape: Array | None = attrs.field(default=None, eq=_bytes)
    shaped: tuple[int, ...] = (0,)

    def mirrored(self, quanta: float = 1) -> Imprint:
        """On a real parent, the imprint that serves the flux `quanta` − Ω as this one serves Ω."""
        shape = None if self.shape is None else self.shape.conj()
        return Imprint(tuple(quanta - each for each in self.turns), shape, self.shaped)


@attrs.frozen(slots=False)
class Member:
    """All flux is in the bulk. So a parent that was solved with a twist at its junction gains e^{2πi·twists·x/L}."""

    parent: CMPS
    twists: tuple[float, ...]
    imprint: Imprint

    @property
    def is_plain_boost(self) -> bool:
        """Whether a shift along the ring changes its matrices by a phase alone."""
        return self.imprint.shape is None and self.parent.envelope is None and not any(self.twists)

    def amplitudes(self, arc: int, offsets: Array) -> Amplitudes:
        length, imprint = self.parent.length, self.imprint
        (f, df), (start, stop) = _spline(self.parent.envelope, arc, offsets), edges_of(self.parent)[arc : arc + 2]
        turns, twists = np.array(imprint.turns)[:, None], np.array(self.twists)[:, None]
        value, slope = f + 0j * turns, df + 0j * turns
        if imprint.shape is not None:
            series, t = imprint.shape[arc], (2 * offsets - start - stop) / (stop - start)
            w, dw = legendre.legval(t, series), legendre.legval(t, legendre.legder(series, scl=2 / (stop - start)))
            value[list(imprint.shaped)], slope[list(imprint.shaped)] = f * w, df * w + f * dw
        phase, rate = np.exp(2j * np.pi * ((turns + twists) * offsets / length - turns / 2)), (turns + twists) / length
        return Amplitudes(phase * value, phase * (slope + 2j * np.pi * rate * value), np.abs(f) ** 2)

    def product(self, letters: str) -> Array:
        """Of "Q", and of "R", "S", … for the species in turn."""
        R = stacked(self.parent.R)
        matrices = [self.parent.Q if letter == "Q" else R[ord(letter) - ord("R")] for letter in letters]
        return functools.reduce(np.matmul, matrices, np.eye(self.parent.bond_dim))
