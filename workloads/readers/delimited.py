"""CSV, TSV and whitespace-separated text as people save them, and sheets. The cells stay text."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from functools import partial, reduce
from itertools import chain, dropwhile, islice, repeat, zip_longest
from operator import not_
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from python_calamine import CalamineWorkbook

from workloads.base import DataError, Remarks, listed, refusing
from workloads.readers.frames import cell_error, declare, frame_of, name_key
from workloads.readers.header import COMMENT, Header, read_header
from workloads.readers.limits import Allowance
from workloads.readers.listing import kind_of_archive, members
from workloads.readers.source import Hints, Source

_HEAD_RECORDS = 200
_SNIFFED_BYTES = 10_000
_STRAY_QUOTE = re.compile(rb'(?:^|\t) *"(?!(?:[^"\n]|"")*+" *(?:\t|$))', re.MULTILINE)
#: One name, above lines that may each be one number or two.
_COMMAS_OR_DECIMALS = re.compile(rb"[^-\d,#\n][^,\n]*\n(-?\d+,\d+\n)+[-\d,]*")
_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "average", "mean"}


class _Text(NamedTuple):
    """Delimited text as a CSV parser can take it. Its lines have the numbers of the file's."""

    name: str
    data: bytes
    delimiter: str
    quote: str | None

    def records(self, strict: bool = False) -> Iterator[tuple[int, list[str]]]:
        """The first line and the trimmed cells of each record that is not empty."""
        lines, line = map(bytes.decode, io.BytesIO(self.data)), 1
        reader = csv.reader(lines, delimiter=self.delimiter, quotechar=self.quote, strict=strict)
        try:
            for cells in reader:
                if "".join(cells).strip():
                    yield line, list(map(str.strip, cells))
                line = reader.line_num + 1
        except csv.Error as error:
            problem = f"a quote is left open or misplaced, or a value is too long ({error})"
            raise DataError(f"{self.name}, line {line}: {problem}. Mend it.") from None

    def fields(self, header: Header) -> tuple[list[pa.ChunkedArray], np.ndarray]:
        """The trimmed fields of the rows below the header, and the line of each row."""
        names, named = list(map(str, range(header.width))), len(header.names)
        odd: dict[int, list[str]] = {}  # the rows with another number of fields, by position

        def set_aside(row: pyarrow.csv.InvalidRow) -> str:
            reader = csv.reader([row.text], delimiter=self.delimiter, quotechar=self.quote)
            odd[row.number - 1] = next(reader)
            return "skip"

        parsing = pyarrow.csv.ParseOptions(delimiter=self.delimiter, quote_char=self.quote or False)
        parsing.newlines_in_values = bool(self.quote)
        parsing.ignore_empty_lines, parsing.invalid_row_handler = False, set_aside
        reading = pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 22)
        types = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()))
        start = sum(map(len, islice(io.BytesIO(self.data), header.first_row - 1)))
        body = pa.BufferReader(pa.py_buffer(self.data)[start:])
        try:
            table = pyarrow.csv.read_csv(body, reading, parsing, types)
        except pa.ArrowInvalid as error:
            deque(self.records(strict=True), maxlen=0)  # which names the line of an open quote
            raise DataError(f"{self.name} has a line of over 4 MiB ({error}).") from None
        if odd:
            fitted = [dict(zip(names, chain(r, repeat("")), strict=False)) for r in odd.values()]
            table = pa.concat_tables([table, pa.Table.from_pylist(fitted)])
            places = np.append(np.delete(np.arange(len(table)), list(odd)), list(odd))
            table = table.take(np.argsort(places))
        fields, lines = table.columns, header.first_row + np.arange(len(table))
        del table  # so that each column's memory serves the next
        if self.quote and self.data.count(b"\n", start, -1) >= len(lines):
            # A value has several lines, or else an open quote has swallowed some.
            deque(self.records(strict=True), maxlen=0)
            breaks = sum(pc.count_substring(cells, "\n").to_numpy() for cells in fields)
            lines += np.cumsum(breaks) - breaks
        for row, cells in odd.items():
            needless = cells[len(names) :] if len(cells) >= named else cells
            if "".join(needless).strip():
                problem = f"line {lines[row]} has {len(cells)} fields, and not {named}"
                mend = f"quote values with {self.delimiter!r}, or set `delimiter` or `skip_lines`"
                raise DataError(f"{self.name}, {problem}. Mend it, {mend}.")
        for at, cells in enumerate(fields):
            # Trimming is slow, and most columns have no space. Bytes beyond ASCII are negative.
            texts = (np.frombuffer(part.buffers()[2] or b"", np.int8) for part in cells.chunks)
            if any(text.min(initial=127) <= ord(" ") for text in texts):
                fields[at] = pc.utf8_trim_whitespace(cells)
        return fields, lines


