"""Compressed files and archives. They are unpacked in memory, and never onto the disk."""

import bz2
import copy
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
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
#: Formats that are zips inside, by a member that marks them.
_ZIPPED_FORMATS = {
    "workbook": r"xl/workbook\.(xml|bin)|content\.xml",
    "pytorch": r"[^/]*/data\.pkl",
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


def decompressed(source: Source, allowance: Allowance) -> Source:
    """By content, since browsers unpack files and keep their names."""
    head = source.read(16)
    codec = next((codec for magic, codec in _CODECS.items() if re.match(magic, head)), None)
    if codec is None:
        return source
    content = io.BytesIO()
    with source.open() as packed, unpacking(source.name), codec(packed) as stream:
        while block := stream.read(1 << 22):
            allowance.spend(len(block))
            content.write(block)
    return Source(source.name, partial(io.BytesIO, content.getvalue()))


def zip_format(source: Source) -> str | None:
    """'npz', 'workbook', 'pytorch' or 'archive', if the file is a zip."""
    if source.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
        return None
    with source.open() as file, unpacking(source.name), zipfile.ZipFile(file) as archive:
        names = archive.namelist()
    if names and all(name.endswith(".npy") for name in names):
        return "npz"
    marked = (k for k, mark in _ZIPPED_FORMATS.items() if any(re.fullmatch(mark, n) for n in names))
    return next(marked, "archive")


def members(source: Source, allowance: Allowance) -> list[Source] | None:
    """The files in a zip or a tar, each unpacked when first read. None if it is neither."""
    found: list[tuple[str, int, Callable[[], Iterable[bytes]]]]
    if zip_format(source) == "archive":
        zipped = zipfile.ZipFile(io.BytesIO(source.read()))
        files = [member for member in zipped.infolist() if not member.is_dir()]
        found = [(m.filename, m.file_size, partial(unzipped, zipped, m)) for m in files]
    elif source.read(263)[257:] in (b"ustar\0", b"ustar "):
        with unpacking(source.name):
            tar = tarfile.TarFile(fileobj=io.BytesIO(source.read()))
            # Only a sparse member is larger than the bytes that the tar already holds.
            regular = (member for member in tar if member.isreg())
            found = [(m.name, m.size * m.issparse(), partial(_untarred, tar, m)) for m in regular]
    else:
        return None
    return [
        _member(f"{source.name}/{name.removeprefix('./')}", size, blocks, allowance)
        for name, size, blocks in found
    ]


def _untarred(tar: tarfile.TarFile, member: tarfile.TarInfo) -> list[bytes]:
    return [file.read()] if (file := tar.extractfile(member)) else []


def unzipped(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """In blocks, and no further than its stated size, which is all that a limit can go by.

    zipfile itself unpacks bzip2 and LZMA without bound, and drops what exceeds that size.
    """
    opened = copy.copy(member)
    opened.file_size = 1 << 62
    if member.compress_type in (zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        opened.compress_type, opened.CRC = zipfile.ZIP_STORED, None  # type: ignore[assignment]
    stream: Any = archive.open(opened)
    if member.compress_type == zipfile.ZIP_BZIP2:
        stream = bz2.BZ2File(stream)
    elif member.compress_type == zipfile.ZIP_LZMA:  # as an .lzma file, with or without end mark
        length = b"\xff" * 8 if member.flag_bits & 2 else member.file_size.to_bytes(8, "little")
        stream = lzma.LZMAFile(io.BytesIO(stream.read(9)[4:] + length + stream.read()))  # noqa: SIM115
    size, crc = 0, 0
    while block := stream.read(1 << 20):
        size, crc = size + len(block), zlib.crc32(block, crc)
        if size > member.file_size:
            raise zipfile.BadZipFile(f"{member.filename} is larger than the zip says")
        yield block
    if crc != member.CRC:
        raise zipfile.BadZipFile(f"{member.filename} fails its checksum")


def check_zip(name: str, archive: zipfile.ZipFile) -> None:
    """For a zip that another library will unpack, and that may understate its sizes."""
    with unpacking(name):
        for member in archive.infolist():
            deque(unzipped(archive, member), maxlen=0)


def _member(
    name: str, size: int, blocks: Callable[[], Iterable[bytes]], allowance: Allowance
) -> Source:
    @cache
    def content() -> bytes:
        allowance.spend(size)
        with unpacking(name):
            return b"".join(blocks())

    return Source(name, lambda: io.BytesIO(content()))
