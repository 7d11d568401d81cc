"""The UCR and UEA archives of time series: .ts files, and text with the class first."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from workloads.base import DataError
from workloads.readers.limits import require_room_for_zeros
from workloads.readers.source import Hints, Source
from workloads.readers.table import Table, arrow_column

PADDED = "Series differ in length, so the shorter ones end in zeros."
_UCR_NAME = re.compile(r"_(TRAIN|TEST)(\.\w+)*$")


def read_ts(source: Source, hints: Hints) -> Table:
    data, warnings = source.utf8(hints.encoding)
    stripped = enumerate(map(str.strip, data.decode().split("\n")), 1)
    lines = [(number, line) for number, line in stripped if line and line[0] not in "#%"]
    tags = {" ".join(line.lower().split()[:2]) for _, line in lines if line[0] == "@"}
    if "@timestamps true" in tags or not tags & {"@classlabel true", "@targetlabel true"}:
        raise DataError(
            f"{source.name} has time stamps or no labels. Only evenly spaced series with "
            "`@classLabel true` or `@targetLabel true` are read."
        )
    numbers, rows, labels = [], [], []
    for number, line in lines:
        if line[0] == "@":
            continue
        *channels, label = line.replace("?", "nan").split(":")
        try:
            rows.append([np.array(channel.split(","), np.float64) for channel in channels])
            if not channels or len(channels) != len(rows[0]):
                raise ValueError(f"it has {len(channels)} channels")
        except ValueError as error:
            raise DataError(
                f"{source.name}, line {number}: {error}. Every line needs the same channels of "
                "numbers, each followed by a colon, and then its label."
            ) from None
        numbers.append(number)
        labels.append(label)
    table = Table(source.name, {}, lambda row: f"line {numbers[row]}", warnings=warnings)
    (table.quantities if "@targetlabel true" in tags else table.categorical).add("label")
    return _with_series(table, arrow_column(labels), rows) if rows else table


def series_if_ucr(table: Table, hints: Hints) -> Table:
    """UCR's text files are known by their names, such as Coffee_TRAIN.tsv."""
    if table.has_header or hints.label not in (None, "0") or not _UCR_NAME.search(table.name):
        return table
    labels, *steps = table.columns.values()
    try:
        values = np.stack([pc.cast(cells, pa.float64()).to_numpy() for cells in steps], axis=1)
    except (pa.ArrowInvalid, ValueError):
        return table
    table.has_header = True  # its columns have names from here on
    return _with_series(table, labels, [[row] for row in values])


def _with_series(table: Table, labels: pa.ChunkedArray, rows: list[list[np.ndarray]]) -> Table:
    # The archives fill short series up with NaN.
    rows = [[c[: len(c) - np.argmax(~np.isnan(c[::-1]))] for c in row] for row in rows]
    lengths = [len(channel) for row in rows for channel in row]
    require_room_for_zeros(table.name, len(rows), len(rows[0]) * max(lengths), sum(lengths))
    series = np.zeros((len(rows), len(rows[0]), max(lengths)))
    for sample, row in zip(series, rows, strict=True):
        for stored, channel in zip(sample, row, strict=True):
            stored[: len(channel)] = channel
    if min(lengths) < max(lengths):
        table.notes.append(PADDED)
    table.columns = {"label": labels, "series": series}
    table.label, table.is_series = ("label", "as the UCR layout says"), True
    return table
