"""`daqubench predict`: a stored model's answers for new rows, as CSV or Parquet."""

import os
import sys
import warnings
from pathlib import Path

import pandas as pd
from rich.console import Console

from harness.commands.terminal import say
from harness.errors import SuiteError
from harness.trained.model import TrainedModel
from harness.trained.scoring import score_table
from results.files import require_room, write_files
from results.presentation.text import inert
from workloads.base import DataError


def predict(model: TrainedModel, rows: Path, out: Path | None) -> None:
    """With no `out`, CSV goes to the standard output, and nothing else does."""
    if out is not None:
        if out.suffix.lower() not in (".csv", ".parquet"):
            raise SuiteError(f"--out {out} names no format. End it in .csv or .parquet.")
        require_room(out.parent, [out.name], "predict")
    console = Console(stderr=True)
    try:
        table = model.predict_table(rows, labelled=True)
        scores = score_table({"model": table}, model.description)
    except DataError as error:  # Faulty labels must not keep anyone from the predictions.
        table, scores = model.predict_table(rows), f"There is no score: {error}"
    table = table.drop(columns=["device", "label"], errors="ignore")
    if out is None:
        _print(_csv(table))
    else:
        is_csv = out.suffix.lower() == ".csv"
        content = _csv(table).encode() if is_csv else table.to_parquet(index=False)
        write_files(out.parent, {out.name: content}, "predict")
        say(console, f"Wrote {len(table):,} predictions to {out}.")
    if scores:
        say(console, scores)


def _print(text: str) -> None:
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        # Python would try the rest once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise SuiteError(f"the predictions cannot be written: {error.strerror}.") from None


def _csv(table: pd.DataFrame) -> str:
    texts = [name for name, column in table.items() if column.dtype.kind not in "biufMm"]
    values = {value for name in texts for value in table[name].unique() if isinstance(value, str)}
    changed = [f"{value!r} as {inert(value)}" for value in sorted(values) if inert(value) != value]
    if changed:
        more = " and so on" * (len(changed) > 5)
        why = "so that no spreadsheet runs it. A .parquet file keeps text as it is."
        warnings.warn(f"the CSV has {', '.join(changed[:5])}{more}, {why}", stacklevel=1)
    table = table.assign(**{name: table[name].map(inert) for name in texts})
    return table.rename(columns=inert).to_csv(index=False, lineterminator="\n")
