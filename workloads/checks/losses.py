"""Names the readings, files, nodes and classes that are in a table but not in its samples."""

import numpy as np

from workloads.readers.table import Table, listed
from workloads.tables.columns import Column, Text
from workloads.tables.options import TableOptions
from workloads.tables.splits import TRAIN, Candidates, Holders


def _absent(column: Text, among: np.ndarray, present: np.ndarray) -> list[str]:
    """The values whose codes are `among` those, and not `present`."""
    return [str(value) for value in column.values[np.setdiff1d(among[among >= 0], present)]]


def name_short_runs(table: Table, short: np.ndarray, used: np.ndarray) -> None:
    """`short` are rows that no window fits, and `used` has a row of each window."""
    if not len(short):
        return
    table.notes.append(f"Left out {len(short):,} readings in stretches too short for a window.")
    if table.file_of_row is not None:
        files = Text(np.array(table.files), table.file_of_row)
        if lost := _absent(files, files.codes[short], files.codes[used]):
            table.warnings.append(f"No window fits into {listed(lost)}. A lower `window` may.")


def name_lost_nodes(
    table: Table,
    holders: Holders,
    samples: Candidates,
    train: np.ndarray,
    options: TableOptions,
) -> None:
    if holders.nodes is None or samples.nodes is None:
        return
    nodes, codes = holders.nodes, samples.nodes.codes
    owners = nodes.codes if holders.parts is None else nodes.codes[holders.parts == TRAIN]
    own = codes if samples.parts is None else codes[samples.parts == TRAIN]
    if empty := _absent(nodes, owners, own):
        why = (
            "they have no unbroken window"
            if options.window_length
            else "all their rows lack a value"
        )
        table.warnings.append(f"{len(empty):,} nodes are left out, as {why}: {listed(empty)}.")
    if options.hold_out != "nodes" and (held := _absent(nodes, own, codes[train])):
        table.warnings.append(
            f"{len(held):,} nodes do not train, as all their samples are held out or overlap "
            f"those that are: {listed(held)}. With `hold_out: latest`, each keeps some."
        )


def name_lost_classes(
    table: Table,
    labels: Column,
    samples: Candidates,
    train: np.ndarray,
    test: np.ndarray,
    options: TableOptions,
) -> None:
    if not isinstance(labels, Text):
        return
    trained, tested = samples.labels[train], samples.labels[test]
    if lost := _absent(labels, labels.codes, np.concatenate([trained, tested])):
        warning = f"No sample has the classes {listed(lost)}, though some rows do."
        if options.window and _absent(labels, labels.codes, samples.labels):
            warning += " A lower `window` may keep them."
        table.warnings.append(warning)
    if len(test) and (untested := _absent(labels, trained, tested)):
        is_drawn = options.hold_out == "rows" and samples.parts is None  # so they are just rare
        (table.notes if is_drawn else table.warnings).append(
            f"No test sample has the classes {listed(untested)}, so the score ignores them."
            + " The recordings do not end with them."
            * (samples.streams is not None and samples.parts is None)
        )
