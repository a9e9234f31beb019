"""Null studies of `task=absolute` and `task=gated`."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import torch

from aad_torch.recording import Recording
from aad_torch.splits.segments import Scale, Segment
from aad_torch.tasks import Absolute
from aad_torch.tasks.scoring.attentiveness import Signs
from aad_torch.tasks.scoring.decisions import Decisions
from aad_torch.tasks.scoring.tables import ScoreTables
from aad_torch.tasks.task import FittedFold, HeldOut
from null_studies.study import Findings, Study, above_chance, train

_SMALL = (
    *("data.n_channels=3", "data.sfreq=64", "data.drift=1", "model.tmax=0.1"),
    *("preprocess.steps.artefacts=null", "preprocess.steps.reference=null", "task.windows_s=2"),
)
_N_WEIGHTS, _WINDOW, _N_FOLDS = 30, 4, 3


def whole_absolute(n: int, planted: bool) -> Findings:
    """Simulate listeners whose electrodes drift, with three recordings of each class."""
    tables = train(
        *("task=absolute", *_SMALL, f"data.n_subjects={n}", "data.duration_s=16"),
        *("data.n_recordings=3", "data.n_passive_recordings=3", "data.passive=[reading]"),
        *(f"data.response={12 * planted}", f"data.inattentive_alpha={0.3 if planted else 1}"),
    )
    return above_chance(tables["results"])


def whole_gated(n: int, planted: bool) -> Findings:
    """Simulate listeners who always attend the same one of two unlike voices, but for lapses."""
    results = train(
        *("task=gated", *_SMALL, f"data.n_subjects={n}", "data.duration_s=60"),
        *("data.n_recordings=3", "data.unlike_voices=1", "data.attended_talker=1"),
        *("data.lapse_s=10", "task.shares=0.5", "task.training_segment_s=null"),
        *(f"data.response={12 * planted}", f"data.inattentive_alpha={0.3 if planted else 1}"),
        "data.ignored_response=0",
    )["results"]
    return above_chance(results[~results["variant"].str.startswith("random")])


@dataclass(frozen=True, kw_only=True)
class _DrawnAbsolute(Absolute):
    """The task, on drawn features in place of EEG, which allows many more listeners.

    A recording's first row holds each window's entropy, and the others the window's products of
    EEG and speech. A linear decoder is the sum of those products over its training windows.
    """

    def signs(self, trials: Iterable[HeldOut], n_shifts: int = 0) -> Iterator[tuple[float, Signs]]:
        signs = Signs(0.0)
        for trial in trials:
            drawn = trial.segment.recording.eeg[:, ::_WINDOW]
            windows = self.candidates.windows(trial.segment, _WINDOW, _WINDOW)
            tracked = trial.decoder.model(drawn[1:].T)
            signs.trials.append(trial)
            signs.tally.real.append(Decisions(trial.segment, windows, tracked[None, None]))
            signs.entropy.append(drawn[0].double())
        yield 1, signs


@torch.no_grad()
def drawn_absolute(n: int, planted: bool, n_active: int, n_passive: int) -> Findings:
    """Draw recordings of unequal lengths, whose entropy has a lasting part with heavy tails."""
    rng, task, tables = np.random.default_rng(0), _DrawnAbsolute(windows_s=1), ScoreTables("S1")
    for listener in range(n):
        folds: list[list[Segment]] = [[] for _ in range(_N_FOLDS)]
        for side, count in (("active", n_active), ("passive", n_passive)):
            for k in range(count):
                effect = planted and side == "active"
                folds[k % _N_FOLDS].append(_segment(rng, f"{listener}{side}{k}", side, effect))
        trials = []
        for test in folds:
            rest = [fold for fold in folds if fold is not test]
            inner = [
                HeldOut(_decoder([fold for fold in rest if fold is not held], {}), segment)
                for held in rest
                for segment in held
            ]
            decoder = _decoder(rest, task.calibrate(inner))
            trials += [HeldOut(decoder, segment) for segment in test]
        task.score(trials, tables)
    results: pd.DataFrame = tables.frames()["results"]
    return above_chance(results.assign(window_s=0))


def _segment(rng: np.random.Generator, name: str, side: str, effect: bool) -> Segment:
    drawn = rng.normal(size=(1 + _N_WEIGHTS, rng.integers(10, 30)))
    drawn[0] += 0.4 * rng.standard_t(4) + 1.5 * effect
    drawn[1] += 1.5 * effect
    rows = torch.from_numpy(drawn).float().repeat_interleave(_WINDOW, -1)
    heard = {"stimuli": rows[None, :1], "stimulus_sfreq": _WINDOW, "labels": {"listening": side}}
    recording = Recording(rows, _WINDOW, ("",) * len(rows), name=name, **heard)  # type: ignore[arg-type]
    unscaled = Scale(torch.zeros(()), torch.ones(()))
    return Segment(recording, 0, recording.n_times, unscaled, unscaled)


def _decoder(folds: list[list[Segment]], calibration: dict[float, object]) -> FittedFold:
    recordings = (segment.recording for fold in folds for segment in fold)
    active = [recording for recording in recordings if recording.labels["listening"] == "active"]
    weights = torch.cat([recording.eeg[1:] for recording in active], -1).sum(-1)
    model = torch.nn.Linear(_N_WEIGHTS, 1, bias=False)
    model.weight[0] = weights / weights.norm()
    trained_on = {recording.name: [(0, recording.n_times)] for recording in active}
    return FittedFold({"": model}, calibration, torch.device("cpu"), trained_on=trained_on)


STUDIES = [
    Study("absolute, whole runs", whole_absolute, n_null=600, n_planted=4, n_quick=4),
    Study("absolute, 6 + 4 recordings", partial(drawn_absolute, n_active=6, n_passive=4), 800, 12),
    Study("absolute, 3 + 3 recordings", partial(drawn_absolute, n_active=3, n_passive=3), 800, 12),
    Study("gated", whole_gated, n_null=400, n_planted=6),
]
