"""Is the listener listening at all? Active against passive listening."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from aad_torch.dsp.correlation import ranks
from aad_torch.errors import InputError
from aad_torch.recording import Recording
from aad_torch.stats.chance import auc_chance, balanced_accuracy_chance
from aad_torch.tasks.attentiveness import Attentiveness, Signs, tracking
from aad_torch.tasks.decisions import stimulus_repeats
from aad_torch.tasks.sheet import Sheet
from aad_torch.tasks.task import Calibration, Trial, calibrated_for, null_level

_FEATURES = {"": [0, 1], "tracking": [0], "entropy": [1]}
_FEWEST_WINDOWS = 2  # of each class, for a discriminant


def auc(scores: Tensor, positive: Tensor) -> Tensor:
    """The area under the ROC curve, from (..., n) and a mask (n,). Ties count as half."""
    doubled = ranks(scores.double())
    lead = doubled[..., positive].mean(-1) - doubled[..., ~positive].mean(-1)
    return 0.5 + lead / (2 * len(positive))


def balanced_accuracy(scores: Tensor, positive: Tensor) -> Tensor:
    """The mean of both classes' hit rates, when a score above 0 says positive."""
    said = (scores.double().sign() + 1) / 2
    return (said[..., positive].mean(-1) + 1 - said[..., ~positive].mean(-1)) / 2


_METRICS: dict[str, tuple[Callable[[Tensor, Tensor], Tensor], Callable[[int, int], float]]] = {
    "balanced_accuracy": (balanced_accuracy, balanced_accuracy_chance),
    "auc": (auc, auc_chance),
}


@dataclass(frozen=True, kw_only=True)
class Absolute(Attentiveness):
    def class_of(self, recording: Recording) -> str:
        return str(recording.labels.get("listening", "unlabelled"))

    def trains_on(self, recording: Recording) -> bool:
        return self.class_of(recording) == "active"

    def check(self, recordings: Sequence[Recording]) -> None:
        super().check(recordings)
        for recording in recordings:
            if self.class_of(recording) not in ("active", "passive"):
                raise InputError(
                    f"{recording.name} is {self.class_of(recording)}, but task=absolute needs "
                    "every recording's label `listening` to be active or passive."
                )
        for subject in dict.fromkeys(recording.subject for recording in recordings):
            classes = {self.class_of(r) for r in recordings if r.subject == subject}
            if len(classes) < 2:
                raise InputError(
                    f"{subject} has only {classes.pop()} listening. Add recordings of the other "
                    "class, or leave the listener out with data.subjects."
                )

    def calibrate(self, trials: Iterable[Trial]) -> Calibration:
        """For each window length and set of features, a discriminant's weights and bias."""
        calibration = {}
        for window_s, signs in self.signs(trials):
            features, active = torch.cat(signs.features()), self._active(signs)
            if min(active.sum(), (~active).sum()) >= _FEWEST_WINDOWS:
                calibration[window_s] = {
                    variant: _discriminant(features[:, used], active)
                    for variant, used in _FEATURES.items()
                }
        return calibration

    def score(self, trials: Sequence[Trial], sheet: Sheet) -> None:
        n_shifts = self.n_shifts if stimulus_repeats(trials) else 0
        for window_s, signs in self.signs(trials, n_shifts):
            self._write(signs, window_s, sheet)

    def _write(self, signs: Signs, window_s: float, sheet: Sheet) -> None:
        tally, active, features = signs.tally, self._active(signs), signs.features()
        rules = [calibrated_for(trial.decoder.calibration, window_s) for trial in signs.trials]
        recordings = [trial.piece.recording for trial in signs.trials]
        conditions = [str(r.labels.get("condition", self.class_of(r))) for r in recordings]
        null = None
        if tally.null:
            pairs = zip(rules, tally.null, strict=True)
            null = torch.cat([_apply(r["tracking"], tracking(d)[..., None]) for r, d in pairs], -1)
        for variant, used in _FEATURES.items():
            pairs_ = zip(rules, features, strict=True)
            scores = torch.cat([_apply(rule[variant], own[:, used]) for rule, own in pairs_])
            tracked, entropy = torch.cat(features).T
            columns = {"condition": tally.per_window(conditions), "tracking": tracked}
            tally.write_windows(
                sheet,
                variant,
                window_s,
                active=active.long(),
                **columns,
                entropy=entropy,
                score=scores,
            )
            for against, chosen in self._contrasts(recordings, conditions).items():
                counts = [0, 0]
                for recording, decisions, is_in in zip(recordings, tally.real, chosen, strict=True):
                    counts[self.trains_on(recording)] += decisions.n_independent * is_in
                if not all(counts):
                    continue
                name = f"{variant or 'both'}/{against}" if against else variant
                kept = torch.tensor(tally.per_window(chosen))
                for metric, (measure, level) in _METRICS.items():
                    chance = level(*counts)
                    if null is not None and variant != "entropy":
                        chance = max(chance, null_level(measure(null[:, kept], active[kept])))
                    value = measure(scores[kept], active[kept])
                    sheet.result(name, window_s, metric, value=value, n=sum(counts), chance=chance)

    def _contrasts(
        self, recordings: Sequence[Recording], conditions: Sequence[str]
    ) -> dict[str, list[bool]]:
        """Which trials count: all of them, and then each passive condition with the active ones."""
        pairs = [(self.trains_on(r), c) for r, c in zip(recordings, conditions, strict=True)]
        passive = sorted({condition for active, condition in pairs if not active})
        names = ["", *passive] if len(passive) > 1 else [""]
        return {name: [active or name in ("", c) for active, c in pairs] for name in names}

    def _active(self, signs: Signs) -> Tensor:
        per_trial = (self.trains_on(trial.piece.recording) for trial in signs.trials)
        return torch.tensor(signs.tally.per_window(per_trial))


def _discriminant(features: Tensor, active: Tensor) -> list[float]:
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    # Equal priors put the boundary where balanced accuracy wants it.
    lda = LinearDiscriminantAnalysis(solver="lsqr", priors=[0.5, 0.5])
    lda.fit(features.numpy(), active.numpy())
    return [*lda.coef_[0].tolist(), float(lda.intercept_[0])]


def _apply(rule: Sequence[float], features: Tensor) -> Tensor:
    return features @ torch.tensor(rule[:-1], dtype=features.dtype) + rule[-1]
