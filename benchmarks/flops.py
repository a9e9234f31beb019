"""Count the matrix-product work of torch code."""

from collections.abc import Callable
from typing import Any

from torch.utils._python_dispatch import TorchDispatchMode

_PRODUCTS = {"mm", "bmm", "addmm", "baddbmm"}


class _Counter(TorchDispatchMode):
    """Unlike torch's own counter, this sees in-place products, and counts complex ones fourfold."""

    flops = 0

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func.overloadpacket.__name__.rstrip("_") in _PRODUCTS:
            left, right = args[-2:]
            self.flops += (8 if left.is_complex() else 2) * left.numel() * right.shape[-1]
        return func(*args, **(kwargs or {}))


def matmul_flops(work: Callable[[], object]) -> float:
    """Counting slows `work` down, so time it in another call."""
    with _Counter() as counter:
        work()
    return counter.flops
