import io
import json
import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.io
import soundfile

from harness.config.sources import is_data, run_name
from tests.workloads.reading import arrays, lines, told
from workloads import DataError
from workloads.base import Remarks
from workloads.clips import form as forms
from workloads.clips import workload as clips
from workloads.datasets.file import File
from workloads.guess.files import source_keys
from workloads.new_rows import read_rows
from workloads.preparation.lengths import true_lengths
from workloads.preparation.partitions import hold_out_validation
from workloads.readers import limits
from workloads.readers.patterns import suggest
from workloads.readers.signals import read_signal

NOISE = np.random.default_rng(0).integers(1, 30_000, 4000).astype(np.int16)
SIDE = [(3, "a", "ann", "train"), (1, "b", "bob", "train"), (2, "b", "", "test")]


def audio(values, rate=8000, form="WAV", subtype=None):
    soundfile.write(file := io.BytesIO(), values, rate, subtype, format=form)
    return file.getvalue()


def matlab(**variables):
    scipy.io.savemat(file := io.BytesIO(), variables, do_compression=True)
    return file.getvalue()


def tone(rate, seconds=0.1):
    return 0.5 * np.sin(2 * np.pi * 200 * np.arange(round(rate * seconds)) / rate)


def new_samples(workload, rows):
    """As a stored model makes them, whose recipe has been JSON."""
    description = workload.survey().description
    encoding = json.loads(json.dumps(description.encoding))
    return read_rows(replace(description, encoding=encoding), rows).samples


def named(workload, split="train"):
    names = workload.survey().description.class_names
    return [names[label] for label in arrays(workload, split)[1]]


@pytest.fixture
def spoken(write, tmp_path):
    for index, name in enumerate(["no_ann_0", "no_bob_1", "train_ann_2", "train_bob_3"]):
        write(f"spoken/{name}.wav", audio(NOISE[index : 100 + 11 * index]))
    return tmp_path / "spoken" / "{label}_{node}_*.wav"


def test_audio_keeps_its_integers_and_its_true_length(spoken):
    workload = File(spoken, test_share=0)
    x, _ = arrays(workload)
    assert (x.dtype, x.shape) == (np.int16, (4, 1, 130))
    assert true_lengths(x).tolist() == [100, 110, 120, 130]
    assert np.array_equal(x[1, 0, :110], NOISE[1:111])
    survey = workload.survey()
    assert (named(workload), survey.train_nodes.tolist()) == (
        ["no"] * 2 + ["train"] * 2,
        [0, 1] * 2,
    )
    assert np.allclose(
        [survey.description.mean, survey.description.std], [[[x.mean()]], [[x.std()]]]
    )
    assert np.array_equal(arrays(File(spoken, test_share=0, length=50))[0], x[..., :50])
    assert np.array_equal(new_samples(workload, [spoken.parent]), x)


def test_the_same_audio_in_flac_has_the_same_fingerprint(spoken, write):
    for path in list(spoken.parent.iterdir()):
        flac = audio(soundfile.read(path, dtype="int16")[0], form="FLAC")
        folder = write(f"flac/{path.stem}.flac", flac).parent
    one, other = (File(p).survey().description for p in (spoken, folder / "{label}_{node}_*"))
    assert one.fingerprint == other.fingerprint


def test_another_process_gets_the_same_rows_or_hears_that_the_files_changed(spoken, write):
    description, rows = File(spoken).survey().description, np.array([2, 0])
    x, y = File(spoken).open("train", rows, description).take(np.arange(2))
    assert np.array_equal(x, arrays(File(spoken))[0][rows])
    assert np.array_equal(y, arrays(File(spoken))[1][rows])
    write("spoken/no_ann_0.wav", audio(NOISE[5:105]))
    with pytest.raises(DataError, match="does not hold the data that this run began with"):
        File(spoken).open("train", rows, description)


