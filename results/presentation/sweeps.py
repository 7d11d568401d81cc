"""The tables and answers of measured messages, and of sweeps over sizes and horizons."""

from typing import Any

import pandas as pd

from results.analysis.sweeps import KINDS, crossings
from results.presentation import text
from results.presentation.findings import Crossover, Rates, Theory
from results.presentation.table import Table, baseline_note, downlink, labels, make_table, saving


def rates_table(messages: Rates) -> Table:
    rows = messages.summary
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
    first = rows.iloc[0]
    title = (
        f"{text.printable(first['workload'])}: one message "
        f"(h = {text.count(first['model_dim'])}, d = {text.count(first['data_dim'])})"
    )
    notes = [
        baseline_note(rows, messages.asked_baseline),
        "Distortion: ‖decoded − input‖² / ‖input‖², of the gradient or the batch.",
        "Bits and distortion are means over messages, and times are medians.",
    ]
    return make_table("rates", title, columns, notes, rows)


def crossover_table(sweep: Crossover) -> Table:
    rows = sweep.contests
    contests = list(rows.itertuples())
    columns = {
        "Workload": map(text.printable, rows["workload"]),
        "h/d": map(text.number, rows["h_over_d"]),
        **{f"Best {kind}": [_champion(row, kind) for row in contests] for kind in KINDS},
        "Ratio": map(text.number, rows["ratio"]),
        "Winner": [text.printable(getattr(row, f"{row.winner}_method", "")) for row in contests],
        "Its downlink": map(text.bits, rows["winner_downlink_bits"]),
        "Notes": [", ".join(_contest_remarks(row)) for row in contests],
    }
    aims = {comparison.aim for comparison in sweep.comparisons}
    shared = aims.pop() if len(aims) == 1 else "to each workload's target"
    title = f"Data against gradients: {sweep.comparisons[0].counted} bits {shared}"
    notes = [
        "h: the model's size. d: a sample's. Ratio: data over gradient bits.",
        text.UPPER_BOUND_NOTE * int(rows.filter(like="upper_bound").any(axis=None)),
        "This rests on one seed, so a small gap may be chance."
        * int(rows.filter(like="_seeds").max(axis=None) == 1),
    ]
    return make_table("crossover", title, columns, notes, rows)


def theory_table(theory: Theory) -> Table:
    rows = theory.lines
    lines = list(rows.itertuples())
    horizons = rows["n"].unique()
    held_back = rows["kind"].eq("data") & (rows["share_sent"] < 1)
    repeated = rows["workload"].eq(rows["workload"].shift())
    columns = {
        "Workload": map(text.printable, rows["workload"].mask(repeated, "")),
        "Method": labels(rows, "family"),
        "n": map(text.count, rows["n"]) if len(horizons) > 1 else [],
        "Error": map(text.number, rows["error"]),
        "Bound": map(text.number, rows["bound"]),
        "Slope": [text.BLANK if pd.isna(slope) else f"{slope:z.2f}" for slope in rows["slope"]],
        "Bits a sample": map(text.number, rows["bits_per_sample"]),
        "Sent": map(text.percent, rows["share_sent"].where(held_back)),
        "Notes": [
            ", ".join(["over the bound"] * bool(row.over_bound) + text.mishaps(row))
            for row in lines
        ],
    }
    notes = [
        "Error: the excess risk, or the mean of ‖∇L‖² where the optimum is unknown.",
        "Slope: of log error against log n, over all horizons. 1/√n has -0.50.",
        "Sent: the share of samples that selection lets through." * int(held_back.any()),
    ]
    horizon = "the longest horizon n" if len(horizons) > 1 else f"n = {text.count(horizons[0])}"
    return make_table("theory", f"Convergence, at {horizon}", columns, notes, rows)


def _champion(row: Any, kind: str) -> str:
    if not getattr(row, f"{kind}_reached"):
        return "none yet" if row.incomplete else "missed"
    bound = "≤ " if getattr(row, f"{kind}_upper_bound") else ""
    return bound + text.bits(getattr(row, f"{kind}_bits"))


def _contest_remarks(row: Any) -> list[str]:
    remarks = ["tie"] * row.tie + [f"{row.trivial} meets the target"] * bool(row.trivial)
    for kind in KINDS:
        some, run = getattr(row, f"{kind}_reached"), getattr(row, f"{kind}_seeds")
        remarks += [f"{kind} {some}/{run} seeds"] * (some < run)
        if getattr(row, f"{kind}_idealized"):
            bits = text.bits(getattr(row, f"{kind}_ideal_bits"))
            remarks.append(f"{kind} {text.marked(bits, idealized=True)}")
    return remarks + [f"{row.fell_back} fell back"] * bool(row.fell_back) + text.mishaps(row)


def messages_answer(messages: Rates) -> list[str]:
    rows = messages.summary

    def size(row: pd.Series) -> str:
        return f"{text.bits(row['uplink_bits'])}{saving(row, rows)}, with {downlink(row)}"

    smallest, real = rows.iloc[0], rows[~rows["idealized"]]
    sentences = ["Every method here is idealized."]
    if not real.empty:
        sentences = [
            f"{real['shown'].iloc[0]} sends the fewest bits a message: {size(real.iloc[0])}."
        ]
    if smallest["idealized"]:
        sentences.append(
            f"{smallest['shown']} sends {size(smallest)}, but no real fleet could run it."
        )
    return [
        *sentences,
        f"This rests on {text.plural(smallest['messages'], 'message')} from the start of training, "
        "and does not tell how many a method needs to reach a target.",
    ]


def crossover_answer(sweep: Crossover) -> list[str]:
    rows = sweep.contests
    wins = rows["winner"].value_counts()
    start = "So far, sending" if rows["incomplete"].any() else "Sending"
    sentences = [
        f"{start} data takes fewer bits on {wins.get('data', 0)} of {len(rows)} workloads, "
        f"and sending gradients on {wins.get('gradient', 0)}."
    ]
    if places := crossings(rows):
        listed = ", ".join(
            f"{float(f'{shape:.2g}'):,g} for {text.printable(data_set)}"
            for data_set, shape in places.items()
        )
        sentences.append(f"They cross near h/d = {listed}, by interpolation.")
    if wins.get("", 0):
        sentences.append(f"On {wins['']}, the evidence names no winner.")
    if ahead := (rows["data_idealized"] | rows["gradient_idealized"]).sum():
        sentences.append(
            f"Idealized settings are left out. On {ahead}, one would be the best of its kind."
        )
    return sentences


def theory_answer(theory: Theory) -> list[str]:
    points, lines = theory.points, theory.lines
    measured = points[points["error"].notna()]
    if measured.empty:
        return ["No trial is done yet."]
    bounded = measured[measured["bound"].notna()]
    sentences = []
    if not bounded.empty:
        under = int((bounded["error"] <= bounded["bound"]).sum())
        sentences.append(
            f"The mean error is within the theorem's bound at {under} of the "
            f"{text.plural(len(bounded), 'point')} that have one."
        )
    if not (over := lines[lines["over_bound"] > 0]).empty:
        names = dict.fromkeys(map(text.marked, over["family"], over["idealized"]))
        sentences.append(f"Over it at some horizon: {', '.join(names)}.")
    slopes = lines["slope"].dropna()
    if not slopes.empty:
        sentences.append(
            f"The error's slope against n, on log axes, runs from {slopes.min():z.2f} to "
            f"{slopes.max():z.2f}: 1/√n has -0.50, and a floor has 0."
        )
    return sentences or [f"The error was measured at {text.plural(len(measured), 'point')}."]
