"""MNIST (LeCun et al., 1998) and Fashion-MNIST (Xiao et al., 2017), from IDX files."""

import gzip
import math
import struct
from collections.abc import Iterator, Mapping
from itertools import zip_longest
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from workloads.base import DataError, Progress
from workloads.datasets.downloads import download, staging
from workloads.datasets.published import BATCH_ROWS, Batches, PublishedImages
from workloads.registry import register

_UNSIGNED_BYTES = 0x800  # IDX's code for them, to which it adds the number of axes


class _Idx(PublishedImages):
    defaults: ClassVar[Mapping[str, Any]] = {"nodes": 468, "model": "mlp"}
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
        with self._reading(path), path.open("rb") as raw:
            # By content, since browsers unzip files and keep their names.
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            kind, count, *sides = struct.unpack(
                f">{len(shape) + 2}I", file.read(4 * len(shape) + 8)
            )
            if (kind, *sides) != (_UNSIGNED_BYTES + len(shape) + 1, *shape) or count == 0:
                raise ValueError("its IDX header is not the expected one")
            for start in range(0, count, BATCH_ROWS):
                batch = min(BATCH_ROWS, count - start), *shape
                yield np.frombuffer(file.read(math.prod(batch)), np.uint8).reshape(batch)
            if file.read(1):  # reaching the end also makes gzip test its checksum
                raise ValueError("it is longer than its header says")

    def _download(self, root: Path, progress: Progress | None) -> None:
        from torchvision import datasets

        source = getattr(datasets, self.title.replace("-", ""))
        with staging(root / self.folders[-1]) as scratch:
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
