"""Chooses among a search's plans, by validation scores and costs alone. No test score is read."""

import numpy as np
import pandas as pd

from results.analysis.targets import FAMILY, SETTING, signed

#: What a doubling of the cost must buy to be worth it: 1.5 points, but near a perfect score only a
#: fifth of the errors that are left, and no less than 0.2 points. Of a loss, 5%.
_MOST_POINTS, _SHARE_OF_ERRORS, _FEWEST_POINTS, _SHARE_OF_LOSS = 0.015, 0.2, 0.002, 0.05
_CHEAPEST = ["cost", "bits", "downlink_bits", "plan"]


def validation_merit(plans: pd.DataFrame) -> pd.Series:
    return signed(plans["validation_score"], plans)


def is_usable(plans: pd.DataFrame) -> pd.Series:
    """Marks those that a fleet could run, and whose seeds all ran to their end."""
    is_whole = plans[["diverged", "failed", "incomplete"]].sum(axis=1).eq(0)
    return is_whole & ~plans["idealized"] & plans["obstacle"].isna()


def best_first(plans: pd.DataFrame, has_budget: bool) -> pd.DataFrame:
    """One workload's plans, so that the first of any choice of them is the one to take.

    That is the cheapest that meets the target, or else the best. With no target it is the best
    within a budget, or else the knee.
    """
    merit = validation_merit(plans)
    if plans["target"].notna().any():
        worth = merit.where(plans["shortfall"] > 0, -plans["cost"])
    elif has_budget:
        worth = merit
    else:
        worth = merit - price_of_doubling(plans) * np.log2(plans["cost"].replace(0, np.nan))
    rows = plans.assign(usable=is_usable(plans), met=~(plans["shortfall"] > 0), worth=worth)
    rows = rows.assign(merit=merit).sort_values(_CHEAPEST)
    return rows.sort_values(["usable", "met", "worth", "merit"], ascending=False)[plans.columns]


def price_of_doubling(plans: pd.DataFrame) -> float:
    """The validation merit that twice the cost must buy. A plan that cannot be run has no say."""
    best = validation_merit(plans[is_usable(plans) | ~is_usable(plans).any()]).max()
    if plans["metric"].eq("loss").all():
        return float(_SHARE_OF_LOSS * abs(best))
    return float(np.clip(_SHARE_OF_ERRORS * (1 - best), _FEWEST_POINTS, _MOST_POINTS))


def front(plans: pd.DataFrame) -> pd.DataFrame:
    """The plans that no cheaper one matches on validation data, cheapest first."""
    rows = plans.assign(loss=-validation_merit(plans)).dropna(subset="cost")
    rows = rows.sort_values(["cost", "loss", *_CHEAPEST[1:]])
    return plans.loc[rows.index[rows["loss"] < rows["loss"].cummin().shift(fill_value=np.inf)]]


def curves(plans: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By family, the front of its usable plans. One with none has that of all its plans."""
    has_usable = is_usable(plans).groupby(plans["family"]).transform("any").eq(True)
    shown = plans[plans["cost"].notna() & (is_usable(plans) | ~has_usable)]
    return {str(family): front(own) for family, own in shown.groupby("family", sort=False)}


def at_budget(plans: pd.DataFrame, bits: float) -> pd.DataFrame:
    """Each family's best plan within these mean bits, or else its cheapest.

    `budget` is what a seed of it may spend and still count: anything in the first case, since the
    plan as a whole keeps to the budget, and otherwise less than nothing.
    """
    rows = plans.assign(budget=np.where(plans["bits"] <= bits, np.inf, -1))
    rows["merit"] = validation_merit(plans).where(rows["budget"] > 0)
    rows["usable"] = is_usable(plans)
    rows = rows.sort_values(["budget", "usable", "merit", "bits"], ascending=[False] * 3 + [True])
    return rows.drop_duplicates(FAMILY)[[*SETTING, "budget"]]
