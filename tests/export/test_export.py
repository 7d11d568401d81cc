"""`daqubench export` and `daqubench fit`, with payloads that Python makes as the C would."""

import dataclasses
import json
import sys

import numpy as np
import pytest
import torch

import daqubench
from compressors import PayloadError
from compressors.data.rounded import Rounded
from compressors.methods.base import Rows
from compressors.methods.summaries import Prototypes, Subsample
from harness.display import Display
from harness.export.firmware import firmware_files
from harness.export.fitting import fit
from harness.export.folder import SETTINGS, export, read_settings
from harness.export.payloads import FieldCode
from harness.export.samples import features_of
from results import ResultsError
from tests.support import small
from workloads.base import Description
from workloads.datasets.digits import Digits

X, Y, *_ = Digits().load()
FOREST = {"model": "forest", "trees": 3}


class Told(Display):
    def __init__(self):
        self.notes, self.warnings = [], []
        self.note, self.warn = self.notes.append, self.warnings.append


@pytest.fixture(autouse=True)
def no_onnx(monkeypatch):
    """Converting takes seconds, and is tested with the models."""
    monkeypatch.setitem(sys.modules, "onnx", None)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    methods = [
        {"name": "prototypes", "workload": {"model": "svm"}},
        {"name": "subsample", "label": "network", "train": {"rounds": 60, "eval_every": 6}},
        {"name": "subsample", "codec": "raw", "label": "<raw>", "workload": FOREST},
    ]
    workload = {"model": "linear", "front_end": {"name": "dct", "keep": 5}}
    folder = tmp_path_factory.mktemp("run")
    daqubench.run(
        small(*methods, workload=workload, keep_models=True), out=folder, executor="local"
    )
    return folder


def exported(run, folder, label="prototypes"):
    export(run, folder, label, None, Display())
    return FieldCode.of(read_settings(folder)["method"], daqubench.load_model(folder).description)


def payload_of(code, rows, shift=0):
    x, labels = features_of(X[rows], code.description), (Y[rows].astype(int) + shift) % 10
    return code.encode(Rows(x, labels, np.ones(len(x), int)))


def written(folder, **payloads):
    for name, payload in payloads.items():
        (folder / name).write_bytes(payload)
    return [folder / name for name in payloads]


@pytest.mark.parametrize("label", ["prototypes", "network"])
def test_fit_learns_from_the_payloads_and_from_nothing_else(run, tmp_path, label):
    code, told = exported(run, tmp_path / "export", label), Told()
    payloads = {f"node{i}": payload_of(code, slice(i, 1200, 40), shift=1) for i in range(8)}
    paths = written(tmp_path, **payloads, silent=code.row_code.sealed(b""))
    fit(tmp_path / "export", paths, tmp_path / "fitted", (), told)
    predicted = daqubench.load_model(tmp_path / "fitted").predict(X[1200:])
    assert (predicted == (Y[1200:] + 1) % 10).mean() > 0.75
    bits = 8 * sum(path.stat().st_size for path in paths) - 9 * 16
    assert f"from 9 of 9 payloads: {bits:,} bits, and 144 more" in told.notes[0]


def test_a_payload_that_is_cut_damaged_or_from_another_export_is_named_and_left_out(run, tmp_path):
    code, told = exported(run, tmp_path / "export"), Told()
    good, other = payload_of(code, slice(30)), dataclasses.replace(code, codec=Rounded(0.51))
    bad = {
        "cut": good[:-1],
        "empty": b"",
        "damaged": bytes([good[0] ^ 4]) + good[1:],
        "foreign": payload_of(other, slice(30)),
        "malformed": code.row_code.sealed(good[:20]),
        "oversized": payload_of(code, slice(41)),
    }
    paths = written(tmp_path, **bad, good=good, silent=code.row_code.sealed(b""))
    fit(tmp_path / "export", paths, tmp_path / "all", (), told)
    fit(tmp_path / "export", [tmp_path / "good"], tmp_path / "good only", (), Display())
    assert all(f"{path}:" in words for path, words in zip(paths[:6], told.warnings, strict=True))
    one, two = (daqubench.load_model(tmp_path / name)(X[:50]) for name in ("all", "good only"))
    assert torch.equal(one, two)
    with pytest.raises(ResultsError, match="No payload holds a row"):
        fit(tmp_path / "export", paths[:6], tmp_path / "none", (), Display())
    assert not (tmp_path / "none").exists()


def test_garbage_behind_a_right_checksum_is_refused_or_is_a_few_finite_rows(run, tmp_path):
    code, rng = exported(run, tmp_path), np.random.default_rng(0)
    stream, passed = payload_of(code, slice(2))[:-2], 0
    for _ in range(1500):
        kept = rng.integers(len(stream))
        try:
            rows = code.decode(code.row_code.sealed(stream[:kept] + rng.bytes(len(stream) - kept)))
        except PayloadError:
            continue
        passed += 1
        assert len(rows.x) <= 40 and np.isfinite(rows.x).all() and rows.counts.min() >= 1
    assert 0 < passed < 500


