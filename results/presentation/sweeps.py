"""The tables and answers of measured messages, and of sweeps over horizons."""

import pandas as pd

from results.analysis.theory import longest_horizons
from results.presentation import text
from results.presentation.table import Table, baseline_note, labels, make_table, saving


def rates_table(rows: pd.DataFrame) -> Table:
    columns = {
        "Method": labels(rows),
        "Bits a message": map(text.bits, rows["uplink_bits"]),
        "Downlink": map(text.bits, rows["downlink_bits"]),
        "Setup": map(text.bits, rows["setup_bits"].where(rows["pretrained"].notna())),
        "Saving": map(text.factor, rows["saving"]),
        "Distortion": map(text.number, rows["distortion"]),
        "Encode": map(text.seconds, rows["encode_seconds"]),
        "Decode": map(text.seconds, rows["decode_seconds"]),
    }
    name, h, d = rows[["workload", "model_dim", "data_dim"]].iloc[0]
    title = f"{text.printable(name)}: one message (h = {text.count(h)}, d = {text.count(d)})"
    notes = [
        baseline_note(rows, None),
        "Distortion: the squared error of the gradient or the batch, over its squared norm.",
        "Bits and distortion are means over messages, and times are medians.",
    ]
    return make_table("rates", title, columns, notes, rows)


def messages_answer(rows: pd.DataFrame) -> list[str]:
    best = rows.sort_values("idealized", kind="stable").iloc[0]
    bits = text.bits(best["uplink_bits"]) + saving(best, rows)
    doubt = "That is at the start of training, and does not tell how many messages it needs."
    return [f"{best['shown']} sends the fewest bits a message: {bits}.", doubt]


def theory_table(points: pd.DataFrame) -> Table:
    rows = longest_horizons(points)
    held_back = rows["kind"].eq("data") & (rows["share_sent"] < 1)
    columns = {
        "Workload": map(text.printable, rows["workload"]),
        "Method": labels(rows, "family"),
        "n": map(text.count, rows["n"]),
        "Error": map(text.number, rows["error"]),
        "Bound": map(text.number, rows["bound"]),
        "Slope": [f"{slope:z.2f}".replace("nan", text.BLANK) for slope in rows["slope"]],
        "Bits a sample": map(text.number, rows["bits_per_sample"]),
        "Sent": map(text.percent, rows["share_sent"].where(held_back)),
        "Notes": [text.mishaps(row, ("over bound", row.over_bound)) for row in rows.itertuples()],
    }
    notes = [
        "Error: the excess risk, or the gradient's mean squared norm if the optimum is unknown.",
        "Slope: of log error against log n. The theorems' rate is -0.50, and a floor has 0.",
        *text.those({"Sent: the share of samples that selection lets through.": held_back.any()}),
    ]
    return make_table("theory", "Convergence, at the longest horizon n", columns, notes, rows)


def theory_answer(points: pd.DataFrame) -> str:
    bounded = points.dropna(subset=["error", "bound"])
    within, total = (bounded["error"] <= bounded["bound"]).sum(), text.plural(len(bounded), "point")
    return f"The mean error is within the theorem's bound at {within} of the {total} that have one."
