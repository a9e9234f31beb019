"""A frozen base model, blended with a ridge that is fitted to the listener."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from aad_torch.dsp.lags import lag_span
from aad_torch.dsp.levelling import level
from aad_torch.dsp.precision import to_float64
from aad_torch.errors import InputError
from aad_torch.linear.covariance import variance_of
from aad_torch.linear.moments import MomentSums, lagged_products
from aad_torch.linear.penalties import Alpha
from aad_torch.models.adt_weights import PUBLISHED, SERVER
from aad_torch.models.contract import LinearModel, Moments, Problem, Solution
from aad_torch.models.ridge import Ridge
from aad_torch.settings import require_number

ADT_BASE = "adt"

_MOMENTS_VERSION = 1
_LEVEL_WINDOW_S = 1.0
_N_WEIGHTS = 41  # that are tried, from 0 to 1


class Calibrated(LinearModel):
    """Blend the reconstruction of a frozen base model with that of the listener's own ridge.

    Both are brought to the same size. The inner folds choose the base's weight, and the ridge gets
    the rest. A base that adds nothing there gets no weight.

    The base's output is costly and never changes, so a run computes it once and hands it to this
    model as further rows below the EEG's channels.

    Parameters
    ----------
    base
        "adt", or the folder of a run that has a model for all listeners.
    weights, weights_dir, server
        Where ADT's weights come from, as for `ADT`.
    tmin, tmax, alpha
        As for `Ridge`.
    level
        Whether the ridge reads levelled EEG, as `aad_torch.preprocess.Level` makes it.
    blend
        The base's weight from 0 to 1, or None to let the inner folds choose.
    highpass
        The run removes what is slower than this many hertz from the base's output. Slow waves
        correlate with any stimulus by chance in a short window. None keeps them.

    Attributes
    ----------
    base_weight : Tensor, shape ()
    ridge_sd : Tensor, shape (n_features,)
        The size of the ridge's output in the training data.
    """

    base_weight: Tensor
    ridge_sd: Tensor

    def __init__(
        self,
        n_channels: int,
        n_features: int,
        sfreq: float,
        base: str = ADT_BASE,
        weights: str | None = PUBLISHED,
        weights_dir: str = "cache/weights",
        server: str = SERVER,
        tmin: float = 0.0,
        tmax: float = 0.4,
        alpha: Alpha = "auto",
        level: bool = True,
        blend: float | None = None,
        highpass: float | None = None,
    ) -> None:
        super().__init__()
        if blend is not None:
            require_number("model.blend", blend, 0, 1)
        if highpass is not None:
            require_number("model.highpass", highpass, 0.01, sfreq / 4)
        if base == ADT_BASE and weights is None:
            raise InputError("model.weights is null. Give ADT's model.h5, or published.")
        if base != ADT_BASE and weights not in (None, PUBLISHED):
            raise InputError("model.base names a run, so model.weights has no use. Give only one.")
        self.base, self.blend, self.highpass = base, blend, highpass
        self.adt_settings: dict[str, Any] = {
            "weights": weights,
            "weights_dir": weights_dir,
            "server": server,
        }
        self.rows = [n_channels, n_features]
        self.level_length = round(_LEVEL_WINDOW_S * sfreq) if level else None
        self.ridge = Ridge(n_channels, n_features, sfreq, tmin, tmax, alpha)
        self.register_buffer("base_weight", torch.zeros(()))
        self.register_buffer("ridge_sd", torch.ones(n_features))

    def forward(self, signal: Tensor) -> Tensor:
        """Map (batch, n_channels + n_features, n_times) to (batch, n_features, n_times)."""
        eeg, base = self._parts(signal)
        return self.ridge(eeg).lerp(self.ridge_sd[:, None] * base, self.base_weight)

    @property
    def moments_key(self) -> str:
        return f"calibrated v{_MOMENTS_VERSION} {self.level_length} {self.ridge.moments_key}"

    def gather(self, eeg: Tensor, stimuli: Tensor) -> Moments:
        eeg, base = self._parts(eeg)
        moments, lags = self.ridge.gather(eeg, stimuli), self.ridge.lags
        base, stimulus = to_float64(base), to_float64(stimuli[0])
        return moments | {
            "base_cross": lagged_products(base, lag_span(to_float64(eeg), lags), len(lags)),
            "base_sum": base.sum(-1),
            "base_square": base.square().sum(-1),
            "base_product": (base * stimulus).sum(-1),
            "base_null_variance": _null_variance(base, stimulus),
        }

    def merge(self, moments: Sequence[Moments]) -> Moments:
        return self.ridge.merge(moments)

    def solve(
        self, moments: Sequence[Moments], problems: Sequence[Problem], keep_inner: bool = False
    ) -> list[Solution]:
        sums = MomentSums(moments)
        ridges = self.ridge.solve(moments, problems, keep_inner=True)
        return [
            self._blended(ridge, problem, sums, keep_inner)
            for problem, ridge in zip(problems, ridges, strict=True)
        ]

    def bytes_needed(self, n_problems: int) -> int:
        return self.ridge.bytes_needed(n_problems)

    def _parts(self, signal: Tensor) -> tuple[Tensor, Tensor]:
        """Return the EEG as the ridge reads it, and the base's output."""
        if signal.shape[-2] != sum(self.rows):
            raise InputError(
                f"Calibrated was given {signal.shape[-2]} rows. It needs the {self.rows[0]} "
                "channels with the base's output below them, as train.py and evaluate.py give it."
            )
        eeg, base = signal.split(self.rows, -2)
        return (eeg if self.level_length is None else level(eeg, self.level_length)), base

    def _blended(
        self, ridge: Solution, problem: Problem, sums: MomentSums, keep_inner: bool
    ) -> Solution:
        train, states = sums[problem.train], [ridge.state, *ridge.inner_states]
        weights = torch.stack([state["weights"].mT for state in states]).to(train["n"])
        sds = (variance_of(train, weights) / train["n"]).clamp_min(1e-60).sqrt()
        pairs = [
            (sums[held_out], own / sd[:, None, None])
            for (_, held_out), own, sd in zip(problem.inner, weights[1:], sds[1:], strict=True)
        ]

        def score(base_weights: Tensor) -> Tensor:
            return torch.stack([_blend_scores(*pair, base_weights) for pair in pairs]).mean(0)

        if self.blend is None and pairs:
            held_out = sums[tuple({i for _, held in problem.inner for i in held})]
            tried = torch.linspace(0, 1, _N_WEIGHTS).to(weights)
            chosen = _likely_weight(tried, score(tried), _standard_error(held_out))
        else:
            chosen = weights.new_tensor(0.5 if self.blend is None else self.blend)
        final, *inner = (
            {f"ridge.{key}": value for key, value in state.items()}
            | {"base_weight": chosen.float(), "ridge_sd": sd.float()}
            for state, sd in zip(states, sds, strict=True)
        )
        validation = float(score(chosen[None])) if pairs else None
        return replace(ridge, state=final, validation=validation, inner_states=inner * keep_inner)


