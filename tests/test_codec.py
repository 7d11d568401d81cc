"""`daqubench.codec`: a compressor on its own."""

import io
from collections import OrderedDict

import numpy as np
import pytest
import torch

import daqubench
from compressors.registry import REGISTRY, is_builtin
from daqubench import OptionError, PayloadError, codec
from tests.support import small

RNG = np.random.default_rng(0)
X = RNG.normal(size=(8, 16)).astype(np.float32)
UPDATE = {
    "layer": [X, torch.tensor(X[0]).bfloat16()],
    "gain": np.float64(0.5),
    "steps": torch.tensor(7),
}
ON_THEIR_OWN = sorted(
    {n for n, cls in REGISTRY.items() if is_builtin(cls)} - {"features", "powersgd"}
)


def test_an_update_comes_back_in_its_own_containers_and_types():
    update = OrderedDict(UPDATE, pair=(X.T, np.zeros((0, 3))), flags=np.array([True, False]))
    like = OrderedDict(reversed(update.items()))
    decoded = codec("sgd").decode(codec("sgd").encode(update), like=like)
    torch.testing.assert_close(decoded, like, rtol=0, atol=0)
    assert type(decoded) is OrderedDict and list(decoded) == list(like)
    assert type(decoded["pair"]) is tuple and type(decoded["layer"][0]) is np.ndarray


@pytest.mark.parametrize("name", ON_THEIR_OWN)
def test_another_codec_decodes_with_nothing_but_the_payload_and_the_shapes(name):
    pixels = np.add.outer(4 * np.arange(32), 2 * np.arange(32)).astype(np.uint8)[None, None]
    x = pixels if name == "image" else X.copy()
    payload = (sender := codec(name, seed=0)).encode(x)
    decoded = codec(name).decode(payload, like=np.zeros_like(x))
    assert np.array_equal(decoded, sender.decode(payload, like=x)) and decoded.dtype == x.dtype
    assert np.vdot(decoded.astype(float), x.astype(float)) > 0
    assert name == "image" or np.array_equal(x, X)


@pytest.mark.parametrize("x", [np.arange(24, dtype=np.uint8), 3000 * np.arange(24), X[:2, :12]])
def test_lossless_gives_pixels_tokens_and_floats_back(x):
    x = x.reshape(2, 1, 3, 4) if x.dtype == np.uint8 else x.reshape(2, 12)
    assert np.array_equal(codec("lossless").decode(codec("lossless").encode(x), like=x), x)


def test_a_payload_is_the_compressors_and_eight_bytes():
    assert len(codec("sgd").encode(X)) == X.nbytes + 8


def test_draws_differ_between_messages_and_senders_and_repeat_with_a_seed():
    one, twin = codec("qsgd", seed=1), codec("qsgd", seed=1)
    first = one.encode(X)
    assert first == twin.encode(X)
    assert len({first, one.encode(X), codec("qsgd").encode(X), codec("qsgd").encode(X)}) == 4


@pytest.mark.parametrize("name", ["topk", "randk"])
def test_error_memory_sends_later_what_it_left_out(name):
    sender, receiver = (codec(name, fraction=0.5, memory="node", seed=0) for _ in range(2))
    updates = [X, *[np.zeros_like(X)] * 20]
    assert np.array_equal(sum(receiver.decode(sender.encode(x), like=X) for x in updates), X)


@pytest.mark.parametrize("memory", ["ef21", "diana"])
def test_a_decoder_that_remembers_follows_its_sender_and_notices_a_gap(memory):
    options = {"fraction": 0.5, "memory": memory} | ({"alpha": 1} if memory == "diana" else {})
    sender, receiver = codec("topk", **options), codec("topk", **options)
    first, second = sender.encode(X), sender.encode(X)
    with pytest.raises(PayloadError, match="not this sender's next"):
        receiver.decode(second, like=X)
    assert np.count_nonzero(receiver.decode(first, like=X)) == X.size // 2
    assert np.array_equal(receiver.decode(second, like=X), X)


