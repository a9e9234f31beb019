"""Every feature of Eqlimi et al. at once, from transforms that they share."""

import torch
from torch import Tensor

from aad_torch.dsp.spectra import Spans
from aad_torch.dsp.tensors import Signal, as_tensor
from aad_torch.errors import InputError, warn
from aad_torch.features import fluctuation
from aad_torch.features.bands import BANDS, band_features
from aad_torch.features.individual_alpha import individual_alpha_frequency
from aad_torch.features.root_music import root_music
from aad_torch.features.transforms import low_transforms


def spectral_features(
    eeg: Signal, sfreq: float, fmax: float = 45.0, *, spans: Spans = None
) -> dict[str, Tensor]:
    """`band_features`, alpha peaks, the individual alpha frequency and the alpha exponents.

    A feature that the signal is too short or too slowly sampled for is NaN, with a warning.

    Parameters
    ----------
    eeg : Tensor, shape (..., n_channels, n_times)
    fmax
        Bands that end above it are left out.
    spans
        The (start, stop) seconds to use; all by default.

    Returns
    -------
    A tensor of shape (..., n_channels) for each feature's name.
    """
    eeg = as_tensor(eeg)
    features = band_features(eeg, sfreq, fmax, spans=spans)
    missing = torch.full_like(features["total_power"], torch.nan)
    transforms = low_transforms(eeg, sfreq, spans)
    for band in ("alpha", "wide_alpha"):
        peak = root_music(transforms, sfreq, *BANDS[band])
        features |= {f"{band}_peak_hz": peak.frequency, f"{band}_peak_power": peak.power}

    try:
        features["individual_alpha_hz"] = individual_alpha_frequency(eeg, sfreq, spans=spans)
    except InputError as error:
        features["individual_alpha_hz"] = missing
        warn(f"No individual alpha frequency. {error}")

    envelope = fluctuation.alpha_envelope(transforms, sfreq)
    names = [f"alpha_exponent_{number}" for number in (1, 2)]
    try:
        for name, range_s in zip(names, fluctuation.RANGES_S, strict=True):
            features[name] = fluctuation.scaling_exponent(
                envelope, fluctuation.ENVELOPE_SFREQ, range_s
            )
    except InputError as error:
        features |= dict.fromkeys(names, missing)
        warn(f"No alpha exponents. {error}")
    return features
