"""The best boundary matrix B for given Q and R.

The state is linear in B, so the energy is a quotient of two quadratic forms in it, whose matrices need no new modes of
T. Lowering it after each step of R (variable projection) straightens the curved valley along BR = tRB.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, dag
from ..._base.cholesky import Cholesky
from ..transfer import Environment, Insertion, Lifted, Propagator
from .ensembles import Ensemble, Projection
from .forms import Form, combine

_DAMPING, SAME_MU = 0.03, 1e-3  # in units of the energy per particle
_REACH = 0.3  # of ‖B‖: a longer step would lean on levels that the state hardly uses yet


def junction_matrix(
    form: Form, hamiltonian: Array, mixing: Array, products: Array, end: Environment, projection: Projection, real: bool
) -> Array:
    """A junction's terms as a matrix on its B. `end` is the rest of the ring."""
    matrix = np.zeros((products[0].size,) * 2, float if real else complex)
    environments = {power: projection.matrix(end, power, real=real) for power in {*form.powers[form.junction]}}
    for word in range(form.bulk.stop, len(form.words)):
        if (ket := hamiltonian[word] @ mixing).any():
            half = form.jacobian(ket, products, "Y", real=real).after(environments[form.powers[word]])
            matrix += form.jacobian(mixing[word], products, "Y", real=real).adjoint_times(half)
    return matrix


class Quotient(NamedTuple):
    """H − μN, the norm and, where a spring holds its mean, N̂, as matrices on one boundary matrix."""

    H: Array
    Z: Array
    N: Array | None

    def lowered(
        self, B: Array, ensemble: Ensemble, energy: float, least_weight: float, beside: float = 1.0, junctions: int = 1
    ) -> Array:
        """B after a damped Newton step, if that lowers the objective. H is overwritten.

        `energy` is typical of one particle, and `beside` is the product of ‖B_j‖² over the other junctions.
        """
        (H, Z, N), b = self, B.ravel()
        Zb = Z @ b
        if not (norm := np.vdot(b, Zb).real) > 0:
            return B
        own = np.vdot(b, b).real / norm
        cancellation = (own * beside) ** (1 / junctions)
        # Its tangent bounds the concave tether.
        H.ravel()[:: len(H) + 1] += ensemble.tension(cancellation) * cancellation / (junctions * own)

        def value(x: Array) -> float:
            if not (weight := np.vdot(x, Z @ x).real) > 0:
                return np.inf
            excess = 0.0 if N is None else np.vdot(x, N @ x).real / weight - ensemble.target
            return float(np.vdot(x, H @ x).real / weight + ensemble.spring / 2 * excess**2)

        Ab, columns = H @ b, [(10 * energy / norm) ** 0.5 * Zb]  # holds the norm, which the quotient does not feel
        before, pull = np.vdot(b, Ab).real / norm, 0.0
        if N is not None:
            particles = np.vdot(b, Nb := N @ b).real / norm
            pull = ensemble.spring * (particles - ensemble.target)
            Ab, before = Ab + pull * Nb, before + pull / 2 * (particles - ensemble.target)
            columns.append((2 * ensemble.spring / norm) ** 0.5 * (Nb - particles * Zb))
        level = np.vdot(b, Ab).real / norm
        gradient, floor, radius = Ab - level * Zb, least_weight * abs(Z.trace()) / len(B), _REACH * np.linalg.norm(b)
        damping, shift = _DAMPING * energy, 0.0
        for _ in range(4):
            A = (damping - level) * Z
            A += H if N is None else H + pull * N
            if (factor := Cholesky.consuming(A, damping * floor + shift, columns)) is not None:
                step = factor.solve(factor.solve(gradient, adjoint=True))
                if np.linalg.norm(step) > radius and not shift:
                    shift = np.vdot(gradient, step).real / (2 * radius) ** 2  # enough to keep it within the radius
                    continue
                if value(b - step) <= before:
                    return (b - step).reshape(B.shape)
            damping *= 10
        return B


