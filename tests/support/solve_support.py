"""What every test of a solve asserts: the status, the error, and a bar that is wide enough and narrow enough.

A `truth` is an independent value: a number, or a record of `cm.exact`, whose own error is then allowed for.
"""

import math

import attrs
import pytest

import cmpsmanifold as cm
from cmpsmanifold.exact import Estimate

# The default `ring` with 18 particles and this barrier, by DMRG at Ω = ¼.
DMRG_BARRIER, _I0 = 9.5 * 2 * math.pi / 120, 4 * math.pi / 120**2
DMRG = Estimate(energy=0.512492, current=-4.277 * _I0, energy_error=6e-6, current_error=1e-3 * _I0)
# The same at Ω = 0. The current in between is linear in Ω to about 2%.
DMRG_AT_REST = Estimate(energy=DMRG.energy + math.pi / 4 * DMRG.current, current=0, energy_error=6e-5, current_error=0)


def ring(length=120.0, coupling=0.3495, barrier=0.0, flux=0.0):
    return cm.hamiltonian("barrier-ring", length=length, coupling=coupling, barrier=barrier, flux=flux)


def assert_parts_add_up(result):
    for name, bar in (("energy", result.energy_error), ("current", result.current_error)):
        parts = result.error_parts[name]
        assert all(0 <= part < math.inf for part in parts.values()), parts
        assert sum(parts.values()) == pytest.approx(bar, rel=1e-12, abs=0)


def _compare(result, name, truth, scale, error, bar, doubt):
    value, own = getattr(result, name), getattr(result, f"{name}_error")
    doubt, truth = doubt * scale + getattr(truth, f"{name}_error", 0.0), getattr(truth, name, truth)
    miss, found = abs(value - truth) - doubt, f"{name} {value:.9g} ± {own:.2g}, for {truth:.9g}"
    assert miss <= own, f"the bar is too narrow: {found}"
    assert own <= bar * scale, f"the bar is too wide: {found}"
    assert miss <= (error or bar) * scale, f"the error is too large: {found}"


def assert_solved(result, truth, *, error=None, bar=None, doubt=0.0, status=cm.Status.CONVERGED):
    """The bar covers the energy's error and is at most `bar`, by default the tolerance. The error is at most `error`.

    These and the truth's `doubt` are shares of |E|, or of 1/L² if that is more, as a tolerance is.
    """
    assert result.status is status, result
    assert_parts_add_up(result)
    scale = max(abs(getattr(truth, "energy", truth)), result.length**-2)
    _compare(result, "energy", truth, scale, error, bar or 1.02 * result.settings.tolerance, doubt)


def assert_current(result, truth, *, bar, error=None, doubt=0.0):
    """The same for the current, in shares of the true one."""
    _compare(result, "current", truth, abs(getattr(truth, "current", truth)), error, bar, doubt)


def with_solution(result, **changes):
    """The result with another state, ladder or model."""
    return attrs.evolve(result, solution=attrs.evolve(result._solution, **changes))
