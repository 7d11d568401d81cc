"""Pools the seeds of each setting, ranks the settings and compares them with a baseline."""

import numpy as np
import pandas as pd

from results import migrate
from results.analysis import plans
from results.analysis.scores import SCORES
from results.analysis.targets import FAMILY, SETTING, is_reported, is_short, score, signed
from results.errors import ResultsError
from results.goal import weighted_bits
from results.links import LinkCost
from results.schema import FIGURES, PARTS

#: The usual baselines: of given settings, and of a search's savings.
DEFAULT_BASELINE, OF_SAVINGS = "sgd", "qsgd"
#: The statuses of a trial that is not done. A pooled table counts each in a column of its name.
MISHAPS = ["diverged", "failed", "incomplete"]

_QUALITIES = ("test_", "validation_", "train_", "excess_", "gradient_", "clipped_")
_SPENT = [name for name in FIGURES if not name.startswith(_QUALITIES)]
_HELD = ["setup_bits", "constants_bits", "node_memory_bytes"]  # at a node
_DESCRIPTION = ["workload_id", "method", "family", "kind", "idealized", "pretrained"]
_STATED = ["validation_score", "test_units", "unit_kind", "senders", "settings", "config"]
_FINALS = ["final_score", "final_accuracy", "final_loss"]
_MESSAGE = ["uplink_bits", *(f"{part}_bits" for part in PARTS), "downlink_bits", "distortion"]
#: How the seeds are pooled, by the statistic.
_POOLED = {
    "first": [*_DESCRIPTION, "metric", "target", "plan", "obstacle", "advice", *_STATED],
    "sum": ["seeds", "reached", "missed", *MISHAPS, "stopped", "fell_back"],
    "max": [*_HELD, "largest_message_bytes"],
    "min": ["bits_min", "bits_floor", "cost_floor"],
    "any": ["upper_bound", "searched", "older_search", "fixed_stop", "shows_samples", "estimated"],
}
_LEADING = [*SETTING, "method", "plan", "kind", "idealized", "seeds", "reached"]
_MARKS = ["upper_bound", "searched", "pretrained"]
_IN_SUMMARY = {"uplink_bits", "downlink_bits", "received_bits", "obstacle"}
#: The pooled table's columns that each view of it shows. The summary has all but the details.
COLUMNS = {
    "costs": [*_LEADING, *_SPENT, *_MARKS, *_HELD],
    "link": [*_LEADING, *LinkCost._fields, "feasible", "winner", "tie", *_MARKS, _HELD[-1]],
    "plans": [
        *("plan", "method", "settings", "senders", "rounds", "uplink_bits", "downlink_bits"),
        *("validation_score", *SCORES, "on_frontier", "recommended", "winner", "tie", "chosen"),
        *("shortfall", *SETTING, "family", "idealized", "metric", "seeds", "test_units", "bits"),
        "cost",
    ],
    "details": sorted({*_SPENT, *LinkCost._fields, "feasible", "config"} - _IN_SUMMARY),
}


