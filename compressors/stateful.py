"""The interface of a compressor that remembers."""

# mypy: disable-error-code=override

from abc import abstractmethod

import numpy as np
import torch

from compressors.base import GradientCompressor, Shape

#: Named arrays. All that outlives a round has this form, so a checkpoint can hold it.
State = dict[str, np.ndarray]


class StatefulCompressor(GradientCompressor):
    """A gradient compressor whose output depends on a node's earlier messages.

    One object serves all nodes, so keep nothing on `self`. Keep NumPy arrays in the dicts that are
    handed to you. They start empty, you change them in place, and checkpoints carry them. It gets
    the flat gradient. For each payload `encode` and `decode` are each called once, in order.
    """

    @abstractmethod
    def encode(self, x: torch.Tensor, seed: int, state: State) -> bytes:
        """`state` is this node's own."""

    @abstractmethod
    def decode(self, payload: bytes, shape: Shape, seed: int, state: State) -> torch.Tensor:
        """`state` is the agent's mirror for the node that sent the payload."""

    def absorb(self, decoded: torch.Tensor, share: float, pooled: State) -> None:
        """Called after each `decode`, with that node's share of all the fleet's samples.

        The agent has one `pooled` for all nodes. A sum kept there costs less than a mirror each.
        """

    def estimate(self, mean: torch.Tensor, pooled: State) -> torch.Tensor:
        """What the agent steps on, given the weighted mean of what it decoded in this round."""
        return mean


def require_arrays(state: State, keeper: str) -> State:
    """The state, if a checkpoint can hold it."""
    for name, value in state.items():
        is_array = isinstance(value, np.ndarray | np.generic) and value.dtype != object
        if not is_array or not isinstance(name, str):
            raise TypeError(
                f"{keeper} keeps a {type(value).__name__} under {name!r}. Keep NumPy arrays of "
                "numbers under names, as `np.asarray` gives, so that checkpoints can hold them."
            )
    return state
