"""The Gauss-Newton matrix of a shaped state. The envelope's block is the Hessian of the Gross-Pitaevskii energy."""

from __future__ import annotations

import numpy as np

from ..._base.arrays import Array, dag
from ..._state.cmps import Tangent, extra_of, parts_of, retract
from ..._transfer import Environment
from ..forms import combine
from ..frame import DAMPING, SQUARES_FLOOR, Frame, GaussNewton, add_square, floored
from .evaluation import ShapedEvaluation

_EMPTY = 1e-2  # of the mean: the least density at which the envelope counts as stiff
_HELD = 1e2  # the stiffness of ∫|f|², relative to that of the softest change of f


def _realified(matrix: Array) -> Array:
    """The columns for the real and the imaginary part of each complex coordinate, in turn."""
    return np.stack([matrix, 1j * matrix], -1).reshape(len(matrix), -1)


class ShapedGaussNewton(GaussNewton):
    """The complex coordinates are the steps of B, of the joints and of R. The real ones are those of the envelope."""

    def __init__(self, at: ShapedEvaluation) -> None:
        ring, D, count = at.ring, at.state.bond_dim, len(at.boundaries)
        n, floor, bulk = D * D, at.functional.least_weight / D, ring.layout.bulk
        self._at = at
        W, size = slice(count * n, None), 2 * ring.layout.grid.size
        H, border = (
            np.zeros(((count + 1) * n,) * 2, float if at.real else complex),
            np.zeros(((count + 1) * n, size), complex),
        )
        corner = self._of_envelope()

        def matrix(environment: Environment, power: int) -> Array:
            return at.projection.matrix(environment, power, real=at.real) / at.norm

        H[W, W] = DAMPING[0] * at.particle_energy * floored(matrix(at.channel_environment(None), 1), floor)
        self._bulk: dict[int, Array] = {}
        for index, channel in enumerate(ring.channels):
            i = int(channel.diagonal().real.argmax())
            if index and channel[i, i] and bulk.powers[i] and all((arc.weights[index] >= 0).all() for arc in ring.arcs):
                N = self._bulk[i] = floored(
                    matrix(at.channel_environment(index), bulk.powers[i]), SQUARES_FLOOR * floor
                )
                add_square(H, N, [(W, bulk.form.jacobian(bulk.mixing[i], ring.products, "W", real=at.real))])

        self._squares: list[dict[int, Array]] = []
        self._by_envelope = [self._envelope_jacobian(j) * at.functional.free_envelope for j in range(count)]
        for j, words in enumerate(ring.layout.junctions):
            Y, form = slice(j * n, (j + 1) * n), words.form
            H[Y, Y] = DAMPING[1] * at.particle_energy * floored(matrix(at.ends[j], 0), floor)
            environments = {power: matrix(at.ends[j], power) for power in {*form.powers}}
            self._squares.append({})
            for word, coefficient in enumerate(ring.layout.hamiltonians[j].real.diagonal()):
                if coefficient > 0 and form.powers[word]:
                    N = coefficient * floored(environments[form.powers[word]], SQUARES_FLOOR * floor)
                    self._squares[j][word], mixing = N, ring.mixings[j][word]
                    blocks = [
                        (b, form.jacobian(mixing, at.products[j], v, real=at.real)) for b, v in ((Y, "Y"), (W, "W"))
                    ]
                    columns = self._by_envelope[j][word]
                    add_square(H, N, blocks, columns, border)
                    corner += (dag(columns) @ N @ columns).real
        self.frame = Frame(H, border, corner)

    def _envelope_jacobian(self, j: int) -> Array:
        """The change of each of a junction's words with each real coordinate of the envelope."""
        at, ring = self._at, self._at.ring
        words, scalars, grid = ring.layout.junctions[j], ring.scalars[j], ring.layout.grid
        rows = np.zeros((2, 2, grid.size), complex)  # side, then f or f′
        rows[0, :, grid.slices[j]] = ring.arcs[j].rule.ends[:, 0]
        rows[1, :, grid.slices[j - 1]] = ring.arcs[j - 1].rule.ends[:, 1] * (1 if j else ring.twist)
        f, slope = (_realified(rows[words.before.astype(int), order]) for order in range(2))
        pieces = (
            scalars.by_f[:, None] * f + scalars.by_conjugate[:, None] * f.conj() + scalars.by_slope[:, None] * slope
        )
        products = at.products[j].reshape(len(at.products[j]), -1)[words.products]
        return np.array([products[words.words == w].T @ pieces[words.words == w] for w in range(len(words.form.words))])

    def _of_envelope(self) -> Array:
        """∫ ρ (κ|δf′|² + (V − μ)₊|δf|²), and p(p − 2)/2 (δ|f|/|f|)² times each energy density that goes as |f|ᵖ."""
        at, ring = self._at, self._at.ring
        bulk, grid, mean = ring.layout.bulk, ring.layout.grid, max(at.particles, 1e-3) / at.state.length
        powers = 2 * bulk.powers + 4 * bulk.commutators
        stiffening = ring.channels.diagonal(0, 1, 2).real @ np.maximum(powers * (powers - 2) / 2, 0)
        corner = np.zeros((2 * grid.size,) * 2)
        # A force between pairs counts as a contact force of the same energy.
        squares = [
            local[0] ** 2 * np.abs(arc.f) ** 2 * arc.number for arc, local in zip(ring.arcs, at.locals, strict=True)
        ]
        contact = 0.0 if ring.pairs is None else abs(at.part("pair")) / (sum(map(sum, squares)) + 1e-300)
        for part, arc, local, square in zip(grid.slices, ring.arcs, at.locals, squares, strict=True):
            rule, block = arc.rule, slice(2 * part.start, 2 * part.stop)
            density = np.maximum(local[0], _EMPTY * mean) * rule.weights
            kinetic = np.abs(rule.coefficients["kinetic"].sum((1, 2)))
            well = np.maximum(rule.coefficients["potential"][:, 0, 0].real - at.chemical_potential, 0) + at.least_energy
            values, slopes = rule.basis
            plain = slopes.T * (kinetic * density) @ slopes + values.T * (well * density) @ values
            amplitude = _realified(arc.f.conj()[:, None] * values).real / (np.abs(arc.f)[:, None] ** 2 + 1e-300)
            corner[block, block] = np.kron(plain, np.eye(2))
            stiffness = stiffening @ np.maximum(arc.weights * local, 0) + 4 * contact * square
            corner[block, block] += amplitude.T * stiffness @ amplitude
        norm = grid.weighted(ring.envelope.coefficients).view(float)
        held = _HELD * at.particle_energy * mean / at.state.length
        return corner + held * np.outer(norm, norm)

    def pack(self, tangent: Tangent) -> tuple[Array, Array]:
        coefficients, joints = parts_of(self._at.state, tangent)
        return np.concatenate([tangent.Y, joints, tangent.W], axis=None), coefficients.view(float)

    def unpack(self, vector: Array, reals: Array) -> Tangent:
        state = self._at.state
        Y, *joints, W = vector.reshape(-1, *state.B.shape)
        return Tangent(W, Y, extra=extra_of(state, reals.view(complex), joints))

    def strain(self, step: Tangent) -> tuple[float, Tangent]:
        at, ring, moved = self._at, self._at.ring, retract(self._at.state, step)
        bulk, (vector, reals) = ring.layout.bulk, self.pack(step)
        assert moved.envelope is not None
        excess = bulk.form.multiply(moved) - ring.products - bulk.form.push_forward(ring.products, step)
        total, images = self._weighed(combine(bulk.mixing, excess), self._bulk, at.real)
        by_Q, by_R, _ = bulk.form.pull_back(ring.products, combine(dag(bulk.mixing), images))
        by_boundaries, by_envelope = [], np.zeros(len(reals))
        steps, mixings = vector.reshape(-1, *step.W.shape), ring.at_junctions(moved.envelope)[1]
        for j, (words, B) in enumerate(zip(ring.layout.junctions, [moved.B, *moved.joints], strict=True)):
            linear = combine(ring.mixings[j], words.form.push_forward(at.products[j], Tangent(step.W, steps[j])))
            linear += (self._by_envelope[j] @ reals).reshape(linear.shape)
            excess = combine(mixings[j], ring.junction_products(moved, j, B)) - at.words[j] - linear
            own, images = self._weighed(excess, self._squares[j], at.real)
            Q, R, Y = words.form.pull_back(at.products[j], combine(dag(ring.mixings[j]), images))
            total, by_Q, by_R = total + own, by_Q + Q, by_R + R
            by_boundaries.append(Y)
            by_envelope += (images.ravel().conj() @ self._by_envelope[j].reshape(images.size, -1)).real
        return total, self.unpack(np.concatenate([*by_boundaries, by_R - at.state.R @ by_Q], axis=None), by_envelope)
