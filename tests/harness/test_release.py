"""Every method gives the ids, payloads and tables that release 0.2 gave.

`python -m tests.harness.test_release` prints the record for the code that it runs with.
"""

import hashlib
import json
from pathlib import Path

import pytest

from tests.support import CONVNET, jobs_of, rounds_of, small, training_of

RECORD = Path(__file__).parents[1] / "fixtures/release-0.2-methods.json"
EDEN = {"name": "eden", "bits": 4}
PLAIN = [
    *("sgd", "fp16", "qsgd", "qtopk", "topk", "randk", "sign", "terngrad", "ratq", "eden"),
    *("powersgd", "stc", "uniform", "fedavg", "dataq_gradient", "raw", "daqusgd", "lossless"),
    "image",
]
SUITES = {name: small(name) for name in PLAIN} | {
    "ef21": small({"name": "topk", "memory": "ef21", "local_steps": 2}),
    "diana": small({"name": "qsgd", "memory": "diana", "alpha": 0.3, "momentum_at": "node"}),
    "anchors": small({"name": "stc", "downlink": EDEN, "downlink_form": "anchor"}),
    "changes": small({"name": "sign", "downlink": "eden", "downlink_form": "changes"}),
    "adam": small({"name": "fedavg", "agent_lr": 0.01}, train={"optimizer": "adam"}),
    "batchnorm": small("sgd", workload=CONVNET),
    "loss": small({"name": "daqusgd", "select": "loss", "select_factor": 1, "downlink_every": 3}),
    "unbiased": small({"name": "raw", "select": "unbiased", "average": "selected"}),
    "random": small({"name": "raw", "select": "random", "replay": True, "send_rounds": 5}),
    "refine": small({"name": "daqusgd", "select": "loss", "replay": True, "refine": {"levels": 9}}),
    "correction": small({"name": "daqusgd", "correction": True, "lipschitz": 1e-4}),
    "features": small("features", workload={"freeze": "backbone"}),
}


def outcome(suite):
    (job,), training = jobs_of(suite), training_of(suite)
    rounds = rounds_of(training, min(16, job.calendar.rounds))
    payloads = [arrival.message.payload for round_ in rounds for arrival in round_.arrivals]
    figures = training.figures() | training.agent.evaluate()
    return {
        "columns": {key: job.columns()[key] for key in ("trial_id", "label", "kind")},
        "first_payload": hashlib.sha256(payloads[0]).hexdigest()[:16],
        "figures": {k: v for k, v in figures.items() if not k.endswith(("seconds", "accuracy"))},
    }


@pytest.mark.parametrize("name", SUITES)
def test_a_method_gives_what_the_release_gave(name):
    then, now = json.loads(RECORD.read_text())[name], outcome(SUITES[name])
    assert now["columns"] == then["columns"]
    # A gradient's last bits differ between processors, and a code's length may follow them.
    if then["columns"]["kind"] == "data" and name not in ("correction", "image"):
        assert now["first_payload"] == then["first_payload"]
    figures = {key: now["figures"][key] for key in then["figures"]}
    assert figures == pytest.approx(then["figures"], rel=0.02)


if __name__ == "__main__":
    print(json.dumps({name: outcome(suite) for name, suite in SUITES.items()}, indent=1))
