"""The span's matrix elements, against the search's own energy of a single state and against each other."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

import cmpsmanifold as cm
from cmpsmanifold import _kernel, bulk, dpsi, junction, pair, profile, psi, wall
from cmpsmanifold._base.arrays import noise
from cmpsmanifold._model.model import Model, in_numbers, model_of, populated
from cmpsmanifold._span.counted import Recursion
from cmpsmanifold._span.elements import Elements, Frame
from cmpsmanifold._span.members import Imprint, edges_of
from cmpsmanifold._uniform.state.cmps import with_fields
from cmpsmanifold._uniform.transfer import Engine
from cmpsmanifold._uniform.variational.ensembles import Ensemble, Projection
from cmpsmanifold._uniform.variational.forms import Link
from cmpsmanifold._uniform.variational.functional import Functional
from plain_reference import copies, exceptional, grown, jordan, random_state
from shaped_support import gas, n, pairs, ring_of, shaped_state
from species_support import FERMION, kinetic, mixed_state, number

L, EPSILON = 3.0, 0.05
a, b = cm.field("a"), cm.field("b")
BARRIER = junction(1.3 * n)
SOFT = pair(lambda r: 4 / (1 + (r / 0.4) ** 6))


def mixture(a, b):
    forces = bulk(1.5 * number(a) * number(b) + a.psi.dag**2 * a.psi**2)
    return kinetic(a) + 0.4 * kinetic(b) + forces + junction(number(a) + 2 * number(b))


MIXTURE = mixture(cm.field("a", flux=0.15), cm.field("b", flux=-0.2))
TWICE_CUT = mixture(a, b) + junction(number(b), at=1.0)


def model(operator, flux=0.3, length=L):
    return model_of(ring_of(operator, length, flux))


def elements_of(model, state, total, reference=0.1, free=4):
    junctions = tuple(range(min(len(state.joints) + 1, free)))
    frame = Frame(model, np.full(len(model.kinds), reference), total, EPSILON, junctions)
    return Elements(frame, state, tuple(model.fluxes - state.bulk_fluxes), EPSILON)


def weights(elements, *parts):
    distance = elements.frame.model.fluxes - elements.frame.reference
    return np.array([[(c.part in parts) * distance[c.kind] ** c.order for c in elements.channels]])


def searched(model, state, total):
    """The search's evaluation, which shares nothing with the span but the words of the terms."""
    charges = (1, 29)[: len(total)] or (1,)
    projection = (
        Projection(int(np.dot(charges, total)), 41 + 2 * sum(total) + 150 * (len(total) - 1), None, charges)
        if total
        else Projection()
    )
    return Functional(model, Link(EPSILON), Ensemble(projection=projection), Engine("dense"))(state)


def assert_as_searched(model, state, total, accuracy=1e-6):
    """For the state itself, whose boundary matrices stand in turn at each free junction of the bra and of the ket."""
    elements, at = elements_of(model, state, total), searched(model, state, total)
    plain, free = Imprint((0.0,) * len(model.kinds)), elements.frame.free
    own = np.kron(np.eye(len(free)), np.ones(state.Q.size)) * np.ravel([state.B, *state.joints][: len(free)])

    def mean(rows):
        return own.conj() @ elements.between(plain, plain, rows)[0] @ own.T / at.norm

    expected = {
        ("overlap",): 1,
        ("number",): at.particles,
        ("kinetic",): at.part("kinetic"),
        ("bulk",): at.part("bulk"),
        ("junction",): at.part("junction"),
        ("regularisation", "meeting"): at.part("regularisation"),
        ("link", "meeting"): at.part("extrapolation"),
    }
    for parts, value in expected.items():
        assert_allclose(mean(weights(elements, *parts)), value, accuracy, accuracy, err_msg=parts)
    distance = model.fluxes - elements.frame.reference
    for kind, current in enumerate(at.species_currents[0] if model.conserves_number and not model.has_wall else []):
        moving = [c.kind == kind and c.order and c.part == "kinetic" for c in elements.channels]
        slopes = [[c.order * distance[kind] ** (c.order - 1) for c in elements.channels]] * (np.array(moving) != 0)
        if all(each.part != "bulk" or not each.order for each in elements.channels):
            assert_allclose(-mean(slopes) / (2 * np.pi), current, accuracy, accuracy)


