"""One workload's tables: a row a setting, or in a search a row a method."""

from typing import Any

import pandas as pd

from results.analysis.targets import FREE, SETTING, reported
from results.links import DAY
from results.naming import settings_in_words
from results.presentation import text
from results.presentation.findings import Comparison
from results.presentation.table import Table, baseline_note, labels, make_table


def summary_table(comparison: Comparison) -> Table:
    rows, costs = comparison.summary, comparison.costs.reindex(comparison.summary.index)
    settings = list(rows.itertuples())
    searched = comparison.trials[comparison.trials["stage"].notna()]
    words = dict(zip(searched["label"], settings_in_words(searched), strict=True))
    at_nodes = costs["node_forward_samples"] + costs["node_gradient_samples"]
    is_tuned = rows["tries"].max() > 1
    columns = {
        "Method": rows["shown"],
        f"Final {text.metric_name(comparison.metric)}": map(_final, settings),
        "Weighted bits": [_bits(row) for row in settings if comparison.question.weight],
        "Uplink": map(text.bits, rows["uplink_bits"]),
        "Downlink": map(text.bits, rows["downlink_bits"]),
        "Setup": map(text.bits, costs["setup_bits"].where(rows["pretrained"].notna())),
        "Node work": [text.short_count(work) for work in at_nodes if comparison.is_pretrained],
        "Saving": [_saving(row, rows) for row in settings if comparison.shows_saving],
        "Seeds": [f"{row.reached}/{row.seeds}".replace("0/0", text.BLANK) for row in settings],
        "Tries": [str(row.tries) for row in settings if is_tuned],
        "Settings": [text.printable(words.get(label, "")) for label in rows["label"]],
        "Notes": [", ".join(remarks(row)) for row in settings],
    }
    if not comparison.question.weight:
        columns["Uplink"] = map(_bits, settings)
    arrived = "reached the target" if comparison.has_target else "finished"
    notes = {
        baseline_note(rows, comparison.asked_baseline): comparison.shows_saving,
        f"Seeds: those that {arrived}, of those run.": rows["seeds"].any(),
        "± is their standard deviation.": rows["seeds"].max() > 1,
        interval_note(rows): rows["score_low"].notna().any(),
        "Of several tries, the best on validation data is shown.": is_tuned,
        "Setup: the pretrained weights that each node must hold beforehand. Work: samples put "
        "through the model, summed over the nodes.": comparison.is_pretrained,
        f"{text.UPPER_BOUND_NOTE} `eval_every: auto` tells more.": rows["upper_bound"].any(),
        "Fell back: it touched the target, but did not hold it.": rows["fell_back"].any(),
        "An older search: it tuned for one target, and stopped each trial by held-out data, which "
        "a fleet lacks. A new search finds plans for all targets.": rows["older_search"].any(),
        free_note(comparison): True,
    }
    title = f"{text.printable(comparison.workload)}: {comparison.counted} bits {comparison.aim}"
    return make_table("summary", title, columns, text.those(notes), rows)


def interval_note(rows: pd.DataFrame) -> str:
    seeds = text.plural(rows["seeds"].max(), "seed")
    for row in rows[rows["score_low"].notna()].head(1).itertuples():
        return f"Intervals are at 90%, over {seeds} and {units(row)}."
    return "There are no intervals: that takes two test units, and the folder's tallies/."


def units(row: Any) -> str:
    """Words such as `6 test nodes`."""
    return text.plural(int(row.test_units), f"test {text.printable(row.unit_kind)}")


def free_note(comparison: Comparison) -> str:
    scores = comparison.summary.iloc[0][list(FREE)].dropna()
    listed = [
        f"{FREE[free]} scores {text.score(comparison.metric, scores[free])}"
        for free in scores.index
    ]
    return f"On no bits, {text.listed(listed)}." * bool(listed)


def remarks(row: Any) -> list[str]:
    """All that qualifies a row of the summary."""
    # If all missed, the bits say so. With given settings, those that fell back are among them.
    missed = row.missed - row.fell_back * (not row.searched)
    closest = text.score(row.metric, row.validation_score, row.target)
    words = {
        "tie": row.tie,
        f"{missed} missed": missed > 0 and row.reached and pd.isna(row.plan),
        f"{row.fell_back} fell back": row.fell_back,
        ", ".join(text.mishaps(row)): row.seeds,
        f"{text.plural(row.failed_tries, 'try', 'tries')} failed": row.failed_tries,
        f"{row.stopped} stopped early": row.stopped and not row.searched,
        f"its best try had {closest} on validation data": not row.seeds and closest != text.BLANK,
        "no try gave a figure": not row.seeds and closest == text.BLANK,
    }
    return text.those(words)


def _final(row: Any) -> str:
    if pd.notna(row.score_low):
        return text.score_range(row.metric, row.score, row.score_low, row.score_high)
    mean = text.score(row.metric, row.final_score, row.target)
    if pd.isna(row.final_score_std):
        return mean
    if row.metric == "loss":
        return f"{mean} ± {row.final_score_std:.2g}"
    return f"{mean.removesuffix('%')} ± {row.final_score_std:.1%}"


def _bits(row: Any) -> str:
    if pd.isna(row.bits):
        if row.failed and not row.missed:
            return "failed"
        return "missed" if row.missed or not row.seeds else text.BLANK
    bound = "≤ " * row.upper_bound
    if pd.isna(row.bits_std) or row.bits == 0:
        return bound + text.bits(row.bits)
    size, unit = text.bit_unit(row.bits)
    mean = text.number(row.bits / size)
    decimals = len(mean.partition(".")[2])
    return f"{bound}{mean} ± {row.bits_std / size:.{decimals}f} {unit}"


