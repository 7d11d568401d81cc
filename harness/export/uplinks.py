"""Packets as a network server delivers them: JSON Lines, CSV, or a file for each payload."""

import base64
import contextlib
import csv
import io
import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from results import ResultsError
from workloads.readers.limits import Allowance
from workloads.readers.listing import decompressed
from workloads.readers.source import Source

MOST_FILE_BYTES = 256 << 20
_JSON, _TEXT = {".jsonl", ".ndjson", ".json"}, {".csv", ".tsv", ".txt", ".log"}
_LINE = re.compile(rb"[\t -~]{12,}(\r?\n|\Z)")  # which hardly any damaged payload begins with
_OTHER_FORMAT = re.compile(rb"(?s)PK\x03\x04|PAR1|SQLite format|.{257}ustar")
#: Where The Things Stack, and then ChirpStack, have a device's name, its EUI and the payload.
_EVENTS = (
    ("end_device_ids.device_id", "end_device_ids.dev_eui", "uplink_message.frm_payload"),
    ("deviceInfo.deviceName", "deviceInfo.devEui", "data"),
    ("deviceName", "devEUI", "data"),  # before its version 4
)
#: The same for a table's header, in lower case and with letters and digits alone.
_NAME, _EUI = r".*(device|node|sensor)(id|name)?|devid", r".*dev(ice)?eui|eui"
_PAYLOAD = r".*(payload|hex|base64|b64).*|data|packet"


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
        self.other_events, self._is_ours = 0, is_ours
        self.bad_lines: list[str] = []
        self.skipped: list[str] = []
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
        for file in sorted(filter(Path.is_file, path.rglob("*"))):
            parts = file.relative_to(path).parts
            try:
                if not any(part.startswith(".") for part in parts):
                    self._read_file(file, _utf8(parts[0]) * (len(parts) > 1))
            except ResultsError as error:  # A folder may also hold notes, or an earlier fit.
                self.skipped.append(f"skipped a file: {error}")

    def _read_file(self, path: Path, device: str) -> None:
        try:
            with path.open("rb") as file:
                content = file.read(MOST_FILE_BYTES + 1)
        except OSError as error:
            raise ResultsError(f"{path} cannot be read: {error.strerror}.") from None
        if len(content) > MOST_FILE_BYTES:
            raise ResultsError(f"{path} has over {MOST_FILE_BYTES >> 20} MiB. Split it up.")
        kinds = set(map(str.lower, path.suffixes))  # as in up.csv.1.gz
        if kinds.isdisjoint(_JSON | _TEXT) and self._is_ours(content):
            return self.add(Packet(device, "", _utf8(path), content))
        packed = Source(str(path), partial(io.BytesIO, content))
        content = decompressed(packed, Allowance(str(path), len(content), MOST_FILE_BYTES)).read()
        if _OTHER_FORMAT.match(content):
            raise ResultsError(f"{path} is an archive or a binary table. Unpack it, or save a CSV.")
        has_events = kinds & _JSON or re.search(rb'(?m)^(\S+ )?\{ ?"\w\w+"', content[:4096])
        if not (has_events or kinds & _TEXT or _LINE.match(content)):
            return self.add(Packet(device, "", _utf8(path), content))
        text = content.decode(json.detect_encoding(content), "backslashreplace")
        uplinks = self._events(path, text) if has_events or not text else self._rows(path, text)
        for name, eui, *spellings in uplinks:
            if any(spellings):
                self.add(Packet(name, eui, _utf8(path), self._payload(spellings)))
            else:
                self.other_events += 1

    def _events(self, path: Path, text: str) -> Iterator[list[str]]:
        whole = _parsed(text)  # as a console saves a list of events
        lines = re.sub(r"(?m)^[\w/@.-]+ (?=\{)", "", text).split("\n")  # less any MQTT topic
        events = [whole] if whole else map(_parsed, lines)
        for number, event in enumerate(whole if isinstance(whole, list) else events, 1):
            if event is None:
                self.bad_lines.append(f"{path}, line {number}")
            elif event != {}:
                # The Things Stack's storage and its console each wrap an event.
                ways = itertools.product(("", "result.", "data."), _EVENTS)
                forms = ([_field(event, outer + key) for key in keys] for outer, keys in ways)
                yield next((form for form in forms if form[2] and any(form[:2])), [""] * 3)

    def _rows(self, path: Path, text: str) -> Iterator[list[str]]:
        lines = re.split(r"[\r\n]+", text)
        start, delimiter, (names, euis, payloads) = _layout(lines)
        tried = (self._payload(_cells(line, delimiter)[1:2]) for line in lines[:1000])
        if not start and not any(map(self._is_ours, tried)):
            raise ResultsError(
                f"{path} has neither lines of a device and a packet of this export, nor a header "
                "with `device` or `dev_eui`, and `payload`. Rows of readings go after --with."
            )
        headers = [line.strip() for line in lines[:start]]  # Joined files repeat them.
        for line in lines:
            if line.strip() not in headers and line.strip(f' \t"{delimiter}'):
                cells = dict(enumerate(_cells(line, delimiter)))
                places = [next(iter(names), -1), next(iter(euis), -1), *payloads]
                yield [cells.get(place, "") for place in places]

    def _payload(self, spellings: Iterable[str]) -> bytes:
        """The reading that has the right checksum, since a text can be both hex and base64."""
        readings = [b""]
        for text in spellings:
            with contextlib.suppress(ValueError):
                readings.append(bytes.fromhex(re.sub(r"^[0\\]x|[:-]", "", text)))
            with contextlib.suppress(ValueError):
                readings.append(base64.b64decode(text + "==", b"-_"))
        return next(filter(self._is_ours, readings), readings[-1])


def _utf8(text: object) -> str:
    """The text without lone surrogates, which JSON and file names allow and Parquet does not."""
    return str(text).encode(errors="backslashreplace").decode()


def _parsed(text: str) -> Any:
    """The JSON's value: `{}` for a blank, and None if it is no JSON."""
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(text.strip("\ufeff \t\r\n") or "{}")
    return None


def _field(value: Any, place: str) -> str:
    for key in place.split("."):
        value = isinstance(value, dict) and value.get(key)
    return _utf8(value) if isinstance(value, str) else ""


def _cells(line: str, delimiter: str) -> list[str]:
    """One line's cells. Each line is read by itself, so that a stray quote costs only that one."""
    with contextlib.suppress(csv.Error):
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        return [cell.strip().removeprefix("'") for cell in cells]
    return []


def _layout(lines: list[str]) -> tuple[int, str, list[list[int]]]:
    """A table's first line of data, its delimiter, and the places of names, EUIs and payloads.

    With no header, lines are such as `node7,9f03c1`, which the exported programs print.
    """
    for (number, line), delimiter in itertools.product(enumerate(lines[:20], 1), ",;\t|"):
        words = [re.sub(r"[\W_]", "", cell.lower()) for cell in _cells(line, delimiter)]
        names, euis, payloads = (
            [place for place, word in enumerate(words) if re.fullmatch(pattern, word)]
            for pattern in (_NAME, _EUI, _PAYLOAD)
        )
        if payloads and set(names + euis) - set(payloads):
            return number, delimiter, [names, euis, payloads]
    return 0, ",", [[0], [], [1]]
