"""One workload's tables: a row a setting, or in a search a row a method."""

from typing import Any

import pandas as pd

from results.analysis.targets import FREE_GUESSES, SETTING, reported
from results.link_cost import DAY
from results.presentation import text
from results.presentation.findings import Comparison
from results.presentation.table import Table, baseline_note, labels, make_table


def main_tables(comparison: Comparison) -> list[Table]:
    is_on_link = comparison.link is not None and comparison.summary["reached"].any()
    return [summary_table(comparison), *([link_table(comparison)] if is_on_link else [])]


def summary_table(comparison: Comparison) -> Table:
    rows = comparison.summary
    settings = list(rows.itertuples())
    is_weighted = bool(comparison.downlink_weight)
    is_tuned = rows["tries"].max() > 1 and not (
        comparison.is_search and rows["tries"].nunique() == 1
    )
    columns = {
        "Method": labels(rows),
        f"Final {text.metric_name(comparison.metric)}": map(_final, settings),
        "Weighted bits" if is_weighted else "Uplink": map(_bits, settings),
        **({"Uplink": map(text.bits, rows["uplink_bits"])} if is_weighted else {}),
        "Downlink": map(text.bits, rows["downlink_bits"]),
        **_burdens(comparison),
        "Saving": [_saving(row, rows) for row in settings if comparison.shows_saving],
        "Seeds": [f"{row.reached}/{row.seeds}" if row.seeds else text.BLANK for row in settings],
        "Tries": [str(row.tries) for row in settings if is_tuned],
        "Settings": rows.get("settings", []),
        "Notes": [", ".join(_remarks(row)) for row in settings],
    }
    notes = [
        baseline_note(rows, comparison.asked_baseline) if comparison.shows_saving else "",
        *_seed_notes(comparison),
        *_evidence_notes(comparison),
    ]
    title = f"{text.printable(comparison.workload)}: {comparison.counted} bits {comparison.aim}"
    return make_table("summary", title, columns, notes, rows)


def _burdens(comparison: Comparison) -> dict[str, Any]:
    """What a small uplink is paid with, where a search or a pretrained start makes that matter."""
    costs, columns = comparison.costs, {}
    if comparison.is_pretrained:
        columns["Setup"] = map(text.bits, costs["setup_bits"].astype(float))
    if comparison.is_pretrained or comparison.is_search:
        at_nodes = costs["node_forward_samples"] + costs["node_gradient_samples"]
        columns["Node work"] = map(text.short_count, at_nodes)
    if comparison.is_search:
        columns["Agent work"] = map(text.short_count, costs["agent_gradient_samples"])
    return columns


def _seed_notes(comparison: Comparison) -> list[str]:
    rows = comparison.summary
    arrived = "reached the target" if comparison.has_target else "finished"
    spread = " Bits are their mean ± standard deviation." if rows["seeds"].max() > 1 else ""
    notes = [f"Seeds: those that {arrived}, of those run.{spread}"] * bool(rows["seeds"].any())
    tries = rows["tries"]
    if comparison.is_search:
        amount = text.plural(tries.max(), "try", "tries") if tries.nunique() == 1 else "its tries"
        notes.append(
            f"Each method's settings are the best of {amount} on validation data. "
            "The figures are from fresh seeds, on the test set."
        )
    elif tries.max() > 1:
        notes.append("Of several tries, the best on validation data is shown.")
    return notes


def _evidence_notes(comparison: Comparison) -> list[str]:
    rows, notes = comparison.summary, []
    if comparison.is_pretrained:
        notes.append("Setup: the pretrained weights that each node must hold beforehand.")
    if (comparison.is_pretrained or comparison.is_search) and rows["reached"].any():
        notes.append("Work: samples put through the model, summed over the nodes or at the agent.")
    if rows["upper_bound"].any():
        notes.append(f"{text.UPPER_BOUND_NOTE} `eval_every: auto` or a harder target tells more.")
    if rows["fell_back"].any():
        notes.append("Fell back: it touched the target, but did not hold it and ended short of it.")
    if rows["older_search"].any():
        notes.append(
            "An older search: its bits are those of the first test evaluation at the target, "
            "which luck can bring early. A new search fixes the stop on validation data."
        )
    return notes + [
        f"{guess.capitalize()} scores {text.score(comparison.metric, score)}."
        for column, guess in FREE_GUESSES.items()
        if pd.notna(score := rows[column].iloc[0])
    ]


def _remarks(row: Any) -> list[str]:
    """All that qualifies a row of the summary."""
    crashes = [f"{text.plural(row.failed_tries, 'try', 'tries')} failed"] * bool(row.failed_tries)
    if not row.seeds:
        return crashes if crashes and pd.isna(row.validation_score) else [*crashes, _best_try(row)]
    where = " on the test set" if row.searched else ""
    # If all missed, the bits say so. With given settings, those that fell back are among them.
    missed = row.missed
    if not row.searched:
        missed = max(missed - row.fell_back, 0) if missed < row.seeds else 0
    counts = {f"missed{where}": missed, "fell back": row.fell_back}
    remarks = ["tie"] * row.tie + [f"{n} {what}" for what, n in counts.items() if n]
    stopped = [f"{row.stopped} stopped early"] if row.stopped and not row.searched else []
    return remarks + text.mishaps(row) + crashes + stopped


def _best_try(row: Any) -> str:
    if pd.notna(row.validation_bits):
        return (
            f"not confirmed: its best try took {text.bits(row.validation_bits)} on validation data"
        )
    if pd.isna(row.validation_score):
        return "no try gave a figure"
    closest = text.score(row.metric, row.validation_score, row.target)
    return f"its closest try had {closest} on validation data"


