"""Hamiltonians and arbitrary states with species."""

import attrs
import numpy as np

import cmpsmanifold as cm
from cmpsmanifold._base.arrays import noise, summed
from cmpsmanifold._uniform.state.cmps import in_left_gauge

FERMION = cm.field("f", statistics="fermi")


@attrs.frozen
class Gas:
    operator: cm.Operator
    length: float
    flux: float = 0.0

    def terms(self):
        return self.operator


def number(field):
    return field.psi.dag * field.psi


def kinetic(*fields):
    return cm.bulk(sum(field.dpsi.dag * field.dpsi for field in fields))


def mixed_state(D, length, seed=0, species=2):
    rng = np.random.default_rng([seed, D])
    K, B, *R = noise(rng, 2 + species, D, D) / D**0.5
    R = 0.55 * np.array(R)
    Q = (K - K.conj().T - summed(R, R)) / 2
    return in_left_gauge(Q, R, B + np.eye(D), length, 0.1, relative_flux=0.2 * np.arange(species))
