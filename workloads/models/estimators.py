"""What the models share that are fitted to a set of samples, with no gradients.

scikit-learn fits all but least squares, and is imported late. What it finds is kept as buffers and
evaluated in torch, so they are stored and exported as a network is, with no pickle.
"""

import math
import warnings
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from workloads.base import Description
from workloads.models.shapes import output_count, refuse_tokens

Fitted = dict[str, Any]  # arrays by name

_LEAST_LOGIT = math.log(1e-5)  # also that of a class that no row had


class Estimator(nn.Module, ABC):
    """A model with no parameters. It gives what a network would: logits, or a standardized target.

    Before it is fitted, or after rows that all had one label, it gives a constant.
    """

    def __init__(self, description: Description, name: str) -> None:
        super().__init__()
        refuse_tokens(description, name)
        self.description, self.is_regression = description, description.classes is None
        self._sizes: list[int] = []
        #: Added to the outputs, of which there is one for each class seen.
        self.offset = nn.Buffer(torch.zeros(1))
        #: For each class its output, or the number of outputs if it has none.
        self.columns = nn.Buffer(torch.zeros(output_count(description), dtype=torch.int64))
        #: What shapes the computation. It is empty for a constant.
        self.sizes = nn.Buffer(torch.zeros(0, dtype=torch.int64))

    def fit(
        self,
        x: np.ndarray,
        labels: np.ndarray,
        counts: np.ndarray | None,
        seed: int,
        class_weights: np.ndarray | None = None,
    ) -> None:
        """Forgets any earlier fit, and learns from these rows.

        Args:
            x: Normalized samples.
            labels: Class positions, or targets in their own units.
            counts: How many samples each row stands for. It weighs their square root.
            seed: Fixes every draw.
            class_weights: A factor on the weight of each class's rows.
        """
        described = self.description
        weights, columns = np.ones(len(x)), np.zeros(output_count(described), np.int64)
        if counts is not None:
            weights = np.sqrt(counts, dtype=np.float64)
        if described.classes is not None and class_weights is not None:
            weights = weights * class_weights[np.asarray(labels, np.int64)]
        x, labels, weights = x[weights > 0], labels[weights > 0], weights[weights > 0]
        y: np.ndarray
        if described.classes is None:
            y = (labels.astype(np.float64) - described.label_mean) / described.label_std
        else:
            seen, y = np.unique(labels.astype(np.int64), return_inverse=True)
            columns[:] = len(seen)
            columns[seen] = np.arange(len(seen))
        fitted: Fitted = {"sizes": np.zeros(0, np.int64), "offset": [y[0] if len(y) else 0]}
        if len(y) and np.ptp(y):
            rows = np.ascontiguousarray(x.reshape(len(x), -1), np.float32)
            fitted = self._fit(rows, y, weights, seed % 2**32)
        fitted |= {"columns": columns, "offset": np.asarray(fitted["offset"], np.float32)}
        self._keep({name: torch.as_tensor(array) for name, array in fitted.items()})

    def forward(self, x: Tensor) -> Tensor:
        x = x.flatten(1).float()
        outputs = (self._outputs(x) if self._sizes else torch.zeros_like(x[:, :1])) + self.offset
        if self.is_regression:
            return outputs
        logits = self._logits(outputs).log_softmax(1).clamp(min=_LEAST_LOGIT)
        return functional.pad(logits, (0, 1), value=_LEAST_LOGIT)[:, self.columns]

    @abstractmethod
    def _fit(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray, seed: int) -> Fitted:
        """`offset`, `sizes` and the subclass's own arrays. Every class from 0 up has a row."""

    @abstractmethod
    def _outputs(self, x: Tensor) -> Tensor: ...

    def _logits(self, outputs: Tensor) -> Tensor:
        return outputs

    def _keep(self, tensors: dict[str, Tensor]) -> None:
        device = self.offset.device
        self._buffers.clear()
        for name, tensor in tensors.items():
            dtype = torch.float32 if tensor.is_floating_point() else None
            self.register_buffer(name, tensor.to(device, dtype, copy=True))
        self._sizes = tensors["sizes"].tolist()  # as plain numbers, so that a graph can be traced

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *rest: Any) -> None:
        """Takes the stored shapes, which only a fit decides."""
        own = {k.removeprefix(prefix): v for k, v in state_dict.items() if k.startswith(prefix)}
        if {"offset", "columns", "sizes"} <= set(own):
            self._keep(own)
        super()._load_from_state_dict(state_dict, prefix, *rest)


def fit_quietly(model: Any, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> None:
    import sklearn

    with sklearn.config_context(skip_parameter_validation=True), warnings.catch_warnings():
        # It takes few rows of many classes for a regression, and short messages are just that.
        warnings.filterwarnings("ignore", "The number of unique classes")
        model.fit(x, y, weights)


def is_estimator(factory: object) -> bool:
    """Whether a model's factory makes an `Estimator`."""
    factory = getattr(factory, "__wrapped__", factory)
    return isinstance(factory, type) and issubclass(factory, Estimator)
