"""Standard output that is full, closed or a file, beside a terminal in Latin-1."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

RESULT = Path(__file__).parents[1] / "data" / "0.1.0" / "result.h5"

pytestmark = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs Linux")


def call(stdout, *arguments):
    command = [sys.executable, "-m", "cmpsmanifold", *map(str, arguments)]
    done = subprocess.run(command, stdout=stdout, stderr=subprocess.PIPE, text=True)
    return done.returncode, done.stderr


def test_a_full_device():
    with open("/dev/full", "w") as full:
        assert call(full, "--help") == (2, "Error: cannot write to standard output: No space left on device\n")


def test_a_closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe:
        assert call(pipe, "show", RESULT) == (2, "Error: cannot write to standard output: Broken pipe\n")


def test_rows_printed_under_live_progress_reach_a_redirected_output_and_the_spinner_suits_latin_1():
    import pty

    code = """if True:
        import cmpsmanifold as cm
        ring, small = cm.hamiltonian("lieb-liniger", length=4, coupling=1), dict(mean_particles=2, bond_dim=1)
        cm.sweep(ring, coupling=[1, 2], workers=1, callback=lambda row: print("row", row["coupling"]), **small)
        cm.ground_state(ring, progress=True, callback=lambda at: print("step"), **small)
    """
    screen, terminal = pty.openpty()
    environment, seen = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "latin-1"}, b""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=terminal, env=environment
    ) as run:
        os.close(terminal)
        with contextlib.suppress(OSError), open(screen, "rb", buffering=0) as display:
            while chunk := display.read(4096):
                seen += chunk
        assert run.stdout.read().startswith(b"row 1.0\nrow 2.0\nstep\n")
    assert run.returncode == 0 and b"2/2" in seen and b"starting" in seen
    assert b"\\u" not in seen and b"row" not in seen