def test_mixed_rates_channels_and_depths_become_one_and_are_named(write):
    write("set/a/0.wav", audio(tone(8000)))
    write("set/a/1.ogg", audio(tone(8000), form="OGG"))
    write("set/b/2.wav", audio(np.stack([2 * tone(8000), 0 * tone(8000)], 1), subtype="PCM_24"))
    workload = File(
        write("set/b/3.flac", audio(tone(44100), 44100, "FLAC")).parents[1], test_share=0
    )
    x, _ = arrays(workload)
    assert (x.dtype, named(workload)) == (np.int32, [*"aabb"])
    assert np.abs(x[:, 0, 50:750] / 2**23 - tone(8000)[50:750]).max() < 0.05
    warned = " ".join(workload.survey().warnings)
    for words in ("44,100 Hz (1, such as b/3.flac)", "2 channels (1, such as b/2.wav)", "24 bits"):
        assert words in warned


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (audio(NOISE)[:3000], "no_eve_9.wav is damaged"),
        (audio(NOISE, form="FLAC")[:3000], "no_eve_9.wav is damaged"),
        (audio(np.tile(NOISE, 9), form="OGG")[:-900], "no_eve_9.wav is damaged"),
        (b"", "no_eve_9.wav is damaged"),
        (audio(NOISE[:0]), "no_eve_9.wav has no readings"),
        (audio([0.1, np.nan], subtype="FLOAT"), "no_eve_9.wav has a value that is NaN"),
        (audio(np.zeros(50_000), form="FLAC"), "no_eve_9.wav has 50,000 values, and the limit"),
    ],
    ids=range(7),
)
def test_a_damaged_or_oversized_clip_is_named(spoken, write, monkeypatch, content, message):
    monkeypatch.setattr(limits, "MAX_CLIP_VALUES", 40_000)
    write("spoken/no_eve_9.wav", content)
    with pytest.raises(DataError, match=re.escape(message)):
        File(spoken).survey()


def test_names_that_fit_the_pattern_badly_draw_warnings(spoken, write):
    write("spoken/no-ann-5.wav", audio(NOISE[:99]))
    write("spoken/not_now_ann_6.wav", audio(NOISE[:99]))
    warned = " ".join(File(spoken).survey().warnings)
    assert "Left out 'no-ann-5.wav'" in warned
    assert "'not_now_ann_6.wav' is read as label 'not', node 'now'" in warned
    with pytest.raises(DataError, match=re.escape("The fields are {label}, {node}")):
        File(spoken.with_name("{lable}_*.wav")).survey()


def test_a_bare_folder_shows_the_pattern_to_type(spoken):
    with pytest.raises(DataError, match=rf"(?s)'no_ann_0.wav'.*{re.escape(str(spoken))}"):
        File(spoken.parent).survey()
    assert (is_data(spoken.with_name("{label}_0.wav")), run_name(spoken)) == (True, "spoken")
    assert suggest(["cat1.wav", "cat2.wav", "dog1.wav", "dog3.wav"]) == "{label}*.wav"
    names = [f"{s}/{c}/x{i}.csv" for s in ("train", "test") for c in "ab" for i in range(3)]
    assert suggest(names) == "{split}/{label}/*.csv"
    names = [f"id_0{i}/{state}/{n}.wav" for i in (0, 2) for state in ("ok", "bad") for n in (1, 2)]
    assert suggest(names) == "{node}/{label}/*.wav"
    assert suggest([f"walk_{i}.csv" for i in range(9)]) is None


@pytest.mark.parametrize("path", ["set", "set/{split}/{label}/*", "set/*/{label}/*.wav"])
def test_folders_give_the_class_and_the_split(write, tmp_path, path):
    for name in ("train/car/0", "train/train/test_1", "test/car/2", "test/train/3", "test/car/4"):
        write(f"set/{name}.wav", audio(NOISE[:20]))
    if "*/" in path:  # words outside the fields count, so this file's name would
        (tmp_path / "set/train/train/test_1.wav").rename(tmp_path / "set/train/train/1.wav")
    workload = File(tmp_path / path)
    assert (named(workload), named(workload, "test")) == (["car", "train"], ["car", "car", "train"])


def test_a_field_next_to_a_wildcard_takes_a_whole_word(write):
    for name in ("cat1", "dog12"):
        folder = write(f"set/{name}.wav", audio(NOISE[:20])).parent
    assert named(File(folder / "{label}*.wav", test_share=0)) == ["cat", "dog"]


@pytest.mark.parametrize(
    ("key", "path"),
    [("take_{}.wav", ""), ("data\\take_{}", ""), ("0{}", ""), ("{}.0", "take_{id}.wav")],
)
def test_a_side_table_finds_its_files_by_name_or_number(write, key, path):
    for take in range(1, 5):
        write(f"set/take_{take}.wav", audio(NOISE[:20] * 0 + take))
    rows = [[row, key.format(take), *rest] for row, (take, *rest) in enumerate(SIDE)]
    side = write("set/meta.csv", lines([["row", "clip", "kind", "who", "split"], *rows]))
    workload = File(side.parent / path, labels=side, label="kind", node="who")
    assert arrays(workload)[0][:, 0, 0].tolist() == [1, 3]
    assert (named(workload), named(workload, "test")) == (["b", "a"], ["b"])
    assert "Left out 'take_4.wav': meta.csv has no such row" in workload.survey().warnings[0]


