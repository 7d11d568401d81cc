"""The manual's tables, by the names under which its pages ask for them."""

import json
import math
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

import results
from docs import reference
from docs.reference import markdown
from docs.runs import DOCS, comparison, parts, published, sensor_sets, tasks
from results import schema
from results.analysis import plans
from results.analysis.leaderboard import ENOUGH_REACH
from results.analysis.question import Question
from results.analysis.targets import FREE
from results.links import DAY
from results.presentation import text
from results.presentation.plans import leaderboard_tables, saving_range
from results.presentation.standings import units
from results.presentation.table import Table, as_markdown, escape_markdown

#: From the README of github.com/sdh0818/FreD: its accuracy, by its storage in images a class.
DISTILLED = {"mnist": {1: 0.958, 10: 0.976}, "fashion-mnist": {1: 0.846, 10: 0.891}}
_LORAWAN = "lorawan-eu868"
_LINKS = ["wifi", "ble", "802.15.4", "lte-m", "nb-iot", _LORAWAN, "iridium", "sigfox"]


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
            table("In `tallies/TRIAL_ID.parquet`", schema.TALLIES),
        ]
    )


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


def score_of(row: Any) -> str:
    return text.score_range(row.metric, row.score, row.score_low, row.score_high)


def sensors() -> str:
    """A row for each distinct answer of each data set, and one for the best that costs nothing."""
    rows = []
    for name in sensor_sets():
        own = comparison(f"sensors/{name}")
        days = Question(own.question.tables, link=_LORAWAN).ranked.set_index("label")["days"]
        first = next(own.summary.itertuples())
        about = f"{name}: {text.metric_name(own.metric)}, {units(first)}"
        for label, same in own.question.answers().groupby("label", sort=False):
            row = same.iloc[0]
            answer = ", ".join(same.answer).replace("cheapest", "recommended")
            spent = text.bits(row.uplink_bits), text.bits(row.downlink_bits)
            time = text.seconds(DAY * days[label])
            rows.append([about, answer, f"`{row.family}`", score_of(row), *spent, time])
            about = ""
        free = own.summary.iloc[0][list(FREE)].dropna().astype(float)
        best = free.idxmin() if own.metric == "loss" else free.idxmax()
        rows.append(["", "no bits", FREE[best], text.score(own.metric, free[best]), "0", "0", ""])
    headings = ["Data", "Answer", "Method", "Test score", "Uplink", "Downlink", "On LoRaWAN"]
    return markdown(headings, rows, words=3)


def data_or_gradients() -> str:
    """On each task, the front of all plans that send samples against that of all gradients'."""
    rows = []
    for task in tasks():
        own = comparison(f"benchmark/{task}")
        table = own.plans[plans.is_usable(own.plans)]
        data = plans.front(table[table.shows_samples]).assign(family="data")
        gradients = plans.front(table[table.kind.eq("gradient")]).assign(family="gradients")
        top = gradients[gradients.validation_score >= gradients.validation_score.max() - 0.05]
        papers = table[table.family.eq("daqusgd")]
        cells = []
        for ours, theirs in (data, gradients), (data, top), (papers, gradients):
            found = own.evidence.savings(pd.concat([ours, theirs]), "gradients").head(len(ours[:1]))
            cells.append("".join(map(_saving_and_reach, found.itertuples())))
        rows.append([task, *cells, score_of(data.iloc[-1]), score_of(gradients.iloc[-1])])
    headings = ["Task", "Data's saving", "Near the top", "DaQuSGD's saving"]
    return markdown([*headings, "Best of data", "Best of gradients"], rows)


def _saving_and_reach(row: Any) -> str:
    if row.range_covered < ENOUGH_REACH:
        return f"{saving_range(row)}, on {row.range_covered:.0%} of the range"
    return saving_range(row)


def distilled() -> str:
    """Within each distilled set's bits, our best plan with no downlink on validation data."""
    rows = []
    for task, scores in DISTILLED.items():
        table = comparison(f"benchmark/{task}").plans.query("downlink_bits == 0")
        for images, score in scores.items():
            bits = images * 10 * 28 * 28 * 32  # ten classes, in float32
            within = table[table.uplink_bits <= bits]
            best = within.loc[within.validation_score.idxmax()]
            ours = f"`{best.family}`", text.bits(best.uplink_bits), score_of(best)
            rows.append([task, text.bits(bits), text.percent(score), *ours])
    headings = ["Data", "FreD stores", "Its accuracy", "Our best plan within that", "Uplink"]
    return markdown([*headings, "Accuracy"], rows)


