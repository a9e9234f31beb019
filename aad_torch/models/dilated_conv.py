"""The dilated convolutional network of Accou et al. (2021), SparrKULee's baseline."""

from typing import Literal

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from aad_torch.errors import InputError
from aad_torch.models.contract import Windows
from aad_torch.models.long_conv import convolve
from aad_torch.models.setup import initialise_like_keras
from aad_torch.models.window_cosines import cosines, window_cosines
from aad_torch.settings import require_choice, require_number


class DilatedConv(nn.Module):
    """Filters EEG and stimulus apart, and decides from the filters' cosine similarities.

    Parameters
    ----------
    n_layers, kernel_size, n_filters
        Of each branch. Layer i, counted from 0, has a dilation of `kernel_size ** i`.
    n_spatial_filters
        How many mixtures of the channels the EEG branch starts from.
    form
        "pair" reads both candidates' similarities with one neuron, as the paper does. "softmax"
        gives each candidate a logit from the same weights, and takes any number of them.
        "auto" is "pair" for two candidates and "softmax" for more.
    """

    def __init__(
        self,
        n_channels: int = 64,
        n_features: int = 1,
        n_candidates: int = 2,
        n_layers: int = 3,
        kernel_size: int = 3,
        n_filters: int = 16,
        n_spatial_filters: int = 8,
        form: Literal["auto", "pair", "softmax"] = "auto",
    ) -> None:
        super().__init__()
        require_number("model.n_layers", n_layers, 1, 16, whole=True)
        require_number("model.kernel_size", kernel_size, 1, 1024, whole=True)
        require_number("model.n_filters", n_filters, 1, 1024, whole=True)
        require_number("model.n_spatial_filters", n_spatial_filters, 1, 1024, whole=True)
        require_choice("model.form", form, ("auto", "pair", "softmax"))
        self.paired = form == "pair" or (form == "auto" and n_candidates == 2)
        self._check_candidates(n_candidates)
        self.receptive_field = kernel_size**n_layers
        self.spatial = nn.Conv1d(n_channels, n_spatial_filters, 1)
        self.eeg_branch = _branch(n_spatial_filters, n_filters, kernel_size, n_layers)
        self.stimulus_branch = _branch(n_features, n_filters, kernel_size, n_layers)
        self.decision = nn.Linear(n_filters**2 * (2 if self.paired else 1), 1)
        initialise_like_keras(self)

    def forward(self, eeg: Tensor, candidates: Tensor) -> Tensor:
        """Logits (batch, n_candidates).

        Parameters
        ----------
        eeg : Tensor, shape (batch, n_channels, n_times)
        candidates : Tensor, shape (batch, n_candidates, n_features, n_times)
        """
        self.check_window(eeg.shape[-1])
        self._check_candidates(candidates.shape[1])
        from_eeg = self.eeg_branch(self.spatial(eeg))[:, None]
        from_stimuli = self.stimulus_branch(candidates.flatten(0, 1))
        from_stimuli = from_stimuli.unflatten(0, candidates.shape[:2])
        with torch.autocast(eeg.device.type, enabled=False):
            return self._decide(cosines(from_eeg.to(eeg.dtype), from_stimuli.to(eeg.dtype)))

    def score_windows(self, eeg: Tensor, stimuli: Tensor, windows: Windows) -> Tensor:
        """What `forward` gives on each window and order, with each sample filtered only once.

        No convolution is padded, so a window's features are a slice of the whole signal's.
        Shapes are those of `aad_torch.models.scoring.score_windows`.
        """
        self.check_window(windows.length)
        self._check_candidates(windows.talkers.shape[1])
        batch, n_talkers = stimuli.shape[:2]
        starts, talkers, offsets = (
            np.array(where.tolist()) for where in (windows.starts, windows.talkers, windows.offsets)
        )
        block = int(np.gcd.reduce(np.append(starts, offsets))) or windows.length
        eeg, eeg_blocks = _end_to_end(eeg, block)
        stimuli, stimulus_blocks = _end_to_end(stimuli.flatten(0, 1), block)
        items = np.arange(batch)[:, None, None]
        in_eeg, in_stimuli = np.broadcast_arrays(
            items * eeg_blocks + starts[:, None] // block,
            (items * n_talkers + talkers) * stimulus_blocks + offsets // block,
        )
        from_eeg = _filter(self.eeg_branch, self.spatial(eeg)).to(eeg.dtype)
        from_stimuli = _filter(self.stimulus_branch, stimuli).to(eeg.dtype)
        length = windows.length - self.receptive_field + 1
        with torch.autocast(eeg.device.type, enabled=False):
            similar = window_cosines(
                from_eeg, from_stimuli, in_eeg.ravel(), in_stimuli.ravel(), block, length
            ).unflatten(0, in_eeg.shape)
            if not self.paired:
                return self._decide(similar)[:, None]
            return torch.stack([self._decide(similar), self._decide(similar.flip(2)).flip(2)], 1)

    def check_window(self, n_times: int) -> None:
        if n_times < self.receptive_field:
            raise InputError(
                f"A window of {n_times} samples is shorter than the dilated network's receptive "
                f"field of {self.receptive_field}. Use longer windows, or lower model.n_layers or "
                "model.kernel_size."
            )

    def _check_candidates(self, n_candidates: int) -> None:
        if self.paired and n_candidates != 2:
            raise InputError(
                f"The dilated network's pair form takes 2 candidates, not {n_candidates}. "
                "Train with model.form=softmax."
            )

    def _decide(self, similarities: Tensor) -> Tensor:
        """From (..., n_candidates, n_filters, n_filters) to (..., n_candidates)."""
        if not self.paired:
            return self.decision(similarities.flatten(-2))[..., 0]
        # The softmax of these two is the sigmoid of the neuron, which speaks for the second.
        half = self.decision(similarities.flatten(-3)) / 2
        return torch.cat([-half, half], -1)


def _branch(n_inputs: int, n_filters: int, kernel_size: int, n_layers: int) -> nn.Sequential:
    branch = nn.Sequential()
    for i in range(n_layers):
        width = n_filters if i else n_inputs
        branch.append(nn.Conv1d(width, n_filters, kernel_size, dilation=kernel_size**i))
        branch.append(nn.ReLU(inplace=True))
    return branch


def _filter(branch: nn.Sequential, signal: Tensor) -> Tensor:
    """From (n_inputs, n_times) to (n_fewer_times, n_filters)."""
    signal = signal.T.contiguous()
    for layer in branch:
        signal = convolve(layer, signal) if isinstance(layer, nn.Conv1d) else layer(signal)
    return signal


def _end_to_end(signals: Tensor, block: int) -> tuple[Tensor, int]:
    """Join (batch, n, n_times) along time, each in whole blocks, and say how many each has."""
    if missing := -signals.shape[-1] % block:
        signals = F.pad(signals, (0, missing))
    return signals.transpose(0, 1).flatten(1), signals.shape[-1] // block
