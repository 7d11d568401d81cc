"""Whether the evidence names a winner.

It does if the target is beyond a guess that takes no bits, no rival crashed, the lead is beyond the
noise, and a fleet could really run the setting.
"""

import pandas as pd

from results import goal
from results.analysis.summary import share_reached
from results.analysis.targets import FREE_GUESSES

#: The answers of a workload, each with the rows that it may choose from.
ANSWERS = {
    "cheapest": lambda rows: rows,
    "no downlink": lambda rows: rows[rows["downlink_bits"] == 0],
    "no samples": lambda rows: rows[~rows["shows_samples"]],
}


def with_verdict(table: pd.DataFrame) -> pd.DataFrame:
    """Adds `winner` and `tie` to the ranked table. A workload has one winner, a tie, or neither."""
    table = table.assign(winner=False, tie=False)
    for _, rows in table.groupby("workload"):
        if _can_be_judged(rows) and not is_open(rows):
            best = _best(contenders(rows))
            table.loc[best.index, "winner" if len(best) == 1 else "tie"] = True
    return table


def answers(table: pd.DataFrame) -> pd.DataFrame:
    """The row that gives each of `ANSWERS`, where one does. Of a tie, the first."""
    found = [
        _best(allowed(contenders(rows))).head(1).assign(answer=answer)
        for _, rows in table.groupby("workload", sort=False)
        if _can_be_judged(rows)
        for answer, allowed in ANSWERS.items()
    ]
    return pd.concat([table.head(0).assign(answer=""), *found])[["answer", *table]]


def contenders(rows: pd.DataFrame) -> pd.DataFrame:
    """The settings of one workload that got there, and that a fleet could run, best first."""
    can_run = ~rows["idealized"] & rows["obstacle"].isna()
    return rows[rows["chosen"] & can_run & (rows["reached"] > 0)]


def free_guess(rows: pd.DataFrame) -> str:
    """The column of a guess that meets the workload's target on no bits, or "" if none does."""
    row = rows.iloc[0]
    gaps = {
        guess: goal.shortfall(row[guess], row["target"], row["metric"]) for guess in FREE_GUESSES
    }
    return next((guess for guess, gap in gaps.items() if gap <= 0), "")


def crashed(rows: pd.DataFrame) -> pd.DataFrame:
    """The real settings that an error kept from showing what they can do."""
    is_hit = (rows["failed"] > 0) | (2 * rows["failed_tries"] >= rows["tries"])
    return rows[is_hit & rows["chosen"] & ~rows["idealized"]]


def is_open(rows: pd.DataFrame) -> bool:
    """Whether a real setting has seeds that are still on their way."""
    return bool(((rows["incomplete"] > 0) & ~rows["idealized"]).any())


def level_with_leader(real: pd.DataFrame) -> pd.DataFrame:
    """The leader, and those as reliable whose cost cannot be told from its own.

    That is so if their ranges over seeds overlap, or their means ± one standard deviation do.
    """
    leader, deviation, share = real.iloc[0], real["cost_std"].fillna(0), share_reached(real)
    overlaps = (real["cost_floor"] <= leader["cost_max"]) | (
        real["cost"] - deviation <= leader["cost"] + deviation.iloc[0]
    )
    return real[overlaps & (share == share.iloc[0])]


def _can_be_judged(rows: pd.DataFrame) -> bool:
    return bool(rows["target"].notna().any()) and not free_guess(rows) and crashed(rows).empty


def _best(real: pd.DataFrame) -> pd.DataFrame:
    """The winner, or those that tie. In a search, less downlink breaks a tie."""
    if real.empty or 2 * real["reached"].iloc[0] <= (real["seeds"] - real["incomplete"]).iloc[0]:
        return real.head(0)
    level = level_with_leader(real)
    if not level["searched"].all() or level["older_search"].any():
        return level
    # A rival that costs more on every seed is level only by its own spread, and cannot win by that.
    near = level[level["cost_floor"] <= level["cost_max"].iloc[0]]
    return level[level["downlink_bits"] <= near["downlink_bits"].min()]
