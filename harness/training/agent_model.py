"""The agent's model. It takes steps, is fitted to samples, or is handed over."""

import copy
import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import nn

from compressors.coding.seeds import derive_seed
from compressors.methods.base import Receiver, Rows, State, Step, Visit, clip
from compressors.registry import is_builtin
from harness.training.job import Job, create_model
from harness.training.learner import Learner
from harness.training.optimizer import RATES_FOR_CHANGES, NetworkFit, Optimizer
from harness.training.transfers import load, to_device
from workloads.base import Samples
from workloads.models.ensemble import OnFeatures, Vote
from workloads.models.estimators import Estimator
from workloads.models.freezing import head_of


class AgentModel(ABC):
    """Learns from what has arrived, predicts through its learner, and is stored."""

    def __init__(self, job: Job, learner: Learner, receiver: Receiver) -> None:
        self._job, self._learner, self._receiver = job, learner, receiver
        self._first_norm = float(learner.weights.norm())

    @abstractmethod
    def learn(self, step: Step, visit: Visit) -> None:
        """Takes in one round, whose first visit that is."""

    def start_from(self, rows: Rows) -> None:
        """Learns from rows that were never sent."""
        NetworkFit(self._learner, self._job.spec.train, self._job.lr)(rows, self._job.spec.seed)

    def rivals(self, learner: Learner) -> list[Learner]:
        """A learner that predicts for each of the trial's `rivals`."""
        return []

    def settle(self) -> int:
        """Does the learning that it has put off, and returns the samples it took gradients on."""
        return 0

    def judged(self, learner: Learner) -> Learner:
        """The learner that predicts for it, given one on its own weights."""
        return learner

    def whole(self) -> nn.Module:
        """The model to store, with the frozen backbone that the learner may lack."""
        job = self._job
        if job.cut is None:
            return self._learner.model
        model = create_model(job.spec.workload, job.description, job.spec.seed)
        head = head_of(model)
        assert head is not None
        head.load_state_dict(self._learner.model.state_dict())
        return model

    def growth(self) -> float:
        """The length of the weights, over what it was at the start."""
        return float(self._learner.weights.norm()) / (self._first_norm or 1.0)

    def state(self) -> State:
        return {}

    @abstractmethod
    def restore(self, state: State) -> None: ...


class Stepped(AgentModel):
    """A network under an optimizer."""

    def __init__(self, job: Job, learner: Learner, receiver: Receiver) -> None:
        super().__init__(job, learner, receiver)
        train, done = job.spec.train, job.spec.method.done_at_nodes
        self._optimizer = Optimizer(learner.weights, train, done)
        self._clip_norm = None if "clip_norm" in done else train.clip_norm

    def learn(self, step: Step, visit: Visit) -> None:
        weights, gradient = self._learner.weights, step.gradient
        if not isinstance(gradient, torch.Tensor) or gradient.shape != weights.shape:
            raise TypeError(
                f"{type(self._receiver).__name__}.step must return Step(gradient), with a flat "
                f"tensor of {len(weights):,} values"
            )
        # The step overwrites it, and a user's receiver may have given what it remembers.
        gradient = gradient.to(torch.float32, copy=not is_builtin(type(self._receiver)))
        gradient = to_device(gradient, weights.device)
        clip(gradient, self._clip_norm)
        self._optimizer.step(gradient, self._rate(visit))

    def _rate(self, visit: Visit) -> float:
        method = self._job.spec.method
        agent_lr = method.agent_rate()
        if method.takes_whole_shards:  # The schedule is in the nodes' changes already.
            return agent_lr or RATES_FOR_CHANGES[self._job.spec.train.optimizer]
        return agent_lr * self._job.calendar.lr_factor(visit.round) if agent_lr else visit.lr

    def _tensors(self) -> dict[str, torch.Tensor]:
        learner = self._learner
        buffers = {f"buffer/{name}": value for name, value in learner.changing.named().items()}
        return {"weights": learner.weights, **self._optimizer.tensors, **buffers}

    def state(self) -> State:
        return {name: tensor.detach().cpu().numpy() for name, tensor in self._tensors().items()}

    def restore(self, state: State) -> None:
        for name, tensor in self._tensors().items():
            load(tensor.detach(), state[name])


