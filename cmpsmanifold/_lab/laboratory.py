"""A ring or a tube in SI units, and its translation to ħ = 1, m = ½ with the micrometre as the unit of length."""

from __future__ import annotations

import math
import reprlib
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import constants

from .._base import caveats, checks
from .._base.arrays import Real
from .._base.errors import InputError, warn
from .._plugins.building import hamiltonian
from .._solve.result import Result
from .atoms import isotope_of
from .quantities import ENERGY, FREQUENCY, LENGTH, MASS, TIME, Kind, Quantity, quantity

_UNIT = 1e-6  # metres
_OLSHANII = 1.4603545088095868 / math.sqrt(2)  # −ζ(½)/√2

_CROWDED = 0.2
"""The largest μ/ħω⊥ of a one-dimensional gas. The cloud then swells enough to lower μ by a tenth."""

_THICK = 0.2
"""The largest a⊥/R of a thin ring. Curvature then changes the energy of a rotation by about (a⊥/R)²."""

ARGUMENTS = {
    "atom": "The isotope, such as Rb87 or Li6.",
    "mass": "The mass of one atom, in place of the isotope, such as '86.9 u'.",
    "statistics": "With a mass: bose, which is the default, or fermi.",
    "radius": "The ring's radius, such as '5 um'.",
    "axial_frequency": "In place of a radius, ω/2π of a harmonic trap along a tube, such as '50 Hz'.",
    "transverse_frequency": "The transverse trap's ω⊥/2π, such as '20 kHz'.",
    "scattering_length": "The three-dimensional scattering length, such as '100 a0'.",
}
"""What `Laboratory` takes, for the command and run files."""

DRIVES = {
    "barrier_height": "The barrier's peak, such as '50 nK' or '1 kHz'.",
    "barrier_waist": "The barrier's 1/e² radius, such as '1 um'.",
    "rotation_frequency": "The barrier's turns per second, such as '1 Hz'.",
}
"""What `Laboratory.hamiltonian` takes."""


class LaboratoryWarning(UserWarning):
    """The laboratory's gas is not one-dimensional, so the model describes it badly."""


def _within(name: str, value: object, kind: Kind, least: float, most: float, example: str) -> float:
    """A quantity within limits that no experiment passes, which catch a number in the wrong unit."""
    if value is None:
        raise InputError(f"{name} is missing; give {kind.noun}, such as {example!r}")
    number = quantity(name, value, kind)
    if not least <= number <= most:
        raise InputError(
            f"{name} is {number:g} {kind.si}, and must lie between {least:g} and {most:g} {kind.si}. "
            f"Plain numbers are in SI units; or give the unit, as in {example!r}"
        )
    return number


def _scaled(name: str, values: ArrayLike, factor: float, kind: Kind | None = None) -> Any:
    """A float for a number, and an array for an array. With a `kind`, text with a unit counts as a number."""
    array = checks.array_of(values)
    if kind is not None and array.dtype.kind == "U":
        array = np.reshape([quantity(name, str(text), kind) for text in array.flat], array.shape)
    if array.dtype.kind not in "iuf":
        hint = f"; give its .{name}, or use summary(result)" if isinstance(values, Result) else ""
        raise InputError(f"{name} must be a real number or an array of them, not {reprlib.repr(values)}{hint}")
    return array.astype(float) * factor if array.ndim else float(array) * factor


