"""A user's method has all that a built-in one has, and its bits are counted as strictly."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch

import compressors
import daqubench
from compressors.gradient.sgd import SGD
from daqubench import Decoded, Message, Method, Receiver, Rows, Sender, Step, register_method
from harness.config import identity
from tests.harness.test_methods import warnings_of
from tests.support import CONVNET, jobs_of, rounds_of, small, training_of

SCAFFOLD = {"plugins": [Path(__file__).parents[2] / "examples/scaffold.py"]}
MODEL_BITS = 32 * 1210


class PlainNodes(Sender):
    def send(self, visit, shard, downlink, state):
        learner = self.setup.learner
        learner.adopt(downlink)
        stored, labels = shard.take(shard.positions())
        seed = visit.seed_for("augment", 0)
        return Message(
            learner.gradient(learner.normalize(stored), labels, seed)[0].numpy().tobytes()
        )


class PlainAgent(Receiver):
    def decode(self, visit, payload):
        return Decoded(visit, torch.tensor(np.frombuffer(payload, np.float32)))

    def step(self, visits, messages):
        return Step(sum(message.content for message in messages) / len(visits))


class MeanNodes(Sender):
    def send(self, visit, shard, downlink, state):
        stored, labels = shard.take(np.arange(1))
        x = self.setup.learner.normalize(stored).numpy()
        return Message(bytes([int(labels[0])]) + x.tobytes())


class MeanAgent(Receiver):
    def decode(self, visit, payload):
        x = np.frombuffer(payload[1:], np.float32).reshape(1, *self.setup.sample_shape)
        return Decoded(visit, Rows(x, np.array([payload[0]])), {"label": 1}, samples=1)

    def step(self, visits, messages):
        rows = [message.content for message in messages]
        assert len(rows) == len(visits)
        return Step(rows=rows)


def mine(nodes=PlainNodes, agent=PlainAgent, **declared):
    halves = {"sender": lambda m, s: nodes(m, s), "receiver": lambda m, s: agent(m, s)}
    members = {"__module__": __name__, "nodes_train": True, **halves, **declared}
    return register_method("mine")(type("Mine", (Method,), members))


def one_message():
    mine(MeanNodes, MeanAgent, nodes_train=False, one_message=True, delivers=("samples",))


@pytest.mark.parametrize(
    ("workload", "options"),
    [(CONVNET, {}), ({}, {"downlink": "eden", "downlink_form": "anchor", "downlink_every": 2})],
)
def test_plain_sgd_as_a_users_method_has_the_figures_of_ours(run, workload, options):
    mine()
    methods = ({"name": name, **options} for name in ("sgd", "mine"))
    train = {"rounds": 6, "nodes_per_round": 2, "batchnorm_rounds": 2}
    trials = run(small(*methods, workload=workload, train=train)).trials
    counts = trials.filter(regex="_bits$|^node_(macs|.*samples|memory)")
    assert counts.iloc[0].equals(counts.iloc[1])
    assert (trials.batchnorm_bits > 0).all() == bool(workload)
    for column in ("train_loss", "test_loss"):
        assert trials[column][1] == pytest.approx(trials[column][0], rel=1e-4)


def test_a_method_of_one_message_has_senders_and_packets_but_no_downlink(run):
    one_message()
    lossy = {"name": "mine", "packet_bytes": 200, "packet_loss": 0.4}
    trials = run(small({"name": "mine", "senders": 2}, lossy, workload={"model": "svm"})).trials
    assert trials.status.tolist() == ["done", "done"]
    assert trials.uplink_bits.tolist() == [8 * 2 * 257, 8 * 6 * (257 + 2)]
    assert trials.label_bits.tolist() == [8 * 2, 8 * 6]
    with pytest.raises(daqubench.SuiteError, match="unknown key 'downlink'"):
        jobs_of(small({"name": "mine", "downlink": "eden"}))


@pytest.mark.parametrize(("select", "loses"), [("none", True), ("loss", False)])
def test_samples_in_lost_packets_count_and_teach_nothing_unless_nodes_hear(select, loses):
    training = training_of(small({"name": "raw", "select": select, "packet_loss": 0.5}))
    rounds_of(training, 12)
    figures = training.figures()
    assert figures["samples_sent"] == 192
    assert (figures["agent_gradient_samples"] < 192) == loses


class Addressed(PlainAgent):
    def broadcast(self, visit):
        return super().broadcast(visit) | {"own": np.zeros(1 + visit.node, np.uint8)}


class Checking(PlainNodes):
    def send(self, visit, shard, downlink, state):
        assert len(downlink["own"]) == 1 + visit.node
        return super().send(visit, shard, downlink, state)


@pytest.mark.parametrize("width", [1, 4])
def test_each_node_gets_its_own_answer_which_counts_apart_from_what_all_hear(width):
    mine(Checking, Addressed)
    training = training_of(small("mine", train={"nodes_per_round": width}), actors=2)
    visits = [visit for round_ in rounds_of(training, 3) for visit in round_.visits]
    own, figures = sum(8 * (1 + visit.node) for visit in visits), training.figures()
    assert figures["downlink_bits"] == 3 * MODEL_BITS + own
    assert figures["received_bits"] == len(visits) * MODEL_BITS + own


def test_an_answer_to_one_node_is_never_kept_for_the_next():
    mine(Checking, Addressed)
    with pytest.raises(compressors.OptionError, match="downlink_every"):
        rounds_of(training_of(small({"name": "mine", "downlink_every": 2})), 1)


def test_a_broadcast_to_all_is_asked_for_once_a_round():
    class Counting(PlainAgent):
        def broadcast(self, visit):
            asked.append(visit.round)
            return super().broadcast(visit)

    asked = []
    mine(agent=Counting)
    rounds_of(training_of(small("mine", train={"nodes_per_round": 3})), 2)
    assert asked == [0, 1]


def test_the_visit_of_a_broadcast_unpacks_and_finds_what_was_kept_under_it():
    class Keeping(PlainAgent):
        def broadcast(self, visit):
            _, asked[visit], *_ = visit
            return super().broadcast(visit)

    asked = {}
    mine(agent=Keeping)
    (round_,) = rounds_of(training_of(small("mine", train={"nodes_per_round": 3})), 1)
    assert [asked[visit] for visit in round_.visits] == [visit.node for visit in round_.visits]


def test_a_tensor_in_a_broadcast_is_coded_as_an_array_is():
    more = {"control": torch.zeros(1210)}
    mine(agent=type("More", (PlainAgent,), {"broadcast": lambda self, _: more | {"weights": x}}))
    x = np.ones(1210, np.float32)
    training = training_of(small({"name": "mine", "downlink": "fp16"}))
    rounds_of(training, 1)
    assert training.figures()["downlink_bits"] == MODEL_BITS


def test_a_node_may_keep_or_change_its_downlink_and_the_agent_its_gradient():
    class Spoiling(PlainNodes):
        def send(self, visit, shard, downlink, state):
            message = super().send(visit, shard, downlink, state)
            downlink["weights"] += 1
            return message

    class Remembering(PlainAgent):
        def step(self, visits, messages):
            step = super().step(visits, messages)
            kept.append((step.gradient, step.gradient.clone()))
            return step

    kept, weights = [], []
    for halves in (), (Spoiling, Remembering):
        mine(*halves)
        training = training_of(small("mine", train={"weight_decay": 0.1, "nodes_per_round": 2}))
        rounds_of(training, 3)
        weights.append(training.agent.learner.weights)
    assert torch.equal(*weights) and all(torch.equal(*pair) for pair in kept)


def test_a_receivers_state_may_have_a_name_that_the_agents_has():
    class Moving(PlainAgent):
        def state(self):
            return {"velocity": np.array([7.0])}

        def restore(self, state):
            self.velocity = state["velocity"]

    mine(agent=Moving)
    agent = training_of(small("mine")).agent
    agent.restore(agent.state())
    assert agent.receiver.velocity.tolist() == [7.0] and not agent.state()["velocity"].any()


def test_a_message_cannot_state_its_own_bits(run):
    mine(type("Stating", (Sender,), {"send": lambda *_: Message(bytes(4840), {"uplink_bits": 8})}))
    assert "payloads alone" in run(small("mine", train={"rounds": 1})).trials.error[0]


@pytest.mark.parametrize("nodes_train", [True, False])
def test_nodes_that_train_and_do_not_declare_it_are_named(nodes_train):
    mine(nodes_train=nodes_train)
    training = training_of(small("mine"))
    rounds_of(training, 1)
    assert any("nodes_train" in words for words in training.fleet.warnings) != nodes_train


@pytest.mark.parametrize("models", [{"weights": np.zeros(1210)}, [{"weights": np.zeros(1)}]])
def test_a_model_of_another_form_is_refused(run, models):
    mine(agent=type("Wrong", (PlainAgent,), {"models": lambda _: models}), delivers=("model",))
    assert "1,210 values" in run(small("mine", train={"rounds": 1})).trials.error[0]


def test_a_network_is_fitted_to_one_piece_of_rows_in_float64(run):
    rows = Rows(np.zeros((2, 1, 8, 8)), np.arange(2))
    agent = type("Bare", (MeanAgent,), {"step": lambda *_: Step(rows=rows)})
    mine(MeanNodes, agent, nodes_train=False, one_message=True, delivers=("samples",))
    assert run(small("mine")).trials.status[0] == "done"


def test_scaffold_is_the_papers_algorithm():
    steps, lr = 3, 0.05
    train = {"momentum": 0, "weight_decay": 0, "schedule": "constant", "lr": lr}
    train |= {"batch_size": 32, "nodes_per_round": 2}
    workload = {"partition": "by_label"}
    suite = small({"name": "scaffold", "local_steps": steps}, workload=workload, train=train)
    training, (job,) = training_of(suite | SCAFFOLD), jobs_of(suite | SCAFFOLD)
    learner = job.create_learner(torch.device("cpu"))
    x, own = learner.weights.clone(), torch.zeros(6, 1210)
    for round_ in rounds_of(training, 7):
        mean, models = own.mean(0), []
        for node in (visit.node for visit in round_.visits):
            rows = job.shards.rows[32 * node : 32 * (node + 1)]
            stored, labels = job.data.open("train", rows).take(np.arange(32))
            learner.weights.copy_(x)
            for _ in range(steps):
                gradient, _ = learner.gradient(learner.normalize(stored), labels, 0)
                learner.weights -= lr * (gradient - own[node] + mean)
            own[node] += (x - learner.weights) / (steps * lr) - mean
            models.append(learner.weights.clone())
        x = sum(models) / len(models)
    torch.testing.assert_close(training.agent.learner.weights, x)


def test_scaffolds_control_is_coded_both_ways_and_counts_as_memory(run):
    coded = {"name": "scaffold", "codec": "fp16", "downlink": "fp16", "local_epochs": 1}
    diana = {"name": "sgd", "memory": "diana", "downlink": "fp16", "local_epochs": 1}
    ours, theirs = run(small(coded, diana, train={"rounds": 3}, **SCAFFOLD)).trials.itertuples()
    assert ours.uplink_bits < 3 * MODEL_BITS * 0.51
    assert ours.downlink_bits == 2 * theirs.downlink_bits
    assert ours.node_memory_bytes == theirs.node_memory_bytes


@pytest.mark.parametrize(
    ("member", "result", "named"),
    [
        ("decode", lambda visit: b"", "Decoded"),
        ("decode", lambda visit: Decoded(visit, 0, {"label": 10**6}), "do not fit"),
        ("step", lambda visits: None, "Step"),
        ("step", lambda visits: Step(torch.zeros(1210), {"samples": 1}), "samples_seen"),
        ("step", lambda visits: Step(torch.zeros(1210), {"uplink_bits": -8}), "payloads alone"),
        ("broadcast", lambda visit: {"weights": [1.0]}, "NumPy arrays"),
    ],
)
def test_a_wrong_answer_is_named_and_blames_no_innocent_line(run, member, result, named):
    mine(agent=type("Wrong", (PlainAgent,), {member: lambda self, given, *_: result(given)}))
    (error,) = run(small("mine", train={"rounds": 1})).trials.error
    assert named in error
    assert Path(__file__).name not in error


@pytest.mark.parametrize("delivers", [("models",), "model", ()])
def test_a_wrong_delivery_is_refused_with_the_valid_ones(delivers):
    with pytest.raises(TypeError, match="'gradient', 'samples', 'model'"):
        mine(delivers=delivers)


def test_a_method_that_hands_over_its_model_uses_only_the_train_keys_that_it_names():
    class Stepping(PlainNodes):
        def send(self, visit, shard, downlink, state):
            return Message(bytes([visit.lr > 1]))

    assert identity.idle_train_keys(mine()) == set()
    assert {"lr", "schedule", "momentum"} <= identity.idle_train_keys(mine(delivers=("model",)))
    idle = identity.idle_train_keys(mine(Stepping, delivers=("model",)))
    assert "momentum" in idle and not {"lr", "schedule"} & idle


def test_a_step_size_that_does_nothing_is_named():
    mine(delivers=("model",))
    assert "`lr`" in warnings_of(small({"name": "mine", "train": {"lr": 10}}))[0]


@pytest.mark.parametrize("method", ["stc", {"name": "qsgd", "downlink": "stc"}], ids=str)
def test_a_plugin_in_a_built_ins_place_is_named_in_a_warning_and_in_the_label(method):
    (built_in,) = jobs_of(small(method))
    compressors.register("stc")(type("Mine", (SGD,), {"__module__": __name__}))
    (job,), (warning,) = jobs_of(small(method)), warnings_of(small(method))
    assert "plugin" in job.spec.label and "plugin" not in built_in.spec.label
    assert "stc" in warning


GAIN = """
import functools, pathlib, numpy as np, daqubench
from compressors.gradient.sgd import SGD

