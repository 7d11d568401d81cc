"""However a logger lays its sensors out, they become the channels of the wide table."""

import numpy as np
import pandas as pd
import pytest

from tests.workloads.picking import picked
from tests.workloads.reading import arrays
from workloads import DataError
from workloads.datasets.file import File
from workloads.new_rows import read_rows

STEP = np.arange(640) % 320
WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(640, 2)).round(3), columns=["p", "q"])
WIDE = WIDE.assign(
    time=pd.Timestamp("2024-03-01") + pd.to_timedelta(STEP, "s"),
    device=np.repeat(["d0", "d1"], 320),
    state=np.where(STEP // 80 % 2, "worn", "good"),
)
LONG = WIDE.melt(["time", "device", "state"], var_name="field")
OPTIONS = {"label": "state", "node": "device", "window": 16, "test_share": 0}


def samples(write, frame, **options):
    return arrays(File(write("log.csv", frame.to_csv(index=False)), **OPTIONS | options))[0]


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        LONG.sort_values("time", kind="stable"),
        LONG.sample(frac=1, random_state=0),
        LONG.rename(columns={"field": "what", "value": "x"}),
        LONG.assign(units=LONG["field"].map({"p": "bar", "q": "l/s"})),
        LONG.assign(time=LONG["time"] + pd.to_timedelta(30 * (LONG["field"] == "q"), "ms")),
    ],
    ids=["melted", "by time", "shuffled", "other names", "units", "a moment apart"],
)
def test_a_row_for_each_quantity_gives_the_wide_tables_samples(write, frame):
    expected = samples(write, WIDE)
    workload = File(write("long.csv", frame.to_csv(index=False)), **OPTIONS)
    assert np.array_equal(arrays(workload)[0], expected)
    assert np.array_equal(read_rows(workload.survey().description, frame).samples, expected)


def test_a_column_of_units_may_be_dropped(write):
    frame = LONG.assign(units=LONG["field"].map({"p": "bar", "q": "l/s"}))
    assert np.array_equal(samples(write, frame, drop="units"), samples(write, WIDE))


def test_a_column_of_numbered_sensors_names_the_channels_if_the_user_says_so(write):
    frame = LONG.assign(field=LONG["field"].map({"p": 1, "q": 2}))
    assert np.array_equal(samples(write, frame, channels="field"), samples(write, WIDE))
    assert samples(write, LONG, channels="none").shape[1] == 3


def test_devices_that_share_their_times_are_no_channels(write):
    path = write("log.csv", WIDE.to_csv(index=False))
    workload = picked(path, label="state", window=16)
    assert (workload.node, arrays(workload)[0].shape[1]) == ("device", 2)


def test_devices_whose_labels_agree_only_by_chance_are_no_channels(write):
    is_worn = np.repeat([3, 9], 320) == STEP // 20
    frame = WIDE.assign(state=np.where(is_worn, "worn", "good")).drop(columns="q")
    frame = frame.rename(columns={"device": "pump", "p": "value"})
    workload = picked(write("log.csv", frame.to_csv(index=False)), label="state", window=16)
    assert (workload.node, workload.channels) == ("pump", None)


@pytest.mark.parametrize(
    ("names", "columns"),
    [(("Accelerometer", "Gyroscope"), "xx"), (("left", "right"), "xx"), (("a", "b"), "uv")],
)
def test_a_file_for_each_sensor_gives_the_wide_tables_samples(write, tmp_path, names, columns):
    expected = samples(write, WIDE)
    for device, rows in WIDE.groupby("device"):
        for name, column, own in zip(names, columns, "pq", strict=True):
            file = rows[["time", own, "state"]].rename(columns={own: column})
            write(f"set/{device}/{name}.csv", file.to_csv(index=False))
    workload = File(tmp_path / "set/{node}/*.csv", **OPTIONS | {"node": None})
    assert np.array_equal(arrays(workload)[0], expected)


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("every", [2, 40])
def test_a_slow_sensor_holds_its_last_value(write, is_long, every):
    frame = WIDE.assign(q=WIDE["q"].where(STEP % every == 0))
    expected = samples(write, frame.ffill())
    if is_long:
        frame = frame.melt(["time", "device", "state"], var_name="field").dropna()
    workload = picked(write("slow.csv", frame.to_csv(index=False)), **OPTIONS)
    assert np.array_equal(arrays(workload)[0], expected)
    assert np.array_equal(read_rows(workload.survey().description, frame).samples, expected)


def test_a_slow_category_holds_its_last_value(write):
    frame = WIDE.assign(mode=pd.Series(np.where(WIDE["q"] > 0, "on", "off")).where(STEP % 20 == 0))
    assert np.array_equal(samples(write, frame), samples(write, frame.ffill()))


@pytest.mark.parametrize("devices", [(0, 1), ("x", "y")])
def test_devices_that_take_turns_are_nodes_even_if_they_read_alike(write, devices):
    frame = WIDE.assign(p=np.sin(STEP / 2), q=np.cos(STEP / 3), device=np.repeat(devices, 320))
    path = write("log.csv", frame.sort_values("time", kind="stable").to_csv(index=False))
    assert picked(path, label="state", window=16, test_share=0).node == "device"


def test_a_column_that_marks_one_event_is_left_out(write):
    frame = WIDE.assign(stopped=[""] * 639 + ["Logged"])
    assert np.array_equal(samples(write, frame), samples(write, WIDE))


def test_a_column_of_a_few_error_codes_stops_no_table(write):
    frame = WIDE.assign(code=np.where(STEP % 40 == 7, 3, np.nan))
    assert np.array_equal(samples(write, frame, window=None), samples(write, WIDE, window=None))


def test_clips_of_different_sensors_are_refused_with_the_options(write):
    for clip in range(8):
        name = f"set/{clip // 2 % 2}_{clip // 2}_{['acc', 'gyro'][clip % 2]}.csv"
        path = write(name, WIDE[clip : clip + 9][["p"]].to_csv(index=False))
    with pytest.raises(DataError, match="`window`"):
        File(path.with_name("{label}_*.csv")).survey()
