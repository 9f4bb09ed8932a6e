"""Which Hamiltonians the ordered cMPS takes, and their terms on a mesh."""

from __future__ import annotations

import functools
import math

import attrs
import numpy as np

from .._base.arrays import Array
from .._model.model import BARRIER, CONTACT, KINETIC, NUMBER, Model, of_species
from .._model.operators import Operator, Term, terms_of
from .._model.sampling import Sampled
from .chain import Cusp
from .forces import Channels, expansion
from .mesh import Mesh
from .sides import Terms

_CORE = 0.1  # spacings
_MIXED_CUSP = 1.0  # per spacing: a mixture's steepest factor, since its species meet with different cusps


def takes(term: Term) -> bool:
    """Whether `Gas.terms` knows it."""
    plain = of_species(term, 0)._replace(at=0.0)
    if term.place in ("wall", "core", "pair") or plain == KINETIC:
        return term.bra == term.ket
    return term.bra == term.ket and plain._replace(profile=None) in (NUMBER, BARRIER, CONTACT)


def refusal(model: Model) -> str | None:
    """Why the ordered cMPS cannot take this gas at exactly N, if it cannot."""
    if model.infinite or (model.length < math.inf and not model.has_wall):
        return "it needs a gas with two ends: a trap, or a wall"
    if model.force is not None and model.length < math.inf and model.window is None:
        return "on a ring, a force between pairs reaches across the wall"
    if len(model.kinds) > 2:
        return f"it takes one or two species, not {len(model.kinds)}"
    return next((f"it does not take the term {term}" for term in terms_of(model.operator) if not takes(term)), None)


def potential(model: Model, kind: int, x: Array) -> Array:
    return model.local(of_species(NUMBER, kind), x).real


def kinetic_coefficients(model: Model) -> Array:
    return np.array([model.coefficient(of_species(KINETIC, kind)) for kind in model.kinds])


def couplings(model: Model, x: Array) -> Array:
    """c_ab(x) of Σ c_ab n_a n_b, with the axes (a, b, x). A hard core has an infinite one."""
    result = np.zeros((len(model.kinds), len(model.kinds), len(x)))
    for term, coefficient in terms_of(model.operator).items():
        if term.is_contact:
            a, b = term.ket.kinds
            c = math.inf if term.place == "core" else coefficient.real / (1 if a == b else 2)
            result[a, b] = result[b, a] = result[a, b] + c * (1 if term.profile is None else term.profile(x))
    return result


