"""Small run folders with figures that a test can work out by hand."""

import hashlib
import json
import math

import numpy as np

from results.storage import write_table, write_tallies

METADATA = {
    "suite": "made-up",
    "suite_config": {"workload": {"name": "digits"}, "seeds": [0, 1, 2]},
    "versions": {"daqubench": "0.1.0", "torch": "2.14.1"},
    "hardware": {"processor": "x86_64", "cores": 2},
    "executor": "local",
}


def trial(label, accuracies, bits=1000, *, seed=0, options=None, curve=None, **columns):
    """A trial and its curve, which spends `bits` an epoch. `curve` has more columns, as lists."""
    workload = columns.get("workload", "digits")
    method = label.split(" ")[0]
    config = {"workload": {"name": workload}, "method": {"name": label}, "seed": seed}
    config = json.dumps(config | (options or {}))
    workload_id = columns.get("workload_id", workload)
    row = {
        "trial_id": hashlib.sha256((workload_id + config).encode()).hexdigest()[:12],
        "workload": workload,
        "workload_id": workload_id,
        "method": method,
        "label": label,
        "family": label,
        "seed": seed,
        "idealized": False,
        "kind": "data" if method in ("raw", "daqusgd", "image") else "gradient",
        "config": config,
        "status": "done",
        "tries": 1,
        "data_dim": 64,
        "model_dim": 6400,
        "nodes": 10,
        "target_accuracy": 0.9,
    } | columns
    sends_data = row["kind"] == "data"
    points = [
        {
            "epoch": float(epoch),
            "round": 10 * epoch,
            "uplink_bits": bits * epoch,
            "value_bits": (bits - bits // 10) * epoch,
            "label_bits" if sends_data else "scale_bits": bits // 10 * epoch,
            "downlink_bits": 0 if sends_data else 5000 * epoch,
            "busiest_node_bits": bits // 5 * epoch,
            "samples_seen": 100 * epoch,
            "samples_sent": 100 * epoch * sends_data,
            "node_forward_samples": 0,
            "node_gradient_samples": 100 * epoch * (not sends_data),
            "agent_gradient_samples": 100 * epoch * sends_data,
            "node_seconds": 0.5 * epoch,
            "agent_seconds": 0.25 * epoch,
            "test_accuracy": accuracy,
            "test_loss": None if accuracy is None else 1 - accuracy,
        }
        | {column: values[epoch - 1] for column, values in (curve or {}).items()}
        for epoch, accuracy in enumerate(accuracies, 1)
    ]
    return row | (points[-1] if points else {}), [row | point for point in points]


def write_run(folder, trials):
    folder.mkdir(parents=True, exist_ok=True)
    write_table(folder, "curves", [point for _, curve in trials for point in curve], METADATA)
    write_table(folder, "trials", [row for row, _ in trials], METADATA)
    return folder


def write_rates(folder, sizes, rounds=3):
    """Messages of the given bits for each label."""
    folder.mkdir(parents=True, exist_ok=True)
    rows = [
        trial(label, [0.5], bits, idealized="shared" in label)[0]
        | {
            "round": round_,
            "distortion": 0.0 if label in ("sgd", "raw") else 1e3 / bits,
            "encode_seconds": 9.0 if round_ == 1 else 0.002,
            "decode_seconds": 0.001,
        }
        for label, bits in sizes.items()
        for round_ in range(1, rounds + 1)
    ]
    write_table(folder, "rates", rows, METADATA)
    return folder


def comparison(labels):
    """Three seeds of each label, each label cheaper than the one before."""
    random = np.random.default_rng(0)
    trials = []
    for index, label in enumerate(labels):
        ceiling = 0.86 if index % 7 == 6 else 0.98 - 0.003 * index
        for seed in range(3):
            rise = ceiling - 0.5 * np.exp(-np.arange(10) / (1 + index % 3))
            sent = [int(100 * epoch**0.7) for epoch in range(1, 11)]
            trials.append(
                trial(
                    label,
                    list(np.clip(rise + random.normal(0, 0.008, 10), 0, 1)),
                    int(7e7 / 1.5**index),
                    seed=seed,
                    idealized="shared" in label,
                    curve={"samples_sent": sent} if "select=loss" in label else None,
                )
            )
    return trials


def theory():
    """`daqusgd` falls as 1/√n under its bound, and `qsgd` stalls above it."""
    return [
        trial(
            f"{family} rounds={n}",
            [None],
            bits,
            workload=f"{name} h={h}",
            options={"workload": {"name": name, "h": h}, "train": {"rounds": n}},
            family=family,
            model_dim=h,
            target_accuracy=None,
            bound=2 / math.sqrt(n),
            curve={
                "round": [n],
                "test_loss": [1.0],
                "excess_risk": [error if name == "convex" else None],
                "gradient_norm": [math.sqrt(error)],
            },
        )
        for name, h in (("convex", 10), ("convex", 1000), ("wavy", 10))
        for n in (100, 1000, 10_000)
        for family, error, bits in (("daqusgd", 1 / math.sqrt(n), 4000), ("qsgd", 0.1, 300 * h))
    ]


def staged(stage, family, options, accuracies, bits, *, seed=0, **columns):
    """A search's trial. Only a final one has test figures, and only the others stop at a limit."""
    label = " ".join([family, *(f"{key}={value}" for key, value in options.items())])
    is_final = stage == "final"
    config = {"method": {"name": family, **options}, "stop": {"bits": None if is_final else bits}}
    return trial(
        label,
        accuracies if is_final else [None] * len(accuracies),
        bits,
        seed=seed,
        options=config,
        curve={"validation_accuracy": accuracies},
        **{"trial_id": f"{stage} {label} {seed}", "stage": stage, "family": family}
        | {"fixed_stop": is_final}
        | columns,
    )


def search():
    """`daqusgd` wins with its second-cheapest try, `qsgd` misses once, and `sign` always."""
    rising, coarse, fine = [0.5, 0.8, 0.92], {"levels": 2, "replay": True}, {"levels": 4}
    return [
        staged("reference", "raw", {}, rising, 9000, target_accuracy=None),
        staged("try", "daqusgd", {"levels": 16}, rising, 400),
        staged("try", "qsgd", fine, rising, 2000),
        staged("try", "sign", {"memory": "none"}, [0.3, 0.4], 500),
        staged("try", "daqusgd", {"levels": 1}, rising, 50),
        staged("try", "qsgd", {"levels": 1}, [0.1], 900, status="diverged"),
        staged("try", "sign", {"memory": "node"}, [0.5, 0.85, 0.8], 500),
        staged("try", "daqusgd", coarse, rising, 100),
        staged("try", "qsgd", {"levels": 8}, rising, 3000),
        staged("try", "sign", {"memory": "ef21"}, [], 500, status="incomplete"),
        staged("confirm", "daqusgd", {"levels": 1}, [0.5, 0.6], 50, seed=1),
        staged("confirm", "daqusgd", coarse, rising, 90, seed=1),
        staged("confirm", "qsgd", fine, rising, 2000, seed=1),
        *(staged("final", "daqusgd", coarse, rising, 100 + 10 * i, seed=2 + i) for i in range(3)),
        *(staged("final", "qsgd", fine, rising[: 2 + (i > 0)], 2000, seed=2 + i) for i in range(3)),
    ]


def planned(folder, fronts, *, nodes=(0, 0, 0, 0), free=None, search=None, **columns):
    """A search with three seeds a plan. Returns its folder.

    `fronts` has, by method, each plan's bits, validation score and test accuracy. Methods that
    begin with `q` have a downlink. Each test node has 100 rows a class, and `nodes` has how far its
    accuracy is from the mean. `free` has the accuracies of the stages that cost nothing.
    """
    plans = [("final", method, *plan) for method, front in fronts.items() for plan in front]
    plans += [(stage, stage, 0, None, accuracy) for stage, accuracy in (free or {}).items()]
    trials = []
    for number, (stage, method, bits, validation, accuracy) in enumerate(plans, 1):
        for seed in range(3):
            hits = np.repeat([round(100 * (accuracy + shift)) for shift in nodes], 2)
            hits += np.tile([-5, 5], len(nodes))
            row, curve = trial(
                f"{method} size={number}",
                [hits.mean() / 100],
                bits,
                seed=seed,
                curve={"test_balanced_accuracy": [hits.mean() / 100], "test_loss": [0.5]},
                **{"stage": stage, "family": method, "plan": number if stage == "final" else None},
                **{"validation_score": validation, "metric": "accuracy", "target_accuracy": None},
                **{"test_size": 200 * len(nodes), "test_units": len(nodes), "unit_kind": "node"},
                **{"kind": "gradient" if method.startswith("q") else "data", **columns},
            )
            units, rows = np.repeat(range(len(nodes)), 2), np.full(len(hits), 100)
            tallies = {"unit": units, "node": units, "label": np.tile([0, 1], len(nodes))}
            tallies |= {"rows": rows, "hits": hits, "guessed": rows, "loss": 0.5 * rows}
            tallies |= {"area": 0.5 * rows, "area_shift": 0.0 * rows}
            names = {"nodes": [f"<n{node}>" for node in range(len(nodes))], "classes": ["=a", "b"]}
            write_tallies(folder, row["trial_id"], tallies, names)
            trials.append((row, curve))
    metadata = METADATA | {"search": {"finished": True} | (search or {})}
    write_table(folder, "curves", [point for _, curve in trials for point in curve], metadata)
    write_table(folder, "trials", [row for row, _ in trials], metadata)
    return folder
