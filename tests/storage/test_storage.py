import errno
import fcntl
import os
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import attrs
import h5py
import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, junction, psi
from cmpsmanifold._base.disk import locked
from cmpsmanifold._method import settings
from cmpsmanifold._model.model import Model, in_numbers
from cmpsmanifold._uniform.state.cmps import with_fields
from cmpsmanifold._uniform.state.envelope import Grid
from solve_support import with_solution
from sweep_tools import QUICK, assert_same, disk_of


@attrs.frozen
class Unregistered:
    length: float = 4.0
    flux: float = 0.1
    note: str = "γ <b>\n"
    nothing: float | None = None

    def terms(self):
        return bulk(dpsi.dag * dpsi + 2 * psi.dag**2 * psi**2) + junction(0.5 * psi.dag * psi)


@pytest.fixture(scope="module")
def result():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cm.ConvergenceWarning)
        return cm.ground_state(Unregistered(), particles=2, bond_dim=3, seed=2**200, max_iterations=10)


@pytest.fixture
def path(result, tmp_path):
    cm.save(result, tmp_path / "ring.h5")
    return tmp_path / "ring.h5"


def test_every_field_returns_bit_for_bit(result, path):
    loaded = cm.load(path)
    assert_same(loaded, result)
    assert loaded.settings.seed == 2**200
    assert loaded.parameters["nothing"] is None
    assert os.listdir(path.parent) == ["ring.h5"]


def test_a_file_measures_without_its_plugin(result, path):
    code = "import sys, cmpsmanifold as cm; r = cm.load(sys.argv[1]); print(r.hamiltonian, float(r.density(1.0)))"
    name, density = subprocess.check_output([sys.executable, "-c", code, path], text=True).split()
    assert name == "Unregistered"
    assert float(density) == pytest.approx(result.density(1.0), rel=1e-10)


def test_odd_values_return(result, path):
    odd = attrs.evolve(
        with_solution(result, ladder=()), energy_error=np.inf, current=np.nan, history=result.history[:0], parts={}
    )
    cm.save(odd, path)
    assert_same(cm.load(path), odd)


def test_a_file_from_a_larger_machine_opens(path, monkeypatch):
    monkeypatch.setattr(settings, "available_memory", lambda: 1e6)
    assert cm.load(path).settings.bond_dim == 3


def test_plain_h5py_reads_the_documented_names(result, path):
    with h5py.File(path) as file:
        assert (file.attrs["format"], file.attrs["format_version"], file.attrs["kind"]) == (
            b"cmpsmanifold",
            3,
            b"result",
        )
        assert file.attrs["energy"] == result.energy
        assert np.array_equal(file["state/R"], result.state.R)
        assert np.array_equal(file["history"]["value"], result.history["value"])


def foreign_hdf5(path):
    with h5py.File(path, "w") as file:
        file["data"] = [1, 2]


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 4


def sweep_file(path):
    cm.save(cm.sweep("barrier-ring", workers=1, **QUICK), path, overwrite=True)


SPOILERS = {
    "not a cmpsmanifold file": lambda path: path.write_text("my thesis"),
    "another program": foreign_hdf5,
    "newer format version 4": newer,
    "cut off": lambda path: path.write_bytes(path.read_bytes()[:-1]),
}


@pytest.mark.parametrize("cause", SPOILERS)
def test_a_file_that_is_not_ours_is_named(path, cause):
    SPOILERS[cause](path)
    with pytest.raises(cm.FileError, match=rf"ring\.h5.*{cause}"):
        cm.load(path)


@pytest.mark.parametrize("spoil", [*SPOILERS.values(), sweep_file])
def test_another_file_is_replaced_only_when_asked(result, path, spoil):
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(cm.FileError, match="overwrite"):
        cm.save(result, path)
    assert path.read_bytes() == before
    cm.save(result, path, overwrite=True)
    assert cm.load(path).energy == result.energy


def test_every_cut_is_noticed(path):
    data = path.read_bytes()
    for size in [*range(60), *range(60, len(data), 997)]:
        path.write_bytes(data[:size])
        with pytest.raises(cm.FileError, match=r"cut off|empty"):
            cm.load(path)


def test_a_flipped_bit_is_noticed_or_harmless(result, path):
    data, random, noticed = path.read_bytes(), np.random.default_rng(0), 0
    for place in random.integers(len(data), size=150):
        damaged = bytearray(data)
        damaged[place] ^= 1 << random.integers(8)
        path.write_bytes(damaged)
        try:
            loaded = cm.load(path)
        except cm.FileError:
            noticed += 1
        else:
            assert_same(loaded, result)
    assert noticed > 50


@pytest.mark.parametrize("way", ["external link", "soft link", "external data", "virtual", "no data"])
def test_data_outside_the_file_is_not_read(result, path, way):
    other, raw = path.with_name("other.h5"), path.with_name("raw")
    cm.save(result, other)
    raw.write_bytes(result.state.Q.tobytes())
    with h5py.File(path, "r+") as file:
        del file["state/Q"]
        if way == "external link":
            file["state/Q"] = h5py.ExternalLink(other, "state/Q")
        elif way == "soft link":
            file["state/Q"] = h5py.SoftLink("/state/R")
        elif way == "external data":
            file.create_dataset("state/Q", (3, 3), complex, external=[(raw, 0, 144)])
        elif way == "virtual":
            layout = h5py.VirtualLayout((3, 3), complex)
            layout[:] = h5py.VirtualSource(other, "state/Q", (3, 3))
            file.create_virtual_dataset("state/Q", layout)
        else:
            file.create_dataset("state/Q", (10**5, 10**5), complex, chunks=(10, 10))
    with pytest.raises(cm.FileError, match=r"not followed|claims more"):
        cm.load(path)


