"""The workload `file`, where a file is a sample. It holds no more than the rows that are open."""

import dataclasses
import hashlib
import math
import tempfile
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np
import torch

from workloads.base import DataError, Description, Progress, Samples, Split, Survey, Workload
from workloads.clips.decoding import Form
from workloads.clips.fitting import common_form, first_form
from workloads.clips.lengths import length_note, usual_length
from workloads.clips.rows import Rows, label_by_folders
from workloads.preparation.arrays import what_was_read
from workloads.preparation.samples import ArraySamples
from workloads.preparation.summary import Fingerprint, check_unchanged
from workloads.readers.file_labels import labels_of_files
from workloads.readers.limits import MAX_SAMPLE_VALUES
from workloads.readers.listing import (
    clip_files,
    files_on_disk,
    refusing_os_errors,
    source_of,
    splits_by_name,
    tables_among,
)
from workloads.readers.patterns import fields_in, found_files, how_to_label, without_fields
from workloads.readers.signals import matlab_variables
from workloads.readers.source import Hints, SideTable, Source
from workloads.readers.table import SPLIT_COLUMN, USUAL_LABELS, Table, arrow_column, cells_of
from workloads.readers.unreadable import AUDIO_SUFFIXES
from workloads.tables.columns import Column, ColumnReader
from workloads.tables.options import TableOptions

_HELD_BYTES = 1 << 25  # Open rows beyond this go to a temporary file.
_RECHECKED_BYTES = 1 << 26  # Of a larger set, other processes compare only names and sizes.
_SIGNALS = (*AUDIO_SUFFIXES, ".mat", ".npy")


