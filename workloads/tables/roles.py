"""Says which columns give the label, the node and the split, and reads them."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from workloads.base import DataError
from workloads.preparation.splits import TEST, TRAIN, VALIDATION, Pool
from workloads.readers.frames import as_position, cells_of, find_label, name_key
from workloads.readers.images import holds_files
from workloads.readers.listing import without_split
from workloads.readers.patterns import how_to_label
from workloads.readers.words import listed
from workloads.tables.columns import Column, Columns, Text, missing_rows, numbers_of
from workloads.tables.kinds import SPLIT_WORDS
from workloads.tables.labels import class_values, read_labels, warn_of_twins
from workloads.tables.options import NodeFrom, TableOptions
from workloads.tables.timeline import sources_of

_SHARD = re.compile(r"\d{5}-of-\d{5}|(^|/)part[-_.]\d+")
_PARTS = {"train": TRAIN, "test": TEST, "validation": VALIDATION}


class Roles:
    """A table under some options: the columns that have a role, and each row's value for it."""

    def __init__(self, columns: Columns, options: TableOptions) -> None:
        self.columns, self.options, self.remarks = columns, options, columns.remarks
        self.label, self.node = _label_column(columns, options), node_column(columns, options)
        self.split = columns.find(options.split, "split") if options.split else columns.facts.split
        if self.split and self.split in (self.label, self.node):
            raise DataError(f"`split` needs a column of its own, and not {self.split!r}.")

    @cached_property
    def labels(self) -> Column:
        how = self.label, self.options.task
        return self.columns.once(how, lambda: read_labels(self.columns, *how))

    @property
    def classes(self) -> Text | None:
        return self.labels if isinstance(self.labels, Text) else None

    @cached_property
    def parts(self) -> np.ndarray | None:
        """−1 where missing."""
        if not self.split:
            return None
        splits = self.columns.read_names(self.split, "split", as_given=True)
        parts = [_PARTS.get(SPLIT_WORDS.get(name_key(value), "")) for value in splits.names]
        if None in parts:
            code = parts.index(None)
            problem = f"{splits.values[code]!r} is not a split. Use train and test."
            raise self.columns.error(np.argmax(splits.codes == code), self.split, problem)
        return np.array([*parts, -1])[splits.codes]

    @cached_property
    def trains(self) -> np.ndarray:
        """The rows that the data's own split leaves for training."""
        return np.ones(len(self.columns.frame), bool) if self.parts is None else self.parts == TRAIN

    @cached_property
    def nodes(self) -> Text | None:
        if not self.node:
            return nodes_by_file(self.columns, self.options.node_from, self.trains)
        nodes = self.columns.read_names(self.node, "node", as_given=True)
        warn_of_twins(self.columns, self.node, nodes)
        return nodes

    @cached_property
    def sources(self) -> np.ndarray:
        """A number for each file and node."""
        return sources_of(self.columns, self.nodes)

    @cached_property
    def free(self) -> dict[str, Column]:
        """The columns that may be features, and whose kind no user and no format has set."""
        columns, options, facts = self.columns, self.options, self.columns.facts
        taken = {self.label, self.node, self.split, facts.split, facts.node, *facts.categorical}
        taken |= {*columns.find_all(options.drop, "drop")}
        taken |= {*columns.find_all(options.categorical, "categorical")}
        names = columns.find_all(options.features or (), "features")
        found = {}
        for name in names or [name for name in columns.names if name not in facts.index]:
            if name not in taken and not holds_files(cells_of(columns.frame, name)):
                with suppress(DataError):  # It is refused if it is used.
                    found[name] = columns.read(name)
        return found

    def gaps(self) -> dict[str, np.ndarray]:
        """By column, the rows that lack what a sample needs. Test rows need no node."""
        gaps = {self.label: missing_rows(self.labels)}
        if self.split and self.parts is not None:
            gaps[self.split] = self.parts < 0
        if self.node and self.nodes:
            gaps[self.node] = missing_rows(self.nodes) & self.trains
        return gaps

    def complete_rows(self, more_gaps: dict[str, np.ndarray]) -> np.ndarray:
        """The rows that are in no gaps, if `missing` lets the others go."""
        gaps = self.gaps() | more_gaps
        incomplete = np.logical_or.reduce(list(gaps.values()))
        count, row = int(incomplete.sum()), incomplete.argmax()
        if count and self.options.missing == "refuse":
            mend = "`missing: drop` or " * (2 * count < len(incomplete)) + "`missing: mean`"
            problem = f"the value is missing ({count:,} of {len(incomplete):,} rows lack one)."
            name = next(name for name, gap in gaps.items() if gap[row])
            raise self.columns.error(row, name, f"{problem} Fill it in, or set {mend}.")
        names = listed([name for name, gap in gaps.items() if gap.any()])
        if incomplete.all():
            told = f"{self.columns.facts.name}: every row lacks a value in one of {names}."
            raise DataError(f"{told} Fill them in, or for features set `drop` or `missing: mean`.")
        if count:
            self.remarks.notes.append(f"Left out {count:,} rows that lack a value in {names}.")
        return ~incomplete

    def pool(self, rows: np.ndarray) -> Pool:
        """The pool of a sample for each of these rows."""
        pool = Pool(numbers_of(self.labels)[rows], has_named_nodes=self.node is not None)
        if self.parts is not None:
            pool = replace(pool, parts=self.parts[rows])
        if self.nodes:
            pool = replace(pool, nodes=self.nodes.codes[rows], node_names=tuple(self.nodes.values))
        if self.classes:
            values = class_values(self.columns, self.label, self.classes)
            pool = replace(pool, class_names=tuple(self.classes.names), class_values=values)
        return pool

    def note_label(self, classes: list[str]) -> None:
        """Says first of all what is predicted, and why that."""
        facts, given = self.columns.facts, self.options.label
        why = "chosen by its name"
        if facts.label and facts.label[0] == self.label:
            why = facts.label[1]
        why += "; `label` sets another" * (not facts.is_label_given)
        if given is not None:
            is_name = as_position(given) is None or (facts.has_header and given == self.label)
            why = f"at position {given}, " * (not is_name) + "as `label` says"
        what = f"the classes {listed(classes, 12)}" if classes else "a quantity"
        self.remarks.notes.insert(0, f"Predicting column {self.label!r} ({why}): {what}.")


