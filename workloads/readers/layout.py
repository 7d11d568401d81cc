"""Finds how delimited text is laid out, and mends the habits that a CSV parser would misread."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import dropwhile, islice

from workloads.base import DataError
from workloads.readers.header import Header, Record, count_numbers, find_header
from workloads.readers.source import Hints, Source

WHITESPACE = "whitespace"
HEAD_RECORDS = 200

_STRAY_QUOTE = re.compile(rb'(?:^|\t) *"(?!(?:[^"\n]|"")*+" *(?:\t|$))', re.MULTILINE)
_DELIMITERS = "\t;|,"  # the comma is last, since it also stands inside numbers


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    quotes: bool = True  # whether quotation marks enclose values, or are part of them

    def records(
        self, data: bytes, name: str, skip: int = 0, strict: bool = False
    ) -> Iterator[Record]:
        """Those that are not empty."""
        reader = csv.reader(
            map(bytes.decode, islice(io.BytesIO(data), skip, None)),
            delimiter=self.delimiter,
            quoting=csv.QUOTE_MINIMAL if self.quotes else csv.QUOTE_NONE,
            skipinitialspace=True,
            strict=strict,
        )
        line = skip
        try:
            for cells in reader:
                line = skip + reader.line_num
                if any(map(str.strip, cells)):
                    yield line, cells
        except csv.Error as error:
            raise DataError(
                f"{name}, line {line + 1}: a quote is left open or misplaced, or a value is too "
                f'long ({error}). Close the quote, and double any " inside a quoted value.'
            ) from None


def dialect_of(data: bytes, delimiter: str) -> Dialect:
    """Much tab-separated text is never quoted, and then every line has the same number of tabs."""
    if delimiter != "\t" or b'"' not in data or b"\t" not in data or not _STRAY_QUOTE.search(data):
        return Dialect(delimiter)
    tabs = [line.count(b"\t") for line in io.BytesIO(data) if line.strip()]
    usual = Counter(tabs).most_common(1)[0][0]
    below_title = dropwhile(lambda count: count != usual, tabs)
    return Dialect(delimiter, quotes=any(count != usual for count in below_title))


def first_lines(data: bytes) -> list[bytes]:
    return list(islice(io.BytesIO(data), 2 * HEAD_RECORDS))


def without_terminators(data: bytes) -> bytes:
    """Some loggers end each record with a semicolon, and now and then forget the new line."""
    lines = [line for line in map(bytes.strip, first_lines(data)) if line]
    ended = sum(line.endswith(b";") and line.count(b";") == 1 for line in lines)
    if 2 * ended <= len(lines):
        return data
    return re.sub(rb"(?<=[\d,]);(?=\d)", b"\n", re.sub(rb"(?m);[ \t]*$", b"", data))


def tabs_for_whitespace(data: bytes) -> bytes:
    """One tab for each run of spaces and tabs between values. Lines keep their numbers."""
    # NumPy's savetxt puts "# " before the header, and that is no column.
    lines = (b"#" + line[2:] if line.startswith(b"# ") else line for line in io.BytesIO(data))
    return b"\n".join(
        b"\t".join(re.findall(rb'"[^"]*"(?!\S)|\S+', line) if b'"' in line else line.split())
        for line in lines
    )


@dataclass(frozen=True)
class Layout:
    dialect: Dialect
    header: Header
    head: list[Record]

    def body(self, data: bytes, name: str, strict: bool) -> Iterator[Record]:
        return self.dialect.records(data, name, self.header.line, strict)


def laid_out(source: Source, hints: Hints) -> tuple[bytes, Layout, list[str]]:
    """The text as a CSV parser can take it, and how it is laid out."""
    data, warnings = source.utf8(hints.encoding)
    if not data or data.isspace():
        raise DataError(f"{source.name} is empty")
    if hints.delimiter != ";":
        data = without_terminators(data)
    layouts, failure, start = [], None, b"".join(first_lines(data.lstrip()))
    for delimiter in "" if hints.delimiter == WHITESPACE else hints.delimiter or _DELIMITERS:
        if delimiter.encode() not in start:
            continue
        try:
            layouts.append(_layout(data, dialect_of(data, delimiter), source.name, hints))
        except DataError as error:
            failure = error
    best = max(
        filter(None, layouts),
        key=lambda layout: (layout.header.has_label, layout.header.regular_share),
        default=None,
    )
    if (
        hints.delimiter in (None, WHITESPACE)
        and (best or not failure)
        and re.search(rb"[ \t]", start)
    ):
        spaced = _spaced_layout(data, source.name, hints)
        if spaced and (best is None or _fits_better(spaced, best)):
            return tabs_for_whitespace(data), spaced, warnings
    if best is None or _is_prose(best):
        raise failure or DataError(
            f"{source.name} reads as a single column. It needs a label and a feature. If it has "
            "them, set `delimiter` to the character between values. For prose, set `name: text`."
        )
    return data, best, warnings


def _is_prose(layout: Layout) -> bool:
    whole_lines = sum(len(cells) == 1 for _, cells in layout.head)
    return not layout.header.has_label and 2 * whole_lines > len(layout.head)


def _layout(data: bytes, dialect: Dialect, name: str, hints: Hints) -> Layout | None:
    head = list(islice(dialect.records(data, name), HEAD_RECORDS))
    if not head:
        raise DataError(f"{name} is empty")
    numbers_may_split = dialect.delimiter == "," and b'\n"' not in data[: 1 << 16]
    header = find_header(head, hints, numbers_may_split)
    return Layout(dialect, header, head) if header else None


def _spaced_layout(data: bytes, name: str, hints: Hints) -> Layout | None:
    try:
        start = tabs_for_whitespace(b"".join(first_lines(data)))
        layout = _layout(start, Dialect("\t"), name, hints)
    except DataError:
        return None
    # Lines of prose also have spaces, but seldom equally many.
    return layout if layout and layout.header.regular_share > 0.6 else None


def _fits_better(spaced: Layout, other: Layout) -> bool:
    """Spaces also stand inside values and around delimiters, so they need a reason to win."""
    if other.header.regular_share < 0.5 or spaced.header.has_label > other.header.has_label:
        return spaced.header.has_label >= other.header.has_label
    if other.dialect.delimiter != "\t" or spaced.header.regular_share < 1:
        return False
    width = sum(map(bool, other.header.names))
    rows = [cells for line, cells in other.head if line > other.header.line]
    doubled_tabs = any("".join(cells[width:]).strip() and "" in cells[1:-1] for cells in rows)
    hidden_numbers = count_numbers(spaced.head[-1][1]) - count_numbers(other.head[-1][1])
    return doubled_tabs or (hidden_numbers >= 2 and not other.header.has_label)