@pytest.mark.parametrize("classes", [None, 2, 300])
@pytest.mark.parametrize("method", [Subsample(per_node=10**9), Prototypes(counts="exact")])
def test_no_bytes_make_the_decoder_fail_in_another_way_or_hold_more_than_they_pay_for(
    method, classes
):
    described = Description((3,), False, classes, np.zeros(1), np.ones(1), 100, 10, "made up")
    code, rng = FieldCode(method, Rounded(0.5), described), np.random.default_rng(0)
    rows = Rows(rng.normal(size=(4, 3)), np.arange(4) % 2, np.arange(1, 5))
    sound, outcomes = code.encode(rows)[:-2], set()
    for size in rng.integers(1, 60, 300).tolist():
        flipped = (int.from_bytes(sound) ^ 1 << size % (8 * len(sound))).to_bytes(len(sound))
        runs = rng.bytes(size % 5) + bytes([rng.choice([0, 255])]) * size
        for stream in rng.bytes(size), runs, flipped, sound[:size] + rng.bytes(size % 3):
            try:
                x, labels, counts = code.decode(code.row_code.sealed(stream))
            except PayloadError:
                outcomes.add("refused")
                continue
            outcomes.add("decoded")
            assert np.isfinite(x).all() and np.isfinite(labels).all() and counts.min() >= 1
            assert len(x) <= code.most_rows and x.size <= 50_000 * len(stream)
            assert classes is None or 0 <= labels.min() <= labels.max() < classes
    assert outcomes == {"refused", "decoded"}


def test_another_method_gets_the_rest_of_the_folder_and_no_stale_c(run, tmp_path):
    exported(run, tmp_path)
    assert (tmp_path / "arduino/daqu/src/daqu_predict.c").exists()
    export(run, tmp_path, "<raw>", None, told := Told())
    assert "only subsample and prototypes have C" in told.notes[0]
    assert {path.suffix for path in tmp_path.glob("[!.]*")} == {".md", ".json", ".safetensors"}
    assert (tmp_path / "README.md").read_text().startswith(r"# \<raw\> on")
    assert daqubench.load_model(tmp_path).predict(X[:3]).shape == (3,)
    with pytest.raises(ResultsError, match="has no encoder"):
        fit(tmp_path, [], tmp_path / "fitted", (), Display())


def test_nothing_of_the_users_is_overwritten(run, tmp_path):
    (tmp_path / "README.md").write_text("mine")
    with pytest.raises(ResultsError, match="is not replaced"):
        exported(run, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["README.md"]
    with pytest.raises(ResultsError, match="holds a run"):
        exported(run, run)
    exported(run, folder := tmp_path / "export")
    (folder / "daqu_config.h").write_text("edited")
    export(run, folder, "<raw>", None, told := Told())
    assert "daqu_config.h" in told.warnings[0]
    assert [path.read_text() for path in folder.rglob("daqu_config.h")] == ["edited"]
    exported(run, folder)
    for out in run, folder:
        with pytest.raises(ResultsError, match="holds a run or an export"):
            fit(folder, [], out, (), Display())


@pytest.mark.parametrize(
    ("change", "message"),
    [({"format": 2}, "Upgrade"), ({"method": {}}, "is damaged"), ({"format": None}, "no sound")],
)
def test_settings_that_are_later_or_damaged_are_refused(run, tmp_path, change, message):
    exported(run, tmp_path)
    (tmp_path / SETTINGS).write_text(json.dumps(read_settings(tmp_path) | change))
    with pytest.raises(ResultsError, match=message):
        fit(tmp_path, [], tmp_path / "fitted", (), Display())


def test_a_fitted_folder_is_exported_with_its_model_and_the_same_encoder(run, tmp_path):
    first, second, fitted = tmp_path / "first", tmp_path / "second", tmp_path / "fitted"
    code = exported(run, first)
    rows = Rows(features_of(X[:40], code.description), Y[:40].astype(int), np.ones(40, int))
    lines = [f"node1,{packet.hex()}\n" for packet in code.packets(rows, 51)]
    (tmp_path / "packets.csv").write_text("".join(lines))
    fit(first, [tmp_path / "packets.csv"], fitted, (), Display())
    export(fitted, second, None, None, Display())

    def is_same(name, other=first):
        return (second / name).read_bytes() == (other / name).read_bytes()

    assert is_same("model.safetensors", fitted) and not is_same("daqu_predict.c")
    assert all(map(is_same, ("daqu.c", "daqu_config.h", SETTINGS)))

    fit(first, written(tmp_path, more=payload_of(code, slice(40, 70))), fitted, (), Display())
    export(fitted / "earlier/model-1.safetensors", back := tmp_path / "back", None, None, Display())
    assert is_same("daqu_predict.c", back) and not is_same("model.safetensors", fitted)
    export(fitted / "model.safetensors", second, None, None, Display())
    assert is_same("model.safetensors", fitted)


@pytest.mark.parametrize(
    "keys", [{"model": "svm", "view": "edges"}, {"model": "linear", "mirror": True}]
)
def test_a_model_that_the_c_would_not_equal_gets_none_and_export_says_so(keys, tmp_path):
    daqubench.run(small("subsample", workload=keys, keep_models=True), tmp_path, executor="local")
    export(tmp_path, folder := tmp_path / "export", None, None, told := Told())
    assert (folder / "daqu.c").exists() and not (folder / "daqu_predict.c").exists()
    assert "no daqu_predict" in told.notes[0] and "`view: edges` or `mirror`" in told.notes[0]


@pytest.mark.parametrize("layer", [torch.nn.Linear(3, 1), torch.nn.Linear(3, 2, bias=False)])
def test_a_plugins_layer_that_only_looks_like_linear_gets_no_c(layer):
    described = Description((3,), False, 2, np.zeros(1), np.ones(1), 100, 10, "made up")
    assert not firmware_files(described, None, torch.nn.Sequential(torch.nn.Flatten(), layer))


def test_fit_asks_for_the_rows_of_a_plans_pilot(tmp_path):
    suite = small("subsample", workload={"model": "svm", "pilot": 2}, keep_models=True)
    daqubench.run(suite, out=tmp_path / "run", executor="local")
    code, told = exported(tmp_path / "run", tmp_path / "export", "subsample"), Told()
    paths = written(tmp_path, node=payload_of(code, slice(30)))
    fit(tmp_path / "export", paths, tmp_path / "fitted", (), told)
    assert any("pilot" in words for words in told.warnings)
