"""Finds the header of delimited text, or finds that there is none."""

import re
from collections import Counter
from dataclasses import dataclass

from workloads.readers.source import Hints
from workloads.readers.table import MISSING_NUMBER, USUAL_LABELS, as_position, name_key

Record = tuple[int, list[str]]  # the line that it ends on, and its cells

_NUMBER = re.compile(r"[-+−]?[.,]?\d[\d.,]*(e[-+]?\d+)?|true|false|[-+]?inf", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//")  # but not a spreadsheet's #DIV/0!


@dataclass(frozen=True)
class Header:
    names: list[str]  # one a field, so possibly empty
    line: int  # the last before the rows
    is_present: bool
    lines_above: int
    has_label: bool
    has_row_names: bool
    regular_share: float  # of the first rows, those that have the usual number of fields


def find_header(head: list[Record], hints: Hints, numbers_may_split: bool) -> Header | None:
    """None if the records do not have two columns."""
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in head]
    # A title fills one cell or a few, even where a spreadsheet pads it with delimiters.
    usual = sorted(filled)[len(filled) // 2]
    wide = [index for index, count in enumerate(filled) if count >= 2 and 2 * count >= usual]
    if not wide:
        return None
    rows = [[cell.strip() for cell in cells] for _, cells in head]
    width = Counter(len(rows[index]) for index in wide[len(wide) // 2 :]).most_common(1)[0][0]
    wide = [i for i in wide if not _is_comment(rows[i]) or len(rows[i]) == width] or wide
    plain = [i for i in wide if not _is_comment(rows[i])] or wide
    fitting = [i for i in plain if filled[i] >= usual - 1 and len(rows[i]) <= width] or plain
    if hints.header is False or isinstance(hints.header, tuple):
        return _absent(head, plain, width)

    by_name = hints.label is not None and not _is_position(hints.label, width)
    labels = {name_key(hints.label or "")} if by_name else set(USUAL_LABELS)
    labelled = [index for index in wide if labels & set(map(name_key, rows[index]))]
    # A name that recurs is a value, and marks no header. Nor does one that follows other rows.
    is_marked = len(labelled) == 1 and (
        labelled[0] <= fitting[0] or not _is_a_row(rows[labelled[0]], rows[labelled[0] + 1 :])
    )
    index = labelled[0] if is_marked else fitting[0]
    if labelled[:1] == [plain[0]] and filled[plain[0]] >= usual - 1:
        index = index if is_marked else plain[0]
    is_named = index in labelled and (is_marked or by_name)
    if hints.header or is_named or not _is_a_row(rows[index], rows[index + 1 :]):
        return _present(head, index, index in labelled, numbers_may_split)
    return _absent(head, plain, width)


def count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell.strip())) for cell in cells)


def _is_comment(cells: list[str]) -> bool:
    return bool(_COMMENT.match(cells[0]))


def _is_position(label: str, width: int) -> bool:
    return (position := as_position(label)) is not None and -width <= position < width


def _is_a_row(first: list[str], rest: list[list[str]]) -> bool:
    """Whether it looks like the records below it, and not like their names."""
    if _counts_columns(first) and not (rest and _counts_columns(rest[0])):
        return False
    votes, words_above_numbers = 0, 0
    for index, cell in enumerate(first):
        below = [row[index] for row in rest if len(row) > index]
        below = [value for value in below if value not in MISSING_NUMBER]
        is_word = cell not in MISSING_NUMBER and not _NUMBER.fullmatch(cell)
        if is_word and cell not in below and 2 * count_numbers(below[:20]) > len(below[:20]):
            words_above_numbers += 1
        else:
            votes += _likeness(cell, below)
    if words_above_numbers:  # one may be a slip in a row of measurements
        has_fractions = any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in first)
        return words_above_numbers == 1 and has_fractions and votes >= 3
    return votes > 0


def _likeness(cell: str, below: list[str]) -> int:
    """1 if the cell is like the values below it, −1 if it is not, and 0 if they cannot tell."""
    if cell in MISSING_NUMBER or cell in below:
        return int(cell != "")
    if _NUMBER.fullmatch(cell):
        # Years and wavelengths serve as names, and lie far from the values that they name.
        numbers = [float(value) for value in below[:20] if re.fullmatch(r"-?\d+\.\d+", value)]
        is_far = (
            len(numbers) >= 10 and cell.isdecimal() and float(cell) > 10 * max(map(abs, numbers))
        )
        return -1 if is_far else 1
    # Dates and ids never recur, but keep their form.
    if re.sub(r"\d+", "0", cell) in {re.sub(r"\d+", "0", value) for value in below[:20]}:
        return 1
    return -1 if 2 * len(set(below)) <= len(below) else 0


def _counts_columns(cells: list[str]) -> bool:
    """Whether numbers serve as names: 0, 1, 2 from pandas, or a rising row of wavelengths."""
    numbers = [float(cell) for cell in cells if re.fullmatch(r"\d+(\.\d+)?", cell)]
    if len(numbers) >= 3 and numbers == list(range(len(numbers))):
        return True
    return len(numbers) >= 10 and numbers == sorted(set(numbers))


def _regularity(body: list[Record]) -> tuple[int, float]:
    width, count = Counter(len(cells) for _, cells in body).most_common(1)[0]
    return width, count / len(body)


def _absent(head: list[Record], candidates: list[int], width: int) -> Header:
    index = next((i for i in candidates if len(head[i][1]) >= width - 1), candidates[0])
    line, cells = head[index]
    usual, share = _regularity(head[index:])
    start = line - 1 - sum(cell.count("\n") for cell in cells)
    names = [str(position) for position in range(width)]
    # Fields after a last delimiter get no name.
    while not any("".join(row[len(names) - 1 :]).strip() for _, row in head[index:]):
        names.pop()
    names = _names_in_comment(head[:index], len(names)) or names
    names += [""] * (width - len(names))
    return Header(names, start, False, index, False, False, share if usual == width else 0.0)


def _names_in_comment(above: list[Record], count: int) -> list[str] | None:
    """A line such as `# t, x, y` names the columns, if it has a name for each."""
    for _, cells in reversed(above):
        names = [" ".join(cell.split()) for cell in (cells[0].strip().lstrip("#%"), *cells[1:])]
        names = names[:count] if not any(names[count:]) else names
        is_distinct = len(set(names) - {""}) == len(names) == count
        if cells[0].lstrip()[:1] in ("#", "%") and is_distinct and not count_numbers(names):
            return names
    return None


def _present(head: list[Record], index: int, has_label: bool, numbers_may_split: bool) -> Header:
    line, cells = head[index]
    body = head[index + 1 :]
    width, share = _regularity(body or head[index:])
    names = [" ".join(cell.split()) for cell in cells]
    while len(names) > width and not names[-1]:
        names.pop()
    has_row_names = len(names) == width - 1 and _start_with_row_names(body, numbers_may_split)
    share = share if width >= len(names) else 0.0
    names = ["", *names] if has_row_names else names + [""] * (width - len(names))
    return Header(names, line, True, index, has_label, has_row_names, share)


def _start_with_row_names(body: list[Record], numbers_may_split: bool) -> bool:
    """R's write.table starts each row with its name, and gives that column no heading."""
    first = [cells[0].strip() for _, cells in body]
    if len(set(first)) < len(first) or not all(cells[-1].strip() for _, cells in body):
        return False
    if not count_numbers(first):
        return True
    # An unquoted decimal comma also makes a row one field too long.
    counted = len(first) > 2 and first == [str(row + 1) for row in range(len(first))]
    return counted or (all(map(str.isdecimal, first)) and not numbers_may_split)
