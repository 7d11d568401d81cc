"""The files for a node: C sources, the run's constants, test vectors and an Arduino library."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from compressors.coding.short import LIMIT
from compressors.data.rounded import LABEL_OCTAVES
from compressors.methods.base import Rows
from compressors.methods.summaries import Subsample
from harness.export.payloads import FieldCode
from harness.export.predictor import model_constants
from workloads.base import Description
from workloads.front_ends.transforms import ENERGY_FLOOR, Dct, Spectral, Spectrogram
from workloads.front_ends.workload import front_end_of, input_description
from workloads.preparation.augmentation import normalize
from workloads.preparation.ranges import Ranges, steps_of

_SOURCES = Path(__file__).with_name("c")
_ROW_BYTES = 20 << 10  # for the rows that `prototypes` clusters, unless its centres need more
_LARGEST = float(np.finfo(np.float32).max)
_UNLIMITED = 0xFFFFFFFF
_USUAL_PACKET = 51  # bytes, at LoRaWAN's slowest rates in Europe
_MODEL_TITLE = "The model of `daqubench export`, for daqu_predict. daqu.h describes the call."


def firmware_files(
    description: Description, code: FieldCode | None, network: nn.Module | None = None
) -> dict[str, bytes]:
    """By name. There are none if neither the method nor the model has C."""
    model = None
    if network is not None:
        model = model_constants(network, math.prod(description.sample_shape))
    if not code and not model:
        return {}
    parts = ["opening.c", "front_end.c", "recipe.c"]
    if code:
        parts += ["coder.c", "node.c", "packets.c"]
    files = {
        "daqu.c": _joined(*parts),
        "daqu.h": _joined("daqu.h"),
        "daqu_config.h": _config(description, code, predicts=bool(model)),
    }
    if model:
        files["daqu_predict.c"] = _section(_MODEL_TITLE, model) + _joined("predict.c")
    files |= {f"arduino/daqu/src/{name}": content for name, content in files.items()}
    files["arduino/daqu/library.properties"] = _joined("library.properties")
    files["arduino/daqu/examples/Node/Node.ino"] = _joined("Node.ino")
    files["encode.c"] = _joined("encode.c")
    return files | (_vectors(code) if code else {})


def _joined(*names: str) -> bytes:
    return b"\n".join((_SOURCES / name).read_bytes() for name in names)


def packet_bytes(code: FieldCode) -> int:
    return code.method.packet_bytes or _USUAL_PACKET


def rows_held(code: FieldCode) -> int:
    """How many rows a node keeps. Beyond that, `prototypes` merges neighbours as it goes."""
    if isinstance(code.method, Subsample) or code.method.per_class == 1:
        return code.most_rows
    fitting = _ROW_BYTES // (4 * math.prod(code.description.sample_shape) + 20)
    return min(max(fitting, 2 * code.most_rows), 16 * code.most_rows)


def _config(described: Description, code: FieldCode | None, predicts: bool) -> bytes:
    given = input_description(described)
    shape = given.sample_shape if len(given.sample_shape) > 1 else (1, *given.sample_shape)
    yours: dict[str, Any] = {"READING": _reading_type(given)}
    if code:
        yours |= {"ROWS": rows_held(code), "PACKET_BYTES": packet_bytes(code)}
    samples: dict[str, Any] = {
        "CHANNELS": shape[0],
        "HEIGHT": math.prod(shape[1:-1]),
        "LENGTH": shape[-1],
        "PADDED": bool((given.encoding or {}).get("padded")),
        "CLASSES": described.classes or 0,
    }
    if described.class_names:
        samples["CLASS_NAMES"] = [*map(_text, described.class_names)]
    else:
        samples |= {"LABEL_MEAN": described.label_mean, "LABEL_STD": described.label_std}
        samples["LABEL"] = "double" if described.label_offset else "float"
        samples["LABEL_OFFSET"] = (
            _doubles(described.label_offset)[0] if described.label_offset else 0
        )
    features = {
        "FEATURES": math.prod(described.sample_shape),
        "MEAN": _runs(described.mean, described.sample_shape),
        "STD": _runs(described.std, described.sample_shape),
        "PREDICTS": predicts,
    }
    sections = (
        _section(
            "Written by `daqubench export`. You may set these, as README.md says.", yours, True
        ),
        _section("A sample and its label. From here on, the agent relies on every value.", samples),
        _section("The way to features.", _recipe(given) | _front_end(described) | features),
        _section("The message.", _message(code) if code else {"METHOD": 0}),
    )
    return b"".join(sections)


def _recipe(given: Description) -> dict[str, Any]:
    """What is done to a sample's values before the front end, if anything is."""
    shape, steps = given.sample_shape, steps_of(given)
    fills: list[float] = []
    marks = []
    for entry in (given.encoding or {}).get("columns", ()):
        if isinstance(entry, Mapping):
            width = len(entry["values"]) if "values" in entry else math.prod(entry["shape"])
            own = entry.get("missing_values", ()) if "values" not in entry else ()
            marks += [(len(fills) + place, float(mark)) for place in range(width) for mark in own]
            fills += [*np.broadcast_to(np.array(entry.get("fill"), float).ravel(), width)]
    fills_gaps = not np.isnan(fills).all()
    if not (steps or marks or fills_gaps):
        return {}
    is_companded, median, spread, offset, low, high = steps or (0, 0, 0, 0, -_LARGEST, _LARGEST)
    exact = {
        "MEDIANS": _runs(median, shape),
        "OFFSETS": _runs(offset, shape),
        "FILLS": np.nan_to_num(fills or [0.0]),
    }
    if given.offsets:
        exact = {name: _doubles(values) for name, values in exact.items()}
    marked, values = zip(*marks or [(math.prod(shape), 0.0)], strict=True)  # C has no empty array.
    return exact | {
        "EXACT_FLOAT": "double" if given.offsets else "float",
        "SPREADS": _runs(is_companded * spread, shape),
        "LOWS": _runs(low, shape),
        "HIGHS": _runs(high, shape),
        "FILLS_GAPS": fills_gaps,
        "MARKED_COLUMNS": marked,
        "MARKS": values,
    }


