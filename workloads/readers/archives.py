"""Compressed files and archives. They are unpacked in memory, and never onto the disk."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable
from functools import cache, partial
from typing import Any, BinaryIO

import pyarrow as pa

from workloads.base import DataError
from workloads.readers.limits import Allowance
from workloads.readers.source import Source, refusing

_CODECS: dict[bytes, Callable[[BinaryIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"\x28\xb5\x2f\xfd": partial(pa.CompressedInputStream, compression="zstd"),
}
_DAMAGED = "is damaged, cut short or locked, and cannot be unpacked"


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
