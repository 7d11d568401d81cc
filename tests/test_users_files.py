"""What we did not write, or what was edited since, is never replaced or deleted in silence."""

import errno
import os
from pathlib import Path

import pytest

from results import ResultsError
from results.files import RECORD, adopt, write_files

OLD = {"a.h": b"old a", "src/b.c": b"old b", "gone/c.c": b"old c"}
NEW = {"a.h": b"new a", "src/b.c": b"new b", "more/d.c": b"new d"}


def contents(folder):
    paths = [path for path in folder.rglob("*") if path.is_file() and path.name != RECORD]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def test_a_writer_replaces_all_of_its_own_files_and_no_others(tmp_path):
    write_files(tmp_path, OLD, "export")
    write_files(tmp_path, {"p 1.csv": b"predicted"}, "predict")
    (tmp_path / "src/mine.c").write_bytes(b"mine")
    write_files(tmp_path, NEW, "export", whole=True)
    assert contents(tmp_path) == NEW | {"p 1.csv": b"predicted", "src/mine.c": b"mine"}
    assert not (tmp_path / "gone").exists()
    with pytest.raises(ResultsError, match=r"a\.h"):
        write_files(tmp_path, {"a.h": b"predicted"}, "predict")


@pytest.mark.parametrize("name", ["a.h", "gone/c.c", "more/d.c"])
def test_a_users_file_stops_the_writer_or_is_moved_aside_with_a_warning(tmp_path, name):
    write_files(tmp_path, OLD, "export")
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(b"mine")
    with pytest.raises(ResultsError, match=Path(name).name):
        write_files(tmp_path, NEW, "export", whole=True)
    assert contents(tmp_path) == OLD | {name: b"mine"}

    warned = []
    write_files(tmp_path, NEW, "export", warn=warned.append, whole=True)
    assert contents(tmp_path) == NEW | {f"kept-1/{name}": b"mine"}
    assert len(warned) == 1 and name in warned[0] and "kept-1" in warned[0]


@pytest.mark.parametrize(("step", "calls"), [("fsync", 3), ("replace", 6)])
def test_a_folder_stays_as_it_was_wherever_the_disk_fills(tmp_path, monkeypatch, step, calls):
    write_files(tmp_path, OLD, "export")
    (tmp_path / "a.h").write_bytes(b"mine")
    real = getattr(os, step)
    for failing in range(calls):
        count = iter(range(100))

        def full(*arguments, count=count, failing=failing):
            if next(count) == failing:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(*arguments)

        monkeypatch.setattr(os, step, full)
        with pytest.raises(ResultsError, match="No space"):
            write_files(tmp_path, NEW, "export", warn=print, whole=True)
        assert contents(tmp_path) == OLD | {"a.h": b"mine"}


def test_a_file_of_an_earlier_release_is_adopted_but_an_edit_is_not(tmp_path):
    (tmp_path / "t").write_bytes(b"earlier")
    adopt(tmp_path, "t", "run")
    write_files(tmp_path, {"t": b"now"}, "run")
    (tmp_path / "t").write_bytes(b"edited")
    adopt(tmp_path, "t", "run")
    with pytest.raises(ResultsError):
        write_files(tmp_path, {"t": b"later"}, "run")


def test_a_record_reaches_nothing_outside_its_folder(tmp_path):
    write_files(tmp_path, {"a.h": b"outside"}, "export")
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / RECORD).write_text((tmp_path / RECORD).read_text().replace("a.h", "../a.h"))
    write_files(tmp_path / "in", NEW, "export", whole=True)
    assert (tmp_path / "a.h").read_bytes() == b"outside"
