"""Pools the seeds of each setting, ranks the settings and compares them with a baseline."""

import numpy as np
import pandas as pd

from results.analysis.targets import FAMILY, SETTING, score, signed, weighted_bits
from results.errors import ResultsError
from results.schema import PARTS

DEFAULT_BASELINE = "sgd"
#: The statuses of a trial that is not done. A pooled table counts each in a column of its name.
MISHAPS = ["diverged", "failed", "incomplete"]

_DESCRIPTION = ["workload_id", "method", "family", "kind", "idealized", "metric", "target"]
_NEAR_MISS = 2  # times its cost is what a method ranks at, if most of its seeds but not all arrived
_HELD = ["constants_bits", "node_memory_bytes"]  # at a node
_PARTS = [f"{part}_bits" for part in PARTS]
_MESSAGE = ["uplink_bits", *_PARTS, "downlink_bits", "samples_seen", "samples_sent", "distortion"]
#: The summary's columns with which every table of costs begins.
LEADING = [*SETTING, "method", "kind", "idealized", "seeds", "reached"]
_COSTS = [
    "epoch",
    "round",
    "uplink_bits",
    *_PARTS,
    "downlink_bits",
    "received_bits",
    "busiest_node_bits",
    "samples_seen",
    "samples_sent",
    "node_forward_samples",
    "node_gradient_samples",
    "agent_gradient_samples",
    "node_seconds",
    "agent_seconds",
    "replay_bytes",
    "node_macs",
    "busiest_node_macs",
]


def pool_seeds(trials: pd.DataFrame, arrived: pd.DataFrame, downlink_weight: float) -> pd.DataFrame:
    """By setting: the means and spreads, and a count of every seed that is not in them."""
    status = trials["status"]
    done = status.eq("done")
    # Until a seed of a setting is done, its latest figures are the best there are.
    any_done = done.groupby([trials[column] for column in SETTING]).transform("any").astype(bool)
    counted = done | (status.eq("incomplete") & ~any_done)
    shows = trials["shows_samples"]
    rounds = arrived["round"].where(arrived["upper_bound"], 1)
    rows = arrived.assign(
        missed=done & ~arrived["reached"],
        **{mishap: status.eq(mishap) for mishap in MISHAPS},
        stopped=trials["stopped"].notna() & trials["stopped"].ne(""),
        final_accuracy=trials["test_accuracy"].where(counted),
        final_loss=trials["test_loss"].where(counted),
        final_score=score(trials, arrived["metric"]).where(counted),
        total_bits=weighted_bits(trials, downlink_weight).where(counted),
        # Before its first evaluation, a trial might have got there in a single round.
        bits_floor=arrived["bits"] / rounds,
        cost_floor=arrived["cost"] / rounds,
        older_search=trials["stage"].eq("final") & ~trials["fixed_stop"].eq(True),
        # Older tables do not say. All their methods but gradient ones showed samples.
        shows_samples=shows.eq(True) | (shows.isna() & trials["kind"].ne("gradient")),
        **{"bits_min": arrived["bits"], "bits_max": arrived["bits"], "cost_max": arrived["cost"]},
        searched=trials["stage"].notna(),
        **trials[["pretrained", "setup_bits", "advice", *_HELD]],
    )
    groups = rows.groupby(SETTING, sort=False)
    finals = ["final_score", "final_accuracy", "final_loss"]
    means = ["bits", "uplink_bits", "downlink_bits", "received_bits", *finals, "total_bits", "cost"]
    parts = [
        groups[_DESCRIPTION].first(),
        groups.size().rename("seeds"),
        groups[["reached", "missed", *MISHAPS, "stopped", "fell_back"]].sum(),
        groups[means].mean(),
        groups[["bits", *finals, "cost"]].std().add_suffix("_std"),
        groups[["bits_min", "bits_floor", "cost_floor"]].min(),
        groups[["bits_max", "cost_max", *_HELD]].max(),
        groups[["upper_bound", "searched", "older_search", "shows_samples"]].any(),
        groups[["pretrained", "setup_bits", "advice", "obstacle"]].first(),
    ]
    return pd.concat(parts, axis=1)


def with_failed_tries(table: pd.DataFrame, trials: pd.DataFrame) -> pd.DataFrame:
    """Adds `failed_tries`: the settings of each row's family that crashed as they were tried.

    A method that a search could not confirm counts as `failed` if that may be the reason.
    """
    if not trials["status"].eq("failed").any():
        return table.assign(failed_tries=0)
    is_candidate = trials["stage"].isin(["try", "confirm"]) | (
        trials["stage"].isna() & (trials["tries"] > 1)
    )
    crashed = trials[is_candidate & trials["status"].eq("failed")]
    families = crashed.assign(confirming=crashed["stage"].eq("confirm")).groupby(FAMILY)
    found = families.agg(settings=("label", "nunique"), confirming=("confirming", "any"))
    found = table[FAMILY].join(found, on=FAMILY)
    count = found["settings"].fillna(0).astype(int)
    is_cause = table["seeds"].eq(0) & (found["confirming"].eq(True) | (2 * count >= table["tries"]))
    return table.assign(failed=table["failed"].mask(is_cause, count), failed_tries=count)


