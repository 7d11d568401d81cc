"""Finds the data files that a path names: a file, a folder, a glob, or what an archive holds.

Compressed files and archives are unpacked in memory, and never onto the disk.
"""

import bz2
import gzip
import io
import lzma
import re
import stat
import tarfile
import zipfile
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from itertools import chain, filterfalse
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

import pyarrow as pa

from workloads.base import DataError, left_out, listed, refusing
from workloads.readers.limits import Allowance
from workloads.readers.patterns import FIELD, Pattern, base_of, fields_in, found_files, is_hidden
from workloads.readers.source import Source

_CODECS: dict[bytes, Callable[[BinaryIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"\x28\xb5\x2f\xfd": partial(pa.CompressedInputStream, compression="zstd"),
}
_DAMAGED = "is damaged, cut short or locked, and cannot be unpacked"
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
    r"(?i)(?<![a-z])(?:data)?(?:(?P<train>train(?:ing)?)|(?P<test>test(?:ing)?)"
    r"|(?P<validation>val(?:id(?:ation)?)?|dev(?![-_ ]?\d{1,4}\b)))(?![a-z])"
    r"|\.(?:(?P<train_>trn|tra?)|(?P<test_>tst|tes|t))(?=\.|$)"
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


def splits_by_name(path: Path, names: list[str]) -> dict[str, str]:
    """The split of each file that is named for one, or nothing if the names do not tell."""
    bare = map(Pattern(path).blanked, names) if fields_in(path) else names
    words = dict(zip(names, map(split_in, bare), strict=True))
    found = set(words.values())
    if "train" in found and found & {"test", "validation"}:
        return {name: word for name, word in words.items() if word}
    return {name: word or "train" for name, word in words.items() if found == {"test", None}}


def files_on_disk(path: Path, warnings: list[str], taken: Iterable[Path] = ()) -> dict[str, Path]:
    """The files but those `taken`, by their paths from the folder that `path` names, in order."""
    base, files = base_of(path), {path.name: path}
    if base.is_dir():
        files = {"/".join(file.parts[len(base.parts) :]): file for file in found_files(path)}
    if fields_in(path):
        pattern = Pattern(path)
        files = {name: file for name, file in files.items() if pattern.match(name)}
        # A file that is spelled otherwise must not vanish unnoticed. Brackets choose on purpose.
        folders = {file.parent for file in files.values() if "[" not in pattern.text}
        beside = (file for folder in folders for file in folder.iterdir())
        alike = (file for file in beside if file.suffix.lower() == path.suffix.lower())
        others = {"/".join(file.parts[len(base.parts) :]) for file in alike} - files.keys()
        warnings += left_out(sorted(filterfalse(is_hidden, others)), f"not like {pattern.text}")
    if not files:
        mend = "Check `path`."
        if "{" in FIELD.sub("", str(path)):
            mend = "The fields are {label}, {node}, {split} and {id}. For any other part, write *."
        elif fields_in(path):
            mend = f"The folder has {listed(list(files_on_disk(base, []))[:3])}."
        raise DataError(f"there is no file in or like {path}. {mend}")
    real = {file.expanduser().resolve() for file in taken}
    files = {name: file for name, file in files.items() if not real or file.resolve() not in real}
    if not files:
        raise DataError("`path` and `test_path` or `labels` name the same data. Give each its own.")
    return files


def clip_files(path: Path, warnings: list[str], taken: Iterable[Path] = ()) -> dict[str, Path]:
    """The files of the commonest kind, where all audio is one kind."""
    files = files_on_disk(path, warnings, taken)
    known = ("audio", ".mat", ".npy", *_KINDS)  # a clip may have a header or a picture beside it
    best = _one_kind(files, lambda k, own: (k in known, len(own), k in known[:3]), warnings)
    return {name: files[name] for name in best}


def source_of(name: str, path: Path) -> Source:
    """One that holds nothing in memory, and so is decompressed anew whenever it is opened."""
    plain = Source(name, partial(_open, path))
    if not name.endswith((".gz", ".bz2", ".xz", ".zst")):
        return plain
    return Source(name, lambda: decompressed(plain, Allowance(name, path.stat().st_size)).open())


def data_files(files: dict[str, Path], warnings: list[str], chosen: bool) -> Iterator[Source]:
    """Unpacked, and without a folder's documents. Files that a glob has `chosen` all count."""
    for name in _visible(files) if chosen else tables_among(files, warnings):
        source = Source(name, partial(_open, files[name]))
        yield from _unpacked(source, Allowance(name, files[name].stat().st_size), warnings)


def _open(path: Path) -> BinaryIO:
    if not stat.S_ISREG(path.stat().st_mode):
        raise DataError(f"{path} is no regular file. Save the data in one.")
    return path.open("rb")


def _unpacked(file: Source, room: Allowance, told: list[str], depth: int = 0) -> Iterator[Source]:
    source = decompressed(file, room)
    if kind_of_archive(source) != "archive":
        yield source
        return
    by_name = {member.name: member for member in members(source, room)}
    if depth == _DEEPEST_ARCHIVE or not by_name:
        raise DataError(f"{source.name} is an archive that is empty, or nested too deeply.")
    for name in tables_among(sorted(by_name), told):
        yield from _unpacked(by_name[name], room, told, depth + 1)


def _visible(names: Collection[str]) -> list[str]:
    """The names that no system or editor has left behind, or else all."""
    return list(filterfalse(is_hidden, names)) or list(names)


def tables_among(names: Collection[str], warnings: list[str]) -> list[str]:
    """The files of one kind: that which has train and test in its names, or else the commonest."""

    def merit(kind: str, own: list[str]) -> tuple[int, ...]:
        marked = sum(split_in(name) is not None for name in own)
        return kind in _KINDS, marked, len(own) * (not marked), -(*_KINDS, kind).index(kind)

    return _one_kind(names, merit, warnings)


def _one_kind(names: Collection[str], merit: Callable, warnings: list[str]) -> list[str]:
    """The files of the kind with the most merit, without a folder's documents."""
    last = {name: name.rpartition("/")[2].lower() for name in _visible(names)}
    kinds = defaultdict(list)
    for name in [name for name in last if not _DOCUMENT.fullmatch(last[name])] or last:
        suffix = PurePosixPath(_NOT_A_KIND.sub("", last[name])).suffix
        kinds["audio" if suffix in AUDIO_SUFFIXES else suffix].append(name)
    best = kinds.pop(max(kinds, key=lambda kind: merit(kind, kinds[kind])))
    why = f"unlike {best[0]!r}. A glob as `path` chooses others"
    warnings += left_out(list(chain(*kinds.values())), why)
    return best


def _counted(name: str, opener: Callable[[], Any], allowance: Allowance) -> Source:
    """A source that is unpacked when it is first read, no further than the allowance."""

    @cache
    def content() -> bytes:
        unpacked = io.BytesIO()
        with refusing(f"{name} {_DAMAGED}"), opener() as stream:
            for block in iter(partial(stream.read, 1 << 22), b""):
                allowance.spend(unpacked.write(block))
        return unpacked.getvalue()

    return Source(name, lambda: io.BytesIO(content()))


def decompressed(source: Source, allowance: Allowance) -> Source:
    """The source without its compression, which is told by content: browsers keep the suffix."""
    head = source.read(16)
    for magic, codec in _CODECS.items():
        if re.match(magic, head):
            return _counted(source.name, partial(codec, io.BytesIO(source.read())), allowance)
    return source


def kind_of_archive(source: Source) -> str | None:
    """'archive' for a tar or a zip, but 'npz' or 'workbook' for the zips that are those."""
    head = source.read(263)
    if not head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "archive" if head[257:] in (b"ustar\0", b"ustar ") else None
    with source.open() as file, refusing(f"{source.name} {_DAMAGED}"):
        files = zipfile.ZipFile(file).infolist()
    # zipfile unpacks these in one piece of any size, which no counter could stop.
    if any(file.compress_type > zipfile.ZIP_DEFLATED for file in files):
        raise DataError(f"{source.name} is a zip that does not use Deflate. Unpack it first.")
    names = {file.filename for file in files}
    if names and all(name.endswith(".npy") for name in names):
        return "npz"
    if names & {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}:
        return "workbook"
    return None if any(name.endswith("/data.pkl") for name in names) else "archive"  # PyTorch's


def members(source: Source, allowance: Allowance) -> list[Source]:
    """The files in a zip or a tar."""
    data = source.read()
    openers: dict[str, Callable[[], Any]]
    with refusing(f"{source.name} {_DAMAGED}"):
        if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            archive = zipfile.ZipFile(io.BytesIO(data))
            files = [file for file in archive.infolist() if not file.is_dir()]
            openers = {file.filename: partial(archive.open, file) for file in files}
            for file in files:
                file.file_size = 1 << 62  # A zip may understate it, so the counter decides.
        else:
            tar = tarfile.TarFile(fileobj=io.BytesIO(data))
            openers = {file.name: partial(tar.extractfile, file) for file in tar if file.isreg()}
            allowance.spend(-tar.offset)  # Its bytes are counted again, as its files' bytes.
    return [
        _counted(f"{source.name}/{name.removeprefix('./')}", opener, allowance)
        for name, opener in openers.items()
    ]
