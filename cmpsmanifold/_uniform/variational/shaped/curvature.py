"""The Gauss-Newton matrix of a shaped state. The envelope's block is the Hessian of the Gross-Pitaevskii energy."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from ...._base.arrays import Array, dag, stacked
from ...state.tangent import Tangent, extra_of, parts_of, retract, steps_of
from ..forms import Form, combine
from ..frame import DAMPING, SQUARES_FLOOR, Frame, GaussNewton
from ..squares import kronecker_sum, terms_of_squares
from .evaluation import ShapedEvaluation

_EMPTY = 1e-2  # of the mean: the least density at which the envelope counts as stiff
_HELD = 1e2  # the stiffness of ∫|f|², relative to that of the softest change of f
_WITH_JOINTS = 0.3  # the boundary matrices are far stiffer than their squares, and one sweep leaves them unsettled
_LEAST_LEFT = 1e-2  # of the mean: the least weight of a direction on the left


def _realified(matrix: Array) -> Array:
    """The columns for the real and the imaginary part of each complex coordinate, in turn."""
    return np.stack([matrix, 1j * matrix], -1).reshape(len(matrix), -1)


class _Place:
    """The squares of one form's words, with their `weights` l and r. They depend on each R, and on their `own` B."""

    def __init__(self, form: Form, own: str, squared: Array, weights: Array) -> None:
        self._species, letters = form.species, own + "".join(form.products[3 : 3 + form.species])
        self._variables = np.arange(len(letters))[:, None]
        self.squared, (self._left, self._right) = squared, weights
        self._terms = terms_of_squares(tuple(form.words), tuple(form.products), tuple(squared.tolist()), letters)

    def factors(self, mixing: Array, products: Array) -> Array:
        """A and P of each term A X P of a word's change, and then A†l and rP†."""
        terms, own = self._terms, slice(len(self._terms.squares) - len(self._variables))
        word, product, before, jump = terms.cuts
        factors = np.concatenate([products[:1], -dag(products[3 : 3 + self._species])])
        A = combine(terms.sums[own] * mixing[word, product], products[before] @ factors[jump])
        P, squares = products[terms.afters[own]], terms.squares[own]
        return np.array([A, P, dag(A) @ self._left[squares], self._right[squares] @ dag(P)])

    def blocks(self, factors: Array) -> Iterator[tuple[int, int, Array, Array]]:
        """Each two variables, and the two sides of the Kronecker products between them."""
        A, P, opening, closing = factors
        for v, w, pairs in self._terms.blocks:
            t, u = self._terms.pairs[:, pairs]
            t, u = t[t < len(A)], u[t < len(A)]
            yield v, w, opening[t] @ A[u], P[u] @ closing[t]

    def pulled(self, factors: Array, changes: Array) -> Array:
        """J†N times each of several changes of the squared words, for each variable."""
        count = factors.shape[1]
        pulls = factors[2] @ changes[:, self._terms.squares[:count]] @ factors[3]
        return (self._terms.variables[:count] == self._variables) @ pulls.reshape(len(changes), count, -1)

    def images(self, changes: Array) -> Array:
        """N times changes of the squared words."""
        return self._left @ changes @ self._right

    def weighed(self, excess: Array, real: bool) -> tuple[float, Array]:
        """Σ e†Ne over the squared words, and each Ne."""
        images = np.zeros_like(excess)
        images[self.squared] = self.images((excess.real if real else excess)[self.squared])
        return float(np.vdot(excess, images).real), images


