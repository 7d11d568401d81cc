"""Excel and OpenDocument. A sheet is read as the CSV that it would be saved as."""

import csv
import io
import re
from dataclasses import replace
from functools import partial

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from workloads.base import DataError
from workloads.readers.archives import members
from workloads.readers.delimited import read_delimited
from workloads.readers.frames import name_key
from workloads.readers.hints import Hints, Remarks
from workloads.readers.limits import Allowance
from workloads.readers.source import Source
from workloads.readers.words import listed


def read_workbook(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    data, text = source.read(), io.StringIO()
    for part in members(source, Allowance(source.name, len(data))):
        part.open()  # The library unpacks without a limit, so the bytes are counted first.
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [n for n in book.sheet_names if name_key(hints.sheet or n) == name_key(n)]
        sheets = [sheet for sheet in map(book.get_sheet_by_name, names) if sheet.height > 1]
        if not sheets:
            raise DataError(
                f"{source.name} has no rows in {hints.sheet or 'any sheet'}. Its sheets are "
                f"{listed(book.sheet_names)}."
            )
        sheet = max(sheets, key=lambda sheet: sheet.height * sheet.width)
        text.write("\n" * (sheet.start or (0, 0))[0])  # so that lines count as rows do
        csv.writer(text, delimiter="\t").writerows(map(_spelled, row) for row in sheet.to_python())
    except CalamineError as error:
        raise DataError(
            f"{source.name} is damaged, locked or no workbook ({error}). Save the sheet as CSV."
        ) from None
    if others := [other.name for other in sheets if other is not sheet]:
        remarks.warnings.append(
            f"Read the largest sheet of {source.name}, {sheet.name!r}, and not {listed(others)}. "
            "To read another, set `sheet`."
        )
    saved = Source(source.name, partial(io.BytesIO, text.getvalue().encode()))
    return read_delimited(saved, replace(hints, encoding="utf-8", delimiter="\t"), remarks, "row")


def _spelled(cell: object) -> str:
    if not isinstance(cell, float):
        return str(cell)
    if cell.is_integer() and abs(cell) < 2**53:
        return f"{cell:.0f}"
    return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell))  # 1.234 could pass for a thousand
