"""A plain dense cMPS solver for the paper's headline ring: the yardstick of `headline.py`.

It shares no code with cmpsmanifold. Every evaluation diagonalises T = Q⊗1 + 1⊗Q̄ + R⊗R̄, and preconditioned L-BFGS
minimises E − μ(n − N) + κ/2 (n − N)² on a fixed schedule of D and ε. Vectors are row-major. Prints E as JSON.
"""

import json
from typing import NamedTuple

import numpy as np
import scipy.linalg

LENGTH, PARTICLES, COUPLING, BARRIER = 256, 32, 10, 1
DENSITY = PARTICLES / LENGTH
FIRST_MU, KAPPA = 0.145, 0.05
# D, ε, and whether the paper's cross term is on.
SCHEDULE = (*((D, 0.1, False) for D in range(2, 17, 2)), (16, 0.02, False), (16, 2.5e-3, True))
MAX_ITERATIONS, MEMORY, TOLERANCE = 600, 60, 1e-7


def dag(X):
    return X.conj().T


def sandwich(A, C):
    """The matrix of X → A X C†."""
    return np.kron(A, C.conj())


def dot(u, v):
    return np.vdot(u, v).real


class Spectrum:
    """T's eigenbasis, in which integrals around the ring are divided differences of e^{Lλ}."""

    def __init__(self, Q, R):
        self.D = D = len(Q)
        T = (sandwich(Q, np.eye(D)) + sandwich(np.eye(D), Q) + sandwich(R, R)).reshape(D, D, D, D)
        # T preserves hermiticity, so it is real in a Hermitian basis.
        values, V = np.linalg.eig((T.real + T.imag.transpose(0, 1, 3, 2)).reshape(D * D, -1))
        V = V.reshape(D, D, -1)
        self.right = ((1 + 1j) / 2 * V + (1 - 1j) / 2 * V.transpose(1, 0, 2)).reshape(D * D, -1)
        self.left = np.linalg.inv(self.right)
        self.values = values.astype(complex)
        self.weights = np.exp(LENGTH * self.values)
        self.gaps = self.values[:, None] - self.values
        self.F = self._first_differences()

    def _first_differences(self):
        """F = (e^{La} − e^{Lb})/(a − b), by a series where a is close to b."""
        gaps = LENGTH * self.gaps
        near = np.abs(gaps) < 0.1
        F = LENGTH * (self.weights[:, None] - self.weights) / np.where(near, 1, gaps)
        i, j = np.nonzero(near)
        x = (gaps[i, j] / 2) ** 2
        series = 1 + x / 6 * (1 + x / 20 * (1 + x / 42))
        F[i, j] = LENGTH * np.exp(LENGTH * (self.values[i] + self.values[j]) / 2) * series
        return F

    def into(self, X):
        return self.left @ X @ self.right

    def form(self, X):
        """The matrix N with Tr[X (A⊗C̄)] = vec(C)† N vec(A), for X in the eigenbasis."""
        D = self.D
        return (self.right @ X @ self.left).reshape(D, D, D, D).transpose(3, 1, 2, 0).reshape(D * D, -1)

    def double_integral(self, M, h):
        """The derivative of Tr[M ∫ e^{xT} h e^{(L−x)T} dx] with respect to T."""
        MF, hF = M * self.F, h * self.F
        near = np.abs(LENGTH * self.gaps) < 1e-4
        X = (MF @ h - M @ hF + hF @ M - h @ MF) / np.where(near, 1, self.gaps)
        i, j = np.nonzero(near)
        middle = (self.values[i] + self.values[j])[:, None] / 2
        x, weight = LENGTH * (self.values - middle), np.exp(LENGTH * middle)
        small = np.abs(x) < 1e-2
        series = weight * (1 / 2 + x / 6 + x**2 / 24 + x**3 / 120 + x**4 / 720)
        F2 = LENGTH**2 * np.where(small, series, (self.weights - weight * (1 + x)) / np.where(small, 1, x) ** 2)
        X[i, j] = ((h[i] * M.T[j] + M[i] * h.T[j]) * F2).sum(1)
        return X


class Point(NamedTuple):
    """`gradient` stacks ∂value/∂conj(W, Y), and `metrics` are the local metrics of W and Y."""

    value: float
    gradient: np.ndarray
    energy: float
    particles: float
    mu: float
    norm: float
    metrics: tuple[np.ndarray, np.ndarray]


