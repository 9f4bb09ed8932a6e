"""The evaluation of a real uniform state and its Gauss-Newton matrix, in the compiled kernel."""

from __future__ import annotations

import ctypes
import struct
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._kernel import POWERS, Handle
from ..state.cmps import CMPS, with_fields
from ..state.tangent import Tangent
from ..transfer import CompiledRing
from .boundary import SAME_MU
from .ensembles import checked_norm
from .evaluation import Evaluation, Evaluator
from .forms import Form
from .frame import DAMPING, SQUARES_FLOOR
from .squares import squared_words, terms_of_squares


def _packed(counts: tuple[int, ...], tables: list[Any], types: str) -> tuple[bytes, list[Array]]:
    """A C struct of integers and then pointers, and the arrays that these point to."""
    arrays = [np.ascontiguousarray(table, kind) for table, kind in zip(tables, types, strict=True)]
    return struct.pack(f"{len(counts)}i{len(arrays)}P", *counts, *(array.ctypes.data for array in arrays)), arrays


def packed_form(form: Form, mixing: Array) -> tuple[bytes, list[Array]]:
    """`Form` in kernel.h."""
    beside = [(*end, last) for last, ends in enumerate(form.beside_boundary) for end in ends.T.tolist()]
    counts = len(form.products), len(form.words), form.bulk.stop, len(beside)
    return _packed(counts, [[step[1:] for step in form.steps], beside, form.powers, mixing.real], "iiid")


def scales_of(functional: Evaluator, near: Evaluation) -> tuple[float, bool, bytes]:
    """For the solve for B: its μ, whether a spring holds the mean N, and `Ensemble` in kernel.h."""
    ensemble = functional.ensemble
    held = bool(ensemble.spring) and ensemble.projection.sectors == 1
    scales = ensemble.target, ensemble.spring, ensemble.tether, ensemble.slack, near.particle_energy
    mu = ensemble.chemical_potential if held else near.chemical_potential
    return mu, held, struct.pack("6d", *scales, functional.least_weight)


class Tables:
    """A real form as the kernel reads it: `Form` in kernel.h, and `Squares` in frame.c."""

    def __init__(self, form: Form, hamiltonian: Array, mixing: Array) -> None:
        self._form, self.mixing, self.hamiltonian = form, mixing, hamiltonian.real.copy()
        self.number = form.coefficients["number"].real.copy()
        self.parts = np.array([part.real.ravel() for part in (hamiltonian, *form.coefficients.values())])
        self.form, self._arrays = packed_form(form, mixing[0])
        self.fits = not (mixing[0].imag.any() or hamiltonian.imag.any()) and form.powers.max() < POWERS

    @cached_property
    def squares(self) -> tuple[bytes, list[Array], list[float]]:
        """The struct, its arrays, and each square's coefficient."""
        form, squared = self._form, squared_words(self._form, self.hamiltonian)
        terms = terms_of_squares(tuple(form.words), tuple(form.products), tuple(squared.tolist()), "BR")
        cuts = np.transpose([terms.sums.argmax(0), *terms.cuts])
        tables = [squared, np.transpose([terms.squares, terms.variables, terms.afters]), cuts]
        packed = _packed((len(squared), len(terms.squares), len(cuts)), tables, "iii")
        return *packed, self.hamiltonian.diagonal()[squared].tolist()


def _tangent(D: int, entry: str, *arguments: object) -> Tangent:
    out = np.zeros((2, D, D), complex)
    Handle().call(entry, *arguments, out.ctypes.data)
    return Tangent(out[0], out[1])


