"""The Gross-Pitaevskii ground state, as a polynomial between barriers so that the kinks at them are exact."""

import functools
from collections.abc import Callable
from math import pi

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, sparse, special
from scipy.sparse.linalg import spsolve

from .._base.arrays import Array
from .._base.checks import non_negative, positive, whole
from .._base.errors import InputError, NumericalError
from ._landscape import Barriers, Landscape, Potential, landscape
from ._mesh import Mesh, refined
from ._records import State
from ._ring import Complex, Real, checked_length, reduced_flux

_DEGREES = (48, 96, 192, 384)
_WEAK_LINKS = 4  # how many of the density's lowest minima are tried as the place where the phase slips


class _Functional:
    """The energy per particle at unit length, for a normalised field given at the `nodes` in [0, 1).

    `value` and `slope` take it to the points that `weights` integrates over. `potential` weighs |ψ|² at the nodes.
    """

    def __init__(
        self, nodes: Real, weights: Real, value: Array, slope: Array, potential: Real, coupling: float, flux: float
    ) -> None:
        self.nodes, self.weights, self.value = nodes, weights, value
        self.potential, self.coupling, self.mass = potential, coupling, value.T @ weights
        self.momentum = -1j * slope - 2 * pi * flux * value
        self.linear = np.asarray(self.momentum.conj().T @ (sparse.diags(weights) @ self.momentum) + np.diag(potential))

    def normalised(self, psi: Complex) -> Complex:
        return psi / np.sqrt(self.mass @ np.abs(psi) ** 2)

    def energy(self, psi: Complex) -> float:
        kinetic, density = self.weights @ np.abs(self.momentum @ psi) ** 2, np.abs(psi) ** 2
        return float(kinetic + self.coupling * self.mass @ density**2 + self.potential @ density)

    def current(self, psi: Complex) -> float:
        """I = 2 Re ∫ ψ* (−i∂ − 2πΩ) ψ dx."""
        return float(2 * self.weights @ ((self.value @ psi).conj() * (self.momentum @ psi)).real)

    def derivatives(self, psi: Complex) -> tuple[Real, Real]:
        """Half the gradient and half the Hessian of E − μN in (Re ψ, Im ψ), at the field's own μ."""
        strength = 2 * self.coupling * self.mass
        force = self.momentum.conj().T @ (self.weights * (self.momentum @ psi)) + strength * np.abs(psi) ** 2 * psi
        force += self.potential * psi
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
        mirrored = psi.conj() * np.exp(2j * pi * np.sign(flux) * functional.nodes)
        psi = _minimise(functional, mirrored)
    return psi


def _one_polynomial(degree: int, coupling: float, barrier: float, flux: float) -> tuple[_Functional, Array]:
    """The functional with one barrier at 0, and the matrix that takes Legendre coefficients to values."""
    y = np.r_[-1.0, special.roots_jacobi(degree - 1, 1, 1)[0], 1.0]  # Gauss-Lobatto nodes, y = 2x − 1
    top = special.eval_legendre(degree, y)
    derivative = 2 * top[:, None] / top / (y[:, None] - y + np.eye(degree + 1))
    derivative -= np.diag(derivative.sum(1))
    wrap = np.eye(degree)[np.arange(degree + 1) % degree]  # ψ(1) = ψ(0)
    weights = 1 / (degree * (degree + 1) * top**2)
    functional = _Functional((y[:-1] + 1) / 2, weights, wrap, derivative @ wrap, barrier * wrap[0], coupling, flux)
    return functional, legendre.legvander(y, degree)


def _cooled(functional: _Functional, psi: Complex) -> Complex:
    """Backward Euler steps in imaginary time, without flux. They keep ψ free of nodes, which trap Newton's steps."""
    linear, mass = sparse.csc_matrix(functional.linear.real), functional.mass
    wells = -np.minimum(functional.potential, 0).sum()
    floor = max((functional.potential / mass).min(), -wells - wells**2) - 1
    psi = functional.normalised(np.abs(psi) + 0j)
    for _ in range(300):
        field, previous = 2 * functional.coupling * np.abs(psi) ** 2, psi
        solved = spsolve(linear + sparse.diags(mass * (field + field.max() - floor)), mass * psi.real)
        psi = functional.normalised(np.abs(solved) + 0j)
        if mass @ np.abs(psi - previous) ** 2 < 1e-10:
            break
    return psi


