import numpy as np
import pytest
from PIL import ExifTags, Image

from workloads import DataError
from workloads.datasets import folder
from workloads.datasets.downloads import data_folder
from workloads.datasets.folder import Folder, ImageNet
from workloads.readers import image_files


def save(path, image=None, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    (image or Image.new("RGB", (12, 10), "red")).save(path, **options)


def write_classes(root, suffix="png"):
    noise = np.random.default_rng(0).integers(256, size=(10, 10, 12, 3), dtype=np.uint8)
    for index, pixels in enumerate(noise):
        save(root / ("train", "car")[index % 2] / f"{index}.{suffix}", Image.fromarray(pixels))
    return root


def everything(workload, split="train"):
    description = workload.survey().description
    rows = np.arange(description.train_size if split == "train" else description.test_size)
    return [part.numpy() for part in workload.open(split, rows, description).take(rows)]


def test_format_and_stray_files_change_nothing(tmp_path):
    clean = Folder(write_classes(tmp_path / "a")).survey().description
    root = write_classes(tmp_path / "b", "BMP")
    for name in (".DS_Store", "car/._1.png", "car/Thumbs.db", "car/notes.txt"):
        (root / name).write_text("x")
    survey = Folder(root).survey()
    assert (clean.sample_shape, clean.train_size, clean.classes) == ((3, 10, 12), 8, 2)
    assert survey.description.fingerprint == clean.fingerprint
    assert "Left out 'notes.txt': no images of a class." in survey.notes


def test_every_mode_and_size_gives_the_colour_that_it_shows(tmp_path):
    grey = Image.new("L", (30, 20), 100)
    save(tmp_path / "a/deep.png", Image.fromarray(np.full((9, 9), 100 * 257, np.uint16)))
    save(tmp_path / "a/grey.png", grey)
    save(tmp_path / "a/nested/palette.gif", grey.convert("P"))
    save(tmp_path / "a/print.jpg", grey.convert("CMYK"))
    save(tmp_path / "b/clear.png", Image.new("RGBA", (5, 50)))
    x, y = everything(Folder(tmp_path, size=8, test_share=0))
    assert x.shape == (5, 3, 8, 8)
    assert np.abs(x[y == 0] - 100.0).max() <= 1
    assert (x[y == 1] == 255).all()


def test_photos_are_turned_upright(tmp_path):
    pixels = np.arange(6, dtype=np.uint8).reshape(2, 3)
    exif = Image.Exif()
    exif[ExifTags.Base.Orientation] = 6
    save(tmp_path / "a/1.png", Image.fromarray(pixels))
    save(tmp_path / "b/1.png", Image.fromarray(np.rot90(pixels)), exif=exif)
    assert (everything(Folder(tmp_path, test_share=0))[0] == pixels).all()


def test_train_and_test_folders_share_their_classes(tmp_path):
    for name in ("train/a/1.png", "train/b/1.png", "Test/b/1.png"):
        save(tmp_path / name)
    assert everything(Folder(tmp_path), "test")[1].tolist() == [1]


def test_decoding_on_demand_gives_the_same_images(tmp_path, monkeypatch):
    held, _ = everything(Folder(write_classes(tmp_path)))
    monkeypatch.setattr(folder, "_CACHE_BYTES", 0)
    monkeypatch.setattr(folder, "_RECHECK_FILES", 0)
    assert np.array_equal(everything(Folder(tmp_path))[0], held)


@pytest.mark.parametrize("kind", [Folder, ImageNet])
def test_open_refuses_a_changed_image(tmp_path, kind):
    description = kind(write_classes(tmp_path / "train").parent).survey().description
    save(tmp_path / "train/car/1.png")
    with pytest.raises(DataError, match="does not hold the data"):
        kind(tmp_path).open("train", np.arange(1), description)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:99]), r"cannot decode .*1\.png"),
        (lambda path: path.write_text("<html>"), r"cannot decode .*1\.png"),
        (lambda path: save(path, Image.new("L", (40, 40))), r"1\.png .*limit of 1,000 pixels"),
        (lambda path: save(path, Image.new("F", (4, 4)), format="TIFF"), "32 bits"),
        (lambda path: path.with_name("x.png").symlink_to("nowhere"), "broken link"),
        (lambda path: path.with_name("up").symlink_to(path.parent), "folder above itself"),
    ],
)
def test_an_unusable_image_is_named(tmp_path, monkeypatch, spoil, message):
    monkeypatch.setattr(image_files, "MAX_PIXELS", 1000)
    spoil(write_classes(tmp_path) / "car/1.png")
    with pytest.raises(DataError, match=message):
        Folder(tmp_path).survey()


@pytest.mark.parametrize(
    ("kind", "files", "message"),
    [
        (Folder, [], "Check `path`"),
        (Folder, ["1.png"], "no images in class folders"),
        (Folder, ["all/a/1.png", "all/b/1.png"], "only the class folder 'all'"),
        (ImageNet, [], "no train/ folder"),
        (ImageNet, ["train/a/1.png", "val/1.png"], "val has no images in class folders"),
        (ImageNet, ["train/a/1.png", "val/b/1.png"], "val/b is no class"),
    ],
)
def test_a_wrong_layout_is_explained(tmp_path, kind, files, message):
    for name in files:
        save(tmp_path / "data" / name)
    with pytest.raises(DataError, match=message):
        kind(tmp_path / "data").survey()


def test_imagenet_reads_grey_cmyk_and_misnamed_png(tmp_path):
    grey = Image.new("L", (300, 200), 90)
    save(tmp_path / "train/n1/a.JPEG", grey)
    save(tmp_path / "train/n1/b.JPEG", grey.convert("CMYK"))
    save(tmp_path / "train/n2/c.JPEG", grey.convert("RGBA"), format="PNG")
    save(tmp_path / "val/n2/d.JPEG", grey)
    x, y = everything(ImageNet(tmp_path))
    assert (x.shape, y.tolist()) == ((3, 3, 224, 224), [0, 0, 1])
    assert np.abs(x - 90.0).max() <= 1
    assert everything(ImageNet(tmp_path), "test")[1].tolist() == [1]


def test_imagenet_crops_match_torchvisions():
    from torchvision.transforms.functional import center_crop, resize

    root = data_folder() / "imagenet-sample"
    if not root.is_dir():
        pytest.skip("imagenet-sample is not under DAQUBENCH_DATA")
    description = ImageNet(root).survey().description
    assert (description.classes, description.train_size, description.test_size) == (1000, 128, 0)
    x, _ = ImageNet(root).open("train", np.arange(8), description).take(np.arange(8))
    for ours, path in zip(x, sorted(root.glob("train/*/*"))[:8], strict=True):
        with Image.open(path) as image:
            theirs = np.asarray(center_crop(resize(image.convert("RGB"), 256), 224), float)
        # They round the crop's corner to a whole pixel.
        assert np.corrcoef(ours.permute(1, 2, 0).flatten(), theirs.ravel())[0, 1] > 0.95
