"""A method as one object: a user's own, options that do nothing, and nodes that do not answer."""

from pathlib import Path

import numpy as np
import pytest
import torch
from rich.console import Console

from compressors.conformance import Violation
from daqubench import Decoded, Message, Method, Receiver, Sender, Step, register_method
from harness.commands.check import check
from harness.commands.check_method import MethodTrial
from harness.config.suite import load_suite
from harness.display import Display
from harness.planning.prepare import prepare
from tests.support import jobs_of, rounds_of, small, training_of

EXAMPLE = Path(__file__).parents[2] / "examples/my_method.py"
MAJORITY = {"plugins": [EXAMPLE]}


def warnings_of(suite):
    class Listener(Display):
        def warn(self, words):
            heard.append(words)

    heard = []
    prepare(load_suite(suite), Listener())
    return heard


def method_with(send=None, step=None, **declared):
    class Nodes(Sender):
        def send(self, visit, shard, downlink, state):
            return send(self) if send else Message(bytes([visit.node + 1]))

    class Agent(Receiver):
        def decode(self, visit, payload):
            return Decoded(visit, payload[0])

        def step(self, visits, messages):
            value = step(self) if step else sum(message.content for message in messages)
            return Step(torch.full_like(self.setup.learner.weights, value / 100))

    halves = {"sender": lambda m, s: Nodes(m, s), "receiver": lambda m, s: Agent(m, s)}
    return register_method("mine")(type("Mine", (Method,), halves | declared))


def counting(half):
    half.calls = getattr(half, "calls", 0) + 1
    return half.calls


def test_the_example_method_learns_and_speaks_in_its_own_words(run):
    train = {"nodes_per_round": 3, "epochs": 12, "lr": 0.2}
    (trial,) = run(
        small({"name": "majority", "doubt": 2}, train=train, **MAJORITY)
    ).trials.itertuples()
    assert trial.test_accuracy > 0.6
    assert (trial.kind, trial.settings) == ("gradient", "abstaining below 2× the mean")
    assert trial.uplink_bits < 144 * trial.model_dim
    assert trial.downlink_bits == 48 * 32 * trial.model_dim
    assert len(EXAMPLE.read_text().splitlines()) < 80


def test_check_passes_the_example_and_finds_a_method_that_bypasses_the_payload(tmp_path):
    cheat = (
        EXAMPLE.read_text()
        .replace('"majority"', '"cheat"')
        .replace("class Voter", "SEEN = []\nclass Voter")
    )
    cheat = cheat.replace(
        "        return Message(", "        SEEN.append(votes)\n        return Message("
    )
    cheat = cheat.replace("return Decoded(visit, ", "return Decoded(visit, SEEN[-1] + 0 * ")
    (tmp_path / "both.py").write_text(
        f"{EXAMPLE.read_text()}\nexec({cheat!r}, {{'__name__': __name__}})"
    )
    console = Console(record=True, width=120)
    assert not check(tmp_path / "both.py", console)
    honest, cheating = console.export_text().split("\ncheat\n")
    assert honest.count("pass") == 6
    assert "FAIL  learns in a fresh process" in cheating


@pytest.mark.parametrize("name", ["subsample", "prototypes", "class_means", "ridge", "local_model"])
def test_built_in_methods_pass_the_checks_of_a_method(name):
    trial = MethodTrial(name, rounds=4)
    for test in trial.checks().values():
        test()
    assert len(trial.exchange()[0]) == 6


@pytest.mark.parametrize(
    ("fault", "title"),
    [
        (
            {"send": lambda _: Message(np.random.default_rng().bytes(4))},
            "same bytes for the same seed",
        ),
        (
            {"send": lambda half: Message(bytes([counting(half)]))},
            "keeps nothing of a node on the sender",
        ),
        ({"step": counting}, "resumes from a checkpoint"),
    ],
)
def test_each_check_finds_its_fault(fault, title):
    method_with(**fault)
    with pytest.raises(Violation):
        MethodTrial("mine").checks()[title]()


