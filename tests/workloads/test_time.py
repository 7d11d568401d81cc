"""Logs whose readings say which they are, so that a window shows what it was cut from."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.workloads.picking import picked
from tests.workloads.reading import arrays, told
from workloads import DataError
from workloads.datasets.file import File
from workloads.new_rows import read_rows
from workloads.preparation.partitions import hold_out_validation

START = pd.Timestamp("2024-01-31 22:00")
HOURS = pd.Series(START + pd.to_timedelta(np.arange(60), "h"))


@pytest.fixture
def log(write):
    """`v` counts the readings, and so does the label."""

    def log(times, shuffled=False, columns=None, **options):
        count = np.arange(len(times))
        frame = pd.DataFrame({"t": np.asarray(times), "v": count, "y": count} | (columns or {}))
        text = (frame.sample(frac=1, random_state=0) if shuffled else frame).to_csv(index=False)
        usual = {"time": "t", "features": "v", "task": "regression", "test_share": 0}
        return File(write("log.csv", text), **usual | options)

    return log


@pytest.mark.parametrize(
    "layout",
    [
        *("%Y-%m-%dT%H:%M:%S+02:00", "%Y/%m/%d %H:%M:%S,000", "%d.%m.%Y %H:%M", "%Y%m%d%H%M"),
        *("%m/%d/%y %I:%M %p", "%d %b %Y %H:%M", "%a %b %d %H:%M:%S PDT %Y", "%s", "%s000"),
        *("%Y%m%d_%H%M%S", "%Y%m%d %H:%M", "%Y-%m-%d_%H-%M-%S", "%d/%m/%Y %Hh%M", "%b %d %H:%M:%S"),
        *("%Y年%m月%d日 %H時%M分", "%Y-%m-%d %H:%M:%S +0000 UTC", "%H:%M %d/%m/%Y"),
    ],
)
def test_times_in_any_spelling_put_the_rows_in_order(log, layout):
    seconds = (HOURS - pd.Timestamp(0)).dt.total_seconds().astype(int).astype(str)
    spelled = seconds + layout[2:] if layout[:2] == "%s" else HOURS.dt.strftime(layout)
    workload = log(spelled, shuffled=True, window=60)
    assert arrays(workload)[0].ravel().tolist() == list(range(60))
    assert "a reading every 1 h" in told(workload)


def test_a_date_and_a_time_of_day_make_one_time(log):
    columns = {"clock": HOURS.dt.strftime("%H.%M.%S")}
    workload = log(HOURS.dt.strftime("%d/%m/%Y"), True, columns, time=["t", "clock"], window=60)
    assert arrays(workload)[0].ravel().tolist() == list(range(60))
    assert len(arrays(log(HOURS.dt.strftime("%H:%M"), window=60))[0]) == 1


def test_dates_that_read_both_ways_are_settled_aloud(log):
    days = ["11/01/2024", "12/01/2024", "01/02/2024", "02/02/2024"]
    assert "which leaves the fewest gaps (`date_order`)" in told(log(days))
    assert arrays(log(days, date_order="dmy"))[1].tolist() == [0, 1, 2, 3]
    assert arrays(log(days, date_order="mdy"))[1].tolist() == [2, 3, 0, 1]
    with pytest.raises(DataError, match="line 4, column 't': '31/02/2024' is not a time"):
        log([*days[:2], "31/02/2024", "13/02/2024"]).survey()


@pytest.mark.parametrize(
    "spelled", ["2024:01:31 22:00:00", "soon", "May", "22:61", "2024-W05-3 8:00", "12:00"]
)
def test_a_time_that_cannot_be_read_is_refused_with_its_line(log, spelled):
    with pytest.raises(DataError, match="line 4, column 't'"):
        log(["30.01.2024 10:00", "31.01.2024 10:00", spelled]).survey()


def test_the_time_is_a_feature_only_if_listed(log):
    assert log(HOURS, features=None).survey().description.sample_shape == (1,)
    workload = log(HOURS, features=["t"])
    assert arrays(workload)[0][:2].tolist() == [[0], [3600]]
    new = read_rows(workload.survey().description, pd.DataFrame({"t": HOURS[2:4]}))
    assert new.samples.tolist() == [[7200], [10800]]


def test_a_pause_ends_a_window_and_a_lost_reading_does_not(log):
    times = np.arange(30) + (np.arange(30) >= 5) + 100 * (np.arange(30) >= 12)
    assert arrays(log(times, window=8))[0][:, 0, 0].tolist() == [0, 12, 20]
    assert arrays(log(times, window=8, pause=200))[0][:, 0, 0].tolist() == [0, 8, 16]


def test_a_clock_that_starts_again_starts_a_recording(log):
    assert arrays(log([*range(12), *range(9)], window=8))[0][:, 0].tolist() == [
        list(range(8)),
        list(range(12, 20)),
    ]


def test_rates_are_resampled_to_one_or_refused(log):
    seconds = np.r_[np.arange(40) / 50, np.arange(20) / 25]
    columns = {"who": ["a"] * 40 + ["b"] * 20, "v": 50 * seconds}
    workload = log(1.7e9 + seconds, columns=columns, node="who", window=39)
    np.testing.assert_allclose(arrays(workload)[0][:, 0], [range(39)] * 2, atol=0.01)
    assert re.search("25 Hz.*line 42.*50 Hz", workload.survey().warnings[0])
    slow = pd.DataFrame({"t": 1.7e9 + seconds[40:], "v": 50 * seconds[40:]})
    new = read_rows(workload.survey().description, slow)
    np.testing.assert_allclose(new.samples[0, 0], range(39), atol=0.01)
    with pytest.raises(DataError, match=r"2.5 Hz.*row 1, against 50 Hz"):
        read_rows(workload.survey().description, slow.assign(t=1.7e9 + 10 * seconds[40:]))


def test_a_coarse_clock_is_no_pause_and_no_other_rate(log):
    workload = log(1_700_000_000 + (np.arange(400) + 13) // 20, window=400)
    assert arrays(workload)[0].ravel().tolist() == list(range(400))
    assert "(20 Hz)" in told(workload)


def test_training_validation_and_test_follow_one_another_at_each_node(log):
    columns = {"who": np.arange(400) // 200}
    options = {"window": 8, "stride": 1, "horizon": 5, "hold_out": "latest", "test_share": 0.2}
    workload = log(np.arange(400) % 200, True, columns, node="who", **options)
    survey, (x, y), test = workload.survey(), arrays(workload), arrays(workload, "test")
    kept, held = hold_out_validation(survey, np.arange(len(x)), 0.2, np.random.default_rng(0))
    for node in (0, 1):
        parts = [
            (a[b // 200 == node], b[b // 200 == node])
            for a, b in ((x[kept], y[kept]), (x[held], y[held]), test)
        ]
        assert parts[0][1].max() + 1 == parts[1][0].min()
        assert parts[1][1].max() + 1 == parts[2][0].min()
        assert parts[2][1].max() == 200 * node + 199
    assert len(test[1]) == round(0.2 * 2 * 188)
    assert not survey.warnings


def test_a_forecast_sees_the_labels_past_and_is_scored_beside_its_last_value(log):
    workload = log(range(21), columns={"y": 100 + np.arange(21)}, window=4, horizon=3)
    survey, (x, y) = workload.survey(), arrays(workload)
    assert x[1].tolist() == [[4, 5, 6, 7], [104, 105, 106, 107]]
    assert (y.tolist(), survey.last_labels["train"].tolist()) == (
        [106, 110, 114, 118],
        [103, 107, 111, 115],
    )
    new = read_rows(survey.description, workload.path)
    assert np.array_equal(new.samples[:4], x)
    assert new.index["time"].iloc[-1] == "20"


def test_a_window_can_take_its_last_label(log):
    assert arrays(log(range(9), window=3, window_label="last"))[1].tolist() == [2, 5, 8]


def test_files_of_a_node_are_one_time_unless_each_has_one_class(write, tmp_path):
    for labels, tested in (("abab", [16, 17, 18, 19]), ("aabb", [8, 9, 18, 19])):
        for file, name in enumerate("za"):
            rows = (
                f"{t},{t},{labels[2 * file + t % 2]}\n" for t in range(10 * file, 10 * file + 10)
            )
            write(f"{name}.csv", "t,v,y\n" + "".join(rows))
        workload = File(tmp_path, time="t", node_from="none", hold_out="latest")
        assert sorted(arrays(workload, "test")[0].ravel()) == tested


@pytest.mark.parametrize("shuffled", [False, True])
def test_a_random_split_of_dependent_rows_draws_advice_that_works(log, shuffled):
    walks = np.random.default_rng(0).normal(size=(2, 200)).cumsum(axis=1)
    walks[0, 100] = 1e6
    times = START + pd.to_timedelta(np.arange(200), "h")
    data = times, shuffled, {"v": walks[0], "y": walks[1]}
    warning, glitch = log(*data, time=None, test_share=0.2).survey().warnings
    assert "Set `hold_out: latest` and `time: t`" in warning
    assert log(*data, hold_out="latest", test_share=0.2).survey().warnings == (glitch,)


def test_a_table_that_is_merely_sorted_draws_no_warning(log):
    rng = np.random.default_rng(0)
    y = np.sort(rng.normal(size=500))
    columns = {"y": y, "v": y + 0.3 * rng.normal(size=500)}
    assert (
        not log(rng.permutation(500), False, columns, time=None, test_share=0.2).survey().warnings
    )


def test_nodes_and_classes_that_windows_lose_are_named(log):
    columns = {"who": ["a"] * 18 + ["b"] * 2, "y": ["on"] * 8 + ["blip"] + ["off"] * 11}
    warnings = (
        log(range(20), False, columns, node="who", window=4, task="classification")
        .survey()
        .warnings
    )
    assert warnings[0].endswith("as they have no unbroken window: 'b'.")
    assert "No sample has the classes 'blip'" in warnings[1]


AUTUMN = pd.Series(pd.date_range("2024-10-26 22:00", periods=36, freq="10min", tz="UTC"))


@pytest.mark.parametrize(
    ("zone", "days", "layout", "shuffled"),
    [
        ("Europe/Berlin", 0, "%Y-%m-%d %H:%M:%S", False),
        ("Europe/Berlin", 0, "%d.%m.%Y %H:%M", False),
        ("Europe/Berlin", 0, "%Y-%m-%d %H:%M:%S %Z", True),
        ("Europe/Berlin", 0, "%Y-%m-%dT%H:%M:%S%z", True),
        ("America/New_York", 7.25, "%m/%d/%Y %I:%M %p", False),
        ("America/New_York", 7.25, "%a %b %d %H:%M:%S %Z %Y", True),
    ],
)
def test_the_autumns_repeated_hour_keeps_its_order(log, zone, days, layout, shuffled):
    local = (AUTUMN + pd.Timedelta(days=days)).dt.tz_convert(zone)
    workload = log(local.dt.strftime(layout), shuffled, window=36)
    assert arrays(workload)[0].ravel().tolist() == list(range(36))


def test_a_repeated_hour_whose_order_is_lost_is_left_out_aloud(log):
    local = AUTUMN.dt.tz_convert("Europe/Berlin").dt.strftime("%Y-%m-%d %H:%M")
    workload = log(local, shuffled=True, window=6)
    assert arrays(workload)[0].ravel().tolist() == [*range(12), *range(24, 36)]
    assert "comes twice" in workload.survey().warnings[0]


@pytest.mark.parametrize("name", ["time", "uptime_ms", "k"])
@pytest.mark.parametrize("order", ["turns", "newest first", "shuffled"])
def test_a_clock_is_no_channel_in_any_order_of_rows(write, name, order):
    rng, step = np.random.default_rng(0), np.arange(1200) // 3
    frame = pd.DataFrame({name: 20 * step + 7 * (np.arange(1200) % 3), "who": np.arange(1200) % 3})
    frame = frame.assign(v=rng.normal(size=1200), label=step // 100)
    rows = {
        "turns": frame,
        "newest first": frame[::-1],
        "shuffled": frame.sample(frac=1, random_state=0),
    }[order]
    path = write("log.csv", rows.to_csv(index=False))
    encoding = picked(path, node="who", window=8).survey().description.encoding
    assert [column["name"] for column in encoding["columns"]] == ["v"]


@pytest.mark.parametrize("lost", [0.1, 0.4])
@pytest.mark.parametrize("jitter", [0, 100])
def test_a_horizon_is_a_span_of_time_whatever_is_lost(log, lost, jitter):
    rng = np.random.default_rng(0)
    hours = np.flatnonzero(rng.random(600) > lost)
    times = START + pd.to_timedelta(3600 * hours + rng.integers(jitter + 1, size=len(hours)), "s")
    x, y = arrays(log(times, columns={"v": hours, "y": hours}, window=2, stride=1, horizon=24))
    assert len(y) > 100
    assert set(y - x[:, 0, -1]) == {24}


def test_a_horizon_counts_the_steps_of_a_counter_that_skips_some(write):
    rng = np.random.default_rng(0)
    hours = np.flatnonzero(rng.random(600) > 0.15)
    frame = pd.DataFrame({"n": hours, "v": np.sin(hours / 9), "y": hours / 2})
    x, y = arrays(picked(write("log.csv", frame.to_csv(index=False)), horizon=24))
    assert set(y - x[:, -1, -1]) == {12}


def test_rows_that_are_logged_twice_are_no_end_of_summer_time(log):
    hours = np.sort(np.r_[np.arange(2000), np.arange(0, 2000, 9)])
    times = pd.Timestamp("2024-03-20") + pd.to_timedelta(hours, "h")
    x, y = arrays(log(times, columns={"v": hours, "y": hours}, window=2, horizon=24))
    assert set(y - x[:, 0, -1]) == {24}


@pytest.mark.parametrize("uptime", [1200, 2500, 5 * 3600, 12 * 86_400, 30 * 86_400])
def test_nanoseconds_since_a_boot_are_not_taken_for_unix_time(log, uptime):
    def nanoseconds(start):
        return start * 10**9 + 20_000_000 * np.arange(64)

    workload = log(nanoseconds(uptime), window=16)
    assert "reading every" not in told(workload)
    for start in (60, 1500, 20 * 86_400):
        new = pd.DataFrame({"t": nanoseconds(start), "v": np.arange(64)})
        assert read_rows(workload.survey().description, new).samples.ravel().tolist() == [
            *range(64)
        ]


def test_a_remark_that_never_changes_does_not_keep_a_log_from_being_cut(write):
    level = np.random.default_rng(0).normal(size=2000).cumsum().round(2)
    frame = pd.DataFrame({"level": level, "label": np.arange(2000) // 100 % 2})
    plain = picked(write("plain.csv", frame.to_csv(index=False))).survey().description
    noted = picked(write("noted.csv", frame.assign(remark="checked").to_csv(index=False)))
    assert len(plain.sample_shape) == 2
    assert noted.survey().description.fingerprint == plain.fingerprint