class Quotients:
    """H − μN and the norm as matrices that act on B, in the projected state with these Q and R.

    `mu` is the chemical potential that similar states feel. Only with a mean N can a new B change it noticeably.
    """

    def __init__(
        self,
        form: Form,
        hamiltonian: Array,
        mixing: Array,
        products: Array,
        propagator: Propagator,
        ensemble: Ensemble,
        mu: float,
        real: bool,
    ) -> None:
        self._form, self._mixing, self._products, self._real = form, mixing, products, real
        self._propagator, self._ensemble, self._hamiltonian = propagator, ensemble, hamiltonian
        self._words = combine(mixing[form.bulk], products)
        number = form.coefficients["number"]
        self._number = self._lift(number) if ensemble.spring and ensemble.projection.sectors == 1 else None
        self._mu = mu if self._number is None else ensemble.chemical_potential
        self._density = self._lift(hamiltonian - self._mu * number)

    def _insertion(self, coefficients: Array) -> Insertion:
        bulk, phases = self._form.bulk, self._ensemble.projection.half[0]
        return Insertion(combine(coefficients[bulk, bulk], self._words), self._words, self._form.powers[bulk], phases)

    def _lift(self, coefficients: Array) -> Lifted:
        return self._propagator.lift(self._insertion(coefficients))

    def density(self, mu: float, energy: float) -> tuple[Array, Lifted] | None:
        """The coefficients of H − μN and its lifted bulk density, which the gradient needs too, if they are known.

        In a projected state μ acts only on the leak into other N, so a μ that is close, on the scale `energy`, serves.
        """
        number = self._form.coefficients["number"]
        if self._number is None:
            close = abs(mu - self._mu) < SAME_MU * energy
            return (self._hamiltonian - self._mu * number, self._density) if close else None
        coefficients = self._hamiltonian - mu * number
        parts = (h + (self._mu - mu) * n for h, n in zip(self._density[1:], self._number[1:], strict=True))
        return coefficients, Lifted(self._insertion(coefficients), *parts)

    def _matrix(self, environment: Environment, power: int) -> Array:
        return self._ensemble.projection.matrix(environment, power, real=self._real)

    def _with_junction(self, bulk: Environment) -> Environment:
        """What B ⊗ B̄ sees of the bulk's terms and the junction's, whose products are Ba and bB."""
        form, phases, (r, l) = self._form, self._ensemble.projection.half[0], self._propagator.exponential
        words, (Ba, a), (bB, b) = self._mixing[form.junction], *form.beside_boundary
        C = dag(words) @ self._hamiltonian[form.junction, form.junction] @ words
        powers, a, b = form.powers[form.junction][np.abs(words).argmax(0)], self._products[a], self._products[b]
        by_a, by_b = combine(C[:, Ba], a), combine(C[:, bB], b)
        D, turns = a.shape[-1], (phases[:, None] ** powers[Ba])[:, :, None, None, None]
        square_r, square_l = r.reshape(len(r), 1, -1, D, D), l.reshape(len(l), 1, -1, D, D)
        right = [
            bulk.right,
            Insertion(by_a[Ba], a, powers[Ba], phases).on_right(r),
            r,
            turns * (a[:, None] @ square_r),
            turns * (square_r @ dag(a)[:, None]),
        ]
        left = [
            bulk.left,
            l,
            Insertion(by_b[bB], b, powers[bB], phases).on_left(l),
            square_l @ by_b[Ba, None].conj(),
            by_b[Ba, None].swapaxes(2, 3) @ square_l,
        ]
        return Environment(*(np.concatenate([X.reshape(len(r), -1, D * D) for X in side], 1) for side in (right, left)))

    def quotient(self) -> Quotient:
        propagator = self._propagator
        H = self._matrix(self._with_junction(propagator.first(self._density)), 0)
        N = None if self._number is None else self._matrix(propagator.first(self._number), 0)
        return Quotient(H, self._matrix(propagator.exponential, 0), N)

    def lowered(self, energy: float, least_weight: float) -> Array:
        B = self._products[1].real if self._real else self._products[1]
        return self.quotient().lowered(B, self._ensemble, energy, least_weight)
