"""What a run states of the test data that its models, or their base, were trained on."""

from collections.abc import Iterator, Sequence
from typing import Any

from aad_torch.datasets.repeats.origins import origins_of
from aad_torch.errors import warn
from aad_torch.recording import Recording
from aad_torch.splits.folds import Segments
from aad_torch.splits.sharing import parts_of
from aad_torch.training.fold_sets import FoldSet
from aad_torch.training.model_index import ModelIndex
from aad_torch.training.overlap import RecordingInfo, on_common_timelines, share_trained_on


def stimulus_overlap(
    index: ModelIndex, fold_sets: Sequence[FoldSet], recordings: Sequence[Recording]
) -> float | None:
    """The share of the audio that `fold_sets` test which the models or their base have heard.

    It is None where a share of 0 could hide repeats.
    """
    remembered, recordings = on_common_timelines(index.recordings, recordings)
    folds = index.parts(fold_sets, remembered, recordings)
    bases = (parts_of(inherited, remembered) for _, inherited in _bases(index, fold_sets))
    share = share_trained_on(
        (test, train + base) for (test, train), base in zip(folds, bases, strict=True)
    )
    if index.unknown_base:
        warn(f"{index.unknown_base} may have been trained on this run's audio and listeners.")
        return share or None
    if share == 0 and not _comparable(remembered, recordings):
        warn(
            "Whether the test audio also occurred in training is not known: the saved run is "
            "from an earlier release, which kept only the ids of its audio, or at another rate."
        )
        return None
    return share


def base_overlap(
    index: ModelIndex, fold_sets: Sequence[FoldSet], recordings: Sequence[Recording]
) -> dict[str, Any]:
    """What `run.json` says of the base's training data, which is nothing without a base.

    `base_listeners` are the test listeners that it had, by their names or by their EEG.
    `base_eeg_overlap` is the share of the test EEG that it was trained on.
    """
    bases = list(_bases(index, fold_sets))
    if not (every := list(dict.fromkeys(b for _, inherited in bases for b in inherited))):
        return {}
    remembered, recordings = on_common_timelines(index.recordings, recordings)
    inherited = parts_of(every, remembered)
    had = [remembered[bounds.recording] for bounds in every]
    names = {name for info in had for name in (info.subject, info.name)}
    tests = [bounds for fold_set in fold_sets for f in fold_set.folds for bounds in f.test]
    tested = {recordings[bounds.recording].subject for bounds in tests}
    listeners = dict.fromkeys(
        r.subject
        for r in recordings
        if r.subject in tested
        and (
            names & {r.subject, r.name}
            or share_trained_on([([(r, 0, r.n_times)], inherited)], "eeg")
        )
    )
    pairs = ((parts_of(test, recordings), parts_of(base, remembered)) for test, base in bases)
    share = share_trained_on(pairs, "eeg")
    if share:
        warn(
            f"The base model was trained on {100 * share:.3g} % of the test EEG, so the scores "
            "are too high. Train the base without these listeners."
        )
    return {"base_listeners": list(listeners), "base_eeg_overlap": share}


def _bases(index: ModelIndex, fold_sets: Sequence[FoldSet]) -> Iterator[tuple[Segments, Segments]]:
    """What each fold tests, and what the model that it builds on was trained on."""
    for i, fold_set in enumerate(fold_sets):
        for j, fold in enumerate(fold_set.folds):
            yield fold.test, index.inherited_by(i, j)


def _comparable(remembered: Sequence[RecordingInfo], recordings: Sequence[Recording]) -> bool:
    """Whether any repeat of the remembered audio in these recordings would have been found."""
    ids = {tuple(info.stimulus_ids) for info in remembered}
    if any(info.sfreq != recordings[0].sfreq for info in remembered):
        return False
    # Audio without a trace is known by its ids, which will do only for the run's own stimuli.
    return all(origins_of(info).eeg.trace is not None for info in remembered) or all(
        r.stimulus_ids in ids for r in recordings
    )
