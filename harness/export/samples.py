"""The desk encoder's input: `daqubench samples` makes it of users' data, and `export` vectors."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from compressors.methods.base import Rows
from harness.display import Display
from harness.export.payloads import FieldCode
from harness.trained.loading import load_model
from results import ResultsError
from results.files import write_files
from workloads.base import Description
from workloads.front_ends.workload import front_end_of, input_description
from workloads.new_rows import read_rows
from workloads.preparation.augmentation import normalize
from workloads.preparation.ranges import Ranges, steps_of


def write_samples(
    folder: Path, rows: Path, out: Path, display: Display, plugins: Sequence[Path] = ()
) -> None:
    """Writes a file of each node's labelled samples. Raises `ResultsError` or `DataError`."""
    description = load_model(folder, plugins=plugins).description
    samples, labels, nodes = labelled_samples(description, rows, display)
    given, files = input_description(description), {}
    for number, node in enumerate(dict.fromkeys(nodes), 1):
        own, name = nodes == node, re.sub(r"\W+", "_", str(node))[:40]
        files[f"{number}-{name}.csv"] = sample_lines(samples[own], labels[own], given)
    write_files(out, files, "samples", whole=True)
    display.note(f"Wrote {len(samples):,} samples to {out}, in {len(files):,} files by node.")


def labelled_samples(description: Description, rows: Path, display: Display) -> list[np.ndarray]:
    """The samples, as stored, whose labels the model knows, with those labels and their nodes."""
    read = read_rows(description, rows, labelled=True)
    table = pd.DataFrame({"label": read.labels, "node": read.nodes}, range(len(read.samples)))
    labels, nodes = table["label"].to_numpy(float), table["node"].fillna("all").to_numpy()
    is_known = labels >= (0 if description.classes else -np.inf)
    if not is_known.any():
        raise ResultsError(f"{rows} has no label that the model knows.")
    for warning in read.warnings:
        display.warn(warning)
    if not is_known.all():
        display.warn(f"left out {(~is_known).sum():,} samples, whose label is missing or new.")
    return [each[is_known] for each in (read.samples, labels, nodes)]


def reading_type(given: Description) -> str:
    """The C type that holds a reading."""
    bits = (given.encoding or {}).get("bits")
    if given.is_image:
        return "uint8_t"
    if not bits:
        return "double" if given.offsets else "float"
    return "int16_t" if bits <= 16 else "int32_t"


def features_of(samples: np.ndarray, description: Description) -> np.ndarray:
    """What the agent's model takes, from samples as stored."""
    x = torch.from_numpy(samples)
    if description.front_end:
        x = torch.cat([*map(front_end_of(description), x.double().split(256))])
    return normalize(x, description).numpy()


def vector_files(code: FieldCode) -> dict[str, bytes]:
    """Made-up rows, few enough for a node to send them all, so that no draw decides the bytes."""
    described, given = code.description, input_description(code.description)
    rng = np.random.default_rng(0)
    labels = np.arange(min(code.most_rows, 24)) % (described.classes or 1)
    if described.classes is None:
        labels = rng.normal(described.label_mean, described.label_std, len(labels)).astype("f4")

    # Of several draws, take those whose levels rounding errors are least likely to change.
    drawn = given.mean + given.std * rng.normal(size=(96, *given.sample_shape))
    if "int" in reading_type(given):
        limits = np.iinfo(reading_type(given).removesuffix("_t"))
        drawn = np.rint(drawn).clip(limits.min, min(limits.max, 1 << 30))
    drawn = Ranges(limits=given.limits).apply(drawn)
    computed = features_of(drawn, described)
    steps = computed.reshape(len(drawn), -1) / code.codec.step
    safest = np.abs(steps - np.rint(steps)).max(1).argsort()[: len(labels[:3])]
    few = Rows(computed[safest], labels[:3], np.ones(len(safest), np.int64))
    features = rng.normal(size=(len(labels), *described.sample_shape)).astype(np.float32)
    counts, own = rng.integers(1, 100, len(labels)), labels + np.float64(given.label_offset)
    return {
        "vectors/samples.csv": sample_lines(drawn[safest], own[:3], given),
        "vectors/samples.bin": code.encode(few),
        "vectors/features.csv": _lines(own, counts, features),
        "vectors/features.bin": code.encode(Rows(features, labels, counts)),
    }


def sample_lines(samples: np.ndarray, labels: np.ndarray, given: Description) -> bytes:
    """The desk encoder's input, in the data's own units, from samples as stored."""
    steps = steps_of(given)
    if steps:
        samples = samples + steps.offset
        expanded = steps.median + steps.spread * np.sinh(samples * steps.is_companded)
        samples = np.where(steps.is_companded, expanded, samples)
    if "int" in reading_type(given):
        samples = np.rint(samples).astype(np.int64)
    return _lines(labels.astype(np.int64) if given.classes else labels, samples)


def _lines(*blocks: np.ndarray) -> bytes:
    cells = np.column_stack([block.reshape(len(block), -1).astype(str) for block in blocks])
    return "".join(",".join(row) + "\n" for row in cells.tolist()).encode()
