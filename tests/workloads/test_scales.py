"""Glitches, large offsets and other rates leave the signal as it was."""

import numpy as np
import pandas as pd
import pytest

from tests.workloads.reading import arrays
from workloads import DataError
from workloads.datasets.file import File
from workloads.new_rows import read_rows
from workloads.preparation.lengths import resized

NOISE = np.random.default_rng(0).normal(size=(2, 600))
ROWS = pd.DataFrame({"a": NOISE[0], "b": NOISE[1], "label": np.arange(600) // 20 % 2})


def as_table(write, frame, **options):
    return File(write("a.csv", frame.to_csv(index=False)), test_share=0, **options)


def as_log(write, frame):
    return as_table(write, frame, window=10)


def as_lists(write, frame):
    rows = pd.DataFrame({"a": list(frame["a"].to_numpy().reshape(60, 10)), "label": [0, 1] * 30})
    return File(write("a.parquet", rows.to_parquet()), test_share=0)


def as_clips(write, frame):
    for clip in range(30):
        rows = frame[20 * clip : 20 * clip + 20][["a", "b"]]
        path = write(f"set/{clip % 2}_{clip}.csv", rows.to_csv(index=False))
    return File(path.with_name("{label}_*.csv"), test_share=0)


def normalized(workload):
    description = workload.survey().description
    return (arrays(workload)[0] - description.mean) / description.std


@pytest.mark.parametrize("form", [as_table, as_log, as_lists, as_clips])
@pytest.mark.parametrize("glitches", [[65535], [-1e30], [9999, -32768, 9999]])
def test_glitches_set_no_scale(write, form, glitches):
    frame = ROWS.copy()
    frame.loc[[5, 205, 405][: len(glitches)], "a"] = glitches
    clean, spoilt = normalized(form(write, ROWS)), normalized(form(write, frame))
    assert np.quantile(np.abs(spoilt - clean), 0.9) < 0.25


@pytest.mark.parametrize("form", [as_table, as_log, as_lists, as_clips])
@pytest.mark.parametrize(
    ("level", "markers", "every"),
    [(0, [65535], 20), (0, [-9999], 3), (0, [6553.5, -9999], 8), (20, [-127], 9), (1013, [0], 19)],
)
def test_a_marker_sets_no_scale_however_often_it_recurs(write, form, level, markers, every):
    frame = ROWS.assign(a=ROWS["a"] + level)
    frame.loc[::every, "a"] = np.resize(markers, len(frame[::every]))
    assert form(write, frame).survey().description.std.flat[0] < 4


def test_a_gap_beside_markers_gets_the_mean_of_the_sound_values(write):
    frame = ROWS.assign(a=ROWS["a"].where(ROWS.index % 3 == 0, 65535).mask(ROWS.index == 0))
    assert abs(arrays(as_table(write, frame, missing="mean"))[0][0, 0]) < 0.2


@pytest.mark.parametrize(
    "values",
    [
        np.where(NOISE[1] < 0.5, 0, 1000 + NOISE[0]),
        np.exp(NOISE[0]).clip(0, 3),
        255 * (NOISE[0] > 1.5),
        10 ** (np.arange(600) % 4),
    ],
    ids=["mostly zero", "capped", "flag", "decades"],
)
def test_values_that_are_meant_to_recur_are_no_markers(write, values):
    description = as_table(write, ROWS.assign(a=values)).survey().description
    assert description.limits is None
    workload = as_table(write, ROWS.assign(label=values), task="regression")
    assert workload.survey().description.train_size == len(ROWS)


def test_a_rare_category_with_gaps_is_no_marker(write):
    kinds = np.select([ROWS.index % 50 == 0, ROWS.index % 7 == 0], ["rare", ""], "usual")
    assert as_table(write, ROWS.assign(a=kinds), missing="mean").survey().description.limits is None


def test_many_markers_among_targets_are_refused_with_options_that_work(write):
    frame = ROWS.assign(label=np.where(ROWS.index % 10 == 3, -9999, NOISE[1]))
    with pytest.raises(DataError, match=r"one of 60 .*`missing_values`.*`glitches: keep`"):
        as_table(write, frame, task="regression").survey()
    for options, size in (({"missing_values": -9999}, 540), ({"glitches": "keep"}, 600)):
        workload = as_table(write, frame, task="regression", missing="drop", **options)
        assert workload.survey().description.train_size == size


def test_new_rows_are_cut_to_the_same_limits_unless_glitches_are_kept(write):
    frame = ROWS.assign(a=ROWS["a"].mask(ROWS.index == 5, 65535))
    for glitches in ("limit", "keep"):
        workload = as_table(write, frame, glitches=glitches)
        samples = read_rows(workload.survey().description, frame).samples
        assert np.array_equal(samples, arrays(workload)[0])
        assert (samples.max() == 65535) == (glitches == "keep")


def test_a_glitch_among_targets_or_beside_a_gap_sets_no_scale(write):
    frame = ROWS.assign(label=NOISE[1], a=ROWS["a"].mask(ROWS.index == 5, 1e6))
    frame.loc[6, "a"], frame.loc[7, "label"] = np.nan, 65535
    workload = as_table(write, frame, task="regression", missing="mean")
    assert workload.survey().description.label_std == pytest.approx(1, abs=0.1)
    assert abs(arrays(workload)[0][6, 0]) < 0.2


@pytest.mark.parametrize("form", [as_table, as_log, as_lists, as_clips])
@pytest.mark.parametrize("offset", [1e7, -4e11])
def test_a_large_offset_costs_no_precision(write, form, offset):
    near = normalized(form(write, ROWS))
    workload = form(write, ROWS.assign(a=ROWS["a"] / 10 + offset))
    np.testing.assert_allclose(normalized(workload), near, atol=0.01)
    if form is not as_clips:
        samples = read_rows(workload.survey().description, workload.path).samples
        assert np.array_equal(samples, arrays(workload)[0])


def test_a_target_with_a_large_offset_keeps_its_changes(write):
    survey = as_table(write, ROWS.assign(label=NOISE[1] / 10 + 1e7), task="regression").survey()
    labels = survey.train_labels + np.float64(survey.description.label_offset)
    np.testing.assert_allclose(labels - 1e7, NOISE[1] / 10, atol=1e-6)


def tone(hertz, rate, seconds):
    times = np.arange(rate * seconds) / rate
    return pd.DataFrame({"t": 1.7e9 + times, "a": np.sin(2 * np.pi * hertz * times)})


@pytest.mark.parametrize(("hertz", "strength"), [(73, 0), (7, 0.707)])
def test_a_faster_log_is_filtered_before_its_rate_is_lowered(write, hertz, strength):
    usual = tone(3, 50, 8).assign(label=np.arange(400) // 100 % 2)
    description = as_table(write, usual, time="t", window=50).survey().description
    samples = read_rows(description, tone(hertz, 200, 4)).samples
    assert samples[1:-1].std() == pytest.approx(strength, abs=0.02)


@pytest.mark.parametrize("every", [25, 10_000])
def test_a_glitch_is_cut_before_a_filter_can_smear_it(write, every):
    fast = tone(7, 200, 2).assign(who="fast")
    fast.loc[101::every, "a"] = 65535
    frame = pd.concat([tone(3, 50, 20).assign(who="usual"), fast])
    frame["label"] = np.arange(len(frame)) // 100 % 2
    workload = as_table(write, frame, time="t", node="who", window=50)
    description = workload.survey().description
    assert description.std.item() == pytest.approx(0.707, abs=0.05)
    assert np.array_equal(read_rows(description, frame).samples, arrays(workload)[0])


def test_a_marker_that_only_the_test_set_has_is_cut_and_a_drift_is_not(write):
    frame = ROWS.assign(s=np.where(ROWS.index < 400, "train", "test"))
    for late, is_cut in ((65535, True), (1000 + ROWS["a"], False)):
        workload = as_table(
            write, frame.assign(a=ROWS["a"].mask(ROWS.index > 550, late)), split="s"
        )
        assert (arrays(workload, "test")[0].max() < 10) == is_cut


@pytest.mark.parametrize("length", [100, 270])
def test_shrinking_a_clip_leaves_no_alias(length):
    signal = tone(90, 200, 2)[["a"]].to_numpy().T
    assert resized(signal, length, "stretch")[0, 20:-20].std() < 0.02


def test_too_many_windows_are_refused_before_any_is_labelled(write, monkeypatch):
    monkeypatch.setattr("workloads.readers.limits.MAX_VALUES", 10_000)
    monkeypatch.setattr("workloads.tables.timeline.Windows.labels", None)
    with pytest.raises(DataError, match="stride"):
        as_table(write, ROWS, window=200, stride=1).survey()
