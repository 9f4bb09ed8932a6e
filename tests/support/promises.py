"""What a release promises: that its files measure as they did, and that the programs of its manual run.

In a checkout of a release, `python tests/support/promises.py FOLDER` writes one file of each kind, their numbers, and
the code of the manual.
"""

import json
import math
import re
import sys
from pathlib import Path

import attrs
import numpy as np

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, psi


def _of_gas(gas):
    """A result, a level or a snapshot. Each observable with `errors=True` is a pair of value and bar."""
    on_line = math.isinf(gas.state.length)
    x = (5 if on_line else gas.state.length) * np.array([0.0, 0.02, 0.3, 0.85])
    names = getattr(gas, "species", ())
    one = {"species": names[-1]} if names else {}
    g1 = gas.g1(x[2], x[1:], **one)
    values = {name: getattr(gas, name) for name in ("energy", "current", "particles")}
    values |= {
        "density": gas.density(x),
        "g1": [g1.real, g1.imag],
        "g2": gas.g2(x[2], x[1:]),
        "momentum_distribution": gas.momentum_distribution(range(1, 3) if on_line else range(-2, 3), **one),
    }
    if not on_line:
        values["number_variance"] = gas.number_variance()
    if not names:
        values["kinetic energy"] = gas.expectation(bulk(dpsi.dag * dpsi))
        values["pairs"] = gas.expectation(psi.dag**2 * psi**2, x)
    if hasattr(gas, "ladder"):
        values |= {"errors": [gas.energy_error, gas.current_error], "rungs": [rung.energy for rung in gas.ladder]}
        values |= {f"current of {name}": current for name, current in gas.currents.items()}
        values |= {f"{of}: {name}": part for of, parts in gas.error_parts.items() for name, part in parts.items()}
    if len(getattr(gas, "ladder", ())) > 1:
        values["density with errors"] = gas.density(x, errors=True)
        values["g2 with errors"] = gas.g2(x[2], x[1:], errors=True)
    if isinstance(gas, cm.Result):
        multiplier = gas._multiplier if gas.settings.particles else gas.chemical_potential
        values |= {"chemical_potential": multiplier} | {f"{k} part": v for k, v in gas.parts.items()}
    return values


def measurements(found):
    """All that the content of a file tells, by name."""
    if isinstance(found, cm.Spectrum):
        members, own = found.levels, {"gaps": found.gaps, "gap_errors": found.gap_errors}
    elif isinstance(found, cm.Sweep | cm.Trajectory):
        members = [found.result(row) for row in range(len(found))] if isinstance(found, cm.Sweep) else found.snapshots
        own = {name: column for name, column in found.columns.items() if column.dtype.kind != "U"}
        if "levels" in own:  # at exactly N, the multiplier that formats 1 and 2 stored is now in the ladder alone
            own["chemical_potential"] = [each[0].ladder[-1].chemical_potential for each in members]
    else:
        return _of_gas(found)
    return own | {f"{i}: {name}": value for i, each in enumerate(members) for name, value in measurements(each).items()}


def runs():
    def solve(name, numbers, **parameters):
        return cm.ground_state(cm.hamiltonian(name, **parameters), bond_dim=2, **numbers)

    two, six = {"particles": 2}, {"length": 6, "coupling": 1}
    ring = cm.hamiltonian("barrier-ring", **six, barrier=0.5, flux=0.25)
    half = attrs.evolve(ring, flux=0.5)
    yield "ring", (result := cm.ground_state(ring, particles=2, bond_dim=2))
    yield "mean-number", cm.ground_state(ring, mean_particles=3, bond_dim=2, epsilon=0.05)
    yield "potential", solve("gaussian-ring", two, **six, height=1, width=0.7, flux=0.25)
    yield "two-barriers", solve("squid", two, **six, barrier=0.5, second_barrier=1, second_at=0.4, flux=0.25)
    yield "trap", solve("harmonic-trap", two, coupling=1, frequency=1)
    couplings = {"coupling_a": 1, "coupling_b": 2, "coupling_ab": 0.5}
    yield "mixture", solve("mixture", {"particles": {"a": 2, "b": 1}}, length=6, **couplings, flux=0.1)
    yield "fermions", solve("gaudin-yang", {"particles": {"up": 1, "down": 1}}, **six)
    yield "hard-core", solve("barrier-ring", two, length=6, coupling=math.inf, barrier=0.5, flux=0.25)
    yield "pair-force", solve("soft-core-ring", two, **six, strength=1, range=1)
    yield "line", solve("lieb-liniger", {"density": 1}, length=math.inf, coupling=1)
    yield "spectrum", cm.spectrum(half, particles=2, levels=2, tolerance=0.05)
    yield "trajectory", cm.evolve(result, attrs.evolve(ring, barrier=1.0), [0, 0.01])
    yield "trajectory-in-levels", cm.evolve(result, half, [0, 5], levels=2)
    yield "sweep", cm.sweep(ring, flux=[0.1, 0.2], mean_particles=3, bond_dim=1, observables=["density(0)"], workers=1)
    yield "sweep-of-levels", cm.sweep(ring, flux=[0.5], particles=2, levels=2, bond_dim=2, workers=1)


def blocks_of(page):
    """The blocks of Python in a page that are meant to run."""
    text = page.read_text(encoding="utf-8") if page.exists() else ""
    return re.findall(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def record_manual(root, folder):
    pages = [root / "README.md", *sorted((root / "docs").glob("*.md"))]
    blocks = {page.relative_to(root).as_posix(): blocks_of(page) for page in pages if blocks_of(page)}
    (folder / "manual.json").write_text(json.dumps(blocks, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def record_files(folder):
    lines = []
    for name, run in runs():
        cm.save(run, folder / f"{name}.h5")
        measured = measurements(cm.load(folder / f"{name}.h5"))
        numbers = {key: np.asarray(value, float).tolist() for key, value in measured.items()}
        lines.append(f"{json.dumps(name)}: {json.dumps(numbers)}")
    (folder / "measured.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    record_files(Path(sys.argv[1]))
    record_manual(Path(__file__).parents[2], Path(sys.argv[1]))
