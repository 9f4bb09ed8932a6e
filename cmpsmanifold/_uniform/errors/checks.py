"""What is cheap to know of a ground state without solving for it. An answer that contradicts it is not converged."""

from __future__ import annotations

from ..._method.settings import DEFAULT_TOLERANCE
from ..._model.model import KINETIC
from ..._model.operators import terms_of
from ..stages.measured import LINK_DOUBT, Measured
from .budget import Budget, stray_current
from .ladder import Ladder


def _above_product(ladder: Ladder, measured: Measured, _: Budget) -> str:
    """Every bond dimension holds the product state."""
    stages, product, rung = ladder.stages, ladder.rungs[0], measured.rung
    if product.bond_dim > 1:
        return ""
    allowed = LINK_DOUBT * (product.epsilon_error + rung.epsilon_error) + product.residual
    excess = stages.height_of(rung) - stages.height_of(product)
    if excess <= allowed + max(stages.settings._goal or 0.0, DEFAULT_TOLERANCE) * ladder.scale:
        return ""
    return f"the energy lies {excess:.2g} above that of a product state"


def _wrong_winding(ladder: Ladder, measured: Measured, budget: Budget) -> str:
    """With densities and a plain kinetic term alone, time reversal and a boost keep I between 0 and −4πκNΩ/L²."""
    traits, terms = ladder.traits, terms_of(ladder.traits.model.operator)
    plain = all(term == KINETIC or (term.bra == term.ket and not term.ket.derivatives) for term in terms)
    if not (plain and traits.circulates) or traits.model.is_mixture or traits.model.infinite or abs(traits.flux) == 0.5:
        return ""
    free, against = ladder.free_current(traits.flux), measured.rung.current * (1 if traits.flux < 0 else -1)
    free *= measured.rung.particles / (ladder.top.particles or 1.0)
    if max(-against, against - free) <= budget.current_error + stray_current(ladder):
        return ""
    return f"the current {measured.rung.current:.3g} is that of another winding"


def _not_a_slope(ladder: Ladder, measured: Measured, _: Budget) -> str:
    """At a minimum ∂E/∂Ω is the same, whether the flux is added in the bulk or across the junction."""
    if not ladder.traits.circulates or ladder.traits.uniform or ladder.stages.populations:
        return ""
    if measured.mismatch <= stray_current(ladder):
        return ""
    return f"the energy's slope in the flux is uncertain by {measured.mismatch:.2g}"


def contradiction(ladder: Ladder, measured: Measured, budget: Budget) -> str:
    """The first check that the answer fails, in words, or nothing."""
    found = (check(ladder, measured, budget) for check in (_above_product, _wrong_winding, _not_a_slope))
    return next(filter(None, found), "")
