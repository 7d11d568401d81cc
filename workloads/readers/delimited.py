"""CSV, TSV and whitespace-separated text as people save them. The cells stay text."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import dropwhile, islice
from statistics import mode

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from workloads.base import DataError
from workloads.readers.frames import cell_error, distinct_names, frame_of, name_key
from workloads.readers.header import COMMENT, NUMBER, are_numbers, find_header
from workloads.readers.hints import Hints, Remarks
from workloads.readers.source import Source

_HEAD_RECORDS = 200
_SNIFFED_CHARACTERS = 10_000
_STRAY_QUOTE = re.compile(rb'(?:^|\t) *"(?!(?:[^"\n]|"")*+" *(?:\t|$))', re.MULTILINE)
_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "average"}


def read_delimited(
    source: Source, hints: Hints, remarks: Remarks, unit: str = "line"
) -> pd.DataFrame:
    name = source.name
    data, delimiter = _regular(source.text(hints.encoding, remarks.warnings), hints)
    quote = _quote(data, delimiter)
    head = list(islice(_records(data, delimiter, quote, name), _HEAD_RECORDS))
    if not head:
        raise DataError(f"{name} is empty")
    lines, rows = [line for line, _ in head], [cells for _, cells in head]
    widths = [len(cells) for cells in rows[len(rows) // 2 :]]
    width = mode(widths)
    if 2 * widths.count(width) < len(widths) or (width == 1 and not are_numbers(rows[-1])):
        raise DataError(
            f"{name} reads as a single column, or as lines of any number. If it is a table, set "
            "`delimiter` to the character between values. For prose, set `name: text`."
        )
    header, first = find_header(rows, hints, width)
    if first >= len(rows):
        raise DataError(f"{name} has a header but no rows")
    top = first if header is None else header
    names = _names(rows, header, first, width)
    if top > (header is None and names[0] != "0"):
        remarks.notes.append(f"Left out what stands above {unit} {lines[top]} (`skip_lines`).")
    if header is None and names[0] == "0" and hints.header is None:
        remarks.notes.append("The first line looks like data, so it is read as a row (`header`).")
    for at in range(top + 1, first):
        units = " ".join(rows[at]).strip()[:60]
        remarks.notes.append(f"Left out {unit} {lines[at]}, as units below the header: {units!r}.")
    if isinstance(hints.header, tuple):
        if len(hints.header) != len(names):
            count = len(hints.header)
            raise DataError(f"`header` has {count} names, and {name} {len(names)} columns.")
        names = list(hints.header)
    names = distinct_names(names, name)
    fields, numbers = _parsed(data, delimiter, quote, name, lines[first], len(names), width)
    del data

    columns = {}
    for at, cells in enumerate(fields):
        if at < len(names) and names[at]:
            columns[names[at]] = cells
        elif (row := pc.index(pc.not_equal(cells, ""), True).as_py()) >= 0 and at:
            raise DataError(
                f"{name}, {unit} {numbers[row]}: field {at + 1} holds {cells[row].as_py()!r}, but "
                f"{unit} {lines[top]} gives it no name. Name every column, quote values that "
                f"contain {delimiter!r}, or set `skip_lines` to the lines above the header."
            )
    if not names[0]:
        remarks.notes.append("Left out the first column, which has no name, as an index.")
    frame = frame_of(
        name,
        columns,
        unit,
        numbers,
        delimiter=delimiter,
        has_header=header is not None or isinstance(hints.header, tuple),
        first_position=int(not names[0]),
        typed=False,
    )
    column, cells = next(iter(columns.items()))
    last = cells[-1].as_py()
    if name_key(last).rstrip(":") in _TOTALS and pc.index(cells, last).as_py() == len(cells) - 1:
        raise cell_error(frame, -1, column, f"{last!r} marks a summary row. Delete it.")
    return frame


def _regular(text: str, hints: Hints) -> tuple[bytes, str]:
    """The text as a CSV parser can take it, and its delimiter. Lines keep their numbers."""
    if hints.skip_lines:
        text = "\n" * hints.skip_lines + "".join(
            text.split("\n", hints.skip_lines)[hints.skip_lines :]
        )
    start = text[:_SNIFFED_CHARACTERS]
    # Some loggers end each record with a semicolon, and now and then forget the new line.
    if (
        2 * len(re.findall(r"(?m)^[^;\n]+; *$", start)) > start.count("\n")
        and hints.delimiter != ";"
    ):
        text = re.sub(r"(?<=[\d,]);(?=\d)", "\n", re.sub(r"(?m);[ \t]*$", "", text))
    delimiter = hints.delimiter or _sniffed(text[:_SNIFFED_CHARACTERS])
    if delimiter in (" ", "whitespace"):
        # NumPy's savetxt puts "# " before the header, and that is no column.
        lines = text.replace("# ", "#").split("\n")
        split = re.compile(r'"[^"]*"(?!\S)|\S+').findall if '"' in text else str.split
        return "\n".join("\t".join(split(line)) for line in lines).encode(), "\t"
    if '"' in text and f'{delimiter} "' in text:
        text = re.sub(rf'(?m)(^|[{delimiter}]) *("(?:[^"]|"")*+")', r"\1\2", text)
    return text.encode(), delimiter


def _sniffed(start: str) -> str:
    from clevercsv import Detector

    lines = [line for line in start.split("\n") if line.strip() and not COMMENT.match(line)]
    sample = (
        "\n".join(lines[:-1] or lines) if len(start) == _SNIFFED_CHARACTERS else "\n".join(lines)
    )
    dialect = Detector().detect(sample or start, delimiters=["\t", ";", "|", ",", " "])
    return (dialect and dialect.delimiter) or ","


def _quote(data: bytes, delimiter: str) -> str | None:
    """The quotation mark. Much tab-separated text has none, and equally many tabs in each line."""
    if b'"' not in data:
        return None
    if delimiter != "\t" or not _STRAY_QUOTE.search(data):
        return '"'
    tabs = (line.count(b"\t") for line in io.BytesIO(data) if line.strip())
    return '"' if len(set(dropwhile(lambda count: count == 0, tabs))) > 1 else None


def _records(
    data: bytes, delimiter: str, quote: str | None, name: str, strict: bool = False
) -> Iterator[tuple[int, list[str]]]:
    """The first line and the trimmed cells of each record that is not empty."""
    lines = map(bytes.decode, io.BytesIO(data))
    reader = csv.reader(lines, delimiter=delimiter, quotechar=quote, strict=strict)
    line = 1
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield line, [cell.strip() for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"{name}, line {line}: a quote is left open or misplaced, or a value is too long "
            f'({error}). Close the quote, and double any " inside a quoted value.'
        ) from None


def _names(rows: list[list[str]], header: int | None, first: int, width: int) -> list[str]:
    """The header's names, or those of a comment such as `# t, x, y`, or else the positions."""
    named = rows[first:] if header is None else [rows[header]]
    count = max(at + 1 for cells in named for at, cell in enumerate(cells) if cell)
    if header is not None:
        return rows[header][:count]
    count = min(count, width)
    for cells in reversed(rows[:first]):
        names = [cells[0].lstrip("#% "), *cells[1:]]
        is_wordy = all(names[:count]) and not any(map(NUMBER.fullmatch, names))
        if COMMENT.match(cells[0]) and is_wordy and len(set(names) - {""}) == count > 1:
            return names[:count]
    return [str(position) for position in range(count)]


