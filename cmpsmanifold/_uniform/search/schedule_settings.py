"""The settings of a `Schedule`."""

import attrs


@attrs.frozen(kw_only=True)
class ScheduleSettings:
    """Accuracies are shares of the energy. A *width* is ε times the wave number of `Traits`."""

    automatic_dim: int = 32
    """The largest D that a tolerance alone leads to, and twice that on the line. The next would take hours."""
    automatic_shaped_dim: int = 20
    """The same with an envelope or several species, where every mode of T is needed."""
    longest_step: float = 1.5
    """The most that D grows by, where the rungs below promise that this is the last step."""
    share_for_bond_dim: float = 0.88
    """The share of the tolerance that the error from D may take. The rest is for the last stage."""
    patient_dim: int = 12
    """From this D on, a search without `bond_dim` gives up a tolerance that its largest D would miss by far."""
    out_of_reach: float = 3.0
    """The factor by which the largest D must miss the tolerance for that."""
    floor: float = 0.03
    """No stage is pushed past this share of the tolerance."""
    optimum: float = 2e-7
    """The same without a tolerance: what "the optimum at this D" means."""
    first_error: float = 3e-2
    """The error to expect at D = 2, and the most at any D."""
    rung_share: float = 0.1
    """What a rung's short cuts and its link may cost, as a share of the error to expect or of its gain."""
    gain_share: float = 0.02
    """A rung ends when it falls by less than this share of what it has gained."""
    patience: int = 30
    """The iterations in which a grown state may still be on the plateau that it starts on."""
    slow_stage: int = 40
    """Past so many iterations a stage's goal loosens in proportion, since more would gain little."""
    most_lenient: float = 5.0
    """The most that it loosens."""
    first_width: float = 2.0**-3
    """The width of the first two rungs, which start far from the gas."""
    growing_width: float = 2.0**-5
    """The width while new bond states find their place. A narrow link traps them in poor minima."""
    few_particles: int = 8
    """With more particles than this and than D, a quarter of that width does."""
    link_floors: float = 8.0
    """The error that the link may always leave, in units of a stage's accuracy."""
    resolved_width: float = 2.0**-8
    """The most of the last width beside a barrier: the current and the density keep an error of that order."""
    narrowest_width: float = 2.0**-16
    """Below it the link's penalty is lost in rounding."""
    drift: float = 3e-3
    """The share of the current that the last stage may leave open."""
    scattering: float = 0.03
    """The share of the current that the last link may scatter. Past it the extrapolation in ε is not linear."""
