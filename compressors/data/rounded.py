"""Rounds samples to a step, and codes the levels with no table and no scale."""

import math
from dataclasses import dataclass

import numpy as np
import torch

from compressors.base import DataCompressor, Shape
from compressors.coding.floats import finite_array, require_finite
from compressors.coding.short import LIMIT, MOST_LEVELS, Stream
from compressors.errors import DomainError, PayloadError
from compressors.options import Positive
from compressors.registry import register
from compressors.spaces import Range, SearchFacts, Space

#: A regression label's step is 2**LABEL_OCTAVES times finer than the samples'.
LABEL_OCTAVES = 2
# No level, count or size takes more than 61 decisions, of at most 13 bits each.
_MOST_BYTES = 100


@register("rounded")
@dataclass(frozen=True)
class Rounded(DataCompressor):
    """Each value rounded to a multiple of `step`, in an adaptive code made for short messages.

    Args:
        step: In units of the normalized samples, whose spread is 1.
    """

    step: Positive = 0.5

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        return {"step": Range(0.15, 3.0, start=0.7)}

    @property
    def octaves(self) -> int:
        """The coder's prior: log₂ of the levels' spread, to a 16th, in units of 1/4096."""
        return 256 * min(max(round(-16 * math.log2(self.step)), -80), 320)

    def encode(self, x: torch.Tensor, seed: int) -> bytes:
        if not x.numel():
            return b""
        levels = self._levels(finite_array(x).reshape(_rows_and_columns(x.shape)))
        stream = Stream(capacity=_MOST_BYTES * levels.size)
        stream.levels(levels, np.array([len(levels)]), self.octaves)
        return stream.finish()

    def decode(self, payload: bytes, shape: Shape, seed: int) -> torch.Tensor:
        levels = np.zeros(_rows_and_columns(shape), np.int32)
        if payload or levels.size:
            stream = Stream(payload)
            stream.levels(levels, np.array([len(levels)]), self.octaves)
            stream.finish()
        return torch.from_numpy(self._values(levels).reshape(tuple(shape)))

    def error_bound(self, payload: bytes, shape: Shape) -> float:
        # Half a step, and float32's rounding of the largest level.
        return (0.5 + LIMIT * 2.0**-22) * self.step * math.sqrt(_rows_and_columns(shape)[1])

    def encode_labelled(
        self, x: np.ndarray, labels: np.ndarray, counts: np.ndarray | None, classes: int | None
    ) -> bytes:
        """Rows with their labels and counts, in one stream. No rows make no bytes.

        Args:
            x: Normalized samples, along the first axis.
            labels: Classes from 0, or standardized targets if `classes` is None.
            counts: How many samples each row stands for, from 1, or None. They arrive exactly,
                and cost less after `coarse_counts`.
            classes: How many classes there are, or None for regression.

        Returns:
            The payload for `decode_labelled`. It holds the rows in a stable order by class.

        Raises:
            DomainError: A value is not finite or too large, or a label or count is out of range.
        """
        if len(labels) != len(x) or (counts is not None and len(counts) != len(x)):
            raise DomainError("rounded needs one label, and one count if any, for each row")
        if not len(x):
            return b""
        rows, labels = np.asarray(x, np.float32).reshape(len(x), -1), np.asarray(labels)
        if classes is None:
            order, sizes = np.arange(len(rows)), np.array([len(rows)])
            rows = np.column_stack([rows, labels.astype(np.float32) * 2**LABEL_OCTAVES])
        elif labels.dtype.kind not in "iu" or not 0 <= labels.min() <= labels.max() < classes:
            raise DomainError(f"labels must be whole numbers from 0 to {classes - 1}")
        else:
            order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels, minlength=classes)
        if rows.size > MOST_LEVELS:
            raise DomainError(f"a message holds at most {MOST_LEVELS:,} values. Send fewer rows.")
        require_finite(bool(np.isfinite(rows).all()))
        stream = Stream(capacity=_MOST_BYTES * (rows.size + len(rows) + len(sizes) + 1))
        stream.sizes(sizes)
        if counts is not None:
            counts = np.asarray(counts)
            if not ((counts >= 1) & (counts < 2**31) & (counts % 1 == 0)).all():
                raise DomainError("counts must be whole numbers from 1 to 2**31 − 1")
            stream.counts(counts[order].astype(np.int64))
        stream.levels(self._levels(rows[order]), sizes, self.octaves, LABEL_OCTAVES * (not classes))
        return stream.finish()

    def decode_labelled(
        self, payload: bytes, sample_shape: Shape, classes: int | None, counted: bool
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """What `encode_labelled` was given, rounded, and sorted by class.

        Args:
            payload: The bytes.
            sample_shape: The shape of one row.
            classes: As it was for encoding.
            counted: Whether counts were sent.

        Returns:
            Float32 rows, their labels (int64, or float32 in regression), and int64 counts or None.

        Raises:
            PayloadError: The bytes are cut short, too long or malformed.
        """
        stream, sizes = Stream(payload), np.zeros(classes or 1, np.int64)
        if payload:
            stream.sizes(sizes)
        rows, columns = int(sizes.sum()), math.prod(sample_shape) + (classes is None)
        if not stream.could_hold(rows * columns) or (payload and not rows):
            raise PayloadError(f"the payload is malformed: {len(payload)} bytes for {rows} rows")
        counts = np.zeros(rows, np.int64) if counted else None
        levels = np.zeros((rows, columns), np.int32)
        if payload:
            if counts is not None:
                stream.counts(counts)
            stream.levels(levels, sizes, self.octaves, LABEL_OCTAVES * (not classes))
            stream.finish()
        values = self._values(levels)
        if classes is None:
            values, labels = values[:, :-1].copy(), values[:, -1] / 2**LABEL_OCTAVES
        else:
            labels = np.repeat(np.arange(classes), sizes)
        return values.reshape(rows, *sample_shape), labels, counts

    def _levels(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            levels = np.rint(values / np.float32(self.step))
        if not np.abs(levels).max() < LIMIT:
            raise DomainError(f"rounded: {np.abs(values).max():.3g} is too large. Raise `step`.")
        return levels.astype(np.int32, order="C")

    def _values(self, levels: np.ndarray) -> np.ndarray:
        return levels.astype(np.float32) * np.float32(self.step)


def coarse_counts(counts: np.ndarray) -> np.ndarray:
    """Each count as the nearest power of two by ratio, which is enough for weighing rows."""
    return 1 << np.rint(np.log2(counts)).astype(np.int64)


def _rows_and_columns(shape: Shape) -> tuple[int, int]:
    return math.prod(shape[:1]), math.prod(shape[1:])
