"""A search's tables: its curve, its plans, its savings, and where the recommended plan is weak."""

import math
from typing import Any

import numpy as np
import pandas as pd

from results.analysis import plans
from results.analysis.leaderboard import ENOUGH_REACH, leaderboard
from results.analysis.question import Question
from results.analysis.summary import COLUMNS
from results.naming import feature_names
from results.presentation import text
from results.presentation.findings import Comparison
from results.presentation.standings import free_note, interval_note, remarks
from results.presentation.table import Table, labels, make_table

_BUDGETS = 5
_MOST_NODES = 30


def curve_table(comparison: Comparison) -> Table:
    """A line a method: the test score of its best plan within each of a few budgets."""
    fronts, metric = plans.curves(comparison.plans.sort_index()), comparison.metric
    points = pd.concat(fronts.values())
    columns: dict[str, Any] = {"Method": [front["shown"].iloc[0] for front in fronts.values()]}
    for budget in _budgets(points):
        best = (front[front["cost"] <= budget].tail(1) for front in fronts.values())
        cells = ["".join(map(_with_band, each.itertuples())) or text.BLANK for each in best]
        columns[comparison.amount(budget)] = cells
    name = f"test {text.metric_name(metric)} in %".replace("loss in %", "loss")
    title = f"{text.printable(comparison.workload)}: {name} within so much {comparison.cost_name}"
    notes = [interval_note(points), _unusable_note(points), free_note(comparison)]
    return make_table("budgets", title, columns, notes, points[COLUMNS["plans"]])


def _unusable_note(rows: pd.DataFrame) -> str:
    """Names the real methods whose curves are of plans that could not be recommended."""
    is_fine = (plans.is_usable(rows) | rows["idealized"]).groupby(rows["shown"], sort=False).any()
    names = text.listed(list(is_fine.index[~is_fine]))
    return names and f"Each plan of {names} is not feasible, or has a seed that did not finish."


def _budgets(points: pd.DataFrame) -> list[float]:
    """Costs at even ratios, of two digits. The nearest to the recommended plan's just holds it."""
    costs = points.loc[points["cost"].between(0, math.inf, "neither"), "cost"]
    if costs.empty:
        return []
    # The costliest plans of poor methods would leave the best ones a column or two.
    top = costs[points["on_frontier"] | points["chosen"]].max()
    steps = np.geomspace(costs.min(), np.fmax(top, costs.min()), _BUDGETS + 1)[1:]
    for cost in costs[points["recommended"]]:
        steps[np.abs(np.log(steps / cost)).argmin()] = cost
    units = 10.0 ** (np.floor(np.log10(steps)) - 1)
    return list(np.maximum(np.ceil(steps / units) * units, steps))


def _with_band(row: Any) -> str:
    half = max(row.score - row.score_low, row.score_high - row.score)
    return text.with_spread(row.metric, row.score, half).replace("± ", "±").removesuffix("%")


def plans_table(comparison: Comparison, everything: bool = False) -> Table:
    """The front and each method's chosen plan, or all plans."""
    rows, metric = comparison.plans, comparison.metric
    rows = rows[rows["on_frontier"] | rows["chosen"] | everything]
    found, is_priced = list(rows.itertuples()), comparison.question.cost != "bits"
    scores = rows[["score", "score_low", "score_high"]].to_numpy()
    columns = {
        "Plan": rows["on_frontier"].map({True: "*", False: ""}) + rows["plan"].astype(str),
        "Method": rows["shown"],
        "Cost": [comparison.amount(row.cost) for row in found if is_priced],
        "Uplink": map(text.bits, rows["uplink_bits"]),
        "Downlink": [text.bits(row.downlink_bits) for row in found if rows["downlink_bits"].any()],
        "Valid.": [text.score(metric, row.validation_score, row.target) for row in found],
        "Test": [text.score_range(metric, *figures) for figures in scores],
        "Worst node": [text.score(metric, row.worst_node_score) for row in found],
        "Settings": map(text.printable, rows["settings"].where(rows.eval("recommended | tie"), "")),
        "Notes": map(remarks, found),
    }
    notes = ["* On the front: no cheaper plan is as good on validation data, which alone chooses."]
    lacking = comparison.summary.query("searched and seeds == 0")
    if comparison.verdict.cause != "open":
        notes += [f"{row.shown} has no plan: {remarks(row)}." for row in lacking.itertuples()]
    name, title = "plans", "The front, and each method's plan"
    if everything:
        name, title = "all-plans", "All plans"
        words = (f"{row.settings}; {', '.join(feature_names(row.config))}" for row in found)
        columns["Settings"] = [text.printable(each.strip("; ")) for each in words]
    return make_table(name, title, columns, notes, rows[[*COLUMNS["plans"], "pretrained"]])


