"""Reading a run file, however an editor saved it."""

from __future__ import annotations

import codecs
import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from .._base.disk import as_path
from .._base.errors import FileError, warn

MAX_BYTES = 2**20
MAX_KEY_PARTS = 16

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u202f": " ", "−": "-", "–": "-", "\ufeff": None, "\x1a": None})
_TEXT_OR_COMMENT = re.compile(r""""(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?|#.*""")
_NUMBER = r"[-+]?\d+(?:,\d+)?(?:[eE][-+]?\d+)?"
_SPACED_LIST = re.compile(rf"\[\s*{_NUMBER}(?:,\s+{_NUMBER})+,?\s*\]")
_TIGHT_LIST = re.compile(
    r"""(?<![\w-])(?P<key>[\w-]+)\s*=\s*\[\s*(?P<list>[-+]?\d+,\d+(?:,[-+]?\d+,\d+)*)"""
    r"""(?:[eE][-+]?\d+|[ \t]*[^\W\d]\w*)?\s*\]"""
)
_DECIMAL = r"(?:(?:0|[1-9]\d{0,30})(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][-+]?\d{1,4})?"
_BARE_VALUE = re.compile(
    rf"{_TEXT_OR_COMMENT.pattern}|(?P<before>[=\[,][ \t]*|^[ \t]*)"
    rf"(?P<value>[-+]?{_DECIMAL}(?: ?/ ?{_DECIMAL}| ?[^\W\d][\w/]{{0,9}})?|\+?(?i:inf|infinity|∞))"
    rf"(?=[ \t]*(?:[,\]}}#]|$))",
    re.MULTILINE,
)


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


def _code(text: str) -> str:
    """The text with the same lines, but with an empty string for each string, and no comments."""
    return _TEXT_OR_COMMENT.sub(lambda found: "" if found[0][0] == "#" else '""', text)


def _syntax_error(path: Path, text: str, error: Exception) -> FileError:
    lines = text.rstrip("\n").split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", str(error))
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    line, cause = lines[number - 1].strip(), str(error)[: place.start() if place else None]
    code = _code(line[:1000])
    if empty := re.search(r"([\w-]+)\s*=\s*(?:$|[,}])", code):
        mend = f"{empty[1]} has no value; give it one, or take it out"
    elif cause.startswith(("Cannot overwrite", "Cannot declare", "Duplicate")):
        mend = "this key or table is given twice; keep one"
    elif re.search("[“”„‘’]", code):
        mend = "use straight quotes"
    elif re.search(r"(?<![\d.])\d+,\d+(?![\d.])", code):
        mend = "write decimals with a point, not a comma, and a list in [brackets]"
    elif re.search(r"=\s*[-+.\d][^\[{]*,", code):
        mend = "write a list in [brackets]"
    elif re.search(r"[\d)]\s*[-+*^]\s*[\d(]|\bpi\b", re.sub(r"\d[eE][-+]", "", code)):
        mend = "a run file does no arithmetic but fractions such as 1/4; write the number"
    else:
        mend = 'write key = value, with text in "quotes", numbers such as 0.5, and true or false in lower case'
    return FileError(f"{path}, line {number}: cannot read {line[:80]!r} ({cause}); {mend}")


def _refuse_long_keys(path: Path, text: str) -> None:
    """TOML's reader needs time and memory as the square of a key's parts."""
    for number, line in enumerate(_code(text).split("\n"), 1):
        if any(part.count(".") >= MAX_KEY_PARTS for part in re.split(r"[=,\[\]{};]", line)):
            raise FileError(
                f"{path}, line {number}: a dotted key is past the limit of {MAX_KEY_PARTS} parts; shorten it"
            )


def _quoted(text: str) -> str:
    """With quotes around the values that TOML does not know: .5, 5., 1/4, Inf and 5 um."""

    def quote(found: re.Match[str]) -> str:
        if found["value"] is None:
            return found[0]
        try:
            tomllib.loads(f"key = {found['value']}")
        except tomllib.TOMLDecodeError:
            return f'{found["before"]}"{found["value"]}"'
        return found[0]

    return _BARE_VALUE.sub(quote, text)


def _comma_message(path: Path, text: str, number: int, verb: str) -> str:
    line = text.split("\n")[number - 1].strip()
    return (
        f"{path}, line {number}: {line[:80]!r} {verb} a decimal comma; write decimals with a point, "
        "and a space after each comma between values"
    )


def _refuse_decimal_commas(path: Path, text: str) -> None:
    """[0,5, 2,5] is valid TOML for four numbers, and was meant as two."""
    code = _code(text)
    for found in _SPACED_LIST.finditer(code):
        rows = found[0].split("\n")
        wrapped = not re.search(r"\d,[ \t]+[-+\d]", found[0]) and not all(re.search(r"\d,\d|^\D*$", r) for r in rows)
        if re.search(r"\d,\d", found[0]) and not wrapped:
            raise FileError(_comma_message(path, text, code.count("\n", 0, found.start()) + 1, "seems to hold"))


class RunFile(NamedTuple):
    """A file's text, and its tables, which are not yet checked."""

    path: Path
    text: str
    tables: dict[str, Any]

    def check_commas(self, is_real: Callable[[str], bool]) -> None:
        """Under a key that takes real numbers, [0,25] is refused. [1,5] is two values, with a warning."""
        code = _code(self.text)
        for found in _TIGHT_LIST.finditer(code):
            numbers = [float(number) for number in re.findall(r"[-+]?\d+", found["list"])]
            in_order = numbers in (sorted(numbers), sorted(numbers, reverse=True))
            if is_real(found["key"]) and (len(numbers) == 2 or not in_order):
                number = code.count("\n", 0, found.start()) + 1
                if numbers[0] == 0:
                    raise FileError(_comma_message(self.path, self.text, number, "seems to hold"))
                warn(_comma_message(self.path, self.text, number, f"is read as {len(numbers)} values, and not as"))


def read(name: Any) -> RunFile:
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
    _refuse_long_keys(path, text)
    try:
        try:
            tables = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            tables = tomllib.loads(_quoted(text))
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(path, text, error) from None
    except (RecursionError, ValueError):
        raise FileError(f"{path} nests too deeply or holds too long a number; give plain lists of numbers") from None
    _refuse_decimal_commas(path, text)
    return RunFile(path, text, tables)
