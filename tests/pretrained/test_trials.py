"""Trials on frozen backbones, adapters and features."""

import shutil

import numpy as np
import pytest
import torch
from safetensors.torch import load_file, save_file
from torch import nn

import daqubench
from compressors import create
from harness.errors import SuiteError
from harness.training import backbone
from harness.training.job import CPU, create_model
from harness.training.rounds import Training
from tests.support import assert_same_tables, jobs_of, rounds_of, small, training_of
from workloads.preparation.augmentation import normalize
from workloads.registry import MODELS

HEAD = 10 * 16 + 10
SELECTED = {"replay": True, "select": "loss", "select_share": 0.25, "select_factor": 1}


def on(model, *methods, train=None, **workload):
    """Six nodes of eight digits, and twelve to score on."""
    keys = {"samples": 60, "validation": 0.2, "freeze": "backbone", **workload}
    return small(*methods, workload={"model": model, **keys}, train=train)


def run(suite, folder):
    return daqubench.run(suite, folder, executor="local")


@pytest.fixture
def passes(monkeypatch):
    """The samples that have gone through a backbone."""
    seen, compute = [], backbone.Backbone._pass
    monkeypatch.setattr(
        backbone.Backbone, "_pass", lambda self, x: seen.append(x) or compute(self, x)
    )
    return seen


@pytest.mark.parametrize("flip", [False, True], ids=["cached", "whole"])
def test_nothing_frozen_is_in_a_message_or_a_checkpoint(resnet, flip):
    training = training_of(on(f"timm:{resnet}", "sgd", flip=flip))
    rounds = rounds_of(training, 6)
    assert {len(round_.arrivals[0].message.payload) for round_ in rounds} == {4 * HEAD}
    assert training.figures()["downlink_bits"] == 6 * 32 * HEAD
    sizes = [array.size for array in training.agent.state().values()]
    assert [size for size in sizes if size > 6] == [HEAD, HEAD]  # No layer is as small as that.
    stored, model = load_file(resnet / "model.safetensors"), training.agent.model.whole()
    for name, tensor in model.backbone.network.state_dict().items():
        assert torch.equal(tensor, stored[name])
    assert torch.equal(model.head.weight.flatten(), training.agent.learner.weights[:160])
    assert model.head.weight.any()


def test_a_head_on_cached_features_has_the_whole_models_gradient(resnet):
    (job,) = jobs_of(on(f"timm:{resnet}", "sgd"))
    stored, labels = job.data.open("train", np.arange(8)).take(np.arange(8))
    learner, model = job.create_learner(CPU), create_model(job.spec.workload, job.description, 0)
    nn.functional.cross_entropy(model(learner.normalize(stored)), labels).backward()
    expected = torch.cat([model.head.weight.grad.flatten(), model.head.bias.grad])
    torch.testing.assert_close(learner.gradient(learner.normalize(stored), labels, 0)[0], expected)


class Moody(nn.Linear):
    """Its output depends on its batch, and it draws numbers even when evaluating."""

    def forward(self, x):
        return super().forward(x.flatten(1)) + x.mean() + 0 * torch.rand([])


def moody(description):
    return nn.Sequential(Moody(64, 8), nn.Linear(8, 8), nn.Dropout(), nn.Linear(8, 10))


def test_the_cache_changes_no_table_and_spares_every_pass(tmp_path, monkeypatch, passes):
    monkeypatch.setitem(MODELS, "moody", moody)
    methods = ["eden", {"name": "daqusgd", **SELECTED}, {"name": "features", **SELECTED}]
    suite = on("moody", *methods, freeze=["0"])
    run(on("moody", "sgd", freeze=["0"], train={"batch_size": 3, "rounds": 4}), tmp_path / "other")
    partly = run(suite, tmp_path / "partly")
    assert len({x.numpy().tobytes() for x in passes}) == len(passes)
    passes.clear()
    assert_same_tables(partly, run(suite, tmp_path / "wholly"))
    assert not passes
    monkeypatch.setenv("DAQUBENCH_CACHE_GB", "0")
    assert_same_tables(partly, run(suite, tmp_path / "without"))
    assert set(partly.trials.status) == {"done"} and passes


