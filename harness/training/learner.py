"""A model on one side of the link, with its parameters in one flat buffer."""

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import cast

import numpy as np
import torch
from torch import nn

from compressors.errors import NonFiniteError
from compressors.methods.base import Downlink, under
from harness.config.settings import Layout, Train
from harness.training.buffers import Buffers, Pins
from harness.training.loss import Loss
from harness.training.perceptron import Perceptron
from harness.training.transfers import Resident, load, to_device
from workloads.base import Samples
from workloads.preparation.augmentation import augment


@contextmanager
def seeded(seed: int, device: torch.device) -> Iterator[None]:
    """Initializers and dropout draw from torch's global generators, so lend them a seed."""
    generators = [torch.default_generator]
    if device.type == "cuda":
        generators.append(torch.cuda.default_generators[device.index or 0])
    states = [generator.get_state() for generator in generators]
    try:
        for generator in generators:
            generator.manual_seed(seed)
        yield
    finally:
        for generator, state in zip(generators, states, strict=True):
            generator.set_state(state)


@lru_cache(maxsize=64)
def _equal_shares(count: int) -> torch.Tensor:
    return torch.full([count], 1 / count)


def _in_memory_order(tensor: torch.Tensor) -> torch.Tensor:
    """The tensor as it lies in memory: channels-last, in which convolutions run much faster."""
    return tensor.permute(0, 2, 3, 1) if tensor.dim() == 4 else tensor


def _flat(tensors: Sequence[torch.Tensor], device: torch.device) -> torch.Tensor:
    pieces = [_in_memory_order(tensor).reshape(-1) for tensor in tensors]
    return torch.cat(pieces).detach() if pieces else torch.zeros(0, device=device)


def _share_one_buffer(tensors: Sequence[torch.Tensor], device: torch.device) -> torch.Tensor:
    flat = _flat(tensors, device)
    for tensor, piece in zip(tensors, flat.split([t.numel() for t in tensors]), strict=False):
        view = piece.view(_in_memory_order(tensor).shape)
        tensor.data = view.permute(0, 3, 1, 2) if view.dim() == 4 else view
    return flat


def _finite(loss: float) -> float:
    if not math.isfinite(loss):
        raise NonFiniteError("the training loss is NaN or infinite")
    return loss


@dataclass
class Work:
    """What a learner has been used for."""

    forward_samples: int = 0
    batches: list[int] = field(default_factory=list)  # the size of each that it took a gradient on
    losses: list[torch.Tensor] = field(default_factory=list)  # their means, still on the device

    def loss_sum(self) -> float:
        """The sum over those batches' samples, for one wait."""
        losses = torch.stack(self.losses).cpu().tolist() if self.losses else []
        return _finite(sum(size * loss for size, loss in zip(self.batches, losses, strict=True)))