def savings_table(comparison: Comparison) -> Table:
    """Against the baseline that was asked for, if this workload has it, or else the usual one."""
    asked, own = comparison.asked_baseline, comparison.plans
    has_it = own[["label", "family", "method"]].eq(asked).any(axis=None)
    rows = comparison.question.savings(asked if has_it else None, comparison.workload)
    columns = {
        "Method": labels(rows, "family"),
        "Saving": map(saving_range, rows.itertuples()),
        "Range covered": map(text.percent, rows["range_covered"]),
    }
    baseline = text.printable(rows["baseline"].iloc[0])
    notes = [
        f"How many times less it costs than {baseline} for the same test score, with a 90% "
        f"interval. That is on average over the share of {baseline}'s scores that it covers.",
        _unusable_note(own),
    ]
    return make_table("savings", f"Savings in {comparison.cost_name}", columns, notes, rows)


def saving_range(row: Any) -> str:
    if not row.saving_high > row.saving_low:
        return text.factor(row.saving)
    ends = "–".join(text.number(end, 2) for end in (row.saving_low, row.saving_high))
    return f"{text.factor(row.saving)} ({ends})"


def leaderboard_tables(question: Question, baseline: str) -> tuple[Table, Table]:
    """The ranking over all tasks, and the savings on each."""
    rows, name = leaderboard(question, baseline), text.printable(baseline)
    columns = {
        "Rank": rows["rank"].map(text.count).mask(rows["tie"], "1="),
        "Method": labels(rows, "family"),
        "Saving": map(saving_range, rows.itertuples()),
        "Reach": map(text.percent, rows["range_covered"]),
        "Downlink": [text.factor(ratio) if ratio else "none" for ratio in rows["downlink_ratio"]],
        "Rank without samples": map(text.count, rows["rank_no_samples"]),
    }
    less = "fewer bits" if question.cost == "bits" else "less cost on the link"
    notes = [
        f"Saving: how many times {less} than {name}, as a geometric mean over the tasks.",
        f"Reach: the share of {name}'s range of scores. Below {ENOUGH_REACH:.0%} it sets the rank.",
        "Downlink: as a multiple of the uplink, on average over its plans.",
        "Rank without samples: among the methods that show the server none.",
        *text.those({"1= No paired interval puts it behind the first.": rows["tie"].any()}),
    ]
    board = make_table("leaderboard", f"Savings against {name}", columns, notes, rows)
    savings = question.savings(baseline)
    cells = savings.assign(cell=list(map(_with_factor, savings.itertuples())))
    cells = cells.pivot(index="family", columns="workload", values="cell").loc[rows["family"]]
    columns = {text.printable(task): cells[task].fillna(text.BLANK) for task in cells}
    notes = [f"×÷ The 90% interval, as a factor either way. * It reaches under {ENOUGH_REACH:.0%}."]
    columns = {"Method": board.columns["Method"], **columns}
    return board, make_table("tasks", "The saving on each task", columns, notes, savings)


def _with_factor(row: Any) -> str:
    parts = {text.number(row.saving, 2): True, "*": row.range_covered < ENOUGH_REACH}
    factor = max(row.saving_high / row.saving, row.saving / row.saving_low)
    return "".join(text.those(parts | {f" ×÷{factor:.1f}": factor > 1}))


def weaknesses(comparison: Comparison) -> list[Table]:
    """The recommended setting's recall by class and score by node, where it has them."""
    tables = []
    for row in comparison.summary[comparison.summary["recommended"]].itertuples():
        scores = comparison.evidence.scores(row.label)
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
            "Score": [text.score(comparison.metric, each) for each in worst["score"]],
        }
        title = f"{row.shown}: the worst {len(worst)} of {text.plural(len(nodes), 'test node')}"
        tables.append(make_table("nodes", title, columns, [], nodes))
    return [table for table in tables if table.columns]
