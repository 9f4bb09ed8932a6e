"""Whether a name may be written to."""

from __future__ import annotations

import os

from .._base.disk import PathLike, as_path, open_to_read
from .._base.errors import FileError
from . import hdf5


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
        with open_to_read(target) as stream, hdf5.reading(stream, str(target)) as root:
            found = hdf5.read_text(root, "kind")
    except FileError as error:
        raise FileError(f"{str(error).partition('; ')[0]}. {mend}") from None
    if found != kind:
        raise FileError(f"{target} exists and holds a {found}, not a {kind}. {mend}")
    return True
