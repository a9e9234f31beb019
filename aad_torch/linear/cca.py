"""Canonical correlation between EEG at later lags and the stimulus at earlier ones.

The moments are those of `gather_moments` for the EEG, the same for the stimulus under keys that
begin with `stimulus_`, and a `correlogram` (n_features, n_lags + n_context - 1, n_channels).
One side looks only ahead and the other only back, so XᵀY is Toeplitz with no edge terms.
"""

from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import pad

from aad_torch.dsp.lags import lag_span
from aad_torch.dsp.precision import to_float64
from aad_torch.linear import padding
from aad_torch.linear.covariance import variance_of
from aad_torch.linear.moments import (
    Moments,
    full_covariance,
    gather_moments,
)
from aad_torch.linear.penalties import Penalty
from aad_torch.linear.search import Method
from aad_torch.linear.solvers import above_rounding, cholesky

_STIMULUS = "stimulus_"


@dataclass(frozen=True)
class Components:
    """Pairs of filters, the strongest first."""

    eeg: Tensor  # (n_components, n_lags, n_channels)
    stimulus: Tensor  # (n_components, n_context, n_features)


def gather_cca(eeg: Tensor, stimulus: Tensor, lags: range, context: range) -> Moments:
    """Return one segment's moments. `lags` are not negative, and `context` ends at 0."""
    stimulus, (n_features, n_times) = to_float64(stimulus), stimulus.shape
    n_distances = len(lags) + len(context) - 1
    # Copies of the stimulus, each delayed by all the lags again, reach every distance at once.
    delays = range(0, n_distances, len(lags))
    delayed = torch.stack([pad(stimulus, (delay, 0))[:, :n_times] for delay in delays], 1)
    moments = gather_moments(eeg, delayed.flatten(0, 1), lags)
    correlogram = moments.pop("cross").view(n_features, -1, len(eeg))[:, :n_distances]
    del moments["y_sum"], moments["y_square"]
    lagged = lag_span(stimulus, context).unfold(-1, n_times, 1).transpose(0, 1)
    own = gather_moments(stimulus, stimulus[:0], context)
    return {
        **moments,
        "padded_targets": padding.padded_targets(lagged[None], lags),
        **{_STIMULUS + key: value for key, value in own.items() if key not in padding.KEYS},
        "correlogram": correlogram.clone(),
    }


def cca(n_components: int) -> Method[Components]:
    """λ applies to the EEG, and is chosen by the first pair's held-out correlation."""
    return Method(_centred_cross, partial(_components, n_components), _first_correlation)


def correlations(moments: Moments, fits: Components) -> Tensor:
    """Return Pearson's r of each pair of filters on the data of stacked `moments`.

    The fits have the leading axes (n_sets, n_fits), and the result (n_sets, n_fits, n_components).
    """
    eeg, stimulus = fits.eeg.flatten(1, 2), fits.stimulus.flatten(1, 2)
    mixtures = stimulus.flatten(2)
    covariance = (mixtures @ _centred_cross(moments).flatten(2) * eeg.flatten(2)).sum(-1)
    change, eeg_variance = padding.replace_blown_ends(moments, eeg, variance_of(moments, eeg))
    means = moments[_STIMULUS + "x_sum"].flatten(1) / moments["n"][:, None]
    targets = moments["padded_targets"].transpose(1, 2).flatten(2) - means[..., None]
    covariance += (change.flatten(2) * (mixtures @ targets)).sum(-1)
    variances = eeg_variance * variance_of(_stimulus_side(moments), stimulus)
    return torch.where(variances > 0, covariance / variances.sqrt(), 0).view(fits.eeg.shape[:3])


def _first_correlation(moments: Moments, fits: Components) -> Tensor:
    return correlations(moments, Components(fits.eeg[:, :, :1], fits.stimulus[:, :, :1]))[..., 0]


def _stimulus_side(moments: Moments) -> Moments:
    return {k.removeprefix(_STIMULUS): v for k, v in moments.items() if k.startswith(_STIMULUS)}


def _centred_cross(moments: Moments) -> Tensor:
    """Return the centred YᵀX, shape (..., n_context * n_features, n_lags, n_channels)."""
    x_sum = moments["x_sum"]
    means = moments[_STIMULUS + "x_sum"].flatten(-2) / moments["n"][..., None]
    cross = moments["correlogram"].unfold(-2, x_sum.shape[-2], 1).flip(-3).mT.transpose(-4, -3)
    return cross.flatten(-4, -3).addcmul(means[..., None, None], x_sum.unsqueeze(-3), value=-1)


def _components(n_components: int, moments: Moments, decoders: Tensor, _: Tensor) -> Components:
    """Find the mixtures of lagged features that their ridge `decoders` explain best."""
    side = _stimulus_side(moments)
    alpha = above_rounding(Penalty().alphas(side), side)[..., 0]
    factor = cholesky(full_covariance(side), alpha)
    identity = torch.eye(factor.shape[-1], dtype=factor.dtype, device=factor.device)
    whitener = torch.linalg.solve_triangular(factor, identity, upper=False)
    explained = _centred_cross(moments).flatten(-2) @ decoders.flatten(-2).mT
    axes = torch.linalg.eigh(whitener @ explained @ whitener.mT).eigenvectors
    mixtures = axes.flip(-1)[..., :n_components].mT @ whitener
    # An eigenvector's sign is arbitrary, and would differ from one device to another.
    signs = mixtures.gather(-1, mixtures.abs().argmax(-1, keepdim=True)).sign()
    mixtures *= signs * moments["n"].sqrt()[..., None, None]
    eeg = (mixtures @ decoders.flatten(-2)).unflatten(-1, decoders.shape[-2:])
    return Components(eeg, mixtures.unflatten(-1, side["x_sum"].shape[-2:]))
