"""The paper's headline command against a plain dense solver, each as a whole process on one thread (two minutes).

It fails unless the command converges to the paper's E/L in at most a fifth of the dense solver's CPU time.
"""

import json
import os
import resource
import subprocess
import sys
from pathlib import Path

COMMAND = "cmpsmanifold solve barrier-ring --length 256 --coupling 10 --barrier 1 --mean-particles 32 --bond-dim 16"
LENGTH, PAPER, MARGIN = 256, 0.0063305, 2e-7
SHARE = 1 / 5
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")}


def timed(*arguments):
    """The JSON that Python prints with these arguments, and its CPU seconds."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    process = subprocess.run([sys.executable, *arguments], env=os.environ | ONE_THREAD, capture_output=True, text=True)
    if process.returncode:
        sys.exit(f"{arguments} ended with exit status {process.returncode}:\n{process.stderr}")
    return json.loads(process.stdout), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def main():
    dense, dense_seconds = timed(str(Path(__file__).with_name("dense_baseline.py")))
    print(f"dense solver  {dense_seconds:6.1f} s  E/L = {dense['energy'] / LENGTH:.8f}", flush=True)
    ours, seconds = timed("-m", *COMMAND.split(), "--json")
    print(f"cmpsmanifold  {seconds:6.1f} s  E/L = {ours['energy'] / LENGTH:.8f}  ⟨N⟩ = {ours['particles']:.6f}")
    print(f"share {seconds / dense_seconds:.3f}, against a target of {SHARE}")
    return int(seconds > SHARE * dense_seconds or ours["energy"] / LENGTH > PAPER + MARGIN)


if __name__ == "__main__":
    sys.exit(main())