def _doubles(values: Any) -> Any:
    return [f"({value:.17e})" for value in np.ravel(values)]


def _message(code: FieldCode) -> dict[str, Any]:
    method = code.method
    message: dict[str, Any] = {"METHOD": f"DAQU_{type(method).__name__.upper()}"}
    if isinstance(method, Subsample):
        message |= {"BALANCED": method.balanced, "COUNTS": "DAQU_UNCOUNTED"}
    else:
        counts = method.counts.upper() if method.is_counted else "UNCOUNTED"
        message |= {"PER_CLASS": method.per_class, "COUNTS": f"DAQU_{counts}"}
        message["SQRT"] = method.allocation == "sqrt"
    return message | {
        "BUDGET_BYTES": min(method.budget_bytes or _UNLIMITED, _UNLIMITED),
        "BUDGET_PACKETS": min(method.most_packets, _UNLIMITED),
        "STEP": float(code.codec.step),
        "OCTAVES": code.codec.octaves,
        "LABEL_OCTAVES": LABEL_OCTAVES,
        "LEVEL_LIMIT": LIMIT,
        "SETTINGS": f"0x{code.digest:04X}u",
    }


def _reading_type(given: Description) -> str:
    bits = (given.encoding or {}).get("bits")
    if given.is_image:
        return "uint8_t"
    if not bits:
        return "double" if given.offsets else "float"
    return "int16_t" if bits <= 16 else "int32_t"


def _front_end(description: Description) -> dict[str, Any]:
    if description.front_end is None:
        return {"FRONT_END": "DAQU_NONE"}
    front = front_end_of(description)
    values: dict[str, Any] = {"FRONT_END": f"DAQU_{front.name.upper()}"}
    values |= {"INPUT_MEAN": front.mean.tolist(), "INPUT_STD": front.std.tolist()}
    if isinstance(front, Spectral):
        values |= {"WINDOW": front.window, "FRAMES": front.frames, "HOPS": front.hops}
        values |= {"BAND_COUNT": front.bands, "EDGES": front.edges.tolist()}
        values |= {"ENERGY_FLOOR": ENERGY_FLOOR, "RELATIVE": front.options.get("relative", False)}
    plane = None
    if isinstance(front, Dct):
        plane = (front.shape[1], front.keep) if len(front.shape) == 3 else (1, 1), front.keep
    elif isinstance(front, Spectrogram) and front.keep:
        plane = (front.bands, front.keep[0]), front.keep[1]
    if plane:
        (height, rows), columns = plane
        values |= {"PLANE_ROWS": height, "KEEP_ROWS": rows, "KEEP_COLUMNS": columns}
    return values


