"""One workload's tables: a row a setting, or in a search a row a method."""

from typing import Any

import pandas as pd

from results.analysis.summary import COLUMNS
from results.analysis.targets import FREE, is_reported
from results.links import DAY
from results.naming import feature_names
from results.presentation import text
from results.presentation.findings import Comparison
from results.presentation.table import Table, baseline_note, labels, make_table


def summary_table(comparison: Comparison) -> Table:
    rows, settings = comparison.summary, list(comparison.summary.itertuples())
    is_tuned, is_pretrained = rows["tries"].max() > 1, rows["pretrained"].notna()
    at_nodes = (rows["node_forward_samples"] + rows["node_gradient_samples"]).where(is_pretrained)
    columns = {
        "Method": rows["shown"],
        f"Final {text.metric_name(comparison.metric)}": map(_final, settings),
        "Weighted bits": [_bits(row) for row in settings if comparison.question.weight],
        "Uplink": map(text.bits, rows["uplink_bits"]),
        "Downlink": map(text.bits, rows["downlink_bits"]),
        "Setup": map(text.bits, rows["setup_bits"].where(is_pretrained)),
        "Node work": map(text.rough_count, at_nodes),
        "Saving": [_saving(row, rows) for row in settings if comparison.shows_saving],
        "Seeds": [f"{row.reached}/{row.seeds}".replace("0/0", text.BLANK) for row in settings],
        "Tries": [str(row.tries) for row in settings if is_tuned],
        "Settings": map(text.printable, rows["settings"].where(rows["searched"], "")),
        "Notes": map(remarks, settings),
    }
    if not comparison.question.weight:
        columns["Uplink"] = map(_bits, settings)
    arrived = "reached the target" if comparison.has_target else "finished"
    is_older = rows["older_search"].any()
    notes = {
        baseline_note(rows, comparison.asked_baseline): comparison.shows_saving,
        f"Seeds: those that {arrived}, of those run.": rows["seeds"].any(),
        "± is their standard deviation.": rows["seeds"].max() > 1,
        interval_note(rows): rows["score_low"].notna().any(),
        "Of several tries, the best on validation data is shown.": is_tuned,
        "Setup: the pretrained weights that each node must hold beforehand.": is_pretrained.any(),
        "Work: samples put through the model, summed over the nodes.": is_pretrained.any(),
        f"{text.UPPER_BOUND_NOTE} `eval_every: auto` tells more.": rows["upper_bound"].any(),
        "Fell back: it touched the target, but did not hold it.": rows["fell_back"].any(),
        "An older search, for one target: held-out data stopped its trials.": is_older,
        free_note(comparison): True,
    }
    title = f"{text.printable(comparison.workload)}: {comparison.counted} bits {comparison.aim}"
    data = rows.drop(columns=COLUMNS["details"])
    chosen = _chosen_features(rows[~rows["searched"]])  # Those of plans stand beside all plans.
    return make_table("summary", title, columns, text.those(notes) + chosen, data)


def interval_note(rows: pd.DataFrame) -> str:
    seeds = text.plural(rows["seeds"].max(), "seed")
    for row in rows[rows["score_low"].notna()].head(1).itertuples():
        return f"Intervals are at 90%, over {seeds} and {units(row)}."
    return "There are no intervals: that takes two test units, and the folder's tallies/."


def units(row: Any) -> str:
    """Words such as `6 test nodes`."""
    return text.plural(int(row.test_units), f"test {text.printable(row.unit_kind)}")


def free_note(comparison: Comparison) -> str:
    scores = comparison.summary.iloc[0][list(FREE)].dropna().items()
    listed = [f"{FREE[free]} scores {text.score(comparison.metric, own)}" for free, own in scores]
    return f"On no bits, {text.listed(listed)}." if listed else ""


def remarks(row: Any) -> str:
    """All that qualifies a row of the summary."""
    # If all missed, the bits say so. With given settings, those that fell back are among them.
    missed = row.missed - row.fell_back * (not row.searched)
    closest = text.score(row.metric, row.validation_score, row.target)
    words = {
        "recommended": row.recommended and pd.notna(row.plan),
        "tie": row.tie and not (row.recommended and pd.notna(row.plan)),
        f"not feasible: {row.obstacle}": pd.notna(row.obstacle),
        f"{missed} missed": missed > 0 and row.reached and pd.isna(row.plan),
        f"{row.fell_back} fell back": row.fell_back,
        text.mishaps(row): row.seeds,
        f"{text.plural(row.failed_tries, 'try', 'tries')} failed": row.failed_tries,
        f"{row.stopped} stopped early": row.stopped and not row.searched,
        f"its best try had {closest} on validation data": not row.seeds and closest != text.BLANK,
        "no try gave a figure": not row.seeds and closest == text.BLANK,
    }
    return ", ".join(text.those(words))


def _final(row: Any) -> str:
    if pd.notna(row.score_low):
        return text.score_range(row.metric, row.score, row.score_low, row.score_high)
    return text.with_spread(row.metric, row.final_score, row.final_score_std, row.target)


def _bits(row: Any) -> str:
    if pd.isna(row.bits):
        why = {"failed": row.failed and not row.missed, "missed": row.missed or not row.seeds}
        return [*text.those(why), text.BLANK][0]
    figure, _, unit = text.bits(row.bits).partition(" ")
    spread = f"± {row.bits_std / text.BITS.get(unit, 1):.{len(figure.partition('.')[2])}f}"
    parts = {"≤": row.upper_bound, figure: True, spread: unit and row.bits_std >= 0, unit: True}
    return " ".join(text.those(parts))


