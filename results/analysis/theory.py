"""Runs that sweep the horizon n, to measure a rate of convergence against its theorem."""

import numpy as np
import pandas as pd

from results.analysis.summary import MISHAPS
from results.analysis.targets import FAMILY
from results.naming import options_of


def is_of_theory(trials: pd.DataFrame) -> pd.Series:
    """Marks the trials of workloads whose point is the rate of convergence, and not a target."""
    has = trials.groupby("workload", sort=False).count() > 0
    measured = has["excess_risk"] | has["gradient_norm"]
    aimless = ~(has["test_accuracy"] | has["target"])
    untuned = trials[~(trials["tries"] > 1) & trials["stage"].isna()]
    horizons = _horizon(untuned).groupby([untuned[column] for column in FAMILY]).nunique()
    swept = has.index.isin(horizons[horizons > 1].index.get_level_values("workload"))
    not_begun = ~has["test_loss"] & aimless & (measured.any() | swept)
    is_theory = ((measured & (aimless | swept)) | not_begun) & ~has["stage"]
    return trials["workload"].isin(has.index[is_theory])


def convergence(trials: pd.DataFrame) -> pd.DataFrame:
    """A row a family and horizon `n`, with the `error` that the theorems bound.

    Its `quantity` is the excess risk, or the mean of ‖∇L‖² where the optimum is unknown. `slope`
    is the family's, of log error against log n.
    """
    convex = trials.groupby("workload")["excess_risk"].transform("count") > 0
    done = trials["status"].eq("done")
    rows = trials.assign(
        n=trials["round"].where(done, _horizon(trials)),
        quantity=convex.map({True: "excess risk", False: "squared gradient norm"}),
        error=trials["excess_risk"].where(convex, trials["gradient_norm"] ** 2).where(done),
        bits_per_sample=(trials["uplink_bits"] / trials["samples_seen"]).where(done),
        share_sent=(trials["samples_sent"] / trials["samples_seen"]).where(done),
        line=trials.groupby(FAMILY, sort=False).ngroup(),
        **{status: trials["status"].eq(status) for status in MISHAPS},
    )
    groups = rows.groupby(["line", "n"], dropna=False)
    table = groups[[*FAMILY, "kind", "idealized", "model_dim", "quantity", "pretrained"]].first()
    table = table.join(groups[["error", "bound", "bits_per_sample", "share_sent"]].mean())
    table = table.join(groups["error"].agg(["min", "max"]).add_prefix("error_"))
    table = table.join(groups[MISHAPS].sum()).reset_index()
    slopes = {line: _log_slope(own["n"], own["error"]) for line, own in table.groupby("line")}
    return table.assign(slope=table["line"].map(slopes), searched=False)


def longest_horizons(points: pd.DataFrame) -> pd.DataFrame:
    """A row a family, at its longest finished horizon, with all its mishaps and `over_bound`."""
    points = points.assign(over_bound=points["error"] > points["bound"])
    totals = points.groupby("line")[[*MISHAPS, "over_bound"]].transform("sum")
    finished_last = points.assign(**totals).sort_values("error", key=pd.notna, kind="stable")
    return finished_last.drop_duplicates("line", keep="last").sort_index()


def _log_slope(x: pd.Series, y: pd.Series) -> float:
    """The least-squares exponent p in y ∝ xᵖ. NaN without two positive points."""
    usable = (x > 0) & (y > 0) & np.isfinite(y)
    if x[usable].nunique() < 2:
        return float("nan")
    return float(np.polyfit(np.log(x[usable]), np.log(y[usable]), 1)[0])


def _horizon(trials: pd.DataFrame) -> pd.Series:
    planned = [options_of(config).get("train.rounds") for config in trials["config"]]
    return pd.to_numeric(pd.Series(planned, index=trials.index, dtype=object), errors="coerce")
