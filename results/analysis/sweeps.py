"""Runs that sweep a size: the model's h against the sample's d, or the horizon n."""

import math
from itertools import pairwise
from pathlib import PurePath

import numpy as np
import pandas as pd

from results.analysis import verdict
from results.analysis.summary import MISHAPS
from results.analysis.targets import FAMILY, FREE
from results.naming import options_of

KINDS = ("data", "gradient")

# With fewer values of h/d there is no trend to draw, and a section for each is easy to read.
_FEWEST_SHAPES = 3


def crossover_workloads(trials: pd.DataFrame) -> list[str]:
    """The workloads that run the same methods, of both kinds, on a few data sets at several h/d."""
    candidates: dict[frozenset[str], list[pd.Series]] = {}
    for _, rows in trials.groupby("workload", sort=False):
        if set(KINDS) == set(rows["kind"]) and rows["stage"].isna().all():
            candidates.setdefault(frozenset(rows["method"]), []).append(
                rows.sort_values("model_dim").iloc[0]
            )
    swept: list[str] = []
    for rows in map(pd.DataFrame, candidates.values()):
        shapes, data_sets = rows["model_dim"] / rows["data_dim"], rows["config"].map(_data_set)
        if shapes.nunique() >= _FEWEST_SHAPES and len(rows) >= 2 * data_sets.nunique():
            swept += list(rows["workload"])
    return swept


def contests(summary: pd.DataFrame, trials: pd.DataFrame) -> pd.DataFrame:
    """A row a workload, by rising h/d: the best real setting of each kind, and the `winner`.

    `ratio` is the data method's bits over the gradient method's. `kind` is that of the `winner`,
    or of all that tie, and otherwise empty.
    """
    table = []
    for name, ranking in summary.groupby("workload", sort=False):
        own = trials[trials["workload"] == name]
        leaders = ranking[ranking["winner"] | ranking["tie"]]
        row = ranking[[*MISHAPS, "fell_back"]].sum().to_dict() | {
            "workload": name,
            "data_set": _data_set(own["config"].iloc[0]) or name,
            "h_over_d": own["model_dim"].max() / own["data_dim"].max(),
            "seeds": ranking["seeds"].max(),
            "kind": leaders["kind"].iloc[0] if leaders["kind"].nunique() == 1 else "",
            "winner": " and ".join(leaders["method"].unique()),
            "winner_downlink_bits": leaders["downlink_bits"].head(1).mean(),
            "free": FREE.get(verdict.free_guess(ranking), ""),
        }
        real = ranking[(ranking["reached"] > 0) & ~ranking["idealized"]].drop_duplicates("kind")
        for kind, best in real.set_index("kind").reindex(KINDS).iterrows():
            row |= (
                best[["bits", "upper_bound", "reached", "seeds"]].add_prefix(f"{kind}_").to_dict()
            )
        table.append(row)
    frame = pd.DataFrame(table)
    frame["ratio"] = frame["data_bits"] / frame["gradient_bits"]
    return frame.sort_values(["data_set", "h_over_d"], ignore_index=True)


def crossings(table: pd.DataFrame) -> dict[str, float]:
    """By data set, the h/d at which the ratio passes 1, if it does so exactly once.

    It is interpolated on log axes between the two nearest workloads.
    """
    found = {}
    usable = table[(table["ratio"] > 0) & (table["ratio"] < math.inf)]
    for name, rows in usable.groupby("data_set", sort=False):
        points = zip(map(math.log, rows["h_over_d"]), map(math.log, rows["ratio"]), strict=True)
        passes = [
            math.exp(x0 + (x1 - x0) * y0 / (y0 - y1))
            for (x0, y0), (x1, y1) in pairwise(points)
            if (y0 > 0) != (y1 > 0)
        ]
        if len(passes) == 1:
            found[name] = passes[0]
    return found


def _data_set(config: object) -> str:
    options = options_of(config)
    name = options.get("workload.name", "")
    return PurePath(options.get("workload.path", name)).stem if name in ("file", "folder") else name