def test_a_backbone_that_mixes_its_samples_is_known_and_so_gets_no_batch(vit, monkeypatch):
    monkeypatch.setitem(MODELS, "moody", moody)
    suites = on("moody", "sgd", freeze=["0"]), on(f"hf:{vit}", "sgd")
    assert [jobs_of(suite)[0].cut.mixes_samples for suite in suites] == [True, False]


def test_a_trial_on_cached_features_builds_no_model(vit, monkeypatch):
    (job,) = jobs_of(on(f"hf:{vit}", "sgd"))
    x, labels = torch.ones(2, 1, 8, 8), torch.tensor([1, 2])
    expected = job.create_learner(CPU).gradient(x, labels, 0)[0]
    backbone._built.clear()
    monkeypatch.setattr("harness.training.job.create_model", None)
    assert torch.equal(job.create_learner(CPU).gradient(x, labels, 0)[0], expected)


def test_other_backbones_and_precisions_share_no_features():
    x, found = torch.ones(1, 1, 8, 8), []
    for seed, precision in ((0, "fp32"), (1, "fp32"), (0, "bf16")):
        (job,) = jobs_of(on("mlp", "features", train={"precision": precision}) | {"seeds": seed})
        found.append(job.create_learner(CPU).features(x).numpy().tobytes())
    assert len(set(found)) == 3


def test_the_agent_gets_features_only_of_what_it_decoded(vit, passes):
    training = training_of(on(f"hf:{vit}", {"name": "daqusgd", "levels": 2}))
    (round_,) = rounds_of(training, 1)
    assert torch.equal(torch.cat(passes), round_.arrivals[0].decoded.content.batch[0])


def test_a_message_of_features_is_the_labels_and_the_codecs_bytes(vit):
    codec = {"name": "eden", "bits": 1}
    training = training_of(on(f"hf:{vit}", {"name": "features", "codec": codec}))
    (round_,) = rounds_of(training, 1)
    payload, decoded = round_.arrivals[0].message.payload, round_.arrivals[0].decoded
    assert len(payload) == 4 + 4 + 8 * 16 // 8  # labels, one scale, and a bit a feature
    sent = create(**codec).decode(payload[4:], (128,), decoded.visit.seed_for("compress"))
    assert torch.equal(decoded.content.batch[0], sent.reshape(8, 16))


def test_features_are_selected_by_the_head_alone_and_passes_are_counted(vit):
    training = training_of(on(f"hf:{vit}", {"name": "features", **SELECTED}))
    rounds_of(training, 6)
    first = training.figures()
    assert 0 < first["node_forward_samples"] == first["samples_sent"] < 48
    rounds_of(training, 6)
    assert training.figures()["node_forward_samples"] == 48
    assert training.figures()["downlink_bits"] == 6 * 32 * (HEAD + 1)


def test_setup_bits_are_the_backbone_wherever_a_node_runs_it(vit):
    methods = ["sgd", "features", "image", {"name": "raw", "select": "loss"}]
    adapted = {"name": "eden", "workload": {"lora": {"rank": 2}}}
    columns = [job.columns() for job in jobs_of(on(f"hf:{vit}", *methods, adapted))]
    tensors = load_file(vit / "model.safetensors")
    bits = 32 * sum(t.numel() for name, t in tensors.items() if "classifier" not in name)
    assert [row["setup_bits"] for row in columns] == [bits, bits, 0, bits, bits]
    assert [row["kind"] for row in columns] == ["gradient", "features", "data", "data", "gradient"]
    assert {row["pretrained"] for row in columns} == {f"hf:{vit}"}
    assert len({(row["workload"], row["workload_id"]) for row in columns}) == 1
    (fresh,) = jobs_of(on("mlp", "sgd"))
    assert (fresh.pretrained, fresh.setup_bits) == (None, 0)


def test_a_head_and_adapters_are_two_trials_of_one_workload():
    one, other = jobs_of(on("mlp", "sgd", {"name": "sgd", "workload": {"lora": {"rank": 2}}}))
    assert (one.spec.label, other.spec.label) == ("sgd freeze=backbone", "sgd lora={rank:2}")
    assert one.workload_id == other.workload_id and one.trial_id != other.trial_id