def _saving(row: Any, rows: pd.DataFrame) -> str:
    """The ratio of two upper bounds says nothing, and that with one is a bound itself."""
    against_bound = rows.loc[rows["label"] == row.baseline, "upper_bound"].any()
    signs = text.those({"≥ ": row.upper_bound, "≤ ": against_bound})
    if row.label == row.baseline or pd.isna(row.saving):
        signs = []
    return text.BLANK if len(signs) > 1 else "".join([*signs, text.factor(row.saving)])


def link_table(comparison: Comparison) -> Table:
    rows = comparison.costs
    is_partly_estimated = not rows["estimated"].all()
    marks = (
        {"upper bound": row.upper_bound, "estimated": row.estimated and is_partly_estimated}
        | {f"not feasible: {row.obstacle}": not row.feasible}
        for row in rows.itertuples()
    )
    columns = {
        "Method": rows["shown"],
        "Packets up": map(text.rough_count, rows["packets_up"]),
        "Packets down": map(text.rough_count, rows["packets_down"]),
        "Airtime": map(text.seconds, rows["airtime_seconds"]),
        "Duration": map(text.seconds, DAY * rows["days"]),
        "Energy a node": map(text.joules, rows["node_joules"]),
        "Busiest node": map(text.joules, rows["busiest_node_joules"]),
        "Notes": [", ".join(text.those(each)) for each in marks],
    }
    is_elsewhere = comparison.is_search and comparison.link not in comparison.question.own_links
    notes = {
        "From a model of the link. Packets and airtime are the fleet's.": True,
        "Estimated from mean lengths, or from packets for another link.": rows["estimated"].any(),
        "It was not searched for this link: `daqubench search --link` may do better.": is_elsewhere,
    }
    title = f"On {comparison.link_name}: packets, days and joules"
    return make_table("link", title, columns, text.those(notes), rows[COLUMNS["link"]])


def energy_table(comparison: Comparison) -> Table:
    rows, parts = comparison.costs, ("sending", "listening", "waking", "computing")
    columns = {
        "Method": rows["shown"],
        **{part.capitalize(): map(text.joules, rows[f"{part}_joules"]) for part in parts},
        "Largest message": map(text.memory, rows["largest_message_bytes"]),
    }
    notes = ["Means over the nodes that take part. The largest message is of either direction."]
    title = f"On {comparison.link_name}: a node's energy"
    return make_table("energy", title, columns, notes, rows[COLUMNS["link"]])


def costs_tables(comparison: Comparison) -> list[Table]:
    rows, data = comparison.costs, comparison.costs[COLUMNS["costs"]]
    bits = {
        "Method": rows["shown"],
        "Epochs": map(text.number, rows["epoch"]),
        "Rounds": map(text.count, rows["round"]),
        "Uplink": map(text.bits, rows["uplink_bits"]),
        "Busiest node": map(text.bits, rows["busiest_node_bits"]),
        "Downlink": map(text.bits, rows["downlink_bits"]),
        "Received": map(text.bits, rows["received_bits"]),
        "Constants": map(text.bits, rows["constants_bits"]),
    }
    of_bits = [
        "Downlink counts each broadcast once, and Received once for each node that must hear it.",
        "Constants: the scales, class weights and features that each node must hold beforehand.",
    ]
    work = {
        "Method": rows["shown"],
        "Node time": map(text.seconds, rows["node_seconds"]),
        "Agent time": map(text.seconds, rows["agent_seconds"]),
        "Node forward passes": map(text.count, rows["node_forward_samples"]),
        "Node gradients": map(text.count, rows["node_gradient_samples"]),
        "Agent gradients": map(text.count, rows["agent_gradient_samples"]),
        "Node MACs": map(text.rough_count, rows["node_macs"]),
        "Node memory": map(text.memory, rows["node_memory_bytes"]),
    }
    of_work = [
        "Times are processor time, which cached features shorten. Passes and gradients count "
        "samples, and MACs multiply-accumulates. Memory is one node's, and the rest the fleet's."
    ]
    return [
        make_table("costs", "All the bits behind those figures", bits, of_bits, data),
        make_table("computation", "The computation behind them", work, of_work, data),
    ]


def _chosen_features(rows: pd.DataFrame) -> list[str]:
    """A sentence for each list of features that some setting's front end keeps."""
    features = rows["config"].map(lambda config: text.printable(", ".join(feature_names(config))))
    groups = rows["shown"].groupby(features, sort=False).agg(list).drop("", errors="ignore")
    return [f"Under {text.listed(who)}, the nodes compute {what}." for what, who in groups.items()]


def mishaps_table(trials: pd.DataFrame) -> Table:
    """Every trial that is not done, tries that were not chosen among them.

    A search means to draw settings that diverge, so of its tries only failures are listed.
    """
    status = trials["status"]
    rows = trials[status.eq("failed") | (is_reported(trials) & status.ne("done"))]
    columns = {
        "Workload": map(text.printable, rows["workload"]),
        "Method": labels(rows),
        "Seed": map(str, rows["seed"]),
        "Round": map(text.count, rows["round"]),
        "Status": map(text.printable, rows["status"]),
        "Why": map(text.line, rows["error"].fillna("") + " " + rows["advice"].fillna("")),
    }
    return make_table("unfinished", "Trials that are not done", columns, [], rows[["idealized"]])
