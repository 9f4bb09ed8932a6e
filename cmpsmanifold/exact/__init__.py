"""Exact and limiting states of gases on a ring or in a trap, to compare a cMPS with.

    H = ∫ |(∂ − 2πiΩ/L)ψ|² + V ψ†ψ + c ψ†ψ†ψψ dx + U₀ ψ†ψ(0) + Σ U ψ†ψ(x),    ħ = 1, m = ½,

with N `particles`, L `length`, c `coupling`, U₀ `barrier` (negative for a well) and Ω `flux`. `barriers` lists further
pairs (x, U), where U = `math.inf` is a wall, and `potential` is the function V of x in [0, L). Energies are totals and
the current is I = −(1/2π) ∂E/∂Ω. Where it jumps, as at half-integer flux, it is the limit from below.
"""

from ._bethe import bethe_box, bethe_ring, lieb_liniger
from ._bogoliubov import bogoliubov_pairing
from ._few_body import few_body
from ._free import ideal, strong_coupling, tonks
from ._gaudin_yang import gaudin_yang
from ._jastrow import jastrow_ring
from ._levels import bethe_levels, tonks_levels
from ._mean_field import gross_pitaevskii
from ._mixture import few_body_mixture
from ._plane_waves import few_body_levels
from ._quench import tonks_quench
from ._records import (
    Bulk,
    Estimate,
    EstimatedLevels,
    EstimatedTwoSpecies,
    Expansion,
    JastrowRing,
    Levels,
    PairedState,
    Quench,
    State,
    TwoSpecies,
)
from ._trap import trapped_gross_pitaevskii, trapped_pair, trapped_tonks

__all__ = [
    "Bulk",
    "Estimate",
    "EstimatedLevels",
    "EstimatedTwoSpecies",
    "Expansion",
    "JastrowRing",
    "Levels",
    "PairedState",
    "Quench",
    "State",
    "TwoSpecies",
    "bethe_box",
    "bethe_levels",
    "bethe_ring",
    "bogoliubov_pairing",
    "few_body",
    "few_body_levels",
    "few_body_mixture",
    "gaudin_yang",
    "gross_pitaevskii",
    "ideal",
    "jastrow_ring",
    "lieb_liniger",
    "strong_coupling",
    "tonks",
    "tonks_levels",
    "tonks_quench",
    "trapped_gross_pitaevskii",
    "trapped_pair",
    "trapped_tonks",
]