@attrs.frozen(slots=False, eq=False)
class Gas:
    """A sampled model with a wall, and the number of particles of each species. It lives from `start` to `stop`.

    `open_ends` tells which of these two only cuts off the tail of a trapped gas. `accuracy` is that of a force's
    `expansion`.
    """

    model: Model
    numbers: tuple[int, ...]
    open_ends: tuple[bool, bool] = (False, False)
    accuracy: float = 1e-5

    @functools.cached_property
    def start(self) -> float:
        return min(term.at for term in terms_of(self.model.operator) if term.place == "wall")

    @property
    def stop(self) -> float:
        return self.start + self.model.length

    def inside(self, x: Array | float) -> Array:
        """Positions on the ring, counted from its first wall on."""
        return np.where(x < self.start, np.add(x, self.model.length), x)

    @functools.cached_property
    def walls(self) -> Array:
        """With both ends."""
        inner = [term.at for term in terms_of(self.model.operator) if term.place == "wall"]
        return np.union1d(inner, [self.stop])

    @functools.cached_property
    def breaks(self) -> Array:
        """Between these positions every profile is a polynomial."""
        return np.unique(self.inside(np.concatenate([[self.start], *(each.breaks for each in self.model.profiles)])))

    @functools.cached_property
    def kinetic(self) -> Array:
        return kinetic_coefficients(self.model)

    @functools.cached_property
    def is_even(self) -> bool:
        """Whether reflection in the centre is a symmetry."""
        x, centre = self.start + self.model.length * (np.arange(257) + 0.5**0.5) / 257, self.start + self.stop
        x = np.concatenate([x, *(self.inside(each.points) for each in self.model.profiles)])
        for profile in self.model.profiles:
            values = profile(x)
            if np.abs(values - profile(centre - x)).max() > 1e-10 * np.ptp(values) + 1e-14 * np.abs(values).max():
                return False
        points = [(t, c, self.inside(t.at)) for t, c in terms_of(self.model.operator).items() if t.is_point]
        return all(
            x == self.start
            or any(
                u._replace(at=t.at) == t and c == d and abs(x + y - centre) < 1e-12 * self.model.length
                for u, d, y in points
            )
            for t, c, x in points
        )

    def cusp(self, spacing: float) -> Cusp:
        """The factor with the cusp of the weakest repulsion. It is 1 at this gap."""
        c = couplings(self.model, np.linspace(self.start, self.stop, 65)).min(2)
        if (force := self.model.force) is not None:  # a core that is far narrower than the spacing acts as a contact
            r = np.r_[0, np.geomspace(1e-9, _CORE, 200)] * spacing
            c += np.trapezoid(force(r) - force(r[-1:]), r)
        rate = max(0.0, float((c / np.add.outer(self.kinetic, self.kinetic)).min()))
        if self.model.is_mixture:
            rate = min(rate, _MIXED_CUSP / spacing)
        value = 1 / (1 + rate * spacing)
        return Cusp(value, (1 - value) / spacing)

    def link(self, mesh: Mesh, cusp: Cusp, strength: float) -> tuple[Terms, Terms]:
        """What a mixture's link adds to H, and that times g ∂/∂g, whose expectation mends the energy to first order.

        A contact force g stands for the node of like fermions, and of the part of ψ that is odd in two species. Every
        other repulsion has 2/g added to its 1/c, so that it stays the softer one: the species' order depends on that.
        """
        c = couplings(self.model, mesh.x.ravel()).reshape(2, 2, *mesh.x.shape)
        used = np.where(c > 0, 1 / (1 / np.maximum(c, 1e-300) + 2 / strength), c)
        slope = 2 * (c > 0) * used**2 / strength
        for kind in np.flatnonzero([each.fermi for each in self.model.species]):
            used[kind, kind] = slope[kind, kind] = strength
        swap = np.array([[0, 1], [-1, 0]])

        def terms(plain: Array, odd: Array) -> Terms:
            meeting = np.einsum("abeg,ac,bd->egabcd", plain, np.eye(2), np.eye(2))
            meeting += np.einsum("eg,ab,cd->egabcd", odd / 2, swap, swap)
            return Terms(np.zeros(2), np.zeros((*mesh.x.shape, 2)), cusp.value**2 * meeting)

        return terms(used - np.where(np.isinf(c), 0, c), strength - used[0, 1]), terms(slope, strength - slope[0, 1])

    def kinetic_terms(self, mesh: Mesh, cusp: Cusp) -> Terms:
        return self.terms(mesh, cusp, Operator((of_species(KINETIC, kind), c) for kind, c in enumerate(self.kinetic)))

    def terms(self, mesh: Mesh, cusp: Cusp, operator: Operator | None = None) -> Terms:
        """H without its hard cores, or any other sampled operator whose terms the ordered cMPS `takes`."""
        kinds = len(self.numbers)
        kinetic, V, c = np.zeros(kinds), np.zeros((*mesh.x.shape, kinds)), np.zeros((*mesh.x.shape, kinds, kinds))
        model = self.model if operator is None else attrs.evolve(self.model, operator=operator)
        for term, coefficient in terms_of(model.operator).items():
            if term.place in ("wall", "core", "pair"):
                continue
            if term.ket.derivatives:
                kinetic[term.ket.kinds[0]] += coefficient.real
                continue
            weight = np.full(mesh.x.shape, coefficient.real)
            if term.is_point:
                weight *= _point(mesh, float(self.inside(term.at)))
            elif term.profile is not None:
                weight *= _projected(self, mesh, term.profile)
            if term.is_contact:
                for a, b in (term.ket.kinds, term.ket.kinds[::-1]):
                    c[..., a, b] += weight / 2
            else:
                V[..., term.ket.kinds[0]] += weight
        c = cusp.value * (cusp.value * c - cusp.slope * np.add.outer(kinetic, kinetic))
        meeting = c[..., None, None] * np.eye(kinds**2).reshape((kinds,) * 4)
        channels = None if model.force is None else Channels(mesh, expansion(model.force, self.accuracy))
        return Terms(kinetic, V, meeting, channels)


@functools.lru_cache(8)
def _projected(gas: Gas, mesh: Mesh, profile: Sampled) -> Array:
    return mesh.projected(profile, gas.inside(profile.on(gas.start, gas.stop, True)[1]))


def _point(mesh: Mesh, at: float) -> Array:
    """δ(x − at), as values whose sum with a polynomial is its value there."""
    (element,), t = mesh.locate(np.array([at]))
    result = np.zeros(mesh.x.shape)
    result[element] = np.polynomial.legendre.legvander(t, mesh.points - 1)[0] @ mesh.rule.fit / mesh.dx[element]
    return result
