"""Front ends: their values against SciPy's, and their place in suites."""

import dataclasses
import json

import numpy as np
import pytest
import scipy.fft
import scipy.signal
import torch

from harness.config.grid import expand
from harness.config.suite import load_suite
from harness.errors import SuiteError
from tests.support import jobs_of, small
from workloads import Arrays, ArrayWorkload, DataError, Description
from workloads.front_ends.transforms import FRONT_ENDS
from workloads.front_ends.workload import FrontEnded, front_end_of, suitable_front_ends

SERIES = np.random.default_rng(0).normal(size=(12, 2, 64)).cumsum(2)


class Walks(ArrayWorkload):
    def load(self):
        return Arrays(100 + 7 * SERIES, np.arange(12) % 2, 90 + SERIES, np.arange(12) % 2)


def described(shape, **more):
    zero, spread = np.zeros(1, "f4"), np.full(1, more.pop("std", 1), "f4")
    return Description(shape, False, 2, zero, spread, 1, 1, "", **more)


def apply(name, x, padded=False, **options):
    description = described(x.shape[1:], encoding={"padded": padded})
    return FRONT_ENDS[name](description, **options)(torch.from_numpy(x)).numpy()


def test_dct_keeps_the_lowest_orthonormal_coefficients_of_series_and_images():
    lowest = scipy.fft.dct(SERIES, norm="ortho")[..., :3]
    assert np.allclose(apply("dct", SERIES, keep=3), lowest.reshape(12, -1))
    images = SERIES.reshape(12, 2, 4, 16)
    lowest = scipy.fft.dctn(images, axes=(2, 3), norm="ortho")[..., :3, :3]
    assert np.allclose(apply("dct", images, keep=3), lowest.reshape(12, -1))


def test_bands_are_log_means_of_the_periodogram():
    power = np.abs(scipy.fft.rfft(SERIES))[..., 1:] ** 2 / 64
    expected = np.log(power.reshape(12, 8, 8).mean(2))
    assert np.allclose(apply("bands", SERIES, bands=4), expected, atol=1e-5)


def test_a_spectrogram_is_scipys_and_ignores_loudness():
    options = {"bands": 8, "frames": 7, "window": 16}
    power = scipy.signal.spectrogram(SERIES, window="hann", nperseg=16, noverlap=8)[2][:, :, 1:]
    power[:, :, :-1] /= 2  # SciPy folds the negative frequencies in
    cells = apply("spectrogram", SERIES, relative=False, **options)
    assert np.allclose(cells, np.log(power + 1e-7))
    relative = cells - cells.mean((1, 2, 3), keepdims=True)
    lowest = scipy.fft.dctn(relative, axes=(2, 3), norm="ortho")[..., :3, :2].reshape(12, -1)
    assert np.allclose(apply("spectrogram", 9 * SERIES, keep=(3, 2), **options), lowest, atol=0.01)


def test_statistics_are_what_their_names_say():
    x = SERIES[0, 0]
    rise, change = 64 * np.polyfit(np.arange(64), x, 1)[0], np.abs(np.diff(x)).mean()
    expected = [x.mean(), x.std(), x.min(), x.max(), x[-1], rise, change]
    assert np.allclose(apply("statistics", x[None])[0], expected)


@pytest.mark.parametrize(
    ("name", "options", "scale"),
    [
        ("dct", {}, (64 / 50) ** 0.5),
        ("bands", {}, 1),
        ("spectrogram", {"window": 16}, 1),
        ("statistics", {}, 1),
    ],
)
def test_the_zeros_after_a_clip_are_no_part_of_it(name, options, scale):
    padded, alone = SERIES * (np.arange(64) < 50), SERIES[..., :50]
    assert np.allclose(apply(name, padded, True, **options), scale * apply(name, alone, **options))
    assert np.isfinite(apply(name, 0 * padded, True, **options)).all()


