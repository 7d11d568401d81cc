"""CSV, TSV and whitespace-separated text as people save them, and workbooks. Gives text."""

import csv
import dataclasses
import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from workloads.base import DataError
from workloads.readers.archives import check_zip
from workloads.readers.header import Header
from workloads.readers.layout import Layout, laid_out
from workloads.readers.limits import Allowance
from workloads.readers.source import Hints, Source
from workloads.readers.table import Table, check_distinct, listed, name_key

_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "average"}


def read_delimited(source: Source, hints: Hints) -> Table:
    data, layout, warnings = laid_out(source, hints)
    header, delimiter = layout.header, layout.dialect.delimiter
    fields = _parse_quickly(data, layout) or _parse_carefully(data, layout, source.name)
    del data
    for index, cells in enumerate(fields):
        fields[index] = pc.utf8_trim_whitespace(cells)
    fields = _without_empty_rows(fields)
    if not len(fields[0]):
        raise DataError(f"{source.name} has a header but no rows")

    def locate(row: int) -> str:
        # Only an error needs a line number, so the file is read again rather than indexed.
        records = layout.body(laid_out(source, hints)[0], source.name, strict=False)
        return f"line {next(islice(records, row, None))[0]}"

    names = _names(header, hints, source.name)
    table = Table(source.name, {}, locate, delimiter, warnings=warnings)
    table.has_header = header.is_present or isinstance(hints.header, tuple)
    is_named = header.is_present or header.names[0] != "0"  # perhaps by a comment
    if header.lines_above > (is_named and not header.is_present):
        first = "the header" if header.is_present else "the first row"
        line = header.line + (not header.is_present)
        table.notes.append(f"Left out what stands above {first} on line {line}.")
    if not is_named and hints.header is None:
        table.notes.append("The first line looks like data, so it is read as a row (`header`).")
    for index, (name, cells) in enumerate(zip(names, fields, strict=True)):
        if name:
            table.columns[name] = cells
        elif index == 0 and header.has_row_names:
            table.notes.append("The header is one name short: left out R's row names.")
        elif (row := pc.index(pc.not_equal(cells, ""), True).as_py()) < 0:
            continue
        elif index == 0:
            table.notes.append("Left out the first column, which has no name, as an index.")
            table.first_position = 1
        elif not header.is_present:
            table.columns[str(index)] = cells
        elif _spills_from_text(cells, list(table.columns.values())[-1:]):
            table.warnings.append(
                f"Left out field {index + 1} of {source.name}, which has no name and holds the "
                f"ends of a few texts, as on {locate(row)}."
            )
        else:
            raise DataError(
                f"{source.name}, {locate(row)}: field {index + 1} holds {cells[row].as_py()!r}, "
                f"but the header on line {header.line} gives it no name. Name the column, or "
                f"quote values that contain {delimiter!r}."
            )
    _refuse_totals(table, *next(iter(table.columns.items())))
    return table


def _spills_from_text(cells: pa.ChunkedArray, before: list[pa.ChunkedArray]) -> bool:
    """A spreadsheet splits a last column of sentences at a comma that was not quoted."""
    is_rare = pc.mean(pc.not_equal(cells, "")).as_py() < 0.05
    return is_rare and any(pc.mean(pc.count_substring(c, " ")).as_py() > 3 for c in before)


def _names(header: Header, hints: Hints, file: str) -> list[str]:
    names = header.names
    if isinstance(hints.header, tuple):
        if len(hints.header) != (count := sum(map(bool, names))):
            raise DataError(f"`header` has {len(hints.header)} names, and {file} {count} columns.")
        names = [*hints.header, *names[count:]]
    check_distinct([name for name in names if name], file)
    return names


def _parse_quickly(data: bytes, layout: Layout) -> list[pa.ChunkedArray] | None:
    """By pyarrow, or None where rows are irregular or a quote may have swallowed some."""
    delimiter, has_quotes = layout.dialect.delimiter, layout.dialect.quotes and b'"' in data
    if has_quotes and re.search(b"[\n" + re.escape(delimiter.encode()) + b'] +"', data):
        return None
    start = sum(map(len, islice(io.BytesIO(data), layout.header.line)))
    names = [str(index) for index in range(len(layout.header.names))]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(data)[start:]),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 24),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, quote_char=has_quotes and '"', newlines_in_values=has_quotes
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if has_quotes and any(pc.any(pc.match_substring(c, "\n")).as_py() for c in table.columns):
        return None
    return table.columns


