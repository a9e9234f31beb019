from .bands import band_features, band_measures
from .entropy import entropy_channels, spectral_entropy, windowed_entropy
from .fluctuation import alpha_scaling_exponent, scaling_exponent
from .individual_alpha import individual_alpha_frequency
from .markers import spectral_features
from .root_music import alpha_peak

__all__ = [
    "alpha_peak",
    "alpha_scaling_exponent",
    "band_features",
    "band_measures",
    "entropy_channels",
    "individual_alpha_frequency",
    "scaling_exponent",
    "spectral_entropy",
    "spectral_features",
    "windowed_entropy",
]
