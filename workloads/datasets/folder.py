"""A user's images, in a folder for each class."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from annotated_types import Ge, Le

from workloads.base import DataError, Description, Progress, Samples, Split, Survey, Workload
from workloads.preparation import splits
from workloads.preparation.arrays import TestShare, class_warnings, what_was_read
from workloads.preparation.copies import spans_of
from workloads.preparation.samples import ArraySamples
from workloads.preparation.splits import TEST, TRAIN, Parted, Pool
from workloads.preparation.summary import Fingerprint, PixelMoments, check_unchanged
from workloads.readers.hints import Remarks
from workloads.readers.image_files import (
    FileSamples,
    common_shape,
    decode,
    entries,
    list_images,
    stray_notes,
)
from workloads.registry import register

_TEST_FOLDERS = ("test", "val", "valid", "validation")
_CACHE_BYTES = 1 << 28  # a process keeps its rows decoded if they fit in this
_RECHECK_FILES, _RECHECK_BYTES = 5_000, 1 << 24  # so few decode in about a second


@dataclass(frozen=True, eq=False)
class _Contents:
    paths: dict[Split, np.ndarray]
    labels: dict[Split, np.ndarray]
    classes: np.ndarray
    file_bytes: int
    parted: Parted
    remarks: Remarks

    def outline(self) -> str:
        """The first half of the fingerprint, which needs no decoding."""
        return str(Fingerprint(len(self.labels["train"])).add(*self.labels.values()))[:16]

    def scan(self, shape: tuple[int, ...]) -> tuple[str, PixelMoments]:
        fingerprint, moments = Fingerprint(*shape), PixelMoments(shape[0])
        for side, paths in self.paths.items():
            for path in paths:
                image = decode(path, shape)[None]
                fingerprint.add(image)
                if side == "train":
                    moments.add(image)
        return self.outline() + str(fingerprint)[:16], moments


@register("folder")
class Folder(Workload):
    """Your own images: a folder for each class, perhaps under train/ and test/."""

    defaults: ClassVar[Mapping[str, Any]] = {"model": "convnet"}
    streams = True

    def __init__(
        self,
        path: Path,
        size: Annotated[int, Ge(1), Le(1024)] | None = None,
        test_share: TestShare = 0.2,
    ) -> None:
        self.path, self.size, self.test_share = path, size, test_share

    def survey(self, progress: Progress | None = None) -> Survey:
        contents = self._contents()
        shape, notes = common_shape(np.concatenate(list(contents.paths.values())), self.size)
        fingerprint, moments = contents.scan(shape)
        mean, std = moments.mean_and_std()
        labels = contents.labels["train"]
        description = Description(
            sample_shape=shape,
            is_image=True,
            classes=len(contents.classes),
            mean=mean,
            std=std,
            train_size=len(labels),
            test_size=len(contents.labels["test"]),
            fingerprint=fingerprint,
            class_names=tuple(contents.classes),
        )
        notes = [what_was_read(description), *notes, *contents.remarks.notes]
        warnings = contents.remarks.warnings + class_warnings(description.class_names, labels)
        fields = contents.parted.survey_fields()
        return Survey(description, labels, None, tuple(notes), tuple(warnings), **fields)

    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        contents, shape = self._contents(), description.sample_shape
        files = description.train_size + description.test_size
        if files <= _RECHECK_FILES and contents.file_bytes <= _RECHECK_BYTES:
            fingerprint = contents.scan(shape)[0]
        else:
            fingerprint = contents.outline() + description.fingerprint[16:]
        check_unchanged(fingerprint, description, self.path)
        samples = FileSamples(contents.paths[split][rows], contents.labels[split][rows], shape)
        if len(rows) * math.prod(shape) > _CACHE_BYTES:
            return samples
        return ArraySamples(samples.take(np.arange(len(rows)))[0].numpy(), samples.labels)

    def _contents(self) -> _Contents:
        root = Path(self.path).expanduser()
        folders = {
            entry.name.lower(): Path(entry.path) for entry in entries(root) if entry.is_dir()
        }
        sources, notes = [root], []
        # `train` may also be a class, beside `car`. It is a split if it holds folders.
        if "train" in folders and any(entry.is_dir() for entry in entries(folders["train"])):
            tests = [name for name in _TEST_FOLDERS if name in folders]
            sources = [folders.pop(name) for name in ("train", *tests[:1])]
            notes += [f"Left out the folder {folder.name}." for folder in folders.values()]
        listings = [list_images(source) for source in sources]
        paths = np.concatenate([listing.paths for listing in listings])
        names = np.concatenate([listing.class_names for listing in listings])
        classes, labels = np.unique(names, return_inverse=True)
        if len(classes) < 2:
            raise DataError(
                f"{sources[0]} has only the class folder {classes[0]!r}, and two are needed. "
                "Set `path` to the folder that directly holds the class folders."
            )
        sizes = np.concatenate([listing.sizes for listing in listings])
        parts = np.where(np.arange(len(paths)) < len(listings[0].paths), TRAIN, TEST)
        pool = Pool(labels, parts=parts if parts.any() else None, copies=_copies(paths, sizes))
        remarks = Remarks(notes)
        parted = splits.split(replace(pool, noun="images"), "rows", self.test_share, remarks)
        remarks.notes += stray_notes(*listings)
        return _Contents(
            {"train": paths[parted.train], "test": paths[parted.test]},
            {"train": labels[parted.train], "test": labels[parted.test]},
            classes,
            int(sizes.sum()),
            parted,
            remarks,
        )


def _copies(paths: np.ndarray, sizes: np.ndarray) -> np.ndarray | None:
    """Spans, as in `Survey.train_copies`, of the files that have the same bytes, if any do."""
    _, size, counts = np.unique(sizes, return_inverse=True, return_counts=True)
    originals, seen = np.arange(len(paths)), dict[bytes, int]()
    for at in np.flatnonzero(counts[size] > 1):
        originals[at] = seen.setdefault(hashlib.sha256(Path(paths[at]).read_bytes()).digest(), at)
    return spans_of(originals) if (originals < np.arange(len(paths))).any() else None
