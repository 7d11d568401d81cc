"""CIFAR-10 and CIFAR-100 (Krizhevsky, 2009), from their binary or their Python version."""

import os
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from workloads.base import Progress
from workloads.datasets.downloads import download, staging
from workloads.datasets.published import BATCH_ROWS, Batches, PublishedImages
from workloads.registry import register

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


def _folders(name: str, *versions: str) -> list[str]:
    bases = ".", name.replace("-", ""), name
    return [f"{base}/{version}" for base in bases for version in (*versions, "")]


class _Cifar(PublishedImages):
    defaults: ClassVar[Mapping[str, Any]] = dict(nodes=390, model="convnet", flip=True, shift=2)
    stored_shape = 3, 32, 32
    label_bytes: ClassVar[int]  # the last of them is the class
    label_key: ClassVar[str]

    def _read(self, files: list[Path]) -> Batches:
        for path in files:
            with self._reading(path):
                if path.suffix == ".bin":
                    records = np.memmap(path, mode="r").reshape(-1, self.label_bytes + _PIXELS)
                    images, labels = records[:, -_PIXELS:], records[:, self.label_bytes - 1]
                else:
                    with path.open("rb") as file:
                        loaded = _ArrayUnpickler(file, encoding="latin1").load()
                    batch = {os.fsdecode(key): value for key, value in loaded.items()}
                    images, labels = batch["data"], np.array(batch[self.label_key], np.int64)
                images = images.view(np.uint8).reshape(len(labels), *self.stored_shape)
            for start in range(0, len(labels), BATCH_ROWS):
                yield images[start : start + BATCH_ROWS], labels[start : start + BATCH_ROWS]

    def _download(self, root: Path, progress: Progress | None) -> None:
        from torchvision import datasets

        source = getattr(datasets, self.title.replace("-", ""))
        with staging(root) as scratch:
            archive = root / source.filename
            if not datasets.utils.check_integrity(archive, source.tgz_md5):
                archive = scratch / source.filename
                archive.write_bytes(download([source.url], source.tgz_md5, archive.name, progress))
            datasets.utils.extract_archive(archive, scratch)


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