def uniform(**options):
    return random_state(3, L, **options)


def with_junctions(*edges, **options):
    return shaped_state(2, [0, *edges, L], **options)


def shaped_mixture(*edges):
    shape = with_junctions(*edges)
    return with_fields(mixed_state(2, L), envelope=shape.envelope, joints=shape.joints, relative_flux=[0, 0])


def barriers(*positions):
    return sum(junction((1 + x) * n, at=x) for x in positions)


STEPS = profile(lambda x: 2.0 * (x > 0.7) - 3.0 * (x > 1.9) + np.cos(x))
SLOPES = bulk(0.2 * psi.dag * dpsi.dag * psi * dpsi + 0.3j * (psi.dag * dpsi - dpsi.dag * psi))
LATTICE = L * np.arange(1, 12) / 12
CASES = {
    "doubled": (gas(1.0) + BARRIER, lambda: uniform(real=True, bulk_flux=0.3), (3,)),
    "twist": (gas(1.0) + BARRIER, lambda: uniform(bulk_flux=0.1), (4,)),
    "one particle": (gas(1.0) + BARRIER, uniform, (1,)),
    "one doubled particle": (gas(1.0) + BARRIER, lambda: uniform(real=True, bulk_flux=0.3), (1,)),
    "one level": (gas(1.0) + BARRIER, lambda: random_state(1, L), (2,)),
    "every number": (gas(1.0) + BARRIER, uniform, ()),
    "every doubled number": (gas(1.0) + BARRIER, lambda: uniform(real=True, bulk_flux=0.3), ()),
    "core": (gas(np.inf) + BARRIER, uniform, (3,)),
    "doubled core": (gas(np.inf) + BARRIER, lambda: uniform(real=True, bulk_flux=0.3), (3,)),
    "box": (gas(1.0) + wall(), uniform, (3,)),
    "two walls": (gas(np.inf) + wall() + wall(1.2), lambda: with_junctions(1.2), (3,)),
    "three junctions": (gas(1.0) + barriers(0, 1, 2.2), lambda: with_junctions(1, 2.2, bulk_flux=0.1), (4,)),
    "junctions at every number": (gas(1.0) + barriers(0, 1, 2.2), lambda: with_junctions(1, 2.2), ()),
    "lattice": (gas(1.0) + barriers(0, *LATTICE), lambda: with_junctions(*LATTICE), (6,)),
    "origin": (gas(1.0) + barriers(0.5, 1.5) + bulk(STEPS * n), lambda: with_junctions(1, origin=0.5), (3,)),
    "steps": (gas(1.0) + bulk(STEPS * (n + 0.1 * pairs)), with_junctions, (3,)),
    "mass": (gas(1.0) + bulk(profile(lambda x: 0.5 + np.sin(x) ** 2) * dpsi.dag * dpsi), with_junctions, (3,)),
    "three-body": (gas(1.0) + bulk(psi.dag**3 * psi**3) + junction(pairs), uniform, (4,)),
    "doubled four-body": (
        gas(1.0) + bulk(psi.dag**4 * psi**4) + junction(psi.dag**4 * psi**4),
        lambda: uniform(real=True, bulk_flux=0.3),
        (5,),
    ),
    "slopes": (gas(1.0) + SLOPES + BARRIER, lambda: uniform(bulk_flux=0.1), (3,)),
    "shaped slopes": (gas(1.0) + SLOPES + barriers(0, 1), lambda: with_junctions(1), (3,)),
    "pairing": (
        gas(1.0) + bulk(psi**2 + psi.dag**2 + psi + psi.dag) + junction(psi + psi.dag),
        lambda: uniform(bulk_flux=0.3),
        (),
    ),
    "constant": (gas(1.0) + bulk(2.0 + 0.7 * n + STEPS) + junction(0.4), with_junctions, (3,)),
    "doubled constant": (gas(1.0) + bulk(2.0 + 0.7 * n), lambda: uniform(real=True, bulk_flux=0.3), (3,)),
    "fermions": (kinetic(FERMION) + junction(number(FERMION)), uniform, (2,)),
    "mixture": (MIXTURE, lambda: mixed_state(2, L), (2, 1)),
    "whole mixture": (MIXTURE, lambda: mixed_state(2, L), ()),
    "boxed mixture": (TWICE_CUT + wall(), lambda: shaped_mixture(1.0), (2, 2)),
    "spin and boson": (kinetic(FERMION, a) + bulk(number(a) * number(FERMION)), lambda: mixed_state(2, L), (2, 1)),
}
FORCES = {
    "soft core": (gas(1.0) + BARRIER + SOFT, lambda: uniform(real=True, bulk_flux=0.3), (3,)),
    "narrow": (gas(0.0) + pair(lambda r: 1e-2 / (r**3 + 0.02**3)), uniform, (2,)),
    "square well": (gas(1.0) + pair(lambda r: -2.0 * (r < 0.6)), uniform, ()),
    "junctions": (gas(1.0) + barriers(0, 1, 2.2) + SOFT, lambda: with_junctions(1, 2.2), (3,)),
    "mixture": (MIXTURE + SOFT, lambda: mixed_state(2, L), (2, 1)),
}


