"""Whatever interrupts a run, its finished tables are those of an undisturbed one."""

import errno
import zipfile

import fsspec
import numpy as np
import pandas as pd
import pytest
import sklearn
from fsspec.implementations.memory import MemoryFileSystem
from torch import nn

import compressors
import daqubench
import results
from harness.storage import checkpoints, run_folder
from harness.training.rounds import Training
from results.storage import read_table
from tests.harness.plugins_of_users import Centred, mine, register_delta
from tests.support import CONVNET, assert_same_tables, small

EVERY_ROUND = {"checkpoint_seconds": 0}
STATEFUL = [
    {"name": "qtopk", "memory": "shared", "momentum_at": "node"},
    {"name": "powersgd", "local_steps": 2},
    {"name": "daqusgd", "select": "loss", "select_factor": 0.9},
    {"name": "daqusgd", "select": "unbiased", "select_factor": 0.9},
    {"name": "raw", "select": "random"},
    {"name": "image", "replay": True, "select": "loss", "refine": {"quality": 60}},
    {"name": "raw", "replay": True, "select": "loss", "replay_megabytes": 0.01},
    {"name": "topk", "memory": "ef21", "momentum_at": "node", "train": {"optimizer": "adamw"}},
    {"name": "qsgd", "memory": "diana", "downlink": "sign", "downlink_form": "changes"},
    {"name": "stc", "local_epochs": 2, "train": {"optimizer": "adam"}},
    {"name": "powersgd", "downlink": "eden", "downlink_form": "anchor", "downlink_every": 2},
    {"name": "raw", "select": "loss", "downlink_every": 4, "train": {"optimizer": "nesterov"}},
]


@pytest.fixture
def learnt(monkeypatch):
    """The rounds that were trained. Ctrl-C comes when there are `stop_at` of them."""

    class Rounds(list):
        stop_at = None

    rounds, learn = Rounds(), Training.learn

    def counting(self, round_):
        if len(rounds) == rounds.stop_at:
            rounds.stop_at = None
            raise KeyboardInterrupt
        rounds.append(self.round)
        learn(self, round_)

    monkeypatch.setattr(Training, "learn", counting)
    return rounds


def interrupt(run, suite, learnt, at):
    learnt.stop_at = at
    with pytest.raises(KeyboardInterrupt):
        run(suite, "out")
    learnt.clear()


@pytest.mark.parametrize("method", [*compressors.names(), *STATEFUL], ids=str)
def test_a_resumed_trial_equals_an_undisturbed_one(run, learnt, method):
    workload = CONVNET | ({"freeze": "backbone"} if method == "features" else {})
    suite = small(
        method, workload=workload, resources=EVERY_ROUND, train={"batch_size": 32, "epochs": 3}
    )
    interrupt(run, suite, learnt, 9)
    resumed = run(suite, "out", overrides={"resources.node_actors": 2})
    assert learnt == list(range(9, 18))
    assert resumed.trials.status.tolist() == ["done"]
    assert_same_tables(resumed, run(suite | {"resources": {}}))


def test_a_plugins_state_and_a_models_own_buffers_resume(run, learnt):
    register_delta()
    suite = mine(lambda: nn.Sequential(nn.Flatten(), Centred(), nn.Linear(64, 10)), "delta")
    interrupt(run, suite | {"resources": EVERY_ROUND}, learnt, 9)
    resumed = run(suite, "out")
    assert learnt[0] == 9
    assert_same_tables(resumed, run(suite))


def test_averaged_iterates_resume(run, learnt):
    suite = {"workload": {"name": "quadratic"}, "methods": ["sgd"], "train": {"rounds": 20}}
    interrupt(run, suite | {"resources": EVERY_ROUND}, learnt, 9)
    assert_same_tables(run(suite, "out"), run(suite))


