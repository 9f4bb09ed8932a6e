"""The evaluation of a real shaped state with one junction, in the compiled kernel."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from ...._base.arrays import Array
from ...._kernel import POWERS, Handle
from ...state.cmps import CMPS, with_fields
from ...state.envelope import Envelope
from ...state.tangent import Tangent
from ..compiled import packed_form, scales_of
from ..evaluation import Evaluation, Evaluator
from .evaluation import ShapedEvaluation
from .shape import Layout, Nodes, Shape

_ROUNDING = 1e-13  # of the series that stand for the modes' exponentials


@functools.lru_cache(maxsize=4)
def _tables(layout: Layout) -> tuple[tuple[bytes, list[Array]], tuple[bytes, list[Array]], Array]:
    """The bulk's form, the junction's, and the two words of each channel."""
    bulk, junction = layout.bulk, layout.junctions[0].form
    pairs = np.array([np.argwhere(channel)[0] for channel in layout.channels[True][0]], np.intc)
    return packed_form(bulk.form, bulk.mixing), packed_form(junction, junction.plain_mixing), pairs


class CompiledArc(Shape[Nodes]):
    """All that depends on Q, R, the envelope and the sectors alone. It is false if the state is left to numpy."""

    def __init__(self, layout: Layout, state: CMPS, envelope: Envelope, functional: Evaluator) -> None:
        super().__init__(layout, state, envelope)
        self.tables, engine, ensemble = _tables(layout), functional.engine, functional.ensemble
        self._done = False
        fits = self.real and max(layout.bulk.powers.max(), layout.junctions[0].form.powers.max()) < POWERS
        if not (fits and (modes := engine.compiled_modes(state, ensemble.projection.half[0]))):
            return
        self.handle, values = modes
        self.lay([arc := Nodes(self, 0, values)])
        u, weights, (bulk, _, pairs) = arc.u / state.length, np.vstack([arc.weights, arc.number]), self.tables
        accuracy = max(engine.cutoff / ensemble.slack**0.5, _ROUNDING)
        self._done = not self.handle.call(
            "arc_integrate", bulk[0], len(pairs), pairs.tobytes(), len(u), u.tobytes(), weights.tobytes(), accuracy
        )

    def __bool__(self) -> bool:
        return self._done


class CompiledShapedEvaluation(ShapedEvaluation):
    """Given the evaluation of a similar state, it first lowers the value over B."""

    real = True
    ring: CompiledArc

    def __init__(self, functional: Evaluator, state: CMPS, ring: CompiledArc, near: Evaluation | None) -> None:
        self.ring = self.propagator = ring
        self.functional, self.projection, D = functional, functional.ensemble.projection, state.bond_dim
        self._point, self._coefficients = Handle(ring.handle, ring.tables), ring.layout.hamiltonians[0].real
        mixing, weights = ring.mixings[0].real, self.projection.half[1]
        arrays = mixing.tobytes(), weights.tobytes(), state.B.tobytes()
        self._point.call("shaped_new", ring.handle.object, ring.tables[1][0], *arrays)
        if near is not None:
            mu, held, scales = scales_of(functional, near)
            B = np.empty((D, D))
            self._point.call("shaped_settle", self._coefficients.tobytes(), mu, held, scales, B.ctypes.data)
            state = with_fields(state, B=B)
        self.state, self.boundaries = state, [state.B]

        norms, along = np.empty(len(weights), complex), np.empty((2, *ring.arcs[0].weights.shape))
        images, products = (np.empty((count, D, D)) for count in mixing.shape)
        self._point.call("shaped_measure", *(out.ctypes.data for out in (norms, along, products, images)))
        self._normed(norms)
        self.locals, self._slopes = [along[0] / self.norm], along[1] / (self.norm * state.length)
        self.products, self._images = [products], [images / self.norm]
        self.words = [(mixing @ products.reshape(len(products), -1)).reshape(images.shape)]
        self._sum_up()

    def _partial_traces(self, places: Sequence[int], powers: Sequence[int]) -> Array:
        sides, table = np.zeros((2, len(places), *self.state.B.shape)), np.array([places, powers], np.intc).T
        self._point.call("shaped_traces", len(places), table.tobytes(), sides.ctypes.data)
        return sides

    def _gradient(self, energy: float, numbers: Array, tension: float, by_envelope: Array) -> Tangent:
        arc, B, (number,) = self.ring.arcs[0], self.state.B, numbers.tolist()
        level, out = energy * self._local_energy + number * self.particles + tension, np.empty((2, *B.shape))
        coefficients = (energy * self._coefficients).tobytes()
        self._point.call("shaped_gradient", coefficients, energy, number, level, out.ctypes.data)
        by_u = energy * (arc.weights * self._slopes).sum(0) + number * arc.number * self._slopes[0]
        by_envelope = by_envelope + (arc.rule.running_transposed(by_u) * arc.f.real) @ arc.rule.basis[0]
        W, Y = out / self.norm
        return self._tangent(W, by_envelope, [Y + tension * B / np.vdot(B, B).real])
