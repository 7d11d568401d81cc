"""Files of arrays: audio, NumPy's and MATLAB's.

Each may be one clip. In NPZ and MATLAB an array may also be a column, and then names such as
x_train give the split.
"""

import io
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from fnmatch import fnmatchcase
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workloads.base import DataError, Remarks, left_out, listed, refusing
from workloads.readers.frames import SPLIT_COLUMN, declare, find, frame_of, usual_label
from workloads.readers.limits import Allowance, require_room, require_room_for_clip
from workloads.readers.source import Hints, Source

Arrays = dict[str, np.ndarray]

#: Any other coding, such as Vorbis or µ-law, decodes to 16 bits.
_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_24": 24, "PCM_32": 32, "FLOAT": None, "DOUBLE": None}
_UNKNOWN_SIZE = 0x7FFF0000  # A recorder that streams writes this or more as the data's size.
_LOGGED_SIZES = r"(?m)^ *(?:data|SSND|riff|Data Size) *: (\d+) \(should be (\d+)\)"
_MOST_RATIO = 64  # between two rates
_MOST_PHASES = 400_000  # of the resampling filter, which has 20 taps for each
_COMPRESSED = 15  # the type of such an element in a MATLAB file


class Extent(NamedTuple):
    """A clip's size, and what its file says of its readings."""

    channels: int
    readings: int
    rate: int | None = None  # in Hz, of audio
    bits: int | None = None  # of integer audio
    step: float | None = None  # between a table's readings, where that was looked at

    def readings_at(self, rate: int | None) -> int:
        return -(-self.readings * (rate or 1) // (self.rate or 1))


def read_audio(source: Source) -> tuple[Extent, np.ndarray]:
    """The readings are (channels, readings), and full scale is 1."""
    import soundfile

    problem = f"{source.name} is damaged, or is not WAV, FLAC or Ogg"
    with source.open() as raw, refusing(problem), soundfile.SoundFile(raw) as file:
        extent = Extent(file.channels, file.frames, file.samplerate, _BITS.get(file.subtype, 16))
        require_room_for_clip(source.name, file.channels * file.frames)
        values = file.read(file.frames, always_2d=True)
        if len(values) < file.frames or _is_cut_short(source, file):
            raise EOFError("it ends before its header says")
    return extent, values.T


def _is_cut_short(source: Source, file: Any) -> bool:
    """Whether an audio file has less than it says. libsndfile reads what is left without a word."""
    if file.format == "OGG":  # A page has 27 bytes of header, the sizes of its segments, and those.
        page = b"OggS\0" + source.read().rpartition(b"OggS\0")[2]
        return len(page) < 27 or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]])
    counts = re.findall(r"'ds64' chunk of (\d+)", file.extra_info)
    if file.format == "NIST":
        counts = re.findall(rb"sample_count -i (\d+)", source.read(1024))
    sizes = re.findall(_LOGGED_SIZES, file.extra_info) + [(count, file.frames) for count in counts]
    return any(int(found) < int(stated) < _UNKNOWN_SIZE for stated, found in sizes)


def resampled(name: str, values: np.ndarray, rate: int, new_rate: int) -> np.ndarray:
    """(channels, readings) at the new rate, filtered so that nothing aliases."""
    from scipy.signal import resample_poly

    ratio = Fraction(new_rate, rate)
    if max(ratio, 1 / ratio) > _MOST_RATIO or max(ratio.as_integer_ratio()) > _MOST_PHASES:
        problem = f"its rate, {rate:,} Hz, is too far from the other clips' {new_rate:,} Hz"
        raise DataError(f"{name} cannot be resampled: {problem}. Mend its header, or remove it.")
    require_room_for_clip(f"{name}, at {new_rate:,} Hz,", int(values.size * ratio))
    return resample_poly(values, ratio.numerator, ratio.denominator, axis=1)


def read_npy(source: Source) -> np.ndarray:
    mend = "Save numbers or text: Python objects are never loaded, as that runs code."
    with refusing(f"cannot load {source.name}", mend), source.open() as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def matlab_variables(source: Source) -> Arrays:
    """Without axes of length 1. A struct's fields have names such as `bearing.gs`."""
    from scipy.io import loadmat

    data, mend = source.read(), "Replace it, or save it again with the flag '-v7'."
    with refusing(f"{source.name} is damaged, or is no MATLAB file up to version 7", mend):
        _spend_unpacked(data, Allowance(source.name, len(data)))
        content = loadmat(io.BytesIO(data), simplify_cells=True, appendmat=False)
    return dict(_flattened("", {k: v for k, v in content.items() if not k.startswith("__")}))


def _spend_unpacked(data: bytes, allowance: Allowance) -> None:
    start, order = 128, "<" if data[126:128] == b"IM" else ">"
    while data[126:128] in (b"IM", b"MI") and start + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        start, stream = start + 8, zlib.decompressobj()
        for at in range(start, min(start + size, len(data)) * (kind == _COMPRESSED), 1 << 14):
            allowance.spend(len(stream.decompress(data[at : min(at + (1 << 14), start + size)])))
        start += size


