"""The front end `bank`: its features and their names, their ranking, and what they cost."""

import dataclasses
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import torch

from harness.api import Context, run_suite
from harness.config.suite import load_suite
from harness.display import Display
from tests.support import jobs_of, small
from tests.workloads.test_front_ends import SERIES, described
from workloads import Arrays, ArrayWorkload, DataError
from workloads.front_ends.bank import Bank
from workloads.front_ends.ranking import Ranking
from workloads.front_ends.workload import FrontEnded, front_end_of
from workloads.preparation.samples import ArraySamples
from workloads.registry import WORKLOADS

MOTION = described((2, 64), channel_names=("acc", "gyro"))
COLUMNS = np.random.default_rng(0).standard_normal((2000, 2000), np.float32)


@dataclasses.dataclass
class Given(ArrayWorkload):
    x: np.ndarray
    y: np.ndarray

    def load(self):
        return Arrays(self.x, self.y, self.x[:9], self.y[:9])


def ranking_of(x, y, units=None):
    rows = np.arange(len(x))
    return Ranking(ArraySamples(x, y), rows, rows if units is None else units)


def test_features_are_what_their_names_say():
    bank = Bank(MOTION)
    found = dict(zip(bank.names, bank(torch.from_numpy(SERIES))[0].tolist(), strict=True))
    acc, gyro = SERIES[0]
    apart = gyro - gyro.mean()
    expected = {
        "acc cosine 0": acc.sum() / 8,
        "acc band 0": np.log(np.mean(np.abs(np.fft.rfft(acc)[1:3]) ** 2) / 64),
        "gyro log variance": np.log(gyro.var()),
        "gyro least": gyro.min(),
        "gyro greatest": gyro.max(),
        "gyro median": np.sort(gyro)[31],
        "gyro last": gyro[-1],
        "gyro log change": np.log(np.abs(np.diff(gyro)).mean()),
        "gyro skewness": scipy.stats.skew(gyro),
        "gyro log kurtosis": np.log(1 + scipy.stats.kurtosis(gyro, fisher=False)),
        "gyro relative log variance": np.log(gyro.std() / acc.std()),
        "mean log variance": np.log(gyro.std() * acc.std()),
        "gyro autocorrelation at lag 4": np.correlate(apart, apart, "full")[63 + 4]
        / (apart @ apart),
        "acc correlation with gyro": np.corrcoef(acc, gyro)[0, 1],
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-3)


def test_a_tables_features_are_named_for_its_columns(tmp_path):
    size = np.arange(60.0) % 17
    frame = pd.DataFrame({"size": size, "kind": ["a", "b", "c"] * 20, "label": size > 8})
    frame.to_csv(tmp_path / "rows.csv", index=False)
    table = WORKLOADS["file"](path=tmp_path / "rows.csv", label="label").survey().description
    assert Bank(table).names == ["size", "kind=a", "kind=b", "kind=c"]
    windows = WORKLOADS["file"](
        path=tmp_path / "rows.csv", label="label", features=["size"], window=2
    )
    assert Bank(windows.survey().description).names == ["at 0", "at 1"]
    clips = described((2, 64), encoding={"kind": "clips", "columns": ["acc", "gyro"]})
    assert Bank(clips).names == Bank(MOTION).names


@pytest.mark.parametrize("of", ["signal", "values", "dct", "bands", "spectrogram"])
def test_names_give_those_features_of_the_whole_bank_in_their_order(of):
    whole, x = Bank(MOTION, of=of), torch.from_numpy(SERIES)
    assert len(set(whole.names)) == len(whole.names)
    places = np.random.default_rng(0).permutation(len(whole.names))[:7].tolist()
    chosen = Bank(MOTION, of=of, names=[whole.names[place] for place in places])
    torch.testing.assert_close(chosen(x), whole(x)[:, places])


@pytest.mark.parametrize(
    ("options", "mend"),
    [
        ({"names": ["gyro bnd 3"]}, "'gyro band 3'"),
        ({"names": ["acc last", "acc last"]}, "once"),
        ({"names": []}, "one feature"),
        ({"names": ["acc last"], "keep": 1}, "Remove one"),
        ({"keep": 999}, "only 50"),
    ],
)
def test_a_wrong_choice_of_features_says_why(options, mend):
    with pytest.raises(DataError, match=mend):
        Bank(MOTION, **options)


