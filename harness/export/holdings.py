"""All that `fit` has to learn from: the packets so far, and the server's own labelled rows."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from compressors.errors import PayloadError
from compressors.methods.base import Rows
from compressors.methods.packets import CHECKSUM_BYTES
from harness.display import Display
from harness.export.payloads import FieldCode
from harness.export.samples import features_of, labelled_samples
from harness.export.screening import screened
from harness.export.uplinks import Inbox, Packet
from results import ResultsError
from results.presentation.text import plural, printable

MOST_VALUES = 1 << 27
_PACKETS, _HELD = "packets.parquet", "held.parquet"
_MOST_LISTED = 50


class Holdings:
    """Packets are kept as they came, so that each fit judges all of them anew."""

    def __init__(self, code: FieldCode, display: Display) -> None:
        self._code, self._display, self._inbox = code, display, Inbox(code.row_code.is_sealed)
        self._decoded: dict[Packet, Rows] = {}
        self.held = pd.DataFrame({"device": [], "label": [], "x": []})  # x is float32's bytes

    def restore(self, folder: Path) -> None:
        """Takes in what an earlier fit kept there."""
        try:
            packets = pd.read_parquet(folder / _PACKETS, page_checksum_verification=True)
            self._add_held(pd.read_parquet(folder / _HELD, page_checksum_verification=True))
            digest, kept = packets.attrs["digest"], packets[list(Packet._fields)]
        except (OSError, ValueError, KeyError, pa.ArrowException) as error:
            mend = "Give all inputs again, with another --out."
            raise ResultsError(f"What {folder} has kept is damaged ({error}). {mend}") from None
        if digest != self._code.digest:
            raise ResultsError(f"{folder} was fitted for another export. Give another --out.")
        for packet in kept.itertuples(index=False):
            self._inbox.add(Packet(*packet))
        self._inbox.repeated.clear()

    def receive(self, paths: Sequence[Path]) -> None:
        """Reads and decodes the inputs, and tells of all that it leaves out."""
        inbox, decoded, known, values = self._inbox, self._decoded, len(self._inbox.packets), 0
        for path in paths:
            inbox.read(path)
        refused: Counter[str] = Counter()
        for packet in inbox.packets:
            try:
                decoded[packet] = self._code.decode(packet.payload)
                values += decoded[packet].x.size
            except PayloadError as error:
                refused[f"{packet.device}: {error}."] += 1
            if values > MOST_VALUES:
                raise ResultsError(f"The packets hold over {MOST_VALUES:,} values. Give fewer.")
        self._warn([f"left out {plural(n, 'packet')} of {cause}" for cause, n in refused.items()])
        lines, first = plural(len(inbox.bad_lines), "line"), inbox.bad_lines[:1]
        self._warn([f"skipped {lines} that cannot be read, from {place} on." for place in first])
        self._warn(inbox.skipped)
        bits = 8 * sum(len(packet.payload) - CHECKSUM_BYTES for packet in decoded)
        self._display.note(
            f"Decoded {sum(len(rows.x) for rows in decoded.values()):,} rows from "
            f"{len(decoded):,} of {len(inbox.packets):,} payloads: {bits:,} bits, and "
            f"{8 * CHECKSUM_BYTES * len(decoded):,} more in checksums."
            + f" An earlier fit had kept {known:,} of them." * bool(known)
            + f" Skipped {plural(len(inbox.repeated), 'duplicate')}"
            + f" and {plural(inbox.other_events, 'event')} with no uplink payload."
        )

    def hold(self, path: Path) -> None:
        """Adds the labelled rows at that path."""
        description = self._code.description
        samples, labels, nodes = labelled_samples(description, path, self._display)
        x = [row.tobytes() for row in features_of(samples, description)]
        devices, labels = [f"--with {node}" for node in nodes], labels - description.label_offset
        self._add_held(pd.DataFrame({"device": devices, "label": labels, "x": x}))

    def _add_held(self, rows: pd.DataFrame) -> None:
        """Rows that are given again take the place of those that were kept, with their labels."""
        rows, others = rows[self.held.columns], self.held[~self.held["x"].isin(rows["x"])]
        self.held = pd.concat([others, rows], ignore_index=True) if len(others) else rows

    def sound_rows(self) -> Rows:
        """The rows but for those of faulty nodes. Tells what came from which device."""
        description, held, pieces = self._code.description, self.held, [*self._decoded.values()]
        sizes = [len(rows.x) for rows in pieces]
        if not any(sizes):
            raise ResultsError("No payload holds a row. `daqubench fit --help` lists the formats.")
        senders = pd.Series([packet.device for packet in self._decoded])
        devices = pd.Series([*senders.repeat(sizes), *held["device"]])
        x = np.frombuffer(b"".join(held["x"]), np.float32).reshape(-1, *description.sample_shape)
        pieces.append(Rows(x, held["label"].to_numpy(pieces[0].labels.dtype), np.ones(len(x), int)))
        x, labels, counts = map(np.concatenate, zip(*pieces, strict=True))
        is_bad, is_doubtful = screened(x, labels, pd.factorize(devices)[0], description)

        repeats = pd.Series([packet.device for packet in self._inbox.repeated], dtype=str)
        origins = {"packets": senders, "duplicates": repeats, "rows": devices}
        origins["left out"] = devices[is_bad]
        table = pd.DataFrame({name: each.value_counts() for name, each in origins.items()})
        table = table.fillna(0).astype(int).sort_index().rename(printable)
        self._display.note(table.to_string(max_rows=_MOST_LISTED, min_rows=_MOST_LISTED))
        faulty = origins["left out"].value_counts().items()
        why = "as far from all other data. Check its units and its sensors."
        self._warn([f"left out {plural(n, 'row')} of {device}, {why}" for device, n in faulty])
        why = "some of its features are stuck, or far from other devices'. Check its sensors."
        self._warn([f"kept {device}, but {why}" for device in devices[is_doubtful].unique()])
        if is_bad.all():
            raise ResultsError("No row is like the training data. Check the nodes' units.")
        seen = set(labels[~is_bad].tolist())
        names = [name for i, name in enumerate(description.class_names or ()) if i not in seen]
        self._warn([f"no row has the class {name!r}." for name in names])
        return Rows(x[~is_bad], labels[~is_bad], counts[~is_bad])

    def files(self) -> dict[str, bytes]:
        """What `restore` reads."""
        packets = pd.DataFrame(list(self._decoded), columns=Packet._fields)
        packets.attrs["digest"] = self._code.digest
        tables = (_PACKETS, packets), (_HELD, self.held)
        return {name: t.to_parquet(index=False, write_page_checksum=True) for name, t in tables}

    def _warn(self, warnings: list[str]) -> None:
        for words in warnings[:_MOST_LISTED]:
            self._display.warn(printable(words))
        if len(warnings) > _MOST_LISTED:
            self._display.warn(f"the same goes for {len(warnings) - _MOST_LISTED:,} more.")
