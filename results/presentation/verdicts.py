"""One workload's answer in sentences, and the tables that go before it."""

import math
from typing import Any

import pandas as pd

from results.analysis import verdict
from results.analysis.intervals import lead
from results.analysis.plans import price_of_doubling
from results.analysis.targets import FREE, signed
from results.links import DAY
from results.naming import feature_names
from results.presentation import plans, standings, text
from results.presentation.findings import Comparison, Findings
from results.presentation.sweeps import rates_table, theory_table
from results.presentation.table import Table, saving

#: Sentences, each with whether it holds.
Said = dict[str, Any]

_DWARFS = 10  # times the uplink, from which a downlink is worth a warning
_FEW = 8  # test units, or names of features
_IF = {"no downlink": "If the nodes cannot listen", "no samples": "To show the agent no samples"}


def overview(findings: Findings) -> list[tuple[Table, list[str]]]:
    """A run at a glance, for the terminal and a notebook: each table, and what follows it."""
    parts: list[tuple[Table, list[str]]] = []
    for each in findings.comparisons:
        *first, last = main_tables(each)
        parts += [*((table, []) for table in first), (last, comparison_verdict(each))]
    if findings.theory is not None:
        parts.append((theory_table(findings.theory), []))
    return parts + [(rates_table(each), []) for each in findings.rates]


def main_tables(comparison: Comparison) -> list[Table]:
    has_plans = not comparison.plans.empty
    wanted = {
        plans.curve_table: has_plans,
        plans.plans_table: has_plans,
        standings.summary_table: not (has_plans and comparison.summary["searched"].all()),
        plans.savings_table: has_plans and comparison.asked_baseline,
        standings.link_table: comparison.link and len(comparison.costs),
    }
    return [table(comparison) for table, is_wanted in wanted.items() if is_wanted]


def pointer(findings: Findings) -> str:
    """The way on from settings that were only given."""
    if all(each.is_search for each in findings.comparisons):
        return ""
    return "Other settings may need far fewer bits: `daqubench search` looks for them."


def comparison_verdict(comparison: Comparison) -> list[str]:
    """The first sentence can stand alone, and the rest qualify it."""
    rows, (cause, leaders) = comparison.summary, comparison.verdict
    if leaders.empty:
        sentences = _no_leader(comparison)
    else:
        leader = rows.loc[leaders.index[0]]
        parts = [_of_plan, _against_free, _caveats, _standing, _other_answers]
        if pd.isna(leader["plan"]):
            parts = [_of_setting, _caveats, _other_answers]
        sentences = [each for part in parts for each in text.those(part(comparison, leader))]
    if cause == "crashed":
        names = text.listed(list(verdict.crashed(rows)["shown"]))
        said = f"No winner: {names} failed with an error, and a crash is not a loss."
        sentences.insert(0 if comparison.plans.empty else 1, said)
    for _, best in rows.head(1).query("idealized and reached > 0").iterrows():
        needs = _spent(comparison, best)
        sentences.append(f"{best['shown']} needs {needs}, but no real fleet could run it.")
    advised = rows[rows["advice"].fillna("").ne("") & rows["plan"].isna()]
    return sentences + [f"{row.shown}: {text.line(row.advice)}" for row in advised.itertuples()]


def _of_plan(comparison: Comparison, leader: pd.Series) -> Said:
    """What a search recommends and why."""
    metric, rows, cause = comparison.metric, comparison.plans, comparison.verdict.cause
    budget = text.printable(comparison.question.budget(comparison.workload))
    within = f" within {budget} a node" * bool(budget)
    aim = text.goal(metric, comparison.target).replace("test", "validation") + within
    short = text.gap(metric, leader["shortfall"])
    beyond = f"twice the cost buys less than {text.gap(metric, price_of_doubling(rows))}"
    is_last = not rows.loc[rows["cost"] > leader["cost"], "on_frontier"].any()
    reasons = {
        f"No plan is feasible on {comparison.link_name}.": cause == "infeasible",
        f"No plan reaches {aim}. This is the best, and {short} short.": leader["shortfall"] > 0,
        f"It is the cheapest that reaches {aim}.": comparison.has_target,
        f"It is the best on validation data{within}.": budget or is_last,
        f"It is the knee of the front: beyond it, {beyond} on validation data.": True,
    }
    on_test = signed(rows["target"] - rows["score"], rows)[leader.name]
    return {
        f"{'So far, take' if cause == 'open' else 'Take'} {_choice(comparison, leader)}.": True,
        text.those(reasons)[0]: True,
        f"On the test set it is {text.gap(metric, on_test)} short of the target.": on_test > 1e-7,
    }


