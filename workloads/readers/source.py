"""A file to be read, on disk or in an archive, and its text."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import BinaryIO

from workloads.base import DataError
from workloads.readers.hints import SideTable as SideTable

_MARKED = ("utf-8-sig", "utf-16", "utf-32")  # by a byte-order mark
#: Those that spreadsheets and editors save. Among all others, a few accents fit some by chance.
_CODES = (
    *(*_MARKED, "ascii", "utf-8", "utf-16-le", "utf-16-be", "cp1250", "cp1251", "cp1252"),
    *("cp1253", "cp1254", "cp932", "cp949", "gb18030", "big5"),
)
_POINTER = re.compile(rb"version https://git-lfs\.|(\.\./)*(\.git)?/annex/objects/")
_MARKUP = re.compile(rb"\s*<(!doctype html|html|\?xml)", re.IGNORECASE)
_CONTROL = re.compile(rb"[\0-\x08]")


@dataclass(frozen=True)
class Hints:
    label: str | None = None
    header: bool | tuple[str, ...] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    variable: str | None = None


@dataclass(frozen=True)
class Source:
    name: str  # its path from the folder or archive that the user named, with slashes
    open: Callable[[], BinaryIO]

    def read(self, size: int = -1) -> bytes:
        with self.open() as file:
            return file.read(size)

    def utf8(self, encoding: str | None) -> tuple[bytes, list[str]]:
        warnings: list[str] = []
        return self.as_utf8(encoding, warnings), warnings

    def text(self, encoding: str | None, warnings: list[str]) -> str:
        return self.as_utf8(encoding, warnings).decode()

    def as_utf8(self, encoding: str | None, warnings: list[str]) -> bytes:
        """Its text as UTF-8 with Unix line ends. A byte-order mark overrules `encoding`."""
        data, used = self.read(), "utf-8"
        if encoding or not data.isascii() or b"\0" in data:  # Plain ASCII is UTF-8 already.
            from chardet import detect

            found = detect(
                data, max_bytes=len(data) + 1, include_encodings=_CODES, compat_names=False
            )
            used = found["encoding"] or ""
            if encoding and used not in _MARKED:
                used = encoding
            data = _decoded(data, used or "latin-1", self.name).lstrip("\ufeff").encode()
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        is_one_word = used.startswith("utf-16-") and b"\n" not in data  # as 16-bit readings are
        if not used or b"\0" in data or _CONTROL.search(data, 0, 4096) or is_one_word:
            raise DataError(
                f"{self.name} has zero bytes or other binary data, and no format of "
                "docs/formats.md. Load it in Python (raw readings with numpy.fromfile), and save "
                "it as CSV, as NPZ, or as .npy if it is one clip. Audio is read outside archives "
                "only, and images with `name: folder`."
            )
        if _POINTER.match(data):
            raise DataError(f"{self.name} is a Git LFS pointer, or git-annex's. Fetch the data.")
        if _MARKUP.match(data):
            raise DataError(f"{self.name} is a web page or XML. Download or save the table as CSV.")
        if not encoding and not used.startswith("utf") and not data.isascii():
            excerpt = re.findall(r"[A-Za-z]{0,10}[^\0-\x7f].{0,20}", data.decode())[0]
            warnings.append(
                f"{self.name} is not UTF-8. Read as {used}, it has {excerpt!r}. "
                "If that is wrong, set `encoding`."
            )
        return data.rstrip(b"\x1a")  # DOS's end-of-file mark


def _decoded(data: bytes, encoding: str, name: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise DataError(f"{name}: unknown encoding {encoding!r}. One is cp1252.") from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise DataError(
            f"{name}, line {line}: not valid {encoding}. Set `encoding`, or save the file as UTF-8."
        ) from None
