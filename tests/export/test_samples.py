"""`daqubench samples`: from labelled data to the desk encoder's input."""

import numpy as np
import pandas as pd
import pytest

from harness.export.samples import write_samples
from results import ResultsError
from tests.export.test_export import Told
from tests.harness.test_exporting import stored
from workloads.registry import WORKLOADS


@pytest.fixture
def log(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).normal(500, 5, (160, 2)), columns=["a", "b"])
    frame["pump"] = np.repeat(["north", "../south"], 80)
    frame["time"] = np.tile(np.arange(80), 2)
    frame["state"] = np.tile(np.repeat(["good", "worn"], 8), 10)
    frame.to_csv(tmp_path / "log.csv", index=False)
    keys = {"label": "state", "node": "pump", "time": "time", "window": 4, "compand": "a"}
    stored(tmp_path, "svm", WORKLOADS["file"](path=tmp_path / "log.csv", **keys))
    return frame


def test_each_node_gets_its_labelled_windows_in_the_datas_own_units(log, tmp_path):
    log.loc[:3, "state"] = "never seen"
    log.to_csv(tmp_path / "new.csv", index=False)
    write_samples(tmp_path, tmp_path / "new.csv", tmp_path / "samples", told := Told())
    for pump, own in log[4:].groupby("pump"):
        (path,) = (tmp_path / "samples").glob(f"*{pump[-5:]}.csv")
        table = np.loadtxt(path, delimiter=",")
        windows = own[["a", "b"]].to_numpy().reshape(-1, 4, 2).transpose(0, 2, 1)
        np.testing.assert_allclose(table[:, 1:], windows.reshape(-1, 8), rtol=1e-6)
        assert (table[:, 0] == (own["state"][::4] == "worn")).all()
    assert told.warnings


def test_data_with_no_labels_is_refused(log, tmp_path):
    log.drop(columns="state").to_csv(tmp_path / "new.csv", index=False)
    with pytest.raises(ResultsError, match="no label"):
        write_samples(tmp_path, tmp_path / "new.csv", tmp_path / "samples", Told())
    assert not (tmp_path / "samples").exists()