@attrs.frozen(init=False)
class Laboratory:
    """Atoms in a ring or a tube: makes Hamiltonians from a laboratory's numbers, and converts results back.

    Each quantity is a number in SI units, or text with a unit such as "5 um", "20 kHz" or "100 a0". The attributes of
    the same names hold SI numbers. The Hamiltonians measure lengths in micrometres and energies in ħ²/(2m µm²).

    Args:
        atom: an isotope, such as "Rb87". A fermion such as "Li6" has the two spin states `up` and `down`.
        mass: the mass of one atom, in place of `atom`.
        statistics: "bose" or "fermi", for a `mass`. The default is "bose".
        radius: the ring's radius R.
        axial_frequency: ω/2π of a harmonic trap along a straight tube, in hertz, in place of `radius`.
        transverse_frequency: ω⊥/2π of the round transverse trap, in hertz.
        scattering_length: the three-dimensional scattering length a. For bosons on a ring it must lie from zero up to
            the confinement resonance.

    A `LaboratoryWarning` says when the gas is not one-dimensional: see `check`.
    """

    atom: str | None
    mass: float
    statistics: str
    radius: float | None
    axial_frequency: float | None
    transverse_frequency: float
    scattering_length: float

    def __init__(
        self,
        atom: str | None = None,
        *,
        mass: Quantity | None = None,
        statistics: str | None = None,
        radius: Quantity | None = None,
        axial_frequency: Quantity | None = None,
        transverse_frequency: Quantity,
        scattering_length: Quantity,
    ) -> None:
        if atom is None and mass is None:
            raise InputError("give an atom, such as 'Rb87', or a mass")
        if statistics not in (None, "bose", "fermi"):
            raise InputError(f"statistics must be 'bose' or 'fermi', not {reprlib.repr(statistics)}")
        kilograms, own = (0.0, statistics or "bose") if atom is None else isotope_of(atom)
        given = kilograms if mass is None else _within("mass", mass, MASS, 1e-36, 1e-22, "86.9 u")
        if atom is not None and given != kilograms:
            raise InputError("give either the atom or the mass, not both")
        if statistics not in (None, own):
            raise InputError(f"{atom!r} has the statistics {own!r}; leave statistics out")
        if (radius is None) == (axial_frequency is None):
            raise InputError(
                "give either a ring's radius, such as '5 um', or a tube's axial_frequency, such as '50 Hz'"
            )
        self.__attrs_init__(
            atom,
            given,
            own,
            None if radius is None else _within("radius", radius, LENGTH, 1e-8, 0.1, "5 um"),
            _within("axial_frequency", axial_frequency, FREQUENCY, 1e-3, 1e15, "50 Hz") if radius is None else None,
            _within("transverse_frequency", transverse_frequency, FREQUENCY, 1e-3, 1e15, "20 kHz"),
            _within("scattering_length", scattering_length, LENGTH, -1e-4, 1e-4, "100 a0"),
        )
        resonance = self.transverse_length / _OLSHANII
        if self.radius and own == "bose" and not 0 <= self.scattering_length < resonance:
            cause = "negative" if self.scattering_length < 0 else "at or past the confinement resonance"
            raise InputError(
                f"scattering_length = {self.scattering_length:g} m is {cause}, and bosons on a ring cannot attract; "
                f"choose it from 0 to below the resonance at {resonance:.4g} m, which a weaker trap raises"
            )
        if self.axial_frequency and self.axial_frequency > _CROWDED * self.transverse_frequency:
            warn(
                f"the gas is not one-dimensional: axial_frequency is more than {_CROWDED:g} of transverse_frequency; "
                "raise the latter (both are in hertz)",
                LaboratoryWarning,
            )
        if self.radius and self.transverse_length > _THICK * self.radius:
            warn(
                f"the gas is not one-dimensional: its transverse length, {self.transverse_length:.3g} m, is more than "
                f"{_THICK:g} of the radius; raise transverse_frequency (it is in hertz) or the radius",
                LaboratoryWarning,
            )

    @property
    def transverse_length(self) -> float:
        """a⊥ = √(ħ/mω⊥), in metres."""
        return math.sqrt(constants.hbar / (self.mass * 2 * math.pi * self.transverse_frequency))

    @property
    def length(self) -> float:
        """The Hamiltonian's `length`: the circumference in micrometres, which is infinite for a tube."""
        return 2 * math.pi * self.radius / _UNIT if self.radius else math.inf

    @property
    def frequency(self) -> float:
        """The Hamiltonian's `frequency`: ħω of the axial trap in the unit of energy, which is zero for a ring."""
        return 2 * math.pi * (self.axial_frequency or 0.0) / self._rate

    @property
    def coupling(self) -> float:
        """The Hamiltonian's `coupling` c = mg/ħ² per micrometre, with Olshanii's g = 2ħω⊥a / (1 − 1.0326 a/a⊥)."""
        a, width = self.scattering_length, self.transverse_length
        return 2 * a * _UNIT / (width * rest) if (rest := width - _OLSHANII * a) else math.inf

    @property
    def _rate(self) -> float:
        """The unit of energy over ħ, per second."""
        return constants.hbar / (2 * self.mass * _UNIT**2)

    @property
    def _quantum(self) -> float:
        """The rotation frequency of one flux quantum, ħ/(2πmR²)."""
        if self.radius is None:
            raise InputError("a tube has no rotation and no flux; leave them out, or give a ring's radius")
        return constants.hbar / (2 * math.pi * self.mass * self.radius**2)

    def _density(self, particles: float) -> float:
        """A ring's mean density, or an estimate of a tube's at its centre, between its exact limits."""
        N, c, omega = checks.positive("particles", particles), self.coupling, self.frequency
        if self.radius:
            return N / self.length
        tonks, ideal = math.sqrt(N * omega) / math.pi, N * math.sqrt(omega / (2 * math.pi))
        if self.statistics == "fermi":
            return tonks * (1 + (math.sqrt(2) - 1) / (1 + max(c, 0) / (math.pi**2 * tonks)))
        if c <= 0:
            return math.hypot(ideal, c * N * (N - 1) / 4)
        thomas_fermi = (3 * N * omega / 4) ** (2 / 3) / (2 * c ** (1 / 3))
        return tonks + 1 / math.hypot(1 / (ideal - tonks), 1 / (thomas_fermi + 1e-300)) if ideal > tonks else ideal

    def gamma(self, particles: float) -> float:
        """The Lieb-Liniger parameter γ = c/ρ for this many atoms. In a tube, ρ is estimated at the centre."""
        return self.coupling / self._density(particles)

    def check(self, particles: float) -> float:
        """Return μ/ħω⊥ for this many atoms, and warn if it is above 0.2, where the gas is not one-dimensional.

        μ is estimated to a fifth from its two limits, 1/μ = 1/(2cρ) + 1/(πρ)² at the ρ of `gamma`. Fermions start from
        their Fermi energy, and an attraction counts by its binding energy. Solving a Hamiltonian of this laboratory
        calls this, and so does `summary`.
        """
        density, c, fermi = self._density(particles), self.coupling, self.statistics == "fermi"
        tonks = (math.pi * density) ** 2
        potential = 1 / (1 / (2 * c * density) + 1 / tonks) if c > 0 else 0.0
        potential = tonks / 4 + 0.75 * potential if fermi else potential
        potential = max(potential, (min(c, 0) * (1 if fermi else particles - 1)) ** 2 / (2 if fermi else 4))
        ratio = float(self.hertz(potential)) / self.transverse_frequency
        if ratio > _CROWDED:
            warn(
                f"the gas is not one-dimensional: with {particles:g} atoms its chemical potential is about "
                f"{ratio:.2g} ħω⊥, and should be below {_CROWDED:g}; use fewer atoms or a "
                + ("larger ring" if self.radius else "weaker axial trap"),
                LaboratoryWarning,
            )
        return ratio

    def hamiltonian(
        self,
        *,
        barrier_height: Quantity = 0.0,
        barrier_waist: Quantity | None = None,
        rotation_frequency: Quantity = 0.0,
    ) -> Any:
        """The gas in the frame that turns with the barrier: a `gaussian-ring`, or `lieb-liniger` without a barrier.

        A tube gives a `double-well`, or a `harmonic-trap`. Fermions take no barrier, and give `gaudin-yang` or
        `fermi-trap`.

        Args:
            barrier_height: V₀ of V = V₀ exp(−2x²/w²), in kelvin, or as text such as "50 nK" or "1 kHz". A negative
                one is a well.
            barrier_waist: the 1/e² radius w, in metres.
            rotation_frequency: the barrier's turns per second f, towards rising x. The flux is 2πfmR²/ħ.
        """
        kelvin = _within("barrier_height", barrier_height, ENERGY, -1e-2, 1e-2, "50 nK")
        rotation = quantity("rotation_frequency", rotation_frequency, FREQUENCY)
        flux = self.flux(rotation) if rotation else 0.0
        fields = {"length": self.length, "flux": flux} if self.radius else {"frequency": self.frequency}
        names = ("gaudin-yang", "fermi-trap") if self.statistics == "fermi" else ("lieb-liniger", "harmonic-trap")
        if self.statistics == "fermi" and kelvin:
            raise InputError("the laboratory's fermions take no barrier; write a Hamiltonian with its coupling")
        if self.statistics == "bose" and (kelvin or barrier_waist is not None):
            waist = _within("barrier_waist", barrier_waist, LENGTH, 1e-10, min(self.length * _UNIT, 1.0), "1 um")
            names = "gaussian-ring", "double-well"
            fields |= {"height": self.energy(kelvin), "width": waist / 2 / _UNIT}
        gas = hamiltonian(names[self.radius is None], coupling=self.coupling, **fields)
        caveats.attach(gas, self.check)
        return gas

    def hertz(self, energy: ArrayLike) -> float | Real:
        """An energy, a gap or an error bar as E/h."""
        return _scaled("energy", energy, self._rate / (2 * math.pi))

    def nanokelvin(self, energy: ArrayLike) -> float | Real:
        """An energy, a gap or an error bar as E/k_B."""
        return _scaled("energy", energy, 1e9 * constants.hbar * self._rate / constants.k)

    def micrometres(self, length: ArrayLike) -> float | Real:
        """A length or a position in micrometres. That is the Hamiltonians' own unit, so the number stays as it is."""
        return _scaled("length", length, _UNIT / 1e-6)

    def atoms_per_second(self, current: ArrayLike) -> float | Real:
        """A current or its error bar: the atoms that pass the barrier each second, towards rising x.

        An observer at rest in the laboratory counts N × `rotation_frequency` more.
        """
        return _scaled("current", current, self._rate)

    def seconds(self, time: ArrayLike) -> float | Real:
        """A time of `evolve` in seconds."""
        return _scaled("time", time, 1 / self._rate)

    def rotation_frequency(self, flux: ArrayLike) -> float | Real:
        """The turns per second that make this flux."""
        return _scaled("flux", flux, self._quantum)

    def flux(self, rotation_frequency: ArrayLike) -> float | Real:
        """The flux Ω = 2πfmR²/ħ of a rotation, given in hertz or as text."""
        return _scaled("rotation_frequency", rotation_frequency, 1 / self._quantum, FREQUENCY)

    def energy(self, temperature: ArrayLike) -> float | Real:
        """An energy in the Hamiltonians' unit, from kelvin or from text such as "50 nK" or "1 kHz"."""
        return _scaled("temperature", temperature, constants.k / (constants.hbar * self._rate), ENERGY)

    def time(self, seconds: ArrayLike) -> float | Real:
        """A time for `evolve`, from seconds or from text such as "20 ms"."""
        return _scaled("seconds", seconds, self._rate, TIME)

    def summary(self, result: Result) -> dict[str, float]:
        """A ground state's numbers in the laboratory's units, under names that end in the unit.

        `energy_hz` and `current_per_second` are in the frame of the barrier. Those that begin with `lab_frame` are
        what an observer at rest finds: the current I + Nf, and the energy E + mvLI + Nmv²/2 with v = 2πRf.
        It reads `result.chemical_potential`, which at exactly N takes two further solves.
        """
        return self._summary(result, solve=True)

    def _summary(self, result: Result, *, solve: bool) -> dict[str, float]:
        if not isinstance(result, Result):
            raise InputError(f"summary takes what ground_state returns, not {reprlib.repr(result)}")
        model = result._model
        if model.is_mixture and not (self.statistics == "fermi" and all(each.fermi for each in model.species)):
            raise InputError("a Laboratory has one kind of atom, and the result is a mixture; convert it with hertz")
        if not math.isclose(length := math.inf if model.window else result.length, self.length, rel_tol=1e-9):
            raise InputError(
                f"the result's gas has the length {length:g}, and this laboratory's {self.length:g}; "
                "solve a Hamiltonian that this laboratory made"
            )
        atoms, flux = result.particles, model.flux - (0.0 if model.is_mixture else model.twists[0])
        rotation, drift = self.rotation_frequency(flux) if flux else 0.0, 2 * math.pi * flux / self.length
        mu = result._mu(solve=solve)
        values = {
            "gamma": self.gamma(atoms),
            "transverse_ratio": self.check(atoms),
            "rotation_frequency_hz": rotation,
            "energy_hz": self.hertz(result.energy),
            "energy_error_hz": self.hertz(result.energy_error),
            "energy_nk": self.nanokelvin(result.energy),
            "chemical_potential_hz": self.hertz(mu.value),
            "chemical_potential_error_hz": self.hertz(mu.error),
            "current_per_second": self.atoms_per_second(result.current),
            "current_error_per_second": self.atoms_per_second(result.current_error),
            "lab_frame_energy_hz": self.hertz(result.energy + 2 * math.pi * flux * result.current + atoms * drift**2),
            "lab_frame_current_per_second": self.atoms_per_second(result.current) + atoms * rotation,
        }
        return {name: float(value) for name, value in values.items()}
