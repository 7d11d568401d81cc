"""Says which columns give the label, the node and the split, and reads them."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from workloads.base import DataError
from workloads.preparation.splits import TEST, TRAIN, VALIDATION, Pool
from workloads.readers.frames import cells_of, find_label, name_key
from workloads.readers.images import holds_files
from workloads.readers.listing import without_split
from workloads.readers.patterns import how_to_label
from workloads.tables.columns import Column, Columns, Text, missing_rows, numbers_of
from workloads.tables.kinds import SPLIT_WORDS
from workloads.tables.labels import read_labels, warn_of_twins
from workloads.tables.options import NodeFrom, TableOptions
from workloads.tables.timeline import sources_of

_SHARD = re.compile(r"\d{5}-of-\d{5}|(^|/)part[-_.]\d+")
_PARTS = {"train": TRAIN, "test": TEST, "validation": VALIDATION}


@dataclass(frozen=True, eq=False)
class Roles:
    """The columns that have a role, if any do, and each row's value for it."""

    label: str
    labels: Column
    node: str | None
    nodes: Text | None
    split: str | None
    parts: np.ndarray | None  # −1 where missing
    sources: np.ndarray  # a number for each file and node

    @property
    def classes(self) -> Text | None:
        return self.labels if isinstance(self.labels, Text) else None

    def gaps(self) -> dict[str, np.ndarray]:
        """By column, the rows that lack what a sample needs. Test rows need no node."""
        gaps = {self.label: missing_rows(self.labels)}
        if self.split and self.parts is not None:
            gaps[self.split] = self.parts < 0
        if self.node and self.nodes:
            gaps[self.node] = missing_rows(self.nodes) & (self.parts is None or self.parts == TRAIN)
        return gaps

    def pool(self, rows: np.ndarray) -> Pool:
        """The pool of a sample for each of these rows."""
        parts = None if self.parts is None else self.parts[rows]
        labels = numbers_of(self.labels)[rows]
        if self.nodes is None:
            return Pool(labels, parts=parts)
        names, is_named = tuple(self.nodes.values), self.node is not None
        return Pool(labels, self.nodes.codes[rows], names, parts, has_named_nodes=is_named)


def read_roles(columns: Columns, options: TableOptions) -> Roles:
    key = Roles, options.node, options.node_from, options.split, options.task
    return columns.once(key, lambda: _read_roles(columns, options))


def _read_roles(columns: Columns, options: TableOptions) -> Roles:
    label, node = label_column(columns, options), node_column(columns, options)
    split = columns.find(options.split, "split") if options.split else columns.facts.split
    if split and split in (label, node):
        raise DataError(f"`split` needs a column of its own, but {split!r} has another role too")
    parts = _read_parts(columns, split) if split else None
    nodes = read_nodes(columns, node, options.node_from, parts)
    labels = read_labels(columns, label, options.task)
    return Roles(label, labels, node, nodes, split, parts, sources_of(columns, nodes))


def label_column(columns: Columns, options: TableOptions) -> str:
    try:
        return find_label(columns.frame, options.label)
    except DataError as error:
        if options.label is not None or len(columns.files.values) < 3:
            raise
        advice = how_to_label(options.paths[0], columns.files.names)
        raise DataError(f"{error} Or is each file a sample? {advice}") from None


def node_column(columns: Columns, options: TableOptions) -> str | None:
    if options.node:
        return columns.find(options.node, "node")
    return columns.facts.node if options.node_from == "auto" else None


def free_columns(columns: Columns, options: TableOptions) -> dict[str, Column]:
    """The columns that may be features, and whose kind neither the user nor the format has set."""
    facts = columns.facts
    taken = {label_column(columns, options), facts.split, facts.node, *facts.categorical}
    taken |= {node_column(columns, options), columns.look_for(options.split)}
    taken |= {
        columns.find(n, key) for key in ("drop", "categorical") for n in getattr(options, key)
    }
    names = [name for name in columns.names if name not in facts.index]
    if options.features is not None:
        names = [columns.find(name, "features") for name in options.features]
    found = {}
    for name in names:
        if name not in taken and not holds_files(cells_of(columns.frame, name)):
            with suppress(DataError):  # It is refused if it is used.
                found[name] = columns.read(name)
    return found


def _read_parts(columns: Columns, name: str) -> np.ndarray:
    splits = columns.read_names(name, "split", as_given=True)
    parts = [_PARTS.get(SPLIT_WORDS.get(name_key(value), "")) for value in splits.names]
    if None in parts:
        code = parts.index(None)
        problem = f"{splits.values[code]!r} is not a split. Use train and test."
        raise columns.error(np.argmax(splits.codes == code), name, problem)
    return np.array([*parts, -1])[splits.codes]


def read_nodes(
    columns: Columns, node: str | None, node_from: NodeFrom, parts: np.ndarray | None = None
) -> Text | None:
    """The node of each row: by the column `node`, or else by its file."""
    if node:
        nodes = columns.read_names(node, "node", as_given=True)
        warn_of_twins(columns, node, nodes)
        return nodes
    files, name = columns.files, columns.facts.name
    trained = np.unique(files.codes if parts is None else files.codes[parts == TRAIN])
    is_one = len(trained) < 2 or all(map(_SHARD.search, files.values[trained]))  # or its pieces
    if node_from == "none" or (node_from == "auto" and is_one):
        return None
    folders = np.array([file.rpartition("/")[0] for file in files.values], object)
    owners = folders if node_from == "folder" else files.values
    if columns.facts.split:
        owners = np.array([without_split(re.sub(r"(?<=[^/])\.[a-z]{2,}$", "", o)) for o in owners])
    names, codes = np.unique(owners.astype(object), return_inverse=True)
    if len(names) < 2:
        raise DataError(
            f"`node_from: {node_from}` finds only one node in {name}. Give a folder or a glob as "
            "`path`, or name a `node` column, or remove `node_from`."
        )
    # A test file that is named only for its split says nothing of whose rows it has.
    codes = np.where((owners != "") | np.isin(np.arange(len(owners)), trained), codes, -1)
    note = f"Each {'folder' if node_from == 'folder' else 'file'} is a node."
    if node_from == "auto" and len(set(folders[trained])) > 1:
        note += " For a node a folder, set `node_from: folder`."
    columns.remarks.notes.append(note)
    return Text(names, codes[files.codes])