def test_what_was_finished_is_readable_after_an_interruption(run, learnt, tmp_path):
    interrupt(run, small("sgd", "raw", "qsgd", resources=EVERY_ROUND), learnt, 24 + 15)
    trials = pd.read_parquet(tmp_path / "out/trials.parquet")
    assert trials.status.tolist() == ["done", "incomplete", "incomplete"]
    assert results.load(tmp_path / "out").curves.method.tolist() == ["sgd", "sgd", "raw"]


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:5000] + bytes(99) + b[5099:]]
)
def test_a_damaged_checkpoint_gives_way_to_the_one_before(run, learnt, tmp_path, damage):
    suite = small("qtopk", resources=EVERY_ROUND)
    interrupt(run, suite, learnt, 9)
    older, newest = sorted(tmp_path.glob("out/checkpoints/*/*"))
    assert np.load(older, allow_pickle=False)["agent/weights"].shape == (1210,)
    newest.write_bytes(damage(newest.read_bytes()))
    resumed = run(suite, "out")
    assert learnt[0] == 8
    assert_same_tables(resumed, run(suite))
    assert not (tmp_path / "out/checkpoints").exists()


def test_a_trial_that_starts_anew_replaces_the_checkpoints_of_its_earlier_start(tmp_path):
    store = checkpoints.CheckpointStore(str(tmp_path), "trial")
    for round_ in (8, 9, 1):
        store.save({"round": round_}, [])
    with store.newest() as checkpoint:
        assert checkpoint.record["round"] == 1


def test_a_checkpoint_from_a_later_version_is_refused_and_kept(run, learnt, tmp_path, monkeypatch):
    suite = small("sgd", resources=EVERY_ROUND)
    with monkeypatch.context() as later:
        later.setattr(checkpoints, "FORMAT_VERSION", 2)
        interrupt(run, suite, learnt, 9)
    assert "Upgrade daqubench" in run(suite, "out").trials.error[0]
    assert len(list(tmp_path.glob("out/checkpoints/*/*"))) == 2


def test_checkpoints_go_to_storage_path(run, learnt, tmp_path):
    suite = small("qtopk", resources=EVERY_ROUND | {"storage_path": (tmp_path / "far").as_uri()})
    interrupt(run, suite, learnt, 9)
    assert len(list(tmp_path.glob("far/out/*/*.npz"))) == 2
    run(suite, "out")
    assert learnt[0] == 9
    assert not list(tmp_path.glob("far/out/*"))


def test_an_object_store_is_never_asked_to_move_and_keeps_no_half_checkpoint(run, learnt):
    class Bucket(MemoryFileSystem):
        """S3 moves by copying, which it refuses above 5 GiB."""

        protocol, store, pseudo_dirs = "bucket", {}, [""]

        def cp_file(self, *arguments, **keywords):
            raise OSError("EntityTooLarge")

    def cut_short():
        yield "agent/weights", np.zeros(3)
        raise OSError("Connection reset")

    fsspec.register_implementation("bucket", Bucket, clobber=True)
    suite = small("qtopk", resources=EVERY_ROUND | {"storage_path": "fsspec+bucket://far/runs"})
    interrupt(run, suite, learnt, 9)
    kept = sorted(Bucket.store)
    assert [name.split("-")[-1].lstrip("0") for name in kept] == ["8.npz", "9.npz"]
    store = checkpoints.CheckpointStore("fsspec+bucket://far/runs/out", kept[0].split("/")[-2])
    with pytest.raises(OSError, match="Connection reset"):
        store.save({"round": 10}, cut_short())
    assert sorted(Bucket.store) == kept
    resumed = run(suite, "out")
    assert (learnt[0], Bucket.store) == (9, {})
    assert resumed.trials.status.tolist() == ["done"]


def test_a_full_disk_under_a_checkpoint_leaves_the_last_one(run, learnt, monkeypatch):
    suite, write = small("qtopk", resources=EVERY_ROUND), zipfile._ZipWriteFile.write

    def filling(self, data):
        if len(learnt) > 9:
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(self, data)

    with monkeypatch.context() as disk:
        disk.setattr(zipfile._ZipWriteFile, "write", filling)
        trial = run(suite, "out").trials.iloc[0]
    assert trial.status == "incomplete"
    assert "No space left" in trial.error
    learnt.clear()
    resumed = run(suite, "out")
    assert learnt[0] == 9
    assert_same_tables(resumed, run(suite))