def pool_seeds(trials: pd.DataFrame, arrived: pd.DataFrame, downlink_weight: float) -> pd.DataFrame:
    """By setting: the means and spreads, and a count of every seed that is not in them.

    A search's tries are no seeds, so a setting that was only tried has none.
    """
    is_seed = is_reported(trials)
    status = trials["status"].where(is_seed)
    done = status.eq("done")
    # Until a seed of a setting is done, its latest figures are the best there are.
    any_done = done.groupby([trials[column] for column in SETTING]).transform("any").astype(bool)
    ends = trials.assign(metric=arrived["metric"])[done | (status.eq("incomplete") & ~any_done)]
    # Before its first evaluation, a trial might have got there in a single round.
    rounds = arrived["round"].where(arrived["upper_bound"], 1)
    rows = arrived.join(trials[["shows_samples", "pretrained", *_STATED, *_HELD]]).assign(
        seeds=is_seed,
        missed=done & ~arrived["reached"],
        **{mishap: status.eq(mishap) for mishap in MISHAPS},
        stopped=is_seed & trials["stopped"].fillna("").ne(""),
        advice=trials["advice"].where(is_seed),
        final_accuracy=ends["test_accuracy"],
        final_loss=ends["test_loss"],
        final_score=score(ends),
        total_bits=weighted_bits(ends, downlink_weight),
        bits_min=arrived["bits"],
        bits_floor=arrived["bits"] / rounds,
        cost_floor=arrived["cost"] / rounds,
        older_search=migrate.is_older_search(trials),
        searched=trials["stage"].notna(),
    )
    groups = rows.groupby(SETTING, sort=False)
    parts = [groups[columns].agg(statistic) for statistic, columns in _POOLED.items()]
    means = pd.Index(["bits", *_FINALS, "total_bits", "cost", *_SPENT, *LinkCost._fields])
    parts.insert(2, groups[means.difference(pd.concat(parts, axis=1).columns, sort=False)].mean())
    parts.append(groups[["bits", "cost", *_FINALS]].std().add_suffix("_std"))
    parts.append(groups[["bits", "cost"]].max().add_suffix("_max"))
    return pd.concat(parts, axis=1)


def with_tries(table: pd.DataFrame, choices: pd.DataFrame) -> pd.DataFrame:
    """The pooled table with `tries.choices`, and with each plan's `shortfall`."""
    table = table.join(choices).reset_index()
    scores = table["validation_score"]
    table["shortfall"] = (table["target"] - scores).abs() * is_short(scores, table)
    table["validation_score"] = scores.fillna(signed(table.pop("best"), table))
    return table


def with_failed_tries(table: pd.DataFrame, trials: pd.DataFrame) -> pd.DataFrame:
    """Adds `failed_tries`: the settings of each row's family that crashed as they were tried.

    A method that a search left with no seeds counts as `failed` if that may be the reason.
    """
    is_try = trials["stage"].isin(["try", "confirm"]) | trials["stage"].isna() & (trials.tries > 1)
    crashed = trials[is_try & trials["status"].eq("failed")]
    families = crashed.assign(confirming=crashed["stage"].eq("confirm")).groupby(FAMILY)
    found = families.agg(settings=("label", "nunique"), confirming=("confirming", "any"))
    found = table[FAMILY].join(found, on=FAMILY)
    count = found["settings"].fillna(0).astype(int)
    is_cause = table["seeds"].eq(0) & (found["confirming"].eq(True) | (2 * count >= table["tries"]))
    return table.assign(failed=table["failed"].mask(is_cause, count), failed_tries=count)


def summarize_rates(rates: pd.DataFrame, baseline: str | None) -> pd.DataFrame:
    """What `daqubench rate` measured: a row a setting, smallest message first."""
    first = [*_DESCRIPTION, "data_dim", "model_dim", "setup_bits"]
    groups, means = rates.groupby(SETTING, sort=False), [*_MESSAGE, "samples_seen", "samples_sent"]
    table = groups[first].first().assign(messages=groups.size()).join(groups[means].mean())
    table = table.join(groups["uplink_bits"].agg(["min", "max"]).add_prefix("uplink_bits_"))
    table["lipschitz"] = groups["lipschitz"].max()
    # Medians, so that one slow message does not set them.
    table = table.join(groups[["encode_seconds", "decode_seconds"]].median()).reset_index()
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
    order_by = {
        "workload": pd.factorize(table["workload"])[0],
        "hopeless": table["reached"].eq(0),
        "blocked": table["obstacle"].notna(),
        "missing": 1 - table["reached"] / np.maximum(table["seeds"] - undecided, 1),
        **table[["cost", "bits"]],
        "score": -signed(table["final_score"], table),
        "loss": table["final_loss"],
        "as_tried": -signed(table["validation_score"], table),
    }
    keys = migrate.ranked_as_stored(table, pd.DataFrame(order_by))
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
        raise ResultsError(f"There is no baseline {baseline!r}. Choose from {names}.")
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
