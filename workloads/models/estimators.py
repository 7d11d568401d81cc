"""`svm`, `forest` and `boosting`: models that are fitted to a set of samples, with no gradients.

scikit-learn fits all but least squares, and is imported late. What it finds is kept as buffers and
evaluated in torch, so they are stored and exported as a network is, with no pickle.
"""

import math
import warnings
from abc import ABC, abstractmethod
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import torch
from annotated_types import Ge, Gt, Le
from torch import Tensor, nn
from torch.nn import functional

from workloads.base import Description
from workloads.models.edges import Edges, has_pictures
from workloads.models.shapes import Count, Positive, output_count, refuse_tokens
from workloads.registry import register_model

Fitted = dict[str, Any]  # arrays by name

_LEAST_LOGIT = math.log(1e-5)  # also that of a class that no row had
# A margin of 1 reads as odds of e³ to 1. Platt's scaling would take five more fits.
MARGIN_TO_LOGIT = 3.0
_CHUNK_ROWS = 2048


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


def _fit_quietly(model: Any, x: np.ndarray, y: np.ndarray, weights: np.ndarray | None) -> None:
    import sklearn

    with sklearn.config_context(skip_parameter_validation=True), warnings.catch_warnings():
        # It takes few rows of many classes for a regression, and short messages are just that.
        warnings.filterwarnings("ignore", "The number of unique classes")
        model.fit(x, y, weights)


def is_estimator(factory: object) -> bool:
    """Whether a model's factory makes an `Estimator`."""
    factory = getattr(factory, "__wrapped__", factory)
    return isinstance(factory, type) and issubclass(factory, Estimator)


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
        _fit_quietly(machine.set_params(C=self.penalty, gamma=1.0), x, y, weights)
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
            gram.addmm_(features.T, features)
            sums.addmm_(features.T, targets * root)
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


class _Tree(NamedTuple):
    is_leaf: np.ndarray
    features: np.ndarray
    thresholds: np.ndarray
    left: np.ndarray
    right: np.ndarray
    values: np.ndarray  # a row a node
    depth: int


class _Trees(Estimator):
    """A sum of trees, which are all walked at once. A leaf is its own child."""

    roots: Tensor  # (trees, groups); the groups' sums stand side by side
    features: Tensor
    thresholds: Tensor
    branches: Tensor  # a node's left child, then its right
    leaves: Tensor  # each leaf's row of `values`
    values: Tensor

    def _sklearn(self, family: str) -> Any:
        """scikit-learn's class of that family for this task."""
        from sklearn import ensemble

        return getattr(ensemble, family + ("Regressor" if self.is_regression else "Classifier"))

    def _outputs(self, x: Tensor) -> Tensor:
        def of(table: Tensor, nodes: Tensor) -> Tensor:
            return table.index_select(0, nodes.flatten()).view_as(nodes)

        nodes = self.roots.flatten().repeat(x.shape[0], 1)
        for _ in range(self._sizes[0]):
            goes_right = x.gather(1, of(self.features, nodes).long()) > of(self.thresholds, nodes)
            nodes = of(self.branches, 2 * nodes + goes_right.int())
        values = functional.embedding(of(self.leaves, nodes), self.values)
        return values.unflatten(1, self.roots.shape).sum(1).flatten(1)


def _joined(trees: list[_Tree], groups: int) -> Fitted:
    sizes = np.array([len(tree.is_leaf) for tree in trees])
    roots = np.cumsum(sizes) - sizes
    *by_node, _, depths = zip(*trees, strict=True)
    is_leaf, features, exact, left, right = map(np.concatenate, by_node)
    branches = np.stack([left, right], 1) + np.repeat(roots, sizes)[:, None]
    branches[is_leaf] = np.flatnonzero(is_leaf)[:, None]
    # Rounded down, a threshold splits float32 samples exactly as it did in float64.
    near = exact.astype(np.float32)
    return {
        "sizes": [max(depths)],
        "roots": roots.reshape(-1, groups).astype(np.int32),
        "features": np.where(is_leaf, 0, features).astype(np.int32),
        "thresholds": np.where(near > exact, np.nextafter(near, np.float32(-np.inf)), near),
        "branches": branches.ravel().astype(np.int32),
        "leaves": (np.cumsum(is_leaf) - is_leaf).astype(np.int32),
        "values": np.concatenate([t.values[t.is_leaf] for t in trees], dtype=np.float32),
    }