@pytest.mark.parametrize("name", FRONT_ENDS)
def test_another_process_and_a_stored_record_give_the_same_features(name):
    workload, rows = FrontEnded(Walks(), name, {}), np.array([7, 2, 3])
    description = workload.survey().description
    stored = dataclasses.replace(
        description, front_end=json.loads(json.dumps(description.front_end))
    )
    for split, raw in (("train", 100 + 7 * SERIES), ("test", 90 + SERIES)):
        here, labels = workload.open(split, rows, description).take(np.arange(3))
        there, _ = FrontEnded(Walks(), name, {}).open(split, rows, stored).take(np.arange(3))
        direct = front_end_of(stored)(torch.from_numpy(raw[rows].astype("f4")).double())
        assert torch.equal(here, there) and torch.equal(here, direct.float())
        assert here.shape[1:] == description.sample_shape and labels.tolist() == [1, 0, 1]


def test_coefficients_keep_their_relative_scale_and_statistics_do_not():
    def spreads(name):
        workload = FrontEnded(Walks(), name, {})
        description, rows = workload.survey().description, np.arange(12)
        x = workload.open("train", rows, description).take(rows)[0].numpy()
        return np.sqrt((((x - description.mean) / description.std) ** 2).mean(0))

    assert np.allclose(spreads("statistics"), 1, atol=1e-4)
    assert np.isclose((spreads("dct") ** 2).mean(), 1) and spreads("dct")[0] > 3 * spreads("dct")[7]


@pytest.mark.parametrize(
    "shape", [(1,), (40,), (1024,), (3, 5), (6, 50), (2, 600), (1, 9000), (1, 8, 8), (3, 2, 99)]
)
def test_every_suggested_front_end_works(shape):
    description = described(shape, std=2)
    for options in suitable_front_ends(description):
        front_end = FRONT_ENDS[options.pop("name")](description, **options)
        assert front_end(torch.ones(2, *shape)).isfinite().all()
    assert bool(suitable_front_ends(description)) == (shape != (1,))


@pytest.mark.parametrize(
    ("name", "description", "options", "mend"),
    [
        ("bands", described((1, 8, 8)), {}, "Use dct"),
        ("dct", described((9,), vocabulary=5), {}, "not tokens"),
        ("dct", described((2, 9)), {"keep": 10}, "only 9"),
        ("spectrogram", described((999,)), {"window": 100}, "such as 128"),
    ],
)
def test_a_front_end_that_does_not_fit_says_why(name, description, options, mend):
    with pytest.raises(DataError, match=mend):
        FRONT_ENDS[name](description, **options)


def test_front_ends_compete_on_one_workload_and_none_changes_no_id():
    (plain,) = jobs_of(small("sgd"))
    jobs = jobs_of(small("sgd", workload={"front_end": ["none", {"name": "dct", "keep": [2, 3]}]}))
    assert jobs[0].trial_id == plain.trial_id and len({job.trial_id for job in jobs}) == 3
    assert {(j.workload_id, j.spec.workload_label) for j in jobs} == {(plain.workload_id, "digits")}
    assert [job.description.sample_shape for job in jobs] == [(1, 8, 8), (4,), (9,)]
    assert jobs[2].spec.label == "sgd front_end={name:dct,keep:3}"


def specs_of(**workload):
    return expand(load_suite({"workload": workload, "methods": ["sgd"]}))


def test_a_data_sets_model_and_augmentation_give_way_to_a_front_end():
    (spec,) = specs_of(name="cifar10", front_end="dct")
    assert spec.workload.model.name == "mlp" and not spec.workload.layout.augments


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"front_end": "dtc"}, "Did you mean 'dct'"),
        ({"frontend": "dct"}, "Did you mean 'front_end'"),
        ({"front_end": {"keep": 3}}, "'name' is missing"),
        ({"front_end": {"name": "dct", "keep": 0}}, "keep: 0"),
        ({"front_end": "dct", "name": "quadratic"}, "takes no front end"),
    ],
)
def test_a_wrong_front_end_is_refused(keys, message):
    with pytest.raises(SuiteError, match=message):
        specs_of(**{"name": "digits"} | keys)