def _final(row: Any) -> str:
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
    bound = "≤ " if row.upper_bound else ""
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
    return ("≥ " if row.upper_bound else "≤ " if against_bound else "") + text.factor(row.saving)


def link_table(comparison: Comparison) -> Table:
    rows = comparison.on_link[comparison.on_link["reached"] > 0]
    columns = {
        "Method": labels(rows),
        "Packets up": map(text.rough_count, rows["packets_up"]),
        "Packets down": map(text.rough_count, rows["packets_down"]),
        "Airtime": [text.seconds(seconds, 2) for seconds in rows["airtime_seconds"]],
        "Duration": [text.seconds(DAY * days, 2) for days in rows["days"]],
        "Energy a node": map(text.joules, rows["node_joules"]),
        "Busiest node": map(text.joules, rows["busiest_node_joules"]),
        "Notes": [
            ", ".join(
                ([] if row.feasible else [f"not feasible: {row.obstacle}"])
                + ["upper bound"] * row.upper_bound
                + ["estimated"] * (row.estimated and not rows["estimated"].all())
            )
            for row in rows.itertuples()
        ],
    }
    notes = [
        "From a model that leaves out collisions and fading. Packets and airtime are the fleet's.",
        "Estimated from mean lengths, since the lengths of the messages were not kept."
        * int(rows["estimated"].any()),
        "The settings were not searched for this link: `daqubench search --link` may do better."
        * int(comparison.searched_elsewhere),
    ]
    title = f"On {comparison.link_name}: packets, days and joules {_until(comparison)}"
    return make_table("link", title, columns, notes, rows.drop(columns=["searched"]))


def energy_table(comparison: Comparison) -> Table:
    rows = comparison.on_link[comparison.on_link["reached"] > 0]
    parts = ("sending", "listening", "waking", "computing")
    columns = {
        "Method": labels(rows),
        **{part.capitalize(): map(text.joules, rows[f"{part}_joules"]) for part in parts},
        "Largest message": map(text.memory, rows["largest_message_bytes"]),
        "Node memory": map(text.memory, rows["node_memory_bytes"]),
    }
    notes = ["Means over the nodes that take part. The largest message is of either direction."]
    title = f"On {comparison.link_name}: a node's energy {_until(comparison)}"
    return make_table("energy", title, columns, notes, rows)


def costs_table(comparison: Comparison) -> Table:
    rows = _arrived(comparison)
    columns = {
        "Method": labels(rows),
        "Epochs": map(text.number, rows["epoch"]),
        "Rounds": map(text.count, rows["round"]),
        "Uplink": [
            "≤ " * row.upper_bound + text.bits(row.uplink_bits) for row in rows.itertuples()
        ],
        "Busiest node": map(text.bits, rows["busiest_node_bits"]),
        "Downlink": map(text.bits, rows["downlink_bits"]),
        "Received": map(text.bits, rows["received_bits"]),
        "Setup": map(text.bits, rows["setup_bits"]) if comparison.is_pretrained else [],
        "Constants": map(text.bits, rows["constants_bits"]),
    }
    notes = [
        "Means over the seeds that got there.",
        "Downlink counts each broadcast once, and Received once for each node that must hear it."
        * int(rows["received_bits"].notna().any()),
        "Constants: the normalization and class weights that each node must hold beforehand."
        * int(rows["constants_bits"].notna().any()),
        text.UPPER_BOUND_NOTE * int(rows["upper_bound"].any()),
    ]
    return make_table("costs", f"All bits {_until(comparison)}", columns, notes, rows)


def computation_table(comparison: Comparison) -> Table:
    rows = _arrived(comparison)
    columns = {
        "Method": labels(rows),
        "Node time": map(text.seconds, rows["node_seconds"]),
        "Agent time": map(text.seconds, rows["agent_seconds"]),
        "Node forward passes": map(text.count, rows["node_forward_samples"]),
        "Node gradients": map(text.count, rows["node_gradient_samples"]),
        "Agent gradients": map(text.count, rows["agent_gradient_samples"]),
        "Node MACs": map(text.short_count, rows["node_macs"]),
        "Node memory": map(text.memory, rows["node_memory_bytes"]),
    }
    notes = [
        "MACs: multiply-accumulates, summed over nodes. Memory is an estimate, for one node."
        * int(rows["node_macs"].notna().any()),
        "Means over the seeds that got there. Times are processor time, summed over nodes.",
        "Forward passes and gradients count samples, so they are the same on every machine.",
        "Cached features save time here that a real fleet would spend, but change no count."
        * comparison.is_pretrained,
    ]
    return make_table("computation", f"Computation {_until(comparison)}", columns, notes, rows)


def mishaps_table(trials: pd.DataFrame) -> Table:
    """Every trial that is not done, tries that were not chosen among them.

    A search means to draw settings that diverge, so of its tries only failures are listed.
    """
    is_reported = trials.index.isin(reported(trials).index)
    rows = trials[trials["status"].eq("failed") | (is_reported & trials["status"].ne("done"))]
    several = trials["workload"].nunique() > 1
    columns = {
        "Workload": map(text.printable, rows["workload"]) if several else [],
        "Method": labels(rows),
        "Seed": map(str, rows["seed"]),
        "Round": map(text.count, rows["round"]),
        "Status": map(text.printable, rows["status"]),
        "Why": map(text.line, rows["error"].fillna("") + " " + rows["advice"].fillna("")),
    }
    data = rows[[*SETTING, "idealized", "seed", "status", "round", "error", "advice", "pretrained"]]
    return make_table("unfinished", "Trials that are not done", columns, [], data)


def _arrived(comparison: Comparison) -> pd.DataFrame:
    return comparison.costs[comparison.costs["reached"] > 0]


def _until(comparison: Comparison) -> str:
    return "up to the target" if comparison.has_target else "of the whole training"
