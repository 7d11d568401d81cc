"""The workload `file`, where a file is a sample. It holds no more than the rows that are open."""

import hashlib
import math
import tempfile
import threading
import weakref
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import torch

from workloads.base import DataError, Description, Progress, Samples, Split, Survey, Workload
from workloads.clips.fitting import common_form, first_form
from workloads.clips.form import Form
from workloads.clips.listing import list_clips
from workloads.clips.rows import ClipRows
from workloads.preparation.arrays import what_was_read
from workloads.preparation.lengths import length_notes, usual_length
from workloads.preparation.ranges import Ranges
from workloads.preparation.samples import ArraySamples
from workloads.preparation.summary import Fingerprint, check_unchanged
from workloads.readers.frames import files_of
from workloads.readers.hints import Remarks
from workloads.readers.limits import MAX_SAMPLE_VALUES
from workloads.readers.listing import refusing_os_errors, source_of
from workloads.readers.signals import Extent
from workloads.readers.source import Source
from workloads.tables.columns import Columns
from workloads.tables.options import TableOptions

_HELD_BYTES = 1 << 25  # Open rows beyond this go to a temporary file.
_RECHECKED_BYTES = 1 << 26  # Of a larger set, other processes compare only names and sizes.
_PROBED_VALUES = 1 << 20  # of all clips together, in which glitches are sought


@dataclass(frozen=True, eq=False)
class Clips(Workload):
    options: TableOptions
    _known: dict[str, ClipRows] = field(default_factory=dict)  # by the files' stamp
    streams = True

    def table(self) -> Columns:
        """A row for each clip, with its label and perhaps its node and its split."""
        clips = self._listing[0]
        return replace(clips, remarks=deepcopy(clips.remarks))

    def survey(self, progress: Progress | None = None) -> Survey:
        clips, options, sources = self.table(), self.options, self._sources
        with refusing_os_errors(options.paths[0]):
            form = first_form(sources, options, clips.remarks)
            extents, copies, probes = _look_at(form, sources)
            form = common_form(form, extents, clips.files.names, clips.remarks)
            readings = np.array([form.readings_in(extent) for extent in extents])
            rows = self._known[self._stamp] = ClipRows(clips, options, readings, copies)
            survey = rows.survey()
            train, test = (_all_rows(rows, split, survey.description) for split in _SPLITS)
            form, notes = self._with_length(form, readings, train[:, 0])
            ranges = Ranges()
            if probes and len({len(probe) for probe in probes}) == 1:
                sides = (
                    [probes[0][:, :0], *(probes[at] for at in np.unique(s[:, 0]))]
                    for s in (train, test)
                )
                seen, unseen = (np.hstack(side).T for side in sides)
                ranges = Ranges.fit(seen, unseen, options.glitches == "keep")
            content, mean, std = _scan(form, ranges, sources, train, test)
        origin = {
            "files": self._stamp,
            "rows": survey.description.fingerprint,
            "copies": copies,
            "side_table": options.labels and Path(options.labels).name,
        }
        facts = survey.description.fingerprint, content, form.rate, *filter(None, [ranges.offsets])
        description = replace(
            survey.description,
            sample_shape=(form.channels, form.length),
            mean=mean,
            std=std,
            fingerprint=str(Fingerprint(*facts)),
            vocabulary=None,
            encoding=form.encoding() | origin,
            **ranges._asdict(),
        )
        return replace(
            survey,
            description=description,
            notes=(what_was_read(description, survey.train_nodes), *survey.notes[1:], *notes),
            warnings=(*survey.warnings, *ranges.warnings(form.columns)),
        )

    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        encoding, path = description.encoding or {}, self.options.paths[0]
        form, ranges = Form.of(encoding), Ranges(description.offsets, description.limits)
        with refusing_os_errors(path):
            check_unchanged(self._stamp, replace(description, fingerprint=encoding["files"]), path)
            if self._stamp not in self._known:
                extents = (form.read(s, header_only=True)[0] for s in self._sources if form.stride)
                readings = np.array([form.readings_in(extent) for extent in extents])
                known = ClipRows(self.table(), self.options, readings, encoding["copies"])
                known.survey()
                self._known[self._stamp] = known
            listed_as = replace(description, fingerprint=encoding["rows"])
            chosen = self._known[self._stamp].open(split, rows, listed_as)
            places, labels = (part.numpy() for part in chosen.take(np.arange(len(rows))))
            shape = (len(rows), *description.sample_shape)
            decoded = _decoded(form, ranges, self._sources, places)
            if math.prod(shape) * form.dtype.itemsize > _HELD_BYTES:
                return _OnDisk(decoded, labels, shape[1:], form.dtype)
            samples = np.empty(shape, form.dtype)
            for positions, some in decoded:
                samples[positions] = some
        return ArraySamples(samples, labels)

    def _with_length(
        self, form: Form, readings: np.ndarray, trained: np.ndarray
    ) -> tuple[Form, list[str]]:
        options, notes = self.options, []
        if options.window and options.length:
            raise DataError("both `window` and `length` give a sample's length. Remove one.")
        if options.window:
            form = replace(form, length=options.window, stride=options.stride or options.window)
        else:
            usual = "stretch" if form.sort == "table" else "pad"
            uneven = usual if options.uneven == "auto" else options.uneven
            length = options.length or usual_length(readings[trained], uneven)
            form = replace(form, length=length, uneven=uneven, longest=int(readings.max()))
            if uneven == "pad":
                form = replace(form, padded=bool(readings.min() < length))
            else:
                form = replace(form, step=None)
            notes = length_notes("The clips", readings, length, uneven)
        if form.channels * form.length > MAX_SAMPLE_VALUES:
            raise DataError(
                f"a sample would have {form.channels * form.length:,} values, and the limit is "
                f"{MAX_SAMPLE_VALUES:,}. Set a lower `length`, or cut the clips with `window`."
            )
        return form, notes

    @cached_property
    def _listing(self) -> tuple[Columns, list[Path]]:
        remarks = Remarks()
        with refusing_os_errors(self.options.paths[0]):
            frame, paths = list_clips(self.options, remarks)
        return Columns(frame, remarks, self.options.decimal), paths

    @cached_property
    def _sources(self) -> list[Source]:
        clips, paths = self._listing
        return list(map(source_of, files_of(clips.frame)[0], paths))

    @cached_property
    def _stamp(self) -> str:
        """A hash that tells, without decoding, whether another process finds the same files."""
        paths = self._listing[1]
        sizes = [path.stat().st_size for path in paths]
        stamp = hashlib.sha256(repr(sizes).encode())
        for path in paths if sum(sizes) <= _RECHECKED_BYTES else []:
            stamp.update(path.read_bytes())
        return stamp.hexdigest()[:32]


