"""Attempts to get audio or EEG onto both sides of a split."""

import json
from dataclasses import replace

import numpy as np
import pytest

from aad_torch.errors import DataWarning, InputError
from aad_torch.splits import Auto, ByRecording, ByStimulus, BySubject, ByTime, Within
from aad_torch.splits.scaling import SegmentScaler
from aad_torch.tasks import Reconstruction
from aad_torch.training.fold_sets import make_fold_sets
from aad_torch.training.model_index import ModelIndex
from aad_torch.training.overlap import known
from aad_torch.training.overlap_statement import base_overlap, stimulus_overlap
from tests.splits.repeated import SFREQ, noise, speech, traced, trial

A, B, C, D = (speech(name, 60) for name in "abcd")
HALF = 30 * SFREQ


def checksums(recordings):
    return {r.name: int(r.eeg.abs().sum()) for r in recordings}


def index_of(split, recordings):
    recordings = traced(recordings)
    scaler = SegmentScaler({"": recordings}, "common")
    fold_sets = make_fold_sets(scaler, split, Reconstruction(), True)
    remembered = known(recordings, checksums(recordings))
    index = ModelIndex({"sfreq": SFREQ, "n_features": 1}, {"": ""}, "common", remembered, fold_sets)
    return index, recordings


def stated(split, recordings):
    index, recordings = index_of(split, recordings)
    return stimulus_overlap(index, index.fold_sets, recordings)


def stated_later(index, recordings):
    recordings = traced(recordings)
    fold_sets = index.fold_sets_on(recordings, checksums(recordings), by_name=False)
    return stimulus_overlap(index, fold_sets, recordings)


def values(segments, recordings):
    """Every sample that any talker says, which is its own proof of identity."""
    parts = (recordings[i].stimuli[..., start:stop] for i, start, stop in segments)
    return [value for part in parts for value in part.flatten().tolist()]


def segments_of_one_recording():
    eeg, starts = noise("whole", 60), range(0, 41 * SFREQ, 10 * SFREQ)
    parts = [slice(start, start + 20 * SFREQ) for start in starts]
    return [trial(f"part{k}", A[p], eeg=(k + 1) * eeg[:, p] + k) for k, p in enumerate(parts)]


DESIGNS = {
    "trimmed": [trial(str(k), A[7 * k :]) for k in range(3)] + [trial("other", B)],
    "ignored, then attended": [trial("1", A, B), trial("2", B[HALF:], C[:HALF]), trial("3", D, C)],
    "halves swapped": [trial("1", A), trial("2", np.roll(A, HALF)), trial("3", B), trial("4", C)],
    "twice in one file": [trial("1", np.r_[A[:HALF], A[:HALF]]), trial("2", B)],
}


@pytest.mark.parametrize("split", [ByTime(), ByStimulus(), ByRecording(), Within()], ids=repr)
@pytest.mark.parametrize("design", DESIGNS)
def test_the_stated_share_is_the_true_one_and_zero_where_it_is_promised(design, split):
    index, recordings = index_of(split, DESIGNS[design])
    repeated = []
    for fold in index.fold_sets[0].folds:
        trained = set(values(fold.train + fold.validation, recordings))
        repeated += [value in trained for value in values(fold.test, recordings)]
    share = stimulus_overlap(index, index.fold_sets, recordings)
    assert share == pytest.approx(np.mean(repeated), abs=0.02)
    assert share == 0 or not isinstance(split, ByTime | ByStimulus)


def test_a_jingle_before_every_story_is_kept_from_training_and_the_stories_stay_apart():
    given = [trial(name, np.r_[A[: 6 * SFREQ], speech(name, 30)]) for name in "xyz"]
    first, *others = index_of(ByStimulus(), given)[0].fold_sets[0].folds
    assert len(others) == 3
    assert [bounds.start / SFREQ for bounds in first.train] == pytest.approx([6, 6], abs=0.7)


def test_trimmed_copies_are_one_stimulus():
    with pytest.raises(InputError, match="too few or too alike"):
        index_of(ByStimulus(), DESIGNS["trimmed"][:3])


