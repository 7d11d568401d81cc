import io

import numpy as np
import pytest
import torch
from PIL import Image, ImageFile

import compressors
from compressors import DomainError, OptionError, PayloadError
from compressors.coding.framing import Reader
from compressors.conformance import round_trip
from compressors.data import image_formats
from compressors.data.image_formats import sheets_for
from tests.compressors.data.real_images import cifar

every_format = pytest.mark.parametrize("format", ["avif", "webp", "jpeg"])


def codec(**options):
    return compressors.create("image", **options)


def ramps(count, channels, height, width):
    """Smooth images, each of its own brightness, and each channel too."""
    n, c, y, x = torch.meshgrid(*map(torch.arange, (count, channels, height, width)), indexing="ij")
    return (n * 37 % 100 + 25 * c + 60 * y // height + 30 * x // width).to(torch.uint8)


def rms(a, b):
    return (a.float() - b.float()).square().mean().sqrt().item()


@every_format
@pytest.mark.parametrize("resolution", [1, 0.5])
@pytest.mark.parametrize("shape", [(1, 3, 32, 32), (7, 1, 28, 28), (13, 3, 9, 6), (2, 3, 70, 90)])
def test_each_image_comes_back_in_its_place(format, resolution, shape):
    x = ramps(*shape)
    _, decoded = round_trip(codec(format=format, quality=95, resolution=resolution), x, seed=0)
    assert max(rms(a, b) for a, b in zip(x, decoded, strict=True)) < 4


@every_format
def test_a_batch_too_large_for_one_sheet_takes_several(format, monkeypatch):
    monkeypatch.setattr("compressors.data.image_formats._MAX_SIDE", 64)
    x = ramps(19, 3, 16, 32)
    assert [sheet.count for sheet in sheets_for(19, 16, 32)] == [8, 8, 3]
    assert rms(x, round_trip(codec(format=format, quality=95), x, seed=0)[1]) < 3


@pytest.mark.parametrize("count", [1, 31, 127, 128, 512, 5000])
@pytest.mark.parametrize("cell", [(1, 1), (8, 8), (32, 32), (224, 224), (3, 9000), (9000, 3)])
def test_sheets_hold_the_batch_within_the_formats_limits(count, cell):
    sheets = sheets_for(count, *cell)
    assert sum(sheet.count for sheet in sheets) == count
    for sheet in sheets:
        assert max(sheet.size) <= 16383
        assert 0 <= sheet.rows * sheet.columns - sheet.count < sheet.columns


def test_cifar_batches_leave_no_cell_blank_and_imagenets_fit_one_sheet():
    assert all(sheets_for(n, 32, 32)[0].size == (32, 32 * n) for n in range(1, 512))
    assert len(sheets_for(128, 224, 224)) == 1


@pytest.mark.parametrize(("channels", "subsampling"), [(3, "4:4:4"), (1, "4:0:0")])
def test_a_rebuilt_avif_decodes_as_the_original_does(channels, subsampling):
    picture, file = (
        Image.fromarray(ramps(1, channels, 40, 24)[0].permute(1, 2, 0).squeeze().numpy()),
        io.BytesIO(),
    )
    picture.save(file, "AVIF", subsampling=subsampling, max_threads=1)
    stripped = image_formats.strip_avif(file.getvalue())
    rebuilt = image_formats.rebuild_avif(Reader(stripped), (24, 40), channels)
    assert np.array_equal(Image.open(io.BytesIO(rebuilt)), Image.open(file))
    assert len(stripped) < len(file.getvalue()) - 250


@every_format
def test_an_image_of_another_size_is_refused_before_it_is_decoded(format, monkeypatch):
    payload = codec(format=format).encode(ramps(2, 3, 64, 64), seed=0)
    monkeypatch.setattr(ImageFile.ImageFile, "load", lambda _: pytest.fail("it was decoded"))
    with pytest.raises(PayloadError, match="32"):
        codec(format=format).decode(payload, (2, 3, 32, 32), seed=0)


@pytest.mark.parametrize(
    "x", [ramps(2, 2, 8, 8), ramps(2, 4, 8, 8), ramps(2, 3, 8, 8)[0], ramps(2, 3, 8, 8).float()]
)
def test_other_data_is_refused_with_the_mend(x):
    with pytest.raises(DomainError, match="daqusgd"):
        codec().encode(x, seed=0)


@pytest.mark.parametrize(("quality", "bits", "error"), [(8, 350, 21), (20, 680, 15)])
def test_avif_reaches_its_rate_and_error_on_cifar(quality, bits, error):
    x = cifar(128)
    payload, decoded = round_trip(codec(quality=quality), x, seed=0)
    assert 8 * len(payload) / len(x) <= bits and rms(x, decoded) <= error


def test_a_slower_avif_encoder_gives_less_error():
    x = cifar(16)
    slow, fast = (rms(x, round_trip(codec(quality=12, speed=s), x, seed=0)[1]) for s in (3, 8))
    assert slow < 0.95 * fast


def test_speed_is_refused_where_it_has_no_effect():
    with pytest.raises(OptionError, match="avif"):
        codec(format="jpeg", speed=3)
