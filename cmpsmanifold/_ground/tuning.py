"""Every setting of the ground-state search, with its reason.

Accuracies are shares of the energy. A *width* is ε times the wave number of `Traits`.
"""

import attrs


@attrs.frozen(kw_only=True)
class Tuning:
    """The last group shapes the error bars. The others decide the time that a solve takes."""

    # The ladder of bond dimensions
    automatic_dim: int = 32
    """The largest D that a tolerance alone leads to. The next would take hours."""
    automatic_shaped_dim: int = 20
    """The same with an envelope or several species, where every mode of T is needed."""
    automatic_line_dim: int = 64
    """The same on the infinite line, which has one slow mode and no junction."""
    proof_dim: int = 4
    """The least D that a ladder reaches: the error bars need a fall that does not start from mean-field theory."""
    short_steps_from: int = 8
    """From this D on a rung is costly, so it goes no further than the tolerance needs."""
    longest_step: float = 1.7
    """The most that D grows by, where the rungs below promise that this is the last step."""
    shaped_step: float = 1.5
    """The same with an envelope. A longer step leaves a crawl to the last stage, at the sixth power of D."""
    enough: float = 0.88
    """The share of the tolerance that the error from D may take. The rest is for the last stage."""
    patient_dim: int = 12
    """From this D on, a search without `bond_dim` gives up a tolerance that its largest D would miss by far."""
    hope: float = 3.0
    """That is, by this factor."""

    # Starts
    kicks: tuple[float, ...] = (1e-3, 3e-2, 0.3, 1.0)
    """The perturbation of each draw of a grown state. A harder one keeps the new levels from serving the link alone."""
    small_rounds: int = 3
    """Up to `proof_dim` a draw costs next to nothing and most can be poor, so the kicks are tried this often."""
    redrawn_up_to: int = 6
    """Up to this D a second draw is cheap."""
    transient: float = 1e3
    """Past this ‖B‖²/Z a state hardly reaches the leading mode of its own T, which marks a poor minimum."""
    warm_gain: float = 0.3
    """The share of the expected gain that a given state must bring, or else a grown one is tried beside it."""
    nearby_flux: float = 0.15
    """A state from further away in flux is no better than none."""
    near_half_flux: float = 0.3
    """Past this flux the next winding matters to a single state."""
    most_sectors: int = 4
    """The momenta of a mixture that climb a ladder each. What further suspects may gain goes into the bars."""
    pin: float = 2.0
    """On a mixture's momentum, in units of κ: one quantum then costs more than any that a flux could pay for."""
    same_sector: float = 0.1
    """Rivals whose currents agree to this share of one particle's quantum have reached one minimum."""
    lost_rival: float = 1.5
    """A rival that lies so many times higher than its momentum could explain is still on a plateau."""
    rival_doubt: float = 0.5
    """The share of its error bar by which a rival may still fall. The rest is the bar's own margin."""

    # The accuracy of a rung
    floor_of_tolerance: float = 0.04
    """No rung is pushed past this share of the tolerance."""
    floor_alone: float = 2e-7
    """The same without a tolerance: what "the optimum at this D" means."""
    proof_floor: float = 1e-5
    """The same for rungs that only serve the error bars."""
    first_error: float = 3e-2
    """The error to expect at D = 2, and the most at any D."""
    hopeful_power: float = 6.0
    """The power of D by which it is expected to fall. Expecting too little would leave a rung too rough."""
    rung_share: float = 0.1
    """What a rung's short cuts and its link may cost, as a share of that error or of its gain."""
    optimum: float = 1e-7
    """Without a tolerance, the last stage's accuracy for each level."""
    gain_share: float = 0.02
    """A rung ends when it falls by less than this share of what it has gained."""
    patience: int = 30
    """The iterations in which a grown state may still be on the plateau that it starts on."""
    brisk: int = 15
    """The same once it has brought a good part of the gain that was expected."""
    good_part: float = 0.15
    """That part, as a share of the error bar of the rung below."""
    crawl: int = 100
    """Past so many iterations a stage's goal loosens in proportion, since more would gain little."""
    rung_crawl: int = 40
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

    # The link
    widest: float = 0.1
    """Past this width the extrapolation in ε is not linear."""
    growing: float = 0.03
    """The least width while new levels find their place. A narrow link traps them in poor minima."""
    few: int = 8
    """Up to so many particles that trap is worst, and the link stays four times wider."""
    wide_up_to: int = 12
    """So it does up to this D, where that is more than N."""
    many: int = 50
    """The link's error falls as 1/N, but past this N a wider link only slows the descent."""
    most_narrowing: float = 8.0
    """The most that a rung's link narrows by from one stage to the next."""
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
    last_mixing: float = 0.125
    """The share of that for the answer's link. The current errs by its square, which no solve for B shows."""
    last_link: tuple[float, float] = (3.0, 15.0)
    """The accuracies of error that it may leave in the answer, without a tolerance and with one."""
    link_floors: float = 8.0
    """The floors of error that the link may always leave in a rung."""

    # A stage's short cuts, which are measured afterwards
    spring: float = 60.0
    """On ⟨N⟩, in units of the energy per particle over N: stiff enough to hold it to a few parts in a thousand."""
    mixture_spring: float = 2.0
    """The same on each species of a projected mixture. It acts on the leak alone, and the solve for B ignores it."""
    leak: float = 5.0
    """What other particle numbers may cost, in accuracies. The optimiser itself shrinks that."""
    tether: float = 0.1
    """The pull away from a small norm, in accuracies."""
    harmless: float = 1e3
    """The ‖B‖²/Z from which the tether's slack counts."""
    allowed_for: float = 1e4
    """The ‖B‖²/Z that the cutoff allows for."""
    slack: float = 5.0
    """The growth of ‖B‖²/Z at which the tether tightens."""
    lost: float = 1e6
    """A stage that stalls past this ‖B‖²/Z has run after a minimum that lies at infinity."""
    cutoff: float = 0.2
    """On the weight of T's modes, in accuracies."""
    loosest_cutoff: float = 1e-5
    """A looser one would make the line search see noise."""
    noisy: float = 1.7
    """A descent with so many times the run's usual evaluations for each step is fighting that noise."""
    plain_width: float = 0.016
    """A narrower link magnifies the cutoff's error in proportion."""
    light_sectors: float = 1e-2
    """Phase sectors with less than this share of the cutoff in their norm are left out."""
    tighter: float = 30.0
    """The factor by which a short cut tightens for another attempt."""
    crowded_cutoff: float = 1e-8
    """The same in a mixture. Its modes lie close together, and a cut between two errs by powers of 1/gap."""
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
    envelope_wins: tuple[float, float] = (3.0, 3e-3)
    """Or where it gains both so many tolerances and this share of the energy, which would take minutes."""
    hopeless: float = 0.2
    """So it is at D = 2 already, where it lies above the shaped product state by this share."""
    far: float = 1.1
    """Where the product state's μ is this much too high, the local-density envelope is the better start."""
    open_barrier: float = 1.0
    """In units of κρ: the most that a barrier bends the first guess of an envelope by, near half flux."""
    first_grid: float = 1e-4
    """The accuracy to which the first grid follows the first guess."""
    grid_accuracies: float = 3.0
    """A grid is refined while that would gain more than so many of a stage's accuracies."""
    most_knots: int = 600
    """Past so many, the envelope's block leads the cost."""

    # The error that a larger D would mend. Each power is the least by which it was seen to fall over a doubling of D.
    safety: float = 1.35
    """What the bar allows for a slower ring. A plain gas whose barriers are not `opaque` was never seen to need it."""
    usual_power: float = 4.6
    """With exactly N particles, on a ring of D healing lengths."""
    per_doubling: float = 0.7
    """What the power loses each time that the ring is twice as long."""
    powers: tuple[float, float] = (2.5, 5.2)
    """It stays between that of an infinite gas, which also serves for a single step, and that of a few particles."""
    cusp_powers: tuple[float, float] = (3.0, 4.0)
    """The most at a cusp, up to `short_steps_from` and beyond. Its first rungs often stall, as a shaped state's do."""
    mixture_power: float = 4.0
    """The most in a mixture. Its species share the levels, so a step in D can serve one of them alone."""
    force_power: float = 3.3
    """The most with a force of finite range. No few exponentials make up a pair's wave function then."""
    unformed: float = 0.1
    """A mixture's rung that lies this share too high has too few levels for each species, and follows no power yet."""
    fluctuating_powers: tuple[float, float, float] = (0.8, 1.5, 2.0)
    """Where N is not exact: after a single step at a cusp or in a dense gas, otherwise, and on a long uniform ring."""
    current_powers: tuple[float, float, float] = (1.2, 3.2, 4.4)
    """Those of the current, in a state that does not see around its ring, in one that does, and if N ≤ D/2 too."""
    first_current_power: float = 0.4
    """After a single step, on a long ring. A small D hardly feels a barrier, so the current starts to move late."""
    steep_current: float = 2.0
    """Near half flux the current's errors count so many times."""
    first_link: float = 0.6
    """The share of the link's error that counts as height, below D = 4."""
    stuck_powers: tuple[float, float] = (1.3, 9.0)
    """What a rung's error is taken for if the next does not mend it: by so much more power, or by this one if N < D."""
    stuck_falls: float = 1.5
    """The last fall is taken off that so many times."""
    levels_per_particle: float = 3.0
    """With so many levels for each particle, no cusp slows a state down."""
    bent: float = 2.0
    """With so many particles in a healing length, uniform matrices bend the gas at a cusp that slowly at every D."""
    near_product: float = 0.03
    """Within this share of the energy, the product state is the first rung of the series."""
    soft_share: float = 0.1
    """The share of a condensate's unfinished energy that may lie in the one direction that changes its current."""
    memory: float = 0.07
    """A state sees around its ring if its correlations come back this strongly. L is then 3 correlation lengths."""
    short: float = 0.7
    """So it does on a ring of no more healing lengths than this share of D."""
    high_barrier: float = 4.5
    """In units of κ times the wave number: from here on a barrier reflects most of the gas."""
    unproven: float = 1e-3
    """One step is no proof, and leaves at least this share of what D = 2 took off mean-field theory."""
    below_proof: float = 1.2
    """An answer below D = 4 counts its distance from that rung this much: one rough step is all that it rests on."""
    stray_current: float = 0.02
    """A current fails a check if it is off by this share of what one flux quantum drives."""
    link_doubt: float = 3.0
    """A wide link may lower a rung by this many times its estimated error."""
    liquid: float = 1.3
    """The Luttinger liquid's current is itself an estimate, so its distance counts this much."""
    late_backscattering: float = 0.04
    """The share of what the barriers take off the current that may still come, however level its last rungs lie."""
    unsettled: float = 0.025
    """The share of the link's scattering that lies in Q and R, where solving for B alone does not see it."""
    scaling_dim: int = 6
    """From this D on, the energy of the infinite line follows the scaling of finite entanglement."""
    scaling_doubt: float = 0.25
    """The share of its remainder by which a single rung may lie off that law, as all estimates then do alike."""
    crawl_left: float = 2.0
    """What a stage may have left, in units of its last fall. A crawl ends slowly."""
    drift_left: float = 2.0
    """The same for its current."""


TUNING = Tuning()
