"""From arrays and MNE objects to the fields of a Recording."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from aad_torch.channels import are_eeg, find_channel, is_trigger, montage_channels, standard_names
from aad_torch.errors import InputError, warn
from aad_torch.seeds import digest

if TYPE_CHECKING:
    from mne.io import BaseRaw

_MICROVOLTS = {"v": 1e6, "mv": 1e3, "uv": 1.0, "nv": 1e-3}
_UNIT_WORDS = {"micro": "u", "milli": "m", "nano": "n", "volts": "v", "volt": "v", "μ": "u"}
# No EEG swings by as little or as much as this, so the unit must be off by a million.
_FAINTEST_UV, _STRONGEST_UV = 1e-3, 5e5
_KINDS = {"eeg": torch.float32, "other": torch.float32, "codes": torch.int32}
_BLOCK_VALUES = 2**21
_IDENTIFYING_S = 20


class Marker(NamedTuple):
    text: str
    start_s: float
    stop_s: float


@dataclass(frozen=True)
class Signals:
    """The channels of an array or an MNE `Raw`, before any sample is copied."""

    name: str
    sfreq: float
    n_times: int
    channels: tuple[str, ...]
    kinds: tuple[str, ...]  # of each channel: "eeg", "codes" or "other"
    read: Callable[[list[int], int, int], Tensor]  # these rows, from sample start to stop
    unit: str
    unit_is_stated: bool = False
    markers: tuple[Marker, ...] = ()

    @classmethod
    def of_array(
        cls,
        data: Any,
        sfreq: float,
        name: str,
        channels: str | Sequence[str] | None = None,
        unit: str | None = None,
    ) -> Signals:
        """From shape (n_channels, n_times). Without `channels`, they are numbered from 1."""
        values = as_tensor(data, name)
        if values.ndim != 2 or (channels is None and len(values) > values.shape[1]):
            raise InputError(
                f"{name}: EEG has shape {tuple(values.shape)}, but must have shape "
                f"(n_channels, n_times), such as {tuple(sorted((*values.shape, 1, 1))[-2:])}."
            )
        if channels is None:
            channels = [str(number + 1) for number in range(len(values))]
        names = montage_channels(channels) if isinstance(channels, str) else tuple(channels)
        if len(names) != len(values):
            raise InputError(
                f"{name}: EEG has shape {tuple(values.shape)}, but its {len(names)} channel names "
                f"call for ({len(names)}, n_times)."
            )
        if not 0 < sfreq < float("inf"):
            raise InputError(f"{name}: the EEG's rate is {sfreq}. Give it in hertz.")
        names = standard_names(names)

        def read(rows: list[int], start: int, stop: int) -> Tensor:
            return values[rows, start:stop]

        kinds = _kinds(names, ["eeg"] * len(names))
        return cls(
            name, float(sfreq), values.shape[1], names, kinds, read, unit or "uV", bool(unit)
        )

    @classmethod
    def of_raw(cls, raw: BaseRaw, name: str) -> Signals:
        names, types = standard_names(raw.ch_names), raw.get_channel_types()

        def read(rows: list[int], start: int, stop: int) -> Tensor:
            block = raw.get_data(rows, start, stop, verbose="error")
            # MNE takes a trigger channel that it does not know for microvolts, and scales it.
            for i, row in enumerate(rows):
                if types[row] != "stim" and is_trigger(names[row]):
                    block[i, np.abs(block[i]) < 0.5] *= 1e6
            return torch.from_numpy(block)

        if bads := raw.info["bads"]:
            warn(f"{name}: channels marked as bad are used like the others: {', '.join(bads)}.")
        onsets, notes = raw.annotations.onset - raw.first_time, raw.annotations
        markers = tuple(
            Marker(str(text), float(onset), float(onset + np.nan_to_num(duration)))
            for text, onset, duration in zip(notes.description, onsets, notes.duration, strict=True)
        )
        sfreq, kinds = float(raw.info["sfreq"]), _kinds(names, types)
        return cls(name, sfreq, int(raw.n_times), names, kinds, read, "V", markers=markers)

    def rows(self, *kinds: str) -> list[int]:
        return [row for row, kind in enumerate(self.kinds) if kind in kinds]

    def row_named(self, channel: str) -> int:
        if (row := find_channel(channel, self.channels)) is None:
            raise InputError(
                f"{self.name} has no channel {channel!r}. Choose from {', '.join(self.channels)}."
            )
        return row

    def with_eeg(self, rows: Iterable[int]) -> Signals:
        """With these channels as the EEG, and all others as auxiliary."""
        kinds = ["other" if kind == "eeg" else kind for kind in self.kinds]
        for row in rows:
            kinds[row] = "eeg"
        return replace(self, kinds=tuple(kinds))

    def renamed(self, names: Mapping[int, str]) -> Signals:
        """With new names for these rows, which may show that some are not EEG."""
        channels = standard_names([names.get(row, old) for row, old in enumerate(self.channels)])
        types = ["stim" if kind == "codes" else kind for kind in self.kinds]
        return replace(self, channels=channels, kinds=_kinds(channels, types))

    def codes(self) -> dict[str, Tensor]:
        """The whole of each channel that holds event codes."""
        rows = self.rows("codes")
        whole = _as_codes(self.read(rows, 0, self.n_times)) if rows else ()
        return {self.channels[row]: codes for row, codes in zip(rows, whole, strict=True)}

    def fields(
        self, start: int = 0, stop: int | None = None, bad: Iterable[tuple[float, float]] = ()
    ) -> dict[str, Any]:
        """`eeg`, `sfreq`, `channels`, `aux` and `spans` of the samples from `start` to `stop`.

        The spans leave out the markers that begin with BAD, and `bad`, in seconds from sample 0.
        """
        stop = self.n_times if stop is None else stop
        if not self.rows("eeg"):
            raise InputError(f"{self.name} has no EEG channel, only {', '.join(self.channels)}.")
        eeg, others, codes = self._copy(start, stop)
        scale = self._microvolts_per_unit(eeg)
        aux = zip(self.rows("other") + self.rows("codes"), [*others * scale, *codes], strict=True)
        marked = [(a, b) for text, a, b in self.markers if text.casefold().startswith("bad")]
        shifted = [(a - start / self.sfreq, b - start / self.sfreq) for a, b in [*marked, *bad]]
        return {
            "eeg": eeg.mul_(scale),
            "sfreq": self.sfreq,
            "channels": tuple(self.channels[row] for row in self.rows("eeg")),
            "aux": {self.channels[row]: signal for row, signal in aux},
            "spans": _spans_without(shifted, (stop - start) / self.sfreq),
        }

    def _copy(self, start: int, stop: int) -> list[Tensor]:
        """The channels of each kind. Reading in blocks spares a float64 copy of the whole."""
        groups = [self.rows(kind) for kind in _KINDS]
        order, sizes = [row for rows in groups for row in rows], list(map(len, groups))
        step = max(_BLOCK_VALUES // len(order), 1)
        copies: list[Tensor] = []
        for first in range(start, max(stop, start + 1), step):
            block = self.read(order, first, min(first + step, stop))
            copies = copies or [
                block.new_empty((size, stop - start), dtype=dtype)
                for size, dtype in zip(sizes, _KINDS.values(), strict=True)
            ]
            eeg, others, codes = block.split(sizes)
            for copy, part in zip(copies, (eeg, others, _as_codes(codes)), strict=True):
                copy[:, first - start : first - start + step] = part
        return copies

    def _microvolts_per_unit(self, eeg: Tensor) -> float:
        scale = microvolts_per(self.unit)
        amplitude = 0.0 if self.unit_is_stated or not eeg.numel() else scale * _amplitude(eeg)
        if scale == 1 and 0 < amplitude < _FAINTEST_UV:
            warn(f"{self.name}: the EEG is far too small for microvolts, and is taken as volts.")
            return 1e6
        if scale == 1e6 and amplitude > _STRONGEST_UV:
            warn(f"{self.name}: the EEG is far too large for volts, and is taken as microvolts.")
            return 1.0
        return scale


def microvolts_per(unit: str) -> float:
    symbol = unit.strip().casefold()
    for word, letter in _UNIT_WORDS.items():
        symbol = symbol.replace(word, letter)
    if symbol not in _MICROVOLTS:
        raise InputError(f"The unit {unit!r} is unknown. Choose from V, mV, uV and nV.")
    return _MICROVOLTS[symbol]


def stack_talkers(attended: Any, ignored: Sequence[Any], sfreq: float, name: str) -> dict[str, Any]:
    """`stimuli`, their rate and ids from each talker's (n_times,) or (n_features, n_times)."""
    if attended is None:
        if len(ignored):
            raise InputError(f"{name} has ignored talkers but no stimulus. Give the attended one.")
        return {}
    if not 0 < sfreq < float("inf"):
        raise InputError(f"{name}: the stimulus's rate is {sfreq}. Give it in hertz.")
    if getattr(ignored, "ndim", None) == 1:
        ignored = [ignored]
    signals = [torch.atleast_2d(as_tensor(x, name)).float() for x in (attended, *ignored)]
    shapes = ", ".join(str(tuple(signal.shape)) for signal in signals)
    if any(signal.ndim != 2 or len(signal) > signal.shape[1] for signal in signals):
        raise InputError(
            f"{name}: the stimuli have shape {shapes}, but must have shape (n_times,) or "
            "(n_features, n_times)."
        )
    if len({len(signal) for signal in signals}) > 1:
        raise InputError(f"{name}: the talkers have shapes {shapes}. Give each the same features.")
    n_times = min(signal.shape[1] for signal in signals)
    return {
        "stimuli": torch.stack([signal[:, :n_times] for signal in signals]),
        "stimulus_sfreq": float(sfreq),
        "stimulus_ids": tuple(content_id(signal, sfreq) for signal in signals),
    }