@pytest.mark.parametrize("name", CASES)
def test_a_member_has_the_energy_that_the_search_gives_it(name):
    operator, state, total = CASES[name]
    assert_as_searched(populated(model(operator), total), state(), total)


@pytest.mark.parametrize("name", FORCES)
def test_a_force_between_pairs_is_part_of_the_bulk(name):
    operator, state, total = FORCES[name]
    assert_as_searched(model(operator), state(), total, 1e-5)


def test_distances_do_not_wrap_in_a_window():
    window = -1.0, L - 1.0
    operator = gas(1.0) + bulk(profile(lambda x: x**2) * n) + wall(window[0]) + pair(lambda r: 3 / (0.2 + r**2))
    trap = Model(in_numbers(operator, L, window), L, window=window)
    assert_as_searched(trap, with_junctions(origin=window[0]), (3,), 1e-5)


@pytest.mark.parametrize("state", [copies, jordan, grown, exceptional])
@pytest.mark.parametrize("apart", [0.0, 1e-7])
def test_a_defective_parent_is_served(state, apart):
    assert_as_searched(model(gas(1.0) + BARRIER), state(L, real=False, apart=apart), (3,))


@pytest.mark.parametrize("real", [True, False])
def test_hundreds_of_particles_do_not_overflow(real):
    state, ring = random_state(2, 300.0, real=real, bulk_flux=0.3), model(gas(1.0) + BARRIER, length=300.0)
    assert_as_searched(ring, state, (round(searched(ring, state, ()).particles),))


def assert_same(first, second, scale):
    assert (np.abs(first - second).max((1, 2)) <= 1e-6 * np.abs(scale).max((1, 2)) + 1e-10).all()


@pytest.mark.parametrize("turns", [(0, 1), (0.5, 0.25), (-1, 2), (3, -3)])
@pytest.mark.parametrize("total", [(6,), ()])
def test_doubling_agrees_with_counting_at_any_difference_of_boosts(turns, total):
    state = random_state(3, 6.0, real=True, bulk_flux=0.3)
    elements = elements_of(model(gas(1.0) + BARRIER, length=6.0), state, total)
    every, boosts = np.eye(len(elements.channels)), [Imprint((float(each),)) for each in turns]
    shaped = [attrs.evolve(each, shape=np.ones((1, 1), complex)) for each in boosts]
    scale = elements.between(boosts[0], boosts[0], every)
    assert_same(elements.between(*shaped, every), elements.between(*boosts, every), scale)


def test_each_number_of_particles_is_followed_only_where_it_matters(monkeypatch):
    state, ring = random_state(3, 60.0, real=True, bulk_flux=0.3), model(gas(1.0) + BARRIER, length=60.0)
    across, shares, N = Recursion.across, [], round(searched(ring, state, ()).particles)

    def watched(self, panels, *arguments, **options):
        nodes = [sum(each.stop - each.start for each in p.windows.values()) / len(p.weights) for p in panels]
        shares.append(np.mean(nodes) / N)
        return across(self, panels, *arguments, **options)

    monkeypatch.setattr(Recursion, "across", watched)
    monkeypatch.setattr("cmpsmanifold._kernel.KERNEL", None)
    monkeypatch.setattr("cmpsmanifold._span.arcs._SMALL", 0)
    elements = elements_of(ring, state, (N,))
    every, plain = np.eye(len(elements.channels)), Imprint((0.0,))
    counted = elements.between(plain, Imprint((0.25,), np.ones((1, 1), complex)), every)
    assert_same(counted, elements.between(plain, Imprint((0.25,)), every), elements.between(plain, plain, every))
    assert shares[-1] < 0.9


