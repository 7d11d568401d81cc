"""A file to be read, on disk or in an archive, and what the user says of how to read it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from workloads.readers.charsets import decode_text, detect_encoding


@dataclass(frozen=True)
class Hints:
    """The options of the workload `file` that readers heed. None leaves it to them."""

    label: str | None = None
    header: bool | tuple[str, ...] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    variable: str | None = None


@dataclass(frozen=True)
class SideTable:
    """The option `labels`, and the options that name its columns."""

    path: Path
    label: str | None = None
    node: str | None = None
    split: str | None = None


@dataclass(frozen=True)
class Source:
    name: str  # its path from the folder or archive that the user named, with slashes
    open: Callable[[], BinaryIO]

    def read(self, size: int = -1) -> bytes:
        with self.open() as file:
            return file.read(size)

    def utf8(self, encoding: str | None) -> tuple[bytes, list[str]]:
        """Its text as UTF-8 with Unix line ends, and a warning if a code page was guessed."""
        data, warnings = self.read(), []
        if encoding is not None or not data.isascii() or b"\0" in data:
            detected = detect_encoding(data, self.name, encoding)
            text = decode_text(data, self.name, detected)
            if encoding is None and not detected.startswith("utf"):
                start = next(index for index, letter in enumerate(text) if not letter.isascii())
                warnings.append(
                    f"{self.name} is not UTF-8. Read as {detected}, it has "
                    f"{text[max(start - 10, 0) : start + 10]!r}. If that is wrong, set `encoding`."
                )
            data = text.encode()
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return data.rstrip(b"\x1a"), warnings  # DOS's end-of-file mark
