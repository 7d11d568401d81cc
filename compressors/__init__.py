"""Tensors to bytes and back. `Compressor` says how to add one, and `coding` has the tools."""

# ruff: noqa: F401  (It gathers names. Importing `data` and `gradient` fills the registry.)

from compressors import coding, data, gradient
from compressors.base import DataCompressor, Facts, GradientCompressor, WarmStartCompressor
from compressors.calls import VectorCodec
from compressors.errors import (
    CompressorWarning,
    DomainError,
    NonFiniteError,
    OptionError,
    PayloadError,
)
from compressors.methods import Method
from compressors.methods.base import (
    Decoded,
    Learner,
    Message,
    Receiver,
    Rows,
    Sender,
    Setup,
    Shard,
    Step,
    Visit,
)
from compressors.methods.registry import register_method
from compressors.methods.update import UpdateMethod
from compressors.registry import create, names, register
from compressors.spaces import Choice, Range, SearchFacts
from compressors.stateful import StatefulCompressor
