"""Whether a file holds the sweep that is asked for."""

from __future__ import annotations

from typing import Any

from .._base.display import to_json


def difference(old: dict[str, Any], new: dict[str, Any]) -> str | None:
    """The first thing in which two records differ, in words."""

    def flat(record: dict[str, Any]) -> dict[str, Any]:
        return {
            "the Hamiltonian": record["hamiltonian"],
            **record.get("fixed", {}),
            **dict(record["axes"]),
            "the order of the axes": [name for name, _ in record["axes"]],
            "the axis of the warm starts": record.get("warm_start"),
            "the length of a chain": record.get("chain"),
        }

    def shown(value: Any) -> str:
        if isinstance(value, list) and len(value) > 6:
            return f"{len(value)} values from {value[0]!r} to {value[-1]!r}"
        return "not set" if value is None else repr(value)

    was, now = flat(old), flat(new)
    for key in now | was:
        if was.get(key) != now.get(key) and to_json(was.get(key)) != to_json(now.get(key)):
            before, after = shown(was.get(key)), shown(now.get(key))
            return f"{key} has other values" if before == after else f"{key} was {before} and is now {after}"
    return None
