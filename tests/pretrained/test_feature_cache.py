import sqlite3

import numpy as np
import pytest
import torch
from torch import nn

from harness.training.backbone import Backbone, Cut, FeatureCache
from tests.fake_device import CPU, DEVICE, FakeDevice
from workloads.base import DataError


def rows(numbers):
    return {b"%d" % n: b"%04d" % n * 250 for n in numbers}


def test_the_cache_stays_near_its_limit_and_keeps_the_newest(cache, monkeypatch):
    monkeypatch.setenv("DAQUBENCH_CACHE_GB", "0.0003")
    FeatureCache().write(rows(range(1000)))
    kept = FeatureCache().read(list(rows(range(1000))))
    assert 100 < len(kept) < 300 and kept == rows(range(1000 - len(kept), 1000))


def test_a_damaged_row_is_a_miss(cache):
    features = FeatureCache()
    features.write(rows([1, 2]))
    with sqlite3.connect(features.folder / "cache.db") as database:
        database.execute("UPDATE Cache SET value = zeroblob(1004) WHERE key = ?", [b"1"])
    database.close()
    assert features.read([b"1", b"2"]) == rows([2])


@pytest.mark.parametrize("damaged", ["features", "features/cache.db"])
def test_a_cache_that_cannot_be_used_only_costs_time(cache, damaged):
    (cache / damaged).parent.mkdir(parents=True, exist_ok=True)
    (cache / damaged).write_bytes(b"junk" * 1000)
    features = FeatureCache()
    with pytest.warns(UserWarning, match="DAQUBENCH_CACHE"):
        features.write(rows([1]))
    assert features.read([b"1"]) == {}


def test_the_limit_can_turn_the_cache_off_and_must_be_a_number(cache, monkeypatch):
    monkeypatch.setenv("DAQUBENCH_CACHE_GB", "0")
    FeatureCache().write(rows([1]))
    assert FeatureCache().read([b"1"]) == {} and not cache.exists()
    monkeypatch.setenv("DAQUBENCH_CACHE_GB", "2GB")
    with pytest.raises(DataError, match="Set it to a number"):
        FeatureCache()


def test_a_gpu_takes_samples_in_batches_and_a_samples_company_changes_nothing(monkeypatch):
    monkeypatch.setenv("DAQUBENCH_CACHE_GB", "0")

    def backbone(device):
        def build():
            layers = nn.Conv2d(1, 3, 3), nn.BatchNorm2d(3), nn.Flatten()
            return nn.Sequential(*layers).eval()

        return Backbone(Cut(nn.Identity(), (108,), "three filters"), build, "fp32", device)

    x = torch.from_numpy(np.random.default_rng(0).normal(size=(70, 1, 8, 8))).float()
    alone = backbone(CPU)(x)
    with FakeDevice() as device:
        few = backbone(DEVICE)(x[[69, 3, 40]])
        device.counts.clear()
        together = backbone(DEVICE)(x)
    assert device.counts["waits"] == 2 * 3  # there and back, for each of three batches
    torch.testing.assert_close(together, alone)
    torch.testing.assert_close(few, alone[[69, 3, 40]])
