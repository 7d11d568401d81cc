"""What a user says of a table's files, columns and rows."""

import re
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Literal

from annotated_types import Ge, Gt, Le

from workloads.base import DataError
from workloads.preparation.arrays import Glitches, Task, TestShare
from workloads.preparation.splits import HoldOut
from workloads.readers.source import Hints, SideTable

#: One name stands for a tuple of one, which it becomes.
Names = tuple[str, ...] | str
#: The same values for every column, or values by column.
MissingValues = Names | dict[str, Names]
NodeFrom = Literal["auto", "file", "folder", "none"]
Count = Annotated[int, Ge(1)]
_DELIMITER = re.compile(r'whitespace|(?!["\r\n])[\x01-\x7f]')


@dataclass(eq=False)
class TableOptions:
    """The options of the workload `file`.

    A column is given by its name or its position, where 0 is the first and -1 the last. Letter
    case, spaces, `_` and `-` do not count in a name.

    Args:
        path: A file, an archive, a folder or a pattern. A pattern for clips may have the fields
            `{label}`, `{node}`, `{split}` and `{id}`.
        label: The column to predict. By default it is the one named label, labels, target, class or
            y, the one that the format marks, or the last of a file with no header.
        node: The column that says who holds a row. Each value becomes a node.
        split: A column of `train` and `test`. Rows marked val, valid, validation or dev are left
            out, or are the test set if there is no other.
        features: The columns to use, in this order. By default, all others.
        drop: Columns to leave out.
        categorical: Columns to one-hot encode, whatever they look like.
        missing: `drop` leaves out incomplete rows. `mean` fills a feature with its training mean,
            and leaves out rows that lack a label, node or split.
        task: In regression the loss is the squared error over the training labels' variance, so 1
            is no better than their mean.
        test_share: The share held out if the data gives no split, the same for every seed.
        encoding: Such as `cp1251`. It is detected by default, and a byte-order mark overrules it.
        delimiter: One character, `tab` or `whitespace`. It is detected by default.
        decimal: The decimal mark. It is detected by default.
        header: Whether the first line has names, or the names for a file that has none. Set it if a
            header is all numbers, or a file without one is all free text.
        sheet: A workbook's sheet. By default, the largest.
        test_path: The test set, as a file, a folder or a pattern.
        missing_values: More values that mean missing: one, a list, or a mapping by column.
        node_from: With several files, what makes a node. `auto` is a file.
        window: The readings in a sample, for a table with a row a reading.
        stride: The step between windows. By default, `window`.
        hold_out: What is tested on: random rows, whole nodes, or the end of each node's time.
            `auto` is nodes if the node gives the label away, and else rows.
        tokens: Whether the features are integer ids, which are not normalized. Short lists are
            filled up with the id 0.
        size: The side of images that are stored in a table's cells.
        time: The column that gives the time, or a list such as `[Date, Time]`. With `[]`, rows are
            taken in the file's order. By default they are too, unless a clock shows it to be wrong.
        date_order: For dates such as 01/02/24. By default, the order that leaves the fewest gaps.
        pause: A longer gap ends a window. It is in seconds or a counter's unit, and by default 4.5
            steps, or more if the clock jitters.
        horizon: Forecasts the label this many of the usual steps of time after the window.
        window_label: How a window's readings give its label: by default the majority, or the mean
            in regression. `last` suits remaining life.
        compand: Columns to replace by asinh((x − median) / spread), where the spread is 1.48 median
            absolute deviations of the training rows.
        labels: A table with a row for each clip, which has the label, node and split.
        variable: A pattern that chooses among the variables of a MATLAB file.
        length: The readings in a clip or a list. By default it is the median to stretch, and to pad
            the longest, or the 98th percentile if the longest is a quarter beyond that.
        uneven: `pad` adds zeros or cuts the end, and `stretch` resamples. `auto` pads audio and
            signals, and stretches tables and lists.
        channels: For a log with a row for each quantity, the column that names the quantity. `file`
            is for a file a sensor, and `none` merges nothing. It is detected by default.
        glitches: `limit` cuts markers such as 65535, and a few readings that lie ten times beyond
            all others, to twice the others' range. Rows with such a regression label are left out,
            or refused if they are over 2%.
        time_unit: That of a time given as a number. By default, what makes it a Unix time.
        skip_lines: The lines above the header. They are detected by default.
        time_axis: The axis of readings in a clip's array, where its shape does not tell.
    """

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
    hold_out: HoldOut = "auto"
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
    channels: str | None = None
    glitches: Glitches = "limit"
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    skip_lines: Annotated[int, Ge(0)] | None = None
    time_axis: Literal["first", "last", "longer"] | None = None

    def __post_init__(self) -> None:
        if self.test_path is not None and self.split is not None:
            raise DataError("both `test_path` and `split` give the test set. Remove one.")
        if self.node is not None and self.node_from != "auto":
            raise DataError("both `node` and `node_from` give the nodes. Remove one.")
        if self.stride is not None and self.window is None and self.horizon is None:
            raise DataError("`stride` is the step between windows. Set `window` too.")
        if self.horizon and self.window_label not in (None, "last"):
            raise DataError("with `horizon`, the label follows the window. Remove `window_label`.")
        for key in ("label", "node", "split", "channels"):
            if getattr(self, key) is not None:
                setattr(self, key, str(getattr(self, key)))
        for key in ("features", "drop", "categorical", "header", "time", "compand"):
            if not isinstance(getattr(self, key), bool | None):
                setattr(self, key, _names(getattr(self, key)))
        absent = self.missing_values
        if isinstance(absent, dict):
            self.missing_values = {str(column): _names(own) for column, own in absent.items()}
        else:
            self.missing_values = _names(absent)
        given = self.delimiter
        if given in ("tab", "\\t"):
            self.delimiter = "\t"
        elif given is not None and not _DELIMITER.fullmatch(given):
            raise DataError(f"`delimiter` takes an ASCII character, tab or whitespace: {given!r}.")

    @property
    def hints(self) -> Hints:
        """The options that readers heed."""
        own = vars(self)
        return Hints(**{f.name: own[f.name] for f in fields(Hints) if f.name in own})

    @property
    def paths(self) -> tuple[Path, Path | None]:
        """`path` and `test_path`, with ~ spelled out."""
        return Path(self.path).expanduser(), self.test_path and Path(self.test_path).expanduser()

    @property
    def side_table(self) -> SideTable | None:
        return SideTable(self.labels, self.label, self.node, self.split) if self.labels else None

    @property
    def window_length(self) -> int | None:
        """A forecast with no `window` sees the last reading alone."""
        return self.window or (self.horizon and 1)


def _names(names: Names) -> tuple[str, ...]:
    return tuple(map(str, names)) if isinstance(names, list | tuple) else (str(names),)
