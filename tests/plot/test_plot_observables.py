"""Pictures of correlations, potentials and levels."""

import io
import logging
import warnings

import attrs
import matplotlib
import numpy as np
import pytest

import cmpsmanifold as cm
from solve_support import with_solution

pytestmark = pytest.mark.filterwarnings("ignore::cmpsmanifold.ConvergenceWarning")


def ring(flux):
    return cm.hamiltonian("barrier-ring", length=6, coupling=1, barrier=1, flux=flux)


@pytest.fixture(scope="module")
def result():
    return cm.ground_state(ring(0.4), particles=2, bond_dim=2, max_iterations=20)


@pytest.fixture(scope="module")
def spectrum():
    return cm.spectrum(ring(0.5), particles=2, levels=2, bond_dim=4, max_iterations=10)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def upper_edge(band, x):
    vertices = band.get_paths()[0].vertices
    return [vertices[vertices[:, 0] == position, 1].max() for position in x]


def test_correlations_are_drawn_with_their_bands(result):
    questions = {
        "density": lambda x: (x,),
        "g1": lambda r: (3, 3 + r),
        "g2": lambda r: (3, 3 + r),
        "momentum_distribution": lambda n: (n,),
        "structure_factor": lambda n: (n,),
    }
    for ax, (name, arguments) in zip(cm.plot(result, list(questions)).axes, questions.items(), strict=True):
        x, drawn = ax.lines[0].get_data()
        value, error = getattr(result, name)(*arguments(x), errors=True)
        np.testing.assert_allclose(drawn, np.abs(value))
        np.testing.assert_allclose(upper_edge(ax.collections[0], x), np.abs(value) + error)
    for bare in (attrs.evolve(result, energy_error=np.inf), with_solution(result, ladder=result.ladder[-1:])):
        assert not cm.plot(bare, "g2").axes[0].collections


def test_a_trap_is_drawn_over_its_potential_and_without_its_window():
    trap = cm.ground_state(cm.hamiltonian("harmonic-trap", frequency=2, coupling=0), particles=3, bond_dim=1)
    density, momenta = cm.plot(trap, ["density", "momentum_distribution"]).axes
    x, n = density.lines[0].get_data()
    assert x[0] == pytest.approx(-3.03, abs=0.1) and x[-1] == pytest.approx(3.03, abs=0.1)
    np.testing.assert_allclose(upper_edge(density.collections[-1], x), n.max() * x**2 / (x**2).max(), atol=1e-3)
    assert [words[:11] for words in legend(density) if words != "error estimate"] == ["potential V"]
    k, occupations = momenta.lines[0].get_data()
    np.testing.assert_allclose(occupations, 3 / np.pi**0.5 * np.exp(-(k**2)), atol=0.02)


def test_a_spectrum_and_a_level(spectrum):
    levels, density = cm.plot(spectrum).axes
    assert [line.get_ydata()[0] for line in levels.lines] == [0, *spectrum.gaps]
    assert legend(density)[:2] == ["level 0", "level 1"]
    for line in (density.lines[1], cm.plot(spectrum[1]).axes[0].lines[0]):
        np.testing.assert_allclose(line.get_ydata(), spectrum[1].density(line.get_xdata()))
    drawn = [line.get_ydata()[0] for line in cm.plot(spectrum, "current").axes[0].lines]
    np.testing.assert_allclose(drawn, spectrum.currents * 9 / np.pi)


def test_a_trajectory_of_levels_shows_its_populations_and_its_error(result):
    path = cm.evolve(result, ring(0.5), [0, 1, 2], levels=2, bond_dim=4, observable_tolerance=0.5)
    path = attrs.evolve(path, snapshots=tuple(attrs.evolve(at, current_error=at.time) for at in path.snapshots))
    current, populations = cm.plot(path).axes
    edge = upper_edge(current.collections[0], path.times)
    np.testing.assert_allclose(edge, (path.current + path.times) * 9 / np.pi)
    np.testing.assert_allclose([line.get_ydata() for line in populations.lines[:2]], path.populations.T)


def test_a_sweeps_levels_and_observables():
    asked = {"edge": "g1(0, 2)", "pair": "density([0, 1])", "profile": "density(linspace(0, L, 9))"}
    options = {"particles": 2, "bond_dim": 4, "max_iterations": 3, "workers": 1}
    sweep = cm.sweep(ring(0), flux=[0.5, 0.0], levels=2, observables=asked, **options)
    sweep.columns |= {"converged": np.ones(2, bool), "gap_1_error": np.array([0.1, 0.2])}
    energies, gaps = cm.plot(sweep).axes
    assert legend(energies) == ["level 0", "level 1"]
    np.testing.assert_allclose(energies.containers[1][0].get_ydata(), sweep["energy_1"][::-1])
    np.testing.assert_allclose([np.ptp(bar[:, 1]) for bar in gaps.containers[0][2][0].get_segments()], [0.4, 0.2])
    edge, pair, profile = cm.plot(sweep, list(asked)).axes
    np.testing.assert_allclose(edge.containers[0][0].get_ydata(), np.abs(sweep["edge"][::-1, 0]))
    np.testing.assert_allclose(pair.containers[1][0].get_ydata(), sweep["pair"][::-1, 0, 1])
    assert legend(pair)[1] == "level 0, entry 1"
    np.testing.assert_allclose([line.get_ydata() for line in profile.lines], sweep["profile"].reshape(4, 9))
    with pytest.raises(cm.InputError, match="one real number or name in each row"):
        cm.plot(sweep, "energy", against="profile")


@pytest.mark.parametrize("font", ["serif", "STIXGeneral", "cmr10"])
def test_no_font_loses_a_letter(result, font, caplog):
    style = {"font.family": font, "axes.formatter.use_mathtext": font == "cmr10"}
    fluctuating = attrs.evolve(result, settings=cm.Settings(mean_particles=2))
    with matplotlib.rc_context(style), warnings.catch_warnings(), caplog.at_level(logging.WARNING):
        warnings.simplefilter("error")
        figure = cm.plot(fluctuating)
        figure.savefig(io.BytesIO(), format="png", dpi=20)
    assert not caplog.records and figure.axes[0].xaxis.label.get_fontfamily()[0] == font
