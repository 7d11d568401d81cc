"""`import daqubench`, and the command among a user's own files."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import compressors
import daqubench
import workloads

ROOT = Path(__file__).parents[1]


def python(folder, *words, **more):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | more
    return subprocess.run(
        [sys.executable, *words], cwd=folder, env=environment, text=True, **streams
    )


def test_every_name_is_the_packages_own():
    found = {name: getattr(daqubench, name) for name in dir(daqubench)}
    assert found["register"] is compressors.register
    assert found["register_workload"] is workloads.register
    assert found["coding"] is compressors.coding
    assert not hasattr(daqubench, "serach")


def test_every_name_is_in_the_manual():
    page = (ROOT / "docs/api.md").read_text("utf-8")
    assert not [name for name in daqubench.__all__ if f"`{name}" not in page]


def test_importing_loads_nothing_heavy(tmp_path):
    code = (
        "import sys, daqubench; daqubench.run, daqubench.search, daqubench.SuiteError;"
        "print({'torch', 'ray', 'pandas', 'numpy'} & set(sys.modules))"
    )
    assert python(tmp_path, "-c", code).stdout == "set()\n"


@pytest.mark.parametrize(
    "mine", ["workloads.py", "compressors.py", "harness.py", "results/__init__.py"]
)
def test_a_users_module_stops_a_script_clearly_and_not_the_command(tmp_path, mine):
    (tmp_path / mine).parent.mkdir(exist_ok=True)
    (tmp_path / mine).write_text("raise SystemExit('mine was imported')")
    assert f"{Path(mine)} hides daqubench's" in python(tmp_path, "-c", "import daqubench").stderr
    assert "search" in python(tmp_path, "-m", "daqubench", "--help").stdout


@pytest.mark.parametrize("first", ["daqubench", "harness"])
def test_our_packages_win_over_a_users_files(tmp_path, first):
    (tmp_path / "results").mkdir()
    if first == "harness":
        (tmp_path / "workloads.py").touch()
    code = (
        f"import {first}, results, importlib.util as u;"
        "print(results.__file__, u.find_spec('workloads').origin)"
    )
    ours = [str(ROOT / name / "__init__.py") for name in ("results", "workloads")]
    assert python(tmp_path, "-c", code).stdout == " ".join(ours) + "\n"


def test_a_command_goes_on_when_its_reader_has_left(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    code = (
        "from harness import cli; from rich.console import Console; from pathlib import Path\n"
        "@cli.app.command()\n"
        "def chatter(): Console().print('a'); print('b' * 10**5); Path('ended').touch()\n"
        "cli.main()"
    )
    done = python(tmp_path, "-c", code, "chatter", stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr, (tmp_path / "ended").exists()) == (0, "", True)


def test_search_takes_the_link_that_link_makes(monkeypatch):
    monkeypatch.setattr("harness.front_door.start", lambda *arguments, **_: arguments[3])
    keys = daqubench.search("quickstart", link=daqubench.link("lorawan", data_rate=0))
    assert keys["link"] == {"name": "lorawan-eu868", "data_rate": 0}
