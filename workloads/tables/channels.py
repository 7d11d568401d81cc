"""Merges a log that has a row for each quantity, or a file for each sensor, into channels."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from workloads.base import DataError, listed
from workloads.readers.frames import find_label, name_key
from workloads.tables import timeline
from workloads.tables.columns import Column, Columns, Text, missing_rows, numbers_of
from workloads.tables.kinds import DEVICE_WORDS, words_in
from workloads.tables.options import TableOptions
from workloads.tables.order import clocks_of, device_column
from workloads.tables.roles import node_column
from workloads.tables.times import read_times

_MOST_CHANNELS = 256
_SENSOR = re.compile(
    r"(?i)(?<![a-z])(?:(?:total|linear|body|raw|uncalibrated)[-_ ]?)?(?:acc(?:el\w*?)?|gyr\w*?"
    r"|mag(?:n\w*?)?|baro\w*?|gravity|orientation|rotation|compass|temp\w*?|hum(?:id\w*?)?"
    r"|pressure|light|lux|gps|location|ecg|ppg|eda|emg|eeg|hr|bvp|heart_?rate|vibration|current"
    r"|voltage|power|flow|co2|mic\w*?)(?:[-_ ]?[xyz]|uncalibrated)?(?![a-z])"
)
#: Words in the names of columns that name a quantity, or that hold its value.
_QUANTITY = {
    *("field", "variable", "quantity", "metric", "measurement", "measure", "channel", "signal"),
    *("parameter", "sensor", "entity", "tag", "topic", "axis"),
}
_VALUE = {"value", "val", "reading"}


def with_channels(columns: Columns, options: TableOptions) -> Columns:
    """The log with a column for each quantity, if it has a row or a file for each."""
    label = None  # It may be one of the quantities.
    with suppress(DataError):
        label = find_label(columns.frame, options.label)
    node = node_column(columns, options)
    taken = {label, node, columns.look_for(options.split), columns.facts.split}
    taken |= {columns.look_for(name) for name in (*options.drop, *options.categorical)}
    sources = timeline.sources_of(columns, columns.names_in(node))
    for by, names, is_sure in _candidates(columns, options, taken, node is not None):
        plan = dict[str, Any](by=by, names=names, node=node, date_order=options.date_order)
        channel = _places(columns, plan)[0]
        own = timeline.within(sources, channel)
        for times, _ in clocks_of(columns, own, options, taken | {by}, [])[:1]:
            others = columns.scalars({*taken, by, *times.names})
            device = not node and device_column(others, times, own)
            if device:
                plan["node"] = device[0]
                del others[device[0]]
            plan["time"] = list(times.names)
            plan["lead"] = 0 if options.horizon else 0.5
            sizes = np.bincount(channel[channel >= 0], minlength=len(names))
            fastest = names[np.argmax(sizes >= 0.9 * sizes.max())]
            plan["names"] = [fastest, *(name for name in names if name != fastest)]
            rows, agreement = _aligned(columns, plan)
            shares_label = not label or _share(columns.read(label), rows)
            if options.channels or (shares_label and (is_sure or agreement >= 0.7)):
                others = {n: c for n, c in others.items() if not _is_common(c, rows)}
                plan["values"] = [_readings_in(others, of_channel) for of_channel in rows]
                if any(plan["values"]):
                    return _merged(columns, plan | {"replaced": [by, *others]}, rows)
    if options.channels not in (None, "none"):
        raise DataError("`channels` merges readings of the same times. Name their `time` column.")
    if columns.facts.mismatch:
        raise DataError(f"{columns.facts.mismatch} If each is a sensor, set `channels: file`.")
    return columns


def merged_as(columns: Columns, plan: dict[str, Any]) -> Columns:
    """New rows, merged as the training rows were unless they have their channels already."""
    if (_places(columns, plan)[0] < 0).all():
        return columns
    return _merged(columns, plan, _aligned(columns, plan)[0])


def sensors_in(files: list[str]) -> list[str]:
    """The sensors that these files are named for, if each recording has several."""
    found = [_SENSOR.findall(file)[-1:] for file in files]
    names = sorted({own[0] for own in found if own})
    recordings = {_without(file, own[0]) for file, own in zip(files, found, strict=True) if own}
    return names if all(found) and 3 * len(recordings) <= 2 * len(files) else []


def _candidates(
    columns: Columns, options: TableOptions, taken: set[str | None], has_nodes: bool
) -> Iterator[tuple[str | None, list[str], bool]]:
    """A column that may name quantities (None: the files), those, and whether names prove it."""
    files, given = columns.files.names, options.channels
    stems = sorted({re.sub(r"\..*", "", file.rpartition("/")[2]) for file in files})
    if given == "file" and "file" not in columns.names:
        yield None, sensors_in(files) or stems, True
    elif given not in (None, "none"):
        name = columns.find(str(given), "channels")
        yield name, columns.read_names(name, "channels").names, True
    if given or options.time == () or options.tokens:
        return
    # Folders may hold files of the same few names, which are more than numbered takes.
    is_worded = len({re.sub(r"\d", "", stem) for stem in stems}) == len(stems)
    if sensors_in(files):
        yield None, sensors_in(files), False
    elif columns.facts.mismatch or (has_nodes and is_worded and 2 <= len(stems) <= len(files) / 2):
        yield None, stems, False
    has_values = any(words_in(name) & _VALUE for name in columns.names)
    found = []
    for name, column in columns.scalars(taken).items():
        if isinstance(column, Text) and 2 <= len(column.values) <= _MOST_CHANNELS:
            of_sensors = np.mean([bool(_SENSOR.search(value)) for value in column.names]) > 0.5
            is_named = of_sensors or (has_values and bool(words_in(name) & _QUANTITY))
            if is_named or ((has_nodes or has_values) and not words_in(name) & DEVICE_WORDS):
                found.append((not is_named, -len(column.values), name, column.names))
    for is_doubtful, _, name, names in sorted(found)[:3]:
        yield name, names, has_values and not is_doubtful


def _without(file: str, sensor: str) -> str:
    return file[::-1].replace(sensor[::-1], "", 1)[::-1]  # its last mention


def _places(columns: Columns, plan: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    """Each row's channel, or −1, and a number for its recording."""
    names, files = plan["names"], columns.files
    recordings, named = files.codes, columns.names_in(plan["by"])
    if plan["by"] is None:
        own = [max((n for n in names if n in file), key=len, default="") for file in files.names]
        bare = list(map(_without, files.names, own))
        recordings = np.unique(bare, return_inverse=True)[1][files.codes]
        named = Text(np.array(own), files.codes)
    if named is None:
        return np.full(len(recordings), -1), recordings
    nodes = columns.names_in(plan["node"])
    if nodes is not None:
        recordings = timeline.within(recordings, nodes.codes)
    return np.append(pd.Index(names).get_indexer(named.names), -1)[named.codes], recordings


