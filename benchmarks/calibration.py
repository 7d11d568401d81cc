"""Whether intervals and ties mean what they say, on generated fleets whose population is known.

    python -m benchmarks.calibration [--fleets 40] [--search]

Nodes differ in their offset, their classes' centres and their noise. By default a small learner
stands in for the search, so that the truth is exact and methods can be made equal: a plan's senders
each send a few rows a class, and the agent takes the nearest centre. Its plans and tallies are
stored as a search's, and all that is judged is read back from there. `--search` measures the
coverage of `daqubench.search` itself, which takes far longer.
"""

import argparse
import dataclasses
import json
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import torch

import results
from harness.search.options import SearchOptions
from harness.training.scores import Predictions, tally
from results.analysis.question import Question
from results.storage import write_table, write_tallies

CLASSES, FEATURES, ROWS = 4, 8, 60  # ROWS is of one node
TRAINING_NODES, VALIDATION_NODES, POPULATION = 32, 8, 300
SEEDS = SearchOptions().final_seeds
#: By method: the bits of a sender, and the senders of its plans. `twin` is as good as `plain`, but
#: draws other rows and has plans of other lengths.
METHODS = {
    "plain": (100, (1, 2, 3, 5, 8, 12, 20, 32)),
    "twin": (100, (1, 2, 4, 6, 10, 16, 24, 32)),
    "triple": (300, (1, 2, 3, 5, 8, 12, 20, 32)),
}
LABELS = np.arange(ROWS) % CLASSES


