"""Many recursive filters on one long signal, with their output reduced while it is in the cache.

The signal is cut into lanes, whose starting states come from the block recurrence. All lanes then
advance side by side, a short step at a time. That takes fewer operations than finding the state
before every block, and a step's output is small enough for a CPU's cache.
"""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from aad_torch.dsp.precision import product_dtype, time_chunks
from aad_torch.dsp.state_space import BLOCK, GROUP, BlockFilterbank

_LEVEL = 2
_LANE = BLOCK * GROUP**_LEVEL
_STEP = 16
_CHUNK = 256 * _LANE


def filter_in_lanes(
    x: Tensor, sos: np.ndarray, reduce: Callable[[Tensor], Tensor]
) -> Iterator[Tensor]:
    """Chunks (k, n_rows, n) of `x` (n_rows, n_times), filtered by each cascade in `sos`.

    `reduce` takes outputs of shape (n_filters, ...) to (k, ...), treating each sample apart.
    """
    dtype = product_dtype(x)
    bank = BlockFilterbank(sos, dtype, x.device)
    from_input, from_state = bank.step_matrices(_STEP)
    from_input, to_state = from_input.flatten(0, 1), bank.drive_matrix(_LEVEL).flatten(0, 1)
    state = bank.at_rest(len(x))
    n_filters, n_rows, n_states = state.shape
    for chunk in x.split(max(_LANE, time_chunks(x, _CHUNK)[0].stop), -1):
        lanes = (
            pad(chunk.to(dtype), (0, -chunk.shape[-1] % _LANE)).reshape(-1, _LANE).T.contiguous()
        )
        drive = (to_state @ lanes).view(n_filters, n_states, n_rows, -1).permute(0, 2, 3, 1)
        states = bank.scan(drive.contiguous(), state, _LEVEL).flatten(1, 2).mT
        both, steps = lanes.new_empty(n_filters, _STEP + n_states, lanes.shape[-1]), []
        for samples in lanes.split(_STEP):
            torch.mm(from_input, samples, out=both.flatten(0, 1))
            both.baddbmm_(from_state, states)
            states = bank.flush(both[:, _STEP:])
            steps.append(reduce(both[:, :_STEP]))
        state = states.unflatten(-1, (n_rows, -1))[..., -1].mT
        yield torch.cat(steps, 1).mT.reshape(len(steps[0]), n_rows, -1)[..., : chunk.shape[-1]]
