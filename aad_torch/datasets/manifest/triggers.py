"""Where a trigger occurs: as a code in a Status channel, or as a marker."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from aad_torch.convert import Marker, Signals
from aad_torch.errors import InputError

# BioSemi keeps its own state above bit 16, and unconnected inputs may hold the upper 8 bits high.
_MASKS = (0xFFFF, 0xFF)
_CODE = re.compile(r"(?:stimulus/)?s? ?([0-9]{1,9})(?:[.,]0+)?")
_LISTED = 20


@dataclass(frozen=True)
class Events:
    """A recording's markers, and the samples at which its code channels change, with the values."""

    name: str
    sfreq: float
    markers: Sequence[Marker]
    changes: Mapping[str, tuple[Tensor, Tensor]]

    @classmethod
    def of(cls, signals: Signals) -> "Events":
        changes = {name: _changes(codes) for name, codes in signals.codes().items()}
        return cls(signals.name, signals.sfreq, signals.markers, changes)

    def onset_s(self, trigger: str) -> float:
        """When `trigger` occurs. `202#3` is the third 202, and a bare 202 must be the only one."""
        times, nth = self._times(trigger), None
        if not times and (counted := re.fullmatch(r"(.+?) ?# ?([0-9]{1,9})", trigger)):
            trigger, nth = counted[1], int(counted[2])
            times = self._times(trigger)
        if not times:
            raise InputError(f"{self.name} has no trigger {trigger!r}. {self._inventory()}")
        if (nth is None and len(times) == 1) or (nth is not None and 1 <= nth <= len(times)):
            return times[(nth or 1) - 1]
        raise InputError(
            f"{self.name} has trigger {trigger!r} {len(times)} times, at "
            f"{_listed([f'{time:.2f}' for time in times])} s. Choose one, from {trigger}#1 to "
            f"{trigger}#{len(times)}."
        )

    def _times(self, trigger: str) -> list[float]:
        wanted = _comparable(trigger)
        if isinstance(wanted, int):
            for mask in _MASKS:
                onsets = [_onsets(*change, mask) for change in self.changes.values()]
                samples = {at for found in onsets for at, code in found if code == wanted}
                if samples:
                    return [at / self.sfreq for at in sorted(samples)]
        return sorted(
            {
                start_s
                for text, start_s, _ in self.markers
                if wanted in (_comparable(text), " ".join(text.split("/")[-1].casefold().split()))
                or text.endswith(f"/{trigger}")
            }
        )

    def _inventory(self) -> str:
        sentences = []
        for channel, change in self.changes.items():
            codes = Counter(code for _, code in _onsets(*change, _MASKS[0]))
            if not codes:
                sentences.append(f"Its channel {channel} is flat: no trigger was recorded there.")
                continue
            found = [
                f"{code}{f' or in 8 bits {code & 0xFF}' if code > 0xFF else ''} ({count} times)"
                for code, count in sorted(codes.items())
            ]
            sentences.append(f"Its channel {channel} holds {_listed(found)}.")
        if texts := sorted({repr(marker.text) for marker in self.markers}):
            sentences.append(f"Its markers are {_listed(texts)}.")
        return " ".join(sentences) or "It has no Status channel and no markers: give onset_s."


def _changes(codes: Tensor) -> tuple[Tensor, Tensor]:
    """The first sample and every one that differs from the last, with their values."""
    differs = torch.ones_like(codes, dtype=torch.bool)
    differs[1:] = codes[1:] != codes[:-1]
    return differs.nonzero()[:, 0], codes[differs]


def _onsets(samples: Tensor, values: Tensor, mask: int) -> list[tuple[int, int]]:
    """Each sample at which a code begins, with that code."""
    kept, codes = _changes(values & mask)
    begins = codes != 0
    # What the channel starts with is its idle level, unless it is a pulse that falls back to 0.
    begins[0] &= len(codes) > 1 and bool(codes[1] == 0)
    return list(zip(samples[kept][begins].tolist(), codes[begins].tolist(), strict=True))


def _comparable(text: str) -> int | str:
    """The code in `12` or BrainVision's `Stimulus/S 12`; other text without case and padding."""
    text = " ".join(text.casefold().split())
    return int(code[1]) if (code := _CODE.fullmatch(text)) else text


def _listed(items: Sequence[str]) -> str:
    more = f" and {len(items) - _LISTED} more" if len(items) > _LISTED else ""
    return ", ".join(items[:_LISTED]) + more