class ShapedGaussNewton(GaussNewton):
    """The complex coordinates are the steps of B, of the joints and of R. The real ones are those of the envelope.

    Each environment is taken as X → l X r. Beside another junction, l is not the identity.
    """

    def __init__(self, at: ShapedEvaluation) -> None:
        ring, D, count, bulk = at.ring, at.state.bond_dim, len(at.boundaries), at.ring.layout.bulk
        self._at, size, number = at, 2 * ring.layout.grid.size, len(ring.channels)
        kind: Callable[[Array], Array] = np.real if at.real else np.asarray
        species = ring.layout.species
        jumps, sides = [*range(count, count + species)], defaultdict(list)
        border, corner = np.zeros((count + species, D * D, size), complex), self._of_envelope()

        def add(place: _Place, factors: Array, variables: list[int]) -> None:
            for v, w, *own in place.blocks(factors):
                sides[variables[v], variables[w]].append(own)

        squares = {
            i: index
            for index, channel in enumerate(ring.channels)
            if index >= species
            and channel[i := int(channel.diagonal().real.argmax()), i]
            and bulk.counts[i]
            and all((arc.weights[index] >= 0).all() for arc in ring.arcs)
        }
        places, powers = [number] * species + [*squares.values()], bulk.powers[[*range(species), *squares]]
        damping, weights = self._weights(places, powers, [DAMPING[0]] * species)
        for variable, own in zip(jumps, damping, strict=True):
            sides[variable, variable].append(own)
        self._bulk = _Place(bulk.form, "", np.array([*squares], int), weights)
        add(self._bulk, self._bulk.factors(kind(bulk.mixing), kind(ring.products)), jumps)

        self._junctions: list[_Place] = []
        self._by_envelope = [self._envelope_jacobian(j) * at.functional.free_envelope for j in range(count)]
        for j, words in enumerate(ring.layout.junctions):
            coefficients = ring.layout.hamiltonians[j].real.diagonal()
            squared = np.flatnonzero((coefficients > 0) & words.form.counts.any(1))
            powers = np.append(0, words.form.powers[squared])
            damping, weights = self._weights([number + 1 + j] * len(powers), powers, [DAMPING[1]])
            sides[j, j].append(damping[0])
            weights[1] *= coefficients[squared, None, None]
            self._junctions.append(place := _Place(words.form, "B", squared, weights))
            add(place, factors := place.factors(kind(ring.mixings[j]), kind(at.products[j])), [j, *jumps])
            columns = self._by_envelope[j][squared]
            if len(used := np.flatnonzero(columns.any((0, 1)))):
                changes = columns[:, :, used].transpose(2, 0, 1).reshape(len(used), -1, D, D)
                for variable, pulls in zip([j, *jumps], place.pulled(factors, changes).swapaxes(0, 1), strict=True):
                    border[variable][:, used] += pulls.T
                weighed = place.images(changes).reshape(len(used), -1)
                corner[np.ix_(used, used)] += (changes.reshape(len(used), -1).conj() @ weighed.T).real
        H = np.zeros((len(border), D, D) * 2, float if at.real else complex)
        for (v, w), own in sides.items():
            left, right = map(np.concatenate, zip(*own, strict=True))
            kronecker_sum(left, right, H[v, :, :, w])
        self.frame = Frame(H.reshape(-1, len(border) * D * D), border.reshape(-1, size), corner)

    def _weights(self, places: list[int], powers: Array, dampings: list[float]) -> tuple[Array, Array]:
        """Positive l and r: for the variables' `dampings` at the first places, and for squares at the others."""
        at, count = self._at, len(dampings)
        values, levels = np.linalg.eigh(at.reduced(places, powers.tolist()))
        values, floors = np.abs(values), np.where(np.arange(len(places)) < count, 1.0, SQUARES_FLOOR)
        values[0] += _LEAST_LEFT
        values[1] += at.functional.least_weight * floors[:, None] * values[1].sum(1, keepdims=True)
        values[1, :count] *= at.particle_energy * np.array(dampings)[:, None]
        weights = levels * values[:, :, None] @ dag(levels)
        return weights[:, :count, None].swapaxes(0, 1), weights[:, count:]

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
        powers = 2 * bulk.counts + 4 * bulk.commutators
        stiffening = ring.channels.diagonal(0, 1, 2).real @ np.maximum(powers * (powers - 2) / 2, 0)
        corner, species = np.zeros((2 * grid.size,) * 2), ring.layout.species
        # A force between pairs counts as a contact force of the same energy.
        squares = [
            local[:species].sum(0) ** 2 * np.abs(arc.f) ** 2 * arc.number
            for arc, local in zip(ring.arcs, at.locals, strict=True)
        ]
        contact = 0.0 if ring.pairs is None else abs(at.part("pair")) / (sum(map(sum, squares)) + 1e-300)
        for part, arc, local, square in zip(grid.slices, ring.arcs, at.locals, squares, strict=True):
            rule, block = arc.rule, slice(2 * part.start, 2 * part.stop)
            density = np.maximum(local[:species].sum(0), _EMPTY * mean) * rule.weights
            kinetic = np.abs(rule.coefficients["kinetic"].sum((1, 2))) / species
            potential = rule.coefficients["potential"].sum((1, 2)).real / species
            well = np.maximum(potential - at.chemical_potential, 0) + at.least_energy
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
        return np.concatenate([tangent.Y, joints, steps_of(self._at.state, tangent)[0]], axis=None), coefficients.view(
            float
        )

    def unpack(self, vector: Array, reals: Array) -> Tangent:
        state = self._at.state
        Y, *joints = vector[: -state.R.size].reshape(-1, *state.B.shape)
        W = vector[-state.R.size :].reshape(state.R.shape)
        return Tangent(stacked(W)[0], Y, extra=extra_of(state, reals.view(complex), joints, W))

    def _tempered(self, vector: Array) -> Array:
        """In the whitened frame, with shorter steps of the boundary matrices on their own."""
        if not self._at.state.joints:
            return vector
        return np.append(_WITH_JOINTS * vector[: -self._at.state.R.size], vector[-self._at.state.R.size :])

    def whiten(self, gradient: Tangent) -> Tangent:
        vector, reals = self.frame.whiten(*self.pack(gradient))
        return self.unpack(self._tempered(vector), reals)

    def unwhiten(self, step: Tangent) -> Tangent:
        vector, reals = self.pack(step)
        return self.unpack(*self.frame.unwhiten(self._tempered(vector), reals))

    def strain(self, step: Tangent) -> tuple[float, Tangent]:
        at, ring, moved = self._at, self._at.ring, retract(self._at.state, step)
        bulk, (vector, reals) = ring.layout.bulk, self.pack(step)
        assert moved.envelope is not None
        W = steps_of(at.state, step)[0]
        excess = bulk.form.multiply(moved) - ring.products - bulk.form.push_forward(ring.products, Tangent(W, step.Y))
        total, images = self._bulk.weighed(combine(bulk.mixing, excess), at.real)
        by_Q, by_R, _ = bulk.form.pull_back(ring.products, combine(dag(bulk.mixing), images))
        by_boundaries, by_envelope = [], np.zeros(len(reals))
        steps, mixings = vector.reshape(-1, *step.W.shape), ring.at_junctions(moved.envelope)[1]
        for j, (words, B) in enumerate(zip(ring.layout.junctions, [moved.B, *moved.joints], strict=True)):
            linear = combine(ring.mixings[j], words.form.push_forward(at.products[j], Tangent(W, steps[j])))
            linear += (self._by_envelope[j] @ reals).reshape(linear.shape)
            excess = combine(mixings[j], ring.junction_products(moved, j, B)) - at.words[j] - linear
            own, images = self._junctions[j].weighed(excess, at.real)
            Q, R, Y = words.form.pull_back(at.products[j], combine(dag(ring.mixings[j]), images))
            total, by_Q, by_R = total + own, by_Q + Q, by_R + R
            by_boundaries.append(Y)
            by_envelope += (images.ravel().conj() @ self._by_envelope[j].reshape(images.size, -1)).real
        return total, self.unpack(np.concatenate([*by_boundaries, by_R - at.state.R @ by_Q], axis=None), by_envelope)
