"""A search's tables: its curve, its plans, its savings, and where the recommended plan is weak."""

import math
from typing import Any

import numpy as np
import pandas as pd

from results.analysis import plans
from results.analysis.leaderboard import ENOUGH_REACH, leaderboard
from results.analysis.question import Question
from results.naming import feature_names
from results.presentation import text
from results.presentation.findings import Comparison
from results.presentation.standings import free_note, interval_note, remarks
from results.presentation.table import Table, labels, make_table

_BUDGETS = 5
_MOST_NODES = 30


def curve_table(comparison: Comparison) -> Table:
    """A line a method: the test score of its best plan within each of a few budgets."""
    fronts = plans.curves(comparison.plans.sort_index())
    points = pd.concat(fronts.values())
    costs = points.loc[points["cost"].between(0, math.inf, "neither"), "cost"]
    steps = np.geomspace(costs.min(), costs.max(), _BUDGETS + 1)[1:] if len(costs) else []
    columns: dict[str, Any] = {"Method": [front["shown"].iloc[0] for front in fronts.values()]}
    for budget in map(_rounded_up, steps):
        best = (front[front["cost"] <= budget].tail(1) for front in fronts.values())
        cells = ["".join(map(_with_band, each.itertuples())) or text.BLANK for each in best]
        columns[comparison.amount(budget)] = cells
    percent = " in %" * (comparison.metric != "loss")
    title = (
        f"{text.printable(comparison.workload)}: test {text.metric_name(comparison.metric)}"
        f"{percent}, for at most so much {comparison.cost_name.removesuffix(' bits')}"
    )
    notes = [interval_note(points), free_note(comparison)]
    return make_table("budgets", title, columns, notes, points.drop(columns="config"))


def _rounded_up(cost: float) -> float:
    """The next figure with one significant digit."""
    unit = 10.0 ** math.floor(math.log10(cost))
    return max(math.ceil(cost / unit) * unit, cost)


def _with_band(row: Any) -> str:
    half = max(row.score - row.score_low, row.score_high - row.score)
    if row.metric == "loss":
        return f"{text.number(row.score)} ±{half:.2g}".removesuffix(" ±nan")
    return f"{100 * row.score:.1f} ±{100 * half:.1f}".removesuffix(" ±nan")


def plans_table(comparison: Comparison, everything: bool = False) -> Table:
    """The front and each method's chosen plan, or all plans."""
    rows, metric = comparison.plans, comparison.metric
    rows = rows[rows["on_frontier"] | rows["chosen"] | everything]
    found = list(rows.itertuples())
    columns = {
        "Plan": [f"{'*' * row.on_frontier}{row.plan}" for row in found],
        "Method": rows["shown"],
        "Cost": [
            comparison.amount(row.cost) for row in found if comparison.question.cost != "bits"
        ],
        "Uplink": map(text.bits, rows["uplink_bits"]),
        "Downlink": [
            text.bits(bits) for bits in rows["downlink_bits"] if rows["downlink_bits"].any()
        ],
        "Valid.": [text.score(metric, row.validation_score, row.target) for row in found],
        "Test": [
            text.score_range(metric, row.score, row.score_low, row.score_high) for row in found
        ],
        "Worst node": [text.score(metric, row.worst_node_score) for row in found],
        "Settings": [_settings(row, everything) * (row.chosen or everything) for row in found],
        "Notes": [", ".join(_remarks(row)) for row in found],
    }
    lacking = comparison.summary.query("searched and seeds == 0")
    notes = ["* On the front: no cheaper plan is as good on validation data, which alone chooses."]
    if comparison.verdict.cause == "open":
        notes += [f"Still searched: {text.listed(list(lacking['shown']))}."] * bool(len(lacking))
    else:
        notes += [
            f"{row.shown} has no plan: {', '.join(remarks(row))}." for row in lacking.itertuples()
        ]
    name, title = "plans", "The front, and each method's plan"
    if everything:
        name, title = "all-plans", "All plans"
    return make_table(name, title, columns, notes, rows.drop(columns="config"))


