"""`daqubench predict`: a stored model's answers for new rows, as CSV or Parquet."""

import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from rich.console import Console

from harness.commands.terminal import say
from harness.errors import SuiteError
from harness.trained.loading import load_model
from results.files import write_output
from results.presentation.text import inert
from workloads.base import DataError


def predict(
    run: Path,
    rows: str,
    method: str | None,
    out: Path | None,
    workload: str | None = None,
    plugins: Sequence[Path] = (),
) -> None:
    """With no `out`, CSV goes to the standard output, and nothing else does."""
    if out is not None and out.suffix.lower() not in (".csv", ".parquet"):
        raise SuiteError(f"--out {out} names no format. End it in .csv or .parquet.")
    if out is not None and out.exists() and not _holds_predictions(out):
        raise SuiteError(f"{out} exists, and holds no predictions. Choose another --out.")
    model = load_model(run, method, workload=workload, plugins=plugins)
    console = Console(stderr=True)
    with warnings.catch_warnings(record=True) as told:
        try:
            table = model.predict_table(Path(rows))
        except DataError as error:
            raise SuiteError(str(error)) from None
    for warning in told:
        say(console, f"Warning: {warning.message}", "yellow")
    if out is None:
        sys.stdout.write(_csv(table))
        return
    is_csv = out.suffix.lower() == ".csv"
    write_output(out, _csv(table).encode() if is_csv else table.to_parquet(index=False))
    say(console, f"Wrote {len(table):,} predictions to {out}.")


def _holds_predictions(path: Path) -> bool:
    """Only this command's own output is replaced, and never the rows or a run's tables."""
    try:
        is_csv = path.suffix.lower() == ".csv"
        names = [*(pd.read_csv(path, nrows=0) if is_csv else pd.read_parquet(path)).columns]
    except (OSError, ValueError):
        return False
    after = names[names.index("prediction") + 1 :] if "prediction" in names else [""]
    return names[0] in ("row", "file", "node", "first_row") and all(n[:2] == "p_" for n in after)


def _csv(table: pd.DataFrame) -> str:
    texts = [name for name, column in table.items() if column.dtype.kind not in "biufMm"]
    table = table.assign(**{name: table[name].map(inert) for name in texts})
    return table.rename(columns=inert).to_csv(index=False, lineterminator="\n")
