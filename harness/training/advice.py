"""What to try when a trial has gone badly."""

from typing import Any

from harness.training.job import Job

# Of the way from a constant guess to a perfect score:
_NEAR_CHANCE = 0.1
_FALL = 0.25
_FEW_ROUNDS = 100
# Random-k at 1% has a hundred times SGD's variance, and needs about this much less than its step.
_SMALLER = 25
_LARGEST_SUGGESTED = 0.01


def advice(job: Job, status: str, curves: list[dict[str, Any]], growth: float) -> str | None:
    trouble = "diverged" if status == "diverged" else None
    if status == "done":
        trouble = _poor_ending(job, curves)
    if trouble is None or job.spec.train.lr == "theory":
        return None
    # Steps that are too large throw the weights far out.
    is_short = status == "done" and curves[-1]["round"] < _FEW_ROUNDS
    if status == "done" and abs(growth - 1) < (0.5 if is_short else 0.02):
        return f"It {trouble} after little training. Try more epochs, or a larger `lr`."
    key, rate = "lr", job.lr
    if agent_lr := job.spec.method.agent_rate():
        key, rate = "agent_lr", agent_lr
    smaller = rate / _SMALLER if agent_lr else min(rate / _SMALLER, _LARGEST_SUGGESTED)
    return (
        f"It {trouble}. The step is probably too large for this method's variance. "
        f"Try `{key}: {smaller:.2g}`."
    )


def _poor_ending(job: Job, curves: list[dict[str, Any]]) -> str | None:
    constant = curves[-1].get("constant_score") if curves else None
    perfect = 0.0 if job.metric == "loss" else 1.0
    if constant is None or constant == perfect:
        return None
    column = f"{'validation' if job.spec.is_blind else 'test'}_{job.metric}"
    gains = [(row[column] - constant) / (perfect - constant) for row in curves if column in row]
    if gains[-1] < _NEAR_CHANCE:
        return "ended near a constant guess"
    return "ended far below its best" if gains[-1] < max(gains) - _FALL else None
