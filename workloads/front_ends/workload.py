"""A workload as it looks behind a front end, and the record that lets others repeat it."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from workloads.base import DataError, Description, Progress, Samples, Split, Survey, Workload
from workloads.front_ends.transforms import FRONT_ENDS, FrontEnd
from workloads.preparation.samples import ArraySamples
from workloads.preparation.summary import Fingerprint

_OPENED_VALUES, _TRANSFORMED_VALUES = 1 << 25, 1 << 19
_LEAST_SPREAD = 1e-5  # Below this a feature varies by rounding alone, and is left unscaled.


class FrontEnded(Workload):
    """`source` with a front end applied, so that all that follows sees only the features."""

    def __init__(self, source: Workload, name: str, options: Mapping[str, Any]) -> None:
        self.source, self.name, self.options = source, name, options
        self._surveyed: Description | None = None  # the source's
        self._splits: dict[Split, ArraySamples] = {}  # so that a run transforms each sample once

    def survey(self, progress: Progress | None = None) -> Survey:
        return self.after(self.source.survey(progress))

    def after(self, survey: Survey) -> Survey:
        """The survey of the features, given the source's own."""
        self._surveyed = given = survey.description
        front_end = FRONT_ENDS[self.name](given, **self.options)
        train = self._transformed(front_end, "train", np.arange(given.train_size), given)
        self._splits = {"train": train}
        # A spectrogram is treated alike at all times.
        axes = (0, 3) if train.samples.ndim == 4 else (0,)
        mean = train.samples.mean(axes, np.float64, keepdims=True)[0]
        variance = train.samples.var(axes, np.float64)
        std = np.sqrt(variance.mean().reshape(1) if front_end.one_scale else variance)
        record = {
            "name": self.name,
            "options": front_end.options,
            "input_shape": list(given.sample_shape),
            "is_image": given.is_image,
            "mean": front_end.mean.tolist(),
            "std": front_end.std.tolist(),
            "fingerprint": given.fingerprint,
            "macs": front_end.macs,
            "constants": 2 * front_end.channels,
        }
        description = dataclasses.replace(
            given,
            sample_shape=front_end.output_shape,
            is_image=False,
            mean=mean.astype(np.float32),
            std=np.where(std < _LEAST_SPREAD, 1, std).astype(np.float32),
            fingerprint=str(Fingerprint(given.fingerprint, self.name, front_end.options)),
            front_end=record,
        )
        return dataclasses.replace(survey, description=description)

    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        if self._surveyed is None:
            given = input_description(description)
            return self._transformed(front_end_of(description), split, rows, given)
        if split not in self._splits:
            every, front_end = np.arange(description.test_size), front_end_of(description)
            self._splits[split] = self._transformed(front_end, split, every, self._surveyed)
        return ArraySamples(self._splits[split].samples[rows], self._splits[split].labels[rows])

    def _transformed(
        self, front_end: FrontEnd, split: Split, rows: np.ndarray, given: Description
    ) -> ArraySamples:
        features = np.empty((len(rows), *front_end.output_shape), np.float32)
        labels = np.empty(len(rows), np.int64 if given.classes else np.float32)
        size = math.prod(given.sample_shape)
        # A source that does not stream may read all its data for each `open`.
        opened = max(1, _OPENED_VALUES // size if self.source.streams else len(rows))
        step = max(1, _TRANSFORMED_VALUES // max(size, math.prod(front_end.output_shape)))
        for first in range(0, len(rows), opened):
            samples = self.source.open(split, rows[first : first + opened], given)
            for start in range(0, len(samples), step):
                positions = np.arange(start, min(start + step, len(samples)))
                x, y = samples.take(positions)
                # In float64, so that the batch's size and the processor do not show in float32.
                features[first + positions] = front_end(x.double()).numpy()
                labels[first + positions] = y.numpy()
        return ArraySamples(features, labels)


def input_description(description: Description) -> Description:
    """The description of the samples before the front end, or this one if there is none."""
    if (record := description.front_end) is None:
        return description
    shape = tuple(record["input_shape"])
    by_channel = (-1,) + (1,) * (len(shape) - 1)
    return dataclasses.replace(
        description,
        sample_shape=shape,
        is_image=record["is_image"],
        mean=np.array(record["mean"], np.float32).reshape(by_channel),
        std=np.array(record["std"], np.float32).reshape(by_channel),
        fingerprint=record["fingerprint"],
        front_end=None,
    )


def front_end_of(description: Description) -> FrontEnd:
    """The module, with no state, that turns float samples of `input_description` into these."""
    record = description.front_end or {}
    if record.get("name") not in FRONT_ENDS:
        raise DataError(f"the front end {record.get('name')!r} is unknown. Upgrade daqubench.")
    return FRONT_ENDS[record["name"]](input_description(description), **record["options"])


def suitable_front_ends(description: Description) -> list[dict[str, Any]]:
    """Values of `front_end` that are worth trying on such samples, the likeliest first."""
    shape, length = description.sample_shape, description.sample_shape[-1]
    if description.vocabulary is not None or description.front_end or len(shape) > 3:
        return []
    if len(shape) == 3:
        side = min(shape[1:])
        keeps = sorted({round(factor * math.sqrt(side)) for factor in (1.4, 1.8, 2.2)})
        middle_first = keeps[1:2] + keeps[:1] + keeps[2:]
        return [{"name": "dct", "keep": keep} for keep in middle_first if keep < side <= 64]
    if len(shape) == 1 and not _is_one_signal(description):
        return []
    smooth = [{"name": "dct", "keep": keep} for keep in (3, 6, 12) if 2 * keep <= length]
    bands = [{"name": "bands", "bands": n} for n in (8, 4, 16) if 8 * n <= length]
    sound = [{"name": "spectrogram", "keep": keep} for keep in ([9, 3], [6, 4], [12, 6])]
    statistics = [{"name": "statistics"}] * (length >= 8)
    if length > 2048:
        return [*sound, *bands[::2], *statistics]
    if length >= 256:
        return [*bands, *sound[:1] * (length >= 512), *statistics, *smooth[1:]]
    return [*smooth, *statistics, *bands[:2]]


def _is_one_signal(description: Description) -> bool:
    """Whether a row is many readings of one quantity, and not a table's columns or flags."""
    std = np.broadcast_to(description.std, description.sample_shape)
    return len(std) >= 32 and std.max() < 4 * std.min() and not (std == 1).any()