@functools.CACHE
def gain(name):
    return float(pathlib.Path(f"{name}.txt").read_text())

@daqubench.register("gain")
class Gain(SGD):
    def encode(self, x, seed):
        with open("log.txt", "a") as log:
            print(seed, file=log)
        return super().encode(x * gain("gain"), seed)
"""


@pytest.mark.parametrize("cache", ["cache", "lru_cache(0)"])
def test_a_result_is_reused_only_while_the_files_that_it_read_are_the_same(
    run, tmp_path, monkeypatch, cache
):
    monkeypatch.chdir(tmp_path)
    Path("gain.py").write_text(GAIN.replace("CACHE", cache))

    def trial(gain):
        Path("gain.txt").write_text(gain)
        return run(small("gain", train={"rounds": 3}, plugins=["gain.py"]), "out").trials.iloc[0]

    first, again, other = map(trial, "110")
    assert list(json.loads(first.opened_files)) == ["gain.txt"]
    assert again.node_seconds == first.node_seconds
    assert other.test_loss != first.test_loss


def test_a_model_goes_with_the_result_that_a_changed_file_outdates(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gain.py").write_text(GAIN.replace("CACHE", "cache"))
    for gain, keeps in ("1", True), ("0", False):
        Path("gain.txt").write_text(gain)
        run(small("gain", train={"rounds": 1}, plugins=["gain.py"], keep_models=keeps), "out")
        assert any(Path("out/models").glob("*.safetensors")) == keeps


def test_a_try_that_asha_has_stopped_records_the_files_that_it_read(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gain.py").write_text(GAIN.replace("CACHE", "cache"))
    Path("gain.txt").write_text("1")
    tuned = {"workload": {"validation": 0.25}, "train": {"lr": [0.1, 1e-5], "epochs": 4}}
    trials = run(small("gain", **tuned, plugins=["gain.py"], stop={"asha": True})).trials
    assert trials.stopped[1] == "asha"
    assert list(json.loads(trials.opened_files[1])) == ["gain.txt"]


def test_a_checkpoint_is_dropped_if_a_file_has_changed_since(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("gain.py").write_text(GAIN.replace("CACHE", "cache"))
    Path("gain.txt").write_text("1")
    suite = small("gain", plugins=["gain.py"])
    rounds_of(first := training_of(suite), 2)
    stored = first.record(), list(first.arrays())
    for gain, round_ in ("1", 2), ("0", 0):
        Path("gain.txt").write_text(gain)
        (resumed := training_of(suite)).restore(*stored)
        assert resumed.round == round_
