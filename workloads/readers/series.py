"""The time series of the UCR and UEA archives."""

import re
from typing import Any

import numpy as np
import pandas as pd

from workloads.base import DataError
from workloads.readers.frames import cells_of, declare, declared, frame_of
from workloads.readers.hints import Hints, Remarks
from workloads.readers.limits import require_room_for_zeros
from workloads.readers.source import Source, refusing

PADDED = "Series differ in length, so the shorter ones end in zeros."
_UCR_NAME = re.compile(r"_(TRAIN|TEST)(\.\w+)*$")


def read_ts(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    text = source.text(hints.encoding, remarks.warnings)
    tags = {tag.lower() for tag in re.findall(r"(?im)^\s*@(\w+)\s+true", text)}
    numbered = enumerate(map(str.strip, text.split("\n")), 1)
    lines = {number: line for number, line in numbered if line[:1] not in "#%@"}
    if "timestamps" in tags or not tags & {"classlabel", "targetlabel"} or not lines:
        raise DataError(
            f"{source.name} has time stamps, no labels or no rows. Only evenly spaced series with "
            "`@classLabel true` or `@targetLabel true` are read."
        )
    rows, labels = [], []
    for number, line in lines.items():
        *channels, label = line.replace("?", "nan").split(":")
        labels.append(label)
        mend = "Each line needs the same channels of numbers, with a colon after each, and a label."
        with refusing(f"{source.name}, line {number} is no series", mend):
            rows.append([np.array(channel.split(","), np.float64) for channel in channels])
            if not channels or len(channels) != len(rows[0]):
                raise ValueError(f"it has {len(channels)} channels")
    frame = _series(source.name, labels, rows, list(lines), remarks)
    kind = "quantities" if "targetlabel" in tags else "categorical"
    declare(frame, **{kind: frozenset({"label"})})
    return frame


def series_if_ucr(frame: pd.DataFrame, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    """A table's rows as series, if its name is one of UCR's, such as Coffee_TRAIN.tsv."""
    facts = declared(frame)
    if facts.has_header or hints.label not in (None, "0") or not _UCR_NAME.search(facts.name):
        return frame
    try:
        rows = frame.iloc[:, 1:].astype("float64[pyarrow]").to_numpy(float, na_value=np.nan)
    except ValueError:
        return frame
    labels, lines = cells_of(frame, frame.columns[0]), frame.index.codes[2]
    return _series(facts.name, labels, rows[:, None], lines, remarks)


def _series(file: str, labels: Any, rows: Any, lines: Any, remarks: Remarks) -> pd.DataFrame:
    # The archives fill short series up with NaN.
    channels = [c[: len(c) - np.argmax(~np.isnan(c[::-1]))] for row in rows for c in row]
    lengths = np.array([len(channel) for channel in channels])
    require_room_for_zeros(file, len(rows), len(rows[0]) * lengths.max(), lengths.sum())
    series = np.zeros((len(channels), lengths.max()))
    series[np.arange(lengths.max()) < lengths[:, None]] = np.concatenate(channels)
    if np.ptp(lengths):
        remarks.notes.append(PADDED)
    columns = {"label": labels, "series": series.reshape(len(rows), -1, lengths.max())}
    label = "label", "as the UCR layout says"
    return frame_of(file, columns, "line", lines, label=label, layout="series", typed=False)
