"""How an engine follows a state's slow modes to a nearby state."""

from typing import Any, ClassVar

import attrs


@attrs.frozen(eq=False)
class Trail:
    """What an engine needs to follow a state's slow modes to a nearby state, in place of a search.

    Following cannot see a mode that rises past the cutoff. So it ends after a few `steps`, or once the exponents of
    the known modes have had a `drift` that would let such a mode matter. `key` names the sectors and the engine.
    """

    FARTHEST: ClassVar[float] = 3.0

    key: tuple[Any, ...]
    modes: Any
    steps: int = 0
    drift: float = 0.0

    def leads_to(self, key: tuple[Any, ...]) -> bool:
        return self.key == key and self.steps < 6 and self.drift < self.FARTHEST / 2

    def extended(self, modes: Any, drift: float) -> "Trail":
        return Trail(self.key, modes, self.steps + 1, self.drift + drift)
