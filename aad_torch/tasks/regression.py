"""Tasks that predict a signal: the stimulus from EEG, or EEG from the stimulus."""

import math
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from aad_torch.channels import standard_name
from aad_torch.dsp.correlation import circular_pearson, ranks, windowed_correlation
from aad_torch.errors import InputError
from aad_torch.models.scoring import reconstruct
from aad_torch.recording import Recording
from aad_torch.tasks.decisions import require_finite
from aad_torch.tasks.pieces import Piece
from aad_torch.tasks.sheet import Sheet
from aad_torch.tasks.task import Task, Trial, null_level, null_shifts


@dataclass(frozen=True)
class _Scored:
    piece: Piece
    r: Tensor  # (1 + n_shifts, n_outputs): as recorded, and then under the null
    n: int  # samples, or non-overlapping windows


@dataclass(frozen=True, kw_only=True)
class Regression(Task):
    """A recording's score is the mean over its pieces, and a listener's over their recordings."""

    usual_windows_s: ClassVar[tuple[float, ...]] = ()

    pooled_null: bool = False
    save_predictions: bool = False

    @abstractmethod
    def signals(self, piece: Piece) -> tuple[Tensor, Tensor]:
        """The model's input, and what it should give."""

    def headline(self, r: Tensor, piece: Piece) -> Tensor:
        """From (..., n_outputs) to (...)."""
        return r.mean(-1)

    def detail(self, piece: Piece, r: Tensor, sheet: Sheet) -> None:
        """Write down a recording's Pearson r of each output."""

    def score(self, trials: Sequence[Trial], sheet: Sheet) -> None:
        scores: dict[tuple[str, float | None], list[_Scored]] = defaultdict(list)
        for decoder, piece in trials:
            given, wanted = (signal.to(decoder.device) for signal in self.signals(piece))
            predicted = reconstruct(decoder.model, given[None], len(wanted))[0]
            require_finite(predicted, decoder.model, piece)
            if self.save_predictions:
                self._write_predictions(piece, predicted, wanted, sheet)
            shifts = [0, *null_shifts(piece.n_times, self.n_shifts).tolist()]
            pairs = {"pearson": (predicted, wanted), "spearman": (ranks(predicted), ranks(wanted))}
            for metric, pair in pairs.items():
                r = circular_pearson(*pair)[:, shifts].T
                scores[metric, None].append(_Scored(piece, r.cpu(), piece.n_times))
            for window_s in self.lengths_in(piece):
                scored = self._in_windows(piece, predicted, wanted, window_s, shifts, sheet)
                scores["pearson", window_s].append(scored)
        for (metric, length_s), pieces in scores.items():
            self._summarise(pieces, metric, length_s, sheet)

    def _write_predictions(
        self, piece: Piece, predicted: Tensor, wanted: Tensor, sheet: Sheet
    ) -> None:
        time_s = torch.arange(piece.start, piece.stop).double() / piece.recording.sfreq
        names = piece.channels if self.direction == "forward" else range(1, len(wanted) + 1)
        for name, ours, actual in zip(names, predicted, wanted, strict=True):
            columns = {"output": name, "time_s": time_s, "predicted": ours, "actual": actual}
            sheet.block("predictions", piece.recording.name, "", **columns)

    def _in_windows(
        self,
        piece: Piece,
        predicted: Tensor,
        wanted: Tensor,
        window_s: float,
        shifts: Sequence[int],
        sheet: Sheet,
    ) -> _Scored:
        length, hop = self.in_samples(piece, window_s)
        r = windowed_correlation(predicted, wanted, length, hop).cpu()
        start_s = (piece.start + hop * torch.arange(r.shape[-1])) / piece.recording.sfreq
        columns = {"start_s": start_s, "pearson": self.headline(r.T, piece)}
        sheet.block("windows", piece.recording.name, "", window_s=window_s, **columns)
        null = [
            windowed_correlation(predicted, wanted.roll(shift, -1), length, max(hop, length))
            for shift in shifts[1:]
        ]
        means = torch.cat([r.mean(-1)[None], torch.stack(null).mean(-1).cpu()])
        return _Scored(piece, means, null[0].shape[-1])

    def _summarise(
        self, scored: Sequence[_Scored], metric: str, window_s: float | None, sheet: Sheet
    ) -> None:
        by_recording: dict[str, list[_Scored]] = defaultdict(list)
        for item in scored:
            by_recording[item.piece.recording.name].append(item)
        length_s = math.nan if window_s is None else window_s
        draws = []
        for items in by_recording.values():
            piece, n = items[0].piece, sum(item.n for item in items)
            r = torch.stack([item.r.double() * item.n / n for item in items]).sum(0)
            draws.append(values := self.headline(r, piece))
            score = {"value": values[0], "n": n, "chance": null_level(values[1:])}
            sheet.recording(piece.recording, "", length_s, metric, **score)
            if (metric, window_s) == ("pearson", None):
                self.detail(piece, r[0], sheet)
        values = torch.stack(draws)
        null = values[:, 1:] if self.pooled_null else values[:, 1:].mean(0)
        n = sum(item.n for item in scored)
        sheet.result("", length_s, metric, value=values[:, 0].mean(), n=n, chance=null_level(null))


@dataclass(frozen=True, kw_only=True)
class Reconstruction(Regression):
    """The attended stimulus from EEG."""

    def signals(self, piece: Piece) -> tuple[Tensor, Tensor]:
        return piece.eeg(), piece.attended()


@dataclass(frozen=True, kw_only=True)
class Encoding(Regression):
    """Each EEG channel from the attended stimulus."""

    direction: ClassVar[str] = "forward"

    channels: Sequence[str] | None = None

    def check(self, recordings: Sequence[Recording]) -> None:
        for recording in recordings:
            if not self._averaged(recording.channels):
                raise InputError(
                    f"{recording.name} has none of task.channels={self.channels}. "
                    f"Choose from {', '.join(recording.channels)}."
                )

    def signals(self, piece: Piece) -> tuple[Tensor, Tensor]:
        return piece.attended(), piece.eeg()

    def headline(self, r: Tensor, piece: Piece) -> Tensor:
        return r[..., self._averaged(piece.channels)].mean(-1)

    def detail(self, piece: Piece, r: Tensor, sheet: Sheet) -> None:
        recording = piece.recording
        kind = {key: value for key, value in recording.labels.items() if key == "stimulus_type"}
        sheet.block("channels", recording.name, "", channel=list(piece.channels), value=r, **kind)

    def _averaged(self, channels: Sequence[str]) -> list[int]:
        wanted = [self.channels] if isinstance(self.channels, str) else self.channels or channels
        names = {standard_name(str(name)) for name in wanted}
        return [index for index, name in enumerate(channels) if standard_name(name) in names]
