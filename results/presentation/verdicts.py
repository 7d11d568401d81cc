"""One workload's answer in sentences: a winner, a tie, or why there is neither."""

import math

import pandas as pd

from results.analysis import verdict
from results.analysis.targets import FREE_GUESSES, signed
from results.link_cost import DAY
from results.presentation import text
from results.presentation.findings import Comparison, Findings
from results.presentation.standings import main_tables
from results.presentation.sweeps import crossover_table, rates_table, theory_table
from results.presentation.table import Table, downlink, name, saving

_DWARFS = 10  # times the uplink, from which a downlink is worth a warning
_SECOND_ANSWERS = {
    "no downlink": "If the nodes cannot listen",
    "no samples": "Showing the agent no samples",
}


def overview(findings: Findings) -> list[tuple[Table, list[str]]]:
    """A run at a glance, for the terminal and a notebook: each table, and what follows it."""
    parts: list[tuple[Table, list[str]]] = []
    for each in findings.comparisons:
        *first, last = main_tables(each)
        parts += [*((table, []) for table in first), (last, comparison_verdict(each))]
    return [
        *parts,
        *([(crossover_table(findings.crossover), [])] if findings.crossover else []),
        *([(theory_table(findings.theory), [])] if findings.theory else []),
        *((rates_table(each), []) for each in findings.rates),
    ]


def pointer(findings: Findings) -> str:
    """The way on from settings that were only given."""
    if findings.crossover or not all(each.is_search for each in findings.comparisons):
        return "Other settings may need far fewer bits: `daqubench search` looks for them."
    return ""


def comparison_verdict(comparison: Comparison) -> list[str]:
    """The first sentence can stand alone, and the rest qualify it."""
    rows = comparison.summary
    if not comparison.has_target:
        sentences = _without_target(comparison)
    elif guess := verdict.free_guess(rows):
        sentences = _trivial(comparison, guess)
    elif verdict.contenders(rows).empty:
        sentences = _crashes(rows) + _none_arrives(comparison) + _idealized(comparison)
    else:
        sentences = _crashes(rows) + _leaders(comparison) + _other_answers(comparison)
        sentences += _caveats(comparison) + _idealized(comparison)
    sentences += _misses(rows) + _easier_target(rows)
    advised = rows[rows["advice"].notna() & rows["advice"].ne("")]
    return sentences + [f"{name(row)}: {text.line(row['advice'])}" for _, row in advised.iterrows()]


def comparison_answer(comparison: Comparison) -> list[str]:
    """The verdict, and what the report has room to add about a winner."""
    rows, sentences = comparison.summary, comparison_verdict(comparison)
    if not rows["winner"].any():
        return sentences
    return sentences + _margin(comparison) + _computation(comparison)


def _without_target(comparison: Comparison) -> list[str]:
    rows = comparison.summary
    real = rows[~rows["idealized"]]
    finished, best = real[real["reached"] > 0], _best_final(real)
    if not rows["reached"].any():
        return ["No trial is done yet." if _so_far(rows) else "No trial ran to its end."]
    last = "There is no target, so these bits buy different results and no winner is named."
    if finished.empty or best is None:
        return [last]
    cheapest = finished.iloc[0]
    least = "on the fewest bits," if comparison.cost == "bits" else "at the least cost, on"
    return [
        f"{_so_far(rows)}{name(cheapest)} trains {least} "
        f"{_cost(comparison, cheapest)}, and ends at {_final(cheapest)}.",
        f"The best final figure is {_final(best)}, by {name(best)}.",
        last,
    ]


def _trivial(comparison: Comparison, guess: str) -> list[str]:
    score = text.figure(comparison.metric, comparison.summary[guess].iloc[0])
    mend = "a lower target" if comparison.metric == "loss" else "a higher target"
    if guess == "last_value_score":
        mend += ", or a longer `horizon`"
    elif comparison.metric == "accuracy":
        mend = f"`metric: balanced_accuracy` or `metric: f1`, or {mend}"
    return [
        f"No winner: {FREE_GUESSES[guess]} has {score}, and so meets the target on no bits at all.",
        f"Try {mend}.",
    ]


