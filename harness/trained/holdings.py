"""All that `fit` has to learn from: the packets so far, and the server's own labelled rows."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd
import pyarrow as pa

from compressors.errors import PayloadError
from compressors.methods.base import Rows
from compressors.methods.packets import CHECKSUM_BYTES
from harness.display import Display
from harness.trained.model import TrainedModel
from harness.trained.screening import implausible
from harness.trained.uplinks import Inbox, Packet
from results import ResultsError
from results.presentation.text import plural, printable
from workloads.base import Description

MOST_VALUES = 1 << 27
_PACKETS, _HELD = "packets.parquet", "held.parquet"
_MOST_LISTED = 50


class Code(Protocol):
    """An export's `FieldCode`."""

    @property
    def description(self) -> Description: ...

    @property
    def digest(self) -> int: ...

    def sealed(self, stream: bytes) -> bytes: ...

    def decode(self, payload: bytes) -> Rows: ...


class Holdings:
    """Packets are kept as they came, so that each fit judges all of them anew."""

    def __init__(self, code: Code, display: Display) -> None:
        self._code, self._display = code, display
        self._inbox = Inbox(lambda payload: code.sealed(payload[:-CHECKSUM_BYTES]) == payload)
        self._decoded: dict[Packet, Rows] = {}
        self._held = pd.DataFrame({"device": [], "label": [], "x": []})  # x is float32's bytes

    def restore(self, folder: Path) -> None:
        """Takes in what an earlier fit kept there."""
        try:
            packets = _read(folder / _PACKETS)[list(Packet._fields)]
            self._add_held(_read(folder / _HELD)[self._held.columns])
            digest = packets.attrs["digest"]
        except (OSError, ValueError, KeyError, pa.ArrowException) as error:
            raise ResultsError(
                f"What the fit in {folder} has kept is damaged ({error}). Give all inputs again, "
                "with another --out."
            ) from None
        if digest != self._code.digest:
            raise ResultsError(f"{folder} was fitted for another export. Give another --out.")
        for packet in packets.itertuples(index=False):
            self._inbox.add(Packet(*packet))
        self._inbox.repeated.clear()

    def receive(self, paths: Sequence[Path]) -> None:
        """Reads and decodes the inputs, and tells of all that it leaves out."""
        inbox, known, values = self._inbox, len(self._inbox.packets), 0
        for path in paths:
            inbox.read(path)
        refused: Counter[tuple[str, str]] = Counter()
        for packet in inbox.packets:
            try:
                self._decoded[packet] = self._code.decode(packet.payload)
            except PayloadError as error:
                refused[packet.device, str(error)] += 1
                continue
            values += self._decoded[packet].x.size
            if values > MOST_VALUES:
                raise ResultsError(f"The packets hold over {MOST_VALUES:,} values. Give fewer.")

        senders = {packet.device for packet in inbox.packets if packet.name or packet.eui}
        self._warn_of_each(
            f"left out {plural(count, 'packet')} of {device}: {cause}."
            if device in senders
            else f"{device} is left out: {cause}."
            for (device, cause), count in refused.items()
        )
        if inbox.bad_lines:
            self._display.warn(
                f"skipped {plural(len(inbox.bad_lines), 'line')} that cannot be read. The first is "
                f"{inbox.bad_lines[0]}."
            )
        size = sum(len(packet.payload) - CHECKSUM_BYTES for packet in self._decoded)
        words = (
            f"Decoded {sum(len(rows.x) for rows in self._decoded.values()):,} rows from "
            f"{len(self._decoded):,} of {len(inbox.packets):,} payloads: {8 * size:,} bits, and "
            f"{8 * CHECKSUM_BYTES * len(self._decoded):,} more in checksums."
        )
        if known:
            words += f" An earlier fit had kept {known:,} of them."
        if inbox.repeated:
            words += f" Skipped {plural(len(inbox.repeated), 'duplicate')}."
        if inbox.other_events:
            words += f" Skipped {plural(inbox.other_events, 'event')} with no uplink payload."
        self._display.note(words)

    def hold(self, model: TrainedModel, path: Path) -> None:
        """Adds the labelled rows at that path."""
        x, labels, nodes = model.examples(path)
        is_usable = labels >= 0 if model.class_names else np.isfinite(labels)
        if not is_usable.any():
            raise ResultsError(f"{path} has no row with a label that the model knows.")
        if not is_usable.all():
            count = plural(int((~is_usable).sum()), "row")
            self._display.warn(f"left out {count} of {path}, whose label is missing or new.")
        devices = "--with" if nodes is None else [f"--with {node}" for node in nodes]
        rows = pd.DataFrame(
            {"device": devices, "label": labels, "x": [*map(np.ndarray.tobytes, x)]}
        )
        self._add_held(rows[is_usable])

    def _add_held(self, rows: pd.DataFrame) -> None:
        """Rows that are given again take the place of those that were kept, with their labels."""
        others = self._held[~self._held["x"].isin(rows["x"])]
        self._held = pd.concat([others, rows], ignore_index=True) if len(others) else rows

    def sound_rows(self) -> Rows:
        """The rows but for those of faulty nodes. Tells what came from which device."""
        description, held = self._code.description, self._held
        pieces = [rows for rows in self._decoded.values() if len(rows.x)]
        if not pieces:
            raise ResultsError("No payload holds a row. Give what this export's encoder sent.")
        senders = pd.Series([packet.device for packet in self._decoded])
        devices = [
            *senders.repeat([len(rows.x) for rows in self._decoded.values()]),
            *held["device"],
        ]
        x = np.frombuffer(b"".join(held["x"]), np.float32).reshape(-1, *description.sample_shape)
        labels = held["label"].to_numpy(pieces[0].labels.dtype)
        pieces.append(Rows(x, labels, np.ones(len(x), np.int64)))
        x, labels, counts = map(np.concatenate, zip(*pieces, strict=True))
        is_bad = implausible(x, labels, pd.factorize(pd.Series(devices))[0], description)

        by_device = pd.Series(is_bad).groupby(pd.Series(devices))
        repeats = Counter(packet.device for packet in self._inbox.repeated)
        columns = {"packets": senders.value_counts(), "duplicates": pd.Series(repeats, dtype=int)}
        table = pd.DataFrame(columns | {"rows": by_device.size(), "left out": by_device.sum()})
        table = table.fillna(0).astype(int).rename(printable)
        self._display.note(table.to_string(max_rows=_MOST_LISTED, min_rows=_MOST_LISTED))
        faulty = table[table["left out"] > 0].sort_values("left out", ascending=False)
        self._warn_of_each(
            f"left out {bad:,} of the {plural(rows, 'row')} of {device}, as far from all other "
            "data. Check its units and its sensors."
            for device, rows, bad in faulty[["rows", "left out"]].itertuples()
        )
        if is_bad.all():
            raise ResultsError("No row is like the training data. Check the nodes' units.")
        seen = set(labels[~is_bad].tolist())
        names = [name for i, name in enumerate(description.class_names or ()) if i not in seen]
        if names:
            more = f" and {len(names) - 5} more" * (len(names) > 5)
            self._display.warn(f"no payload has the class {', '.join(map(repr, names[:5]))}{more}.")
        return Rows(x[~is_bad], labels[~is_bad], counts[~is_bad])

    def files(self) -> dict[str, bytes]:
        """What `restore` reads."""
        packets = pd.DataFrame(list(self._decoded), columns=Packet._fields)
        packets.attrs["digest"] = self._code.digest
        return {_PACKETS: _written(packets), _HELD: _written(self._held)}

    def _warn_of_each(self, warnings: Iterable[str]) -> None:
        listed = list(warnings)
        for words in listed[:_MOST_LISTED]:
            self._display.warn(printable(words))
        if len(listed) > _MOST_LISTED:
            self._display.warn(f"the same goes for {len(listed) - _MOST_LISTED:,} more.")


def _written(table: pd.DataFrame) -> bytes:
    return table.to_parquet(index=False, write_page_checksum=True)


def _read(path: Path) -> pd.DataFrame:
    return pd.read_parquet(path, page_checksum_verification=True)
