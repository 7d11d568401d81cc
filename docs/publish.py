"""Copies a search into `published/`: python -m docs.publish RUN NAME [--messages]

It keeps `best.yaml` and the trials that have test scores, with their tallies in one file. Links
need the plans' messages too. Paths lose the folder of the data, which means nothing elsewhere.
"""

import json
import os
import shutil
import sys
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from results.storage import read_table, write_table
from workloads.datasets.published import data_folder

_STAGES = ("final", "alone", "pilot")
#: The sums that only one metric needs. They take most of the room, so the others go without them.
_ONLY_FOR = {"guessed": "f1", "loss": "loss", "area": "auc", "area_shift": "auc"}


def publish(run: Path, folder: Path, with_messages: bool = False) -> None:
    def portable(text: str) -> str:
        return text.replace(f"{data_folder()}{os.sep}", "")

    shutil.rmtree(folder, ignore_errors=True)
    (folder / "messages").mkdir(parents=True)
    for name in ("curves", "trials"):
        table, about = read_table(run, name)
        rows = [
            {key: portable(cell) if isinstance(cell, str) else cell for key, cell in row.items()}
            for row in table.to_pylist()
            if row["stage"] in _STAGES
        ]
        write_table(folder, name, rows, json.loads(portable(json.dumps(about))))
    (folder / "best.yaml").write_text(portable((run / "best.yaml").read_text("utf-8")), "utf-8")
    done = [row for row in rows if row["status"] == "done"]
    _join_tallies(run, folder, [row["trial_id"] for row in done], done[0]["metric"])
    for row in done:
        if with_messages and row["stage"] == "final":
            shutil.copy(run / "messages" / f"{row['trial_id']}.parquet", folder / "messages")
    (folder / ".daqubench-files").unlink()


def _join_tallies(run: Path, folder: Path, trial_ids: list[str], metric: str) -> None:
    tables = [read_table(run / "tallies", trial_id)[0] for trial_id in trial_ids]
    table = pa.concat_tables(
        own.append_column("trial_id", pa.repeat(trial_id, len(own)))
        for own, trial_id in zip(tables, trial_ids, strict=True)
    )
    for name in (name for name, needed_by in _ONLY_FOR.items() if needed_by != metric):
        empty = pa.nulls(len(table), table[name].type)
        table = table.set_column(table.column_names.index(name), name, empty)
    pq.write_table(table, folder / "tallies.parquet", compression="zstd", compression_level=19)


if __name__ == "__main__":
    run, name, *flags = sys.argv[1:]
    publish(Path(run), Path(__file__).parent / "published" / name, "--messages" in flags)
