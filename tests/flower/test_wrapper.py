"""The mod and the strategy in one process, with Flower's own messages."""

import copy

import numpy as np
import pytest
from flwr.app import Array, ArrayRecord, ConfigRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp.mod import fixedclipping_mod
from flwr.serverapp.strategy import DifferentialPrivacyClientSideFixedClipping, FedAvg

import daqubench
from daqubench.flower import Compressed, compression_mod

pytestmark = pytest.mark.flower
STEP = np.arange(1, 9, dtype=np.float32)
MODEL = {"weight": np.ones(8, np.float32), "norm.running_var": np.ones(8), "count": np.array(0)}


def train(message, context):
    """Takes a step in round 1, and none later."""
    arrays, is_first = message.content["arrays"], message.content["config"]["server-round"] == 1
    model = {key: arrays.pop(key).numpy() for key in list(arrays)}
    model = {
        key: x + is_first * STEP if x.ndim else np.array(int(x) + 1) for key, x in model.items()
    }
    metrics = MetricRecord({"num-examples": 1})
    return Message(RecordDict({"arrays": record(model), "metrics": metrics}), reply_to=message)


def record(model):
    return ArrayRecord({key: Array(x) for key, x in model.items()})


class Grid:
    def __init__(self, mod=compression_mod, change=lambda reply: None, app=train):
        self.contexts = {node: Context(1, node, {}, RecordDict(), {}) for node in (1, 2)}
        self.mod, self.change, self.payloads, self.app = mod, change, [], app

    def get_node_ids(self):
        return list(self.contexts)

    def send_and_receive(self, messages, timeout):
        for message in map(copy.deepcopy, messages):
            reply = self.mod(message, self.contexts[message.metadata.dst_node_id], self.app)
            self.change(reply)
            self.payloads.append([array.data for array in reply.content["arrays"].values()])
            yield reply


def final(strategy, grid, rounds):
    result = strategy.start(grid, record(MODEL), rounds)
    return {key: array.numpy() for key, array in result.arrays.items()}


def fedavg():
    return FedAvg(fraction_evaluate=0)


def test_memory_lasts_between_rounds_and_not_between_runs():
    strategy, grid = Compressed(fedavg(), "topk", fraction=0.5), Grid()
    for _ in range(2):
        model = final(strategy, grid, 1)
        assert np.array_equal(model["weight"], 1 + STEP * (STEP > 4))
        assert np.array_equal(model["norm.running_var"], 1 + STEP)
    model = final(strategy, grid, 2)
    assert list(model) == list(MODEL) and model["count"] == 2
    assert np.array_equal(model["weight"], 1 + STEP)
    assert len(grid.contexts[1].state) == 1


def test_the_bytes_are_those_that_were_sent_and_clients_draw_apart():
    strategy, grid = Compressed(fedavg(), "qsgd", seed=0), Grid()
    config = ConfigRecord({"lr": 1})
    result = strategy.start(grid, record(MODEL), 1, train_config=config)
    sent = sum(len(data) for reply in grid.payloads for data in reply)
    assert strategy.uplink_bytes == {1: sent}
    assert result.train_metrics_clientapp[1]["uplink-bytes"] == sent
    assert grid.payloads[0] != grid.payloads[1] and dict(config) == {"lr": 1}


def test_either_half_works_without_the_other(caplog):
    assert np.array_equal(final(fedavg(), Grid(), 1)["weight"], 1 + STEP)
    strategy = Compressed(fedavg(), "sign")
    no_mod = Grid(mod=lambda message, context, app: app(message, context))
    assert np.array_equal(final(strategy, no_mod, 1)["weight"], 1 + STEP)
    assert strategy.uplink_bytes == strategy.uncompressed_bytes
    assert "needs compression_mod" in caplog.text


def test_a_damaged_reply_is_named_and_left_out(caplog):
    def damage(reply):
        if reply.metadata.src_node_id == 2:
            coded = reply.content["arrays"]["daqubench"]
            coded.data = coded.data[:-1]

    model = final(Compressed(fedavg(), "sgd"), Grid(change=damage), 1)
    assert np.array_equal(model["weight"], 1 + STEP)
    assert "Node 2 is left out" in caplog.text


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [("daqusgd", {}, "codes samples"), ("topk", {"memory": "ef21"}, "lost reply")],
)
def test_a_codec_that_does_not_suit_is_refused(name, options, words):
    with pytest.raises(daqubench.OptionError, match=words):
        Compressed(fedavg(), name, **options)


def stepping(steps):
    """An app that adds `steps(round)` to the arrays that it names."""

    def app(message, context):
        changes = steps(message.content["config"]["server-round"])
        model = {k: x.numpy() + changes.get(k, 0) for k, x in message.content["arrays"].items()}
        metrics = MetricRecord({"num-examples": 1})
        return Message(RecordDict({"arrays": record(model), "metrics": metrics}), reply_to=message)

    return app


@pytest.mark.parametrize("name", ["qsgd", "topk", "terngrad", "randk"])
def test_a_decoded_update_keeps_the_norm_that_privacy_rests_on(name):
    class Watching(FedAvg):
        def configure_train(self, server_round, arrays, config, grid):
            self.start = np.concatenate(arrays.to_numpy_ndarrays())
            return super().configure_train(server_round, arrays, config, grid)

        def aggregate_train(self, server_round, replies):
            models = (np.concatenate(r.content["arrays"].to_numpy_ndarrays()) for r in replies)
            norms.extend(np.linalg.norm(model - self.start) for model in models)
            return super().aggregate_train(server_round, replies)

    norms, step = [], np.random.default_rng(0).normal(size=1000).astype(np.float32)
    app = stepping(lambda _: {"weight": step, "norm.running_var": 3})
    grid = Grid(app=lambda message, context: fixedclipping_mod(message, context, app))
    private = DifferentialPrivacyClientSideFixedClipping(Watching(fraction_evaluate=0), 0, 1.0, 2)
    model = {"weight": np.zeros(1000, np.float32), "norm.running_var": np.ones(8, np.float32)}
    Compressed(private, name, seed=0).start(grid, record(model), 20)
    assert len(norms) == 40
    assert max(norms) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("name", ["eden", "sign", "topk"])
def test_frozen_arrays_stay_as_they_are_and_cost_nothing(name):
    head = {"head": np.ones(500, np.float32)}
    frozen = {"body": np.random.default_rng(0).normal(size=5000).astype(np.float32)}
    sizes = []
    for model in (head, frozen | head):
        strategy = Compressed(fedavg(), name, seed=0)
        grid = Grid(app=stepping(lambda _: {"head": np.linspace(0, 1, 500, dtype=np.float32)}))
        arrays = strategy.start(grid, record(model), 2).arrays
        sizes.append(strategy.uplink_bytes)
    assert sizes[0] == sizes[1]
    assert np.array_equal(arrays["body"].numpy(), frozen["body"])


def test_the_memory_outlasts_a_change_in_what_is_trained():
    steps = {1: {"weight": STEP}, 2: {"other": STEP}}
    grid = Grid(app=stepping(lambda round_: steps.get(round_, {})))
    model = record({key: np.zeros(8, np.float32) for key in ("other", "weight")})
    arrays = Compressed(fedavg(), "topk", fraction=0.25).start(grid, model, 6).arrays
    assert all(np.array_equal(array.numpy(), STEP) for array in arrays.values())