def mean_costs(summary: pd.DataFrame, arrived: pd.DataFrame) -> pd.DataFrame:
    """For each row of the summary, the means over the seeds that reached the target."""
    means = arrived.groupby(SETTING)[_COSTS].mean()
    marks = summary[["upper_bound", "searched", "pretrained", "setup_bits", *_HELD]]
    return summary[LEADING].join(means, on=SETTING).join(marks)


def summarize_rates(rates: pd.DataFrame, baseline: str | None) -> pd.DataFrame:
    """What `daqubench rate` measured: a row a setting, smallest message first."""
    first = [*_DESCRIPTION[:5], "data_dim", "model_dim", "pretrained", "setup_bits"]
    table = rates.groupby(SETTING, sort=False, as_index=False).agg(
        **{column: (column, "first") for column in first},
        messages=("round", "size"),
        **{column: (column, "mean") for column in _MESSAGE},
        uplink_bits_min=("uplink_bits", "min"),
        uplink_bits_max=("uplink_bits", "max"),
        lipschitz=("lipschitz", "max"),
        # Medians, so that one slow message does not set them.
        encode_seconds=("encode_seconds", "median"),
        decode_seconds=("decode_seconds", "median"),
    )
    table["bits_per_sample"] = table["uplink_bits"] / table["samples_seen"]
    table = table.sort_values(["workload", "uplink_bits"], ignore_index=True)
    return with_savings(table, baseline, cost="uplink_bits")


def share_reached(table: pd.DataFrame) -> pd.Series:
    """The share of seeds that reached the target. One that is still running counts neither way."""
    undecided = np.minimum(table["seeds"] - table["reached"], table["incomplete"])
    return table["reached"] / np.maximum(table["seeds"] - undecided, 1)


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Best first within each workload: the feasible, the share of seeds that arrived, the cost."""
    share = share_reached(table)
    # A search stops a trial just beyond the target, so one seed may miss it by the test set's
    # noise alone. That must not hand the win to a method that costs ten times as much.
    is_search = table["searched"].eq(True) & ~table["older_search"].eq(True)
    is_near = is_search & share.between(0.5, 1, inclusive="neither")
    keys = pd.DataFrame(
        {
            "workload": pd.factorize(table["workload"])[0],
            "hopeless": table["reached"].eq(0),
            "blocked": table["obstacle"].notna(),
            "share": -share.mask(is_near, 1),
            "cost": table["cost"].mask(is_near, _NEAR_MISS * table["cost"]),
            "bits": table["bits"],
            "score": -signed(table["final_score"], table["metric"]),
            "loss": table["final_loss"],
        }
    )
    return table.loc[keys.sort_values(list(keys)).index].reset_index(drop=True).copy()


def with_savings(table: pd.DataFrame, baseline: str | None, cost: str = "bits") -> pd.DataFrame:
    """Adds the `baseline`'s label, and the `saving`: its cost over each row's own.

    `table` is ranked, so of several settings that the name fits, the best one is the baseline.
    """
    if baseline is not None and not table.empty and _named(table, baseline).empty:
        names = ", ".join(table["label"].unique())
        raise ResultsError(
            f"The baseline {baseline!r} is not in these results. Choose from {names}."
        )
    table = table.assign(baseline=None, saving=float("nan"))
    for _, rows in table.groupby("workload"):
        reference = _baseline_among(rows, baseline, cost)
        if reference is not None:
            table.loc[rows.index, "baseline"] = reference["label"]
            table.loc[rows.index, "saving"] = reference[cost] / rows[cost].where(rows[cost] > 0)
    return table


def _baseline_among(rows: pd.DataFrame, baseline: str | None, cost: str) -> pd.Series | None:
    if baseline is not None and not (asked := _named(rows, baseline)).empty:
        return asked.iloc[0]
    costed = rows[rows[cost].notna() & rows.get("chosen", True)]
    if not (usual := _named(costed, DEFAULT_BASELINE)).empty:
        return usual.iloc[0]
    return None if costed.empty else costed.loc[costed[cost].idxmax()]


def _named(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """The rows with this label, or else the chosen ones of this family, or else of this method."""
    chosen = rows[rows["chosen"]] if "chosen" in rows else rows
    for candidates, column in ((rows, "label"), (chosen, "family"), (chosen, "method")):
        matches = candidates[candidates[column] == name]
        if not matches.empty:
            break
    return matches
