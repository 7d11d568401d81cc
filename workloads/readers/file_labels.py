"""Labels that stand outside a data file: in its path, in a side table, or in a file beside it."""

import dataclasses
import re
import unicodedata
from collections import Counter
from collections.abc import Callable
from pathlib import Path, PurePosixPath

import numpy as np
import pyarrow as pa

from workloads.base import DataError
from workloads.readers.formats import read_file
from workloads.readers.listing import refusing_os_errors, source_of
from workloads.readers.patterns import Pattern, fields_in
from workloads.readers.source import Hints, SideTable, Source
from workloads.readers.table import Table, arrow_column, cells_of, listed, name_key

_SAMPLES = re.compile(r"(.*/)?[xX]([_.][^/]+)")
_COLUMNS = {"y": "label", "Y": "label", "subject": "subject"}


def labels_of_files(path: Path, names: list[str], side: SideTable | None) -> Table:
    """A row for each of its `files`, which are those of `names` that the side table has."""
    table = Table(path.name, {}, files=names)
    fields = {}
    if roles := fields_in(path):
        pattern = Pattern(path)
        matches = [match for match in map(pattern.match, names) if match]
        fields = {role: [match[role] for match in matches] for role in sorted(roles)}
        table.warnings += pattern.doubts(names)
    kept = list(range(len(names)))
    if side and "label" in fields:
        raise DataError("both {label} in `path` and `labels` give the labels. Remove one.")
    if side:
        kept = _add_side_table(table, side, fields.get("id"))
    files = table.files = [names[index] for index in kept]
    table.locate = lambda row: files[row]
    for role in fields.keys() - {"id"}:
        table.columns[f"{{{role}}}"] = arrow_column([fields[role][index] for index in kept])
    if "label" in fields:
        table.label = "{label}", "from the path"
    table.node = "{node}" if "node" in fields else table.node
    table.split = "{split}" if "split" in fields else table.split
    return table


def _add_side_table(table: Table, side: SideTable, ids: list[str] | None) -> list[int]:
    path, names = Path(side.path).expanduser(), table.files
    with refusing_os_errors(path):
        content = read_file(source_of(path.name, path), Hints(side.label))
    if not (found := match_rows(content, names, ids)):
        raise DataError(
            f"no column of {path.name} names the files, such as {listed(names[:2])}. A column "
            "should hold their paths or names, or what {id} stands for in `path`."
        )
    key, rows = found
    kept = [index for index, own in enumerate(rows) if own]
    others = {name: column for name, column in content.columns.items() if name != key}
    label = _label_column(dataclasses.replace(content, columns=others), content, side.label)
    table.label = label, f"in {path.name}, whose column {key!r} names the files"
    keys = {name_key(name): name for name in others}
    table.node, table.split = (
        keys.get(name_key(given or role))
        for role, given in (("node", side.node), ("split", side.split))
    )
    for name in filter(None, (label, table.node, table.split)):
        cells = cells_of(others[name])
        if clash := [i for i in kept if len({str(cells[row]) for row in rows[i]}) > 1]:
            where = " and ".join(content.locate(row) for row in rows[clash[0]][:3])
            raise DataError(
                f"{path.name} gives {names[clash[0]]} several values of {name!r}, on {where}. "
                "Keep one."
            )
        table.columns[name] = arrow_column([cells[rows[index][0]] for index in kept])
    table.delimiter, table.value_names = content.delimiter, content.value_names
    table.typed = content.typed
    table.warnings += content.warnings
    if lost := [name for name, own in zip(names, rows, strict=True) if not own]:
        table.warnings.append(f"Left out {listed(lost, 4)}, for which {path.name} has no row.")
    if spare := sorted(set(range(content.rows)) - {row for own in rows for row in own}):
        table.warnings.append(
            f"{len(spare):,} rows of {path.name} name no file, as on {content.locate(spare[0])}."
        )
    return kept


def _label_column(others: Table, whole: Table, label: str | None) -> str:
    free = [name for name in others.columns if name_key(name) not in ("node", "split")]
    if label is None and len(free) == 1:
        return free[0]
    if (found := (others if label is None else whole).find_label(label)) not in others.columns:
        raise DataError(f"column {found!r} of {whole.name} names the files. Name another `label`.")
    return found


