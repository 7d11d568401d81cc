"""LEAF's JSON (Caldas et al., 2018): the samples `x` and labels `y` of each user."""

from typing import Any

import numpy as np

from workloads.base import DataError
from workloads.readers.table import Table, arrow_column


def is_leaf(document: Any) -> bool:
    return isinstance(document, dict) and isinstance(document.get("user_data"), dict)


def leaf_table(name: str, document: dict[str, Any]) -> Table:
    users: list[str] = []
    x: list[Any] = []
    y: list[Any] = []
    for user, own in document["user_data"].items():
        lists = [own.get(key) if isinstance(own, dict) else None for key in "xy"]
        samples, labels = lists
        if not (isinstance(samples, list) and isinstance(labels, list)) or (
            len(samples) != len(labels)
        ):
            raise DataError(f"{name}: user {user!r} needs equally long lists `x` and `y`.")
        users += [user] * len(labels)
        x += samples
        y += labels
    table = Table(name, {}, lambda row: f"a sample of user {users[row]!r}", node="user", typed=True)
    table.label = "y", "as LEAF's layout says"
    if _is_next_character(x, y):
        # As numbers, since a space is a class here and not an empty cell.
        table.columns = {"x": _code_points(x).reshape(len(x), -1), "y": _code_points(y)}
        table.value_names["y"] = {ord(character): character for character in set(y)}
        table.tokens = True
    else:
        if x and all(map(_is_tweet, x)):
            x = [row[-1] for row in x]
            table.notes.append("This is Sent140, so the last string of each `x` is the sample.")
        table.columns = {"x": arrow_column(x), "y": arrow_column(y)}
    table.columns["user"] = arrow_column(users)
    return table


def _is_next_character(x: list[Any], y: list[Any]) -> bool:
    if not all(isinstance(value, str) for value in (*x, *y)):
        return False
    return {*map(len, y)} == {1} and len({*map(len, x)}) == 1 and len(x[0]) > 1


def _is_tweet(sample: Any) -> bool:
    """Sent140 has an id, a date, a query, a user and the text."""
    if not isinstance(sample, list) or len(sample) < 5:
        return False
    return all(isinstance(value, str) for value in sample) and ":" in sample[1]


def _code_points(strings: list[str]) -> np.ndarray:
    return np.frombuffer("".join(strings).encode("utf-32-le", "surrogatepass"), "<i4")
