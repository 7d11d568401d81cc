"""`daqubench fit`: the agent in the field. It decodes real packets, and fits a model to them."""

import contextlib
import itertools
import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from torch import nn

from compressors.coding.seeds import derive_seed
from compressors.errors import NonFiniteError
from compressors.methods.base import Rows
from compressors.options import check_options
from harness.config.settings import Layout, Train, WorkloadSpec
from harness.config.workload_grid import model_component, pick
from harness.display import Display
from harness.errors import RunError
from harness.export.folder import FITTED, SETTINGS, WITH_C, read_settings
from harness.export.holdings import Holdings
from harness.export.payloads import FieldCode
from harness.storage import models
from harness.storage.run_folder import locked
from harness.trained.loading import SINGLE_MODEL, load_model
from harness.trained.scoring import score_table
from harness.training.job import CPU, create_model
from harness.training.learner import Learner
from harness.training.loss import Loss
from harness.training.optimizer import NetworkFit
from results import ResultsError
from results.files import adopt, require_room, write_files
from workloads.datasets.digits import Digits
from workloads.models.estimators import Estimator
from workloads.models.svm import KernelMachine

_USUAL_EXACT_ROWS, _PROBED_ROWS = 10_000, 2400
# In the time that libsvm spends on one feature: a kernel's overhead, and a row on landmarks.
_KERNEL_WORK, _LANDMARKS_WORK = 30, 250_000


def fit(
    folder: Path,
    inputs: Sequence[Path],
    out: Path,
    plugins: Sequence[Path],
    display: Display,
    *,
    held: Path | None = None,
    scored: Path | None = None,
) -> None:
    """Fits the export's kind of model afresh, to all that `folder`, `out` and the inputs hold.

    Args:
        folder: An export, or an earlier fit.
        inputs: Logs, tables, payloads, and folders of them.
        out: Where the model and the packets are kept.
        plugins: The files that define a plugin's model.
        display: Is told what came from which device, and the scores.
        held: Labelled rows to learn from too.
        scored: Labelled rows on which to score this model and the one before.

    Raises:
        ResultsError: The folder has no encoder, a file cannot be read, no packet holds a sound
            row, or `out` holds something else.
        DataError: `held` or `scored` does not fit the model.
        RunError: Training diverged.
    """
    settings = read_settings(folder)
    if any((out / name).exists() for name in (SETTINGS, "trials.parquet")):
        raise ResultsError(f"{out} holds a run or an export. Give another --out.")
    model, earlier = load_model(folder, plugins=plugins), _earlier_model(out)
    code = FieldCode.stored(settings, model.description)
    if code is None:
        raise ResultsError(f"{folder} has no encoder, and so no payloads: only {WITH_C}.")
    tables = {}
    if scored:
        before = load_model(out) if earlier else model
        tables["earlier"] = before.predict_table(scored, labelled=True)
        if not score_table(tables, model.description):
            raise ResultsError(f"{scored} has no label that the model knows, so it gives no score.")

    holdings = Holdings(code, display)
    for place in dict.fromkeys([folder.resolve(), out.resolve()]):
        if (place / FITTED).exists():
            holdings.restore(place)
    holdings.receive(inputs)
    if held:
        holdings.hold(held)
    card = models.read(model.path)[0]
    network = _fitted(card, holdings.sound_rows(), settings)
    if settings["workload"].get("pilot") and holdings.held.empty:
        display.warn("the plan also learnt from a pilot's rows. Give them with --with.")

    files = holdings.files() | {SINGLE_MODEL: models.encode(card, network)}
    files[FITTED], kept = json.dumps(settings, indent=1).encode(), ""
    if earlier and earlier != files[SINGLE_MODEL]:
        names = (f"earlier/model-{number}.safetensors" for number in itertools.count(1))
        name = next(name for name in names if not (out / name).exists())
        files[name], kept = earlier, f" The one before is {out / name}."
    with locked(out):
        if _earlier_model(out) != earlier:
            raise ResultsError(f"Another fit has changed {out} meanwhile. Run this one again.")
        write_files(out, files, "fit", warn=display.warn if (out / FITTED).exists() else None)
    display.note(f"Stored the model in {out}, for `daqubench predict` and `export`.{kept}")
    if scored:
        tables["new"] = load_model(out).predict_table(scored, labelled=True)
        display.note(score_table(tables, model.description))


def _earlier_model(out: Path) -> bytes | None:
    """The file of the model that was fitted there before. A stranger's is refused."""
    path = out / SINGLE_MODEL
    if not path.exists():
        return None
    if not (out / FITTED).exists():
        with contextlib.suppress(ResultsError):
            if models.read(path)[0].format < 3:  # That release's fit wrote this one file.
                adopt(out, SINGLE_MODEL, "fit")
        require_room(out, [SINGLE_MODEL], "fit")
    return path.read_bytes()


def _fitted(card: models.Card, rows: Rows, settings: Mapping[str, Any]) -> nn.Module:
    """The model that the exported trial's agent would fit to these rows, from the same start."""
    try:
        layout = Layout(**pick(settings["workload"], Layout) if card.description.is_image else {})
        train, seed = Train(**check_options(Train, settings["train"])), int(settings["seed"])
    except (KeyError, TypeError, ValueError) as error:
        raise ResultsError(f"The export is damaged ({error}). Export again.") from None
    component = model_component(card.name, card.options, Path.cwd())
    model = create_model(WorkloadSpec(component, component, layout), card.description, seed)
    weights = None if card.class_weights is None else np.array(card.class_weights)
    if isinstance(model, KernelMachine) and _hinge_is_quicker(model, rows, seed):
        model.exact_rows = len(rows.x)
    if isinstance(model, Estimator):
        model.fit(*rows, derive_seed(seed, "fit"), weights)
        return model
    # A loss takes only `losses` from its workload, and those of any built-in data set are alike.
    loss = Loss(Digits(), card.description, train.label_smoothing, weights)
    learn = NetworkFit(Learner(model, loss, layout, train, CPU), train, float(train.lr))
    try:
        learn(rows._replace(counts=np.sqrt(np.asarray(rows.counts))), derive_seed(seed, "fit"))
    except NonFiniteError as error:
        raise RunError(f"training on these payloads diverged: {error}") from None
    return model


def _hinge_is_quicker(model: KernelMachine, rows: Rows, seed: int) -> bool:
    """Whether it pays to keep the plan's own loss on more rows than a trial would keep it for."""
    if model.loss != "hinge" or not _USUAL_EXACT_ROWS <= model.exact_rows < len(rows.x):
        return False
    order, found = np.random.default_rng(seed).permutation(len(rows.x)), []
    for few in order[: _PROBED_ROWS // 4], order[:_PROBED_ROWS]:
        model.fit(rows.x[few], rows.labels[few], None, seed)
        found.append(int(model.sizes.sum()) + 1)
    # libsvm's time for a row follows the support vectors, which grow as a power of the rows.
    vectors = found[1] * (len(order) / _PROBED_ROWS) ** math.log(found[1] / found[0], 4)
    return vectors * (rows.x[0].size + _KERNEL_WORK) < _LANDMARKS_WORK