def match_rows(
    table: Table, names: list[str], ids: list[str] | None = None
) -> tuple[str, list[list[int]]] | None:
    """The column that names the most files, and the rows of each file.

    A row may give a file's id, its path, its name with or without the suffix, or the one number
    that tells its name from the others. That way must tell all the files apart. A column that
    only counts the rows fits numbered files by chance, so it weighs half.
    """
    stems = [_stem(name) for name in names]
    ways: list[tuple[list[str], Callable[[str], str]]] = [(list(map(_whole, ids or [])), _whole)]
    if ids is None:
        deepest = max(name.count("/") for name in names) + 1
        tails = [lambda text, n=n: _tail(text, n) for n in range(deepest, 0, -1)]
        ways = [([tail(name) for name in names], tail) for tail in tails]
        ways += [(stems, _plain), (_only_numbers(stems), _whole)]
    best, most = None, 0.0
    for keys, key_of in ways:
        if ids is None and len(set(keys)) < len(names):
            continue
        for column, cells in table.columns.items():
            rows: dict[str, list[int]] = {}
            for row, cell in enumerate(cells_of(cells)):
                rows.setdefault(key_of(str(cell)), []).append(row)
            # A few numbers, such as classes, would fit some files by chance.
            is_key = key_of is not _whole or 2 * len(rows) > table.rows
            counts_rows = list(rows) in ([str(i + n) for i in range(table.rows)] for n in (0, 1))
            count = sum(key in rows for key in keys) / (1 + (counts_rows and key_of is _whole))
            if is_key and count > most:
                best, most = (column, [rows.get(key, []) for key in keys]), count
    return best


def _plain(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip()).replace("\\", "/")


def _whole(text: str) -> str:
    return re.sub(r"^0*(\d+?)([.,]0+)?$", r"\1", _plain(text))


def _stem(text: str) -> str:
    return PurePosixPath(_plain(text)).stem


def _tail(text: str, parts: int) -> str:
    """The end of a path, without the file's suffix."""
    return "/".join(re.sub(r"\.[A-Za-z]\w{1,4}$", "", _plain(text)).split("/")[-parts:])


def _only_numbers(stems: list[str]) -> list[str]:
    """1 and 2 for walk_1 and walk_2, if most names differ in no more than a number."""
    parts = [re.fullmatch(r"(.*?)(\d+)(\D*)", stem) for stem in stems]
    frames = [part and (part[1], part[3]) for part in parts]
    usual, count = Counter(frames).most_common(1)[0]
    return [
        _whole(part[2]) if part and frame == usual and 2 * count > len(stems) else f"/{stem}"
        for stem, part, frame in zip(stems, parts, frames, strict=True)
    ]


def add_to_rows(tables: list[Table], labels: Table, warnings: list[str]) -> None:
    """Gives every row of each table what `labels` has for its file."""
    rows = {name: row for row, name in enumerate(labels.files)}
    warnings += labels.warnings
    for table in tables:
        for name, cells in labels.columns.items():
            if name in table.columns:
                raise DataError(f"both {table.name} and `labels` have {name!r}. Rename one.")
            assert isinstance(cells, pa.ChunkedArray)
            table.columns[name] = cells.take(np.full(table.rows, rows[table.name]))
        table.node, table.split = labels.node or table.node, labels.split or table.split
        if labels.label:
            table.label, table.is_label_given = labels.label, True


def companions_of(name: str) -> dict[str, str]:
    """As y_train.txt for X_train.txt: the names that they would have, and their columns."""
    if not (match := _SAMPLES.fullmatch(name)):
        return {}
    return {f"{match[1] or ''}{start}{match[2]}": column for start, column in _COLUMNS.items()}


def with_companions(files: dict[str, Path]) -> dict[str, Path]:
    """A file that is named alone brings its companions along."""
    (name, path), *others = files.items()
    beside = {} if others else {other: path.with_name(other) for other in companions_of(name)}
    return files | {other: file for other, file in beside.items() if file.is_file()}


def pair_up(sources: list[Source]) -> dict[Source, dict[str, Source]]:
    """Each file of samples with its companions by column, or else every file with none."""
    by_name = {source.name: source for source in sources}
    found = {
        source: {c: by_name[n] for n, c in companions_of(source.name).items() if n in by_name}
        for source in sources
    }
    paired = {source: beside for source, beside in found.items() if "label" in beside}
    return paired or {source: {} for source in sources}


def attach(table: Table, beside: dict[str, Source], hints: Hints) -> None:
    if not beside or _has_own_label(table, hints):
        return
    for role, source in beside.items():
        lines = source.utf8(hints.encoding)[0].decode().strip().split("\n")
        # Names that the user gives under `header` stand in neither file.
        is_bare = isinstance(hints.header, tuple) and len(lines) == table.rows
        has_heading = table.has_header and not is_bare
        if len(lines) != table.rows + has_heading:
            raise DataError(
                f"{source.name} has {len(lines):,} lines, and should give the {role} for each "
                f"of the {table.rows:,} rows of {table.name}. Mend it, or move it away."
            )
        # pandas writes its index first.
        cells = [line.rpartition(",")[2].strip().strip('"') for line in lines]
        column = cells.pop(0) if has_heading else role
        if column in table.columns:
            column = role
        table.columns[column] = arrow_column(cells)
        if role == "label":
            table.label = column, f"from {source.name}"
        else:
            table.node = column


def _has_own_label(table: Table, hints: Hints) -> bool:
    if hints.label is None:
        return table.usual_label() is not None
    return name_key(hints.label) in map(name_key, table.columns)
