"""The tables and answers of measured messages, and of sweeps over sizes and horizons."""

from typing import Any

import pandas as pd

from results.analysis.sweeps import KINDS, crossings
from results.presentation import text
from results.presentation.findings import Crossover, Theory
from results.presentation.table import Table, baseline_note, downlink, labels, make_table, saving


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
    first = rows.iloc[0]
    title = (
        f"{text.printable(first['workload'])}: one message "
        f"(h = {text.count(first['model_dim'])}, d = {text.count(first['data_dim'])})"
    )
    notes = [
        baseline_note(rows, None),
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
        "Winner": map(text.printable, rows["winner"]),
        "Its downlink": map(text.bits, rows["winner_downlink_bits"]),
        "Notes": [", ".join(_contest_remarks(row)) for row in contests],
    }
    aims = {comparison.aim for comparison in sweep.comparisons}
    shared = aims.pop() if len(aims) == 1 else "to each workload's target"
    title = f"Data against gradients: {sweep.comparisons[0].counted} bits {shared}"
    notes = {
        "h: the model's size. d: a sample's. Ratio: data over gradient bits.": True,
        "Idealized settings are left out, and winners that tie are all named.": True,
        text.UPPER_BOUND_NOTE: rows.filter(like="upper_bound").eq(True).any(axis=None),
        text.ONE_SEED: rows["seeds"].max() == 1,
    }
    return make_table("crossover", title, columns, text.those(notes), rows)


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
    bits, reached, seeds = (getattr(row, f"{kind}_{name}") for name in ("bits", "reached", "seeds"))
    if pd.isna(bits):
        return "none yet" if row.incomplete else "missed"
    bound = "≤ " * bool(getattr(row, f"{kind}_upper_bound"))
    return bound + text.bits(bits) + f" ({reached:.0f}/{seeds:.0f})" * (reached < seeds)


def _contest_remarks(row: Any) -> list[str]:
    remarks = {
        f"{row.free} meets the target": row.free,
        f"{row.fell_back} fell back": row.fell_back,
    }
    return text.those(remarks) + text.mishaps(row)


def messages_answer(rows: pd.DataFrame) -> list[str]:
    best = rows.sort_values("idealized", kind="stable").iloc[0]
    return [
        f"{best['shown']} sends the fewest bits a message: "
        f"{text.bits(best['uplink_bits'])}{saving(best, rows)}, with {downlink(best)}.",
        f"This rests on {text.plural(best['messages'], 'message')} from the start of training, "
        "and does not tell how many a method needs to reach a target.",
    ]


def crossover_answer(sweep: Crossover) -> list[str]:
    rows = sweep.contests
    wins = rows["kind"].value_counts()
    return [
        f"Sending data takes fewer bits on {wins.get('data', 0)} of {len(rows)} workloads, "
        f"and sending gradients on {wins.get('gradient', 0)}.",
        *(
            f"On {text.printable(name)} they cross near h/d = {text.number(shape, 2)}."
            for name, shape in crossings(rows).items()
        ),
    ]


def theory_answer(theory: Theory) -> list[str]:
    measured, slopes = theory.points.dropna(subset="error"), theory.lines["slope"].dropna()
    bounded = measured.dropna(subset="bound")
    said = {
        f"The mean error is within the theorem's bound at {(bounded.error <= bounded.bound).sum()} "
        f"of the {text.plural(len(bounded), 'point')} that have one.": len(bounded),
        f"The error's slope against n, on log axes, runs from {slopes.min():z.2f} to "
        f"{slopes.max():z.2f}: 1/√n has -0.50, and a floor has 0.": len(slopes),
    }
    return text.those(said) or [f"The error was measured at {text.plural(len(measured), 'point')}."]
