from itertools import pairwise

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from aad_torch import InputError
from aad_torch.preprocess import BandPass, PickChannels, Recipe, Rereference, Resample, Stream
from tests.preprocess.recordings import noise, recipe, recording

CAP = ("Fz", "Cz", "Pz")
CAUSAL = recipe("causal")
RATES = [(512, 64), (500, 100), (64, 64), (128, 1000), (50, 64)]


def signals(sfreq, stimulus_sfreq, duration_s=3):
    return 10 * noise(3, duration_s * sfreq) + 1000, noise(2, 1, duration_s * stimulus_sfreq) + 3


def streamed(stream, chunks):
    return [torch.cat(parts, -1) for parts in zip(*(stream.push(*c) for c in chunks), strict=True)]


def assert_equals_offline(chain, rates, eeg_cuts, stimulus_cuts):
    eeg, stimuli = signals(*rates)
    (whole,) = chain([recording(eeg, rates[0], CAP, stimuli=stimuli, stimulus_sfreq=rates[1])])[""]
    stream = Stream(chain.common_steps, rates[0], CAP, rates[1])
    chunks = zip(
        eeg.tensor_split(eeg_cuts, -1), stimuli.tensor_split(stimulus_cuts, -1), strict=True
    )
    live_eeg, live_stimuli = streamed(stream, chunks)
    assert (stream.sfreq, stream.channels) == (whole.sfreq, whole.channels)
    torch.testing.assert_close(live_eeg, whole.eeg, atol=3e-4, rtol=0)
    torch.testing.assert_close(live_stimuli, whole.stimuli, atol=1e-5, rtol=0)


@given(st.sampled_from(RATES), st.lists(st.tuples(st.floats(0, 3), st.floats(0, 3)), max_size=12))
def test_any_chunks_equal_the_offline_recipe(rates, cuts_s):
    cuts = [sorted(round(pair[i] * rate) for pair in cuts_s) for i, rate in enumerate(rates)]
    assert_equals_offline(CAUSAL, rates, *cuts)


def test_single_samples_equal_the_offline_recipe():
    assert_equals_offline(CAUSAL, (128, 64), 3 * 128, 3 * 128)


def test_picks_and_named_references_equal_the_offline_recipe():
    steps = [Rereference(["cz"]), PickChannels(["Pz", "Fz"]), Resample(32, causal=True)]
    steps += [BandPass(high=8, causal=True, stimuli=False)]
    assert_equals_offline(Recipe(dict(zip("abcd", steps, strict=True))), (128, 64), 7, 7)


def test_the_output_keeps_pace_and_trails_by_the_stated_latency():
    stream = Stream(CAUSAL.common_steps, 512, CAP, 512)
    time = torch.arange(20 * 512) / 512
    burst = torch.exp(-((time - 10) ** 2) / 2) * torch.sin(2 * torch.pi * 3 * time)
    outputs = [
        stream.push(torch.stack([burst, -burst, 0 * burst])[:, a:b], burst[None, None, a:b])
        for a, b in pairwise(range(0, len(time) + 1, 512))
    ]
    assert {eeg.shape[-1] for eeg, _ in outputs} == {64}
    for parts in zip(*outputs, strict=True):
        power = torch.cat(parts, -1)[0].flatten() ** 2
        centre_s = float(power @ time[::8] / power.sum())
        assert centre_s - 10 == pytest.approx(stream.latency_s, abs=0.003)


@pytest.mark.parametrize("name", ["standard", "sparrkulee", "absolute_attention"])
def test_recipes_that_look_ahead_are_refused(name):
    with pytest.raises(InputError, match="preprocess=causal"):
        Stream(recipe(name).common_steps, 512, CAP, 64)


def test_a_refused_chunk_leaves_the_stream_as_it_was():
    eeg, stimuli = signals(128, 128)
    stream, untroubled = (Stream(CAUSAL.common_steps, 128, CAP, 128) for _ in range(2))
    for bad, message in [
        ((eeg, stimuli[0, 0]), "n_talkers"),
        ((eeg.T, stimuli), r"Give \(3, n_times\)"),
        ((eeg * torch.nan, stimuli), "NaN"),
    ]:
        with pytest.raises(InputError, match=message):
            stream.push(*bad)
        torch.testing.assert_close(stream.push(eeg, stimuli), untroubled.push(eeg, stimuli))
    with pytest.raises(InputError, match="earlier ones"):
        stream.push(eeg, stimuli[:1])
