"""Several networks that train apart and predict together."""

import torch
from torch import nn


class Ensemble(nn.ModuleList):
    """In training each member gets its own share of the batch. In evaluation they are averaged.

    So a step costs what one member's would, and each has a loss of its own: trained on their mean,
    the members would lean on each other and be one wide network.
    """

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        if not self.training or len(x) < 2 * len(self):  # BatchNorm needs two samples a member
            return torch.stack([member(x) for member in self]).mean(0)
        shares = x.tensor_split(len(self))
        return torch.cat([member(share) for member, share in zip(self, shares, strict=True)])
