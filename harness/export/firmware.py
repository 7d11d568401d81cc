"""The files for a node: the C source, a header with the run's constants, and test vectors."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import torch

from compressors.coding.short import LIMIT
from compressors.data.rounded import LABEL_OCTAVES
from compressors.methods.base import Rows
from compressors.methods.summaries import Subsample
from harness.export.payloads import FieldCode
from workloads.base import Description
from workloads.front_ends.transforms import ENERGY_FLOOR, Dct, Spectral, Spectrogram
from workloads.front_ends.workload import front_end_of, input_description
from workloads.preparation.augmentation import normalize

_SOURCES = Path(__file__).with_name("c")
_ROW_BYTES = 20 << 10  # for the rows that `prototypes` clusters, unless its centres need more
FILES = (
    *("daqu.c", "daqu.h", "daqu_config.h", "encode.c"),
    *("vectors/samples.csv", "vectors/samples.bin", "vectors/features.csv", "vectors/features.bin"),
)


def firmware_files(code: FieldCode) -> dict[str, bytes]:
    """By the names in `FILES`."""
    parts = ("opening.c", "coder.c", "front_end.c", "node.c")
    source = b"\n".join((_SOURCES / name).read_bytes() for name in parts)
    header, program = ((_SOURCES / name).read_bytes() for name in ("daqu.h", "encode.c"))
    contents = source, header, _config(code).encode("ascii"), program, *_vectors(code)
    return dict(zip(FILES, contents, strict=True))


def rows_held(code: FieldCode) -> int:
    """How many rows a node keeps. Beyond that, `prototypes` merges neighbours as it goes."""
    if isinstance(code.method, Subsample) or code.method.per_class == 1:
        return code.most_rows
    fitting = _ROW_BYTES // (4 * math.prod(code.description.sample_shape) + 16)
    return min(max(fitting, 2 * code.most_rows), 16 * code.most_rows)


def _config(code: FieldCode) -> str:
    described, given, method = code.description, input_description(code.description), code.method
    shape = given.sample_shape if len(given.sample_shape) > 1 else (1, *given.sample_shape)
    samples = {
        "CHANNELS": shape[0],
        "HEIGHT": math.prod(shape[1:-1]),
        "LENGTH": shape[-1],
        "PADDED": bool((given.encoding or {}).get("padded")),
        "CLASSES": described.classes or 0,
    }
    labels: dict[str, Any] = {"LABEL_MEAN": described.label_mean, "LABEL_STD": described.label_std}
    if described.class_names:
        labels = {"CLASS_NAMES": [*map(_text, described.class_names)]}
    features = {
        "FEATURES": math.prod(described.sample_shape),
        "MEAN": _runs(described.mean, described.sample_shape),
        "STD": _runs(described.std, described.sample_shape),
    }
    message: dict[str, Any] = {"METHOD": f"DAQU_{type(method).__name__.upper()}"}
    if isinstance(method, Subsample):
        message |= {"BALANCED": method.balanced, "COUNTS": "DAQU_UNCOUNTED"}
    else:
        counts = method.counts.upper() if method.is_counted else "UNCOUNTED"
        message |= {"PER_CLASS": method.per_class, "COUNTS": f"DAQU_{counts}"}
    message |= {
        "STEP": float(code.codec.step),
        "OCTAVES": code.codec.octaves,
        "LABEL_OCTAVES": LABEL_OCTAVES,
        "LEVEL_LIMIT": LIMIT,
        "SETTINGS": f"0x{code.digest:04X}u",
    }
    yours = {"READING": _reading_type(given), "ROWS": rows_held(code)}
    sections = {
        "Written by `daqubench export`. You may set these two, as README.md says.": [
            f"#ifndef DAQU_{name}\n{_define(name, value)}\n#endif" for name, value in yours.items()
        ],
        "A sample and its label. From here on, the agent relies on every value.": samples | labels,
        "The front end, and the normalization of its output.": _front_end(described) | features,
        "The message.": message,
    }
    return "\n".join(
        f"/* {title} */\n"
        + "\n".join(map(_define, part, part.values()) if isinstance(part, dict) else part)
        + "\n"
        for title, part in sections.items()
    )


def _reading_type(given: Description) -> str:
    bits = (given.encoding or {}).get("bits")
    if given.is_image or not bits:
        return "uint8_t" if given.is_image else "float"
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


def _runs(values: np.ndarray, shape: tuple[int, ...]) -> list[float]:
    """One value for each run of features that share it, in runs of equal length."""
    for axis in range(len(shape) + 1):
        runs = np.broadcast_to(values, shape).reshape(math.prod(shape[:axis]), -1)
        if (runs == runs[:, :1]).all():
            break
    return runs[:, 0].astype(np.float32).tolist()


def _text(name: str) -> str:
    """A C string. All but letters, digits and a few signs are escapes, so no name becomes code."""
    plain = set(b" _-+.,:abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789")
    encoded = name.encode(errors="replace")
    return '"' + "".join(chr(b) if b in plain else f"\\{b:03o}" for b in encoded) + '"'


def _define(name: str, value: Any) -> str:
    if not isinstance(value, list):
        return f"#define DAQU_{name} {_literal(value)}"
    lines = (", ".join(map(_literal, value[i : i + 5])) for i in range(0, len(value), 5))
    return f"#define DAQU_{name} {{ \\\n    " + ", \\\n    ".join(lines) + "}"


def _literal(value: Any) -> str:
    if isinstance(value, str):
        return value
    text = f"{np.float32(value):.8e}f" if isinstance(value, float) else str(int(value))
    return f"({text})" if value < 0 else text


def features_of(samples: np.ndarray, description: Description) -> np.ndarray:
    """What the agent's model takes, from samples as stored."""
    x = torch.from_numpy(samples)
    if description.front_end:
        x = front_end_of(description)(x.double())
    return normalize(x, description).numpy()


def _vectors(code: FieldCode) -> Iterable[bytes]:
    """Made-up rows, few enough for a node to send them all, so that no draw decides the bytes."""
    described, given = code.description, input_description(code.description)
    rng = np.random.default_rng(0)
    labels = np.arange(min(code.most_rows, 24)) % (described.classes or 1)
    if described.classes is None:
        labels = rng.normal(described.label_mean, described.label_std, len(labels)).astype("f4")

    # Of several draws, take the one whose levels rounding errors are least likely to change.
    samples = []
    for _ in labels[:3]:
        drawn = given.mean + given.std * rng.normal(size=(32, *given.sample_shape))
        if _reading_type(given) != "float":
            limits = np.iinfo(_reading_type(given).removesuffix("_t"))
            drawn = np.rint(drawn).clip(limits.min, min(limits.max, 1 << 30))
        steps = features_of(drawn := drawn.astype(np.float32), described) / code.codec.step
        samples.append(drawn[np.abs(steps - np.rint(steps)).reshape(32, -1).max(1).argmin()])
    x, first = np.stack(samples), labels[:3]
    yield _csv(first, x)
    yield code.encode(Rows(features_of(x, described), first, np.ones(len(x), np.int64)))

    features = rng.normal(size=(len(labels), *described.sample_shape)).astype(np.float32)
    counts = rng.integers(1, 100, len(labels))
    yield _csv(labels, counts, features)
    yield code.encode(Rows(features, labels, counts))


def _csv(*blocks: np.ndarray) -> bytes:
    rows = np.column_stack([block.reshape(len(block), -1).astype(np.float64) for block in blocks])
    return "".join(",".join(f"{value:.9g}" for value in row) + "\n" for row in rows).encode()