def test_the_files_content_identifies_a_trial_and_what_lies_beside_them_does_not(vit, tmp_path):
    folder = shutil.copytree(vit, tmp_path / "vit")
    (first,) = jobs_of(on(f"hf:{folder}", "sgd"))
    (folder / "README.md").write_text("A model.")
    assert jobs_of(on(f"hf:{folder}", "sgd"))[0].trial_id == first.trial_id
    tensors = {name: t + 1 for name, t in load_file(vit / "model.safetensors").items()}
    save_file(tensors, folder / "model.safetensors")
    (edited,) = jobs_of(on(f"hf:{folder}", "sgd"))
    assert edited.trial_id != first.trial_id and edited.cut.digest != first.cut.digest


def test_dropout_in_adapters_draws_from_the_seed(vit):
    def weights(actors, dropout):
        suite = on(f"hf:{vit}", "powersgd", lora={"rank": 2, "dropout": dropout})
        training = training_of(suite, actors)
        torch.manual_seed(actors)
        rounds_of(training, 4)
        return training.agent.learner.weights

    assert torch.equal(weights(1, 0.5), weights(3, 0.5))
    assert not torch.equal(weights(1, 0.5), weights(1, 0.0))


@pytest.mark.parametrize(
    ("method", "workload"),
    [({"name": "features", **SELECTED}, {}), ("eden", {"lora": {"rank": 2, "dropout": 0.5}})],
)
def test_a_resumed_trial_ends_alike_and_its_stored_model_is_whole(
    vit, tmp_path, monkeypatch, method, workload
):
    suite = on(f"hf:{vit}", method, **workload) | {"keep_models": True}
    suite["resources"] = {"checkpoint_seconds": 0}
    undisturbed, learn, rounds = run(suite, tmp_path / "one"), Training.learn, []

    def interrupted_once(self, round_):
        rounds.append(self.round)
        if len(rounds) == 9:
            raise KeyboardInterrupt
        learn(self, round_)

    monkeypatch.setattr(Training, "learn", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        run(suite, tmp_path / "two")
    assert_same_tables(undisturbed, run(suite, tmp_path / "two"))
    assert rounds[9:] == [8, 9, 10, 11]

    (job,) = jobs_of(suite)
    stored, labels = job.data.open("test", np.arange(357)).take(np.arange(357))
    logits = daqubench.load_model(tmp_path / "two").network(normalize(stored, job.description))
    loss = nn.functional.cross_entropy(logits, labels).item()
    assert loss == pytest.approx(undisturbed.trials.test_loss[0], rel=1e-5)


def test_sentences_train_as_text_as_features_and_through_adapters(bert, tmp_path):
    rng = np.random.default_rng(0)
    rows = [
        f"{' '.join(''.join(rng.choice(list(letters), 4)) for _ in range(5))},{name}"
        for letters, name in (("abcd", "early"), ("wxyz", "late")) * 40
    ]
    (tmp_path / "questions.csv").write_text("\n".join(["text,label", *rows]))
    workload = {"name": "file", "path": tmp_path / "questions.csv", "nodes": 4}
    suite = {
        "workload": workload | {"model": f"hf:{bert}", "freeze": "backbone"},
        "train": {"epochs": 8, "lr": 0.2},
        "methods": ["lossless", "features", {"name": "qsgd", "workload": {"lora": {"rank": 2}}}],
    }
    assert list(run(suite, tmp_path / "run").trials.test_accuracy) == [1, 1, 1]


@pytest.mark.parametrize(
    ("method", "workload", "message"),
    [
        ({}, {"freeze": None}, "Set `freeze: backbone`"),
        ({}, {"lora": {}}, "no `lora`"),
        ({}, {"mirror": True}, "needs the image"),
        ({"codec": "image"}, {}, "not features"),
        ({"codec": "features"}, {}, "by itself"),
        ({"codec": {"name": "eden", "bit": 1}}, {}, "codec: unknown key 'bit'"),
    ],
)
def test_features_are_refused_where_they_make_no_sense(method, workload, message):
    with pytest.raises(SuiteError, match=message):
        jobs_of(on("mlp", {"name": "features", **method}, **workload))
