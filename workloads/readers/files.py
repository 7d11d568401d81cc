"""Reads all that `path` and `test_path` name into one table, and gives each file its split."""

import dataclasses
import re
from pathlib import Path

import numpy as np

from workloads.base import DataError
from workloads.readers import libsvm
from workloads.readers.companions import attach, pair_up, with_companions
from workloads.readers.file_labels import add_to_rows, labels_of_files
from workloads.readers.formats import read_file
from workloads.readers.joining import join
from workloads.readers.listing import data_files, files_on_disk, refusing_os_errors, splits_by_name
from workloads.readers.patterns import FIELD, how_to_label, without_fields
from workloads.readers.source import Hints, SideTable, Source
from workloads.readers.table import Table, listed, name_key


def read_table(
    path: Path,
    test_path: Path | None,
    hints: Hints,
    by_names: bool = True,
    side: SideTable | None = None,
) -> Table:
    """With `by_names`, words such as train and test in the files' paths give the split."""
    warnings: list[str] = []
    with refusing_os_errors(path):
        tests = files_on_disk(test_path, warnings) if test_path else {}
        taken = {file.resolve() for file in tests.values()}
        taken |= {Path(side.path).expanduser().resolve()} if side else set()
        files = files_on_disk(path, warnings)
        if not (files := {n: file for n, file in files.items() if file.resolve() not in taken}):
            raise DataError("`path` and `test_path` name the same data. Give each its own.")
        sources = _sources(path, files, warnings)
        names = [source.name for source in sources]
        labels = labels_of_files(path, names, side)
        bare = dict(zip(labels.files, without_fields(path, labels.files), strict=True))
        telling = list(bare.values()) if by_names and not labels.split else []
        words = splits_by_name(telling, warnings)
        splits = {name: words[rest] for name, rest in bare.items() if rest in words}
        if test_path:
            splits = {name: "train" for name in bare if splits.get(name, "train") == "train"}
        if labels.label:
            if hints.label and not side:
                raise DataError("both {label} in `path` and `label` give the labels. Remove one.")
            hints = dataclasses.replace(hints, label=None)
        tables = _read({s: c for s, c in sources.items() if s.name in (splits or bare)}, hints)
        add_to_rows(tables, labels, warnings)
        tables = _labelled(tables, splits, warnings)
        marks = [splits.get(table.name, "train") for table in tables]
        if test_path:
            sources = _sources(test_path, tests, warnings)
            labels = labels_of_files(test_path, [source.name for source in sources], side)
            known = set(labels.files)
            more = _read({s: c for s, c in sources.items() if s.name in known}, hints, tables[0])
            add_to_rows(more, labels, warnings)
            tables, marks = tables + more, marks + ["test"] * len(more)
    table = join(path.name, tables, marks)
    for name, column in table.columns.items():
        if hasattr(column, "toarray"):
            table.columns[name] = libsvm.dense(table.name, column)
    table.warnings += warnings
    if len(names) > 2:
        table.other_labels = lambda: f" Or is each file a sample? {how_to_label(path, names)}"
    return table


def _sources(
    path: Path, files: dict[str, Path], warnings: list[str]
) -> dict[Source, dict[str, Source]]:
    last = FIELD.sub("*", path.name)
    by_pattern = not path.exists() and any(file.match(last) for file in files.values())
    chosen = path.is_file() or (by_pattern and not re.fullmatch(r"\*+", last))
    files = with_companions(files) if path.is_file() else files
    return pair_up(list(data_files(files, warnings, chosen)))


def _read(
    sources: dict[Source, dict[str, Source]], hints: Hints, first: Table | None = None
) -> list[Table]:
    tables = []
    for source, beside in sources.items():
        if first and not first.has_header:  # a short file may show too little to tell
            hints = dataclasses.replace(hints, header=False)
        table = read_file(source, hints)
        attach(table, beside, hints)
        tables.append(table)
        first = first or table
    return tables


def _labelled(tables: list[Table], splits: dict[str, str], warnings: list[str]) -> list[Table]:
    """Training files first, and without a competition's test files, whose labels are secret."""
    tables = sorted(tables, key=lambda table: splits.get(table.name, "train") != "train")
    wanted = set(map(name_key, tables[0].columns))

    def is_secret(table: Table) -> bool:
        hidden = (table.columns[name] for name in table.value_names)
        return splits.get(table.name) == "test" and (
            set(map(name_key, table.columns)) < wanted
            or any(not isinstance(c, np.ndarray) and c.null_count == len(c) for c in hidden)
        )

    if secret := [table.name for table in tables if is_secret(table)]:
        warnings.append(f"Left out {listed(secret, 4)}, which lacks the labels or other columns.")
    return [table for table in tables if table.name not in secret]
