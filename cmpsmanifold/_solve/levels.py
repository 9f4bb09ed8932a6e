"""What a search for levels returns."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from .._base.arrays import Array
from .._base.display import record_html, shown, with_error
from .._method.solution import Found
from .._model.operators import Operator
from .chemical_potential import Estimate, from_neighbours, without_solving
from .result import CHEMICAL_POTENTIAL, SUMMARY, Searched, Solved


@attrs.frozen(kw_only=True, eq=False, repr=False, slots=False)
class Level(Solved):
    """One level of a spectrum. It has the measurements of a result, such as `density(x)` and `g2(x, y)`.

    `gap` is its height above the ground level, and `current` is −(1/2π) ∂E/∂Ω. The errors are absolute estimates of
    the distance to the exact values, and `error_parts` names the parts of each. `ladder` holds this level at each bond
    dimension on the way. In a mixture, `currents` and `current_errors` hold those of each species.
    """

    gap: float
    gap_error: float

    def __repr__(self) -> str:
        return (
            f"Level(energy={self.energy:.10g} ± {self.energy_error:.2g}, gap={self.gap:.6g} ± {self.gap_error:.2g}, "
            f"current={self.current:.6g} ± {self.current_error:.2g})"
        )

    def _rows(self, *, excited: bool = True) -> dict[str, str]:
        gap = {"gap E − E₀": with_error(self.gap, self.gap_error)} if excited else {}
        return {"energy E": with_error(self.energy, self.energy_error), **gap, **self._current_rows()}

    def _repr_html_(self) -> str:
        return record_html("level", self._rows() | {"particles N": shown(self.particles, 10)})


@attrs.frozen(kw_only=True, eq=False, repr=False, slots=False)
class Spectrum(Searched):
    """The lowest levels of a Hamiltonian, in rising order. `spectrum[j]` is the j-th `Level`.

    `energies`, `currents` and their errors have an entry for each level. `gaps` and `gap_errors` have one for each
    but the first: E₁ − E₀, E₂ − E₀, … At a fixed chemical potential the energies are those of H − μN. `tolerances` are
    the relative errors that the gaps were held to, and empty if only a bond dimension was asked for. The other fields
    are those of a `Result`.
    """

    levels: tuple[Level, ...]
    tolerances: tuple[float, ...]

    def __getitem__(self, index: int) -> Level:
        return self.levels[index]

    def __len__(self) -> int:
        return len(self.levels)

    def __iter__(self) -> Iterator[Level]:
        return iter(self.levels)

    def _column(self, name: str) -> Array:
        return np.array([getattr(level, name) for level in self.levels], float)

    @property
    def energies(self) -> Array:
        return self._column("energy")

    @property
    def energy_errors(self) -> Array:
        return self._column("energy_error")

    @property
    def gaps(self) -> Array:
        return self._column("gap")[1:]

    @property
    def gap_errors(self) -> Array:
        return self._column("gap_error")[1:]

    @property
    def currents(self) -> Array:
        return self._column("current")

    @property
    def current_errors(self) -> Array:
        return self._column("current_error")

    @property
    def bond_dim(self) -> int:
        return self.levels[0].bond_dim

    @property
    def length(self) -> float:
        return self.levels[0].length

    @property
    def _found(self) -> tuple[Found, ...]:
        names = "energy", "gap", "current", "particles"
        return tuple(
            Found(
                **{n: getattr(level, n) for n in names},
                solution=level._solution,
                errors=level.error_parts,
                status=self.status,
            )
            for level in self.levels
        )

    @property
    def method(self) -> str:
        return self.levels[0].method

    def matrix(self, operator: Operator, x: ArrayLike | None = None, *, errors: bool = False) -> Any:
        """⟨i|operator|j⟩ between the levels, with the shape (i, j, *x.shape). The arguments are those of `expectation`.

        Each level's phase is arbitrary, but the same in every call. The levels are orthonormal, so the elements follow
        from the expectation values in (|i⟩ + |j⟩)/√2 and (|i⟩ + i|j⟩)/√2.
        """

        def measured(level: Level) -> Array:
            found = level.expectation(operator, x, errors=errors)
            return np.array(found if errors else (found, 0 * found))

        diagonal = np.array([measured(level) for level in self.levels])
        elements = np.zeros((len(self), len(self), *diagonal.shape[1:]), complex)
        elements[range(len(self)), range(len(self))] = diagonal
        for (i, bra), (j, ket) in itertools.combinations(enumerate(self.levels), 2):
            mixtures = (attrs.evolve(bra, solution=bra._solution.superposed(ket._solution, z)) for z in (1, 1j))
            (even, even_error), (odd, odd_error) = map(measured, mixtures)
            mean, mean_error = (diagonal[i] + diagonal[j]) / 2
            error = np.hypot(np.abs(even_error + mean_error), np.abs(odd_error + mean_error))
            elements[i, j] = even - mean - 1j * (odd - mean), error
            elements[j, i] = even - mean + 1j * (odd - mean), error
        return (elements[:, :, 0], elements[:, :, 1].real) if errors else elements[:, :, 0]

    def summary(self) -> dict[str, Any]:
        """The numbers and the status as plain values, under their attribute names."""
        lists = {name: getattr(self, name).tolist() for name in _LISTS}
        return lists | {name: str(self.status) if name == "status" else getattr(self, name) for name in _NUMBERS}

    def _mu(self, *, solve: bool) -> Estimate:
        """That of the ground level. The `tolerance` is for gaps, and so is left out."""
        estimate = from_neighbours if solve and self.settings.particles else without_solving
        return estimate(self._found[0], attrs.evolve(self.settings, tolerance=None))

    def _summary(self, *, solve: bool) -> dict[str, Any]:
        """Under the names of a result's summary: the numbers of the ground level, and the status of the whole."""
        known = dict(zip(CHEMICAL_POTENTIAL, self._mu(solve=solve), strict=True)) | self.summary()
        return {name: known[name] if name in known else getattr(self[0], name) for name in SUMMARY}

    def __repr__(self) -> str:
        gaps = ", ".join(f"{level.gap:.6g} ± {level.gap_error:.2g}" for level in self.levels[1:])
        return (
            f"Spectrum(ground={self[0].energy:.10g} ± {self[0].energy_error:.2g}, gaps=[{gaps}], "
            f"bond_dim={self.bond_dim}, status={self.status})"
        )

    def _rows(self, more: dict[str, str]) -> dict[str, str]:
        """The summary that the command prints and a notebook shows."""
        each = enumerate(level._rows(excited=level is not self[0]) for level in self)
        rows = {f"level {index}: {title}": text for index, own in each for title, text in own.items()}
        return self._framed(rows | more, self[0])

    def _repr_html_(self) -> str:
        return self._html(self._rows({}))


_LISTS = "energies", "energy_errors", "gaps", "gap_errors", "currents", "current_errors"
_NUMBERS = "converged", "status", "method", "bond_dim", "iterations", "evaluations", "seconds"
