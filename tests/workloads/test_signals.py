import io
import tracemalloc

import numpy as np
import pytest
import scipy.io
import soundfile

from workloads import DataError
from workloads.readers.signals import read_audio, read_signal, resampled
from workloads.readers.source import Hints, Source


def source(save, keep=1.0):
    save(buffer := io.BytesIO())
    data = buffer.getvalue()
    return Source("clip", lambda: io.BytesIO(data[: int(keep * len(data))]))


@pytest.mark.parametrize("kind", ["WAV", "RF64", "W64", "AIFF", "AU", "NIST", "FLAC", "OGG"])
def test_audio_that_is_cut_short_is_refused(kind):
    def save(file):
        soundfile.write(file, np.random.default_rng(0).uniform(-1, 1, 16_000), 8000, format=kind)

    assert read_audio(source(save))[1].shape == (1, 16_000)
    with pytest.raises(DataError, match="clip is damaged"):
        read_audio(source(save, keep=0.7))


@pytest.mark.parametrize(("rate", "count"), [(16_785_217, 900), (1, 40_000), (500_009, 900)])
def test_an_absurd_rate_is_refused_before_memory_is_taken(rate, count):
    assert resampled("a.wav", np.zeros((1, 441)), 44_100, 8000).shape == (1, 80)
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match=r"odd\.wav"):
            resampled("odd.wav", np.zeros((1, count)), rate, 8000)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()


def test_the_axis_of_time_is_asked_for_unless_one_is_far_longer():
    clip = np.arange(64 * 50).reshape(64, 50)
    file = source(lambda file: np.save(file, clip))
    with pytest.raises(DataError, match="time_axis"):
        read_signal(file, Hints())
    assert np.array_equal(read_signal(file, Hints(time_axis="last")), clip)
    assert np.array_equal(read_signal(file, Hints(time_axis="first")), clip.T)
    for long in (clip[:3], clip[:3].T):
        file = source(lambda file, long=long: np.save(file, long))
        assert np.array_equal(read_signal(file, Hints()), clip[:3])


def test_numbered_variables_are_channels_in_numeric_order():
    channels = {f"ch{number}": np.full(20, number) for number in (1, 10, 2)}
    file = source(lambda file: scipy.io.savemat(file, channels))
    assert read_signal(file, Hints(variable="ch*"))[:, 0].tolist() == [1, 2, 10]
    assert read_signal(file, Hints(variable="ch*", text_order=True))[:, 0].tolist() == [1, 10, 2]
