"""What the tests of evolutions share."""

import functools

import cmpsmanifold as cm


def ring(length=4.0, coupling=2.0, barrier=1.0, flux=0.25):
    return cm.hamiltonian("barrier-ring", length=length, coupling=coupling, barrier=barrier, flux=flux)


@functools.cache
def ground(hamiltonian, **arguments):
    return cm.ground_state(hamiltonian, **arguments)


def small():
    """A result that is cheap to evolve."""
    return ground(ring(), mean_particles=4, bond_dim=2)
