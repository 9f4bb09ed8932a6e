"""Ground states by other means than a cMPS, for any potential and barriers."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from cmpsmanifold import exact


class Reference(NamedTuple):
    name: str
    energy: float
    current: float = 0.0
    error: float = 0.0  # of the energy
    current_error: float = 0.0


def bogoliubov(
    particles: int, length: float, coupling: float, flux: float, potential: Callable, modes: int = 192
) -> float:
    """The best product state's energy, plus the zero-point energy of its phonons, in plane waves.

    The relative error is of the order of γ. The potential must be smooth.
    """
    g, x = coupling * (particles - 1), np.arange(modes) * length / modes
    squares = (2 * np.pi / length * (np.fft.fftfreq(modes, 1 / modes) - flux + round(flux))) ** 2
    h = linalg.circulant(np.fft.ifft(squares)) + np.diag(potential(x))
    f = linalg.eigh(h)[1][:, 0] * (modes / length) ** 0.5
    f = np.abs(f) + length**-0.5 + 0j
    for _ in range(5000):
        f /= linalg.norm(f) * (length / modes) ** 0.5
        local = 2 * g * np.abs(f) ** 2
        mu = np.vdot(f, h @ f + local * f).real * length / modes
        if linalg.norm(h @ f + (local - mu) * f) < 1e-8 * abs(mu) * linalg.norm(f):
            break
        pace = local.max() - potential(x).min() + length**-2
        f = linalg.solve(h + np.diag(local + pace), f, assume_a="pos")
    beside = linalg.null_space(f.conj()[None])
    A = beside.conj().T @ (h + np.diag(2 * local - mu)) @ beside
    B = beside.conj().T @ np.diag(2 * g * f**2) @ beside.conj()
    rates = linalg.eigvals(np.block([[A, B], [-B.conj(), -A.conj()]])).real
    beyond = np.mean(local**2) / 2 * (length / 2 / np.pi) ** 2 * 2 / (modes / 2)  # Σ (gn)²/4k² over the rest, twice
    return (
        particles * (mu - np.mean(local**2) * length / 4 / g) + (rates[rates > 0].sum() - A.trace().real - beyond) / 2
    )


def on_ring(
    particles: int,
    length: float,
    coupling: float,
    flux: float,
    barriers: Sequence[tuple[float, float]] = (),
    potential: Callable | None = None,
) -> Reference:
    """Whichever solver holds: any ring without a potential's or barrier's, few particles, or very strong or weak c."""
    gamma, more = coupling * length / particles, {"barriers": barriers, "potential": potential}
    if not barriers and potential is None:
        current = -particles * (flux - round(flux)) * 4 * math.pi / length**2
        return Reference("Bethe", exact.bethe_ring(particles, length, coupling, flux), current)
    if potential is None and [height for _, height in barriers] == [math.inf]:
        return Reference("Bethe", exact.bethe_box(particles, length, coupling))
    if particles == 1:
        one = exact.ideal(1, length, flux=flux, **more)
        return Reference("one body", one.energy, one.current)
    if potential is None and len(barriers) == 1:
        more = {"barrier": barriers[0][1]}
    if particles <= (4 if "barrier" in more else 3) and gamma < 500:
        few = exact.few_body(particles, length, coupling, flux=flux, **more)
        return Reference("few-body", few.energy, few.current, few.energy_error, few.energy_error / 2)
    if gamma >= 500:
        strong, hard = (
            solver(particles, length, *c, flux=flux, **more)
            for solver, c in ((exact.strong_coupling, [coupling]), (exact.tonks, []))
        )
        # For the uniform gas the first order is −4/γ of the kinetic energy, and the second +12/γ².
        second = 3 / gamma * (hard.energy - strong.energy)
        return Reference(
            "1/c", strong.energy + second, strong.current, second / 2, 3 / gamma * abs(hard.current - strong.current)
        )
    if gamma > 1e-3 or barriers or potential is None:
        raise ValueError("no solver holds for this ring")
    energies = [
        bogoliubov(particles, length, coupling, flux + step, potential) for step in ((-1e-3, 1e-3) if flux else (0,))
    ]
    energy, current = float(np.mean(energies)), -(energies[-1] - energies[0]) / 2e-3 / (2 * math.pi)
    return Reference("Bogoliubov", energy, current, 0.3 * gamma * abs(energy), gamma * abs(current))


def in_trap(particles: int, coupling: float, frequency: float) -> Reference:
    if particles == 2:
        return Reference("two-body", exact.trapped_pair(coupling, frequency))
    hard = coupling > 100 * (particles * frequency) ** 0.5
    level = particles * frequency if hard else (1.5 * coupling * particles * frequency / 2) ** (2 / 3) + frequency
    length = 4 / frequency * (level + 12 * frequency) ** 0.5
    return on_ring(particles, length, coupling, 0.0, potential=lambda x: (frequency * (x - length / 2)) ** 2 / 4)
