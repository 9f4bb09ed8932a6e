"""Gases with two ends, and exact results for them."""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, profile, psi

n = psi.dag * psi


class Gas(NamedTuple):
    operator: cm.Operator
    length: float = math.inf
    flux: float = 0.0

    def terms(self):
        return self.operator


def oscillator(x):
    """Its frequency is 1."""
    return x * x / 4


def bosons(V, coupling, extra=0, length=math.inf):
    return Gas(bulk(dpsi.dag * dpsi + coupling * psi.dag**2 * psi**2 + (profile(V) * n if V else 0)) + extra, length)


def mixture(statistics, coupling, V, kinetic=(1, 1), own=0, length=math.inf):
    fields = cm.field("a", statistics), cm.field("b", statistics)
    a, b = (each.psi.dag * each.psi for each in fields)
    density = sum(k * f.dpsi.dag * f.dpsi + own * f.psi.dag**2 * f.psi**2 for k, f in zip(kinetic, fields, strict=True))
    return Gas(bulk(density + 2 * coupling * a * b) + (bulk(profile(V) * (a + b)) if V else cm.wall()), length)


def busch(c):
    """The energy of two particles in the `oscillator`, from Busch et al., Found. Phys. 28, 549 (1998)."""
    return 0.5 + optimize.brentq(
        lambda e: 2 * special.rgamma(0.25 - e / 2) + c * special.rgamma(0.75 - e / 2), -20, 1.5
    )


def orbitals(count, x):
    """Of the `oscillator`, along a first axis."""
    norms = [math.sqrt(math.sqrt(2 * math.pi) * math.factorial(k)) for k in range(count)]
    return np.array([special.eval_hermitenorm(k, x) * np.exp(-oscillator(x)) / norms[k] for k in range(count)])


def covers(measured, exact, widest):
    """Whether the bars cover the exact values, and are below this share of the largest."""
    value, error = measured
    return bool(np.all(np.abs(value - exact) <= error) and np.max(error) < widest * np.max(np.abs(exact)))
