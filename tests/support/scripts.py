"""Running a script in a process of its own, which finds the heavy packages imported, but nothing of cmpsmanifold."""

import multiprocessing
import os
import runpy
import sys
from pathlib import Path

_HEAVY = ["scipy.linalg", "scipy.integrate", "scipy.interpolate", "h5py", "matplotlib.figure", "pytest"]
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(_HEAVY)


def _as_main(folder, script, arguments):
    os.chdir(folder)
    with open("output.log", "w") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    sys.argv[1:], sys.path[:0] = arguments, [os.path.dirname(script)]
    runpy.run_path(script, run_name="__main__")


def run(folder, script, *arguments):
    """As `python script arguments` in the folder, which must succeed."""
    process = _FORKS.Process(target=_as_main, args=(folder, str(Path(folder, script)), list(map(str, arguments))))
    process.start()
    process.join()
    assert process.exitcode == 0, Path(folder, "output.log").read_text(errors="replace")
