"""The paper's theorems in a run: their step sizes and bounds, and the iterates they speak of."""

import dataclasses
import math

import numpy as np
import torch

from compressors.errors import OptionError
from compressors.methods.base import State
from harness.training.job import Job
from workloads.theory.problem import Problem


def with_step_and_bound(job: Job) -> Job:
    """The job under `lr: theory`. A method that no theorem covers gets SGD's step, and no bound."""
    problem, train = job.spec.workload.create(), job.spec.train
    if not isinstance(problem, Problem):
        raise OptionError("`lr: theory` needs a synthetic workload, whose constants are known")
    if (train.momentum, train.weight_decay, train.schedule) != (0, 0, "constant"):
        raise OptionError("`lr: theory` needs momentum: 0, weight_decay: 0 and schedule: constant")
    c, n = problem.constants, job.calendar.rounds
    sigma, covered, has_threshold = job.spec.method.theory(job.facts, c)
    covered &= not has_threshold or c.radius is not None
    covered &= train.optimizer in ("sgd", "nesterov") and train.clip_norm is None
    covered &= not train.dropout_nodes
    if c.radius is None:
        gap = float(problem.risk(torch.zeros(problem.model_dim))) - problem.least_risk()
        step = min(1 / c.smoothness, math.sqrt(2 * gap / (n * c.smoothness)) / sigma)
        bound = 2 * sigma * math.sqrt(2 * c.smoothness * gap / n) + 2 * gap * c.smoothness / n
    elif has_threshold:
        step = 1 / max(c.smoothness, math.sqrt(n) * sigma)
        slope = c.radius * math.sqrt(2 * c.smoothness)
        bound = (sigma * (c.radius / 2 + 1) + slope) / math.sqrt(n)
        bound += 3 * c.smoothness * slope / (n * sigma)
    else:
        step = 1 / (c.smoothness + sigma / c.radius * math.sqrt(n / 2))
        bound = c.radius * sigma * math.sqrt(2 / n) + c.smoothness * c.radius**2 / n
    return dataclasses.replace(job, lr=step, bound=bound if covered else None)


class Iterates:
    """Projects each iterate, and measures what the theorems bound.

    That is the risk of the mean iterate if the problem is convex, and else the mean of ‖∇L‖².
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._radius = problem, problem.constants.radius
        self._least_risk = problem.least_risk()
        self._sum = np.zeros(problem.model_dim if self._radius else 1)
        self._count = 0

    def project_and_record(self, weights: torch.Tensor) -> None:
        self._count += 1
        if self._radius is None:
            self._sum += float(self._problem.risk_gradient(weights.cpu()).square().sum())
            return
        norm = float(weights.norm())
        if norm > self._radius:
            weights.mul_(self._radius / norm)
        self._sum += weights.cpu().numpy()

    def figures(self) -> dict[str, float]:
        mean = self._sum / self._count
        if self._radius is None:
            return {"gradient_norm": math.sqrt(mean[0])}
        return {"excess_risk": float(self._problem.risk(torch.from_numpy(mean))) - self._least_risk}

    def state(self) -> State:
        return {"iterates_sum": self._sum, "iterates": np.array(self._count)}

    def restore(self, state: State) -> None:
        self._sum, self._count = state["iterates_sum"], int(state["iterates"])
