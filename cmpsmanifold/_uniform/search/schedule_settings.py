"""The settings of a `Schedule`."""

import attrs


@attrs.frozen(kw_only=True)
class ScheduleSettings:
    """Accuracies are shares of the energy. A *width* is ε times the wave number of `Traits`."""

    automatic_dim: int = 32
    """The largest D that a tolerance alone leads to. The next would take hours."""
    automatic_shaped_dim: int = 20
    """The same with an envelope or several species, where every mode of T is needed."""
    automatic_line_dim: int = 64
    """The same on the infinite line, which has one slow mode and no junction."""
    longest_step: float = 1.7
    """The most that D grows by, where the rungs below promise that this is the last step."""
    shaped_step: float = 1.5
    """The same with an envelope. A longer step leaves the last stage a slow descent, at the sixth power of D."""
    share_for_bond_dim: float = 0.88
    """The share of the tolerance that the error from D may take. The rest is for the last stage."""
    patient_dim: int = 12
    """From this D on, a search without `bond_dim` gives up a tolerance that its largest D would miss by far."""
    out_of_reach: float = 3.0
    """The factor by which the largest D must miss the tolerance for that."""
    floor_of_tolerance: float = 0.04
    """No rung is pushed past this share of the tolerance."""
    floor_alone: float = 2e-7
    """The same without a tolerance: what "the optimum at this D" means."""
    proof_floor: float = 1e-5
    """The same for rungs that only serve the error bars."""
    first_error: float = 3e-2
    """The error to expect at D = 2, and the most at any D."""
    expected_power: float = 6.0
    """The power of D by which it is expected to fall. Expecting too little would leave a rung too rough."""
    rung_share: float = 0.1
    """What a rung's short cuts and its link may cost, as a share of that error or of its gain."""
    optimum: float = 1e-7
    """Without a tolerance, the last stage's accuracy for each level."""
    gain_share: float = 0.02
    """A rung ends when it falls by less than this share of what it has gained."""
    patience: int = 30
    """The iterations in which a grown state may still be on the plateau that it starts on."""
    patience_after_gain: int = 15
    """The same once the rung has brought a good part of the gain that was expected."""
    good_part: float = 0.15
    """That part, as a share of the error bar of the rung below."""
    slow_stage: int = 100
    """Past so many iterations a stage's goal loosens in proportion, since more would gain little."""
    slow_rung: int = 40
    """The same for a rung that is a step on the way, or serves a tolerance."""
    most_lenient: float = 5.0
    """The most that it loosens."""
    polish_share: float = 0.02
    """The last stage is converged to this share of the tolerance, or of its error from D."""
    soft_accuracy: float = 2e-6
    """The least accuracy of the last stage where the current costs almost no energy."""
    beside_current: float = 0.2
    """The share of the current's error from D up to which the last stage's own errors do not matter."""
    drift: float = 3e-3
    """The share by which the last stage's current may still move."""
    widest_link: float = 0.1
    """Past this width the extrapolation in ε is not linear."""
    growing_width: float = 0.03
    """The least width while new bond states find their place. A narrow link traps them in poor minima."""
    wide_up_to: int = 12
    """The link stays four times wider up to this D, where that is more than N."""
    many_particles: int = 50
    """The link's error falls as 1/N, but past this N a wider link only slows the descent."""
    most_narrowing: float = 8.0
    """The most that a rung's link narrows by from one stage to the next."""
    narrowest_rung: float = 3e-3
    """The least width of a rung."""
    narrowest_link: float = 1e-5
    """The least of the last width. Below it the penalty is lost in rounding."""
    scattering: float = 0.03
    """The share of the current that the last link may scatter. Past it the extrapolation in ε is not linear."""
    last_mixing: float = 0.125
    """The share of that for the answer's link. The current errs by its square, which no solve for B shows."""
    last_link: tuple[float, float] = (3.0, 15.0)
    """The accuracies of error that it may leave in the answer, without a tolerance and with one."""
    link_floors: float = 8.0
    """The floors of error that the link may always leave in a rung."""
