"""The settings of a `Schedule`."""

import attrs


@attrs.frozen(kw_only=True)
class ScheduleSettings:
    """Accuracies are shares of the energy. A *width* is ε times the wave number of `Traits`."""

    automatic_dim: int = 32
    """The largest D that a tolerance alone leads to, and twice that on the line. The next would take hours."""
    automatic_shaped_dim: int = 20
    """The same with an envelope or several species, where every mode of T is needed."""
    small_dim: int = 8
    """Rungs up to this D cost little and follow no law yet. A gas of no more particles counts as small too."""
    floor: float = 0.03
    """No stage is pushed past this share of the tolerance, except the last one if its error bar is smaller."""
    optimum: float = 2e-7
    """The same without a tolerance: what "the optimum at this D" means."""
    first_error: float = 3e-2
    """The error to expect at D = 2, and the most at any D."""
    minor: float = 0.1
    """The share of an error or of a gain that counts as minor beside it. Its square counts as negligible."""
    patience: int = 30
    """The iterations in which a grown state may still be on the plateau that it starts on."""
    growing_width: float = 2.0**-5
    """The width while new bond states find their place, or a quarter of it in a gas that is not small. A narrow link
    traps them in poor minima.
    """
    resolved_width: float = 2.0**-8
    """The most of the last width beside a barrier: the current and the density keep an error of that order."""
    scattering: float = 0.03
    """The share of the current that the last link may scatter. Past it the extrapolation in ε is not linear."""

    @property
    def first_width(self) -> float:
        """The width at which D = 1 and 2 start, far from the gas."""
        return 4 * self.growing_width

    @property
    def reserve(self) -> float:
        """The last stage's share of the tolerance: a floor each for its descent, short cuts, link and grid."""
        return 4 * self.floor
