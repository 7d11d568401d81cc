"""The published sets of small images.

They are CIFAR-10 and CIFAR-100 (Krizhevsky, 2009), MNIST (LeCun et al., 1998) and Fashion-MNIST
(Xiao et al., 2017).
"""

import gzip
import math
import os
import pickle
from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from itertools import chain, zip_longest
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
import torch
from annotated_types import Ge, Le
from torch.nn.functional import interpolate

from workloads.base import DataError, Description, Progress, Split, Survey, Workload, refusing
from workloads.datasets.downloads import data_folder, download, staging
from workloads.preparation.samples import ArraySamples, MadeSamples
from workloads.preparation.summary import Fingerprint, PixelMoments, describe_images
from workloads.registry import register

Batches = Iterator[tuple[np.ndarray, np.ndarray]]
Side = Annotated[int, Ge(1), Le(1024)]

_BATCH_ROWS = 1000
_MEND = "Replace it, or delete it to have it downloaded again."
_RESIZED_STRIDE = 20  # resizing every image for the constants would take longer than an epoch
_UNSIGNED_BYTES = 0x800  # IDX's code for them, to which it adds the number of axes
_PIXELS = 3 * 32 * 32
#: All that a pickle of arrays calls. Python 3 writes bytes by `encode` in protocol 2.
_HARMLESS = {
    "numpy": ("ndarray", "dtype"),
    "numpy._core.multiarray": ("_reconstruct",),
    "numpy._core.numeric": ("_frombuffer",),
    "_codecs": ("encode",),
}
_TEN_NAMES = "airplane automobile bird cat deer dog frog horse ship truck"
_HUNDRED_NAMES = """
apple aquarium_fish baby bear beaver bed bee beetle bicycle bottle bowl boy bridge bus butterfly
camel can castle caterpillar cattle chair chimpanzee clock cloud cockroach couch crab crocodile cup
dinosaur dolphin elephant flatfish forest fox girl hamster house kangaroo keyboard lamp lawn_mower
leopard lion lizard lobster man maple_tree motorcycle mountain mouse mushroom oak_tree orange orchid
otter palm_tree pear pickup_truck pine_tree plain plate poppy porcupine possum rabbit raccoon ray
road rocket rose sea seal shark shrew skunk skyscraper snail snake spider squirrel streetcar
sunflower sweet_pepper table tank telephone television tiger tractor train trout tulip turtle
wardrobe whale willow_tree wolf woman worm
"""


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
    def _download(self, source: Any, progress: Progress | None) -> None:
        """Fetches what that class of torchvision names into one of the `folders`."""

    def survey(self, progress: Progress | None = None) -> Survey:
        try:
            self._files()
        except DataError as absent:
            if self.path is not None and not self._root.is_dir():  # more likely a slip than a wish
                raise DataError(f"{self._root} is not a folder. Check `path`.") from None
            from torchvision import datasets

            with refusing("the download failed", str(absent)):
                self._download(getattr(datasets, self.title.replace("-", "")), progress)
        moments = PixelMoments(self.shape[0])
        fingerprint, labels = Fingerprint(self.shape, len(self.class_names)), {}
        for split, files in self._files().items():
            parts = []
            for images, part in self._read(files):
                fingerprint.add(images)
                parts.append(part)
                if split == "train" and self.shape == self.stored_shape:
                    moments.add(images)
                elif split == "train":
                    moments.add(self._resized(images[::_RESIZED_STRIDE].copy()))
            labels[split] = np.concatenate(parts).astype(np.int64)
            if not np.isin(labels[split], range(len(self.class_names))).all():
                raise DataError(f"{files[0].parent} has labels that {self.title} has not.")
            fingerprint.add(labels[split])
        constants = moments.mean_and_std()
        description = describe_images(self.shape, self.class_names, constants, labels, fingerprint)
        return Survey(description, labels["train"])

    def open(self, split: Split, rows: np.ndarray, description: Description) -> ArraySamples:
        size = description.train_size if split == "train" else description.test_size
        rows = np.arange(size)[rows]  # which refuses rows that the split lacks
        images = np.empty((len(rows), *self.stored_shape), np.uint8)
        labels, start = np.empty(len(rows), np.int64), 0
        for batch, batch_labels in self._read(self._files()[split]):
            own = np.flatnonzero((start <= rows) & (rows < start + len(batch)))
            images[own], labels[own] = batch[rows[own] - start], batch_labels[rows[own] - start]
            start += len(batch)
        if (start, self.shape) != (size, description.sample_shape):
            has = f"{self._root} has {start:,} {split} images of {self.shape}"
            began = f"this run began with {size:,} of {description.sample_shape}"
            raise DataError(f"{has}, but {began}. Give every host the same files.")
        if self.shape == self.stored_shape:
            return ArraySamples(images, labels)
        return MadeSamples(images, labels, self._resized)

    @property
    def _root(self) -> Path:
        return Path(self.path or data_folder()).expanduser()

    def _files(self) -> dict[Split, list[Path]]:
        # Sets share their files' names, so loose ones count only where the user points.
        for folder in self.folders + ["", "raw"] * (self.path is not None):
            own = partial(_spelled, self._root / folder)
            if all(map(own, chain(*self.stems.values()))):
                return {split: [own(s)[0] for s in stems] for split, stems in self.stems.items()}
        mend = f"Put {', '.join(chain(*self.stems.values()))} in {self._root / self.folders[0]}"
        raise DataError(f"{self.title} is not in {self._root}. {mend}, or set `path`.")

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


def _folders(name: str, *versions: str) -> list[str]:
    bases = ".", name.replace("-", ""), name
    return [f"{base}/{version}" for base in bases for version in (*versions, "")]


