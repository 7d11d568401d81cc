"""Finds the data files that a path names: a file, a folder, a glob, or what an archive holds."""

import re
import stat
from collections import defaultdict
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain, filterfalse
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from workloads.base import DataError
from workloads.readers.archives import decompressed, kind_of_archive, members
from workloads.readers.limits import Allowance
from workloads.readers.patterns import FIELD, Pattern, base_of, fields_in, found_files, is_hidden
from workloads.readers.source import Source
from workloads.readers.words import listed

AUDIO_SUFFIXES = (".wav", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".aif", ".aiff")
_DEEPEST_ARCHIVE = 3
#: Where a folder has the same data in several formats, the first of these is read.
_KINDS = (
    *(".parquet", ".arrow", ".feather", ".npz", ".ts", ".csv", ".tsv", ".jsonl", ".ndjson"),
    *(".arff", ".xlsx", ".xls", ".ods", ".svm", ".libsvm", "", ".dat", ".txt", ".json", ".log"),
    *(".zip", ".tar", ".tgz"),
)
_NOT_A_KIND = re.compile(r"(\.(data|train|trn|tra?|test|tst|tes|t|val))?(\.(gz|bz2|xz|zst))?$")
_DOCUMENT = re.compile(
    r"(read_?me|licen[cs]e|citation|changelog|dataset_(infos?|dict))\b.*|index|state\.json"
    r"|.*\.(names|md|rst|info|pdf|docx?|html?|py|ipynb|ya?ml)"
)
_SPLIT_WORD = re.compile(
    r"(?<![a-z])(?:data)?(?:(?P<train>train(?:ing)?)|(?P<test>test(?:ing)?)"
    r"|(?P<validation>val(?:id(?:ation)?)?|dev(?![-_ ]?\d{1,4}\b)))(?![a-z])"
    r"|\.(?:(?P<train_>trn|tra?)|(?P<test_>tst|tes|t))(?=\.|$)",
    re.IGNORECASE,
)


def split_in(name: str) -> str | None:
    """'train', 'test' or 'validation', by the last such word in a path."""
    words = [match.lastgroup or "" for match in _SPLIT_WORD.finditer(name)]
    return words[-1].rstrip("_") if words else None


def without_split(name: str) -> str:
    """What a training file's path and its test file's have in common."""
    bare = _SPLIT_WORD.sub("", _NOT_A_KIND.sub("", name))
    return "/".join(filter(None, (part.strip("_-. ") for part in bare.split("/"))))


@contextmanager
def refusing_os_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        raise DataError(f"cannot read {error.filename or path}: {cause}. Check the path.") from None


def splits_by_name(names: list[str], warnings: list[str]) -> dict[str, str]:
    """The split of each file that is used, or nothing if the names do not tell."""
    words = {name: split_in(name) for name in names}
    found = set(words.values())
    if "train" in found and found & {"test", "validation"}:
        others = [name for name, word in words.items() if word is None]
        if others:
            warnings.append(f"Left out {listed(others, 4)}: not named for training or testing.")
        return {name: word for name, word in words.items() if word}
    if found == {"test", None}:
        return {name: word or "train" for name, word in words.items()}
    return {}


def files_on_disk(path: Path, warnings: list[str] | None = None) -> dict[str, Path]:
    """By their paths from the folder that `path` names, in an order that all hosts share."""
    base = base_of(path)
    if not base.is_dir():
        return {path.name: path}
    depth = len(base.parts)
    files = {"/".join(file.parts[depth:]): file for file in found_files(path)}
    if fields_in(path):
        pattern = Pattern(path)
        files = {name: file for name, file in files.items() if pattern.match(name)}
        # A file that is spelled otherwise must not vanish unnoticed. Brackets choose on purpose.
        beside = chain(*map(Path.iterdir, {file.parent for file in files.values()}))
        suffix = path.suffix.lower()
        alike = {"/".join(file.parts[depth:]) for file in beside if file.suffix.lower() == suffix}
        others = sorted(filterfalse(is_hidden, alike - files.keys()))
        if warnings is not None and others and "[" not in pattern.text:
            warnings.append(f"Left out {listed(others, 4)}: not named like {pattern.text}.")
    if not files:
        mend = "Check `path`."
        if "{" in FIELD.sub("", str(path)):
            mend = "The fields are {label}, {node}, {split} and {id}. For any other part, write *."
        elif fields_in(path):
            mend = f"The folder has {listed(list(files_on_disk(base))[:3])}."
        raise DataError(f"there is no file in or like {path}. {mend}")
    return files