def _crashes(rows: pd.DataFrame) -> list[str]:
    names = [name(row) for _, row in verdict.crashed(rows).iterrows()]
    said = f"No winner: {text.listed(names)} failed with an error, and a crash is not a loss."
    return [said] * bool(names)


def _misses(rows: pd.DataFrame) -> list[str]:
    missed = [
        f"{name(row)} with {row['missed']} of {text.plural(row['seeds'], 'seed')}"
        for _, row in rows[rows["searched"] & (rows["missed"] > 0)].iterrows()
    ]
    said = "Chosen on validation data, but short of the target on the test set"
    return [f"{said}: {text.listed(missed)}."] * bool(missed)


def _easier_target(rows: pd.DataFrame) -> list[str]:
    """The way on, when misses on the test set are why a search names no winner."""
    is_named = (rows["winner"] | rows["tie"]).any()
    has_other_cause = (
        verdict.is_open(rows) or verdict.free_guess(rows) or not verdict.crashed(rows).empty
    )
    said = "The test set may be harder than the validation data. Search with an easier `--target`."
    return [said] * bool(_misses(rows) and not is_named and not has_other_cause)


def _none_arrives(comparison: Comparison) -> list[str]:
    rows = comparison.summary
    start = "So far, no" if _so_far(rows) else "No"
    if not rows["seeds"].any():
        said = f"{start} method has a setting that is confirmed to reach {_goal(comparison)}."
        return [said, *_unconfirmed(rows, math.inf)]
    if not (blocked := rows[rows["obstacle"].notna() & ~rows["idealized"]]).empty:
        nearest = blocked.iloc[0]
        return [
            f"{start} method that reaches {_goal(comparison)} is feasible on "
            f"{comparison.link_name}.",
            f"{name(nearest)} comes nearest, but {nearest['obstacle']}: "
            f"{_on_link(comparison, nearest)}.",
        ]
    best = _best_final(rows[rows["reached"] == 0])
    closest = [] if best is None else [f"The closest is {name(best)}, at {_final(best)}."]
    closest += [
        f"{name(row)} only touches the target with {text.plural(row['fell_back'], 'seed')}, and "
        "falls back. A fleet cannot stop at a lucky test evaluation."
        for _, row in rows[rows["fell_back"] > 0].head(1).iterrows()
    ]
    who = "real method" if rows["reached"].any() else "method"
    return [f"{start} {who} reaches {_goal(comparison)}.", *closest]


def _leader(rows: pd.DataFrame) -> pd.Series:
    named = rows[rows["winner"] | rows["tie"]]
    return (verdict.contenders(rows) if named.empty else named).iloc[0]


def _leaders(comparison: Comparison) -> list[str]:
    rows, goal = comparison.summary, _goal(comparison)
    leader = _leader(rows)
    who, cost = name(leader), _cost(comparison, leader)
    if not verdict.crashed(rows).empty:
        return [f"Of what ran, {who} leads: it reaches {goal} on {cost}."]
    if verdict.is_open(rows):
        return [f"So far, {who} leads: it reaches {goal} on {cost}."]
    if rows["tie"].any():
        return _tie(comparison)
    if not leader["winner"]:
        return [f"No winner: no method reaches {goal} reliably.", f"{who} needs {cost}."]
    level = verdict.level_with_leader(verdict.contenders(rows)).drop(leader.name)
    others = text.listed([name(row) for _, row in level.iterrows()])
    broken = [f"It is level with {others}, and has less downlink."] * bool(others)
    if comparison.link is None:
        return [f"{who}{' wins: it' * (len(rows) > 1)} reaches {goal} on {cost}.", *broken]
    return [
        f"{who}{' wins' * (len(rows) > 1)} on {comparison.link_name}: "
        f"{_on_link(comparison, leader)}.",
        f"It reaches {goal} on {_bits(comparison, leader)}.",
        *broken,
    ]


