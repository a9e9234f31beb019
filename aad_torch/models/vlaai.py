"""The very large augmented auditory inference network of Accou et al. (2023)."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from aad_torch.errors import InputError
from aad_torch.models.setup import initialise_like_keras
from aad_torch.settings import require_number

# Keras's defaults, which the published network used.
_LEAK = 0.3
_NORM_EPSILON = 1e-3

_SAMPLES_AT_ONCE = 2**13  # of a long piece, whose activations are many times its size


class VLAAI(nn.Module):
    """Reconstructs the stimulus in several passes, each of which sees the EEG and the last pass.

    The passes share the extractor and the output context; each has its own linear layer between.

    Parameters
    ----------
    n_blocks
        The number of passes.
    filters, kernel_size
        Of the extractor's convolutions, which look ahead in the EEG.
    context_size
        The kernel of the output context, which looks back.
    """

    def __init__(
        self,
        n_channels: int = 64,
        n_features: int = 1,
        n_blocks: int = 4,
        filters: Sequence[int] = (256, 256, 256, 128, 128),
        kernel_size: int = 8,
        context_size: int = 32,
    ) -> None:
        super().__init__()
        if not isinstance(filters, list | tuple) or not filters:
            raise InputError(f"model.filters is {filters!r}. Give a list, such as [128,64].")
        require_number("model.n_blocks", n_blocks, 1, 64, whole=True)
        require_number("model.kernel_size", kernel_size, 1, 1024, whole=True)
        require_number("model.context_size", context_size, 1, 1024, whole=True)
        for i, width in enumerate(filters):
            require_number(f"model.filters[{i}]", width, 1, 2048, whole=True)
        self.kernel_size = kernel_size
        # The samples of EEG before and after it that one sample of the output depends on.
        self.reach = (n_blocks * (context_size - 1), n_blocks * len(filters) * (kernel_size - 1))
        self.extractor = nn.Sequential()
        for n_inputs, n_outputs in pairwise([n_channels, *filters]):
            self.extractor.append(_Layer(n_inputs, n_outputs, kernel_size))
            self.extractor.append(nn.ZeroPad1d((0, kernel_size - 1)))
        self.projections = nn.ModuleList(
            nn.Conv1d(filters[-1], n_channels, 1) for _ in range(n_blocks)
        )
        self.context = nn.Sequential(
            nn.ZeroPad1d((context_size - 1, 0)), _Layer(n_channels, n_channels, context_size)
        )
        self.output = nn.Conv1d(n_channels, n_features, 1)
        initialise_like_keras(self)

    def forward(self, eeg: Tensor) -> Tensor:
        """From (batch, n_channels, n_times) to (batch, n_features, n_times)."""
        if eeg.shape[-1] < self.kernel_size:
            raise InputError(
                f"VLAAI was given {eeg.shape[-1]} samples, fewer than its kernel of "
                f"{self.kernel_size}. Use longer windows, or lower model.kernel_size."
            )
        before, after = self.reach
        parts = []
        for start in range(0, eeg.shape[-1], _SAMPLES_AT_ONCE):
            first = max(0, start - before - self.kernel_size)
            part = self._passes(eeg[..., first : start + _SAMPLES_AT_ONCE + after])
            parts.append(part[..., start - first :][..., :_SAMPLES_AT_ONCE])
        return torch.cat(parts, -1)

    def _passes(self, eeg: Tensor) -> Tensor:
        state = torch.zeros_like(eeg)
        for projection in self.projections:
            state = self.context(projection(self.extractor(eeg + state)))
        return self.output(state)


class _Layer(nn.Module):
    def __init__(self, n_inputs: int, n_outputs: int, kernel_size: int) -> None:
        super().__init__()
        self.convolution = nn.Conv1d(n_inputs, n_outputs, kernel_size)
        self.norm = nn.LayerNorm(n_outputs, eps=_NORM_EPSILON)

    def forward(self, signal: Tensor) -> Tensor:
        return nn.functional.leaky_relu(self.norm(self.convolution(signal).mT), _LEAK).mT