def _label_column(columns: Columns, options: TableOptions) -> str:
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


def nodes_by_file(columns: Columns, node_from: NodeFrom, trains: np.ndarray) -> Text | None:
    files = columns.files
    trained = np.flatnonzero(np.bincount(files.codes[trains]))
    is_one = len(trained) < 2 or all(map(_SHARD.search, files.values[trained]))  # or its pieces
    if node_from == "none" or (node_from == "auto" and is_one):
        return None
    folders = np.array([file.rpartition("/")[0] for file in files.values], object)
    unit, owners = ("folder", folders) if node_from == "folder" else ("file", files.values)
    if columns.facts.split:
        owners = np.array([without_split(re.sub(r"(?<=[^/])\.[a-z]{2,}$", "", o)) for o in owners])
    names, codes = np.unique(owners.astype(object), return_inverse=True)
    if len(names) < 2:
        told = f"`node_from: {node_from}` finds only one node in {columns.facts.name}."
        raise DataError(f"{told} Give a folder or a glob as `path`, or name a `node` column.")
    # A test file that is named only for its split says nothing of whose rows it has.
    codes = np.where((owners != "") | np.isin(np.arange(len(owners)), trained), codes, -1)
    may_be_folders = node_from == "auto" and len(set(folders[trained])) > 1
    advice = " For a node a folder, set `node_from: folder`." * may_be_folders
    columns.remarks.notes.append(f"Each {unit} is a node.{advice}")
    return Text(names, codes[files.codes])
