"""Values as text, as JSON, and as HTML for notebooks, in which every piece of text is escaped."""

from __future__ import annotations

import html
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

_MOST_ROWS = 40
_END_ROWS = 10

# Notebooks typeset $…$ anywhere but inside these classes.
_TABLE = '<table class="tex2jax_ignore mathjax_ignore">'


def shown(value: Any, digits: int = 7) -> str:
    """A value as one line of printable text."""
    if isinstance(value, float):
        return f"{value + 0.0:.{digits}g}"
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in str(value))


def to_json(value: Any) -> str:
    """JSON, in which whole numbers have any size and `NaN` and `Infinity` are allowed."""
    return json.dumps(value, default=lambda item: item.tolist() if hasattr(item, "tolist") else repr(item))


def assignments(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{shown(name)} = {shown(value)}" for name, value in values.items())


def heading(hamiltonian: str, parameters: Mapping[str, Any]) -> str:
    """A Hamiltonian with the parameters that are set, for the top of a table."""
    given = {name: shown(value, 10)[:60] for name, value in parameters.items() if value is not None}
    return f"{shown(hamiltonian)}: {assignments(given)}"


def current_unit(length: Any) -> Any:
    """I₀ = 4π/L²."""
    return 4 * math.pi / length**2


def _row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def with_error(value: float, error: float) -> str:
    return shown(value, 10) + (f" ± {shown(error, 2)}" if math.isfinite(error) else " (no error estimate)")


def record_html(title: str, rows: Mapping[str, str]) -> str:
    """Named texts under a title."""
    left = 'style="text-align: left"'
    cells = ((html.escape(name), html.escape(text)) for name, text in rows.items())
    body = "".join(f"<tr><th {left}>{name}</th><td {left}>{text}</td></tr>" for name, text in cells)
    head = f'<tr><th colspan="2" {left}>{html.escape(title)}</th></tr>'
    return f"{_TABLE}<thead>{head}</thead><tbody>{body}</tbody></table>"


def flat_columns(columns: Mapping[str, Any]) -> Iterator[tuple[str, list[Any]]]:
    """Columns of single values. An array of values in each row is spread out, and a complex number split."""
    for name, column in columns.items():
        array = np.asarray(column)
        for place in np.ndindex(array.shape[1:]):
            part, label = array[:, *place], name + "".join(f"_{index}" for index in place)
            if np.iscomplexobj(part):
                yield from ((f"{label}_real", part.real.tolist()), (f"{label}_imag", part.imag.tolist()))
            else:
                yield label, part.tolist()


def digits_of(column: str) -> int:
    return 2 if re.search(r"_errors?(_|$)", column) else 10 if column in ("energy", "energy/L") else 7


def table_html(columns: Mapping[str, Any]) -> str:
    """Columns of equal length as a table. The middle of a long one is left out."""
    arrays = dict(flat_columns(columns))
    count = min(map(len, arrays.values()), default=0)
    digits = {name: digits_of(name) for name in arrays}

    def rows(indices: range) -> str:
        return "".join(_row("td", (shown(arrays[name][i], digits[name]) for name in arrays)) for i in indices)

    if count <= _MOST_ROWS:
        body = rows(range(count))
    else:
        gap = (
            f'<tr><td colspan="{len(arrays)}" style="text-align: center">… {count - 2 * _END_ROWS} more rows</td></tr>'
        )
        body = rows(range(_END_ROWS)) + gap + rows(range(count - _END_ROWS, count))
    return f"{_TABLE}<thead>{_row('th', map(shown, arrays))}</thead><tbody>{body}</tbody></table>"
