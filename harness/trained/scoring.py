"""Models' scores on labelled rows: in all, by device and by class."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from results.presentation.text import printable
from workloads.base import Description
from workloads.new_rows import labels_of

_MOST_LISTED = 30


def score_table(tables: Mapping[str, pd.DataFrame], description: Description) -> str:
    """A column for each model's labelled `predict_table`, or "" if no row has a known label."""
    *_, (newest, rows) = tables.items()
    rows = rows.dropna(subset="label")
    labels, classes = rows["label"].to_numpy(float), labels_of(description)
    if rows.empty or (classes is not None and labels.max() < 0):
        return ""
    said = pd.DataFrame({name: table["prediction"] for name, table in tables.items()}, rows.index)
    groups = {"all": np.full(len(rows), "rows"), "device": rows["device"].to_numpy()}
    if classes is None:
        title, form, power = "Root mean square error", "{:.4g}", 0.5
        marks = said.sub(labels, axis=0) ** 2
    else:
        title, form, power = "Accuracy", "{:.1%}", 1
        marks = said.eq(classes[labels.astype(int)], axis=0).mul(labels >= 0, axis=0)
        names = np.array([*(description.class_names or ()), "(new to the model)"])
        groups["class"] = names[labels.astype(int)]
    parts = []
    for kind, keys in groups.items():
        part = marks.groupby(keys).mean() ** power
        part.insert(0, "rows", marks.groupby(keys).size())
        if len(part) > _MOST_LISTED:
            part = part.sort_values(newest, ascending=classes is not None)
            title += f", with the worst {_MOST_LISTED} of {len(part):,} by {kind}"
        parts.append(part[:_MOST_LISTED].rename(lambda key, k=kind: printable(f"{k} {key}")))
    return f"{title}:\n{pd.concat(parts).to_string(float_format=form.format)}"
