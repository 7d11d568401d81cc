"""A small transformer: token ids in, one class out."""

import math
from typing import Annotated

import torch
from annotated_types import Ge, Gt
from torch import nn
from torch.nn import functional

from workloads.base import DataError, Description
from workloads.models.shapes import output_count
from workloads.registry import register_model

_HEAD = 16  # features of one attention head
_NEARBY = 4  # tokens that the first layer joins


@register_model("transformer")
class Transformer(nn.Module):
    """A causal transformer for token ids or sentences, of 64 features times `width`.

    Attention looks back only, so the zeros after a sentence reach none of its tokens.
    """

    def __init__(
        self,
        description: Description,
        width: Annotated[float, Gt(0)] = 1.0,
        layers: Annotated[int, Ge(1)] = 2,
    ) -> None:
        super().__init__()
        if description.vocabulary is None:
            raise DataError(
                "transformer takes token ids, but the samples are numbers. If they are ids, set "
                "`tokens: true`. Otherwise set `model: mlp`, or `model: conv1d` for signals."
            )
        heads, length = max(1, round(4 * width)), math.prod(description.sample_shape)
        features, self.padded = heads * _HEAD, description.is_text
        self.tokens = nn.Embedding(description.vocabulary, features)
        self.places = nn.Parameter(0.02 * torch.randn(length, features))
        # Attention is slow to learn that neighbours matter, above all under plain SGD.
        self.nearby = nn.Conv1d(features, features, _NEARBY)
        self.blocks = nn.ModuleList(
            nn.TransformerEncoderLayer(
                features, heads, 2 * features, dropout=0.0, batch_first=True, norm_first=True
            )
            for _ in range(layers)
        )
        self.norm = nn.LayerNorm(features)
        self.head = nn.Linear(2 * features, output_count(description))

    def forward(self, ids: torch.Tensor) -> torch.Tensor:
        ids = ids.flatten(1).long()
        lengths = torch.full_like(ids[:, :1], ids.shape[1])
        if self.padded:
            lengths = (ids != 0).sum(1, keepdim=True).clamp(min=1)
            if ids.is_cpu:  # elsewhere, reading a value would stall the device
                ids = ids[:, : int(lengths.max())]
        count = ids.shape[1]
        x = functional.pad(self.tokens(ids).mT, (_NEARBY - 1, 0))
        x = functional.gelu(self.nearby(x)).mT + self.places[:count]
        mask = nn.Transformer.generate_square_subsequent_mask(count, x.device, x.dtype)
        for block in self.blocks:
            x = block(x, mask, is_causal=True)
        # The last token tells most about the next one, and the mean about the whole.
        places = torch.arange(1, count + 1, device=ids.device)
        shares = torch.stack([(places == lengths).float(), (places <= lengths) / lengths], 1)
        return self.head((shares.to(x.dtype) @ self.norm(x)).flatten(1))