def _standing(comparison: Comparison, leader: pd.Series) -> Said:
    """What the recommended plan computes, how sure its score and its lead are, and the best."""
    rows, scores = comparison.plans, comparison.evidence.scores(leader["label"])
    ties = text.listed(list(rows.query("tie and not recommended")["shown"]))
    names = list(map(text.printable, feature_names(leader["config"])))
    names[_FEW:] = text.those({f"{len(names) - _FEW} more": len(names) > _FEW})
    is_sure = leader["winner"] and len(verdict.contenders(comparison.summary)) > 1
    worst = scores.sign * min(scores.merits.by_seed.values())
    half_width = (leader["score_high"] - leader["score_low"]) / 2
    strays = scores.sample.steady and abs(worst - leader["score"]) > half_width
    said = {
        f"Its nodes compute {text.listed(names)}.": names,
        f"Its seeds differ a lot: the worst scores {text.score(scores.metric, worst)}.": strays,
        f"A tie: no paired interval puts {ties} behind it.": ties,
        "Every other method is surely behind it, at its cost or over the whole curve.": is_sure,
    }
    if leader["test_units"] < _FEW:
        said[f"With only {standings.units(leader)}, scores on others may differ a lot."] = True
    for _, best in rows[rows["on_frontier"]].tail(1).query("not recommended").iterrows():
        said[f"The best on validation data is {_choice(comparison, best)}."] = True
    return said


def _choice(comparison: Comparison, row: pd.Series) -> str:
    if pd.isna(row["plan"]):
        return f"{row['shown']}, on {_spent(comparison, row)}"
    score = text.score_range(row["metric"], row["score"], row["score_low"], row["score_high"])
    who = f"plan {row['plan']:.0f}, {text.marked(row['family'], row['idealized'])}"
    return f"{who}: test {text.metric_name(row['metric'])} {score} on {_spent(comparison, row)}"


def _against_free(comparison: Comparison, leader: pd.Series) -> Said:
    scores = comparison.evidence.scores(leader["label"])
    free = {name: own for name, own in comparison.evidence.free.items() if pd.notna(own.mean)}
    if not free:
        return {}
    best = max(free, key=lambda name: scores.sign * free[name].mean)
    said = f"{FREE[best]} scores {text.score(comparison.metric, free[best].mean)}"
    gain = lead(scores.merits, [free[best].times(scores.sign)])
    is_as_good = gain.value <= 0 or verdict.free_guess(comparison.summary)
    is_near = not (gain.low > 0 or is_as_good)
    is_lopsided = not gain.low > 0 and (best, scores.metric) == ("constant_score", "accuracy")
    return {
        f"But nothing need be sent: {said}, on no bits at all.": is_as_good,
        f"Perhaps nothing need be sent: {said}, which is not surely worse.": is_near,
        "If rare classes matter, search with `--set metric=balanced_accuracy`.": is_lopsided,
    }


def _of_setting(comparison: Comparison, leader: pd.Series) -> Said:
    rows, cause, who = comparison.summary, comparison.verdict.cause, leader["shown"]
    goal = text.goal(comparison.metric, comparison.target)
    reaches = f"reaches {goal} on {_spent(comparison, leader)}"
    where = f" on {comparison.link_name}".removesuffix(" on ")
    tied = text.listed(list(rows.loc[rows["tie"], "shown"]))
    return {
        f"{who} wins{where}: it {reaches}.": cause == "winner" and len(rows) > 1,
        f"{who} {reaches}.": cause == "winner" and len(rows) == 1,
        f"A tie{where}: {tied} cannot be told apart. {who} {reaches}.": cause == "tie",
        f"So far, {who} leads: it {reaches}.": cause not in ("winner", "tie"),
    }


