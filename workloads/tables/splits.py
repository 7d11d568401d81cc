"""Says which node holds each row, and parts the samples into a training set and a test set."""

import re
from dataclasses import dataclass

import numpy as np

from workloads.base import DataError
from workloads.checks.columns import SPLIT_WORDS
from workloads.checks.values import warn_of_twins
from workloads.preparation.arrays import seeded_split
from workloads.preparation.holdout import (
    count_for_test,
    hold_out_latest,
    hold_out_nodes,
    hold_out_windows,
)
from workloads.readers.listing import without_split
from workloads.readers.table import Table, listed, name_key
from workloads.tables.columns import ColumnReader, Text
from workloads.tables.options import NodeFrom, TableOptions
from workloads.tables.timeline import sources_of

TRAIN, TEST, VALIDATION = range(3)
_SHARD = re.compile(r"\d{5}-of-\d{5}|(^|/)part[-_.]\d+")


@dataclass(frozen=True, eq=False)
class Candidates:
    """All samples, be they rows or windows, before they are split."""

    labels: np.ndarray
    nodes: Text | None
    parts: np.ndarray | None  # if the data gives the split
    spans: np.ndarray | None = None  # the readings that each covers
    streams: np.ndarray | None = None  # for `hold_out: latest`


@dataclass(frozen=True, eq=False)
class Holders:
    """Whose each of a table's rows is, and the columns that say so, if any do."""

    node: str | None
    nodes: Text | None
    split: str | None
    parts: np.ndarray | None
    sources: np.ndarray  # a number for each file and node


def read_holders(table: Table, reader: ColumnReader, label: str, options: TableOptions) -> Holders:
    node = table.node if options.node_from == "auto" else None
    node = table.find(options.node, "node") if options.node else node
    split = table.find(options.split, "split") if options.split else table.split
    if split and split in (label, node):
        raise DataError(f"`split` needs a column of its own, but {split!r} has another role too")
    parts = None
    if split:
        parts = read_parts(table, split, reader.read_names(split, "split", as_given=True))
    nodes: Text | None
    if node:
        nodes = reader.read_names(node, "node", as_given=True)
        warn_of_twins(table, node, nodes)
    else:
        nodes = _nodes_from_files(table, options.node_from, parts)
    return Holders(node, nodes, split, parts, sources_of(table, nodes))


def read_parts(table: Table, name: str, splits: Text) -> np.ndarray:
    """Each row's split, or −1 where it is missing."""
    codes = {"train": TRAIN, "test": TEST, "validation": VALIDATION}
    parts = [codes.get(SPLIT_WORDS.get(name_key(str(value)), "")) for value in splits.values]
    if None in parts:
        code = parts.index(None)
        problem = f"{splits.values[code]!r} is not a split. Use train and test."
        raise table.error(np.argmax(splits.codes == code), name, problem)
    return np.array([*parts, -1])[splits.codes]


def split_samples(
    table: Table, samples: Candidates, options: TableOptions
) -> tuple[np.ndarray, np.ndarray, bool]:
    """(training samples, test samples, whether the latter are of nodes that never train)."""
    nodes, everything = samples.nodes, np.arange(len(samples.labels))
    if options.hold_out == "nodes" and nodes is None:
        raise DataError("`hold_out: nodes` needs nodes. Name a `node` column, or give a folder.")
    if samples.parts is not None:
        train, test = _named_split(table, samples.parts)
        return train, test, nodes is not None and _are_unseen(nodes, train, test, options)
    count, rng = count_for_test(len(everything), options.test_share), np.random.default_rng(0)
    if nodes is not None and options.hold_out == "nodes" and count:
        train, test = hold_out_nodes(everything, nodes.codes, count, rng)
        names = [str(name) for name in nodes.values[np.unique(nodes.codes[test])]]
        table.notes.append(f"Testing on nodes that are never trained on: {listed(names)}.")
        return train, test, True
    what = "rows" if samples.spans is None or not options.window_length else "windows"
    note = f"With no `split` column, {{:,}} {what} are held out for testing"
    if samples.spans is None:
        train, test = seeded_split(samples.labels, options.test_share)
    elif samples.streams is None:
        train, test = hold_out_windows(everything, samples.labels, samples.spans, count, rng)
    else:
        train, test = hold_out_latest(
            everything, samples.streams, samples.spans, options.test_share
        )
        streams = len(np.unique(samples.streams))
        each = "node" if nodes and len(np.unique(nodes.codes)) == streams else "recording"
        note = f"The latest {{:,}} {what} are held out for testing"
        note += f", from the end of each {each}" * (streams > 1)
    note = note.format(len(test))
    if lost := len(everything) - len(train) - len(test):
        note += f", and {lost:,} that overlap them are left out"
    is_hinted = nodes is not None and what == "windows"
    table.notes.append(f"{note}." + " To test on new devices, set `hold_out: nodes`." * is_hinted)
    return train, test, False


def _named_split(table: Table, parts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    train, test, validation = (np.flatnonzero(parts == p) for p in (TRAIN, TEST, VALIDATION))
    if not len(train):
        raise DataError(f"{table.name}: no row's split is train. Mark some, or leave `split` out.")
    if len(validation) and len(test):
        table.notes.append(f"Left out {len(validation):,} validation rows.")
    elif len(validation):
        table.notes.append("There are no test rows, so the validation rows serve as such.")
        test = validation
    return train, test


def _are_unseen(nodes: Text, train: np.ndarray, test: np.ndarray, options: TableOptions) -> bool:
    shared = np.intersect1d(nodes.codes[train], nodes.codes[test])
    if options.hold_out == "nodes" and len(shared):
        raise DataError(
            f"`hold_out` is nodes, but the data's own split has node {nodes.values[shared[0]]!r} "
            "on both sides. Remove `hold_out`, or read the data without its split."
        )
    is_told = options.hold_out == "nodes" or bool((nodes.codes[test] >= 0).all())
    return is_told and len(test) > 0 and not len(shared)


def _nodes_from_files(table: Table, node_from: NodeFrom, parts: np.ndarray | None) -> Text | None:
    if node_from == "none" or (node_from == "auto" and not table.files):
        return None
    if table.file_of_row is None:
        raise DataError(
            f"`node_from: {node_from}` needs several files, and {table.name} is one. "
            "Give a folder or a glob as `path`, or name a `node` column."
        )
    trained = np.unique(table.file_of_row if parts is None else table.file_of_row[parts == TRAIN])
    training_files = [table.files[index] for index in trained]
    if node_from == "auto" and (len(trained) < 2 or all(map(_SHARD.search, training_files))):
        return None  # one training file, or pieces of one
    owners = [file.rpartition("/")[0] if node_from == "folder" else file for file in table.files]
    if table.split:
        owners = [without_split(re.sub(r"(?<=[^/])\.[a-z]{2,}$", "", owner)) for owner in owners]
    names, codes = np.unique(np.array(owners, object), return_inverse=True)
    if len(names) < 2:
        raise DataError(f"the files of {table.name} are all in one folder. Remove `node_from`.")
    # A test file that is named only for its split says nothing of whose rows it has.
    is_known = np.array(owners, object) != ""
    codes = np.where(is_known | np.isin(np.arange(len(owners)), trained), codes, -1)
    note = f"Each {'folder' if node_from == 'folder' else 'file'} is a node"
    if node_from == "auto" and len({file.rpartition("/")[0] for file in training_files}) > 1:
        note += ". For a node a folder, set `node_from: folder`"
    table.notes.append(f"{note}.")
    return Text(names, codes[table.file_of_row])
