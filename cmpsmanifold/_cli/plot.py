"""`cmpsmanifold plot`."""

from __future__ import annotations

import io
import os
from pathlib import Path

import click

from .._base.disk import as_path, locked, open_to_read, replacing, write_all
from .._base.errors import FileError
from .._base.terminal import tell
from .._plot import plot
from .._storage import load
from ._output import say

_SIGNATURE = "drawn by cmpsmanifold plot"

# For each format: how its files begin, and the field of its metadata that takes the signature.
_FORMATS = {"png": (b"\x89PNG", "Software"), "pdf": (b"%PDF", "Creator"), "svg": (b"<?xml", "Creator")}


def _is_ours(target: Path, start: bytes) -> bool:
    """Whether this command drew the file. A PDF keeps its metadata at the end."""
    with open_to_read(target) as stream:
        head = stream.read(2**12)
        stream.seek(max(0, target.stat().st_size - 2**20))
        return head.startswith(start) and _SIGNATURE.encode() in head + stream.read()


def _check(target: Path, source: Path, kind: str, overwrite: bool) -> None:
    if not os.path.exists(target):
        return
    if target.samefile(source):
        raise FileError(f"{target} is the file to draw; choose another name with --output")
    if not os.access(target, os.W_OK):
        raise FileError(f"{target} is read-only; choose another name with --output")
    if not overwrite and not _is_ours(target, _FORMATS[kind][0]):
        raise FileError(
            f"{target} exists, and this command did not draw it. It was left as it is: "
            "choose another name with --output, or replace it with --overwrite"
        )


@click.command("plot")
@click.argument("file")
@click.option(
    "--quantity",
    "-y",
    "quantities",
    multiple=True,
    metavar="NAME",
    help="What to draw: density, g1, g2, momentum_distribution, structure_factor or convergence of a result, levels or "
    "current of a spectrum, or a column of a sweep or a trajectory. Repeatable, with a panel each.",
)
@click.option("--against", "-x", metavar="NAME", help="A sweep's horizontal column.  [default: its longest axis]")
@click.option("--output", "-o", metavar="PICTURE", help="A .png, .pdf or .svg file.  [default: FILE, ending in .png]")
@click.option("--overwrite", is_flag=True, help="Replace the output even if this command did not draw it.")
def command(file: str, quantities: tuple[str, ...], against: str | None, output: str | None, overwrite: bool) -> None:
    """Draw the result, the spectrum, the sweep or the trajectory in FILE, and print the picture's name."""
    source = as_path(file)
    found = load(source)
    target = source.with_suffix(".png") if output is None else as_path(output)
    kind = target.suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise FileError(f"cannot tell the format of {target}; end its name in .png, .pdf or .svg")
    with locked(target):
        _check(target, source, kind, overwrite)
        picture = io.BytesIO()
        figure = plot(found, quantities or None, against=against)
        figure.savefig(picture, format=kind, dpi=150, metadata={_FORMATS[kind][1]: _SIGNATURE})
        with replacing(target) as stream:
            write_all(stream, picture.getvalue())
    say(f"Wrote {target}")
    if not getattr(found, "converged", True):
        tell(f"Warning: the run in {file} has not converged, and the picture says where")
