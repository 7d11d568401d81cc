"""Packets as a network server delivers them: JSON Lines, CSV, or a file for each payload."""

import base64
import contextlib
import csv
import functools
import io
import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from results import ResultsError

MOST_FILE_BYTES = 256 << 20
_JSON, _TEXT = (".jsonl", ".ndjson", ".json"), (".csv", ".tsv", ".txt", ".log")
_DELIMITERS = ",;\t|"
#: Where The Things Stack, and then ChirpStack, have a device's name, its EUI and the payload.
_EVENTS = (
    ("end_device_ids.device_id", "end_device_ids.dev_eui", "uplink_message.frm_payload"),
    ("deviceInfo.deviceName", "deviceInfo.devEui", "data"),
)
#: The same for a table's header, in lower case and with letters and digits alone.
_COLUMNS = (
    r".*(device|node|sensor)(id|name)?|devid",
    r".*dev(ice)?eui|eui",
    r".*(payload|hex|base64|b64).*|data|packet",
)

#: A table's first line of data, its delimiter, and the places of each kind of those columns.
Layout = tuple[int, str, list[list[int]]]


class Packet(NamedTuple):
    """What one uplink carried. Of a payload's own file, the device may be unknown."""

    name: str
    eui: str
    file: str
    payload: bytes

    @property
    def device(self) -> str:
        if self.name and self.eui:
            return f"{self.name} ({self.eui})"
        return self.name or self.eui or self.file


class Inbox:
    """Packets, each once. A node that sends again makes a new event, so the bytes decide."""

    def __init__(self, is_ours: Callable[[bytes], bool]) -> None:
        self.packets: list[Packet] = []
        self.repeated: list[Packet] = []
        self.other_events = 0
        self.bad_lines: list[str] = []
        self._is_ours = is_ours
        self._senders: dict[bytes, set[str]] = {}

    def add(self, packet: Packet) -> None:
        names = {packet.name.casefold(), packet.eui.casefold()} - {""}
        senders = self._senders.setdefault(packet.payload, set())
        # An unknown device, which stands here as "", may be any.
        is_repeat = senders & (names | {""}) if names else senders
        if is_repeat and self._is_ours(packet.payload):
            self.repeated.append(packet)
        else:
            self.packets.append(packet)
            senders |= names or {""}

    def read(self, path: Path) -> None:
        """Takes in a file, or all in a folder, whose subfolders are named for their devices."""
        if not path.is_dir():
            self._read_file(path, "")
            return
        for file in sorted(path.rglob("*")):
            parts = file.relative_to(path).parts
            if file.is_file() and not any(part.startswith(".") for part in parts):
                self._read_file(file, parts[0] if len(parts) > 1 else "")

    def _read_file(self, path: Path, device: str) -> None:
        content, suffix = _content(path), path.suffix.lower()
        has_events = suffix in _JSON or re.search(rb'(?m)^\{ ?"\w{2,}"', content[:4096])
        if not (has_events or suffix in _TEXT):
            self.add(Packet(device, "", _utf8(path), content))
            return
        text = content.decode(json.detect_encoding(content), "backslashreplace")
        uplinks = self._events(path, text) if has_events or not text else self._rows(path, text)
        for name, eui, *spellings in uplinks:
            if any(spellings):
                self.add(Packet(name, eui, _utf8(path), self._payload(spellings)))
            else:
                self.other_events += 1

    def _events(self, path: Path, text: str) -> Iterator[list[str]]:
        whole = _parsed(text)  # as a console saves a list of events
        events = [whole] if whole else map(_parsed, text.split("\n"))
        for number, event in enumerate(whole if isinstance(whole, list) else events, 1):
            if event is None:
                self.bad_lines.append(f"{path}, line {number}")
            elif event != {}:
                # The Things Stack's storage and its console each wrap an event.
                forms = [
                    [_field(event, wrapper + place) for place in places]
                    for wrapper in ("", "result.", "data.")
                    for places in _EVENTS
                ]
                yield next((form for form in forms if form[2] and any(form[:2])), [""] * 3)

    def _rows(self, path: Path, text: str) -> Iterator[list[str]]:
        lines = io.StringIO(text, newline=None).readlines()
        start, delimiter, (names, euis, payloads) = _header(lines) or self._pairs(path, lines)
        header = lines[start - 1].strip() if start else None
        for line in lines[start:]:
            if line.strip() != header and line.strip(f' \t\n"{delimiter}'):
                cells = dict(enumerate(_cells(line, delimiter)))
                device = [cells.get(places[0], "") if places else "" for places in (names, euis)]
                yield device + [cells.get(place, "") for place in payloads]

    def _pairs(self, path: Path, lines: list[str]) -> Layout:
        """The layout of lines such as `node7,9f03c1`, which the exported programs print."""
        for line, delimiter in itertools.product(lines[:1000], _DELIMITERS):
            cells = _cells(line, delimiter)
            if len(cells) == 2 and self._is_ours(self._payload(cells[1:])):
                return 0, delimiter, [[0], [], [1]]
        raise ResultsError(
            f"{path} has neither lines of a device and a packet of this export, nor a header with "
            "`device` or `dev_eui`, and `payload`. Rows of readings go after --with."
        )

    def _payload(self, spellings: Iterable[str]) -> bytes:
        """The reading that has the right checksum, since a text can be both hex and base64."""
        readings = [b""]
        for text in spellings:
            with contextlib.suppress(ValueError):
                readings.append(bytes.fromhex(re.sub(r"^[0\\]x|[:-]", "", text)))
            with contextlib.suppress(ValueError):
                readings.append(base64.b64decode(text + "==", b"-_"))
        return next(filter(self._is_ours, readings), readings[-1])


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe has no size, so the reading itself is bounded too.
            size = path.stat().st_size or MOST_FILE_BYTES
            content = file.read(size + 1) if size <= MOST_FILE_BYTES else None
    except OSError as error:
        raise ResultsError(f"{path} cannot be read: {error.strerror}.") from None
    if content is None or len(content) > MOST_FILE_BYTES:
        raise ResultsError(f"{path} has over {MOST_FILE_BYTES >> 20} MiB. Split it into several.")
    return content


def _utf8(text: object) -> str:
    """The text without lone surrogates, which JSON and file names allow and Parquet does not."""
    return str(text).encode(errors="backslashreplace").decode()


def _parsed(text: str) -> Any:
    """The JSON's value: `{}` for a blank, and None if it is no JSON."""
    try:
        return json.loads(text.strip("\ufeff \t\r\n") or "{}")
    except (ValueError, RecursionError):
        return None


def _field(event: Any, place: str) -> str:
    try:
        value = functools.reduce(dict.__getitem__, place.split("."), event)
    except (KeyError, TypeError):
        return ""
    return _utf8(value) if isinstance(value, str) else ""


def _cells(line: str, delimiter: str) -> list[str]:
    """One line's cells. Each line is read by itself, so that a stray quote costs only that one."""
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [cell.strip().removeprefix("'") for cell in cells]


def _header(lines: list[str]) -> Layout | None:
    for (number, line), delimiter in itertools.product(enumerate(lines[:20], 1), _DELIMITERS):
        words = [re.sub(r"[\W_]", "", cell.lower()) for cell in _cells(line, delimiter)]
        names, euis, payloads = (
            [place for place, word in enumerate(words) if re.fullmatch(pattern, word)]
            for pattern in _COLUMNS
        )
        if payloads and set(names + euis) - set(payloads):
            return number, delimiter, [names, euis, payloads]
    return None
