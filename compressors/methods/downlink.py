"""From what the agent wants nodes to have to what they hear, and what that costs.

Decoding is a function of the bytes, so a broadcast is decoded once for all nodes, by a compressor
object that never sees the agent's model.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch

from compressors.base import GradientCompressor
from compressors.coding.floats import all_finite
from compressors.coding.seeds import derive_seed
from compressors.errors import NonFiniteError
from compressors.methods.base import Downlink, Setup, State, Visit, prefixed, under
from compressors.methods.calls import Tensorwise

#: These go down together, every `downlink_every` rounds. All else goes whenever it changes too.
_MODEL = ("weights", "statistics", "buffers")


class Broadcast(NamedTuple):
    downlink: Downlink  # as the nodes have decoded it
    downlink_bits: int = 0
    received_bits: int = 0
    heard: tuple[tuple[int | None, int], ...] = ()  # node and bits; None is every node


class CodedLink:
    """One compressor at each end. `key` is the option that names it."""

    def __init__(self, create: Callable[[], GradientCompressor], key: str, setup: Setup) -> None:
        self._key = key
        self._encoder, self._decoder = (
            Tensorwise(create(), setup.learner.shapes) for _ in range(2)
        )

    def carry(self, values: np.ndarray, visit: Visit) -> tuple[np.ndarray, int]:
        """What arrives, and the payload's bits."""
        if not all_finite(values):
            raise NonFiniteError("the model holds NaN or infinity")
        seed = derive_seed(visit.seed, self._key, visit.round)
        payload = self._encoder.encode(torch.tensor(values), seed)
        return self._decoder.decode(payload, seed).numpy(), 8 * len(payload)


class Float32:
    """A form of the downlink. `send` gives the weights that arrive, and bits for each payload."""

    #: Whether a broadcast builds on the last, so that every node must hear them all.
    is_chained = False
    base: np.ndarray | None = None  # what the next broadcast is coded against

    def send(
        self, weights: np.ndarray, visit: Visit, count: int
    ) -> tuple[np.ndarray, dict[str, int]]:
        """`count` broadcasts have gone before."""
        return weights, {"weights": 8 * weights.nbytes}


class CodedModel(Float32):
    """The model itself. A node that was away needs no history."""

    def __init__(self, link: CodedLink) -> None:
        self._link = link

    def send(
        self, weights: np.ndarray, visit: Visit, count: int
    ) -> tuple[np.ndarray, dict[str, int]]:
        decoded, bits = self._link.carry(weights, visit)
        return decoded, {"weights": bits}


class Anchored(CodedModel):
    """DoCoFL: an anchor now and then, and the difference from it. A node needs the last of each."""

    def __init__(self, link: CodedLink, anchors: CodedLink, every: int) -> None:
        super().__init__(link)
        self._anchors, self._every = anchors, every

    def send(
        self, weights: np.ndarray, visit: Visit, count: int
    ) -> tuple[np.ndarray, dict[str, int]]:
        bits = {}
        if count % self._every == 0:
            self.base, bits["anchor"] = self._anchors.carry(weights, visit)
        difference, bits["weights"] = self._link.carry(weights - self.base, visit)
        return self.base + difference, bits


class Changes(CodedModel):
    """EF21-P: the difference from what nodes hold. They start with the seed's initial weights."""

    is_chained = True

    def __init__(self, link: CodedLink, start: np.ndarray) -> None:
        super().__init__(link)
        self.base = start.copy()

    def send(
        self, weights: np.ndarray, visit: Visit, count: int
    ) -> tuple[np.ndarray, dict[str, int]]:
        change, bits = self._link.carry(weights - self.base, visit)
        self.base = self.base + change
        return self.base, {"weights": bits}


class Channel:
    """A visited node hears each current payload that it has not heard yet."""

    def __init__(self, setup: Setup, form: Float32 | None = None, every: int = 1) -> None:
        self._form, self._every = form or Float32(), every
        self._listeners = int(np.count_nonzero(setup.shard_sizes))
        self._heard = np.full(len(setup.shard_sizes), -1, np.int64)  # each node's last round
        self._on_air: dict[str, tuple[int, int]] = {}  # each current payload's round and bits
        self._held: Downlink = {}
        self._count = 0

    def broadcast(self, wanted: Downlink, visits: Sequence[Visit]) -> Broadcast:
        round_, sent = visits[0].round, self._refresh(wanted, visits[0])
        bits, to_all = sum(sent.values()), 0
        if self._form.is_chained and "weights" in sent:
            to_all, sent["weights"] = sent["weights"], 0
        self._on_air |= {name: (round_, size) for name, size in sent.items()}
        heard = []
        for visit in visits:
            last, self._heard[visit.node] = self._heard[visit.node], round_
            new = sum(size for when, size in self._on_air.values() if when > last)
            heard.append((visit.node, new))
        received = to_all * self._listeners + sum(new for _, new in heard)
        downlink = {name: self._held[name] for name in wanted}
        return Broadcast(downlink, bits, received, ((None, to_all), *heard))

    def _refresh(self, wanted: Downlink, visit: Visit) -> dict[str, int]:
        """Sends what is due, and returns the bits of each payload."""
        is_new = wanted.keys() != self._held.keys()
        # A downlink with no weights, such as a forest, has no period.
        last = self._on_air["weights"][0] if "weights" in self._on_air else visit.round
        is_due = is_new or visit.round - last >= self._every
        sent: dict[str, int] = {}
        if is_new:
            self._on_air = {k: v for k, v in self._on_air.items() if k == "anchor"}
            self._held = {}
        for name, array in wanted.items():
            if not is_due and (name in _MODEL or np.array_equal(array, self._held[name])):
                continue
            if name == "weights":
                array, bits = self._form.send(array, visit, self._count)
                sent, self._count = sent | bits, self._count + 1
            else:
                sent[name] = 8 * array.nbytes
            # `wanted` may be views of the agent's model, which is still as it is for one round.
            self._held[name] = array.copy() if self._lasts(wanted) else array
        return sent

    def _lasts(self, downlink: Downlink) -> bool:
        return self._every > 1 or "weights" not in downlink

    def state(self) -> State:
        state = {"heard": self._heard, "count": np.array(self._count)}
        if self._form.base is not None:
            state["base"] = self._form.base
        on_air = {name: np.array(entry) for name, entry in self._on_air.items()}
        held = self._held if self._lasts(self._held) else {}
        return prefixed("downlink", state | prefixed("air", on_air) | prefixed("held", held))

    def restore(self, state: State) -> None:
        if state := under("downlink", state):  # Format 1 sent float32 each round, and kept nothing.
            self._heard, self._count = state["heard"], int(state["count"])
            self._form.base, self._held = state.get("base"), under("held", state)
            self._on_air = {k: (int(v[0]), int(v[1])) for k, v in under("air", state).items()}
