"""What the solvers return."""

from collections.abc import Callable
from math import pi

import attrs
from numpy.typing import ArrayLike

from ._ring import Real, real_array


@attrs.frozen
class State:
    """The energy, current and density of a ground state."""

    energy: float
    current: float
    _profile: Callable[[Real], Real] = attrs.field(repr=False, eq=False)

    def density(self, x: ArrayLike) -> float | Real:
        """⟨ψ†ψ(x)⟩ at a position or an array of them. On a ring it is periodic; a trap is centred on 0."""
        positions = real_array("x", x)
        values = self._profile(positions)
        return values if positions.ndim else float(values)


@attrs.frozen
class Expansion:
    """Energy and current from a truncated expansion."""

    energy: float
    current: float


@attrs.frozen
class Estimate:
    """Extrapolated energy and current, with their estimated absolute errors."""

    energy: float
    current: float
    energy_error: float
    current_error: float


@attrs.frozen
class TwoSpecies:
    """The `energy` of two species, and their `currents` I_a = −(1/2π) ∂E/∂Ω_a by name."""

    energy: float
    currents: dict[str, float]

    @property
    def current(self) -> float:
        """The current of both together."""
        return sum(self.currents.values())


@attrs.frozen
class EstimatedTwoSpecies(TwoSpecies):
    """Extrapolated `TwoSpecies`, with the estimated absolute `energy_error` and `current_errors`."""

    energy_error: float
    current_errors: dict[str, float]

    @property
    def current_error(self) -> float:
        """The error of `current`."""
        return sum(self.current_errors.values())


@attrs.frozen
class JastrowRing:
    """The ground state's `energy`, and the force `pair` for which it is exact."""

    energy: float
    _length: float
    _strength: float

    def pair(self, r: ArrayLike) -> Real:
        """w(r), to give to `cmpsmanifold.pair`."""
        return self._strength * ((real_array("r", r) / self._length % 1 - 0.5) ** 2 - 1 / 12)


@attrs.frozen
class Bulk:
    """The infinite uniform gas at density ρ: `energy` is E/(Lρ³) and `chemical_potential` is μ/ρ²."""

    energy: float
    chemical_potential: float
    luttinger_parameter: float

    @property
    def sound_velocity(self) -> float:
        """v/ρ = 2π/K, where K is the `luttinger_parameter`."""
        return 2 * pi / self.luttinger_parameter


@attrs.frozen
class PairedState:
    """⟨H⟩, without −μN, and ⟨N⟩ of a state that has no fixed particle number."""

    energy: float
    particles: float


@attrs.frozen(eq=False)
class Levels:
    """The `energies` and `currents` of the lowest levels. Degenerate ones stand in rising order of current."""

    energies: Real
    currents: Real

    @property
    def gaps(self) -> Real:
        """E₁ − E₀, E₂ − E₀, …"""
        return self.energies[1:] - self.energies[0]


@attrs.frozen(eq=False)
class EstimatedLevels(Levels):
    """Extrapolated levels, with the estimated absolute `energy_errors` and `current_errors`."""

    energy_errors: Real
    current_errors: Real


@attrs.frozen(eq=False)
class Quench:
    """A gas in real time, with one entry for each of the `times`.

    `echo` is |⟨Ψ(0)|Ψ(t)⟩|². `current_error` and `density_error` are the absolute changes under the last doubling of
    the orbitals and of the time steps; the density's is the largest along the ring.
    """

    times: Real
    energy: Real
    current: Real
    echo: Real
    current_error: Real
    density_error: Real
    _profile: Callable[[Real], Real] = attrs.field(repr=False)

    def density(self, x: ArrayLike) -> Real:
        """⟨ψ†ψ(x, t)⟩. The first axis runs over the times, and the others are those of x."""
        return self._profile(real_array("x", x))