@pytest.mark.parametrize("split", [Auto(), Within()], ids=repr)
def test_segments_that_overlap_are_refused_by_name(split):
    with pytest.raises(InputError, match=r"part0 would be tested on .* s of EEG .* in part1"):
        index_of(split, segments_of_one_recording())


def test_segments_that_overlap_are_sound_when_each_sample_keeps_to_one_fold():
    assert stated(ByTime(), segments_of_one_recording()) == 0


def test_a_listener_under_two_names_is_refused_only_if_one_trains_the_other():
    eeg = noise("same", 60)
    given = [trial(s, A, eeg=k * eeg, subject=s) for k, s in ((1, "Ann"), (2, "Anna"))]
    assert stated(Auto(), given) == 0
    with pytest.raises(InputError, match=r"Ann would be tested on 60\.0 s .* in Anna"):
        index_of(BySubject(), given)


def test_eeg_that_comes_twice_in_one_file_is_refused():
    with pytest.raises(InputError, match=r"twice would be tested .* in twice"):
        index_of(ByTime(), [trial("twice", A, eeg=np.tile(noise("half", 30), 2))])


@pytest.fixture
def saved(tmp_path):
    index, _ = index_of(ByRecording(), [trial("1", A), trial("2", B)])
    index.save(tmp_path)
    return tmp_path


def test_saved_models_know_their_audio_in_other_data(saved):
    later = [trial("new", np.r_[3 * A[HALF + 1 :], C[:HALF]])]
    assert stated_later(ModelIndex.load(saved), later) == pytest.approx(0.5, abs=0.02)
    assert stated_later(ModelIndex.load(saved), [trial("new", C)]) == 0


def test_saved_models_refuse_their_training_eeg_in_disguise(saved):
    disguised = trial("new", C[5:], eeg=2 * noise("2", 60)[:, 5:] + 7)
    with pytest.raises(InputError, match=r"new would be tested .* in 2,"):
        stated_later(ModelIndex.load(saved), [disguised])


def test_a_run_without_traces_never_claims_that_new_audio_is_unheard(saved):
    (saved / "traces.pt").unlink()
    content = json.loads((saved / "catalogue.json").read_text())
    del content["inherited"], content["inherited_by_fold"], content["unknown_base"]
    (saved / "catalogue.json").write_text(json.dumps(content))
    index = ModelIndex.load(saved)
    assert stated_later(index, [trial("1", A), trial("2", B)]) == 0
    assert stated_later(index, [trial("1", A, eeg=noise("another study", 60))]) == 1
    with pytest.warns(DataWarning, match="is not known"):
        assert stated_later(index, [trial("new", A[1:])]) is None


def test_a_run_cannot_go_on_with_other_folds(saved):
    ModelIndex.load(saved).save(saved)
    with pytest.raises(InputError, match="began with other folds"):
        index_of(ByTime(), [trial("1", A), trial("2", B)])[0].save(saved)


def test_what_a_base_run_was_trained_on_counts_and_is_saved(saved, tmp_path):
    given = [
        trial("x", A[9:], subject="S1"),
        trial("y", C, subject="renamed", eeg=3 * noise("2", 60)),
        trial("z", D, subject="S3"),
    ]
    index, recordings = index_of(BySubject(), given)
    assert base_overlap(index, index.fold_sets, recordings) == {}
    index.based_on(ModelIndex.load(saved)).save(tmp_path / "later")
    index = ModelIndex.load(tmp_path / "later")
    third = pytest.approx(1 / 3, abs=0.01)
    assert stimulus_overlap(index, index.fold_sets, recordings) == third
    with pytest.warns(DataWarning, match="base model was trained on 33"):
        found = base_overlap(index, index.fold_sets, recordings)
    assert found == {"base_listeners": ["S1", "renamed"], "base_eeg_overlap": third}


def test_weights_of_unknown_training_never_give_a_share_of_zero():
    index, recordings = index_of(ByRecording(), [trial("1", A), trial("2", B)])
    with pytest.warns(DataWarning, match="ADT may have been trained"):
        share = stimulus_overlap(replace(index, unknown_base="ADT"), index.fold_sets, recordings)
    assert share is None