def read_delimited(
    source: Source, hints: Hints, remarks: Remarks, unit: str = "line"
) -> pd.DataFrame:
    name, text = source.name, _text(source, hints, remarks)
    header = read_header(name, dict(islice(text.records(), _HEAD_RECORDS)), hints, remarks)
    fields, lines = text.fields(header)
    for row in [[""] * len(fields), *header.rows]:  # Files that were joined have the header again.
        if pc.index(fields[0], row[0]).as_py() >= 0:
            is_kept = reduce(pc.or_, map(pc.not_equal, fields, row)).to_numpy()
            fields, lines = [cells.filter(is_kept) for cells in fields], lines[is_kept]
            remarks.notes += ["Left out the header's repeats."] * (any(row) and not is_kept.all())
    columns = {}
    for at, (column, cells) in enumerate(zip_longest(header.names, fields)):
        filled = 0 if column else pc.index(pc.not_equal(cells, ""), True).as_py()
        if not column and at == 0:
            remarks.notes.append("Left out the first column, which has no name, as an index.")
        elif not column and filled >= 0 and header.is_given:
            problem = f"{unit} {lines[filled]}: field {at + 1} holds {cells[filled].as_py()!r}"
            mend = f"Quote values with {text.delimiter!r}, or set `header` and `skip_lines`."
            raise DataError(f"{name}, {problem}, but has no name. {mend}")
        elif filled >= 0:  # It may have been empty in the first rows.
            columns[column or str(at)] = cells
    frame = frame_of(name, columns, unit, lines, delimiter=text.delimiter, typed=False)
    declare(frame, has_header=header.is_given, first_position=int(not header.names[0]))
    column, cells = next(iter(columns.items()))
    last = "".join(cells[-1:].to_pylist())
    if name_key(last).rstrip(":") in _TOTALS and pc.index(cells, last).as_py() == len(cells) - 1:
        raise cell_error(frame, -1, column, f"{last!r} marks a summary row. Delete it.")
    return frame


def _text(source: Source, hints: Hints, remarks: Remarks) -> _Text:
    data = source.utf8(hints.encoding, remarks.warnings)
    if hints.skip_lines:
        data = re.sub(rb".*\n", b"\n", data, count=hints.skip_lines)
    # Some loggers end each record with a semicolon, and now and then forget the new line.
    ends = re.findall(rb"(?m)^[^;\n]+; *$", data[:_SNIFFED_BYTES])
    if 2 * len(ends) > data.count(b"\n", 0, _SNIFFED_BYTES) and hints.delimiter != ";":
        data = re.sub(rb"(?<=[\d,]);(?=\d)", b"\n", re.sub(rb"(?m);[ \t]*$", b"", data))
    if not hints.delimiter and _COMMAS_OR_DECIMALS.fullmatch(data[:_SNIFFED_BYTES]):
        mend = "If it is, set `delimiter` to ';', and else to ','."
        raise DataError(f"{source.name} may be one column with decimal commas. {mend}")
    delimiter = hints.delimiter or _sniffed(data)
    quote = '"' if b'"' in data else None
    if delimiter in (" ", "whitespace"):
        # NumPy's savetxt puts "# " before the header, and that is no column.
        lines = data.replace(b"# ", b"#").split(b"\n")
        split = re.compile(rb'"[^"]*"(?!\S)|\S+').findall if quote else bytes.split
        data, delimiter = b"\n".join(b"\t".join(split(line)) for line in lines), "\t"
    elif quote and f'{delimiter} "'.encode() in data:
        spaced = rf'(?m)(^|{re.escape(delimiter)}) *("(?:[^"]|"")*+")'
        data = re.sub(spaced.encode(), rb"\1\2", data)
    if quote and delimiter == "\t" and _STRAY_QUOTE.search(data):
        # Much tab-separated text is never quoted, and then each line has equally many tabs.
        tabs = dropwhile(not_, (line.count(b"\t") for line in io.BytesIO(data) if line.strip()))
        if len(set(tabs)) == 1:
            quote = None
    return _Text(source.name, data, delimiter, quote)


def _sniffed(data: bytes) -> str:
    start = data[:_SNIFFED_BYTES].decode(errors="ignore")
    lines = [line for line in start.split("\n") if line.strip() and not COMMENT.match(line)]
    if len(data) > _SNIFFED_BYTES:
        lines = lines[:-1] or lines  # The last is cut short.
    sample = "\n".join(lines) or start
    marks = [mark for mark in "\t;|," if mark in sample]
    # Spaces also stand inside dates and sentences, so they need a reason to be offered.
    if not any(all(mark in line for line in lines) for mark in marks):
        marks.append(" ")
    elif "\t" in marks and re.search(r"(?m)^ *-?\d+\.\d+ +-?\d", sample):
        return "whitespace"
    if len(marks) == 1:
        return marks[0]
    from clevercsv import Detector  # late, as importing it takes a quarter of a second

    dialect = Detector().detect(sample, delimiters=marks)
    return (dialect and dialect.delimiter) or ","


def read_workbook(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    """A sheet of Excel or OpenDocument, as the CSV that it would be saved as."""
    data, text = source.read(), io.StringIO()
    if kind_of_archive(source):  # The library unpacks without a limit, so the bytes are counted.
        for part in members(source, Allowance(source.name, len(data))):
            part.open()
    with refusing(f"{source.name} is damaged, locked or no workbook", "Save the sheet as CSV."):
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [n for n in book.sheet_names if name_key(hints.sheet or n) == name_key(n)]
        sheets = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height > 1]
    if not sheets:
        wanted, names = hints.sheet or "any sheet", book.sheet_names
        raise DataError(f"{source.name} has no rows in {wanted}. Its sheets are {listed(names)}.")
    sheet, *others = sorted(sheets, key=lambda sheet: -sheet.height * sheet.width)
    if others:
        told = f"{sheet.name!r}, and not {listed([other.name for other in others])}"
        remarks.warnings.append(f"Read the largest `sheet` of {source.name}, {told}.")
    text.write("\n" * (sheet.start or (0, 0))[0])  # so that lines count as rows do
    csv.writer(text, delimiter="\t").writerows(map(_spelled, row) for row in sheet.to_python())
    saved = Source(source.name, partial(io.BytesIO, text.getvalue().encode()))
    return read_delimited(saved, replace(hints, encoding="utf-8", delimiter="\t"), remarks, "row")


def _spelled(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    if cell.is_integer() and abs(cell) < 2**53:
        return f"{cell:.0f}"
    return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell))  # 1.234 could pass for a thousand
