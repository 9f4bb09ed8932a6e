"""What every command prints with: plain text and JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from typing import Any

import click

from .._base.terminal import printable
from .._plugins.fields import plain

BAD_INPUT, NOT_CONVERGED = 2, 3


def say(text: str) -> None:
    """Print on standard output."""
    click.echo(printable(text))


def _without_infinite(value: Any, stand_in: Callable[[float], Any]) -> Any:
    if isinstance(value, dict):
        return {key: _without_infinite(item, stand_in) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_infinite(item, stand_in) for item in value]
    return stand_in(value) if isinstance(value, float) and not math.isfinite(value) else value


def spelt(value: Any) -> Any:
    """Parameters with "inf" for an infinite one, which strict JSON lacks, and which flags and run files read."""
    return _without_infinite(value, lambda number: str(number) if math.isinf(number) else number)


def echo_json(value: Any) -> None:
    """Print strict JSON, in which infinity and NaN are null."""
    click.echo(json.dumps(_without_infinite(plain(value), lambda _: None), indent=2, allow_nan=False))
