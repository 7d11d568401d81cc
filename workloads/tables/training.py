"""From a user's files to a recipe, a training set and a test set."""

import math
from dataclasses import replace

import numpy as np

from workloads.base import DataError, Split
from workloads.preparation.arrays import Arrays, Origin, arrays_of
from workloads.preparation.copies import copied_rows, copied_windows
from workloads.preparation.ranges import limits_of
from workloads.preparation.splits import Pool, split
from workloads.readers.hints import Remarks
from workloads.readers.reading import read_files
from workloads.readers.words import listed
from workloads.tables import cautions, timeline
from workloads.tables.channels import with_channels
from workloads.tables.columns import Columns, numbers_of
from workloads.tables.features import choose_features
from workloads.tables.fitting import draft, fitted
from workloads.tables.kinds import bookkeeping
from workloads.tables.labels import guess_label, label_note, with_classes
from workloads.tables.options import TableOptions
from workloads.tables.order import Order, find_order
from workloads.tables.recipe import Features, Recipe, counted
from workloads.tables.roles import Roles, read_roles
from workloads.tables.timeline import Pace
from workloads.tables.times import Times
from workloads.tables.windows import Windows


def open_table(options: TableOptions) -> Columns:
    """All files as one table, with a column for each quantity."""
    remarks = Remarks()
    by_names = options.split is None
    frame = read_files(*options.paths, options.hints, remarks, by_names, options.side_table)
    evening = {"filters": True, "uneven": "pad" if options.uneven == "pad" else "stretch"}
    if options.length:
        evening["length"] = options.length
    columns = Columns(
        frame, remarks, options.decimal, options.missing_values, options.size, evening
    )
    if options.label is None:
        guess_label(columns, options.task)
    return with_channels(columns, options)


def to_arrays(columns: Columns, options: TableOptions) -> Arrays:
    remarks, roles = columns.remarks, read_roles(columns, options)
    order = find_order(columns, roles, options)
    times = _times_in_use(order, roles, options, remarks)
    judged = timeline.in_time_order(roles.sources, times.values) if times else order.line
    chosen = choose_features(columns, roles, options, judged, times)
    recipe = draft(columns, roles, options, chosen, judged, times)

    line = judged if times else recipe.line(roles.sources, None)
    features = recipe.hold(recipe.read(columns, times), line)
    if options.horizon:
        features[roles.label] = roles.labels
    usable = _usable_rows(columns, roles, recipe, features, times, options)
    windows = recipe.cut(timeline.only(line, usable, roles.parts), times, columns, is_new=False)
    _describe_windows(windows, times, options, recipe, remarks)

    pool = _pool(roles, recipe, features, windows, options)
    parted = split(pool, options.hold_out, options.test_share, remarks)
    train_rows = windows.rows_in(parted.train)
    recipe = fitted(recipe, columns, features, train_rows, options)
    if times:
        recipe = replace(recipe, time=recipe.time | {"step": windows.line.step})
    both = np.concatenate([parted.train, parted.test])
    x = recipe.samples(features, windows, both)

    if recipe.kind == "numbers":
        cautions.of_values(columns, roles, features, train_rows, options)
    cautions.of_losses(columns, roles, windows, pool, parted, options)
    names = roles.classes and [roles.classes.names[code] for code in np.unique(pool.labels[both])]
    remarks.notes.insert(0, label_note(columns, roles.label, options.label, names))
    last: dict[Split, np.ndarray] | None = None
    if options.horizon:
        known = windows.labels(roles.labels, "last")
        last = {"train": known[parted.train], "test": known[parted.test]}
    origin = Origin(
        is_text=recipe.kind == "sentences",
        encoding=recipe.encoding(),
        feature_names=_feature_names(recipe, x),
        last_labels=last,
        validation_warning=cautions.of_order(order, times, roles, parted, options, remarks),
    )
    origin = with_classes(origin, columns, roles.label, roles.labels)
    vocabulary = (
        int(x.max()) + 1 if recipe.kind == "tokens" else {"sentences": 256}.get(recipe.kind)
    )
    return arrays_of(x, pool, parted, remarks, origin)._replace(vocabulary=vocabulary)


def _times_in_use(
    order: Order, roles: Roles, options: TableOptions, remarks: Remarks
) -> Times | None:
    """The given time, or one that was found if windows would be wrong without it."""
    times, line = order.times, order.line
    is_moved = (np.diff(line.rows) < 0)[np.diff(line.recordings) == 0].any()
    is_needed = options.horizon or (is_moved and (options.window or options.hold_out == "latest"))
    if times is None or not (options.time or (is_needed and not order.node)):
        return None
    note = f"The time is in {listed(times.names)}, and the rows "
    note += "are sorted by it." if is_moved else "follow it."
    again = len(np.unique(line.recordings)) - len(np.unique(roles.sources[line.rows]))
    if again and not order.node:
        note += f" It starts again {again:,} times, each time with a recording of its own."
    remarks.notes.append(note)
    told = remarks.warnings if times.unclear is not None and times.unclear.any() else remarks.notes
    told += times.notes
    return times