def _aligned(columns: Columns, plan: dict[str, Any]) -> tuple[np.ndarray, float]:
    """For each channel, its latest row at each time of the first channel, or −1.

    With it comes the share of the first channel's times at which even the worst of the others is
    up to date, judged by its own rate.
    """
    channel, recording = _places(columns, plan)
    own = timeline.within(recording, channel)
    names = [columns.find(name, "time") for name in plan["time"]]
    times = read_times(columns, names, own, plan["date_order"])
    line = timeline.in_time_order(own, times.values)
    log = pd.DataFrame({"row": line.rows, "own": own[line.rows], "take": line.recordings})
    log["take"] -= log.groupby("own")["take"].transform("min")
    moments = times.values[line.rows]
    for piece in timeline.pieces(line.recordings):
        timeline.spread_ties(moments[piece], times.in_seconds)
    log = log.assign(time=moments, recording=recording[line.rows], channel=channel[line.rows])
    log["step"] = log.groupby(["own", "take"])["time"].diff()
    log = log.sort_values("time", kind="stable")
    beat = log[log["channel"] == 0]
    if beat.empty:
        raise DataError(f"the rows have no reading of {plan['names'][0]!r}, which the model needs.")
    # A reading that is stamped a moment later still belongs to this one.
    lead = plan["lead"] * np.nan_to_num(beat["step"].median())
    asked = beat[["recording", "take"]].assign(time=beat["time"] + lead)
    rows, agreement = [beat["row"].to_numpy()], 1.0
    for at in range(1, len(plan["names"])):
        other = log[log["channel"] == at].assign(stamp=lambda other: other["time"])
        found = pd.merge_asof(asked, other, on="time", by=["recording", "take"])
        rows.append(found["row"].fillna(-1).to_numpy(np.int64))
        is_fresh = found["time"] - found["stamp"] <= 1.5 * other["step"].median()
        agreement = min(agreement, is_fresh.mean())
    if np.mean(np.abs(beat["step"] / beat["step"].median() - 1) < 0.5) < 0.6:
        agreement /= 2  # Rows that come at random are events, and not a sensor's readings.
    return np.array(rows)[:, np.argsort(rows[0])], agreement


