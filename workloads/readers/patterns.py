"""Finds files by folder, or by wildcards and fields, as in clips/{label}_{node}_*.wav."""

import os
import re
import shlex
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from statistics import mode

from workloads.base import DataError, listed

FIELD = re.compile(r"\{(label|node|split|id)\}")
_TOKEN = re.compile(rf"{FIELD.pattern}|\*\*/|\*+|\[!?\]?[^]/]*\]|.", re.DOTALL)
_END_OF_RUN = r"(?:(?<=\d)(?!\d)|(?<=[^\W\d_])(?![^\W\d_]))"  # of digits, or of letters
#: Names that say who or what recorded, and not what happened.
OWNER = re.compile(
    r"(?i)(actor|sub(j(ect)?)?|speaker|user|person|participant|device|node|session|fold|id|p)"
    r"[-_ ]?\d+"
)
_SPLIT_WORD = re.compile(r"train(ing)?|test(ing)?|val(id(ation)?)?|dev", re.IGNORECASE)
#: Whether an operating system or an editor has left a file of that name behind.
is_hidden = re.compile(r"(?i)(^|/)(\.|~\$|(__macosx|thumbs\.db|desktop\.ini|@eadir)(/|$))").search


def entries(folder: Path | str) -> list[os.DirEntry[str]]:
    """What a folder holds and does not hide, in one order even where macOS decomposes accents."""
    try:
        kept = [entry for entry in os.scandir(folder) if not is_hidden(entry.name)]
    except OSError as error:
        raise DataError(f"cannot list {folder}: {error.strerror}. Check `path`.") from None
    return sorted(kept, key=lambda entry: unicodedata.normalize("NFC", entry.name))


def files_under(folder: str, ancestors: frozenset[str] = frozenset()) -> Iterator[os.DirEntry[str]]:
    real = os.path.realpath(folder)
    if real in ancestors:
        raise DataError(f"{folder} links to a folder above itself. Remove the link.")
    for entry in entries(folder):
        yield from files_under(entry.path, ancestors | {real}) if entry.is_dir() else [entry]


def is_pattern(path: Path) -> bool:
    """A file or folder that exists is none, whatever its name."""
    return bool(re.search(r"[*?\[]|\{\w+\}", str(path))) and not path.exists()


def base_of(path: Path) -> Path:
    """The folder that a pattern searches. Any other path is its own base."""
    return next(p for p in path.parents if p.is_dir()) if is_pattern(path) else path


def fields_in(path: Path) -> set[str]:
    return set(FIELD.findall(str(path.relative_to(base_of(path)))))


class Pattern:
    """The part of a path below its base. It matches names from there, with slashes."""

    def __init__(self, path: Path) -> None:
        self.text = unicodedata.normalize("NFC", path.relative_to(base_of(path)).as_posix())
        self.glob = re.sub(rf"\**({FIELD.pattern}\**)+", "*", self.text)
        separators = re.escape("".join(set(self.text) & set("_-. ")))
        self._tight = self._compiled(f"[^/{separators}]+?", "[^/]*?")
        self._short = self._compiled("[^/]+?", "[^/]*?")
        self._long = self._compiled("[^/]+", "[^/]*")

    def match(self, name: str) -> re.Match[str] | None:
        """A field takes as little as it can, and a separator only if it must."""
        name = unicodedata.normalize("NFC", name)
        return self._tight.fullmatch(name) or self._short.fullmatch(name)

    def blanked(self, name: str) -> str:
        """The name without its fields, so that a class `train` is not taken for a split."""
        name = unicodedata.normalize("NFC", name)
        match = self.match(name)
        for start, stop in map(match.span, match.groupdict()) if match else ():
            name = name[:start] + "_" * (stop - start) + name[stop:]
        return name

    def doubts(self, names: list[str]) -> list[str]:
        """A warning, if only some names have more separators than the pattern."""
        readings = ((n, self._short.fullmatch(n), self._long.fullmatch(n)) for n in names)
        odd = [name for name, a, b in readings if a and b and a.groups() != b.groups()]
        match = 0 < len(odd) < len(names) and self.match(odd[0])
        if not match:
            return []
        read = ", ".join(f"{field} {value!r}" for field, value in match.groupdict().items())
        told = f"{len(odd):,} names fit {self.text} in two ways. {odd[0]!r} is read as {read}."
        return [f"{told} If that is wrong, rename them, or give a side table as `labels`."]

    def _compiled(self, field: str, anything: str) -> re.Pattern[str]:
        regex, is_open = "", False
        for token in _TOKEN.finditer(self.text):
            text, name = token[0], token[1]
            was_open, is_open = is_open, bool(name) or text.strip("*") == ""
            regex += _END_OF_RUN * (was_open and is_open)  # as in {label}{id} for cat12
            if name:
                regex += f"(?P={name})" if f"<{name}>" in regex else f"(?P<{name}>{field})"
            elif len(text) > 2 and text[0] == "[":
                members = re.escape(text[1:-1].removeprefix("!")).replace(r"\-", "-")
                regex += f"[{'^' * (text[1] == '!')}{members}]"
            else:
                wildcards = {"**/": "(?:.*/)?", "?": "[^/]"}
                regex += anything if is_open else wildcards.get(text, re.escape(text))
        return re.compile(regex + "(?:/.*)?", re.DOTALL)  # a folder brings all that it holds


