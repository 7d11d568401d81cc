"""Compresses the uplink of a Flower app, and counts its bytes.

    app = ClientApp(mods=[daqubench.flower.compression_mod])
    strategy = daqubench.flower.Compressed(FedAvg(), "qsgd")

The server names the codec. A client codes what training changed in the arrays that it was sent.
"""

import dataclasses
import json
import logging
import math
import secrets
from collections.abc import Callable, Iterable, Sequence
from fnmatch import fnmatchcase
from itertools import compress
from typing import TYPE_CHECKING, Any

import numpy as np

import daqubench

try:
    from flwr.app import Array, ArrayRecord, ConfigRecord, Context, Message, MetricRecord
    from flwr.serverapp import Grid
    from flwr.serverapp.strategy import Strategy
except ModuleNotFoundError as error:
    error.add_note('daqubench.flower needs Flower. In the clone, run `pip install ".[flower]"`.')
    raise

if TYPE_CHECKING:
    from results import Run

__all__ = ["Compressed", "compression_mod"]

# The name of the server's order in a config, of the coded array, and of the client's memory.
_KEY = "daqubench"
_CLIPPING_NORM = "clipping_norm"  # in the config of Flower's strategies for privacy
_log = logging.getLogger("flwr")


def compression_mod(
    message: Message, context: Context, call_next: Callable[[Message, Context], Message]
) -> Message:
    """A client mod that codes the reply to a training message from `Compressed`.

    Other messages pass unchanged. List it first among the mods, so that it is the last to see the
    reply. The codec's error memory lies in `context.state`, and starts anew with each run.

    Args:
        message: From the server.
        context: The client's.
        call_next: The next mod, or the app.

    Returns:
        The app's reply, with one coded array in place of the model's floats, and without the
        arrays that training left as they were.

    Raises:
        NonFiniteError: If the reply holds NaN or infinity. Flower then counts the client as failed.
    """
    orders = [c[_KEY] for c in message.content.config_records.values() if _KEY in c]
    sent = _arrays(message)  # now, since the app may empty the record
    reply = call_next(message, context)
    if not orders or reply.has_error() or len(reply.content.array_records) != 1:
        return reply
    order, trained = json.loads(orders[0]), _arrays(reply)
    name = f"{_KEY} {order['run']}"
    memory = {key: array.numpy() for key, array in context.state.get(name, {}).items()}
    # An array that was coded once stays so, since the error memory may still owe it something.
    before = memory.pop("coded", np.zeros(0, str)).tolist()
    same = [k for k in sent if k in trained and k not in before and _is_same(sent[k], trained[k])]
    update = {
        key: trained[key].numpy() - array.numpy()
        for key, array in sent.items()
        if key in trained and key not in same and _are_like_floats(array, trained[key])
        if not any(fnmatchcase(key, pattern) for pattern in order["exact"])
    }
    if not update and not same:
        return reply
    facts = order["facts"] and daqubench.Facts(**order["facts"])
    ours = {"seed": f"{order['seed']} {context.node_id}", "facts": facts}
    codec = daqubench.codec(order["name"], **ours | order["options"])
    if memory:
        codec.load_state_dict(memory)
    if before and set(before) < update.keys():  # More arrays are trained than before.
        for key, owed in codec.pop_memory(like={key: update[key] for key in before}).items():
            update[key] = update[key] + owed
    flags = [[key in kind for key in sent] for kind in (update, same)]
    payload = np.packbits(flags).tobytes() + codec.encode(update)
    for old in [each for each in context.state if each.startswith(f"{_KEY} ")]:
        del context.state[old]
    memory = codec.state_dict() | {"coded": np.array(list(update), str)}
    context.state[name] = ArrayRecord({key: Array(array) for key, array in memory.items()})
    rest = {key: array for key, array in trained.items() if key not in update and key not in same}
    _set_arrays(reply, rest | {_KEY: Array("uint8", (len(payload),), _KEY, payload)})
    return reply


