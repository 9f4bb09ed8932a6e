"""Checksummed records, appended behind the HDF5 part of a sweep's file. HDF5 itself does not survive a crash."""

from __future__ import annotations

import io
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from .._base.disk import write_all

_MARK = b"CMPSJRN1"
_HEADER = struct.Struct("<8sQQI")
_BLOCK = 2**20


class Record(NamedTuple):
    """A point's row as JSON, and the offsets of the record's start, of its result file and of its end."""

    row: bytes
    start: int
    image: int
    end: int


def _checksum(row: bytes, image: bytes) -> int:
    return zlib.crc32(image, zlib.crc32(row))


def append(stream: BinaryIO, start: int, row: bytes, image: bytes) -> Record:
    """Write a record at `start`."""
    data = _HEADER.pack(_MARK, len(row), len(image), _checksum(row, image)) + row + image
    end = stream.seek(start) + len(data)
    write_all(stream, data)
    return Record(row, start, end - len(image), end)


def _record_at(stream: BinaryIO, start: int, size: int) -> Record | None:
    stream.seek(start)
    mark, row_size, image_size, checksum = _HEADER.unpack(stream.read(_HEADER.size).ljust(_HEADER.size, b"\0"))
    end = start + _HEADER.size + row_size + image_size
    if mark != _MARK or not row_size or end > size:
        return None
    row, image = stream.read(row_size), stream.read(image_size)
    return Record(row, start, end - image_size, end) if checksum == _checksum(row, image) else None


def _next_mark(stream: BinaryIO, start: int, size: int) -> int:
    for offset in range(start, size, _BLOCK):
        stream.seek(offset)
        if (found := stream.read(_BLOCK + len(_MARK)).find(_MARK)) >= 0:
            return offset + found
    return size


def records(stream: BinaryIO, start: int) -> Iterator[Record]:
    """Every whole record from `start` on. Torn and damaged ones are passed over."""
    size = stream.seek(0, io.SEEK_END)
    while start < size:
        record = _record_at(stream, start, size)
        if record:
            yield record
        start = record.end if record else _next_mark(stream, start + 1, size)
