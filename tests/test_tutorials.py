"""The tutorials' commands, on a smaller budget. The firmware and cluster tests take the rest."""

import os
import subprocess
import sys

import results
from tests.tutorials import ROOT, commands

SMALLER = {
    "daqubench search recordings": "--executor local --tries 1 --set methods=[subsample] "
    "--target 0.9 --set workload.front_end=bands --set workload.model=svm",
    "daqubench search job": "--executor local --tries 1 --set methods=[majority] --target 0.7",
    "daqubench run": "--executor local",
}
# test_methods.py checks the same example.
SLOW = ("daqubench check", "daqubench report", "ray ")


def smaller(line):
    return " ".join([line, *(flags for start, flags in SMALLER.items() if line.startswith(start))])


def test_both_tutorials_get_as_far_as_a_search_that_reaches_its_target(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    lines = commands("tutorial-sensors")[:2] + commands("tutorial-method")
    quick = [smaller(line) for line in lines if not line.startswith(SLOW)]
    done = subprocess.run(
        [sys.executable, "-m", "tests.tutorials", *quick],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    for folder, method in ("recordings-search", "subsample"), ("method-search", "majority"):
        (row,) = results.load(tmp_path / "runs" / folder).summary().itertuples()
        assert (row.family, row.seeds) == (method, 3)
        assert row.reached
