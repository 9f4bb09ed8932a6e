import math
from types import SimpleNamespace

import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, exact, junction, psi
from cmpsmanifold._model.model import model_of, populated
from cmpsmanifold._model.momenta import suspects
from cmpsmanifold._model.normal_form import traits_of

up, down, a, b = cm.field("up", "fermi"), cm.field("down", "fermi"), cm.field("a"), cm.field("b")


def n(species):
    return species.psi.dag * species.psi


def free(*species):
    return bulk(sum(each.dpsi.dag * each.dpsi for each in species))


def ring(terms, length=4.0):
    return SimpleNamespace(length=length, terms=lambda: terms)


def test_fermions_anticommute_and_bosons_commute():
    assert up.psi * down.psi == -(down.psi * up.psi)
    assert up.psi * down.psi.dag == -(down.psi.dag * up.psi)
    assert a.psi * up.psi == up.psi * a.psi
    assert up.psi**2 == 0 * up.psi
    assert n(up) * n(down) == n(down) * n(up) == up.psi.dag * down.psi.dag * down.psi * up.psi
    assert n(up) * n(down) == -(up.psi.dag * down.psi.dag * up.psi * down.psi)
    assert (up.psi * down.psi).dag == down.psi.dag * up.psi.dag


def test_repr_is_code():
    moving = cm.field("it's", "fermi", flux=0.1)
    operator = free(a, moving) + bulk(math.inf * n(a) * n(moving)) + junction(2 * n(moving))
    assert eval(repr(operator), vars(cm).copy()) == operator


def test_a_flux_in_a_species_terms_is_that_of_its_field():
    slope = b.dpsi - 2j * math.pi * 1.3 / 4 * b.psi
    written = traits_of(model_of(ring(free(a) + bulk(slope.dag * slope))))
    given = traits_of(model_of(ring(free(a, cm.field("b", flux=1.3)))))
    assert written.model.fluxes == pytest.approx([0, 0.3]) == given.model.fluxes
    assert written.model.operator == given.model.operator


BOTH = {"particles": {"a": 2, "b": 1}}


@pytest.mark.parametrize(
    ("terms", "arguments", "message"),
    [
        (free(a, b), {"particles": 3}, "'a' has no particle number"),
        (free(a, b), {"particles": {"a": 2}}, "'b' has no particle number"),
        (free(up, down), {"particles": {"up": 1, "dwon": 1}}, "unknown species 'dwon'. Did you mean 'down'"),
        (free(a, b), {"particles": {"a": 2, "b": 0}}, r"particles\['b'\] must be positive"),
        (free(a, b), {"mean_particles": 3}, "exact number of each species"),
        (free(a, b), {"mean_particles": {"a": 1, "b": 1}}, "cannot be given for each species"),
        (free(a, b), BOTH | {"epsilon": 0.1}, "epsilon.*mixture"),
        (bulk(dpsi.dag * dpsi), BOTH, "one unnamed species"),
        (free(a) + bulk(n(b)), BOTH, "no positive kinetic energy of 'b'"),
        (free(a) + bulk(dpsi.dag * dpsi), BOTH, "cannot be mixed"),
        (free(a, cm.field("a", "fermi")), BOTH, "two different fields named 'a'"),
        (free(a, b) + bulk(a.psi.dag * b.psi + b.psi.dag * a.psi), BOTH, "changes the number of a species"),
        (free(a, b) + junction(n(a) * n(b)), BOTH, "only n_a n_b in the bulk"),
        (
            free(a, b) + bulk(a.psi.dag**2 * a.psi**2 + b.psi.dag**2 * b.psi**2 - 2.1 * n(a) * n(b)),
            {"particles": {"a": 2, "b": 2}},
            "collapses",
        ),
        (free(a, up) - bulk(0.1 * n(a) * n(up)), {"particles": {"a": 2, "up": 1}}, "collapses"),
        (free(up), {"chemical_potential": 1}, "parity"),
        (free(up), {"particles": 2, "bond_dim": 1}, "product state cannot hold"),
        (free(up) + bulk((up.psi * up.dpsi).dag * up.psi * up.dpsi), {"particles": 2}, "p-wave"),
        (free(a) - bulk(math.inf * a.psi.dag**2 * a.psi**2), {"particles": 2}, "infinite attraction"),
        (free(a), {"density": 1}, "density is for the uniform infinite line"),
    ],
)
def test_what_cannot_be_solved_is_named(terms, arguments, message):
    with pytest.raises(cm.InputError, match=message):
        cm.ground_state(ring(terms), **arguments)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: cm.field("x", "fermion"), "Did you mean 'fermi'"),
        (lambda: cm.field(""), "name"),
        (lambda: a.psi * a.psi.dag, "normal-ordered"),
        (lambda: a.psi * psi, "cannot be mixed"),
        (lambda: junction(math.inf * n(a)), r"wall\(\)"),
        (lambda: bulk(math.inf * psi.dag**3 * psi**3), "must be finite"),
        (lambda: cm.ground_state(ring(free(a), math.inf), chemical_potential=-1), "the line is empty"),
        (lambda: cm.ground_state(ring(free(a), math.inf), chemical_potential=1), "nothing limits the density"),
        (lambda: cm.ground_state(ring(free(a) + junction(n(a)), math.inf), density=1), "for the uniform infinite line"),
    ],
)
def test_mistakes_are_named(build, message):
    with pytest.raises(cm.InputError, match=message):
        build()


def test_the_suspects_hold_the_momentum_of_the_gaudin_yang_ground_state():
    rng, counts = np.random.default_rng(7), []
    for _ in range(40):
        numbers, coupling, flux = tuple(rng.integers(1, 5, 2).tolist()), 10 ** rng.uniform(-1, 3), rng.uniform(0, 0.5)
        length = sum(numbers)
        gas = cm.hamiltonian("gaudin-yang", length=length, coupling=coupling, flux=flux)
        found = suspects(traits_of(populated(model_of(gas), numbers)).model, numbers)
        currents = np.array([-4 * np.pi / length**2 * sector.splits @ numbers for sector in found])
        assert np.abs(currents - exact.gaudin_yang(numbers, length, coupling, flux).current).min() < 1e-6
        counts.append(len(found))
    assert np.mean(counts) < 2
