"""Keys and values as people write them: any letter case, numbers in quotes, lists and ranges."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._base import checks
from .._base.display import to_json
from .._base.errors import InputError
from .._plugins.fields import Parameter, plain

MAX_POINTS = 100_000
RANGE = ("start", "stop", "count", "step", "spacing")


def _folded(name: object) -> str:
    return re.sub(r"[-_\s]+", "_", str(name).strip().casefold()).strip("_").replace("optimizer", "optimiser")


def match(name: object, known: Iterable[str]) -> str | None:
    """The known name that differs at most in letter case and separators."""
    known = list(known)
    alike = [other for other in known if other == name] or [other for other in known if _folded(other) == _folded(name)]
    return alike[0] if len(alike) == 1 else None


def by_known_keys(
    table: object, known: Iterable[str], where: str, elsewhere: Mapping[str, str] = {}, noun: str = "key"
) -> dict[str, Any]:
    """A table under the proper spellings of its keys. `elsewhere` gives the places of keys that belong in another."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where} must be a table of keys and values, not {table!r:.80}")
    known, found = list(known), {}
    for key, value in table.items():
        name = match(key, known)
        if name is None and (other := match(key, elsewhere)):
            raise InputError(f"the key {key!r} is in {where}; move it to {elsewhere[other]}")
        if name is None:
            raise InputError(f"in {where}: {checks.unknown(noun, key, known)}")
        if name in found:
            raise InputError(f"{name} is given twice in {where}, once as {key!r}; keep one")
        found[name] = value
    return found


def single(field: Parameter, value: Any) -> Any:
    """One value, as the field's type."""
    if isinstance(value, str) and field.kind is not str:
        if re.fullmatch(r"\s*[-+]?[\d.]+,[\d.,]+([eE][-+]?\d+)?\s*", value):
            raise InputError(f"{field.name} is {value!r}, with a comma; write decimals with a point, and no separators")
        value = field.parsed(value)
    elif field.read:
        value = field.read(value)
    return field.checked(value.item() if isinstance(value, np.generic) else checks.scalar(value))


def is_axis(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | bytes) and getattr(value, "ndim", 1) > 0


def _too_long(name: str) -> InputError:
    return InputError(f"the axis {name} is past the limit of {MAX_POINTS} points; give it fewer values")


def _count(name: str, start: float, stop: float, step: float) -> int:
    steps = (stop - start) / step if step else math.inf
    if MAX_POINTS < steps < math.inf:
        raise _too_long(name)
    if not 0 <= steps < math.inf or abs(steps - round(steps)) > 1e-6:
        raise InputError(
            f"the range of {name} does not get from {start:g} to {stop:g} with the 'step' {step:g}; "
            "give a step that fits, or a count"
        )
    return round(steps) + 1


def _range(field: Parameter, table: Mapping[str, Any]) -> list[float]:
    name = field.name
    keys = by_known_keys(table, RANGE, f"the range of {name}")
    if missing := [key for key in ("start", "stop", "step" if "step" in keys else "count") if key not in keys]:
        raise InputError(f"the range of {name} lacks {' and '.join(missing)}; give start, stop, and count or step")
    start, stop, step = (
        single(Parameter(f"the {key} of {name}", float, read=field.read), keys.get(key, 0))
        for key in ("start", "stop", "step")
    )
    if "step" not in keys:
        count = checks.whole(f"the count of {name}", single(Parameter(f"the count of {name}", int), keys["count"]))
    elif "count" in keys or match(keys.get("spacing"), ["log"]):
        raise InputError(f"the range of {name} has a step, which goes with no count and no log spacing; keep one")
    else:
        count = _count(name, start, stop, step)
    if count > MAX_POINTS:
        raise _too_long(name)
    spacing = match(keys.get("spacing", "linear"), ["linear", "log"])
    if spacing is None:
        raise checks.unknown(f"spacing of {name}", keys["spacing"], ["linear", "log"])
    if spacing == "linear":
        with np.errstate(all="ignore"):
            return np.linspace(start, stop, count).tolist()
    if np.sign(start) * np.sign(stop) <= 0:
        raise InputError(f"the log range of {name} cannot reach zero; give a start and a stop of one sign")
    return [float(f"{value:.14g}") for value in np.geomspace(start, stop, count)]


def axis(field: Parameter, given: Any) -> list[Any]:
    """The values of a list or a range."""
    name = field.name
    if isinstance(given, Mapping):
        return _range(field, given)
    if isinstance(given, set | frozenset):
        raise InputError(f"the axis {name} is a set, which has no order; give a list")
    values = [value for _, value in zip(range(MAX_POINTS + 1), given, strict=False)]
    if not values:
        raise InputError(f"the axis {name} is empty; give it at least one value")
    if len(values) > MAX_POINTS:
        raise _too_long(name)
    return values


def require_distinct(name: str, labels: list[Any]) -> None:
    seen = set()
    for label in map(to_json, plain(labels)):
        if label in seen:
            raise InputError(f"the axis {name} holds {label} twice; give each value once, and decimals with a point")
        seen.add(label)
