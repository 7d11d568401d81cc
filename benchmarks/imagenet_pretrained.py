"""The paper's ImageNet experiment as it would be late in training, from a trained ResNet-50.

    python -m benchmarks.imagenet_pretrained SAMPLE OUT

SAMPLE has train/CLASS/*.JPEG, with WordNet ids as the classes. This writes `rates.parquet` and
`accuracy.json` into OUT. It needs the extra `pretrained`.
"""

import contextlib
import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from rich.console import Console
from safetensors.torch import load_file, save_file
from timm.data import ImageNetInfo

from harness.commands.progress import Reporter
from harness.commands.rate import measure_rates
from harness.config.suite import load_suite
from harness.planning.prepare import prepare
from harness.training.job import CPU, Job
from harness.training.process import keep_freed_memory
from workloads.models import hub

ROUNDS = 2  # Selection sends all samples in the first, and takes its threshold from their loss.
# Those of the suite's methods whose messages depend on the model.
METHODS = [
    {"name": "daqusgd", "levels": 8, "select": "loss", "select_factor": 0.2, "coder": "context"},
    {"name": "qtopk", "fraction": 0.1, "memory": "shared", "momentum_at": "node"},
]


def trained_weights(sample: Path, file: Path) -> Path:
    """timm's, with the sample's classes first, since a workload numbers the classes that it has."""
    tensors = load_file(hub.download("timm", "resnet50.a1_in1k") / "model.safetensors")
    present = {folder.name for folder in (sample / "train").iterdir()}
    order = np.argsort(
        [name not in present for name in ImageNetInfo().label_names()], kind="stable"
    )
    save_file(tensors | {key: tensors[key][order] for key in ("fc.weight", "fc.bias")}, file)
    return file


def accuracies(job: Job) -> dict[str, dict[str, float]]:
    """Of the untouched model, on the images as they are and as DataQ leaves them."""
    learner, rows = job.create_learner(CPU), job.shards.rows
    stored, labels = job.data.open("train", rows).take(np.arange(len(rows)))
    inputs = {"as stored": learner.normalize(stored)}
    for rounding in ("floor", "nearest"):
        dataq = job.spec.method.create_compressor(job.facts, rounding=rounding)
        inputs[rounding] = dataq.decode(dataq.encode(inputs["as stored"], 0), stored.shape, 0)
    figures = {}
    for name, x in inputs.items():
        outputs, losses = learner.predict(x, labels)
        right = int((outputs.argmax(1) == labels).sum())
        figures[name] = {"right": right, "images": len(x), "loss": float(losses.mean())}
    return figures


def main(sample: Path, out: Path) -> None:
    keep_freed_memory()
    reporter = Reporter(Console())
    # Short names in a folder of their own, since the table records them.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("imagenet-sample").symlink_to(sample)
        overrides = {
            "workload.path": "imagenet-sample",
            "workload.nodes": 1,
            "workload.weights": trained_weights(sample, Path("resnet50.a1_in1k")),
            # The one shard comes again in each round, and the model must not learn it by heart.
            "train.lr": 1e-9,
            "train.micro_batch": 16,
            "methods": METHODS,
        }
        suite = load_suite("paper-imagenet", overrides)
        measure_rates(suite, out, ROUNDS, reporter)
        figures = accuracies(prepare(suite, reporter, needs_test_set=False)[0])
    (out / "accuracy.json").write_text(json.dumps(figures, indent=1) + "\n")


if __name__ == "__main__":
    main(*(Path(argument).absolute() for argument in sys.argv[1:]))
