"""The chemical potential against exact energies, and who pays for its solves."""

import json
import math
from pathlib import Path

import attrs
import h5py
import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import exact
from cmpsmanifold._model.model import model_of
from cmpsmanifold._solve import chemical_potential as module
from plugin_support import fresh, run  # noqa: F401
from solve_support import ring, with_solution

OLD = Path(__file__).parents[1] / "data" / "format-2"
QUICK = {"particles": 2, "bond_dim": 2}
ATOMS = "laboratory --atom Rb87 --radius 5um --transverse-frequency 20kHz --scattering-length 100a0"


def assert_covers(result, truth, bar):
    assert abs(result.chemical_potential - truth) <= result.chemical_potential_error <= bar * abs(truth)


def bethe(particles, length=6, coupling=1, flux=0.0):
    above, below = (exact.bethe_ring(particles + step, length, coupling, flux) for step in (1, -1))
    return (above - below) / 2


@pytest.fixture
def solved(monkeypatch):
    """The particle number of each further solve."""
    counts, chosen = [], module.chosen
    monkeypatch.setattr(module, "chosen", lambda task: counts.append(task.settings.particles) or chosen(task))
    return counts


def test_three_hard_core_bosons_beside_a_barrier():
    result = cm.ground_state(ring(6, math.inf, 0.5), particles=3, tolerance=1e-3)
    assert_covers(result, (exact.tonks(4, 6, 0.5).energy - exact.tonks(2, 6, 0.5).energy) / 2, 2e-3)


def test_one_atom_in_hertz():
    lab = cm.Laboratory("Rb87", radius="5 um", transverse_frequency="20 kHz", scattering_length="100 a0")
    numbers = lab.summary(cm.ground_state(lab.hamiltonian(), particles=1))
    truth = lab.hertz(exact.bethe_ring(2, lab.length, lab.coupling) / 2)
    assert abs(numbers["chemical_potential_hz"] - truth) <= numbers["chemical_potential_error_hz"] < 1e-3 * truth


def test_a_trap_is_solved_from_its_samples(tmp_path):
    calls = []

    class Trap:
        length = math.inf

        def terms(self):
            calls.append(1)
            return cm.hamiltonian("harmonic-trap", coupling=1, frequency=1).terms()

    result = cm.ground_state(Trap(), particles=1, tolerance=1e-2)
    calls.clear()
    assert_covers(result, exact.trapped_pair(1, 1) / 2, 1e-2)
    assert not calls


def test_walls_that_the_next_particle_would_feel_are_in_the_bar():
    model = cm.load(OLD / "trap.h5")._model
    edge = min(np.square(model.window)) / 4
    assert module._walls(model, 0, 1.5) < 1e-6 < edge < module._walls(model, 0, 1.01 * edge)


def test_each_neighbour_of_fermions_has_its_own_twist():
    """Free fermions on L = 6: E(1) = 0, and E(3) = 2(2π/6)²."""
    up = cm.field("up", statistics="fermi")

    class Free:
        length = 6.0

        def terms(self):
            return cm.bulk(up.dpsi.dag * up.dpsi)

    assert_covers(cm.ground_state(Free(), particles=2, tolerance=1e-2), (math.pi / 3) ** 2, 2e-2)


def test_a_mixture_gives_the_mean_also_with_a_single_particle():
    """Without a force between the species, each has the μ that it would have alone."""
    gas = cm.hamiltonian("mixture", length=6, coupling_a=0.2, coupling_b=0.1, coupling_ab=0, flux=0.1)
    result = cm.ground_state(gas, particles={"a": 1, "b": 2}, tolerance=2e-2)
    assert_covers(result, (exact.bethe_ring(2, 6, 0.2, 0.1) / 2 + bethe(2, 6, 0.1, 0.1)) / 2, 5e-2)


def test_many_particles_take_a_wider_step(solved):
    result = cm.ground_state(ring(100, 1e-3), particles=1000, tolerance=1e-3)
    assert_covers(result, bethe(1000, 100, 1e-3), 2e-2)
    assert len(solved) == 4 and solved[0] < 999


@pytest.mark.parametrize(("coupling", "accuracy", "bar"), [(0.3, {}, 5e-3), (20, {}, 1e-2), (3, {"bond_dim": 1}, 5)])
def test_the_multiplier_of_the_line_has_a_bar(coupling, accuracy, bar, solved):
    result = cm.ground_state(ring(math.inf, coupling), density=1, **accuracy)
    assert_covers(result, exact.lieb_liniger(coupling).chemical_potential, bar)
    assert not solved