def test_members_that_are_orthogonal_keep_their_energy():
    """In a condensate, a boost by one quantum cancels the overlap with any number of particles."""
    state = random_state(1, L, real=True, bulk_flux=0.3)
    elements = elements_of(model(gas(1.0) + BARRIER), state, (1,))
    rows, plain = weights(elements, "junction"), Imprint((0.0,))
    for shape in None, np.ones((1, 1), complex):
        between = elements.between(plain, Imprint((1.0,), shape), rows)
        assert_allclose(between, -elements.between(plain, plain, rows), 1e-6)


def test_an_imprint_is_the_same_as_a_parent_with_its_boost():
    """With several species and junctions, and a difference of several quanta between the two sides."""
    ring, state = model(TWICE_CUT), shaped_mixture(1.0)
    first, second = elements_of(ring, state, (2, 1)), elements_of(ring, with_fields(state, bulk_flux=-1.9), (2, 1), 0.4)
    for part in "overlap", "kinetic", "bulk", "junction", "regularisation":
        one = first.between(Imprint((4.0, 0.0)), Imprint((0.0, 2.0)), weights(first, part))
        other = second.between(Imprint((2.0, -2.0)), Imprint((-2.0, 0.0)), weights(second, part))
        assert_same(one, other, first.between(Imprint((4.0, 0.0)), Imprint((4.0, 0.0)), weights(first, part)))


@pytest.mark.parametrize("edges", [(), (1.0,)])
def test_mirror_images_and_adjoints_are_what_the_recursion_gives(edges):
    ring, state = model(gas(1.0) + barriers(0, *edges), 0.0), with_junctions(*edges, real=True)
    shapes = 0.2 * noise(np.random.default_rng(0), 2, len(edges_of(state)) - 1, 4) + [1, 0, 0, 0]
    bra, ket = Imprint((0.25,), shapes[0]), Imprint((0.0,), shapes[1])
    known = elements_of(ring, state, (3,), 0.5)
    every = np.eye(len(known.channels))
    scale = known.between(bra, ket, every)
    assert known.mirrors
    for derived in (bra.mirrored(), ket.mirrored()), (ket, bra):
        assert_same(known.between(*derived, every), elements_of(ring, state, (3,), 0.5).between(*derived, every), scale)


@pytest.mark.parametrize("edges", [(), (1.0,)])
@pytest.mark.parametrize("turns", [(0.25, 0.25), (0.0, 0.5), (1.3, -0.2), (0.2, 0.8)])
@pytest.mark.parametrize("total", [(3,), ()])
def test_boosts_that_share_their_arcs_have_the_elements_of_their_own_recursion(edges, turns, total):
    ring, state = model(gas(1.0) + barriers(0, *edges), 0.0), with_junctions(*edges, real=True)
    shared, own = (elements_of(ring, state, total, 0.5) for _ in range(2))
    own._shares, pair, every = False, [Imprint((each,)) for each in turns], np.eye(len(own.channels))
    assert_same(shared.between(*pair, every), own.between(*pair, every), own.between(pair[0], pair[0], every))
    assert "_boosts" in vars(shared)


@pytest.mark.skipif(_kernel.KERNEL is None, reason="the kernel is not built; run pip install -e .")
@pytest.mark.parametrize("bits", [128, 256, 512])
def test_the_kernel_counts_as_numpy_does(bits, monkeypatch):
    ring, state = model(gas(1.0) + barriers(0, 1.0)), with_junctions(1.0)
    pair = Imprint((0.25,), 0.2 * noise(np.random.default_rng(0), 2, 4) + [1, 0, 0, 0]), Imprint((1.0,))

    def block(bra, ket):
        elements = elements_of(ring, state, (5,))
        return elements.between(bra, ket, np.eye(len(elements.channels)))

    monkeypatch.setattr("cmpsmanifold._span.compiled.REGISTER_BITS", bits)
    compiled = block(*pair)
    monkeypatch.setattr(_kernel, "KERNEL", None)
    assert_same(compiled, block(*pair), block(pair[1], pair[1]))
