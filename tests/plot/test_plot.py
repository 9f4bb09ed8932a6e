"""Pictures, the plot command and notebook tables."""

import io
import shutil
import subprocess
import sys
import warnings
from xml.etree import ElementTree

import attrs
import matplotlib
import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

import cmpsmanifold as cm
from cmpsmanifold._base.display import table_html
from cmpsmanifold._cli import main

RING = {"length": 6.0, "coupling": 1.0, "barrier": 1.0}
SOLVER = {"particles": 2, "bond_dim": 2}
AWKWARD = "$\\broken{$ <b>&\x1b[31m"


@pytest.fixture(scope="module")
def result():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cm.ConvergenceWarning)
        found = cm.ground_state(cm.hamiltonian("barrier-ring", **RING, flux=0.2), **SOLVER)
    return attrs.evolve(found, status=cm.Status.CONVERGED)


@pytest.fixture(scope="module")
def solved():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cm.ConvergenceWarning)
        axes = {"barrier": [1.0, 3.0], "flux": [0.2, 0.0, 0.1]}
        return cm.sweep("barrier-ring", {**RING, **axes}, SOLVER, max_iterations=5, workers=1)


@pytest.fixture
def sweep(solved):
    table = cm.Sweep(solved._archive)
    table.columns = {**table.columns, "converged": np.ones(6, bool), "current_error": np.arange(1, 7) / 100}
    return table


@pytest.fixture
def file(result, tmp_path):
    cm.save(result, tmp_path / "run.h5")
    return tmp_path / "run.h5"


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def run(*arguments):
    return CliRunner().invoke(main, ["plot", *map(str, arguments)])


def test_a_result_shows_its_density_and_its_history(result):
    before = dict.copy(matplotlib.rcParams)
    figure = cm.plot(result)
    density, convergence = figure.axes
    x, n = density.lines[0].get_data()
    np.testing.assert_allclose(n, result.density(x))
    assert (x[0], x[-1]) == (-3, 3) and "ℓ⁻¹" in density.get_ylabel()
    drawn = np.fmax.reduce([line.get_ydata() for line in convergence.lines if len(line.get_ydata()) > 2])
    np.testing.assert_allclose(np.nan_to_num(drawn), abs(result.history["energy"] - result.energy))
    assert "NOT CONVERGED" not in figure.get_suptitle()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert dict.copy(matplotlib.rcParams) == before


def test_an_unconverged_result_says_so_everywhere(result):
    stalled, figure = attrs.evolve(result, status=cm.Status.STALLED, energy_error=np.inf), Figure()
    assert "NOT CONVERGED" in cm.plot(stalled).get_suptitle()
    assert "NOT CONVERGED" in stalled._repr_html_()
    assert cm.plot(stalled, "density", ax=figure.add_subplot()) is figure
    assert "NOT CONVERGED" in figure.axes[0].get_title("right")


def test_a_sweep_has_a_sorted_curve_with_error_bars_for_each_other_value(sweep):
    ax, unit = cm.plot(sweep).axes[0], 4 * np.pi / 36
    assert legend(ax) == ["barrier = 1", "barrier = 3"]
    line, _, (bars,) = ax.containers[1]
    np.testing.assert_allclose(line.get_xydata(), np.c_[[0, 0.1, 0.2], sweep["current"][[4, 5, 3]] / unit])
    np.testing.assert_allclose([np.ptp(bar[:, 1]) / 2 * unit for bar in bars.get_segments()], [0.05, 0.06, 0.04])
    assert "I/I₀" in ax.get_ylabel() and "Ω" in ax.get_xlabel()
    assert legend(cm.plot(sweep, "energy", against="barrier").axes[0]) == ["flux = 0.2", "flux = 0", "flux = 0.1"]


def test_unconverged_failed_and_missing_points_are_marked(sweep):
    sweep.columns["converged"][[1, 5]] = False
    sweep.columns["energy"] = np.where(np.arange(6) == 5, np.nan, sweep["energy"])
    sweep.missing = 2
    figure = cm.plot(sweep, "energy")
    rings, crosses = figure.axes[0].lines[-2:]
    assert rings.get_xydata().tolist() == [[0.0, sweep["energy"][1]]]
    assert list(crosses.get_xdata()) == [0.1]
    assert legend(figure.axes[0])[-2:] == ["not converged", "failed"]
    assert "2 of 8 points are missing" in figure.get_suptitle()


def test_an_axis_over_decades_is_logarithmic(sweep):
    assert cm.plot(sweep, "energy").axes[0].get_xscale() == "linear"
    sweep.columns["flux"] = 100 ** (10 * sweep["flux"])
    assert cm.plot(sweep, "energy").axes[0].get_xscale() == "log"


def staged(result, times, trusted_until):
    """A trajectory whose dip and current swing, without the cost of an evolution."""
    start = cm.evolve(result, cm.hamiltonian("barrier-ring", **RING, flux=0.2), [0.0], compare=False)
    at, state = start.snapshots[0], start.states[0]
    states = [cm.CMPS(state.Q, state.R, state.B + np.sin(t) * abs(state.B).max() / 3 * np.eye(2), 6) for t in times]
    gases = [attrs.evolve(at._solution, state=state) for state in states]
    snapshots = [attrs.evolve(at, time=t, current=np.cos(t), solution=s) for t, s in zip(times, gases, strict=True)]
    return attrs.evolve(start, snapshots=tuple(snapshots), trusted_until=trusted_until)


