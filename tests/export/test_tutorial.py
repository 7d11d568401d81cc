"""The first tutorial, exactly as it is written."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.tutorials import ROOT, commands


@pytest.mark.firmware
@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_tutorial_learns_the_pumps_states_past_losses_repeats_and_a_faulty_pump(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    script = "\n".join(commands("tutorial-sensors"))
    said = subprocess.check_output(
        ["sh", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, text=True
    )
    print(said)

    sent = pd.read_csv(tmp_path / "packets.csv", names=["device", "hex"], dtype=str)
    sizes = (sent["hex"].str.len() // 2).groupby(sent["device"])
    assert len(sizes) == 12 and sizes.size().max() <= 2 and sizes.max().max() <= 51
    arrivals = (tmp_path / "uplinks.jsonl").read_text().count("frm_payload")
    kept = pd.read_parquet(tmp_path / "fitted/packets.parquet")
    assert len(kept) == len(sent) - len(sent) // 5 < arrivals
    assert re.findall(r"left out \d+ rows? of (\w+)", said) == ["node12"]

    windows = pd.read_csv(tmp_path / "states.csv")
    states = pd.read_csv(tmp_path / "checked/pump_01/day_1.csv")["state"]
    assert (windows["prediction"] == states[windows["last_row"]].to_numpy()).mean() > 0.9
    labels = np.loadtxt(next((tmp_path / "samples").glob("1-*.csv")), delimiter=",")[:, 0]
    assert (np.loadtxt(tmp_path / "answers.txt") == labels).mean() > 0.9
