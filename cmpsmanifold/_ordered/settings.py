"""The settings of the search for an ordered cMPS."""

import attrs


@attrs.frozen(kw_only=True)
class OrderedSettings:
    ranks: tuple[int, ...] = (1, 2, 4, 6, 8, 11, 14, 18)
    """Evenly spaced in √rank, so that each step divides the error by about the same factor."""
    least_rank: int = 4
    """The least rank whose error bar is trusted. Below it, particles stay in their wells."""
    over_relaxation: tuple[float, float] = (1.15, 1.35)
    """In the first pass of a stage, and in later ones."""
    share: float = 0.3
    """Of the allowed error, for each of the passes, the mesh and a mixture's link."""
    tunnelling: float = 6e-4
    """The error for each particle that resolves a band of fillings, as a share of the energy of tunnelling."""
    most_resonance: float = 1e3
    """Fillings that are closer than its inverse, in a particle's energy, each have a chain."""
    most_entries: int = 1100
    """Of one R_n, unless a rank was asked for. Its solve costs their cube."""
    most_points: int = 120
    """Of the quadrature on one element."""
    most_elements: int = 2000
    most_passes: int = 40
    """In one stage."""
    most_stages: int = 24