def _runs(values: Any, shape: tuple[int, ...]) -> np.ndarray:
    """One value for each run of features that share it, in runs of equal length."""
    for axis in range(len(shape) + 1):
        runs = np.broadcast_to(values, shape).reshape(math.prod(shape[:axis]), -1)
        if (runs == runs[:, :1]).all():
            break
    return runs[:, 0].astype(np.float64)


def _text(name: str) -> str:
    """A C string. All but letters, digits and a few signs are escapes, so no name becomes code."""
    plain = set(b" _-+.,:abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789")
    encoded = name.encode(errors="replace")
    return '"' + "".join(chr(b) if b in plain else f"\\{b:03o}" for b in encoded) + '"'


def _section(title: str, values: Mapping[str, Any], are_defaults: bool = False) -> bytes:
    lines = [f"/* {title} */"]
    for name, value in values.items():
        items = [*map(_literal, np.ravel(np.array(value, object)))]
        text = ", \\\n    ".join(", ".join(items[i : i + 5]) for i in range(0, len(items), 5))
        if np.ndim(value):
            text = f"{{ \\\n    {text}}}"
        line = f"#define DAQU_{name} {text}"
        lines.append(f"#ifndef DAQU_{name}\n{line}\n#endif" if are_defaults else line)
    return "\n".join([*lines, "\n"]).encode("ascii")


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return value
    text = (
        f"{np.float32(value):.8e}f" if isinstance(value, float | np.floating) else str(int(value))
    )
    return f"({text})" if value < 0 else text


def features_of(samples: np.ndarray, description: Description) -> np.ndarray:
    """What the agent's model takes, from samples as stored."""
    x = torch.from_numpy(samples)
    if description.front_end:
        x = front_end_of(description)(x.double())
    return normalize(x, description).numpy()


def _vectors(code: FieldCode) -> dict[str, bytes]:
    """Made-up rows, few enough for a node to send them all, so that no draw decides the bytes."""
    described, given = code.description, input_description(code.description)
    rng = np.random.default_rng(0)
    labels = np.arange(min(code.most_rows, 24)) % (described.classes or 1)
    if described.classes is None:
        labels = rng.normal(described.label_mean, described.label_std, len(labels)).astype("f4")

    # Of several draws, take the one whose levels rounding errors are least likely to change.
    samples, prepared = [], []
    for _ in labels[:3]:
        drawn = given.mean + given.std * rng.normal(size=(32, *given.sample_shape))
        if "int" in _reading_type(given):
            limits = np.iinfo(_reading_type(given).removesuffix("_t"))
            drawn = np.rint(drawn).clip(limits.min, min(limits.max, 1 << 30))
        drawn = Ranges(limits=given.limits).apply(drawn)
        features = features_of(drawn, described)
        steps = features / code.codec.step
        best = np.abs(steps - np.rint(steps)).reshape(32, -1).max(1).argmin()
        samples.append(drawn[best])
        prepared.append(features[best])
    few = Rows(np.stack(prepared), labels[:3], np.ones(len(samples), np.int64))
    features = rng.normal(size=(len(labels), *described.sample_shape)).astype(np.float32)
    counts = rng.integers(1, 100, len(labels))
    return {
        "vectors/samples.csv": sample_lines(np.stack(samples), labels[:3], given),
        "vectors/samples.bin": code.encode(few),
        "vectors/features.csv": _lines(
            labels + np.float64(described.label_offset), counts, features
        ),
        "vectors/features.bin": code.encode(Rows(features, labels, counts)),
    }


def sample_lines(samples: np.ndarray, labels: np.ndarray, given: Description) -> bytes:
    """The desk encoder's input, in the data's own units, from samples and labels as stored."""
    steps = steps_of(given)
    if steps:
        samples = samples + steps.offset
        expanded = steps.median + steps.spread * np.sinh(samples * steps.is_companded)
        samples = np.where(steps.is_companded, expanded, samples)
    if "int" in _reading_type(given):
        samples = np.rint(samples).astype(np.int64)
    return _lines(labels + np.float64(given.label_offset), samples)


def _lines(*blocks: np.ndarray) -> bytes:
    cells = np.column_stack([block.reshape(len(block), -1).astype(str) for block in blocks])
    return "".join(",".join(row) + "\n" for row in cells.tolist()).encode()
