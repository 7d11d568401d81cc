import re

import numpy as np
import pandas as pd
import pytest
import yaml

from tests.workloads.reading import arrays, told
from workloads.datasets.file import File

RNG = np.random.default_rng(0)
ROWS = 400
NOISE = RNG.normal(size=ROWS).round(3)
CAUSE = RNG.choice(4, ROWS, p=[0.85, 0.05, 0.05, 0.05])
FAILED = (CAUSE > 0).astype(int)


@pytest.fixture
def table(write):
    def table(columns, **options):
        text = pd.DataFrame({"noise": NOISE, "label": FAILED, **columns}).to_csv(index=False)
        return File(write("data.csv", text), **options)

    return table


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ({"verdict": np.where(FAILED, "bad", "fine")}, "Column 'verdict' gives the label away"),
        ({"cost": RNG.random(ROWS) + FAILED}, "Column 'cost' gives the label away"),
        ({f"f{k}": k == CAUSE for k in (1, 2, 3)}, "The flags 'f1', 'f2', 'f3' may give the label"),
        ({"t": np.where(CAUSE == 1, -1, RNG.integers(90, size=ROWS))}, "-1 recurs in 't'"),
        ({"t": np.r_[999, 999, np.arange(ROWS - 2) * 7 % 360]}, "999 recurs in 't'"),
        ({"fold": RNG.choice(["train", "test"], ROWS)}, "Did you mean `split: fold`"),
        ({"n": [f"{'PC ' * (i % 4 == 0)}{i % 300}" for i in range(ROWS)]}, "looks like an id"),
        ({"doors": RNG.choice(["2", "3", "5more"], ROWS)}, "mixes text with numbers"),
        ({"note": [f"part {i} was worn out" for i in range(ROWS)]}, "set `features: note`"),
    ],
)
def test_a_misleading_column_draws_one_warning(table, columns, warning):
    (only,) = table(columns).survey().warnings
    assert warning in only


@pytest.mark.parametrize(("marker", "sound"), [(-200, NOISE), (9999, NOISE), (99, NOISE // 1 % 5)])
def test_a_marker_is_cut_aloud_and_draws_advice(table, marker, sound):
    advice, cut = table({"t": np.where(CAUSE == 1, marker, sound)}).survey().warnings
    assert re.match(f"{marker} recurs in 't'.*`missing_values: {marker}`", advice)
    assert "`glitches: keep`" in cut


@pytest.mark.parametrize("twin", ["HIGH", "high.", "ｈｉｇｈ"])
def test_a_category_that_is_spelled_twice_draws_a_warning(table, twin):
    (only,) = table({"level": ["high", "low", twin, "low"] * (ROWS // 4)}).survey().warnings
    assert repr(twin) in only


def test_the_advice_for_a_marker_works_and_touches_no_other_column(table):
    columns = {
        "m": np.where(CAUSE == 1, -1, RNG.integers(90, size=ROWS)),
        "sign": np.sign(NOISE[::-1]),
    }
    (only,) = table(columns).survey().warnings
    advice = yaml.safe_load("\n".join(re.findall("`(.*?)`", only)))
    assert advice == {"missing_values": {"m": ["-1"]}, "missing": "mean"}
    survey = table(columns, **advice).survey()
    assert (survey.warnings, survey.description.train_size) == ((), 0.8 * ROWS)


def test_a_marker_that_is_the_signal_is_not_called_missing(table):
    heard = {
        f"r{k}": np.where(np.arange(ROWS) % 3 == k, RNG.integers(-90, -60, ROWS), -200)
        for k in range(3)
    }
    assert table(heard).survey().warnings[0].endswith('"not heard", and not missing.')


def test_a_quantity_that_is_read_as_classes_draws_a_warning(table):
    life = RNG.integers(40, size=ROWS)
    (only,) = table({"label": life, "noise": NOISE + life / 10}).survey().warnings
    assert "`task: regression`" in only
    assert not table({"label": life}).survey().warnings


def test_honest_columns_draw_no_warning(table):
    columns = {
        "good": NOISE[::-1] + 3 * FAILED,
        "one cause": CAUSE == 1,
        "sign": RNG.integers(-1, 2, ROWS),
        "percent": RNG.normal(90, 9, ROWS).clip(0, 100).round(),
        "mostly zero": np.where(CAUSE == 0, 0, RNG.integers(500, 900, ROWS))[::-1],
    }
    assert not table(columns).survey().warnings


def test_a_target_in_other_units_is_a_leak(table):
    (only,) = table({"label": 1.8 * NOISE + 32}, task="regression").survey().warnings
    assert "Column 'noise' gives the label away" in only


def test_missing_values_are_missing_in_every_column_or_in_those_named(write):
    path = write("data.csv", "a,c,y\n-200.0,p,1\n2,void,-200\n4,q,3\n6,p,5\n")
    options = {"task": "regression", "missing": "drop", "test_share": 0}
    assert arrays(File(path, missing_values=-200, **options))[1].tolist() == [3, 5]
    by_column = File(path, missing_values={"A": [4, 6], "c": "void"}, **options)
    assert arrays(by_column)[1].tolist() == [1]


@pytest.mark.parametrize(
    ("spellings", "classes"),
    [
        (["<=50K", ">50K", "<=50K.", ">50K."], ("<=50K", ">50K")),
        (["ＯＫ", "OK", "ｶﾞｽ", "ガス。"], ("OK", "ガス。")),
        (["etc.", "x²", "x2", "Inc."], ("Inc.", "etc.", "x2", "x²")),
        (["true", "FALSE", "TRUE", "false"], ("false", "true")),
        (["+1", "-1", "1.0", "10"], ("-1", "1", "10")),
    ],
)
def test_classes_are_named_and_twins_are_merged_aloud(table, spellings, classes):
    workload = table({"label": spellings * (ROWS // 4)})
    assert workload.survey().description.class_names == classes
    assert f"the classes {', '.join(map(repr, classes))}." in told(workload)
    assert ("are one class" in told(workload)) == (classes[0] in ("<=50K", "OK"))


def test_classes_that_differ_in_case_stay_apart_with_a_warning(table):
    survey = table({"label": ["hi", "Hi"] * (ROWS // 2)}).survey()
    assert survey.description.class_names == ("Hi", "hi")
    assert "both 'Hi' and 'hi'" in survey.warnings[0]
