"""Reading a run file, however an editor saved it."""

from __future__ import annotations

import re
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from .._base.disk import as_path
from .._base.errors import FileError, warn
from .._base.text import read_text

MAX_BYTES = 2**20
MAX_KEY_PARTS = 16

_TYPOGRAPHY = str.maketrans({"\u00a0": " ", "\u202f": " ", "−": "-", "–": "-", "\ufeff": None, "\x1a": None})
_TEXT_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]|\\[\s\S]|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*"?|' r"'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*'?|#.*"
)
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


def _code(text: str) -> str:
    """The text with the same lines, but with an empty string for each string, and no comments."""
    return _TEXT_OR_COMMENT.sub(lambda found: "" if found[0][0] == "#" else '""' + "\n" * found[0].count("\n"), text)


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


def _mended(text: str) -> str:
    """With plain spaces and dashes outside strings, and quotes around what TOML does not know: .5, 1/4, Inf, 5 um."""

    def quote(found: re.Match[str]) -> str:
        if found["value"] is None:
            return found[0]
        try:
            tomllib.loads(f"key = {found['value']}")
        except tomllib.TOMLDecodeError:
            return f'{found["before"]}"{found["value"]}"'
        return found[0]

    plain = re.sub(
        rf"{_TEXT_OR_COMMENT.pattern}|([^ -~])", lambda c: c[1].translate(_TYPOGRAPHY) if c[1] else c[0], text
    )
    return _BARE_VALUE.sub(quote, plain)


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
    text = read_text(path, MAX_BYTES, "a run file in TOML", "write long axes as start, stop and count")
    _refuse_long_keys(path, text)
    try:
        try:
            tables = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            tables = tomllib.loads(_mended(text))
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(path, text, error) from None
    except (RecursionError, ValueError):
        raise FileError(f"{path} nests too deeply or holds too long a number; give plain lists of numbers") from None
    _refuse_decimal_commas(path, text)
    return RunFile(path, text, tables)
