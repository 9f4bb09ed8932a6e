"""What each engine costs, for `auto`. The formulas are fits to measured times, and only their ratios matter."""

import math
from functools import lru_cache

_MEMORY = 4 * 2**30
"""The most bytes that `auto` lets an engine with explicit matrices take."""

_FOLLOWED = 1e-9
"""A looser cutoff is an optimiser's, which seldom searches for the modes."""

CROWDED, _DENSE_AT_NEED = 0.12, 16
"""With this share of slow modes, those just past a loose cutoff are many and strong, and an optimiser would mine the
error of dropping them. Up to this D none is then dropped."""


@lru_cache(maxsize=256)
def ranking(D: int, split: bool, sectors: int, complex_sectors: int, modes: int, cutoff: float) -> tuple[str, ...]:
    """The engines that fit in memory, fastest first, for this many slow modes in a sector.

    The list ends with the dense engine if that fits, since it cannot fail.
    """
    followed = cutoff > _FOLLOWED
    if D <= (5 if sectors == 1 else 4 - followed):
        return ("dense",)
    n = D * D
    sizes = ((n + D) // 2, (n - D) // 2) if split else (n,)
    work = (sectors + 3 * complex_sectors) * sum(size**3 for size in sizes)
    entries = (sectors + complex_sectors) * sum(size**2 for size in sizes)
    factors = modes / len(sizes)
    search, tracked = 7e-8 if followed else 3.5e-7, max(3 * modes - 2, 0)
    digits = max(-math.log10(cutoff), 1) / 9
    milliseconds = {
        "dense": sectors * 1.5e-6 * n**3 + 1.2e-6 * work + 7e-4 * entries,
        "factorised": work * (search + 6e-8 * factors) + entries * 1.3e-5 * (1 + factors) + sectors * modes * 0.06,
        "slow-modes": sectors * digits * (11 + 3e-4 * D**3 + tracked * (1.4 + 1.4e-4 * D**3) * (1 + modes / 40)),
    }
    if modes > max(CROWDED * n, 2) * (2 - followed) and D <= _DENSE_AT_NEED and 384 * sectors * n**2 < _MEMORY:
        return ("dense",)
    memory = {"dense": 384 * sectors * n**2, "factorised": 8 * entries * (8 + 4 * factors), "slow-modes": 0}
    names = sorted((name for name in memory if memory[name] < _MEMORY), key=milliseconds.__getitem__)
    return tuple(names[: names.index("dense") + 1] if "dense" in names else names)
