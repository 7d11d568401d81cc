"""Who is visited when, at which learning rate. Agent and nodes each work it out from the seed."""

import bisect
import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compressors.coding.seeds import generator
from compressors.methods.base import Visit
from harness.config.settings import Train

_DIVISORS = {"auto": 10, "coarse": 3}


def batches_in(shard_size: np.ndarray | int, batch_size: int) -> np.ndarray:
    return np.asarray(-(-shard_size // batch_size))


def batch_span(shard_size: int, batch_size: int, batch: int) -> tuple[int, int]:
    """A shard is cut into batches of nearly equal size. `batch` cycles."""
    batches = -(-shard_size // batch_size)
    batch %= batches
    return batch * shard_size // batches, (batch + 1) * shard_size // batches


@dataclass(frozen=True)
class Calendar:
    train: Train
    rounds_per_epoch: int

    @classmethod
    def of(cls, train: Train, shard_sizes: np.ndarray, whole_shards: bool = False) -> "Calendar":
        turns = shard_sizes > 0 if whole_shards else batches_in(shard_sizes, train.batch_size)
        return cls(train, -(-int(turns.sum()) // train.nodes_per_round))

    @classmethod
    def of_senders(cls, train: Train, shard_sizes: np.ndarray, most: int | None) -> "Calendar":
        """For one message a node: a round for each that is heard, and a curve over them."""
        holders = int(np.count_nonzero(shard_sizes))
        rounds, every = min(most or holders, holders), train.eval_every or "auto"
        once = dataclasses.replace(train, rounds=rounds, nodes_per_round=1, eval_every=every)
        return cls(once, holders)

    @cached_property
    def length(self) -> int:
        """The rounds that the schedule spans."""
        return self.train.rounds or self.train.epochs * self.rounds_per_epoch

    @cached_property
    def rounds(self) -> int:
        """The rounds that are run."""
        last = self.train.last_round
        return self.length if last is None else min(last, self.length)

    @cached_property
    def _geometric(self) -> list[int]:
        """Rounds that lie at most a tenth or a third apart, or one round."""
        rounds, divisor = [1], _DIVISORS[str(self.train.eval_every)]
        while rounds[-1] < self.rounds:
            rounds.append(rounds[-1] + max(rounds[-1] // divisor, 1))
        if self.train.eval_every == "coarse":  # One so near the end would only repeat it.
            return [each for each in rounds if each < 0.87 * self.rounds] + [self.rounds]
        return rounds

    def next_evaluation(self, done: int) -> int:
        every = self.train.eval_every or self.rounds_per_epoch
        if isinstance(every, int):
            return min((done // every + 1) * every, self.rounds)
        index = min(bisect.bisect_right(self._geometric, done), len(self._geometric) - 1)
        return min(self._geometric[index], self.rounds)

    def next_epoch(self, done: int) -> int:
        return (done // self.rounds_per_epoch + 1) * self.rounds_per_epoch

    def lr_factor(self, round_: int) -> float:
        # Taken at the middle of the round, so that no round is wasted on a rate of 0.
        progress = (round_ + 0.5) / self.length
        match self.train.schedule:
            case "triangle":
                return min(progress / 0.1, (1 - progress) / 0.9)
            case "cosine":
                return (1 + math.cos(math.pi * progress)) / 2
            case "step":
                epoch = round_ // self.rounds_per_epoch
                return self.train.step_factor ** (epoch // self.train.step_epochs)
        return 1.0


def could_repeat(turns: np.ndarray, nodes_per_round: int) -> bool:
    """Whether a shuffle of all turns could give a node two places in a round."""
    return nodes_per_round > 1 and turns.max() > 1


def _shuffled(turns: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The node and the batch of each visit of an epoch: every turn once."""
    nodes = np.repeat(np.arange(len(turns)), turns)
    batches = np.arange(len(nodes)) - np.repeat(turns.cumsum() - turns, turns)
    order = rng.permutation(len(nodes))
    return nodes[order], batches[order]


def _distinct(
    turns: np.ndarray, rounds: int, width: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each visit's node and batch, in rounds of distinct nodes that cycle through their batches."""
    order = rng.permutation(np.flatnonzero(turns))
    counts = _apportion(turns[order], rounds * width, rounds, rng)
    # A node's places are side by side in rows of `rounds`, so no column has it twice.
    columns = np.repeat(order, counts).reshape(width, rounds)
    nodes = columns.T[rng.permutation(rounds)].ravel()
    by_node, earlier = np.argsort(nodes, kind="stable"), np.empty_like(nodes)
    earlier[by_node] = np.arange(len(nodes)) - np.searchsorted(nodes[by_node], nodes[by_node])
    return nodes, earlier % turns[nodes]


def _apportion(sizes: np.ndarray, places: int, most: int, rng: np.random.Generator) -> np.ndarray:
    """Whole numbers in proportion to `sizes`, none above `most`, rounded at random."""
    counts, free = np.full(len(sizes), most), np.ones(len(sizes), bool)
    while (full := free & (sizes * places >= most * sizes[free].sum())).any():
        free &= ~full
        places -= most * int(full.sum())
    total = int(sizes[free].sum())
    if total:
        ends = (sizes[free].cumsum() * places + rng.integers(total)) // total
        counts[free] = np.diff(ends, prepend=0)
    return counts


class Schedule:
    """An epoch visits every batch of every node once, or under `local_epochs` every node.

    A round's nodes are distinct. So one with more batches than the epoch has rounds shows only some
    of them, and the others then cycle through theirs.
    """

    def __init__(
        self,
        calendar: Calendar,
        shard_sizes: np.ndarray,
        seed: int,
        lr: float,
        statistics: bool,
        whole_shards: bool = False,
    ) -> None:
        self._calendar, self._sizes, self._seed, self._lr = calendar, shard_sizes, seed, lr
        self._statistics_rounds = calendar.train.batchnorm_rounds if statistics else 0
        self._batch_size = int(shard_sizes.max()) if whole_shards else calendar.train.batch_size
        self._turns = batches_in(shard_sizes, self._batch_size)
        self._width = min(calendar.train.nodes_per_round, int(np.count_nonzero(shard_sizes)))
        self._epoch, self._nodes, self._batches = -1, self._turns, self._turns

    def visits(self, round_: int) -> list[Visit]:
        """The visits of that round, in node order."""
        calendar = self._calendar
        epoch, step = divmod(round_, calendar.rounds_per_epoch)
        if epoch != self._epoch:
            self._epoch, (self._nodes, self._batches) = epoch, self._plan(epoch)
        lr = self._lr * calendar.lr_factor(round_)
        ahead = self._statistics_rounds
        statistics = ahead > 0 and calendar.next_evaluation(round_) - round_ <= ahead
        places, visits = slice(step * self._width, (step + 1) * self._width), []
        pairs = zip(self._nodes[places].tolist(), self._batches[places].tolist(), strict=True)
        for node, batch in sorted(pairs):
            start, end = batch_span(int(self._sizes[node]), self._batch_size, batch)
            size = end - start
            visits.append(Visit(self._seed, node, batch, size, epoch, round_, lr, statistics))
        return visits

    def answers(self, visit: Visit) -> bool:
        """False for the share `dropout_nodes` of the visits."""
        share = self._calendar.train.dropout_nodes
        return not share or visit.seed_for("dropout") >= share * 2**63

    def _plan(self, epoch: int) -> tuple[np.ndarray, np.ndarray]:
        rng = generator(self._seed, "order", epoch)
        if could_repeat(self._turns, self._calendar.train.nodes_per_round):
            return _distinct(self._turns, self._calendar.rounds_per_epoch, self._width, rng)
        return _shuffled(self._turns, rng)
