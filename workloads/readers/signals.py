"""Audio files, and the variables of MATLAB files."""

import io
import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from workloads.base import DataError
from workloads.readers.limits import Allowance, require_room_for_clip
from workloads.readers.source import Source
from workloads.readers.table import listed

MATLAB = re.compile(rb"MATLAB \d\.\d MAT-file")
#: Any other coding, such as Vorbis or µ-law, decodes to 16 bits.
_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_24": 24, "PCM_32": 32, "FLOAT": None, "DOUBLE": None}
_UNKNOWN_SIZE = 0x7FFF0000  # A recorder that streams writes this or more as the data's size.
_COMPRESSED = 15  # the type of such an element in a MATLAB file


@dataclass(frozen=True)
class Extent:
    """What a clip's header says."""

    channels: int
    readings: int
    rate: int | None = None  # in Hz, of audio
    bits: int | None = None  # of integer audio
    step: float | None = None  # between a table's readings, where that was looked at


def read_audio(source: Source, header_only: bool = False) -> tuple[Extent, np.ndarray]:
    """The readings are (channels, readings), and full scale is 1."""
    import soundfile

    try:
        with source.open() as raw, soundfile.SoundFile(raw) as file:
            bits = _BITS.get(file.subtype, 16)
            extent = Extent(file.channels, file.frames, file.samplerate, bits)
            if _is_cut_short(file.extra_info) or (file.format == "OGG" and _ends_in_a_page(source)):
                raise EOFError("it ends before its header says")
            require_room_for_clip(source.name, file.channels * file.frames)
            values = file.read(0 if header_only else file.frames, always_2d=True)
            if not header_only and len(values) < file.frames:
                raise EOFError(f"it has {len(values):,} of its {file.frames:,} readings")
    except (soundfile.SoundFileError, EOFError) as error:
        cause = str(getattr(error, "error_string", error)).rstrip(".")
        raise DataError(
            f"{source.name} is damaged, or is not WAV, FLAC or Ogg ({cause}). Replace or remove it."
        ) from None
    return extent, values.T


def _is_cut_short(log: str) -> bool:
    """libsndfile reads what is left of such a file, and only its log tells."""
    sizes = re.search(r"(?m)^ *(?:data|SSND) : (\d+) \(should be (\d+)\)", log)
    return sizes is not None and int(sizes[2]) < int(sizes[1]) < _UNKNOWN_SIZE


def _ends_in_a_page(source: Source) -> bool:
    """An Ogg page has 27 bytes of header, the sizes of its segments, and those."""
    with source.open() as file:
        file.seek(max(file.seek(0, io.SEEK_END) - (1 << 16), 0))
        page = b"OggS\0" + file.read().rpartition(b"OggS\0")[2]
    return len(page) < 27 or len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]])


def matlab_variables(source: Source) -> dict[str, np.ndarray]:
    """Without axes of length 1. A struct's fields have names such as `bearing.gs`."""
    from scipy.io import loadmat

    data = source.read()
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise DataError(
            f"{source.name} is a MATLAB file of version 7.3, which is not read. Save it again in "
            f"MATLAB: s = load('{source.name}'); save('{source.name}', '-struct', 's', '-v7')"
        )
    try:
        _spend_unpacked(data, Allowance(source.name, len(data)))
        content = loadmat(io.BytesIO(data), simplify_cells=True, appendmat=False)
    except DataError:
        raise
    except Exception as error:  # scipy raises whatever the damage happens to cause
        raise DataError(
            f"{source.name} is damaged, or is no MATLAB file ({error}). Replace or remove it."
        ) from None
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


def variables_like(file: str, variables: dict[str, np.ndarray], pattern: str) -> list[str]:
    if names := sorted(name for name in variables if fnmatchcase(name, pattern)):
        return names
    raise DataError(
        f"{file} has no variable like {pattern!r}, which `variable` names. "
        f"It has {listed(list(variables), 20)}."
    )


def read_matlab_signal(source: Source, pattern: str | None) -> np.ndarray:
    """(channels, readings), from the variables that match, or else from the only array."""
    variables = matlab_variables(source)
    arrays = {n: v for n, v in variables.items() if v.size > 1 and v.dtype.kind in "biufc"}
    if pattern is None and len(arrays) != 1:
        last = re.sub(r"^.*\d[_.]", "*", next(iter(arrays), "NAME"))
        raise DataError(
            f"{source.name} has the variables {listed(list(variables), 20)}. Set `variable` to "
            f"the signal's name, or to a pattern, as in workload.variable='{last}'."
        )
    names = variables_like(source.name, arrays, pattern or "*")
    signals = [as_channels(f"{name} in {source.name}", arrays[name]) for name in names]
    if len({signal.shape[1] for signal in signals}) > 1:
        raise DataError(
            f"{source.name}: `variable` matches {listed(names)}, which differ in length and so "
            "cannot be channels. Give a narrower pattern."
        )
    return np.concatenate(signals)


def as_channels(name: str, array: np.ndarray) -> np.ndarray:
    """Time is the longer axis. Complex readings give two channels each."""
    if array.ndim not in (1, 2) or array.dtype.kind not in "biufc":
        raise DataError(
            f"{name} holds {array.dtype} of shape {array.shape}. A clip is numbers, with an axis "
            "of readings and perhaps one of channels."
        )
    require_room_for_clip(name, array.size)
    array = np.atleast_2d(array)
    array = array.T if len(array) >= array.shape[1] else array
    parts = [array.real, array.imag] if array.dtype.kind == "c" else [array]
    return np.concatenate(parts, dtype=np.float64)
