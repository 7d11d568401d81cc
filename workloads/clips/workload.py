"""The workload `file`, where a file is a sample. It holds no more than the rows that are open."""

import hashlib
import math
import tempfile
import threading
import weakref
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from workloads import base
from workloads.base import DataError, Description, Progress, Remarks, Split, Survey, listed
from workloads.clips.form import Form, common_form, first_form, with_length
from workloads.clips.listing import list_clips
from workloads.preparation.copies import spans_of
from workloads.preparation.ranges import Ranges
from workloads.preparation.samples import ArraySamples, MadeSamples
from workloads.preparation.splits import Outline, Pool, against_a_telling_node, split
from workloads.preparation.summary import Fingerprint, check_unchanged
from workloads.readers.listing import refusing_os_errors, source_of
from workloads.readers.signals import Extent
from workloads.readers.source import Source
from workloads.tables.columns import Columns
from workloads.tables.options import TableOptions
from workloads.tables.roles import Roles

_HELD_BYTES = 1 << 25  # Open rows beyond this go to a temporary file.
_RECHECKED_BYTES = 1 << 26  # Of a larger set, other processes compare only names and sizes.
_PROBED_VALUES = 1 << 20  # of all clips together, in which glitches are sought
#: Some positions among the rows that were asked for, and their samples.
_Decoded = Iterator[tuple[np.ndarray, np.ndarray]]
_Rows = tuple[np.ndarray, Outline]


