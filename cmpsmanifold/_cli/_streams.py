"""Standard output and error that are full, closed, or in an encoding without the symbols of physics."""

from __future__ import annotations

import codecs
import contextlib
import io
import os
import sys
import unicodedata

_SIGNS = {
    "†": "^+",
    "∂": "d",
    "∫": "int",
    "⟨": "<",
    "⟩": ">",
    "≥": ">=",
    "≤": "<=",
    "≈": "~",
    "→": "->",
    "−": "-",
    "–": "-",
    "±": "+-",
    "×": "x",
    "·": "*",
    "½": "1/2",
    "²": "^2",
    "³": "^3",
    "⁶": "^6",
    "ħ": "hbar",
    "⊥": "_perp",
    "√": "sqrt",
    "∞": "inf",
    "λ": "lambda",
}


def _spelt(letter: str) -> str:
    if letter in _SIGNS:
        return _SIGNS[letter]
    if (simple := unicodedata.normalize("NFKC", letter)).isascii():
        return simple
    match unicodedata.name(simple[0], "").split():
        case ["GREEK", size, "LETTER", name]:
            return name.title() if size == "CAPITAL" else name.lower()
    return ascii(letter)[1:-1]


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_spelt, error.object[error.start : error.end])), error.end


def spell_missing_symbols() -> None:
    """ψ becomes psi, and I₀ becomes I0."""
    codecs.register_error("cmpsmanifold.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="cmpsmanifold.spell")


def drop_unwritten() -> None:
    """Python would try again as it exits, and then print a traceback and change the exit status."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
