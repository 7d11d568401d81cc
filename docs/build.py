"""Rewrites the manual's tables and figures from the code and the published runs: `make docs`.

A page marks a place with `<!-- begin NAME -->` and `<!-- end -->`. NAME is one of the tables in
`SPECIAL`, a file of `examples/`, a folder of `published/` for that run's main tables, or
`FOLDER:VIEW` with a view from `VIEWS`. A page that shows `figures/FOLDER--PLOT.png` gets that plot
of the run's report.
"""

import dataclasses
import json
import math
import re
from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import results
from docs import reference
from docs.reference import markdown
from harness.config.suite import SERIES_KEY, read_suite
from results import schema
from results.analysis.question import Question
from results.links import DAY
from results.plots.style import render
from results.plots.training import learning_curves
from results.presentation import plans, text
from results.presentation.findings import examine
from results.presentation.table import as_markdown, escape_markdown, markdown_prose
from results.presentation.verdicts import comparison_verdict
from results.report.sections import Section, sections

DOCS = Path(__file__).parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
#: File name: the run, and the name of the plot in its report.
FIGURES = {
    "activity": ("sensors/activity", "curve"),
    "crossover": ("crossover", "crossover"),
    "theory": ("theory", "convergence-quadratic model_dim=16"),
}
#: In the figure of `cifar10`.
PAPERS_METHODS = [
    "sgd",
    "daqusgd select=none",
    "daqusgd select=loss",
    "qsgd",
    "qtopk memory=shared",
    "ratq",
]
_LINKS = ["wifi", "ble", "802.15.4", "lte-m", "nb-iot", "lorawan-eu868", "iridium", "sigfox"]
_PLACE = re.compile(r"(<!-- begin (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)
_FIGURE = re.compile(r"figures/(([\w-]+?)--([\w-]+))\.png")


@cache
def published(name: str) -> results.Run:
    """The run in that folder, or all the runs in its folders."""
    tables = sorted((DOCS / "published" / name).glob("**/trials.parquet"))
    return results.load(*[table.parent for table in tables] or [DOCS / "published" / name])


@cache
def sections_of(name: str) -> list[Section]:
    return sections(examine(published(name)))


def columns() -> str:
    def table(title: str, specs: dict[str, schema.Column], known: Iterable[str] = ()) -> str:
        rows = ((f"`{name}`", spec.meaning) for name, spec in specs.items() if name not in known)
        return f"## {title}\n\n{markdown(['Column', 'Meaning'], rows, words=2)}"

    shared = [name for name, spec in schema.RATES.items() if schema.TRIALS.get(name) == spec]
    return "\n".join(
        [
            table("In every table", schema.IDENTITY),
            table("Figures, in `curves` and `trials`", schema.FIGURES),
            table("Also in `trials`", schema.TRIALS, schema.CURVES),
            table("In `rates`", schema.RATES, shared),
            table("In `messages/TRIAL_ID.parquet`", schema.MESSAGES),
        ]
    )


def frontier() -> str:
    run = published("frontier")
    spent = ["agent_gradient_samples", "node_gradient_samples"]
    summary = run.summary().set_index("label").join(run.costs().set_index("label")[spent])
    fixed, context = (summary.bits[f"paper's method, {coder}"] for coder in ("fixed", "context"))
    rows = [
        [
            text.marked(row.Index, row.idealized),
            text.percent(row.final_accuracy, row.target),
            f"{row.reached}/{row.seeds}",
            text.bits(row.bits),
            text.factor(fixed / row.bits),
            text.factor(context / row.bits),
            text.bits(row.downlink_bits),
            text.number(row.agent_gradient_samples / 1e6),
            text.number(row.node_gradient_samples / 1e6),
        ]
        for row in summary.itertuples()
    ]
    headings = [
        "Method",
        "Final accuracy",
        "Seeds at 80%",
        "Uplink to 80%",
        "Saving against `fixed`",
    ]
    headings += [
        "against `context`",
        "Downlink to 80%",
        "Agent's gradients, million samples",
        "Nodes'",
    ]
    return f"{markdown(headings, rows)}\n{text.IDEALIZED_NOTE}\n"


def open_frontier() -> str:
    """Each trial is evaluated once, so its costs are those of the whole run."""
    rows = [
        [
            str(label),
            text.count(seeds.model_dim.iloc[0]),
            ", ".join(map(text.percent, seeds.test_accuracy, seeds.target)),
            text.bits(seeds.uplink_bits.mean()),
            text.bits(seeds.downlink_bits.mean()),
            text.number(seeds.agent_gradient_samples.mean() / 1e6),
            text.number(seeds.node_gradient_samples.mean() / 1e6),
        ]
        for label, seeds in published("frontier-open").trials.groupby("label", sort=False)
    ]
    headings = ["Method", "Parameters", "Accuracy, by seed", "Uplink", "Downlink"]
    return markdown([*headings, "Agent's gradients, million samples", "Nodes'"], rows)


def projection(name: str) -> str:
    """A measured message, times the rounds that the paper trained for."""
    rates = published(name).rates
    totals = {}
    for label, messages in rates.groupby("label", sort=False):
        config = json.loads(messages.config.iloc[0])
        rounds = (
            config["train"]["epochs"]
            * {"cifar10": 390, "imagenet": 10_000}[config["workload"]["name"]]
        )
        if config["method"]["name"] == "daqusgd":  # as if selection had dropped no sample
            rounds *= messages.samples_seen.sum() / messages.samples_sent.sum()
        if config["method"]["name"] != "sgd":
            totals[text.marked(str(label), messages.idealized.any())] = (
                messages.uplink_bits.mean() * rounds,
                config["method"],
            )
    ours = {m["coder"]: total for total, m in totals.values() if m["name"] == "daqusgd"}
    rows = [
        [label, text.bits(total), *(text.factor(total / ours[c]) for c in ("fixed", "context"))]
        for label, (total, method) in totals.items()
        if method["name"] != "daqusgd"
    ]
    own = [[f"daqusgd coder={coder}", text.bits(total), "", ""] for coder, total in ours.items()]
    headings = ["Method", "Projected uplink", "DaQuSGD's saving, `fixed`", "`context`"]
    return markdown(headings, own + rows)


def at_92() -> str:
    """Whole runs of equal length, since under this schedule accuracy comes only at the end."""
    trials = published("cifar10-92").trials
    rows = [
        [
            text.marked(row.label, row.idealized),
            text.percent(row.test_accuracy, row.target_accuracy),
            text.percent(row.samples_sent / row.samples_seen) if row.kind == "data" else text.BLANK,
            text.bits(row.uplink_bits),
            text.bits(row.downlink_bits),
        ]
        for row in trials.itertuples()
    ]
    headings = ["Method", "Final accuracy", "Samples sent, of those visited", "Uplink", "Downlink"]
    return f"{markdown(headings, rows)}\n{text.IDEALIZED_NOTE}\n"


def resnet18() -> str:
    """Bits are those at the first evaluation with the highest accuracy that both methods reach."""
    run = published("cifar10-resnet18")
    shared = run.curves.groupby("method").test_accuracy.max().min()
    there = run.curves[run.curves.test_accuracy >= shared].sort_values("round")
    there, ends = there.groupby("method").first(), run.trials.set_index("method")
    ours = ends.loc["daqusgd"]
    fixed = ours.data_dim * math.log2(2 * json.loads(ours.config)["method"]["levels"] - 1)
    coded = [
        ("daqusgd", "DaQuSGD, `context`", lambda row: row.uplink_bits),
        ("daqusgd", "DaQuSGD, `fixed`", lambda row: fixed * row.samples_sent),
        ("qtopk", text.marked("QTopK-SGD", True), lambda row: row.uplink_bits),
    ]
    rows = [
        [
            label,
            text.percent(ends.test_accuracy[method]),
            text.bits(bits(ends.loc[method])),
            text.count(there.epoch[method]),
            text.bits(bits(there.loc[method])),
            text.factor(there.uplink_bits["qtopk"] / bits(there.loc[method])),
        ]
        for method, label, bits in coded
    ]
    goal = text.percent(shared)
    headings = ["Method", "Final accuracy", "Uplink in all", f"Epochs to {goal}"]
    return f"{markdown([*headings, f'Uplink to {goal}', 'Saving'], rows)}\n{text.IDEALIZED_NOTE}\n"


def sensor_sets() -> list[str]:
    names = read_suite("sensors")[2][SERIES_KEY]
    return [name for name in names if (DOCS / "published" / "sensors" / name).is_dir()]


def score_of(row: Any) -> str:
    return text.score_range(row.metric, row.score, row.score_low, row.score_high)


def sensors() -> str:
    """A row for each distinct answer of each data set."""
    rows = []
    for name in sensor_sets():
        question = Question(published(f"sensors/{name}"))
        radio = Question(question.tables, link="lorawan-eu868")
        days = radio.on_link(radio.settings).set_index("label")["days"]
        for place, (label, same) in enumerate(question.answers().groupby("label", sort=False)):
            row = same.iloc[0]
            rows.append(
                [
                    "" if place else f"{name}, {text.metric_name(row.metric)}",
                    ", ".join(same.answer).replace("cheapest", "recommended"),
                    f"`{row.family}`",
                    score_of(row),
                    text.bits(row.uplink_bits),
                    text.bits(row.downlink_bits),
                    text.seconds(DAY * days[label], 2),
                ]
            )
    headings = ["Data", "Answer", "Method", "Test score", "Uplink", "Downlink", "On LoRaWAN"]
    return markdown(headings, rows, words=3)


SPECIAL: dict[str, Callable[[], str]] = {
    **reference.TABLES,
    "columns": columns,
    "sensors": sensors,
    "sensors-curves": lambda: "\n".join(curve(f"sensors/{name}") for name in sensor_sets()),
    "cifar10-92": at_92,
    "cifar10-resnet18": resnet18,
    "frontier": frontier,
    "frontier-open": open_frontier,
    "projection-cifar10": lambda: projection("paper-cifar10"),
    "projection-imagenet": lambda: projection("paper-imagenet"),
}


def tables(name: str, *wanted: str) -> str:
    """The tables of the run's report that have these names."""
    found = (table for section in sections_of(name) for table in section.tables)
    return "\n".join(as_markdown(table) for table in found if table.name in wanted)


def curve(name: str) -> str:
    return tables(name, "budgets")


def leaderboard(name: str) -> str:
    return as_markdown(plans.leaderboard_table(Question(published(name)), "qsgd"))


def one_packet(name: str) -> str:
    """Each method's best plan on validation data in which a node sends one packet, and no more."""
    table = published(name).plans(link="lorawan-eu868")
    table = table[(table.packets_up <= table.active_nodes) & table.downlink_bits.eq(0)]
    best = table.sort_values("validation_score", ascending=False).drop_duplicates("family")
    rows = [
        [
            f"`{row.family}`",
            score_of(row),
            text.count(row.active_nodes),
            text.count(row.largest_message_bytes),
            text.seconds(DAY * row.days, 2),
            text.joules(row.node_joules),
        ]
        for row in best.itertuples()
    ]
    headings = ["Method", "Test score (90% interval)", "Senders", "Largest message, bytes"]
    return markdown([*headings, "Duration", "Energy a node"], rows)


def verdict(name: str) -> str:
    sentences = map(comparison_verdict, examine(published(name)).comparisons)
    return "\n".join(markdown_prose(" ".join(each)) + "\n" for each in sentences)


def rounds(name: str) -> str:
    """One table of the rounds and bits to the target, over all of the run's workloads."""
    rows = [
        [
            escape_markdown(row.workload),
            escape_markdown(text.marked(row.label, row.idealized)),
            "≤ " * row.upper_bound + text.count(row.round) if row.reached else "missed",
            text.bits(row.uplink_bits),
            text.bits(row.downlink_bits),
            f"{row.reached}/{row.seeds}",
        ]
        for row in published(name).costs().itertuples()
    ]
    return markdown(["Workload", "Method", "Rounds", "Uplink", "Downlink", "Seeds"], rows, words=2)


def links(name: str) -> str:
    """The winner on each link. The figures of a tie are those of its quickest method."""
    run, rows = published(name), []
    for link in _LINKS:
        table = run.on_link(link)
        families = "`" + table["label"].map(dict(run.trials[["label", "family"]].values)) + "`"
        best = table[table.winner | table.tie].sort_values("days")
        leader = best[["packets_up", "days", "node_joules"]].head(1).mean()
        rows.append(
            [
                f"`{link}`",
                ", ".join(families[best.index]) or "None",
                ", ".join(families[table.obstacle.notna()]) or "None",
                text.rough_count(leader.packets_up),
                text.seconds(DAY * leader.days, 2),
                text.joules(leader.node_joules),
            ]
        )
    headings = ["Link", "Winner, or those that tie", "Not feasible", "Packets up", "Duration"]
    return markdown([*headings, "Energy a node"], rows, words=3)


def on_lorawan(name: str) -> str:
    """Each method's row of the summary, if it has figures."""
    table = published(name).on_link("lorawan-eu868").dropna(subset="days")
    families = dict(published(name).trials[["label", "family"]].values)
    rows = [
        [
            f"`{families[row.label]}`",
            text.rough_count(row.packets_up),
            text.rough_count(row.packets_down),
            text.seconds(DAY * row.days, 2),
            text.joules(row.node_joules),
        ]
        for row in table.itertuples()
    ]
    return markdown(["Method", "Packets up", "Packets down", "Duration", "Energy a node"], rows)


VIEWS: dict[str, Callable[[str], str]] = {
    "": lambda name: tables(name, "budgets", "summary", "crossover", "theory", "rates"),
    "costs": lambda name: tables(name, "costs", "computation"),
    "curve": curve,
    "plans": lambda name: tables(name, "plans"),
    "savings": lambda name: tables(name, "savings"),
    "leaderboard": leaderboard,
    "packet": one_packet,
    "lorawan": on_lorawan,
    "links": links,
    "verdict": verdict,
    "rounds": rounds,
}


def example(path: Path) -> str:
    language = {".py": "python", ".yaml": "yaml"}[path.suffix]
    return f"```{language}\n{path.read_text('utf-8')}```\n"


def table(name: str) -> str:
    if name.startswith("examples/"):
        return example(DOCS.parent / name)
    folder, _, view = name.partition(":")
    return SPECIAL[name]() if name in SPECIAL else VIEWS[view](folder)


def filled(page: Path) -> str:
    return _PLACE.sub(lambda m: f"{m[1]}\n{table(m[2])}\n{m[3]}", page.read_text("utf-8"))


def papers_curves() -> Figure:
    run = published("cifar10")
    curves, trials = (rows[rows.label.isin(PAPERS_METHODS)] for rows in (run.curves, run.trials))
    (comparison,) = examine(dataclasses.replace(run, curves=curves, trials=trials)).comparisons
    return learning_curves(comparison)


def main() -> None:
    for page in PAGES:
        page.write_text(filled(page), "utf-8")
    figures = {"cifar10": papers_curves()}
    shown = [found for page in PAGES for found in _FIGURE.findall(page.read_text("utf-8"))]
    for file, (run, name) in (FIGURES | {file: (run, plot) for file, run, plot in shown}).items():
        plots = {plot.name: plot for section in sections_of(run) for plot in section.plots}
        figures[file] = plots[name].draw()
    (DOCS / "figures").mkdir(exist_ok=True)
    for file, figure in figures.items():
        (DOCS / "figures" / f"{file}.png").write_bytes(render(figure, "png"))


if __name__ == "__main__":
    main()
