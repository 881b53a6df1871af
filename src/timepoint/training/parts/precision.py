"""How a training step runs the network: in bfloat16 where that is fast, and compiled if that works."""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Literal

import torch
from torch import Tensor

Forward = Callable[[Tensor], tuple[Tensor, Tensor]]


def has_fast_bfloat16(device: torch.device) -> bool:
    """Where bfloat16 is emulated, it is several times slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return device.type == "cpu" and torch.cpu._is_avx512_bf16_supported()


def autocast_for(series: Tensor, bfloat16: bool | Literal["auto"]) -> AbstractContextManager[Any]:
    device = series.device
    is_wanted = has_fast_bfloat16(device) if bfloat16 == "auto" else bfloat16
    # A disabled autocast would switch off the one that Lightning has opened.
    is_own = is_wanted and not torch.is_autocast_enabled(device.type) and series.dtype == torch.float32
    return torch.autocast(device.type, torch.bfloat16) if is_own else nullcontext()


def try_compiled(compiled: Forward, series: Tensor) -> tuple[Tensor, Tensor] | None:
    """None, with a warning, if this machine cannot compile."""
    try:
        return compiled(series)
    except torch._dynamo.exc.TorchDynamoException as error:
        warnings.warn(f"torch.compile failed, so training goes on without it: {error!s:.150}")
        return None