class _Cifar(PublishedImages):
    """Read from the binary or the Python version."""

    defaults: ClassVar = dict(nodes=390, model="convnet", flip=True, shift=2)
    stored_shape = 3, 32, 32
    label_bytes: ClassVar[int]  # the last of them is the class
    label_key: ClassVar[str]

    def _read(self, files: list[Path]) -> Batches:
        for path in files:
            with refusing(f"{path} is damaged or is not {self.title}", _MEND):
                if path.suffix == ".bin":
                    records = np.memmap(path, mode="r").reshape(-1, self.label_bytes + _PIXELS)
                    images, labels = records[:, -_PIXELS:], records[:, self.label_bytes - 1]
                else:
                    with path.open("rb") as file:
                        loaded = _ArrayUnpickler(file, encoding="latin1").load()
                    batch = {os.fsdecode(key): value for key, value in loaded.items()}
                    images, labels = batch["data"], np.array(batch[self.label_key], np.int64)
                images = images.view(np.uint8).reshape(len(labels), *self.stored_shape)
            for start in range(0, len(labels), _BATCH_ROWS):
                yield images[start : start + _BATCH_ROWS], labels[start : start + _BATCH_ROWS]

    def _download(self, source: Any, progress: Progress | None) -> None:
        from torchvision.datasets import utils

        with staging(self._root) as scratch:
            archive = self._root / source.filename
            if not utils.check_integrity(archive, source.tgz_md5):
                archive = scratch / source.filename
                archive.write_bytes(download([source.url], source.tgz_md5, archive.name, progress))
            utils.extract_archive(archive, scratch)


@register("cifar10")
class Cifar10(_Cifar):
    """50,000 training and 10,000 test colour images of 32×32 pixels, in 10 classes."""

    title, class_names = "CIFAR-10", _TEN_NAMES.split()
    stems: ClassVar = {"train": [f"data_batch_{n}" for n in range(1, 6)], "test": ["test_batch"]}
    folders = _folders("cifar-10", "cifar-10-batches-bin", "cifar-10-batches-py")
    label_bytes, label_key = 1, "labels"


@register("cifar100")
class Cifar100(_Cifar):
    """50,000 training and 10,000 test colour images of 32×32 pixels, in 100 classes."""

    title, class_names = "CIFAR-100", _HUNDRED_NAMES.split()
    stems: ClassVar = {"train": ["train"], "test": ["test"]}
    folders = _folders("cifar-100", "cifar-100-binary", "cifar-100-python")
    label_bytes, label_key = 2, "fine_labels"


class _ArrayUnpickler(pickle.Unpickler):
    """Builds numpy arrays and plain containers, and calls nothing else."""

    def find_class(self, module: str, name: str) -> Any:
        current = module.replace("numpy.core.", "numpy._core.")
        if name not in _HARMLESS.get(current, ()):
            raise pickle.UnpicklingError(f"loading it would run {module}.{name}")
        return super().find_class(current, name)


class _Idx(PublishedImages):
    defaults: ClassVar = {"nodes": 468, "model": "mlp"}
    stored_shape = 1, 28, 28
    stems: ClassVar = {
        "train": ["train-images-idx3-ubyte", "train-labels-idx1-ubyte"],
        "test": ["t10k-images-idx3-ubyte", "t10k-labels-idx1-ubyte"],
    }

    def _read(self, files: list[Path]) -> Batches:
        batches = self._read_idx(files[0], (28, 28)), self._read_idx(files[1], ())
        for images, labels in zip_longest(*batches, fillvalue=np.empty(0)):
            if len(images) != len(labels):
                raise DataError(f"{files[1]} does not have a label for each image. Replace it.")
            yield images[:, None], labels

    def _read_idx(self, path: Path, shape: tuple[int, ...]) -> Iterator[np.ndarray]:
        """Batches of its rows. torchvision's reader holds a file whole, and takes no gzip."""
        with refusing(f"{path} is damaged or is not {self.title}", _MEND), path.open("rb") as raw:
            # By content, since browsers unzip files and keep their names.
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            kind, count, *sides = np.frombuffer(file.read(4 * len(shape) + 8), ">u4").tolist()
            if (kind, *sides) != (_UNSIGNED_BYTES + len(shape) + 1, *shape) or count == 0:
                raise ValueError("its IDX header is not the expected one")
            for start in range(0, count, _BATCH_ROWS):
                batch = min(_BATCH_ROWS, count - start), *shape
                yield np.frombuffer(file.read(math.prod(batch)), np.uint8).reshape(batch)
            if file.read(1):  # reaching the end also makes gzip test its checksum
                raise ValueError("it is longer than its header says")

    def _download(self, source: Any, progress: Progress | None) -> None:
        with staging(self._root / self.folders[-1]) as scratch:
            for name, md5 in source.resources:
                urls = [mirror + name for mirror in source.mirrors]
                (scratch / name).write_bytes(download(urls, md5, name, progress))


@register("mnist")
class Mnist(_Idx):
    """60,000 training and 10,000 test handwritten digits of 28×28 pixels."""

    title, class_names = "MNIST", list("0123456789")
    folders: ClassVar = ["mnist", "mnist/raw", "MNIST", "MNIST/raw"]


@register("fashion-mnist")
class FashionMnist(_Idx):
    """60,000 training and 10,000 test grey images of clothes, 28×28 pixels, in 10 classes."""

    title = "Fashion-MNIST"
    folders: ClassVar = ["fashion-mnist", "fashion-mnist/raw", "FashionMNIST", "FashionMNIST/raw"]
    class_names: ClassVar = [
        *("T-shirt/top", "Trouser", "Pullover", "Dress", "Coat"),
        *("Sandal", "Shirt", "Sneaker", "Bag", "Ankle boot"),
    ]
