"""Two columns of numbers from a text file, as spreadsheets and scripts save them."""

from __future__ import annotations

import csv
import itertools
import numbers
import os
import re
from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array
from .._base.errors import FileError, InputError
from .._base.text import read_text

Columns = Sequence[str | int] | None
"""The names, or the numbers from 0, of the columns with the position and with the value."""

_LARGEST = 2**25  # bytes
_DELIMITERS = ";\t| ,"
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-"), 0xFEFF: None, 0x1A: None}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_FAILED = r"#N/A|#[A-Z/0]+[!?]|#{3,}"  # what a spreadsheet writes in the place of a number
_FIGURE = re.compile(rf"\W*(\d.*|nan|inf(inity)?|n/?a|null|none|∞|π.*|pi\b.*)|{_FAILED}", re.IGNORECASE)
_FAILED_ROW = re.compile(rf"({_FAILED})([\s,;|]+({_FAILED}|{_NUMBER.pattern}))+[\s,;|]*|#N/A.*|#[A-Z/0]+[!?].*")
_REMARK = re.compile(rf'(?!{_FAILED}|#[,;\t"]|(?<=\d\.)#[A-Z])(?<!#)#.*')  # but not in 1.#INF
_WORD = re.compile(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?')  # with its unit
_PROSE = re.compile(r"\s(and|against|at|for|in|of|over|versus|vs\.?)\s", re.IGNORECASE)
_POSITION, _VALUE = (
    re.compile(rf"({names})([\W_].*)?", re.IGNORECASE) for names in ("[xrz]|pos|position|distance", "[vuw]|potential")
)

_Row = tuple[int, list[str]]
"""The number of a line, and its cells."""


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return [cell.strip('"') for cell in _WORD.findall(line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _count(pattern: re.Pattern[str], cells: list[str]) -> int:
    return sum(bool(pattern.fullmatch(cell)) for cell in cells)


def _start(rows: list[_Row]) -> int:
    """The first row after the titles. A faulty row does not pass as a title."""
    for start, (_, cells) in enumerate(rows):
        after = rows[start + 1][1] if start + 1 < len(rows) else []
        numbers_follow = _count(_NUMBER, after) > 1 and len(after) == len(cells)
        if _count(_NUMBER, cells) > 1 and (numbers_follow or _NUMBER.fullmatch(next(filter(None, cells)))):
            break
    else:
        return len(rows)
    width = len(rows[start][1])
    while start and (filled := [cell for cell in rows[start - 1][1] if cell]):
        has_figures = _count(_NUMBER, filled) or _count(_FIGURE, filled) == len(filled) > 1
        if not has_figures or (len(filled) > width and not _NUMBER.fullmatch(filled[0])):
            break
        start -= 1
    return start


def _is_index(rows: list[_Row], column: int) -> bool:
    """Whether it holds the rising whole numbers with which pandas and R label their rows."""
    labels = [cells[column] if column < len(cells) else "" for _, cells in rows]
    return all(map(str.isdecimal, labels)) and all(int(a) < int(b) for a, b in itertools.pairwise(labels))


def _headers(titles: list[str], rows: list[_Row], used: list[int]) -> list[tuple[list[str], bool]]:
    """Each title that has a name for every column, the nearest first, and whether it is a comment for lack of any."""
    found, width = [], used[-1] + 1
    unnamed = [0] if len(used) > 2 and _is_index(rows, 0) else []
    for title, delimiter in itertools.product(titles[::-1], ";\t|, "):
        if delimiter == " " and _PROSE.search(title):
            continue
        cells = _cells(_REMARK.sub("", title.lstrip(" #%")), delimiter)
        cells = [""] * (bool(unnamed) and len(cells) == width - 1) + cells  # R leaves out the name of its labels
        named = [index for index, cell in enumerate(cells) if cell]
        is_whole = len(named) > 1 and {*used} - {*unnamed} <= {*named} and (named[-1] < width or delimiter != " ")
        if is_whole or (len(cells) == width == 2 and named == [1]):
            found.append((cells, title.lstrip().startswith(("#", "%"))))
    return [header for header in found if not header[1]] or found


def _named(header: list[str], letters: str) -> int | None:
    """The one column that has the best of these letters as its name, perhaps with a unit or an argument."""
    for letter in letters:
        if found := [i for i, cell in enumerate(header) if re.fullmatch(rf"{letter}(\W.*)?", cell, re.IGNORECASE)]:
            return found[0] if len(found) == 1 else None
    return None


def _chosen(path: object, titles: list[str], rows: list[_Row], columns: Columns, names: tuple[str, str]) -> list[int]:
    """The columns of the position and of the value."""
    used = sorted({index for _, cells in rows for index, cell in enumerate(cells) if cell})
    if len(used) < 2:
        raise FileError(f"{path} has no row with two numbers; give it two columns, {names[0][0]} and {names[1][0]}")
    headers = _headers(titles, rows, used)
    for header in [*(cells for cells, _ in headers), []]:
        if columns is None:
            found = [_named(header, letters) for letters in names]
        else:
            found = [(header.index(c) if header.count(c) == 1 else None) if isinstance(c, str) else c for c in columns]
        if len(chosen := [index for index in dict.fromkeys(found) if index in used and index is not None]) == 2:
            return chosen
    header = headers[0][0] if headers else []
    own = used[1:] if len(used) == 3 and header[:1] == [""] and not used[0] else used
    if columns is None and len(own) == 2:
        for cells, is_comment in headers:
            first, second = (cells[index] for index in own)
            if _POSITION.fullmatch(first) or _VALUE.fullmatch(second):
                break
            if _POSITION.fullmatch(second) or (_VALUE.fullmatch(first) and not is_comment):
                return own[::-1]
        return own
    listed = ", ".join(f"{index} ({header[index][:30]!r})" if header else str(index) for index in used[:20])
    lacks = f"two columns named {names[0][0]} and {names[1][0]}" if columns is None else f"the two columns {columns!r}"
    raise FileError(
        f"{path} lacks {lacks}: from line {rows[0][0]} on it has the columns {listed}; choose two by name or number, "
        f"as in columns=({used[0]}, {used[1]}), or name them in a header, and write decimals with a point"
    )


def _numbers(path: object, table: list[_Row]) -> Array:
    for number, cells in table:
        for cell in cells:
            if not _NUMBER.fullmatch(cell):
                fault = f"{cell[:30]!r} is not a number" if cell else "a cell is empty"
                raise FileError(
                    f"{path} has a gap: in line {number}, {fault}; write a decimal number there, "
                    "or put # before a line that is no row of the table"
                )
    commas = [(number, cell) for number, cells in table for cell in cells if "," in cell]
    if commas and (all(_THOUSANDS.fullmatch(cell) for _, cell in commas) or any("." in "".join(c) for _, c in table)):
        number, cell = commas[0]
        raise FileError(
            f"{path}: in line {number}, the comma of {cell!r} could mark decimals or thousands; "
            "write decimals with a point, and thousands without a mark"
        )
    return np.array([[float(re.sub("[dD]", "e", cell).replace(",", ".")) for cell in cells] for _, cells in table])


def _is_header(path: object, line: int, x: Array, values: Array) -> bool:
    """For a first row 0,1, which is also how pandas heads columns without names. A true row continues the table."""
    if len(x) < 3 or x[1] <= x[0]:
        return len(x) >= 3
    steps, changes = np.diff(x[:3]), np.abs(np.diff(values[:4]))
    if np.isclose(steps[0], steps[1], rtol=1e-2) and changes[0] <= 2 * changes[1:].max():
        return False
    raise FileError(f"{path}: line {line} could be a row or the header of pandas; remove it, or put a header above it")


def read_columns(
    path: str | os.PathLike[str], columns: Columns, names: tuple[str, str]
) -> tuple[Array, Array, list[int]]:
    """The positions, the values and the line of each row. `names` holds the letters that may head each of the two."""
    is_pair = isinstance(columns, list | tuple) and len(columns) == 2
    if columns is not None and not (is_pair and all(isinstance(each, str | numbers.Integral) for each in columns)):
        raise InputError(f"columns must be two names or numbers, such as ('x', 'U') or (0, 2), not {columns!r}")
    lines = read_text(path, _LARGEST, "a table saved as CSV", "keep fewer rows").translate(_PLAIN).split("\n")
    filled = [
        (number, _REMARK.sub("", line))
        for number, line in enumerate(lines, 1)
        if not (bare := line.strip()).startswith("#") or _FAILED_ROW.fullmatch(bare)
    ]
    filled = [(number, line) for number, line in filled if re.search(r'[^\s,;|"]', line)]
    delimiter = max(
        _DELIMITERS, key=lambda mark: sum(_count(_NUMBER, _cells(row, mark)) > 1 for _, row in filled[:200])
    )
    rows = [(number, _cells(line, delimiter)) for number, line in filled]
    rows = rows[_start(rows) :]
    titles, first = (lines[: rows[0][0] - 1], rows[0][1]) if rows else ([], [])
    if (
        first[:1] == [""]
        and first[1:] == [str(index) for index in range(len(first) - 1)]
        and rows[1:]
        and rows[1][1][0]
    ):
        titles, rows = lines[: rows[0][0]], rows[1:]  # pandas' header above its labels
    chosen = _chosen(path, titles, rows, columns, names)
    if delimiter == " " and (ragged := [number for number, cells in rows if len(cells) != len(rows[-1][1])]):
        raise FileError(
            f"{path}: line {ragged[0]} and line {rows[-1][0]} differ in their number of cells; fill them in"
        )
    x, values = _numbers(path, [(n, [cells[i] if i < len(cells) else "" for i in chosen]) for n, cells in rows]).T
    if len(x) > 4 and np.allclose([x[-1], values[-1]], [x[:-1].sum(), values[:-1].sum()], atol=0):
        raise FileError(f"{path}: line {rows[-1][0]} holds the sums of the columns; remove it")
    is_doubtful = not "".join(titles).strip() and first == [str(index) for index in range(len(first))]
    skipped = int(is_doubtful and _is_header(path, rows[0][0], x, values))
    return x[skipped:], values[skipped:], [number for number, _ in rows[skipped:]]
