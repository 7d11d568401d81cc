"""`daqubench fit`, on what a network server delivers, and the scores of `fit` and `predict`."""

import base64
import gzip
import io
import json
import lzma
import re
import shutil
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner

import daqubench
from compressors.methods.base import Rows
from harness.cli import app
from harness.display import Display
from harness.export import fitting, uplinks
from harness.export.folder import export, read_settings
from harness.export.payloads import FieldCode
from workloads.models.svm import KernelMachine

CLASSES = np.array(["+ve", "low", "rare"])


def readings(count, seed):
    """A rare class lies far from the two others."""
    random = np.random.default_rng(seed)
    y = random.choice(3, count, p=[0.49, 0.49, 0.02])
    x = np.array([[3, 0, 0], [0, 3, 0], [30, 30, 30]])[y] + random.normal(size=(count, 3))
    table = pd.DataFrame(x.round(3), columns=[*"abc"])
    return table.assign(state=CLASSES[y], pump=[f"p{n}" for n in random.integers(0, 8, count)])


class Field:
    def __init__(self, folder):
        self.export, self.test = folder / "export", folder / "test.csv"
        readings(1500, 0).to_csv(folder / "train.csv", index=False)
        readings(400, 1).to_csv(self.test, index=False)
        workload = {"name": "file", "path": folder / "train.csv", "label": "state", "node": "pump"}
        suite = {"workload": workload | {"model": "svm"}, "keep_models": True}
        suite["methods"] = [{"name": "subsample", "codec": {"name": "rounded", "step": 0.1}}]
        daqubench.run(suite, folder / "run", executor="local", quiet=True)
        export(folder / "run", self.export, None, None, Display())
        self.described = daqubench.load_model(self.export).description
        self.code = FieldCode.stored(read_settings(self.export), self.described)
        self.sent = [(f"n{n}", packet) for n in range(6) for packet in self.packets(10 + n)]

    def packets(self, seed, change=lambda x: x):
        table = readings(300, seed).groupby("state").head(8)
        x = (change(table[[*"abc"]].to_numpy(copy=True)) - self.described.mean) / self.described.std
        labels = CLASSES.searchsorted(table["state"])
        return self.code.packets(Rows(x.astype(np.float32), labels, None), 30)

    def accuracy(self, folder):
        table = pd.read_csv(self.test)
        return (daqubench.load_model(folder).predict(table) == table["state"]).mean()


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "onnx", None)  # Converting takes seconds.
        return Field(tmp_path_factory.mktemp("field"))


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(*words, status=0):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def b64(payload):
    return base64.b64encode(payload).decode()


def things(device, payload):
    return {
        "end_device_ids": {"device_id": device},
        "uplink_message": {"frm_payload": b64(payload)},
    }


def chirp(device, payload):
    return {"deviceInfo": {"deviceName": device, "devEui": f"00{device}"}, "data": b64(payload)}


def lines(events):
    return "".join(json.dumps(event) + "\n" for event in events).encode()


def pairs(sent):
    return "".join(f"{device},{payload.hex()}\n" for device, payload in sent).encode()


def write(name, content):
    with open(name, "wb") as file:  # noqa: PTH123
        file.write(content)
    return name


def read(field, *paths):
    inbox = uplinks.Inbox(field.code.row_code.is_sealed)
    for path in paths:
        inbox.read(path)
    return inbox


def spreadsheet(sent):
    rows = [f'1;"{payload.hex(" ").upper()}";{device}' for device, payload in sent]
    return "\r\n".join(["Uplinks;;", "Port;Payload (hex);Device ID", *rows, ";;"]).encode("utf-16")