class Fleet:
    """Rows in the shape (node, row, feature), for the nodes of each split."""

    def __init__(self, number: int, test_nodes: int) -> None:
        self._number, self.random = number, np.random.default_rng([number, test_nodes, 0, 1])
        self._centres = self.random.normal(0, self.random.uniform(0.7, 1.1), (CLASSES, FEATURES))
        self._spread = self.random.uniform(0.3, 0.7)
        sizes = TRAINING_NODES, VALIDATION_NODES, test_nodes, POPULATION
        self.train, self.validation, self.test, self.population = map(self._nodes, sizes)

    def _nodes(self, count: int) -> np.ndarray:
        normal = self.random.normal
        offsets = normal(0, self._spread, (count, 1, FEATURES))
        centres = self._centres + offsets + normal(0, self._spread, (count, CLASSES, FEATURES))
        noise = self.random.lognormal(0, 0.25, (count, 1, 1))
        return centres[:, LABELS] + noise * normal(size=(count, ROWS, FEATURES))

    def learn(self, senders: int, seed: int, method: int = 0) -> np.ndarray:
        """The class centres from one row a class of each sender.

        As in a search, the seed alone fixes who sends. Each method draws its own rows.
        """
        nodes = np.random.default_rng([self._number, seed]).permutation(TRAINING_NODES)[:senders]
        random = np.random.default_rng([self._number, seed, method + 1])
        turns = random.integers(ROWS // CLASSES, size=TRAINING_NODES)[:senders]
        return self.train.reshape(TRAINING_NODES, -1, CLASSES, FEATURES)[nodes, turns].mean(0)


def logits(centres: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return nodes @ centres.T - (centres**2).sum(1) / 2


def accuracies(centres: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The accuracy at each node."""
    return (logits(centres, nodes).argmax(-1) == LABELS).mean(-1)


def stored_search(fleet: Fleet, folder: Path) -> results.Run:
    """The plans of `METHODS` on this fleet, as a search would have stored them."""
    nodes, rows = np.arange(len(fleet.test)).repeat(ROWS), []
    labels = np.tile(LABELS, len(fleet.test))
    plans = [(method, senders) for method, (_, lengths) in METHODS.items() for senders in lengths]
    for plan, (method, senders) in enumerate(plans, 1):
        own = list(METHODS).index(method)
        folds = [fleet.learn(senders, SEEDS + fold, own) for fold in range(5)]
        validation = np.mean([accuracies(centres, fleet.validation) for centres in folds])
        for seed in range(SEEDS):
            outputs = logits(fleet.learn(senders, seed, own), fleet.test).reshape(-1, CLASSES)
            predictions = Predictions(labels, np.ones(len(labels)), torch.from_numpy(outputs))
            names = {"nodes": [f"n{n}" for n in range(len(fleet.test))], "classes": list("abcd")}
            write_tallies(folder, f"{plan}-{seed}", tally(predictions, nodes, nodes), names)
            rows.append(
                {
                    **{"trial_id": f"{plan}-{seed}", "workload": "fleet", "workload_id": "fleet"},
                    **{"method": method, "family": method, "label": f"{method} {senders}"},
                    **{"stage": "final", "plan": plan, "seed": seed, "status": "done"},
                    **{"senders": senders, "round": senders, "nodes": TRAINING_NODES},
                    **{"uplink_bits": senders * METHODS[method][0], "downlink_bits": 0},
                    **{
                        "test_size": len(labels),
                        "test_units": len(fleet.test),
                        "unit_kind": "node",
                    },
                    **{"metric": "accuracy", "validation_score": validation, "kind": "summary"},
                    "test_accuracy": np.mean(outputs.argmax(1) == labels),
                    "config": json.dumps({"method": {"name": method, "senders": senders}}),
                }
            )
    for name in ("curves", "trials"):
        write_table(folder, name, rows, {"search": {"finished": True}})
    return results.load(folder)


def coverage(fleet: Fleet, plan: pd.Series, truth: np.ndarray) -> dict[str, float]:
    """How a plan's interval fares against `truth`, its accuracy by seed and population node."""
    seeds = fleet.random.integers(len(truth), size=(2000, SEEDS, 1))
    nodes = fleet.random.integers(POPULATION, size=(2000, 1, len(fleet.test)))
    low, high = np.quantile(truth[seeds, nodes].mean((1, 2)), [0.05, 0.95])
    return {
        "covered": plan["score_low"] <= truth.mean() <= plan["score_high"],
        "width": (plan["score_high"] - plan["score_low"]) / (high - low),
    }


def measure(number: int, test_nodes: int, folder: Path) -> dict[str, float]:
    fleet = Fleet(number, test_nodes)
    run, found = stored_search(fleet, folder), {}
    for rival in ("twin", "triple"):
        curves, trials = (t[t["method"].isin(["plain", rival])] for t in (run.curves, run.trials))
        pair = dataclasses.replace(run, curves=curves, trials=trials)
        question = Question(pair)
        plans, saving = question.plans, question.savings(rival).set_index("method").loc["plain"]
        winners = set(plans.loc[plans["winner"], "method"])
        is_right = rival == "twin" or winners == {"plain"}
        found[f"{rival}: verdict"] = bool(winners) and is_right
        found[f"{rival}: savings"] = saving["saving_low"] > 1 or (
            rival == "twin" and saving["saving_high"] < 1
        )
    plan = plans[plans["recommended"]].iloc[0]
    models = (fleet.learn(int(plan["senders"]), 100 + seed) for seed in range(40))
    truth = np.array([accuracies(centres, fleet.population) for centres in models])
    return coverage(fleet, plan, truth) | found


def measure_search(number: int, test_nodes: int, folder: Path) -> dict[str, float]:
    """The same coverage for a real search. Its truth is that of the plan's own models."""
    import daqubench

    def frame(nodes: np.ndarray, split: str) -> pd.DataFrame:
        table = pd.DataFrame(nodes.reshape(-1, FEATURES)).add_prefix("x")
        names = [f"{split}{node}" for node in range(len(nodes))]
        return table.assign(y=np.tile(LABELS, len(nodes)), node=np.repeat(names, ROWS), split=split)

    fleet = Fleet(number, test_nodes)
    data = pd.concat([frame(fleet.train, "train"), frame(fleet.test, "test")])
    overrides = {"methods": ["prototypes"], "search.models": ["svm"], "workload.split": "split"}
    overrides["keep_models"] = True
    options = {"tries": 3, "executor": "local", "quiet": True, "overrides": overrides}
    run = daqubench.search(data, folder, label="y", node="node", **options)
    others, truth = frame(fleet.population, "test"), []
    for seed in run.plan_trials()["seed"]:
        guesses = np.asarray(daqubench.load_model(run, seed=seed).predict(others), int)
        truth.append((guesses.reshape(POPULATION, ROWS) == LABELS).mean(1))
    return coverage(fleet, run.plans().query("recommended").iloc[0], np.array(truth))


def calibration(
    fleets: int, test_nodes: int, one: Callable[..., dict[str, float]] = measure
) -> pd.Series:
    """The share of fleets that are `covered` or in which a rival is told apart, and the median
    `width` over that of the true 90% range."""
    rows = []
    for number in range(fleets):
        with tempfile.TemporaryDirectory() as folder:
            rows.append(one(number, test_nodes, Path(folder)))
    table = pd.DataFrame(rows, dtype=float)
    return table.agg(dict.fromkeys(table, "mean") | {"width": "median"})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=40)
    parser.add_argument("--search", action="store_true")
    asked = parser.parse_args()
    one = measure_search if asked.search else measure
    table = {f"{nodes} test nodes": calibration(asked.fleets, nodes, one) for nodes in (3, 15)}
    print(pd.DataFrame(table).round(2))


if __name__ == "__main__":
    main()
