"""Labels and subjects that lie in files beside the samples, as y_train.txt beside X_train.txt."""

import re
from collections.abc import Container

import pandas as pd

from workloads.base import DataError
from workloads.readers.frames import column_of, declare, declared, name_key, usual_label
from workloads.readers.hints import Hints
from workloads.readers.source import Source


def companions_of(name: str, files: Container[str]) -> dict[str, str]:
    """The `files` that give the label and the subject for the samples in the file `name`."""
    match = re.fullmatch(r"(.*/|)[xX]([_.][^/]+)", name)
    roles = {"Y": "label", "y": "label", "subject": "subject"}
    names = {f"{match[1]}{start}{match[2]}": role for start, role in roles.items() if match}
    return {role: other for other, role in names.items() if other in files}


def add_companions(frame: pd.DataFrame, sources: dict[str, Source], hints: Hints) -> None:
    """Adds the columns of a file's companions, unless it has a label of its own."""
    facts = declared(frame)
    beside = companions_of(facts.name, sources)
    if "label" not in beside or (hints.label is None and usual_label(frame)):
        return
    if hints.label and name_key(hints.label) in map(name_key, frame.columns):
        return
    for role, file in beside.items():
        lines = sources[file].text(hints.encoding, []).strip().split("\n")
        # Names that the user gives under `header` stand in neither file.
        is_bare = isinstance(hints.header, tuple) and len(lines) == len(frame)
        has_heading = facts.has_header and not is_bare
        if len(lines) != len(frame) + has_heading:
            wanted = f"the {role} for each of the {len(frame):,} rows of {facts.name}"
            raise DataError(f"{file} has {len(lines):,} lines, and should give {wanted}.")
        cells = [line.rpartition(",")[2].strip().strip('"') for line in lines]  # after any index
        column = cells[0] if has_heading and cells[0] not in frame.columns else role
        frame[column] = column_of(cells[has_heading:])
        if role == "label":
            declare(frame, label=(column, f"from {file}"))
        else:
            declare(frame, node=column)
