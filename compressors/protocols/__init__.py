"""Until every caller has moved to `compressors.methods`."""

from types import SimpleNamespace
from typing import Any

from compressors.methods import MethodType, registry


def methods() -> dict[str, Any]:
    return {name: each.cls for name, each in registry.methods().items()}


def protocol_for(cls: Any) -> Any:
    method = MethodType("", cls).method
    return SimpleNamespace(kind=method.kind, options=method)
