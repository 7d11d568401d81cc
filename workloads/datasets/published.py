"""What the published sets of small images share: finding, fetching, surveying and picking rows."""

from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Annotated, ClassVar

import numpy as np
import torch
from annotated_types import Ge, Le
from torch.nn.functional import interpolate

from workloads.base import DataError, Description, Progress, Samples, Split, Survey, Workload
from workloads.datasets.downloads import data_folder
from workloads.preparation.samples import ArraySamples, MadeSamples
from workloads.preparation.summary import Fingerprint, PixelMoments, describe_images

Batches = Iterator[tuple[np.ndarray, np.ndarray]]
Side = Annotated[int, Ge(1), Le(1024)]

BATCH_ROWS = 1000
_RESIZED_STRIDE = 20  # resizing every image for the constants would take longer than an epoch


class PublishedImages(Workload):
    """Images in a few large files, which are streamed and never held whole."""

    title: ClassVar[str]
    stored_shape: ClassVar[tuple[int, int, int]]
    class_names: ClassVar[list[str]]
    stems: ClassVar[dict[Split, list[str]]]  # of the files
    #: Where they may lie below the root. Users who fetch them by hand are told the first.
    folders: ClassVar[list[str]]

    def __init__(self, path: Path | None = None, size: Side | None = None) -> None:
        channels, side, _ = self.stored_shape
        self.path, self.shape = path, (channels, size or side, size or side)

    @abstractmethod
    def _read(self, files: list[Path]) -> Batches:
        """One split's images and labels, in order."""

    @abstractmethod
    def _download(self, root: Path, progress: Progress | None) -> None:
        """Puts the files into one of the `folders`, or raises OSError."""

    def survey(self, progress: Progress | None = None) -> Survey:
        try:
            files = self._files()
        except DataError as absent:
            if self.path is not None and not self._root.is_dir():  # more likely a slip than a wish
                raise DataError(f"{self._root} is not a folder. Check `path`.") from None
            try:
                self._download(self._root, progress)
            except OSError as error:
                raise DataError(f"the download failed ({error}). {absent}") from None
            files = self._files()
        moments = PixelMoments(self.shape[0])
        fingerprint, labels = Fingerprint(self.shape, len(self.class_names)), {}
        for split in files:
            parts = []
            for images, part in self._read(files[split]):
                fingerprint.add(images)
                parts.append(part)
                if split == "train" and self.shape == self.stored_shape:
                    moments.add(images)
                elif split == "train":
                    moments.add(self._resized(images[::_RESIZED_STRIDE].copy()))
            labels[split] = np.concatenate(parts).astype(np.int64)
            if not np.isin(labels[split], range(len(self.class_names))).all():
                raise DataError(f"{files[split][0].parent} has labels that {self.title} has not.")
            fingerprint.add(labels[split])
        constants = moments.mean_and_std()
        description = describe_images(self.shape, self.class_names, constants, labels, fingerprint)
        return Survey(description, labels["train"])

    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        size = description.train_size if split == "train" else description.test_size
        rows = np.arange(size)[rows]  # which refuses rows that the split lacks
        images = np.empty((len(rows), *self.stored_shape), np.uint8)
        labels, start = np.empty(len(rows), np.int64), 0
        for batch, batch_labels in self._read(self._files()[split]):
            own = np.flatnonzero((start <= rows) & (rows < start + len(batch)))
            images[own], labels[own] = batch[rows[own] - start], batch_labels[rows[own] - start]
            start += len(batch)
        if (start, self.shape) != (size, description.sample_shape):
            raise DataError(
                f"{self._root} has {start:,} {split} images of {self.shape}, but this run began "
                f"with {size:,} of {description.sample_shape}. Give every host the same files."
            )
        if self.shape == self.stored_shape:
            return ArraySamples(images, labels)
        return MadeSamples(images, labels, self._resized)

    @property
    def _root(self) -> Path:
        return Path(self.path or data_folder()).expanduser()

    def _files(self) -> dict[Split, list[Path]]:
        # Sets share their files' names, so loose ones count only where the user points.
        for folder in self.folders + ["", "raw"] * (self.path is not None):
            found = {
                split: [file for stem in stems for file in _spelled(self._root / folder, stem)[:1]]
                for split, stems in self.stems.items()
            }
            if all(len(found[split]) == len(stems) for split, stems in self.stems.items()):
                return found
        raise DataError(
            f"{self.title} is not in {self._root}. Put {', '.join(chain(*self.stems.values()))} in "
            f"{self._root / self.folders[0]}, or set `path` to the folder that holds them."
        )

    @contextmanager
    def _reading(self, path: Path) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a damaged pickle can raise anything
            raise DataError(
                f"{path} is damaged or is not {self.title}: {error}. "
                "Replace it, or delete it to have it downloaded again."
            ) from None

    def _resized(self, images: np.ndarray) -> np.ndarray:
        if not len(images):
            return np.empty((0, *self.shape), np.uint8)
        sides = self.shape[1:]
        resized = interpolate(torch.from_numpy(images), sides, mode="bilinear", antialias=True)
        return resized.contiguous().numpy()


def _spelled(folder: Path, stem: str) -> list[Path]:
    """The files that have this stem, as the makers and their mirrors name them."""
    names = f"{stem}.bin", stem, stem.replace("-idx", ".idx"), f"{stem}.gz"
    return [folder / name for name in names if (folder / name).is_file()]