def crossover() -> str:
    """By rising h/d, the real setting of each kind that reaches the target first in the ranking."""
    run, rows = published("crossover"), []
    sizes = run.trials.groupby("workload")[["model_dim", "data_dim"]].max()
    best = (
        run.summary().query("reached > 0 and not idealized").groupby(["workload", "kind"]).first()
    )
    for name, shape in (sizes.model_dim / sizes.data_dim).sort_values().items():
        data, gradient = best.loc[name, "data"], best.loc[name, "gradient"]
        cells = [f"`{row.method}`, {text.bits(row.bits)}" for row in (data, gradient)]
        ratio = text.factor(gradient.bits / data.bits)
        rows.append([escape_markdown(name), text.number(shape), *cells, ratio])
    return markdown(["Workload", "h/d", "Best data", "Best gradient", "Data's saving"], rows)


def late_imagenet() -> str:
    """The second round's messages from a trained model and from fresh weights, and DataQ's harm."""
    late, fresh = (
        published(name).rates.query("round == 2").drop_duplicates("method").set_index("method")
        for name in ("imagenet-pretrained", "paper-imagenet")
    )
    rows = [
        [
            text.marked(method, row.idealized),
            text.count(row.samples_sent or math.nan),
            text.bits(row.uplink_bits),
            text.bits(fresh.uplink_bits[method]),
        ]
        for method, row in late.iterrows()
    ]
    messages = markdown(["Method", "Samples sent", "Bits a message", "From fresh weights"], rows)
    scores = json.loads((DOCS / "published/imagenet-pretrained/accuracy.json").read_text())
    rows = [[name, str(own["right"]), f"{own['loss']:.2f}"] for name, own in scores.items()]
    headings = ["Images, or DataQ's rounding at 8 levels", "Right, of 128", "Mean loss"]
    return f"{messages}\n{text.IDEALIZED_NOTE}\n\n{markdown(headings, rows)}"


SPECIAL: dict[str, Callable[[], str]] = {
    **reference.TABLES,
    "columns": columns,
    "sensors": sensors,
    "data-or-gradients": data_or_gradients,
    "distilled": distilled,
    "crossover": crossover,
    "cifar10-92": at_92,
    "cifar10-resnet18": resnet18,
    "frontier-open": open_frontier,
    "imagenet-pretrained": late_imagenet,
    "projection-cifar10": lambda: projection("paper-cifar10"),
    "projection-imagenet": lambda: projection("paper-imagenet"),
}


def main_table(name: str) -> str:
    return as_markdown(next(part for part in parts(name) if isinstance(part, Table)))


def leaderboard(name: str) -> str:
    return "\n".join(map(as_markdown, leaderboard_tables(Question(published(name)), "qsgd")))


def one_packet(name: str) -> str:
    """On each link, the best plan on validation data in which a node sends one packet at most."""
    rows = []
    links = {
        "Sigfox": results.link("sigfox"),
        "LoRaWAN, far": results.link(_LORAWAN, data_rate=0),
        "LoRaWAN, near": results.link(_LORAWAN, data_rate=5),
    }
    for words, link in links.items():
        table = published(name).plans(link=link)
        table = table[table.largest_message_bytes.le(link.packet_bytes) & table.downlink_bits.eq(0)]
        for row in table.nlargest(1, "validation_score").itertuples():
            cells = score_of(row), text.count(row.active_nodes), text.seconds(DAY * row.days)
            rows.append([f"{words}: {link.uplink_payload} bytes", f"`{row.family}`", *cells])
    headings = ["One packet a node", "Method", "Test accuracy (90% interval)", "Senders"]
    return markdown([*headings, "The fleet takes"], rows, words=2)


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
    """What the recommended plan takes on each link, and the plan that shows no samples."""
    labels = published(name).answers().set_index("answer").loc[["cheapest", "no samples"]]
    rows = []
    for link in _LINKS:
        table = Question(published(name), link=link).ranked.set_index("label")
        cells = []
        for row in table.loc[labels.label].itertuples():
            time = text.seconds(DAY * row.days) if row.feasible else "not feasible"
            cells += [text.rough_count(row.packets_up), time, text.joules(row.node_joules)]
        rows.append([f"`{link}`", *cells])
    headings = [
        [f"`{family}`: packets up", "Duration", "Energy a node"] for family in labels.family
    ]
    return markdown(["Link", *headings[0], *headings[1]], rows)


VIEWS: dict[str, Callable[[str], str]] = {
    "": main_table,
    "leaderboard": leaderboard,
    "packet": one_packet,
    "links": links,
    "rounds": rounds,
}