def _share(column: Column, rows: np.ndarray) -> bool:
    """Whether the channels agree on this column far more often than unrelated devices would."""
    values, is_known = numbers_of(column)[rows], (rows >= 0) & ~missing_rows(column)[rows]
    channel, at = np.nonzero((is_known & is_known[0] & (np.diff(rows, prepend=-1) != 0))[1:])
    own, first = values[channel + 1, at], values[0, at]
    by_chance = np.sum(own != np.random.default_rng(0).permutation(first))
    return bool(np.sum(own != first) <= 0.3 * by_chance)


def _is_common(column: Column, rows: np.ndarray) -> bool:
    """Whether all channels have the same values in it."""
    aligned = numbers_of(column)[rows]
    return bool(((aligned == aligned[0]) | (rows < 0)).mean() > 0.999)


def _readings_in(columns: dict[str, Column], rows: np.ndarray) -> list[str]:
    """The columns that hold readings in a channel's rows, and not only its unit."""
    found = []
    for name, column in columns.items():
        readings = numbers_of(column)[rows[(rows >= 0) & ~missing_rows(column)[rows]]]
        if len(readings) and (not isinstance(column, Text) or np.ptp(readings)):
            found.append(name)
    return found


def _merged(columns: Columns, plan: dict[str, Any], rows: np.ndarray) -> Columns:
    spread = {name for own in plan["values"] for name in own}
    gone = {*map(columns.look_for, plan["replaced"])} - {None}
    frame = columns.frame.drop(columns=list(gone)).iloc[rows[0]].copy(deep=False)
    absent = {name: own for name, own in columns.absent.items() if name not in gone}
    for channel, values, taken in zip(plan["names"], plan["values"], rows, strict=True):
        for value in values:
            name = columns.find(value, "channels")
            is_alone = len(spread) == 1 and name_key(channel) not in map(name_key, frame.columns)
            title = channel if is_alone else f"{channel} {value}"
            frame[title] = columns.frame[name].array.take(taken, allow_fill=True)
            absent[title] = columns.absent.get(name, ())
    columns.remarks.notes.append(f"The readings of {listed(plan['names'])} are `channels`.")
    channel, recording = _places(columns, plan)
    lost = np.sum(~np.isin(recording, recording[rows[0]]) | (channel < 0))
    if lost:
        columns.remarks.warnings.append(f"Left out {lost:,} rows that fit no recording's channels.")
    return replace(columns, frame=frame, missing_values=dict(absent), channels=plan)
