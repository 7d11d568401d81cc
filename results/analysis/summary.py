"""Pools the seeds of each setting, ranks the settings and compares them with a baseline."""

import numpy as np
import pandas as pd

from results import migrate
from results.analysis import plans
from results.analysis.targets import FAMILY, SETTING, is_short, score, signed, weighted_bits
from results.errors import ResultsError
from results.schema import FIGURES, PARTS

DEFAULT_BASELINE = "sgd"
#: The statuses of a trial that is not done. A pooled table counts each in a column of its name.
MISHAPS = ["diverged", "failed", "incomplete"]

_DESCRIPTION = ["workload_id", "method", "family", "kind", "idealized", "metric", "target"]
_STATED = ["pretrained", "setup_bits", "advice", "validation_score", "test_units", "unit_kind"]
_HELD = ["constants_bits", "node_memory_bytes"]  # at a node
_PARTS = [f"{part}_bits" for part in PARTS]
_MESSAGE = ["uplink_bits", *_PARTS, "downlink_bits", "samples_seen", "samples_sent", "distortion"]
#: The summary's columns with which every table of costs begins.
LEADING = [*SETTING, "method", "plan", "kind", "idealized", "seeds", "reached"]
_QUALITIES = ("test_", "validation_", "train_", "excess_", "gradient_", "clipped_")
_COSTS = [name for name in FIGURES if not name.startswith(_QUALITIES)]


def pool_seeds(trials: pd.DataFrame, arrived: pd.DataFrame, downlink_weight: float) -> pd.DataFrame:
    """By setting: the means and spreads, and a count of every seed that is not in them."""
    status = trials["status"]
    done = status.eq("done")
    # Until a seed of a setting is done, its latest figures are the best there are.
    any_done = done.groupby([trials[column] for column in SETTING]).transform("any").astype(bool)
    counted = done | (status.eq("incomplete") & ~any_done)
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
        older_search=migrate.is_older_search(trials),
        searched=trials["stage"].notna(),
        **{"bits_min": arrived["bits"], "bits_max": arrived["bits"], "cost_max": arrived["cost"]},
        **trials[["shows_samples", *_STATED, *_HELD]],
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
        groups[["upper_bound", "searched", "older_search", "fixed_stop", "shows_samples"]].any(),
        groups[["plan", "obstacle", *_STATED]].first(),
    ]
    table = pd.concat(parts, axis=1)
    gap = (table["target"] - table["validation_score"]).abs()
    return table.assign(shortfall=gap * is_short(table["validation_score"], table))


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


def ranked(table: pd.DataFrame, budgeted: set[str]) -> pd.DataFrame:
    """Best first within each workload, with only the best of a family's plans `chosen`.

    Given settings go by whether they are feasible, the share of seeds that arrived, and the cost.
    Plans keep the order of `plans.best_first`. `budgeted` has the workloads with a budget.
    """
    # A seed that is still running counts neither way.
    undecided = np.minimum(table["seeds"] - table["reached"], table["incomplete"])
    keys = pd.DataFrame(
        {
            "workload": pd.factorize(table["workload"])[0],
            "hopeless": table["reached"].eq(0),
            "blocked": table["obstacle"].notna(),
            "missing": 1 - table["reached"] / np.maximum(table["seeds"] - undecided, 1),
            **table[["cost", "bits"]],
            "score": -signed(table["final_score"], table["metric"]),
            "loss": table["final_loss"],
        }
    )
    keys = migrate.ranked_as_stored(table, keys)
    is_plan = table["plan"].notna()
    keys.loc[is_plan, ["hopeless", "missing"]] = False, 0.0
    keys["hopeless"] |= table["shortfall"] > 0
    order = keys.sort_values(list(keys)).index.to_numpy(copy=True)
    for name, own in table[is_plan].groupby("workload"):
        order[np.isin(order, own.index)] = plans.best_first(own, name in budgeted).index
    table = table.loc[order].reset_index(drop=True)
    is_second = table[FAMILY].assign(is_plan=table["plan"].notna()).duplicated()
    return table.assign(chosen=table["chosen"] & ~(table["plan"].notna() & is_second))


def with_savings(table: pd.DataFrame, baseline: str | None, cost: str = "bits") -> pd.DataFrame:
    """Adds the `baseline`'s label, and the `saving`: its cost over each row's own.

    `table` is ranked, so of several settings that the name fits, the best one is the baseline.
    """
    if baseline is not None and not table.empty and named(table, baseline).empty:
        names = ", ".join(table["label"].unique())
        raise ResultsError(
            f"The baseline {baseline!r} is not in these results. Choose from {names}."
        )
    table = table.assign(baseline=None, saving=float("nan"))
    for _, rows in table.groupby("workload"):
        for _, reference in baseline_among(rows, baseline, cost).iterrows():
            table.loc[rows.index, "baseline"] = reference["label"]
            table.loc[rows.index, "saving"] = reference[cost] / rows[cost].where(rows[cost] > 0)
    return table


def baseline_among(rows: pd.DataFrame, baseline: str | None, cost: str) -> pd.DataFrame:
    """The row that is named, or else that of `sgd`, or else the costliest. Or no row."""
    costed = rows[rows[cost].notna() & rows.get("chosen", True)]
    usual = named(costed, DEFAULT_BASELINE)
    return pd.concat([named(rows, baseline or ""), usual, costed.nlargest(1, cost)]).head(1)


def named(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """The rows with this label, or else the chosen ones of this family, or else of this method."""
    chosen = rows[rows["chosen"]] if "chosen" in rows else rows
    for candidates, column in ((rows, "label"), (chosen, "family"), (chosen, "method")):
        matches = candidates[candidates[column] == name]
        if not matches.empty:
            break
    return matches
