"""A trained network, with all that stands between it and a user's rows."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import nn

from workloads.base import DataError, Description
from workloads.front_ends.workload import front_end_of, input_description
from workloads.models.pretrained import HfSentences
from workloads.models.shapes import class_logits, logits_of
from workloads.new_rows import Rows, labels_of, read_rows
from workloads.preparation.ranges import steps_of

_BATCH = 256


class TrainedModel(nn.Module):
    """What `load_model` gives: a model that prepares rows itself, just as training did.

    Rows come as the data had them, not normalized: a DataFrame with the table's columns, files (a
    path, a folder, a pattern or a list), a list of texts, or an array or a tensor of samples. The
    readings of a recording give an answer for each window. `torch.export.export(model, (samples,))`
    traces it, unless it has a tokenizer.

    Its file holds no pickle. The metadata key `daqubench` has JSON with the `format` (3), the
    model's options, the data's description and a `checksum`: the SHA-256 of the file with 64 zeros
    in that place. A file of format 1 gives class names, whatever type the labels had.

    Attributes:
        network: The bare model, which takes `(x − mean) / std`, where x is a sample after any
            front end. The file has its `state_dict`.
        description: That of the training data, after any front end.
        input_shape: That of one sample, before any front end.
        path: The safetensors file, which a suite's `weights` takes.
    """

    mean: torch.Tensor
    std: torch.Tensor

    def __init__(self, network: nn.Module, description: Description, path: Path) -> None:
        super().__init__()
        self.network, self.description, self.path = network, description, path
        self.front_end = front_end_of(description) if description.front_end else None
        self._inputs = input_description(description)
        self.input_shape = self._inputs.sample_shape
        self._steps = steps_of(self._inputs)
        self.register_buffer("mean", torch.tensor(description.mean))
        self.register_buffer("std", torch.tensor(description.std))

    @property
    def class_names(self) -> tuple[str, ...] | None:
        """In the order of the outputs. None for regression."""
        return self.description.class_names

    def forward(self, rows: Any) -> torch.Tensor:
        """A logit for each class or, for regression, the value in the label's own unit.

        Gradients reach a tensor of samples, and `torch.export` can trace this call on one.
        """
        is_traced = torch.compiler.is_compiling() or torch.jit.is_tracing()
        if isinstance(rows, torch.Tensor) and (is_traced or rows.requires_grad):
            if not is_traced:
                self._read(rows)  # for its checks
            if self._inputs.is_image and rows.dim() == 4 and rows.shape[1:] != self.input_shape:
                rows = rows.permute(0, 3, 1, 2)
            samples = self._in_range(rows.reshape(rows.shape[0], *self.input_shape))
        else:
            samples = torch.tensor(self._read(rows).samples)
        return self._with_offset(self.from_samples(samples))

    def predict(self, rows: Any) -> np.ndarray:
        """The likeliest class of each sample, or a regression's value.

        Args:
            rows: In any form that the class describes.

        Returns:
            One value a sample. Classes have the type that the training labels had.

        Raises:
            DataError: The rows do not fit the model, or a file cannot be read.
        """
        return self._decisions(self._outputs(rows)[0])

    def predict_proba(self, rows: Any) -> np.ndarray:
        """The probability of each class.

        Args:
            rows: In any form that the class describes.

        Returns:
            A row a sample, and a column for each of `class_names`.

        Raises:
            DataError: The model is a regression, or the rows do not fit it.
        """
        if self.class_names is None:
            raise DataError("a regression has no probabilities. Use `predict`.")
        return self._outputs(rows)[0].softmax(1).numpy()

    def predict_table(self, rows: Any, *, labelled: bool = False) -> pd.DataFrame:
        """Predictions, with where each is from. `daqubench predict` writes this table.

        Args:
            rows: In any form that the class describes.
            labelled: Whether to add the rows' own `device` and `label`, where they have any. A
                class is given by its place in `class_names`, or by −1 if training lacked it.

        Returns:
            A row a sample: its row or file, or a window's node, rows and time; then `prediction`;
            then `p_NAME`, the probability of each class.

        Raises:
            DataError: The rows do not fit the model, or a file cannot be read.
        """
        outputs, table = self._outputs(rows, labelled)
        table["prediction"] = self._decisions(outputs)
        if self.class_names is None:
            return table
        names = [f"p_{name}" for name in self.class_names]
        return table.join(pd.DataFrame(outputs.softmax(1).numpy(), columns=names))

    def _read(self, rows: Any, labelled: bool = False) -> Rows:
        any_length = bool(tokenizing_parts(self))
        read = read_rows(self._inputs, rows, any_length=any_length, labelled=labelled)
        for warning in read.warnings:
            warnings.warn(warning, stacklevel=4)
        return read

    def _in_range(self, x: torch.Tensor) -> torch.Tensor:
        """The samples after what `read_rows` does to numbers, in a form that can be traced."""
        if self._steps is None:
            return x
        dtype = x.dtype if x.is_floating_point() else None
        steps = (torch.tensor(step, dtype=dtype, device=x.device) for step in self._steps)
        is_companded, median, spread, offset, low, high = steps
        companded = torch.where(is_companded > 0, torch.asinh((x - median) / spread), x)
        limited = (companded - offset).clamp(low, high)
        if (self._inputs.encoding or {}).get("padded"):  # The zeros that end a clip stay zeros.
            return limited * (x.abs().sum(1, keepdim=True).flip(2).cumsum(2).flip(2) > 0)
        return limited

    def _with_offset(self, outputs: torch.Tensor) -> torch.Tensor:
        """The outputs in the label's own unit, in float64 if float32 would blur them there."""
        offset = self.description.label_offset
        return outputs.double() + offset if offset else outputs

    def from_samples(self, x: torch.Tensor) -> torch.Tensor:
        """The outputs for samples as training stored them, unchecked and with no label offset."""
        description, x = self.description, x.to(self.mean.device)
        if self.front_end is not None:
            # As in training, but for ONNX, whose runtimes seldom have float64.
            x = self.front_end(x.float() if torch.onnx.is_in_onnx_export() else x.double())
        x = x.long() if description.vocabulary else (x.to(self.mean.dtype) - self.mean) / self.std
        layout = torch.channels_last if x.dim() == 4 else torch.contiguous_format
        outputs = logits_of(self.network(x.contiguous(memory_format=layout)))
        if description.classes is None:
            return outputs.reshape(x.shape[0]) * description.label_std + description.label_mean
        # A model may have spare outputs, for which no class stands.
        return class_logits(outputs, description.classes)[:, : description.classes]

    @torch.no_grad()
    def _outputs(self, rows: Any, labelled: bool = False) -> tuple[torch.Tensor, pd.DataFrame]:
        """The outputs, and a table of where each sample is from."""
        classes = self.description.classes
        outputs, tables = [torch.zeros((0, classes) if classes else 0)], []
        for piece in self._pieces(rows):
            read = self._read(piece, labelled)
            known = {"device": read.nodes, "label": read.labels} if labelled else {}
            tables.append(read.index.assign(**known))
            for start in range(0, len(read.samples), _BATCH):
                batch = torch.tensor(read.samples[start : start + _BATCH])
                outputs.append(self.from_samples(batch).cpu())
        joined = torch.cat(outputs)
        count = int((~joined.isfinite()).reshape(-1, classes or 1).any(1).sum())
        if count:
            cause = "the outputs are not finite. Look for values far beyond those of training."
            warnings.warn(f"{count:,} predictions mean nothing, as {cause}", stacklevel=3)
        return self._with_offset(joined), pd.concat(tables, ignore_index=True)

    def _pieces(self, rows: Any) -> list[Any]:
        """The rows whole, or image files in batches, since all may not fit in memory."""
        is_list = isinstance(rows, list | tuple) or getattr(rows, "ndim", None) == 1
        files = list(rows) if is_list and self._inputs.is_image else []
        if files and all(isinstance(file, str | os.PathLike) for file in files):
            return [files[start : start + _BATCH] for start in range(0, len(files), _BATCH)]
        return [rows]

    def _decisions(self, outputs: torch.Tensor) -> np.ndarray:
        labels = labels_of(self.description)
        return outputs.numpy() if labels is None else labels[outputs.argmax(1).numpy()]


def tokenizing_parts(model: nn.Module) -> list[HfSentences]:
    return [part for part in model.modules() if isinstance(part, HfSentences)]
