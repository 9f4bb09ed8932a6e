"""What a release promises: its public names, and what its files measure.

With a release installed, `python tests/support/promises.py FOLDER` writes both down, for tests/test_promises.py.
"""

import enum
import inspect
import json
import pickle
import sys
from pathlib import Path

import attrs
import click
import numpy as np

import cmpsmanifold as cm
from cmpsmanifold import bulk, dpsi, psi
from cmpsmanifold._cli import main


def _default(value):
    return repr(value) if isinstance(value, bool | int | float | str | tuple | None) else "…"


def signature(function):
    """The name, the kind and the default of each parameter. A required one has no default."""
    return [
        " ".join([p.name, p.kind.name.lower(), *([] if p.default is p.empty else [_default(p.default)])])
        for p in inspect.signature(function).parameters.values()
    ]


def _is_public(name):
    return not name.startswith("_") or name in ("__call__", "__getitem__", "__iter__", "__len__", "_repr_html_")


def _members(label, cls):
    ours = [base for base in cls.__mro__ if base.__module__.startswith("cmpsmanifold")]
    arithmetic = {f"__{side}{name}__" for side in ("", "r") for name in ("add", "sub", "mul", "truediv", "pow", "neg")}
    names = {name for base in ours for name in [*vars(base), *vars(base).get("__annotations__", ())]}
    for name in sorted(name for name in names if _is_public(name) or name in arithmetic):
        member = getattr(cls, name, None)
        yield f"{label}.{name}", signature(member) if inspect.isfunction(member) or inspect.ismethod(member) else None
    if issubclass(cls, enum.Enum):
        yield from ((f"{label} has the value {member.value}", None) for member in cls)
    elif issubclass(cls, BaseException):
        yield from ((f"{label} is a {base.__name__}", None) for base in cls.__mro__[1:])
    elif issubclass(cls, tuple):
        yield from ((f"{label}[{index}] is {name}", None) for index, name in enumerate(cls._fields))
    elif not getattr(cls, "_is_protocol", False):
        yield f"{label}()", signature(cls)


def _commands():
    context = click.Context(main)
    for name in ["", *main.list_commands(context)]:
        for param in (main.get_command(context, name) if name else main).params:
            form = "argument" if isinstance(param, click.Argument) else "switch" if param.is_flag else "value"
            for flag in (*param.opts, *param.secondary_opts):
                yield f"cmpsmanifold {name} {flag} ({form})", ["given required"] if param.required else []


def public_names():
    """Each public name, with the signature of what can be called."""
    names = dict(_commands())
    for prefix, module in (("cm", cm), ("cm.exact", cm.exact), ("cm.testing", cm.testing)):
        for name in module.__all__:
            label, found = f"{prefix}.{name}", getattr(module, name)
            names[label] = signature(found) if inspect.isfunction(found) else None
            if inspect.isclass(found):
                names.update(_members(label, found))
    for kind, classes in (("hamiltonian", cm.plugins().hamiltonians), ("optimiser", cm.plugins().optimisers)):
        for name, cls in classes.items():
            names[f"{kind} {name}"] = signature(cls)
            names.update((f"{kind} {name}.{field.name}", None) for field in attrs.fields(cls) if _is_public(field.name))
    return names


def measurements(found):
    """All that a result, a sweep or a trajectory tells, by name."""
    if isinstance(found, cm.Sweep | cm.Trajectory):
        gases = [found.result(row) for row in range(len(found))] if isinstance(found, cm.Sweep) else found.snapshots
        parts = {f"{i}: {name}": value for i, gas in enumerate(gases) for name, value in measurements(gas).items()}
        return parts | {name: column for name, column in found.columns.items() if column.dtype.kind != "U"}
    x = found.state.length * np.array([0.0, 0.02, 0.3, 0.85])
    g1 = found.g1(x[2], x[1:])
    values = {name: getattr(found, name) for name in ("energy", "current", "particles")}
    if isinstance(found, cm.Result):
        values |= {"errors": [found.energy_error, found.current_error], "rungs": [r.energy for r in found.ladder]}
    return values | {
        "density": found.density(x),
        "g1": [g1.real, g1.imag],
        "g2": found.g2(x[2], x[1:]),
        "momentum_distribution": found.momentum_distribution(range(-2, 3)),
        "number_variance": found.number_variance(),
        "kinetic energy": found.expectation(bulk(dpsi.dag * dpsi)),
        "pairs": found.expectation(psi.dag**2 * psi**2, x),
    }


def _write(path, values):
    lines = (f"{json.dumps(name)}: {json.dumps(value, ensure_ascii=False)}" for name, value in values.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def record(folder):
    ring = cm.hamiltonian("barrier-ring", length=6, coupling=1, barrier=0.5, flux=0.25)
    result = cm.ground_state(ring, particles=2, bond_dim=2)
    found = {
        "result": result,
        "box": cm.ground_state(cm.hamiltonian("box", length=5, coupling=2), particles=2, bond_dim=2),
        "trajectory": cm.evolve(result, attrs.evolve(ring, barrier=1.0), [0, 0.01]),
        "sweep": cm.sweep(ring, flux=[0.1, 0.2], mean_particles=3, bond_dim=1, workers=1),
    }
    for name, run in found.items():
        cm.save(run, folder / f"{name}.h5")
    (folder / "result.pickle").write_bytes(pickle.dumps(cm.load(folder / "result.h5")))
    measured = {name: measurements(cm.load(folder / f"{name}.h5")) for name in found}
    _write(
        folder / "measured.json",
        {name: {key: np.asarray(value, float).tolist() for key, value in measured[name].items()} for name in found},
    )
    _write(folder / "names.json", public_names())


if __name__ == "__main__":
    record(Path(sys.argv[1]))
