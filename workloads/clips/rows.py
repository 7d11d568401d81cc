"""Which clip, or which window of one, each row of the training and the test set is."""

import re
from pathlib import PurePosixPath

import numpy as np

from workloads.base import DataError
from workloads.checks.values import warn_of_twins
from workloads.preparation.arrays import Arrays, ArrayWorkload, Origin
from workloads.preparation.holdout import hold_out_latest
from workloads.readers.listing import split_in
from workloads.readers.patterns import OWNER
from workloads.readers.table import Table, arrow_column, listed
from workloads.tables.columns import ColumnReader, Text, missing_rows
from workloads.tables.labels import label_values, read_labels
from workloads.tables.options import TableOptions
from workloads.tables.splits import TRAIN, Candidates, read_parts, split_samples


def label_by_folders(files: Table) -> None:
    """As for images: a folder a class, perhaps under train/ and test/. Else it does nothing."""
    folders = [PurePosixPath(name).parent.parts for name in files.files]
    is_flat = all(len(parts) == 1 for parts in folders)
    is_split = all(len(parts) == 2 and split_in(parts[0]) for parts in folders)
    classes = [parts[-1] for parts in folders] if is_flat or is_split else []
    names = set(classes)
    if len(names) < 2 or all(map(split_in, names)) or all(map(OWNER.fullmatch, names)):
        return
    files.columns["folder"] = arrow_column(classes)
    files.label = "folder", "the one that holds each"
    stems = [PurePosixPath(name).stem for name in files.files]
    starts = [head for head, *rest in (re.split(r"[-_]", stem) for stem in stems) if rest]
    is_shared = len(starts) == len(stems) >= 4 * len(set(starts)) > 4
    if is_shared and len(set(zip(starts, classes, strict=True))) > len(names):
        files.warnings.append(
            f"Each folder is read as a class, but names such as {files.files[0]!r} begin with "
            "something else that recurs. If that is the label, end `path` with "
            "{node}/{label}_*, and if it is the node, with {label}/{node}_*."
        )