class Fitted(AgentModel):
    """An estimator or a network. It keeps every row, and is fitted to them afresh when needed."""

    def __init__(self, job: Job, learner: Learner, receiver: Receiver) -> None:
        super().__init__(job, learner, receiver)
        self._network_fit = NetworkFit(learner, job.spec.train, job.lr)
        self._pieces: list[Rows] = []
        self._held = self._fitted = 0  # rows
        workloads = (dataclasses.replace(job.spec.workload, model=each) for each in job.spec.rivals)
        self._rivals = [create_model(each, job.description, 0) for each in workloads]

    def start_from(self, rows: Rows) -> None:
        self._pieces, self._held, self._fitted = [], 0, 0
        self._keep([rows])

    def rivals(self, learner: Learner) -> list[Learner]:
        return [learner.predicting_by(model) for model in self._rivals]

    def learn(self, step: Step, visit: Visit) -> None:
        self._keep(step.rows)

    def _keep(self, pieces: Sequence[Rows]) -> None:
        for x, labels, counts in [pieces] if isinstance(pieces, Rows) else pieces:
            x = np.array(x, np.float32) if x.dtype == np.float64 else x
            self._pieces.append(Rows(x, labels, np.ones(len(x)) if counts is None else counts))
            self._held += len(x)

    def settle(self) -> int:
        return self._fit(self._held) if self._held > self._fitted else 0

    def _rows(self) -> Rows:
        self._pieces = [Rows(*map(np.concatenate, zip(*self._pieces, strict=True)))]
        return self._pieces[0]

    def _fit(self, count: int) -> int:
        x, labels, counts = (np.asarray(array)[:count] for array in self._rows())
        self._fitted, seed = count, derive_seed(self._job.spec.seed, "fit")
        if self._job.is_fitted:
            for model in (self._learner.model, *self._rivals):
                assert isinstance(model, Estimator)
                model.fit(x, labels, counts, seed, self._job.class_weights)
            return 0
        # The square root keeps a few large clusters from drowning the rest.
        return self._network_fit(Rows(x, labels, np.sqrt(counts)), seed)

    def state(self) -> State:
        if not self._held:
            return {}
        rows = {f"rows/{name}": array for name, array in self._rows()._asdict().items()}
        return rows | {"rows/fitted": np.array(self._fitted)}

    def restore(self, state: State) -> None:
        if "rows/fitted" in state:
            self._pieces = [Rows(*(state[f"rows/{name}"] for name in Rows._fields))]
            self._held = len(self._pieces[0].x)
            if state["rows/fitted"]:
                self._fit(int(state["rows/fitted"]))


class HandedOver(AgentModel):
    """The agent's half of the method builds it: one network, or several that vote."""

    _vote: Vote | None = None
    _is_stale = False

    def learn(self, step: Step, visit: Visit) -> None:
        self._is_stale = True

    def settle(self) -> int:
        models, members = self._receiver.models() if self._is_stale else [], []
        size = len(self._learner.weights)
        for model in models:
            if not isinstance(model, dict) or np.shape(model.get("weights", ())) != (size,):
                wanted = f'a list such as [{{"weights": array}}], with {size:,} values in the array'
                raise TypeError(f"{type(self._receiver).__name__}.models must return {wanted}")
            self._learner.adopt(model)
            if len(models) > 1:
                members.append(copy.deepcopy(self._learner.model))
        if members:
            self._vote = Vote(members, self._job.description).to(self._learner.weights.device)
        self._is_stale = False
        return 0

    def judged(self, learner: Learner) -> Learner:
        return learner if self._vote is None else learner.predicting_by(self._vote)

    def whole(self) -> nn.Module:
        if self._vote is None:
            return super().whole()
        return OnFeatures(self._job.create_backbone(), self._vote) if self._job.cut else self._vote

    def restore(self, state: State) -> None:
        self._is_stale = True


def rows_of(samples: Samples, positions: np.ndarray, learner: Learner) -> Rows:
    stored, labels = samples.take(positions)
    return Rows(learner.normalize(stored).numpy(), labels.numpy())


def create_agent_model(job: Job, learner: Learner, receiver: Receiver) -> AgentModel:
    forms: dict[str, Any] = {"gradient": Stepped, "samples": Fitted, "model": HandedOver}
    delivery = "samples" if job.is_fitted else job.spec.method.delivers[0]
    return forms[delivery](job, learner, receiver)
