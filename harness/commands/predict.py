"""`daqubench predict`: a stored model's answers for new rows, as CSV or Parquet."""

import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from rich.console import Console

from harness.commands.terminal import say
from harness.errors import SuiteError
from harness.trained.loading import load_model
from results.files import require_room, write_files
from results.presentation.text import inert


def predict(
    run: Path,
    rows: str,
    method: str | None,
    out: Path | None,
    workload: str | None = None,
    plugins: Sequence[Path] = (),
    plan: int | None = None,
) -> None:
    """With no `out`, CSV goes to the standard output, and nothing else does."""
    if out is not None and out.suffix.lower() not in (".csv", ".parquet"):
        raise SuiteError(f"--out {out} names no format. End it in .csv or .parquet.")
    if out is not None:
        require_room(out.parent, [out.name], "predict")
    model = load_model(run, method, plan=plan, workload=workload, plugins=plugins)
    table, console = model.predict_table(Path(rows)), Console(stderr=True)
    if out is None:
        _print(_csv(table))
    else:
        is_csv = out.suffix.lower() == ".csv"
        content = _csv(table).encode() if is_csv else table.to_parquet(index=False)
        write_files(out.parent, {out.name: content}, "predict")
        say(console, f"Wrote {len(table):,} predictions to {out}.")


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
    changed = {value: inert(value) for value in sorted(values) if inert(value) != value}
    if changed:
        listed = ", ".join(f"{value!r} as {shown}" for value, shown in [*changed.items()][:5])
        warnings.warn(
            f"the CSV has {listed}{' and so on' * (len(changed) > 5)}: an apostrophe keeps a "
            "spreadsheet from running text, and control characters are spelt out. For the text "
            "as it is, give --out a .parquet file.",
            stacklevel=1,
        )
    table = table.assign(**{name: table[name].map(inert) for name in texts})
    return table.rename(columns=inert).to_csv(index=False, lineterminator="\n")
