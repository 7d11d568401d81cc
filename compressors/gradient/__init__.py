"""Gradient compressors."""

from compressors.gradient import (  # noqa: F401  (importing them fills the registry)
    eden,
    fp16,
    powersgd,
    qsgd,
    qtopk,
    randk,
    ratq,
    sgd,
    sign,
    stc,
    terngrad,
    topk,
    uniform,
)
