"""A trial's running totals. Uplink bits enter here alone, and only as a payload's length."""

import math
from array import array
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from compressors.methods.base import Decoded, Message
from compressors.options import unknown
from harness.errors import TrialError
from results.schema import BROADCAST, DOWN, EVERY_NODE, FIGURES, MESSAGES, PARTS, UP

#: Nodes, each with the bits that it must hear. None stands for every node that has samples.
Heard = Iterable[tuple[int | None, int]]

_TOTALS = [
    name
    for name in FIGURES
    if name.endswith(("_bits", "_samples", "_seconds")) or name.startswith(("samples", "clipped"))
]
_BITS = {name for name in _TOTALS if name.endswith("_bits")}
_PEAKS = ("replay_bytes", "state_bytes")  # Of these the largest counts, and not the sum.
_PART_COLUMNS = {part: f"{part}_bits" for part in PARTS}


def message_bits(payload: bytes, parts: Mapping[str, int]) -> dict[str, int]:
    """The payload's bits, in all and by part. Whatever no other part claims is values."""
    bits = dict.fromkeys(_PART_COLUMNS.values(), 0)
    bits["uplink_bits"] = bits["value_bits"] = 8 * len(payload)
    for part, size in parts.items():
        bits["value_bits"] -= 8 * size
        bits[_PART_COLUMNS.get(part, "value_bits")] += 8 * size
    if min(bits.values()) < 0:
        fault = f"the parts {dict(parts)} do not fit a payload of {len(payload)} bytes"
        raise TrialError("failed", fault)
    return bits


def work_in(counts: dict[str, float]) -> dict[str, float]:
    """A method's own counts, unless they would change the bits."""
    if not _BITS.isdisjoint(counts):
        raise TrialError("failed", "counts: bits are counted from payloads alone. Use `parts`.")
    return counts


class Ledger:
    """The totals, and the length of every message by round, node and direction."""

    def __init__(self, nodes: int) -> None:
        self.node_bits = np.zeros(nodes, np.int64)
        names = [*_TOTALS, *_PEAKS, "node_macs", "loss_sum", "loss_weight"]
        self.totals: dict[str, Any] = dict.fromkeys(names, 0)
        self._macs = np.zeros(nodes, np.int64)
        self._round, self._log = 0, array("q")
        self._is_whole = True  # whether the log and the counts of work begin at the first round

    def add(self, counts: Mapping[str, float]) -> None:
        for name, count in counts.items():
            if name in _PEAKS:
                self.totals[name] = max(self.totals[name], count)
            elif name in self.totals:
                self.totals[name] += count
            else:
                raise TrialError("failed", f"counts: {unknown('column', name, self.totals)}")

    def begin_round(self, number: int, broadcast_bits: int = 0, heard: Heard = ()) -> None:
        """Logs a round's downlink. The messages that are added next belong to this round."""
        self._round = number
        if broadcast_bits:
            self._log.extend((number, EVERY_NODE, BROADCAST, broadcast_bits // 8, 0))
        for node, bits in heard:
            if bits:
                self._log.extend((number, EVERY_NODE if node is None else node, DOWN, bits // 8, 0))

    def add_message(self, message: Message, decoded: Decoded) -> None:
        bits, node = message_bits(message.payload, decoded.parts), decoded.visit.node
        macs = int(message.counts.get("node_macs", 0))
        self.add({"samples_seen": decoded.visit.size, "samples_sent": decoded.samples})
        self.add(bits | work_in(message.counts))
        self.node_bits[node] += bits["uplink_bits"]
        self._macs[node] += macs
        for packet in message.packets or [message.payload]:
            self._log.extend((self._round, node, UP, len(packet), macs))
            macs = 0  # The first row has the work of the whole message.

    def figures(self) -> dict[str, Any]:
        figures = {name: total for name, total in self.totals.items() if name in FIGURES}
        if math.isnan(figures["received_bits"]):
            figures["received_bits"] = None
        figures["busiest_node_bits"] = int(self.node_bits.max())
        macs = {"node_macs": int(figures["node_macs"]), "busiest_node_macs": int(self._macs.max())}
        return figures | (macs if self._is_whole else dict.fromkeys(macs))

    def messages(self) -> np.ndarray | None:
        """A row a message, with the columns of `MESSAGES`. None if the first rounds are missing."""
        return np.array(self._log, np.int64).reshape(-1, len(MESSAGES)) if self._is_whole else None

    def state(self) -> dict[str, np.ndarray]:
        """What a checkpoint must hold beside the `totals`."""
        arrays = {"node_bits": self.node_bits, "messages": self.messages()}
        return {name: array for name, array in arrays.items() if array is not None}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        self.node_bits, self._is_whole = state["node_bits"], "messages" in state
        if self._is_whole:  # An older release kept no log.
            self._log = array("q", state["messages"].tobytes())
            _, nodes, _, _, macs = state["messages"].T
            np.add.at(self._macs, nodes, macs)

    def take_train_loss(self) -> float | None:
        """The mean loss since the last call."""
        loss_sum, weight = self.totals["loss_sum"], self.totals["loss_weight"]
        self.totals.update(loss_sum=0, loss_weight=0)
        return loss_sum / weight if weight else None
