"""The search's sampler against random draws from the same spaces, at equal tries.

    python -m benchmarks.search [NAME...] [--seeds N] [--methods NAME,NAME] [--out DIR]

Names are those of the suite `sensors`. Both samplers are confirmed and reported alike. It takes
two searches for each data set and seed, so `make bench` skips it.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from harness.api import Context
from harness.display import Display
from harness.from_data.opening import open_suite
from harness.from_data.series import Entry, open_series
from harness.search.sampler import at_random, guided
from harness.search.stages import search_suite
from results.presentation.text import factor

_SAMPLERS = {"search": guided, "random": at_random}
_SEEDS_APART = 100  # so that no two searches share a seed, and none has the published ones
_DATA = ["activity", "bearings", "spoken", "air", "mushrooms"]
_METHODS = "prototypes,subsample,daqusgd,stc"


def searches(name: str, entry: Entry, seed: int, methods: list[str], out: Path) -> pd.DataFrame:
    """A row for each sampler and method. What an earlier command finished is read."""
    context, rows = Context("local", None, Display(), {}), []
    for sampler, draw in _SAMPLERS.items():
        stored = out / f"{name}-{seed}-{sampler}.parquet"
        if not stored.exists():
            folder = out / f"{name}-{seed}"  # shared, so that the reference runs once
            keys = entry.overrides | {"seeds": seed, "methods": methods}
            suite, _ = open_suite("search", entry.data, folder, keys, context)
            summary = search_suite(suite, folder, context, sampler=draw).summary()
            summary[["family", "bits", "reached", "seeds"]].to_parquet(stored)
        rows.append(pd.read_parquet(stored).assign(data=name, search=seed, sampler=sampler))
    return pd.concat(rows)


def table_row(title: str, rows: pd.DataFrame) -> str:
    """Only searches in which both samplers reached the target give a ratio."""
    bits = rows.pivot(index=["data", "search", "family"], columns="sampler", values="bits")
    logs = np.log(bits["random"] / bits["search"]).dropna()
    reached = rows.groupby("sampler")["reached"].sum()
    cells = [title, len(logs), factor(np.exp(logs.mean())), factor(np.exp(logs.sem()))]
    return f"| {' | '.join(map(str, [*cells, *reached[list(_SAMPLERS)]]))} |"


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("names", nargs="*", default=_DATA)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--methods", default=_METHODS)
    parser.add_argument("--out", type=Path, default=Path("runs/sampler"))
    arguments = parser.parse_args()

    series, methods = open_series("sensors"), arguments.methods.split(",")
    assert series is not None
    rows = pd.concat(
        searches(name, series.entries[name], _SEEDS_APART * number, methods, arguments.out)
        for number in range(1, arguments.seeds + 1)
        for name in arguments.names
    )
    print("| | Pairs | Saving | Standard error | Final seeds at the target | With random draws |")
    print("|---|--:|--:|--:|--:|--:|")
    for column in ("family", "data"):
        for title, own in rows.groupby(column):
            print(table_row(f"`{title}`", own))
    print(table_row("All", rows))


if __name__ == "__main__":
    main()
