"""Which clip, or which window of one, each row of the training and the test set is."""

from dataclasses import replace

import numpy as np

from workloads.base import DataError
from workloads.preparation.copies import spans_of
from workloads.preparation.outline import Outline
from workloads.preparation.splits import Parted, Pool, against_a_telling_node, split
from workloads.preparation.units import Ties
from workloads.readers.words import listed
from workloads.tables.roles import Roles


def clip_rows(
    clips: Roles, readings: np.ndarray, copies: list[list[int]]
) -> tuple[np.ndarray, Outline]:
    """Each sample's clip and window, in the order of the outline that comes with them.

    `readings` has each clip's length, if they are cut. `copies` pairs a clip with its original.
    """
    options, remarks = clips.options, clips.remarks
    stride = options.stride or options.window or 1
    counts = _window_counts(clips, readings, stride) * clips.complete_rows({})
    used, clip = np.flatnonzero(counts), np.repeat(np.arange(len(counts)), counts)
    window = np.arange(len(clip)) - (np.cumsum(counts) - counts)[clip]
    whole, pool = replace(clips.pool(used), noun="clips"), clips.pool(clip)
    originals = np.arange(len(counts))
    for copy, original in copies:
        originals[copy] = original
    if copies:
        whole = replace(whole, copies=spans_of(originals[used]))
    if _tests_on_ends(clips, whole):
        spans = (window * stride)[:, None] + [0, options.window or 1]
        pool = replace(pool, spans=spans, streams=clip, noun="windows")
        parted = split(pool, "latest", options.test_share, remarks)
        remarks.notes.append("That is easier than a test on new recordings.")
    else:
        chosen = split(whole, options.hold_out, options.test_share, remarks)
        train, test = (np.flatnonzero(np.isin(clip, used[s])) for s in (chosen.train, chosen.test))
        ties = Ties(
            pool.labels,
            nodes=None if chosen.ties.nodes is None else pool.nodes,
            groups=originals[clip] if options.window else None,
            copies=None if chosen.ties.copies is None else spans_of(originals[clip]),
        )
        parted = Parted(train, test, ties)
    outline = Outline(pool, parted, remarks)
    clips.note_label(outline.class_names)
    return np.stack([clip, window], axis=1)[outline.order], outline


def _window_counts(clips: Roles, readings: np.ndarray, stride: int) -> np.ndarray:
    window = clips.options.window
    if window is None:
        return np.ones(len(clips.columns.frame), np.int64)
    counts = np.maximum((readings - window) // stride + 1, 0)
    if not counts.any():
        raise DataError(f"`window` is {window:,}, but the longest clip has {readings.max():,}.")
    if not counts.all():
        short = clips.columns.files.values[counts == 0].tolist()
        clips.remarks.warnings.append(f"Left out {listed(short, 4)}: shorter than `window`.")
    told = f"Cut {len(counts):,} clips into {counts.sum():,} windows of {window:,}"
    clips.remarks.notes.append(f"{told}, one every {stride:,}.")
    return counts


def _tests_on_ends(clips: Roles, pool: Pool) -> bool:
    """Whether that is asked for, or the clips are too few to spare one of each class."""
    options = clips.options
    can = options.window is not None and pool.parts is None
    if options.hold_out == "latest" and not can:
        raise DataError("for clips, `hold_out: latest` needs `window`, and data with no split.")
    if not can or options.hold_out in ("latest", "nodes"):
        return options.hold_out == "latest"
    counts = np.unique(pool.labels, return_counts=True)[1]
    usual = np.median(counts) if clips.classes else counts.sum() / 2
    is_few = 0 < usual * options.test_share < 1
    return is_few and against_a_telling_node(pool, options.hold_out, clips.remarks) != "nodes"
