import pickle
from copy import deepcopy

import numpy as np
import pytest
import torch
from torch.nn import functional

from workloads import DataError, Description
from workloads.models.basic import find_classifier
from workloads.models.ensemble import average_mirror_images
from workloads.models.fastnet import QuickBiasNorm
from workloads.registry import MODELS


def describe(shape, classes=10, **more):
    one = np.ones(1, np.float32)
    return Description(shape, len(shape) == 3, classes, one, one, 1, 1, "", **more)


def build(name, shape, classes=10, **options):
    return (MODELS.get(name) or find_classifier(name))(describe(shape, classes), **options)


def accuracy_after_training(model, x, labels):
    """On the second half, after plain SGD on the first."""
    optimizer, half = torch.optim.SGD(model.parameters(), 0.05, momentum=0.9), len(x) // 2
    for rows in torch.arange(half).split(32):
        optimizer.zero_grad()
        functional.cross_entropy(model(x[rows]), labels[rows]).backward()
        optimizer.step()
    return (model.eval()(x[half:]).argmax(1) == labels[half:]).float().mean()


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.mark.parametrize(
    ("name", "shape", "classes", "size"),
    [
        ("linear", (6, 50), None, 301),
        ("mlp", (1, 28, 28), 10, 235_146),
        ("convnet", (3, 32, 32), 10, 553_626),
        ("fastnet", (3, 32, 32), 10, 569_026),
        ("conv1d", (6, 50), 10, 32_810),
        ("resnet18", (3, 32, 32), 10, 11_173_962),
        ("resnet18", (3, 224, 224), 1000, 11_689_512),
        ("resnet50", (3, 224, 224), 1000, 25_557_032),
        ("squeezenet1_1", (3, 32, 32), 1000, 1_235_496),
    ],
)
def test_models_have_their_known_sizes_on_the_meta_device(name, shape, classes, size):
    with torch.device("meta"):
        model = build(name, shape, classes)
    assert sum(p.numel() for p in model.parameters()) == size
    assert all(p.is_meta for p in model.parameters())


@pytest.mark.parametrize("name", ["linear", "mlp", "convnet", "fastnet", "resnet18"])
@pytest.mark.parametrize("shape", [(1, 8, 8), (3, 9, 17)])
def test_models_train_on_channels_last_images(name, shape):
    model = build(name, shape)
    outputs = model(torch.rand(2, *shape).contiguous(memory_format=torch.channels_last))
    outputs.sum().backward()
    assert outputs.shape == (2, 10)
    assert all(p.grad.isfinite().all() for p in model.parameters())


def test_torchvision_classifiers_take_grey_images():
    assert build("squeezenet1_1", (1, 28, 28))(torch.ones(2, 1, 28, 28)).shape == (2, 10)


def test_width_scales_every_layer():
    weights = [p for p in build("convnet", (3, 8, 8), width=0.5).parameters() if p.ndim > 1]
    assert [len(weight) for weight in weights] == [8, 16, 32, 256, 10]


@pytest.mark.parametrize(
    ("name", "shape", "message"),
    [
        ("convnet", (6, 50), "Set `model: mlp`"),
        ("resnet18", (4,), "Set `model: mlp`"),
        ("conv1d", (3, 8, 8), "Set `model: convnet`"),
        ("transformer", (8,), "set `tokens: true`"),
        ("fastnet", (1, 7, 8), "at least 8×8"),
        ("convnet", (1, 7, 8), "at least 8×8"),
        ("squeezenet1_1", (3, 8, 8), "cannot take images of 8×8"),
        ("squeezenet1_1", (2, 64, 64), "1 or 3 channels"),
    ],
)
def test_unsuitable_samples_are_refused_with_the_mend(name, shape, message):
    with pytest.raises(DataError, match=message):
        build(name, shape)


@pytest.mark.parametrize("name", ["linear", "mlp", "conv1d", "convnet", "fastnet", "resnet18"])
@pytest.mark.parametrize(("is_text", "what"), [(False, "token ids"), (True, "sentences")])
def test_models_of_numbers_refuse_tokens_with_the_mend(name, is_text, what):
    with pytest.raises(DataError, match=f"{name} takes .* {what}.*`model: transformer`"):
        MODELS[name](describe((8,), vocabulary=256, is_text=is_text))


