"""Why a trial ends before its last round."""

from collections.abc import Sequence

from harness.training.job import Job
from results.goal import Goal, Row, computation, shortfall, weighted_bits


def reason_to_stop(job: Job, curves: Sequence[Row]) -> str | None:
    stop, target, last = job.spec.stop, job.spec.target, curves[-1]
    if stop.bits is not None and weighted_bits(last, stop.downlink_weight) >= stop.bits:
        return "budget"
    if stop.computation is not None and computation(last) >= stop.computation:
        return "computation"
    if not stop.target or target is None:
        return None
    reached, test = [], f"test_{job.metric}"
    if last.get(f"validation_{job.metric}") is not None:
        reached.append(any(map(Goal(job.metric, target, stop.margin).clears, curves)))
    # In a plain run the test set must get there too, or the trial would end with no figure.
    if stop.target != "validation" and last.get(test) is not None:
        reached.append(any(shortfall(row[test], target, job.metric) <= 0 for row in curves))
    return "target" if reached and all(reached) else None
