"""What a search tried. Nothing here reads a test figure."""

import pandas as pd

from results import migrate
from results.analysis.targets import FAMILY, SETTING, is_short, score, signed, weighted_bits

_DESCRIBED = ["workload_id", "method", "family", "kind", "idealized", "pretrained", "setup_bits"]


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
    if not trials["stage"].eq("try").any():
        return table.assign(validation_bits=float("nan"))
    tried = _tried_settings(curves, trials, aims, downlink_weight)
    own = table[SETTING].merge(tried, how="left", on=SETTING)
    table = table.assign(
        validation_bits=own["validation_bits"],
        validation_score=table["validation_score"].fillna(own["validation_score"]),
    )
    rest = tried[~_is_among(tried, table, SETTING)]
    rest = rest.assign(
        **dict.fromkeys(table.select_dtypes("integer").columns.difference(rest.columns), 0),
        **dict.fromkeys(["upper_bound", "fixed_stop", "shows_samples"], False),
        searched=True,
        chosen=~rest.duplicated(FAMILY) & ~_is_among(rest, table[table["searched"]], FAMILY),
    )
    table = pd.concat([table, rest], ignore_index=True)
    counts = tried.groupby(FAMILY)["tries"].sum()
    counts = table[FAMILY].join(counts, on=FAMILY)["tries"]
    return table.assign(tries=counts.where(table["searched"]).fillna(table["tries"]).astype(int))


def _tried_settings(
    curves: pd.DataFrame, trials: pd.DataFrame, aims: pd.DataFrame, downlink_weight: float
) -> pd.DataFrame:
    """A row a setting, best first, with its bits to the target and its best score, over folds."""
    points = curves[curves["stage"].eq("try")].join(aims, on="workload")
    scores = score(points, points["metric"], "validation")
    is_there = scores.notna() & points["target"].notna() & ~is_short(scores, points)
    points = points.assign(
        merit=signed(scores, points["metric"]),
        validation_bits=weighted_bits(points, downlink_weight).where(is_there),
    )
    by_trial = points.groupby("trial_id").agg({"merit": "max", "validation_bits": "min"})
    rows = trials.assign(older_search=migrate.is_older_search(trials))[trials["stage"].eq("try")]
    groups = rows.join(by_trial, on="trial_id").groupby(SETTING, sort=False, as_index=False)
    how = dict.fromkeys([*_DESCRIBED, "older_search"], "first") | dict.fromkeys(by_trial, "mean")
    table = groups.agg(how).join(aims, on="workload").assign(tries=1)
    table = table.sort_values(["validation_bits", "merit"], ascending=[True, False])
    return table.assign(validation_score=signed(table.pop("merit"), table["metric"]))


def _is_among(rows: pd.DataFrame, others: pd.DataFrame, keys: list[str]) -> pd.Series:
    found = pd.MultiIndex.from_frame(rows[keys]).isin(pd.MultiIndex.from_frame(others[keys]))
    return pd.Series(found, index=rows.index)
