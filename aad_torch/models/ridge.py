"""The linear decoder, and the response function."""

from collections.abc import Sequence

import torch
from torch import Tensor

from aad_torch.dsp.lags import lag_range
from aad_torch.errors import InputError
from aad_torch.linear.moments import MOMENTS_VERSION, merge_moments
from aad_torch.linear.penalties import Alpha, Penalty
from aad_torch.linear.ridge import RIDGE, Fit, Mapping, ridge_bytes
from aad_torch.linear.search import cross_validate
from aad_torch.models.contract import LinearModel, Moments, Problem, Solution


class Ridge(LinearModel):
    """Ridge regression between lagged EEG and the stimulus.

    Parameters
    ----------
    tmin, tmax
        The lags in seconds. A positive lag means EEG after sound.
    alpha
        The λ of (XᵀX + λI), a list of them to search, "ledoit_wolf", or "auto": a search of
        multiples of XᵀX's mean diagonal, or Ledoit-Wolf where nothing can be held out.
    direction
        "backward" reconstructs the stimulus from EEG; "forward" predicts EEG from the stimulus.

    Attributes
    ----------
    weights : Tensor, shape (n_outputs, n_inputs, n_lags)
    intercept : Tensor, shape (n_outputs,)
    pattern : Tensor, shape (n_features, n_channels, n_lags)
        The response that the model implies: the decoder's forward pattern, or the forward weights.
    """

    weights: Tensor
    intercept: Tensor
    pattern: Tensor

    def __init__(
        self,
        n_channels: int,
        n_features: int,
        sfreq: float,
        tmin: float = 0.0,
        tmax: float = 0.4,
        alpha: Alpha = "auto",
        direction: str = "backward",
    ) -> None:
        super().__init__()
        if direction not in ("backward", "forward"):
            raise InputError(f"direction is {direction!r}. Choose 'backward' or 'forward'.")
        self.sfreq, self.direction = sfreq, direction
        self.lags = lag_range(tmin, tmax, sfreq)
        self.penalty = Penalty.parse(alpha)
        self.mapping = Mapping(self.lags, backward=direction == "backward")
        shape = (n_features, n_channels) if self.mapping.backward else (n_channels, n_features)
        self.register_buffer("weights", torch.zeros(*shape, len(self.lags)))
        self.register_buffer("intercept", torch.zeros(shape[0]))
        self.register_buffer("pattern", torch.zeros(n_features, n_channels, len(self.lags)))

    def forward(self, signal: Tensor) -> Tensor:
        """From (batch, n_inputs, n_times) to (batch, n_outputs, n_times)."""
        return self.mapping.predict(signal, self.weights, self.intercept)

    @property
    def moments_key(self) -> str:
        return f"ridge v{MOMENTS_VERSION} {self.direction} {self.lags[0]} {self.lags[-1]}"

    def gather(self, eeg: Tensor, stimuli: Tensor) -> Moments:
        return self.mapping.gather(eeg, stimuli[0])

    def merge(self, moments: Sequence[Moments]) -> Moments:
        return merge_moments(moments)

    def solve(
        self, moments: Sequence[Moments], problems: Sequence[Problem], keep_inner: bool = False
    ) -> list[Solution]:
        plain = [(problem.train, problem.inner) for problem in problems]
        return [
            Solution(
                self._state(outcome.fit),
                outcome.validation,
                outcome.alpha,
                outcome.search,
                [self._state(fit) for fit in outcome.inner_fits if keep_inner],
            )
            for outcome in cross_validate(RIDGE, moments, plain, self.penalty)
        ]

    def bytes_needed(self, n_problems: int) -> int:
        n_outputs, n_inputs, n_lags = self.weights.shape
        return ridge_bytes(n_inputs, n_outputs, n_lags, n_problems, self.penalty)

    def _state(self, fit: Fit) -> dict[str, Tensor]:
        state = self.mapping.state(fit)
        return {name: value.to(self.weights.dtype) for name, value in state.items()}
