"""Listeners with no response, decoded by ADT and by the blend of a frozen base with a ridge."""

import tempfile
from functools import partial
from pathlib import Path

import aad_torch
from aad_torch.datasets import Simulated
from null_studies.decoding import listeners
from null_studies.study import Findings, Study

_SMALL_ADT = {"n_blocks": 1, "window_s": 1.0}
_ADT = ("model=adt", *(f"model.{key}={value}" for key, value in _SMALL_ADT.items()))
_BRIEFLY = "training.max_epochs=2", "training.window_s=1", "split.n_folds=2"
_RECONSTRUCTION = "task=reconstruction"
_WINDOWS = "task.windows_s=[1,5]"
_REPEATED = "data.n_stories=1", "data.n_recordings=3", "data.duration_s=50"


def calibrated(overrides: tuple[str, ...], n: int, planted: bool) -> Findings:
    """Which of `n` listeners beat chance when the base is a small ADT with random weights.

    Its attention reads across every cut of the split, as that of the published network does.
    """
    with tempfile.TemporaryDirectory(prefix="aad-null-") as folder:
        base = aad_torch.run(
            Simulated(n_subjects=1, n_recordings=1, duration_s=20, n_channels=4),
            task="reconstruction",
            model={"_target_": "aad_torch.models.ADT", **_SMALL_ADT},
            split="none",
            training={"max_epochs": 0},
            folder=Path(folder, "base"),
            cache_dir=Path(folder, "cache"),
            figures=False,
        )
        return listeners(("model=calibrated", f"model.base={base.path}", *overrides), n, planted)


def _calibrated(name: str, n: int, *overrides: str) -> Study:
    return Study(f"Calibrated, {name}", partial(calibrated, overrides), n, 20)


STUDIES = [
    Study("ADT, reconstruction", partial(listeners, (_RECONSTRUCTION, *_ADT, *_BRIEFLY)), 600, 20),
    _calibrated("reconstruction", 600, _RECONSTRUCTION),
    _calibrated("repeated audio, by time", 600, _RECONSTRUCTION, "split=time", *_REPEATED),
    _calibrated(
        "match/mismatch after 30 s", 300, "task=match_mismatch", _WINDOWS, "split.train_s=30"
    ),
]
