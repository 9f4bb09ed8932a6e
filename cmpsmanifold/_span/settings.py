"""The settings of a span."""

import attrs


@attrs.frozen(kw_only=True)
class SpanSettings:
    least_dim: int = 4
    """Offers are tried on the first rung with at least this D, and the promising ones on the next rungs too."""
    rougher: float = 4.0
    """The rung of a ground state's span may miss the energy's tolerance by this factor, as it gives only the rise."""
    link: float = 3e-4
    """What the junctions' links may change a gap or a current by, as a share of it."""
    most_free_junctions: int = 4
    """The boundary matrices of further junctions stay the parent's, as the cost goes with the square of this."""
    most_members: int = 11
    """For a ground state. Each further level may take two more."""
    plain_preference: float = 4.0
    """A member with a shape must gain so many times as much as a plain boost to be taken before it."""
    negligible: float = 0.1
    """A member is left out if it gains less than this share of what the tolerances allow."""
    parent_share: float = 0.9
    """Of the energy's tolerance. The rest is for the rise with the flux."""
    current: float = 1e-2
    """Without `current_tolerance`, what stands for it, as a share of the curve's amplitude at the default tolerance."""
    gap_to_energy: float = 5e-3
    """The first tolerance of the parent's energy, over that of the gaps."""
    dense: float = 10.0
    """With so many particles in a healing length, a gas is close to a condensate."""
    few_particles: int = 32
    """Up to so many, a few condensates span every flux."""
    most_dense_particles: int = 100
    """Past so many particles, a gas that needs an envelope or is close to a condensate stays on one winding."""
