"""The two signs that a listener is listening: envelope tracking and spectral entropy."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import torch
from torch import Tensor

from aad_torch.errors import InputError, warn
from aad_torch.features.entropy import entropy_channels, windowed_entropy
from aad_torch.recording import Recording
from aad_torch.settings import require_choice, require_number
from aad_torch.tasks.decisions import Decisions, Scorer, Tally
from aad_torch.tasks.pieces import Piece
from aad_torch.tasks.task import Task, Trial

_SEGMENT_S = 1.0  # of Welch's method


@dataclass(frozen=True)
class Signs:
    """Trials at one window length: the talkers' Spearman correlations, and the entropy."""

    trials: list[Trial] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    entropy: list[Tensor] = field(default_factory=list)  # (n_windows,) for each trial

    def features(self) -> list[Tensor]:
        """For each trial, tracking and entropy: (n_windows, 2)."""
        pairs = zip(self.tally.real, self.entropy, strict=True)
        return [torch.stack([tracking(real)[0], entropy], -1) for real, entropy in pairs]


def tracking(decisions: Decisions) -> Tensor:
    """The best talker's correlation, which needs no label: (n_draws, n_windows)."""
    return decisions.scores[:, 0].amax(-1).double()


@dataclass(frozen=True, kw_only=True)
class Attentiveness(Task):
    """What `Absolute` and `Gated` share."""

    usual_windows_s: ClassVar[tuple[float, ...]] = (5, 10, 20, 30, 60)

    entropy_fmin: float = 8.0
    entropy_fmax: float = 30.0
    entropy_method: str = "welch"

    def __post_init__(self) -> None:
        super().__post_init__()
        for window_s in self.lengths_s:
            require_number("task.windows_s", window_s, _SEGMENT_S)
        require_number("task.entropy_fmin", self.entropy_fmin, 0)
        require_number("task.entropy_fmax", self.entropy_fmax, self.entropy_fmin + 1)
        require_choice("task.entropy_method", self.entropy_method, ("welch", "multitaper"))

    @property
    def calibrates(self) -> bool:
        return True

    def decoded_views(self, views: Sequence[str]) -> dict[str, str]:
        if {"tracking", "entropy"} <= set(views):
            return {"tracking": ""}
        if len(views) > 1:
            raise InputError(
                f"The recipe's views are {', '.join(views)}, and this task reads two named "
                "tracking and entropy. Use preprocess=absolute_attention."
            )
        warn("The recipe has no view named entropy, so entropy is taken from the decoder's EEG.")
        return {views[0]: ""}

    def check(self, recordings: Sequence[Recording]) -> None:
        if self.entropy_fmax > (nyquist := recordings[0].sfreq / 2):
            raise InputError(
                f"task.entropy_fmax is {self.entropy_fmax:g} Hz, above the data's Nyquist "
                f"frequency of {nyquist:g} Hz. Lower it, or keep a higher rate."
            )

    def entropy(self, piece: Piece, length: int, hop: int, device: torch.device) -> Tensor:
        """The mean over the frontal and occipital channels, (n_windows,)."""
        recording = piece.views.get("entropy", piece.recording)
        eeg = recording.eeg[entropy_channels(recording.channels), piece.start : piece.stop]
        sfreq, band = recording.sfreq, (self.entropy_fmin, self.entropy_fmax)
        bits = windowed_entropy(
            eeg.to(device), sfreq, length / sfreq, hop / sfreq, *band, self.entropy_method
        )
        return bits.mean(0).cpu().double()

    def signs(self, trials: Iterable[Trial], n_shifts: int = 0) -> Iterator[tuple[float, Signs]]:
        """For each window length that some trial holds."""
        found = {window_s: Signs() for window_s in self.lengths_s}
        for trial in trials:
            scorer = Scorer(trial, self.candidates, "spearman")
            for window_s, signs in found.items():
                length, hop = self.in_samples(trial.piece, window_s)
                windows = self.candidates.windows(trial.piece, length, hop)
                if not len(windows):
                    continue
                signs.trials.append(trial)
                signs.tally.real.append(scorer.decide(windows))
                signs.entropy.append(self.entropy(trial.piece, length, hop, trial.decoder.device))
                if n_shifts:
                    signs.tally.null.append(scorer.null(windows, n_shifts))
        return ((window_s, signs) for window_s, signs in found.items() if signs.trials)