def _saving(row: Any, rows: pd.DataFrame) -> str:
    """The ratio of two upper bounds says nothing, and that with one is a bound itself."""
    if row.label == row.baseline or pd.isna(row.saving):
        return text.factor(row.saving)
    against_bound = rows.loc[rows["label"] == row.baseline, "upper_bound"].any()
    if row.upper_bound and against_bound:
        return text.BLANK
    return "≥ " * row.upper_bound + "≤ " * int(against_bound) + text.factor(row.saving)


def link_table(comparison: Comparison) -> Table:
    rows = comparison.on_link
    is_partly_estimated = not rows["estimated"].all()
    marks = (
        {
            f"not feasible: {row.obstacle}": not row.feasible,
            "upper bound": row.upper_bound,
            "estimated": row.estimated and is_partly_estimated,
        }
        for row in rows.itertuples()
    )
    columns = {
        "Packets up": map(text.rough_count, rows["packets_up"]),
        "Packets down": map(text.rough_count, rows["packets_down"]),
        "Airtime": [text.seconds(seconds, 2) for seconds in rows["airtime_seconds"]],
        "Duration": [text.seconds(DAY * days, 2) for days in rows["days"]],
        "Energy a node": map(text.joules, rows["node_joules"]),
        "Busiest node": map(text.joules, rows["busiest_node_joules"]),
        "Notes": [", ".join(text.those(each)) for each in marks],
    }
    is_elsewhere = comparison.is_search and comparison.link not in comparison.question.own_links
    notes = {
        "From a model of the link. Packets and airtime are the fleet's.": True,
        "Estimated from mean lengths, or from messages cut for another link.": rows[
            "estimated"
        ].any(),
        "It was not searched for this link: `daqubench search --link` may do better.": is_elsewhere,
    }
    title = f"On {comparison.link_name}: packets, days and joules"
    return _of_methods("link", title, columns, text.those(notes), rows.drop(columns="searched"))


def energy_table(comparison: Comparison) -> Table:
    rows, parts = comparison.on_link, ("sending", "listening", "waking", "computing")
    columns = {part.capitalize(): map(text.joules, rows[f"{part}_joules"]) for part in parts}
    columns["Largest message"] = map(text.memory, rows["largest_message_bytes"])
    notes = ["Means over the nodes that take part. The largest message is of either direction."]
    return _of_methods(
        "energy", f"On {comparison.link_name}: a node's energy", columns, notes, rows
    )


def costs_table(comparison: Comparison) -> Table:
    rows = comparison.costs
    columns = {
        "Epochs": map(text.number, rows["epoch"]),
        "Rounds": map(text.count, rows["round"]),
        "Uplink": map(text.bits, rows["uplink_bits"]),
        "Busiest node": map(text.bits, rows["busiest_node_bits"]),
        "Downlink": map(text.bits, rows["downlink_bits"]),
        "Received": map(text.bits, rows["received_bits"]),
        "Constants": map(text.bits, rows["constants_bits"]),
    }
    notes = [
        "Downlink counts each broadcast once, and Received once for each node that must hear it.",
        "Constants: the normalization and class weights that each node must hold beforehand.",
    ]
    return _of_methods("costs", "All the bits behind those figures", columns, notes, rows)


def computation_table(comparison: Comparison) -> Table:
    rows = comparison.costs
    columns = {
        "Node time": map(text.seconds, rows["node_seconds"]),
        "Agent time": map(text.seconds, rows["agent_seconds"]),
        "Node forward passes": map(text.count, rows["node_forward_samples"]),
        "Node gradients": map(text.count, rows["node_gradient_samples"]),
        "Agent gradients": map(text.count, rows["agent_gradient_samples"]),
        "Node MACs": map(text.short_count, rows["node_macs"]),
        "Node memory": map(text.memory, rows["node_memory_bytes"]),
    }
    notes = [
        "Times are processor time, which cached features shorten. Passes and gradients count "
        "samples, and MACs multiply-accumulates. Memory is one node's, and the rest the fleet's."
    ]
    return _of_methods("computation", "The computation behind them", columns, notes, rows)


def _of_methods(
    name: str, title: str, columns: dict[str, Any], notes: list[str], rows: pd.DataFrame
) -> Table:
    return make_table(name, title, {"Method": rows["shown"], **columns}, notes, rows)


def mishaps_table(trials: pd.DataFrame) -> Table:
    """Every trial that is not done, tries that were not chosen among them.

    A search means to draw settings that diverge, so of its tries only failures are listed.
    """
    is_reported = trials.index.isin(reported(trials).index)
    rows = trials[trials["status"].eq("failed") | (is_reported & trials["status"].ne("done"))]
    columns = {
        "Workload": map(text.printable, rows["workload"]),
        "Method": labels(rows),
        "Seed": map(str, rows["seed"]),
        "Round": map(text.count, rows["round"]),
        "Status": map(text.printable, rows["status"]),
        "Why": map(text.line, rows["error"].fillna("") + " " + rows["advice"].fillna("")),
    }
    data = rows[[*SETTING, "idealized", "seed", "status", "round", "error", "advice", "pretrained"]]
    return make_table("unfinished", "Trials that are not done", columns, [], data)
