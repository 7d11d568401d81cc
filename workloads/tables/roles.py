"""Finds the columns that give the label, the node and the split, and reads them."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from workloads.base import DataError, listed
from workloads.preparation.splits import TEST, TRAIN, VALIDATION, Pool
from workloads.readers import frames
from workloads.readers.listing import without_split
from workloads.readers.patterns import how_to_label
from workloads.tables.columns import Column, Columns, Text, distinct, missing_rows, numbers_of
from workloads.tables.kinds import SPLIT_WORDS, is_sentences
from workloads.tables.options import NodeFrom, TableOptions
from workloads.tables.parsing import stored_type, tidy
from workloads.tables.timeline import sources_of

_SHARD = re.compile(r"\d{5}-of-\d{5}|(^|/)part[-_.]\d+")
_PARTS = {"train": TRAIN, "test": TEST, "validation": VALIDATION}
_WIDE_OR_NARROW = re.compile("[\u3000\uff01-\uffee]")


class Roles:
    """A table under some options: the columns that have a role, and each row's value for it."""

    def __init__(self, columns: Columns, options: TableOptions) -> None:
        self.columns, self.options, self.remarks = columns, options, columns.remarks
        self.note, self.warn = self.remarks.notes.append, self.remarks.warnings.append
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
        parts = [_PARTS.get(SPLIT_WORDS.get(frames.name_key(value), "")) for value in splits.names]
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
        taken.update(columns.find_all(options.drop, "drop"))
        taken.update(columns.find_all(options.categorical, "categorical"))
        names = columns.find_all(options.features or (), "features")
        names = names or [name for name in columns.names if name not in facts.index]
        return columns.read_all(name for name in names if name not in taken)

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
            self.note(f"Left out {count:,} rows that lack a value in {names}.")
        return ~incomplete

    def pool(self, rows: np.ndarray) -> Pool:
        """The pool of a sample for each of these rows."""
        pool = Pool(numbers_of(self.labels)[rows], has_named_nodes=self.node is not None)
        if self.parts is not None:
            pool = replace(pool, parts=self.parts[rows])
        if self.nodes:
            pool = replace(pool, nodes=self.nodes.codes[rows], node_names=tuple(self.nodes.values))
        if self.classes:
            values = _class_values(self.columns, self.label, self.classes)
            pool = replace(pool, class_names=tuple(self.classes.names), class_values=values)
        return pool

    def note_label(self, classes: list[str]) -> None:
        """Says first of all what is predicted, and why that."""
        facts, given, why = self.columns.facts, self.options.label, "chosen by its name"
        if given is not None:
            is_place = frames.as_position(given) is not None
            is_name = not is_place or (facts.has_header and given == self.label)
            why = "as `label` says" if is_name else f"at position {given}, as `label` says"
        elif facts.label and facts.label[0] == self.label:
            why = facts.label[1]
        what = f"the classes {listed(classes, 12)}" if classes else "a quantity"
        self.remarks.notes.insert(0, f"Predicting column {self.label!r} ({why}): {what}.")


def _label_column(columns: Columns, options: TableOptions) -> str:
    try:
        return frames.find_label(columns.frame, options.label)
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
        raise DataError(f"`node_from: {node_from}` finds only one node. Name a `node` column.")
    # A test file that is named only for its split says nothing of whose rows it has.
    codes = np.where((owners != "") | np.isin(np.arange(len(owners)), trained), codes, -1)
    columns.remarks.notes.append(f"Each {unit} is a node (`node_from`).")
    return Text(names, codes[files.codes])


def guess_label(columns: Columns, task: str) -> None:
    """Declares the label where the layout leaves one likely column and nothing names any."""
    if columns.facts.label or frames.usual_label(columns.frame):
        return
    names = [name for name in columns.names if name != columns.facts.split]
    if not columns.facts.has_header:
        frames.declare(columns.frame, label=(names[-1], "the last, as there is no header"))
        if task == "classification":
            _look_at_the_first_columns(columns, names)
    elif len(names) == 2:
        others = [name for name in names if not is_sentences(columns.read(name))]
        if len(others) == 1:
            frames.declare(columns.frame, label=(others[0], "the one beside the sentences"))


def _look_at_the_first_columns(columns: Columns, names: list[str]) -> None:
    """Many files have the class first, or just after an id."""
    last = columns.read(names[-1])
    leading = [name for name in names[:-1][:2] if _has_classes(columns.read(name))]
    texts = [name for name in leading if isinstance(columns.read(name), Text)]
    likely = texts or [name for name in leading if name == names[0]]
    if likely and not _has_classes(last):
        frames.declare(columns.frame, label=(likely[0], "as there is no header"))
    elif texts and not isinstance(last, Text):
        told = f"Column {texts[0]} holds text, and the last, which is predicted, holds numbers."
        columns.remarks.warnings.append(f"{told} If it has the classes, set `label: {texts[0]}`.")


