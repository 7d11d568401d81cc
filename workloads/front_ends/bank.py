"""The front end `bank`: many cheap features with names, of which a node computes a chosen few."""

import difflib
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from workloads.base import DataError, Description
from workloads.front_ends import transforms
from workloads.front_ends.transforms import LEAST_SPREAD, Count, Feature, FrontEnd
from workloads.preparation.samples import ArraySamples

Source = Literal["signal", "values", "dct", "bands", "spectrogram"]

_LEAST_WITHIN = 0.02  # of a feature's variance, so that no step is over three times finer
_PAIRED_CHANNELS = 16  # Each channel is paired with so many after it, or pairs would swamp all.


class Values(FrontEnd):
    """The sample's own values. Those of a table are each normalized as their column is."""

    name = "bank"
    takes_images = True

    def __init__(self, description: Description, is_table: bool) -> None:
        super().__init__(description, is_table)
        self.outputs = self._planes("value", 1, math.prod(self.shape[1:]))

    def work(self, features: Sequence[Feature]) -> int:
        return len(features)

    def features(self, x: Tensor, lengths: Tensor) -> Tensor:
        return x


class Measures(transforms.Statistics):
    """A bank's statistics, within each channel and across channels."""

    name = "bank"
    kinds: tuple[str, ...] = ("log variance", "least", "greatest", "median", "last", "log change")
    kinds += ("skewness", "log kurtosis")

    def __init__(self, description: Description) -> None:
        super().__init__(description)
        self.outputs += self._planes("autocorrelation", len(self.lags), 1)
        if self.channels > 1:
            self.outputs += [Feature("mean log variance", 0)]
            self.outputs += self._planes("relative log variance", 1, 1)
        for channel in range(self.channels):
            others = range(channel + 1, self.channels)[:_PAIRED_CHANNELS]
            self.outputs += [Feature("correlation", channel, other) for other in others]

    def channels_read(self, features: Sequence[Feature]) -> set[int]:
        if any(each.kind in ("mean log variance", "relative log variance") for each in features):
            return set(range(self.channels))
        others = {feature.row for feature in features if feature.kind == "correlation"}
        return super().channels_read(features) | others


