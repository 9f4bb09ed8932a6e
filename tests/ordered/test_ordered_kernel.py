"""The compiled passes against numpy's, whose solves are always exact."""

import math

import attrs
import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import _kernel as kernel
from cmpsmanifold import exact
from cmpsmanifold._model.model import model_of
from cmpsmanifold._ordered.goal import Goal
from cmpsmanifold._ordered.passes import Effort, Passes
from cmpsmanifold._ordered.search import search
from cmpsmanifold._ordered.sides import matrix_element
from cmpsmanifold._ordered.stage import pinned, terms_with_link
from ordered_support import bosons, n, oscillator

pytestmark = pytest.mark.skipif(kernel.KERNEL is None, reason="the kernel is not built; run pip install -e .")

GASES = {
    "trap": (bosons(oscillator, 2), (5,)),
    "walls": (bosons(oscillator, math.inf, cm.wall(at=0.4) + cm.junction(3 * n, at=-1)), (4,)),
    "force": (bosons(oscillator, 1, cm.pair(lambda r: 2 * np.exp(-r))), (4,)),
    "fermions": (cm.hamiltonian("fermi-trap", frequency=1, coupling=1.5), (2, 2)),
}


def one_pass(name, rank, steps, monkeypatch):
    """What a pass that grows to this rank gains and finds, in the kernel and then in numpy."""
    hamiltonian, numbers = GASES[name]
    outcome = search(model_of(hamiltonian), numbers, Goal(rank=4))
    stage, results = outcome.stages[-1], []
    chain = stage.chains[0]
    terms, walls = terms_with_link(outcome.gas, chain, stage.link)[0], pinned(chain.mesh, outcome.gas.walls)
    for own in (kernel.KERNEL, None):
        monkeypatch.setattr(kernel, "KERNEL", own)
        passes = Passes(chain, terms, walls, np.random.default_rng(0), 1e-7)
        found = passes.run(Effort(rank, math.inf, 0.3, steps))
        norm, energy = matrix_element(passes.chain, terms, passes.chain)
        assert energy / norm == pytest.approx(passes.energy, rel=1e-8)
        results.append((passes.before, passes.energy, found))
    return results


@pytest.mark.parametrize("steps", [1, 3])
@pytest.mark.parametrize("name", GASES)
def test_exact_solves_agree(name, steps, monkeypatch):
    (*ours, found), (*theirs, expected) = one_pass(name, 0, steps, monkeypatch)
    assert ours == pytest.approx(theirs, rel=1e-10)
    assert found.particles == pytest.approx(expected.particles, abs=1e-7)
    assert found.degree_gains == pytest.approx(expected.degree_gains, rel=1e-3, abs=1e-9)


@pytest.mark.parametrize("name", GASES)
def test_strips_gain_about_what_exact_solves_gain(name, monkeypatch):
    (before, ours, _), (_, theirs, _) = one_pass(name, 8, 1, monkeypatch)
    assert before - ours == pytest.approx(before - theirs, rel=0.1)


def test_numpy_alone_finds_the_box(monkeypatch):
    monkeypatch.setattr(kernel, "KERNEL", None)
    result = cm.ground_state(cm.hamiltonian("box", coupling=3, length=6), particles=6, tolerance=1e-5)
    assert result.converged and 0 < result.energy - exact.bethe_box(6, 6, 3) < result.energy_error


def test_the_kernel_gets_no_chain_whose_shapes_do_not_fit():
    outcome = search(model_of(GASES["trap"][0]), (3,), Goal(rank=2))
    chain = outcome.stages[-1].chains[0]
    terms, (first, second, third) = outcome.gas.terms(chain.mesh, chain.cusp), chain.R
    beyond = (*chain.windows[:2], slice(len(chain.mesh), len(chain.mesh) + len(third)))
    for damage in ({"R": (first, np.tile(second, (3, 1)), third)}, {"windows": beyond}):
        with pytest.raises(ValueError):
            matrix_element(damaged := attrs.evolve(chain, **damage), terms, damaged)
