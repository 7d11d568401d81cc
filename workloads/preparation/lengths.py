"""Brings signals to one length, and filters those that are to be read at a lower rate."""

from functools import lru_cache

import numpy as np

_ORDER, _EDGE = 10, 0.9  # of the filter, whose edge is this share of the new Nyquist frequency


def true_lengths(samples: np.ndarray) -> np.ndarray:
    """The readings of each stored sample, up to the zeros that fill it in all channels."""
    is_used = (samples != 0).reshape(len(samples), -1, samples.shape[-1]).any(axis=1)
    return np.where(is_used.any(axis=1), samples.shape[-1] - is_used[:, ::-1].argmax(axis=1), 1)


def usual_length(lengths: np.ndarray, uneven: str) -> int:
    """The median to stretch to. To pad, the longest, unless a few are far beyond the rest."""
    if uneven == "stretch":
        return int(np.quantile(lengths, 0.5, method="higher"))
    most = int(np.quantile(lengths, 0.98, method="higher"))
    return int(lengths.max()) if lengths.max() <= 1.25 * most else most


def resized(values: np.ndarray, length: int, uneven: str, filters: bool = True) -> np.ndarray:
    """(channels, length) from (channels, readings). Some stored models learnt with no filter."""
    count = values.shape[1]
    if uneven == "pad" or count == length:
        return np.pad(values[:, :length], ((0, 0), (0, max(length - count, 0))))
    if filters and count > length:
        values = low_passed(values, count / length)
    elif count >= 2 * length:
        edges = np.arange(length) * count // length
        return np.add.reduceat(values, edges, 1, np.float64) / np.diff(edges, append=count)
    places = np.linspace(0, count - 1, length)
    return np.array([np.interp(places, np.arange(count), channel) for channel in values])


def low_passed(values: np.ndarray, ratio: float) -> np.ndarray:
    """(channels, readings) without the tones that would alias if one in `ratio` were kept."""
    from scipy.signal import sosfiltfilt

    # The filter would take a while to catch up with a level or a slope.
    trend = np.linspace(values[:, 0], values[:, -1], values.shape[1], axis=1, dtype=np.float64)
    padding = min(values.shape[1] - 1, round(3 * _ORDER * ratio))
    return trend + sosfiltfilt(_filter(ratio), values - trend, padlen=padding)


@lru_cache(1024)
def _filter(ratio: float) -> np.ndarray:
    from scipy.signal import butter

    return butter(_ORDER, _EDGE / ratio, output="sos")


def length_notes(what: str, lengths: np.ndarray, length: int, uneven: str) -> list[str]:
    if (lengths == length).all():
        return []
    told = f"{what} have {lengths.min():,} to {lengths.max():,} readings."
    if uneven == "stretch":
        return [f"{told} Each is stretched to {length:,} (`length`, `uneven`)."]
    told += f" Zeros pad {(lengths < length).sum():,} to {length:,} (`length`, `uneven`)"
    return [f"{told}, and {(lengths > length).sum():,} lose their ends."]
