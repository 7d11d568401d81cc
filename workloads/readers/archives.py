"""Compressed files and archives. They are unpacked in memory, and never onto the disk."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, BinaryIO

import pyarrow as pa

from workloads.base import DataError
from workloads.readers.limits import Allowance
from workloads.readers.source import Source

_CODECS: dict[bytes, Callable[[BinaryIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"\x28\xb5\x2f\xfd": partial(pa.CompressedInputStream, compression="zstd"),
}
_FAILURES = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


@contextmanager
def unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except (*_FAILURES, RuntimeError, pa.ArrowException) as error:
        raise DataError(
            f"{name} is damaged, cut short or locked, and cannot be unpacked ({error}). "
            "Copy it again, or unpack it yourself."
        ) from None


def _counted(name: str, opener: Callable[[], Any], allowance: Allowance) -> Source:
    """A source that is unpacked when it is first read, no further than the allowance."""

    @cache
    def content() -> bytes:
        unpacked = io.BytesIO()
        with unpacking(name), opener() as stream:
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
    """'tar' or 'zip', or 'npz' or 'workbook', which are zips inside."""
    head = source.read(263)
    if head[257:] in (b"ustar\0", b"ustar "):
        return "tar"
    if head[:4] not in (b"PK\x03\x04", b"PK\x05\x06"):
        return None
    with source.open() as file, unpacking(source.name), zipfile.ZipFile(file) as archive:
        names = set(archive.namelist())
        # zipfile unpacks these in one piece of any size, which no counter could stop.
        if any(member.compress_type > zipfile.ZIP_DEFLATED for member in archive.infolist()):
            raise DataError(f"{source.name} is a zip that does not use Deflate. Unpack it first.")
    if any(name.endswith("/data.pkl") for name in names):
        return None  # PyTorch's
    if names and all(name.endswith(".npy") for name in names):
        return "npz"
    return "workbook" if names & {"xl/workbook.xml", "xl/workbook.bin", "content.xml"} else "zip"


def members(source: Source, allowance: Allowance) -> list[Source]:
    """The files in a zip or a tar."""
    kind = kind_of_archive(source)
    openers: dict[str, Callable[[], Any]] = {}
    with unpacking(source.name):
        if kind == "tar":
            tar = tarfile.TarFile(fileobj=io.BytesIO(source.read()))
            openers = {file.name: partial(tar.extractfile, file) for file in tar if file.isreg()}
            allowance.spend(-tar.offset)  # Its bytes are counted again, as its files' bytes.
        elif kind:
            archive = zipfile.ZipFile(io.BytesIO(source.read()))
            for file in archive.infolist():
                file.file_size = 1 << 62  # A zip may understate it, so the counter decides.
                if not file.is_dir():
                    openers[file.filename] = partial(archive.open, file)
    return [
        _counted(f"{source.name}/{name.removeprefix('./')}", opener, allowance)
        for name, opener in openers.items()
    ]
