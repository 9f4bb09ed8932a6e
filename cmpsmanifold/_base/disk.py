"""Files on disk: atomic replacement, and one writer at a time."""

from __future__ import annotations

import contextlib
import errno
import hashlib
import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from .errors import FileError, InputError, warn

PathLike = str | os.PathLike[str]

# 524 is the kernel's own ENOTSUPP, which some network file systems let out.
_UNSUPPORTED = (errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.EINVAL, 524)


def as_path(path: PathLike) -> Path:
    """A file's name, with ~ expanded."""
    name = os.fspath(path) if isinstance(path, str | os.PathLike) else None
    if not isinstance(name, str) or not name or "\0" in name:
        raise InputError(f"expected the name of a file, not {path!r}")
    return Path(os.path.expanduser(name))


def _real(path: PathLike) -> Path:
    return Path(os.path.realpath(as_path(path)))


def _beside(target: Path, suffix: str) -> Path:
    name = os.fsencode(target.name)
    return target.parent / f".{target.name if len(name) < 128 else hashlib.sha256(name).hexdigest()}.{suffix}"


def cannot_write(path: PathLike, error: OSError) -> FileError:
    """The error for a write that failed."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        mend = "what it held before is safe, so free some space and run again"
    elif error.errno == errno.ENOENT:
        mend = "make its folder first"
    else:
        mend = "shorten the name" if error.errno == errno.ENAMETOOLONG else "choose another place"
    return FileError(f"cannot write {path}: {error.strerror or error}; {mend}")


def open_to_read(path: Path) -> BinaryIO:
    """Open a regular file. A pipe would block."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise FileError(f"{path} is a folder or a device; give the name of a file")
        return open(path, "rb")
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}; check the name and the permissions") from None


def write_all(stream: BinaryIO, data: bytes) -> None:
    """An unbuffered stream may take only a part at a time."""
    rest = memoryview(data)
    while rest:
        rest = rest[stream.write(rest) :]


def sync(stream: BinaryIO) -> None:
    """Wait until the data is on the disk, where the file system can tell."""
    try:
        os.fsync(stream.fileno())
    except OSError as error:
        if error.errno not in _UNSUPPORTED:
            raise


@contextlib.contextmanager
def replacing(path: PathLike) -> Iterator[BinaryIO]:
    """A new file that takes the place of `path` once it is whole and on the disk. The caller holds the lock."""
    target = _real(path)
    partial = _beside(target, "partial")
    try:
        partial.unlink(missing_ok=True)
        with open(partial, "x+b", buffering=0) as stream:
            with contextlib.suppress(OSError):
                shutil.copymode(target, partial)
            yield stream
            sync(stream)
        os.replace(partial, target)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
    with contextlib.suppress(OSError):  # not every system can sync a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _lock(target: Path) -> Any:
    """The one lock object of this file. It tells each thread whether that thread holds it."""
    from filelock import FileLock

    return FileLock(_beside(target, "lock"), blocking=False, is_singleton=True, fallback_to_soft=False)


@contextlib.contextmanager
def locked(path: PathLike) -> Iterator[None]:
    """Refuse any other run on this output. The system frees the lock when the process ends, however it ends."""
    target = _real(path)
    if os.path.exists(target) and not target.is_file():
        raise FileError(f"{path} is a folder or a device; give the name of a file")
    lock, in_use = _lock(target), f"{path} is in use by another run; wait until that ends, or choose another output"
    if lock.is_locked:
        raise FileError(in_use)
    try:
        target.parent.stat()  # filelock would make a missing folder
        with contextlib.suppress(FileNotFoundError):
            target.stat()  # a name that is too long fails here
        lock.acquire()
    except TimeoutError:
        raise FileError(in_use) from None
    except OSError as error:
        if error.errno not in (*_UNSUPPORTED, errno.ENOLCK):
            raise cannot_write(path, error) from None
        warn(f"could not lock {path} ({error.strerror}); take care not to start a second run on it")
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            os.unlink(lock.lock_file)
        lock.release()


def locked_unless_ours(path: PathLike) -> contextlib.AbstractContextManager[None]:
    """`locked`, except within a run that holds the lock already."""
    return contextlib.nullcontext() if _lock(_real(path)).is_locked else locked(path)
