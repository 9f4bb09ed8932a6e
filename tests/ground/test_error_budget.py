"""The named parts of the error bars."""

import pytest

import cmpsmanifold as cm
from solve_support import DMRG, DMRG_BARRIER, assert_parts_add_up, assert_solved, ring


def test_no_part_is_read_off_the_tolerance():
    """One finished run is continued at nearby tolerances that it meets already, so only the tolerance differs."""
    hamiltonian = ring(barrier=DMRG_BARRIER, flux=0.25)
    first = cm.ground_state(hamiltonian, particles=18, tolerance=0.02)
    tight, loose = (cm.ground_state(hamiltonian, particles=18, tolerance=t, initial=first) for t in (0.03, 0.045))
    for result in (first, tight, loose):
        assert_solved(result, DMRG, error=7e-3)
    for name, parts in tight.error_parts.items():
        assert loose.error_parts[name] == pytest.approx(parts, rel=0.1, abs=0.01 * sum(parts.values()))


def test_the_parts_name_the_source():
    fixed = cm.ground_state(ring(), chemical_potential=0.06, bond_dim=2)
    assert_parts_add_up(fixed)
    assert fixed.error_parts["energy"]["particles"] > 0
    assert "grid" not in fixed.error_parts["energy"]
