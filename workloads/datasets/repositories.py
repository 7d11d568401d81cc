"""Sensor data sets that are downloaded from their makers' repositories, at a fixed commit."""

import hashlib
import io
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np

from workloads.base import DataError, Description, Progress, Samples, Split, Survey, Workload
from workloads.datasets.downloads import data_folder, download, staging
from workloads.datasets.file import File
from workloads.preparation.arrays import Arrays, ArrayWorkload
from workloads.readers.limits import Allowance
from workloads.readers.source import Source
from workloads.registry import register

_WINDOW = 50
_CHANNELS = ("x_acc", "y_acc", "z_acc", "x_gyro", "y_gyro", "z_gyro")


class _Repository(Workload):
    defaults: ClassVar = {"model": "mlp"}
    folder: ClassVar[str]
    url: ClassVar[str]
    pattern: ClassVar[str]  # of the files' names
    sha256: ClassVar[str]  # of their names and contents, as GitHub may pack them anew at any time

    def __init__(self, path: Path | None = None) -> None:
        self.path = path

    def _checked(self, root: Path) -> list[Path]:
        """The set's files at any depth of the folder, by name, if they are the published ones."""
        files, digest = sorted(root.rglob(self.pattern), key=lambda f: f.name), hashlib.sha256()
        for file in files:  # Git may have changed the line ends.
            digest.update(file.name.encode() + file.read_bytes().replace(b"\r\n", b"\n"))
        if digest.hexdigest() != self.sha256:
            raise OSError(f"the {len(files):,} files {self.pattern} are not the published ones")
        return files

    def _files(self, may_download: bool = False, progress: Progress | None = None) -> list[Path]:
        from workloads.readers.listing import members  # late, as it imports pyarrow

        root = Path(self.path or data_folder() / self.folder).expanduser()
        try:
            if may_download and self.path is None and not any(root.rglob(self.pattern)):
                packed = download([self.url], None, self.folder, progress)
                archive = Source(self.url, lambda: io.BytesIO(packed))
                with staging(root) as scratch:
                    for member in members(archive, Allowance(self.url, len(packed))):
                        if Path(member.name).match(self.pattern):
                            (scratch / Path(member.name).name).write_bytes(member.read())
                    self._checked(scratch)
            return self._checked(root)
        except (OSError, DataError) as error:
            mend = f"Empty that folder and unpack {self.url} there, or set `path`."
            raise DataError(f"{self.folder} is not whole in {root} ({error}). {mend}") from None


@register("activity")
class Activity(_Repository, ArrayWorkload):
    """5,080 windows of a phone's motion, 6×50, in 5 activities. 17 people train, 6 others test.

    By Matey-Sanz, Casteleyn and Granell (Data in Brief, 2023), under CC BY 4.0.
    """

    folder, pattern = "activity", "s??_??_sp.csv"
    url = "https://github.com/GeoTecINIT/sp-sw-har-dataset/archive/1408d85a512a53861de7bc4729dee283fff2ea9d.zip"
    sha256 = "c1e18d8f6e562fb11975e9e8a23f8240c93cc2c6765ba30161a2a95373f0fc1b"

    def survey(self, progress: Progress | None = None) -> Survey:
        self._files(may_download=True, progress=progress)
        survey = super().survey(progress)
        return replace(survey, description=replace(survey.description, channel_names=_CHANNELS))

    def load(self) -> Arrays:
        from pyarrow.csv import read_csv

        windows, labels, people = [], [], []
        for file in self._files():
            table = read_csv(file)  # six channels, the time, and the activity
            readings, activities = np.array(table.columns[:6]), table["label"].to_numpy()
            for end in range(_WINDOW, len(table) + 1, _WINDOW):
                names, counts = np.unique(activities[end - _WINDOW : end], return_counts=True)
                windows.append(readings[:, end - _WINDOW : end])
                labels.append(names[counts.argmax()])
                people.append(file.name[:3])
        x, y, nodes = np.array(windows, np.float32), np.array(labels), np.array(people)
        test = np.isin(nodes, np.unique(nodes)[::4])
        return Arrays(x[~test], y[~test], x[test], y[test], nodes[~test], test_nodes=nodes[test])


@register("spoken-digits")
class SpokenDigits(_Repository):
    """3,000 clips of digits at 8 kHz from 6 speakers, tested on each one's takes 0 to 4.

    The Free Spoken Digit Dataset, by Jackson et al., under CC BY-SA 4.0.
    """

    streams = True
    folder, pattern = "spoken-digits", "?_*_*.wav"
    url = "https://github.com/Jakobovski/free-spoken-digit-dataset/archive/26eb9aaf76e81b692f806f9140c2d2777410d7a1.zip"
    sha256 = "9f0fb274e802c22c2b622aeeb048c86b42754271c96bb5bf7339e0dd6feb05c6"

    def survey(self, progress: Progress | None = None) -> Survey:
        self._files(may_download=True, progress=progress)
        return self._clips.survey(progress)

    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        return self._clips.open(split, rows, description)

    @cached_property
    def _clips(self) -> File:
        """The files as clips, which keep their 16 bits."""
        folder = self._files()[0].parent
        tests = folder / "{label}_{node}_[0-4].wav"
        return File(folder / "{label}_{node}_*.wav", test_path=tests)
