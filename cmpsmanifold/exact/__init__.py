"""Exact and limiting ground states of bosons on a ring, to compare a cMPS with.

    H = ∫ |(∂ − 2πiΩ/L)ψ|² + c ψ†ψ†ψψ dx + U₀ ψ†ψ(0),    ħ = 1, m = ½,

with N `particles`, L `length`, c `coupling`, U₀ `barrier` (negative for a well) and Ω `flux`. Energies are totals and
the current is I = −(1/2π) ∂E/∂Ω. Where it jumps, at half-integer flux, it is the limit from below.
"""

from ._bethe import bethe_box, bethe_ring, lieb_liniger
from ._bogoliubov import bogoliubov_pairing
from ._few_body import few_body
from ._free import ideal, strong_coupling, tonks
from ._mean_field import gross_pitaevskii
from ._records import Bulk, Estimate, Expansion, PairedState, State

__all__ = [
    "Bulk",
    "Estimate",
    "Expansion",
    "PairedState",
    "State",
    "bethe_box",
    "bethe_ring",
    "bogoliubov_pairing",
    "few_body",
    "gross_pitaevskii",
    "ideal",
    "lieb_liniger",
    "strong_coupling",
    "tonks",
]
