"""Labels that lie outside a file: in its path, in a side table, or in files beside it."""

import csv
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Container
from functools import partial
from itertools import product
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from workloads.base import DataError, Remarks, left_out, listed
from workloads.readers import frames
from workloads.readers.dispatch import read_frame
from workloads.readers.frames import column_of, declare, declared, find_label, name_key, place
from workloads.readers.listing import source_of
from workloads.readers.patterns import Pattern, fields_in
from workloads.readers.source import Hints, SideTable, Source


def file_labels(
    path: Path, names: list[str], side: SideTable | None, remarks: Remarks
) -> pd.DataFrame:
    """A row for each of the files `names`, or for those that the side table has."""
    frame = pd.DataFrame(index=pd.MultiIndex.from_product([names, [""], [0]]))
    declare(frame, name=path.name, typed=False)
    roles = fields_in(path)
    if roles:
        pattern = Pattern(path)
        matches = list(filter(None, map(pattern.match, names)))
        remarks.warnings += pattern.doubts(names)
        for role in sorted(roles):
            frame[f"{{{role}}}"] = column_of([match[role] for match in matches])
    ids = list(frame.pop("{id}")) if "id" in roles else None
    if "label" in roles:
        if side:
            raise DataError("both {label} in `path` and `labels` give the labels. Remove one.")
        declare(frame, label=("{label}", "from the path"))
    elif side:
        frame = _with_side_table(frame, names, ids, side, remarks.warnings)
    declare(frame, **{role: f"{{{role}}}" for role in roles & {"node", "split"}})
    return frame


def _with_side_table(
    frame: pd.DataFrame, names: list[str], ids: list[str] | None, side: SideTable, told: list[str]
) -> pd.DataFrame:
    path = Path(side.path).expanduser()
    table = read_frame(source_of(path.name, path), Hints(side.label), Remarks([], told))
    key, rows = match_rows(table, names, ids)
    others = table.drop(columns=key)
    keys = {name_key(name): name for name in others.columns}
    node, split = keys.get(name_key(side.node or "node")), keys.get(name_key(side.split or "split"))
    free = [name for name in others.columns if name not in (node, split)]
    label = find_label(table, side.label) if side.label else None
    label = label or (free[0] if len(free) == 1 else find_label(others, None))
    if label == key:
        raise DataError(f"column {key!r} of {path.name} names the files. Name another `label`.")
    frame = frame[[name in rows for name in names]].copy()
    for name in filter(None, (label, node, split)):
        cells = table[name].tolist()
        for file, own in rows.items():
            if len({str(cells[row]) for row in own}) > 1:
                where = " and ".join(place(table, row) for row in own[:3])
                raise DataError(f"{file} has several values of {name!r}, in {where}. Keep one.")
        frame[name] = table[name].array.take([own[0] for own in rows.values()])
    facts, why = declared(table), f"in {path.name}, whose column {key!r} names the files"
    declare(frame, label=(label, why), node=node, split=split, typed=facts.typed)
    declare(frame, delimiter=facts.delimiter, value_names=facts.value_names)
    told += left_out([name for name in names if name not in rows], f"{path.name} has no such row")
    spare = set(range(len(table))).difference(*rows.values())
    if spare:
        told.append(f"{len(spare):,} rows name no file, as in {place(table, min(spare))}.")
    return frame