def test_a_restored_codec_goes_on_as_the_saved_one():
    saved, restored, file = codec("qtopk", fraction=0.1), codec("qtopk", fraction=0.1), io.BytesIO()
    saved.encode(UPDATE)
    np.savez(file, **saved.state_dict())
    with pytest.raises(daqubench.NonFiniteError):
        saved.encode(UPDATE | {"gain": np.float64("nan")})
    with pytest.raises(ValueError, match="other names or shapes"):
        saved.encode(X)
    restored.load_state_dict(np.load(io.BytesIO(file.getvalue())))
    assert restored.encode(UPDATE) == saved.encode(UPDATE)
    with pytest.raises(ValueError, match="not a state of"):
        codec("qtopk").load_state_dict(saved.state_dict())


@pytest.mark.parametrize("memory", ["node", "ef21", "diana"])
def test_a_first_update_that_is_refused_leaves_the_codec_as_new(memory):
    used, fresh = (daqubench.codec("topk", memory=memory, seed=1) for _ in range(2))
    with pytest.raises(daqubench.NonFiniteError):
        used.encode(np.full(9, np.nan))
    assert used.encode(np.arange(9.0)) == fresh.encode(np.arange(9.0))


def test_a_payload_that_is_damaged_or_of_other_settings_or_shapes_is_refused():
    payload = codec("qsgd", levels=4).encode(X)
    flipped = [
        payload[:i] + bytes([payload[i] ^ 1]) + payload[i + 1 :] for i in range(len(payload))
    ]
    cases = [(4, bad, X) for bad in (*flipped, payload[:-1], b"")]
    for levels, bad, like in [*cases, (5, payload, X), (4, payload, X.T), (4, payload, [X])]:
        with pytest.raises(PayloadError):
            codec("qsgd", levels=levels).decode(bad, like=like)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("powersgd", {}, "needs a downlink"),
        ("daqusgd", {"select": "loss"}, "needs a downlink"),
        ("qsgd", {"downlink": "eden"}, "needs a downlink"),
        ("qsgd", {"local_steps": 2}, "belongs to the training"),
        ("topk", {"memory": "shared"}, "memory='node'"),
        ("topk", {"memory": "nod"}, "Did you mean 'node'"),
        ("topk", {"fractoin": 0.1}, "Did you mean 'fraction'"),
        ("features", {}, "whole method"),
        ("qsdg", {}, "Did you mean 'qsgd'"),
    ],
)
def test_what_cannot_stand_alone_is_refused(name, options, words):
    with pytest.raises(OptionError, match=words):
        codec(name, **options)


def test_what_is_no_array_is_named():
    with pytest.raises(TypeError, match=r"update\['a'\]\[1\] is str"):
        codec("sgd").encode({"a": [X, "b"]})


def test_a_plugins_own_seed_is_its_own(monkeypatch):
    class Offset(REGISTRY["sgd"]):
        def __init__(self, seed: int = 0):
            self.seed = seed

        def encode(self, x, seed):
            return super().encode(x + self.seed, seed)

    monkeypatch.setitem(REGISTRY, "offset", Offset)
    mine = codec("offset", seed=3)
    assert np.array_equal(mine.decode(mine.encode(X), like=X), X + 3)


def test_a_run_gives_its_methods_with_their_settings_and_normalization(tmp_path):
    methods = [
        {"name": "topk", "fraction": 0.25, "memory": "none", "local_steps": 2},
        {"name": "daqusgd", "levels": 64},
        {"name": "raw", "select": "loss"},
    ]
    suite = small(*methods, train={"rounds": 1}, keep_models=True)
    run = daqubench.run(suite, tmp_path, executor="local", quiet=True)

    sparse = codec(run, label="topk")
    for _ in range(2):
        decoded = codec("topk", fraction=0.25).decode(sparse.encode(X), like=X)
        assert np.array_equal(decoded, np.where(abs(X) > np.quantile(abs(X), 0.75), X, 0))

    description = daqubench.load_model(run, "daqusgd").description
    digits, plain = (
        RNG.integers(256, size=(4, 1, 8, 8), dtype=np.uint8),
        codec("daqusgd", levels=64, seed=0),
    )
    normalized = (digits - description.mean) / description.std
    expected = plain.decode(plain.encode(normalized), like=normalized)
    payload = codec(run, label="daqusgd", seed=0).encode(digits)
    decoded = codec(run, label="daqusgd").decode(payload, like=normalized)
    np.testing.assert_allclose(decoded, expected * description.std + description.mean, atol=1e-3)

    with pytest.raises(OptionError, match=r"needs a downlink.*codec\('raw'"):
        codec(run, label="raw")