@register_model("forest")
class Forest(_Trees):
    """A random forest. It learns from samples, not gradients.

    A leaf has at least `leaf_rows` rows. With `random_splits` the trees are extremely randomized.
    """

    def __init__(
        self,
        description: Description,
        trees: Count = 100,
        leaf_rows: Count = 1,
        random_splits: bool = False,
    ) -> None:
        super().__init__(description, "forest")
        self.trees, self.leaf_rows, self.random_splits = trees, leaf_rows, random_splits

    def _fit(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray, seed: int) -> Fitted:
        forest = self._sklearn("ExtraTrees" if self.random_splits else "RandomForest")(
            self.trees,
            min_samples_leaf=self.leaf_rows,
            max_features=max(1, math.ceil(x.shape[1] / 3)) if self.is_regression else "sqrt",
            n_jobs=torch.get_num_threads(),
            random_state=seed,
        )
        _fit_quietly(forest, x, y, weights if np.ptp(weights) else None)
        trees = []
        for tree in (each.tree_ for each in forest.estimators_):
            left, right, shares = tree.children_left, tree.children_right, tree.value[:, 0]
            splits = tree.feature, tree.threshold, left, right
            trees.append(_Tree(left < 0, *splits, shares / self.trees, tree.max_depth))
        return _joined(trees, 1) | {"offset": [0]}

    def _logits(self, outputs: Tensor) -> Tensor:
        return (outputs + 0.1 / self.trees).log()  # no tree's vote is not yet a certain no


@register_model("boosting")
class Boosting(_Trees):
    """Gradient-boosted trees. It learns from samples, not gradients.

    Each class gets `trees` trees of up to `leaves` leaves, each scaled by `shrinkage`.
    """

    def __init__(
        self,
        description: Description,
        trees: Count = 50,
        leaves: Annotated[int, Ge(2)] = 16,
        shrinkage: Annotated[float, Gt(0), Le(1)] = 0.2,
    ) -> None:
        super().__init__(description, "boosting")
        self.trees, self.most_leaves, self.shrinkage = trees, leaves, shrinkage

    def _fit(self, x: np.ndarray, y: np.ndarray, weights: np.ndarray, seed: int) -> Fitted:
        from threadpoolctl import threadpool_limits

        model = self._sklearn("HistGradientBoosting")(
            learning_rate=self.shrinkage,
            max_iter=self.trees,
            max_leaf_nodes=self.most_leaves,
            min_samples_leaf=min(20, 1 + len(x) // 50),  # scikit-learn's 20 cannot split few rows
            l2_regularization=1.0,
            early_stopping=False,
            random_state=seed,
        )
        x = x * (np.ptp(x, axis=0) > 1e-6)  # else it would split on a constant's rounding errors
        with threadpool_limits(torch.get_num_threads(), "openmp"):
            _fit_quietly(model, x, y, weights / weights.mean() if np.ptp(weights) else None)
        # scikit-learn has no public view of these trees. A test holds ours to its predictions.
        trees = []
        for nodes in (tree.nodes for step in model._predictors for tree in step):
            splits = nodes["feature_idx"], nodes["num_threshold"], nodes["left"], nodes["right"]
            depth = int(nodes["depth"].max())
            trees.append(_Tree(nodes["is_leaf"] > 0, *splits, nodes["value"][:, None], depth))
        offset = model._baseline_prediction.ravel()
        return _joined(trees, model.n_trees_per_iteration_) | {"offset": offset}

    def _logits(self, outputs: Tensor) -> Tensor:
        if self._sizes and outputs.shape[1] == 1:  # the second class's, against 0
            return functional.pad(outputs, (1, 0))
        return outputs
