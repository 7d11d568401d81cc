"""Why a trial ends before its last round."""

from collections.abc import Sequence

from harness.training.job import Job
from results.goal import Row, computation, shortfall, weighted_bits


def reason_to_stop(job: Job, curves: Sequence[Row]) -> str | None:
    stop, target, last = job.spec.stop, job.spec.target, curves[-1]
    if stop.bits is not None and weighted_bits(last, stop.downlink_weight) >= stop.bits:
        return "budget"
    if stop.computation is not None and computation(last) >= stop.computation:
        return "computation"
    if not stop.target or target is None:
        return None
    margins = {f"validation_{job.metric}": stop.margin}
    if stop.target != "validation":  # The test set must get there too, or there is no figure.
        margins[f"test_{job.metric}"] = 0.0
    reached = [
        any(shortfall(row[column], target, job.metric) <= -margin for row in curves)
        for column, margin in margins.items()
        if last.get(column) is not None
    ]
    return "target" if reached and all(reached) else None