_SPLITS: tuple[Split, Split] = ("train", "test")


def _look_at(
    form: Form, sources: list[Source]
) -> tuple[list[Extent], list[list[int]], list[np.ndarray]]:
    """Each clip's extent, the copies with their originals, and some readings of each but audio."""
    extents, copies, probes, seen = [], [], [], dict[str, int]()
    for at, source in enumerate(sources):
        extent, values = form.read(source)
        extents.append(extent)
        original = seen.setdefault(str(Fingerprint(values.shape).add(values)), at)
        if original != at:
            copies.append([at, original])
        step = 1 + min(len(sources) * values.size // _PROBED_VALUES, extent.readings // 8)
        if form.sort != "audio":  # Its range is the recorder's.
            extremes = [values.min(axis=1), values.max(axis=1)] * (step > 1)
            probes.append(np.column_stack([values[:, ::step], *extremes]))
    return extents, copies, probes


def _all_rows(rows: ClipRows, split: Split, description: Description) -> np.ndarray:
    every = np.arange(description.train_size if split == "train" else description.test_size)
    return rows.open(split, every, description).take(every)[0].numpy()


def _decoded(
    form: Form, ranges: Ranges, sources: list[Source], places: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Some positions in `places`, which are (file, window), and their samples."""
    order = np.argsort(places[:, 0], kind="stable")
    step = max(1, (1 << 20) // (form.channels * form.length))
    for positions in np.split(order, np.flatnonzero(np.diff(places[order, 0])) + 1):
        if len(positions):
            source = sources[places[positions[0], 0]]
            samples = form.samples(form.readings(source.name, *form.read(source), ranges))
            for some in np.split(positions, range(step, len(positions), step)):
                yield some, samples[places[some, 1]]


def _scan(
    form: Form, ranges: Ranges, sources: list[Source], train: np.ndarray, test: np.ndarray
) -> tuple[str, np.ndarray, np.ndarray]:
    """A hash of all samples, and each channel's mean and spread over the training samples."""
    content, count = Fingerprint(form.dtype.name, form.channels, form.length), 0
    mean, squares = np.zeros((2, form.channels, 1))
    for positions, samples in _decoded(form, ranges, sources, np.concatenate([train, test])):
        content.add(samples)
        own = samples[positions < len(train)].astype(np.float64)
        if len(own):
            # Chan's update, since sums of squares lose a small spread around a large mean.
            size, centre = len(own) * form.length, own.mean(axis=(0, 2))[:, None]
            squares += np.square(own - centre).sum(axis=(0, 2))[:, None]
            squares += (centre - mean) ** 2 * count * size / (count + size)
            count += size
            mean += (centre - mean) * size / count
    std = np.sqrt(squares / count).astype(np.float32)
    return str(content), mean.astype(np.float32), np.where(std > 1e-30, std, np.float32(1))


class _OnDisk:
    """Decoded once, into a file that vanishes with this object or its process."""

    def __init__(
        self,
        decoded: Iterator[tuple[np.ndarray, np.ndarray]],
        labels: np.ndarray,
        shape: tuple[int, ...],
        dtype: np.dtype,
    ) -> None:
        self._labels, self._shape, self._dtype = labels, shape, dtype
        self._offsets, self._lock = np.empty(len(labels), np.int64), threading.Lock()
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        for positions, samples in decoded:
            starts = np.arange(0, samples.nbytes, samples[0].nbytes)
            self._offsets[positions] = self._file.tell() + starts
            try:
                self._file.write(samples.tobytes())
            except OSError as error:
                raise DataError(
                    f"cannot keep the decoded clips in {tempfile.gettempdir()}: {error.strerror}. "
                    "Make room there, or set TMPDIR to another folder."
                ) from None

    def __len__(self) -> int:
        return len(self._labels)

    def take(self, positions: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        samples = np.empty((len(positions), *self._shape), self._dtype)
        with self._lock:
            for sample, offset in zip(samples, self._offsets[positions], strict=True):
                self._file.seek(offset)
                self._file.readinto(sample.data)
        return torch.from_numpy(samples), torch.from_numpy(self._labels[positions])
