"""From what the agent wants nodes to have to what they hear, and what that costs.

Decoding is a function of the bytes, so a broadcast is decoded once for all nodes, by a compressor
object that never sees the agent's model.
"""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple, cast

import numpy as np
import torch

from compressors.coding.seeds import derive_seed
from compressors.errors import OptionError
from compressors.methods.base import Downlink, Receiver, Setup, State, Visit, prefixed, under
from compressors.methods.method import Method

_BUFFERS = ("statistics", "buffers")  # They go down with the weights, as float32.
_OF_THE_ROUND = ("seed", "epoch", "round", "lr", "sends_statistics", "measured")


class Broadcast(NamedTuple):
    downlink: Downlink  # as the nodes have decoded it
    downlink_bits: int = 0
    received_bits: int = 0
    heard: tuple[tuple[int | None, int], ...] = ()  # node and bits; None is every node
    apart: Mapping[int, Downlink] = {}  # by node, what it alone has been sent


class _WatchedVisit:
    """A visit that notes whether anything was read of it that differs from node to node."""

    def __init__(self, visit: Visit) -> None:
        self._visit, self.names_a_node = visit, False

    def __getattr__(self, name: str) -> Any:
        self.names_a_node |= name not in _OF_THE_ROUND
        return getattr(self._visit, name)

    # Python looks these up on the class. With them it unpacks, and is a dict's key, as a tuple is.
    def __getitem__(self, index: int) -> Any:
        return self.__getattr__("__getitem__")(index)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __eq__(self, other: object) -> bool:
        return tuple(self) == other


