"""How the time of `daqubench fit` grows with the packets in a network server's log.

Run it as `python -m benchmarks.fit`. It counts the processor time of the whole command, with an
`svm`, and that of all its work but the model's own learning. Each packet has eight rows of twelve
features, and each device sends ten.
"""

import base64
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import daqubench
from compressors.methods.base import Rows
from harness.display import Display
from harness.export.folder import export, read_settings
from harness.export.holdings import Holdings
from harness.export.payloads import FieldCode

CLASSES, FEATURES, ROWS = 6, 12, 8
rng = np.random.default_rng(0)
CENTRES = rng.normal(size=(CLASSES, FEATURES))


def drawn(count: int) -> tuple[np.ndarray, np.ndarray]:
    labels = rng.integers(CLASSES, size=count)
    return CENTRES[labels] + rng.normal(size=(count, FEATURES)), labels


def exported(folder: Path) -> FieldCode:
    x, labels = drawn(1000)
    pd.DataFrame(x).add_prefix("x").assign(label=labels).to_parquet(folder / "rows.parquet")
    workload = {"name": "file", "path": folder / "rows.parquet", "label": "label", "model": "svm"}
    suite = {"workload": workload, "methods": ["subsample"], "keep_models": True}
    daqubench.run(suite, folder / "run", executor="local", quiet=True)
    export(folder / "run", folder / "export", None, None, Display())
    description = daqubench.load_model(folder / "export").description
    code = FieldCode.stored(read_settings(folder / "export"), description)
    assert code is not None
    return code


def log(code: FieldCode, packets: int) -> str:
    lines = []
    for number in range(packets):
        x, labels = drawn(ROWS)
        rows = Rows((x - code.description.mean) / code.description.std, labels, None)
        uplink = {"frm_payload": base64.b64encode(code.encode(rows)).decode()}
        ids = {"device_id": f"node{number // 10}"}
        lines.append(json.dumps({"end_device_ids": ids, "uplink_message": uplink}))
    return "\n".join(lines)


def whole_command(code: FieldCode, path: Path) -> float:
    words = "fit", path.with_name("export"), path, "--out", path.with_suffix("")
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run([sys.executable, "-m", "daqubench", *words], check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def all_but_learning(code: FieldCode, path: Path) -> float:
    began, holdings = time.process_time(), Holdings(code, Display())
    holdings.receive([path])
    holdings.sound_rows()
    holdings.files()
    return time.process_time() - began


def main() -> None:
    print("| Work | Packets | Seconds | Against a tenth of them |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        code = exported(Path(folder))
        for work, fewest in (whole_command, 100), (all_but_learning, 1000):
            times: list[float] = []
            for packets in fewest, 10 * fewest, 100 * fewest:
                path = Path(folder, f"{packets}.jsonl")
                path.write_text(log(code, packets))
                times.append(work(code, path))
                ratio = f"{times[-1] / times[-2]:.1f}×" if times[1:] else ""
                name = work.__name__.replace("_", " ").capitalize()
                print(f"| {name} | {packets:,} | {times[-1]:.2f} | {ratio} |", flush=True)


if __name__ == "__main__":
    main()
