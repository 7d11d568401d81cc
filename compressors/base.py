"""The interface that every compressor implements."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import torch

from compressors.spaces import SearchFacts, Space

Shape = Sequence[int]


@dataclass(frozen=True)
class Facts:
    """What both sides know of the run. A compressor gets it by taking an argument `facts`.

    Attributes:
        model_dim: h, the number of parameters that are trained.
        data_dim: d, the number of values in a sample.
        rounds: How many rounds the trial has.
        memory: Whether error feedback surrounds the compressor.
    """

    model_dim: int
    data_dim: int
    rounds: int
    memory: bool = False


class Compressor(ABC):
    """Turns a tensor into bytes and back. Subclass `GradientCompressor` or `DataCompressor`.

    Write `encode` and `decode`, no more. The keyword arguments of `__init__` (or a dataclass's
    fields) are the options that a suite can set, and their annotations are checked.

    `decode` runs in another process, on another object. It has the payload, the shape, the seed
    and the options, and nothing else, so whatever else it needs goes into the payload and is
    counted. Draw all randomness from `seed`, which both sides share. Leave the input unchanged.
    """

    #: The method's options that it has unless a suite says otherwise.
    defaults: ClassVar[Mapping[str, Any]] = {}
    #: Raise it when a built-in method gives other numbers, so that its stored trials run again.
    revision: ClassVar[int] = 1

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        """What `search` varies, as in `{"levels": Range(2, 16, start=4)}`.

        The options of the method around it and the training settings are searched anyway. Naming
        one of them here replaces its usual range.

        Args:
            facts: The sizes of the data, the model and the fleet, to scale ranges by.

        Returns:
            By option: a `Range`, a `Choice`, None, or a function of the settings chosen so far.
        """
        return {}

    @property
    def unbiased(self) -> bool:
        """Whether the mean of the decoded tensor over seeds is the input. `check` tests this."""
        return False

    @abstractmethod
    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        """Compresses one tensor.

        Args:
            x: On the CPU. It must stay unchanged.
            seed: In [0, 2**63). `decode` gets the same one.

        Returns:
            The payload, every byte of which is counted.

        Raises:
            DomainError: For input that this compressor cannot take.
        """

    @abstractmethod
    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        """Reads a payload back.

        Args:
            payload: What `encode` returned, perhaps in another process.
            shape: That of the tensor that was encoded.
            seed: The one that `encode` had.

        Returns:
            A CPU tensor of that shape.

        Raises:
            PayloadError: If `encode` could not have written those bytes.
        """

    def parts(self, payload: bytes, shape: Shape) -> dict[str, int]:
        """Bytes of the payload that are `indices` or `scales`. The rest counts as values."""
        return {}


class GradientCompressor(Compressor):
    """Takes the flat float32 gradient, or each parameter's gradient if `per_tensor` is set."""

    per_tensor: ClassVar[bool] = False


class WarmStartCompressor(GradientCompressor):
    """A gradient compressor that encodes better when it knows something of the last message.

    The agent takes that state from each payload and hands it to the next node, as downlink.
    """

    @abstractmethod
    def encode(self, x: torch.Tensor, seed: int, state: torch.Tensor | None = None) -> bytes:
        """`state` is None for the first message."""

    @abstractmethod
    def next_state(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor | None:
        """The float32 state for the next `encode` of this tensor, or None if it needs none."""


class DataCompressor(Compressor):
    """Takes a batch, with samples along the first axis: normalized float32, or as stored.

    Set `stored` to get the batch as the data set holds it (uint8 for images, float32 otherwise),
    and decode to the same units.
    """

    stored: ClassVar[bool] = False
    #: Whether decoding gives the stored batch back exactly. Only such a method may send tokens.
    lossless: ClassVar[bool] = False

    def error_bound(self, payload: bytes, shape: Shape) -> float | None:
        """A bound on ‖z − z_Q‖₂ for every normalized sample. Define it for all payloads, or none.

        Gradient correction needs it. Without it, the node measures the error and sends that.
        """
        return None
