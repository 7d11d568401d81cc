"""`local_model`: each node trains a model of its own, and sends that, once."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
import torch

from compressors.base import GradientCompressor
from compressors.coding.framing import Reader
from compressors.errors import OptionError
from compressors.methods import base
from compressors.methods.base import Decoded, Downlink, Message, Setup, Shard, State, Step, Visit
from compressors.methods.one_message import OneMessageMethod, whole_shard
from compressors.methods.registry import register_method
from compressors.spaces import Choice, SearchFacts, Space


@register_method("local_model")
class LocalModel(OneMessageMethod):
    """Each node trains from the seed's start, and sends its change once. They average, or vote.

    The payload is the model's buffers as float32, then the change through a gradient compressor.
    """

    codec: dict[str, Any] | str = "sgd"
    combine: Literal["average", "vote"] = "average"
    balanced: bool = False  # whether each of a node's classes weighs the same

    kind = "model"
    delivers = ("model",)
    nodes_train = True
    codes_buffers = True  # A member of a vote needs its own.
    shows_samples = False
    words = {
        **OneMessageMethod.words,
        "combine": {"average": "models averaged", "vote": "models vote"},
        "balanced": {True: "classes weighted equally", False: ""},
    }

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return {
            "codec": Choice(*({"name": "eden", "bits": bits} for bits in (2, 1, 1, 3, 4))),
            "combine": Choice("average", "average", "vote"),
            "balanced": Choice(True, False) if facts.classes else None,
        }

    def _check_codec(self, codec: Any, task: base.Task) -> None:
        if not isinstance(codec, GradientCompressor):
            raise OptionError("codec: it codes a model, so name a gradient compressor such as eden")

    def sender(self, setup: Setup) -> base.Sender:
        return _LocalSender(self, setup)

    def receiver(self, setup: Setup) -> base.Receiver:
        return _LocalReceiver(self, setup)

    def bytes_held(self, task: base.Task) -> float:
        members = min(self.senders or np.inf, len(task.shard_sizes))
        return 2 * 4 * task.facts.model_dim * (members if self.combine == "vote" else 1)


class _LocalHalf:
    def __init__(self, method: LocalModel, setup: Setup) -> None:
        self.method, self.setup = method, setup
        self._codec = method.vector_codec("codec", setup)
        self._start = {key: array.copy() for key, array in setup.learner.share(True).items()}


class _LocalSender(_LocalHalf, base.Sender):
    def send(self, visit: Visit, shard: Shard, downlink: Downlink, state: State) -> Message:
        rows = whole_shard(shard, self.setup)
        if self.method.balanced and self.setup.classes:
            rows = rows._replace(counts=1 / np.bincount(rows.labels)[rows.labels])
        self.setup.fit(rows, visit.seed_for("fit"))
        trained = self.setup.learner.share(with_statistics=True)
        change = torch.from_numpy(trained.pop("weights") - self._start["weights"])
        buffers = b"".join(array.astype("<f4").tobytes() for array in trained.values())
        return Message(buffers + self._codec.encode(change, visit.seed_for("compress")))


class _LocalReceiver(_LocalHalf, base.Receiver[np.ndarray]):
    """It holds a model as one vector: the weights, then the buffers."""

    def __init__(self, method: LocalModel, setup: Setup) -> None:
        super().__init__(method, setup)
        self._ends = np.cumsum([len(array) for array in self._start.values()])
        self._held: list[np.ndarray] = []  # each member, or their one mean
        self._samples = 0

    def decode(self, visit: Visit, payload: bytes) -> Decoded[np.ndarray]:
        reader = Reader(payload)
        buffers = np.frombuffer(reader.take(4 * int(self._ends[-1] - self._ends[0])), "<f4")
        body = reader.rest()
        change = self._codec.decode(body, visit.seed_for("compress")).numpy()
        parts = self._codec.parts(body) | {"batchnorm": buffers.nbytes}
        return Decoded(visit, np.concatenate([self._start["weights"] + change, buffers]), parts)

    def step(self, visits: Sequence[Visit], messages: Iterable[Decoded[np.ndarray]]) -> Step:
        for message in messages:
            self._samples += message.visit.size
            if self.method.combine == "vote" or not self._held:
                self._held.append(message.content)
            else:
                share = message.visit.size / self._samples
                self._held = [self._held[0] + share * (message.content - self._held[0])]
        return Step()

    def models(self) -> list[Downlink]:
        pieces = (np.split(vector, self._ends[:-1]) for vector in self._held)
        return [dict(zip(self._start, arrays, strict=True)) for arrays in pieces]

    def state(self) -> State:
        return {"models": np.array(self._held), "models_samples": np.array(self._samples)}

    def restore(self, state: State) -> None:
        self._held, self._samples = list(state["models"]), int(state["models_samples"])
