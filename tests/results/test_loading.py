import subprocess
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import results
from harness.errors import RunError
from harness.storage.run_folder import RunFolder
from harness.training.job import Report
from results import files
from tests.results.made_up import trial, write_rates, write_run


def test_importing_results_loads_no_heavy_package():
    program = (
        "import sys, results\n"
        "assert 'pandas' not in sys.modules\n"
        "results.load, results.write_report, results.write_exports\n"
        "print({'torch', 'ray', 'matplotlib', 'jinja2', 'rich'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


def test_a_trial_in_two_runs_counts_once_in_its_most_complete_form(tmp_path):
    early = write_run(tmp_path / "early", [trial("sgd", [0.5], status="incomplete")])
    late = write_run(tmp_path / "late", [trial("sgd", [0.5, 0.95])])
    for run in results.load(early, late), results.load(late, early, late):
        assert list(run.trials["status"]) == ["done"]
        assert list(run.curves["round"]) == [10, 20]


def test_messages_measured_twice_count_once(tmp_path):
    few = write_rates(tmp_path / "few", {"sgd": 800}, rounds=2)
    many = write_rates(tmp_path / "many", {"sgd": 800}, rounds=5)
    assert len(results.load(few, many).rates) == 5


def test_equal_labels_with_other_options_are_told_apart(tmp_path):
    folders = [
        write_run(tmp_path / str(lr), [trial("sgd", [0.95], options={"train": {"lr": lr}})])
        for lr in (0.1, 0.2)
    ]
    run = results.load(*folders)
    assert list(run.summary()["label"]) == ["sgd lr=0.1", "sgd lr=0.2"]
    assert set(run.curves["label"]) == {"sgd lr=0.1", "sgd lr=0.2"}


def test_one_setting_under_two_labels_is_pooled(tmp_path):
    same = {"method": {"name": "qsgd", "levels": 4}}
    one = write_run(tmp_path / "one", [trial("qsgd", [0.95], options=same)])
    two = write_run(tmp_path / "two", [trial("qsgd levels=4", [0.95], seed=1, options=same)])
    summary = results.load(one, two).summary()
    assert summary[["label", "seeds"]].values.tolist() == [["qsgd levels=4", 2]]


def test_a_rerun_with_other_code_is_not_a_second_seed(tmp_path):
    folders = [
        write_run(tmp_path / name, [trial("half", [0.95], trial_id=name)])
        for name in ("old", "new")
    ]
    assert list(results.load(*folders).summary()["label"]) == ["half run=old", "half run=new"]


@pytest.mark.parametrize(
    ("models", "names"),
    [
        (("mlp", "linear"), ["digits model=mlp", "digits model=linear"]),
        (("mlp", "mlp"), ["digits #1", "digits #2"]),
    ],
)
def test_workloads_that_share_a_name_are_never_pooled(tmp_path, models, names):
    trials = [
        trial("sgd", [0.95], bits, workload_id=str(bits), options={"workload": {"model": model}})
        for model, bits in zip(models, (100, 900), strict=True)
    ]
    summary = results.load(write_run(tmp_path, trials)).summary()
    assert list(summary["workload"]) == names
    assert list(summary["bits"]) == [100, 900]
    assert list(summary["saving"]) == [1, 1]


def test_a_column_that_an_older_file_lacks_is_empty(tmp_path):
    write_run(tmp_path, [trial("sgd", [0.95])])
    for path in tmp_path.glob("*.parquet"):
        pq.write_table(pq.read_table(path).drop_columns(["busiest_node_bits", "family"]), path)
    costs = results.load(tmp_path).costs()
    assert costs["busiest_node_bits"].isna().all()
    assert list(costs["uplink_bits"]) == [1000]


def test_a_wrong_folder_is_refused_with_a_mend(tmp_path):
    write_run(tmp_path / "quickstart", [])
    with pytest.raises(results.ResultsError, match=r"Did you mean .*quickstart"):
        results.load(tmp_path)
    with pytest.raises(results.ResultsError, match="not a folder"):
        results.load(tmp_path / "absent")
    (tmp_path / "quickstart" / "trials.parquet").write_text("torn")
    with pytest.raises(results.ResultsError, match="cannot be read"):
        results.load(tmp_path / "quickstart")


def test_an_older_table_pools_with_a_newer_one_whose_new_options_are_at_their_defaults(tmp_path):
    def newer(seed, optimizer, non_default):
        options = {
            "workload": {"name": "digits", "header": True},
            "train": {"lr": 0.1, "optimizer": optimizer},
        }
        return trial("sgd", [0.95], seed=seed, options=options, non_default=non_default)

    old = write_run(tmp_path / "old", [trial("sgd", [0.95], options={"train": {"lr": 0.1}})])
    trials = [newer(1, "sgd", "train.lr"), newer(2, "adam", "train.lr,train.optimizer")]
    summary = results.load(old, write_run(tmp_path / "new", trials)).summary()
    assert summary[["label", "seeds"]].values.tolist() == [["sgd", 2], ["sgd optimizer=adam", 1]]


def test_a_head_and_adapters_on_one_workload_are_compared_but_not_pooled(tmp_path):
    trials = [
        trial("sgd", [0.95], seed=seed, options={"workload": trained}, non_default="")
        for seed, trained in enumerate([{"freeze": "backbone"}, {"lora": {"rank": 4}}])
    ]
    summary = results.load(write_run(tmp_path, trials)).summary()
    assert list(summary["workload"]) == ["digits"] * 2
    assert list(summary["label"]) == ["sgd freeze=backbone", "sgd rank=4"]


def test_front_ends_on_one_workload_are_compared_but_not_pooled(tmp_path):
    chosen = [{}, {"front_end": "bands"}, {"front_end": {"name": "dct", "keep": 4}}]
    trials = [
        trial("sgd", [0.95], seed=seed, options={"workload": keys}, non_default="")
        for seed, keys in enumerate(chosen)
    ]
    summary = results.load(write_run(tmp_path, trials)).summary()
    assert summary["label"].nunique() == 3 and set(summary["workload"]) == {"digits"}


def test_a_reader_that_holds_a_table_open_does_not_end_the_run(tmp_path, monkeypatch):
    """As on Windows, where such a file cannot be replaced."""
    replace, refusals = Path.replace, [2]

    def refuse(partial, path):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError(13, "Access is denied")
        return replace(partial, path)

    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)
    files.replace_file(tmp_path / "soon", b"free")
    assert (tmp_path / "soon").read_bytes() == b"free"

    folder, refusals[0] = RunFolder(tmp_path, {}, str(tmp_path)), 1000
    folder.reports["a"] = Report("a", trial("sgd", [0.95])[0])
    folder.write_if_due()
    with pytest.raises(RunError, match="Close the program that has it open"):
        folder.write()
    refusals[0] = 0
    folder.write()
    assert list(results.load(tmp_path).trials["label"]) == ["sgd"]
