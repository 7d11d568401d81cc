"""Tensors to bytes and back. `Compressor` says how to add one, and `coding` has the tools."""

# ruff: noqa: F401  (It gathers names. Importing the subpackages fills the registries.)

from compressors import coding, data, gradient, methods
from compressors.base import DataCompressor, Facts, GradientCompressor, WarmStartCompressor
from compressors.errors import (
    CompressorWarning,
    DomainError,
    NonFiniteError,
    OptionError,
    PayloadError,
)
from compressors.registry import create, names, register
from compressors.spaces import Choice, Range, SearchFacts
from compressors.stateful import StatefulCompressor
