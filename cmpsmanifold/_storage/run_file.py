"""Reading a run file, however an editor saved it."""

from __future__ import annotations

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from .._base.disk import as_path
from .._base.errors import FileError

MAX_BYTES = 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u202f": " ", "−": "-", "\ufeff": None, "\x1a": None})
_TEXT_OR_COMMENT = re.compile(r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*""")
_NUMBER = r"[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?"
_SPACED_LIST = re.compile(rf"\[\s*{_NUMBER}(?:,\s+{_NUMBER})+,?\s*\]")


def _decode(data: bytes, path: Path) -> str:
    """Bytes that are not UTF-8 pass in a comment, where their meaning does not matter."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    text = re.sub(r"\r+\n|\r", "\n", data.decode(encoding or "utf-8", "replace")).translate(_TYPOGRAPHY)
    if "\0" in text:
        raise FileError(f"{path} is not a text file; give a run file in TOML")
    for number, line in enumerate(text.split("\n"), 1):
        if "\ufffd" in _TEXT_OR_COMMENT.sub(lambda found: "" if found[0][0] == "#" else found[0], line):
            raise FileError(f"{path}, line {number}: a character cannot be read; save the file as UTF-8")
    return text


def _syntax_error(path: Path, text: str, error: Exception) -> FileError:
    lines = text.rstrip("\n").split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", str(error))
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    line, cause = lines[number - 1].strip(), str(error)[: place.start() if place else None]
    if re.search(r"\d,\d", line):
        mend = "write decimals with a point, not a comma"
    elif re.search("[“”„‘’]", line):
        mend = "use straight quotes"
    else:
        mend = 'write key = value, with text in "quotes", numbers such as 0.5, and true or false in lower case'
    return FileError(f"{path}, line {number}: cannot read {line[:80]!r} ({cause}); {mend}")


def _refuse_decimal_commas(path: Path, text: str) -> None:
    """[0,5, 2,5] is valid TOML for four numbers, and was meant as two."""
    code = _TEXT_OR_COMMENT.sub("", text)
    for found in _SPACED_LIST.finditer(code):
        rows = found[0].split("\n")
        wrapped = not re.search(r"\d,[ \t]+[-+\d]", found[0]) and not all(re.search(r"\d,\d|^\D*$", r) for r in rows)
        if re.search(r"\d,\d", found[0]) and not wrapped:
            number = code.count("\n", 0, found.start()) + 1
            line = text.split("\n")[number - 1].strip()
            raise FileError(
                f"{path}, line {number}: {line[:80]!r} seems to hold a decimal comma; write decimals with a point, "
                "and a space after each comma between values"
            )


def read(name: Any) -> dict[str, Any]:
    """The file's tables, not yet checked."""
    path = as_path(name)
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise FileError(f"cannot read the run file {path}: {error.strerror}; check its name") from None
    if data.startswith(b"\x89HDF"):
        raise FileError(f"{path} is an HDF5 file; give a run file in TOML, and name the output with --output")
    if len(data) > MAX_BYTES:
        raise FileError(f"{path} is past the limit of 1 MiB for a run file; write long axes as start, stop and count")
    text = _decode(data, path)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(path, text, error) from None
    except (RecursionError, ValueError):
        raise FileError(f"{path} nests too deeply or holds too long a number; give plain lists of numbers") from None
    _refuse_decimal_commas(path, text)
    return tables
