"""Listeners with no response, through `train.py`: each task, kind of model and split."""

from functools import partial

import pandas as pd

from null_studies.study import Findings, Study, above_chance, train

# Pink noise that drifts, talkers who sound unlike, and always the same one attended.
AWKWARD = (
    "data.drift=1",
    "data.unlike_voices=1",
    "data.attended_talker=1",
    "data.listener_spread=0.5",
    "data.n_channels=4",
    "data.n_recordings=4",
    "data.duration_s=40",
)
_REPEATED = "data.n_stories=1", "data.n_recordings=3", "data.duration_s=80"
_TUNED_BY_TIME = "preprocess=tuned", *_REPEATED
_WINDOWS = "task.windows_s=[1,5]"
# Enough steps to learn a voice, if the model could profit by it.
_BRIEFLY = "training.max_epochs=3", "split.n_folds=2"
_SMALL_VLAAI = "model=vlaai", "model.n_blocks=1", "model.filters=[8]"
# The listeners of a run share its stories, and any network, so their luck is partly shared too.
_IN_A_RUN = 40


def listeners(overrides: tuple[str, ...], n: int, planted: bool) -> Findings:
    """Which of `n` simulated listeners beat their chance level."""
    response = f"data.response={8 * planted}"
    # The attended voice is the soft one, so a response to both would hardly tell them apart.
    is_selective = not any(word.startswith("task=") for word in overrides)
    words = *AWKWARD, *overrides, response, *["data.ignored_response=0"] * is_selective
    # Seeds for each study, so that one unlucky draw of noise does not show in every row.
    seed = sum(map(ord, "".join(overrides)))
    runs = (
        train(*words, f"data.n_subjects={min(_IN_A_RUN, n - first)}", f"seed={seed + first}")
        for first in range(0, n, _IN_A_RUN)
    )
    return above_chance(pd.concat(tables["results"] for tables in runs))


def _study(name: str, n: int, *overrides: str, n_quick: int = 0) -> Study:
    return Study(name, partial(listeners, overrides), n, 20, n_quick)


_RECONSTRUCTION = "task=reconstruction"
STUDIES = [
    _study(
        "Reconstruction, by recording",
        800,
        _RECONSTRUCTION,
        "split=recording",
        "task.windows_s=[5]",
        n_quick=40,
    ),
    _study("Reconstruction, 32 channels", 800, _RECONSTRUCTION, "data.n_channels=32"),
    _study("Reconstruction, repeated audio, by time", 800, _RECONSTRUCTION, *_REPEATED),
    _study("Reconstruction, within recordings", 800, _RECONSTRUCTION, "split=within"),
    _study("Reconstruction, by listener", 800, _RECONSTRUCTION, "split=subject", "split.n_folds=5"),
    _study(
        "Reconstruction, by listener and stimulus",
        800,
        _RECONSTRUCTION,
        "split=subject_and_stimulus",
        "split.n_folds=4",
    ),
    _study("Reconstruction, VLAAI", 600, _RECONSTRUCTION, *_SMALL_VLAAI, *_BRIEFLY),
    _study("Encoding", 800, "task=encoding", "trf.fit=false"),
    _study("Reconstruction, tuned band, by time", 800, _RECONSTRUCTION, *_TUNED_BY_TIME),
    _study(
        "Match/mismatch, tuned band, by time", 150, "task=match_mismatch", _WINDOWS, *_TUNED_BY_TIME
    ),
    _study("Selective", 150, _WINDOWS, n_quick=40),
    _study("Selective, three talkers", 150, _WINDOWS, "data.n_talkers=3"),
    _study("Selective, repeated audio, smoothed", 150, _WINDOWS, "task.smoothing=true", *_REPEATED),
    _study("Selective, CCA", 150, _WINDOWS, "model=cca"),
    _study("Selective, label-free", 150, _WINDOWS, "model=label_free"),
    _study("Selective, dilated network", 150, _WINDOWS, "model=dilated_conv", *_BRIEFLY),
    _study("Match/mismatch", 150, "task=match_mismatch", _WINDOWS),
    _study("Match/mismatch, CCA", 150, "task=match_mismatch", _WINDOWS, "model=cca"),
    _study(
        "Match/mismatch, dilated network",
        150,
        "task=match_mismatch",
        _WINDOWS,
        "model=dilated_conv",
        *_BRIEFLY,
    ),
]
