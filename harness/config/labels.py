"""Short names that tell a suite's workloads and methods apart."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any


def show(value: Any) -> str:
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    if isinstance(value, list | tuple):
        return f"[{','.join(map(show, value))}]"
    if isinstance(value, Mapping):
        return f"{{{','.join(f'{key}:{show(item)}' for key, item in value.items())}}}"
    if isinstance(value, float) and float(f"{value:g}") == value:
        return f"{value:g}"
    return Path(*value.parts[-2:]).as_posix() if isinstance(value, Path) else str(value)


def label(name: str, options: Mapping[str, Any]) -> str:
    words = (key if value is True else f"{key}={show(value)}" for key, value in options.items())
    return " ".join([name, *words])


def varying(settings: Iterable[tuple[str, Mapping[str, Any]]]) -> dict[str, set[str]]:
    """For each name, the keys that have more than one value among its settings."""
    first: dict[tuple[str, str], str] = {}
    keys: dict[str, set[str]] = defaultdict(set)
    for name, options in settings:
        for key, value in options.items():
            if first.setdefault((name, key), repr(value)) != repr(value):
                keys[name].add(key)
    return keys
