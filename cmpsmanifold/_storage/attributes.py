"""A record's plain values as attributes of a group, under names that the format states."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import h5py

from .._method.status import Status
from .hdf5 import read_json, read_text, write_json, write_text

Layout = Mapping[str, type]
"""Names and their types. Numbers and text are stored as they are, and `dict`, `list` and `object` as JSON."""


def write_attributes(group: h5py.Group, layout: Layout, record: Any) -> None:
    for name, kind in layout.items():
        value = getattr(record, name)
        if kind in (float, int, bool):
            group.attrs[name] = kind(value)
        elif kind in (str, Status):
            write_text(group, name, str(value))
        else:
            write_json(group, name, value)


def read_attributes(group: h5py.Group, layout: Layout, optional: Layout | None = None) -> dict[str, Any]:
    """The values by name. Those of `optional` are left out if the file is older than they are."""
    values: dict[str, Any] = {}
    present = {name: kind for name, kind in (optional or {}).items() if name in group.attrs}
    for name, kind in {**layout, **present}.items():
        if kind in (float, int, bool):
            values[name] = kind(group.attrs[name])
        elif kind in (str, Status):
            values[name] = kind(read_text(group, name))
        else:
            values[name] = read_json(group, name)
            if not isinstance(values[name], kind):
                raise ValueError(f"{name!r} is not a JSON {'object' if kind is dict else 'list'}")
    return values
