"""One workload's answer in sentences, and the tables that go before it."""

import math

import pandas as pd

from results.analysis import verdict
from results.analysis.intervals import lead
from results.analysis.targets import FREE, signed
from results.links import DAY
from results.naming import feature_names
from results.presentation import plans, standings, text
from results.presentation.findings import Comparison, Findings
from results.presentation.sweeps import crossover_table, rates_table, theory_table
from results.presentation.table import Table, downlink, saving

_DWARFS = 10  # times the uplink, from which a downlink is worth a warning
_FEW = 8  # test units, or names of features
_SECOND_ANSWERS = {
    "no downlink": "If the nodes cannot listen",
    "no samples": "To show the agent no samples",
}


def overview(findings: Findings) -> list[tuple[Table, list[str]]]:
    """A run at a glance, for the terminal and a notebook: each table, and what follows it."""
    parts: list[tuple[Table, list[str]]] = []
    for each in findings.comparisons:
        *first, last = main_tables(each)
        parts += [*((table, []) for table in first), (last, comparison_verdict(each))]
    if findings.crossover:
        parts.append((crossover_table(findings.crossover), []))
    if findings.theory:
        parts.append((theory_table(findings.theory), []))
    return parts + [(rates_table(each), []) for each in findings.rates]


def main_tables(comparison: Comparison) -> list[Table]:
    tables = []
    if len(comparison.plans):
        tables += [plans.curve_table(comparison), plans.plans_table(comparison)]
    if comparison.plans.empty or not comparison.summary["searched"].all():
        tables.append(standings.summary_table(comparison))
    if len(comparison.plans) and comparison.asked_baseline:
        tables.append(plans.savings_table(comparison))
    if comparison.link and len(comparison.costs):
        tables.append(standings.link_table(comparison))
    return tables


def pointer(findings: Findings) -> str:
    """The way on from settings that were only given."""
    if findings.crossover or not all(each.is_search for each in findings.comparisons):
        return "Other settings may need far fewer bits: `daqubench search` looks for them."
    return ""


def comparison_verdict(comparison: Comparison) -> list[str]:
    """The first sentence can stand alone, and the rest qualify it."""
    rows, leaders = comparison.summary, comparison.verdict.leaders
    if leaders.empty:
        sentences = _no_leader(comparison)
    else:
        leader = rows.loc[leaders.index[0]]
        opening = _of_setting if pd.isna(leader["plan"]) else _of_plan
        sentences = opening(comparison, leader) + _other_answers(comparison, leader)
        sentences += _caveats(comparison, leader)
    if comparison.verdict.cause == "crashed":
        names = text.listed(list(verdict.crashed(rows)["shown"]))
        said = f"No winner: {names} failed with an error, and a crash is not a loss."
        sentences.insert(len(sentences) * bool(len(comparison.plans)), said)
    for _, best in rows.head(1).query("idealized and reached > 0").iterrows():
        sentences.append(
            f"{best['shown']} needs {_spent(comparison, best)}, but no real fleet could run it."
        )
    advised = rows[rows["advice"].fillna("").ne("") & rows["plan"].isna()]
    return sentences + [f"{row.shown}: {text.line(row.advice)}" for row in advised.itertuples()]


def _of_plan(comparison: Comparison, leader: pd.Series) -> list[str]:
    """What a search recommends and why, how sure that is, and whether anything need be sent."""
    metric, rows, cause = comparison.metric, comparison.plans, comparison.verdict.cause
    budget = text.printable(comparison.question.budget(comparison.workload))
    aim = text.goal(metric, comparison.target).replace("test", "validation")
    reason = "It is the knee of the front: beyond it, twice the cost buys little."
    if leader["shortfall"] > 0:
        short = text.gap(metric, leader["shortfall"])
        reason = f"No plan reaches {aim}. This is the best, and falls short by {short}."
    elif comparison.has_target:
        reason = f"It is the cheapest that reaches {aim}."
    elif budget:
        reason = f"It is the best on validation data within {budget} a node."
    start = "So far, take" if cause == "open" else "Take"
    on_test = (comparison.target - leader["score"]) * (-1 if metric == "loss" else 1)
    best = rows.loc[rows.index[rows["on_frontier"]][-1:]].drop(leader.name, errors="ignore")
    ties = [
        f"{row.shown} (plan {row.plan})"
        for row in rows[rows["tie"] & ~rows["recommended"]].itertuples()
    ]
    names = list(map(text.printable, feature_names(rows.at[leader.name, "config"])))
    features = ", ".join(names[:_FEW]) + f" and {len(names) - _FEW} more" * (len(names) > _FEW)
    said = {
        f"{start} {_plan(comparison, leader)}.": True,
        reason: True,
        f"On the test set it is {text.gap(metric, on_test)} short of the target.": on_test > 1e-7,
        f"No plan is feasible on {comparison.link_name}: {leader['obstacle']}.": cause
        == "infeasible",
        **dict.fromkeys(_against_free(comparison, leader), True),
        f"A paired interval cannot tell it from {text.listed(ties)}: a tie.": ties,
        "A paired interval puts every other method behind it.": leader["winner"]
        and rows["family"].nunique() > 1,
        **{f"The best is {_plan(comparison, row)}.": True for _, row in best.iterrows()},
        f"Its nodes compute these features: {features}.": features,
    }
    if leader["test_units"] < _FEW:
        said[f"With only {standings.units(leader)}, scores on others may differ a lot."] = True
    return text.those(said)


