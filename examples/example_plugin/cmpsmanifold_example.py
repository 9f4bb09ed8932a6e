"""An example plugin: one Hamiltonian and one optimiser."""

from collections.abc import Callable

import attrs

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, psi


@attrs.frozen(kw_only=True)
class KerrRing:
    """A ring with extra repulsion at one point: H = ∫ |(∂ − 2πiΩ/L)ψ|² + c ψ†ψ†ψψ dx + K ψ†ψ†ψψ(0)."""

    length: float = attrs.field(metadata={"help": "Circumference L of the ring."})
    coupling: float = attrs.field(validator=attrs.validators.ge(0), metadata={"help": "Contact repulsion c."})
    kerr: float = attrs.field(default=0.0, validator=attrs.validators.ge(0), metadata={"help": "Repulsion K at x = 0."})
    flux: float = attrs.field(default=0.0, metadata={"help": "Flux Ω, in flux quanta."})

    def terms(self) -> cm.Operator:
        pairs = psi.dag**2 * psi**2
        return bulk(dpsi.dag * dpsi + self.coupling * pairs) + junction(self.kerr * pairs)


@attrs.frozen(kw_only=True)
class HeavyBall:
    """Preconditioned gradient descent with momentum."""

    momentum: float = attrs.field(
        default=0.9,
        validator=[attrs.validators.ge(0), attrs.validators.lt(1)],
        metadata={"help": "Share of the last step that the next one keeps."},
    )

    def minimise(
        self, objective: cm.Objective, manifold: cm.Manifold, start: cm.CMPS, monitor: Callable[[cm.CMPS], bool]
    ) -> None:
        state, last = start, None
        while True:
            downhill = -objective.precondition(state, objective.value_and_gradient(state)[1])
            direction = downhill if last is None else downhill + self.momentum * last
            found = cm.line_search(objective, manifold, state, direction)
            if found is not None:
                state, step = found
                last = step * direction
                if monitor(state):
                    return
            elif last is None:
                return
            else:
                last = None


@cm.hookimpl
def cmpsmanifold_hamiltonians() -> dict[str, type]:
    return {"kerr-ring": KerrRing}


@cm.hookimpl
def cmpsmanifold_optimisers() -> dict[str, type]:
    return {"heavy-ball": HeavyBall}
