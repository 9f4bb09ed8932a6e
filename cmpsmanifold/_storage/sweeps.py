"""A sweep's file: an HDF5 part that is only ever replaced whole, and a journal of the points that came since."""

from __future__ import annotations

import contextlib
import io
import json
import math
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from .._base import disk, interrupts
from .._base.arrays import Array
from .._base.display import to_json
from .._base.errors import FileError, warn
from .._lab.ring import NAME, laboratory_of
from .._sweep.observables import chemical_potential_of
from .._sweep.store import Answer, Codec
from .._sweep.table import ON_DEMAND, Row, columns_of
from . import hdf5, journal, kinds
from .frozen import Cursor, copy_of


class Archive:
    """The points in a stream, by their index in the grid. `plan` says what was asked for."""

    def __init__(self, stream: Any, name: str) -> None:
        self.stream, self.name = stream, name
        self.journalled: dict[int, journal.Record] = {}
        with hdf5.reading(stream, name) as root:
            self.plan: dict[str, Any] = json.loads(hdf5.read_array(root, "plan")[0])
            self.axes: dict[str, list[Any]] = dict(self.plan["axes"])
            self.hamiltonian = str(self.plan["hamiltonian"])
            self.size = math.prod(len(values) for values in self.axes.values())
            self.names: list[str] = list(self.plan["columns"])
            if not {*self.axes, "converged", "status", "error"} <= set(self.names):
                raise ValueError("columns are missing")
            table = hdf5.member(root, "table")
            columns = [_decoded(hdf5.read_array(table, _dataset(name))).tolist() for name in self.names]
            self.rows: dict[int, Row] = {
                int(index): dict(zip(self.names, values, strict=True))
                for index, *values in zip(hdf5.read_array(root, "index"), *columns, strict=True)
            }
        self.end, damaged = hdf5.end_of(stream), False
        with hdf5.blaming(name):
            for record in journal.records(stream, self.end):
                damaged |= record.start != self.end
                self.enter(record)
            if not all(0 <= index < self.size for index in self.rows):
                raise ValueError("a point lies outside the grid")
        self._drop_rough_numbers()
        if damaged:
            warn(f"{name} holds damaged points, which were left out; run the sweep again")

    @classmethod
    def snapshot(cls, stream: BinaryIO, name: str) -> Archive:
        """An archive that outlives the stream, and any later change to its file."""
        return _archive_of(copy_of(stream), name)

    def __reduce__(self) -> tuple[Any, ...]:
        stream = self.reader()
        stream.seek(0)
        return _archive_of, (stream.read(), self.name)

    def reader(self) -> Any:
        """The stream. That of a snapshot has a position of its own for each caller."""
        return Cursor(self.stream.data) if isinstance(self.stream, Cursor) else self.stream

    def _drop_rough_numbers(self) -> None:
        """Formats 1 and 2 hold a chemical potential without an error, which at exactly N is only the multiplier."""
        if "chemical_potential_error" in self.names:
            return
        given = {*self.axes, *self.plan.get("fixed", ())}
        exact = "particles" in given or any(name.startswith("particles[") for name in self.names)
        for value, error in ON_DEMAND.items():
            if value in self.names and (self.hamiltonian == NAME or not value.endswith("_hz")):
                self.names.insert(self.names.index(value) + 1, error)
                self.plan["columns"] = list(self.names)
                for row in self.rows.values():
                    row.update(dict.fromkeys([error, value] if exact else [error], math.nan))

    def solve_chemical_potential(self, index: int) -> None:
        found = self.result(index)
        cells = [*chemical_potential_of(found)]
        if laboratory := laboratory_of(found.hamiltonian, found.parameters):
            cells += [float(laboratory.hertz(cell)) for cell in cells]
        names = [name for pair in ON_DEMAND.items() for name in pair]
        self.rows[index].update((name, cell) for name, cell in zip(names, cells, strict=False) if name in self.names)

    def enter(self, record: journal.Record) -> None:
        """Take note of a record. It replaces an earlier one of the same point."""
        entry = json.loads(record.row)
        self.journalled[entry["index"]] = record
        row, measured = dict(entry["row"]), self.plan.get("measured", ())
        self.rows[entry["index"]] = row | {name: _unpacked(row[name]) for name in measured}
        self.end = record.end

    def failed(self, index: int) -> bool:
        """Whether a stored point has an error in place of a result."""
        return bool(self.rows[index]["error"])

    def image(self, index: int) -> bytes:
        """A point as the bytes of a file of its own."""
        if index not in self.journalled:
            return kinds.to_bytes(self.result(index))
        record, stream = self.journalled[index], self.reader()
        stream.seek(record.image)
        return stream.read(record.end - record.image)

    def result(self, index: int) -> Answer:
        if index in self.journalled:
            return kinds.from_bytes(self.image(index), self.name)
        with hdf5.reading(self.reader(), self.name) as root:
            return kinds.read(hdf5.member(hdf5.member(root, "points"), str(index)))


def _archive_of(data: Any, name: str) -> Archive:
    return Archive(Cursor(data), name)


def _dataset(column: str) -> str:
    """A slash would make a group."""
    return column.replace("%", "%25").replace("/", "%2F")


def _packed(value: Any) -> Any:
    """JSON has no complex numbers."""
    if isinstance(value, list):
        return [_packed(item) for item in value]
    return {"r": value.real, "i": value.imag} if isinstance(value, complex) else value


def _unpacked(value: Any) -> Any:
    if isinstance(value, list):
        return [_unpacked(item) for item in value]
    return complex(value["r"], value["i"]) if isinstance(value, dict) else value


