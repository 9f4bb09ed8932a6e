"""Two columns of numbers from a text file, as spreadsheets and scripts save them."""

from __future__ import annotations

import codecs
import csv
import os
import re
from pathlib import Path

import numpy as np

from .._base.arrays import Array
from .._base.errors import FileError

_LARGEST = 2**25  # bytes
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
_NAMES = [re.compile(rf"[{letters}](\W.*)?", re.IGNORECASE) for letters in ("xr", "vw")]  # with a unit or an argument
_NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # from the full-width forms of ASCII
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # but not a spreadsheet's error, such as #DIV/0!
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")

_Row = tuple[int, list[str]]
"""The number of a line, and its cells."""


def _text(path: str | os.PathLike[str]) -> str:
    try:
        if not Path(path).is_file():
            raise FileError(f"{path} is not a file; give the name of a CSV file with the columns x and V")
        with open(path, "rb") as file:
            data = file.read(_LARGEST + 1)
    except OSError as error:
        raise FileError(f"{path} cannot be read: {error.strerror}") from None
    if len(data) > _LARGEST:
        raise FileError(f"{path} is past the limit of {_LARGEST // 2**20} MiB; keep fewer rows")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FileError(f"{path} is a workbook; save its sheet as CSV")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = (
            line.split() if delimiter == " " else next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        )
    except csv.Error:
        cells = [line]
    return [cell.strip().replace("−", "-") for cell in cells]


def _is_pair(cells: list[str]) -> bool:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= 2


def _named(header: list[str]) -> list[int]:
    """The columns of the position and of the value, if a header names each once."""
    found = [[index for index, cell in enumerate(header) if name.fullmatch(cell)] for name in _NAMES]
    return [each[0] for each in found] if all(len(each) == 1 for each in found) else []


def _table_in(rows: list[_Row], path: object) -> tuple[list[_Row], list[int]]:
    """The rows after the titles, and the columns that hold x and V. No faulty row may pass as a title."""
    named, header = list[int](), list[str]()
    for start, (number, cells) in enumerate(rows):
        filled = [cell for cell in cells if cell]
        numbers = [bool(_NUMBER.fullmatch(cell)) for cell in filled]
        if any(numbers if named else numbers[:1]):
            used = sorted({index for _, cells in rows[start:] for index, cell in enumerate(cells) if cell})
            titled = {index for index, cell in enumerate(header) if cell}
            return rows[start:], named if named and {*named} <= {*used} <= titled else used
        following = [cell for _, cells in rows[start + 1 : start + 2] for cell in cells if cell]
        if numbers == [False, True] and following and _NUMBER.fullmatch(following[0]):
            raise FileError(
                f"{path} has a gap: in line {number}, {filled[0][:30]!r} is not a number; fill it in, "
                "or put # before a line that is no row of the table"
            )
        if _named(cells):
            named, header = _named(cells), cells
    return [], []


def read_columns(path: str | os.PathLike[str]) -> tuple[Array, Array, list[int]]:
    """x, V and the line of each row. Titles, comments, empty rows and columns not named x or V are passed over."""
    text = _text(path).translate(_NARROW)
    lines = [(number, _COMMENT.sub("", line)) for number, line in enumerate(text.splitlines(), 1)]
    lines = [(number, line) for number, line in lines if line.strip(' \t,;|"\x1a\xa0')]
    delimiter = max(";\t| ,", key=lambda mark: sum(_is_pair(_cells(line, mark)) for _, line in lines[:200]))
    rows = [(number, _cells(line, delimiter)) for number, line in lines]
    rows, used = _table_in(rows, path)
    if len(used) != 2:
        number = next((number for number, cells in rows if sum(map(bool, cells)) > 2), None)
        found = f"line {number} has more" if number else f"it has {len(used)}"
        mend = "keep only those two, or name them so in a header" + (
            ", and write decimals with a point" if delimiter == "," else ""
        )
        raise FileError(f"{path} must have two columns of numbers, x and V, but {found}; {mend}")
    table = [(number, [cells[index] if index < len(cells) else "" for index in used]) for number, cells in rows]
    for number, cells in table:
        for cell in cells:
            if not _NUMBER.fullmatch(cell):
                fault = f"{cell[:30]!r} is not a number" if cell else "a cell is empty"
                raise FileError(f"{path} has a gap: in line {number}, {fault}; fill it in, or remove the row")
    commas = [(number, cell) for number, cells in table for cell in cells if "," in cell]
    if commas and (all(_THOUSANDS.fullmatch(cell) for _, cell in commas) or any("." in "".join(c) for _, c in table)):
        number, cell = commas[0]
        raise FileError(
            f"{path}: in line {number}, the comma of {cell!r} could mark decimals or thousands; "
            "write decimals with a point, and thousands without a mark"
        )
    values = np.array([[float(re.sub("[dD]", "e", cell).replace(",", ".")) for cell in cells] for _, cells in table])
    return values[:, 0], values[:, 1], [number for number, _ in table]
