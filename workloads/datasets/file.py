"""A user's table or clips, in one file or many."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from workloads.base import Description, Progress, Samples, Split, Survey
from workloads.preparation.arrays import InMemory, Stored
from workloads.registry import register
from workloads.tables.options import TableOptions

if TYPE_CHECKING:  # These import pandas, which most workloads do without.
    from workloads.clips.workload import Clips
    from workloads.tables.columns import Columns


@register("file")
class File(TableOptions, InMemory):
    """Your own table or recordings: CSV, Excel, Parquet, JSON and more, in a file or a folder."""

    defaults: ClassVar[Mapping[str, Any]] = {"model": "mlp"}
    #: The table, if the guesser has read it already. Making the samples uses it up.
    opened: "Columns | None" = None

    @cached_property
    def clips(self) -> "Clips | None":
        """What reads the data if each file is a sample, or None if the data is one table."""
        from workloads.clips.listing import holds_clips
        from workloads.clips.workload import Clips

        return Clips(self) if holds_clips(self) else None

    @property
    def streams(self) -> bool:  # type: ignore[override]
        return self.clips is not None

    def survey(self, progress: Progress | None = None) -> Survey:
        return self.clips.survey(progress) if self.clips else super().survey(progress)

    def open(self, split: Split, rows: np.ndarray, description: Description) -> Samples:
        opened = self.clips.open if self.clips else super().open
        return opened(split, rows, description)

    def _stored(self) -> Stored:
        from workloads.tables.roles import Roles
        from workloads.tables.training import open_table, stored_samples

        columns, self.opened = self.opened or open_table(self), None
        return stored_samples(Roles(columns, self))
