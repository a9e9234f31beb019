"""Selective attention, decoded only where the listener seems attentive."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from aad_torch.dsp.correlation import spearman
from aad_torch.recording import Recording
from aad_torch.settings import require_choice, require_number
from aad_torch.stats.chance import accuracy_chance, auc_chance
from aad_torch.tasks.absolute import auc
from aad_torch.tasks.attentiveness import Attentiveness, Signs, tracking
from aad_torch.tasks.decisions import Decisions, Scorer, Tally, correct, stimulus_repeats
from aad_torch.tasks.pieces import Piece
from aad_torch.tasks.selective import require_competing_talkers
from aad_torch.tasks.sheet import Sheet
from aad_torch.tasks.task import Calibration, Trial, calibrated_for, null_level

_HIGH, _LOW = "trained_on/high_entropy", "trained_on/low_entropy"


@dataclass(frozen=True, kw_only=True)
class Gated(Attentiveness):
    """No gate, and nothing that a gate learns, depends on which talker was attended."""

    usual_windows_s: ClassVar[tuple[float, ...]] = (10, 30)

    shares: Sequence[float] = (1.0, 0.8, 0.6, 0.4, 0.2)
    threshold_share: float = 0.5
    keep_entropy: str = "auto"
    training_segment_s: float | None = 10.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for share in self.shares if isinstance(self.shares, list | tuple) else [None]:
            require_number("Each of task.shares", share, 0.01, 1)
        require_number("task.threshold_share", self.threshold_share, 0.01, 1)
        require_choice("task.keep_entropy", self.keep_entropy, ("auto", "high", "low"))
        if self.training_segment_s is not None:
            require_number("task.training_segment_s", self.training_segment_s, 2)

    @property
    def trainings(self) -> tuple[str, ...]:
        return ("",) if self.training_segment_s is None else ("", _HIGH, _LOW)

    def check(self, recordings: Sequence[Recording]) -> None:
        super().check(recordings)
        require_competing_talkers(recordings)

    def training_pieces(self, training: str, piece: Piece) -> list[Piece]:
        """Half of the piece's segments, by entropy, for the two models that are trained so."""
        if not training or self.training_segment_s is None:
            return [piece]
        length = min(round(self.training_segment_s * piece.recording.sfreq), piece.n_times // 2)
        if length < piece.recording.sfreq:
            return [piece]
        entropy = self.entropy(piece, length, length, torch.device("cpu"))
        order = entropy.argsort(descending=training == _HIGH, stable=True)
        chosen = order[: len(order) // 2].sort().values.tolist()
        return [piece.part(k * length, (k + 1) * length) for k in chosen]

    def calibrate(self, trials: Iterable[Trial]) -> Calibration:
        """For each window length: which way entropy points, and each gate's threshold."""
        calibration = {}
        for window_s, signs in self.signs(trials):
            tracked, entropy = torch.cat(signs.features()).T
            goes_with_tracking = bool(spearman(entropy, tracked) >= 0)
            high = {"auto": goes_with_tracking, "high": True, "low": False}[self.keep_entropy]
            sign = 1 if high else -1
            calibration[window_s] = {
                "entropy_sign": sign,
                "tracking": float(tracked.quantile(1 - self.threshold_share)),
                "entropy": float((sign * entropy).quantile(1 - self.threshold_share)),
            }
        return calibration

    def score(self, trials: Sequence[Trial], sheet: Sheet) -> None:
        n_shifts = self.n_shifts if stimulus_repeats(trials) else 0
        for window_s, signs in self.signs(trials, n_shifts):
            tracked, entropy = torch.cat(signs.features()).T
            lapse = torch.cat([_in_lapse(decisions) for decisions in signs.tally.real])
            columns = {"tracking": tracked, "entropy": entropy, "lapse": lapse.long()}
            signs.tally.write(sheet, "", window_s, **columns)
            self._write_gates(signs, lapse, window_s, sheet)
            for training in self.trainings[1:]:
                tally = Tally()
                for trial in signs.trials:
                    scorer = Scorer(trial, self.candidates, "spearman", training)
                    length, hop = self.in_samples(trial.piece, window_s)
                    tally.add(scorer, self.candidates, length, hop, n_shifts)
                sheet.result(training, window_s, "accuracy", **tally.accuracy())

    def _write_gates(self, signs: Signs, lapse: Tensor, window_s: float, sheet: Sheet) -> None:
        tally = signs.tally
        # Draw 0 is as recorded, and any others are the null.
        hits = torch.cat([correct(draws) for draws in (tally.real, tally.null) if draws])
        n_windows = hits.shape[-1]

        def write(variant: str, weights: Tensor) -> None:
            accuracy = (hits * weights).sum(-1) / weights.sum(-1)
            n = max(1, round(tally.n * float(weights[0].sum()) / n_windows))
            chance = accuracy_chance(n, tally.real[0].scores.shape[-1])
            if tally.null:
                chance = max(chance, null_level(accuracy[1:]))
            sheet.result(variant, window_s, "accuracy", value=accuracy[0], n=n, chance=chance)

        for gate, margins in self._margins(signs, window_s).items():
            places = margins.argsort(dim=-1, descending=True, stable=True).argsort(-1)
            for share in self.shares:
                write(
                    f"{gate}/keep={share:g}", (places < max(1, round(share * n_windows))).double()
                )
            kept = (margins >= 0).double()
            if kept[0].any():
                write(f"{gate}/threshold", kept)
            sheet.result(
                f"{gate}/threshold", window_s, "share_kept", value=kept[0].mean(), n=tally.n
            )
            if lapse.any() and not lapse.all():
                n_lapses = min(max(1, round(tally.n * float(lapse.double().mean()))), tally.n)
                score = {"n": tally.n, "chance": auc_chance(max(1, tally.n - n_lapses), n_lapses)}
                sheet.result(
                    f"{gate}/lapses", window_s, "auc", value=auc(margins[0], ~lapse), **score
                )
        for share in self.shares:
            # The mean over all random choices, in which every window is kept equally often.
            write(f"random/keep={share:g}", torch.full_like(hits, share))

    def _margins(self, signs: Signs, window_s: float) -> dict[str, Tensor]:
        """How far each window is above each gate's threshold: (n_draws, n_windows)."""
        tracked, entropic = [], []
        for place, trial in enumerate(signs.trials):
            learnt = calibrated_for(trial.decoder.calibration, window_s)
            draws = [each[place] for each in (signs.tally.real, signs.tally.null) if each]
            tracked.append(torch.cat([tracking(each) for each in draws]) - learnt["tracking"])
            margin = learnt["entropy_sign"] * signs.entropy[place] - learnt["entropy"]
            entropic.append(margin.expand_as(tracked[-1]))
        return {"tracking": torch.cat(tracked, -1), "entropy": torch.cat(entropic, -1)}


def _in_lapse(decisions: Decisions) -> Tensor:
    """Whether known lapses cover more than half of each window."""
    recording = decisions.piece.recording
    window_s = decisions.windows.length / recording.sfreq
    begin, end = torch.tensor(recording.lapses, dtype=torch.float64).reshape(-1, 2).T
    start = decisions.start_s[:, None]
    covered = (torch.minimum(start + window_s, end) - torch.maximum(start, begin)).clamp_min(0)
    return covered.sum(-1) > window_s / 2