class CompiledEvaluation(Evaluation):
    """Given the evaluation of a similar state, it first lowers the value over B."""

    real = True
    currents = 0.0, 0.0

    def __init__(
        self, functional: Evaluator, state: CMPS, ring: CompiledRing, tables: Tables, near: Evaluation | None
    ) -> None:
        self.functional, self.propagator, self.tables = functional, ring, tables
        self.projection, twin = functional.ensemble.projection, None if near else ring.points.get(state.B.tobytes())
        weights, self.point = self.projection.half[1], Handle(ring.handle, tables, twin)
        self.point.call("point_new", ring.handle.object, tables.form, weights.tobytes(), state.B.tobytes())
        self.state, settled_mu = self._settled(state, near) if near else (state, np.inf)

        norms, moments = np.empty(len(weights), complex), np.empty(tables.number.size)
        self.point.call("point_measure", twin and twin.object, norms.ctypes.data, moments.ctypes.data)
        B = self.state.B
        ring.points.setdefault(B.tobytes(), self.point)
        size = float(np.vdot(B, B).real)
        self.norm = checked_norm(float((weights @ norms).real), size, state, self.projection)
        self.cancellation = size / self.norm
        self._weigh(norms)
        energy, *parts = (tables.parts @ moments).tolist()
        self._parts = dict(zip(functional.form.coefficients, parts, strict=True))
        self._finish(energy)
        # In a projected state μ acts only on the leak into other N, so the density of a μ that is close serves.
        close = (
            near
            and self.projection.sectors > 1
            and abs(self.chemical_potential - settled_mu) < SAME_MU * near.particle_energy
        )
        self._mu = settled_mu if close else self.chemical_potential

    def _settled(self, state: CMPS, near: Evaluation) -> tuple[CMPS, float]:
        (mu, held, scales), tables, B = scales_of(self.functional, near), self.tables, np.empty(state.B.shape)
        self.point.call(
            "point_settle",
            (tables.hamiltonian - mu * tables.number).tobytes(),
            tables.number.tobytes() if held else None,
            scales,
            B.ctypes.data,
        )
        return with_fields(state, B=B), mu

    def part(self, name: str) -> float:
        return self._parts[name]

    @property
    def densities(self) -> list[Array]:
        bulk, junction = np.empty((2, *self.state.B.shape))
        self.point.call("point_densities", bulk.ctypes.data, junction.ctypes.data)
        return [bulk, junction]

    def _gradient(self, coefficients: Array, value: float, tension: float) -> Tangent:
        level = value + tension * self.cancellation
        return _tangent(
            self.state.bond_dim, "point_gradient", self.point.object, coefficients.tobytes(), level, tension
        )

    @cached_property
    def gradient(self) -> Tangent:
        tables, tension = self.tables, self.functional.ensemble.tension(self.cancellation)
        value = self.energy - self._mu * self.particles
        return self._gradient(tables.hamiltonian - self._mu * tables.number, value, tension)

    @cached_property
    def number_gradient(self) -> Tangent:
        return self._gradient(self.tables.number, self.particles, 0.0)


class CompiledGaussNewton:
    """The frame of `UniformGaussNewton`."""

    def __init__(self, at: CompiledEvaluation) -> None:
        (squares, _, factors), energy, least = at.tables.squares, at.particle_energy, at.functional.least_weight
        factors = [*factors, energy * DAMPING[1], energy * DAMPING[0]]
        self._shape, self._handle = at.state.B.shape, Handle(at.point)
        scales = struct.pack(f"{len(factors)}d", *factors), struct.pack("2d", least * SQUARES_FLOOR, least)
        self._handle.call("frame_new", at.point.object, squares, *scales)

    def _mapped(self, entry: str, before: tuple[int, ...], tangent: Tangent, *after: object) -> Tangent:
        W, Y = (X.reshape(self._shape).tobytes() for X in (tangent.W, tangent.Y))  # which refuses any other size
        return _tangent(self._shape[0], entry, self._handle.object, *before, W, Y, *after)

    def whiten(self, gradient: Tangent) -> Tangent:
        return self._mapped("frame_transform", (1,), gradient)

    def unwhiten(self, step: Tangent) -> Tangent:
        return self._mapped("frame_transform", (0,), step)

    def strain(self, step: Tangent) -> tuple[float, Tangent]:
        value = ctypes.c_double()
        pull = self._mapped("frame_strain", (), step, ctypes.byref(value))
        return value.value, pull
