import sqlite3
import subprocess
import sys

import pytest

from harness.training.backbone import FeatureCache
from workloads.base import DataError


def rows(numbers):
    return {b"%d" % n: b"%04d" % n * 250 for n in numbers}


def test_the_file_stays_within_its_limit_and_keeps_the_newest(tmp_path):
    cache = FeatureCache(tmp_path, limit=300_000)
    for start in range(0, 1000, 100):
        cache.write(rows(range(start, start + 100)))
    kept = cache.read(list(rows(range(1000))))
    assert len(kept) > 200 and kept == rows(range(1000 - len(kept), 1000))
    cache.close()
    assert sum(file.stat().st_size for file in tmp_path.iterdir()) <= 300_000


def test_a_kill_in_the_middle_of_a_write_loses_only_that_write(tmp_path):
    cache = FeatureCache(tmp_path)
    cache.write(rows(range(10)))
    cache.close()
    killed = (
        "import os, sqlite3, sys; db = sqlite3.connect(sys.argv[1]);"
        "db.execute('PRAGMA cache_size = 1');"
        "db.execute('UPDATE features SET value = zeroblob(100000)'); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", killed, cache.file]).returncode == 9
    cache.write(rows([10]))
    assert cache.read(list(rows(range(12)))) == rows(range(11))


def test_a_damaged_row_is_a_miss(tmp_path):
    cache = FeatureCache(tmp_path)
    cache.write(rows([1, 2]))
    with sqlite3.connect(cache.file) as database:
        database.execute("UPDATE features SET value = zeroblob(1000) WHERE key = ?", [b"1"])
    database.close()
    assert cache.read([b"1", b"2"]) == rows([2])


def test_a_damaged_file_is_started_anew(tmp_path):
    cache = FeatureCache(tmp_path)
    cache.file.write_bytes(b"junk" * 1000)
    assert cache.read([b"1"]) == {}
    cache.write(rows([1]))
    assert cache.read([b"1"]) == rows([1])


def test_a_folder_that_cannot_be_written_only_costs_time(tmp_path):
    (tmp_path / "file").touch()
    cache = FeatureCache(tmp_path / "file")
    with pytest.warns(UserWarning, match="DAQUBENCH_CACHE"):
        cache.write(rows([1]))
    assert cache.read([b"1"]) == {}


def test_the_limit_can_turn_the_cache_off_and_must_be_a_number(cache, monkeypatch):
    monkeypatch.setenv("DAQUBENCH_CACHE_GB", "0")
    FeatureCache().write(rows([1]))
    assert FeatureCache().read([b"1"]) == {} and not cache.exists()
    monkeypatch.setenv("DAQUBENCH_CACHE_GB", "2GB")
    with pytest.raises(DataError, match="Set it to a number"):
        FeatureCache()