@pytest.mark.parametrize(
    ("times", "trusted", "doubted"),
    [([0, 1, 2, 3], 1, [0, 0, 1, 1]), ([0, -1, -2], -1, [0, 0, 1]), ([0, 1, 2, 1, 0], 1, [0, 0, 1, 1, 1])],
)
def test_a_trajectory_shows_where_its_trust_ends(result, times, trusted, doubted):
    path = staged(result, times, trusted)
    current, density = cm.plot(path).axes[:2]
    x, y = current.lines[0].get_data()
    np.testing.assert_allclose(y, path.current * 9 / np.pi)
    colours = density.collections[0].get_array()
    np.testing.assert_allclose(colours[len(colours) // 2], path.density(0.0))
    assert legend(current) == legend(density) == [f"trusted until t = {trusted}"]
    grey = current.patches[0].get_window_extent().transformed(current.transData.inverted())
    assert [grey.xmin + 1e-9 < point < grey.xmax - 1e-9 for point in x] == doubted


def test_a_trajectory_of_one_time_is_a_profile(result):
    path = staged(result, [0], 0)
    (ax,) = cm.plot(path, "density").axes
    x, n = ax.lines[0].get_data()
    np.testing.assert_allclose(n, path.density(x)[0])
    assert ax.get_legend() is None


def test_users_text_stays_text(result, sweep):
    named = attrs.evolve(result, hamiltonian=AWKWARD, parameters={AWKWARD: AWKWARD})
    sweep.axes = ("flux", AWKWARD)
    sweep.columns[AWKWARD] = np.repeat([AWKWARD, "plain"], 3)
    for figure in (cm.plot(named, "density"), cm.plot(sweep, "energy"), cm.plot(sweep, "energy", against=AWKWARD)):
        picture = io.BytesIO()
        figure.savefig(picture, format="svg")  # mathtext would raise
        assert b"broken" in picture.getvalue() and b"\x1b" not in picture.getvalue()
    for page in (named._repr_html_(), table_html({AWKWARD: [AWKWARD]})):
        assert "$\\broken{$ <b>&\\x1b[31m" in "".join(ElementTree.fromstring(page).itertext())


def test_notebook_tables(result):
    assert f"{result.energy:.10g} ± {result.energy_error:.2g}" in result._repr_html_()
    rows = ElementTree.fromstring(table_html({"n": np.arange(10_000), "x": np.arange(10_000) / 3})).findall(".//tr")
    assert len(rows) == 22 and [cell.text for cell in rows[-2]] == ["9998", "3332.667"]
    assert "9980 more rows" in rows[11][0].text


def test_an_amplitude_says_that_it_is_not_per_particle(result):
    found = cm.Amplitude(value=np.pi / 9, error=0.0, flux=0.2, converged=True, fluxes=(0.2,), results=(result,))
    assert legend(cm.plot(found).axes[0]) == ["α/I₀ = 1 ± 0, not per particle"]


def test_bad_requests_are_named(result, sweep):
    for arguments, options, message in [
        (("run.h5",), {}, "load"),
        ((result, "densty"), {}, "Did you mean 'density'"),
        ((result,), {"against": "flux"}, "columns of a sweep"),
        ((result, ["density", "convergence"]), {"ax": Figure().add_subplot()}, "one quantity"),
        ((sweep, "status"), {}, "unknown quantity"),
        ((sweep,), {"against": "fluks"}, "Did you mean 'flux'"),
    ]:
        with pytest.raises(cm.InputError, match=message):
            cm.plot(*arguments, **options)


def test_the_command_writes_beside_the_file_without_pyplot(file):
    code = "import sys; from cmpsmanifold._cli import main; main(standalone_mode=False); print(sorted(sys.modules))"
    done = subprocess.run([sys.executable, "-c", code, "plot", file], capture_output=True, text=True, check=True)
    assert f"Wrote {file.with_suffix('.png')}" in done.stdout
    assert "'matplotlib.figure'" in done.stdout and "pyplot" not in done.stdout.splitlines()[-1]
    assert sorted(path.name for path in file.parent.iterdir()) == ["run.h5", "run.png"]


@pytest.mark.parametrize("kind", ["png", "pdf", "SVG"])
def test_the_command_replaces_only_its_own_pictures(file, kind):
    picture = file.with_name(f"figure.{kind}")
    Figure().savefig(picture)
    theirs, arguments = picture.read_bytes(), (file, "-y", "density", "--output", picture)
    refused = run(*arguments)
    assert refused.exit_code == 2 and "--overwrite" in refused.stderr and picture.read_bytes() == theirs
    assert run(*arguments, "--overwrite").exit_code == 0 and picture.read_bytes() != theirs
    assert run(*arguments).exit_code == 0


def test_the_command_draws_a_sweep_and_warns_that_it_has_not_converged(solved, tmp_path):
    cm.save(solved, tmp_path / "grid.h5")
    done = run(tmp_path / "grid.h5", "--quantity", "chemical_potential", "--against", "barrier")
    assert done.exit_code == 0 and "not converged" in done.stderr and (tmp_path / "grid.png").exists()


def test_the_command_names_bad_input(file):
    disguised = shutil.copy(file, file.with_name("data.png"))
    for arguments, message in [
        ((file.with_name("absent.h5"),), "cannot read"),
        ((file, "-o", file.with_name("a.docx")), ".png, .pdf or .svg"),
        ((file, "-o", file.parent / "absent" / "a.png"), "folder"),
        ((file, "-y", "current"), "unknown quantity"),
        ((disguised, "--overwrite"), "is the file to draw"),
    ]:
        done = run(*arguments)
        assert done.exit_code == 2 and message in done.stderr
    assert sorted(path.name for path in file.parent.iterdir()) == ["data.png", "run.h5"]
