"""Excel and OpenDocument. A sheet is read as the CSV that it would be saved as."""

import csv
import io
import re
from dataclasses import replace
from functools import partial

import pandas as pd
from python_calamine import CalamineWorkbook

from workloads.base import DataError
from workloads.readers.archives import kind_of_archive, members
from workloads.readers.delimited import read_delimited
from workloads.readers.frames import name_key
from workloads.readers.hints import Hints, Remarks
from workloads.readers.limits import Allowance
from workloads.readers.source import Source, refusing
from workloads.readers.words import listed


def read_workbook(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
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
