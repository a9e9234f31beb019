"""Is the listener listening at all? Active against passive listening."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from aad_torch.datasets.dataset import Entry
from aad_torch.errors import InputError
from aad_torch.recording import Recording
from aad_torch.stats.chance import auc_chance, balanced_accuracy_chance
from aad_torch.tasks.attentiveness import Attentiveness, Signs, n_talkers, tracking
from aad_torch.tasks.decisions import stimulus_repeats
from aad_torch.tasks.detection import auc, balanced_accuracy, discriminate, fit_discriminant
from aad_torch.tasks.sheet import Sheet
from aad_torch.tasks.task import Calibration, Trial, null_level

_CLASSES = ("active", "passive")
_FEATURES = {"": [0, 1], "tracking": [0], "entropy": [1]}  # columns of `Signs.features`
_METRICS = {
    "balanced_accuracy": (balanced_accuracy, balanced_accuracy_chance),
    "auc": (auc, auc_chance),
}
_FEWEST_WINDOWS = 2  # of each class, for a discriminant
# A window is tested in one fold and teaches the discriminant in the others, so the folds are lucky
# together. On random features, chance levels hold once they are this much further from a half.
_CROSS_VALIDATED_SPREAD = 1.2


@dataclass(frozen=True, kw_only=True)
class Absolute(Attentiveness):
    name: ClassVar[str] = "absolute"

    def class_of(self, recording: Recording) -> str:
        return str(recording.labels.get("listening", "unlabelled"))

    def trains_on(self, recording: Recording) -> bool:
        return self.class_of(recording) == "active"

    def check_listing(self, entries: Sequence[Entry]) -> None:
        found = {entry.labels.get("listening") for entry in entries}
        if missing := [name for name in _CLASSES if name not in found]:
            raise InputError(
                f"No recording has the label listening={missing[0]}, and task=absolute tells "
                "active from passive listening. Give a manifest the column `listening`, or use "
                "task=gated, which needs competing talkers instead."
            )

    def left_out(self, recordings: Sequence[Recording]) -> dict[str, str]:
        """The best of more talkers tracks higher by luck, which would pass for attention."""
        counts = {n_talkers(r): r.name for r in recordings if self.class_of(r) == "passive"}
        if not counts or 0 in counts:  # the checks name the fault
            return {}
        if len(counts) > 1:
            found = " and ".join(f"{name} has {n}" for n, name in counts.items())
            raise InputError(
                f"Tracking depends on the number of talkers, but {found}. Run them apart, with "
                "data.select."
            )
        [wanted] = counts
        return {
            r.name: f"has {n_talkers(r)} talker(s), and passive listening has {wanted}"
            for r in recordings
            if n_talkers(r) != wanted
        }

    def check(self, recordings: Sequence[Recording]) -> None:
        super().check(recordings)
        for recording in recordings:
            if self.class_of(recording) not in _CLASSES:
                raise InputError(
                    f"{recording.name} is {self.class_of(recording)}, but task=absolute needs "
                    "every recording's label `listening` to be active or passive."
                )
        for subject in dict.fromkeys(recording.subject for recording in recordings):
            classes = {self.class_of(r) for r in recordings if r.subject == subject}
            if len(classes) < 2:
                raise InputError(
                    f"{subject} has only {classes.pop()} listening with "
                    f"{n_talkers(recordings[0])} talker(s). Add recordings of the other class, or "
                    "leave the listener out with data.subjects."
                )

    def calibrate(self, trials: Iterable[Trial]) -> Calibration:
        """For each window length and set of features, a discriminant's weights and bias."""
        calibration = {}
        for window_s, signs in self.signs(trials):
            features, active = torch.cat(signs.features()), self._active(signs)
            if min(active.sum(), (~active).sum()) >= _FEWEST_WINDOWS:
                rules = {v: fit_discriminant(features[:, i], active) for v, i in _FEATURES.items()}
                calibration[window_s] = {"settings": self.fixed_by_training, **rules}
        return calibration

    def score(self, trials: Sequence[Trial], sheet: Sheet) -> None:
        n_shifts = self.n_shifts if stimulus_repeats(trials) else 0
        for window_s, signs in self.signs(trials, n_shifts):
            rules = [self.learnt(trial, window_s) for trial in signs.trials]
            null = _null_scores(signs, rules)
            for variant, used in _FEATURES.items():
                pairs = zip(rules, signs.features(), strict=True)
                scores = torch.cat([discriminate(r[variant], own[:, used]) for r, own in pairs])
                self._write_details(signs, scores, variant, window_s, sheet)
                # Shifting the speech leaves entropy as it is.
                own_null = None if variant == "entropy" else null
                for against, metric, score in self._results(signs, scores, own_null):
                    name = f"{variant or 'both'}/{against}" if against else variant
                    sheet.result(name, window_s, metric, **score)

    def _results(
        self, signs: Signs, scores: Tensor, null: Tensor | None
    ) -> Iterator[tuple[str, str, dict[str, Any]]]:
        """Against all passive listening and, if it has several conditions, against each."""
        active, conditions = self._active(signs), self._conditions(signs)
        is_active = [self.trains_on(trial.piece.recording) for trial in signs.trials]
        passive = sorted({c for c, a in zip(conditions, is_active, strict=True) if not a})
        for against in ["", *passive] if len(passive) > 1 else [""]:
            chosen = [a or against in ("", c) for c, a in zip(conditions, is_active, strict=True)]
            counts = [0, 0]
            for decisions, side, is_in in zip(signs.tally.real, is_active, chosen, strict=True):
                counts[side] += decisions.n_independent * is_in
            if not all(counts):
                continue
            kept = torch.tensor(signs.tally.per_window(chosen))
            for metric, (measure, level_of) in _METRICS.items():
                level = level_of(*counts)
                if null is not None:
                    level = max(level, null_level(measure(null[:, kept], active[kept])))
                chance = min(1.0, 0.5 + _CROSS_VALIDATED_SPREAD * (level - 0.5))
                value = measure(scores[kept], active[kept])
                yield against, metric, {"value": value, "n": sum(counts), "chance": chance}

    def _write_details(
        self, signs: Signs, scores: Tensor, variant: str, window_s: float, sheet: Sheet
    ) -> None:
        """Each window's features and score, and the share called right in each recording."""
        tally, active = signs.tally, self._active(signs)
        truth = {"active": active.long(), "condition": tally.per_window(self._conditions(signs))}
        tally.write_windows(sheet, variant, window_s, **truth, **signs.columns(), score=scores)
        right = (torch.where(active, scores, -scores).sign() + 1) / 2
        recordings = [trial.piece.recording for trial in signs.trials]
        for recording in dict.fromkeys(recordings):
            own = torch.tensor(tally.per_window(r is recording for r in recordings))
            n = sum(d.n_independent for d in tally.real if d.piece.recording is recording)
            sheet.recording(recording, variant, window_s, "accuracy", value=right[own].mean(), n=n)

    def _conditions(self, signs: Signs) -> list[str]:
        recordings = (trial.piece.recording for trial in signs.trials)
        return [str(r.labels.get("condition", self.class_of(r))) for r in recordings]

    def _active(self, signs: Signs) -> Tensor:
        per_trial = (self.trains_on(trial.piece.recording) for trial in signs.trials)
        return torch.tensor(signs.tally.per_window(per_trial))


def _null_scores(signs: Signs, rules: Sequence[Mapping[str, Any]]) -> Tensor | None:
    """What tracking's discriminant makes of shifted speech: (n_shifts, n_windows)."""
    if not signs.tally.null:
        return None
    pairs = zip(rules, signs.tally.null, strict=True)
    return torch.cat([discriminate(r["tracking"], tracking(d)[..., None]) for r, d in pairs], -1)
