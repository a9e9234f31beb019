"""Chance under cross-validation, and models that would rather not look at the EEG."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

from aad_torch.datasets.repeats.origins import Origins, Track, with_origins
from aad_torch.datasets.repeats.timelines import Passage
from aad_torch.errors import DataWarning
from aad_torch.tasks import MatchMismatch, Selective
from aad_torch.tasks.scoring.chance import ScorePart, mutual_share, overlap_growth
from aad_torch.tasks.scoring.decisions import warn_if_stimuli_decide
from aad_torch.tasks.scoring.tables import ScoreTables
from aad_torch.tasks.task import FittedFold, HeldOut
from tests.commands import SMALL, mean, train
from tests.tasks.planted import SFREQ, segment


def parts(lengths_s, trains):
    """Test segments, of which number `k` is scored by a decoder fitted to those in `trains(k)`."""
    segments = [segment(seconds, seed) for seed, seconds in enumerate(lengths_s)]
    spans = [(each.recording.name, [(0, each.n_times)]) for each in segments]
    return [
        ScorePart(each, dict(spans[j] for j in trains(k)), 1) for k, each in enumerate(segments)
    ]


@pytest.mark.parametrize(
    ("lengths_s", "trains"),
    [
        ([2] * 5, lambda k: set(range(5)) - {k}),
        ([2] * 6, lambda k: [j for j in range(6) if j % 2 != k % 2]),
        ([1, 2, 8, 3], lambda k: set(range(4)) - {k}),
        ([2] * 5, lambda k: [(k + 1) % 5, (k + 2) % 5]),
        ([2] * 5, lambda k: [(k + 1) % 5, (k + 2) % 5, (k + 3) % 5]),
    ],
)
def test_the_variance_grows_as_in_a_simulation_of_noise(lengths_s, trains):
    rng, lengths = np.random.default_rng(0), np.array(lengths_s)
    # Each segment's Xᵀy, for 6000 listeners and 60 weights.
    cross = rng.standard_normal((len(lengths), 6000, 60)) * np.sqrt(lengths)[:, None, None]
    decoders = np.stack([cross[list(trains(k))].sum(0) for k in range(len(lengths))])
    decoders /= np.linalg.norm(decoders, axis=-1, keepdims=True)

    def variance(test):
        return ((decoders * test).sum(-1) / lengths[:, None]).mean(0).var()

    growth = variance(cross) / variance(np.roll(cross, 1, axis=1))
    assert 1 + mutual_share(parts(lengths_s, trains)) == pytest.approx(growth, rel=0.08)


def cut_from_one_recording(spans):
    """Test segments from files of their own, which hold these samples of the same EEG."""
    for seed, (start, stop) in enumerate(spans):
        own = segment((stop - start) / SFREQ, seed)
        origins = Origins([], Track([Passage(0, stop - start, "whole", start)]))
        yield ScorePart(replace(own, recording=with_origins(own.recording, origins)), {}, 1)


@pytest.mark.parametrize(
    "spans", [[(0, 128), (64, 192), (128, 256)], [(0, 256), (192, 256)], [(0, 128), (128, 192)]]
)
def test_the_variance_grows_where_test_segments_share_eeg(spans):
    noise = np.random.default_rng(0).standard_normal((len(spans), 20_000, 256))
    shared = sum(noise[0, :, a:b].mean(-1) for a, b in spans)
    apart = sum(own[:, a:b].mean(-1) for own, (a, b) in zip(noise, spans, strict=True))
    growth = overlap_growth(list(cut_from_one_recording(spans)))
    assert growth == pytest.approx(shared.var() / apart.var(), rel=0.04)


def test_whole_copies_are_left_to_the_shift_null():
    assert overlap_growth(list(cut_from_one_recording([(0, 128), (0, 128), (128, 200)]))) == 1


class LikesTheLouder(nn.Module):
    """Skewed in the EEG, so that subtracting a mean would leave it below a half."""

    def __init__(self, listens):
        super().__init__()
        self.listens = listens

    def forward(self, eeg, candidates):
        gain = eeg[:, 0, :1].exp() if self.listens else 1
        return gain * candidates.square().mean((2, 3))


def scored(task, model, segments):
    tables, decoder = ScoreTables("S1"), FittedFold({"": model}, {}, torch.device("cpu"))
    task.score([HeldOut(decoder, each) for each in segments], tables)
    return tables.frames()


def loud_attended_talker():
    loud = segment(600, 0, n_talkers=2, gain=0)
    loud.recording.stimuli[0] *= 2
    return [loud]


@pytest.mark.parametrize("listens", [False, True])
def test_a_liking_for_the_attended_voice_earns_nothing(listens):
    found = scored(Selective(windows_s=1), LikesTheLouder(listens), loud_attended_talker())
    assert found["results"].value.item() == pytest.approx(0.5, abs=0.05 * listens)
    assert found["unrelated_eeg"].accuracy.item() == pytest.approx(0.5, abs=0.02)


def test_without_the_baseline_it_sets_the_chance_level_and_warns():
    task = Selective(windows_s=1, baseline=False)
    found = scored(task, LikesTheLouder(False), loud_attended_talker())
    assert found["results"][["value", "chance"]].to_numpy().tolist() == [[1, 1]]
    with pytest.warns(DataWarning, match="unrelated EEG the accuracy at 1 s is 100 %"):
        warn_if_stimuli_decide(found["unrelated_eeg"], 2)


@pytest.mark.filterwarnings("error")
def test_an_accuracy_near_guessing_gives_no_warning():
    warn_if_stimuli_decide(pd.DataFrame({"window_s": [5], "accuracy": [0.36], "n": [100]}), 3)


def test_speech_that_fades_does_not_give_away_imposters_that_come_later():
    fading = segment(120, 0, gain=0)
    fading.recording.stimuli.mul_(torch.logspace(6, 0, fading.n_times))
    found = scored(MatchMismatch(windows_s=5, wrap=False), LikesTheLouder(False), [fading])
    assert found["results"].value.item() == 0.5


def test_three_talkers_get_a_measured_chance_level():
    class FirstChannel(nn.Module):
        def forward(self, eeg):
            return eeg[:, :1]

    three = segment(600, 0, n_talkers=3, gain=0)
    # The EEG and the attended talker are both slow, so that their correlations vary most.
    for signal in (three.recording.eeg[0], three.recording.stimuli[0, 0]):
        signal.copy_(signal.cumsum(0))
    found = scored(Selective(windows_s=1), FirstChannel(), [three])
    assert found["unrelated_eeg"].accuracy.item() > 0.42
    assert found["results"].value.item() < found["results"].chance.item()


def test_the_network_does_not_learn_the_voice(tmp_path):
    noise = "data.response=0", "data.unlike_voices=1", "data.attended_talker=1"
    brief = "model=dilated_conv", "training.max_epochs=8", "split.n_folds=2", "task.windows_s=2"
    # Without the baseline, so that the way of training alone has to prevent it.
    run = train(tmp_path, *SMALL, *noise, *brief, "task.baseline=false")
    assert mean(run, "accuracy", 2) == pytest.approx(0.5, abs=0.1)