def _relaxed(
    ring: Landscape, strength: float, flux: float, mesh: Mesh, start: Complex
) -> tuple[Mesh, _Functional, Complex]:
    """The minimum below a field on `mesh`, which is refined until it resolves it."""

    def solve(finer: Mesh) -> tuple[tuple[Mesh, _Functional, Complex], Complex]:
        nonlocal mesh, start
        potential = finer.potential(ring)
        functional = _Functional(finer.nodes, finer.weights, finer.value, finer.slope, potential, strength, flux)
        psi = mesh.at(start, finer.nodes)[:, 0]
        psi = _lowest(functional, psi if flux else _cooled(functional, psi), flux)
        mesh, start = finer, psi
        return (finer, functional, psi), psi[:, None]

    return refined(mesh, solve)


def field_in(
    ring: Landscape, particles: float, strength: float, flux: float
) -> tuple[float, float, Callable[[Real], Real]]:
    """Energy, current and density in any landscape, for cNL = `strength`.

    Without flux the energy is convex in the density, and has one minimum. With flux there may be one for each weak
    link, where the phase slips, so several are tried.
    """
    mesh = Mesh.around(ring.barriers, ring.walls, 6)
    best = _relaxed(ring, strength, 0.0, mesh, np.ones(len(mesh.nodes), complex))
    if flux and not ring.walls:
        mesh, amplitude = best[0], np.abs(best[2])
        minima = np.flatnonzero((amplitude <= np.roll(amplitude, 1)) & (amplitude <= np.roll(amplitude, -1)))
        links = mesh.nodes[minima[np.argsort(amplitude[minima])][:_WEAK_LINKS]]
        starts = [amplitude * np.exp(2j * pi * flux * np.mod(mesh.nodes - link, 1)) for link in links]
        found = [_relaxed(ring, strength, flux, mesh, start) for start in (amplitude + 0j, *starts)]
        best = min(found, key=lambda minimum: minimum[1].energy(minimum[2]))
    mesh, functional, psi = best
    current = 0.0 if ring.walls else functional.current(psi)
    scale = particles / ring.length**2
    return scale * functional.energy(psi), scale * current, mesh.profile(np.sqrt(particles) * psi, ring.length)


def gross_pitaevskii(
    particles: float,
    length: float,
    coupling: float,
    barrier: float = 0.0,
    flux: float = 0.0,
    degree: int | None = None,
    *,
    barriers: Barriers = (),
    potential: Potential | None = None,
) -> State:
    """The minimum of E = ∫ |(∂ − 2πiΩ/L)ψ|² + V|ψ|² + c|ψ|⁴ dx + Σ U|ψ(x)|² at ∫ |ψ|² dx = N, which need not be whole.

    This is the best coherent state; pass c(N − 1)/N for the product state of exactly N bosons. At Ω = ½ two minima
    with opposite currents can have the same energy. The one returned continues the solution from below.

    ψ is a polynomial whose degree is doubled until it is resolved, unless `degree` (8 to 384) fixes it. With
    `barriers` or a `potential` it is made of pieces, which are halved instead. Limits: cNL ≤ 1e6 and UL ≥ −1,000.
    """
    particles, length, flux = positive("particles", particles), checked_length(length), reduced_flux(flux)
    strength = non_negative("coupling", coupling) * particles * length
    if strength > 1e6:
        raise InputError(f"coupling × particles × length is {strength:g}, past the limit of 1e6; choose smaller values")
    ring = landscape(length, barrier, barriers, potential, deepest=1e3)
    if not ring.is_simple:
        if degree is not None:
            raise InputError("degree is for a single barrier; leave it out with barriers or a potential")
        return State(*field_in(ring, particles, strength, flux))
    scaled = ring.barriers.get(0.0, 0.0)

    # The start is uniform, apart from the dip that a high barrier needs.
    depth = max(scaled, 0) / (max(scaled, 0) + 10)
    series = legendre.poly2leg(np.array([1, 0, -depth], dtype=complex))
    for size in _DEGREES if degree is None else (whole("degree", degree, least=8, most=_DEGREES[-1]),):
        functional, vandermonde = _one_polynomial(size, strength, scaled, flux)
        psi = _lowest(functional, np.asarray(legendre.legval(2 * functional.nodes - 1, series), dtype=complex), flux)
        series = linalg.solve(vandermonde, functional.value @ psi)
        if degree is not None or np.abs(series[-4:]).max() < 1e-9:
            return State(
                particles * functional.energy(psi) / length**2,
                particles * functional.current(psi) / length**2,
                functools.partial(_density, series * np.sqrt(particles / length), length),
            )
    raise NumericalError(f"a polynomial of degree {_DEGREES[-1]} does not resolve the Gross-Pitaevskii field")


def _density(series: Complex, length: float, x: Real) -> Real:
    """|ψ(x)|² from the Legendre coefficients of ψ."""
    return np.abs(legendre.legval(2 * np.mod(x, length) / length - 1, series)) ** 2
