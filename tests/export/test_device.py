"""What an export does on a node beside coding: the recipe, `daqu_predict` and the sketch."""

import dataclasses
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

from benchmarks import firmware as bench
from benchmarks.firmware import build, call, lines
from compressors.methods.summaries import Prototypes, Subsample
from harness.export.firmware import firmware_files
from harness.export.samples import features_of, sample_lines
from harness.trained.model import TrainedModel
from results.files import write_files
from tests.export.test_firmware import (
    SANITIZERS,
    Made,
    assert_the_vectors_pass,
    exported,
    needs_arm,
    slow,
)
from workloads.front_ends.workload import FrontEnded, input_description
from workloads.registry import MODELS, WORKLOADS

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
HERE = Path(__file__).parent


def predicting(folder, name, task="classification", seen=(0, 1, 2), **options):
    """A model that is written with no encoder, 500 samples, and its answers to them."""
    data, rng = Made((2, 20), task), np.random.default_rng(0)
    description = FrontEnded(data, "dct", {"keep": 3}).survey().description
    x, y, *_ = data.load()
    torch.manual_seed(0)
    network = MODELS[name](description, **options)
    if name == "svm":
        kept = np.isin(y, seen) | (task == "regression")
        network.fit(features_of(x[kept], description), y[kept], None, 0)
    write_files(folder, firmware_files(description, None, network), "export")
    x = (x[rng.integers(30, size=500)] + rng.normal(size=(500, 2, 20)).cumsum(2)).astype("f4")
    with torch.no_grad():
        outputs = TrainedModel(network, description, folder).from_samples(torch.tensor(x)).numpy()
    return x, outputs.argmax(1) if description.classes else outputs


@slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("linear", {}),
        ("linear", {"task": "regression"}),
        ("svm", {}),
        ("svm", {"seen": (0, 2)}),
        ("svm", {"seen": (1,)}),
        ("svm", {"loss": "ridge", "seen": (1, 2)}),
        ("svm", {"loss": "squared", "task": "regression"}),
        ("svm", {"task": "regression"}),
    ],
)
def test_a_node_predicts_what_python_does(tmp_path, name, options):
    x, expected = predicting(tmp_path, name, **options)
    program = build(tmp_path, *SANITIZERS, tmp_path / "daqu_predict.c")
    answers = np.array(call(program, given=lines(np.zeros(500), x)).stdout.split(), float)
    np.testing.assert_allclose(answers, expected, rtol=1e-4)
    assert len(set(answers)) >= len(options.get("seen", "abc"))


@slow
@needs_arm
@pytest.mark.parametrize("name", ["svm", "linear"])
def test_a_cortex_m4_predicts_what_python_does(tmp_path, name):
    x, expected = predicting(tmp_path, name)
    assert list(bench.predict_on_board(tmp_path, x).payload) == expected.tolist()


@slow
@pytest.mark.filterwarnings("ignore:Filled")
@pytest.mark.parametrize("flags", [SANITIZERS, ("-Ofast",)])
@pytest.mark.parametrize("more", [{}, {"window": 4, "time": "time"}])
def test_the_c_fills_gaps_and_compands_as_the_run_did(tmp_path, more, flags):
    rng = np.random.default_rng(0)
    raw = rng.normal([500, 20], [5, 2], (200, 2)).astype("f4")
    raw[3, 0], raw[5, 0], raw[6, 1] = 65535, np.nan, -200
    frame = pd.DataFrame({"a": raw[:, 0], "b": raw[:, 1], "y": np.arange(200) // 20 % 2})
    frame.assign(**{"time": np.arange(200)} if more else {}).to_parquet(tmp_path / "a.parquet")
    keys = {"label": "y", "compand": "a", "missing": "mean", "missing_values": [-200], **more}
    data = WORKLOADS["file"](path=tmp_path / "a.parquet", **keys)
    code = exported(tmp_path, Subsample(per_node=20), 0.002, data)
    given = raw.reshape(-1, 4, 2).transpose(0, 2, 1)[:20] if more else raw[:20]
    model = TrainedModel(torch.nn.Flatten(), code.description, tmp_path)
    stored = model._read(frame.assign(time=np.arange(200))).samples[:20]
    program = build(tmp_path, *flags, main=HERE / "features.c")
    computed = np.frombuffer(call(program, given=given.tobytes()).stdout, "f4")
    expected = features_of(stored, code.description)
    np.testing.assert_allclose(computed, expected.ravel(), atol=1e-4)
    rows = code.decode(
        call(build(tmp_path), given=sample_lines(stored, np.zeros(20), code.description)).stdout
    )
    np.testing.assert_allclose(rows.x, expected, atol=0.002)


@slow
def test_offsets_keep_their_precision_and_glitches_their_limits(tmp_path):
    class Offset(Made):
        def survey(self, progress=None):
            survey = super().survey()
            more = {"offsets": [1e9, 0], "limits": [[-50, -40], [50, 40]], "label_offset": 1e9}
            described = dataclasses.replace(survey.description, **more)
            return dataclasses.replace(survey, description=described)

    code = exported(tmp_path, Subsample(), 0.01, Offset((2, 8), "regression"), "dct", keep=2)
    assert_the_vectors_pass(program := build(tmp_path, *SANITIZERS))
    x, labels, *_ = Made((2, 8), "regression").load()
    x[0, 1, 3] = 65535
    raw = x + np.reshape(input_description(code.description).offsets, (2, 1))
    rows = code.decode(call(program, given=lines(labels + 1e9, raw)).stdout)
    np.testing.assert_allclose(rows.x, features_of(x.clip(-40, 40), code.description), atol=0.01)
    np.testing.assert_allclose(rows.labels, labels, atol=0.05)


@slow
@pytest.mark.skipif(not shutil.which("c++"), reason="there is no C++ compiler")
def test_the_arduino_library_is_laid_out_as_specified_and_its_sketch_sends_packets(tmp_path):
    network = MODELS["linear"](Made((7,)).survey().description)
    code = exported(tmp_path, Prototypes(packet_bytes=11), 1.0, network=network)
    (library,) = (tmp_path / "arduino").iterdir()
    text = (library / "library.properties").read_text()
    properties = dict(line.split("=", 1) for line in text.splitlines())
    required = {"name", "version", "author", "maintainer", "sentence", "paragraph", "url"}
    assert required <= set(properties) and re.fullmatch(r"\d+\.\d+\.\d+", properties["version"])
    assert (
        properties["name"] == library.name and (library / "src" / properties["includes"]).exists()
    )
    (sketch,) = library.glob("examples/*/*.ino")
    assert sketch.stem == sketch.parent.name
    objects = []
    for source in library.glob("src/*.c"):
        objects.append(tmp_path / f"{source.stem}.o")
        call("cc", "-std=gnu11", "-c", source, "-o", objects[-1])
    options = "-std=gnu++11", "-Wall", "-Wextra", "-Werror", f"-I{library / 'src'}"
    sources = "-include", HERE / "arduino_stub.h", "-x", "c++", sketch, "-x", "none", *objects
    call("c++", *options, *sources, "-o", tmp_path / "sketch")
    packets = re.findall(r"node1,(\w+)", call(tmp_path / "sketch").stdout.decode())
    assert sum(len(code.decode(bytes.fromhex(packet)).x) for packet in packets) == 2 * 4