def _decoded(column: Array) -> Array:
    return np.char.decode(column, "utf-8") if column.dtype.kind == "S" else column


def _write_table(root: h5py.Group, plan: dict[str, Any], rows: dict[int, Row]) -> h5py.Group:
    order = sorted(rows)
    hdf5.write_array(root, "plan", hdf5.encode(to_json(plan)))
    hdf5.write_array(root, "index", np.array(order, np.int64))
    table = root.create_group("table", track_order=True)
    for name, column in columns_of([rows[index] for index in order], plan).items():
        hdf5.write_array(table, _dataset(name), hdf5.encode(column) if column.dtype.kind == "U" else column)
    return root.create_group("points")


class _Sink:
    """A stream that keeps a failure to itself, because HDF5 cannot close a file after one."""

    def __init__(self, stream: BinaryIO) -> None:
        self.stream, self.position, self.size = stream, 0, 0
        self.failure: BaseException | None = None
        self.unwritten: list[tuple[int, bytes]] = []

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def tell(self) -> int:
        return self.position

    def read(self, count: int) -> bytes:
        start, self.position = self.position, self.position + count
        self.stream.seek(start)
        found = bytearray(self.stream.read(count).ljust(count, b"\0"))
        for offset, data in self.unwritten:
            low, high = max(start, offset), min(start + count, offset + len(data))
            if low < high:
                found[low - start : high - start] = data[low - offset : high - offset]
        return bytes(found)

    def write(self, buffer: Any) -> int:
        data, start = bytes(buffer), self.position
        if not self.failure:
            try:
                self.stream.seek(start)
                disk.write_all(self.stream, data)
            except OSError as error:
                self.failure = error
        if self.failure:
            self.unwritten.append((start, data))
        self.position += len(data)
        self.size = max(self.size, self.position)
        return len(data)

    def truncate(self, size: int) -> None:
        self.size = size

    def flush(self) -> None:
        """The owner of the stream syncs it."""


def _copy(source: h5py.Group, target: h5py.Group, name: str) -> None:
    h5py.h5o.copy(source.id, b".", target.id, name.encode())


def write(stream: BinaryIO, archive: Archive) -> None:
    """Write all points as plain HDF5, one at a time."""
    sink = _Sink(stream)
    # Ctrl-C would be raised inside one of the sink's methods, and so inside HDF5.
    with interrupts.diverted(lambda: setattr(sink, "failure", KeyboardInterrupt())), hdf5.create(sink, "sweep") as root:
        points = _write_table(root, archive.plan, archive.rows)
        solved = [index for index in sorted(archive.rows) if not archive.failed(index)]
        with hdf5.reading(archive.reader(), archive.name) as old:
            old_points = hdf5.member(old, "points")
            for index in solved:
                if sink.failure:
                    break
                if index in archive.journalled:
                    with h5py.File(io.BytesIO(archive.image(index)), "r") as point:
                        _copy(point, points, str(index))
                else:
                    _copy(hdf5.member(old_points, str(index)), points, str(index))
    if sink.failure:
        raise sink.failure
    stream.truncate(sink.size)


class Store:
    """The output of a running sweep: a file whose lock the caller holds, or memory if there is no path."""

    codec = Codec(kinds.to_bytes, kinds.from_bytes)

    def __init__(self, path: disk.PathLike | None, plan: dict[str, Any], *, overwrite: bool = False) -> None:
        self.path = None if path is None else disk.as_path(path)
        empty = hdf5.image("sweep", lambda root: _write_table(root, plan, {}))
        if self.path is None:
            self.archive = Archive(io.BytesIO(empty), "the sweep")
            return
        if not hdf5.check_output(self.path, "sweep", overwrite=overwrite):
            with disk.replacing(self.path) as stream:
                disk.write_all(stream, empty)
        self._open(self.path)

    def _open(self, path: Path) -> None:
        with contextlib.ExitStack() as stack:
            try:
                stream = stack.enter_context(open(path, "r+b", buffering=0))
            except OSError as error:
                raise disk.cannot_write(path, error) from None
            self.archive = Archive(stream, str(path))
            stack.pop_all()

    def _fold(self, path: Path) -> None:
        with disk.replacing(path) as stream:
            write(stream, self.archive)
            self.close()

    def add(self, index: int, row: Row, image: bytes) -> None:
        """Put a point on the disk. It goes over whatever a crash left of the record before."""
        row = {name: _packed(value) for name, value in row.items()}
        archive, entry = self.archive, to_json({"index": index, "row": row}).encode()
        try:
            record = journal.append(archive.stream, archive.end, entry, image)
            if self.path:
                disk.sync(archive.stream)
        except OSError as error:
            raise disk.cannot_write(archive.name, error) from None
        archive.enter(record)

    def revise(self, plan: dict[str, Any], rows: dict[int, Row]) -> None:
        """Write the file again with another table, and in today's format."""
        if self.path:
            self.archive.plan, self.archive.rows = plan, rows
            self._fold(self.path)
            self._open(self.path)

    def close(self) -> None:
        if self.path:
            self.archive.stream.close()

    def finish(self) -> Archive:
        """Fold the journal into the HDF5 part. The file is as good for `load` if that cannot be done."""
        if self.path is None:
            return Archive.snapshot(self.archive.stream, self.archive.name)
        if self.archive.journalled:
            try:
                self._fold(self.path)
            except (FileError, KeyboardInterrupt) as error:
                cause = str(error).partition("; ")[0] or "interrupted"
                warn(
                    f"every point is stored, but other HDF5 programs will not see the newest ones until the sweep "
                    f"is run again ({cause})"
                )
        with disk.open_to_read(self.path) as stream:
            return Archive.snapshot(stream, str(self.path))