def _no_leader(comparison: Comparison) -> list[str]:
    rows, metric, cause = comparison.summary, comparison.metric, comparison.verdict.cause
    real, name = rows[~rows["idealized"]], f"test {text.metric_name(metric)}"
    merits, goal = signed(real["final_score"], real).dropna(), text.goal(metric, comparison.target)
    if cause == "free":
        free = verdict.free_guess(rows)
        has = f"{FREE[free]} has {name} {text.score(metric, rows[free].iloc[0])}"
        return [f"No winner: {has}, on no bits.", "Try a harder target, or another `metric`."]
    if not rows["seeds"].any():
        return ["No method has a plan yet. The same command resumes the search."]
    if merits.empty and rows["incomplete"].any():
        return ["No trial is done yet."]
    headlines = {
        "no target": "There is no target, so these bits buy different scores: no winner is named.",
        "infeasible": f"No method that reaches {goal} is feasible on {comparison.link_name}.",
        "unreliable": f"No winner: no method reaches {goal} with most of its seeds.",
        "open": f"So far, no method reaches {goal}.",
    }
    real_one = "real method" if rows["reached"].any() else "method"
    sentences = [headlines.get(cause, f"No {real_one} reaches {goal}.")]
    for row in real.loc[merits.nlargest(1).index].itertuples():
        score = text.score(metric, row.final_score, row.target)
        sentences.append(f"{row.shown} ends best, at {name} {score}.")
    return sentences


def _other_answers(comparison: Comparison, leader: pd.Series) -> Said:
    """A search's choice with no downlink, and with no samples shown, where they differ."""
    rows = pd.concat([comparison.plans, comparison.summary[comparison.summary["plan"].isna()]])
    found = verdict.answers(rows.sort_index(), comparison.verdict.cause).drop_duplicates("label")
    others = found[found["searched"] & found["label"].ne(leader["label"])].set_index("answer")
    said = {}
    for answer, row in others[others.index.isin(_IF)].iterrows():
        gap = text.gap(comparison.metric, row["shortfall"])
        short = f" On validation data it is {gap} short of the target." * (row["shortfall"] > 0)
        said[f"{_IF[answer]}, take {_choice(comparison, row)}.{short}"] = True
    return said


def _caveats(comparison: Comparison, leader: pd.Series) -> Said:
    rows, uplink, downlink = comparison.summary, leader["uplink_bits"], leader["downlink_bits"]
    held, is_counted = leader["constants_bits"], comparison.link or comparison.question.weight
    is_ignored = downlink >= _DWARFS * uplink > 0 and not is_counted
    said = {
        f"Its downlink is {text.factor(downlink / max(uplink, 1))} its uplink, and counted for "
        "nothing in this choice: `report --downlink-weight 1` or `--link` counts it.": is_ignored,
        text.ONE_SEED: verdict.contenders(rows)["seeds"].eq(1).any(),
        f"Each node holds {text.bits(held)} of constants, more than the uplink.": held > uplink,
    }
    unreliable = rows[rows["plan"].isna()].query("not idealized and not tie and reached < seeds")
    for row in unreliable[unreliable["cost"] < leader["cost"]].nsmallest(1, "cost").itertuples():
        seeds = f"{row.reached} of {row.seeds} seeds"
        said[f"{row.shown} needs only {comparison.amount(row.cost)}, but with {seeds}."] = True
    return said


def _spent(comparison: Comparison, row: pd.Series) -> str:
    """The row's bits, and what they take on the link."""
    weighted = row["uplink_bits"] + comparison.question.weight * row["downlink_bits"]
    words = f"{text.bits(weighted)} of {comparison.counted}"
    if row["upper_bound"]:
        words = f"at most {words}"
    if comparison.shows_saving and pd.isna(row["plan"]):
        words += saving(row, comparison.summary)
    beside = {
        f"{text.bits(row['uplink_bits'])} of uplink": comparison.question.weight,
        f"{text.bits(row['downlink_bits'])} of downlink": row["downlink_bits"],
        "no downlink": not row["downlink_bits"],
        f"{text.bits(row['setup_bits'])} of setup at each node": row["setup_bits"] > 0,
    }
    words += f", with {text.listed(text.those(beside))}"
    if row["reached"] < row["seeds"] and pd.isna(row["plan"]):
        words += f" ({row['reached']} of {row['seeds']} seeds)"
    if not comparison.link:
        return words
    packets = row["packets_up"] / row["active_nodes"]
    sends = "one packet" if packets == 1 else f"about {text.rough_count(packets)} packets"
    on_link = {
        f"{sends} from each of {row['active_nodes']:,.0f} nodes": row["active_nodes"] > 1,
        f"{sends} from one node": row["active_nodes"] == 1,
        f"{text.seconds(DAY * row['days'])} for the fleet": row["days"] < math.inf,
        f"{text.joules(row['node_joules'])} a node": row["node_joules"] < math.inf,
    }
    return f"{words}. That takes {text.listed(text.those(on_link))}"