def _plan(comparison: Comparison, row: pd.Series) -> str:
    metric = comparison.metric
    score = text.score_range(metric, row["score"], row["score_low"], row["score_high"])
    who = f"plan {row['plan']:.0f}, {text.marked(row['family'], row['idealized'])}"
    return f"{who}: test {text.metric_name(metric)} {score} on {_spent(comparison, row)}"


def _against_free(comparison: Comparison, leader: pd.Series) -> list[str]:
    scores = comparison.evidence.scores(leader["label"])
    free = {column: own for column, own in comparison.evidence.free.items() if pd.notna(own.mean)}
    for column in sorted(free, key=lambda column: -scores.sign * free[column].mean)[:1]:
        said = f"{FREE[column]} scores {text.score(comparison.metric, free[column].mean)}"
        gain = lead(scores.sample, [free[column]])
        if scores.sign * gain.value <= 0 or verdict.free_guess(comparison.summary):
            return [f"But nothing need be sent for that: {said}, on no bits at all."]
        if gain.low <= 0 <= gain.high:
            return [f"Perhaps nothing need be sent: {said}, which is not surely worse."]
    return []


def _of_setting(comparison: Comparison, leader: pd.Series) -> list[str]:
    rows, cause, who = comparison.summary, comparison.verdict.cause, leader["shown"]
    reaches = (
        f"reaches {text.goal(comparison.metric, comparison.target)} on {_spent(comparison, leader)}"
    )
    where = f" on {comparison.link_name}" * bool(comparison.link)
    if cause == "winner":
        return [f"{who}{f' wins{where}: it' * (len(rows) > 1)} {reaches}."]
    if cause != "tie":
        return [f"So far, {who} leads: it {reaches}."]
    tied = rows[rows["tie"]]
    return [
        f"A tie{where}: {text.listed(list(tied['shown']))} cannot be told apart. {who} {reaches}.",
        *(f"{row['shown']} needs {_spent(comparison, row)}." for _, row in tied[1:].iterrows()),
    ]


def _no_leader(comparison: Comparison) -> list[str]:
    rows, metric, cause = comparison.summary, comparison.metric, comparison.verdict.cause
    real = rows[~rows["idealized"]]
    merits = signed(real["final_score"], real["metric"]).dropna()
    if cause == "free":
        free = verdict.free_guess(rows)
        score = text.figure(metric, rows[free].iloc[0])
        return [
            f"No winner: {FREE[free]} has {score}, and so meets the target on no bits at all.",
            "Try a harder target"
            + ", or `metric: balanced_accuracy`" * (metric == "accuracy")
            + ".",
        ]
    if not rows["seeds"].any():
        return ["No method has a plan yet. The same command resumes the search."]
    if merits.empty and not rows["reached"].any():
        return [
            "No trial is done yet."
            if cause == "open" or rows["incomplete"].any()
            else "No trial ran to its end."
        ]
    goal, start = text.goal(metric, comparison.target), "So far, no" if cause == "open" else "No"
    headline = {
        "no target": "There is no target, so these bits buy different scores: no winner is named.",
        "infeasible": f"{start} method that reaches {goal} is feasible on {comparison.link_name}.",
        "unreliable": f"No winner: no method reaches {goal} with most of its seeds.",
    }.get(cause, f"{start} {'real ' * bool(rows['reached'].any())}method reaches {goal}.")
    sentences = [headline]
    for _, row in real[real["reached"] > 0].head(1).iterrows():
        obstacle = f", but {row['obstacle']}" * pd.notna(row["obstacle"])
        sentences.append(f"{row['shown']} needs {_spent(comparison, row)}{obstacle}.")
    for row in real.loc[merits.nlargest(1).index].itertuples():
        sentences.append(
            f"{row.shown} ends best, at {text.figure(metric, row.final_score, row.target)}."
        )
    return sentences


