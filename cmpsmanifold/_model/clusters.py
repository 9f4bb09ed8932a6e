"""Whether a force between pairs gathers the gas into a crystal of clusters, which no affordable cMPS can hold."""

from __future__ import annotations

import attrs
import numpy as np

from .._base.errors import InputError
from .local_density import LocalGas
from .model import Model
from .operators import Operator, terms_of

_FEW, _LEAST_CLUSTER = 6, 2.5  # particles: in the whole gas and in a cluster, up to which the matrices keep count
_NEAR, _MELTING = 0.9, 2.0  # ripples that mean-field theory all but frees are as hard; fluctuations melt small clusters
_FELT, _WAVES = 1e-3, 400


def require_liquid(model: Model, density: float, particles: float) -> None:
    """Refuse a gas in which, at this density, a ripple of several particles gains: κk² + 2n (∂μ/∂n + ŵ_k) < 0.

    A uniform state would stay in the liquid at every D, and its energies would agree.
    """
    if (force := model.force) is None or particles <= _FEW or not density:
        return
    contact = attrs.evolve(
        model, operator=Operator(pair for pair in terms_of(model.operator).items() if not pair[0].force)
    )
    own = density / len(model.kinds)
    gas = LocalGas(contact, np.array([model.start + model.length / 2]))
    stiffness = float(np.diff([gas.chemical_potential(np.array([share * own]))[0] for share in (1, 1.01)])[0]) / (
        0.01 * density
    )
    reach, quantum = force.holding(1 - _FELT), 2 * np.pi / model.length
    k = quantum * np.unique(np.ceil(np.geomspace(1, 1 / _FELT, _WAVES) / reach / quantum))
    k = k[2 * np.pi * density / k >= _LEAST_CLUSTER]
    sizes, softening = (
        2 * np.pi * density / k,
        -2 * density * (stiffness + force.transform(k, reach)) / (model.kinetic * k**2),
    )
    if len(k) and (excess := softening - _NEAR - _MELTING / sizes).max() > 0:
        worst = excess.argmax()
        percent = np.ceil(100 * excess[worst] / softening[worst])
        raise InputError(
            f"this force gathers the gas into a crystal of clusters, with about {sizes[worst]:.0f} particles each and "
            f"{2 * np.pi / k[worst]:.3g} apart, which a cMPS cannot hold; weaken it by over {percent:.0f}%, "
            "or lower the density"
        )
