"""A private copy of a file, which any thread may read and which holds no handle on the original."""

from __future__ import annotations

import contextlib
import io
import mmap
import shutil
import tempfile
from typing import Any, BinaryIO

_HELD_IN_MEMORY = 2**26


def copy_of(stream: BinaryIO) -> bytes | mmap.mmap:
    """A large copy is kept in a nameless temporary file, if there is room for one."""
    if stream.seek(0, io.SEEK_END) > _HELD_IN_MEMORY:
        with contextlib.suppress(OSError), tempfile.TemporaryFile() as copy:
            stream.seek(0)
            shutil.copyfileobj(stream, copy, 2**20)
            copy.flush()
            return mmap.mmap(copy.fileno(), 0, access=mmap.ACCESS_READ)
    stream.seek(0)
    return stream.read()


class Cursor(io.RawIOBase):
    """One reader's position in such a copy."""

    def __init__(self, data: bytes | mmap.mmap) -> None:
        self.data, self._position = data, 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, len(self.data))[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        found = self.data[self._position : self._position + len(target)]
        target[: len(found)] = found
        self._position += len(found)
        return len(found)
