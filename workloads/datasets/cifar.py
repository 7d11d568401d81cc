"""CIFAR-10 and CIFAR-100 (Krizhevsky, 2009), from their binary or their Python version."""

import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from workloads.base import Progress, Split
from workloads.datasets.downloads import download, staging
from workloads.datasets.published import BATCH_ROWS, Batches, Files, PublishedImages
from workloads.registry import register

_PIXELS = 3 * 32 * 32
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


class _Cifar(PublishedImages):
    defaults: ClassVar[Mapping[str, Any]] = {
        "nodes": 390,
        "model": "convnet",
        "flip": True,
        "shift": 2,
    }
    shape = (3, 32, 32)
    stems: ClassVar[dict[Split, list[str]]]
    binary_folder: ClassVar[str]
    python_folder: ClassVar[str]
    label_bytes: ClassVar[int]  # the last of them is the class
    label_key: ClassVar[str]

    def _find(self, root: Path) -> Files | None:
        for base in (root, root / f"cifar{self.classes}", root / f"cifar-{self.classes}"):
            for version, suffix in ((self.binary_folder, ".bin"), (self.python_folder, "")):
                for folder in (base / version, base):
                    files = {
                        split: [folder / (stem + suffix) for stem in stems]
                        for split, stems in self.stems.items()
                    }
                    if all(path.is_file() for paths in files.values() for path in paths):
                        return files
        return None

    def _read(self, files: list[Path]) -> Batches:
        for path in files:
            yield from self._read_binary(path) if path.suffix == ".bin" else self._read_python(path)

    def _read_binary(self, path: Path) -> Batches:
        record, size = self.label_bytes + _PIXELS, path.stat().st_size
        if size == 0 or size % record:
            raise self._damaged(path, f"its {size:,} bytes are not whole records of {record:,}")
        with path.open("rb") as file:
            while block := file.read(BATCH_ROWS * record):
                records = np.frombuffer(block, np.uint8).reshape(-1, record)
                images = records[:, self.label_bytes :].reshape(-1, *self.shape)
                yield images, records[:, self.label_bytes - 1]

    def _read_python(self, path: Path) -> Batches:
        with path.open("rb") as file:
            try:
                loaded = _ArrayUnpickler(file, encoding="latin1").load()
                batch = {k.decode() if isinstance(k, bytes) else k: v for k, v in loaded.items()}
                labels = np.array(batch[self.label_key], np.int64).reshape(-1)
                images = batch["data"].reshape(len(labels), *self.shape)
            except Exception as error:  # a damaged pickle can raise anything
                raise self._damaged(path, repr(error)) from None
        if images.dtype != np.uint8 or not len(images):
            raise self._damaged(path, "it holds no 8-bit images")
        for start in range(0, len(labels), BATCH_ROWS):
            yield images[start : start + BATCH_ROWS], labels[start : start + BATCH_ROWS]

    def _download(self, root: Path, progress: Progress | None) -> None:
        from torchvision import datasets

        source = getattr(datasets, f"CIFAR{self.classes}")
        with staging(root) as scratch:
            archive = root / source.filename
            if not datasets.utils.check_integrity(archive, source.tgz_md5):
                archive = scratch / source.filename
                archive.write_bytes(download([source.url], source.tgz_md5, archive.name, progress))
            datasets.utils.extract_archive(archive, scratch)

    def _where_to_put(self, root: Path) -> str:
        names = ", ".join(f"{stem}.bin" for stems in self.stems.values() for stem in stems)
        return (
            f"Unpack cifar-{self.classes}-binary.tar.gz from https://www.cs.toronto.edu/~kriz/ "
            f"there, so that {root / self.binary_folder} holds {names}. The Python version, "
            f"{self.python_folder}, does as well. Or set `path` or DAQUBENCH_DATA to where it is."
        )


@register("cifar10")
class Cifar10(_Cifar):
    """50,000 training and 10,000 test colour images of 32×32 pixels, in 10 classes."""

    title, classes = "CIFAR-10", 10
    class_names = tuple(_TEN_NAMES.split())
    stems: ClassVar[dict[Split, list[str]]] = {
        "train": [f"data_batch_{number}" for number in range(1, 6)],
        "test": ["test_batch"],
    }
    binary_folder, python_folder = "cifar-10-batches-bin", "cifar-10-batches-py"
    label_bytes, label_key = 1, "labels"


@register("cifar100")
class Cifar100(_Cifar):
    """50,000 training and 10,000 test colour images of 32×32 pixels, in 100 classes."""

    title, classes = "CIFAR-100", 100
    class_names = tuple(_HUNDRED_NAMES.split())
    stems: ClassVar[dict[Split, list[str]]] = {"train": ["train"], "test": ["test"]}
    binary_folder, python_folder = "cifar-100-binary", "cifar-100-python"
    label_bytes, label_key = 2, "fine_labels"


class _ArrayUnpickler(pickle.Unpickler):
    """Builds numpy arrays and plain containers, and calls nothing else."""

    _ALLOWED = frozenset(
        {
            ("numpy", "ndarray"),
            ("numpy", "dtype"),
            ("numpy._core.multiarray", "_reconstruct"),
            ("numpy._core.numeric", "_frombuffer"),
            ("_codecs", "encode"),  # how Python 3 writes bytes in protocol 2
        }
    )

    def find_class(self, module: str, name: str) -> Any:
        current = module.replace("numpy.core.", "numpy._core.")
        if (current, name) not in self._ALLOWED:
            raise pickle.UnpicklingError(f"loading it would run {module}.{name}")
        return super().find_class(current, name)
