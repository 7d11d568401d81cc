"""Which clip, or which window of one, each row of the training and the test set is."""

from dataclasses import replace

import numpy as np

from workloads.base import DataError
from workloads.preparation.arrays import Arrays, ArrayWorkload, Origin, arrays_of
from workloads.preparation.copies import spans_of
from workloads.preparation.splits import Parted, Pool, against_a_telling_node, split
from workloads.preparation.units import Ties
from workloads.readers.words import listed
from workloads.tables.columns import Columns
from workloads.tables.labels import label_note, with_classes
from workloads.tables.options import TableOptions
from workloads.tables.roles import Roles, read_roles
from workloads.tables.training import complete_rows


def clip_roles(clips: Columns, options: TableOptions) -> Roles:
    """Unlike a table's files, clips are nodes only if `node_from` says so."""
    if options.node_from == "auto" and not clips.facts.node:
        options = replace(options, node_from="none")
    return read_roles(clips, options)


class ClipRows(ArrayWorkload):
    """Its samples are two numbers: a row of `clips`, and a window of that clip.

    Args:
        clips: A row for each.
        options: They say how clips are cut and split.
        readings: The length of each clip, if they are cut.
        copies: Pairs of a clip and the earlier one that it is a copy of.
    """

    def __init__(
        self, clips: Columns, options: TableOptions, readings: np.ndarray, copies: list[list[int]]
    ) -> None:
        self.task, self._clips, self._options = options.task, clips, options
        self._readings, self._copies = readings, copies

    def load(self) -> Arrays:
        clips, options, remarks = self._clips, self._options, self._clips.remarks
        roles = clip_roles(clips, options)
        counts = self._window_counts() * complete_rows(clips, roles.gaps(), options.missing)
        used, clip = np.flatnonzero(counts), np.repeat(np.arange(len(counts)), counts)
        window = np.arange(len(clip)) - (np.cumsum(counts) - counts)[clip]
        whole, pool = replace(roles.pool(used), noun="clips"), roles.pool(clip)
        originals = np.arange(len(counts))
        for copy, original in self._copies:
            originals[copy] = original
        if self._copies:
            whole = replace(whole, copies=spans_of(originals[used]))
        if self._tests_on_ends(whole):
            spans = (window * self._stride)[:, None] + [0, options.window or 1]
            pool = replace(pool, spans=spans, streams=clip, noun="windows")
            parted = split(pool, "latest", options.test_share, remarks)
            remarks.notes.append("That is easier than a test on new recordings.")
        else:
            by_clip = split(whole, options.hold_out, options.test_share, remarks)
            sides = (np.flatnonzero(np.isin(clip, used[s])) for s in (by_clip.train, by_clip.test))
            ties = Ties(
                pool.labels,
                nodes=None if by_clip.ties.nodes is None else pool.nodes,
                groups=originals[clip] if options.window else None,
                copies=None if by_clip.ties.copies is None else spans_of(originals[clip]),
            )
            parted = Parted(*sides, ties)
        names = roles.classes and roles.classes.names
        remarks.notes.insert(0, label_note(clips, roles.label, options.label, names))
        origin = with_classes(Origin(), clips, roles.label, roles.labels)
        rows = np.stack([clip, window], axis=1)[np.concatenate([parted.train, parted.test])]
        return arrays_of(rows, pool, parted, remarks, origin)._replace(
            vocabulary=int(rows.max()) + 1
        )

    def _source(self) -> str:
        return f"the list of clips and labels of {self._clips.facts.name}"

    @property
    def _stride(self) -> int:
        return self._options.stride or self._options.window or 1

    def _window_counts(self) -> np.ndarray:
        window, remarks = self._options.window, self._clips.remarks
        if window is None:
            return np.ones(len(self._clips.frame), np.int64)
        counts = np.maximum((self._readings - window) // self._stride + 1, 0)
        if not counts.any():
            raise DataError(
                f"`window` is {window:,}, but the longest clip has {self._readings.max():,} "
                "readings. Lower it."
            )
        if not counts.all():
            short = self._clips.files.values[counts == 0].tolist()
            remarks.warnings.append(f"Left out {listed(short, 4)}: shorter than `window`.")
        remarks.notes.append(
            f"Cut {len(counts):,} clips into {counts.sum():,} windows of {window:,}, one every "
            f"{self._stride:,}."
        )
        return counts

    def _tests_on_ends(self, clips: Pool) -> bool:
        """Whether that is asked for, or the clips are too few to spare one of each class."""
        options = self._options
        can = options.window is not None and clips.parts is None
        if options.hold_out == "latest" and not can:
            raise DataError(
                "`hold_out: latest` tests on the last windows of each clip. Set `window`, and "
                "give no split, or else remove `hold_out`."
            )
        if not can or options.hold_out in ("latest", "nodes"):
            return options.hold_out == "latest"
        counts = np.unique(clips.labels, return_counts=True)[1]
        usual = np.median(counts) if options.task == "classification" else counts.sum() / 2
        if not 0 < usual * options.test_share < 1:
            return False
        return against_a_telling_node(clips, options.hold_out, self._clips.remarks) != "nodes"
