"""`daqubench fit`, on what a network server delivers, and the scores of `fit` and `predict`."""

import base64
import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import daqubench
from compressors.methods.base import Rows
from harness.cli import app
from harness.display import Display
from harness.export.folder import export, read_settings
from harness.export.payloads import FieldCode
from harness.trained import uplinks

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
    inbox = uplinks.Inbox(lambda payload: field.code.sealed(payload[:-2]) == payload)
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
    inbox = read(field, tmp_path / "in", tmp_path / write("copy.bin", field.sent[0][1]))
    assert [(packet.device, packet.payload) for packet in inbox.packets] == field.sent
    assert len(inbox.repeated) == 1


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
        except daqubench.ResultsError:
            continue
        ours = {p.payload for p in inbox.packets if field.code.sealed(p.payload[:-2]) == p.payload}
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
    monkeypatch.setattr("harness.trained.holdings.MOST_VALUES", 100)
    assert "100 values" in command("fit", field.export, "up.csv", "--out", "o", status=2)
    monkeypatch.setattr(uplinks, "MOST_FILE_BYTES", 100)
    assert "Split it" in command("fit", field.export, "up.csv", "--out", "o", status=2)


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
