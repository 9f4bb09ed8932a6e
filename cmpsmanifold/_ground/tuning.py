"""Every setting of the ground-state search, with its reason.

Accuracies are shares of the energy. A *width* is ε times the wave number of `Traits`.
"""

import attrs

from .decay import Decay


@attrs.frozen(kw_only=True)
class Tuning:
    """The last group shapes the error bars. The others decide the time that a solve takes."""

    # The ladder of bond dimensions
    automatic_dim: int = 32
    """The largest D that a tolerance alone leads to. The next would take hours."""
    automatic_shaped_dim: int = 20
    """The same with an envelope, where every mode of T is needed."""
    automatic_line_dim: int = 64
    """The same on the infinite line, which has one slow mode and no junction."""
    proof_dim: int = 4
    """The least D that a ladder reaches: the error bars need a fall that does not start from mean-field theory."""
    short_steps_from: int = 8
    """From this D on a rung is costly, so it goes no further than the tolerance needs."""
    hopeful_power: float = 12.0
    """Such a step hopes for an error that falls as this power of D. A step too long costs more than one more rung."""

    # Starts
    kicks: tuple[float, ...] = (1e-3, 3e-2, 0.3, 1.0)
    """The perturbation of each draw of a grown state. A harder one keeps the new levels from serving the link alone."""
    redrawn_up_to: int = 6
    """Up to this D a second draw is cheap."""
    transient: float = 1e3
    """Past this ‖B‖²/Z a state hardly reaches the leading mode of its own T, which marks a poor minimum."""
    warm_gain: float = 0.3
    """The share of the expected gain that a given state must bring, or else a grown one is tried beside it."""
    nearby_flux: float = 0.15
    """A state from further away in flux is no better than none."""
    rival_always: float = 0.3
    """Past this flux the superposition of two windings is always tried."""
    rival_never: float = 0.15
    """Below this flux the other winding lies too high to matter."""
    faint: float = 0.15
    """Nor does it where its estimated coupling is below this share of its distance. No rung could resolve that."""

    # The accuracy of a rung
    floor_of_tolerance: float = 0.04
    """No rung is pushed past this share of the tolerance."""
    floor_alone: float = 2e-7
    """The same without a tolerance: what "the optimum at this D" means."""
    proof_floor: float = 1e-5
    """The same for rungs that only serve the error bars."""
    gain_share: float = 0.02
    """A rung ends when it falls by less than this share of what it has gained."""
    patience: int = 30
    """The iterations in which a grown state may still be on the plateau that it starts on."""
    crawl: int = 100
    """Past so many iterations a stage's goal loosens in proportion, since more would gain little."""
    most_lenient: float = 5.0
    """The most that it loosens."""
    polish_share: float = 0.02
    """The last stage is converged to this share of the tolerance, or of its error from D."""

    # The link
    widest: float = 0.1
    """Past this width the extrapolation in ε is not linear."""
    growing: float = 0.03
    """The least width while new levels find their place. A narrow link traps them in poor minima."""
    few: int = 8
    """Up to so many particles that trap is worst, and the link stays four times wider."""
    many: int = 50
    """The link's error falls as 1/N, but past this N a wider link only slows the descent."""
    narrowest: float = 3e-3
    """The least width of a rung."""
    resolved: float = 4e-3
    """The most of the last width beside a barrier: the current and the density keep an error of that order."""
    finest: float = 1e-5
    """The least of the last width. Below it the penalty is lost in rounding."""
    scattering: float = 0.03
    """The share of the current that the last link may scatter. Past it the extrapolation in ε is not linear."""
    link_mixing: float = 0.5
    """Near half flux, the share of the windings' distance or coupling by which the link may couple them."""
    link_floors: float = 8.0
    """The floors of error that the link may always leave in a rung."""

    # A stage's short cuts, which are measured afterwards
    spring: float = 60.0
    """On ⟨N⟩, in units of the energy per particle over N: stiff enough to hold it to a few parts in a thousand."""
    leak: float = 5.0
    """What other particle numbers may cost, in accuracies. The optimiser itself shrinks that."""
    tether: float = 0.1
    """The pull away from a small norm, in accuracies."""
    harmless: float = 1e3
    """The ‖B‖²/Z that the cutoff allows for."""
    slack: float = 5.0
    """The growth of ‖B‖²/Z at which the tether tightens."""
    lost: float = 1e6
    """A stage that stalls past this ‖B‖²/Z has run after a minimum that lies at infinity."""
    cutoff: float = 5e-4
    """On the weight of T's modes, in accuracies."""
    loosest_cutoff: float = 1e-7
    """A looser one would make the line search see noise."""
    attempts: int = 5
    """How often a stage runs again with tighter short cuts, another winding or a finer grid."""

    # The envelope
    opaque: float = 0.1
    """A peak of the potential with this area, over 2κk_F, reflects enough to earn a boundary matrix of its own."""
    most_joints: int = 32
    """The curvature costs the cube of their number."""
    dense: float = 10.0
    """With so many particles in a healing length, the product state's μ is a guide."""
    envelope_pays: float = 100.0
    """A uniform state is given up where an envelope gains so many tolerances at D = 4. No affordable D would."""
    far: float = 1.1
    """Where the product state's μ is this much too high, the local-density envelope is the better start."""
    first_grid: float = 1e-4
    """The accuracy to which the first grid follows the first guess."""
    grid_accuracies: float = 3.0
    """A grid is refined while that would gain more than so many of a stage's accuracies."""
    most_knots: int = 600
    """Past so many, the envelope's block leads the cost."""

    # The error that a larger D would mend: how it may fall, by the regime
    usual: Decay = Decay(3.0, 4.0, 6.0)
    """With exactly N."""
    fluctuating: Decay = Decay(2.0, 2.5, 2.5)
    """Where N is not exact."""
    slow: Decay = Decay(2.0, 3.0, 3.0)
    """Where the ring is so much longer than the state's correlations that projecting helps little."""
    steep: Decay = Decay(3.0, 4.0, 5.0, doubt=0.0)
    """Beside a wall or a high barrier, where the estimate allows for a plateau, and a large fall ends it."""
    fast: Decay = Decay(5.0, 5.0, 10.0)
    """With fewer particles than levels."""
    cusp: Decay = Decay(3.0, 4.0, 4.0)
    """With fewer particles than levels, but over half as many, beside a barrier."""
    reach: float = 0.75
    """The share of D² healing lengths from which that holds, once a single uneven step could end the search."""
    high_barrier: float = 2.0
    """In units of κ times the wave number: from here on a barrier reflects most of the gas, and is steep."""
    plateau: float = 12.0
    """Beside a barrier a stage may stop on a plateau, which hides up to so many times its last fall."""
    unproven: float = 1e-3
    """One step is no proof, and leaves at least this share of what D = 2 took off mean-field theory."""
    below_proof: float = 1.2
    """An answer below D = 4 counts its distance from that rung this much: one rough step is all that it rests on."""
    link_doubt: float = 3.0
    """A wide link may lower a rung by this many times its estimated error."""
    first_current_power: float = 1.0
    """After a single step. A small D hardly feels a barrier, so the current starts to move late."""
    liquid: float = 1.3
    """The Luttinger liquid's current is itself an estimate, so its distance counts this much."""
    late_backscattering: float = 0.04
    """The share of what the barriers take off the current that may still come, however level its last rungs lie."""
    unsettled: float = 0.1
    """The share of the link's scattering that lies in Q and R, where solving for B alone does not see it."""
    scaling_dim: int = 6
    """From this D on, the energy of the infinite line follows the scaling of finite entanglement."""
    scaling_doubt: float = 0.25
    """The share of its remainder by which a single rung may lie off that law, as all estimates then do alike."""
    crawl_left: float = 3.0
    """What a stage may have left, in units of its last fall. A crawl ends slowly."""


TUNING = Tuning()
