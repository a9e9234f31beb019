from .analytic import analytic_signal
from .correlation import pearson, spearman, windowed_correlation
from .fir import fir_filter
from .gammatone import gammatone_envelope, gammatone_filterbank
from .iir import CausalFilter, sosfilt, sosfiltfilt
from .lags import lag_matrix
from .mel import mel_spectrogram
from .polyphase import Resampler, resample
from .spectra import multitaper, welch
from .trend import detrend

__all__ = [
    "CausalFilter",
    "Resampler",
    "analytic_signal",
    "detrend",
    "fir_filter",
    "gammatone_envelope",
    "gammatone_filterbank",
    "lag_matrix",
    "mel_spectrogram",
    "multitaper",
    "pearson",
    "resample",
    "sosfilt",
    "sosfiltfilt",
    "spearman",
    "welch",
    "windowed_correlation",
]
