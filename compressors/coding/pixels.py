"""Lossless coding of many 8-bit images, quickly.

As in `context`, a linear predictor is fitted to the batch, and the samples advance together. The
errors are sorted by the size of those around them, and each sort is coded over its own histogram.
"""

import numpy as np

from compressors.coding.ans import ans_decode, ans_encode
from compressors.coding.context import WEIGHT_BITS, Grid, blank_grid, fitted_grid, predict
from compressors.coding.framing import Reader, sized, varint
from compressors.coding.jit import bare_kernel, kernel
from compressors.errors import PayloadError

_BOUNDS = (1, 3, 6, 9, 12, 16, 21, 27, 35, 45, 58, 75, 100, 135, 190)  # of the sum of nearby errors
_GRADES = len(_BOUNDS) + 1


def pixels_encode(pixels: np.ndarray) -> bytes:
    """`pixels` is (N, ...) uint8, not empty."""
    grid, header = fitted_grid(pixels)
    tokens, grades = np.empty((2, pixels.size), np.uint8)
    _walk(grid, tokens, grades, np.empty(0, np.uint64))
    groups = np.split(*_sorted(tokens, grades))
    blocks = (varint(g.size) + (sized(ans_encode(g)) if g.size else b"") for g in groups)
    return b"".join([header, *blocks])


def pixels_decode(payload: bytes, shape: tuple[int, ...]) -> np.ndarray:
    reader = Reader(payload)
    grid = blank_grid(reader, shape)
    # Twice the room, since in a damaged payload one sort may be asked for every token.
    size, starts = grid.values[:-1].size, [0]
    tokens = np.zeros(2 * size, np.uint8)
    for _ in range(_GRADES):
        count = reader.varint()
        starts.append(starts[-1] + count)
        if starts[-1] > size:
            raise PayloadError("the payload holds too many pixels")
        if count:
            tokens[starts[-2] : starts[-1]] = ans_decode(reader.sized(), count)
    reader.finish()
    cursors = np.array(starts[:-1], np.uint64)
    _walk(grid, tokens, np.empty(0, np.uint8), cursors)
    if cursors.tolist() != starts[1:]:
        raise PayloadError("the payload's pixels are malformed")
    return np.ascontiguousarray(grid.values[:-1].astype(np.uint8).T).reshape(shape)


def _walk(grid: Grid, *streams: np.ndarray) -> None:
    scratch = np.zeros((2, grid.values.shape[1]), np.int32)
    _walk_grid(grid, np.zeros(grid.values.shape, np.uint8), scratch, streams)


@bare_kernel
def _walk_grid(batch: Grid, errors: np.ndarray, scratch: np.ndarray, streams: tuple) -> None:
    """Fills `tokens` and `grades`. Given `cursors` into sorted tokens, it fills `grid` instead."""
    (grid, (predictors, witnesses, _), weights), (tokens, grades, cursors) = batch, streams
    lanes, plane = grid.shape[1], len(predictors) // len(weights)
    guess, grade = scratch[0], scratch[1]
    for at in range(len(predictors)):
        values, error = grid[at], errors[at]
        predict(grid, predictors[at], weights[at // plane], guess)
        for lane in range(lanes):
            rounded = np.int32(guess[lane] + (1 << WEIGHT_BITS - 1) >> WEIGHT_BITS)
            guess[lane] = min(max(rounded, np.int32(0)), np.int32(255))
        _grade(errors, witnesses[at], grade)
        if len(cursors):
            for lane in range(lanes):
                cursor = cursors[np.uint32(grade[lane])]
                values[lane] = guess[lane] + tokens[cursor] - 128 & 255
                cursors[np.uint32(grade[lane])] = cursor + np.uint64(1)
        else:
            own_tokens, own_grades = tokens[at * lanes :], grades[at * lanes :]
            for lane in range(lanes):
                own_tokens[lane] = values[lane] - guess[lane] + 128 & 255
            for lane in range(lanes):
                own_grades[lane] = grade[lane]
        for lane in range(lanes):
            error[lane] = abs(np.int32(values[lane] - guess[lane]))


@bare_kernel
def _grade(errors: np.ndarray, sources: np.ndarray, grades: np.ndarray) -> None:
    a, b, c = errors[sources[0]], errors[sources[1]], errors[sources[2]]
    d, e, f = errors[sources[3]], errors[sources[4]], errors[sources[5]]
    for lane in range(len(grades)):
        across = np.uint16(e[lane] + (f[lane] >> 1)) >> 1
        total = np.uint16(3 * (a[lane] + b[lane]) + 2 * (c[lane] + d[lane]) + across)
        grade = np.uint16(0)
        for bound in _BOUNDS:
            grade = np.uint16(grade + (total >= np.uint16(bound)))
        grades[lane] = grade


@kernel
def _sorted(tokens: np.ndarray, grades: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The tokens by grade, and where each grade but the first begins."""
    cursors = np.zeros(_GRADES + 1, np.uint64)
    for grade in grades:
        cursors[grade + 1] += 1
    for grade in range(_GRADES):
        cursors[grade + 1] += cursors[grade]
    grouped = np.empty_like(tokens)
    for i, grade in enumerate(grades):
        grouped[cursors[grade]] = tokens[i]
        cursors[grade] += np.uint64(1)
    return grouped, cursors[: _GRADES - 1].astype(np.int64)
