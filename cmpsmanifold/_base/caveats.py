"""Checks that the maker of a Hamiltonian leaves for the moment when its particle number is known."""

import weakref
from collections.abc import Callable

_CHECKS: dict[int, Callable[[float], object]] = {}


def attach(hamiltonian: object, check: Callable[[float], object]) -> None:
    """Have `review` call `check` for this very object, for as long as it lives."""
    _CHECKS[id(hamiltonian)] = check
    weakref.finalize(hamiltonian, _CHECKS.pop, id(hamiltonian), None)


def review(hamiltonian: object, particles: float | None) -> None:
    """Run the check that is attached to a Hamiltonian, if it has one and the particle number is known."""
    check = _CHECKS.get(id(hamiltonian))
    if check is not None and particles is not None and particles > 0:
        check(particles)