def _has_classes(column: Column) -> bool:
    if isinstance(column, Text):
        return 2 <= len(column.values) <= max(len(column.codes) // 2, 3)
    values = np.unique(column[~np.isnan(column)])
    return not (values % 1).any() and 2 <= len(values) <= min(max(len(column) // 3, 3), 256)


def read_labels(columns: Columns, name: str, task: str) -> Column:
    """Classes as Text, or a regression's targets."""
    if task == "regression":
        targets = columns.read_quantity(name)
        if isinstance(targets, Text) or targets.ndim > 1:
            raise columns.error(0, name, "regression needs one number a row. Check `task`.")
        return columns.stored(name, targets, stored_type(targets))
    classes, numbers = columns.read_names(name, "label"), columns.read(name)
    if isinstance(numbers, np.ndarray):
        absent = np.isnan(numbers)
        odd = np.flatnonzero(~absent & (np.isinf(numbers) | (numbers != np.round(numbers))))
        by_value = distinct(numbers, absent)
        is_spelled = len(odd) or len(classes.values) > len(by_value.values)
        if name in columns.facts.categorical and is_spelled:
            return classes  # declared as categories, which 0.5 or 01 beside 1 may be
        for row in odd:
            mend = "To predict a quantity, set `task: regression`, or else name another `label`."
            raise columns.error(row, name, f"{numbers[row]:g} is no class. {mend}")
        # Integers beyond float64's precision stay as they were spelled.
        if not (np.abs(numbers) >= 2**53).any() and not absent[classes.codes >= 0].any():
            words = columns.facts.value_names.get(name, {})
            if {value.lower() for value in classes.names} == {"false", "true"}:
                words = {0: "false", 1: "true"}
            values = [words.get(int(value), int(value)) for value in by_value.values]
            return Text(np.array(values, object), by_value.codes)
    classes = _merged_twins(columns, name, classes)
    warn_of_twins(columns, name, classes)
    return classes


def _class_values(columns: Columns, name: str, labels: Text) -> tuple[Any, ...]:
    """Each class's value, as the file or else pandas would give it."""
    rows = np.zeros(len(labels.values) + 1, np.int64)
    rows[labels.codes[::-1]] = np.arange(len(labels.codes))[::-1]  # the first of each class
    given: list[Any] = columns.frame[name].array.take(rows[:-1]).tolist()
    pairs = list(zip(given, labels.values, strict=True))
    if columns.facts.typed or not any(isinstance(value, str) for value in given):
        return tuple(v if isinstance(v, bool | int | float | str) else str(own) for v, own in pairs)
    if {value.strip().lower() for value in given} == {"false", "true"}:
        return tuple(value.strip().lower() == "true" for value in given)
    if all(isinstance(own, int) for _, own in pairs) and any("." in value for value in given):
        return tuple(map(float, labels.values))
    return tuple(value if tidy(value) == own else own for value, own in pairs)


def _merged_twins(columns: Columns, name: str, classes: Text) -> Text:
    """Classes that differ only by a final full stop or by character width, made one."""
    spellings = defaultdict(list)
    for value in classes.values:
        spellings[plain(str(value))].append(value)
    if len(spellings) == len(classes.values):
        return classes
    kept = {bare: bare if bare in own else own[0] for bare, own in spellings.items()}
    twins = [" and ".join(own) for own in spellings.values() if len(own) > 1]
    columns.remarks.notes.append(f"Names that are spelled alike are one class: {listed(twins, 4)}.")
    return classes.renamed(np.array([kept[plain(value)] for value in classes.names], object))


def warn_of_twins(columns: Columns, name: str, column: Text) -> None:
    """Warns of values that differ only in letter case, character width or a final full stop."""
    seen: dict[str, str] = {}
    for value in column.names:
        twin = seen.setdefault(plain(value).casefold(), value)
        if twin != value:
            told = f"Column {name!r} has both {twin!r} and {value!r}, which count as different."
            return columns.remarks.warnings.append(f"{told} If they are one, spell them alike.")


def plain(name: str) -> str:
    """The name without a final full stop, and with characters of the usual width."""
    # NFKC on the whole would also make x² and x2 one.
    name = _WIDE_OR_NARROW.sub(lambda letter: unicodedata.normalize("NFKC", letter[0]), name)
    return re.sub(r"(?s)(?<=.)[.。]\Z", "", unicodedata.normalize("NFC", name))