@dataclass(frozen=True, eq=False)
class Clips(Workload):
    """The arguments are those of `File`, which makes this if `holds_clips`."""

    path: Path
    test_path: Path | None
    side: SideTable | None
    hints: Hints
    options: TableOptions
    length: int | None
    uneven: str
    _known: dict[str, Rows] = dataclasses.field(default_factory=dict)  # by the files' stamp
    streams = True

    def holds_clips(self) -> bool:
        """Tables are clips if each has one label and none is cut. Signals need no label."""
        is_labelled = self.side is not None or "label" in fields_in(self.path)
        if is_labelled and self.options.window is None:
            return True
        with refusing_os_errors(self.path):
            some = islice(found_files(self.path), 20)
            if not any(file.suffix.lower() in _SIGNALS for file in some):
                return False
            files = clip_files(self.path, []) if is_labelled else files_on_disk(self.path)
            # Unlabelled, a folder's tables come before its audio.
            name = next(iter(files)) if is_labelled else tables_among(list(files), [])[0]
            if is_labelled or not name.lower().endswith(".mat"):
                return name.lower().endswith(_SIGNALS) and (is_labelled or not self.path.is_file())
            if self.options.label is not None or self.path.is_file():
                return False
            names = matlab_variables(source_of(name, files[name]))
        return not any(word in USUAL_LABELS for n in names for word in n.lower().split("_"))

    def labels(self) -> Column:
        """A label a file, as numbers if all are."""
        with refusing_os_errors(self.path):
            files = self._listing[0]
        assert files.label is not None
        return ColumnReader(files, self.options.decimal).read(files.label[0])

    def survey(self, progress: Progress | None = None) -> Survey:
        with refusing_os_errors(self.path):
            files, sources = self._files()
            stretches = self.uneven in ("auto", "stretch") and not self.options.window  # of tables
            form = first_form(sources, self.hints, self.options, files, stretches)
            extents = [form.read(source, header_only=True)[0] for source in sources]
            form = common_form(form, extents, files, stretches)
            readings = np.array([form.readings_in(extent) for extent in extents])
            rows = self._known[self._stamp] = Rows(files, self.options, readings)
            survey = rows.survey()
            train, test = (_all_rows(rows, split, survey.description) for split in _SPLITS)
            form, notes = self._with_length(form, readings, train[:, 0])
            content, mean, std = _scan(form, sources, train, test)
        origin = {
            "files": self._stamp,
            "rows": survey.description.fingerprint,
            "side_table": self.side and Path(self.side.path).name,
        }
        description = dataclasses.replace(
            survey.description,
            sample_shape=(form.channels, form.length),
            mean=mean,
            std=std,
            fingerprint=str(Fingerprint(survey.description.fingerprint, content, form.rate)),
            vocabulary=None,
            encoding=form.encoding() | origin,
        )
        notes = [what_was_read(description, survey.train_nodes), *survey.notes[1:], *notes]
        return dataclasses.replace(survey, description=description, notes=tuple(notes))

    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        assert description.encoding is not None
        form = Form.of(description.encoding)
        with refusing_os_errors(self.path):
            stamped = dataclasses.replace(description, fingerprint=description.encoding["files"])
            check_unchanged(self._stamp, stamped, self.path)
            files, sources = self._files()
            if self._stamp not in self._known:
                extents = (form.read(s, header_only=True)[0] for s in sources if form.stride)
                readings = np.array([form.readings_in(extent) for extent in extents])
                self._known[self._stamp] = Rows(files, self.options, readings)
                self._known[self._stamp].survey()
            listed_as = dataclasses.replace(description, fingerprint=description.encoding["rows"])
            chosen = self._known[self._stamp].open(split, rows, listed_as)
            places, labels = (part.numpy() for part in chosen.take(np.arange(len(rows))))
            shape = (len(rows), *description.sample_shape)
            if math.prod(shape) * form.dtype.itemsize > _HELD_BYTES:
                return _OnDisk(_decoded(form, sources, places), labels, shape[1:], form.dtype)
            samples = np.empty(shape, form.dtype)
            for positions, decoded in _decoded(form, sources, places):
                samples[positions] = decoded
        return ArraySamples(samples, labels)

    def _with_length(
        self, form: Form, readings: np.ndarray, trained: np.ndarray
    ) -> tuple[Form, list[str]]:
        if window := self.options.window:
            if self.length is not None:
                raise DataError("both `window` and `length` give a sample's length. Remove one.")
            form = dataclasses.replace(form, length=window, stride=self.options.stride or window)
        else:
            usual = "stretch" if form.sort == "table" else "pad"
            uneven = usual if self.uneven == "auto" else self.uneven
            length = self.length or usual_length(readings[trained], uneven)
            padded = uneven == "pad" and bool(readings.min() < length)
            form = dataclasses.replace(form, length=length, uneven=uneven, padded=padded)
        if form.channels * form.length > MAX_SAMPLE_VALUES:
            raise DataError(
                f"a sample would have {form.channels * form.length:,} values, and the limit is "
                f"{MAX_SAMPLE_VALUES:,}. Set a lower `length`, or cut the clips with `window`."
            )
        return form, [] if window else length_note("The clips", readings, form.length, form.uneven)

    @cached_property
    def _listing(self) -> tuple[Table, list[Path]]:
        """A row for each file that is used, with its label and perhaps its node and split."""
        tests, test_paths = self._list(self.test_path, set()) if self.test_path else (None, [])
        files, paths = self._list(self.path, {path.resolve() for path in test_paths})
        if tests is None:
            return files, paths
        if files.split or tests.columns.keys() != files.columns.keys():
            raise DataError("`test_path` needs the same fields as `path`, and neither a split.")
        for name, cells in tests.columns.items():
            files.columns[name] = arrow_column(cells_of(files.columns[name]) + cells_of(cells))
        _set_split(files, ["train"] * len(paths) + ["test"] * len(test_paths))
        files.files += tests.files
        files.warnings += tests.warnings
        return files, paths + test_paths

    def _list(self, path: Path, taken: set[Path]) -> tuple[Table, list[Path]]:
        warnings: list[str] = []
        taken |= {Path(self.side.path).expanduser().resolve()} if self.side else set()
        found = clip_files(path, warnings, taken)
        files = labels_of_files(path, list(found), self.side)
        bare = without_fields(path, files.files)
        if files.label is None and not fields_in(path):
            label_by_folders(files)
            bare = [name.rpartition("/")[0].rpartition("/")[0] for name in bare]
        if files.label is None:
            raise DataError(f"nothing gives the clips' labels. {how_to_label(path, files.files)}")
        self._check_roles(files)
        splits = {} if files.split or self.test_path else splits_by_name(bare, [])
        if splits and all(name in splits for name in bare):
            _set_split(files, [splits[name] for name in bare])
            files.notes.append("The words train and test in the paths give the split.")
        elif splits:
            warnings.append("Only some paths say train or test, so they do not give the split.")
        if self.options.node_from in ("file", "folder"):
            by_file = self.options.node_from == "file"
            files.node = "its node"
            owners = [name if by_file else name.rpartition("/")[0] or "." for name in files.files]
            files.columns[files.node] = arrow_column(owners)
        elif self.options.node_from == "none":
            files.node = None
        files.warnings += warnings
        return files, [found[name] for name in files.files]

    def _check_roles(self, files: Table) -> None:
        found = {"label": self.side, "node": files.node, "split": files.split}
        for role, column in found.items():
            if (name := getattr(self.options, role)) and not (self.side and column):
                raise DataError(
                    f"`{role}` names the column {name!r}, but a clip's {role} comes from "
                    f"{{{role}}} in `path`, or from a column of the side table under `labels`."
                )

    def _files(self) -> tuple[Table, list[Source]]:
        """The table is a copy, to which notes can be added."""
        files = self._listing[0]
        copy = dataclasses.replace(files, notes=[*files.notes], warnings=[*files.warnings])
        return copy, self._sources

    @cached_property
    def _sources(self) -> list[Source]:
        files, paths = self._listing
        return list(map(source_of, files.files, paths))

    @cached_property
    def _stamp(self) -> str:
        """Tells, without decoding, whether another process finds the same files."""
        paths = self._listing[1]
        sizes = [path.stat().st_size for path in paths]
        stamp = hashlib.sha256(repr(sizes).encode())
        for path in paths if sum(sizes) <= _RECHECKED_BYTES else []:
            stamp.update(path.read_bytes())
        return stamp.hexdigest()[:32]