class Compressed(Strategy):
    """Wraps a strategy, which goes on seeing whole models, while clients send coded updates.

    Each round's training metrics gain `uplink-bytes` and `uncompressed-bytes`, over all clients.
    Coding can lengthen an update. So where clients are told a clipping norm, as by Flower's
    strategies for differential privacy, each decoded update is clipped to it again.

    Args:
        strategy: Any strategy whose clients reply with the arrays that they were sent, trained.
        codec: A gradient compressor's name, or a `Run`, as for `daqubench.codec`.
        exact: Patterns for the names of arrays that go uncoded. A coded variance could fall
            below zero, so by default these are BatchNorm's statistics. Integers always do.
        **options: As for `daqubench.codec`. Each client gets draws of its own from `seed`.

    Attributes:
        uplink_bytes: By round, the bytes of all arrays that clients sent.
        uncompressed_bytes: By round, the bytes of the same arrays as Flower would send them.

    Raises:
        OptionError: If the codec is wrong, needs a downlink, codes samples, or has a decoder that
            must get every message.
    """

    def __init__(
        self,
        strategy: Strategy,
        codec: "str | Run",
        /,
        *,
        exact: Sequence[str] = ("*running_mean", "*running_var"),
        **options: Any,
    ) -> None:
        self.strategy, self._seed = strategy, options.get("seed")
        self._codec = daqubench.codec(codec, **options)
        if self._codec.takes_samples:
            mend = "Name a gradient compressor, such as qsgd, or with a run give its `label`."
            raise daqubench.OptionError(f"{self._codec.name} codes samples here. {mend}")
        if self._codec.is_mirrored:
            mend = "Take a compressor with no state of its own, and memory='node' or 'none'."
            raise daqubench.OptionError(f"{self._codec!r} cannot go on after a lost reply. {mend}")
        self._exact = [exact] if isinstance(exact, str) else list(exact)
        self._run = secrets.token_hex(8)
        self._sent: dict[int, dict[str, Array]] = {}
        self._norms: dict[int, Any] = {}  # that each node was told to clip its update to
        self.uplink_bytes: dict[int, int] = {}
        self.uncompressed_bytes: dict[int, int] = {}

    def configure_train(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """The strategy's messages, with the codec's settings in their config."""
        if server_round == 1:
            self._run, self.uplink_bytes, self.uncompressed_bytes = secrets.token_hex(8), {}, {}
        codec, seed = self._codec, self._run if self._seed is None else self._seed
        facts = codec.facts and dataclasses.asdict(codec.facts)
        order = {"name": codec.name, "options": codec.options, "facts": facts, "seed": seed}
        order |= {"exact": self._exact, "run": self._run}
        config = ConfigRecord(dict(config))  # The caller's stays as it is.
        messages = list(self.strategy.configure_train(server_round, arrays, config, grid))
        self._sent, self._norms = {}, {}
        for message in messages:
            if not message.content.config_records:
                message.content[_KEY] = ConfigRecord()
            # Not in a record of its own, since Flower's mods for privacy expect just one.
            told = next(iter(message.content.config_records.values()))
            node = message.metadata.dst_node_id
            told[_KEY] = json.dumps(order, default=str)
            self._sent[node], self._norms[node] = _arrays(message), told.get(_CLIPPING_NORM)
        return messages

    def aggregate_train(
        self, server_round: int, replies: Iterable[Message]
    ) -> tuple[ArrayRecord | None, MetricRecord | None]:
        """Decodes the replies for the strategy. One that cannot be read is named and left out."""
        readable, uplink, uncompressed = [], 0, 0
        for reply in replies:
            if not reply.has_error():
                uplink += _size(reply)
                try:
                    self._decode(reply)
                except daqubench.PayloadError as error:
                    _log.warning("Node %s is left out: %s.", reply.metadata.src_node_id, error)
                    continue
                uncompressed += _size(reply)
            readable.append(reply)
        self.uplink_bytes[server_round] = uplink
        self.uncompressed_bytes[server_round] = uncompressed
        arrays, metrics = self.strategy.aggregate_train(server_round, readable)
        sizes = {"uplink-bytes": uplink, "uncompressed-bytes": uncompressed}
        return arrays, MetricRecord({**(metrics or {}), **sizes})

    def configure_evaluate(
        self, server_round: int, arrays: ArrayRecord, config: ConfigRecord, grid: Grid
    ) -> Iterable[Message]:
        """As the strategy does."""
        return self.strategy.configure_evaluate(server_round, arrays, config, grid)

    def aggregate_evaluate(
        self, server_round: int, replies: Iterable[Message]
    ) -> MetricRecord | None:
        """As the strategy does."""
        return self.strategy.aggregate_evaluate(server_round, replies)

    def summary(self) -> None:
        """Logs the codec, and then the strategy's own summary."""
        _log.info("\t├──> Uplink: %r", self._codec)
        self.strategy.summary()

    def _decode(self, reply: Message) -> None:
        node, arrays = reply.metadata.src_node_id, _arrays(reply)
        if _KEY not in arrays:
            needs = "compression_mod, and one ArrayRecord of the names and shapes that it was sent"
            _log.warning("Node %s sent its arrays uncoded. Its ClientApp needs %s.", node, needs)
            return
        sent, data = self._sent.get(node, {}), arrays.pop(_KEY).data
        split = math.ceil(2 * len(sent) / 8)
        flags = np.unpackbits(np.frombuffer(data[:split].ljust(split), np.uint8))
        start = {key: sent[key].numpy() for key in compress(sent, flags)}
        update = self._codec.decode(data[split:], like=start)
        if self._norms.get(node):
            exact = [arrays[key].numpy() - sent[key].numpy() for key in arrays if key in sent]
            room = max(self._norms[node] ** 2 - _squared_norm(exact), 0)
            share = min(math.sqrt(room / (_squared_norm(update.values()) or 1)), 1)
            update = {key: share * change for key, change in update.items()}
        arrays |= {key: Array(np.asarray(start[key] + update[key])) for key in start}
        arrays |= {key: sent[key] for key in compress(sent, flags[len(sent) :])}
        # Some strategies pair arrays by their places.
        _set_arrays(reply, {key: arrays[key] for key in sent if key in arrays} | arrays)


def _arrays(message: Message) -> dict[str, Array]:
    """The arrays of its first record, which is the model."""
    return dict(next(iter(message.content.array_records.values()), {}))


def _set_arrays(message: Message, arrays: dict[str, Array]) -> None:
    message.content[next(iter(message.content.array_records))] = ArrayRecord(arrays)


def _size(message: Message) -> int:
    records = message.content.array_records.values()
    return sum(len(array.data) for record in records for array in record.values())


def _squared_norm(arrays: Iterable[np.ndarray]) -> float:
    return sum(float(np.square(array, dtype=np.float64).sum()) for array in arrays)


def _is_same(one: Array, other: Array) -> bool:
    if _are_like_floats(one, other):
        return one.dtype == other.dtype and np.array_equal(one.numpy(), other.numpy())
    return one.data == other.data


def _are_like_floats(one: Array, other: Array) -> bool:
    are_floats = (x.stype == "numpy.ndarray" and x.dtype.startswith("float") for x in (one, other))
    return all(are_floats) and tuple(one.shape) == tuple(other.shape)
