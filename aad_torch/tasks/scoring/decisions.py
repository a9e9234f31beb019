"""Deciding among candidates in windows: the one path of every task that has an accuracy."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
import torch
from torch import Tensor, nn

from aad_torch.errors import InputError, warn
from aad_torch.models.cca import CCA
from aad_torch.models.contract import LinearModel, Windows
from aad_torch.models.scoring import (
    ShiftedWindows,
    correlate_windows,
    reconstruct,
    reconstructs,
    score_windows,
)
from aad_torch.splits.segments import Segment
from aad_torch.splits.sharing import repeats
from aad_torch.stats.chance import accuracy_chance
from aad_torch.tasks.scoring.candidates import Candidates
from aad_torch.tasks.scoring.chance import (
    COUPLING_OF_CORRELATIONS,
    COUPLING_OF_NETWORKS,
    ScorePart,
    TrainingData,
    null_level,
    null_shifts,
    widened,
)
from aad_torch.tasks.scoring.tables import ScoreTables
from aad_torch.tasks.task import HeldOut

_BASELINE_SHIFTS = 41  # enough that the baseline adds 4 % to the variance of a score
_FAR_FROM_GUESSING = 0.05


@dataclass(frozen=True)
class Decisions:
    """The scores of one segment's windows: one draw as recorded, or many under the null."""

    segment: Segment
    windows: Windows
    scores: Tensor  # (n_draws, n_orders, n_windows, n_candidates), on the CPU
    trained_on: TrainingData = field(default_factory=dict)
    coupling: float = COUPLING_OF_CORRELATIONS

    @cached_property
    def correct(self) -> Tensor:
        """Shape (n_draws, n_windows): the mean over orders, in which a tie shares the credit."""
        best = self.scores == self.scores.amax(-1, keepdim=True)
        hit = best[:, :, torch.arange(len(self.windows)), self.windows.target]
        return (hit.double() / best.sum(-1)).mean(1)

    @property
    def n_independent(self) -> int:
        """How many of the windows there would be if they did not overlap."""
        starts = self.windows.starts
        return min(len(starts), int(starts[-1] - starts[0]) // self.windows.length + 1)

    @property
    def start_s(self) -> Tensor:
        return (self.segment.start + self.windows.starts).double() / self.segment.recording.sfreq


class Scorer:
    """One model on one segment. A reconstruction is made once, for windows of every length.

    A network that scores candidates may like one whatever the EEG, for its voice or its loudness.
    With `baseline`, each candidate's score is therefore counted from what it gets with unrelated
    EEG. A correlation needs no baseline: with unrelated EEG it is as often negative as positive.
    """

    def __init__(
        self,
        trial: HeldOut,
        candidates: Candidates,
        method: Any = "pearson",
        training: str = "",
        baseline: bool = True,
    ) -> None:
        self.segment, self.method = trial.segment, method
        self.model, device = trial.decoder.models[training], trial.decoder.device
        self.trained_on = trial.decoder.trained_on
        self.stimuli = candidates.stimuli(self.segment)[None].to(device)
        self.reconstructs = reconstructs(self.model)
        self.correlates = self.reconstructs or isinstance(self.model, LinearModel)
        self.baseline = baseline and not self.correlates
        self.signal = self.segment.eeg()[None].to(device)
        if self.reconstructs:
            self.signal = reconstruct(self.model, self.signal, self.stimuli.shape[2])
        elif type(self.model) is CCA:  # whose filters, too, need to run only once
            self.signal, self.stimuli = self.model.components(self.signal, self.stimuli)

    @property
    def guesses_fairly(self) -> bool:
        """Whether unrelated EEG is known to pick each candidate equally often.

        Among three talkers it need not: the one whose correlations vary most wins most often.
        """
        return self.reconstructs and self.stimuli.shape[1] <= 2

    def decide(self, windows: Windows) -> Decisions:
        scores = self._scores(self.signal, windows)
        if self.baseline:
            scores = _above_baseline(scores, self._unrelated(windows, _BASELINE_SHIFTS))
        return self._decisions(windows, scores)

    def null(self, windows: Windows, n_shifts: int) -> Decisions:
        """The decisions among the same candidates with unrelated EEG."""
        scores = self._unrelated(windows, n_shifts)
        if self.baseline:
            scores = _above_baseline(scores, scores)
        return self._decisions(windows, scores)

    def _decisions(self, windows: Windows, scores: Tensor) -> Decisions:
        coupling = COUPLING_OF_CORRELATIONS if self.correlates else COUPLING_OF_NETWORKS
        return Decisions(self.segment, windows, scores, self.trained_on, coupling)

    def _unrelated(self, windows: Windows, n_shifts: int) -> Tensor:
        """Scores (n_shifts, n_orders, n_windows, n_candidates) with the EEG rotated in time."""
        n_times = self.segment.n_times
        starts = (windows.starts + null_shifts(n_times, n_shifts)[:, None]) % n_times
        shifted = ShiftedWindows.of(windows, starts)
        wrapped = torch.cat([self.signal, self.signal[..., : windows.length]], -1)
        return self._scores(wrapped, shifted)[0].unflatten(1, (n_shifts, -1)).transpose(0, 1)

    def _scores(self, signal: Tensor, windows: Windows) -> Tensor:
        if self.reconstructs:
            scores = correlate_windows(signal, self.stimuli, windows, self.method)
        elif type(self.model) is CCA:
            r = correlate_windows(signal, self.stimuli, windows)
            scores = (r * self.model.discriminant[:, None, None, None]).sum(0, keepdim=True)
        else:
            scores = score_windows(self.model, signal, self.stimuli, windows)
        return require_finite(scores.float().cpu(), self.model, self.segment)


def _above_baseline(scores: Tensor, unrelated: Tensor) -> Tensor:
    """Each candidate's lead over the others, less its median lead with unrelated EEG.

    The median, unlike the mean, is exceeded half of the time however skewed the scores are.
    """
    leads, baseline = (each - each.mean(-1, keepdim=True) for each in (scores, unrelated))
    leads = leads - baseline.median(0, keepdim=True).values
    # What is left of a model that ignores the EEG is rounding, which must not decide.
    rounding = 1e-5 * scores.abs().amax(-1, keepdim=True)
    return leads * (leads.abs().amax(-1, keepdim=True) > rounding)


@dataclass(frozen=True)
class Tally:
    """A listener's decisions at one window length, with their null where one is needed."""

    real: list[Decisions] = field(default_factory=list)
    null: list[Decisions] = field(default_factory=list)

    @property
    def n(self) -> int:
        return sum(decisions.n_independent for decisions in self.real)

    def add(
        self, scorer: Scorer, candidates: Candidates, length: int, hop: int, n_shifts: int
    ) -> None:
        windows = candidates.windows(scorer.segment, length, hop)
        self.real.append(scorer.decide(windows))
        if n_shifts:
            apart = candidates.windows(scorer.segment, length, max(hop, length))
            self.null.append(scorer.null(apart if len(apart) else windows, n_shifts))

    def accuracy(self) -> dict[str, Any]:
        if self.null:
            null = correct(self.null).mean(-1)
            chance = self.under_folds(null_level(null), float(null.mean()))
        else:
            chance = self.under_folds(accuracy_chance(self.n, self.real[0].scores.shape[-1]))
        return {"value": correct(self.real).mean(), "n": self.n, "chance": chance}

    def under_folds(self, level: float, centre: float | None = None) -> float:
        """Widen a chance level for fixed decoders, as these were trained on each other's data."""
        first = self.real[0]
        centre = 1 / first.scores.shape[-1] if centre is None else centre
        tested = [ScorePart(each.segment, each.trained_on, len(each.windows)) for each in self.real]
        return min(1.0, widened(level, centre, tested, first.coupling))

    def write(self, tables: ScoreTables, variant: str, window_s: float, **columns: Tensor) -> None:
        """The listener's accuracy, each recording's, and each window's scores."""
        if not self.real:
            return
        tables.result(variant, window_s, "accuracy", **self.accuracy())
        if self.null:
            unrelated = correct(self.null).mean()
            tables.row("unrelated_eeg", variant, window_s=window_s, accuracy=unrelated, n=self.n)
        for own in self._by_recording():
            recording = own.real[0].segment.recording
            tables.recording(recording, variant, window_s, "accuracy", **own.accuracy())
        scores = torch.cat([decisions.scores[0].mean(0) for decisions in self.real])
        self.write_windows(
            tables,
            variant,
            window_s,
            target=torch.cat([decisions.windows.target for decisions in self.real]),
            correct=correct(self.real)[0],
            **{f"score_{k}": column for k, column in enumerate(scores.T)},
            **columns,
        )

    def write_windows(
        self, tables: ScoreTables, variant: str, window_s: float, **columns: Any
    ) -> None:
        names = self.per_window(decisions.segment.recording.name for decisions in self.real)
        start_s = torch.cat([decisions.start_s for decisions in self.real])
        tables.block("windows", names, variant, window_s=window_s, start_s=start_s, **columns)

    def per_window(self, per_segment: Iterable[Any]) -> list[Any]:
        pairs = zip(per_segment, self.real, strict=True)
        return [value for value, decisions in pairs for _ in range(len(decisions.windows))]

    def _by_recording(self) -> list["Tally"]:
        tallies: dict[str, Tally] = defaultdict(Tally)
        for decisions in self.real:
            tallies[decisions.segment.recording.name].real.append(decisions)
        for decisions in self.null:
            tallies[decisions.segment.recording.name].null.append(decisions)
        return list(tallies.values())


def correct(decisions: Sequence[Decisions]) -> Tensor:
    """Shape (n_draws, n_windows), over all the segments."""
    return torch.cat([each.correct for each in decisions], -1)


def stimulus_repeats(trials: Sequence[HeldOut]) -> bool:
    """If so, windows are not independent, and only a shift null gives the chance level."""
    return repeats((segment.recording, segment.start, segment.stop) for _, segment in trials)


def warn_if_stimuli_decide(unrelated: pd.DataFrame, n_candidates: int) -> None:
    """Warn if a run's accuracy with unrelated EEG is far from guessing."""
    for window_s, rows in unrelated.groupby("window_s"):
        accuracy = (rows.accuracy * rows.n).sum() / rows.n.sum()
        # A mean over few windows is itself uncertain.
        if abs(accuracy - 1 / n_candidates) > _FAR_FROM_GUESSING + 0.1 / math.sqrt(rows.n.max()):
            warn(
                f"With unrelated EEG the accuracy at {window_s:g} s is {accuracy * 100:.0f} %, "
                f"where guessing gives {100 / n_candidates:.0f} %: the stimuli alone tell the "
                "candidates apart. Compare accuracies with the chance column, not with guessing."
            )
            return


def require_finite(values: Tensor, model: nn.Module, segment: Segment) -> Tensor:
    if not values.isfinite().all():
        raise InputError(
            f"{type(model).__name__} gives NaN or infinite values on {segment.recording.name}. "
            "Check the model's arithmetic, and that recording."
        )
    return values
