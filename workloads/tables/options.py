"""What a user says of a table's files, columns and rows. docs/data.md describes each option."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Literal

from annotated_types import Ge, Gt, Le

from workloads.base import DataError
from workloads.preparation.arrays import Task, TestShare
from workloads.readers.source import Hints

#: One name stands for a tuple of one, which it becomes.
Names = tuple[str, ...] | str
#: The same values for every column, or values by column.
MissingValues = Names | dict[str, Names]
NodeFrom = Literal["auto", "file", "folder", "none"]
Count = Annotated[int, Ge(1)]


@dataclass(eq=False)
class TableOptions:
    path: Path
    label: str | None = None
    node: str | None = None
    split: str | None = None
    features: Names | None = None
    drop: Names = ()
    categorical: Names = ()
    missing: Literal["refuse", "drop", "mean"] = "refuse"
    task: Task = "classification"
    test_share: TestShare = 0.2
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    header: bool | tuple[str, ...] | None = None
    sheet: str | None = None
    test_path: Path | None = None
    missing_values: MissingValues = ()
    node_from: NodeFrom = "auto"
    window: Count | None = None
    stride: Count | None = None
    hold_out: Literal["rows", "nodes", "latest"] = "rows"
    tokens: bool = False
    size: Annotated[int, Ge(1), Le(1024)] | None = None
    time: Names | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    pause: Annotated[float, Gt(0)] | None = None
    horizon: Count | None = None
    window_label: Literal["majority", "mean", "last"] | None = None
    compand: Names = ()
    labels: Path | None = None
    variable: str | None = None
    length: Count | None = None
    uneven: Literal["auto", "pad", "stretch"] = "auto"

    def __post_init__(self) -> None:
        if self.test_path is not None and self.split is not None:
            raise DataError("both `test_path` and `split` give the test set. Remove one.")
        if self.node is not None and self.node_from != "auto":
            raise DataError("both `node` and `node_from` give the nodes. Remove one.")
        if self.stride is not None and self.window is None and self.horizon is None:
            raise DataError("`stride` is the step between windows. Set `window` too.")
        if self.horizon and self.window_label not in (None, "last"):
            raise DataError(
                "with `horizon`, the label lies beyond the window. Remove `window_label`."
            )
        for key in ("label", "node", "split"):
            if (name := getattr(self, key)) is not None:
                setattr(self, key, str(name))
        for key in ("features", "drop", "categorical", "header", "time", "compand"):
            if not isinstance(names := getattr(self, key), bool | None):
                setattr(self, key, _names(names))
        if isinstance(absent := self.missing_values, dict):
            self.missing_values = {str(column): _names(own) for column, own in absent.items()}
        else:
            self.missing_values = _names(absent)
        self.delimiter = _delimiter(self.delimiter)

    @property
    def hints(self) -> Hints:
        """The options that readers heed."""
        return Hints(**{field.name: getattr(self, field.name) for field in fields(Hints)})

    @property
    def window_length(self) -> int | None:
        """A forecast with no `window` sees the last reading alone."""
        return self.window or (1 if self.horizon else None)


def _names(names: Names) -> tuple[str, ...]:
    return tuple(map(str, names)) if isinstance(names, list | tuple) else (str(names),)


def _delimiter(given: str | None) -> str | None:
    if given in ("tab", "\\t"):
        return "\t"
    if given is None or given == "whitespace":
        return given
    if len(given) != 1 or not given.isascii() or given in '"\r\n\0':
        raise DataError(
            f'`delimiter` is {given!r}. Give one ASCII character, such as ";", or tab or '
            "whitespace."
        )
    return given
