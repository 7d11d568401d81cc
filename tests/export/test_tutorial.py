"""The first tutorial, exactly as it is written."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.tutorials import ROOT, commands


@pytest.mark.firmware
@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_the_tutorial_ends_with_a_model_that_knows_the_pumps_states(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    script = "\n".join(commands("tutorial-sensors"))
    subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)
    windows = pd.read_csv(tmp_path / "states.csv")
    states = pd.read_csv(tmp_path / "recordings/pump_01/day_3.csv")["state"]
    assert (windows["prediction"] == states[windows["last_row"]].to_numpy()).mean() > 0.9
