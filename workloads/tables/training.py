"""From a user's files to a recipe, a training set and a test set."""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from workloads.base import Remarks, listed
from workloads.preparation.arrays import Stored, as_samples
from workloads.preparation.copies import copied_rows, copied_windows
from workloads.preparation.ranges import FEW, limits_of
from workloads.preparation.splits import Pool, split
from workloads.readers.reading import read_files
from workloads.tables import cautions, timeline
from workloads.tables.channels import with_channels
from workloads.tables.columns import Columns, numbers_of
from workloads.tables.fitting import draft, fitted
from workloads.tables.kinds import bookkeeping, is_clock
from workloads.tables.options import TableOptions
from workloads.tables.order import Order, find_order
from workloads.tables.recipe import Features, Recipe, counted
from workloads.tables.roles import Roles, guess_label
from workloads.tables.times import Times


def open_table(options: TableOptions) -> Columns:
    """All files as one table, with a column for each quantity."""
    remarks, by_names = Remarks(), options.split is None
    frame = read_files(*options.paths, options.hints, remarks, by_names, options.side_table)
    columns = Columns(frame, remarks, options.decimal, options.missing_values, options.size)
    columns.evening = {"filters": True, "uneven": options.uneven.replace("auto", "stretch")}
    if options.length:
        columns.evening["length"] = options.length
    if options.label is None:
        guess_label(columns, options.task)
    return with_channels(columns, options)


def stored_samples(roles: Roles) -> Stored:
    columns, options, order = roles.columns, roles.options, find_order(roles)
    times = _times_in_use(roles, order)
    recipe = draft(roles, order.line, times)
    features, line = recipe.read(columns, roles.sources, times)
    if options.horizon:
        features[roles.label] = roles.labels
    usable = _usable(roles, recipe, features, times)
    columns.release(roles.label)
    line = timeline.only(line, usable, roles.parts)
    windows = recipe.cut(line, times, columns, is_new=False)
    _describe_windows(roles, windows, times)

    pool = _pool(roles, recipe, features, windows)
    outline = split(pool, options.hold_out, options.test_share, roles.remarks)
    train_rows = windows.rows_in(outline.train)
    recipe = fitted(recipe, roles, features, train_rows, windows.line)
    if recipe.kind == "numbers":
        if pool.copies is not None and not recipe.window:  # Any column would tell their labels.
            train_rows = windows.rows_in(np.unique(pool.copies[outline.train, 0, 0]))
        cautions.of_values(roles, features, train_rows)
    cautions.of_losses(roles, windows, outline)
    outline.fields["validation_warning"] = cautions.of_order(roles, order, times, outline)
    roles.note_label(outline.class_names)

    x = recipe.samples(features, windows, outline.order)
    facts: dict[str, Any] = {"encoding": asdict(recipe), "is_text": recipe.kind == "sentences"}
    if recipe.kind == "numbers":
        x = as_samples(x, "a sample")
    else:
        facts["vocabulary"] = 256 if recipe.kind == "sentences" else int(x.max()) + 1
        x = x.reshape(len(x), *x.shape[1:] or [1])
    owners = [e["name"] for e in recipe.columns for _ in range(math.prod(e.get("shape", ())))]
    names = owners[:: max(1, len(owners) // x.shape[1])]
    return Stored(x, outline, options.glitches, names, **facts)


def _times_in_use(roles: Roles, order: Order) -> Times | None:
    """The given time, or one that was found if windows would be wrong without it."""
    options, times, line = roles.options, order.times, order.line
    is_moved = (np.diff(line.rows) < 0)[np.diff(line.recordings) == 0].any()
    is_needed = options.horizon or (is_moved and (options.window or options.hold_out == "latest"))
    if times is None or not (options.time or (is_needed and not order.node)):
        return None
    roles.note(f"The rows are taken in the order of {listed(times.names)} (`time`).")
    told = roles.remarks.warnings if np.any(times.unclear) else roles.remarks.notes
    told += times.notes
    return times


def _usable(roles: Roles, recipe: Recipe, features: Features, times: Times | None) -> np.ndarray:
    gaps, filled = recipe.gaps(features)
    if recipe.kind == "sentences" and recipe.missing == "mean":
        gaps = {}
    if times:
        gaps = {times.names[0]: times.is_missing} | gaps
    usable = roles.complete_rows(gaps)
    if filled:
        roles.note(f"Filled with the training mean (rows): {counted(filled)}.")
    if roles.classes or roles.options.glitches == "keep":
        return usable
    labels = numbers_of(roles.labels)
    low, high = limits_of(labels) or (-np.inf, np.inf)
    is_glitch = (labels < low) | (labels > high)
    if is_glitch.sum() > math.ceil(FEW * len(labels)):  # Without them, it is another question.
        row = is_glitch.argmax()
        told = f"{labels[row]:g} is one of {is_glitch.sum():,} labels far from all others."
        mend = "If it means missing, list it under `missing_values`, and else set `glitches: keep`."
        raise roles.columns.error(row, roles.label, f"{told} {mend}")
    if is_glitch.any():
        roles.warn(f"Left out {is_glitch.sum():,} rows with a far-off label (`glitches: keep`).")
    return usable & ~is_glitch


def _describe_windows(roles: Roles, windows: timeline.Windows, times: Times | None) -> None:
    line, length, rate = windows.line, roles.options.window_length, ""
    if roles.options.pause and not (length and times):
        roles.warn("`pause` does nothing without `time` and `window`.")
    if roles.options.window_label and not length:
        roles.warn("`window_label` does nothing without `window`.")
    if times and line.step:
        rate = f" ({timeline.Pace(times.in_seconds).rate(line.step)})"
    if length:
        told = f"Cut {len(line.rows):,} readings{rate} into {len(windows.starts):,} windows"
        roles.note(f"{told} of {length:,}, one every {roles.options.stride or length:,}.")


def _pool(roles: Roles, recipe: Recipe, features: Features, windows: timeline.Windows) -> Pool:
    """A sample for each window, or else for each row."""
    line, starts, horizon = windows.line, windows.starts, recipe.horizon or 0
    pool, extent = roles.pool(windows.rows_at(0)), windows.length + horizon
    # A copy may have an id or a time of its own.
    telling = [n for n, c in features.items() if not (bookkeeping(n, c) or is_clock(c, line))]
    readings = [numbers_of(features[name])[line.rows] for name in telling or features]
    if recipe.window:
        labels = windows.labels(roles.labels, recipe.window_label or "", horizon)
        pool = replace(pool, labels=labels, spans=starts[:, None] + [0, extent], noun="windows")
        pool = replace(pool, copies=copied_windows(readings, starts, extent))
    else:
        are_texts = recipe.kind == "sentences" and pool.parts is None
        pool = replace(pool, copies=copied_rows([*readings, pool.labels], are_texts))
    if horizon:
        pool = replace(pool, last_labels=windows.labels(roles.labels, "last"))
    if roles.options.hold_out != "latest":
        return pool
    streams, places = timeline.streams_of(line, roles.nodes, roles.classes)
    if not recipe.window and line.is_timed:  # Rows of one moment stay on one side.
        moments = timeline.stretches(line.recordings, line.times)
        places = places[np.searchsorted(moments, moments)]
    return replace(pool, streams=streams[starts], spans=places[starts, None] + [0, extent])