def evaluate(state, last_mu, epsilon, cross):
    Q, R, B = state
    D, T = len(Q), Spectrum(Q, R)
    M = T.into(sandwich(B, B))
    norm = (np.diag(M) @ T.weights).real

    def form(X):
        N = T.form(X) / (2 * norm)
        return N + dag(N)

    def act(N, X):
        return (N @ X.ravel()).reshape(D, D)

    bulk, edge = form(M * T.F), form(np.diag(T.weights))
    K, RR, BR, RB = Q @ R - R @ Q, R @ R, B @ R, R @ B
    jump, slope = BR - RB, (B @ K + K @ B) * cross
    particles = dot(R, act(bulk, R))
    energy = dot(K, act(bulk, K)) + COUPLING * dot(RR, act(bulk, RR)) + dot(jump, act(edge, jump / epsilon + slope))
    energy += BARRIER / 2 * (dot(BR, act(edge, BR)) + dot(RB, act(edge, RB)))
    excess = particles - PARTICLES
    value, mu = energy - last_mu * excess + KAPPA / 2 * excess**2, last_mu - KAPPA * excess

    h = T.into(sandwich(K, K) - mu * sandwich(R, R) + COUPLING * sandwich(RR, RR))
    g = sandwich(jump, jump / epsilon + slope / 2) + sandwich(slope / 2, jump)
    g += BARRIER / 2 * (sandwich(BR, BR) + sandwich(RB, RB))
    level = energy - mu * particles
    by_T = form(T.double_integral(M, h) + (T.into(g) - level * M) * T.F)
    by_jump, by_slope = act(edge, jump / epsilon + slope / 2), act(edge, jump / 2) * cross
    by_BR, by_RB = BARRIER / 2 * act(edge, BR) + by_jump, BARRIER / 2 * act(edge, RB) - by_jump
    by_K, by_RR = act(bulk, K) + dag(B) @ by_slope + by_slope @ dag(B), COUPLING * act(bulk, RR)
    by_Q = act(by_T, np.eye(D)) + by_K @ dag(R) - dag(R) @ by_K
    by_R = act(by_T, R) - mu * act(bulk, R) + dag(Q) @ by_K - by_K @ dag(Q)
    by_R += by_RR @ dag(R) + dag(R) @ by_RR + dag(B) @ by_BR + by_RB @ dag(B)
    by_B = act(form(h * T.F) - level * edge, B) + by_BR @ dag(R) + dag(R) @ by_RB
    by_B += by_slope @ dag(K) + dag(K) @ by_slope
    return Point(value, np.stack([by_R - R @ by_Q, by_B]), energy, particles, mu, norm, (bulk, edge))


def retract(state, step):
    (Q, R, B), (W, Y) = state, step
    return Q - dag(R) @ W - dag(W) @ W / 2, R + W, B + Y


def preconditioner(point):
    """Multiplying W and Y by these on the right inverts the Kronecker approximation 1⊗r of their metrics."""
    D = point.gradient.shape[-1]
    reduced = np.stack([np.einsum("ijik->kj", N.reshape(D, D, D, D)) / D for N in point.metrics])
    return np.linalg.inv(reduced + 1e-6 * np.eye(D)) / DENSITY**2


def direction(point, pairs, scale):
    """The two loops of L-BFGS. Returns the step and the scale of the preconditioner."""
    inverse, q, alphas = preconditioner(point), point.gradient.copy(), []
    for s, y in reversed(pairs):
        alphas.append(dot(s, q) / dot(s, y))
        q -= alphas[-1] * y
    if pairs:
        s, y = pairs[-1]
        scale = dot(s, y) / dot(y, y @ inverse)
    d = scale * q @ inverse
    for (s, y), alpha in zip(pairs, reversed(alphas), strict=True):
        d += (alpha - dot(y, d) / dot(s, y)) * s
    return -d, scale


def minimise(state, *terms):
    Q, R, B = state
    state = Q, R, B / np.sqrt(evaluate(state, *terms).norm)
    point = evaluate(state, *terms)
    pairs, history, scale = [], [point.value], 0.1
    for iteration in range(MAX_ITERATIONS):
        d, scale = direction(point, pairs, scale)
        step, slope = 1.0, 2 * dot(point.gradient, d)
        for _ in range(25):
            trial = retract(state, step * d)
            new = evaluate(trial, *terms)
            rise = new.value - point.value
            if rise <= 1e-4 * step * slope:
                break
            step *= np.clip(-slope * step / (2 * (rise - slope * step)), 0.1, 0.5) if np.isfinite(rise) else 0.1
        else:
            break
        if dot(d, new.gradient - point.gradient) > 0:
            pairs = [*pairs, (step * d, new.gradient - point.gradient)][-MEMORY:]
        if not pairs:
            scale *= 2 * step
        state, point = trial, new
        history.append(point.value)
        if iteration > 20 and history[-20] - point.value < TOLERANCE * abs(point.value):
            break
    return state, point


def grow(state, D, rng):
    """Embed the state in bond dimension D as a block-triangular one, and perturb it."""
    Q, R, B = state
    old, extra = len(Q), D - len(Q)

    def noise(*shape):
        return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) * np.sqrt(DENSITY / (2 * D))

    X, Y, zero = noise(old, extra), noise(extra, extra), np.zeros((extra, old))
    Q = np.block([[Q, -dag(R) @ X], [zero, -(dag(X) @ X + dag(Y) @ Y) / 2]])
    step = np.zeros((2, D, D), complex)
    step[0, old:, :old] = 1e-2 * noise(extra, old)
    return retract((Q, np.block([[R, X], [zero, Y]]), scipy.linalg.block_diag(B, np.zeros((extra, extra)))), step)


def solve(schedule=SCHEDULE):
    """The energy, corrected along μ to ⟨N⟩ = N."""
    rng, mu = np.random.default_rng(0), FIRST_MU
    state = tuple(np.array([[entry]], complex) for entry in (-DENSITY / 2, DENSITY**0.5, 1))
    for D, epsilon, cross in schedule:
        if D > len(state[0]):
            state = grow(state, D, rng)
        state, point = minimise(state, mu, epsilon, cross)
        energy, mu = point.energy - (point.mu + mu) / 2 * (point.particles - PARTICLES), point.mu
    return energy


if __name__ == "__main__":
    print(json.dumps({"energy": solve()}))