def content_id(samples: Tensor, sfreq: float) -> str:
    """An id for audio or its features, so that a copy cannot pass for another stimulus.

    It is where the signal peaks in each of its first 20 seconds that are not silent. Copies share
    it whatever their name, their gain and the length that they were cut to.
    """
    signal = torch.atleast_2d(samples)
    seconds = (second.sum(dim=0) for second in signal.split(max(round(sfreq), 1), dim=-1))
    peaks = (int(x.argmax()) for x in seconds if len(x) and x.min() < x.max())
    return f"audio_{digest(list(islice(peaks, _IDENTIFYING_S)))[:10]}"


def as_tensor(values: Any, name: str) -> Tensor:
    """A tensor as it is; anything else through NumPy, whatever its strides."""
    if isinstance(values, Tensor):
        return values
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} holds values of type {array.dtype}. Give real numbers.")
    shareable = array.flags.writeable and min(array.strides, default=0) >= 0
    if shareable and array.dtype in (np.float32, np.float64):
        return torch.from_numpy(array)
    return torch.from_numpy(array.astype(np.float64))


def _kinds(names: Sequence[str], types: Sequence[str]) -> tuple[str, ...]:
    def kind(name: str, mne_type: str, named_like_eeg: bool) -> str:
        if mne_type == "stim" or is_trigger(name):
            return "codes"
        return "eeg" if mne_type == "eeg" and named_like_eeg else "other"

    return tuple(map(kind, names, types, are_eeg(names)))


def _as_codes(values: Tensor) -> Tensor:
    return values.nan_to_num().round().int()


def _spans_without(
    bad: Iterable[tuple[float, float]], duration_s: float
) -> tuple[tuple[float, float], ...] | None:
    """What the `bad` spans leave of a recording; None if they leave all of it."""
    spans, start = [], 0.0
    for bad_start, bad_stop in sorted([*bad, (duration_s, duration_s)]):
        if start < min(bad_start, duration_s):
            spans.append((start, min(bad_start, duration_s)))
        start = max(start, bad_stop)
    return None if spans == [(0.0, duration_s)] else tuple(spans)


def _amplitude(eeg: Tensor) -> float:
    """The typical channel's median deviation, which offsets and artefacts do not move."""
    some = eeg[:, :: max(1, eeg.shape[1] // 1000)]
    deviation = (some - some.nanmedian(dim=1, keepdim=True).values).abs()
    return float(deviation.nanmedian(dim=1).values.nanmedian())
