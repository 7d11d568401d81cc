"""A suite that holds `searches`: several data sets, each of which is searched as bare data is."""

import re
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import results
from compressors.options import unknown
from harness.config.sources import is_data
from harness.config.suite import SERIES_KEY, anchored, dotted, read_suite
from harness.display import Display
from harness.errors import SuiteError, too_short
from workloads.datasets.downloads import data_folder
from workloads.readers.patterns import found_files, is_pattern

_NAME = re.compile(r"\w[\w.-]*")  # It names a folder.
_PATH_KEYS = ("workload.test_path", "workload.weights", "workload.labels", "plugins")


class Entry(NamedTuple):
    data: Path
    overrides: dict[str, Any]  # under dotted keys


class Series(NamedTuple):
    name: str
    entries: dict[str, Entry]

    def search(
        self,
        once: Callable[..., results.Run],
        folder: Path,
        overrides: Mapping[str, Any],
        display: Display,
        *,
        tries: int | None,
        minutes: float | None,
        began: float,
    ) -> results.Run:
        """`once` searches one data set. Each gets an equal share of the time that is left."""
        for done, (name, entry) in enumerate(self.entries.items()):
            display.note(f"Searching {name}, {done + 1} of {len(self.entries)}.")
            share, now = minutes, time.monotonic()
            if minutes and minutes > 0:
                share = (minutes - (now - began) / 60) / (len(self.entries) - done)
                if share <= 0:
                    raise too_short(f"reach {name}")
            keys = {**entry.overrides, **overrides}
            try:
                once(entry.data, folder / name, keys, tries=tries, minutes=share, began=now)
            except SuiteError as error:
                raise SuiteError(f"{SERIES_KEY}.{name}: {error}") from error
        return results.load(*(folder / name for name in self.entries))


def open_series(source: Any) -> Series | None:
    """None for data, and for an ordinary suite. All the data is found before any is searched."""
    if is_data(source):
        return None
    name, folder, given = read_suite(source)
    if SERIES_KEY not in given:
        return None
    for key in sorted(given.keys() - {SERIES_KEY, "version"}):
        raise SuiteError(f"{unknown('key', key, [SERIES_KEY])}. Move it into each search.")
    entries = given[SERIES_KEY]
    if not isinstance(entries, dict) or not entries:
        raise SuiteError(f"{SERIES_KEY} must map names to searches, as in `a: {{data: a.csv}}`")
    return Series(name, {key: _entry(key, each, folder) for key, each in entries.items()})


def _entry(name: str, given: Any, folder: Path) -> Entry:
    where = f"{SERIES_KEY}.{name}"
    if not _NAME.fullmatch(name):
        raise SuiteError(f"{where}: a name is made of letters, digits, `_`, `-` and `.`")
    if not isinstance(given, dict) or not isinstance(given.get("data"), str):
        raise SuiteError(f"{where} needs `data`: a file, a folder or a pattern.")
    data, places = given["data"], [folder, data_folder()]
    path = next(filter(_exists, (place / Path(data).expanduser() for place in places)), None)
    if path is None:
        told = f"{where}: {data} is in neither {places[0]} nor {places[1]}."
        raise SuiteError(f"{told} Put it there, or set DAQUBENCH_DATA to its folder.")
    keys = dotted({key: value for key, value in given.items() if key != "data"})
    return Entry(path, keys | {k: anchored(folder, keys[k]) for k in _PATH_KEYS if k in keys})


def _exists(path: Path) -> bool:
    return any(found_files(path)) if is_pattern(path) else path.exists()