_SPLITS: tuple[Split, Split] = ("train", "test")


def _set_split(files: Table, splits: list[str]) -> None:
    files.split, files.columns[SPLIT_COLUMN] = SPLIT_COLUMN, arrow_column(splits)


def _all_rows(rows: Rows, split: Split, description: Description) -> np.ndarray:
    every = np.arange(description.train_size if split == "train" else description.test_size)
    return rows.open(split, every, description).take(every)[0].numpy()


def _decoded(
    form: Form, sources: list[Source], places: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Some positions in `places`, which are (file, window), and their samples."""
    order = np.argsort(places[:, 0], kind="stable")
    step = max(1, (1 << 20) // (form.channels * form.length))
    for positions in np.split(order, np.flatnonzero(np.diff(places[order, 0])) + 1):
        if len(positions):
            source = sources[places[positions[0], 0]]
            samples = form.samples(source.name, *form.read(source))
            for some in np.split(positions, range(step, len(positions), step)):
                yield some, samples[places[some, 1]]


def _scan(
    form: Form, sources: list[Source], train: np.ndarray, test: np.ndarray
) -> tuple[str, np.ndarray, np.ndarray]:
    """A hash of all samples, and each channel's mean and spread over the training samples."""
    content, count = Fingerprint(form.dtype.name, form.channels, form.length), 0
    mean, squares = np.zeros((2, form.channels, 1))
    for positions, samples in _decoded(form, sources, np.concatenate([train, test])):
        content.add(samples)
        if len(own := samples[positions < len(train)].astype(np.float64)):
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