def _settings(row: Any, with_features: bool) -> str:
    length = text.plural(int(row.rounds), "round")
    if pd.notna(row.senders):
        length = text.plural(int(row.senders), "sender")
    features = ", ".join(feature_names(row.config)) * with_features
    return text.printable("; ".join(filter(None, [length, row.settings, features])))


def _remarks(row: Any) -> list[str]:
    marks = {
        "recommended": row.recommended,
        f"not feasible: {row.obstacle}": pd.notna(row.obstacle),
    }
    return text.those(marks) + remarks(row._replace(tie=row.tie and not row.recommended))


def savings_table(comparison: Comparison) -> Table:
    """Against the baseline that was asked for, if this workload has it, or else the usual one."""
    asked, own = comparison.asked_baseline, comparison.plans
    has_it = own[["label", "family", "method"]].eq(asked).any(axis=None)
    rows = comparison.question.savings(asked if has_it else None, comparison.workload)
    columns = {
        "Method": labels(rows, "family"),
        "Saving": map(_saving, rows.itertuples()),
        "Range covered": map(text.percent, rows["range_covered"]),
    }
    baseline = text.printable(rows["baseline"].iloc[0])
    notes = [
        f"How many times less it costs than {baseline} for the same test score, on average over "
        f"the scores that both reach, with a 90% interval. Range: the share of {baseline}'s scores."
    ]
    return make_table("savings", f"Savings in {comparison.cost_name}", columns, notes, rows)


def _saving(row: Any) -> str:
    if not row.saving_high > row.saving_low:
        return text.factor(row.saving)
    ends = "–".join(text.number(end, 2) for end in (row.saving_low, row.saving_high))
    return f"{text.factor(row.saving)} ({ends})"


def leaderboard_table(question: Question, baseline: str) -> Table:
    rows = leaderboard(question.savings(baseline), question.plans)
    tasks = rows.filter(like="saving_on_").rename(columns=lambda c: c.removeprefix("saving_on_"))
    columns = {
        "Rank": map(text.count, rows["rank"]),
        "No samples": map(text.count, rows["rank_no_samples"]),
        "Method": labels(rows, "family"),
        "Saving": map(_saving, rows.itertuples()),
        "Reach": map(text.percent, rows["range_reached"]),
        "Downlink": [text.factor(ratio) if ratio else "none" for ratio in rows["downlink_ratio"]],
        **{
            text.printable(task): map(text.factor, tasks[task])
            for task in tasks
            if tasks.shape[1] > 1
        },
    }
    name = text.printable(baseline)
    notes = [
        f"Saving: how many times fewer bits than {name} at equal test scores, as the geometric "
        f"mean over the tasks, with its 90% interval. Reach: the share of {name}'s range of scores "
        f"that it gets to. Below {ENOUGH_REACH:.0%}, that decides the rank. No samples: its rank "
        "among methods that show none. Downlink: as a multiple of the uplink."
    ]
    return make_table("leaderboard", f"Savings against {name}", columns, notes, rows)


def weaknesses(comparison: Comparison) -> list[Table]:
    """The recommended setting's recall by class and score by node, where it has them."""
    tables = []
    for row in comparison.summary[comparison.summary["recommended"]].itertuples():
        scores, metric = comparison.evidence.scores(row.label), comparison.metric
        classes, nodes = scores.by_class(), scores.by_node()
        recalls = classes[["recall", "recall_low", "recall_high"]].to_numpy()
        columns = {
            "Class": map(text.printable, classes["class"]),
            "Test rows": map(text.count, classes["rows"]),
            "Recall": [text.score_range("recall", *figures) for figures in recalls],
        }
        tables.append(make_table("classes", f"{row.shown}: recall by class", columns, [], classes))
        worst = nodes.head(_MOST_NODES)
        columns = {
            "Node": map(text.printable, worst["node"]),
            "Test rows": map(text.count, worst["rows"]),
            f"Test {text.metric_name(metric)}": [
                text.score(metric, each) for each in worst["score"]
            ],
        }
        notes = [f"The worst {len(worst)} of {len(nodes):,}."] * (len(worst) < len(nodes))
        tables.append(make_table("nodes", f"{row.shown}: score by node", columns, notes, nodes))
    return [table for table in tables if table.columns]
