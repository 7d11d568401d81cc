"""The bank in C against Python's, with warnings as errors and under sanitizers."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from benchmarks.firmware import build, call
from compressors.methods.summaries import Subsample
from harness.export.samples import features_of
from tests.export import test_firmware
from tests.export.test_firmware import SANITIZERS, Made, exported
from workloads.front_ends.bank import Bank
from workloads.front_ends.workload import FrontEnded

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
slow = pytest.mark.firmware


def assert_c_agrees(folder, data, *flags, **options):
    code = exported(folder, Subsample(), data=FrontEnded(data, "bank", options))
    program = build(folder, *flags, main=Path(test_firmware.__file__).with_name("features.c"))
    x = data.load().train_x
    x[0] = 7  # a sensor that is stuck
    found = np.frombuffer(call(program, given=x.tobytes()).stdout, np.float32)
    np.testing.assert_allclose(found, features_of(x, code.description).ravel(), atol=2e-3)


def test_c_gives_the_whole_bank_of_a_padded_signal(tmp_path):
    assert_c_agrees(tmp_path, Made((3, 40), padded=True))


@slow
@pytest.mark.parametrize(
    ("data", "options"),
    [
        (Made((300,)), {"of": "values", "keep": 9}),
        (Made((40,)), {"of": "signal"}),
        (Made((3, 5), padded=True), {"keep": 11}),
        (Made((1, 1)), {"of": "signal"}),
        (Made((20, 16), "regression"), {"keep": 30}),
        (Made((3, 6, 10)), {"keep": 20}),
        (Made((3, 6, 10)), {"of": "values", "keep": 20}),
        (Made((3, 700)), {"of": "bands", "keep": 2}),
        (Made((2, 2500), padded=True), {"keep": 7}),
    ],
)
def test_c_gives_the_chosen_features_of_every_source(tmp_path, data, options):
    assert_c_agrees(tmp_path, data, *SANITIZERS, **options)


@slow
def test_each_kind_compiles_alone_and_brings_in_no_other(tmp_path):
    data = Made((3, 20))
    bank = Bank(data.survey().description)
    names = {each.kind: name for each, name in zip(bank.outputs, bank.names, strict=True)}
    for kind, name in names.items():
        assert_c_agrees(tmp_path, data, names=[name])
        source = call("cc", "-E", tmp_path / "daqu.c").stdout.decode()
        assert ("fourier(" in source) == (kind == "band")
        assert ("find_cosines(" in source) == (kind == "cosine")
        assert ("lower_median(" in source) == (kind == "median")
