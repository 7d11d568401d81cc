"""A file to be read, on disk or in an archive, its text, and what the user says of it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Literal, NamedTuple

from workloads.base import DataError

_MARKED = ("utf-8-sig", "utf-16", "utf-32")  # by a byte-order mark
#: Those that spreadsheets and editors save. Among all others, a few accents fit some by chance.
_CODES = (
    *(*_MARKED, "ascii", "utf-8", "utf-16-le", "utf-16-be", "cp1250", "cp1251", "cp1252"),
    *("cp1253", "cp1254", "cp932", "cp949", "gb18030", "big5"),
)
_POINTER = re.compile(rb"version https://git-lfs\.|(\.\./)*(\.git)?/annex/objects/")
_MARKUP = re.compile(rb"\s*<(!doctype html|html|\?xml)", re.IGNORECASE)


@dataclass(frozen=True)
class Hints:
    """The options of the workload `file` that readers heed. None leaves it to them."""

    label: str | None = None
    header: bool | tuple[str, ...] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    variable: str | None = None
    skip_lines: int | None = None
    time_axis: Literal["first", "last", "longer"] | None = None
    #: No option. Some stored models take MATLAB's variables as ch1, ch10, ch2.
    text_order: bool = False


@dataclass(frozen=True)
class SideTable:
    """The option `labels`, and the options that name its columns."""

    path: Path
    label: str | None = None
    node: str | None = None
    split: str | None = None


class Source(NamedTuple):
    name: str  # its path from the folder or archive that the user named, with slashes
    open: Callable[[], IO[bytes]]

    def read(self, size: int = -1) -> bytes:
        with self.open() as file:
            return file.read(size)

    def text(self, encoding: str | None, warnings: list[str]) -> str:
        return self.utf8(encoding, warnings).decode()

    def utf8(self, encoding: str | None, warnings: list[str]) -> bytes:
        """Its text with Unix line ends. A byte-order mark overrules `encoding`."""
        data = self.read().removesuffix(b"\x1a")  # DOS's end-of-file mark
        if encoding or not data.isascii() or b"\0" in data:  # Plain ASCII is UTF-8 already.
            data = _decoded(self.name, data, encoding, warnings).encode()
        if _POINTER.match(data):
            raise DataError(f"{self.name} is a Git LFS pointer, or git-annex's. Fetch the data.")
        if _MARKUP.match(data):
            raise DataError(f"{self.name} is a web page or XML. Download or save the table as CSV.")
        return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data


def _decoded(name: str, data: bytes, encoding: str | None, warnings: list[str]) -> str:
    from chardet import detect

    found = detect(data, max_bytes=len(data) + 1, include_encodings=_CODES, compat_names=False)
    used = found["encoding"] or ""
    if encoding and used not in _MARKED:
        used = encoding
    try:  # Files that were joined have a byte-order mark each.
        text = data.decode(used or "latin-1").lstrip("\ufeff").replace("\n\ufeff", "\n")
    except LookupError:
        raise DataError(f"{name}: unknown encoding {used!r}. One is cp1252.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise DataError(f"{name}, line {line}: not valid {used}. Set `encoding`.") from None
    # Raw 16-bit readings can pass for one line of UTF-16.
    if not used or "\0" in text or (used.startswith("utf-16-") and "\n" not in text):
        raise DataError(
            f"{name} has zero bytes or other binary data, and no format of docs/formats.md. Load "
            "it in Python (raw readings with numpy.fromfile), and save it as CSV, as NPZ, or as "
            ".npy if it is one clip. Audio is read outside archives only, and images with "
            "`name: folder`. If it is text after all, set `encoding`."
        )
    if not encoding and not used.startswith("utf"):
        excerpt = re.findall(r"[A-Za-z]{0,10}[^\0-\x7f].{0,20}|$", text)[0]
        warnings.append(f"Read as {used}, {name} has {excerpt!r}. If wrong, set `encoding`.")
    return text