def _usable_rows(
    columns: Columns,
    roles: Roles,
    recipe: Recipe,
    features: Features,
    times: Times | None,
    options: TableOptions,
) -> np.ndarray:
    gaps, filled = recipe.gaps(features)
    if recipe.kind == "sentences" and options.missing == "mean":
        gaps = {}
    gaps = roles.gaps() | ({times.names[0]: times.is_missing} if times else {}) | gaps
    usable = complete_rows(columns, gaps, options.missing)
    if filled:
        columns.remarks.notes.append(f"Filled with the training mean (rows): {counted(filled)}.")
    if roles.classes or options.glitches == "keep":
        return usable
    labels = numbers_of(roles.labels)
    low, high = limits_of(labels) or (-np.inf, np.inf)
    glitches = np.flatnonzero((labels < low) | (labels > high))
    if len(glitches):
        problem = f"{labels[glitches[0]]:g} lies far beyond the other labels"
        columns.remarks.warnings.append(
            f"{columns.error(glitches[0], roles.label, problem)}. The {len(glitches):,} such rows "
            "are left out. To keep them, set `glitches: keep`."
        )
        usable[glitches] = False
    return usable


def complete_rows(columns: Columns, gaps: dict[str, np.ndarray], missing: str) -> np.ndarray:
    """The rows that are in none of the columns' `gaps`, if `missing` lets the others go."""
    incomplete = np.logical_or.reduce(list(gaps.values()))
    count = int(incomplete.sum())
    if count and missing == "refuse":
        row, mend = incomplete.argmax(), "`missing: drop` or " * (2 * count < len(incomplete))
        raise columns.error(
            row,
            next(name for name, gap in gaps.items() if gap[row]),
            f"the value is missing ({count:,} of {len(incomplete):,} rows lack one). "
            f"Fill it in, or set {mend}`missing: mean`.",
        )
    names = listed([name for name, gap in gaps.items() if gap.any()])
    if count == len(incomplete):
        mend = ", or set `missing: mean`, or list the emptiest under `drop`" * (missing != "mean")
        raise DataError(
            f"{columns.facts.name}: every row lacks a value in one of {names}. Fill them in{mend}."
        )
    if count:
        columns.remarks.notes.append(f"Left out {count:,} rows that lack a value in {names}.")
    return ~incomplete


def _describe_windows(
    windows: Windows, times: Times | None, options: TableOptions, recipe: Recipe, remarks: Remarks
) -> None:
    if options.pause and not (recipe.window and times):
        remarks.warnings.append("`pause` does nothing without `time` and `window`.")
    if not recipe.window:
        if options.window_label:
            remarks.warnings.append("`window_label` does nothing without `window`.")
        return
    line, rate = windows.line, ""
    if times and line.step:
        rate = f" ({Pace(times.in_seconds).rate(line.step)})"
    label = f"its readings' {recipe.window_label}"
    if recipe.horizon:
        label = f"the one {recipe.horizon:,} steps ahead, and the label's past is a channel"
    remarks.notes.append(
        f"Cut {len(line.rows):,} readings{rate} into {len(windows.starts):,} windows of "
        f"{recipe.window:,}, one every {recipe.stride:,}. A window's label is {label}."
    )


def _pool(
    roles: Roles, recipe: Recipe, features: Features, windows: Windows, options: TableOptions
) -> Pool:
    """A sample for each window, or else for each row."""
    line, starts, horizon = windows.line, windows.starts, options.horizon or 0
    pool, extent = roles.pool(windows.rows_at(0)), windows.length + horizon
    # A copy may have an id or a time of its own.
    telling = [name for name, column in features.items() if not bookkeeping(name, column)]
    readings = [numbers_of(features[name])[line.rows] for name in telling or features]
    if recipe.window:
        pool = replace(
            pool,
            labels=windows.labels(roles.labels, recipe.window_label or "", horizon),
            spans=starts[:, None] + [0, extent],
            copies=copied_windows(readings, starts, extent),
            noun="windows",
            is_forecast=bool(horizon),
        )
    else:
        pool = replace(pool, copies=copied_rows([*readings, pool.labels]))
    if options.hold_out != "latest":
        return pool
    streams, places = timeline.streams_of(line, roles.nodes, roles.classes)
    if not recipe.window and line.times is not None:  # Rows of one moment stay on one side.
        moments = timeline.stretches(line.recordings, line.times)
        places = places[np.searchsorted(moments, moments)]
    return replace(pool, streams=streams[starts], spans=places[starts, None] + [0, extent])


def _feature_names(recipe: Recipe, samples: np.ndarray) -> list[str]:
    """The column behind each place along a sample's first axis."""
    widths = [math.prod(entry.get("shape", ())) for entry in recipe.columns]
    owners = np.repeat(np.arange(len(widths)), widths)
    step = max(1, len(owners) // samples.shape[1])
    return [recipe.columns[at]["name"] for at in owners[::step]]