def _other_answers(comparison: Comparison) -> list[str]:
    """A search's cheapest with no downlink, and with no samples shown, where they differ."""
    if not comparison.is_search:
        return []
    found = verdict.answers(comparison.summary).drop_duplicates("label")
    return [
        f"{_SECOND_ANSWERS[row['answer']]}, the cheapest is {name(row)}, "
        f"on {_cost(comparison, row)}."
        for _, row in found.iterrows()
        if row["answer"] in _SECOND_ANSWERS
    ]


def _tie(comparison: Comparison) -> list[str]:
    tied = comparison.summary[comparison.summary["tie"]]
    level = [row for _, row in tied.iterrows()]
    if tied["upper_bound"].iloc[1:].any():
        reason = "an upper bound leaves their order open"
    elif tied["reached"].max() > 1:
        reason = "the lead is within the spread of the seeds"
    else:
        reason = "their bits are equal" if comparison.cost == "bits" else "they cost the same"
    where = f" on {comparison.link_name}" if comparison.link else ""
    return [
        f"A tie{where}: {text.listed(list(map(name, level)))} reach {_goal(comparison)}, "
        f"and {reason}.",
        *(f"{name(row)} needs {_cost(comparison, row)}." for row in level),
    ]


def _caveats(comparison: Comparison) -> list[str]:
    rows = comparison.summary
    real, leader, sentences = verdict.contenders(rows), _leader(rows), []
    if leader["fell_back"]:
        sentences.append(
            f"But {name(leader)} only touches the target with "
            f"{text.plural(leader['fell_back'], 'seed')}, and falls back. "
            f"It ends at {_final(leader)}."
        )
    sure = real[real["reached"] == real["seeds"]]
    if leader["missed"] and not sure.empty:
        sentences.append(
            f"With every seed, the cheapest is {name(sure.iloc[0])}, "
            f"on {comparison.amount(sure['cost'].iloc[0])}."
        )
    unsure = real.drop(verdict.level_with_leader(real).index)
    if not (cheaper := unsure[unsure["cost"] < leader["cost"]]).empty:
        rival = cheaper.loc[cheaper["cost"].idxmin()]
        sentences.append(
            f"{name(rival)} needs only {comparison.amount(rival['cost'])}, but gets there with "
            f"{rival['reached']} of {text.plural(rival['seeds'], 'seed')}."
        )
    sentences += _unconfirmed(rows, leader["bits"] if comparison.cost == "bits" else 0)
    # A rival that missed with its other seeds is behind for that, however small the gap.
    if leader["reached"] == 1 or real["seeds"].head(2).min() == 1:
        who = "This" if leader["reached"] == 1 else f"The figure of {name(real.iloc[1])}"
        sentences.append(f"{who} rests on one seed, so a small gap may be chance.")
    if not (blocked := rows[rows["obstacle"].notna()]).empty:
        names = text.listed([name(row) for _, row in blocked.iterrows()])
        sentences.append(f"Not feasible on this link: {names}.")
    if leader["constants_bits"] > leader["uplink_bits"]:
        sentences.append(
            f"Each node also holds {text.bits(leader['constants_bits'])} of constants beforehand, "
            "which is more than the whole uplink."
        )
    if not comparison.link and leader["downlink_bits"] >= _DWARFS * leader["uplink_bits"] > 0:
        sentences.append(
            f"The downlink of {name(leader)} is "
            f"{text.factor(leader['downlink_bits'] / leader['uplink_bits'])} its uplink. "
            "`--link NAME` shows what that costs on a real link."
        )
    return sentences


def _unconfirmed(rows: pd.DataFrame, bits: float) -> list[str]:
    """The best try of the methods that have no final trials, if it took fewer bits than these."""
    tried = rows[rows["seeds"].eq(0) & ~rows["idealized"] & (rows["validation_bits"] < bits)]
    return [
        f"The best try of {name(row)} took {text.bits(row['validation_bits'])}. That rests on one "
        "seed and on validation data, and is not confirmed."
        for _, row in tried.nsmallest(1, "validation_bits").iterrows()
    ]


