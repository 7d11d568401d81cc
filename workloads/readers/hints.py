"""What a user tells the readers, and what they tell the user."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal


@dataclass(frozen=True)
class Hints:
    """The options of the workload `file` that readers heed. None leaves it to them."""

    label: str | None = None
    header: bool | tuple[str, ...] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    variable: str | None = None
    skip_lines: int | None = None
    time_axis: Literal["first", "last", "longer"] | None = None
    #: No option. Some stored models take MATLAB's variables as ch1, ch10, ch2.
    text_order: bool = False


@dataclass(frozen=True)
class SideTable:
    """The option `labels`, and the options that name its columns."""

    path: Path
    label: str | None = None
    node: str | None = None
    split: str | None = None


@dataclass
class Remarks:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
