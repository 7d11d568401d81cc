"""Weka's ARFF, dense or sparse. scipy's reader takes no strings, sparse rows or accents."""

import re

import pyarrow as pa

from workloads.base import DataError
from workloads.readers.limits import require_room_for_zeros
from workloads.readers.source import Hints, Source
from workloads.readers.table import Table, table_of

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
_VALUE = re.compile(rf"(?:^|,)\s*({_QUOTED}|[^,]*)")
_SPARSE_VALUE = re.compile(rf"(\d+)\s+({_QUOTED}|[^,}}]+)")


def read_arff(source: Source, hints: Hints) -> Table:
    data, warnings = source.utf8(hints.encoding)
    stripped = enumerate(map(str.strip, data.decode().split("\n")), 1)
    lines = ((number, line) for number, line in stripped if line and line[0] != "%")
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
    body = list(lines)
    if not names or not body:
        raise DataError(f"{source.name} needs @attribute lines, then @data, then rows.")
    # A sparse row leaves out zeros, and the first value of a nominal attribute.
    absent = [_values(kind[1:].rstrip("} "))[0] if kind[:1] == "{" else "0" for kind in kinds]
    require_room_for_zeros(source.name, len(body), len(names), data.count(b","), cost=8)
    rows = [_row(line, absent, f"{source.name}, line {number}") for number, line in body]
    columns = [pa.chunked_array([cells], pa.string()) for cells in zip(*rows, strict=True)]
    numbers = [number for number, _ in body]
    table = table_of(source.name, names, columns)
    table.typed = False
    table.locate = lambda row: f"line {numbers[row]}"
    table.label = list(table.columns)[-1], "the last attribute"
    table.categorical = {n for n, kind in zip(table.columns, kinds, strict=True) if kind[:1] == "{"}
    table.warnings += warnings
    return table


def _row(line: str, absent: list[str], where: str) -> list[str]:
    if line.startswith("{"):
        given = {int(index): _unquoted(value) for index, value in _SPARSE_VALUE.findall(line)}
        count = max(len(absent), max(given, default=0) + 1)
        cells = [given.get(index, value) for index, value in enumerate(absent)]
    else:
        cells = _values(line.removesuffix(",") if line.count(",") >= len(absent) else line)
        count = len(cells := cells if len(cells) > 1 else line.split())
    if count != len(absent):
        raise DataError(
            f"{where} has {count} values, but there are {len(absent)} attributes. "
            "Mend or delete the line."
        )
    return cells


def _values(text: str) -> list[str]:
    if "'" not in text and '"' not in text:
        return text.split(",")
    return [_unquoted(value) for value in _VALUE.findall(f" {text}")]


def _unquoted(value: str) -> str:
    value = value.strip()
    if not re.fullmatch(_QUOTED, value):
        return value
    return re.sub(r"\\(.)", lambda match: " " if match[1] in "nrt" else match[1], value[1:-1])
