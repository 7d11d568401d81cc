"""Models' scores on labelled rows: in all, by device and by class."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from harness.trained.model import Answers
from results.presentation.text import printable
from workloads.base import Description

_MOST_LISTED = 30


def score_lines(answers: Mapping[str, Answers], description: Description) -> list[str]:
    """A table with a column for each model, by its name. Empty if no row has a label."""
    *_, (name, last) = answers.items()
    labels = last.labels
    if np.isnan(labels).all():
        return []
    if description.classes is None:
        title, form = "Root mean square error", "{:.4g}"
        marks = pd.DataFrame({k: np.square(a.guesses - labels) for k, a in answers.items()})
    else:
        title, form = "Accuracy", "{:.1%}"
        marks = pd.DataFrame({k: a.guesses == labels for k, a in answers.items()})
    is_known = ~np.isnan(labels)
    marks = marks[is_known]

    groups = {"all": np.full(len(marks), "rows")}
    if last.nodes is not None:
        groups["device"] = last.nodes[is_known].astype(str)
    if description.class_names:
        # A class that training lacked has the number -1.
        names = np.array([*description.class_names, "(new to the model)"])
        groups["class"] = names[labels[is_known].astype(int)]
    parts = []
    for kind, keys in groups.items():
        part = marks.groupby(keys).mean()
        if description.classes is None:
            part = np.sqrt(part)
        part.insert(0, "rows", marks.groupby(keys).size())
        if len(part) > _MOST_LISTED:
            part = part.sort_values(name, ascending=description.classes is not None)
            title += f", with the worst {_MOST_LISTED} of {len(part):,} by {kind}"
        parts.append(part[:_MOST_LISTED].rename(lambda key, k=kind: printable(f"{k} {key}")))
    table = pd.concat(parts).to_string(float_format=form.format)
    return [f"{title}:", *table.splitlines()]