def test_a_message_that_the_agent_never_reads_is_counted_all_the_same():
    method_with(step=lambda _: 0, needs_downlink=False)
    training = training_of(small("mine"))
    training.learn(training.exchange(training.schedule.visits(0)))
    assert (training.figures()["uplink_bits"], training.figures()["downlink_bits"]) == (8, 0)


def test_a_method_must_have_both_halves():
    with pytest.raises(TypeError, match="must define receiver and sender"):
        register_method("mine")(type("Mine", (Method,), {}))


@pytest.mark.parametrize(
    ("name", "idle", "switch"),
    [
        ("qsgd", {"alpha": 0.5}, {"memory": "diana"}),
        ("sgd", {"anchor": "eden", "downlink": "eden"}, {"downlink_form": "anchor"}),
        ("raw", {"select_factor": 2}, {"select": "loss"}),
        ("raw", {"downlink_every": 2}, {"select": "loss"}),
        ("raw", {"select_share": 0.1}, {"select": "random"}),
        ("daqusgd", {"lipschitz": 2, "levels": "theory"}, {"correction": True}),
        ("class_means", {"shrinkage": 2, "head": "ncm"}, {"head": "cof"}),
    ],
)
def test_an_option_that_does_nothing_is_named_with_the_one_that_wakes_it(name, idle, switch):
    (warning,), ((key, value),) = warnings_of(small({"name": name, **idle})), switch.items()
    assert f"`{next(iter(idle))}` does nothing" in warning
    assert f"`{key}: {str(value).lower()}`" in warning
    assert not warnings_of(small({"name": name, **idle, **switch}))


def test_training_keys_that_do_nothing_are_named_unless_they_are_meant_for_others():
    assert "`schedule: step`" in warnings_of(small("sgd", train={"step_epochs": 2}))[0]
    assert "`lr` does nothing" in warnings_of(small({"name": "ridge", "train": {"lr": 1}}))[0]
    assert not warnings_of(small("ridge", "sgd", train={"lr": 1}))


@pytest.mark.parametrize(
    "method",
    [
        {"name": "topk", "memory": "ef21", "downlink": "eden", "downlink_form": "changes"},
        {"name": "raw", "select": "loss"},
        {"name": "raw", "replay": True},
        "fedavg",
    ],
)
def test_nodes_that_drop_out_send_nothing_and_still_hear(method, run):
    train = {"nodes_per_round": 2, "epochs": 4, "lr": 0.1}
    whole = run(small(method, train=train)).trials.iloc[0]
    suite = small(method, train=train | {"dropout_nodes": 0.4})
    trial, training = run(suite).trials.iloc[0], training_of(suite)
    rounds = rounds_of(training, trial["round"])
    answers = [arrival for round_ in rounds for arrival in round_.arrivals]
    assert 0.4 < len(answers) / sum(len(round_.visits) for round_ in rounds) < 0.8
    assert any(not round_.arrivals for round_ in rounds)
    assert trial.uplink_bits == 8 * sum(len(arrival.message.payload) for arrival in answers)
    assert (trial.status, trial["round"]) == ("done", whole["round"])
    assert trial.received_bits == whole.received_bits
    assert trial.test_loss == pytest.approx(training.agent.evaluate()["test_loss"])


def test_a_nodes_work_follows_from_the_models_size():
    forward = 64 * 16 + 16 * 10
    for method, macs in (("sgd", 3 * 16 * forward), ("raw", 0), ("class_means", 32 * 64)):
        training = training_of(small(method))
        rounds_of(training, 1)
        assert training.figures()["node_macs"] == macs


def test_a_method_with_a_model_of_its_own_does_not_inherit_the_other_models_options():
    own = {"name": "prototypes", "workload": {"model": "svm"}}
    jobs = jobs_of(small("sgd", own, workload={"model": "mlp", "hidden": [4]}))
    assert [job.spec.workload.model.options for job in jobs] == [{"hidden": (4,)}, {}]
