"""Finds the header of delimited text among titles, comments, lines of units and rows.

The CSV sniffers of DuckDB and of the standard library take a padded title for the header, and
DuckDB's drops without a word all rows above the last that has another number of fields.
"""

import re
from itertools import compress, zip_longest
from statistics import median_high, mode
from typing import NamedTuple

from workloads.base import DataError, Remarks, listed
from workloads.readers import frames
from workloads.readers.frames import MISSING, MISSING_NUMBER, name_key
from workloads.readers.source import Hints

Rows = list[list[str]]

_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,]*(e[-+]?\d+)?|true|false|[-+]?inf", re.IGNORECASE)
COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//")  # but not a spreadsheet's #DIV/0!
_MOST_UNIT_LINES = 3


class Header(NamedTuple):
    names: list[str]  # empty for a column that has none
    is_given: bool  # by the file's header or by the user
    first_row: int  # its line
    width: int  # the usual number of fields, and no fewer than the names
    rows: Rows  # the header as the file has it, and its lines of units


def read_header(file: str, head: dict[int, list[str]], hints: Hints, remarks: Remarks) -> Header:
    """The header of a file, from its first records by line."""
    rows = list(head.values())
    if not rows:
        raise DataError(f"{file} is empty")
    widths = [len(cells) for cells in rows[len(rows) // 2 :]]
    width = mode(widths)
    is_text = width == 1 and not _are_numbers([cells[0] for cells in reversed(rows)])
    if is_text or 2 * widths.count(width) < len(widths):
        mend = "If it is a table, set `delimiter` or `skip_lines`. For prose, set `name: text`."
        raise DataError(f"{file} reads as a single column, or as lines of any length. {mend}")
    labels = set(frames.USUAL_LABELS)
    if hints.label and frames.as_position(hints.label) not in range(-width, width):
        labels = {name_key(hints.label)}
    lines = _lines_but_repeats(head, labels)
    rows = [head[line] for line in lines]
    top, first = _positions(rows, hints, labels, width)
    if top == first > 0 and hints.header is None and not COMMENT.match(rows[top - 1][0]):
        words = re.split(r'[\t;|, "]', " ".join(rows[top - 1]))
        if labels & set(map(name_key, words)):
            problem = f"line {lines[top - 1]} names the label, but has not the rows' {width} fields"
            raise DataError(f"{file}, {problem}. Set `delimiter`, or else `skip_lines`.")
    if first == len(rows):
        raise DataError(f"{file} has a header but no rows")
    named = rows[top : top + 1] if top < first else rows[first:]
    count = max(at + 1 for cells in named for at, cell in enumerate(cells) if cell)
    names = rows[top][:count]
    numbers = [cells[0] for cells in rows[first : first + 5] if cells[count:] and cells[count]]
    if numbers == list("12345") and count == width - 1:
        names = ["", *names]  # R's write.table numbers its rows, and gives that column no name.
    if top == first:
        names = _names_of_rows(rows[:first], min(count, width))
        if names[0] == "0" and hints.header is None:
            remarks.notes.append("The first line looks like data, and is a row (`header`).")
    if top:
        remarks.notes.append(f"Left out what stands above line {lines[top]} (`skip_lines`).")
    for at in range(top + 1, first):
        remarks.notes.append(f"Left out line {lines[at]}, which has units: {listed(rows[at], 5)}.")
    if isinstance(hints.header, tuple):
        if len(hints.header) != len(names):
            raise DataError(f"`header` has {len(hints.header)} names, and {file} {len(names)}.")
        names = list(hints.header)
    names = frames.distinct_names(names, file)
    is_given = top < first or isinstance(hints.header, tuple)
    return Header(names, is_given, lines[first], max(width, len(names)), rows[top:first])


def _lines_but_repeats(head: dict[int, list[str]], labels: set[str]) -> list[int]:
    """The lines without a header's later copies, which would make it look like a row."""
    firsts = {tuple(cells): line for line, cells in reversed(head.items())}
    numeric = [_are_numbers(list(cells)) for cells in zip_longest(*firsts, fillvalue="")]

    def has_names(cells: list[str]) -> bool:
        has_label = not (labels - {"y"}).isdisjoint(map(name_key, cells))  # y may be a yes
        return has_label or any(map(_is_word, compress(cells, numeric)))

    return [n for n, cells in head.items() if firsts[tuple(cells)] == n or not has_names(cells)]


def _is_word(cell: str) -> bool:
    return cell not in MISSING_NUMBER and not _NUMBER.fullmatch(cell)


def _names_of_rows(above: Rows, count: int) -> list[str]:
    """The names in a comment such as `# t, x, y` that has one a column, or else the positions."""
    for cells in reversed(above):
        names = [cells[0].lstrip("#% ") or cells[0], *cells[1:]]  # A column may be named #.
        is_wordy = all(names[:count]) and not any(map(_NUMBER.fullmatch, names))
        if COMMENT.match(cells[0]) and is_wordy and len(set(names) - {""}) == count > 1:
            return names[:count]
    return list(map(str, range(count)))


def _positions(rows: Rows, hints: Hints, names: set[str], width: int) -> tuple[int, int]:
    """The positions of the header and of the first row of data, equal if there is no header."""
    filled = [sum(map(bool, cells)) for cells in rows]
    usual = median_high(filled)
    # A title fills one cell or a few, even where a spreadsheet pads it with delimiters.
    wide = [at for at, count in enumerate(filled) if count >= max(min(2, usual), usual / 2)]
    plain = [at for at in wide if not COMMENT.match(rows[at][0])] or wide
    start = next((at for at in plain if len(rows[at]) >= width - 1), plain[0])
    first = next((at for at in plain if filled[at] >= usual - 1 and len(rows[at]) <= width), start)
    if hints.skip_lines is not None:
        wide, start, first = [0], 0, 0
    if hints.header is False or isinstance(hints.header, tuple):
        return start, start

    words = {cell for at in wide for cell in rows[at] if cell.strip("+-.0123456789")}
    marks = names | {word for word in words if name_key(word) in names}
    labelled = [at for at in wide if not marks.isdisjoint(rows[at])]
    # A name that recurs is a value, and marks no header. Nor does one that follows other rows.
    if len(labelled) == 1 and (labelled[0] <= first or not _is_row(rows[labelled[0] :])):
        first = labelled[0]
    elif not hints.header and _is_row(rows[first:]):
        return start, start
    below = range(first + 1, min(first + 1 + _MOST_UNIT_LINES, len(rows)))
    return first, next((at for at in below if not _is_units(rows[at:])), below.stop)


def _columns(rows: Rows) -> list[tuple[str, list[str]]]:
    """Each cell of the first row, with the values below it."""
    columns = zip_longest(*rows, fillvalue="")
    return [(top, [cell for cell in rest if cell not in MISSING_NUMBER]) for top, *rest in columns]


def _are_numbers(cells: list[str]) -> bool:
    return 2 * sum(bool(_NUMBER.fullmatch(cell)) for cell in cells[:20]) > len(cells[:20])


def _is_units(rows: Rows) -> bool:
    """Whether the first row has words above the numbers, and is like the others in no column."""
    has_words = False
    for top, below in _columns(rows):
        if _are_numbers(below):
            if top in below or re.match(r"(?!1$|1/\D)[-+−.,]*\d", top):  # 1 and 1/s are units
                return False
            has_words |= top not in (*MISSING, "1")
        elif top not in MISSING_NUMBER and _likeness(top, below) > 0:
            return False
    return has_words


def _is_row(rows: Rows) -> bool:
    """Whether the first row looks like the others, and not like their names."""
    if _counts_columns(rows[0]) and not any(map(_counts_columns, rows[1:2])):
        return False
    votes, words_above_numbers = 0, 0
    for top, below in _columns(rows):
        if _is_word(top) and top not in below and _are_numbers(below):
            words_above_numbers += 1
        else:
            votes += _likeness(top, below)
    if words_above_numbers:  # one may be a slip in a row of measurements
        has_fractions = any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in rows[0])
        return words_above_numbers == 1 and has_fractions and votes >= 3
    return votes > 0


def _likeness(cell: str, below: list[str]) -> int:
    """1 if the cell is like the values below it, −1 if it is not, and 0 if they cannot tell."""
    if cell in MISSING_NUMBER or cell in below:
        return int(cell != "")
    if _NUMBER.fullmatch(cell):
        # Years and wavelengths serve as names, and lie far from the values that they name.
        sizes = [abs(float(value)) for value in below[:20] if re.fullmatch(r"-?\d+\.\d+", value)]
        return -1 if len(sizes) >= 10 and cell.isdecimal() and float(cell) > 10 * max(sizes) else 1
    # Dates and ids never recur, but keep their form.
    if re.sub(r"\d+", "0", cell) in {re.sub(r"\d+", "0", value) for value in below[:20]}:
        return 1
    return -int(2 * len(set(below)) <= len(below))


def _counts_columns(cells: list[str]) -> bool:
    """Whether numbers serve as names: 0, 1, 2 from pandas, or a rising row of wavelengths."""
    numbers = [float(cell) for cell in cells if re.fullmatch(r"\d+(\.\d+)?", cell)]
    if len(numbers) >= 3 and numbers == list(range(len(numbers))):
        return True
    return len(numbers) >= 10 and numbers == sorted(set(numbers))
