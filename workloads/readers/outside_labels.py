"""Labels that lie outside a file: in its path, in a side table, or in files beside it."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Container
from functools import partial
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from workloads.base import DataError, Remarks, listed
from workloads.readers import frames
from workloads.readers.dispatch import read_frame
from workloads.readers.frames import column_of, declare, declared, find_label, name_key, place
from workloads.readers.listing import refusing_os_errors, source_of
from workloads.readers.patterns import Pattern, fields_in
from workloads.readers.source import Hints, SideTable, Source


def file_labels(
    path: Path, names: list[str], side: SideTable | None, remarks: Remarks
) -> pd.DataFrame:
    """A row for each of the files `names`, or for those that the side table has."""
    frame = pd.DataFrame(index=pd.MultiIndex.from_product([names, [""], [0]]))
    declare(frame, name=path.name, typed=False)
    roles, ids = fields_in(path), None
    if roles:
        pattern = Pattern(path)
        matches = list(filter(None, map(pattern.match, names)))
        remarks.warnings += pattern.doubts(names)
        for role in sorted(roles - {"id"}):
            frame[f"{{{role}}}"] = column_of([match[role] for match in matches])
        if "id" in roles:
            ids = [match["id"] for match in matches]
    if "label" in roles:
        if side:
            raise DataError("both {label} in `path` and `labels` give the labels. Remove one.")
        declare(frame, label=("{label}", "from the path"))
    elif side:
        frame = _with_side_table(frame, names, ids, side, remarks)
    declare(frame, **{role: f"{{{role}}}" for role in roles & {"node", "split"}})
    return frame


def _with_side_table(
    frame: pd.DataFrame, names: list[str], ids: list[str] | None, side: SideTable, remarks: Remarks
) -> pd.DataFrame:
    path = Path(side.path).expanduser()
    source, warnings = source_of(path.name, path), remarks.warnings
    with refusing_os_errors(path):
        table = read_frame(source, Hints(side.label), Remarks([], warnings))
    found = match_rows(table, names, ids)
    if not found:
        raise DataError(
            f"no column of {path.name} names the files, such as {listed(names[:2])}. A column "
            "should hold their paths or names, or what {id} stands for in `path`."
        )
    key, rows = found
    others = table.drop(columns=key)
    free = [name for name in others.columns if name_key(name) not in ("node", "split")]
    label = find_label(table, side.label) if side.label else None
    label = label or (free[0] if len(free) == 1 else find_label(others, None))
    if label == key:
        raise DataError(f"column {key!r} of {path.name} names the files. Name another `label`.")
    keys = {name_key(name): name for name in others.columns}
    node, split = keys.get(name_key(side.node or "node")), keys.get(name_key(side.split or "split"))
    frame = frame[[bool(own) for own in rows]].copy()
    for name in filter(None, (label, node, split)):
        cells = table[name].tolist()
        for file, own in zip(names, rows, strict=True):
            if len({str(cells[row]) for row in own}) > 1:
                where = " and ".join(place(table, row) for row in own[:3])
                raise DataError(f"{file} has several values of {name!r}, in {where}. Keep one.")
        frame[name] = table[name].array.take([own[0] for own in rows if own])
    facts = declared(table)
    declare(frame, label=(label, f"in {path.name}, whose column {key!r} names the files"))
    declare(frame, node=node, split=split, delimiter=facts.delimiter, typed=facts.typed)
    declare(frame, value_names=facts.value_names)
    lost = [name for name, own in zip(names, rows, strict=True) if not own]
    if lost:
        warnings.append(f"Left out {listed(lost, 4)}, for which {path.name} has no row.")
    spare = set(range(len(table))).difference(*rows)
    if spare:
        warnings.append(f"{len(spare):,} rows name no file, as in {place(table, min(spare))}.")
    return frame


def match_rows(
    frame: pd.DataFrame, names: list[str], ids: list[str] | None = None
) -> tuple[str, list[list[int]]] | None:
    """The column that names the most files, and the rows of each file.

    A row may give a file's id, its path, its name with or without the suffix, or the one number
    that tells its name from the others. That way must tell all the files apart. A column that
    only counts the rows fits numbered files by chance, so it weighs half.
    """
    ways: list[tuple[list[str], Callable[[str], str]]] = [(list(map(_whole, ids or [])), _whole)]
    if ids is None:
        stems = [PurePosixPath(_plain(name)).stem for name in names]
        deepest = max(name.count("/") for name in names) + 1
        tails = [partial(_tail, parts=parts) for parts in range(deepest, 0, -1)]
        ways = [(list(map(tail, names)), tail) for tail in tails]
        ways += [(stems, _plain), (_only_numbers(stems), _whole)]
        ways = [(keys, key_of) for keys, key_of in ways if len(set(keys)) == len(names)]
    best, most = None, 0.0
    for keys, key_of in ways:
        for column in frame.columns:
            rows: dict[str, list[int]] = defaultdict(list)
            for row, cell in enumerate(frame[column].tolist()):
                rows[key_of(str(cell))].append(row)
            # A few numbers, such as classes, would fit some files by chance.
            is_key = key_of is not _whole or 2 * len(rows) > len(frame)
            counts_rows = list(rows) in ([str(i + n) for i in range(len(frame))] for n in (0, 1))
            count = sum(key in rows for key in keys) / (1 + (counts_rows and key_of is _whole))
            if is_key and count > most:
                best, most = (column, [rows[key] for key in keys]), count
    return best


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip()).replace("\\", "/")


def _whole(text: str) -> str:
    return re.sub(r"^0*(\d+?)([.,]0+)?$", r"\1", _plain(text))


def _tail(text: str, parts: int) -> str:
    """The end of a path, without the file's suffix."""
    return "/".join(re.sub(r"\.[A-Za-z]\w{1,4}$", "", _plain(text)).split("/")[-parts:])


def _only_numbers(stems: list[str]) -> list[str]:
    """1 and 2 for walk_1 and walk_2, if most names differ in no more than a number."""
    parts = [re.split(r"(\d+)(?=\D*$)", stem, maxsplit=1) for stem in stems]
    usual, count = Counter(tuple(part[::2]) for part in parts).most_common(1)[0]
    is_numbered = len(usual) == 2 and 2 * count > len(stems)
    numbers = {"".join(p): _whole(p[1]) for p in parts if is_numbered and tuple(p[::2]) == usual}
    return [numbers.get("".join(part), "/".join(["", *part])) for part in parts]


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
        cells = [line.rpartition(",")[2].strip().strip('"') for line in lines]  # after any index
        column = cells[0] if has_heading and cells[0] not in frame.columns else role
        frame[column] = column_of(cells[has_heading:])
        if role == "label":
            declare(frame, label=(column, f"from {file}"))
        else:
            declare(frame, node=column)
