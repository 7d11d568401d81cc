"""Which setting of a workload is recommended, and which rivals tie with it."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from results import goal, migrate
from results.analysis import plans
from results.analysis.targets import FREE

#: The answers of a workload, each with the rows that it may choose from.
ANSWERS = {
    "cheapest": lambda rows: rows,
    "no downlink": lambda rows: rows[rows["downlink_bits"] == 0],
    "no samples": lambda rows: rows[~rows["shows_samples"]],
}


class Verdict(NamedTuple):
    #: `winner` or `tie`, or why there is neither: `no target`, `free`, `crashed`, `open`,
    #: `infeasible`, `missed` or `unreliable`.
    cause: str
    #: The rows that lead, if any does. The first is the recommended one.
    leaders: pd.DataFrame


def judge(
    rows: pd.DataFrame, is_open: bool, is_behind: Callable[[pd.Series, pd.Series], bool]
) -> Verdict:
    """The verdict on one workload's ranked rows. `is_behind(leader, rival)` tells two apart."""
    real, has_plans = rows[rows["chosen"] & ~rows["idealized"]], rows["plan"].notna().any()
    if not has_plans and rows["target"].isna().all():
        return Verdict("no target", rows.head(0))
    if not has_plans and free_guess(rows):
        return Verdict("free", rows.head(0))
    leaders = _leaders(rows[rows["chosen"]], is_behind)
    causes = {
        "crashed": not crashed(rows).empty,
        "open": is_open or (real["incomplete"] > 0).any(),
        "infeasible": leaders.empty and real["obstacle"].notna().any(),
        "unreliable": leaders.empty and (real["reached"] > 0).any(),
        "missed": leaders.empty or leaders["shortfall"].iloc[0] > 0,
        "tie": len(leaders) > 1,
        "winner": True,
    }
    if leaders.empty:  # A search answers even so, with the least bad of its plans.
        leaders = rows[rows["plan"].notna() & rows["cost"].notna()].head(1)
    return Verdict(next(cause for cause, holds in causes.items() if holds), leaders)


def _leaders(rows: pd.DataFrame, is_behind: Callable[[pd.Series, pd.Series], bool]) -> pd.DataFrame:
    able = contenders(rows)
    if len(able) and able["older_search"].all():
        return migrate.stored_leaders(able)
    behind = [place for place, row in able.iloc[1:].iterrows() if is_behind(able.iloc[0], row)]
    return able.drop(behind)


def contenders(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that a fleet could run: plans, and chosen settings whose seeds mostly arrive."""
    is_reliable = 2 * rows["reached"] > rows["seeds"] - rows["incomplete"]
    is_able = rows["chosen"] & is_reliable & ~rows["idealized"] & rows["obstacle"].isna()
    return rows[is_able.mask(rows["plan"].notna(), plans.is_usable(rows)) & rows["cost"].notna()]


def answers(rows: pd.DataFrame, cause: str) -> pd.DataFrame:
    """The row of one workload that gives each of `ANSWERS`, where one does. Of a tie, the first."""
    is_answered = rows["plan"].notna().any() or cause not in ("no target", "free", "crashed")
    firsts = {name: _leaders(allowed(rows), lambda *_: True) for name, allowed in ANSWERS.items()}
    return pd.concat(own.head(int(is_answered)).assign(answer=name) for name, own in firsts.items())


def free_guess(rows: pd.DataFrame) -> str:
    """The column of what meets the workload's target on no bits, or "" if nothing does."""
    row = rows.iloc[0]
    met = (free for free in FREE if goal.shortfall(row[free], row["target"], row["metric"]) <= 0)
    return next(met, "")


def crashed(rows: pd.DataFrame) -> pd.DataFrame:
    """The real settings that an error kept from showing what they can do."""
    is_hit = (rows["failed"] > 0) | (2 * rows["failed_tries"] >= rows["tries"])
    return rows[is_hit & rows["chosen"] & ~rows["idealized"]]
