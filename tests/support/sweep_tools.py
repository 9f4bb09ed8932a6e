"""What the tests of files and sweeps share."""

import contextlib
import os
import resource
import time
from pathlib import Path

import attrs
import numpy as np
import pytest

import cmpsmanifold as cm
from cmpsmanifold._sweep import point

QUICK = {"length": 10, "coupling": 1, "mean_particles": 3, "bond_dim": 1}

RUN_FILE = """\
hamiltonian = "barrier-ring"

[parameters]
length = 10
coupling = 1.0
barrier = [0.5, 2.0]
flux = { start = 0, stop = 0.2, count = 3 }

[solver]
mean_particles = 3
bond_dim = 1
"""

# A user's plugin. In a worker it signs `folder` with the process id, and at the coupling `at` it does its `trick`.
PLUGIN = """
import os, pathlib, signal, time
import attrs
import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, psi

PARENT = os.getpid()

@cm.register("tricky")
@attrs.frozen(kw_only=True)
class Tricky:
    length: float = 10.0
    coupling: float
    folder: str = ""
    trick: str = ""
    at: float = 0.0

    def terms(self):
        if os.getpid() != PARENT and self.folder:
            folder = pathlib.Path(self.folder)
            (folder / f"{os.getpid()}.pid").touch()
            print("a plugin may print")
            if self.coupling == self.at and not (folder / "done").exists():
                if self.trick != "die":
                    (folder / "done").touch()
                if self.trick == "hang":
                    time.sleep(120)
                os.kill(os.getpid(), signal.SIGKILL)
        return bulk(dpsi.dag * dpsi + self.coupling * psi.dag**2 * psi**2)
"""


_solved = {}


def remembered(hamiltonian, initial=None, **arguments):
    """`ground_state`, run once for each problem and start."""
    start = initial and (initial.parameters, [rung.state.R.tobytes() for rung in initial.ladder])
    key = repr((hamiltonian, hamiltonian.terms(), sorted(arguments.items()), start))
    if key not in _solved:
        _solved[key] = cm.ground_state(hamiltonian, initial=initial, **arguments)
    return _solved[key]


@contextlib.contextmanager
def remembering():
    """For tests of the bookkeeping, which meet the same few points again and again."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(point, "ground_state", remembered)
        yield


def assert_same(one, other):
    """Bit for bit, and through every field of a record."""
    assert type(one) is type(other) or (isinstance(one, float) and isinstance(other, float))
    if attrs.has(type(one)):
        for field in attrs.fields(type(one)):
            assert_same(getattr(one, field.name), getattr(other, field.name))
    elif isinstance(one, np.ndarray):
        assert (one.dtype, one.shape, one.tobytes()) == (other.dtype, other.shape, other.tobytes())
    elif isinstance(one, dict):
        assert_same(list(one.items()), list(other.items()))
    elif isinstance(one, list | tuple):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    else:
        assert one == other or (one != one and other != other)


def assert_same_table(one, other, but=()):
    assert one.axes == other.axes
    assert_same(
        *({name: table.columns[name] for name in table if name not in ("seconds", *but)} for table in (one, other))
    )


def stop_after(count):
    """A callback that presses Ctrl-C."""
    rows = []

    def callback(row):
        rows.append(row)
        if len(rows) == count:
            raise KeyboardInterrupt

    return callback


class Crash(Exception):
    pass


def crashed_sweep(path, count, *source, **arguments):
    """Leave a file as a run does that dies after `count` points."""
    rows = []

    def callback(row):
        rows.append(row)
        if len(rows) == count:
            raise Crash

    with contextlib.suppress(Crash):
        cm.sweep(*source, output=path, workers=1, callback=callback, **arguments)
    assert len(rows) == count
    return rows


@contextlib.contextmanager
def disk_of(size):
    """Writes past this size fail, after a partial write, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)


def signers(folder):
    return [int(path.stem) for path in Path(folder).glob("*.pid")]


def is_alive(pid):
    """A process that has ended, and that nobody has collected, does not count."""
    try:
        os.kill(pid, 0)
        return not Path("/proc/self").exists() or ") Z " not in Path(f"/proc/{pid}/stat").read_text()
    except (ProcessLookupError, FileNotFoundError):
        return False
