"""Tensors to bytes and back. `Compressor` says how to add one, and `coding` has the tools."""

from compressors import coding, data, gradient  # noqa: F401  (importing them fills the registry)
from compressors.base import DataCompressor, Facts, GradientCompressor, WarmStartCompressor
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
from compressors.methods.calls import VectorCodec
from compressors.methods.registry import register_method
from compressors.methods.update import UpdateMethod
from compressors.registry import create, names, register
from compressors.spaces import Choice, Range, SearchFacts
from compressors.stateful import StatefulCompressor

__all__ = [
    "Choice",
    "CompressorWarning",
    "DataCompressor",
    "Decoded",
    "DomainError",
    "Facts",
    "GradientCompressor",
    "Learner",
    "Message",
    "Method",
    "NonFiniteError",
    "OptionError",
    "PayloadError",
    "Range",
    "Receiver",
    "Rows",
    "SearchFacts",
    "Sender",
    "Setup",
    "Shard",
    "StatefulCompressor",
    "Step",
    "UpdateMethod",
    "VectorCodec",
    "Visit",
    "WarmStartCompressor",
    "coding",
    "create",
    "names",
    "register",
    "register_method",
]