def test_a_full_disk_under_the_tables_loses_no_finished_trial(run, learnt, monkeypatch, tmp_path):
    suite, write = small("sgd", "raw", resources=EVERY_ROUND), run_folder.write_table

    def filling(folder, name, rows, metadata):
        if len(learnt) == 48 and name == "trials":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(folder, name, rows, metadata)

    with monkeypatch.context() as disk, pytest.raises(daqubench.RunError, match="Make room"):
        disk.setattr(run_folder, "write_table", filling)
        run(suite, "out")
    assert results.load(tmp_path / "out").trials.status.tolist() == ["done", "incomplete"]
    learnt.clear()
    resumed = run(suite, "out")
    assert learnt == [23]
    assert_same_tables(resumed, run(suite))


def test_reordering_reruns_nothing_and_adding_runs_only_the_addition(run, learnt):
    run(small("sgd", "qsgd"), "out")
    learnt.clear()
    same = small({"name": "qsgd", "coder": "entropy"}, {"name": "sgd", "label": "plain"})
    assert run(same, "out").curves.label.unique().tolist() == ["qsgd", "plain"]
    assert not learnt
    assert len(run(small("qsgd", "raw", "sgd"), "out").trials) == 3
    assert len(learnt) == 24
    assert len(run(small("qsgd", "raw", "sgd", seeds=[1, 0]), "out").trials) == 6
    assert len(learnt) == 4 * 24


def test_a_constant_guess_is_scored_in_the_metric_that_the_suite_has_now(run):
    suite = small("sgd", train={"rounds": 2})
    assert run(suite, "out").trials.constant_score[0] == pytest.approx(0.1, abs=0.02)
    in_loss = run(suite | {"metric": "loss"}, "out").trials
    assert in_loss.constant_score[0] == pytest.approx(np.log(10), abs=0.02)


def test_trials_dropped_from_a_suite_are_kept_and_come_back(run, learnt, tmp_path):
    first = run(small("sgd", "qsgd"), "out")
    assert run(small("sgd"), "out").trials.method.tolist() == ["sgd"]
    assert results.load(tmp_path / "out/superseded").trials.method.tolist() == ["qsgd"]
    learnt.clear()
    assert_same_tables(run(small("sgd", "qsgd"), "out"), first)
    assert not learnt


def test_changed_data_reruns_and_moved_data_does_not(run, learnt, tmp_path):
    def suite(name, last):
        rows = [f"{i % 7},{i % 3},{i % 2}" for i in range(40)]
        (tmp_path / name).write_text("\n".join(["a,b,kind", *rows, last]))
        workload = {"name": "file", "path": tmp_path / name, "label": "kind"}
        return {"workload": workload, "methods": ["sgd"], "train": {"rounds": 3}}

    run(suite("data.csv", "1,1,1"), "out")
    run(suite("moved.csv", "1,1,1"), "out")
    assert len(learnt) == 3
    assert len(run(suite("data.csv", "1,2,1"), "out").trials) == 1
    assert len(learnt) == 6


def test_a_folder_in_use_is_refused(run, tmp_path):
    with (
        run_folder.locked(tmp_path / "out"),
        pytest.raises(daqubench.SuiteError, match="another run"),
    ):
        run(small("sgd"), "out")


def test_tables_that_cannot_be_read_are_never_overwritten(run, tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/trials.parquet").write_bytes(b"mine")
    with pytest.raises(daqubench.SuiteError, match="another --out"):
        run(small("sgd"), "out")
    assert (tmp_path / "out/trials.parquet").read_bytes() == b"mine"


def test_the_tables_name_the_versions_that_can_change_a_result(run):
    metadata = read_table(run(small("sgd", train={"rounds": 1})).folders[0], "trials")[1]
    assert metadata["versions"]["scikit-learn"] == sklearn.__version__
    assert {"torch", "numpy", "ray"} <= set(metadata["versions"])
