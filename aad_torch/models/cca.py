"""Canonical correlation analysis, with a linear discriminant on the components' correlations."""

import math
from collections.abc import Iterable, Sequence
from itertools import islice

import torch
from torch import Tensor

from aad_torch.dsp.correlation import pearson
from aad_torch.dsp.lags import apply_lags, lag_range
from aad_torch.dsp.precision import to_float64
from aad_torch.errors import InputError
from aad_torch.linear import padding
from aad_torch.linear.cca import Components, cca, correlations, gather_cca
from aad_torch.linear.moments import MOMENTS_VERSION, MomentSums, merge_moments
from aad_torch.linear.penalties import Alpha, Penalty
from aad_torch.linear.ridge import ridge_bytes
from aad_torch.linear.search import Outcome, cross_validate, pick_fit, score_fits
from aad_torch.models.contract import Indices, LinearModel, Moments, Problem, Solution, Windows
from aad_torch.models.scoring import correlate_windows
from aad_torch.settings import require_number


class CCA(LinearModel):
    """Filters both the EEG and a candidate, and scores it by how well the results correlate.

    Parameters
    ----------
    tmin, tmax
        The EEG's lags in seconds, not negative. A positive lag means EEG after sound.
    context_s
        How far the stimulus filters look back.
    n_components
        Pairs of filters; fewer if either side has fewer weights.
    alpha
        As for `Ridge`, on the EEG side. The stimulus side gets Ledoit-Wolf shrinkage.
    calibration_s
        The length of the windows to `calibrate` on.

    Attributes
    ----------
    eeg_weights : Tensor, shape (n_components, n_channels, n_lags)
    stimulus_weights : Tensor, shape (n_components, n_features, n_context)
        The last tap is the present sample.
    reliability : Tensor, shape (n_components,)
        The share of each pair's correlation on training data that held-out data bears out.
    discriminant : Tensor, shape (n_components,)
        A candidate's score is its correlations weighted by these.
    """

    eeg_weights: Tensor
    stimulus_weights: Tensor
    reliability: Tensor
    discriminant: Tensor

    def __init__(
        self,
        n_channels: int,
        n_features: int,
        sfreq: float,
        tmin: float = 0.0,
        tmax: float = 0.25,
        context_s: float = 0.4,
        n_components: int = 5,
        alpha: Alpha = "auto",
        calibration_s: float = 5.0,
    ) -> None:
        super().__init__()
        require_number("model.n_components", n_components, 1, whole=True)
        self.lags = lag_range(tmin, tmax, sfreq)
        for name, value, least in (
            ("tmin", tmin, 0),
            ("context_s", context_s, 0),
            ("calibration_s", calibration_s, 3 / sfreq),
        ):
            if not isinstance(value, int | float) or not least <= value < math.inf:
                raise InputError(f"model.{name} is {value!r}. CCA needs at least {least:g} s.")
        self.context = lag_range(-context_s, 0, sfreq)
        self.sfreq, self.calibration_s, self.penalty = sfreq, calibration_s, Penalty.parse(alpha)
        n = min(n_components, n_channels * len(self.lags), n_features * len(self.context))
        self.register_buffer("eeg_weights", torch.zeros(n, n_channels, len(self.lags)))
        self.register_buffer("stimulus_weights", torch.zeros(n, n_features, len(self.context)))
        self.register_buffer("reliability", torch.ones(n))
        self.register_buffer("discriminant", torch.zeros(n))

    def forward(self, eeg: Tensor, candidates: Tensor) -> Tensor:
        """Scores (batch, n_candidates) of windows that come with nothing around them."""
        eeg, candidates = self._filter(eeg, candidates)
        return (pearson(eeg[:, None], candidates) * self.discriminant).sum(-1)

    def score_windows(self, eeg: Tensor, stimuli: Tensor, windows: Windows) -> Tensor:
        """Filters whole segments and then cuts, so that the lags reach past a window's ends."""
        return (self._correlate(eeg, stimuli, windows) * self.discriminant).sum(-1)[:, None]

    def components(self, eeg: Tensor, stimuli: Tensor) -> tuple[Tensor, Tensor]:
        """Filter both sides, such that each component passes for a reconstruction of its own.

        The results have the shapes (batch * n_components, 1, n_times) and
        (batch * n_components, n_talkers, 1, n_times), which `correlate_windows` takes.
        """
        eeg, stimuli = self._filter(eeg, stimuli)
        return eeg.flatten(0, 1)[:, None], stimuli.transpose(1, 2).flatten(0, 1)[:, :, None]

    @torch.no_grad()
    def calibrate(self, examples: Iterable[tuple[Tensor, Tensor, Windows]]) -> None:
        """Fit the discriminant on the right candidate's lead over each wrong one.

        Examples are EEG (n_channels, n_times), stimuli (n_talkers, n_features, n_times) and their
        windows. With too few windows, the discriminant from `solve` stays.
        """
        parts = [self._leads(*example) for example in examples if len(example[2])]
        if sum(map(len, parts)) <= 2 * len(self.discriminant):
            return
        leads = to_float64(torch.cat(parts))
        # Both orders of a pair count alike, so the classes are mirror images and need no bias.
        scatter = torch.atleast_2d(leads.T.cov())
        mean = leads.mean(0) * to_float64(self.reliability)
        self.discriminant.copy_(2 * torch.linalg.pinv(scatter, rtol=1e-8, hermitian=True) @ mean)

    @property
    def moments_key(self) -> str:
        return f"cca v{MOMENTS_VERSION} {self.lags[0]} {self.lags[-1]} {self.context[0]}"

    def gather(self, eeg: Tensor, stimuli: Tensor) -> Moments:
        return gather_cca(eeg, stimuli[0], self.lags, self.context)

    def merge(self, moments: Sequence[Moments]) -> Moments:
        return merge_moments(moments)

    def solve(
        self, moments: Sequence[Moments], problems: Sequence[Problem], keep_inner: bool = False
    ) -> list[Solution]:
        plain = [(problem.train, problem.inner) for problem in problems]
        outcomes = cross_validate(cca(len(self.discriminant)), moments, plain, self.penalty)
        # Every pair correlates on the data that it was fitted to, even a pair that is all noise.
        jobs: list[tuple[Indices, Components]] = []
        for problem, outcome in zip(problems, outcomes, strict=True):
            sets = [problem.train, *(held_out for _, held_out in problem.inner)]
            fits = [pick_fit(fit, None) for fit in (outcome.fit, *outcome.inner_fits)]
            jobs += zip(sets, fits, strict=True)
        found = iter(score_fits(correlations, MomentSums(moments), jobs))
        return [
            self._solution(outcome, torch.cat([*islice(found, 1 + len(problem.inner))]), keep_inner)
            for problem, outcome in zip(problems, outcomes, strict=True)
        ]

    def bytes_needed(self, n_problems: int) -> int:
        n_components, n_channels, n_lags = self.eeg_weights.shape
        _, n_features, n_context = self.stimulus_weights.shape
        how = self.penalty, self.eeg_weights.device
        kept = ridge_bytes(n_channels, n_components, n_lags, n_problems, *how)
        decoders = ridge_bytes(n_channels, n_features * n_context, n_lags, 1, *how)
        return kept + decoders + 8 * 6 * (n_features * n_context) ** 2

    def _solution(self, outcome: Outcome[Components], r: Tensor, keep_inner: bool) -> Solution:
        """`r` holds the components' correlations on the training set, then on each held-out one."""
        fitted, held_out = r[0], r[1:]
        borne_out = held_out.mean(0) if len(held_out) else fitted
        reliability = (borne_out / fitted).nan_to_num(0).clamp(0.01, 1)

        def state(fit: Components) -> dict[str, Tensor]:
            values = {
                "eeg_weights": fit.eeg.mT,
                "stimulus_weights": fit.stimulus.mT,
                "reliability": reliability,
                "discriminant": reliability * fitted,
            }
            like = self.discriminant
            return {k: v.to(like.dtype).to(like.device).contiguous() for k, v in values.items()}

        inner_states = [state(fit) for fit in outcome.inner_fits if keep_inner]
        return Solution(
            state(outcome.fit), outcome.validation, outcome.alpha, outcome.search, inner_states
        )

    def _filter(self, eeg: Tensor, stimuli: Tensor) -> tuple[Tensor, Tensor]:
        return (
            padding.predict(eeg, self.eeg_weights, self.lags),
            apply_lags(stimuli, self.stimulus_weights, self.context),
        )

    def _correlate(self, eeg: Tensor, stimuli: Tensor, windows: Windows) -> Tensor:
        """Shape (batch, n_windows, n_candidates, n_components)."""
        r = correlate_windows(*self.components(eeg, stimuli), windows)
        return r[:, 0].unflatten(0, (len(eeg), -1)).movedim(1, -1)

    def _leads(self, eeg: Tensor, stimuli: Tensor, windows: Windows) -> Tensor:
        r = self._correlate(eeg[None], stimuli[None], windows)[0]
        window, wrong = torch.where(torch.arange(r.shape[1]) != windows.target[:, None])
        return r[window, windows.target[window]] - r[window, wrong]
