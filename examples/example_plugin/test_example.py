"""The tests that a plugin's author writes. They find the plugin by name, so install it first."""

import cmpsmanifold as cm
from cmpsmanifold.testing import check_hamiltonian, check_optimiser


def test_hamiltonian():
    check_hamiltonian(cm.hamiltonian("kerr-ring", length=10, coupling=1, kerr=2, flux=0.2))


def test_optimiser():
    check_optimiser("heavy-ball")