class Bank(FrontEnd):
    """The `keep` most useful of many cheap features, or those under `names`.

    They are features `of` a `signal` (cosines, bands, statistics, and correlations in time and of
    channels), the sample's own `values`, such as a table's columns, or the outputs of `dct`,
    `bands` or `spectrogram`. By default that follows from the samples' shape. A feature that parts
    the classes well is scaled up, so that one rounding step is finer for it.
    """

    name = "bank"
    takes_images = True

    def __init__(
        self,
        description: Description,
        keep: Count | None = None,
        names: Sequence[str] | None = None,
        of: Source | None = None,
    ) -> None:
        self.of = of or _usual_source(description)
        is_row = len(description.sample_shape) == 1
        super().__init__(description, is_table=self.of == "values")
        if keep and names is not None:
            raise DataError("front_end bank takes `keep` or `names`. Remove one.")
        whole = [(part, each) for part in self._sources(description) for each in part.outputs]
        labels = _labels(description)
        every = [self._name(feature, labels, is_row) for _, feature in whole]
        #: How many a survey is to choose. Until then the bank has all its features.
        self.keep = keep and self._at_most("keep", keep, len(every), "features")
        self.names = every if names is None else list(names)
        #: The position of each output in the whole bank.
        self.columns = _positions(self.names, every)
        self.outputs = [whole[column][1] for column in self.columns]
        self.parts = {}
        for part, feature in (whole[column] for column in sorted(self.columns)):
            self.parts.setdefault(part, []).append(feature)
        self._listed = len(self.names) * (self.names != every)  # The whole needs no list.
        self.options = {"of": self.of, "names": self.names}

    @property
    def constants(self) -> int:
        return super().constants + self._listed

    def scales(self, variance: np.ndarray, train: ArraySamples) -> np.ndarray:
        """The better a feature parts the classes, the finer its step. The mean variance is 1."""
        if len(self.shape) == 3:  # An even error in the coefficients is the least in the picture.
            return super().scales(variance, train)
        is_flat = variance < LEAST_SPREAD**2
        # Values are normalized already, in a way that makes no outliers of rare flags.
        squares = np.where(is_flat | (self.of == "values"), 1, variance)
        if train.labels.dtype.kind != "f":
            sizes, apart = np.bincount(train.labels), train.samples - train.samples.mean(0, "f8")
            sums = np.array([np.bincount(train.labels, column) for column in apart.T])
            between = sums**2 @ (1 / sizes.clip(1)) / len(apart)
            # Halfway, on a log scale, from the whole spread to that within a class.
            squares *= np.sqrt((1 - between / variance.clip(LEAST_SPREAD**2)).clip(_LEAST_WITHIN))
        return np.sqrt(squares * (np.mean(~is_flat * variance / squares) or 1))

    def features(self, x: Tensor, lengths: Tensor) -> Tensor:
        picked = [part.pick(x, lengths, features) for part, features in self.parts.items()]
        return torch.cat(picked, 1)[:, np.argsort(np.argsort(self.columns)).tolist()]

    def _sources(self, description: Description) -> list[FrontEnd]:
        frequencies = max(self.length // 2, 1)
        if self.of == "values":
            return [Values(description, is_table=True)]
        if self.of == "dct":
            return [transforms.Dct(description, min(16, *self.shape[1:]))]
        if self.of == "bands":
            return [transforms.Bands(description, min(32, frequencies))]
        if self.of == "spectrogram":
            bands = transforms.Spectrogram(description).bands
            return [transforms.Spectrogram(description, keep=(min(12, bands), 6))]
        parts = [
            Measures(description),
            transforms.Dct(description, min(4, self.length)),
            transforms.Bands(description, min(6 if self.length < 512 else 16, frequencies), "log"),
        ]
        # A plain row of numbers may be a table after all, and a forecast may need one reading.
        if len(description.sample_shape) == 1 or (description.encoding or {}).get("horizon"):
            parts.append(Values(description, is_table=False))
        return parts

    def _name(self, feature: Feature, labels: list[str], is_row: bool) -> str:
        kind, channel, row, column = feature
        words = {"value": f"at {column}", "band": f"band {row}", "cosine": f"cosine {column}"}
        words["autocorrelation"] = f"autocorrelation at lag {2**row}"
        if kind == "value" and is_row:
            return labels[channel + column]  # One of the two is 0.
        if kind == "correlation":
            return f"{labels[channel]} correlation with {labels[row]}"
        if len(self.shape) == 3 or self.of == "spectrogram":
            words["cosine"] = f"cosine {row} by {column}"
        if self.channels == 1 or kind == "mean log variance":
            return words.get(kind, kind)
        return f"{labels[channel]} {words.get(kind, kind)}"


transforms.FRONT_ENDS[Bank.name] = Bank


def is_one_signal(description: Description) -> bool:
    """Whether a row is many readings of one quantity, and not a table's columns or flags."""
    std = np.broadcast_to(description.std, description.sample_shape)
    return len(std) >= 32 and std.max() < 4 * std.min() and not (std == 1).any()


def _usual_source(description: Description) -> Source:
    shape = description.sample_shape
    has_columns = len((description.encoding or {}).get("columns", ())) > 1
    if len(shape) == 3:
        return "dct"
    if shape[-1] < 8 or (len(shape) == 1 and (has_columns or not is_one_signal(description))):
        return "values"
    if shape[-1] > 2048:
        return "spectrogram"
    return "signal"


def _labels(description: Description) -> list[str]:
    """A name for each entry along a sample's first axis: a column, or a channel."""
    count, columns = description.sample_shape[0], (description.encoding or {}).get("columns", ())
    labels = []
    for entry in columns:
        # Clips have plain names.
        column: dict = {"name": entry} if isinstance(entry, str) else entry
        name, size = column["name"], math.prod(column.get("shape", ()))
        if "values" in column:
            labels += [f"{name}={value}" for value in column["values"]]
        elif size == 1 or len(columns) == count:
            labels.append(name)
        else:
            labels += [f"{name}[{at}]" for at in range(size if len(columns) > 1 else count)]
    labels = list(description.channel_names or labels)
    if len(set(labels)) == len(labels) == count:
        return labels
    word = "column" if len(description.sample_shape) == 1 else "channel"
    return [f"{word} {at}" for at in range(count)]


def _positions(names: list[str], every: list[str]) -> list[int]:
    places = {name: place for place, name in enumerate(every)}
    for name in names:
        if name not in places:
            nearest = ", ".join(map(repr, difflib.get_close_matches(name, every, cutoff=0)))
            raise DataError(f"front_end bank has no feature {name!r}. The nearest are {nearest}.")
    if not names or len(set(names)) < len(names):
        raise DataError("front_end bank: list one feature or more under `names`, and each once.")
    return [places[name] for name in names]