def _parsed(
    data: bytes, delimiter: str, quote: str | None, name: str, line: int, named: int, width: int
) -> tuple[list[pa.ChunkedArray], np.ndarray]:
    """The trimmed fields of the rows from `line` on that are not empty, and the line of each."""
    names = [str(position) for position in range(max(named, width))]
    odd: dict[int, list[str]] = {}  # the rows with another number of fields, by position

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        odd[row.number - 1] = next(csv.reader([row.text], delimiter=delimiter, quotechar=quote))
        return "skip"

    start = sum(map(len, islice(io.BytesIO(data), line - 1)))
    table = pyarrow.csv.read_csv(
        pa.BufferReader(pa.py_buffer(data)[start:]),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
        pyarrow.csv.ParseOptions(
            delimiter=delimiter,
            quote_char=quote or False,
            newlines_in_values=bool(quote),
            ignore_empty_lines=False,
            invalid_row_handler=set_aside,
        ),
        pyarrow.csv.ConvertOptions(
            check_utf8=False, column_types=dict.fromkeys(names, pa.string())
        ),
    )
    if odd:
        fitted = zip(
            *((cells + [""] * len(names))[: len(names)] for cells in odd.values()), strict=True
        )
        places = np.append(np.delete(np.arange(len(table) + len(odd)), list(odd)), list(odd))
        table = pa.concat_tables([table, pa.table(list(map(list, fitted)), names)])
        table = table.take(np.argsort(places))
    lines = line + np.arange(len(table))
    if quote and data.count(b"\n", start) + (not data.endswith(b"\n")) > len(table):
        # A value has several lines, or else an open quote has swallowed some.
        sum(1 for _ in _records(data, delimiter, quote, name, strict=True))
        breaks = sum(pc.count_substring(cells, "\n").to_numpy() for cells in table.columns)
        lines += np.cumsum(breaks) - breaks
    for row, cells in odd.items():
        if "".join(cells[len(names) :]).strip() or (len(cells) < named and "".join(cells).strip()):
            raise DataError(
                f"{name}, line {lines[row]} has {len(cells)} fields, and not {named}. "
                f"Mend or delete the line, quote values that contain {delimiter!r}, or set "
                "`delimiter` or `skip_lines`."
            )
    fields = [pc.utf8_trim_whitespace(cells) for cells in table.columns]
    is_filled = np.zeros(len(table), bool)
    for cells in fields:
        is_filled |= pc.not_equal(cells, "").to_numpy()
        if is_filled.all():
            return fields, lines
    return [cells.filter(is_filled) for cells in fields], lines[is_filled]
