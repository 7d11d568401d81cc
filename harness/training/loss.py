"""From what a model returns to the losses that are reported, and the one that is minimized."""

from typing import Any

import numpy as np
import torch

from harness.training.transfers import to_device
from workloads.base import DataError, Description, Workload
from workloads.front_ends.workload import FrontEnded
from workloads.models.shapes import class_logits, logits_of


class Loss:
    """Smoothing and class weights shape the gradient, but not reported losses or selection."""

    def __init__(
        self,
        workload: Workload,
        description: Description,
        label_smoothing: float = 0.0,
        class_weights: np.ndarray | None = None,
    ) -> None:
        workload = workload.source if isinstance(workload, FrontEnded) else workload
        self._workload, self.description = workload, description
        self._smoothing = label_smoothing
        self._class_weights = None if class_weights is None else torch.tensor(class_weights).float()
        self.is_standard = type(workload).losses is Workload.losses
        self.is_plain = self.is_standard and not label_smoothing and class_weights is None

    def each(self, returned: Any, labels: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The outputs, with a column a class, and each sample's loss."""
        outputs = logits_of(returned).float()
        logits = class_logits(outputs, self.description.classes)
        if self.is_standard:
            self._require_shape(logits, len(labels))
            outputs = logits
        return logits, self._workload.losses(outputs, labels, self.description)

    def means(
        self, logits: torch.Tensor, labels: torch.Tensor, losses: torch.Tensor, shares: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor]:
        """What to differentiate, and the plain mean loss. `labels` are on the CPU."""
        plain = losses @ shares
        if not self._smoothing and self._class_weights is None:
            return plain, plain.detach()
        weights = self._class_weights
        if weights is not None:
            losses = losses * to_device(weights[labels], losses.device)
        if self._smoothing:
            surprises = -logits.log_softmax(1)
            if weights is not None:
                surprises = surprises * to_device(weights, losses.device)
            losses = (1 - self._smoothing) * losses + self._smoothing * surprises.mean(1)
        return losses @ shares, plain.detach()

    def _require_shape(self, outputs: torch.Tensor, count: int) -> None:
        classes = self.description.classes
        fits = outputs.numel() == count
        if classes:
            fits = outputs.dim() == 2 and len(outputs) == count and outputs.shape[1] >= classes
        if not fits:
            got = f"the model returns shape {tuple(outputs.shape)} for {count} samples."
            if classes is None:
                raise DataError(f"{got} Return one value a sample.")
            raise DataError(f"{got} Return a logit for each of {classes} classes.")