class Clips(base.Workload):
    streams = True

    def __init__(self, options: TableOptions) -> None:
        self._options = options
        self._rows: _Rows | None = None

    def roles(self) -> Roles:
        """A row for each clip. Unlike tables, clips are nodes only if `node_from` says so."""
        clips, options = self._listing[0], self._options
        if options.node_from == "auto" and not clips.facts.node:
            options = replace(options, node_from="none")
        return Roles(replace(clips, remarks=deepcopy(clips.remarks)), options)

    def survey(self, progress: Progress | None = None) -> Survey:
        clips, options, ranges = self.roles(), self._options, Ranges()
        with refusing_os_errors(options.paths[0]):
            form = first_form(self._sources, options, clips.remarks)
            extents, copies, probes = self._look_at(form)
            form = common_form(form, extents, clips)
            readings = np.array([extent.readings_at(form.rate) for extent in extents])
            places, outline = self._rows = _clip_rows(clips, readings, copies)
            train, test = outline.sides(places[:, 0]).values()
            form = with_length(form, clips, readings, train)
            if len({len(probe) for probe in probes}) == 1:
                sides = ([probes[at] for at in np.unique(side)] for side in (train, test))
                seen, unseen = (np.hstack([probes[0][:, :0], *side]).T for side in sides)
                ranges = Ranges.fit(seen, unseen, options.glitches == "keep")
            content, mean, std = _scan(form, self._decoded(form, ranges, places), len(train))
        clips.remarks.warnings += ranges.warnings(form.columns)
        # By these, another process finds each row's clip without reading the others.
        origin = dict[str, object](files=self._stamp, rows=outline.fingerprint(places))
        origin |= {"copies": copies, "readings": readings.tolist() * bool(options.window)}
        origin["side_table"] = options.labels and Path(options.labels).name
        facts = origin["rows"], content, form.rate, *filter(None, [ranges.offsets])
        return outline.survey(
            sample_shape=(form.channels, form.length),
            is_image=False,
            mean=mean,
            std=std,
            fingerprint=str(Fingerprint(*facts)),
            encoding={"kind": "clips", **asdict(form), **origin},
            channel_names=tuple(form.columns) or None,
            **ranges._asdict(),
        )

    def open(self, split: Split, rows: np.ndarray, description: Description) -> base.Samples:
        encoding, path = description.encoding or {}, self._options.paths[0]
        form, ranges = Form.of(encoding), Ranges(description.offsets, description.limits)
        with refusing_os_errors(path):
            check_unchanged(self._stamp, replace(description, fingerprint=encoding["files"]), path)
            if self._rows is None:
                readings = np.array(encoding["readings"])
                self._rows = _clip_rows(self.roles(), readings, encoding["copies"])
            places, outline = self._rows
            listed_as = replace(description, fingerprint=encoding["rows"])
            check_unchanged(outline.fingerprint(places), listed_as, f"the list of clips of {path}")
            decoded = self._decoded(form, ranges, outline.sides(places)[split][rows])
            labels, shape = outline.labels[split][rows], (len(rows), *description.sample_shape)
            if math.prod(shape) * form.dtype.itemsize > _HELD_BYTES:
                return _on_disk(decoded, labels, form)
            samples = np.empty(shape, form.dtype)
            for positions, some in decoded:
                samples[positions] = some
        return ArraySamples(samples, labels)

    @cached_property
    def _listing(self) -> tuple[Columns, list[Path]]:
        remarks = Remarks()
        with refusing_os_errors(self._options.paths[0]):
            frame, paths = list_clips(self._options, remarks)
        return Columns(frame, remarks, self._options.decimal), paths

    @cached_property
    def _sources(self) -> list[Source]:
        clips, paths = self._listing
        return list(map(source_of, clips.files.names, paths))

    @cached_property
    def _stamp(self) -> str:
        """A hash that tells, without decoding, whether another process finds the same files."""
        sizes = [path.stat().st_size for path in self._listing[1]]
        stamp = hashlib.sha256(repr(sizes).encode())
        if sum(sizes) <= _RECHECKED_BYTES:
            for path in self._listing[1]:
                stamp.update(path.read_bytes())
        return stamp.hexdigest()[:32]

    def _look_at(self, form: Form) -> tuple[list[Extent], list[list[int]], list[np.ndarray]]:
        """Each clip's extent, the copies with their originals, and some of each one's readings."""
        extents, copies, probes, seen = [], [], [], dict[str, int]()
        for at, source in enumerate(self._sources):
            extent, values = form.read(source)
            extents.append(extent)
            original = seen.setdefault(str(Fingerprint(values.shape).add(values)), at)
            if original != at:
                copies.append([at, original])
            step = 1 + min(len(self._sources) * values.size // _PROBED_VALUES, extent.readings // 8)
            if form.sort != "audio":  # Its range is the recorder's.
                extremes = [values.min(axis=1), values.max(axis=1)] * (step > 1)
                probes.append(np.column_stack([values[:, ::step], *extremes]))
        return extents, copies, probes

    def _decoded(self, form: Form, ranges: Ranges, places: np.ndarray) -> _Decoded:
        """`places` has the clip and the window of each row."""
        order = np.argsort(places[:, 0], kind="stable")
        step = max(1, (1 << 20) // (form.channels * form.length))
        starts = np.flatnonzero(np.diff(places[order, 0])) + 1
        for positions in filter(len, np.split(order, starts)):
            source = self._sources[places[positions[0], 0]]
            samples = form.samples(form.readings(source.name, *form.read(source), ranges))
            for some in np.split(positions, range(step, len(positions), step)):
                yield some, samples[places[some, 1]]


def _scan(form: Form, decoded: _Decoded, train_size: int) -> tuple[str, np.ndarray, np.ndarray]:
    """A hash of all samples, and each channel's mean and spread over the training samples."""
    content, count = Fingerprint(form.dtype.name, form.channels, form.length), 0
    mean, squares = np.zeros((2, form.channels, 1))
    for positions, samples in decoded:
        content.add(samples)
        own = samples[positions < train_size].astype(np.float64)
        if len(own):
            # Chan's update, since sums of squares lose a small spread around a large mean.
            size, centre = len(own) * form.length, own.mean(axis=(0, 2))[:, None]
            squares += np.square(own - centre).sum(axis=(0, 2))[:, None]
            squares += (centre - mean) ** 2 * count * size / (count + size)
            count += size
            mean += (centre - mean) * size / count
    std = np.sqrt(squares / count).astype(np.float32)
    return str(content), mean.astype(np.float32), np.where(std > 1e-30, std, np.float32(1))


def _on_disk(decoded: _Decoded, labels: np.ndarray, form: Form) -> base.Samples:
    """The samples in a file that vanishes with them, or with their process."""
    file, lock = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
    offsets = np.empty(len(labels), np.int64)
    problem = f"cannot keep the decoded clips in {tempfile.gettempdir()}"
    for positions, samples in decoded:
        offsets[positions] = file.tell() + np.arange(0, samples.nbytes, samples[0].nbytes)
        with base.refusing(problem, "Make room there, or set TMPDIR to another folder."):
            file.write(samples.tobytes())

    def read(chosen: np.ndarray) -> np.ndarray:
        samples = np.empty((len(chosen), form.channels, form.length), form.dtype)
        with lock:
            for sample, offset in zip(samples, chosen, strict=True):
                file.seek(offset)
                file.readinto(sample.data)
        return samples

    weakref.finalize(read, file.close)
    return MadeSamples(offsets, labels, read)


def _clip_rows(clips: Roles, readings: np.ndarray, copies: list[list[int]]) -> _Rows:
    """Each sample's clip and window, in the order of the outline that comes with them.

    `readings` has each clip's length, if they are cut. `copies` pairs a clip with its original.
    """
    options, remarks = clips.options, clips.remarks
    stride = options.stride or options.window or 1
    counts = _window_counts(clips, readings, stride) * clips.complete_rows({})
    used, clip = np.flatnonzero(counts), np.repeat(np.arange(len(counts)), counts)
    window = np.arange(len(clip)) - (np.cumsum(counts) - counts)[clip]
    whole, pool = replace(clips.pool(used), noun="clips"), clips.pool(clip)
    originals = np.arange(len(counts))
    for copy, original in copies:
        originals[copy] = original
    if copies:
        whole = replace(whole, copies=spans_of(originals[used]))
    if _tests_on_ends(clips, whole):
        spans = (window * stride)[:, None] + [0, options.window or 1]
        pool = replace(pool, spans=spans, streams=clip, noun="windows")
        outline = split(pool, "latest", options.test_share, remarks)
        clips.note("That is easier than a test on new recordings.")
    else:
        chosen = split(whole, options.hold_out, options.test_share, remarks)
        train, test = (np.flatnonzero(np.isin(clip, used[s])) for s in (chosen.train, chosen.test))
        if options.window:
            pool = replace(pool, groups=originals[clip])
        if chosen.pool.whole_nodes is not None:
            pool = replace(pool, whole_nodes=pool.nodes)
        if chosen.pool.copies is not None:
            pool = replace(pool, copies=spans_of(originals[clip]))
        outline = Outline(pool, train, test, remarks)
    clips.note_label(outline.class_names)
    return np.stack([clip, window], axis=1)[outline.order], outline


def _window_counts(clips: Roles, readings: np.ndarray, stride: int) -> np.ndarray:
    window = clips.options.window
    if window is None:
        return np.ones(len(clips.columns.frame), np.int64)
    counts = np.maximum((readings - window) // stride + 1, 0)
    if not counts.any():
        raise DataError(f"`window` is {window:,}, but the longest clip has {readings.max():,}.")
    if not counts.all():
        short = clips.columns.files.values[counts == 0].tolist()
        clips.warn(f"Left out {listed(short, 4)}: shorter than `window`.")
    clips.note(f"Cut {len(counts):,} clips into {counts.sum():,} windows of {window:,}.")
    return counts


def _tests_on_ends(clips: Roles, pool: Pool) -> bool:
    """Whether that is asked for, or the clips are too few to spare one of each class."""
    options = clips.options
    can = options.window is not None and pool.parts is None
    if options.hold_out == "latest" and not can:
        raise DataError("for clips, `hold_out: latest` needs `window`, and data with no split.")
    if not can or options.hold_out in ("latest", "nodes"):
        return options.hold_out == "latest"
    counts = np.unique(pool.labels, return_counts=True)[1]
    usual = np.median(counts) if clips.classes else counts.sum() / 2
    is_few = bool(0 < usual * options.test_share < 1)
    return is_few and against_a_telling_node(pool, options.hold_out, clips.remarks) != "nodes"
