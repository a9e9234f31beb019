"""EEG channel names, as labs really write them, and their places on the scalp."""

import re
from collections.abc import Sequence
from functools import cache

import numpy as np

BIOSEMI64 = tuple(
    """
    Fp1 AF7 AF3 F1 F3 F5 F7 FT7 FC5 FC3 FC1 C1 C3 C5 T7 TP7 CP5 CP3 CP1 P1 P3 P5 P7 P9 PO7 PO3 O1
    Iz Oz POz Pz CPz Fpz Fp2 AF8 AF4 AFz Fz F2 F4 F6 F8 FT8 FC6 FC4 FC2 FCz Cz C2 C4 C6 T8 TP8 CP6
    CP4 CP2 P2 P4 P6 P8 P10 PO8 PO4 O2
    """.split()  # noqa: SIM905
)

_OLD_NAMES = {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}


def standard_name(name: str) -> str:
    """The 10-05 spelling of `FP1`, `EEG Fp1-REF`, `T3` or `P07`. Other names stay as they are."""
    bare = re.sub(r"^eeg[ _-]+|-(ref|le|avg)$|\.+$", "", name.strip().lower())
    bare = re.sub(r"^p0(?=[1-9z])", "po", _OLD_NAMES.get(bare, bare))
    return _spellings().get(bare, name.strip())


def positions(channels: Sequence[str]) -> np.ndarray:
    """Places on the unit sphere, shape (n_channels, 3); NaN for a name outside the 10-05 system.

    x points right, y to the nose and z up.
    """
    unknown = np.full(3, np.nan)
    return np.array([_sphere().get(standard_name(name), unknown) for name in channels])


@cache
def _sphere() -> dict[str, np.ndarray]:
    from mne.channels import make_standard_montage

    places = make_standard_montage("spherical_1005").get_positions()["ch_pos"]
    return {name: place / np.linalg.norm(place) for name, place in places.items()}


@cache
def _spellings() -> dict[str, str]:
    return {name.lower(): name for name in _sphere()}