def _likely_weight(tried: Tensor, r: Tensor, standard_error: Tensor) -> Tensor:
    """Return the mean of the `tried` weights, each counted by how likely its held-out `r` makes it.

    The single best weight would follow the noise of a short calibration. The result is 0 if the
    ridge alone, which is tried first, is as likely as the blends are on average.
    """
    likelihood = ((r.clamp_min(0) / standard_error).square() / 2).softmax(0)
    return torch.where(likelihood[0] >= likelihood[1:].mean(), 0, likelihood @ tried)


def _standard_error(moments: Moments) -> Tensor:
    """Return the spread of the base's r with a stimulus that it has nothing to do with."""
    squares = moments["base_square"].sum() * moments["y_square"].sum()
    return (moments["base_null_variance"] / squares).sqrt().nan_to_num(1).clamp_min(1e-6)


def _null_variance(a: Tensor, b: Tensor) -> Tensor:
    """Return the variance of the sum of `a * b` over all the circular shifts of one of them."""
    left, right = (torch.fft.fft(x)[..., 1:] for x in (a, b))
    return (left * right.conj()).sum(0).abs().square().sum() / a.shape[-1] ** 2


def _blend_scores(moments: Moments, weights: Tensor, base_weights: Tensor) -> Tensor:
    """Return the Pearson r of each blend of the base with the ridge that has these `weights`."""
    n, y_sum, base_sum = moments["n"], moments["y_sum"], moments["base_sum"]
    ridge_sum = (weights * moments["x_sum"]).sum((1, 2))
    ridge_y = (weights * moments["cross"]).sum((1, 2)) - ridge_sum * y_sum / n
    ridge_base = (weights * moments["base_cross"]).sum((1, 2)) - ridge_sum * base_sum / n
    base_y = moments["base_product"] - base_sum * y_sum / n
    b, a = base_weights[:, None], 1 - base_weights[:, None]
    variance = (
        a**2 * variance_of(moments, weights[None])[0]
        + 2 * a * b * ridge_base
        + b**2 * (moments["base_square"] - base_sum**2 / n)
    ) * (moments["y_square"] - y_sum**2 / n)
    return torch.where(variance > 0, (a * ridge_y + b * base_y) / variance.sqrt(), 0).mean(-1)
