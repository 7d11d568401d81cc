import gzip
import hashlib
import os
import pickle
import shutil
import struct
import threading
import tracemalloc
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import numpy as np
import pytest
import soundfile

from workloads import DataError
from workloads.datasets.downloads import data_folder
from workloads.datasets.published import Cifar10, Cifar100, FashionMnist, Mnist
from workloads.datasets.repositories import Activity, SpokenDigits

COLOUR = np.random.default_rng(0).integers(256, size=(24, 3072), dtype=np.uint8)
GREY = COLOUR[:, :784]
LABELS = np.arange(24, dtype=np.uint8) % 10
VERSIONS = {
    Cifar10: ("cifar-10-batches-py", "cifar-10-batches-bin"),
    Cifar100: ("cifar-100-python", "cifar-100-binary"),
}


def write_cifar(root, kind, binary):
    folder = root / VERSIONS[kind][binary]
    folder.mkdir(parents=True)
    parts = [*np.split(np.arange(20), len(kind.stems["train"])), np.arange(20, 24)]
    for stem, rows in zip(kind.stems["train"] + kind.stems["test"], parts, strict=True):
        if binary:
            coarse = [LABELS[rows] // 5] * (kind is Cifar100)
            np.column_stack([*coarse, LABELS[rows], COLOUR[rows]]).tofile(folder / f"{stem}.bin")
        else:
            batch = {b"data": COLOUR[rows], kind.label_key.encode(): LABELS[rows].tolist()}
            # The published files name numpy's modules as numpy 1 did.
            pickled = pickle.dumps(batch, protocol=2).replace(b"numpy._core", b"numpy.core")
            (folder / stem).write_bytes(pickled)
    return folder


def write_idx(folder, zipped=False, train=20):
    folder.mkdir(parents=True, exist_ok=True)
    for prefix, rows in (("train", np.arange(train)), ("t10k", np.arange(20, 24))):
        for name, data in {
            "images-idx3": struct.pack(">4I", 0x803, len(rows), 28, 28) + GREY[rows].tobytes(),
            "labels-idx1": struct.pack(">2I", 0x801, len(rows)) + LABELS[rows].tobytes(),
        }.items():
            path = folder / f"{prefix}-{name}-ubyte{'.gz' * zipped}"
            path.write_bytes(gzip.compress(data) if zipped else data)
    return folder


def assert_reads(workload, pixels):
    description = workload.survey().description
    rows = np.array([17, 2, 2, 9])
    x, y = workload.open("train", rows, description).take(np.arange(4))
    assert np.array_equal(x.flatten(1), pixels[rows])
    assert np.array_equal(y, LABELS[rows])
    channels = pixels[:20].reshape(20, description.sample_shape[0], -1)
    np.testing.assert_allclose(description.mean.ravel(), channels.mean(axis=(0, 2)), rtol=1e-6)
    np.testing.assert_allclose(description.std.ravel(), channels.std(axis=(0, 2)), rtol=1e-6)
    return description.fingerprint


@pytest.mark.parametrize("kind", [Cifar10, Cifar100])
def test_cifar_reads_the_same_from_both_versions(tmp_path, kind):
    folder = write_cifar(tmp_path / "a", kind, binary=True)
    write_cifar(tmp_path / "b", kind, binary=False)
    assert assert_reads(kind(folder), COLOUR) == assert_reads(kind(tmp_path / "b"), COLOUR)


def test_idx_reads_the_same_gzipped_or_in_torchvisions_layout(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("DAQUBENCH_DATA", "~/data")
    write_idx(tmp_path / "data" / "MNIST" / "raw")
    write_idx(tmp_path / "loose", zipped=True)
    assert assert_reads(Mnist(), GREY) == assert_reads(Mnist(Path("~/loose")), GREY)


@pytest.mark.parametrize("size", [8, 40])
def test_size_resizes_the_stored_images(tmp_path, size):
    workload = Mnist(write_idx(tmp_path), size)
    description = workload.survey().description
    x, _ = workload.open("test", np.arange(4), description).take(np.arange(2))
    assert x.shape[1:] == description.sample_shape == (1, size, size)
    assert x.numpy().mean() == pytest.approx(GREY[20:22].mean(), abs=2)
    assert description.fingerprint != Mnist(tmp_path).survey().description.fingerprint


def test_a_pickle_that_would_run_code_is_refused(tmp_path):
    class Trap:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    (write_cifar(tmp_path, Cifar10, False) / "data_batch_2").write_bytes(pickle.dumps(Trap()))
    with pytest.raises(DataError, match=r"data_batch_2 .*would run .*mkdir"):
        Cifar10(tmp_path).survey()
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("kind", "write", "name"),
    [
        (Cifar10, partial(write_cifar, kind=Cifar10, binary=True), "test_batch.bin"),
        (Cifar10, partial(write_cifar, kind=Cifar10, binary=False), "test_batch"),
        (Mnist, write_idx, "train-images-idx3-ubyte"),
        (Mnist, partial(write_idx, zipped=True), "t10k-images-idx3-ubyte.gz"),
    ],
)
def test_a_file_cut_short_is_named(tmp_path, kind, write, name):
    path = write(tmp_path) / name
    path.write_bytes(path.read_bytes()[:-99])
    with pytest.raises(DataError, match=f"{name} is damaged"):
        kind(tmp_path).survey()


def test_open_refuses_missing_or_different_files(tmp_path):
    description = Mnist(write_idx(tmp_path / "a")).survey().description
    with pytest.raises(DataError, match="Put train-images-idx3-ubyte"):
        Mnist(tmp_path).open("train", np.arange(2), description)
    with pytest.raises(DataError, match=r"has 12 train images .* began with 20"):
        Mnist(write_idx(tmp_path / "b", train=12)).open("train", np.arange(2), description)


def test_a_mistyped_path_starts_no_download(tmp_path):
    with pytest.raises(DataError, match="is not a folder"):
        Mnist(tmp_path / "slip").survey()


@pytest.fixture
def server(tmp_path, monkeypatch):
    """The address of a server on loopback for tmp_path/served."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("DAQUBENCH_DATA", str(tmp_path / "data"))
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "served")
    with HTTPServer(("127.0.0.1", 0), handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=[0.01]).start()
        yield f"http://127.0.0.1:{httpd.server_port}/"
        httpd.shutdown()


def md5(path):
    return hashlib.md5(path.read_bytes()).hexdigest()


def test_cifar_is_downloaded_once_with_progress(tmp_path, server, monkeypatch):
    write_cifar(tmp_path / "packed", Cifar10, binary=False)
    archive = Path(shutil.make_archive(tmp_path / "served" / "c", "gztar", tmp_path / "packed"))
    monkeypatch.setattr("torchvision.datasets.CIFAR10.url", server + archive.name)
    monkeypatch.setattr("torchvision.datasets.CIFAR10.tgz_md5", md5(archive))
    reports, size = [], archive.stat().st_size
    Cifar10().survey(lambda *report: reports.append(report))
    assert reports[-1] == ("cifar-10-python.tar.gz", size, size)
    archive.unlink()
    assert_reads(Cifar10(), COLOUR)


def test_the_next_mirror_is_tried(tmp_path, server, monkeypatch):
    files = write_idx(tmp_path / "served", zipped=True).iterdir()
    monkeypatch.setattr("torchvision.datasets.MNIST.mirrors", [server + "gone/", server])
    monkeypatch.setattr("torchvision.datasets.MNIST.resources", [(f.name, md5(f)) for f in files])
    assert_reads(Mnist(), GREY)


def test_a_failed_download_says_what_to_put_where_and_leaves_nothing(tmp_path, server, monkeypatch):
    write_idx(tmp_path / "served", zipped=True)
    monkeypatch.setattr("torchvision.datasets.FashionMNIST.mirrors", [server])
    with pytest.raises(DataError, match=r"checksum is wrong.*Put train-images.*data/fashion-mnist"):
        FashionMnist().survey()
    assert not [path for path in (tmp_path / "data").rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("kind", "folder", "rows", "mean"),
    [
        (Cifar10, "cifar-10-batches-bin", 50_000, [0.4914, 0.4822, 0.4465]),
        (FashionMnist, "fashion-mnist", 60_000, [0.2860]),
    ],
)
def test_real_sets_have_their_known_means_and_are_streamed(kind, folder, rows, mean):
    if not (data_folder() / folder).is_dir():
        pytest.skip(f"{folder} is not under DAQUBENCH_DATA")
    tracemalloc.start()
    try:
        survey = kind().survey()
        kind().open("train", np.arange(0, rows, 500), survey.description)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 20e6
    assert np.bincount(survey.train_labels).tolist() == [rows // 10] * 10
    np.testing.assert_allclose(survey.description.mean.ravel() / 255, mean, atol=1e-4)


@pytest.fixture(params=[Activity, SpokenDigits])
def repository(request, tmp_path, server, monkeypatch):
    """A workload whose address and checksum are those of a small repository on the server."""
    kind, folder = request.param, tmp_path / "packed" / "name-commit" / "data"
    folder.mkdir(parents=True)
    (folder / "README.md").write_text("Not a part of the set")
    random, digest = np.random.default_rng(0), hashlib.sha256()
    for number in range(8):
        if kind is Activity:
            rows = [",".join([*map(str, random.random(7)), "ab"[row // 60]]) for row in range(120)]
            text = "\n".join(["a,b,c,d,e,f,timestamp,label", *rows])
            (folder / f"s0{number}_01_sp.csv").write_text(text)
        else:
            soundfile.write(folder / f"{number % 2}_ann_{number}.wav", random.random(99), 8000)
    for file in sorted(folder.glob(kind.pattern)):
        digest.update(file.name.encode() + file.read_bytes().replace(b"\r\n", b"\n"))
    monkeypatch.setattr(kind, "sha256", digest.hexdigest())
    monkeypatch.setattr(kind, "url", server + "commit.zip")
    return kind, folder


def serve(tmp_path):
    return Path(shutil.make_archive(tmp_path / "served" / "commit", "zip", tmp_path / "packed"))


def test_a_repository_is_downloaded_once_and_equals_a_copy_by_hand(tmp_path, repository):
    kind, folder = repository
    archive = serve(tmp_path)
    description = kind().survey().description
    archive.unlink()
    sizes = (12, 4) if kind is Activity else (3, 5)
    assert (description.train_size, description.test_size) == sizes
    assert len(kind().open("test", np.arange(2), description)) == 2
    assert kind(folder.parent).survey().description.fingerprint == description.fingerprint


@pytest.mark.parametrize("fault", ["absent", "cut", "altered", "one file short"])
def test_a_faulty_repository_leaves_nothing_and_says_where_files_go(tmp_path, repository, fault):
    kind, folder = repository
    file = next(folder.glob(kind.pattern))
    if fault == "altered":
        file.write_bytes(file.read_bytes()[:-1] + b"?")
    if fault == "one file short":
        file.unlink()
    archive = serve(tmp_path)
    if fault == "cut":
        archive.write_bytes(archive.read_bytes()[:-99])
    if fault == "absent":
        archive.unlink()
    with pytest.raises(DataError, match=rf"data/{kind.folder} .*unpack .*commit\.zip there"):
        kind().survey()
    assert not [path for path in (tmp_path / "data").rglob("*") if path.is_file()]


def test_a_copy_by_hand_is_checked_too(repository):
    kind, folder = repository
    file = next(folder.glob(kind.pattern))
    file.write_bytes(file.read_bytes()[:-1])
    with pytest.raises(DataError, match="not the published ones"):
        kind(folder).survey()


@pytest.mark.parametrize(
    ("kind", "shape", "sizes", "unseen"),
    [(Activity, (6, 50), (3835, 1245), True), (SpokenDigits, (1, 6405), (2700, 300), False)],
)
def test_real_repositories_have_their_known_test_sets(kind, shape, sizes, unseen):
    if not (data_folder() / kind.folder).is_dir():
        pytest.skip(f"{kind.folder} is not under DAQUBENCH_DATA")
    survey = kind().survey()
    found = survey.description
    assert (found.sample_shape, (found.train_size, found.test_size)) == (shape, sizes)
    assert (survey.units.kind == "node", survey.warnings) == (unseen, ())