def walk(count, level):
    rows = [[0.02 * i, level + i % 3 / 7, -i % 5 / 9, level] for i in range(count)]
    return "#t, x, y, code\n" + lines(rows)


def test_small_tables_are_stretched_without_their_clock_and_their_constants(write):
    for index in range(6):
        folder = write(f"set/walk_{index + 1}.csv", walk(20 + index, index % 2)).parent
    write("set/target.csv", "#id, kind\n" + lines([index + 1, index % 2] for index in range(6)))
    keys = source_keys(folder, {}, Remarks())
    assert keys == {"name": "file", "path": str(folder), "labels": str(folder / "target.csv")}
    workload = File(folder, labels=keys["labels"], test_share=0)
    x, y = arrays(workload)
    assert (x.shape, y.tolist()) == ((6, 2, 23), [0, 1] * 3)
    assert np.allclose(x[3, 0], 1 + np.arange(23) % 3 / 7)
    assert np.allclose(x[0, 0, [0, -1]], [0, 1 / 7])
    assert "The channels are 'x', 'y'" in told(workload)
    assert np.array_equal(new_samples(workload, [folder]), x)
    frame = pd.read_csv(folder / "walk_2.csv").iloc[:, ::-1]
    assert np.array_equal(new_samples(workload, frame), x[1:2])
    padded, _ = arrays(File(folder, labels=keys["labels"], test_share=0, uneven="pad"))
    assert true_lengths(padded).tolist() == [20, 21, 22, 23, 24, 25]


def test_a_clip_of_one_column_is_read_and_an_oddly_spelled_number_is_named(write):
    write("set/a_1.txt", 'by me\r\rlevel,\r"1.5",\r−2,\r3,\r4,\r\r')
    path = write("set/b_1.txt", "level\n4\n5\n6\n9\n").with_name("{label}_*.txt")
    assert arrays(File(path, test_share=0))[0].tolist() == [[[1.5, -2, 3, 4]], [[4, 5, 6, 9]]]
    for name in "ab":
        write(f"set/{name}_1.txt", "u,v\n4,1\n1,(2)\n7,3\n2,8\n")
    with pytest.raises(DataError, match=r"a_1.txt, line 3, column 'v': '\(2\)' is not a number"):
        File(path).survey()


def test_a_table_that_departs_from_the_others_layout_is_read_with_care(write):
    rows = [[4, 1], [1, 2], [7, 9]]
    write("set/a_1.csv", lines([["u", "v"], *rows]))
    write("set/a_2.csv", lines([["v", "u"], *(row[::-1] for row in rows)]))
    path = write("set/b_3.csv", lines([["u", "v"], *rows], ";")).with_name("{label}_*")
    workload = File(path, test_share=0)
    assert workload.survey().description.encoding["is_plain"]
    assert arrays(workload)[0].tolist() == [[[4, 1, 7], [1, 2, 9]]] * 3
    write("set/b_4.csv", "u,v\n4,1\n1,2,5\n7,9\n")
    with pytest.raises(DataError, match=r"b_4\.csv, line 3"):
        File(path).survey()


def test_tables_in_class_folders_are_clips_only_if_no_column_holds_classes(write):
    for index in range(4):
        name = f"{'ab'[index % 2]}/{index}.csv"
        folder = write(f"clips/{name}", "v\n" + lines([[i / 7] for i in range(-9, 9, 2)][::-1]))
        other = write(f"logs/{name}", "v,fault\n" + lines([i / 7, i % 2] for i in range(9)))
    path = source_keys(folder.parents[1], {}, Remarks())["path"]
    assert path.endswith("clips/{label}/*.csv")
    assert arrays(File(path, test_share=0))[0].shape == (4, 1, 9)
    assert source_keys(other.parents[1], {}, Remarks())["path"].endswith("logs")


def test_fields_label_the_rows_of_recordings_that_are_cut_into_windows(write):
    for name in ("ann/sit_1", "ann/run_2", "bob/run_3"):
        rows = [[i % 3, "sit" in name, i % 2] for i in range(8)]
        folder = write(f"set/{name}.csv", lines([["a", "b", "target"], *rows])).parents[1]
    workload = File(folder / "{node}/{label}_*.csv", window=4, test_share=0)
    x, _ = arrays(workload)
    assert x.shape == (6, 3, 4)
    assert named(workload) == ["sit" if sits else "run" for sits in x[:, 1, 0]]
    assert sorted(workload.survey().train_nodes) == [0, 0, 0, 0, 1, 1]


