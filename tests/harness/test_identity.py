"""A trial's id changes with all that a plugin reads, and with nothing else."""

import importlib
import sys
import types
from pathlib import Path

import pytest

import compressors
from compressors.data.raw import Raw
from compressors.options import Component
from harness.config.identity import PluginCode
from harness.config.plugins import digest
from tests.support import jobs_of, small

PRELUDE = """\
import argparse, collections, dataclasses, enum, functools, logging, os, struct, threading, types
from math import sqrt
from pathlib import Path
import numpy as np, pandas as pd, pydantic, torch
"""


def look_at(factory, **options):
    """The identity, and the warnings."""
    warnings = []
    return PluginCode(warnings.append).of(Component("mine", factory, options)), warnings


def cell(source, reading):
    """As in a notebook, so that no file holds the code."""
    names = {"__name__": "__main__"}
    exec(f"{PRELUDE}{source}\ndef mine(description): return {reading}", names)
    return names["mine"]


DATACLASS = "@dataclasses.dataclass\nclass S:\n width: int\n def twice(s): return 2 * s.width\n"


@pytest.mark.parametrize(
    ("source", "reading"),
    [
        (DATACLASS + "s = S(#)", "s.width"),
        (DATACLASS + "s = S(#)", "s.twice()"),
        (DATACLASS + "s = {'model': [S(#)]}", "s['model'][0].width"),
        ("s = argparse.Namespace(width=#)", "vars(s)"),
        ("s = types.SimpleNamespace(model=types.SimpleNamespace(width=#))", "s.model.width"),
        ("s = types.SimpleNamespace(width=#); s.itself = s", "s"),
        ("s = types.MappingProxyType({'width': #})", "s['width']"),
        ("class S:\n __slots__ = ['width']\ns = S(); s.width = #", "s"),
        ("class S(pydantic.BaseModel):\n width: int = #", "S().width"),
        ("class S:\n def __call__(self): return #", "S()()"),
        ("class S:\n @functools.cached_property\n def width(self): return #", "S().width"),
        ("S = enum.Enum('S', 'a b'); s = S(#)", "s"),
        ("layer = functools.partial(torch.nn.Linear, out_features=#)", "layer(3)"),
        ("act = [None, torch.relu, torch.tanh][#]", "act"),
        ("act = [None, np.sin, np.cos][#]", "act"),
        ("torch.manual_seed(#); layer = torch.nn.Linear(2, 2).bfloat16()", "layer"),
        ("rng = np.random.default_rng(#)", "rng.normal()"),
        ("frame = pd.DataFrame({'a': [0] * 99 + [#] + [0] * 99, 'b': 'x'})", "frame"),
        ("widths = range(#)", "widths"),
        ("header = struct.Struct('<#f')", "header.pack(0)"),
        ("os.environ['WIDTH'] = '#'", "os.environ['WIDTH']"),
        ("file = Path('w.txt'); file.write_text('#')", "file.read_text()"),
        ("folder = Path.cwd(); np.save('w.npy', #)", "np.load(folder / 'w.npy')"),
    ],
)
def test_what_a_notebooks_code_reads_counts_by_value(source, reading, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("WIDTH", "")
    one, again, other = (look_at(cell(source.replace("#", n), reading)) for n in "112")
    assert one == again != other
    assert one[1] == []


def test_a_setting_that_it_does_not_read_reruns_nothing():
    source = "s = argparse.Namespace(width=4, out='#', lock=threading.Lock())"
    one, other = (look_at(cell(source.replace("#", out), "s.width")) for out in "ab")
    assert one == other
    assert one[1] == []


@pytest.mark.parametrize(
    ("source", "reading", "named"),
    [
        ("s = types.SimpleNamespace(widths=(n for n in [4]))", "next(s.widths)", "s.widths"),
        ("s = types.SimpleNamespace(lock=threading.Lock())", "vars(s)", "s (lock)"),
        ("f = Path('n.txt'); f.touch()", "f.write_text(f.read_text())", "n.txt"),
    ],
)
def test_what_cannot_be_hashed_is_named(source, reading, named, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (warning,) = look_at(cell(source, reading))[1]
    assert warning.startswith(f"mine reads {named}")


@pytest.fixture
def modules(tmp_path, monkeypatch):
    """Writes a user's modules, and imports the first of them afresh."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(**sources):
        for name, source in sources.items():
            (tmp_path / f"{name}.py").write_text(source)
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        return importlib.import_module(next(iter(sources)))

    yield write
    for file in tmp_path.glob("*.py"):
        sys.modules.pop(file.stem, None)


@pytest.mark.parametrize(
    "source",
    [
        "from my_config import WIDTH\ndef mine(d): return WIDTH",
        "from my_config import width\ndef mine(d): return width()",
        "import my_config\ndef mine(d): return my_config.WIDTH",
        "def mine(d):\n from my_config import WIDTH\n return WIDTH",
    ],
)
def test_an_edit_to_a_module_that_the_plugins_module_imports_counts(modules, source):
    one, again, other = (
        look_at(modules(my_model=source, my_config=f"WIDTH = {n}\ndef width(): return WIDTH").mine)
        for n in "112"
    )
    assert one == again != other


def test_a_value_that_a_script_sets_in_an_imported_module_counts(modules):
    module = modules(
        my_model="from math import sqrt\nWIDTH = 4\nclass Sizes:\n depth = 2\n"
        "def mine(d, scale=1.0): return sqrt(WIDTH), Sizes.depth"
    )
    identities = [look_at(module.mine)[0]]
    for owner, name in [(module, "WIDTH"), (module.Sizes, "depth")]:
        setattr(owner, name, 64)
        identities.append(look_at(module.mine)[0])
    assert len(set(map(digest, identities))) == 3


def test_what_a_plugin_notes_or_caches_as_it_runs_reruns_nothing(modules):
    source = """\
import types
CACHE, TABLE, log = {}, None, types.SimpleNamespace(calls=0, sizes=[])
def mine(size):
    global TABLE
    TABLE = TABLE or [1, 2]
    if size not in CACHE:
        CACHE[size] = 2 * size
    log.calls += 1
    log.sizes.append(size)
"""
    before = look_at(mine := modules(my_model=source).mine)
    mine(3)
    assert look_at(mine) == before


def test_an_object_given_as_an_option_counts_by_value():
    mine = cell("", "None")
    one, again, other = (look_at(mine, sizes=types.SimpleNamespace(width=n)) for n in (1, 1, 2))
    assert one == again != other


def test_the_content_of_a_file_in_refine_counts_and_its_path_does_not(tmp_path):
    @compressors.register("reader")
    class Reader(Raw):
        def __init__(self, file: Path | None = None):
            super().__init__()

    def identity(name, text):
        (tmp_path / name).write_text(text)
        refine = {"file": str(tmp_path / name)}
        method = {"name": "reader", "replay": True, "select": "loss", "refine": refine}
        return jobs_of(small(method))[0].trial_id

    assert identity("a", "1") == identity("b", "1") != identity("a", "2")
