"""The Gross-Pitaevskii ground state, as one polynomial on [0, L] so that the kink at the barrier is exact."""

from collections.abc import Callable
from math import pi

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, special

from .._base.checks import non_negative, positive, whole
from .._base.errors import InputError, NumericalError
from ._records import State
from ._ring import Complex, Real, checked_length, reduced_flux, scaled_barrier

_DEGREES = (48, 96, 192, 384)


class _Functional:
    """The energy per particle at unit length, for a normalised field given at the Gauss-Lobatto nodes in [0, 1)."""

    def __init__(self, degree: int, coupling: float, barrier: float, flux: float) -> None:
        self.coupling, self.barrier = coupling, barrier
        y = np.r_[-1.0, special.roots_jacobi(degree - 1, 1, 1)[0], 1.0]
        top = special.eval_legendre(degree, y)
        derivative = 2 * top[:, None] / top / (y[:, None] - y + np.eye(degree + 1))
        derivative -= np.diag(derivative.sum(1))
        self.nodes = y[:-1]  # y = 2x − 1
        self.weights = 1 / (degree * (degree + 1) * top**2)
        self.wrap = np.eye(degree)[np.arange(degree + 1) % degree]  # ψ(1) = ψ(0)
        self.mass = self.weights @ self.wrap
        self.vandermonde = legendre.legvander(y, degree)
        self.momentum = -1j * derivative @ self.wrap - 2 * pi * flux * self.wrap
        self.linear = self.momentum.conj().T @ (self.weights[:, None] * self.momentum)
        self.linear[0, 0] += barrier

    def normalised(self, psi: Complex) -> Complex:
        return psi / np.sqrt(self.mass @ np.abs(psi) ** 2)

    def series(self, psi: Complex) -> Complex:
        """The field's Legendre coefficients."""
        return linalg.solve(self.vandermonde, self.wrap @ psi)

    def energy(self, psi: Complex) -> float:
        kinetic = self.weights @ np.abs(self.momentum @ psi) ** 2
        return float(kinetic + self.coupling * self.mass @ np.abs(psi) ** 4 + self.barrier * abs(psi[0]) ** 2)

    def current(self, psi: Complex) -> float:
        """I = 2 Re ∫ ψ* (−i∂ − 2πΩ) ψ dx."""
        return float(2 * self.weights @ ((self.wrap @ psi).conj() * (self.momentum @ psi)).real)

    def derivatives(self, psi: Complex) -> tuple[Real, Real]:
        """Half the gradient and half the Hessian of E − μN in (Re ψ, Im ψ), at the field's own μ."""
        strength = 2 * self.coupling * self.mass
        force = self.momentum.conj().T @ (self.weights * (self.momentum @ psi)) + strength * np.abs(psi) ** 2 * psi
        force[0] += self.barrier * psi[0]
        mu = np.vdot(psi, force).real
        normal = self.linear + np.diag(2 * strength * np.abs(psi) ** 2 - mu * self.mass)
        anomalous = np.diag(strength * psi**2)
        plus, minus = normal + anomalous, normal - anomalous
        return _split(force - mu * self.mass * psi), np.block([[plus.real, -minus.imag], [plus.imag, minus.real]])


def _split(field: Complex) -> Real:
    return np.concatenate([field.real, field.imag])


def _minimise(functional: _Functional, psi: Complex) -> Complex:
    """Newton steps at fixed norm and global phase, damped until they lower the energy (Levenberg-Marquardt)."""
    psi = functional.normalised(psi)
    energy, metric = functional.energy(psi), np.diag(np.tile(functional.mass, 2))
    damping = 1.0
    for _ in range(500):
        scale = 1 + abs(energy) + functional.coupling
        gradient, hessian = functional.derivatives(psi)
        fixed = np.stack([_split(functional.mass * psi), _split(1j * functional.mass * psi)], 1)
        try:
            factor = linalg.cho_factor(hessian + scale * (fixed @ fixed.T + damping * metric))
        except linalg.LinAlgError:
            damping *= 4
            continue
        step, reaction = linalg.cho_solve(factor, gradient), linalg.cho_solve(factor, fixed)
        step -= reaction @ np.linalg.solve(fixed.T @ reaction, fixed.T @ step)
        trial = functional.normalised(psi - step[: len(psi)] - 1j * step[len(psi) :])
        if gradient @ step < 1e-20 * scale and damping < 1e-3:
            return trial
        trial_energy = functional.energy(trial)
        if trial_energy <= energy + 1e-13 * scale:
            psi, energy, damping = trial, trial_energy, damping / 5
        else:
            damping *= 4
    raise NumericalError("the Gross-Pitaevskii iteration did not converge")


def _lowest(functional: _Functional, start: Complex, flux: float) -> Complex:
    """The minimum whose current opposes the flux. The other is the metastable one of the next winding."""
    psi = _minimise(functional, start)
    if functional.current(psi) * flux > 1e-9:
        mirrored = psi.conj() * np.exp(1j * pi * np.sign(flux) * (functional.nodes + 1))
        psi = _minimise(functional, mirrored)
    return psi


def gross_pitaevskii(
    particles: float, length: float, coupling: float, barrier: float, flux: float = 0.0, degree: int | None = None
) -> State:
    """The minimum of E = ∫ |(∂ − 2πiΩ/L)ψ|² + c|ψ|⁴ dx + U₀|ψ(0)|² at ∫ |ψ|² dx = N, which need not be whole.

    This is the best coherent state; pass c(N − 1)/N for the product state of exactly N bosons. At Ω = ½ two minima
    with opposite currents can have the same energy. The one returned continues the solution from below.

    ψ is a polynomial whose degree is doubled until it is resolved, unless `degree` (8 to 384) fixes it.
    Limits: cNL ≤ 1e6 and U₀L ≥ −1,000.
    """
    particles, length, flux = positive("particles", particles), checked_length(length), reduced_flux(flux)
    strength = non_negative("coupling", coupling) * particles * length
    if strength > 1e6:
        raise InputError(f"coupling × particles × length is {strength:g}, past the limit of 1e6; choose smaller values")
    scaled = scaled_barrier(barrier, length, deepest=1e3)

    # The start is uniform, apart from the dip that a high barrier needs.
    depth = max(scaled, 0) / (max(scaled, 0) + 10)
    series = legendre.poly2leg(np.array([1, 0, -depth], dtype=complex))
    for size in _DEGREES if degree is None else (whole("degree", degree, least=8, most=_DEGREES[-1]),):
        functional = _Functional(size, strength, scaled, flux)
        psi = _lowest(functional, np.asarray(legendre.legval(functional.nodes, series), dtype=complex), flux)
        series = functional.series(psi)
        if degree is not None or np.abs(series[-4:]).max() < 1e-9:
            return State(
                particles * functional.energy(psi) / length**2,
                particles * functional.current(psi) / length**2,
                _profile(series * np.sqrt(particles / length), length),
            )
    raise NumericalError(f"a polynomial of degree {_DEGREES[-1]} does not resolve the Gross-Pitaevskii field")


def _profile(series: Complex, length: float) -> Callable[[Real], Real]:
    """|ψ(x)|² from the Legendre coefficients of ψ."""
    return lambda x: np.abs(legendre.legval(2 * np.mod(x, length) / length - 1, series)) ** 2