class Rows(ArrayWorkload):
    """Its samples are two numbers: a row of `files`, and a window of that file.

    With `readings`, which has the length of each file, they are cut as `options` says.
    """

    def __init__(self, files: Table, options: TableOptions, readings: np.ndarray | None) -> None:
        self.task = options.task
        self._files, self._options, self._readings = files, options, readings

    def load(self) -> Arrays:
        files, options = self._files, self._options
        assert files.label is not None
        reader = ColumnReader(files, options.decimal)
        read = read_labels(files, reader, files.label[0], options.task)
        labels = read.codes if isinstance(read, Text) else read
        gaps, parts, nodes = {files.label[0]: missing_rows(read)}, None, None
        if files.split:
            parts = read_parts(files, files.split, reader.read_names(files.split, "split"))
            gaps[files.split] = parts < 0
        if files.node:
            nodes = reader.read_names(files.node, "node")
            warn_of_twins(files, files.node, nodes)
            gaps[files.node] = missing_rows(nodes) & (True if parts is None else parts == TRAIN)
        counts = self._window_counts() * self._complete(gaps)
        used = np.flatnonzero(counts)
        own = Candidates(
            labels[used],
            nodes and Text(nodes.values, nodes.codes[used]),
            None if parts is None else parts[used],
        )
        first = np.cumsum(counts) - counts
        clip = np.repeat(np.arange(len(counts)), counts)
        window = np.arange(len(clip)) - first[clip]
        spans = (window * self._stride)[:, None] + [0, options.window or 1]
        if by_time := self._tests_on_ends(own):
            train, test = self._ends(clip, spans)
            unseen = False
        else:
            *sides, unseen = split_samples(files, own, options)
            told = r"With no `split` column, (\S+) rows"
            files.notes = [re.sub(told, r"With no split given, \1 clips", n) for n in files.notes]
            train, test = (np.flatnonzero(np.isin(clip, used[side])) for side in sides)

        names = tuple(map(str, read.values)) if isinstance(read, Text) else None
        what = f"the classes {listed(list(names), 12)}" if names else "a quantity"
        origin = Origin(
            names,
            label_values=label_values(files, files.label[0], read)
            if isinstance(read, Text)
            else None,
            unseen_test_nodes=unseen,
            train_spans=spans[train] if by_time else None,
            train_streams=clip[train] if by_time else None,
            train_groups=clip[train] if options.window and not by_time else None,
            node_names=nodes and tuple(map(str, nodes.values)),
            test_groups=clip[test],
        )
        rows = np.stack([clip, window], axis=1)
        return Arrays(
            rows[train],
            labels[clip[train]],
            rows[test],
            labels[clip[test]],
            None if nodes is None else nodes.codes[clip[train]],
            (f"Predicting {files.label[0]!r} ({files.label[1]}): {what}.", *files.notes),
            tuple(files.warnings),
            vocabulary=int(rows.max()) + 1,
            origin=origin,
            test_nodes=nodes.codes[clip[test]]
            if nodes and (nodes.codes[clip[test]] >= 0).all()
            else None,
        )

    def _source(self) -> str:
        return f"the list of clips and labels of {self._files.name}"

    @property
    def _stride(self) -> int:
        return self._options.stride or self._options.window or 1

    def _complete(self, gaps: dict[str, np.ndarray]) -> np.ndarray:
        files, lacks = self._files, np.logical_or.reduce(list(gaps.values()))
        if lacks.any() and (self._options.missing == "refuse" or lacks.all()):
            column = next(name for name, gap in gaps.items() if gap[lacks.argmax()])
            problem = "the value is missing. Fill it in, or set `missing: drop`."
            raise files.error(lacks.argmax(), column, problem)
        self._warn_of(lacks, "with no label, node or split")
        return ~lacks

    def _warn_of(self, left_out: np.ndarray, why: str) -> None:
        if names := [self._files.files[row] for row in np.flatnonzero(left_out)]:
            self._files.warnings.append(f"Left out {listed(names, 4)}: {why}.")

    def _window_counts(self) -> np.ndarray:
        window, readings = self._options.window, self._readings
        if window is None or readings is None:
            return np.ones(len(self._files.files), np.int64)
        counts = np.maximum((readings - window) // self._stride + 1, 0)
        if not counts.any():
            raise DataError(
                f"`window` is {window:,}, but the longest clip has {readings.max():,} readings. "
                "Lower it."
            )
        self._warn_of(counts == 0, "shorter than `window`")
        self._files.notes.append(
            f"Cut {len(counts):,} clips into {counts.sum():,} windows of {window:,}, one every "
            f"{self._stride:,}."
        )
        return counts

    def _tests_on_ends(self, clips: Candidates) -> bool:
        """Whole clips are the better test, unless there are too few to spare one of each class."""
        options = self._options
        is_asked = str(options.hold_out) == "latest"
        if is_asked and (options.window is None or clips.parts is not None):
            raise DataError(
                "`hold_out: latest` tests on the last windows of each clip. Set `window`, and "
                "give no split, or else remove `hold_out`."
            )
        if options.window is None or clips.parts is not None or options.hold_out == "nodes":
            return False
        counts = np.unique(clips.labels, return_counts=True)[1]
        usual = np.median(counts) if options.task == "classification" else counts.sum() / 2
        return is_asked or bool(0 < usual * options.test_share < 1)

    def _ends(self, clip: np.ndarray, spans: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        train, test = hold_out_latest(np.arange(len(clip)), clip, spans, self._options.test_share)
        lost = len(clip) - len(train) - len(test)
        self._files.notes.append(
            f"Testing on the {len(test):,} windows at the ends of the clips"
            + f", and leaving out {lost:,} that overlap them" * (lost > 0)
            + ". That is easier than a test on new recordings."
        )
        return train, test