def _flattened(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim:
        is_text = all(isinstance(cell, str) for cell in value.flat)
        value = value.astype(str) if is_text else list(value.flat)
    if isinstance(value, dict | list):
        parts = value.items() if isinstance(value, dict) else enumerate(value, 1)
        for key, part in parts:
            yield from _flattened(f"{name}.{key}".lstrip("."), part)
    elif isinstance(value, np.ndarray | np.generic | int | float | str):
        yield name, np.asarray(value)


def variables_like(file: str, variables: Arrays, pattern: str) -> list[str]:
    names = sorted(name for name in variables if fnmatchcase(name, pattern))
    if not names:
        raise DataError(f"{file} has no `variable` like {pattern!r}: {listed([*variables], 20)}.")
    return names


def read_signal(source: Source, hints: Hints) -> np.ndarray:
    """(channels, readings) of a NumPy file, or of a MATLAB file's matching or only variables."""
    if source.read(6) == b"\x93NUMPY":
        return _channels(source.name, read_npy(source), hints)
    variables = matlab_variables(source)
    arrays = {n: v for n, v in variables.items() if v.size > 1 and v.dtype.kind in "biufc"}
    if hints.variable is None and len(arrays) != 1:
        last = re.sub(r"^.*\d[_.]", "*", next(iter(arrays), "NAME"))
        raise DataError(
            f"{source.name} has the variables {listed(list(variables), 20)}. Set `variable` to "
            f"the signal's name, or to a pattern, as in workload.variable='{last}'."
        )
    names = variables_like(source.name, arrays, hints.variable or "*")
    if not hints.text_order:  # ch2 comes before ch10
        names.sort(key=partial(re.sub, r"\d+", lambda digits: digits[0].zfill(20)))
    signals = [_channels(f"{name} in {source.name}", arrays[name], hints) for name in names]
    if len({signal.shape[1] for signal in signals}) > 1:
        raise DataError(f"{source.name}: `variable` matches {listed(names)}, of unequal lengths.")
    return np.concatenate(signals)


def _channels(name: str, array: np.ndarray, hints: Hints) -> np.ndarray:
    """(channels, readings). Complex readings give two channels each."""
    if array.ndim not in (1, 2) or array.dtype.kind not in "biufc":
        raise DataError(f"{name} is {array.dtype} {array.shape}, not numbers on one or two axes.")
    require_room_for_clip(name, array.size)
    axis = hints.time_axis if array.ndim == 2 else "last"
    array = np.atleast_2d(array)
    short, long = sorted(array.shape)
    # Few sensors have more than 16 channels, and hardly any more than 512.
    is_clear = short <= 1 or (long >= 4 * short and (short <= 16 or long > 512))
    if axis is None and not is_clear:
        raise DataError(f"either axis of {name}, {array.shape}, could be time. Set `time_axis`.")
    if axis == "first" or (axis != "last" and len(array) == long):
        array = array.T
    parts = [array.real, array.imag] if array.dtype.kind == "c" else [array]
    return np.concatenate(parts, dtype=np.float64)


def read_npz(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    arrays = {}
    with source.open() as raw, zipfile.ZipFile(raw) as archive:
        require_room(source.name, sum(member.file_size for member in archive.infolist()) // 4)
        for name in archive.namelist():
            member = Source(f"{name} in {source.name}", partial(archive.open, name))
            arrays[name.removesuffix(".npy")] = read_npy(member)
    return _frame(source.name, arrays, hints, remarks)


def read_matlab(source: Source, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    arrays = matlab_variables(source)
    label = _label(source.name, arrays, hints)
    if hints.variable is not None:
        wanted = {label, *variables_like(source.name, arrays, hints.variable)}
        arrays = {name: array for name, array in arrays.items() if name in wanted}
    for name, array in arrays.items():  # MATLAB's users often count samples along the last axis
        if label and array.shape[:1] != arrays[label].shape[:1] == array.shape[-1:]:
            arrays[name] = np.moveaxis(array, -1, 0)
    return _frame(source.name, arrays, hints, remarks)


def _label(file: str, arrays: Arrays, hints: Hints) -> str | None:
    """The array of labels. New rows for a stored model have none."""
    names = pd.DataFrame(columns=list(arrays))
    declare(names, name=file)
    return find(names, hints.label, "label") if hints.label else usual_label(names)


def _frame(file: str, arrays: Arrays, hints: Hints, remarks: Remarks) -> pd.DataFrame:
    split = _joined_splits(file, arrays, remarks)
    arrays = split or arrays
    label = _label(file, arrays, hints)
    largest = max(arrays.values(), key=np.size, default=np.empty(0))
    rows = len(np.atleast_1d(arrays[label] if label else largest))
    kept = {name: array for name, array in arrays.items() if array.shape[:1] == (rows,) and rows}
    if label and len(kept) < 2:
        raise DataError(f"{file} has no array of samples as long as its label, {rows:,} rows.")
    remarks.warnings += left_out([n for n in arrays if n not in kept], f"not {rows:,} rows long")
    return frame_of(file, kept, "index", np.arange(rows), split=SPLIT_COLUMN if split else None)


def _joined_splits(file: str, arrays: Arrays, remarks: Remarks) -> Arrays:
    """One x for arrays such as x_train and x_test, and the split. Nothing if there are none."""
    halves: dict[str, Arrays] = {"train": {}, "test": {}}
    others = dict(arrays)
    for name, array in arrays.items():
        match = re.fullmatch(r"(?i)(train|test)_(.+)|(.+)_(train|test)", name)
        if match and array.ndim:
            halves[(match[1] or match[4]).lower()][match[2] or match[3]] = others.pop(name)
    train, test = halves.values()
    if len(train.keys() & test.keys()) < 2:
        return {}
    sizes = [size for half in (train, test) for size in set(map(len, half.values()))]
    forms = [{n: (a.shape[1:], a.dtype.kind) for n, a in half.items()} for half in (train, test)]
    if len(sizes) > 2 or forms[0] != forms[1]:
        shapes = ", ".join(f"{name} {array.dtype} {array.shape}" for name, array in arrays.items())
        raise DataError(f"{file}: the arrays for train and test do not fit each other: {shapes}.")
    remarks.warnings += left_out(list(others), "not named for train or test")
    joined = {name: np.concatenate([array, test[name]]) for name, array in train.items()}
    return joined | {SPLIT_COLUMN: np.repeat(["train", "test"], sizes)}
