"""The manual's figures."""

import dataclasses
import math

import pandas as pd
from matplotlib.figure import Figure

from docs.runs import comparison, parts, published, sensor_sets, tasks
from results.analysis import plans
from results.analysis.targets import FREE
from results.plots import style, training
from results.presentation import text
from results.presentation.findings import examine

#: File name: the run, and the name of the plot in its report.
FIGURES = {
    "activity": ("activity", "curve"),
    "theory": ("theory", "convergence-quadratic model_dim=16"),
}
#: In the figure of `cifar10`.
PAPERS_METHODS = ["sgd", "daqusgd select=none", "daqusgd select=loss", "qsgd", "ratq"]
PAPERS_METHODS += ["qtopk memory=shared"]


def papers_curves() -> Figure:
    run = published("cifar10")
    curves, trials = (rows[rows.label.isin(PAPERS_METHODS)] for rows in (run.curves, run.trials))
    (own,) = examine(dataclasses.replace(run, curves=curves, trials=trials)).comparisons
    return training.learning_curves(own)


@style.styled()
def panels(folder: str, names: list[str]) -> Figure:
    """Each search's curves in a panel of its own. A method looks the same in all of them."""
    searches = {name: comparison(f"{folder}/{name}") for name in names}
    methods = pd.concat(own.plans for own in searches.values()).drop_duplicates("family")
    looks = training.looks_of(methods.assign(label=methods.family))
    rows = math.ceil(len(names) / 3)
    figure, unused = style.canvas(looks | {"the best on no bits": style.GUIDE}, 2.7 * rows)
    unused.remove()
    figure.set_figwidth(10)
    for place, (name, own) in enumerate(searches.items(), 1):
        axes = figure.add_subplot(rows, 3, place, title=name)
        for family, front in plans.curves(own.plans).items():
            look, band = looks[family], (front.score_low, front.score_high)
            axes.fill_between(front.cost, *band, color=look["color"], alpha=0.07, linewidth=0)
            axes.plot(front.cost, front.score, markersize=3, linewidth=1.2, **look)
        free = own.summary.iloc[0][list(FREE)].astype(float)
        if own.metric == "loss":
            style.log_axis(axes.yaxis, own.plans.score.clip(upper=free.max()))
            axes.axhline(free.min(), **style.GUIDE)
        else:
            axes.yaxis.set_major_formatter(lambda share, _: f"{round(100 * share, 6):g}%")
            if free.max() > own.plans.score.min():
                axes.axhline(free.max(), **style.GUIDE)
        axes.set_ylabel(f"Test {text.metric_name(own.metric)}")
        style.log_axis(axes.xaxis, own.plans.cost, text.bits)
        axes.xaxis.get_major_locator().set_params(subs=(1,), numticks=4)
    return figure


def figures() -> dict[str, Figure]:
    """By the names of their files."""
    drawn = {
        "cifar10": papers_curves(),
        "benchmark": panels("benchmark", tasks()),
        "sensors": panels("sensors", sensor_sets()),
    }
    for file, (run, name) in FIGURES.items():
        drawn[file] = next(part for part in parts(run) if part.name == name).draw()
    return drawn
