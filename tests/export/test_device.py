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
from compressors.data.rounded import Rounded
from compressors.methods.summaries import Prototypes, Subsample
from harness.export.firmware import firmware_files
from harness.export.payloads import FieldCode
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
from workloads.new_rows import read_rows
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
    keys = {"label": "y", "compand": "a", "missing": "mean", "missing_values": [-200, "ERR"]}
    keys |= more
    data = WORKLOADS["file"](path=tmp_path / "a.parquet", **keys)
    code = exported(tmp_path, Subsample(per_node=20), 0.002, data)
    given = raw.reshape(-1, 4, 2).transpose(0, 2, 1)[:20] if more else raw[:20]
    stored = read_rows(code.description, frame.assign(time=np.arange(200))).samples[:20]
    computed = computed_by_c(tmp_path, given, *flags)
    expected = features_of(stored, code.description)
    np.testing.assert_allclose(computed, expected.ravel(), atol=1e-4)
    rows = code.decode(
        call(build(tmp_path), given=sample_lines(stored, np.zeros(20), code.description)).stdout
    )
    np.testing.assert_allclose(rows.x, expected, atol=0.002)


def computed_by_c(folder, samples, *flags):
    program = build(folder, *flags, main=HERE / "features.c")
    return np.frombuffer(call(program, given=np.asarray(samples, "f4").tobytes()).stdout, "f4")


@slow
def test_a_gap_that_the_run_did_not_fill_with_a_mean_is_refused(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 2)), columns=["quick", "slow"])
    frame.loc[frame.index % 10 > 0, "slow"] = np.nan
    frame.assign(y=frame.index // 40 % 2, time=frame.index).to_parquet(tmp_path / "a.parquet")
    keys = {"label": "y", "time": "time", "window": 2, "missing_values": {"quick": [-200]}}
    exported(tmp_path, Subsample(), data=WORKLOADS["file"](path=tmp_path / "a.parquet", **keys))
    samples = [1, 2, 3, 4], [np.nan, 2, 3, 4], [1, 2, 3, np.nan], [1, -200, 3, 4], [1, 2, -200, 4]
    features = computed_by_c(tmp_path, samples, *SANITIZERS).reshape(5, -1)
    assert np.isnan(features[:, 0]).tolist() == [False, True, True, True, False]


def clips(folder, **keys):
    """A workload of uneven clips far from zero, of which the first has a glitch, and the clips."""
    rng, readings = np.random.default_rng(0), []
    for number, length in enumerate([30, 5, 41, 170, 2, 31, *[30, 29, 32] * 8]):
        readings.append(rng.normal([1000, 0], 1, (length, 2)).round(2))
        readings[0][7, 0] = 65535
        (folder / f"clips/{number % 2}").mkdir(parents=True, exist_ok=True)
        table = pd.DataFrame(readings[-1], columns=["a", "b"])
        table.to_csv(folder / f"clips/{number % 2}/{number:02}.csv", index=False)
    pattern = f"{folder}/clips/{{label}}/*.csv"
    return WORKLOADS["file"](path=pattern, length=30, **keys), readings


def stored_clip(described, folder, number):
    whole = dataclasses.replace(described, encoding=described.encoding | {"longest": 999})
    return read_rows(whole, folder / f"clips/{number % 2}/{number:02}.csv").samples


@slow
@pytest.mark.parametrize("format_", [2, 3])
def test_the_c_stretches_clips_as_the_run_did(tmp_path, format_):
    data, readings = clips(tmp_path)
    described = data.survey().description
    described = dataclasses.replace(described, encoding=described.encoding | {"format": format_})
    assert described.limits
    code = FieldCode(Subsample(), Rounded(0.5), described)
    write_files(tmp_path, firmware_files(described, code, torch.nn.Identity()), "export")
    program = build(tmp_path, *SANITIZERS, main=HERE / "stretched.c")
    for number, clip in enumerate(readings[:7]):
        printed = call(program, len(clip), given=clip.T.astype("f4").tobytes()).stdout
        expected = features_of(stored_clip(described, tmp_path, number), described)
        np.testing.assert_allclose(np.frombuffer(printed, "f4"), expected.ravel(), atol=2e-3)


@slow
def test_padding_stays_zero_beside_limits_in_c_and_in_the_graph(tmp_path):
    data, readings = clips(tmp_path, uneven="pad")
    described = exported(tmp_path, Subsample(), data=data).description
    assert described.limits[0][0] > 0
    padded = np.stack([np.pad(clip.T, [(0, 0), (0, 30 - len(clip))]) for clip in readings[:2]])
    stored = np.concatenate([stored_clip(described, tmp_path, number) for number in (0, 1)])
    expected = features_of(stored, described).ravel()
    np.testing.assert_allclose(computed_by_c(tmp_path, padded, *SANITIZERS), expected, atol=1e-4)
    regression = dataclasses.replace(described, classes=60, class_names=None)
    model = TrainedModel(torch.nn.Flatten(), regression, tmp_path)
    traced = model(torch.tensor(padded, dtype=torch.float32, requires_grad=True))
    np.testing.assert_allclose(traced.detach().ravel(), expected, atol=1e-4)


@pytest.mark.parametrize(("others", "has_c"), [({}, True), ({"size": np.arange(30.0)}, False)])
def test_a_recipe_that_c_cannot_apply_whole_gets_none(tmp_path, others, has_c):
    lists = [np.linspace(0.5, n, 5 + n % 7) for n in range(30)]
    table = pd.DataFrame({"stroke": lists, "y": np.arange(30) % 2, **others})
    table.to_parquet(tmp_path / "a.parquet")
    exported(tmp_path, Subsample(), data=WORKLOADS["file"](path=tmp_path / "a.parquet", label="y"))
    sources = [path.read_text() for path in tmp_path.glob("daqu.c")]
    assert ["daqu_stretch" in source for source in sources] == [True] * has_c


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
