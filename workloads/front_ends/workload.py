"""A workload as it looks behind a front end, and the record that lets others repeat it."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from workloads.base import DataError, Description, Progress, Samples, Split, Survey, Workload
from workloads.front_ends.bank import Bank, is_one_signal
from workloads.front_ends.transforms import FRONT_ENDS, FrontEnd
from workloads.preparation.samples import ArraySamples
from workloads.preparation.summary import Fingerprint

_OPENED_VALUES, _TRANSFORMED_VALUES = 1 << 25, 1 << 19
_KEEPS = (12, 8, 16, 6, 24, 4, 32, 3, 48, 2, 64, 96, 144)


class FrontEnded(Workload):
    """`source` with a front end applied, so that all that follows sees only the features.

    Those that were surveyed on one `source` object share their features and their rankings.
    """

    def __init__(self, source: Workload, name: str, options: Mapping[str, Any]) -> None:
        self.source, self.name, self.options = source, name, options
        self._whole: _Whole | None = None
        self._columns: np.ndarray | None = None  # of the whole, if a bank has chosen some

    def survey(self, progress: Progress | None = None) -> Survey:
        return self.after(self.source.survey(progress))

    def after(self, survey: Survey, rows: np.ndarray | None = None) -> Survey:
        """The survey of the features, given the source's own.

        Their means and spreads, and a bank's ranking, come from those training `rows` alone, or
        from all. The samples are first normalized as the survey's description says.
        """
        given = survey.description
        front_end = FRONT_ENDS[self.name](given, **self.options)
        self._whole = self._shared(front_end, given)
        taken = np.arange(given.train_size) if rows is None else np.sort(rows)
        if isinstance(front_end, Bank):
            if front_end.keep:
                ranking = self._whole.ranking(survey, taken)
                # The agent may look at the picture, which the strongest cosines restore best.
                if front_end.of == "dct" and len(front_end.shape) == 3:
                    ranked = ranking.widest(front_end.keep)
                else:
                    ranked = ranking.first(front_end.keep)
                front_end = Bank(given, of=front_end.of, names=[front_end.names[i] for i in ranked])
            self._columns = np.array(front_end.columns)
        train = self._features("train", taken)
        # A spectrogram is treated alike at all times.
        axes = (0, 3) if train.samples.ndim == 4 else (0,)
        mean = train.samples.mean(axes, np.float64, keepdims=True)[0]
        std = front_end.scales(train.samples.var(axes, np.float64), train)
        fingerprint = Fingerprint(given.fingerprint, self.name, front_end.options)
        if len(taken) < given.train_size:
            fingerprint.add(taken)
        record = {
            "name": self.name,
            "options": front_end.options,
            "input_shape": list(given.sample_shape),
            "is_image": given.is_image,
            "mean": front_end.mean.tolist(),
            "std": front_end.std.tolist(),
            "fingerprint": given.fingerprint,
            "macs": front_end.macs,
            "constants": front_end.constants,
        }
        description = dataclasses.replace(
            given,
            sample_shape=front_end.output_shape,
            is_image=False,
            mean=mean.astype(np.float32),
            std=std.astype(np.float32),
            fingerprint=str(fingerprint),
            front_end=record,
        )
        return dataclasses.replace(survey, description=description)

    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        if self._whole is None:
            front_end, given = front_end_of(description), input_description(description)
            return _Whole(self.source, front_end, given).transformed(split, rows)
        return self._features(split, rows)

    def _shared(self, front_end: FrontEnd, given: Description) -> "_Whole":
        if isinstance(front_end, Bank):
            front_end = Bank(given, of=front_end.of)
        key = Fingerprint(given.fingerprint, self.name, front_end.options)
        wholes = vars(self.source).setdefault("_front_ends", {})  # It may be a frozen dataclass.
        whole = _Whole(self.source, front_end, given)
        return wholes.setdefault(str(key.add(front_end.mean, front_end.std)), whole)

    def _features(self, split: Split, rows: np.ndarray) -> ArraySamples:
        assert self._whole is not None
        every = self._whole.split(split)
        if self._columns is None:
            return ArraySamples(every.samples[rows], every.labels[rows])
        return ArraySamples(every.samples[np.ix_(rows, self._columns)], every.labels[rows])


class _Whole:
    """All outputs of a front end on a source. A run transforms each sample once."""

    def __init__(self, source: Workload, front_end: FrontEnd, given: Description) -> None:
        self.source, self._front_end, self._given = source, front_end, given
        self._splits: dict[Split, ArraySamples] = {}
        self._rankings: dict[str, Any] = {}

    def split(self, split: Split) -> ArraySamples:
        if split not in self._splits:
            size = self._given.train_size if split == "train" else self._given.test_size
            self._splits[split] = self.transformed(split, np.arange(size))
        return self._splits[split]

    def ranking(self, survey: Survey, rows: np.ndarray) -> Any:
        from workloads.front_ends.ranking import Ranking  # late, as numba is slow to import

        units = survey.units.train[rows]
        key = str(Fingerprint().add(rows, units))
        if key not in self._rankings:
            self._rankings[key] = Ranking(self.split("train"), rows, units)
        return self._rankings[key]

    def transformed(self, split: Split, rows: np.ndarray) -> ArraySamples:
        front_end, given = self._front_end, self._given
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
    record = description.front_end
    if record is None:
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
    shape = description.sample_shape
    is_large = len(shape) > 3 or (len(shape) == 3 and min(shape[1:]) > 64)
    if description.vocabulary is not None or description.front_end or is_large:
        return []
    size = len(Bank(description).outputs)
    banks = [{"name": "bank", "keep": keep} for keep in _KEEPS if keep < size]
    return [*banks, *_whole_front_ends(description)]


def _whole_front_ends(description: Description) -> list[dict[str, Any]]:
    shape, length = description.sample_shape, description.sample_shape[-1]
    if len(shape) == 3:
        side = min(shape[1:])
        keeps = sorted({round(factor * math.sqrt(side)) for factor in (1.4, 1.8, 2.2)})
        middle_first = keeps[1:2] + keeps[:1] + keeps[2:]
        return [{"name": "dct", "keep": keep} for keep in middle_first if keep < side]
    if len(shape) == 1 and not is_one_signal(description):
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
