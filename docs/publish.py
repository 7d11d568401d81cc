"""Copies a search into `published/`: python -m docs.publish RUN NAME

It keeps the tables, `best.yaml` and the final trials' messages, which are all that a page needs.
Paths lose the folder of the data, which means nothing on another machine.
"""

import json
import os
import shutil
import sys
from pathlib import Path

import results
from results.storage import read_table, write_table
from workloads.datasets.published import data_folder


def publish(run: Path, folder: Path) -> None:
    def portable(text: str) -> str:
        return text.replace(f"{data_folder()}{os.sep}", "")

    trials = results.load(run).trials
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "messages").mkdir(parents=True)
    for name in ("trials", "curves"):
        table, about = read_table(run, name)
        rows = [
            {key: portable(cell) if isinstance(cell, str) else cell for key, cell in row.items()}
            for row in table.to_pylist()
        ]
        write_table(folder, name, rows, json.loads(portable(json.dumps(about))))
    (folder / "best.yaml").write_text(portable((run / "best.yaml").read_text("utf-8")), "utf-8")
    for trial_id in trials.trial_id[trials.stage == "final"]:
        shutil.copy(run / "messages" / f"{trial_id}.parquet", folder / "messages")


if __name__ == "__main__":
    run, name = sys.argv[1:]
    publish(Path(run), Path(__file__).parent / "published" / name)
