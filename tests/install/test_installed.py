"""The package works away from its checkout. Dependencies are borrowed, so nothing is downloaded."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

import results

pytestmark = pytest.mark.install
ROOT = Path(__file__).parents[2]


def from_wheel(scratch):
    subprocess.run(["git", "clone", "--quiet", ROOT, scratch / "source"], check=True)
    build = [sys.executable, "-m", "build", "--no-isolation", "--outdir", scratch / "dist"]
    subprocess.run([*build, scratch / "source"], check=True, capture_output=True)
    return next(scratch.glob("dist/*.whl"))


def from_git(scratch):
    return f"git+{ROOT.as_uri()}"


@pytest.mark.parametrize("source", [from_wheel, from_git])
def test_quickstart_a_search_and_the_benchmark_work_outside_the_checkout(source, tmp_path):
    venv.create(tmp_path / "env", symlinks=True)
    python, command = tmp_path / "env/bin/python", tmp_path / "env/bin/daqubench"
    (site,) = tmp_path.glob("env/lib/python*/site-packages")
    # A folder named in a .pth file is searched, but its own .pth files, which lead to the
    # checkout, are not read.
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def call(*words):
        done = subprocess.run(words, cwd=tmp_path, env=clean, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    options = ["--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed"]
    call(python, "-m", "pip", "install", *options, source(tmp_path))
    assert call(python, "-c", "import harness; print(harness.__file__)").startswith(str(site))
    call(command, "run", "quickstart")
    call(command, "report", "runs/quickstart")
    trials = results.load(tmp_path / "runs/quickstart").trials
    assert set(trials.method) == {"sgd", "raw", "daqusgd", "qsgd", "qtopk", "ratq"}
    assert (trials.test_accuracy >= 0.95).all()

    shutil.copy(ROOT / "examples/pumps.csv", tmp_path)
    options = ["--label=state", "--node=pump", "--target=0.7", "--tries=2", "--out=found"]
    call(command, "search", "pumps.csv", *options)
    found = results.load(tmp_path / "found")
    assert {"reference", "try", "final"} <= set(found.trials.stage)
    assert found.plans().score.max() >= 0.7
    assert (tmp_path / "found/best.yaml").exists()

    # The built-in methods' plans come with the package.
    assert "qsgd" in call(command, "benchmark", "--task", "digits")
    assert (tmp_path / "runs/benchmark/report.html").exists()


def test_a_users_own_install_runs_on_ray_though_nothing_can_be_cached(tmp_path):
    """Ray and torch too are found only through the home folder."""
    venv.create(tmp_path / "env", symlinks=True, system_site_packages=True)
    python, home = tmp_path / "env/bin/python", tmp_path / "home"
    site = home / f".local/lib/python{sysconfig.get_python_version()}/site-packages"
    site.mkdir(parents=True)
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    for package in ("compressors", "daqubench", "harness", "results", "workloads"):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / package, site / package, ignore=ignored)
    # Root may write anywhere, but not into a folder that is a file.
    for folder in {file.parent for file in site.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (home / ".cache").touch()

    changes = ["--set=methods=[qsgd]", "--set=train.rounds=2"]
    done = subprocess.run(
        [python, "-m", "daqubench", "run", "quickstart", *changes],
        cwd=tmp_path,
        env={"HOME": str(home), "PATH": os.environ["PATH"]},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