def _idealized(comparison: Comparison) -> list[str]:
    """The best idealized setting, if it is ahead of every real one."""
    best = comparison.summary.iloc[0]
    if not (best["idealized"] and best["reached"]):
        return []
    return [f"{name(best)} needs {_cost(comparison, best)}, but no real fleet could run it."]


def _cost(comparison: Comparison, row: pd.Series) -> str:
    bits = _bits(comparison, row)
    return f"{bits}: {_on_link(comparison, row)}" if comparison.link else bits


def _on_link(comparison: Comparison, row: pd.Series) -> str:
    spent = comparison.on_link.loc[row.name]
    nodes, packets = spent["active_nodes"], spent["packets_up"] / spent["active_nodes"]
    who = "each node"
    if nodes < comparison.trials["nodes"].max():
        who = "one node" if nodes == 1 else f"each of {text.count(nodes)} nodes"
    sends = "one packet" if packets == 1 else f"about {text.rough_count(packets)} packets"
    if spent["days"] == math.inf:
        return f"{who} would send {sends}"
    energy = f", on {text.joules(spent['node_joules'])} a node" * pd.notna(spent["node_joules"])
    duration = text.seconds(DAY * spent["days"], 2)
    done = "is done in" if spent["feasible"] else "would need"
    return f"{who} sends {sends}, and the fleet {done} {duration}{energy}"


def _bits(comparison: Comparison, row: pd.Series) -> str:
    bound = "at most " if row["upper_bound"] else ""
    cost = f"{bound}{text.bits(row['bits'])} of {comparison.counted}"
    if comparison.shows_saving:
        cost += saving(row, comparison.summary)
    beside = [f"{text.bits(row['uplink_bits'])} of uplink"] if comparison.downlink_weight else []
    beside.append(downlink(row))
    if row["setup_bits"] > 0:
        beside.append(f"{text.bits(row['setup_bits'])} of setup at each node")
    seeds = f" ({row['reached']} of {row['seeds']} seeds)" * int(row["reached"] < row["seeds"])
    return f"{cost}, with {text.listed(beside)}{seeds}"


def _margin(comparison: Comparison) -> list[str]:
    real, winner = verdict.contenders(comparison.summary), _leader(comparison.summary)
    behind = real[real["cost"] > winner["cost"]]
    if behind.empty or winner["cost"] == 0:
        return []
    second = behind.iloc[0]
    if winner["upper_bound"] or second["upper_bound"]:
        return [f"Next is {name(second)}."]
    if comparison.cost != "bits":
        return [f"Next is {name(second)}, which takes {comparison.amount(second['cost'])}."]
    return [f"Next is {name(second)}, on {text.factor(second['bits'] / winner['bits'])} as many."]


def _computation(comparison: Comparison) -> list[str]:
    row = comparison.costs[comparison.summary["winner"]].iloc[0]
    at_nodes = row["node_forward_samples"] + row["node_gradient_samples"]
    if not at_nodes + row["agent_gradient_samples"] > 0:  # No network was trained.
        return []
    return [
        f"On the way, {name(row)} puts {text.count(at_nodes)} samples through the model at the "
        f"nodes, and {text.count(row['agent_gradient_samples'])} at the agent."
    ]


def _best_final(rows: pd.DataFrame) -> pd.Series | None:
    merits = signed(rows["final_score"], rows["metric"]).dropna()
    return None if merits.empty else rows.loc[merits.idxmax()]


def _final(row: pd.Series) -> str:
    return text.figure(row["metric"], row["final_score"], row["target"])


def _goal(comparison: Comparison) -> str:
    return text.goal(comparison.metric, comparison.target)


def _so_far(rows: pd.DataFrame) -> str:
    return "So far, " if rows["incomplete"].any() else ""
