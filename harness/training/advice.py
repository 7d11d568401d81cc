"""What to try when a trial has gone badly. A cause is named only if the trial shows it."""

import math
from typing import Any

from harness.training.job import Job

# Of the way from a constant guess to a perfect score:
_NEAR_CHANCE = 0.1
_FALL = 0.25
_FEW_ROUNDS = 100
# Random-k at 1% has a hundred times SGD's variance, and needs about this much less than its step.
_SMALLER = 25
_LARGEST_SUGGESTED = 0.01
_THROWN_OUT = 1.5  # times the first length of the weights, or a blind guess's loss


def advice(job: Job, status: str, curves: list[dict[str, Any]], growth: float) -> str | None:
    """A sentence of advice, if any. `growth` is the length of the weights over their first."""
    if job.spec.train.lr == "theory":
        return None
    takes_steps = not job.is_fitted and not job.spec.method.own_model
    if status == "diverged":
        # Weights that have never moved cannot have been thrown out by a step at the agent.
        has_stepped = growth != 1 or job.spec.method.nodes_train or job.spec.method.one_message
        return _smaller_step(job, "diverged") if takes_steps and has_stepped else None
    trouble = status == "done" and _poor_ending(job, curves)
    if not trouble:
        return None
    blind = math.log(job.description.classes or math.e)  # the loss of knowing nothing
    losses = [row["train_loss"] for row in curves if row.get("train_loss") is not None]
    if losses and losses[-1] < blind * (1 - _NEAR_CHANCE):
        cause = "What it learnt does not hold for the held-out rows."
        return f"It {trouble}, though its training loss fell. {cause}"
    if takes_steps and losses:
        if max(losses) > _THROWN_OUT * blind or (growth > _THROWN_OUT and losses[-1] > blind):
            return _smaller_step(job, trouble)
        if abs(growth - 1) < (0.5 if curves[-1]["round"] < _FEW_ROUNDS else 0.02):
            return f"It {trouble}, and its weights hardly moved. Try more epochs, or a larger `lr`."
    return f"It {trouble}."


def _smaller_step(job: Job, trouble: str) -> str:
    key, smaller = "lr", min(job.lr / _SMALLER, _LARGEST_SUGGESTED)
    agent_lr = job.spec.method.agent_rate()
    if agent_lr:
        key, smaller = "agent_lr", agent_lr / _SMALLER
    cause = "The step is probably too large for this method's variance."
    return f"It {trouble}. {cause} Try `{key}: {smaller:.2g}`."


def _poor_ending(job: Job, curves: list[dict[str, Any]]) -> str | None:
    constant = curves[-1].get("constant_score") if curves else None
    perfect = float(job.metric != "loss")
    if constant is None or constant == perfect:
        return None
    column = f"{'validation' if job.spec.is_blind else 'test'}_{job.metric}"
    gains = [(row[column] - constant) / (perfect - constant) for row in curves if column in row]
    if gains[-1] < _NEAR_CHANCE:
        return f"ended {'near' if gains[-1] > -1 else 'far below'} a constant guess"
    return "ended far below its best" if gains[-1] < max(gains) - _FALL else None
