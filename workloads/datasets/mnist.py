"""MNIST (LeCun et al., 1998) and Fashion-MNIST (Xiao et al., 2017), from IDX files."""

import gzip
import math
import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from workloads.base import Progress, Split
from workloads.datasets.downloads import download, staging
from workloads.datasets.published import BATCH_ROWS, Batches, Files, PublishedImages
from workloads.registry import register

_NAMES: dict[Split, list[str]] = {
    "train": ["train-images-idx3-ubyte", "train-labels-idx1-ubyte"],
    "test": ["t10k-images-idx3-ubyte", "t10k-labels-idx1-ubyte"],
}
_UNSIGNED_BYTES = 8  # IDX's code for the type of its values


class _Idx(PublishedImages):
    defaults: ClassVar[Mapping[str, Any]] = {"nodes": 468, "model": "mlp"}
    shape, classes = (1, 28, 28), 10
    torchvision_name: ClassVar[str]

    def _find(self, root: Path) -> Files | None:
        bases = [root / self.title.lower(), root / self.torchvision_name]
        # Both sets use the same file names, so loose files count only where the user points.
        if self.path is not None:
            bases.append(root)
        for folder in (base / inner for base in bases for inner in ("", "raw")):
            files = {
                split: [path for name in names if (path := _spelling(folder, name))]
                for split, names in _NAMES.items()
            }
            if all(len(paths) == 2 for paths in files.values()):
                return files
        return None

    def _read(self, files: list[Path]) -> Batches:
        image_file, label_file = files
        labels = np.concatenate(list(self._read_idx(label_file, ())))
        start = 0
        for images in self._read_idx(image_file, self.shape[1:]):
            start += len(images)
            if start <= len(labels):
                yield images[:, None], labels[start - len(images) : start]
        if start != len(labels):
            raise self._damaged(label_file, f"it has {len(labels):,} labels for {start:,} images")

    def _read_idx(self, path: Path, shape: tuple[int, ...]) -> Iterator[np.ndarray]:
        with path.open("rb") as raw:
            # By content, since browsers unzip files and keep their names.
            file = gzip.GzipFile(fileobj=raw) if raw.peek(2)[:2] == b"\x1f\x8b" else raw
            try:
                header = struct.Struct(f">HBBI{len(shape)}I")
                zero, kind, axes, count, *sides = header.unpack(file.read(header.size))
                expected = (0, _UNSIGNED_BYTES, len(shape) + 1, *shape)
                if (zero, kind, axes, *sides) != expected or count == 0:
                    raise self._damaged(path, "its IDX header is not the expected one")
                for start in range(0, count, BATCH_ROWS):
                    size = min(BATCH_ROWS, count - start) * math.prod(shape)
                    if len(block := file.read(size)) < size:
                        raise EOFError
                    yield np.frombuffer(block, np.uint8).reshape(-1, *shape)
                if file.read(1):  # reaching the end also makes gzip test its checksum
                    raise self._damaged(path, "it is longer than its header says")
            except (EOFError, struct.error):
                raise self._damaged(path, "it is cut short") from None
            except (gzip.BadGzipFile, zlib.error) as error:
                raise self._damaged(path, error) from None

    def _download(self, root: Path, progress: Progress | None) -> None:
        from torchvision import datasets

        source = getattr(datasets, self.torchvision_name)
        with staging(root / self.torchvision_name / "raw") as scratch:
            for name, md5 in source.resources:
                urls = [mirror + name for mirror in source.mirrors]
                (scratch / name).write_bytes(download(urls, md5, name, progress))

    def _where_to_put(self, root: Path) -> str:
        names = ", ".join(f"{name}.gz" for names in _NAMES.values() for name in names)
        return (
            f"Put {names}, gzipped or not, in {root / self.title.lower()}. "
            "Or set `path` to the folder that holds them."
        )


@register("mnist")
class Mnist(_Idx):
    """60,000 training and 10,000 test handwritten digits of 28×28 pixels."""

    title, torchvision_name = "MNIST", "MNIST"


@register("fashion-mnist")
class FashionMnist(_Idx):
    """60,000 training and 10,000 test grey images of clothes, 28×28 pixels, in 10 classes."""

    title, torchvision_name = "Fashion-MNIST", "FashionMNIST"
    class_names = (
        *("T-shirt/top", "Trouser", "Pullover", "Dress", "Coat"),
        *("Sandal", "Shirt", "Sneaker", "Bag", "Ankle boot"),
    )


def _spelling(folder: Path, name: str) -> Path | None:
    spellings = (name, name.replace("-idx", ".idx"), f"{name}.gz")
    return next((folder / each for each in spellings if (folder / each).is_file()), None)