class Learner:
    """Implements `compressors.methods.base.Learner`."""

    work: Work | None = None  # A node sets it, to have its work counted.

    def __init__(
        self,
        model: nn.Module,
        loss: Loss,
        layout: Layout,
        train: Train,
        device: torch.device,
        buffer_names: Sequence[str] = (),
    ) -> None:
        self.model = model.to(device, torch.float32)
        self.model.train()
        self.loss, self._layout, self._train, self._device = loss, layout, train, device
        described = loss.description
        self._mean, self._std = (torch.tensor(a).float() for a in (described.mean, described.std))
        self._parameters = [p for p in model.parameters() if p.requires_grad]
        self.changing = Buffers(model, buffer_names)
        self.shapes = [_in_memory_order(parameter).shape for parameter in self._parameters]
        self.weights = _share_one_buffer(self._parameters, device)
        self.pins = Pins(model, self._parameters)
        self.statistics = _share_one_buffer(self.changing.running(), device)
        self._forward = torch.compile(model) if train.compile else model
        self._perceptron: Perceptron | None = None

    def skip_autograd(self) -> None:
        """Takes the same gradients in a quicker way, if the model and the loss allow it."""
        train = self._train
        is_usual = train.precision != "bf16" and not (train.compile or train.micro_batch)
        if type(self) is Learner and self._device.type == "cpu" and self.loss.is_plain and is_usual:
            self._perceptron = Perceptron.of(self.model, self.loss.description)

    def normalize(self, stored: torch.Tensor) -> torch.Tensor:
        if self.loss.description.vocabulary:
            return stored.long()
        x = stored.to(torch.float32, memory_format=torch.contiguous_format, copy=True)
        return x.sub_(self._mean).div_(self._std)

    def share(self, with_statistics: bool = False) -> Downlink:
        return {name: np.asarray(array) for name, array in self.lend(with_statistics).items()}

    def lend(self, with_statistics: bool = False) -> Downlink:
        weights = self.weights.numpy() if self.weights.is_cpu else Resident(self.weights)
        model = {"weights": cast(np.ndarray, weights)}
        if with_statistics:
            model["statistics"] = self.statistics.cpu().numpy().copy()
        if self.changing.other_names:
            model["buffers"] = self.changing.others()
        return model

    def adopt(self, model: Downlink) -> None:
        load(self.weights, model["weights"])
        if "statistics" in model:
            load(self.statistics, model["statistics"])
        if "buffers" in model:
            self.changing.load_others(model["buffers"])

    def predict(self, x: torch.Tensor, labels: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """Outputs and losses in evaluation mode."""
        self._set_mode(training=False)
        with torch.no_grad():
            pieces = [self._apply(x[part], labels[part]) for part in self._parts(len(x))]
        outputs, losses = zip(*pieces, strict=True)
        return torch.cat(outputs).cpu(), torch.cat(losses).cpu()

    def losses(self, x: torch.Tensor, labels: torch.Tensor) -> torch.Tensor:
        if self.work:
            self.work.forward_samples += len(x)
        return self.predict(x, labels)[1]

    def gradient(
        self, x: torch.Tensor, labels: torch.Tensor, seed: int, weights: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, float]:
        gradient, loss = self.backpropagate(x, labels, seed, weights)
        return gradient, _finite(float(loss))

    def backpropagate(
        self, x: torch.Tensor, labels: torch.Tensor, seed: int, weights: torch.Tensor | None = None
    ) -> tuple[torch.Tensor, torch.Tensor]:
        layout = self._layout
        if layout.augments:
            rng = np.random.default_rng(seed)
            x = augment(x, rng, layout.flip, layout.shift, layout.jitter, layout.cutout)
        shares = _equal_shares(x.shape[0]) if weights is None else weights / weights.sum()
        if self._perceptron:
            gradient, loss = self._perceptron.backward(x, labels, shares)
        else:
            gradient, loss = self._by_autograd(x, labels, shares, seed)
        if self.work:
            self.work.batches.append(x.shape[0])
            self.work.losses.append(loss)
        return gradient, loss

    def _by_autograd(
        self, x: torch.Tensor, labels: torch.Tensor, shares: torch.Tensor, seed: int
    ) -> tuple[torch.Tensor, torch.Tensor]:
        self._set_mode(training=True)
        with seeded(seed, self._device):
            if self._train.micro_batch is None:
                return self._backward(x, labels, shares)
            pieces = (self._backward(x[p], labels[p], shares[p]) for p in self._parts(len(x)))
            gradient, loss = next(pieces)
            for more_gradient, more_loss in pieces:
                gradient += more_gradient
                loss += more_loss
        return gradient, loss

    def judge_of(self, samples: Samples) -> tuple["Learner", Samples]:
        """The learner and the samples by which to score this model on them, again and again."""
        return self, samples

    def predicting_by(self, model: nn.Module) -> "Learner":
        """A twin that only predicts, by another model of the same inputs."""
        twin = copy.copy(self)
        twin.model = twin._forward = model.eval()
        return twin

    def _set_mode(self, training: bool) -> None:
        if self.model.training != training:
            self.model.train(training)

    def _parts(self, count: int) -> list[slice]:
        parts = -(-count // (self._train.micro_batch or count))
        return [slice(i * count // parts, (i + 1) * count // parts) for i in range(parts)]

    def _apply(self, x: torch.Tensor, labels: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        if x.dim() == 4:
            x = x.to(memory_format=torch.channels_last)
        x = to_device(x, self._device)
        if self._train.precision == "bf16":
            with torch.autocast(self._device.type, torch.bfloat16):
                outputs = self._forward(x)
        else:
            outputs = self._forward(x)
        self.pins.restore()
        return self.loss.each(outputs, to_device(labels, self._device))

    def _backward(
        self, x: torch.Tensor, labels: torch.Tensor, shares: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        if self.changing.has_batchnorm and len(x) == 1:
            # BatchNorm refuses a single value a channel. Two copies have the same mean loss.
            x, labels, shares = (torch.cat([t, t]) for t in (x, labels, shares / 2))
        outputs, losses = self._apply(x, labels)
        objective, loss = self.loss.means(outputs, labels, losses, to_device(shares, self._device))
        gradients = torch.autograd.grad(objective, self._parameters, materialize_grads=True)
        return _flat([g.to_dense() if g.is_sparse else g for g in gradients], self._device), loss


class EstimatorLearner(Learner):
    """The learner of a model with no weights. All that it has learnt is in its `state_dict`."""

    def lend(self, with_statistics: bool = False) -> Downlink:
        return {f"model/{k}": v.cpu().numpy() for k, v in self.model.state_dict().items()}

    def adopt(self, model: Downlink) -> None:
        self.model.load_state_dict({k: torch.tensor(v) for k, v in under("model", model).items()})

    def _apply(self, x: torch.Tensor, labels: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.loss.each(self.model(x.to(self._device)), labels.to(self._device))  # never bf16
