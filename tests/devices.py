"""Checks that a kernel stays on its input's device, with or without a GPU."""

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.fx.experimental.symbolic_shapes import ShapeEnv
from torch.utils._pytree import tree_leaves

needs_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")


def assert_stays_on_cuda(kernel, *inputs):
    """Run `kernel` on fake CUDA tensors shaped like `inputs`; mixing in a CPU operand raises."""
    if torch.version.cuda is None:
        pytest.skip("fake CUDA tensors need the CUDA build of torch")
    with FakeTensorMode(allow_non_fake_inputs=True, shape_env=ShapeEnv()):
        result = kernel(*(torch.empty(x.shape, dtype=x.dtype, device="cuda") for x in inputs))
    outputs = [leaf for leaf in tree_leaves(result) if isinstance(leaf, torch.Tensor)]
    assert outputs
    assert all(output.device.type == "cuda" for output in outputs)


def assert_same_on_gpu(kernel, *inputs, **tolerances):
    """For tests marked `needs_gpu`."""
    on_gpu = kernel(*(x.cuda() for x in inputs))
    torch.testing.assert_close(on_gpu, kernel(*inputs), check_device=False, **tolerances)
