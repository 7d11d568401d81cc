"""`daqubench fit`: the agent in the field. It decodes real payloads, and fits a model to them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from torch import nn

from compressors.coding.seeds import derive_seed
from compressors.errors import NonFiniteError, PayloadError
from compressors.methods.base import Rows
from compressors.options import check_options
from harness.config.settings import Layout, Train, WorkloadSpec
from harness.config.workload_grid import model_component, pick
from harness.display import Display
from harness.errors import RunError
from harness.export.folder import SETTINGS, WITH_C, read_settings
from harness.export.payloads import CHECKSUM_BYTES, FieldCode
from harness.storage import models
from harness.trained.loading import load_model, store_refitted
from harness.training.job import CPU, create_model
from harness.training.learner import Learner
from harness.training.loss import Loss
from harness.training.optimizer import NetworkFit
from results import ResultsError
from workloads.models.estimators import Estimator
from workloads.preparation.arrays import Arrays, ArrayWorkload


def fit(
    folder: Path, payloads: Sequence[Path], out: Path, plugins: Sequence[Path], display: Display
) -> None:
    """Fits the export's kind of model afresh, to the sound payloads alone, and stores it in `out`.

    Raises:
        ResultsError: The folder is no export with C, a file cannot be read, no payload holds a
            row, or `out` is the folder of a run or of an export.
        RunError: Training diverged.
    """
    settings = read_settings(folder)
    if any((out / name).exists() for name in (SETTINGS, "trials.parquet")):
        raise ResultsError(
            f"{out} holds a run or an export, whose model stays. Give another --out."
        )
    model = load_model(folder, plugins=plugins)
    try:
        code = FieldCode.of(settings["method"], model.description) if settings["has_c"] else None
        train = Train(**check_options(Train, settings["train"]))
        layout = Layout(**pick(settings["workload"], Layout) if model.description.is_image else {})
        seed = int(settings["seed"])
    except (KeyError, TypeError, ValueError) as error:
        raise ResultsError(f"{folder / SETTINGS} is damaged ({error}). Export again.") from None
    if code is None:
        raise ResultsError(f"{folder} has no encoder, and so no payloads: only {WITH_C}.")
    rows = _received(code, payloads, display)
    try:
        network = _fitted(models.read(model.path)[0], rows, layout, train, seed)
    except NonFiniteError as error:
        raise RunError(f"training on these payloads diverged: {error}") from None
    store_refitted(model, network, out)
    display.note(f"Stored the model in {out}, for `daqubench predict` and `load_model`.")


def _received(code: FieldCode, paths: Sequence[Path], display: Display) -> Rows:
    pieces, size = [], 0
    for path in {path.resolve(): path for path in paths}.values():
        try:
            with path.open("rb") as file:
                payload = file.read(code.most_bytes)
            pieces.append(code.decode(payload))
            size += len(payload) - CHECKSUM_BYTES
        except OSError as error:
            raise ResultsError(f"{path} cannot be read: {error.strerror}.") from None
        except PayloadError as error:
            display.warn(f"{path} is left out: {error}.")
    if not any(len(piece.x) for piece in pieces):
        raise ResultsError("No payload holds a row. Give files that this export's encoder wrote.")
    rows = Rows(*map(np.concatenate, zip(*pieces, strict=True)))
    display.note(
        f"Decoded {len(rows.x):,} rows from {len(pieces):,} of {len(paths):,} payloads: "
        f"{8 * size:,} bits, and {8 * CHECKSUM_BYTES * len(pieces):,} more in checksums."
    )
    seen = set(rows.labels.tolist())
    names = [name for i, name in enumerate(code.description.class_names or ()) if i not in seen]
    if names:
        more = f" and {len(names) - 5} more" * (len(names) > 5)
        display.warn(f"no payload has the class {', '.join(map(repr, names[:5]))}{more}.")
    return rows


@dataclass
class _Received(ArrayWorkload):
    rows: Rows

    def load(self) -> Arrays:
        return Arrays(self.rows.x, self.rows.labels)


def _fitted(card: models.Card, rows: Rows, layout: Layout, train: Train, seed: int) -> nn.Module:
    """As the agent of a trial does it, from the same start."""
    component = model_component(card.name, card.options, Path.cwd())
    model = create_model(WorkloadSpec(component, component, layout), card.description, seed)
    weights = None if card.class_weights is None else np.array(card.class_weights)
    seed = derive_seed(seed, "fit")
    if isinstance(model, Estimator):
        model.fit(*rows, seed, weights)
        return model
    loss = Loss(_Received(rows), card.description, train.label_smoothing, weights)
    learner = Learner(model, loss, layout, train, CPU)
    weighted = rows._replace(counts=np.sqrt(np.asarray(rows.counts)))
    NetworkFit(learner, train, float(train.lr))(weighted, seed)
    return model
