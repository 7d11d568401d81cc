"""Copies a search for publication: python -m docs.publish RUN FOLDER [--messages]

It keeps `best.yaml` and the trials that have test scores, with their tallies in one file. Costs on
a link need `--messages` too. Paths lose the folders of the data and of the code.
"""

import json
import os
import sys
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

import results
from results.files import RECORD
from results.storage import read_table, write_table
from workloads.datasets.published import data_folder

_STAGES = ("final", "alone", "pilot")
#: The sums that only one metric needs. They take most of the room, so the others go without them.
_ONLY_FOR = {"guessed": "f1", "loss": "loss", "area": "auc", "area_shift": "auc"}


def publish(run: Path, folder: Path, with_messages: bool = False) -> None:
    """Replaces the folder's files. The search itself is left as it is."""
    if folder.resolve() == run.resolve():
        raise SystemExit("Publish into another folder than the search's own.")
    folder.mkdir(parents=True, exist_ok=True)
    for name in ("curves", "trials"):
        table, about = read_table(run, name)
        rows = [_portable(row) for row in table.to_pylist() if row["stage"] in _STAGES]
        write_table(folder, name, rows, _portable(about))
    if (run / "best.yaml").exists():
        (folder / "best.yaml").write_text(_portable((run / "best.yaml").read_text()), "utf-8")
    done = [row for row in rows if row["status"] == "done"]
    needless = [name for name, metric in _ONLY_FOR.items() if metric != done[0]["metric"]]
    _join(run, folder, "tallies", [row["trial_id"] for row in done], needless)
    if with_messages:
        _join(run, folder, "messages", [row["trial_id"] for row in done if row["plan"]], [])
    (folder / RECORD).unlink()


def _portable(value: Any) -> Any:
    text = json.dumps(value)
    for folder in data_folder(), Path(results.__file__).parents[1]:
        text = text.replace(json.dumps(f"{folder}{os.sep}")[1:-1], "")
    return json.loads(text)


def _join(run: Path, folder: Path, kind: str, trial_ids: list[str], emptied: list[str]) -> None:
    """Writes those trials' files of that kind as one, with nothing in the `emptied` columns."""
    tables = {trial_id: read_table(run / kind, trial_id)[0] for trial_id in trial_ids}
    table = pa.concat_tables(
        own.append_column("trial_id", pa.repeat(trial_id, len(own)))
        for trial_id, own in tables.items()
    )
    for name in emptied:
        empty = pa.nulls(len(table), table[name].type)
        table = table.set_column(table.column_names.index(name), name, empty)
    pq.write_table(table, folder / f"{kind}.parquet", compression="zstd", compression_level=19)


if __name__ == "__main__":
    run, folder, *flags = sys.argv[1:]
    publish(Path(run), Path(folder), "--messages" in flags)