def clip_files(path: Path, warnings: list[str], without: Container[Path] = ()) -> dict[str, Path]:
    """The files of the commonest kind, where all audio is one kind. `without` has real paths."""
    files = files_on_disk(path, warnings)
    names = [name for name in files if not without or files[name].resolve() not in without]
    if not names:
        raise DataError(f"{path} has no clips. Check `path`.")
    known = ("audio", ".mat", ".npy", *_KINDS)  # a clip may have a header or a picture beside it
    best = _one_kind(names, lambda k, own: (k in known, len(own), k in known[:3]), warnings)
    return {name: files[name] for name in best}


def source_of(name: str, path: Path) -> Source:
    """One that holds nothing in memory, and so is decompressed anew whenever it is opened."""
    plain = Source(name, partial(_open, path))
    if not name.endswith((".gz", ".bz2", ".xz", ".zst")):
        return plain
    return Source(name, lambda: decompressed(plain, Allowance(name, path.stat().st_size)).open())


def data_files(files: dict[str, Path], warnings: list[str], chosen: bool) -> Iterator[Source]:
    """Unpacked, and without a folder's documents. Files that a glob has `chosen` all count."""
    for name in _visible(list(files)) if chosen else tables_among(list(files), warnings):
        path = files[name]
        source = Source(name, partial(_open, path))
        yield from _unpacked(source, Allowance(name, path.stat().st_size), warnings, 0)


def _open(path: Path) -> BinaryIO:
    if not stat.S_ISREG(path.stat().st_mode):
        raise DataError(f"{path} is no regular file. Save the data in one.")
    return path.open("rb")


def _unpacked(
    source: Source, allowance: Allowance, warnings: list[str], depth: int
) -> Iterator[Source]:
    source = decompressed(source, allowance)
    if kind_of_archive(source) != "archive":
        yield source
        return
    by_name = {member.name: member for member in members(source, allowance)}
    if depth == _DEEPEST_ARCHIVE or not by_name:
        raise DataError(f"{source.name} is an archive that is empty, or nested too deeply.")
    for name in tables_among(sorted(by_name), warnings):
        yield from _unpacked(by_name[name], allowance, warnings, depth + 1)


def _visible(names: list[str]) -> list[str]:
    """The names that no system or editor has left behind, or else all."""
    return list(filterfalse(is_hidden, names)) or names


def tables_among(names: list[str], warnings: list[str]) -> list[str]:
    """The files of one kind: that which has train and test in its names, or else the commonest."""

    def merit(kind: str, own: list[str]) -> tuple[int, ...]:
        marked = sum(split_in(name) is not None for name in own)
        return kind in _KINDS, marked, len(own) * (not marked), -(*_KINDS, kind).index(kind)

    return _one_kind(names, merit, warnings)


def _one_kind(
    names: list[str], merit: Callable[[str, list[str]], tuple[int, ...]], warnings: list[str]
) -> list[str]:
    """The files of the kind with the most merit, without a folder's documents."""
    last = {name: name.rpartition("/")[2].lower() for name in _visible(names)}
    kinds = defaultdict(list)
    for name in [name for name in last if not _DOCUMENT.fullmatch(last[name])] or last:
        suffix = PurePosixPath(_NOT_A_KIND.sub("", last[name])).suffix
        kinds["audio" if suffix in AUDIO_SUFFIXES else suffix].append(name)
    best = kinds.pop(max(kinds, key=lambda kind: merit(kind, kinds[kind])))
    if kinds:
        others = listed(list(chain(*kinds.values())), 4)
        warnings.append(f"Left out {others}: unlike {best[0]!r}. A glob as `path` chooses others.")
    return best
