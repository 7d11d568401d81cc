"""What a search tried. Nothing here reads a test figure."""

from typing import Any

import pandas as pd

from results.analysis.targets import FAMILY, SETTING, arrivals, merit, signed, tried
from results.errors import ResultsError


def weight(metadata: list[dict[str, Any]], asked: float | None) -> float:
    """The downlink's weight: the one asked for, or else the one that the search minimized with."""
    if asked is not None:
        return asked
    searches = [about["search"] for about in metadata if about.get("search")]
    used = {float(each.get("downlink_weight") or 0) for each in searches}
    if len(used) > 1:
        raise ResultsError("The searches weigh the downlink differently. Give the weight to use.")
    return max(used, default=0.0)


def tries(
    curves: pd.DataFrame, trials: pd.DataFrame, aims: pd.DataFrame, downlink_weight: float
) -> pd.DataFrame:
    """A row a try, in the order of the draws, with its `number` within its family.

    `validation_bits` are its bits to the target, `best_so_far` the fewest of those up to this try,
    and `validation_score` the best figure that it ever had.
    """
    curves, trials = tried(curves), tried(trials)
    rows = arrivals(curves, trials, aims, downlink_weight, "validation")
    merits = merit(curves, curves["workload"].map(aims["metric"]), "validation")
    best = rows["trial_id"].map(merits.groupby(curves["trial_id"]).max())
    rows = rows.assign(
        number=rows.groupby(FAMILY).cumcount() + 1,
        validation_bits=rows["bits"],
        validation_score=signed(best.astype(float), rows["metric"]),
    )
    families = [rows[column] for column in FAMILY]
    rows["best_so_far"] = rows["bits"].groupby(families).cummin().groupby(families).ffill()
    return rows


def with_tries(
    table: pd.DataFrame,
    curves: pd.DataFrame,
    trials: pd.DataFrame,
    aims: pd.DataFrame,
    downlink_weight: float,
) -> pd.DataFrame:
    """The pooled `table`, and a row with no seeds for each setting that was only tried.

    Of those, a family's best is `chosen` if the family has no `final` trials, so that no method
    drops out of the summary.
    """
    own = ["validation_bits", "validation_score"]
    if tried(trials).empty:
        return table.assign(**dict.fromkeys(own, float("nan")))
    drawn = tries(curves, trials, aims, downlink_weight)
    best_first = drawn.assign(shortfall=-signed(drawn["validation_score"], drawn["metric"]))
    best_first = best_first.sort_values(["validation_bits", "shortfall"], kind="stable")
    settings = best_first.drop_duplicates(SETTING)
    table = table.merge(settings[[*SETTING, *own]], how="left", on=SETTING)

    rest = settings[~_is_among(settings, table, SETTING)]
    described = [*SETTING, "workload_id", "method", "family", "kind", "idealized", "metric"]
    rest = rest[[*described, "target", *own]].assign(
        **dict.fromkeys(table.select_dtypes("integer").columns.difference(["setup_bits"]), 0),
        **trials.loc[rest.index, ["pretrained", "setup_bits"]],
        upper_bound=False,
        searched=True,
        chosen=~rest.duplicated(FAMILY) & ~_is_among(rest, table[table["searched"]], FAMILY),
    )
    table = pd.concat([table, rest], ignore_index=True)
    counts = table[FAMILY].join(drawn.groupby(FAMILY).size().rename("tries"), on=FAMILY)["tries"]
    table["tries"] = counts.where(table["searched"]).fillna(table["tries"]).astype(int)
    return table


def _is_among(rows: pd.DataFrame, others: pd.DataFrame, keys: list[str]) -> pd.Series:
    found = pd.MultiIndex.from_frame(rows[keys]).isin(pd.MultiIndex.from_frame(others[keys]))
    return pd.Series(found, index=rows.index)
