"""`forest` and `boosting`: scikit-learn's trees, as tables that torch can walk."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
import torch
from annotated_types import Ge, Gt, Le
from torch import Tensor
from torch.nn import functional

from workloads.base import Description
from workloads.models.estimators import Estimator, Fitted, fit_quietly
from workloads.models.shapes import Count
from workloads.registry import register_model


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
        fit_quietly(forest, x, y, weights if np.ptp(weights) else None)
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
            fit_quietly(model, x, y, weights / weights.mean() if np.ptp(weights) else None)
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