def match_rows(
    table: pd.DataFrame, names: list[str], ids: list[str] | None = None
) -> tuple[str, dict[str, list[int]]]:
    """The column that names the most files, and the rows of each file that it names.

    A row may give a file's id, its path, its name with or without the suffix, or the number after
    the start that most names share. That way must tell all the files apart. A column that only
    counts the rows fits numbered files by chance, so it weighs half.
    """
    ways: list[tuple[list[str], Callable[[str], str]]] = [(list(map(_whole, ids or [])), _whole)]
    if ids is None:
        stems = [PurePosixPath(_plain(name)).stem for name in names]
        start, alike = Counter(stem.rstrip("0123456789") for stem in stems).most_common(1)[0]
        numbers = [_whole(stem.removeprefix(start * (2 * alike > len(stems)))) for stem in stems]
        deepest = max(name.count("/") for name in names) + 1
        tails = [partial(_tail, parts=parts) for parts in range(deepest, 0, -1)]
        ways = [(list(map(tail, names)), tail) for tail in tails]
        ways += [(stems, _plain), (numbers, _whole)]
        ways = [(keys, key_of) for keys, key_of in ways if len(set(keys)) == len(names)]
    best, most = None, 0.0
    for (keys, key_of), column in product(ways, table.columns):
        rows: dict[str, list[int]] = defaultdict(list)
        for row, cell in enumerate(table[column].tolist()):
            rows[key_of(str(cell))].append(row)
        found = {name: rows[key] for name, key in zip(names, keys, strict=True) if key in rows}
        counts_rows = list(rows) in ([str(i + n) for i in range(len(table))] for n in (0, 1))
        count = len(found) / (1 + (counts_rows and key_of is _whole))
        # A few numbers, such as classes, would fit some files by chance.
        if count > most and (key_of is not _whole or 2 * len(rows) > len(table)):
            best, most = (column, found), count
    if best is None:
        told = f"no column of {declared(table).name} names the files, such as {listed(names[:2])}."
        raise DataError(f"{told} It needs their paths or names, or what {{id}} is in `path`.")
    return best


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip()).replace("\\", "/")


def _whole(text: str) -> str:
    return re.sub(r"^0*(\d+?)([.,]0+)?$", r"\1", _plain(text))


def _tail(text: str, parts: int) -> str:
    """The end of a path, without the file's suffix."""
    return "/".join(re.sub(r"\.[A-Za-z]\w{1,4}$", "", _plain(text)).split("/")[-parts:])


def add_labels(frame: pd.DataFrame, labels: pd.DataFrame) -> None:
    """Gives every row of one file's frame what `labels` has for that file."""
    own, given = declared(frame), declared(labels)
    for name in labels.columns:
        if name in frame.columns:
            raise DataError(f"both {own.name} and `labels` have {name!r}. Rename one.")
        row = labels.index.get_loc((own.name, "", 0))
        frame[name] = labels[name].array.take(np.full(len(frame), row))
    declare(frame, node=given.node or own.node, split=given.split or own.split)
    if given.label:
        declare(frame, label=given.label, is_label_given=True)


def companions_of(name: str, files: Container[str]) -> dict[str, str]:
    """The `files` with the label and the subject for `name`, as y_train.txt for X_train.txt."""
    match = re.fullmatch(r"(.*/|)[xX]([_.][^/]+)", name)
    roles = {"Y": "label", "y": "label", "subject": "subject"}
    names = {f"{match[1]}{start}{match[2]}": role for start, role in roles.items() if match}
    return {role: other for other, role in names.items() if other in files}


def add_companions(frame: pd.DataFrame, sources: dict[str, Source], hints: Hints) -> None:
    """Adds the columns of a file's companions, unless it has a label of its own."""
    facts = declared(frame)
    beside = companions_of(facts.name, sources)
    if "label" not in beside or (hints.label is None and frames.usual_label(frame)):
        return
    if hints.label and name_key(hints.label) in map(name_key, frame.columns):
        return
    for role, file in beside.items():
        lines = sources[file].text(hints.encoding, []).strip().split("\n")
        # Names that the user gives under `header` stand in neither file.
        is_bare = isinstance(hints.header, tuple) and len(lines) == len(frame)
        has_heading = facts.has_header and not is_bare
        if len(lines) != len(frame) + has_heading:
            wanted = f"the {role} for each of the {len(frame):,} rows of {facts.name}"
            raise DataError(f"{file} has {len(lines):,} lines, and should give {wanted}.")
        rows = list(csv.reader(lines))
        if max(map(len, rows)) > min(len(rows[0]), 1 + has_heading):  # A heading may name an index.
            raise DataError(f"{file} has several values a line. Put the {role} in {facts.name}.")
        cells = ["".join(row[-1:]).strip() for row in rows]
        column = cells[0] if has_heading and cells[0] not in frame.columns else role
        frame[column] = column_of(cells[has_heading:])
        if role == "label":
            declare(frame, label=(column, f"from {file}"))
        else:
            declare(frame, node=column)
