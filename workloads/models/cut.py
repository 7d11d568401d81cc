from workloads.models.freezing import cut, head_of

__all__ = ["cut", "head_of"]