def found_files(path: Path) -> Iterator[Path]:
    """The file itself, or those in a folder, or those that a pattern's wildcards find."""
    matches = base_of(path).glob(Pattern(path).glob) if is_pattern(path) else [path]
    for match in sorted(matches):
        yield from map(Path, files_under(str(match))) if match.is_dir() else [match]


def suggest(names: list[str]) -> str | None:
    """A pattern whose {label} is the first part of these names that may be a class, if any may."""
    depth, suffix = mode((name.count("/"), Path(name).suffix) for name in names)
    alike = [n for n in names if n.count("/") == depth and n.endswith(suffix)]
    *folders, stems = zip(*(name.removesuffix(suffix).split("/") for name in alike), strict=True)
    pattern, labels = "", tuple[str, ...]()
    for values, after in [*((level, "/") for level in folders), *_parts(stems)]:
        field, distinct = "*", set(values)
        if 2 <= len(distinct) <= len(values) / 2:
            # A name that only repeats its folder's class is no node.
            is_new = len(set(zip(values, labels, strict=False))) > len(set(labels))
            if all(map(_SPLIT_WORD.fullmatch, distinct)):
                field = "{split}"
            elif all(map(OWNER.fullmatch, distinct)) or (is_new and not values[0].isdecimal()):
                field = "{node}"
            elif not labels:
                field, labels = "{label}", values
        pattern += ("*" if field in pattern else field) + after
    return re.sub(r"\*([-_. ]?\*)+$", "*", pattern) + suffix if labels else None


def _parts(stems: tuple[str, ...]) -> list[tuple[tuple[str, ...], str]]:
    """The values of each part that all these names have, and the separator after it."""
    split = [re.split(r"([-_. ]+)", stem, maxsplit=1) for stem in stems]
    if min(map(len, split)) == 1:
        split = [re.split(r"(?<=[^\W\d_])()(?=\d)", stem, maxsplit=1) for stem in stems]
    if min(map(len, split)) == 1 or len({pieces[1] for pieces in split}) > 1:
        return [(stems, "")]
    heads, (separator, *_), tails = zip(*split, strict=True)
    return [(heads, separator), *_parts(tails)]


def how_to_label(path: Path, names: list[str]) -> str:
    """Sentences that show the files, and how each can give one label."""
    examples = listed(names[:: max(1, len(names) // 3)][:3])
    told = f"It has {len(names):,} files, such as {examples}."
    side = "a table of file names and labels with workload.labels=FILE"
    pattern = suggest(names)
    if pattern is None:
        return f"{told} If each has one label, give {side}."
    told += " If their names hold the labels, say where with a pattern as the path:"
    return f"{told}\n  {shlex.quote(str(base_of(path) / pattern))}\nOr give {side}."
