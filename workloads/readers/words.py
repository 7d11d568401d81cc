"""Wording that needs no pandas, which every command would otherwise import."""

from collections.abc import Sequence


def listed(names: Sequence[str], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + more


def left_out(names: Sequence[str], why: str) -> list[str]:
    """A warning that names them, or none if there are none."""
    return [f"Left out {listed(names, 4)}: {why}."] * bool(names)
