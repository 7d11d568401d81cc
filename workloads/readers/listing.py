"""Finds the data files that a path names: a file, a folder, a glob, or what an archive holds."""

import re
import stat
from collections import defaultdict
from collections.abc import Container, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import BinaryIO

from workloads.base import DataError
from workloads.readers.archives import decompressed, kind_of_archive, members
from workloads.readers.image_files import CLUTTER, entries
from workloads.readers.limits import Allowance
from workloads.readers.patterns import (
    FIELD,
    Pattern,
    base_of,
    fields_in,
    found_files,
    how_to_label,
)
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
        raise DataError(
            f"cannot read {error.filename or path}: {error.strerror or error}. Check the path."
        ) from None


def splits_by_name(names: list[str], warnings: list[str]) -> dict[str, str]:
    """The split of each file that is used, or nothing if the names do not tell."""
    words = {name: split_in(name) for name in names}
    found = set(words.values())
    if "train" in found and found & {"test", "validation"}:
        if others := [name for name, word in words.items() if word is None]:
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
        folders = sorted({file.parent for file in files.values()})
        beside = (Path(entry) for folder in folders for entry in entries(folder))
        alike = {
            "/".join(f.parts[depth:]) for f in beside if f.suffix.lower() == path.suffix.lower()
        }
        others = sorted(alike - files.keys())
        if warnings is not None and others and "[" not in pattern.text:
            warnings.append(f"Left out {listed(others, 4)}: not named like {pattern.text}.")
    if not files:
        mend = "Check `path`."
        if "{" in FIELD.sub("", str(path)):
            mend = "The fields are {label}, {node}, {split} and {id}. For any other part, write *."
        elif fields_in(path) and (names := list(files_on_disk(base))):
            mend = how_to_label(base, names)
        raise DataError(f"there is no file in or like {path}. {mend}")
    return files


def clip_files(path: Path, warnings: list[str], without: Container[Path] = ()) -> dict[str, Path]:
    """The files of the commonest kind, where all audio is one kind. `without` has real paths."""
    files, kinds = files_on_disk(path, warnings), defaultdict(list)
    for name in _visible(list(files)):
        is_other = _DOCUMENT.fullmatch(_last_part(name)) and len(files) > 1
        if not is_other and not (without and files[name].resolve() in without):
            kinds["audio" if name.lower().endswith(AUDIO_SUFFIXES) else _kind(name)].append(name)
    if not kinds:
        raise DataError(f"{path} has no clips. Check `path`.")
    known = ("audio", ".mat", ".npy", *_KINDS)  # a clip may have a header or a picture beside it
    merits = {k: (k in known, len(own), k in known[:3]) for k, own in kinds.items()}
    best = kinds.pop(max(merits, key=merits.__getitem__))
    _warn_of_others(best[0], kinds, warnings)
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
    if kind_of_archive(source) not in ("zip", "tar"):
        yield source
        return
    by_name = {member.name: member for member in members(source, allowance)}
    if depth == _DEEPEST_ARCHIVE or not _visible(list(by_name)):
        raise DataError(f"{source.name} is an archive that is empty, or nested too deeply.")
    for name in tables_among(sorted(by_name), warnings):
        yield from _unpacked(by_name[name], allowance, warnings, depth + 1)


def _visible(names: list[str]) -> list[str]:
    def is_hidden(part: str) -> bool:
        return part.startswith((".", "~$")) or part.lower() in CLUTTER

    if len(names) == 1:
        return names
    return [name for name in names if not any(map(is_hidden, name.split("/")))]


def tables_among(names: list[str], warnings: list[str]) -> list[str]:
    """The files of one kind: that which has train and test in its names, or else the commonest."""
    names = _visible(names) or names
    kinds = defaultdict(list)
    for name in [n for n in names if not _DOCUMENT.fullmatch(_last_part(n))] or names:
        kinds[_kind(name)].append(name)

    def merit(kind: str) -> tuple[bool, int, int, int]:
        marked = sum(split_in(name) is not None for name in kinds[kind])
        rank = _KINDS.index(kind) if kind in _KINDS else len(_KINDS)
        return kind in _KINDS, marked, 0 if marked else len(kinds[kind]), -rank

    best = kinds.pop(max(kinds, key=merit))
    _warn_of_others(best[0], kinds, warnings)
    return best


def _warn_of_others(chosen: str, kinds: dict[str, list[str]], warnings: list[str]) -> None:
    if others := [name for group in kinds.values() for name in group]:
        warnings.append(
            f"Left out {listed(others, 4)}: not of the kind of {chosen!r}. "
            "To choose the files yourself, give a glob as `path`."
        )


def _kind(name: str) -> str:
    return PurePosixPath(_NOT_A_KIND.sub("", _last_part(name))).suffix


def _last_part(name: str) -> str:
    return name.rpartition("/")[2].lower()