@pytest.mark.parametrize("shape", [(2, 24), (24,)])
def test_conv1d_tells_frequencies_apart_at_any_phase(shape):
    labels, phases = torch.randint(2, (2000,)), 6.3 * torch.rand(2000, *shape[:-1], 1)
    frequencies = (0.5 + labels).reshape(-1, *[1] * len(shape))
    x = torch.sin(frequencies * torch.arange(24) + phases)
    assert accuracy_after_training(build("conv1d", shape, 2, width=0.25), x, labels) > 0.95


def test_the_transformer_learns_a_class_from_the_order_of_tokens():
    ids = torch.randint(4, (2000, 6))
    model = MODELS["transformer"](describe((6,), 4, vocabulary=4), width=0.5, layers=1)
    assert accuracy_after_training(model, ids, ids[:, -2]) > 0.95


@pytest.mark.parametrize("training", [True, False])
def test_a_sentences_outputs_ignore_its_padding_and_its_batch(training):
    model = MODELS["transformer"](describe((9,), vocabulary=256, is_text=True)).train(training)
    ids = torch.randint(1, 256, (3, 9))
    ids[0, 4:] = ids[1] = 0
    with torch.set_grad_enabled(training):
        torch.testing.assert_close(model(ids), torch.cat([model(row[None]) for row in ids]))


def test_fastnets_biases_move_sixteen_times_as_far_under_plain_sgd():
    x, moved = torch.randn(4, 3, 2, 2), []
    for norm in (QuickBiasNorm(3), torch.nn.BatchNorm2d(3)):
        (norm(x) * x).sum().backward()
        torch.optim.SGD(norm.parameters(), 0.1).step()
        moved.append(norm.bias.detach())
    torch.testing.assert_close(moved[0], 16 * moved[1])


def test_members_train_on_their_own_samples_and_are_averaged_in_evaluation():
    model, x = build("fastnet", (3, 8, 8), width=0.1, members=3), torch.randn(7, 3, 8, 8)
    apart = [member(share) for member, share in zip(model, x.split([3, 2, 2]), strict=True)]
    torch.testing.assert_close(model(x), torch.cat(apart))
    model(x[:2]).sum().backward()  # too few to share out
    assert all(parameter.grad is not None for parameter in model.parameters())
    model.eval()
    first, second, third = (member(x) for member in model)
    assert not torch.allclose(first, second)
    torch.testing.assert_close(model(x), (first + second + third) / 3)


def test_blur_changes_evaluated_images_and_their_mirror_images_but_no_training():
    plain, soft = (build("fastnet", (1, 9, 9), width=0.1, blur=blur) for blur in (0, 0.25))
    soft.load_state_dict(plain.state_dict())
    x = torch.zeros(2, 1, 9, 9)
    x[..., 4, 2] = 16
    assert torch.equal(plain(x), soft(x))
    blurred = 0.75 * x
    blurred[..., 3:6, 1:4] += 0.25 * torch.tensor([[1, 2, 1], [2, 4, 2], [1, 2, 1]])
    plain, soft = (average_mirror_images(m, describe((1, 9, 9))).eval() for m in (plain, soft))
    torch.testing.assert_close(soft(x), plain(blurred))


def test_fastnets_first_filter_is_learnt_and_starts_out_nearly_white():
    grey = torch.randn(32, 1, 32, 32).cumsum(2) + torch.randn(32, 1, 32, 32).cumsum(3)
    images, model = grey + torch.randn(32, 3, 32, 32), build("fastnet", (3, 32, 32), width=0.1)
    covariance = model[0](images)[:, :12].transpose(0, 1).flatten(1).cov()
    assert (covariance - torch.eye(12)).abs().max() < 0.1
    model(images[:2]).square().sum().backward()
    assert model[0].mix.weight.grad.any()


def test_mirror_averaging_acts_in_evaluation_alone_and_keeps_the_names():
    plain, x = build("mlp", (1, 4, 5)), torch.randn(2, 1, 4, 5)
    model = pickle.loads(pickle.dumps(average_mirror_images(deepcopy(plain), describe((1, 4, 5)))))
    assert model.state_dict().keys() == plain.state_dict().keys()
    assert torch.equal(model(x), plain(x))
    assert torch.equal(model.eval()(x), (plain(x) + plain(x.flip(3))) / 2)
    with pytest.raises(DataError, match="needs images"):
        average_mirror_images(plain, describe((20,)))
