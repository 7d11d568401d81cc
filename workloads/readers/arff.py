"""Weka's ARFF, dense or sparse. scipy's reader takes no strings, sparse rows or accents."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from workloads.base import DataError
from workloads.readers.limits import require_room_for_zeros
from workloads.readers.source import Hints, Source
from workloads.readers.table import Table, table_of

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
_VALUE = re.compile(rf"(?:^|,)\s*({_QUOTED}|[^,]*)")
_WORD = re.compile(rf"{_QUOTED}|\S+")
_SPARSE_VALUE = re.compile(rf"(\d+)\s+({_QUOTED}|[^,}}]+)")
_COMMENT = re.compile(rf"(?<![^\s,{{])({_QUOTED})|%.*")
_WEIGHT = re.compile(r"(?<=[^\s,])(?:\s*,\s*|\s+)\{\s*([-+.\deE]+)\s*\}$")


def read_arff(source: Source, hints: Hints) -> Table:
    data, warnings = source.utf8(hints.encoding)
    bare = (
        _COMMENT.sub(r"\1", line) if "%" in line else line for line in data.decode().split("\n")
    )
    lines = ((number, line) for number, line in enumerate(map(str.strip, bare), 1) if line)
    names, kinds = [], []
    for _, line in lines:
        if line.lower().startswith("@data"):
            break
        if attribute := _ATTRIBUTE.match(line):
            names.append(_unquoted(attribute[1]))
            kinds.append(attribute[2])
    if any(kind.lower().startswith("relational") for kind in kinds):
        raise DataError(
            f"{source.name} has relational attributes, which are not read. "
            "For a UEA time series, use the .ts file that is published beside it."
        )
    body, weights = {}, set()
    for number, line in lines:
        weight = _WEIGHT.search(line) if line.endswith("}") else None
        body[number] = line[: weight.start()] if weight else line
        weights.add(re.sub(r"\.0*$", "", weight[1]) if weight else "1")
    if not names or not body:
        raise DataError(f"{source.name} needs @attribute lines, then @data, then rows.")
    if len(weights) > 1:
        warnings.append(
            f"{source.name} gives its rows weights. They are not used: all count alike."
        )
    declared = [_values(kind[1:].rstrip("} ")) if kind[:1] == "{" else [] for kind in kinds]
    # A sparse row leaves out zeros, and the first value of a nominal attribute.
    absent = [values[0] if values else "0" for values in declared]
    require_room_for_zeros(source.name, len(body), len(names), data.count(b","), cost=8)
    rows = [_row(line, absent, f"{source.name}, line {number}") for number, line in body.items()]
    columns = [pa.chunked_array([cells], pa.string()) for cells in zip(*rows, strict=True)]
    numbers = list(body)
    table = table_of(source.name, names, columns)
    table.typed, table.missing_text, table.warnings = False, ("",), warnings
    table.locate = lambda row: f"line {numbers[row]}"
    table.label = list(table.columns)[-1], "the last attribute"
    for (name, cells), kind, values in zip(table.columns.items(), kinds, declared, strict=True):
        if kind.lower().startswith(("numeric", "real", "integer")):
            table.quantities.add(name)
        elif values:
            table.categorical.add(name)
            if strays := sorted(set(pc.unique(cells).to_pylist()) - {None, "", *values}):
                where = table.locate(pc.index(cells, strays[0]).as_py())
                warnings.append(
                    f"{source.name}, {where}: {name!r} is {strays[0]!r}, which its @attribute line "
                    "does not declare. It is read as one more value."
                )
    return table


def _row(line: str, absent: list[str | None], where: str) -> list[str | None]:
    if line.startswith("{"):
        given = {int(index): _cell(value) for index, value in _SPARSE_VALUE.findall(line)}
        count = max(len(absent), max(given, default=0) + 1)
        cells = [given.get(index, value) for index, value in enumerate(absent)]
    else:
        cells = _values(line.removesuffix(",") if line.count(",") >= len(absent) else line)
        count = len(cells := cells if len(cells) > 1 else list(map(_cell, _WORD.findall(line))))
    if count != len(absent):
        raise DataError(
            f"{where} has {count} values, but there are {len(absent)} attributes. "
            "Mend or delete the line, and quote values that contain a comma or %."
        )
    return cells


def _values(text: str) -> list[str | None]:
    if not re.search(r"""['"?\s]""", text):
        return [*text.split(",")]
    return [_cell(value) for value in _VALUE.findall(f" {text}")]


def _cell(value: str) -> str | None:
    """Only a question mark without quotes is missing."""
    return None if value.strip() == "?" else _unquoted(value)


def _unquoted(value: str) -> str:
    value = value.strip()
    if value[:1] not in ("'", '"') or not re.fullmatch(_QUOTED, value):
        return value
    return re.sub(r"\\(.)", lambda match: " " if match[1] in "nrt" else match[1], value[1:-1])
