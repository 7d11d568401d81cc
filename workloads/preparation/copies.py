"""Finds rows and stretches of readings that are copies, and tells them from chance agreement."""

import math
from collections.abc import Sequence

import numpy as np

from workloads.preparation.summary import chunks

_FEWEST = 20  # different rows, below which chance explains anything
_PROBES, _COLUMNS, _ROWS = 100, 128, 20_000  # that the test for chance looks at
_BEYOND_CHANCE = 5  # times the repeats that chance would give
_SHORTEST = 16  # readings in a copied stretch
_SURPRISE = 96  # bits that such a stretch must hold
_CYCLE = 32  # What recurs more often is a signal's own pattern.


def copied_rows(columns: Sequence[np.ndarray], are_texts: bool = False) -> np.ndarray | None:
    """Spans, as in `Survey.train_copies`, or None if no row is a copy.

    Each of `columns` has numbers, of any shape, for every row. Texts never agree by chance.
    """
    keys = _hashes(columns)
    if not _has_repeats(keys):
        return None
    _, first, group, sizes = np.unique(keys, True, True, True)
    # A row or two that fill much of a table are a state, such as a machine at rest.
    is_state = sizes > len(keys) / 10
    if is_state.sum() <= 2:
        sizes[is_state] = 1
    if len(first) < _FEWEST or sizes.max() == 1:
        return None
    if not are_texts and _agree_by_chance(columns, first, sizes):
        return None
    return spans_of(np.where(sizes[group] > 1, first[group], np.arange(len(keys))))


def spans_of(originals: np.ndarray) -> np.ndarray:
    """Spans that overlap where these numbers are equal."""
    return originals[:, None, None] + np.array([0, 1])


def copied_windows(
    columns: Sequence[np.ndarray], starts: np.ndarray, length: int
) -> np.ndarray | None:
    """Spans, as in `Survey.train_copies`, or None if no stretch of readings repeats another."""
    keys, half = _hashes(columns), 1
    places = np.arange(len(keys))
    while half < _SHORTEST:  # Each key comes to stand for the stretch that begins with it.
        keys = keys[:-half] * np.uint64(0x9E3779B97F4A7C15 + 2 * half * half) + keys[half:]
        half *= 2
    if not _has_repeats(keys):
        return None
    _, first, group, sizes = np.unique(keys, True, True, True)
    shifts = np.where(sizes[group] > _CYCLE, 0, places[: len(keys)] - first[group])
    # Stretches agree by chance if their changes are of the commonest kinds.
    changes = _hashes([np.diff(column.astype(np.float32), axis=0) for column in columns])
    _, change, counts = np.unique(changes, return_inverse=True, return_counts=True)
    bits = np.append(0, np.cumsum(-np.log2(counts[change] / len(changes))))
    begins = np.flatnonzero(np.diff(shifts, prepend=-1))
    ends = np.append(begins[1:], len(shifts)) + _SHORTEST - 1
    is_copy = (shifts[begins] > 0) & (bits[ends - 1] - bits[begins] > _SURPRISE)
    if not is_copy.any():
        return None
    for begin, end in zip(begins[is_copy], ends[is_copy], strict=True):
        places[begin:end] = places[begin - shifts[begin] : end - shifts[begin]]
    # A window may begin in one stretch and end in another.
    origins = np.stack([places[starts], places[starts + length - 1] + 1 - length], axis=1)
    return origins[..., None] + np.array([0, length])


def _hashes(columns: Sequence[np.ndarray]) -> np.ndarray:
    """A uint64 for each row."""
    rng, keys = np.random.default_rng(0), np.zeros(len(columns[0]), np.uint64)
    for column in (column for column in columns if column.size):
        word: type = np.uint32 if column.itemsize >= 4 else np.uint8
        width = column[:1].nbytes // np.dtype(word).itemsize
        weights = rng.integers(1 << 63, size=width, dtype=np.uint64) * 2 + 1
        flat = (np.ascontiguousarray(c).reshape(len(c), -1) for c in chunks(column))
        keys += np.concatenate([each.view(word) @ weights for each in flat])
    return keys


def _has_repeats(keys: np.ndarray) -> bool:
    return not np.diff(np.sort(keys)).all()


def _agree_by_chance(columns: Sequence[np.ndarray], rows: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether the different `rows` recur (`sizes`) no more than their near misses suggest.

    Where rows agree by chance, as those of a few flags do, many others all but agree.
    """
    observed, rng = np.minimum(sizes - 1, _FEWEST).mean(), np.random.default_rng(0)
    some = rng.permutation(len(rows))[:_ROWS]
    table = np.hstack([column[rows[some]].reshape(len(some), -1) for column in columns])
    varied = np.argsort(-(table[1:500] != table[:500][:-1]).sum(axis=0), kind="stable")[:_COLUMNS]
    codes, odds = zip(*(_odds(column) for column in table[:, varied].T), strict=True)
    coded, odds_of = np.array(codes, np.int16), np.array(odds)
    expected = []
    for probe in range(min(_PROBES, len(some))):
        differs = coded != coded[:, probe, None]
        distances = differs.sum(axis=0)
        distances[probe] = len(differs) + 1
        nearest = distances == distances.min()
        chances = np.exp(np.log(odds_of[:, probe]) @ differs[:, nearest])
        # Far misses come in many more kinds than near ones, so each kind is that much rarer.
        misses = min(int(distances.min()), len(differs))
        chances /= max(1, math.comb(len(differs), misses) / math.comb(len(differs) + 1, 2))
        expected.append(min(chances @ sizes[some[nearest]] * len(rows) / len(some), _FEWEST))
    return bool(observed < _BEYOND_CHANCE * np.mean(expected))


def _odds(column: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's value as a code, and the odds that another row has that value."""
    values, codes, counts = np.unique(column, return_inverse=True, return_counts=True)
    odds = counts[codes] / np.maximum(len(column) - counts[codes], counts[codes])
    gaps = np.diff(values[np.isfinite(values)].astype(np.float64))
    if len(gaps) > 2 * _FEWEST:  # A measurement could have taken many values between these.
        odds *= gaps.min() / np.median(gaps)
    return codes, odds
