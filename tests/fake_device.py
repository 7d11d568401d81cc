"""A second device for machines with no GPU. It computes on the CPU, under CUDA's rules.

Its tensors are torch's own `meta` tensors, so `.numpy()`, `.is_cpu`, views and `.data =` behave
as on a GPU. Each meta storage has a CPU twin that holds the values. As on CUDA, an operation may
not mix devices, except for 0-dim CPU tensors, indices and copies. It holds in one thread only.
Not simulated: autocast, torch.compile, CUDA's generator, kernels, rounding and memory.
"""

from collections import Counter
from weakref import WeakKeyDictionary

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map

DEVICE, CPU = torch.device("meta"), torch.device("cpu")
aten = torch.ops.aten
_COPIES = {aten.copy_, aten._to_copy}
_INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}


def _tensors(tree):
    return [leaf for leaf in tree_leaves(tree) if isinstance(leaf, torch.Tensor)]


def _view(storage, like):
    empty = torch.empty(0, dtype=like.dtype, device=storage.device)
    return empty.set_(storage, like.storage_offset(), like.shape, like.stride())


class FakeDevice(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.counts, self._twins = Counter(), WeakKeyDictionary()

    def _real(self, value):
        if isinstance(value, torch.Tensor) and value.is_meta:
            storage = value.untyped_storage()
            if storage not in self._twins:  # torch.tensor(..., device=) goes past the dispatcher
                raise NotImplementedError("make this tensor on the CPU, and move it with .to()")
            return _view(self._twins[storage], value)
        return CPU if isinstance(value, torch.device) else value

    def _fake(self, value):
        if not isinstance(value, torch.Tensor):
            return value
        storage = torch.UntypedStorage(value.untyped_storage().nbytes(), device=DEVICE)
        self._twins[storage] = value.untyped_storage()
        return _view(storage, value)

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, op.overloadpacket
        given = _tensors((args, kwargs))
        on_device = any(tensor.is_meta for tensor in given)
        to_device = kwargs["device"] == DEVICE if kwargs.get("device") else on_device
        if op.is_view or torch.Tag.inplace_view in op.tags or not (on_device or to_device):
            return op(*args, **kwargs)

        writes = op._schema.is_mutable and name.__name__.endswith("_")
        if name in _COPIES:
            source, target = args[writes], args[0].is_meta if writes else to_device
            if source.is_meta != target:
                # A copy to the device can be queued, but the host must wait for what it reads.
                is_queued = target and (kwargs.get("non_blocking") or args[2:] == (True,))
                self.counts["waits"] += not is_queued
                self.counts["bytes_to" if target else "bytes_from"] += source.nbytes
        else:
            checked = [args[0], *_tensors(args[2:])] if name in _INDEXING else given
            if on_device and (
                any(t.is_cpu and t.dim() for t in checked) or (writes and args[0].is_cpu)
            ):
                raise RuntimeError(f"{op}: Expected all tensors to be on the same device")
            self.counts["waits"] += name is aten._local_scalar_dense

        result = op(*tree_map(self._real, args), **tree_map(self._real, kwargs))
        return args[0] if writes else tree_map(self._fake, result) if to_device else result