class Channel:
    """A visited node hears each current payload that it has not heard yet.

    The method's `downlink` codes the weights, and every other float32 vector of their size. Under
    `anchor` (DoCoFL) that is the difference from an anchor, and a node needs the last of each.
    Under `changes` (EF21-P) it is the difference from what nodes hold, so all must hear all.
    """

    def __init__(self, method: Method, setup: Setup) -> None:
        self._method, self._shape = method, (setup.facts.model_dim,)
        keys = ["downlink", "anchor"] * bool(method.downlink)
        # An encoder and a decoder each, so that nothing but bytes goes from one to the other.
        self._codecs = {key: [method.vector_codec(key, setup) for _ in range(2)] for key in keys}
        self._bases: State = {}  # what the next broadcast of each vector is coded against
        if method.downlink_form == "changes":  # Nodes start with the seed's initial weights.
            self._bases["base"] = setup.learner.weights.cpu().numpy().copy()
        self._listeners = int(np.count_nonzero(setup.shard_sizes))
        self._heard = np.full(len(setup.shard_sizes), -1, np.int64)  # each node's last round
        self._on_air: dict[str, tuple[int, int]] = {}  # each current payload's round and bits
        self._held: Downlink = {}
        self._count = 0  # of the models sent

    def broadcast(self, receiver: Receiver, visits: Sequence[Visit]) -> Broadcast:
        """Asks the receiver once, or for each visit if its answer depends on the node."""
        watched = _WatchedVisit(visits[0])
        first = _asked(receiver, cast(Visit, watched))
        if not watched.names_a_node:
            return self._to_all(first, visits)
        if self._method.downlink_every > 1 or self._method.downlink_form != "model":
            raise OptionError(
                f"{type(receiver).__name__}.broadcast answers each node apart, so nodes cannot "
                "share an earlier one. Remove `downlink_every` and `downlink_form`."
            )
        answers = chain([first], (_asked(receiver, visit) for visit in visits[1:]))
        wanted = [{name: np.array(array) for name, array in each.items()} for each in answers]
        common = {
            name: array
            for name, array in wanted[0].items()
            if all(name in other and np.array_equal(array, other[name]) for other in wanted)
        }
        downlink, sent, received, heard, _ = self._to_all(common, visits)
        bits, apart = dict(heard), {visit.node: Downlink() for visit in visits}
        for visit, own in zip(visits, wanted, strict=True):
            for name in own.keys() - common.keys():
                apart[visit.node][name], payloads = self._carry(name, own[name], visit)
                bits[visit.node] += payloads[name]
                sent, received = sent + payloads[name], received + payloads[name]
        return Broadcast(downlink, sent, received, tuple(bits.items()), apart)

    def _to_all(self, wanted: Downlink, visits: Sequence[Visit]) -> Broadcast:
        round_, sent = visits[0].round, self._refresh(wanted, visits[0])
        bits, chained = sum(sent.values()), 0
        for name, size in sent.items():
            if self._method.downlink_form == "changes" and self._is_vector(name, wanted[name]):
                chained, size = chained + size, 0
            self._on_air[name] = round_, size
        heard = []
        for visit in visits:
            last, self._heard[visit.node] = int(self._heard[visit.node]), round_
            new = sum(size for when, size in self._on_air.values() if when > last)
            heard.append((visit.node, new))
        received = chained * self._listeners + sum(new for _, new in heard)
        downlink = {name: self._held[name] for name in wanted}
        return Broadcast(downlink, bits, received, ((None, chained), *heard))

    def _refresh(self, wanted: Downlink, visit: Visit) -> dict[str, int]:
        """Sends what is due, and returns the bits of each payload.

        The model is due every `downlink_every` rounds. All else goes with it, and when it changes.
        """
        has_model, is_due = "weights" in wanted, wanted.keys() != self._held.keys()
        if is_due:
            self._on_air = {k: v for k, v in self._on_air.items() if k.split("/")[0] == "anchor"}
            self._held = {}
        elif has_model:
            is_due = visit.round - self._on_air["weights"][0] >= self._method.downlink_every
        sent: dict[str, int] = {}
        for name, array in wanted.items():
            if not is_due:
                is_of_model = name in ("weights", *_BUFFERS) or self._is_vector(name, array)
                if (has_model and is_of_model) or np.array_equal(array, self._held[name]):
                    continue
            array, payloads = self._carry(name, array, visit)
            sent |= payloads
            # `wanted` may be views of the agent's model, which is still as it is for one round.
            self._held[name] = np.array(array) if self._lasts(wanted) else array
        self._count += bool(is_due or not has_model)
        return sent

    def _is_vector(self, name: str, array: np.ndarray) -> bool:
        return array.shape == self._shape and array.dtype == np.float32 and name not in _BUFFERS

    def _carry(self, name: str, array: np.ndarray, visit: Visit) -> tuple[Any, dict[str, int]]:
        """The array as it arrives, and the bits of each payload that it took."""
        if not self._codecs or not self._is_vector(name, array):
            return array, {name: 8 * array.nbytes}
        form, own, bits = self._method.downlink_form, f"/{name}".removesuffix("/weights"), {}

        def code(key: str, values: np.ndarray, payload_name: str) -> np.ndarray:
            encoder, decoder = self._codecs[key]
            seed = derive_seed(visit.seed, key + own, visit.round)
            payload = encoder.encode(torch.tensor(values), seed)
            bits[payload_name] = 8 * len(payload)
            return decoder.decode(payload, seed).numpy()

        array = np.asarray(array)
        if form == "model":
            return code("downlink", array, name), bits
        if form == "anchor" and self._count % self._method.anchor_every == 0:
            self._bases[f"base{own}"] = code("anchor", array, f"anchor{own}")
        base = self._bases.get(f"base{own}", 0)
        arrived = base + code("downlink", array - base, name)
        if form == "changes":
            self._bases[f"base{own}"] = arrived
        return arrived, bits

    def _lasts(self, downlink: Downlink) -> bool:
        return self._method.downlink_every > 1 or "weights" not in downlink

    def state(self) -> State:
        state = {"heard": self._heard, "count": np.array(self._count), **self._bases}
        state |= prefixed("air", {name: np.array(entry) for name, entry in self._on_air.items()})
        if self._lasts(self._held):
            state |= prefixed("held", self._held)
        return prefixed("downlink", state)

    def restore(self, state: State) -> None:
        state = under("downlink", state)
        if state:  # Format 1 sent float32 each round, and kept nothing.
            self._heard, self._count = state["heard"], int(state["count"])
            self._bases = {name: base for name, base in state.items() if name.startswith("base")}
            self._held = under("held", state)
            self._on_air = {k: (int(v[0]), int(v[1])) for k, v in under("air", state).items()}


def _asked(receiver: Receiver, visit: Visit) -> Downlink:
    """The receiver's broadcast, if `nbytes` tells the whole size of all that it holds."""
    downlink = receiver.broadcast(visit)
    arrays = downlink.values() if isinstance(downlink, Mapping) else [None]
    if not all(hasattr(array, "nbytes") and array.dtype != object for array in arrays):
        raise TypeError(f"{type(receiver).__name__}.broadcast must return a dict of NumPy arrays")
    return {k: v.numpy(force=True) if torch.is_tensor(v) else v for k, v in downlink.items()}
