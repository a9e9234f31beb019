"""From arrays and MNE objects to the fields of a Recording."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from aad_torch.channels import are_eeg, is_trigger, montage_channels, standard_names
from aad_torch.errors import InputError, warn

if TYPE_CHECKING:
    from mne.io import BaseRaw

_MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
_UNIT_WORDS = {"micro": "u", "milli": "m", "nano": "n", "volts": "v", "volt": "v", "μ": "u"}
# No EEG swings by as little or as much as this, so the unit must be off by a million.
_FAINTEST_UV, _STRONGEST_UV = 1e-3, 5e5
_BLOCK_VALUES = 2**21


def microvolts_per(unit: str) -> float:
    symbol = unit.strip().casefold()
    for word, letter in _UNIT_WORDS.items():
        symbol = symbol.replace(word, letter)
    if symbol not in _MICROVOLTS:
        raise InputError(f"The unit {unit!r} is unknown. Choose from V, mV, uV and nV.")
    return _MICROVOLTS[symbol]


def fields_from_array(
    data: np.ndarray | Tensor, name: str, channels: str | Sequence[str] | None, unit: str | None
) -> dict[str, Any]:
    """`eeg`, `channels` and `aux` from shape (n_channels, n_times).

    Without a `unit`, values are microvolts unless they are so small that they must be volts.
    """
    values = as_tensor(data)
    if values.ndim != 2 or len(values) > values.shape[1]:
        raise InputError(
            f"{name}: EEG has shape {tuple(values.shape)}, but must have shape "
            f"(n_channels, n_times), such as {tuple(sorted((*values.shape, 1))[-2:])}."
        )
    if channels is None:
        names = tuple(str(number + 1) for number in range(len(values)))
    else:
        names = montage_channels(channels) if isinstance(channels, str) else tuple(channels)
    if len(names) != len(values):
        raise InputError(
            f"{name}: EEG has shape {tuple(values.shape)}, but its {len(names)} channel names "
            f"call for ({len(names)}, n_times)."
        )
    names = standard_names(names)
    rows, others = _partition(are_eeg(names), names, name)
    eeg = values[rows].float()
    scale = _guess_scale(eeg, name) if unit is None else microvolts_per(unit)
    aux = {
        names[i]: values[i].double().round().int() if is_trigger(names[i]) else values[i].float()
        for i in others
    }
    return {
        "eeg": eeg.mul_(scale),
        "channels": tuple(names[i] for i in rows),
        "aux": {key: x * scale if x.is_floating_point() else x for key, x in aux.items()},
    }


def fields_from_mne(raw: BaseRaw, name: str, eeg_channels: int | None = None) -> dict[str, Any]:
    """`eeg`, `sfreq`, `channels`, `aux` and `spans`, read in blocks to spare a float64 copy."""
    names, types = standard_names(raw.ch_names), raw.get_channel_types()
    if eeg_channels is None:
        is_eeg = [kind == "eeg" and eeg for kind, eeg in zip(types, are_eeg(names), strict=True)]
    elif len(names) - types.count("stim") >= eeg_channels:
        is_eeg = [i < eeg_channels for i in range(len(names))]
    else:
        raise InputError(
            f"{name} has {len(names) - types.count('stim')} channels where {eeg_channels} EEG "
            "channels are expected. Check that it is the right file."
        )
    rows, others = _partition(is_eeg, names, name)
    codes = {i for i in others if types[i] == "stim" or is_trigger(names[i])}
    n_times, sfreq = int(raw.n_times), float(raw.info["sfreq"])
    eeg = np.empty((len(rows), n_times), np.float32)
    aux = {i: np.empty(n_times, np.int32 if i in codes else np.float32) for i in others}
    step = _BLOCK_VALUES // len(names)
    for start in range(0, n_times, step):
        block = raw.get_data(start=start, stop=min(start + step, n_times), verbose="error")
        eeg[:, start : start + step] = block[rows] * 1e6
        for i, signal in aux.items():
            values = np.rint(np.nan_to_num(block[i])) if i in codes else block[i] * 1e6
            signal[start : start + step] = values
    if _amplitude(torch.from_numpy(eeg)) > _STRONGEST_UV:
        warn(f"{name}: the EEG is far too large to be in volts, and is taken to be in microvolts.")
        for signal in (eeg, *(aux[i] for i in others if i not in codes)):
            signal *= 1e-6
    bad = [(a, b) for text, a, b in annotations(raw) if text.casefold().startswith("bad")]
    return {
        "eeg": torch.from_numpy(eeg),
        "sfreq": sfreq,
        "channels": tuple(names[i] for i in rows),
        "aux": {names[i]: torch.from_numpy(signal) for i, signal in aux.items()},
        "spans": spans_without(bad, n_times / sfreq),
    }


def annotations(raw: BaseRaw) -> list[tuple[str, float, float]]:
    """Each marker's text, start and stop, in seconds from the first sample."""
    starts = raw.annotations.onset - raw.first_time
    stops = starts + raw.annotations.duration
    texts = raw.annotations.description
    return [(str(t), float(a), float(b)) for t, a, b in zip(texts, starts, stops, strict=True)]


def spans_without(
    bad: Iterable[tuple[float, float]], duration_s: float
) -> tuple[tuple[float, float], ...] | None:
    """What the `bad` spans leave of a recording; None if they leave all of it."""
    spans, start = [], 0.0
    for bad_start, bad_stop in [*sorted(bad), (duration_s, duration_s)]:
        if start < min(bad_start, duration_s):
            spans.append((start, min(bad_start, duration_s)))
        start = max(start, bad_stop)
    return None if spans == [(0.0, duration_s)] else tuple(spans)


def as_tensor(values: Any) -> Tensor:
    """A tensor as it is; anything else through NumPy, whatever its strides."""
    if isinstance(values, Tensor):
        return values
    array = np.asarray(values)
    shareable = (
        array.flags.writeable and array.dtype.isnative and min(array.strides, default=0) >= 0
    )
    if shareable and array.dtype.kind == "f":
        return torch.from_numpy(array)
    return torch.from_numpy(array.astype(np.float64))


def _partition(
    is_eeg: Sequence[bool], names: Sequence[str], name: str
) -> tuple[list[int], list[int]]:
    if not any(is_eeg):
        raise InputError(f"{name} has no EEG channel, only {', '.join(names)}.")
    return [i for i, e in enumerate(is_eeg) if e], [i for i, e in enumerate(is_eeg) if not e]


def _guess_scale(eeg: Tensor, name: str) -> float:
    if 0 < _amplitude(eeg) < _FAINTEST_UV:
        warn(f"{name}: the EEG is far too small to be in microvolts, and is taken to be in volts.")
        return 1e6
    return 1.0


def _amplitude(eeg: Tensor) -> float:
    """The typical channel's median deviation, which offsets and artefacts do not move."""
    some = eeg[:, :: max(1, eeg.shape[1] // 1000)]
    deviation = (some - some.nanmedian(dim=1, keepdim=True).values).abs()
    return float(deviation.nanmedian(dim=1).values.nanmedian())
