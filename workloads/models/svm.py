"""`svm`: a machine with a Gaussian kernel, and the settings of it that are worth trying."""

import math
from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from workloads.base import Description
from workloads.models.edges import Edges, has_pictures
from workloads.models.estimators import Estimator, Fitted, fit_quietly
from workloads.models.shapes import Count, Positive
from workloads.registry import register_model

# A margin of 1 reads as odds of e³ to 1. Platt's scaling would take five more fits.
MARGIN_TO_LOGIT = 3.0
_CHUNK_ROWS, _BAND = 2048, 256


@register_model("svm")
class KernelMachine(Estimator):
    """A support vector machine with a Gaussian kernel. It learns from samples, not gradients.

    `penalty` is its C. The kernel is exp(−d² / (kernel_width² · V)), where V is the sum of the
    coordinates' variances, so it suits coordinates of any scale and offset. `loss: ridge` is kernel
    ridge regression, which is fast with any number of classes. Beyond `exact_rows`, and always with
    `loss: squared`, it is that on at most `landmarks` random rows (Nyström), whose time is linear
    in the rows. With `view: edges` it compares images by their edges.
    """

    centre: Tensor
    scale: Tensor
    vectors: Tensor
    coefficients: Tensor
    intercepts: Tensor

    def __init__(
        self,
        description: Description,
        penalty: Positive = 5.0,
        kernel_width: Positive = 1.0,
        loss: Literal["hinge", "ridge", "squared"] = "hinge",
        exact_rows: Count = 10_000,
        landmarks: Count = 2000,
        view: Literal["plain", "edges"] = "plain",
    ) -> None:
        super().__init__(description, "svm")
        self.penalty, self.kernel_width, self.loss = penalty, kernel_width, loss
        self.exact_rows, self.landmarks, self.view = exact_rows, landmarks, view
        self._seen = Edges(description) if view == "edges" else nn.Identity()

    def _fit(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray, seed: int) -> Fitted:
        x = self._seen(torch.from_numpy(x)).numpy()
        centre = x.mean(0, np.float64).astype(np.float32)
        x = x - centre
        spread = math.sqrt(np.einsum("ij,ij->", x, x, dtype=np.float64) / len(x))
        scale = np.float32(1 / (self.kernel_width * (spread or 1)))
        x *= scale
        if self.loss == "hinge" and len(x) <= self.exact_rows:
            fitted = self._hinge(x, y, weights)
        else:
            fitted = self._ridge(x, y, weights, seed)
        return fitted | {"centre": centre, "scale": [scale]}

    def _hinge(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray) -> Fitted:
        from sklearn.svm import SVC, SVR

        # libsvm draws nothing here, but SVC would take a number from NumPy's global generator.
        machine = SVR() if self.is_regression else SVC(random_state=0)
        fit_quietly(machine.set_params(C=self.penalty, gamma=1.0), x, y, weights)
        fitted = {"vectors": machine.support_vectors_, "coefficients": machine.dual_coef_.T}
        if self.is_regression:
            return fitted | {"offset": machine.intercept_, "sizes": [len(machine.support_)]}
        count = len(machine.classes_)
        sign = -1 if count == 2 else 1  # scikit-learn turns a single pair round
        intercepts = np.zeros((count, count))
        intercepts[np.triu_indices(count, 1)] = sign * machine.intercept_
        # Column j of a vector's row becomes its say for its own class against class j.
        own = np.repeat(np.arange(count), machine.n_support_)[:, None]
        coefficients = np.zeros((len(own), count))
        coefficients[np.arange(count) != own] = np.abs(machine.dual_coef_.T).ravel()
        fitted |= {"coefficients": coefficients, "intercepts": intercepts}
        return fitted | {"offset": np.zeros(count), "sizes": machine.n_support_}

    def _ridge(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray, seed: int) -> Fitted:
        targets, gain = y[:, None], 1.0
        if not self.is_regression:
            targets, gain = 2.0 * (targets == np.arange(y.max() + 1)), MARGIN_TO_LOGIT
        offset = np.average(targets, 0, weights)
        rows, wanted, weighed = map(torch.from_numpy, (x, targets - offset, weights))
        if self.loss == "ridge" and len(x) <= self.exact_rows:
            vectors, coefficients = rows, self._exact(rows, wanted, weighed)
        else:
            vectors = rows[np.random.default_rng(seed).permutation(len(x))[: self.landmarks]]
            coefficients = self._on_landmarks(vectors, rows, wanted, weighed)
        fitted = {"vectors": vectors, "coefficients": gain * coefficients}
        return fitted | {"offset": gain * offset, "sizes": [len(vectors)]}

    def _exact(self, x: Tensor, wanted: Tensor, weights: Tensor) -> Tensor:
        gram = _kernel(x, x)
        # The floor is above float32's rounding errors, so that equal rows still have a factor.
        floor = 1e-7 * len(x) + 1e-5 * x.square().sum(1)
        gram.diagonal().add_((1 / (2 * self.penalty * weights)).clamp(min=floor))
        return torch.cholesky_solve(wanted.float(), torch.linalg.cholesky(gram))

    def _on_landmarks(self, vectors: Tensor, x: Tensor, wanted: Tensor, weights: Tensor) -> Tensor:
        # The normal equations are summed in pieces, so that memory does not grow with the rows.
        gram = _kernel(vectors.double(), vectors.double()) / (2 * self.penalty)
        sums = gram.new_zeros(len(vectors), wanted.shape[1])
        pieces = (each.split(_CHUNK_ROWS) for each in (x, wanted, weights.sqrt()[:, None]))
        for rows, targets, root in zip(*pieces, strict=True):
            features = _kernel(rows, vectors) * root
            for start in range(0, len(gram), _BAND):  # It is symmetric, so one half is enough.
                band = slice(start, start + _BAND)
                gram[band, start:].addmm_(features[:, band].T, features[:, start:])
            sums.addmm_(features.T, targets * root)
        gram = gram.triu() + gram.triu(1).T
        gram.diagonal().add_(1e-10 * gram.diagonal().mean())  # landmarks may repeat
        return torch.linalg.solve(gram, sums)

    def _outputs(self, x: Tensor) -> Tensor:
        kernel = _kernel((self._seen(x) - self.centre) * self.scale, self.vectors)
        if len(self._sizes) == 1:
            return kernel @ self.coefficients
        # The margins of all pairs become one logit a class, as in Price et al., NIPS 1994.
        return -(-MARGIN_TO_LOGIT * self.margins(kernel)).logsumexp(2)

    def margins(self, kernel: Tensor) -> Tensor:
        """For each row, by how much class i beats class j."""
        by_class = map(torch.mm, kernel.split(self._sizes, 1), self.coefficients.split(self._sizes))
        support = torch.stack([*by_class], 1) + self.intercepts
        return support - support.transpose(1, 2)


def suitable_kernels(description: Description) -> list[dict[str, Any]]:
    """Values of `model` that are worth trying on these features, the likeliest first."""
    common = {"name": "svm", "loss": "ridge", "exact_rows": 3000, "landmarks": 700}
    settings = [(0.9, 0.5), (1.4, 2.5), (0.63, 0.3)]
    if description.classes is None:  # A quantity is mostly a smooth function of its features.
        settings = [(2.5, 8.0), (1.4, 2.5), (5.0, 50.0)]
    if has_pictures(description):
        common |= {"view": "edges", "landmarks": 1000}
        settings = [(1.5, 8.0), (1.0, 1.5)]
    return [common | {"kernel_width": width, "penalty": penalty} for width, penalty in settings]


def _kernel(x: Tensor, vectors: Tensor) -> Tensor:
    exponents = 2 * x @ vectors.T
    exponents -= (x * x).sum(1, keepdim=True)
    exponents -= (vectors * vectors).sum(1)
    return exponents.clamp_(-60, 0).exp_()  # less would be subnormal further on, which is slow
