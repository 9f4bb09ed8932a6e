"""The HDF5 layer: the header, checksummed values, and errors that name the file.

HDF5 only ever sees Python streams. It therefore takes no locks of its own and never meets a full disk.
"""

from __future__ import annotations

import contextlib
import io
import json
import os
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

import h5py
import numpy as np

from .._base.arrays import Array
from .._base.disk import PathLike, as_path, open_to_read
from .._base.display import to_json
from .._base.errors import FileError
from .._solve.run import version

FORMAT = "cmpsmanifold"
VERSION = 3

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BEST_COMPRESSION = 1100  # what gzip reaches, should someone repack a file


def create(stream: Any, kind: str) -> h5py.File:
    """A new file with its header. The layout of HDF5 1.10 has checksums on its metadata."""
    root = h5py.File(stream, "w", libver=("v110", "v110"))
    write_text(root, "format", FORMAT)
    root.attrs["format_version"] = VERSION
    write_text(root, "kind", kind)
    write_text(root, "software", version())
    return root


def image(kind: str, fill: Callable[[h5py.Group], object]) -> bytes:
    """The bytes of a whole file."""
    stream = io.BytesIO()
    with create(stream, kind) as root:
        fill(root)
    return stream.getvalue()


def end_of(stream: BinaryIO) -> int:
    """The end-of-file address in the superblock."""
    stream.seek(0)
    block = stream.read(128).ljust(128, b"\xff")
    start, width = {0: (24, block[13]), 1: (28, block[13])}.get(block[8], (12, block[9]))
    return int.from_bytes(block[start + 2 * width : start + 3 * width], "little") if width <= 16 else 2**64


def _check_header(root: h5py.Group, name: str) -> None:
    try:
        ours = "format" in root.attrs and read_text(root, "format") == FORMAT
    except TypeError:
        ours = False
    if not ours:
        raise FileError(f"{name} is an HDF5 file of another program; give a file that cmpsmanifold wrote")
    found = int(root.attrs["format_version"])
    if found > VERSION:
        raise FileError(
            f"{name} has the newer format version {found}, and this cmpsmanifold reads up to version {VERSION}; "
            "upgrade cmpsmanifold to read it"
        )
    if found < 1:
        raise ValueError(f"its format version is {found}")


@contextlib.contextmanager
def reading(stream: BinaryIO, name: str) -> Iterator[h5py.Group]:
    """The root of one of our files. Whatever goes wrong while reading it becomes a `FileError`."""
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    if not size:
        raise FileError(f"{name} is empty; give a file that cmpsmanifold wrote")
    if not _SIGNATURE.startswith(stream.read(len(_SIGNATURE))):
        raise FileError(f"{name} is not a cmpsmanifold file, nor any HDF5 file; give a file that cmpsmanifold wrote")
    if size < end_of(stream):
        raise FileError(f"{name} is cut off after {size} bytes, or damaged; copy it again, or repeat the run")
    with blaming(name), h5py.File(stream, "r") as root:
        _check_header(root, name)
        yield root


@contextlib.contextmanager
def blaming(name: str) -> Iterator[None]:
    """Report any failure as damage to this file. HDF5 raises almost every kind of exception."""
    try:
        yield
    except FileError:
        raise
    except Exception as error:
        cause = str(error.args[0] if isinstance(error, KeyError) and error.args else error).partition("; ")[0]
        raise FileError(f"{name} is damaged ({cause[:200]}); restore it from a copy, or repeat the run") from error


def check_output(path: PathLike, kind: str, *, overwrite: bool = False) -> bool:
    """Refuse an output that holds anything but a `kind`, unless `overwrite`. Tell whether there is one to continue."""
    target = as_path(path)
    if not os.path.exists(target):
        return False
    if not target.is_file():
        raise FileError(f"{target} is a folder or a device; give the name of a file")
    if not os.access(target, os.W_OK):
        raise FileError(f"{target} is read-only; choose another name")
    if overwrite or not target.stat().st_size:
        return False
    mend = "It was left as it is: choose another name, or replace it with --overwrite (overwrite=True in Python)"
    try:
        with open_to_read(target) as stream, reading(stream, str(target)) as root:
            found = read_text(root, "kind")
    except FileError as error:
        raise FileError(f"{str(error).partition('; ')[0]}. {mend}") from None
    if found != kind:
        raise FileError(f"{target} exists and holds a {found}, not a {kind}. {mend}")
    return True


def member(group: h5py.Group, name: str) -> Any:
    """A group or dataset that lies wholly in this file."""
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ValueError(f"{name!r} is missing, or is a link, and links are not followed")
    found = group[name]
    if isinstance(found, h5py.Dataset):
        if found.is_virtual or found.external:
            raise ValueError(f"{name!r} refers to another file, and links are not followed")
        if found.nbytes > _BEST_COMPRESSION * found.id.get_storage_size():
            raise ValueError(f"{name!r} claims more data than the file holds")
    return found


def audit(group: h5py.Group) -> None:
    """Refuse a group that leads outside its file."""
    names: list[bytes] = []
    group.id.links.visit(names.append)
    for name in names:
        member(group, name.decode())


def write_array(group: h5py.Group, name: str, array: Any) -> None:
    """A dataset of one or more dimensions, with a checksum."""
    data = np.atleast_1d(array)
    if not data.size:
        group.create_dataset(name, data=data)
    else:
        chunks = data.shape if data.nbytes < 2**26 else True
        group.create_dataset(name, data=data, chunks=chunks, fletcher32=True)


def read_array(group: h5py.Group, name: str) -> Array:
    return np.asarray(member(group, name)[()])


def encode(texts: Any) -> Array:
    """UTF-8 of a fixed length, since HDF5 has no checksum for strings of variable length."""
    data = np.char.encode(np.asarray(texts, dtype=str), "utf-8", "backslashreplace")
    return data.astype(h5py.string_dtype("utf-8", max(data.itemsize, 1)))


def write_text(group: h5py.Group, name: str, text: str) -> None:
    """An attribute."""
    group.attrs.create(name, encode(text))


def read_text(group: h5py.Group, name: str) -> str:
    value = group.attrs[name]
    if not isinstance(value, bytes | str):
        raise TypeError(f"{name!r} is not text")
    return value.decode() if isinstance(value, bytes) else value


def write_json(group: h5py.Group, name: str, value: Any) -> None:
    """An attribute that holds JSON."""
    write_text(group, name, to_json(value))


def read_json(group: h5py.Group, name: str) -> Any:
    return json.loads(read_text(group, name))