def _parse_carefully(data: bytes, layout: Layout, name: str) -> list[pa.ChunkedArray]:
    header = layout.header
    width = len(header.names)
    needed = max(index for index, column in enumerate(header.names) if column) + 1
    usual = f"the header on line {header.line} has" if header.is_present else "other lines have"

    def rows() -> Iterator[list[str]]:
        for line, cells in layout.body(data, name, strict=True):
            if len(cells) < needed or any(map(str.strip, cells[width:])):
                raise DataError(
                    f"{name}, line {line} has {len(cells)} fields, but {usual} {needed}. Mend or "
                    f"delete the line, and quote values that contain {layout.dialect.delimiter!r}."
                )
            yield cells[:width] + [""] * (width - len(cells))

    pieces: list[list[pa.Array]] = [[] for _ in range(width)]
    remaining = rows()
    while batch := list(islice(remaining, 10_000)):
        for piece, cells in zip(pieces, zip(*batch, strict=True), strict=True):
            piece.append(pa.array(cells, pa.string()))
    return [pa.chunked_array(piece, pa.string()) for piece in pieces]


def _without_empty_rows(fields: list[pa.ChunkedArray]) -> list[pa.ChunkedArray]:
    filled = pc.not_equal(fields[0], "")
    for cells in fields[1:]:
        if pc.all(filled).as_py():
            return fields
        filled = pc.or_(filled, pc.not_equal(cells, ""))
    return [cells.filter(filled) for cells in fields]


def _refuse_totals(table: Table, name: str, cells: pa.ChunkedArray) -> None:
    last = cells[-1].as_py()
    if name_key(last).rstrip(":") in _TOTALS and pc.index(cells, last).as_py() == len(cells) - 1:
        raise table.error(len(cells) - 1, name, f"{last!r} marks a summary row. Delete it.")


def read_workbook(source: Source, hints: Hints) -> Table:
    """A sheet of Excel or OpenDocument is read as the CSV that it would be saved as."""
    from python_calamine import CalamineError, CalamineWorkbook

    data = source.read()
    if data.startswith(b"PK"):
        parts = zipfile.ZipFile(io.BytesIO(data))
        Allowance(source.name, len(data)).spend(sum(part.file_size for part in parts.infolist()))
        check_zip(source.name, parts)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [n for n in book.sheet_names if name_key(hints.sheet or n) == name_key(n)]
        sheets = [book.get_sheet_by_name(name) for name in names]
        sheets = [sheet for sheet in sheets if sheet.height > 1]
        if not sheets:
            raise DataError(
                f"{source.name} has no sheet {f'{hints.sheet!r} ' if hints.sheet else ''}with "
                f"rows. Its sheets are {listed(book.sheet_names)}."
            )
        sheet = max(sheets, key=lambda sheet: sheet.height * sheet.width)
        text = io.StringIO("\n" * sheet.start[0] if sheet.start else "")  # lines count as rows do
        text.seek(0, io.SEEK_END)
        csv.writer(text, delimiter="\t").writerows(map(_spelled, row) for row in sheet.to_python())
    except CalamineError as error:
        raise DataError(
            f"{source.name} is damaged, locked or no workbook ({error}). Save the sheet as CSV."
        ) from None
    saved = Source(source.name, partial(io.BytesIO, text.getvalue().encode()))
    table = read_delimited(saved, dataclasses.replace(hints, encoding=None, delimiter="\t"))
    line = table.locate
    table.locate = lambda row: line(row).replace("line", "row")
    if others := [other.name for other in sheets if other is not sheet]:
        table.warnings.append(
            f"Read the largest sheet of {source.name}, {sheet.name!r}, and not {listed(others)}. "
            "To read another, set `sheet`."
        )
    return table


def _spelled(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    if cell.is_integer() and abs(cell) < 2**53:
        return f"{cell:.0f}"
    return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell))  # 1.234 could pass for a thousand