def theory_workloads(trials: pd.DataFrame) -> list[str]:
    """The workloads whose point is the rate of convergence, and not the bits to a target."""
    trials = trials[~trials["workload"].isin(trials.loc[trials["stage"].notna(), "workload"])]
    has = trials.groupby("workload", sort=False).count() > 0
    measured = has["excess_risk"] | has["gradient_norm"]
    aimless = ~(has["test_accuracy"] | has["target"])
    untuned = trials[~(trials["tries"] > 1)]
    horizons = _horizon(untuned).groupby([untuned[column] for column in FAMILY]).nunique()
    swept = has.index.isin(horizons[horizons > 1].index.get_level_values("workload"))
    not_begun = ~has["test_loss"] & aimless & (measured.any() | swept)
    return list(has.index[(measured & (aimless | swept)) | not_begun])


def convergence(trials: pd.DataFrame) -> pd.DataFrame:
    """A row a family and horizon `n`, with the `error` that the theorems bound.

    Its `quantity` is the excess risk, or the mean of ‖∇L‖² where the optimum is unknown.
    """
    convex = trials.groupby("workload")["excess_risk"].transform("count") > 0
    done = trials["status"].eq("done")
    rows = trials.assign(
        searched=False,
        n=trials["round"].where(done, _horizon(trials)),
        problem=[options_of(config).get("workload.name", "") for config in trials["config"]],
        quantity=convex.map({True: "excess risk", False: "squared gradient norm"}),
        error=trials["excess_risk"].where(convex, trials["gradient_norm"] ** 2).where(done),
        bits_per_sample=(trials["uplink_bits"] / trials["samples_seen"]).where(done),
        share_sent=(trials["samples_sent"] / trials["samples_seen"]).where(done),
        **{status: trials["status"].eq(status) for status in MISHAPS},
    )
    first = ["problem", "kind", "idealized", "model_dim", "quantity", "searched", "pretrained"]
    table = rows.groupby([*FAMILY, "n"], sort=False, dropna=False, as_index=False).agg(
        **{column: (column, "first") for column in first},
        seeds=("seed", "size"),
        **{column: (column, "sum") for column in MISHAPS},
        error=("error", "mean"),
        error_min=("error", "min"),
        error_max=("error", "max"),
        bound=("bound", "mean"),
        bits_per_sample=("bits_per_sample", "mean"),
        share_sent=("share_sent", "mean"),
    )
    order = table.assign(line=table.groupby(FAMILY, sort=False).ngroup()).sort_values(["line", "n"])
    return table.loc[order.index].reset_index(drop=True)


def rates_of_convergence(points: pd.DataFrame) -> pd.DataFrame:
    """A row a family, at its longest finished horizon.

    `slope` is that of log error against log n. `over_bound` counts horizons above the bound.
    """
    rows = []
    for _, line in points.groupby(FAMILY, sort=False):
        finished = line[line["error"].notna()]
        rows.append(
            (line if finished.empty else finished).iloc[-1].to_dict()
            | line[["seeds", *MISHAPS]].sum().to_dict()
            | {
                "slope": log_slope(finished["n"], finished["error"]),
                "over_bound": int((line["error"] > line["bound"]).sum()),
            }
        )
    return pd.DataFrame(rows).rename(columns={"seeds": "trials"})


def growth_with_model(lines: pd.DataFrame) -> pd.DataFrame:
    """Those rows of `rates_of_convergence` whose family ran on one problem at several sizes h."""
    lines = lines[lines["bits_per_sample"] > 0]
    sizes = lines.groupby(["problem", "family"])["model_dim"].transform("nunique")
    return lines[sizes > 1].sort_values("model_dim", kind="stable")


def log_slope(x: pd.Series, y: pd.Series) -> float:
    """The least-squares exponent p in y ∝ xᵖ. NaN without two positive points."""
    usable = (x > 0) & (y > 0) & np.isfinite(y)
    if x[usable].nunique() < 2:
        return float("nan")
    return float(np.polyfit(np.log(x[usable]), np.log(y[usable]), 1)[0])


def _horizon(trials: pd.DataFrame) -> pd.Series:
    planned = [options_of(config).get("train.rounds") for config in trials["config"]]
    return pd.to_numeric(pd.Series(planned, index=trials.index, dtype=object), errors="coerce")
