"""Six regions of the scalp."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from aad_torch.channels import positions
from aad_torch.errors import InputError

_SITES = {
    "frontal": "Fp1 Fpz Fp2 AF7 AF3 AFz AF4 AF8 F7 F5 F3 F1 Fz F2 F4 F6 F8",
    "central": "FC3 FC1 FCz FC2 FC4 C3 C1 Cz C2 C4",
    "left_temporal": "FT7 FC5 T7 C5 TP7 CP5",
    "right_temporal": "FT8 FC6 T8 C6 TP8 CP6",
    "parietal": "CP3 CP1 CPz CP2 CP4 P9 P7 P5 P3 P1 Pz P2 P4 P6 P8 P10",
    "occipital": "PO7 PO3 POz PO4 PO8 O1 Oz O2 Iz",
}
REGIONS = tuple(_SITES)
UNPLACED = "unplaced"


def scalp_regions(channels: Sequence[str], montage: str | None = None) -> list[str]:
    """The region of each channel: that of the nearest site of the 64-channel cap.

    Channels are placed by their 10-05 names, or by a `montage`: one of MNE's, such as
    "biosemi128", or a file of positions. A channel with no place is "unplaced".
    """
    region_of = {site: region for region, sites in _SITES.items() for site in sites.split()}
    places = positions(channels) if montage is None else _montage_positions(channels, montage)
    closeness = places @ positions(list(region_of)).T
    regions = list(region_of.values())
    return [UNPLACED if np.isnan(row[0]) else regions[row.round(6).argmax()] for row in closeness]


def _montage_positions(channels: Sequence[str], montage: str) -> np.ndarray:
    """Directions from the centre of the sphere that fits the montage best."""
    named = read_montage(montage)
    known = {name.casefold(): place for name, place in named.items() if np.isfinite(place).all()}
    if len(known) < 4 or not any(name.casefold() in known for name in channels):
        raise InputError(
            f"The montage {montage} places {', '.join(list(named)[:4])}, ... but the channels are "
            f"{', '.join(channels[:4])}, ... Give a montage of the whole cap, with the same names."
        )
    cap = np.array(list(known.values()))
    design = np.column_stack([2 * cap, np.ones(len(cap))])
    centre = np.linalg.lstsq(design, (cap**2).sum(axis=1))[0][:3]
    places = np.array([known.get(name.casefold(), [np.nan] * 3) for name in channels]) - centre
    return places / np.linalg.norm(places, axis=1, keepdims=True)


def read_montage(montage: str) -> dict[str, np.ndarray]:
    """The place of each channel in one of MNE's montages, or in a file."""
    import mne

    if montage in mne.channels.get_builtin_montages():
        return mne.channels.make_standard_montage(montage).get_positions()["ch_pos"]
    if not Path(montage).is_file():
        raise InputError(
            f"The montage {montage!r} is neither a file nor one of MNE's: "
            f"{', '.join(mne.channels.get_builtin_montages())}."
        )
    try:
        with mne.use_log_level("error"), warnings.catch_warnings(action="ignore"):
            return mne.channels.read_custom_montage(montage).get_positions()["ch_pos"]
    except Exception as error:  # each format's parser fails in its own way
        raise InputError(f"Cannot read channel positions from {montage}: {error}") from error