def test_few_long_signals_are_tested_on_their_ends_and_many_on_whole_clips(write):
    for index in range(10):
        signal = 1000.0 * index + np.arange(400)[:, None]
        content = matlab(**{f"X{index}_DE": signal, "run": {"FE": -signal.T}, "rpm": 9})
        folder = write(f"set/{'ab'[index % 2]}_{index}.mat", content).parent
    with pytest.raises(DataError, match=r"has the variables 'X0_DE', 'run.FE', 'rpm'.*'\*DE'"):
        File(folder / "{label}_*.mat").survey()
    few = File(folder / "{label}_[01].mat", variable="*[DF]E", window=20, stride=10)
    train, test = (arrays(few, split)[0] for split in ("train", "test"))
    assert np.array_equal(train[:, 0], -train[:, 1])
    assert (train[:, 0] % 1000).max() < (test[:, 0] % 1000).min()
    many = File(folder / "{label}_*.mat", variable="*DE", window=20)
    train, test = (arrays(many, split)[0][:, 0, 0] // 1000 for split in ("train", "test"))
    kept, held = hold_out_validation(many.survey(), np.arange(160), 0.25, np.random.default_rng(0))
    assert [len(set(clip)) for clip in (train[kept], train[held], test, [*train, *test])] == [
        6,
        2,
        2,
        10,
    ]


def test_another_process_reads_only_the_clips_of_its_own_windows(write, monkeypatch):
    for index in range(4):
        rows = NOISE[50 * index : 50 * index + 20 + 10 * index, None]
        path = write(f"set/{index % 2}_{index}.npy", b"")
        np.save(path, rows)
    options = {"path": path.with_name("{label}_*.npy"), "window": 10, "test_share": 0}
    description, (x, _), read = File(**options).survey().description, arrays(File(**options)), []
    monkeypatch.setattr(
        forms, "read_signal", lambda *how: read.append(how[0].name) or read_signal(*how)
    )
    samples = File(**options).open("train", np.array([12, 13]), description)
    assert np.array_equal(samples.take(np.arange(2))[0], x[12:])
    assert read == ["1_3.npy"]


@pytest.mark.parametrize(
    ("head", "options"), [('\ufeff"u","v"\n', {}), ("", {}), ("", {"header": ["u", "v"]})]
)
def test_plain_tables_are_read_the_quick_way_with_or_without_a_header(write, head, options):
    for name in "ab":
        path = write(f"set/{name}_1.csv", head + "4.5,1\r\n1,2\r\n7,9\r\n2,3\r\n")
    workload = File(path.with_name("{label}_*"), test_share=0, **options)
    assert workload.survey().description.encoding["is_plain"]
    assert arrays(workload)[0].tolist() == [[[4.5, 1, 7, 2], [1, 2, 9, 3]]] * 2


def test_a_model_of_signals_refuses_a_table(write):
    for name in "ab":
        path = write(f"set/{name}_1.mat", matlab(x=NOISE[:20]))
    description = File(path.with_name("{label}_*"), test_share=0).survey().description
    with pytest.raises(DataError, match=r"table and signal clips do not mix. Leave .*new\.csv"):
        read_rows(description, write("new.csv", "x\n1\n2\n3\n"))


def test_a_matlab_file_that_unpacks_past_the_limit_is_refused(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED", 10_000)
    with pytest.raises(DataError, match="unpacks to more than"):
        File(write("a.mat", matlab(x=np.zeros(2000)))).survey()
    with pytest.raises(DataError, match=r"b\.mat is damaged"):
        File(write("b.mat", matlab(x=NOISE[:500])[:400])).survey()


def test_many_open_clips_are_not_held_in_memory(write, monkeypatch):
    for index in range(40):
        path = write(f"set/{index % 2}/{index}.wav", audio(np.roll(np.tile(NOISE, 5), index)))
    workload = File(path.parents[1], test_share=0)
    x, _ = arrays(workload)
    monkeypatch.setattr(clips, "_HELD_BYTES", x.nbytes // 2)
    description = workload.survey().description
    tracemalloc.start()
    samples = workload.open("train", np.arange(40)[::-1], description)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes
    assert np.array_equal(samples.take(np.array([0, 39, 7]))[0], x[[39, 0, 32]])


@pytest.mark.parametrize(
    "stroke",
    [
        lambda xs: [{"y": -x, "x": x, "pen": "down"} for x in xs],
        lambda xs: [[x, -x] for x in xs],
        lambda xs: [xs, [-x for x in xs]],
    ],
)
def test_uneven_lists_are_stretched_or_padded_to_one_length(write, stroke):
    lists = [np.linspace(1, 2, count).tolist() for count in (3, 5, 9)]
    path = write("a.json", json.dumps([{"s": stroke(xs), "label": len(xs)} for xs in lists]))
    x, _ = arrays(File(path, test_share=0))
    assert np.allclose(x, [lists[1], -np.array(lists[1])])
    new = pd.DataFrame({"s": [stroke(np.linspace(1, 2, 7).tolist())]})
    assert np.allclose(read_rows(File(path, test_share=0).survey().description, new).samples, x[0])
    x, _ = arrays(File(path, test_share=0, length=6, uneven="pad"))
    assert (x.shape, true_lengths(x).tolist()) == ((3, 2, 6), [3, 5, 6])


def timed_clips(write, spell, order=lambda rows: rows, steps=(1, 1, 1, 1), name="time"):
    for index, step in enumerate(steps):
        rows = [[spell(step * n), NOISE[20 * index + n]] for n in range(12)]
        rows = order(rows) if index == 2 else rows
        path = write(f"set/{'ab'[index % 2]}_{index}.csv", lines([[name, "u"], *rows]))
    return path.with_name("{label}_*.csv")


@pytest.mark.parametrize(
    "name, spell",
    [
        ("t", lambda n: n / 50),
        ("timestamp", lambda n: 1_700_000_000_000 + 20 * n),
        ("time", lambda n: f"2024-03-01 10:00:{n:02}"),
        ("time", lambda n: f"9:59:{50 + n}" if n < 10 else f"10:00:{n - 10:02}"),
    ],
)
def test_a_clips_rows_are_read_in_the_order_of_its_time(write, name, spell):
    expected = NOISE[:80].reshape(4, 1, 20)[[0, 2, 1, 3], :, :12]
    path = timed_clips(write, spell, lambda rows: rows[::-1], name=name)
    workload = File(path, test_share=0)
    assert np.array_equal(arrays(workload)[0], expected)

    shuffled = pd.read_csv(path.with_name("a_0.csv")).sample(frac=1, random_state=0)
    assert np.array_equal(new_samples(workload, shuffled), expected[:1])


def test_a_column_that_only_has_time_in_its_name_orders_no_clip(write):
    path = timed_clips(write, lambda n: NOISE[100 + n] / 1000, name="reaction_time")
    x, _ = arrays(File(path, features=["u"], test_share=0))
    assert np.array_equal(x[0, 0], NOISE[:12])


def test_clips_of_two_rates_are_refused_unless_they_are_stretched(write):
    path = timed_clips(write, lambda n: n / 50, steps=(1, 1, 1, 2))
    assert len(arrays(File(path, test_share=0))[0]) == 4
    with pytest.raises(DataError, match=r"b_3\.csv has a reading every 0\.04, .* every 0\.02"):
        File(path, test_share=0, uneven="pad").survey()


def test_the_zeros_that_end_a_padded_clip_stay_zeros_in_an_array(write):
    for index in range(4):
        rows = 1e7 + NOISE[30 * index : 30 * index + 20 + index, None] / 1e5
        path = write(f"set/{index % 2}_{index}.csv", lines([["u"], *rows]))
    workload = File(path.with_name("{label}_*.csv"), test_share=0, uneven="pad")
    samples = new_samples(
        workload, np.pad(1e7 + NOISE[None, None, :20] / 1e5, [(0, 0), (0, 0), (0, 3)])
    )
    assert np.array_equal(samples[0], arrays(workload)[0][0])


def test_every_part_of_a_long_clip_is_predicted_and_a_lost_end_is_named(spoken, write):
    description = File(spoken, test_share=0).survey().description
    rows = read_rows(description, write("long.wav", audio(NOISE[:1300])))
    assert np.array_equal(rows.samples.ravel(), NOISE[:1300])
    assert rows.index["start"].tolist() == list(range(0, 1300, 130))
    assert (
        "longer.wav" in read_rows(description, write("longer.wav", audio(NOISE[:150]))).warnings[0]
    )


def test_a_clip_whose_channel_is_text_or_absent_is_named(write):
    for name in "ab":
        path = write(f"set/{name}_1.csv", "u,v\n4,1\n1,2\n7,9\n2,3\n")
    description = File(path.with_name("{label}_*"), test_share=0).survey().description
    with pytest.raises(DataError, match=r"new\.csv, line 2, column 'v': it holds text"):
        read_rows(description, write("new.csv", "u,v\n4,off\n1,off\n"))
    with pytest.raises(DataError, match=r"new\.csv has no column 'v'"):
        read_rows(description, write("new.csv", "u,w\n4,1\n1,2\n"))