def test_only_the_chosen_features_are_counted_and_only_their_channels_read():
    def cost(*names):
        bank = Bank(MOTION, names=names)
        return bank.macs, bank.inputs

    assert cost("gyro log variance") == cost("gyro log variance", "gyro least") == (2 * 64, [1])
    assert cost("acc correlation with gyro") == (5 * 64, [0, 1])
    assert cost("acc band 0", "gyro last")[0] == cost("acc band 0")[0] + cost("gyro last")[0]
    assert cost("acc band 0", "gyro last")[0] < Bank(MOTION).macs / 2


def test_the_list_of_features_counts_among_the_constants():
    def bits(front_end):
        (job,) = jobs_of(small("prototypes", workload={"front_end": front_end}))
        return job.columns()["constants_bits"]

    names = ["cosine 0 by 0", "cosine 0 by 1", "cosine 1 by 0", "cosine 1 by 1"]
    assert bits({"name": "bank", "names": names}) == bits({"name": "dct", "keep": 2}) + 4 * 32


@pytest.mark.parametrize(
    ("width", "labels"),
    [
        (2000, (COLUMNS[:, 5] + COLUMNS[:, 90] + COLUMNS[:, 150] > 0).astype(int)),
        (200, np.where(COLUMNS[:, 150] > 2.1, 4, (COLUMNS[:, 5] > 0) + 2 * (COLUMNS[:, 90] > 0))),
        (200, COLUMNS[:, 5] ** 2 + COLUMNS[:, 90] + np.sin(2 * COLUMNS[:, 150])),
    ],
    ids=["classes", "a rare class", "regression with a U"],
)
def test_the_ranking_finds_the_few_columns_that_matter(width, labels):
    assert set(ranking_of(COLUMNS[:, :width], labels).first(3)) == {5, 90, 150}


def test_the_ranking_passes_over_copies_constants_and_what_only_tells_the_unit():
    units = np.arange(2000) % 20
    labels = (units % 2) + 2 * (COLUMNS[:, 0] + 0.5 * COLUMNS[:, 1] > 0)
    of_unit = COLUMNS[:20, 2][units]
    x = np.stack([0 * of_unit, of_unit, COLUMNS[:, 0], COLUMNS[:, 0], COLUMNS[:, 1]], 1)
    ranking = ranking_of(x, labels, units)
    first, second = ranking.first(2)
    assert first in (2, 3) and second == 4 and ranking.first(5)[::4] == [first, 0]


def test_the_ranking_reads_as_many_rows_of_a_large_set_as_of_a_small_one():
    class Counting(np.ndarray):
        def __getitem__(self, rows):
            read.append(len(rows))
            return np.asarray(self)[rows]

    counts = []
    for size in (5000, 200_000):
        read, x = [], COLUMNS.reshape(-1, 4)[:size]
        ranking_of(x.view(Counting), (x[:, 0] > 0).astype(int)).first(2)
        counts.append(sum(read))
    assert 0 < counts[0] == counts[1]


def test_nothing_of_a_bank_depends_on_the_rows_that_score():
    x, kept = COLUMNS[:400, :30], np.arange(200)

    def record(held_column):
        deciding = np.concatenate([x[:200, 3], x[200:, held_column]])
        source = Given(x, (deciding > 0).astype(int))
        return FrontEnded(source, "bank", {"keep": 2}).after(source.survey(), kept).description

    one, other = record(7), record(8)
    assert one.front_end["options"] == other.front_end["options"]
    assert one.front_end["options"]["names"][0] == "column 3"
    assert np.array_equal(one.std, other.std)


def test_the_names_that_keep_chose_give_the_same_workload():
    source, rows = Given(SERIES, np.arange(12) % 2), np.arange(12)
    ranked = FrontEnded(source, "bank", {"keep": 5})
    description = ranked.survey().description
    named = FrontEnded(source, "bank", {"names": description.front_end["options"]["names"]})
    assert named.survey().description.fingerprint == description.fingerprint
    features = ranked.open("train", rows, description).take(rows)[0]
    direct = front_end_of(description)(torch.from_numpy(SERIES.astype("f4")).double())
    torch.testing.assert_close(features, direct.float())


def test_a_run_names_the_features_that_it_keeps(tmp_path):
    suite = small("sgd", workload={"front_end": {"name": "bank", "keep": 2}}, train={"rounds": 1})
    display = Mock(wraps=Display())
    run_suite(load_suite(suite), tmp_path, Context("local", None, display, {}))
    names = jobs_of(suite)[0].description.front_end["options"]["names"]
    assert any(", ".join(names) in call.args[0] for call in display.note.call_args_list)
