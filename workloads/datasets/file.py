"""A user's table, in one file or many."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from workloads.preparation.arrays import Arrays, ArrayWorkload
from workloads.registry import register
from workloads.tables.options import TableOptions

if TYPE_CHECKING:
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

        path = Path(self.path).expanduser()
        test_path = None if self.test_path is None else Path(self.test_path).expanduser()
        table = read_table(path, test_path, self.hints, by_names=self.split is None)
        guess_label(table, self)
        return table

    def load(self) -> Arrays:
        from workloads.tables.roles import to_arrays

        return to_arrays(self.table(), self)

    def _source(self) -> str:
        return str(self.path)
