import pickle
import subprocess
import sys

import pytest

import workloads
from workloads import registry
from workloads.datasets.digits import Digits
from workloads.models import basic


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "WORKLOADS", dict(registry.WORKLOADS))
    monkeypatch.setattr(registry, "MODELS", dict(registry.MODELS))


def test_users_may_redefine_their_own_names():
    for _ in range(2):
        mine = workloads.register("mine")(type("Mine", (Digits,), {"__module__": "notebook"}))
        model = workloads.register_model("mine")(lambda description: None)
    assert registry.WORKLOADS["mine"] is mine
    assert registry.MODELS["mine"] is model
    assert not registry.is_builtin(mine)
    assert registry.is_builtin(Digits)


def test_a_plugin_wins_over_a_built_in():
    model = workloads.register_model("mlp")(lambda description: None)
    text = workloads.register("text")(type("Mine", (Digits,), {"__module__": "notebook"}))
    assert (registry.MODELS["mlp"], registry.WORKLOADS["text"]) == (model, text)


def test_misused_decorators_say_what_is_needed():
    with pytest.raises(TypeError, match="needs a name"):
        workloads.register(Digits)
    with pytest.raises(TypeError, match="must define load"):
        workloads.register("mine")(type("Mine", (workloads.ArrayWorkload,), {}))
    with pytest.raises(TypeError, match="`description` as its first"):
        workloads.register_model("mine")(lambda: None)


def test_torchvision_classifiers_are_found_and_pickle():
    factory = basic.find_classifier("squeezenet1_1")
    assert pickle.loads(pickle.dumps(factory)) == factory
    assert registry.is_builtin(factory)
    assert "vgg11" in basic.classifier_names()
    assert basic.find_classifier("fasterrcnn_resnet50_fpn") is None


def test_loading_digits_imports_no_slow_library():
    program = (
        "import sys, workloads; workloads.registry.WORKLOADS['digits']().survey();"
        "print({'pandas', 'pyarrow', 'torchvision', 'sklearn', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"
