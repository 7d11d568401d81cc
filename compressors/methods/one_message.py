"""What the methods share in which each node sends one message, and hears nothing."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
import torch
from annotated_types import Ge

from compressors.base import Shape
from compressors.calls import checked_decode, checked_encode, compressor_parts
from compressors.coding.framing import Reader, sized
from compressors.coding.short import Stream
from compressors.data.features import Features
from compressors.data.image import ImageCodec
from compressors.errors import CompressorWarning, DomainError, PayloadError
from compressors.methods.base import Message, Rows, Setup, Shard, Task, Visit
from compressors.methods.method import CODEC_WORDS, Method, Words
from compressors.methods.packets import UNLIMITED
from compressors.spaces import Range


@dataclass(frozen=True)
class OneMessageMethod(Method):
    codec: dict[str, Any] | str = "rounded"  # any compressor, with its options
    budget_bytes: Annotated[int, Ge(5)] | None = None  # the most that a node sends, with checksums

    one_message = True
    takes_features = True
    codec_options = ("codec",)
    words: ClassVar[Words] = {**CODEC_WORDS, "budget_bytes": "at most {:,} bytes a node".format}

    def check(self, task: Task) -> Iterator[str]:
        codec = Features(self.create_codec("codec", task.facts))  # It refuses one with a state.
        self._check_codec(codec.codec, task)
        yield from super().check(task)

    @property
    def is_cut(self) -> bool:
        return bool(self.packet_bytes or self.packet_loss or self.budget_bytes)

    @property
    def most_packets(self) -> int:
        """A budget of two packets' bytes must not become three packets."""
        if self.budget_bytes and self.packet_bytes:
            return math.ceil(self.budget_bytes / self.packet_bytes)
        return UNLIMITED

    def into_packets(self, message: Message) -> Message:
        message = super().into_packets(message)
        if len(message.payload) > (self.budget_bytes or UNLIMITED):
            words = "messages exceed budget_bytes. Only rows in `codec: rounded` are cut to fit."
            warnings.warn(words, CompressorWarning, stacklevel=1)
        return message

    def _check_codec(self, codec: Any, task: Task) -> None:
        if task.is_tokens:
            raise DomainError("it cannot average tokens. Freeze a backbone, or use `subsample`.")
        if isinstance(codec, ImageCodec):
            raise DomainError("codec: image takes images, and this sends none. Try rounded.")


class RoundingStep(Range):
    """The option `codec` as `rounded`, over a range of its step."""

    def at(self, position: float) -> Any:
        return {"name": "rounded", "step": super().at(position)}

    def position(self, value: Any = None) -> float:
        return super().position(value.get("step") if isinstance(value, dict) else None)


def whole_shard(shard: Shard, setup: Setup) -> Rows:
    stored, labels = shard.take(np.arange(shard.size))
    return Rows(setup.learner.normalize(stored).numpy(), labels.numpy())


class RowCodec:
    """Rows with their labels and counts, in order of class, under any codec but `rounded`.

    The payload is: each class's number of rows and the counts in `rounded`'s code, behind their
    length; a regression's labels as float32; and the codec's bytes.
    """

    def __init__(self, codec: Any, setup: Setup, counted: bool) -> None:
        self._codec, self._setup, self._counted = Features(codec), setup, counted

    def encode(self, visit: Visit, rows: Rows) -> bytes:
        setup, (x, labels, counts) = self._setup, rows
        groups, targets = labels, b""
        if not setup.classes:
            groups, targets = np.zeros(len(x), np.int64), labels.astype("<f4").tobytes()
        order = np.argsort(groups, kind="stable")
        sizes = np.bincount(groups, minlength=setup.classes or 1)
        head = encode_sizes(sizes, None if counts is None else counts[order])
        seed = visit.seed_for("compress")
        return head + targets + checked_encode(self._codec, torch.from_numpy(x[order]), seed)

    def decode(self, visit: Visit, payload: bytes) -> tuple[Rows, dict[str, int]]:
        """The rows, and the payload's parts."""
        setup, reader = self._setup, Reader(payload)
        sizes, counts = decode_sizes(reader, setup.classes or 1, visit.size, self._counted)
        labels = np.repeat(np.arange(len(sizes)), sizes)
        if setup.classes is None:
            labels = np.frombuffer(reader.take(4 * len(labels)), "<f4").astype(np.float32)
        body, shape = reader.rest(), (len(labels), *setup.sample_shape)
        decoded = checked_decode(self._codec, body, shape, visit.seed_for("compress"))
        parts = compressor_parts(self._codec, body, shape) | {"label": len(payload) - len(body)}
        return Rows(decoded.numpy(), labels, counts), parts


def encode_sizes(sizes: np.ndarray, counts: np.ndarray | None = None) -> bytes:
    """The number of rows in each class, and what each row stands for."""
    rows = 0 if counts is None else len(counts)
    stream = Stream(numbers=len(sizes) + rows + 1)
    stream.sizes(sizes.astype(np.int64))
    if counts is not None:
        stream.counts(counts.astype(np.int64))
    return sized(stream.finish())


def decode_sizes(
    reader: Reader, groups: int, most: int, counted: bool = False
) -> tuple[np.ndarray, np.ndarray | None]:
    stream, sizes, counts = Stream(reader.sized()), np.zeros(groups, np.int64), None
    stream.sizes(sizes)
    rows = int(sizes.sum())
    if not 0 < rows <= most:
        raise PayloadError(f"the payload claims {rows} rows from a shard of {most}")
    if counted:
        counts = np.zeros(rows, np.int64)
        stream.counts(counts)
    stream.finish()
    return sizes, counts


def row_bytes(shape: Shape, rows: float) -> int:
    """The bytes of that many samples as floats, each with a label."""
    return math.ceil(4 * rows * (math.prod(shape) + 1))