def test_a_full_disk_leaves_the_old_file(result, path):
    before = path.read_bytes()
    with disk_of(len(before) // 2), pytest.raises(cm.FileError, match="free some space"):
        cm.save(attrs.evolve(result, energy=1.0), path)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == ["ring.h5"]


def test_saving_keeps_a_link_and_the_permissions(result, path):
    link = path.with_name("link.h5")
    link.symlink_to(path)
    path.chmod(0o600)
    cm.save(attrs.evolve(result, energy=1.0), link)
    assert link.is_symlink()
    assert (cm.load(path).energy, path.stat().st_mode & 0o777) == (1.0, 0o600)


def test_bad_places_and_objects(result, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for place in (tmp_path, tmp_path / "pipe", tmp_path / "absent" / "ring.h5"):
        with pytest.raises(cm.FileError, match=place.name):
            cm.save(result, place, overwrite=True)
        with pytest.raises(cm.FileError, match=place.name):
            cm.load(place)
    with pytest.raises(cm.InputError, match="first"):
        cm.save("ring.h5", result)
    with pytest.raises(cm.InputError, match="name of a file"):
        cm.load(3)
    long = tmp_path / ("n" * 250)
    cm.save(result, long)
    assert cm.load(long).energy == result.energy
    with pytest.raises(cm.FileError, match="shorten"), locked(tmp_path / ("n" * 300)):
        pass
    with pytest.raises(cm.FileError, match="make its folder"), locked(tmp_path / "missing" / "ring.h5"):
        pass
    assert not (tmp_path / "missing").exists()


def test_the_holder_of_a_lock_can_save_and_no_second_run_starts(result, path):
    link = path.with_name("link.h5")
    link.symlink_to(path)
    with locked(path):
        cm.save(result, path)
        with pytest.raises(cm.FileError, match="in use"), locked(link):
            pass


def test_another_thread_cannot_save_under_our_lock(result, path):
    with locked(path), ThreadPoolExecutor(1) as other, pytest.raises(cm.FileError, match="in use"):
        other.submit(cm.save, result, path).result()


def test_a_lock_ends_with_its_process(result, path):
    code = "import sys, cmpsmanifold._base.disk as disk\nwith disk.locked(sys.argv[1]): print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(cm.FileError, match="in use"):
            cm.save(result, path)
        assert cm.load(path).energy == result.energy
        holder.kill()
    cm.save(result, path)
    assert os.listdir(path.parent) == ["ring.h5"]


@pytest.mark.parametrize("code", [errno.ENOTSUP, errno.ENOLCK, errno.ENOSYS, 524])
def test_a_file_system_without_locks_still_saves(result, tmp_path, monkeypatch, code):
    def refuse(*_, code=code):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(os, "fsync", lambda _: refuse(code=524))
    with pytest.warns(UserWarning, match="could not lock"):
        cm.save(result, tmp_path / "ring.h5")
    assert cm.load(tmp_path / "ring.h5").energy == result.energy


@pytest.fixture
def shaped(result):
    """The result with a made-up envelope on two arcs, in a trap with two profiles."""
    grid = Grid(-1.5, [[0, 0.5, 1], [1, 2, 3.5, 4]])
    envelope = grid.fitted(lambda arc, x: np.exp(1j * x) + arc + 2)
    state = with_fields(result.state, envelope=envelope, joints=[result.state.R])
    n = psi.dag * psi
    terms = bulk(dpsi.dag * dpsi + cm.profile(np.cos) * n + cm.profile(np.exp) * psi.dag**2 * psi**2)
    operator = in_numbers(terms + junction(n, at=-0.5) + cm.wall(at=-1.5), 4.0, (-1.5, 2.5))
    return with_solution(result, state=state, model=Model(operator, 4.0, 0.0, (-1.5, 2.5)))


def test_a_shaped_state_and_its_profiles_return_bit_for_bit(shaped, path):
    cm.save(shaped, path)
    loaded = cm.load(path)
    assert_same(loaded, shaped)
    assert loaded._model.profiles[0](np.array([-1.0, 2.0])) == pytest.approx(np.cos([-1, 2]))


@pytest.mark.parametrize(
    "name", ["state/envelope/knots", "state/envelope/coefficients", "state/envelope/joints", "model/profiles/1/breaks"]
)
def test_a_shape_whose_parts_do_not_fit_is_damage(shaped, path, name):
    cm.save(shaped, path)
    with h5py.File(path, "r+") as file:
        shorter = file[name][:-1]
        del file[name]
        file[name] = shorter
    with pytest.raises(cm.FileError, match=r"damaged.*(envelope|profile)"):
        cm.load(path)