def _other_answers(comparison: Comparison, leader: pd.Series) -> list[str]:
    """A search's choice with no downlink, and with no samples shown, where they differ."""
    if not comparison.is_search:
        return []
    everything = pd.concat([comparison.plans.sort_index(), comparison.summary.query("plan.isna()")])
    found = verdict.answers(everything.sort_index(), comparison.verdict.cause).drop_duplicates(
        "label"
    )
    sentences = []
    for _, row in found[found["label"] != leader["label"]].iterrows():
        choice = f"{row['shown']}, on {_spent(comparison, row)}"
        if pd.notna(row["plan"]):
            choice = _plan(comparison, row)
        sentences.append(f"{_SECOND_ANSWERS[row['answer']]}, take {choice}.")
    return sentences


def _caveats(comparison: Comparison, leader: pd.Series) -> list[str]:
    rows, uplink = comparison.summary, leader["uplink_bits"]
    able = verdict.contenders(rows)
    cheaper = rows[(rows["cost"] < leader["cost"]) & rows["plan"].isna() & ~rows["idealized"]]
    cheaper = cheaper[~cheaper["tie"] & (cheaper["reached"] < cheaper["seeds"])]
    alone = list(able.loc[able["seeds"] == 1, "shown"].head(2))
    blocked = text.listed(list(rows.loc[rows["obstacle"].notna(), "shown"]))
    said = {
        **{
            f"{row.shown} needs only {comparison.amount(row.cost)}, but gets there with "
            f"{row.reached} of {row.seeds} seeds.": True
            for row in cheaper.nsmallest(1, "cost").itertuples()
        },
        text.ONE_SEED: alone,
        f"Not feasible on this link: {blocked}.": blocked,
        f"Each node also holds {text.bits(leader['constants_bits'])} of constants beforehand, "
        "which is more than the whole uplink.": leader["constants_bits"] > uplink,
    }
    if not comparison.link and leader["downlink_bits"] >= _DWARFS * uplink > 0:
        factor = text.factor(leader["downlink_bits"] / uplink)
        said[f"Its downlink is {factor} its uplink: `--link NAME` shows what that costs."] = True
    return text.those(said)


def _spent(comparison: Comparison, row: pd.Series) -> str:
    """The row's bits, and what they take on the link."""
    weighted = row["uplink_bits"] + comparison.question.weight * row["downlink_bits"]
    words = f"{'at most ' * bool(row['upper_bound'])}{text.bits(weighted)} of {comparison.counted}"
    if comparison.shows_saving and pd.isna(row["plan"]):
        words += saving(row, comparison.summary)
    beside = {
        f"{text.bits(row['uplink_bits'])} of uplink": comparison.question.weight,
        downlink(row): True,
        f"{text.bits(row['setup_bits'])} of setup at each node": row["setup_bits"] > 0,
    }
    words += f", with {text.listed(text.those(beside))}"
    if row["reached"] < row["seeds"] and pd.isna(row["plan"]):
        words += f" ({row['reached']} of {row['seeds']} seeds)"
    return f"{words}: {_on_link(comparison, row)}" if comparison.link else words


def _on_link(comparison: Comparison, row: pd.Series) -> str:
    spent = comparison.question.on_link(comparison.question.settings.loc[[row.name]]).iloc[0]
    nodes, packets = spent["active_nodes"], spent["packets_up"] / spent["active_nodes"]
    who = "one node" if nodes == 1 else f"each of {text.count(nodes)} nodes"
    sends = "one packet" if packets == 1 else f"about {text.rough_count(packets)} packets"
    if spent["days"] == math.inf:
        return f"{who} would send {sends}"
    energy = f", on {text.joules(spent['node_joules'])} a node" * pd.notna(spent["node_joules"])
    return (
        f"{who} sends {sends}, and the fleet takes {text.seconds(DAY * spent['days'], 2)}{energy}"
    )