def test_a_given_one_is_exact():
    result = cm.ground_state(ring(6, 1), chemical_potential=1.25, bond_dim=1)
    assert (result.chemical_potential, result.chemical_potential_error) == (1.25, 0)


def test_it_is_solved_once_and_only_when_read(tmp_path, solved):
    path = tmp_path / "ring.h5"
    result = cm.ground_state(ring(6, 1), **QUICK, output=path)
    repr(result), result._repr_html_(), cm.plot(result), cm.evolve(result, ring(6, 2), [0], compare=False)
    with h5py.File(path) as file:
        assert not solved and "chemical_potential" not in file.attrs
    summary = result.summary()
    cm.save(result, path, overwrite=True)
    assert cm.load(path).summary() == summary and solved == [1, 3]


def test_an_old_file_gives_the_solved_value():
    result = cm.load(OLD / "hard-core.h5")
    truth = (exact.tonks(3, 6, 0.5, 0.25).energy - exact.tonks(1, 6, 0.5, 0.25).energy) / 2
    assert_covers(result, truth, 1)
    assert result.chemical_potential != result.ladder[-1].chemical_potential
    table = cm.load(OLD / "sweep-of-levels.h5")
    assert np.isnan([table.columns["chemical_potential"], table.columns["chemical_potential_error"]]).all()


def test_a_neighbour_that_fails_or_does_not_converge_is_reported(solved):
    result = cm.ground_state(ring(6, 1), **QUICK)
    with pytest.warns(cm.ConvergenceWarning, match="rests on a run with . particles"):
        attrs.evolve(result, settings=attrs.evolve(result.settings, max_iterations=1)).summary()
    solved.clear()
    assert attrs.evolve(result, status=cm.Status.INTERRUPTED).chemical_potential_error == math.inf and not solved
    impurity = cm.hamiltonian("mixture", length=6, coupling_a=0, coupling_b=1, coupling_ab=-0.3)
    settings = attrs.evolve(result.settings, populations={"a": 1, "b": 1})
    result = attrs.evolve(with_solution(result, model=model_of(impurity)), settings=settings)
    with pytest.warns(cm.ConvergenceWarning, match="no chemical potential.*collapses"):
        assert math.isnan(result.chemical_potential) and result.chemical_potential_error == math.inf


def test_a_sweep_solves_its_column_when_it_is_read_or_requested(tmp_path, solved):
    arguments = {"coupling": [1, 2], **QUICK, "workers": 1, "output": tmp_path / "run.h5"}
    table = cm.sweep(ring(6), **arguments)
    table._repr_html_(), table.to_numpy(), cm.plot(table)
    assert not solved and np.isnan(table.columns["chemical_potential"]).all()
    values, errors = table["chemical_potential"], table["chemical_potential_error"]
    assert (abs(values - [bethe(2, 6, 1), bethe(2, 6, 2)]) <= errors).all() and len(solved) == 4
    cm.sweep(ring(6), **arguments, observables=["chemical_potential"])
    assert cm.load(arguments["output"]).columns["chemical_potential"].tolist() == values.tolist()


@pytest.mark.usefixtures("fresh")
def test_the_command_solves_for_json_alone(solved):
    line = f"solve {ATOMS} --particles 2 --bond-dim 1 -o lab.h5"
    assert "μ" not in run(line).stdout and not solved
    printed = json.loads(run(f"{line} --json").stdout)
    lab = cm.Laboratory("Rb87", radius="5 um", transverse_frequency="20 kHz", scattering_length="100 a0")
    truth = lab.hertz(bethe(2, lab.length, lab.coupling))
    assert abs(printed["chemical_potential_hz"] - truth) <= printed["chemical_potential_error_hz"] < math.inf
    gas = cm.hamiltonian("laboratory", **printed["parameters"])
    for observables in (None, ["chemical_potential"]):
        table = cm.sweep(gas, particles=2, bond_dim=1, workers=1, observables=observables)
        assert np.isnan(table.columns["chemical_potential_hz"][0]) == (observables is None)
        assert table["chemical_potential_hz"][0] == pytest.approx(printed["chemical_potential_hz"])
