"""What the published sets of small images share: finding, fetching, surveying and picking rows."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
import torch
from annotated_types import Ge, Le
from torch.nn import functional

from workloads.base import DataError, Description, Progress, Samples, Split, Survey, Workload
from workloads.datasets.downloads import data_folder
from workloads.preparation.samples import ArraySamples
from workloads.preparation.summary import Fingerprint, PixelMoments

Files = dict[Split, list[Path]]
Batches = Iterator[tuple[np.ndarray, np.ndarray]]
Side = Annotated[int, Ge(1), Le(1024)]

BATCH_ROWS = 1000
_RESIZED_STRIDE = 20  # resizing every image for the constants would take longer than an epoch


class PublishedImages(Workload):
    """Images in a few large files, which are streamed and never held whole."""

    title: ClassVar[str]
    shape: ClassVar[tuple[int, int, int]]
    classes: ClassVar[int]
    class_names: ClassVar[tuple[str, ...] | None] = None

    def __init__(self, path: Path | None = None, size: Side | None = None) -> None:
        self.path = path
        self.size = None if size == self.shape[1] else size

    @abstractmethod
    def _find(self, root: Path) -> Files | None:
        """A complete set of files in any of the usual layouts."""

    @abstractmethod
    def _read(self, files: list[Path]) -> Batches:
        """One split's images and labels, in order."""

    @abstractmethod
    def _download(self, root: Path, progress: Progress | None) -> None:
        """Puts the files where `_find` looks, or raises OSError."""

    @abstractmethod
    def _where_to_put(self, root: Path) -> str:
        """Which files go where, for users who fetch them by hand."""

    def survey(self, progress: Progress | None = None) -> Survey:
        files = self._find(self._root()) or self._fetch(progress)
        moments = PixelMoments(self.shape[0])
        fingerprint = Fingerprint(self._sample_shape(), self.classes)
        labels: dict[Split, np.ndarray] = {}
        for split in files:
            parts = []
            for images, part in self._checked(files[split]):
                fingerprint.add(images)
                parts.append(part)
                if split == "train" and self.size is None:
                    moments.add(images)
                elif split == "train" and self.size is not None:
                    some = torch.from_numpy(images[::_RESIZED_STRIDE].copy())
                    moments.add(_resize(some, self.size).numpy())
            labels[split] = np.concatenate(parts)
            fingerprint.add(labels[split])
        mean, std = moments.mean_and_std()
        description = Description(
            sample_shape=self._sample_shape(),
            is_image=True,
            classes=self.classes,
            mean=mean,
            std=std,
            train_size=len(labels["train"]),
            test_size=len(labels["test"]),
            fingerprint=str(fingerprint),
            class_names=self.class_names,
        )
        return Survey(description, labels["train"])

    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        root = self._root()
        files = self._find(root)
        if files is None:
            raise DataError(f"{self.title} is not in {root}. {self._where_to_put(root)}")
        size = description.train_size if split == "train" else description.test_size
        rows = np.arange(size)[rows]  # which refuses rows that the split lacks
        images = np.empty((len(rows), *self.shape), np.uint8)
        labels = np.empty(len(rows), np.int64)
        order = np.argsort(rows)
        ascending, start = rows[order], 0
        for batch, batch_labels in self._checked(files[split]):
            first, last = np.searchsorted(ascending, [start, start + len(batch)])
            wanted = ascending[first:last] - start
            images[order[first:last]] = batch[wanted]
            labels[order[first:last]] = batch_labels[wanted]
            start += len(batch)
        if (start, self._sample_shape()) != (size, description.sample_shape):
            raise DataError(
                f"{files[split][0].parent} has {start:,} {split} images of shape "
                f"{self._sample_shape()}, but this run began with {size:,} of shape "
                f"{description.sample_shape}. Put the same files on every host."
            )
        samples = ArraySamples(images, labels)
        return samples if self.size is None else _Resized(samples, self.size)

    def _root(self) -> Path:
        return data_folder() if self.path is None else Path(self.path).expanduser()

    def _sample_shape(self) -> tuple[int, int, int]:
        return self.shape if self.size is None else (self.shape[0], self.size, self.size)

    def _fetch(self, progress: Progress | None) -> Files:
        root = self._root()
        if self.path is not None and not root.is_dir():  # more likely a slip than a wish
            raise DataError(
                f"{root} is not a folder. Set `path` to the folder that holds {self.title}, "
                "or to an empty one to download it there."
            )
        try:
            self._download(root, progress)
        except OSError as error:
            raise DataError(
                f"{self.title} is not in {root}, and downloading it failed ({error}). "
                + self._where_to_put(root)
            ) from None
        if (files := self._find(root)) is None:
            raise DataError(f"{self.title} is incomplete in {root}. {self._where_to_put(root)}")
        return files

    def _checked(self, files: list[Path]) -> Batches:
        try:
            for images, labels in self._read(files):
                if not 0 <= labels.min() <= labels.max() < self.classes:
                    raise self._damaged(files[0].parent, f"not all labels are below {self.classes}")
                yield images, labels.astype(np.int64)
        except OSError as error:
            raise DataError(f"cannot read {self.title}: {error}") from None

    def _damaged(self, path: Path, why: object) -> DataError:
        return DataError(
            f"{path} is damaged or is not {self.title}: {why}. "
            "Replace it, or delete it to have it downloaded again."
        )


@dataclass(frozen=True)
class _Resized:
    """Resizes on demand, so that memory does not grow with the size."""

    originals: ArraySamples
    size: int

    def __len__(self) -> int:
        return len(self.originals)

    def take(self, positions: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
        images, labels = self.originals.take(positions)
        return _resize(images, self.size), labels


def _resize(images: torch.Tensor, size: int) -> torch.Tensor:
    if not len(images):
        return images.new_empty((0, images.shape[1], size, size))
    return functional.interpolate(
        images, (size, size), mode="bilinear", antialias=True
    ).contiguous()
