"""Users' own code, and the examples that show how to write it."""

import os
from pathlib import Path

import numpy as np
import pytest
import torch

import compressors
import workloads
from compressors.gradient.sgd import SGD
from harness import SuiteError
from harness.config import plugins
from tests.support import jobs_of, small

EXAMPLES = Path(__file__).parents[2] / "examples"
HALF = """\
import numpy as np, torch
import compressors

SCALE = 1.0

@compressors.register("half")
class Half(compressors.DataCompressor):
    def encode(self, x, seed):
        return (x * SCALE).numpy().astype(np.float16).tobytes()

    def decode(self, payload, shape, seed):
        return torch.tensor(np.frombuffer(payload, np.float16)).float().reshape(shape)
"""


@pytest.mark.parametrize("name", ["table", "compressor", "model"])
def test_each_example_suite_reaches_its_target(run, name):
    tables = run(EXAMPLES / f"{name}.yaml")
    assert set(tables.trials.status) == {"done"}
    assert tables.bits_to_target().bits.notna().all()


def test_the_activity_data_trains_with_one_node_a_person(run):
    path = Path(os.environ.get("DAQUBENCH_DATA", ""), "activity.parquet")
    if not path.exists():
        pytest.skip("activity.parquet is not in $DAQUBENCH_DATA")
    overrides = {"workload.path": path, "methods": ["sgd"], "seeds": 0}
    trial = run(EXAMPLES / "activity.yaml", overrides=overrides).trials.iloc[0]
    assert trial.data_dim == 300
    assert trial.nodes > 10
    assert trial.test_accuracy >= 0.85


def test_a_data_compressor_gets_selection_replay_and_correction_for_free(run, tmp_path):
    (tmp_path / "half.py").write_text(HALF)
    methods = [
        {"name": "half", "replay": True, "select": "loss"},
        {"name": "half", "correction": True, "lipschitz": 1e-3},
    ]
    trials = run(small(*methods, plugins=[tmp_path / "half.py"])).trials
    assert trials.status.tolist() == ["done", "done"]
    assert (trials.value_bits == 16 * 64 * trials.samples_sent).all()
    assert trials.correction_bits[1] == 24 * (8 + 32)


def test_changed_plugin_code_gives_new_trials_only_where_it_is_used(tmp_path):
    def identities(source):
        (tmp_path / "half.py").write_text(source)
        return [job.trial_id for job in jobs_of(small("half", "sgd", plugins=tmp_path / "half.py"))]

    before, again, after = map(identities, (HALF, HALF, HALF.replace("= 1.0", "= 2.0")))
    assert before == again
    assert (before[0] != after[0], before[1] == after[1]) == (True, True)


def test_a_class_from_a_notebook_is_known_by_its_code_and_the_globals_that_it_names():
    def identity(source):
        exec(source, {"__name__": "__main__"})
        return jobs_of(small("half"))[0].trial_id

    assert identity(HALF) == identity("\n\nUNUSED = 3\n" + HALF)
    edits = [HALF, HALF.replace("= 1.0", "= 2.0"), HALF.replace("x * SCALE", "x / SCALE")]
    assert len(set(map(identity, edits))) == 3


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import json\njson.loads('{')\n", r"mine\.py, line 2, in <module>: JSONDecodeError"),
        ("x = 1\ndef f(:\n", r"mine\.py, line 2: SyntaxError"),
        (HALF.replace('("half")', ""), r"mine\.py, line 6.* needs a name"),
    ],
    ids=range(3),
)
def test_an_error_in_a_plugin_names_its_file_and_line(tmp_path, source, message):
    (tmp_path / "mine.py").write_text(source)
    with pytest.raises(SuiteError, match=message):
        jobs_of(small("sgd", plugins=[tmp_path / "mine.py"]))


def test_an_installed_package_registers_through_its_entry_point(tmp_path, monkeypatch):
    (tmp_path / "their_package.py").write_text(HALF)
    info = tmp_path / "theirs-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: theirs\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[daqubench]\nhalf = their_package\n")
    monkeypatch.syspath_prepend(tmp_path)
    plugins.load_installed.cache_clear()
    assert jobs_of(small("half"))[0].spec.method.component.factory.__module__ == "their_package"


def test_a_path_in_any_plugins_option_may_start_from_the_home_folder(run, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "width.txt").write_text("3")

    @compressors.register("reader")
    class Reader(compressors.GradientCompressor):
        encode, decode = SGD.encode, SGD.decode

        def __init__(self, file: Path):
            file.read_text()

    @workloads.register("rows")
    class Rows(workloads.ArrayWorkload):
        def __init__(self, files: list[Path]):
            self.width = int(files[0].read_text())

        def load(self):
            return workloads.Arrays(np.eye(self.width)[np.arange(60) % 2], np.arange(60) % 2)

    @workloads.register_model("layer")
    def layer(description, shape_file: Path):
        return torch.nn.Linear(int(shape_file.read_text()), 2)

    path = "~/width.txt"
    workload = {"name": "rows", "files": [path], "model": "layer", "shape_file": path}
    method = {"name": "reader", "file": path}
    suite = {"workload": workload, "methods": [method | {"downlink": method}]}
    trial = run(suite | {"train": {"rounds": 2}}).trials.iloc[0]
    assert trial.status == "done"
    assert str(tmp_path) not in trial.config


def test_a_regression_workload_has_a_target_on_the_loss(run):
    @workloads.register("line")
    class Line(workloads.ArrayWorkload):
        task = "regression"

        def load(self):
            x = np.random.default_rng(0).normal(size=(400, 3))
            return workloads.Arrays(x, 50 + x @ [10, -20, 5])

    suite = {"workload": {"name": "line", "model": "linear"}, "methods": ["sgd", "raw"]}
    tables = run(suite | {"train": {"batch_size": 16}, "target_loss": 0.01})
    assert tables.bits_to_target().bits.notna().tolist() == [True, True]
    assert tables.trials.test_accuracy.isna().all()
    assert tables.trials.label_bits[1] == 32 * tables.trials.samples_sent[1]
    with pytest.raises(SuiteError, match="Set target_loss"):
        run(suite | {"target_accuracy": 0.9})


def test_a_torchvision_classifier_can_be_named(run):
    workload = {"model": "shufflenet_v2_x0_5", "samples": 12, "nodes": 2}
    trial = run(small("sign", workload=workload, train={"epochs": 1, "lr": 1e-4})).trials.iloc[0]
    assert (trial.status, trial.batchnorm_bits > 0) == ("done", True)
