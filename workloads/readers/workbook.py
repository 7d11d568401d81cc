"""Excel and OpenDocument workbooks. A sheet is read as the CSV that it would be saved as."""

import csv
import dataclasses
import io
import re
import zipfile
from functools import partial

from workloads.base import DataError
from workloads.readers.archives import check_zip
from workloads.readers.delimited import read_delimited
from workloads.readers.limits import Allowance
from workloads.readers.source import Hints, Source
from workloads.readers.table import Table, listed, name_key


def read_workbook(source: Source, hints: Hints) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    data = source.read()
    if data.startswith(b"PK"):
        parts = zipfile.ZipFile(io.BytesIO(data))
        Allowance(source.name, len(data)).spend(sum(part.file_size for part in parts.infolist()))
        check_zip(source.name, parts)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [name for name in book.sheet_names if _is_wanted(name, hints.sheet)]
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


def _is_wanted(name: str, wanted: str | None) -> bool:
    return wanted is None or name_key(name) == name_key(wanted)


def _spelled(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    if cell.is_integer() and abs(cell) < 2**53:
        return f"{cell:.0f}"
    return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell))  # 1.234 could pass for a thousand
