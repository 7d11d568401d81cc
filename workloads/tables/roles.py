"""Gives each column its role (label, node, split or feature), and makes the table's arrays."""

from dataclasses import dataclass

import numpy as np

from workloads.base import DataError
from workloads.checks.values import leak_warnings, sentinel_warnings, warn_of_case_twins
from workloads.preparation.arrays import Arrays, Origin
from workloads.readers.table import Table, listed
from workloads.tables.columns import Column, ColumnReader, Text, missing_rows
from workloads.tables.encoding import encode, windowed
from workloads.tables.features import Kind, read_features
from workloads.tables.fitting import fit_encoding
from workloads.tables.labels import label_note, read_labels
from workloads.tables.options import TableOptions
from workloads.tables.splits import TRAIN, Candidates, nodes_from_files, read_parts, split_samples
from workloads.tables.windows import Windows, cut


@dataclass(frozen=True, eq=False)
class _Roles:
    """Each has a value for every row of the table."""

    label: str
    labels: Column
    nodes: Text | None
    parts: np.ndarray | None
    kind: Kind
    features: dict[str, Column]
    usable: np.ndarray

    def candidates(self, rows: np.ndarray, windows: Windows | None) -> Candidates:
        """A sample for each of `rows`: the row itself, or the window that it begins."""
        labels = self.labels
        if isinstance(labels, Text):
            y = windows.majorities(labels.codes) if windows else labels.codes[rows]
        else:
            y = windows.means(labels) if windows else labels[rows]
        nodes = self.nodes and Text(self.nodes.values, self.nodes.codes[rows])
        parts = None if self.parts is None else self.parts[rows]
        return Candidates(y, nodes, parts, windows.spans if windows else None)


def to_arrays(table: Table, options: TableOptions) -> Arrays:
    reader = ColumnReader(table, options.decimal, options.missing_values, options.size)
    roles = _read_roles(table, reader, options)
    table.columns = dict.fromkeys(table.columns, np.empty(0))  # text is larger than the numbers
    windows = _cut_windows(table, roles, options)
    rows = windows.first_rows if windows else np.flatnonzero(roles.usable)
    samples = roles.candidates(rows, windows)
    train, test, unseen = split_samples(table, samples, options)

    train_rows = windows.rows_in(train) if windows else rows[train]
    encoding = fit_encoding(table, reader, roles.kind, roles.features, train_rows, options)
    chosen = np.concatenate([train, test])
    x = encode(encoding, roles.features, windows.readings if windows else rows[chosen])
    if windows:
        x = windowed(encoding, x, windows, chosen)
    if roles.kind == "numbers":
        table.warnings += leak_warnings(roles.features, roles.labels, train_rows)
        table.warnings += sentinel_warnings({**roles.features, roles.label: roles.labels})

    names = classes = None
    if isinstance(roles.labels, Text):
        names = tuple(map(str, roles.labels.values))
        classes = [names[code] for code in np.unique(samples.labels[chosen])]
    spans = None if samples.spans is None else samples.spans[train]
    return Arrays(
        x[: len(train)],
        samples.labels[train],
        x[len(train) :],
        samples.labels[test],
        None if samples.nodes is None else samples.nodes.codes[train],
        (label_note(table, roles.label, options.label, classes), *table.notes),
        tuple(table.warnings),
        _vocabulary(roles.kind, x),
        Origin(names, roles.kind == "sentences", encoding, spans, unseen),
    )


def _vocabulary(kind: Kind, samples: np.ndarray) -> int | None:
    if kind == "tokens":
        return int(samples.max()) + 1
    return 256 if kind == "sentences" else None


def _read_roles(table: Table, reader: ColumnReader, options: TableOptions) -> _Roles:
    label = table.find_label(options.label)
    node = table.node if options.node_from == "auto" else None
    node = table.find(options.node, "node") if options.node else node
    split = table.find(options.split, "split") if options.split else table.split
    if split and split in (label, node):
        raise DataError(f"`split` needs a column of its own, but {split!r} has another role too")

    labels = read_labels(table, reader, label, options.task)
    gaps = {label: missing_rows(labels)}
    parts = None
    if split:
        parts = read_parts(table, split, reader.read_names(split, "split", as_given=True))
        gaps[split] = parts < 0
    nodes: Text | None
    if node:
        nodes = reader.read_names(node, "node", as_given=True)
        warn_of_case_twins(table, node, nodes)
        # Test rows belong to no node.
        gaps[node] = missing_rows(nodes) & (True if parts is None else parts == TRAIN)
    else:
        nodes = nodes_from_files(table, options.node_from, parts)
    taken = [name for name in (label, node, split) if name]
    kind, features = read_features(table, reader, taken, options)
    if options.missing != "mean":
        gaps |= {name: missing_rows(column) for name, column in features.items()}
    usable = _complete_rows(table, gaps, options.missing)
    return _Roles(label, labels, nodes, parts, kind, features, usable)


def _complete_rows(table: Table, gaps: dict[str, np.ndarray], missing: str) -> np.ndarray:
    incomplete = np.logical_or.reduce(list(gaps.values()))
    count = int(incomplete.sum())
    if count and missing == "refuse":
        row = incomplete.argmax()
        raise table.error(
            row,
            next(name for name, gap in gaps.items() if gap[row]),
            f"the value is missing ({count:,} of {len(incomplete):,} rows lack one). "
            "Fill it in, or set `missing: drop` or `missing: mean`.",
        )
    columns = listed([name for name, gap in gaps.items() if gap.any()])
    if count == len(incomplete):
        raise DataError(
            f"{table.name}: every row lacks a value in one of {columns}. "
            "List the emptiest columns under `drop`."
        )
    if count:
        table.notes.append(f"Left out {count:,} rows that lack a value in {columns}.")
    return ~incomplete


def _cut_windows(table: Table, roles: _Roles, options: TableOptions) -> Windows | None:
    if options.window is None:
        return None
    if roles.kind == "sentences":
        raise DataError("`window` cuts recordings, and these samples are sentences. Remove it.")
    same = np.zeros(len(roles.usable), np.int64)
    sources = same if table.file_of_row is None else table.file_of_row
    if roles.nodes is not None:
        sources = sources * (len(roles.nodes.values) + 1) + roles.nodes.codes + 1
    stride = options.stride or options.window
    parts = same if roles.parts is None else roles.parts
    windows = cut(roles.usable, sources, parts, options.window, stride)
    table.notes.append(
        f"Cut {len(windows.readings):,} readings into {len(windows.starts):,} windows of "
        f"{options.window:,}, one every {stride:,}. A window's label is its readings' "
        f"{'majority' if isinstance(roles.labels, Text) else 'mean'}."
    )
    return windows