FORMS = {
    "things.jsonl": lambda sent: lines(things(*each) for each in sent),
    "stored": lambda sent: lines({"result": things(*each)} for each in sent),
    "console.json": lambda sent: json.dumps(
        [{"data": things(*e)} for e in sent], indent=1
    ).encode(),
    "chirp.log": lambda sent: lines(chirp(*each) for each in sent),
    "serial.log": lambda sent: b"starting\n" + pairs(sent),
    "base64.csv": lambda sent: "\n".join(
        ["device,data", *(f"{device},{b64(payload)}" for device, payload in sent)]
    ).encode("utf-8-sig"),
    "spreadsheet.csv": spreadsheet,
    "things.jsonl.gz": lambda sent: gzip.compress(lines(things(*each) for each in sent), mtime=0),
    "rotated.csv.1.xz": lambda sent: lzma.compress(pairs(sent)),
    "piped": pairs,
    "mqtt.log": lambda sent: b"".join(b"application/1/up " + lines([chirp(*e)]) for e in sent),
    "v3.jsonl": lambda sent: lines({"deviceName": name, "data": b64(p)} for name, p in sent),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_packets_and_a_repeat_counts_once(field, tmp_path, name):
    twin = ("twin", field.sent[0][1])
    inbox = read(field, tmp_path / write(name, FORMS[name]([*field.sent, twin, *field.sent[:3]])))
    assert [(packet.name, packet.payload) for packet in inbox.packets] == [*field.sent, twin]
    assert (len(inbox.repeated), inbox.bad_lines) == (3, [])


def test_a_folder_names_its_devices_and_a_copy_counts_once(field, tmp_path):
    for number, (device, payload) in enumerate(field.sent):
        (tmp_path / "in" / device).mkdir(parents=True, exist_ok=True)
        write(f"in/{device}/{number:03}.bin", payload)
    write("in/.DS_Store", b"junk")
    write("in/README.md", b"What came in this week.\n")
    inbox = read(field, tmp_path / "in", tmp_path / write("copy.bin", field.sent[0][1]))
    assert [(packet.device, packet.payload) for packet in inbox.packets] == field.sent
    assert len(inbox.repeated) == len(inbox.skipped) == 1


@pytest.mark.parametrize("name", FORMS)
def test_a_damaged_file_gives_packets_that_were_sent_or_a_clear_error(field, tmp_path, name):
    sound, random = FORMS[name](field.sent[:8]), np.random.default_rng(0)
    for _ in range(150):
        damaged = bytearray(sound)
        for place in random.integers(len(sound), size=3):
            damaged[place : place + random.integers(3)] = random.choice(
                [b'"', b"[", b"\0", b"\xff"]
            )
        try:
            inbox = read(field, tmp_path / write(name, damaged))
        except (daqubench.ResultsError, daqubench.DataError):
            continue
        ours = {p.payload for p in inbox.packets if field.code.row_code.is_sealed(p.payload)}
        assert ours <= {payload for _, payload in field.sent}


def test_other_events_and_broken_lines_are_counted_and_the_rest_is_fitted(field):
    others = [{"join_accept": {}}, {"deviceInfo": {"devEui": "1"}, "data": 5}, [1], "text"]
    events = [*others, things("meter", b"\1\2\3"), things("\ud800", field.sent[0][1])]
    log = lines(events) + b'{"cut": \n' + b"[" * 10**5 + b"\n" + FORMS["things.jsonl"](field.sent)
    said = command("fit", field.export, write("up.jsonl", log), "--out", "fitted")
    for words in ("4 events", "2 lines", "up.jsonl, line 7", "1 packet of meter", "n5 "):
        assert words in said
    assert field.accuracy("fitted") > 0.93


def test_input_past_a_limit_is_refused(field, monkeypatch):
    write("up.csv", pairs(field.sent))
    monkeypatch.setattr("harness.export.holdings.MOST_VALUES", 100)
    assert "100 values" in command("fit", field.export, "up.csv", "--out", "o", status=2)
    monkeypatch.setattr(uplinks, "MOST_FILE_BYTES", 100)
    assert "Split it" in command("fit", field.export, "up.csv", "--out", "o", status=2)
    write("up.gz", gzip.compress(bytes(1000)))
    assert "unpacks to more" in command("fit", field.export, "up.gz", "--out", "o", status=2)


def test_a_file_that_is_no_log_is_not_called_a_damaged_packet(field):
    with zipfile.ZipFile("up.zip", "w") as archive:
        archive.writestr("up.csv", pairs(field.sent))
    pd.DataFrame(field.sent, columns=["device", "payload"]).to_parquet("up.parquet")
    write("cut.gz", gzip.compress(pairs(field.sent))[:-20])
    write("one.hex", field.sent[0][1].hex().encode())
    causes = {"up.zip": "archive", "up.parquet": "table", "cut.gz": "unpacked", "one.hex": "device"}
    for name, cause in causes.items():
        said = command("fit", field.export, name, "--out", "o", status=2)
        assert cause in said and "checksum" not in said


def stuck(x):
    x[0, 0] = 65535
    return x


@pytest.mark.parametrize("fault", [lambda x: 1000 * x, stuck, lambda x: x + 25])
def test_a_faulty_node_is_named_and_left_out_and_a_rare_class_is_not(field, fault):
    clean = command("fit", field.export, write("up.csv", pairs(field.sent)), "--out", "clean")
    assert "Warning" not in clean
    chatty = [("faulty", packet) for seed in range(10) for packet in field.packets(seed, fault)]
    said = command("fit", field.export, "up.csv", write("bad.csv", pairs(chatty)), "--out", "all")
    assert said.count("Warning") == 1 and "rows of faulty" in said
    assert field.accuracy("all") > field.accuracy("clean") - 0.02 > 0.9


@pytest.mark.parametrize(
    ("fault", "is_named"),
    [
        (lambda x: x, False),
        (lambda x: x * [0, 1, 1], True),
        (lambda x: x / 1000, True),
        (lambda x: x + np.array([17, 0, 0]), True),
    ],
)
def test_a_node_that_is_wrong_in_a_few_features_is_named_and_kept(field, fault, is_named):
    rows = [field.code.decode(packet) for packet in field.packets(0, fault)]
    sent = [("odd", field.code.encode(Rows(*(a[r.labels != 2] for a in r)))) for r in rows]
    said = command("fit", field.export, write("up.csv", pairs(field.sent + sent)), "--out", "o")
    assert said.count("Warning") == said.count("kept odd") == is_named


@pytest.mark.parametrize(("wrong", "keeps_hinge"), [(0, True), (0.5, False)])
def test_many_rows_keep_the_hinge_unless_most_would_be_support_vectors(field, wrong, keeps_hinge):
    model = KernelMachine(field.described)
    random = np.random.default_rng(0)
    labels = random.integers(2, size=20_000)
    x = random.normal(6 * labels[:, None], size=(20_000, 3)).astype(np.float32)
    rows = Rows(x, labels ^ (random.random(20_000) < wrong))
    assert fitting._hinge_is_quicker(model, rows, 0) == keeps_hinge


def test_fitting_again_adds_to_what_it_has_and_keeps_the_model_before(field, tmp_path):
    half = len(field.sent) // 2
    command("fit", field.export, write("1.csv", pairs(field.sent[:half])), "--out", "weekly")
    first = (tmp_path / "weekly/model.safetensors").read_bytes()
    write("2.csv", pairs(field.sent[half - 2 :]))
    command("fit", "weekly", "2.csv", "--out", "onward")
    for _ in range(2):
        command("fit", field.export, "2.csv", "--out", "weekly")
    command("fit", field.export, "1.csv", "2.csv", "--out", "once")
    names = "weekly", "onward", "once"
    assert len({(tmp_path / name / "model.safetensors").read_bytes() for name in names}) == 1
    assert [path.read_bytes() for path in (tmp_path / "weekly/earlier").iterdir()] == [first]


def test_a_strangers_model_and_another_exports_packets_stay(field, tmp_path):
    write("up.csv", pairs(field.sent))
    write("model.safetensors", b"mine")
    assert "not replaced" in command("fit", field.export, "up.csv", "--out", ".", status=2)
    assert (tmp_path / "model.safetensors").read_bytes() == b"mine"

    command("fit", field.export, "up.csv", "--out", "fitted")
    settings = read_settings(shutil.copytree(field.export, tmp_path / "other"))
    settings["method"]["codec"]["step"] = 0.2
    write("other/daqubench-export.json", json.dumps(settings).encode())
    assert "another export" in command("fit", "other", "up.csv", "--out", "fitted", status=2)
    write("fitted/packets.parquet", b"")
    assert "damaged" in command("fit", field.export, "up.csv", "--out", "fitted", status=2)


def test_predict_replaces_only_its_own_output_and_tells_of_changed_labels(field, tmp_path):
    for _ in range(2):
        assert "'+ve' as '+ve" in command("predict", field.export, field.test, "--out", "p.csv")
    assert set(pd.read_csv("p.csv")["prediction"]) == {"'+ve", "low", "rare"}
    rows = pd.read_csv(field.test).rename(columns={"pump": "node"}).iloc[:, ::-1]
    rows.assign(prediction=0).to_csv("in.csv", index=False)
    before = (tmp_path / "in.csv").read_bytes()
    command("predict", field.export, "in.csv", "--out", "in.csv", status=2)
    assert (tmp_path / "in.csv").read_bytes() == before


def scores(said):
    """The percentages in each line of a table of scores, by the line's name."""
    rows = re.findall(r"^((?:all|device|class) .*?) +\d+((?: +[\d.]+%)+)$", said, re.MULTILINE)
    return {name: [float(cell[:-1]) / 100 for cell in cells.split()] for name, cells in rows}


def test_predict_scores_labelled_rows_by_device_and_class_and_prints_only_csv(field):
    table = pd.read_csv(field.test)
    table.loc[:9, "state"], table.loc[10:19, "state"] = "unheard of", None
    table.to_csv("rows.csv", index=False)
    result = CliRunner().invoke(app, ["predict", str(field.export), "rows.csv"])
    printed = pd.read_csv(io.StringIO(result.stdout))
    assert list(printed) == ["row", "prediction", "p_+ve", "p_low", "p_rare"]
    is_right = (printed["prediction"].str.lstrip("'") == table["state"])[table["state"].notna()]
    expected = {"all rows": is_right.mean(), "class (new to the model)": 0}
    expected |= {f"device {k}": v for k, v in is_right.groupby(table["pump"]).mean().items()}
    expected |= {f"class {name}": is_right[table["state"] == name].mean() for name in CLASSES}
    found = {name: score for name, (score,) in scores(result.stderr).items()}
    assert found == pytest.approx(expected, abs=6e-4)
    for unlabelled in table.drop(columns="state"), table.assign(state="to do"):
        unlabelled.to_csv("rows.csv", index=False)
        assert "%" not in command("predict", field.export, "rows.csv", "--out", "p.parquet")


def test_the_servers_own_rows_are_kept_and_scored_beside_the_model_before(field, tmp_path):
    def without_low(seed):
        rows = [field.code.decode(packet) for packet in field.packets(seed)]
        return [field.code.encode(Rows(*(a[r.labels != 1] for a in r))) for r in rows]

    sent = [(f"n{seed}", packet) for seed in range(4) for packet in without_low(seed)]
    arguments = "fit", field.export, write("up.csv", pairs(sent)), "--out", "weekly"
    said = command(*arguments, "--score", field.test)
    first = field.accuracy(field.export), field.accuracy("weekly")
    assert scores(said)["all rows"] == pytest.approx(first, abs=6e-4) and "'low'" in said

    readings(200, 5).to_csv("held.csv", index=False)
    found = scores(command(*arguments, "--with", "held.csv", "--score", field.test))
    assert found["class low"][0] == 0 and found["class low"][1] > 0.9 and "device p7" in found
    model = (tmp_path / "weekly/model.safetensors").read_bytes()
    for more in [], ["--with", "held.csv"]:
        command(*arguments, *more)
        assert (tmp_path / "weekly/model.safetensors").read_bytes() == model

    readings(9, 5).drop(columns="state").to_csv("bare.csv", index=False)
    for flag in "--with", "--score":
        assert "no label" in command(*arguments, flag, "bare.csv", status=2)
        assert "missing.csv" in command(*arguments, flag, "missing.csv", status=2)


def test_a_regression_is_fitted_and_scored_in_its_own_unit(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "onnx", None)
    table = readings(300, 0).query("state != 'rare'").drop(columns="state")
    table = table.assign(hertz=1e9 + table["a"] - table["b"])  # too fine for float32
    table.to_csv("rows.csv", index=False)
    workload = {"name": "file", "path": "rows.csv", "label": "hertz", "node": "pump"}
    workload |= {"task": "regression", "model": "svm"}
    suite = {"workload": workload, "methods": ["subsample"], "keep_models": True}
    daqubench.run(suite, "run", executor="local", quiet=True)
    command("export", "run", "--out", "export")
    said = command(
        *("fit", "export", "export/vectors/samples.bin", "--out", "fitted"),
        *("--with", "rows.csv", "--score", "rows.csv"),
    )
    error = np.sqrt(
        np.square(daqubench.load_model("fitted").predict(table) - table["hertz"]).mean()
    )
    assert error < 0.3 * table["hertz"].std()
    assert float(re.search(r"all rows.* (\S+)", said)[1]) == pytest.approx(error, rel=1e-3)
    table.assign(hertz="to do").to_csv("rows.csv", index=False)
    assert "no score" in command("predict", "fitted", "rows.csv", "--out", "p.csv")
    assert len(pd.read_csv("p.csv")) == len(table)


def test_a_fleet_with_no_sound_row_stores_no_model(field, tmp_path):
    sent = [("faulty", packet) for packet in field.packets(0, lambda x: 1e4 + x)]
    said = command("fit", field.export, write("up.csv", pairs(sent)), "--out", "o", status=2)
    assert "rows of faulty" in said and not (tmp_path / "o").exists()


def test_no_command_loses_an_edit_to_a_file_that_it_wrote(field, tmp_path, monkeypatch):
    """Each file gets bytes of its own that leave it readable, and then its command runs again."""
    monkeypatch.setitem(sys.modules, "onnx", None)
    monkeypatch.setattr("results.plots.style.render", lambda figure, suffix: b"a figure")
    keys = "methods=[subsample]", "workload.model=svm", "seeds=[0]", "keep_models=true"
    run = ["run", field.test, "--label", "state", "--target", 0.9, "--executor", "local"]
    run += [f"--set={key}" for key in keys]
    commands = [
        [*run, "--out", "run"],
        ["rate", "run/suite.yaml", "--out", "rate"],
        ["report", "run"],
        ["export", "run", "--out", "export"],
        ["samples", "export", field.test, "--out", "samples"],
        ["predict", "export", field.test, "--out", "predicted.csv"],
        ["fit", field.export, write("up.csv", pairs(field.sent)), "--out", "fitted"],
    ]

    def files():
        return {path for path in tmp_path.rglob("[!.]*") if path.is_file()}

    for words in commands:
        before = files()
        command(*words)
        edited = set()
        for path in files() - before:
            if path.suffix == ".parquet":
                pq.write_table(pq.read_table(path), path, compression="gzip")
            elif path.suffix != ".safetensors":
                path.write_bytes(path.read_bytes() + b"\n")
            edited.add(path.read_bytes())
        again = [*words, "--set=seeds=[1]"] if words[0] == "run" else words
        CliRunner().invoke(app, list(map(str, again)), catch_exceptions=False)
        assert edited and edited <= {path.read_bytes() for path in files()}, words[0]
