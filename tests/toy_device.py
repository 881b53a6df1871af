"""A torch device for tests, `toy:0`. It computes on the CPU, and keeps the rules of a GPU.

- An operation on tensors of two devices is an error, and so is `numpy()`.
- `watching()` counts the bytes that are uploaded, and every place at which a GPU would make the host wait.
- `without_float64()` makes it like Apple's GPUs.

Importing this registers the device for good, and must come before any gradient is taken. So its tests have a
process of their own. It cannot run DDP, real autocast, `torch.compile` or a GRU.
"""

import sys
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import torch
from torch.utils import backend_registration
from torch.utils._python_dispatch import return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map

import timepoint

DEVICE = "toy:0"
_OURS = str(Path(timepoint.__file__).parent)
_aten = torch.ops.aten
_TAKE_INDICES = {_aten.index, _aten.index_put, _aten.index_put_, _aten._index_put_impl_}
_GIVE_THE_HOST_A_VALUE = {_aten._local_scalar_dense, _aten.nonzero, _aten.masked_select, _aten.equal}
_watches, _refused_types = [], set()


@dataclass
class Watch:
    waits: Counter = field(default_factory=Counter)  # by the line of ours that caused them, or else "other"
    uploaded: int = 0  # bytes

    @property
    def ours(self):
        return Counter({place: count for place, count in self.waits.items() if place != "other"})


@contextmanager
def watching():
    _watches.append(Watch())
    try:
        yield _watches[-1]
    finally:
        _watches.pop()


@contextmanager
def without_float64():
    _refused_types.add(torch.float64)
    try:
        yield
    finally:
        _refused_types.clear()


def _wait():
    """Blames the nearest line of ours, unless Lightning's loop is nearer."""
    frame, place = sys._getframe(), "other"
    while (frame := frame.f_back) and "loops" not in Path(frame.f_code.co_filename).parts:
        if frame.f_code.co_filename.startswith(_OURS):
            place = f"{Path(frame.f_code.co_filename).name}:{frame.f_lineno}"
            break
    for watch in _watches:
        watch.waits[place] += 1


def _copy(source, target, non_blocking=False):
    is_upload = not isinstance(source, ToyTensor)
    for watch in _watches if is_upload else ():
        watch.uploaded += source.nbytes
    if isinstance(source, ToyTensor) != isinstance(target, ToyTensor) and not (is_upload and non_blocking):
        _wait()
    _on_host(target).copy_(_on_host(source))
    return target


def _on_host(value):
    return value.host if isinstance(value, ToyTensor) else value


class ToyTensor(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, host):
        if host.dtype in _refused_types:
            raise TypeError(f"this device has no {host.dtype}")
        layout = {"strides": host.stride(), "storage_offset": host.storage_offset(), "dtype": host.dtype}
        tensor = torch.Tensor._make_wrapper_subclass(cls, host.shape, device=torch.device(DEVICE), **layout)
        tensor.host = host
        return tensor

    def __repr__(self):
        return f"ToyTensor({self.host})"

    def numpy(self, *, force=False):
        if not force:
            raise TypeError(f"can't convert {DEVICE} device type tensor to numpy")
        return self.detach().cpu().numpy()

    def tolist(self):
        return self.cpu().tolist()

    def __reduce_ex__(self, protocol):
        return self.detach().cpu().__reduce_ex__(protocol)

    def __deepcopy__(self, memo):
        duplicate = ToyTensor(self.host.detach().clone())
        is_parameter = getattr(self, "_is_param", False)
        return torch.nn.Parameter(duplicate, self.requires_grad) if is_parameter else duplicate

    @classmethod
    def __torch_dispatch__(cls, operation, types, arguments=(), keywords=None):
        keywords, family = dict(keywords or {}), operation.overloadpacket
        if family is _aten.copy_:
            return _copy(arguments[1], arguments[0], *arguments[2:], **keywords)
        _check_rules(family, arguments, keywords)
        leaves = keywords.get("device") is not None and torch.device(keywords["device"]).type != "toy"
        if leaves and family is _aten._to_copy:
            _wait()
        if keywords.get("device") is not None:
            keywords["device"] = torch.device("cpu")
        result = operation(*tree_map(_on_host, arguments), **tree_map(_on_host, keywords))
        if leaves:
            return result
        result = tree_map(lambda value: cls(value) if torch.is_tensor(value) else value, result)
        is_foreach = operation.name().startswith("aten::_foreach")
        return result if is_foreach else return_and_correct_aliasing(operation, arguments, keywords, result)


def _check_rules(family, arguments, keywords):
    tensors = [value for value in tree_leaves((arguments, keywords)) if torch.is_tensor(value)]
    on_host = [one for one in tensors if one.ndim and not isinstance(one, ToyTensor)]
    if family in _TAKE_INDICES and isinstance(arguments[0], ToyTensor):
        # Indices may come from the host, and the size of a mask's result must go to it.
        if on_host or any(torch.is_tensor(index) and index.dtype == torch.bool for index in arguments[1]):
            _wait()
    elif on_host:
        raise RuntimeError(
            f"Expected all tensors to be on the same device, but {family} found {DEVICE} and cpu"
        )
    if family in _GIVE_THE_HOST_A_VALUE:
        _wait()


class _Backend(backend_registration._DummyBackendModule):
    def get_amp_supported_dtype(self):
        return [torch.bfloat16, torch.float16]

    def get_rng_state(self, *_, **__):
        return torch.zeros(1, dtype=torch.uint8)

    def set_rng_state(self, *_, **__):
        pass


def _made_on_host(factory):
    return lambda *sizes, dtype=None, **_: ToyTensor(factory(*sizes, dtype=dtype))


backend_registration._setup_privateuseone_for_python_backend("toy", _Backend())
_kernels, _fallbacks = torch.library.Library("aten", "IMPL"), torch.library.Library("_", "IMPL")
for _name in ("empty.memory_format", "empty_strided", "arange", "arange.start", "arange.start_step", "eye"):
    _kernels.impl(_name, _made_on_host(getattr(torch, _name.partition(".")[0])), "PrivateUse1")
_kernels.impl("_copy_from", _copy, "PrivateUse1")
_fallbacks.fallback(torch.library.fallthrough_kernel, "AutocastPrivateUse1")
