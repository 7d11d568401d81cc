"""Weka's ARFF. SciPy's reader refuses strings and sparse rows, and liac-arff dates and weights."""

import re

import pandas as pd
import pyarrow as pa

from workloads.base import DataError
from workloads.readers.frames import declare, distinct_names, frame_of, place
from workloads.readers.hints import Hints, Remarks
from workloads.readers.limits import require_room_for_zeros
from workloads.readers.source import Source

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"(?im)^\s*@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)")
_VALUE = re.compile(rf"(?:^|,)\s*({_QUOTED}|[^,]*)")
_WORD = re.compile(rf"{_QUOTED}|\S+")
_SPARSE_VALUE = re.compile(rf"(\d+)\s+({_QUOTED}|[^,}}]+)")
_COMMENT = re.compile(rf"(?<![^\s,{{])({_QUOTED})|%.*")
_WEIGHT = re.compile(r"(?m)(?<=[^\s,])[ \t,]+\{ *[-+.\deE]+ *\}[ \t]*$")


def read_arff(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    text, file = source.text(hints.encoding, remarks.warnings), source.name
    text = re.sub(r"(?m)^.*%.*", lambda line: _COMMENT.sub(r"\1", line[0]), text)
    head, body, *_ = *re.split(r"(?im)^[ \t]*@data.*", text, maxsplit=1), ""
    attributes = _ATTRIBUTE.findall(head)
    names = distinct_names([_cell(name) or "?" for name, _ in attributes], file)
    kinds = dict(zip(names, (kind.strip() for _, kind in attributes), strict=True))
    if not names or any(kind.lower().startswith("relational") for kind in kinds.values()):
        raise DataError(f"{file} has no plain attributes. For UEA's series, use the .ts file.")
    if "{" in body and _WEIGHT.search(body):
        body = _WEIGHT.sub("", body)
        remarks.warnings.append(f"{file} gives its rows weights. They are not used.")
    numbered = enumerate(map(str.strip, body.split("\n")), head.count("\n") + 1)
    lines = {number: line for number, line in numbered if line}
    nominal = {n: _values(kind[1:].rstrip("} ")) for n, kind in kinds.items() if kind[:1] == "{"}
    # A sparse row leaves out zeros, and the first value of a nominal attribute.
    absent = [nominal.get(name, "0")[0] for name in names]
    require_room_for_zeros(file, len(lines), len(names), body.count(","), cost=8)
    rows = [_row(line, absent, f"{file}, line {number}") for number, line in lines.items()]
    columns = {n: pa.array([row[at] for row in rows], pa.string()) for at, n in enumerate(names)}
    frame = frame_of(file, columns, "line", list(lines), typed=False, missing_text=("",))
    numeric = frozenset(n for n in names if re.match("(?i)numeric|real|integer", kinds[n]))
    declare(frame, label=(names[-1], "the last attribute"))
    declare(frame, quantities=numeric, categorical=frozenset(nominal))
    for name, values in nominal.items():
        odd = frame[~frame[name].fillna("").isin(["", *values])]
        if len(odd):
            problem = f"{name!r} is {odd[name].iloc[0]!r}, which its @attribute line does not list"
            remarks.warnings.append(f"{place(odd, 0)}: {problem}.")
    return frame


def _row(line: str, absent: list[str | None], where: str) -> list[str | None]:
    if line.startswith("{"):
        given = {int(index): _cell(value) for index, value in _SPARSE_VALUE.findall(line)}
        cells = list((dict(enumerate(absent)) | given).values())
    else:
        cells = _values(line.removesuffix(",") if line.count(",") >= len(absent) else line)
        if len(cells) == 1:
            cells = list(map(_cell, _WORD.findall(line)))
    if len(cells) != len(absent):
        raise DataError(f"{where} has {len(cells)} values, but there are {len(absent)} attributes.")
    return cells


def _values(text: str) -> list[str | None]:
    if not re.search(r"""['"?\s]""", text):
        return [*text.split(",")]
    return [_cell(value) for value in _VALUE.findall(f" {text}")]


def _cell(value: str) -> str | None:
    """The value without its quotes, or None for a question mark that has none."""
    value = value.strip()
    if value[:1] in ("'", '"') and re.fullmatch(_QUOTED, value):
        return re.sub(r"\\(?:[nrt]|(.))", lambda match: match[1] or " ", value[1:-1])
    return None if value == "?" else value
