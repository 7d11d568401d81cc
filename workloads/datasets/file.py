"""A user's table, in one file or many."""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from workloads.base import Description, Progress, Samples, Split, Survey
from workloads.preparation.arrays import Arrays, ArrayWorkload
from workloads.readers.source import SideTable
from workloads.registry import register
from workloads.tables.options import TableOptions

if TYPE_CHECKING:
    from workloads.clips.workload import Clips
    from workloads.readers.table import Table


@register("file")
class File(TableOptions, ArrayWorkload):
    """Your own table or recordings: CSV, Excel, Parquet, JSON and more, in a file or a folder."""

    defaults: ClassVar[Mapping[str, Any]] = {"model": "mlp"}

    @property
    def options(self) -> TableOptions:
        return self

    def table(self) -> "Table":
        """All files as one table, before any column is given a role."""
        from workloads.readers.files import read_table
        from workloads.tables.labels import guess_label

        table = read_table(*self._paths(), self.hints, self.split is None, self._side())
        table.length, table.uneven = self.length, self.uneven
        guess_label(table, self)
        return table

    def load(self) -> Arrays:
        from workloads.tables.roles import to_arrays

        return to_arrays(self.table(), self)

    def clips(self) -> "Clips | None":
        """What reads the data if each file is a sample, or None if the data is one table."""
        return self._clips

    @cached_property
    def _clips(self) -> "Clips | None":
        from workloads.clips.workload import Clips

        path, test_path = self._paths()
        clips = Clips(path, test_path, self._side(), self.hints, self, self.length, self.uneven)
        return clips if clips.holds_clips() else None

    @property
    def streams(self) -> bool:  # type: ignore[override]
        return self.clips() is not None

    def survey(self, progress: Progress | None = None) -> Survey:
        return clips.survey(progress) if (clips := self.clips()) else super().survey(progress)

    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        if clips := self.clips():
            return clips.open(split, rows, description)
        return super().open(split, rows, description)

    def _paths(self) -> tuple[Path, Path | None]:
        test_path = None if self.test_path is None else Path(self.test_path).expanduser()
        return Path(self.path).expanduser(), test_path

    def _side(self) -> SideTable | None:
        if self.labels is None:
            return None
        return SideTable(self.labels, self.label, self.node, self.split)

    def _source(self) -> str:
        return str(self.path)
